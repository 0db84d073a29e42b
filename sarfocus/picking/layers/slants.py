"""Dips from power alone: the slope along which the picture behind a frame matches that ahead.

The two sides share no column, so noise that is smeared along the track does not pass for a layer.
"""

import itertools

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter, uniform_filter1d

from sarfocus.numerics import Booleans, Floats, Integers, decibels, runs, vertex
from sarfocus.numerics.compiling import compiled
from sarfocus.picking.layers.dips import Dips

# JOINED stratigraphy.slants

_STEEPEST, _MOST_FALL = 0.58, 4.0  # a slope of 30°; range cells from one bin to the next
_TREND, _MOST_RELIEF = 1.5, 8.0  # range cells rms, and dB
_MATCHED, _POOLED = 3.0, 40.0  # range cells: rms of a match; width of the noise's measure
# Matches, over the noise's variance, that count for nothing and in full.
_ALONE, _SECONDED = (2.5, 4.5), (0.8, 1.5)
_ALIKE = 1.5  # trial slopes
_LEAST_NOISE = 0.03  # dB rms
_MOST_SHARED, _LEVELLED = 50, 0.9


def steepest(cell: float, step: float) -> float:
    """The slope that is sought, from a range cell and a bin, m."""
    return min(_STEEPEST, _MOST_FALL * cell / step)


