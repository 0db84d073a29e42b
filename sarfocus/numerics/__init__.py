"""Array types and the few numerical helpers that every layer needs."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

SPEED_OF_LIGHT = 299_792_458.0  # m/s

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Samples = NDArray[Any]
"""Echo samples, real or complex."""

_STRIP_VALUES, _CACHED_VALUES = 500_000, 49_152  # small in memory; in the processor's cache


def dot(first: Floats, second: Floats) -> Floats:
    """Scalar products of vectors that lie along the last axis."""
    product: Floats = np.einsum("...i,...i->...", first, second)
    return product


def unit(vectors: Floats) -> Floats:
    """Vectors along the last axis, scaled to length 1. Zero vectors stay zero."""
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-300))[..., None]


def interpolate(at: Floats, positions: Floats, values: Floats) -> Floats:
    """Linear interpolation of each column of `values`."""
    return np.stack([np.interp(at, positions, column) for column in values.T], axis=-1)


def runs(mask: Booleans) -> list[tuple[int, int]]:
    """(start, stop) of each stretch of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def decibels(power: Floats) -> Floats:
    """10·log10, with zero power as −inf and no warning."""
    with np.errstate(divide="ignore"):
        level: Floats = np.log(power)  # the natural one is vectorised
    level *= 10 / math.log(10)
    return level


def vertex(before: Floats, peak: Floats, after: Floats) -> Floats:
    """Offset in samples, within ±0.5, of the top of the parabola through three samples."""
    bend = np.minimum(before - 2 * peak + after, -1e-30)
    offset: Floats = np.clip(0.5 * (before - after) / bend, -0.5, 0.5)
    return offset


def smooth_step(place: Floats) -> Floats:
    """0 up to 0 and 1 from 1, with two continuous derivatives, so that a taper barely rings."""
    place = np.clip(place, 0, 1)
    step: Floats = place - np.sin(2 * np.pi * place) / (2 * np.pi)
    return step


def running_mean(values: Samples, width: float) -> Samples:
    """Under a triangle about `width` samples wide at half its height, which the ends cut short."""
    reach = max(round(width / 2), 1)

    def sums(terms: Samples) -> Samples:
        total = np.cumsum(np.pad(terms, (reach + 1, reach)))
        return np.asarray(total[2 * reach + 1 :] - total[: -2 * reach - 1])

    return np.asarray(sums(sums(values)) / sums(sums(np.ones(len(values)))))


def running_median(values: Floats, reach: int, share: float = 0.5) -> Floats:
    """Or another quantile. Near an end, it is that of the first or last whole window."""
    width = min(2 * reach + 1, len(values))
    rank = round(share * (width - 1))
    windows = np.lib.stride_tricks.sliding_window_view(values, width)
    return np.pad(np.partition(windows, rank)[:, rank], ((width - 1) // 2, width // 2), "edge")


def detrended(values: Floats, positions: Floats) -> Floats:
    """What is left when the best straight line is taken away."""
    values, positions = values - values.mean(), positions - positions.mean()
    return np.asarray(values - positions * (values @ positions) / max(positions @ positions, 1e-30))


def scatter(values: Floats, share: float = 0.8, centre: float | None = None) -> float:
    """The standard deviation, as the `share` of the values nearest their centre give it.

    The centre is their median, unless it is given. NaN is left out, and no values have no scatter.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    reach = np.quantile(np.abs(values - (np.median(values) if centre is None else centre)), share)
    return float(reach / NormalDist().inv_cdf(0.5 + share / 2))


def flicker(steps: Floats) -> float:
    """The scatter of independent values, from their differences."""
    return scatter(steps, 0.5, centre=0.0) / math.sqrt(2)


def evenly_chosen(last: int, count: int) -> Integers:
    """Up to `count` distinct whole numbers, spread from 0 to `last`."""
    return np.unique(np.linspace(0, last, count).astype(int))


def strips(
    span: slice, width: int, multiple: int = 1, most_values: int = _STRIP_VALUES
) -> Iterator[slice]:
    """Pieces of a span of an array's first axis, whose length is a multiple of some number."""
    length = max(most_values // (max(width, 1) * multiple), 1) * multiple
    for start in range(span.start, span.stop, length):
        yield slice(start, min(start + length, span.stop))


def cached_strips(count: int, width: int) -> Iterator[slice]:
    """The rows of a count × width array, in strips that stay in the processor's cache."""
    return strips(slice(0, count), width, 8, _CACHED_VALUES)  # transforms take up to eight at once


def between(positions: Floats, limits: tuple[float, float] | None) -> slice:
    """The rising positions that lie within limits, which may be absent."""
    if limits is None:
        return slice(0, len(positions))
    first = int(np.searchsorted(positions, limits[0] - 1e-9))
    return slice(first, max(first, int(np.searchsorted(positions, limits[1] + 1e-9))))


def running_maximum(values: Samples, reach: int) -> Samples:
    """Along the second axis, over `reach` values either side."""
    greatest, covered = values.copy(), 0
    while covered < reach:
        lag, known = min(covered + 1, reach - covered), greatest.copy() if covered else values
        np.maximum(greatest[:, lag:], known[:, :-lag], out=greatest[:, lag:])
        np.maximum(greatest[:, :-lag], known[:, lag:], out=greatest[:, :-lag])
        covered += lag
    return greatest


def shifted(values: Samples, rows: int, fill: float) -> Samples:
    """Moved along the second axis by some places, which may be negative."""
    moved = np.full_like(values, fill)
    if rows > 0:
        moved[:, rows:] = values[:, :-rows]
    else:
        moved[:, :rows] = values[:, -rows:]
    return moved


def cosine_window(terms: tuple[float, ...], across: Floats) -> Floats:
    """Σ terms[k]·cos(kπu), for u from −1 to 1 across a beam or a band."""
    return np.asarray(sum(term * np.cos(k * np.pi * across) for k, term in enumerate(terms)))
