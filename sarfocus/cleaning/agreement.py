"""The part of each sample on which many stretches of a line agree.

Coherent noise is in every stretch. An echo only adds to it, and only in some: it arrives, may stand
still for a while, and leaves. So the quietest stretches count most, and a value is given up if any
stretch plainly lacks it.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.cleaning.stretches import Means
from sarfocus.numerics import Booleans, Floats, Samples, smooth_step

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
