"""Pick the bed: the deepest reflector that is continuous along the line.

A reflector is a ridge of power that stands above what lies just over it. That holds for a faint
bed under bright layers, and not for the tail of scatter that follows a rough one.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Booleans, Floats, Integers, Samples, decibels, runs
from sarfocus.bed.ridge import ABSENT, best_path
from sarfocus.measuring.averaging import Overview, average_power
from sarfocus.product import Product, between
from sarfocus.workers import Workers

# Vertical lengths are in range cells, and horizontal ones in bins of several looks.
_LOOKS = 4
_SURFACE_CELLS = 8
_NEAR, _MIDDLE, _FAR = 2.0, 4.5, 10.0  # bounds of the two bands of background above a pixel
_WINDOW, _OVERLAP = 2048, 256
_SHORTEST = 12
_STEEPEST = 1.0  # rise over run

# Scores are natural logarithms of power ratios, for each bin.
_THRESHOLD, _CEILING = 1.0, 2.3
_SLOPE_COST = 0.5  # for each range cell of rise or fall
_END_COST = 6.0
_FORBIDDEN = -1e3

# An echo leaves sidelobes and processing residue this far down, fading with each cell of depth.
_SHADOW, _SHADOW_FADE = np.log(10**-4.5), 0.05
_SIDELOBE = 0.02  # of a bin's power, one bin away; it falls as the square of the distance


class Bed(NamedTuple):
    """For each column, with NaN where there is no bed."""

    depth: Floats
    power_db: Floats
    confidence: Floats


def pick_bed(product: Product, workers: Workers) -> Bed:
    """Work in overlapping windows, so that memory does not depend on the line's length."""
    cell, count = product.range_cell, len(product.distance)
    top, bottom = product.settings.bed_range or (_SURFACE_CELLS * cell, np.inf)
    rows = between(product.depth, (top - _FAR * cell, bottom))
    look = max(1.5 * product.along_cell, product.column_step * product.settings.looks)
    along = int(np.ceil(_LOOKS * look / product.column_step - 0.25))
    down = max(int(cell / 2 / product.row_step), 1)
    if (rows.stop - rows.start) // down < 4:
        return Bed(*np.full((3, count), np.nan))

    def pick(kept: tuple[int, int]) -> Floats:
        read = slice(max(kept[0] - _OVERLAP * along, 0), min(kept[1] + _OVERLAP * along, count))
        overview = average_power(product, read, rows, (along, down))
        picks = _pick_window(overview, cell, top)
        distance = product.distance[slice(*kept)]
        found = np.isfinite(picks[0])
        if not found.any():
            return np.full((3, len(distance)), np.nan)
        inside = np.interp(distance, overview.distance, found) >= 0.5
        values = [np.interp(distance, overview.distance[found], row[found]) for row in picks]
        return np.where(inside, values, np.nan)

    windows = -(-count // (_WINDOW * along))
    edges = [count * number // windows // along * along for number in range(windows)] + [count]
    return Bed(*np.concatenate(list(workers.map(pick, itertools.pairwise(edges))), axis=1))


def _pick_window(overview: Overview, cell: float, top: float) -> Floats:
    """Depth, power and confidence in each bin."""
    rows_per_cell = cell / overview.row_step
    power = np.nan_to_num(overview.power.astype(float))
    power = np.maximum(power, max(power.max(), 1e-100) * 1e-14)
    searched = overview.depth >= top
    background = _background(power, np.isfinite(overview.power), searched, rows_per_cell)
    score = np.minimum(np.log(power / background), _CEILING) - _THRESHOLD
    score += 0.5 * np.log(power / _running_maximum(power, max(round(3 * rows_per_cell), 1)))
    # Where the record ends, fewer pulses are summed and the noise climbs like an echo.
    ends = _running_maximum(np.isnan(overview.power), max(round(_NEAR * rows_per_cell), 1))
    ends[:, -max(round(rows_per_cell), 1) :] = True
    score[ends] = -2 * _THRESHOLD
    score = np.where(searched, np.maximum(score, -2 * _THRESHOLD), _FORBIDDEN).astype(np.float32)

    steepest = max(round(_STEEPEST * overview.column_step / overview.row_step), 1)
    path = _deepest_path(score, rows_per_cell, min(steepest, 40))

    picks = np.full((3, len(power)), np.nan)
    for start, stop in runs(path != ABSENT):
        bins, reach = np.arange(start, stop)[:, None], max(round(rows_per_cell), 1)
        near = np.clip(path[bins] + np.arange(-reach, reach + 1), 0, power.shape[1] - 1)
        echo = power[bins, near]
        weight = (echo / echo.max(axis=1, keepdims=True)) ** 2
        depth = (weight * overview.depth[near]).sum(axis=1) / weight.sum(axis=1)
        share = 1 - background[bins, path[bins]] / power[bins, path[bins]]
        picks[0, start:stop] = _smooth(depth, [1, 2, 1])
        picks[1, start:stop] = decibels(echo.max(axis=1))
        picks[2, start:stop] = _smooth(np.maximum(share[:, 0], 0), [1, 1, 1, 1, 1])
    picks[:, np.isnan(overview.power[np.arange(len(path)), path])] = np.nan
    return picks


def _background(power: Floats, known: Booleans, searched: Booleans, rows_per_cell: float) -> Floats:
    """The fainter of two bands above each pixel, since one may hold a bright layer."""
    near, middle, far = (max(round(cells * rows_per_cell), 1) for cells in (_NEAR, _MIDDLE, _FAR))
    middle, far = max(middle, near + 2), max(far, near + 6)

    def band_sums(values: Floats) -> list[Floats]:
        values = np.pad(values, [(1, 1), (0, 0)], "edge")
        values = np.pad(values[:-2] + values[1:-1] + values[2:], [(0, 0), (far, 0)])
        # Summed from the bottom up, so that a bright surface does not swamp faint digits.
        below = np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
        tops = [
            below[:, far - lag + (lag > 0) :][:, : power.shape[1]] for lag in (far, middle, near)
        ]
        return [tops[0] - tops[1], tops[1] - tops[2]]

    totals, counts = band_sums(power), band_sums(known.astype(float))
    means = [
        np.where(n > 0, total / np.maximum(n, 1), np.inf)
        for total, n in zip(totals, counts, strict=True)
    ]
    fade = _SHADOW_FADE / rows_per_cell * np.arange(power.shape[1])
    brightest = (
        np.maximum.accumulate(np.where(searched, np.log(power), -np.inf) + fade, axis=1) - fade
    )
    background = np.maximum(np.minimum(*means), np.exp(brightest + _SHADOW))
    # A bright point also has sidelobes along the track, which can pass for a short reflector.
    spread = _running_maximum(power, near)
    for lag in range(2, min(2 * _SHORTEST, len(power))):
        np.maximum(background[lag:], spread[:-lag] * (_SIDELOBE / lag**2), out=background[lag:])
        np.maximum(background[:-lag], spread[lag:] * (_SIDELOBE / lag**2), out=background[:-lag])
    return np.where(np.isfinite(background), np.maximum(background, 1e-6 * power), power)


def _running_maximum(values: Samples, reach: int) -> Samples:
    greatest = values.copy()
    for lag in range(1, reach + 1):
        np.maximum(greatest[:, lag:], values[:, :-lag], out=greatest[:, lag:])
        np.maximum(greatest[:, :-lag], values[:, lag:], out=greatest[:, :-lag])
    return greatest


def _deepest_path(score: Floats, rows_per_cell: float, steepest: int) -> Integers:
    """The bed's row in each bin, or ABSENT."""
    bins, row_count = score.shape
    shortest, clear = min(_SHORTEST, max(bins // 2, 1)), int(np.ceil(_MIDDLE * rows_per_cell))

    def search(first: Integers, stop: Integers) -> Integers:
        return best_path(score, first, stop, steepest, _SLOPE_COST / rows_per_cell, _END_COST)

    # Peel reflectors from the top. One that has another under it is an internal layer, even
    # where the one beneath fades out.
    first, stop = np.zeros(bins, int), np.full(bins, row_count)
    deepest, owner = np.full(bins, ABSENT), np.full(bins, ABSENT)
    number = itertools.count()
    while stretches := runs((path := search(first, stop)) != ABSENT):
        for start, end in stretches:
            if end - start >= shortest:
                above, overlap = np.unique(owner[start:end], return_counts=True)
                owner[np.isin(owner, above[overlap >= shortest / 2])] = ABSENT
                deepest[start:end], owner[start:end] = path[start:end], next(number)
        first = np.where(path == ABSENT, first, path + clear)

    # Follow what is left for as far as it continues.
    held = owner != ABSENT
    path = search(
        np.where(held, deepest - clear, 0).clip(0),
        np.where(held, deepest + clear, row_count).clip(0, row_count),
    )
    for start, end in runs(path != ABSENT):
        if not held[start:end].any():
            path[start:end] = ABSENT
    return path


def _smooth(values: Floats, weights: list[int]) -> Floats:
    return np.convolve(np.pad(values, len(weights) // 2, "edge"), weights, "valid") / sum(weights)
