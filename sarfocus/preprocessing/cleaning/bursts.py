"""Abrupt changes of a record's power: bursts of interference, and steps in the radar's gain.

A true echo stays in the beam for many pulses, and at one delay. A burst lifts the whole record, or
else comes and goes within a pulse or two. A brief burst is left out, and a lasting one is weighted.

The ice changes one echo at a time, and interference lifts the noise and leaves the echoes. Only a
step of gain changes every echo by one factor, from one pulse to the next.
"""

import itertools
import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.numerics import Booleans, Floats, Integers, Samples, decibels, running_maximum, runs
from sarfocus.pulses import Pulses, Radar, clear_blanks

# Finding bursts
_BIN_CELLS = 16  # range cells in a bin, over which power is averaged
_FEWEST_BINS = 4  # in a record, and in a burst; one echo can fill three
_LONGEST = 500  # pulses in a burst
_USUAL_RANK = 0.3  # the quantile of the pulses around that gives a bin's usual power
_WHOLE_RATIO = 4.0  # times the usual power, which a burst has in most of the record
_STEP_RATIO = 3.0  # times the power of the pulses just before or after, which it has too
_EVEN = 0.01  # the least power of a burst's median bin, over that of its loudest
_SPIKE_RATIO = 30.0  # times the power around, in one bin; speckle passes it once in 10⁹
_SPIKE_REACH = 4  # pulses either side, with which a bin is compared

# Weighting them
_GROUP = 32  # pulses that share their weights, at most
_NOISE_CELLS = 32  # range cells either side, whose median power is the burst's own
_FALSE_ALARM = 1e-6  # the chance that noise alone seems to be an echo, in each range cell
_LOOKS = 1.4  # independent values in one pulse's power, once that is smoothed
_CLEAR = 2.0  # times the noise, at which an echo's power is good to about 1 dB
_FLANK = 2.0  # range cells either side of an echo, which keep their weight with it
_NEARLY_WHOLE = 0.9  # the weight at which a layer loses under 1 dB

# Finding steps of gain
_SIDE = 16  # pulses that are compared before and after a step
_STEADY = 4  # pulses in each part of a side, whose levels must agree
_AROUND = 256  # pulses beyond a block, which show how much its levels usually vary
_LEAST_STEP = 1.5  # dB, under which a step is left
_SIGNIFICANT = 3.0  # standard deviations by which a level must change
_ECHO = 3.0  # dB by which an echo's bin stands over the noise
_SLACK = 0.5  # dB by which two levels may differ in their step, besides their usual variation


@dataclass(frozen=True)
class Weights:
    """The weight of each sample, which is 1 outside a burst. It is read as echoes are."""

    groups: list[tuple[slice, Floats]]  # some pulses, and the weight of each of their samples
    sample_count: int

    def read(self, start: int, stop: int) -> Samples:
        ones = np.ones((stop - start, self.sample_count), np.float32)
        return self.apply(ones, slice(start, stop))

    def apply(self, samples: Samples, pulses: slice) -> Samples:
        """Weight the samples of some pulses, in place."""
        for group, weight in self.groups:
            if group.stop > pulses.start and group.start < pulses.stop:
                own = samples[max(group.start - pulses.start, 0) : group.stop - pulses.start]
                with np.errstate(invalid="ignore"):
                    own *= weight
        return samples


