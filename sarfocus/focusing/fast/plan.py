"""The plan for a block: the cheapest way to share work that keeps every row accurate.

Rows are divided into slabs. For each slab, the plan chooses how many pulses make a group, and how
many columns lie between the nodes at which a group is summed. `bounds` says what is accurate, and a
model of the loops' costs says what is cheap.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.bounds import Bounds
from sarfocus.focusing.fast.groups import Chords, fit_chords
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.records import KNOTS, MOST_BANDS, TAPS, VIRTUAL_PULSES
from sarfocus.numerics import Booleans, Floats, Integers

_CHEBYSHEV = (1 - np.cos(np.pi * (np.arange(KNOTS) + 0.5) / KNOTS)) / 2  # knots' places in a slab
_UNLIKE = 2.0  # ratio of ranges beyond which two rows are better planned apart
_GROUP_SIZES = (256, 171, 128, 86, 64, 52, 43, 34, 27, 18, 12, 5, 0)  # pulse spacings; 0 is 1 pulse
_LONGEST_STRIDE = 128  # columns
_NARROWEST_SECTOR = 0.6  # cycles over half a chord

# Measured costs, against that of one pulse at one vector of pixels.
_RAY_COSTS = (3.0, 11.0)  # of tracing a straight ray, and a bent one
_SUM_COST = 6.0  # of starting a sum
_COLUMN_COST = 0.55  # of interpolating a column
_MIXING_COST = 1.3  # of mixing one pulse into the virtual pulses of a band's sector


class Slab(NamedTuple):
    """Neighbouring rows, whose rays are interpolated from those to a few depths, the knots."""

    rows: slice
    knots: Floats  # depths, m; the rows' own if there are no more than KNOTS

    @property
    def row_count(self) -> int:
        return int(self.rows.stop - self.rows.start)

    @property
    def band_count(self) -> int:
        return -(-self.row_count // WIDTH)


class Plan(NamedTuple):
    """How much work each slab of a block shares among pulses, rows and columns."""

    slabs: list[Slab]
    groupings: list[Chords]  # the ways in which the pulses are grouped
    motion_bandwidths: list[Floats]  # for each grouping; see `Bounds.motion_bandwidth`
    length_error: float  # allowed from each source, m
    # For each slab:
    grouping: Integers  # which of the groupings it uses
    stride: Integers  # columns from node to node; 0 for no nodes
    sector_width: Floats  # cycles of phase over half a chord

    @property
    def is_exact(self) -> Booleans:
        """For each row, whether every pulse is summed by itself at every column."""
        single = np.array([not chords.half_length.any() for chords in self.groupings])
        exact = single[self.grouping] & (self.stride == 0)
        return np.repeat(exact, [slab.row_count for slab in self.slabs])


class _Choice(NamedTuple):
    """One size of group, with the best way to use it in each slab."""

    chords: Chords
    motion_bandwidth: Floats
    stride: Integers
    sector_width: Floats
    cost: Floats


def make_plan(block: Block, exact: bool = False) -> Plan:
    """Return the cheapest accurate plan. An `exact` one sums each pulse at every column."""
    bounds, (upper, lower) = Bounds.of(block), block.media
    medium = upper + lower  # changes wherever either does
    slabs = _divide_rows(block.depths, medium, bounds.slab_thickness, 1 / bounds.curvature)
    longest_stride, longest_group = 0, 0.0
    if not exact:
        longest_stride = min(_LONGEST_STRIDE, block.columns.count // 8)
        longest_group = 2.2 * min(bounds.smooth_length, bounds.longest_half_chord) / block.spacing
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
        [choices[number].motion_bandwidth for number in used],
        bounds.length_error,
        grouping,
        np.array([choice.stride for choice in choices])[best, each],
        np.array([choice.sector_width for choice in choices])[best, each],
    )


def _divide_rows(depths: Floats, medium: Integers, thickest: Floats, radius: Floats) -> list[Slab]:
    """Return slabs that cover the rows, each within one medium.

    `thickest` is how far below each row a slab may reach, m, and `radius` its wavefront's, m.
    """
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


def _choose(bounds: Bounds, slabs: list[Slab], size: int, longest_stride: int) -> _Choice:
    """Return each slab's best use of groups `size` pulse spacings long, and its cost."""
    block, first_rows = bounds.block, [slab.rows.start for slab in slabs]
    chords = fit_chords(block, bounds.ground.forward, size * block.spacing)
    allowed = np.logical_and.reduceat(bounds.allows(chords), first_rows) | (size == 0)
    spacing = np.minimum.reduceat(bounds.node_spacing(chords), first_rows) / block.columns.step
    stride = np.minimum(np.maximum(spacing, spacing > 0), longest_stride).astype(int)

    motion_bandwidth = bounds.motion_bandwidth(chords)
    usable = np.isfinite(motion_bandwidth)
    usual = float(np.quantile(motion_bandwidth[usable], 0.9)) if usable.any() else np.inf
    width = np.minimum.reduceat(bounds.sector_width(chords, usual), first_rows)
    # With too little margin, some nodes fit a sector and the rest do not.
    served = np.clip(width / _NARROWEST_SECTOR, 0, 1) * usable.mean()
    width = np.maximum(width, _NARROWEST_SECTOR)
    sweep = 2 * block.beam.half_width * block.optics.antenna_index * bounds.top_cycles
    sectors = sweep * chords.half_length.max() / width + 1

    with_nodes, in_runs = _costs(block, slabs, chords, np.maximum(stride, 1), served, sectors)
    stride *= with_nodes < in_runs
    cost = np.where(allowed, np.where(stride > 0, with_nodes, in_runs), np.inf)
    return _Choice(chords, motion_bandwidth, stride, width, cost)


def _costs(
    block: Block,
    slabs: list[Slab],
    chords: Chords,
    stride: Integers,
    served: Floats,
    sectors: Floats,
) -> tuple[Floats, Floats]:
    """Return each slab's cost with nodes, and with every column summed.

    `served` is the share of the nodes that can sum virtual pulses, and `sectors` is how many the
    beam spans.
    """
    step, groups = block.columns.step, len(chords.first)
    last_rows, rows, bands, knots = np.transpose(
        [(slab.rows.stop - 1, slab.row_count, slab.band_count, len(slab.knots)) for slab in slabs]
    )
    length, members = 2 * chords.half_length.max() / step, len(chords.group) / groups
    aperture = np.ptp(block.reach[last_rows], axis=1) / step
    columns = np.minimum(aperture + length, block.columns.count)
    rays = np.take(_RAY_COSTS, block.media[1][last_rows], mode="clip") * (3 if length else 1)

    def in_runs(count: Floats, expanding: Floats | float) -> Floats:
        return np.asarray(rows * (count / WIDTH + 0.5) * (expanding + _SUM_COST + members))

    nodes = columns / stride + block.beam.has_sharp_edge * TAPS
    sums = nodes * (_SUM_COST + members + served * (VIRTUAL_PULSES - members))
    sums += _COLUMN_COST * columns + (served > 0) * _MIXING_COST * sectors * members
    cost = bands * sums + rays * knots * ((columns / stride + TAPS) / WIDTH + 0.5)
    cost += 2 * block.beam.has_sharp_edge * in_runs(length + stride, _SUM_COST)
    return groups * cost, groups * in_runs(columns, rays)
