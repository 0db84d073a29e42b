"""Pulses that hold a burst of interference.

A true echo stays in the beam for many pulses, and at one delay. A burst lifts the whole record, or
else comes and goes within a pulse or two.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.datatypes.pulses import Radar
from sarfocus.numerics import Booleans, Floats, Samples, runs

_BIN_CELLS = 16
_FEWEST_BINS = 4
_WHOLE_RATIO = 4.0  # of power, in most of the record
_STEP_RATIO = 3.0  # the same, over the pulses just before or after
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


def find_bursts(power: Floats) -> Booleans:
    """From `bin_power` of some consecutive pulses, none of them blank."""
    if len(power) <= 2 * _PART_REACH:
        return np.zeros(len(power), bool)
    return _lift_the_record(power) | _come_and_go(power)


def _lift_the_record(power: Floats) -> Booleans:
    usual = np.median(power, axis=0)
    lifted = power > _WHOLE_RATIO * usual
    bursts: Booleans = lifted.mean(axis=1) > 0.5
    for pulse in np.flatnonzero(bursts):
        # Where there is no noise, a true echo's sidelobes lift every bin too, but far from evenly.
        excess = power[pulse, lifted[pulse]]
        bursts[pulse] = np.median(excess) > 1e-2 * excess.max()
    for start, stop in runs(bursts):
        # Ground that scatters more lifts the record too, but by degrees.
        own = np.median(power[start:stop], axis=0)
        sides = power[max(start - _PART_REACH, 0) : start], power[stop : stop + _PART_REACH]
        bursts[start:stop] = any(
            np.mean(own > _STEP_RATIO * np.median(side, axis=0)) > 0.5
            for side in sides
            if len(side)
        )
    return bursts


def _come_and_go(power: Floats) -> Booleans:
    bursts = np.zeros(len(power), bool)
    # An echo that moves in delay is in a neighbouring bin in the pulses around.
    nearby = np.pad(power, [(_PART_REACH, _PART_REACH), (1, 1)], "reflect")
    nearby = np.maximum(np.maximum(nearby[:, :-2], nearby[:, 2:]), nearby[:, 1:-1])
    windows = sliding_window_view(nearby, 2 * _PART_REACH + 1, axis=0)
    quietest = np.minimum.reduce([windows[..., place] for place in range(_PART_REACH + 2)])
    pulse, place = np.nonzero(power > _PART_RATIO * quietest)
    around = np.median(windows[pulse, place], axis=1)
    bursts[pulse[power[pulse, place] > _PART_RATIO * around]] = True
    return bursts
