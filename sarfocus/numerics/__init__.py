"""Array types, and the numerical helpers that every layer needs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import NDArray

SPEED_OF_LIGHT = 299_792_458.0  # m/s

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Samples = NDArray[Any]  # of echoes, real or complex

_STRIP_VALUES = 500_000  # in a strip that is small in memory

# Rows give the four cubic B-splines that overlap one interval, as powers of the place in it.
_SPLINE_BASIS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])
_KNOTS_PER_CUTOFF = 8  # so that the penalty, and not the knots, limits what a curve follows
_BRIDGE_WEIGHT = 1e-4  # of the samples that carry a curve across a gap, relative to real ones


def dot(first: Floats, second: Floats) -> Floats:
    """Return the scalar products of vectors that lie along the last axis."""
    product: Floats = np.einsum("...i,...i->...", first, second)
    return product


def unit(vectors: Floats) -> Floats:
    """Scale the vectors along the last axis to length 1. Zero vectors stay zero."""
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-300))[..., None]


def interpolate(at: Floats, positions: Floats, values: Floats) -> Floats:
    """Interpolate each column of `values` linearly."""
    return np.stack([np.interp(at, positions, column) for column in values.T], axis=-1)


def decibels(power: Floats) -> Floats:
    """Return 10·log10 of the power. Zero gives −inf, with no warning."""
    with np.errstate(divide="ignore"):
        level: Floats = np.log(power)  # The natural logarithm is vectorised, and so faster.
    level *= 10 / math.log(10)
    return level


def vertex(before: Floats, peak: Floats, after: Floats) -> Floats:
    """Return the offset, within ±0.5 samples, of the top of the parabola through three samples."""
    bend = np.minimum(before - 2 * peak + after, -1e-30)
    offset: Floats = np.clip(0.5 * (before - after) / bend, -0.5, 0.5)
    return offset


def smooth_step(place: Floats) -> Floats:
    """Return 0 up to 0 and 1 from 1. Two continuous derivatives keep a taper from ringing."""
    place = np.clip(place, 0, 1)
    step: Floats = place - np.sin(2 * np.pi * place) / (2 * np.pi)
    return step


def cosine_window(terms: tuple[float, ...], across: Floats) -> Floats:
    """Return Σ terms[k]·cos(kπu), where u runs from −1 to 1 `across` a beam or a band."""
    return np.asarray(sum(term * np.cos(k * np.pi * across) for k, term in enumerate(terms)))


def detrended(values: Floats, positions: Floats) -> Floats:
    """Return the values less their best straight line."""
    values, positions = values - values.mean(), positions - positions.mean()
    return np.asarray(values - positions * (values @ positions) / max(positions @ positions, 1e-30))


def quantile(values: Floats, share: float) -> Floats:
    """Return `np.quantile` along the last axis, of values with no NaN, in a tenth of its time."""
    rank, part = divmod(share * (values.shape[-1] - 1), 1)
    ranked = np.partition(values, int(rank))[..., int(rank) :]  # only one rank is vectorised
    lower = ranked[..., 0]
    return np.asarray(lower + part * (ranked[..., 1:].min(axis=-1) - lower) if part else lower)


def robust_deviation(values: Floats, share: float = 0.8, centre: float | None = None) -> float:
    """Estimate the standard deviation from the `share` of the values nearest their centre.

    The centre is their median, unless it is given. NaN is left out, and no values give 0.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    reach = quantile(np.abs(values - (np.median(values) if centre is None else centre)), share)
    return float(reach / NormalDist().inv_cdf(0.5 + share / 2))


def noise_deviation(steps: Floats) -> float:
    """Estimate the standard deviation of a series' white noise from the `steps` between values."""
    return robust_deviation(steps, 0.5, centre=0.0) / math.sqrt(2)


def running_mean(values: Samples, width: float) -> Samples:
    """Average under a triangle, about `width` samples wide at half height, cut off at the ends."""
    reach = max(round(width / 2), 1)

    def sums(terms: Samples) -> Samples:
        total = np.cumsum(np.pad(terms, (reach + 1, reach)))
        return np.asarray(total[2 * reach + 1 :] - total[: -2 * reach - 1])

    return np.asarray(sums(sums(values)) / sums(sums(np.ones(len(values)))))


