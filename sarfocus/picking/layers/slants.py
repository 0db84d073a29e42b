"""Dips from power alone: the slope along which the picture behind a frame matches that ahead.

The two sides share no column, so noise that is smeared along the track does not pass for a layer.
"""

import itertools

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import convolve1d, gaussian_filter1d, uniform_filter1d

from sarfocus.focusing.layers.dips import Dips
from sarfocus.numerics import Floats, Integers, running_maximum, vertex
from sarfocus.numerics.compiling import compiled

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

FIELD_HALO = 6  # frames on either side that a filled dip depends on
_SIDEWAYS = np.array([0.015, 0.04, 1, 0.04, 0.015])  # weights of nearby frames in the field
_WIDELY = np.ones(7) / 7  # their weights in the regional dip
_STIFFNESS, _REGIONAL = 0.35, 4.0  # range cells that are averaged in the field, and in the region
_LEVEL = 1e-7  # the weight of a dip of zero, which decides where nothing was measured
_ODD = 0.05  # a change of slope from the regional one, which only a clear echo can vouch for
_ASTRAY = 0.02  # a change of slope from a measured one, at which confidence is halved
_MOST_CONFIDENCE = 0.99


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


def filled(measured: Dips, cell: float) -> Dips:
    """Return a dip in every row, running straight from one layer to the next. `cell` is in rows."""
    slope, weight = measured
    regional = _smoothed(slope, weight**2, _REGIONAL * cell, _WIDELY)
    # Noise gives a clear echo now and then, but hardly in frame after frame.
    lasting = convolve1d(running_maximum(weight, round(3 * cell)), _WIDELY, axis=0, mode="nearest")
    weight = weight / (1 + (1 - np.minimum(weight, lasting)) * ((slope - regional) / _ODD) ** 4)
    field = _smoothed(slope, weight**2, _STIFFNESS * cell, _SIDEWAYS)
    confidence = _MOST_CONFIDENCE * weight / (1 + ((slope - field) / _ASTRAY) ** 4)
    return Dips(field, running_maximum(confidence.astype(np.float32), max(round(cell / 2), 1)))


def _smoothed(slope: Floats, weight: Floats, rows: float, sideways: Floats) -> Floats:
    """Return the slopes that minimise the weighted misfit plus rows² times their squared steps."""
    total, weight = (
        convolve1d(each.astype(float), sideways, axis=0, mode="constant")
        for each in (weight * slope, weight)
    )
    link = np.full(slope.size, rows**2)
    link[:: slope.shape[1]] = 0  # Each frame is solved apart, though all are in one system.
    bands = np.array([-link, weight.ravel() + _LEVEL + link + np.roll(link, -1)])
    return np.asarray(solveh_banded(bands, total.ravel()).reshape(slope.shape), np.float32)
