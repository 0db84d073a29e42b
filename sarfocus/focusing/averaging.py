"""An image averaged in power, read a strip at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats, decibels, running_mean, runs, strips
from sarfocus.product import Product

_GAP = 3.0  # usual steps from the nearest column


class Overview(NamedTuple):
    distance: Floats
    depth: Floats
    power: Floats  # column × row, with any further axes after; NaN where there are no data
    column_step: float
    row_step: float

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The outer edges of the pixels: left, right, bottom and top."""
        across, down = self.column_step / 2, self.row_step / 2
        (left, right), (top, bottom) = self.distance[[0, -1]], self.depth[[0, -1]]
        return left - across, right + across, bottom + down, top - down

    @property
    def total(self) -> Floats:
        """Column × row."""
        return self.power.sum(axis=2) if self.power.ndim == 3 else self.power


def average_power(
    product: Product,
    columns: slice,
    rows: slice,
    factors: tuple[int, int],
    read: Callable[[slice, slice], Floats] | None = None,
) -> Overview:
    """Means over bins of `factors` columns and rows, of the product's power or of `read`'s."""
    along, down = factors
    depth = product.depth[rows]
    power = [
        bin_means((read or product.power)(strip, rows), along, down)
        for strip in strips(columns, len(depth), along)
    ]
    return Overview(
        _bin_middles(product.distance[columns], along, product.column_step),
        depth[::down] + (down - 1) / 2 * product.row_step,
        np.concatenate(power),
        along * product.column_step,
        down * product.row_step,
    )


def _bin_middles(distance: Floats, along: int, step: float) -> Floats:
    """As if the last bin were whole. An echogram's columns need not be evenly spaced."""
    beyond = distance[-1] + step * np.arange(1, -len(distance) % along + 1)
    return np.asarray(np.append(distance, beyond).reshape(-1, along).mean(axis=1))


def gap_reach(distance: Floats) -> float:
    """How far from the nearest of some columns a gap begins, m."""
    return float(_GAP * np.percentile(np.diff(distance), 90)) if len(distance) > 1 else np.inf


def evenly_spaced(overview: Overview, distance: Floats) -> Overview:
    """With the nearest column at each of some even distances, and none in a gap.

    Gaps are found from the product's own `distance`, since a bin may have columns on both sides.
    """
    even = np.linspace(overview.distance[0], overview.distance[-1], len(overview.distance))
    if np.abs(even - overview.distance).max() <= 0.01 * overview.column_step:
        return overview
    nearest = np.rint(np.interp(even, overview.distance, np.arange(len(even)))).astype(int)
    power, step = overview.power[nearest], even[1] - even[0]
    own = np.rint(np.interp(even, distance, np.arange(len(distance)))).astype(int)
    power[np.abs(distance[own] - even) > max(gap_reach(distance), step)] = np.nan
    return overview._replace(distance=even, power=power, column_step=step)


def equalised(overview: Overview, cell: float) -> Overview:
    """Power over its trend with depth, so that shallow layers and a deep bed share one scale."""
    gain = depth_gain(overview, cell).reshape(-1, *[1] * (overview.power.ndim - 2))
    return overview._replace(power=overview.power * gain)


def depth_gain(overview: Overview, cell: float) -> Floats:
    """For each row, one over the trend of power with depth.

    Below the surface the trend only falls, and is taken from the darker rows over a span of depth.
    So a level layer or bed keeps its contrast.
    """
    level = np.sort(decibels(overview.total), axis=0)
    known = np.count_nonzero(~np.isnan(level), axis=0)
    typical = level[known // 2, np.arange(len(known))]
    rows = np.flatnonzero(np.isfinite(typical))
    if len(rows) < 2:
        return np.ones(len(known))
    depth, typical = overview.depth[rows], typical[rows]
    # The power falls fastest at the top, so the span grows with depth.
    span = np.clip(0.5 * depth, 3 * cell, max(float(np.ptp(depth)) / 12, 3 * cell))
    first, stop = np.searchsorted(depth, [depth - span, depth + span])
    trend = np.array(
        [np.median(typical[a : max(b, a + 1)]) for a, b in zip(first, stop, strict=True)]
    )
    top = min(int(np.searchsorted(depth, 0.0)), len(depth) - 1)
    top += int(trend[top:].argmax())
    trend[:top], trend[top:] = trend[top], np.minimum.accumulate(trend[top:])
    trend = np.interp(overview.depth, depth, running_mean(trend, 2 * cell / overview.row_step))
    return np.asarray(10 ** (-trend / 10))


def bin_means(values: Floats, along: int, down: int) -> Floats:
    """Means over bins on the first two axes, leaving out NaN."""

    def sums(terms: Floats) -> Floats:
        if short := -len(terms) % along:
            terms = np.concatenate([terms, np.zeros((short, *terms.shape[1:]), terms.dtype)])
        terms = terms.reshape(-1, along, *terms.shape[1:]).sum(axis=1, dtype=values.dtype)
        return (
            np.add.reduceat(terms, np.arange(0, terms.shape[1], down), axis=1)
            if down > 1
            else terms
        )

    counts = np.outer(
        *(np.bincount(np.arange(n) // k) for n, k in zip(values.shape, (along, down), strict=False))
    )
    with np.errstate(invalid="ignore"):
        totals = sums(values)
        means = totals / counts.astype(totals.dtype).reshape(
            *counts.shape, *[1] * (values.ndim - 2)
        )
        # Data are usually missing from only a few rows, at the top and the bottom.
        holed = np.asarray(np.isnan(totals).any(axis=(0, *range(2, values.ndim))))
        for first, stop in runs(holed):
            part = values[:, first * down : stop * down]
            known = ~np.isnan(part)
            means[:, first:stop] = sums(np.where(known, part, 0)) / sums(known)
    return np.asarray(means)
