"""Estimate the noise that is the same in every pulse, such as leakage and the direct wave.

Coherent noise is in every stretch of several kilometres of line. An echo only adds to it, and only
in some: it arrives, may stand still for a while, and leaves. So the noise is the consensus of the
stretches with heave. The quietest count most, and a value is given up if any stretch plainly lacks
it. That consensus, moved by the local drift, gives a template of the noise every few stretches.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Booleans, Floats, Samples, smooth_step
from sarfocus.preprocessing.cleaning.stretches import Means, Stretches

# Templates along the line
_STEP = 4  # stretches between templates
_WINDOW = 44  # stretches that give one consensus
_WINDOW_STEP = 12  # stretches between one window and the next
_NEARBY = 8  # stretches that give a consensus, where the noise itself changes along the line
_CHANGED_RATIO = 10.0  # power over variance, at which a mean departs from the consensus
_CHANGED_SHARE = 0.25  # of the quiet samples' means, which depart if the noise changes
_CLEAR_RATIO = 30.0  # power over variance, at which a value is plain to see
_DRIFT_REACH = 3.0  # times the usual drift, beyond which a change is an echo's
_WIDESPREAD = 0.25  # share of the samples that is much of a record

# The consensus
_SIGMAS = 3.0  # standard errors that make a difference significant
_PASSES = 4  # of reweighting
_OVERLAP = 1.5  # factor by which the stretches' overlap raises the variance of their mean
_LEAST_RATIO = 1.5  # of a value's power to the variance of one stretch's mean
_SURE_RATIO = 8.0  # times that least power, which some sample must reach for any to be believed
_MOST_DRIFT = 0.6  # share of a value, by which it may differ in another stretch
_COVERING = 1.4  # times a value, above which a mean may be that value and an echo
_RUN_LENGTHS = (1, 3, 9)  # stretches that are averaged, to show that a faint value is absent
_TOO_FEW = 3.0  # stretches with heave, which are not enough to give a value
_MOST_USUAL = 15.0  # times the median power of noise, which one sample in 30,000 exceeds
_CLOSE = 0.2  # share of a value, within which a stretch has it
_MAJORITY = 0.6  # share of the stretches with heave, which outvotes the rest
_PRECISION = 1e-12  # share of a mean's power that is the rounding of single-precision samples
_TINY = 1e-100  # keeps variances from zero, and their inverse from infinity


@dataclass(frozen=True)
class CoherentNoise:
    """Templates of the noise along a line, between which it is interpolated."""

    distance: Floats  # of each template, m
    templates: Samples  # template × sample

    def at(self, distance: Floats) -> Samples:
        """Return the noise at some distances, as pulse × sample."""
        place = np.interp(distance, self.distance, np.arange(len(self.distance)))
        near = np.arange(int(place.min()), int(np.ceil(place.max())) + 1)
        weights = np.maximum(1 - np.abs(place[:, None] - near), 0).astype(np.float32)
        parts = np.einsum("pk,ks->ps", weights, self.templates[near].view(np.float32))
        return np.asarray(parts.view(self.templates.dtype))


class Verdict(NamedTuple):
    """What was found at one place, or along a first axis at several."""

    template: Samples  # the noise that is to be removed
    judged: Booleans  # whether there was heave enough to tell noise from layers
    hidden: Booleans  # samples whose echoes would hide noise as strong as that found in others
    standing: Booleans  # samples in which something steady remains, which does not last


class Consensus(NamedTuple):
    """The part of each sample that many stretches share."""

    value: Samples  # 0 where none is believed
    hidden: Booleans  # echoes keep noise from being measured here, though it fills the record


def estimate_noise(
    means: Iterable[Means], stretches: Stretches, always: bool
) -> tuple[CoherentNoise, Verdict]:
    """Return the noise, and the verdict at each of its templates, from the stretches' means.

    If `always`, the local mean is taken for noise whatever the motion.
    """
    count, verdicts = len(stretches), []
    places = np.linspace(0, count - 1, math.ceil((count - 1) / _STEP) + 1)
    if count <= _STEP:
        places = np.array([(count - 1) / 2])
    for first, window, served in _windows(means, count, places):
        size, overall = len(window.value), None
        if not always:
            overall = find_consensus(window, stretches.with_heave(first, first + size))
        changes = overall is not None and _noise_changes(window, overall)
        for place in served - first:
            best = overall
            if changes:
                low = int(np.clip(round(place + 0.5 - _NEARBY / 2), 0, size - _NEARBY))
                nearby = Means(*(each[low : low + _NEARBY] for each in window))
                has_heave = stretches.with_heave(first + low, first + low + _NEARBY)
                best = find_consensus(nearby, has_heave) or overall
            verdicts.append(_verdict(window, place, best, always))
    whole = Verdict(*map(np.array, zip(*verdicts, strict=True)))
    distance = np.interp(places, np.arange(count), stretches.middle)
    return CoherentNoise(distance, whole.template), whole


def find_consensus(means: Means, has_heave: Booleans) -> Consensus | None:
    """Return the value of each sample that the stretches share, or None if too few have heave.

    Only those with heave give a value, but any stretch may deny it.
    """
    if np.count_nonzero(has_heave) <= _TOO_FEW:
        return None
    power = _power(means.value)
    every_variance = np.minimum(means.variance + _PRECISION * power + _TINY, 1 / _TINY)
    values, variance = means.value[has_heave], every_variance[has_heave]
    value = _weighted_mean(values, 1 / (power[has_heave] + _SIGMAS**2 * variance))
    for _ in range(_PASSES):
        # A mean that is farther off than its own variance allows holds an echo that stands still.
        error = np.maximum(variance, _power(values - value) / 2)
        weight = _weights(error)
        value = _weighted_mean(values, weight)

    weight /= weight.sum(axis=0)
    share = np.sum(weight**2, axis=0)  # of one stretch's variance, that is left in the value
    # What a regular heave leaves of a level layer is the same in every stretch, so part of the
    # doubt does not shrink with their number.
    doubt = np.sum(weight * error, axis=0) * (_LEAST_RATIO + _SIGMAS**2 * _OVERLAP * share)
    ratio = _power(value) / doubt * (share < 1 / _TOO_FEW)
    believed = value * smooth_step(ratio - 1)
    nothing = Consensus(0 * value, np.zeros(len(value), bool))
    if not (ratio > _SURE_RATIO).any():  # This spares most sound lines the next test.
        return nothing
    absent = _is_absent(means.value, every_variance, value)
    if not (ratio[~absent] > _SURE_RATIO).any():
        return nothing

    # Where noise fills the record, every sample has some, and a stretch that seems to lack it
    # holds an echo that cancels it. So the majority decides, for a value of the usual size.
    quiet = doubt <= np.quantile(doubt, 0.25)
    usual = np.median(_power(believed * ~absent)[quiet])
    is_close = _power(values - value) < _SIGMAS**2 * variance + _CLOSE**2 * _power(value)
    absent &= (_power(value) > _MOST_USUAL * usual) | (is_close.mean(axis=0) < _MAJORITY)
    believed[absent] = 0
    return Consensus(believed, (usual > 0) & (believed == 0) & (absent | (doubt > usual)))


def local_mean(means: Means, nearness: Floats) -> Means:
    """Return the mean of stretches, weighted by `nearness`, and one stretch's variance about it."""
    variance = np.minimum(means.variance + _TINY, 1 / _TINY)
    weight = nearness[:, None] * _weights(variance)
    value = _weighted_mean(means.value, weight)
    error = np.maximum(variance, _power(means.value - value))
    return Means(value, _weighted_mean(error, weight))


