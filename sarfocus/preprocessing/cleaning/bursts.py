"""Pulses that hold a burst of interference.

A true echo stays in the beam for many pulses, and at one delay. A burst lifts the whole record, or
else comes and goes within a pulse or two.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.numerics import Booleans, Floats, Samples, decibels, running_maximum, runs
from sarfocus.pulses import EchoSource, Radar

# JOINED cleaning.bursts

_BIN_CELLS = 16
_FEWEST_BINS = 4
_LONGEST = 500  # pulses
_USUAL_RANK = 0.3  # among the pulses around, from the quietest
WHOLE_RATIO = 4.0  # of power, in most of the record
_STEP_RATIO = 3.0  # the same, over the pulses just before or after
_EVEN = 0.01  # the least power of a burst's usual bin, over that of its loudest
_PART_RATIO = 30.0  # of power, in one bin; speckle passes it once in 10⁹
_PART_REACH = 4  # pulses either side


def bin_length(radar: Radar) -> int:
    """In samples."""
    return max(min(int(_BIN_CELLS * radar.samples_per_cell), radar.sample_count // _FEWEST_BINS), 1)


def bin_power(samples: Samples, length: int) -> Floats:
    """Mean power, pulse × bin. The last bin overlaps its neighbour, so as to reach the end."""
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
    if len(power) > 2 * _PART_REACH:
        for start, stop in runs(_lifted(power)):
            sides = power[max(start - _PART_REACH, 0) : start], power[stop : stop + _PART_REACH]
            inside = power[start:stop]
            rises = any(_is_step(inside[:count], sides[0]) for count in (_PART_REACH, _LONGEST))
            falls = any(_is_step(inside[-count:], sides[1]) for count in (_PART_REACH, _LONGEST))
            is_whole = (start > 0 or ends[0]) and (stop < len(power) or ends[1])
            if is_whole and stop - start <= min(_LONGEST, len(power) / 2):
                bursts[start:stop] = rises or falls
                lasting[start:stop] = (rises or falls) and stop - start > _PART_REACH
            else:
                edges[[start, stop - 1]] = rises, falls
        near = slice(max(own.start - 2 * _PART_REACH, 0), own.stop + 2 * _PART_REACH)
        if len(power[near]) > 2 * _PART_REACH:
            bursts[near] |= _come_and_go(power[near])
    return bursts[own], lasting[own], edges[own]


def find_patches(power: Floats) -> Booleans:
    """The pulses in which part of the record is far louder, from an abrupt start to an abrupt end.

    That may be a burst or a small bright reflector, so it is only reported.
    """
    patches, reach = np.zeros(len(power), bool), _PART_REACH
    if len(power) <= 3 * reach:
        return patches
    shifted = [power[lag : len(power) - reach + 1 + lag] for lag in range(reach)]
    least = reduce(np.minimum, shifted)
    most = _PART_RATIO * _with_neighbours(reduce(np.maximum, shifted))
    rises, falls = least[reach:] > most[:-reach], least[:-reach] > most[reach:]
    for start, place in zip(*np.divmod(np.flatnonzero(rises), rises.shape[1]), strict=True):
        if (ends := falls[start : start + _LONGEST + 1, place]).any():
            patches[start + reach : start + reach + ends.argmax()] = True
    return patches


def _with_neighbours(power: Floats) -> Floats:
    """An echo that moves in delay is in a neighbouring bin in the pulses around."""
    return running_maximum(power, 1)


def _lifted(power: Floats) -> Booleans:
    """The pulses in which most of the record is louder than it usually is."""
    rank = int(_USUAL_RANK * len(power))
    return _in_most(power > WHOLE_RATIO * np.partition(power.T.copy(), rank)[:, rank])


def _in_most(bins: Booleans) -> Booleans:
    """In a short record, one echo can fill three bins."""
    count = bins.sum(axis=-1)
    return np.asarray((count > bins.shape[-1] / 2) & (count >= _FEWEST_BINS))


def _is_step(inside: Floats, side: Floats) -> bool:
    """Ground that scatters more lifts the record too, but by degrees."""
    if not len(side):
        return False
    own = np.median(inside, axis=0)
    stepped = own > _STEP_RATIO * np.median(side, axis=0)
    # So does a change of gain, or an echo's sidelobes where there is no noise, but far from evenly.
    return bool(_in_most(stepped) and np.median(own[stepped]) > _EVEN * own[stepped].max())


def _come_and_go(power: Floats) -> Booleans:
    bursts = np.zeros(len(power), bool)
    nearby = _with_neighbours(np.pad(power, [(_PART_REACH, _PART_REACH), (0, 0)], "reflect"))
    windows = sliding_window_view(nearby, 2 * _PART_REACH + 1, axis=0)
    quietest = reduce(np.minimum, [windows[..., place] for place in range(_PART_REACH + 2)])
    pulse, place = np.nonzero(power > _PART_RATIO * quietest)
    if not len(pulse):
        return bursts
    around = np.median(windows[pulse, place], axis=1)
    bursts[pulse[power[pulse, place] > _PART_RATIO * around]] = True
    return bursts


# JOINED cleaning.gain
# Abrupt changes of the radar's gain, which are undone.
#
# The ice changes one echo at a time, and interference lifts the noise and leaves the echoes. Only the
# radar changes every echo by one factor, from one pulse to the next.

_SIDE = 16  # pulses that are compared before and after a step
_PART = 4  # pulses, over which each side must be steady
_AROUND = 256  # pulses beyond a block, which show how much its levels usually wander
_LEAST_STEP = 1.5  # dB
_SIGNIFICANT = 3.0  # standard deviations
_ECHO = 3.0  # dB by which an echo's bin stands over the noise
_SLACK = 0.5  # dB by which two levels may differ in their step, besides their wandering


@dataclass(frozen=True)
class LevelledEchoes:
    source: EchoSource
    factor: Floats  # of amplitude, for each pulse

    @classmethod
    def of(cls, source: EchoSource, steps: Floats) -> "LevelledEchoes":
        """Bring every pulse to the gain of the first, given the step in dB at each."""
        return cls(source, (10 ** (-np.cumsum(steps) / 20)).astype(np.float32))

    def read(self, start: int, stop: int) -> Samples:
        samples = self.source.read(start, stop)
        with np.errstate(invalid="ignore"):
            samples *= self.factor[start:stop, None]
        return samples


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
    change, wander = _changes(levels)
    is_large = np.abs(change) > np.maximum(_LEAST_STEP, _SIGNIFICANT * wander)
    jump = (np.abs(np.diff(levels, axis=0, prepend=levels[:1])) * is_large).sum(axis=1)
    for pulse in np.flatnonzero((jump > 0) & (jump == running_maximum(jump[None], _SIDE - 1)[0])):
        if own.start <= first + pulse < own.stop:
            is_clipped = clipped[first + pulse - _SIDE : first + pulse + _SIDE].any()
            steps[first + pulse] = _step_at(int(pulse), near, noise, bool(is_clipped))
    return steps[own]


def _changes(levels: Floats) -> tuple[Floats, Floats]:
    """Return the change in each column's mean level at each pulse, and its usual size, in dB."""
    total = np.cumsum(np.pad(levels, [(1, 0), (0, 0)]), axis=0)
    change = (total[2 * _SIDE :] - 2 * total[_SIDE:-_SIDE] + total[: -2 * _SIDE]) / _SIDE
    wander = 1.48 * np.median(np.abs(change[::_PART]), axis=0) + 0.01
    return np.pad(change, [(_SIDE, _SIDE - 1), (0, 0)]), wander