def shared_columns(level: Floats) -> int:
    """How many columns share their noise, as they do if an archive has smoothed its picture.

    Noise differs more and more between columns up to that far apart, and then no further.
    """
    level = level[np.isfinite(level).any(axis=1)]
    level = level[:, np.isfinite(level).all(axis=0) & (level != level[:1]).any(axis=0)]
    if not level.size:
        return 1
    usual = np.median(level, axis=0)
    quiet = level[:, usual <= np.median(usual)]

    def spread(lag: int) -> float:
        change = quiet[lag:] - quiet[:-lag]
        # What moves a whole column, such as the gain, is not its noise.
        return float(np.median(np.abs(change - np.median(change, axis=1, keepdims=True))))

    lags = range(1, min(_MOST_SHARED, len(level) // 8))
    return next((lag for lag in lags if spread(lag) >= _LEVELLED * spread(2 * lag)), len(lags) + 1)


def dips_from_power(
    level: Floats, distance: Floats, frames: Integers, reach: int, row_step: float, cell: float
) -> Dips:
    """At some bins of an image in dB, from `reach` bins on either side. `cell` is in rows."""
    known = np.isfinite(level)
    level = np.where(known, level, 0)
    trend, share = (gaussian_filter1d(v, _TREND * cell, axis=1) for v in (level, 1.0 * known))
    relief = (level - trend / np.maximum(share, 1e-6)) * (share > 0.95)
    relief = relief.clip(-_MOST_RELIEF, _MOST_RELIEF).astype(np.float32)

    step = float(np.median(np.diff(distance)))
    change = 0.3 * cell * row_step / (reach * step)
    count = max(int(steepest(cell * row_step, step) / change), 2)
    slopes = change * np.arange(-count, count + 1)
    best, strength = np.zeros((2, len(frames), level.shape[1]))
    sides, rows = np.empty((2, len(slopes), level.shape[1]), np.float32), np.arange(level.shape[1])
    for number, frame in enumerate(frames):
        # Near an end of the line, the last whole frame speaks for the rest.
        middle = int(np.clip(frame, reach // 2 + 1, len(level) - reach // 2 - 2))
        for side, way in zip(sides, (-1, 1), strict=True):
            bins = middle + way * np.arange(1, reach + 1)
            bins = bins[(bins >= 0) & (bins < len(level))]
            apart = distance[bins] - distance[middle]
            near = np.abs(apart) <= 2 * reach * step
            _slant(relief, bins[near], apart[near] / row_step, slopes, side)
        match = gaussian_filter1d(sides[0] * sides[1], _MATCHED * cell, axis=1)
        peak = match.argmax(axis=0)
        misfit = uniform_filter1d(np.subtract(*sides[:, peak, rows]) ** 2 / 2, int(_POOLED * cell))
        held = uniform_filter1d(1.0 * (relief[middle] != 0), int(_POOLED * cell))
        noise = np.maximum(misfit / np.maximum(held, 0.1), _LEAST_NOISE**2)
        inner = peak.clip(1, len(slopes) - 2)
        best[number] = slopes[inner] + change * vertex(
            *(match[inner + k, rows] for k in (-1, 0, 1))
        )
        excess = match[peak, rows] - np.median(match, axis=0).clip(0)
        strength[number] = excess / noise * (peak == inner)

    # A faint match counts if others agree with it, that lie too far off to share its noise.
    down, along = round(3 * _MATCHED * cell), reach // int(frames[1] - frames[0]) + 1
    padded = np.pad(np.where(strength > 0, best, np.nan), [(along,), (down,)], constant_values=9)
    votes = sum(
        np.abs(padded[a * along :, d * down :][: len(best), : len(rows)] - best) < _ALIKE * change
        for a, d in itertools.product(range(3), repeat=2)
    )
    seconded = np.interp(votes, (4, 6), (0, 1)) * np.interp(strength, _SECONDED, (0, 1))
    return Dips(best, np.maximum(np.interp(strength, _ALONE, (0, 1)), seconded))


@compiled
def _slant(relief: Floats, bins: Integers, apart: Floats, slopes: Floats, mean: Floats) -> None:
    """The mean of some bins along each slope, as slope × row. `apart` is in rows' steps."""
    rows = relief.shape[1]
    mean[:] = 0
    for trial in range(len(slopes)):
        for number in range(len(bins)):
            shift = slopes[trial] * apart[number]
            whole = int(np.floor(shift))
            lower = np.float32((shift - whole) / len(bins))
            upper, column = np.float32(1 / len(bins)) - lower, relief[bins[number]]
            for row in range(max(-whole, 0), min(rows, rows - whole - 1)):
                mean[trial, row] += upper * column[row + whole] + lower * column[row + whole + 1]


# JOINED stratigraphy.aliasing
# Dips from phase that the picture itself contradicts.
#
# Phase repeats. A layer too steep for the pulse spacing turns it as a gentler one would, often one
# that dips the other way. Its echo still slopes as the layer does.

_POOLED_CELLS = 8.0
_MOST_MISS = 0.09  # of the echo's slope, from that of its phase
_LEAST_SCALE = 2.0  # of the echoes' squared rise, in dB for each range cell, to show a slope
_LEAST_SHARE, _LEAST_CELLS = 0.3, 4.0  # of a column's dips that are disputed, to be worth a warning
_SHORTEST = 6.0  # windows of track, likewise


def disputed(power: Floats, dips: Dips, column_rows: float, window: int, cell: float) -> Booleans:
    """`column_rows` is a column's width in rows, `window` is in columns, and `cell` in rows."""
    if len(power) < 2:
        return np.zeros(power.shape, bool)
    along, down = np.gradient(np.nan_to_num(decibels(np.maximum(power, np.float32(1e-37)))))
    weight = dips.confidence * (np.abs(down) * cell < 40)  # which leaves out the data's edges
    size = 3 * window + 1, round(_POOLED_CELLS * cell)
    miss = uniform_filter(
        weight * down * (along / np.float32(column_rows) + dips.slope * down), size
    )
    scale = uniform_filter(weight * down * down, size)
    # Where an aliased echo meets a true one, the pooled miss is diluted.
    is_off = (np.abs(miss) > _MOST_MISS * scale) & (scale > _LEAST_SCALE / cell**2)
    return np.asarray(maximum_filter1d(is_off, 2 * window + 1, axis=0) & (dips.confidence > 0))


def is_aliased(is_disputed: Booleans, confidence: Floats, cell: float) -> Booleans:
    """For each column, from the pixels that were disputed, and the confidence that is left."""
    lost, kept = is_disputed.sum(axis=1), (confidence > 0.5).sum(axis=1)
    return np.asarray(lost > np.maximum(_LEAST_SHARE * (lost + kept), _LEAST_CELLS * cell))


def describe_aliased(columns: Booleans, distance: Floats, window: float) -> list[str]:
    """A warning, if enough of the line is."""
    spans = [distance[[start, stop - 1]] for start, stop in runs(columns)]
    spans = [span for span in spans if np.ptp(span) > _SHORTEST * window]
    if not spans:
        return []
    return [
        f"between {spans[0][0] / 1e3:.1f} and {spans[-1][1] / 1e3:.1f} km, some echoes do not "
        "slope as their phase says, so they have no dip and are not traced; layers there may be "
        "too steep for the pulse spacing"
    ]
