"""An image averaged in power, read a strip at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Floats
from sarfocus.product import Product, strips


class Overview(NamedTuple):
    distance: Floats
    depth: Floats
    power: Floats  # column × row, with any further axes after; NaN where there are no data
    column_step: float
    row_step: float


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
