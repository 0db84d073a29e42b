"""Noise that is the same in every pulse, such as leakage and the direct wave.

It is what the pulses have in common over several kilometres. `stretches` takes short means,
`witnesses` says which of them could not be a layer's, and `agreement` finds what those share.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.cleaning.agreement import Agreed, agree, local_mean, power_of
from sarfocus.cleaning.stretches import Means, Stretches
from sarfocus.cleaning.witnesses import find_witnesses
from sarfocus.numerics import Booleans, Floats, Samples

_STEP = 4  # stretches between templates
_WINDOW, _WINDOW_STEP = 44, 12  # stretches that must agree, and between one such set and the next
_NEARBY = 8  # stretches that must agree, where the noise itself changes along the line
_CHANGED_RATIO, _CHANGED_SHARE = 10.0, 0.25  # of power to variance; of the quiet samples' means
_CLEAR_RATIO = 30.0  # of power to variance, at which a value is plain to see
_DRIFT_REACH = 3.0  # times the usual drift, beyond which a change is an echo's
_WIDESPREAD = 0.25  # of the samples


@dataclass(frozen=True)
class CoherentNoise:
    distance: Floats  # of each template, m
    templates: Samples  # template × sample

    def at(self, distance: Floats) -> Samples:
        """Pulse × sample."""
        place = np.interp(distance, self.distance, np.arange(len(self.distance)))
        near = np.arange(int(place.min()), int(np.ceil(place.max())) + 1)
        weights = np.maximum(1 - np.abs(place[:, None] - near), 0).astype(np.float32)
        parts = np.einsum("pk,ks->ps", weights, self.templates[near].view(np.float32))
        return np.asarray(parts.view(self.templates.dtype))


class Verdict(NamedTuple):
    """At one place, or along a first axis of several."""

    template: Samples
    judged: Booleans  # whether the motion could tell
    hidden: Booleans  # samples whose echoes would hide noise as strong as that found in others
    standing: Booleans  # samples in which something steady remains, which does not last


def estimate_noise(
    means: Iterable[Means], stretches: Stretches, always: bool
) -> tuple[CoherentNoise, Verdict]:
    """From each stretch's means, in order. If `always`, every mean is taken for noise."""
    count, verdicts = len(stretches), []
    places = np.linspace(0, count - 1, math.ceil((count - 1) / _STEP) + 1)
    if count <= _STEP:
        places = np.array([(count - 1) / 2])
    for first, window, served in _windows(means, count, places):
        agreed = None if always else _agreed(window, stretches, first)
        changes = agreed is not None and _changes(window, agreed)
        for place in served - first:
            best = agreed
            if changes:
                low = int(np.clip(round(place + 0.5 - _NEARBY / 2), 0, len(window.value) - _NEARBY))
                nearby = Means(*(each[low : low + _NEARBY] for each in window))
                best = _agreed(nearby, stretches, first + low) or agreed
            verdicts.append(_verdict(window, place, best, always))
    whole = Verdict(*map(np.array, zip(*verdicts, strict=True)))
    return CoherentNoise(
        np.interp(places, np.arange(count), stretches.middle), whole.template
    ), whole


def _agreed(window: Means, stretches: Stretches, first: int) -> Agreed | None:
    return agree(window, find_witnesses(stretches, first, first + len(window.value)))


def _changes(window: Means, agreed: Agreed) -> bool:
    """Whether the noise changes along the line. The samples with the least echo show that."""
    if len(window.value) <= _NEARBY:
        return False
    echoes = np.median(window.variance[::2], axis=0)
    quiet = np.argsort(echoes)[: max(len(echoes) // 2, 1)]
    departure = power_of(window.value[:, quiet] - agreed.value[quiet])
    return bool(np.mean(departure > _CHANGED_RATIO * window.variance[:, quiet]) > _CHANGED_SHARE)


def _verdict(window: Means, place: float, agreed: Agreed | None, always: bool) -> Verdict:
    """`place` is in stretches, from the window's first."""
    nearness = 1 - np.abs(np.arange(len(window.value)) - place) / (_STEP + 0.5)
    near, nearness = Means(*(each[nearness > 0] for each in window)), nearness[nearness > 0]
    if agreed is None:
        template = always * _plain_mean(near, nearness)
        hidden = standing = np.zeros(len(template), bool)
    else:
        local = local_mean(near, nearness)
        template = _with_drift(agreed.value, local)
        hidden = agreed.hidden
        if _is_a_scrap(template, local):
            template, hidden = 0 * template, np.zeros_like(hidden)
        standing = _stands(local, template) | _wanders(near, template)
    single = template.astype(np.complex64 if np.iscomplexobj(template) else np.float32)
    return Verdict(single, np.array(always or agreed is not None), hidden, standing)


def _windows(
    means: Iterable[Means], count: int, places: Floats
) -> Iterator[tuple[int, Means, Floats]]:
    """A window's first stretch, its means, and the places that are nearest its middle."""
    size = min(_WINDOW, count)
    firsts = np.clip(np.rint((places - size / 2) / _WINDOW_STEP) * _WINDOW_STEP, 0, count - size)
    firsts[places > count - size / 2] = count - size
    held: deque[Means] = deque(maxlen=size)
    for stop, mean in enumerate(means, 1):
        held.append(mean)
        if len(served := places[firsts == stop - size]):
            yield stop - size, Means(*map(np.array, zip(*held, strict=True))), served


def _plain_mean(means: Means, nearness: Floats) -> Samples:
    weight = nearness * means.value.any(axis=1)  # a stretch may have no pulses
    return np.asarray(weight @ means.value / max(weight.sum(), 1e-9))


def _with_drift(agreed: Samples, local: Means) -> Samples:
    """The agreed value, moved towards the local one by as much as the noise as a whole drifts.

    One sample's change may be a layer that stands still there. That of most samples is not.
    """
    power, change = power_of(agreed), local.value - agreed
    variance = local.variance / _STEP
    if not (clear := power > _CLEAR_RATIO * variance).any():
        return agreed
    drift = np.median((power_of(change) - variance)[clear] / power[clear])
    expected = max(float(drift), 0.0) * power
    is_drift = power_of(change) < _DRIFT_REACH**2 * (expected + variance)
    return np.asarray(agreed + is_drift * change * expected / (expected + variance))


def _is_a_scrap(template: Samples, local: Means) -> bool:
    """Whether it is the lesser part of something that stands still through much of the record.

    Where noise starts part of the way along, a few of its samples are agreed on by chance.
    """
    standing = _stands(local, template)
    left = power_of(local.value - template)[standing].sum()
    is_wider = standing.mean() > max(_WIDESPREAD, np.mean(template != 0))
    return bool(template.any() and is_wider and left > power_of(template).sum())


def _wanders(near: Means, template: Samples) -> Booleans:
    """Noise whose phase turns cancels over several stretches, but is in most samples of each."""
    least = np.maximum(_CHANGED_RATIO * near.variance, power_of(template) / 10)
    steady = np.mean(power_of(near.value - template) > least, axis=0) > 0.5
    return np.asarray(steady & (steady.mean() > 0.5))


def _stands(local: Means, template: Samples) -> Booleans:
    left = power_of(local.value - template)
    return np.asarray(left > np.maximum(_CLEAR_RATIO * local.variance, power_of(template) / 10))
