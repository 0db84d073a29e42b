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
from sarfocus.focusing.fast.records import KNOTS, MOST_BANDS, SLAB, TAPS, VIRTUAL_PULSES, Record
from sarfocus.numerics import Booleans, Floats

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


class Plan(NamedTuple):
    """How much work each slab of a block shares among pulses, rows and columns."""

    bounds: Bounds
    slabs: Record  # SLAB, without their places in the tables that `packing` makes
    knots: Floats  # depths, m: those of the rows, and then those of the thicker slabs' knots
    groupings: list[Chords]  # the ways in which the pulses are grouped

    @property
    def is_exact(self) -> Booleans:
        """For each row, whether every pulse is summed by itself at every column."""
        single = np.array([not chords.half_length.any() for chords in self.groupings])
        exact = single[self.slabs["grouping"]] & (self.slabs["band_count"] == 0)
        return np.repeat(exact, self.slabs["row_count"])


def make_plan(block: Block, exact: bool = False) -> Plan:
    """Return the cheapest accurate plan. An `exact` one sums each pulse at every column."""
    bounds = Bounds(block)
    rows, knots = _divide_rows(block, bounds)
    longest_stride, longest_group = 0, 0.0
    if not exact:
        longest_stride = min(_LONGEST_STRIDE, block.columns.count // 8)
        longest_group = 2.2 * bounds.longest_half_chord.max() / block.spacing
    groupings: list[Chords] = []
    slabs, least = rows.copy(), np.full(len(rows), np.inf)
    for size in (size for size in _GROUP_SIZES if size <= longest_group):
        chords = fit_chords(block, bounds.ground.forward, size * block.spacing)
        choice, cost = _choose(bounds, rows, chords, longest_stride)
        choice["grouping"] = len(groupings)
        groupings.append(chords)
        allowed = np.logical_and.reduceat(bounds.allows(chords), rows["first_row"]) | (size == 0)
        better = allowed & (cost < least)
        slabs[better], least[better] = choice[better], cost[better]
        if allowed.all() and (cost > 1.1 * least).all():
            break  # shorter groups will cost yet more
    used, slabs["grouping"] = np.unique(slabs["grouping"], return_inverse=True)
    return Plan(bounds, slabs, knots, [groupings[number] for number in used])


def _divide_rows(block: Block, bounds: Bounds) -> tuple[Record, Floats]:
    """Return slabs that cover the rows, each within one medium, and `Plan.knots`."""
    depths, radius = block.depths, 1 / bounds.curvature  # of the wavefront, m
    medium = np.add(*block.media)  # changes wherever either does
    in_medium = np.searchsorted(medium, medium, "right")
    smooth = np.minimum(np.searchsorted(depths, depths + bounds.slab_thickness, "right"), in_medium)
    alike = np.searchsorted(np.maximum.accumulate(radius), _UNLIKE * radius, "right")
    found, knots, first = [], list(depths), 0
    while first < len(depths):
        count = min(smooth[first] - first, MOST_BANDS * WIDTH)
        if count > WIDTH and first + count < in_medium[first]:
            count -= count % WIDTH
        if count > KNOTS:
            found.append((first, count, len(knots), KNOTS))
            knots.extend(depths[first] + (depths[first + count - 1] - depths[first]) * _CHEBYSHEV)
        else:  # the rows are their own knots
            count = np.clip(alike[first] - first, 1, KNOTS)
            found.append((first, count, first, count))
        first += count
    slabs = np.zeros(len(found), SLAB)
    slabs[["first_row", "row_count", "first_knot", "knot_count"]] = found
    slabs["rear"] = np.minimum.reduceat(block.reach[:, 0], slabs["first_row"])
    slabs["front"] = np.maximum.reduceat(block.reach[:, 1], slabs["first_row"])
    slabs["band_count"] = -(-slabs["row_count"] // WIDTH)
    return slabs, np.array(knots)


def _choose(
    bounds: Bounds, slabs: Record, chords: Chords, longest_stride: int
) -> tuple[Record, Floats]:
    """Return a copy of the slabs, each with its best use of these groups, and their costs."""
    slabs, first_rows = slabs.copy(), slabs["first_row"]
    spacing = np.minimum.reduceat(bounds.node_spacing(chords), first_rows)
    slabs["stride"] = np.clip(spacing / bounds.block.columns.step, 1, max(longest_stride, 1))

    motion_bandwidth = bounds.motion_bandwidth(chords)
    usable = np.isfinite(motion_bandwidth)
    usual = float(np.quantile(motion_bandwidth[usable], 0.9)) if usable.any() else np.inf
    width = np.minimum.reduceat(bounds.sector_width(chords, usual), first_rows)
    # With too little margin, some nodes fit a sector and the rest do not.
    served = np.clip(width / _NARROWEST_SECTOR, 0, 1) * usable.mean()
    slabs["sector_width"] = width = np.maximum(width, _NARROWEST_SECTOR)
    sectors = 2 * bounds.half_beam * bounds.top_cycles * chords.half_length.max() / width + 1

    with_nodes, in_runs = _costs(bounds.block, slabs, chords, served, sectors)
    has_nodes = (spacing > 0) & (longest_stride > 0) & (with_nodes < in_runs)
    slabs["band_count"][~has_nodes], slabs["stride"][~has_nodes] = 0, 1
    return slabs, np.where(has_nodes, with_nodes, in_runs)


def _costs(
    block: Block, slabs: Record, chords: Chords, served: Floats, sectors: Floats
) -> tuple[Floats, Floats]:
    """Return each slab's cost with nodes, and with every column summed.

    `served` is the share of the nodes that can sum virtual pulses, and `sectors` is how many the
    beam spans.
    """
    step, groups = block.columns.step, len(chords.first)
    rows, stride = slabs["row_count"], slabs["stride"]
    last_rows = slabs["first_row"] + rows - 1
    length, members = 2 * chords.half_length.max() / step, len(chords.group) / groups
    aperture = np.ptp(block.reach[last_rows], axis=1) / step
    columns = np.minimum(aperture + length, block.columns.count)
    rays = np.take(_RAY_COSTS, block.media[1][last_rows], mode="clip") * (3 if length else 1)

    def in_runs(count: Floats, expanding: Floats | float) -> Floats:
        return np.asarray(rows * (count / WIDTH + 0.5) * (expanding + _SUM_COST + members))

    nodes = columns / stride + block.beam.has_sharp_edge * TAPS
    sums = nodes * (_SUM_COST + members + served * (VIRTUAL_PULSES - members))
    sums += _COLUMN_COST * columns + (served > 0) * _MIXING_COST * sectors * members
    cost = slabs["band_count"] * sums
    cost += rays * slabs["knot_count"] * ((columns / stride + TAPS) / WIDTH + 0.5)
    cost += 2 * block.beam.has_sharp_edge * in_runs(length + stride, _SUM_COST)
    return groups * cost, groups * in_runs(columns, rays)
