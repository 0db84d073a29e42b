"""An image averaged in power, read a strip at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Floats, decibels, running_mean
from sarfocus.product import Product, strips


class Overview(NamedTuple):
    distance: Floats
    depth: Floats
    power: Floats  # column × row, with any further axes after; NaN where there are no data
    column_step: float
    row_step: float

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
    distance = product.distance[columns]
    return Overview(
        distance[::along] + (along - 1) / 2 * product.column_step,
        depth[::down] + (down - 1) / 2 * product.row_step,
        np.concatenate(power),
        along * product.column_step,
        down * product.row_step,
    )


def equalised(overview: Overview, cell: float) -> Overview:
    """Power over its trend with depth, so that shallow layers and a deep bed share one scale.

    Below the surface the trend only falls, and is taken from the darker rows over a span of depth.
    So a level layer or bed keeps its contrast.
    """
    level = np.sort(decibels(overview.total), axis=0)
    known = np.count_nonzero(~np.isnan(level), axis=0)
    typical = level[known // 2, np.arange(len(known))]
    rows = np.flatnonzero(np.isfinite(typical))
    if len(rows) < 2:
        return overview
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
    gain = (10 ** (-trend / 10)).reshape(-1, *[1] * (overview.power.ndim - 2))
    return overview._replace(power=overview.power * gain)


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

    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return sums(values if known.all() else np.where(known, values, 0)) / sums(known)
