"""The cheapest slabs, groups and strides that keep every row accurate."""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.bounds import Bounds
from sarfocus.focusing.fast.groups import Chords, fit_chords
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.records import BAND, KNOTS, MOST_BANDS, STAND_INS, TAPS, Record
from sarfocus.numerics import Booleans, Floats, Integers

# JOINED focusing.fast.planning.slabs
# Rows gathered into slabs, which share the rays that are traced to a few depths, the knots.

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


# JOINED focusing.fast.planning.plan

# In pulse spacings; 0 is single pulses.
_GROUP_SIZES = (256, 171, 128, 86, 64, 52, 43, 34, 27, 18, 12, 5, 0)
_LONGEST_STRIDE = 128
_NARROWEST_SECTOR = 0.6  # cycles over half a chord

# Measured costs, against that of one pulse at one vector of pixels: of a straight ray and a bent
# one, of starting a sum, of an interpolated column, and of mixing one pulse for a band's sector.
_RAY_COSTS, _SUM_COST, _COLUMN_COST, _MIXING_COST = (3.0, 11.0), 6.0, 0.55, 1.3


class Plan(NamedTuple):
    slabs: list[Slab]
    groupings: list[Chords]
    wobbles: list[Floats]  # for each grouping; see `Bounds.wobble`
    grouping: Integers  # for each slab
    stride: Integers  # 0 for no nodes
    sector_width: Floats
    length_error: float  # allowed from each source, m

    @property
    def is_exact(self) -> Booleans:
        """For each row, whether every pulse is summed by itself at every column."""
        single = np.array([not chords.half_length.any() for chords in self.groupings])
        exact = single[self.grouping] & (self.stride == 0)
        return np.repeat(exact, [slab.row_count for slab in self.slabs])


class _Choice(NamedTuple):
    """One size of group, with the best way to use it in each slab."""

    chords: Chords
    wobble: Floats
    stride: Integers
    sector_width: Floats
    cost: Floats


def make_plan(block: Block, exact: bool = False) -> Plan:
    """An `exact` plan has neither groups nor nodes."""
    bounds, (upper, lower) = Bounds.of(block), block.media
    medium = upper + lower  # changes wherever either does
    slabs = divide_rows(block.depths, medium, bounds.slab_thickness, 1 / bounds.second)
    longest_stride = 0 if exact else min(_LONGEST_STRIDE, block.columns.count // 8)
    longest_group = 0 if exact else 2.2 * min(bounds.calm, bounds.longest_half) / block.spacing
    choices: list[_Choice] = []
    for size in (size for size in _GROUP_SIZES if size <= longest_group):
        choices.append(_choose(bounds, slabs, size, longest_stride))
        costs = np.array([choice.cost for choice in choices])
        if np.isfinite(costs[-1]).all() and (costs[-1] > 1.1 * costs.min(axis=0)).all():
            break  # shorter groups will cost yet more
    best, each = costs.argmin(axis=0), np.arange(len(slabs))
    used, grouping = np.unique(best, return_inverse=True)
    return Plan(
        slabs,
        [choices[number].chords for number in used],
        [choices[number].wobble for number in used],
        grouping,
        np.array([choice.stride for choice in choices])[best, each],
        np.array([choice.sector_width for choice in choices])[best, each],
        bounds.length_error,
    )


def _choose(bounds: Bounds, slabs: list[Slab], size: int, longest_stride: int) -> _Choice:
    block, first_rows = bounds.block, [slab.rows.start for slab in slabs]
    chords = fit_chords(block, bounds.ground.forward, size * block.spacing)
    allowed = np.logical_and.reduceat(bounds.allows(chords), first_rows) | (size == 0)
    spacing = np.minimum.reduceat(bounds.node_spacing(chords), first_rows) / block.columns.step
    stride = np.minimum(np.maximum(spacing, spacing > 0), longest_stride).astype(int)

    wobble = bounds.wobble(chords)
    usable = np.isfinite(wobble)
    usual = float(np.quantile(wobble[usable], 0.9)) if usable.any() else np.inf
    width = np.minimum.reduceat(bounds.sector_width(chords, usual), first_rows)
    # With too little room, some nodes fit a sector and the rest do not.
    served = np.clip(width / _NARROWEST_SECTOR, 0, 1) * usable.mean()
    width = np.maximum(width, _NARROWEST_SECTOR)
    sweep = 2 * block.beam.half_width * block.optics.antenna_index * bounds.top
    sectors = sweep * chords.half_length.max() / width + 1

    with_nodes, in_runs = _costs(block, slabs, chords, np.maximum(stride, 1), served, sectors)
    stride *= with_nodes < in_runs
    cost = np.where(allowed, np.where(stride > 0, with_nodes, in_runs), np.inf)
    return _Choice(chords, wobble, stride, width, cost)


def _costs(
    block: Block,
    slabs: list[Slab],
    chords: Chords,
    stride: Integers,
    served: Floats,
    sectors: Floats,
) -> tuple[Floats, Floats]:
    """For each slab: with nodes, a share of which are `served` by stand-ins, and without."""
    step, groups = block.columns.step, len(chords.first)
    last_rows, rows, bands, knots = np.transpose(
        [(slab.rows.stop - 1, slab.row_count, slab.band_count, len(slab.knots)) for slab in slabs]
    )
    length, members = 2 * chords.half_length.max() / step, len(chords.group) / groups
    columns = np.minimum(
        np.ptp(block.reach[last_rows], axis=1) / step + length, block.columns.count
    )
    rays = np.take(_RAY_COSTS, block.media[1][last_rows], mode="clip") * (3 if length else 1)

    def in_runs(count: Floats, expanding: Floats | float) -> Floats:
        return np.asarray(rows * (count / WIDTH + 0.5) * (expanding + _SUM_COST + members))

    nodes = columns / stride + block.beam.has_sharp_edge * TAPS
    sums = nodes * (_SUM_COST + members + served * (STAND_INS - members))
    sums += _COLUMN_COST * columns + (served > 0) * _MIXING_COST * sectors * members
    cost = bands * sums + rays * knots * ((columns / stride + TAPS) / WIDTH + 0.5)
    cost += 2 * block.beam.has_sharp_edge * in_runs(length + stride, _SUM_COST)
    return groups * cost, groups * in_runs(columns, rays)
