"""What the picker's network is told of each pixel: its level, and what the radar's geometry adds.

A network of this size cannot find for itself an echo's parent, hundreds of rows above it. So that
is looked up here. Changing anything in this module means fitting the weights again.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.numerics import Booleans, Floats, Integers, decibels, quantile, running_maximum
from sarfocus.settings.values import DEFAULT_ICE_INDEX

CLUES = 16  # that describe each pixel

# These are dB under the brightest echo. Only a simulation with no noise goes down to the second,
# and in that the residue of focusing would pass for echoes.
_RANGE, _NOISELESS, _SHOWN_WITHOUT_NOISE = 150.0, 200.0, 105.0
_ECHO_ROWS = 3  # that an echo fills on either side
_SURFACE_EXCESS = 30.0  # dB by which the surface outshines any layer
_REFLECTOR, _PARENT = 4.5, 8.0  # dB by which an echo stands out, to count as either
_GAINED = 6.0  # dB by which a multiple may outshine its parent, under a gain that rises with time
_ABSORPTION = 0.03  # dB for each metre of depth, there and back, in ordinary ice


class Picture(NamedTuple):
    """An image with about one row to a range cell. An optical depth is ∫ n dz from the surface."""

    level: Floats  # bin × row, dB; NaN where there are no data
    optical: Floats  # of each row, evenly spaced, m
    height: Floats  # of the antenna in each bin, m
    step: float  # between bins, m


def clues_in(picture: Picture) -> Floats:
    """Return clue × bin × row, in values of about 1. A pixel with no data has zeros."""
    optical, known = picture.optical.astype(np.float32), np.isfinite(picture.level)
    spacing = optical[-1] - optical[-2]
    height = picture.height.astype(np.float32).clip(0)[:, None]
    level, floor = filled(picture.level)
    relief = level - sum(_beside(level, lag) for lag in (-3, -2, 2, 3)) / 4
    ridges, air = relief.clip(-5, 10) * known, np.rint(height[:, 0] / spacing).astype(int)
    by_air, by_ice = _parents(level, relief, air, optical[0] / spacing)
    beneath, crowd = _beneath(level, ridges, np.maximum(by_air, by_ice) > _PARENT)
    from_multiple = np.abs(optical - height) / spacing
    clues = [
        (level - np.median(floor)) / 15,
        (level - floor[:, None]) / 5,
        relief / 4,
        (level - beneath) / 8,
        *(each / 10 for each in _prominences(level, optical, height)),
        _flicker(level - level.max()) / 1.5,
        4 * np.sign(height) / (2 + from_multiple),
        by_air / 5,
        by_ice / 5,
        _usual_at_each_time(ridges, air) / 3,
        ridges.mean(axis=0) / 3,
        np.arcsinh(optical / spacing / 4) / 2,
        np.log(np.clip(picture.step / spacing, 0.1, 100), dtype=np.float32) / 3,
        crowd / 2,
    ]
    stacked = np.empty((CLUES, *level.shape), np.float32)
    for plane, clue in zip(stacked, clues, strict=True):
        np.multiply(clue / np.sqrt(1 + np.abs(clue)), known, out=plane)  # Large values count less.
    return stacked


def filled(level: Floats) -> tuple[Floats, Floats]:
    """Return levels with each bin's noise floor in place of missing data, and those floors, dB."""
    known = np.isfinite(level)
    top = level.max(where=known, initial=-300)
    is_noiseless = np.mean(known & (level < top - _NOISELESS)) > 0.03
    least = top - (_SHOWN_WITHOUT_NOISE if is_noiseless else _RANGE)
    level = np.where(known, np.maximum(level, least), np.inf).astype(np.float32)
    floor = np.sort(level, axis=1)[np.arange(len(level)), known.sum(axis=1) // 5]
    floor[np.isinf(floor)] = quantile(floor[np.isfinite(floor)], 0.5) if known.any() else top
    return np.where(known, level, floor[:, None]), floor


def _beside(level: Floats, rows: int) -> Floats:
    """Return the level some rows above each pixel, or that of the last row beyond an end."""
    return level.take(np.arange(level.shape[1]) - rows, axis=1, mode="clip")


def _prominences(level: Floats, optical: Floats, height: Floats) -> Iterator[Floats]:
    """Yield each pixel's level over the echoes near above it, far above it, and all above it, dB.

    The last allows for spreading and absorption. The surface counts for less than it reads.
    """
    spacing = optical[-1] - optical[-2]
    echoes = level - np.float32(_SURFACE_EXCESS) * (optical <= _ECHO_ROWS * spacing)
    for reach in (10, 40):
        above = np.pad(echoes, [(0, 0), (reach + _ECHO_ROWS, 0)], "edge")
        yield level - running_maximum(above, reach)[:, : len(optical)]
    depth = optical.clip(spacing) / DEFAULT_ICE_INDEX
    loss = 2 * decibels(height + depth / DEFAULT_ICE_INDEX) + _ABSORPTION * depth
    yield level + loss - _beside(np.maximum.accumulate(echoes + loss, axis=1), _ECHO_ROWS)


def _parents(level: Floats, relief: Floats, air: Integers, top: float) -> tuple[Floats, Floats]:
    """Return how clear an echo is of which each pixel's could be a multiple, dB.

    The first is by way of the aircraft, which is `air` rows above the surface, and the second is
    twice through the ice. The first row is `top` rows under the surface.
    """
    count, bins = level.shape[1], np.arange(len(level))
    both, rows = running_maximum(np.stack([relief, level + _GAINED]), 1), np.arange(count)
    windows = sliding_window_view(np.pad(both, [(0, 0), (0, 0), (count, 0)]), count, axis=2)
    halfway = np.rint((rows - top) / 2).astype(int)
    parents = windows[:, bins, count - air.clip(0, count)], both.take(halfway, 2, mode="clip")
    by_air, by_ice = (np.minimum(crest, peak - level).clip(0) for crest, peak in parents)
    is_apart = (halfway >= 0) & (halfway < rows - _ECHO_ROWS)
    return by_air * (air > _ECHO_ROWS)[:, None], by_ice * is_apart


def _beneath(level: Floats, ridges: Floats, is_multiple: Booleans) -> tuple[Floats, Floats]:
    """Return the greatest level beneath each pixel, and the number of reflectors, bar multiples."""
    is_multiple = running_maximum(is_multiple, 2)
    others = np.where(is_multiple, level.min(axis=1, keepdims=True), level)
    lasting = _mean_of_five(ridges)
    is_reflector = (lasting > _REFLECTOR) & (lasting >= running_maximum(lasting, 1)) & ~is_multiple
    brightest, crowd = (
        _beside(total.accumulate(values[:, ::-1], 1, np.float32)[:, ::-1], -_ECHO_ROWS)
        for total, values in ((np.maximum, others), (np.add, is_reflector))
    )
    return brightest, crowd


def _mean_of_five(values: Floats) -> Floats:
    padded = np.pad(values, [(2, 2), (0, 0)], "reflect")
    return np.asarray(sum(padded[lag : lag + len(values)] for lag in range(5)) / 5)


def _flicker(level: Floats) -> Floats:
    """Return how an echo's energy fluctuates from bin to bin, dB. Rock's does, and a mirror's not.

    Unlike its peak, the energy is the same between two rows as on one.
    """
    power = np.exp(level * np.float32(np.log(10) / 10))
    energy = running_maximum(decibels(power + _beside(power, 1) + _beside(power, -1)), 1)
    return _mean_of_five(np.abs(np.diff(np.pad(energy, [(1, 1), (0, 0)], "reflect"), 2, axis=0)))


def _usual_at_each_time(ridges: Floats, air: Integers) -> Floats:
    """Return the mean along the line at each pixel's two-way time, which shows a stripe."""
    times = np.arange(ridges.shape[1]) + (air - air.min())[:, None]
    totals, counts = np.bincount(times.ravel(), ridges.ravel()), np.bincount(times.ravel())
    return np.asarray((totals / counts.clip(len(ridges) / 2)).astype(np.float32)[times])