def bin_length(radar: Radar) -> int:
    """Return the number of samples in a bin."""
    return max(min(int(_BIN_CELLS * radar.samples_per_cell), radar.sample_count // _FEWEST_BINS), 1)


def bin_power(samples: Samples, length: int) -> Floats:
    """Return the mean power as pulse × bin. The last bin overlaps another, to reach the end."""
    parts = samples.view(np.float32)
    width = length * parts.shape[1] // samples.shape[1]
    whole = parts[:, : parts.shape[1] // width * width].reshape(len(parts), -1, width)
    last = parts[:, None, -width:]
    with np.errstate(over="ignore"):
        power = [np.einsum("pbs,pbs->pb", bins, bins) for bins in (whole, last)]
    return np.asarray(np.hstack(power).astype(float) / length)


def find_bursts(
    power: Floats, own: slice, ends: tuple[bool, bool] = (True, True)
) -> tuple[Booleans, Booleans, Booleans]:
    """Return three masks of pulses: the bursts, the lasting bursts, and the edges of longer noise.

    A lasting burst is steady for long enough that its noise can be measured.
    `power` is the `bin_power` of consecutive pulses, none of them blank. The answers are for its
    `own` part. `ends` says whether it begins with the line, and whether it ends with it.
    """
    bursts, lasting, edges = np.zeros((3, len(power)), bool)
    reach = _SPIKE_REACH
    if len(power) <= 2 * reach:
        return bursts[own], lasting[own], edges[own]
    rank = int(_USUAL_RANK * len(power))
    usual = np.partition(power.T.copy(), rank)[:, rank]
    for start, stop in runs(_in_most(power > _WHOLE_RATIO * usual)):
        inside = power[start:stop]
        before, after = power[max(start - reach, 0) : start], power[stop : stop + reach]
        rises = any(_is_step(inside[:count], before) for count in (reach, _LONGEST))
        falls = any(_is_step(inside[-count:], after) for count in (reach, _LONGEST))
        is_whole = (start > 0 or ends[0]) and (stop < len(power) or ends[1])
        if is_whole and stop - start <= min(_LONGEST, len(power) / 2):
            bursts[start:stop] = rises or falls
            lasting[start:stop] = (rises or falls) and stop - start > reach
        else:
            edges[[start, stop - 1]] = rises, falls
    near = slice(max(own.start - 2 * reach, 0), own.stop + 2 * reach)
    if len(power[near]) > 2 * reach:
        bursts[near.start + _spikes(power[near])] = True
    return bursts[own], lasting[own], edges[own]


def find_patches(power: Floats) -> Booleans:
    """Return a mask of the pulses in which part of the record is abruptly louder for a while.

    That may be a burst or a small bright reflector, so it is only reported.
    """
    patches, reach = np.zeros(len(power), bool), _SPIKE_REACH
    if len(power) <= 3 * reach:
        return patches
    shifted = [power[lag : len(power) - reach + 1 + lag] for lag in range(reach)]
    least = reduce(np.minimum, shifted)
    most = _SPIKE_RATIO * running_maximum(reduce(np.maximum, shifted), 1)
    rises, falls = least[reach:] > most[:-reach], least[:-reach] > most[reach:]
    for start, place in zip(*np.divmod(np.flatnonzero(rises), rises.shape[1]), strict=True):
        if (ends := falls[start : start + _LONGEST + 1, place]).any():
            patches[start + reach : start + reach + ends.argmax()] = True
    return patches


def weigh_bursts(
    pulses: Pulses, burst: Booleans, sound: Booleans
) -> tuple[Weights, list[tuple[slice, slice]]]:
    """Return weights for the samples of each burst, and the (pulses, samples) that stay spoilt.

    A layer's echo comes from one Fresnel zone, so the rest of the aperture cannot make up for
    pulses that are left out. A sample therefore keeps its full weight where an echo stands over the
    burst. Elsewhere it counts inversely as its noise, against the `sound` pulses on either side.
    """
    from scipy.ndimage import median_filter  # slow to import
    from scipy.special import gammainccinv

    cell, groups, boxes = pulses.radar.samples_per_cell, [], []
    width = 2 * round(_NOISE_CELLS * cell) + 1
    for start, stop in runs(burst):
        before, after = np.flatnonzero(sound[:start]), stop + np.flatnonzero(sound[stop:])
        beside = np.append(before[-_GROUP:], after[:_GROUP])
        usual = median_filter(_mean_power(pulses, beside), width)
        edges = np.linspace(start, stop, math.ceil((stop - start) / _GROUP) + 1).astype(int)
        for first, last in itertools.pairwise(edges.tolist()):
            power = _mean_power(pulses, np.arange(first, last))
            noise = np.maximum(median_filter(power, width), 1e-300)
            # Noise too weak to be taken for a burst has full weight, so weights fall from there.
            weight = np.minimum(_WHOLE_RATIO * usual / noise, 1)
            echo = running_maximum(power / noise - 1, round(_FLANK * cell))
            looks = _LOOKS * (last - first)
            is_echo = 1 + echo > gammainccinv(looks, _FALSE_ALARM) / looks
            own = slice(first, last)
            groups.append((own, _smoothed(np.where(is_echo, 1, weight), cell).astype(np.float32)))
            spoilt = (weight < _NEARLY_WHOLE) & ~(is_echo & (echo > _CLEAR))
            boxes += [(own, slice(*ends)) for ends in runs(spoilt)]
    return Weights(groups, pulses.radar.sample_count), boxes


def find_gain_steps(power: Floats, own: slice, clipped: Booleans) -> Floats:
    """Return the dB by which the gain rises at each of some pulses. It is 0 at nearly all.

    `power` is the `bin_power` of consecutive pulses, none of them blank, and `clipped` says which
    of them are. The answer is for their `own` part.
    """
    steps, first = np.zeros(len(power)), max(own.start - _AROUND, 0)
    near = power[first : own.stop + _AROUND]
    near = near[:, (near > 0).all(axis=0) & np.isfinite(near).all(axis=0)]
    if len(near) < 8 * _SIDE or near.shape[1] < 4:
        return steps[own]
    quiet = np.argsort(near[::_SIDE].mean(axis=0))[: near.shape[1] // 3]
    noise = decibels(near[:, quiet]).mean(axis=1)
    levels = np.column_stack([noise, decibels(near.sum(axis=1))])
    change, deviation = _level_changes(levels)
    is_large = np.abs(change) > np.maximum(_LEAST_STEP, _SIGNIFICANT * deviation)
    jump = (np.abs(np.diff(levels, axis=0, prepend=levels[:1])) * is_large).sum(axis=1)
    for pulse in np.flatnonzero((jump > 0) & (jump == running_maximum(jump, _SIDE - 1))):
        if own.start <= first + pulse < own.stop:
            is_clipped = clipped[first + pulse - _SIDE : first + pulse + _SIDE].any()
            steps[first + pulse] = _step_at(int(pulse), near, noise, bool(is_clipped))
    return steps[own]


def _in_most(bins: Booleans) -> Booleans:
    """Return whether most bins are marked, and more than one echo could fill."""
    count = bins.sum(axis=-1)
    return np.asarray((count > bins.shape[-1] / 2) & (count >= _FEWEST_BINS))


def _is_step(inside: Floats, side: Floats) -> bool:
    """Return whether the record is abruptly and evenly louder `inside` than at one `side`.

    Ground that scatters more lifts it too, but by degrees. A change of gain, or an echo's sidelobes
    where there is no noise, lift it far from evenly.
    """
    if not len(side):
        return False
    own = np.median(inside, axis=0)
    stepped = own > _STEP_RATIO * np.median(side, axis=0)
    return bool(_in_most(stepped) and np.median(own[stepped]) > _EVEN * own[stepped].max())


def _spikes(power: Floats) -> Integers:
    """Return the numbers of the pulses in which a bin is far louder than in the pulses around."""
    # An echo that moves in delay is in a neighbouring bin in the pulses around.
    nearby = running_maximum(np.pad(power, [(_SPIKE_REACH, _SPIKE_REACH), (0, 0)], "reflect"), 1)
    windows = sliding_window_view(nearby, 2 * _SPIKE_REACH + 1, axis=0)
    # The median is slow, and is never under the least of over half the window.
    quietest = reduce(np.minimum, [windows[..., place] for place in range(_SPIKE_REACH + 2)])
    pulse, place = np.nonzero(power > _SPIKE_RATIO * quietest)
    around = np.median(windows[pulse, place], axis=1)
    return np.asarray(pulse[power[pulse, place] > _SPIKE_RATIO * around])


def _mean_power(pulses: Pulses, numbers: Integers) -> Floats:
    """Return each sample's mean power in some pulses, smoothed over about two range cells."""
    unbroken = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    parts = [pulses.echoes.read(int(run[0]), int(run[-1]) + 1) for run in unbroken]
    samples = np.concatenate(parts)
    clear_blanks(samples)
    power = np.mean(np.abs(samples).astype(float) ** 2, axis=0)
    return _smoothed(power, pulses.radar.samples_per_cell)


def _smoothed(values: Floats, cell: float) -> Floats:
    """Average a record's values over a range cell either side, so that no edge of them rings."""
    reach = max(round(cell), 2)
    taper = np.hanning(2 * reach + 3)[1:-1]
    return np.convolve(np.pad(values, reach, "reflect"), taper / taper.sum(), "valid")


def _level_changes(levels: Floats) -> tuple[Floats, Floats]:
    """Return the change in each column's mean level at each pulse, and its usual size, in dB."""
    total = np.cumsum(np.pad(levels, [(1, 0), (0, 0)]), axis=0)
    change = (total[2 * _SIDE :] - 2 * total[_SIDE:-_SIDE] + total[: -2 * _SIDE]) / _SIDE
    deviation = 1.48 * np.median(np.abs(change[::_STEADY]), axis=0) + 0.01
    return np.pad(change, [(_SIDE, _SIDE - 1), (0, 0)]), deviation


def _step_at(pulse: int, power: Floats, noise: Floats, is_clipped: bool) -> float:
    """Return the step that every echo shares with the noise or with another echo, or else 0."""
    sides = slice(pulse - _SIDE, pulse), slice(pulse, pulse + _SIDE)
    before, after = (decibels(power[side].mean(axis=0)) - noise[side].mean() for side in sides)
    height = np.minimum(before, after)
    peaks = np.flatnonzero((height > _ECHO) & (height == running_maximum(height, 1)))
    if is_clipped:  # The strongest echo cannot follow the gain.
        peaks = peaks[height[peaks] < height.max()]
    # An echo that moves from one bin into the next keeps its level in the sum of three.
    over = power - 10 ** (noise[:, None] / 10)
    echoes = [over[:, max(peak - 1, 0) : peak + 2].sum(axis=1) for peak in peaks]
    levels = np.column_stack([noise, *(np.fmax(decibels(echo.clip(0)), noise) for echo in echoes)])
    changes, deviation = _level_changes(levels)
    change = changes[pulse]
    parts = levels[pulse - _SIDE : pulse + _SIDE].reshape(2, -1, _STEADY, len(change)).mean(axis=2)
    is_abrupt = np.ptp(parts, axis=1).max(axis=0) < np.abs(change) / 2
    stepped = is_abrupt & (np.abs(change) > _SIGNIFICANT * deviation)
    if np.count_nonzero(stepped) < 2:
        return 0.0
    step = float(np.average(change[stepped], weights=deviation[stepped] ** -2))
    agrees = np.abs(change - step) < _SIGNIFICANT * deviation + _SLACK
    # A transmitter's power, or an attenuator ahead of the receiver, leaves the noise as it was.
    agrees[0] |= not stepped[0]
    return step if agrees.all() and abs(step) > _LEAST_STEP else 0.0
