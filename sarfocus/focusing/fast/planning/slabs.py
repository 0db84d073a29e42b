"""Rows gathered into slabs, which share the rays that are traced to a few depths, the knots."""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.records import BAND, KNOTS, MOST_BANDS, Record
from sarfocus.focusing.fast.vectors.lanes import WIDTH
from sarfocus.numerics import Floats, Integers

_CHEBYSHEV = (1 - np.cos(np.pi * (np.arange(KNOTS) + 0.5) / KNOTS)) / 2
_UNLIKE = 2.0  # ratio of ranges beyond which two rows are better planned apart


class Slab(NamedTuple):
    rows: slice
    knots: Floats  # depths, m; the rows' own if there are no more than KNOTS

    @property
    def row_count(self) -> int:
        return int(self.rows.stop - self.rows.start)

    @property
    def band_count(self) -> int:
        return -(-self.row_count // WIDTH)


def divide_rows(depths: Floats, medium: Integers, thickest: Floats, radius: Floats) -> list[Slab]:
    """`thickest` is how far below each row a slab may reach, m, and `radius` its wavefront's."""
    in_medium = np.searchsorted(medium, medium, "right")
    smooth = np.minimum(np.searchsorted(depths, depths + thickest, "right"), in_medium)
    alike = np.searchsorted(np.maximum.accumulate(radius), _UNLIKE * radius, "right")
    slabs, first = [], 0
    while first < len(depths):
        count = min(int(smooth[first]) - first, MOST_BANDS * WIDTH)
        if count > WIDTH and first + count < in_medium[first]:
            count -= count % WIDTH
        if count > KNOTS:
            knots = depths[first] + (depths[first + count - 1] - depths[first]) * _CHEBYSHEV
        else:
            count = int(np.clip(alike[first] - first, 1, KNOTS))
            knots = depths[first : first + count]
        slabs.append(Slab(slice(first, first + count), knots))
        first += count
    return slabs


def pack_bands(slab: Slab, depths: Floats) -> Record:
    """BAND records, with Lagrange's weights."""
    rows = np.arange(slab.rows.start, slab.rows.start + slab.band_count * WIDTH).reshape(-1, WIDTH)
    bands = np.zeros(len(rows), BAND)
    bands["first_row"], bands["row_count"] = rows[:, 0], (rows < slab.rows.stop).sum(axis=1)
    depth = depths[np.minimum(rows, slab.rows.stop - 1)]
    blend = np.zeros((len(rows), KNOTS, WIDTH))
    blend[:, : len(slab.knots)] = lagrange(slab.knots, depth).swapaxes(1, 2)
    bands["blend"] = blend.reshape(len(rows), -1)
    return bands


def lagrange(knots: Floats, places: Floats) -> Floats:
    """The weight of each knot, on a new last axis, in the polynomial's value at some places."""
    apart = knots[:, None] - knots
    factors = (places[..., None, None] - knots) / np.where(apart == 0, 1, apart)
    return np.asarray(np.where(apart == 0, 1, factors).prod(axis=-1))
