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
import scipy.fft

from sarfocus.numerics import Booleans, Floats, Samples, smooth_step
from sarfocus.preprocessing.cleaning.stretches import Means, Stretches

# JOINED cleaning.agreement
# The part of each sample on which many stretches of a line agree.
#
# Coherent noise is in every stretch. An echo only adds to it, and only in some: it arrives, may stand
# still for a while, and leaves. So the quietest stretches count most, and a value is given up if any
# stretch plainly lacks it.

_SIGMAS = 3.0
_PASSES = 4
_OVERLAP = 1.5  # by which the stretches' overlap raises the variance of their mean
_LEAST_RATIO = 1.5  # of a value's power to the variance of one stretch's mean
_SURE_RATIO = 8.0  # times that least power, which some sample must reach for any to be believed
_MOST_DRIFT = 0.6  # of a value, by which it may differ in another stretch
_COVERING = 1.4  # times a value, above which a mean may be that value and an echo
_RUN_LENGTHS = (1, 3, 9)  # stretches that are averaged, to show that a faint value is absent
_FEWEST_WITNESSES = 3.0  # stretches
_MOST_USUAL = 15.0  # times the median power of noise, which one sample in 30,000 exceeds
_CLOSE, _MAJORITY = 0.2, 0.6  # of a value, within which a stretch has it; of the witnesses
_PRECISION = 1e-12  # of a mean's power, as single-precision samples give it
_TINY = 1e-100


class Agreed(NamedTuple):
    value: Samples  # 0 where none is believed
    hidden: Booleans  # echoes keep noise from being measured here, though it fills the record


def power_of(values: Samples) -> Floats:
    return np.asarray(np.abs(values) ** 2)


def agree(means: Means, witnesses: Booleans) -> Agreed | None:
    """None if the witnesses are too few. They alone give the value, but any stretch may deny it."""
    if np.count_nonzero(witnesses) <= _FEWEST_WITNESSES:
        return None
    power = power_of(means.value)
    every_variance = np.minimum(means.variance + _PRECISION * power + _TINY, 1 / _TINY)
    values, variance = means.value[witnesses], every_variance[witnesses]
    value = _weighted(values, 1 / (power[witnesses] + _SIGMAS**2 * variance))
    for _ in range(_PASSES):
        # A mean that is farther off than its own variance allows holds an echo that stands still.
        error = np.maximum(variance, power_of(values - value) / 2)
        weight = 1 / (error + _typical(error))
        value = _weighted(values, weight)

    weight /= weight.sum(axis=0)
    share = np.sum(weight**2, axis=0)  # of one stretch's variance, that is left in the value
    # What a regular heave leaves of a level layer is the same in every stretch, so part of the
    # doubt does not shrink with their number.
    doubt = np.sum(weight * error, axis=0) * (_LEAST_RATIO + _SIGMAS**2 * _OVERLAP * share)
    ratio = power_of(value) / doubt * (share < 1 / _FEWEST_WITNESSES)
    believed = value * smooth_step(ratio - 1)
    nothing = Agreed(0 * value, np.zeros(len(value), bool))
    if not (ratio > _SURE_RATIO).any():
        return nothing
    missed = _is_missed(means.value, every_variance, value)
    if not (ratio[~missed] > _SURE_RATIO).any():
        return nothing

    # Where noise fills the record, every sample has some, and a stretch that seems to lack it
    # holds an echo that cancels it. So the majority decides, for a value of the usual size.
    quiet = doubt <= np.quantile(doubt, 0.25)
    usual = np.median(power_of(believed * ~missed)[quiet])
    is_close = power_of(values - value) < _SIGMAS**2 * variance + _CLOSE**2 * power_of(value)
    missed &= (power_of(value) > _MOST_USUAL * usual) | (is_close.mean(axis=0) < _MAJORITY)
    believed[missed] = 0
    return Agreed(believed, (usual > 0) & (believed == 0) & (missed | (doubt > usual)))


