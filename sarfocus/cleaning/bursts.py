"""Pulses that hold a burst of interference.

A true echo stays in the beam for many pulses, and at one delay. A burst lifts the whole record, or
else comes and goes within a pulse or two.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.datatypes.pulses import Radar
from sarfocus.numerics import Booleans, Floats, Samples, running_maximum, runs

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