def _windows(
    means: Iterable[Means], count: int, places: Floats
) -> Iterator[tuple[int, Means, Floats]]:
    """Yield each window's first stretch, its means, and the places nearest its middle."""
    size = min(_WINDOW, count)
    firsts = np.clip(np.rint((places - size / 2) / _WINDOW_STEP) * _WINDOW_STEP, 0, count - size)
    firsts[places > count - size / 2] = count - size
    held: deque[Means] = deque(maxlen=size)
    for stop, mean in enumerate(means, 1):
        held.append(mean)
        if len(served := places[firsts == stop - size]):
            yield stop - size, Means(*map(np.array, zip(*held, strict=True))), served


def _noise_changes(window: Means, consensus: Consensus) -> bool:
    """Return whether the noise changes along the line, as the samples with least echo show."""
    if len(window.value) <= _NEARBY:
        return False
    echoes = np.median(window.variance[::2], axis=0)
    quiet = np.argsort(echoes)[: max(len(echoes) // 2, 1)]
    departure = _power(window.value[:, quiet] - consensus.value[quiet])
    return bool(np.mean(departure > _CHANGED_RATIO * window.variance[:, quiet]) > _CHANGED_SHARE)


def _verdict(window: Means, place: float, consensus: Consensus | None, always: bool) -> Verdict:
    """Return the verdict at a `place`, which is counted in stretches from the window's first."""
    nearness = 1 - np.abs(np.arange(len(window.value)) - place) / (_STEP + 0.5)
    near, nearness = Means(*(each[nearness > 0] for each in window)), nearness[nearness > 0]
    template = np.zeros_like(window.value[0])
    hidden = standing = np.zeros(len(template), bool)
    if always:
        weight = nearness * near.value.any(axis=1)  # A stretch may have no pulses.
        template = weight @ near.value / max(weight.sum(), 1e-9)
    elif consensus is not None:
        local = local_mean(near, nearness)
        drifted = _with_drift(consensus.value, local)
        if not _is_fragment(drifted, local):
            template, hidden = drifted, consensus.hidden
        # Noise whose phase turns too fast to follow cancels locally, but fills most stretches.
        turning = _remains(near, template, _CHANGED_RATIO).mean(axis=0) > 0.5
        standing = _remains(local, template, _CLEAR_RATIO) | (turning & (turning.mean() > 0.5))
    single = template.astype(np.complex64 if np.iscomplexobj(template) else np.float32)
    return Verdict(single, np.array(always or consensus is not None), hidden, standing)


def _with_drift(consensus: Samples, local: Means) -> Samples:
    """Return the consensus, moved towards the local mean by as much as the whole noise drifts.

    One sample's change may be a layer that stands still there. That of most samples is not.
    """
    power, change = _power(consensus), local.value - consensus
    variance = local.variance / _STEP
    if not (clear := power > _CLEAR_RATIO * variance).any():
        return consensus
    drift = np.median((_power(change) - variance)[clear] / power[clear])
    expected = max(float(drift), 0.0) * power
    is_drift = _power(change) < _DRIFT_REACH**2 * (expected + variance)
    return np.asarray(consensus + is_drift * change * expected / (expected + variance))


def _remains(means: Means, template: Samples, ratio: float) -> Booleans:
    """Return a mask of the means that differ from the template by `ratio` times their variance."""
    least = np.maximum(ratio * means.variance, _power(template) / 10)
    return np.asarray(_power(means.value - template) > least)


def _is_fragment(template: Samples, local: Means) -> bool:
    """Return whether a template is the lesser part of something steady in much of the record.

    Where noise starts part of the way along, a few of its samples reach a consensus by chance.
    """
    standing = _remains(local, template, _CLEAR_RATIO)
    left = _power(local.value - template)[standing].sum()
    is_wider = standing.mean() > max(_WIDESPREAD, np.mean(template != 0))
    return bool(template.any() and is_wider and left > _power(template).sum())


def _is_absent(values: Samples, variance: Floats, consensus: Samples) -> Booleans:
    """Return a mask of the values that some run of stretches lacks, with no echo to hide them."""
    absent, size = np.zeros(len(consensus), bool), np.abs(consensus)
    weight = _weights(variance)
    terms = weight, weight * values, weight**2 * variance
    sums = [np.cumsum(np.pad(term, [(1, 0), (0, 0)]), axis=0) for term in terms]
    for length in _RUN_LENGTHS:
        total, weighted, spread = (each[length:] - each[:-length] for each in sums)
        # A run whose weight is lost in the rounding of the sums has nothing to say.
        counts = total > 1e-6 * sums[0][-1]
        total = np.where(counts, total, 1.0)
        mean, error = weighted / total, np.sqrt(np.abs(spread)) / total
        differs = np.abs(mean - consensus) > np.maximum(_MOST_DRIFT * size, _SIGMAS * error)
        absent |= (counts & differs & (np.abs(mean) < _COVERING * size)).any(axis=0)
    return absent


def _weighted_mean(values: Samples, weight: Floats) -> Samples:
    return np.asarray(np.sum(values * weight, axis=0) / weight.sum(axis=0))


def _weights(variance: Floats) -> Floats:
    """Return the inverse of each variance plus a quiet stretch's, so no lucky one decides all."""
    rank = min(len(variance) // 2, 4)
    return np.asarray(1 / (variance + np.partition(variance, rank, axis=0)[rank]))


def _power(values: Samples) -> Floats:
    return np.asarray(np.abs(values) ** 2)