def local_mean(means: Means, nearness: Floats) -> Means:
    """Of stretches weighted by their `nearness`. The variance is that of one stretch about it."""
    variance = np.minimum(means.variance + _TINY, 1 / _TINY)
    weight = nearness[:, None] / (variance + _typical(variance))
    value = _weighted(means.value, weight)
    error = np.maximum(variance, power_of(means.value - value))
    return Means(value, _weighted(error, weight))


def _weighted(values: Samples, weight: Floats) -> Samples:
    return np.asarray(np.sum(values * weight, axis=0) / weight.sum(axis=0))


def _typical(variance: Floats) -> Floats:
    """Of the quieter stretches. Added to each, it keeps one lucky stretch from deciding alone."""
    rank = min(len(variance) // 2, 4)
    return np.asarray(np.partition(variance, rank, axis=0)[rank])


def _is_missed(values: Samples, variance: Floats, agreed: Samples) -> Booleans:
    """Whether some run of stretches lacks the agreed value, with no stronger echo to hide it."""
    missed, size = np.zeros(len(agreed), bool), np.abs(agreed)
    weight = 1 / (variance + _typical(variance))
    terms = weight, weight * values, weight**2 * variance
    sums = [np.cumsum(np.pad(term, [(1, 0), (0, 0)]), axis=0) for term in terms]
    for length in (length for length in _RUN_LENGTHS if length <= len(values)):
        total, weighted, spread = (each[length:] - each[:-length] for each in sums)
        # A run whose weight is lost in the rounding of the sums has nothing to say.
        counts = total > 1e-6 * sums[0][-1]
        total = np.where(counts, total, 1.0)
        mean, error = weighted / total, np.sqrt(np.abs(spread)) / total
        differs = np.abs(mean - agreed) > np.maximum(_MOST_DRIFT * size, _SIGMAS * error)
        missed |= (counts & differs & (np.abs(mean) < _COVERING * size)).any(axis=0)
    return missed


# JOINED cleaning.witnesses
# The stretches in which the aircraft's motion tells coherent noise from a layer.
#
# A layer's phase turns as the aircraft rises and falls, and that of the noise does not. But a layer
# that dips undoes an even climb or descent, so only the rest of the motion is evidence.

_PART = 12  # the fewest stretches whose motion is judged apart from the rest
_MOTION_DOUBT = np.array([0.8, 1.0, 1.25])  # a layer may follow the height by these factors
_MOST_LEAK = 0.6  # of a plane layer's amplitude, beyond which the motion tells nothing
_LEVEL = 1.0  # rad: a level layer whose phase spans less, in a stretch, stands still there


def find_witnesses(stretches: Stretches, first: int, stop: int) -> Booleans:
    """For a range of stretches. If the motion of the whole tells nothing, a part's still may."""

    def phase(low: int, high: int) -> Floats:
        return stretches.phase[stretches.starts[low] : stretches.stops[high - 1]]

    telling = np.full(stop - first, plane_leak(phase(first, stop)) < _MOST_LEAK)
    if not telling.any():
        for high in range(stop, first + _PART - 1, -_PART // 3):
            if plane_leak(phase(high - _PART, high)) < _MOST_LEAK:
                telling[high - first - _PART : high - first] = True
    own = (phase(number, number + 1) for number in range(first, stop))
    moving = [len(each) > 0 and np.ptp(each, axis=0).min() > _LEVEL for each in own]
    return np.asarray(telling & np.array(moving))


def plane_leak(phase: Floats) -> float:
    """The most of a plane layer's amplitude, at any dip, that a mean over some groups retains."""
    if not len(phase):
        return 1.0
    turning = np.exp(1j * phase[:, :, None] * _MOTION_DOUBT).astype(np.complex64)
    by_dip = scipy.fft.fft(turning, scipy.fft.next_fast_len(4 * len(phase)), axis=0)
    return float(np.abs(by_dip).max() / len(phase))


# JOINED cleaning.coherent_noise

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
