"""Dips from power alone: the slope along which the picture behind a frame matches that ahead.

The two sides share no column, so noise that is smeared along the track does not pass for a layer.

The picture's slope also checks the dips from phase. A layer too steep for the pulse spacing is
aliased: it turns the phase as a gentler one would, but its echo still slopes as the layer does.
"""

import itertools

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter, uniform_filter1d

from sarfocus.errors import warn
from sarfocus.numerics import Booleans, Floats, Integers, decibels, runs, vertex
from sarfocus.numerics.compiling import compiled
from sarfocus.picking.layers.dips import Dips

_STEEPEST = 0.58  # the slope of a dip of 30°
_MOST_FALL = 4.0  # range cells from one bin to the next
_TREND = 1.5  # range cells rms, over which the level is averaged to leave the layers' relief
_MOST_RELIEF = 8.0  # dB that count, so that one bright echo does not rule a match
_MATCHED = 3.0  # range cells rms, over which the two sides are compared
_POOLED = 40.0  # range cells over which the noise is measured
_LEAST_NOISE = 0.03  # dB rms
_ALONE = (2.5, 4.5)  # matches, over the noise's variance, that count for nothing and in full
_SECONDED = (0.8, 1.5)  # the same, for a match that its neighbours agree with
_ALIKE = 1.5  # trial slopes, within which two matches agree
_MOST_SHARED = 50  # columns that may share their noise
_LEVELLED = 0.9  # of the noise's change over twice the lag, at which it has stopped growing

_CHECKED_CELLS = 8.0  # range cells over which the echoes' slope is pooled
_MOST_MISS = 0.09  # of the echoes' slope, from that of their phase
_LEAST_SCALE = 2.0  # of the echoes' squared rise, in dB for each range cell, to show a slope
_LEAST_SHARE = 0.3  # of a column's dips that must be disputed, for it to count as aliased
_LEAST_CELLS = 4.0  # range cells that those dips must fill
_SHORTEST = 6.0  # windows of aliased track that are worth a warning


def steepest(cell: float, step: float) -> float:
    """Return the steepest slope that is sought, from the sizes of a range cell and a bin, m."""
    return min(_STEEPEST, _MOST_FALL * cell / step)


def shared_columns(level: Floats) -> int:
    """Return how many columns share their noise, as they do in a picture that was smoothed.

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
    """Return the dips at the bins `frames` of an image in dB, from `reach` bins on either side.

    `row_step` is in metres, and `cell` is the number of rows in a range cell.
    """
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
        offset = vertex(*(match[inner + k, rows] for k in (-1, 0, 1)))
        best[number] = slopes[inner] + change * offset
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
    """Fill `mean`, slope × row, with the mean of some bins that lie `apart` rows' steps away."""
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


def disputed(power: Floats, dips: Dips, column_rows: float, window: int, cell: float) -> Booleans:
    """Return a mask of the pixels whose echoes do not slope as their dips from phase say.

    `column_rows` is a column's width in rows, `window` is in columns, and `cell` is in rows.
    """
    if len(power) < 2:
        return np.zeros(power.shape, bool)
    along, down = np.gradient(np.nan_to_num(decibels(np.maximum(power, np.float32(1e-37)))))
    weight = dips.confidence * (np.abs(down) * cell < 40)  # This leaves out the data's edges.
    size = 3 * window + 1, round(_CHECKED_CELLS * cell)
    along_dip = along / np.float32(column_rows) + dips.slope * down
    miss = uniform_filter(weight * down * along_dip, size)
    scale = uniform_filter(weight * down * down, size)
    # Where an aliased echo meets a true one, the pooled miss is diluted.
    is_off = (np.abs(miss) > _MOST_MISS * scale) & (scale > _LEAST_SCALE / cell**2)
    return np.asarray(maximum_filter1d(is_off, 2 * window + 1, axis=0) & (dips.confidence > 0))


def is_aliased(is_disputed: Booleans, confidence: Floats, cell: float) -> Booleans:
    """Return a mask of the columns that have lost many of their confident dips to a dispute."""
    lost, kept = is_disputed.sum(axis=1), (confidence > 0.5).sum(axis=1)
    return np.asarray(lost > np.maximum(_LEAST_SHARE * (lost + kept), _LEAST_CELLS * cell))


def warn_of_aliasing(aliased: Booleans, distance: Floats, window: float) -> None:
    """Warn if the `aliased` columns run on for several windows of `window` metres."""
    spans = [distance[[start, stop - 1]] for start, stop in runs(aliased)]
    if spans := [span for span in spans if np.ptp(span) > _SHORTEST * window]:
        warn(
            f"between {spans[0][0] / 1e3:.1f} and {spans[-1][1] / 1e3:.1f} km, some echoes do not "
            "slope as their phase says, so they have no dip and are not traced; layers there may "
            "be too steep for the pulse spacing"
        )