def _step_at(pulse: int, power: Floats, noise: Floats, is_clipped: bool) -> float:
    """Return the step that every echo shares with the noise or with another echo, or else 0."""
    sides = slice(pulse - _SIDE, pulse), slice(pulse, pulse + _SIDE)
    height = np.minimum(
        *(decibels(power[side].mean(axis=0)) - noise[side].mean() for side in sides)
    )
    peaks = np.flatnonzero((height > _ECHO) & (height == running_maximum(height[None], 1)[0]))
    if is_clipped:  # The strongest echo cannot follow the gain.
        peaks = peaks[height[peaks] < height.max()]
    # An echo that moves from one bin into the next keeps its level in the sum of three.
    over = power - 10 ** (noise[:, None] / 10)
    echoes = [over[:, max(peak - 1, 0) : peak + 2].sum(axis=1) for peak in peaks]
    levels = np.column_stack([noise, *(np.fmax(decibels(echo.clip(0)), noise) for echo in echoes)])
    changes, wander = _changes(levels)
    change = changes[pulse]
    parts = levels[pulse - _SIDE : pulse + _SIDE].reshape(2, -1, _PART, len(change)).mean(axis=2)
    is_abrupt = np.ptp(parts, axis=1).max(axis=0) < np.abs(change) / 2
    stepped = is_abrupt & (np.abs(change) > _SIGNIFICANT * wander)
    if np.count_nonzero(stepped) < 2:
        return 0.0
    step = float(np.average(change[stepped], weights=wander[stepped] ** -2))
    agrees = np.abs(change - step) < _SIGNIFICANT * wander + _SLACK
    # A transmitter's power, or an attenuator ahead of the receiver, leaves the noise as it was.
    agrees[0] |= not stepped[0]
    return step if agrees.all() and abs(step) > _LEAST_STEP else 0.0