def running_median(values: Floats, reach: int, share: float = 0.5) -> Floats:
    """Return the median, or the quantile `share`, of each value and `reach` on either side.

    Unlike SciPy's rank filter, it ranks NaN highest, and near an end it uses a whole window.
    """
    width = min(2 * reach + 1, len(values))
    rank = round(share * (width - 1))
    windows = as_strided(values, (len(values) - width + 1, width), 2 * values.strides)
    ranked = np.partition(windows, rank)[:, rank]
    return ranked.take(np.arange(len(values)) - (width - 1) // 2, mode="clip")


def running_maximum(values: Samples, reach: int) -> Samples:
    """Return the greatest of each value and `reach` on either side, along the last axis.

    Over a short reach, this is several times faster than SciPy's maximum filter.
    """
    greatest, covered = values.copy(), 0
    while covered < reach:
        lag = min(covered + 1, reach - covered)
        known = greatest.copy() if covered else values
        np.maximum(greatest[..., lag:], known[..., :-lag], out=greatest[..., lag:])
        np.maximum(greatest[..., :-lag], known[..., lag:], out=greatest[..., :-lag])
        covered += lag
    return greatest


def shifted(values: Samples, rows: int, fill: float) -> Samples:
    """Move the values along the second axis by `rows` places, which may be negative but not 0."""
    moved = np.full_like(values, fill)
    if rows > 0:
        moved[:, rows:] = values[:, :-rows]
    else:
        moved[:, :rows] = values[:, -rows:]
    return moved


def compact(values: Samples) -> Samples:
    """Return a series, which takes no memory if its values are all the same."""
    return (
        np.broadcast_to(values[:1].copy(), len(values)) if (values == values[:1]).all() else values
    )


def runs(mask: Booleans) -> list[tuple[int, int]]:
    """Return the (start, stop) of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def evenly_chosen(last: int, count: int) -> Integers:
    """Return up to `count` distinct whole numbers, spread from 0 to `last`."""
    return np.unique(np.linspace(0, last, count).astype(int))


def between(positions: Floats, limits: tuple[float, float] | None) -> slice:
    """Return the slice of rising positions that lies within the limits, or all if they are None."""
    if limits is None:
        return slice(0, len(positions))
    first = int(np.searchsorted(positions, limits[0] - 1e-9))
    return slice(first, max(first, int(np.searchsorted(positions, limits[1] + 1e-9))))


def strips(
    span: slice, width: int, multiple: int = 1, most_values: int = _STRIP_VALUES
) -> Iterator[slice]:
    """Split a span of rows, each `width` values long, into strips of some `multiple` of rows."""
    length = max(most_values // (max(width, 1) * multiple), 1) * multiple
    for start in range(span.start, span.stop, length):
        yield slice(start, min(start + length, span.stop))


@dataclass(frozen=True)
class Curve:
    """A smoothing cubic spline through noisy, uneven samples. Beyond its ends it runs straight."""

    start: float
    step: float
    coefficients: Floats  # knot × component

    @classmethod
    def fit(cls, distance: Floats, values: Floats, cutoff: float, spacing: float) -> "Curve":
        """Smooth `values` (sample × component), halving undulations of wavelength `cutoff`.

        The third difference is penalised, so the response is 1/(1 + (cutoff/wavelength)⁶):
        slopes and broad undulations pass unchanged. `spacing` is that of the samples.
        """
        from scipy.linalg import solveh_banded  # slow to import

        start, span = distance[0], max(distance[-1] - distance[0], spacing)
        intervals = int(np.ceil(span / max(cutoff / _KNOTS_PER_CUTOFF, spacing)))
        step = span / intervals
        density = step / spacing

        # Faint samples on straight lines keep the fit solvable, and from swinging, in gaps.
        bridge = np.linspace(start, start + span, 4 * intervals + 1)
        weight = np.append(np.ones(len(distance)), np.full(len(bridge), _BRIDGE_WEIGHT * density))
        origin = values.mean(axis=0)
        values = np.concatenate([values, interpolate(bridge, distance, values)]) - origin
        first, place = _locate((np.append(distance, bridge) - start) / step, intervals)
        basis = _SPLINE_BASIS @ np.vander(place, 4, increasing=True).T

        count = intervals + 3
        stiffness = density * min(cutoff / step / (2 * np.pi), 30.0) ** 6
        bands, targets = np.zeros((4, count)), np.zeros((count, values.shape[1]))
        for i in range(4):
            weighted = weight * basis[i]
            for target, column in zip(targets.T, values.T, strict=True):
                target += np.bincount(first + i, weighted * column, count)
            for j in range(i, 4):
                bands[j - i] += np.bincount(first + i, weighted * basis[j], count)
                penalty = stiffness * _THIRD_DIFFERENCE[i] * _THIRD_DIFFERENCE[j]
                bands[j - i, i : i + intervals] += penalty
        return cls(start, step, solveh_banded(bands, targets, lower=True) + origin)

    @property
    def cutoff(self) -> float:
        """About the shortest wavelength that the curve follows."""
        return self.step * _KNOTS_PER_CUTOFF

    def at(self, distance: Floats) -> tuple[Floats, Floats]:
        """Return the values, and their rates of change with distance."""
        intervals = len(self.coefficients) - 3
        position = (distance - self.start) / self.step
        first, place = _locate(position, intervals)
        constant, linear, square, cubic = self._polynomials.take(first, axis=1)
        t = place[:, None]
        value = constant + t * (linear + t * (square + t * cubic))
        rate = linear + t * (2 * square + 3 * t * cubic)
        return value + rate * (position - first - place)[:, None], rate / self.step

    @cached_property
    def _polynomials(self) -> Floats:
        """The coefficients of each interval's cubic, as power × interval × component."""
        nearby = sliding_window_view(self.coefficients, 4, axis=0)
        return np.ascontiguousarray(np.einsum("ick,kp->pic", nearby, _SPLINE_BASIS))


def _locate(position: Floats, intervals: int) -> tuple[Integers, Floats]:
    """Return the interval of each position, given in knots, and its place there from 0 to 1."""
    first = np.clip(np.floor(position), 0, intervals - 1).astype(int)
    return first, np.clip(position - first, 0.0, 1.0)
