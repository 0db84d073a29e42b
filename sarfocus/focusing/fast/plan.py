"""The cheapest slabs, groups and strides that keep every row accurate."""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.bounds import Bounds
from sarfocus.focusing.fast.groups import Chords, fit_chords
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.records import TAPS
from sarfocus.focusing.fast.slabs import Slab, divide_rows
from sarfocus.numerics import Booleans, Floats, Integers

_GROUP_SIZES = (128, 64, 43, 32, 26, 20, 12, 6, 3, 0)  # in pulse spacings; 0 is single pulses
_LONGEST_STRIDE = 128

# Measured costs, against that of one pulse at one node of a band: of a ray, of starting a node's
# sum, and of an interpolated column.
_RAY_COST, _NODE_COST, _COLUMN_COST = 2.5, 5.0, 0.6


class Plan(NamedTuple):
    slabs: list[Slab]
    groupings: list[Chords]
    grouping: Integers  # for each slab
    stride: Integers
    length_error: float  # allowed from each source, m

    @property
    def is_exact(self) -> Booleans:
        """For each row, whether every pulse is summed by itself at every column."""
        single = np.array([not chords.half_length.any() for chords in self.groupings])
        exact = single[self.grouping] & (self.stride == 1)
        return np.repeat(exact, [slab.row_count for slab in self.slabs])


def make_plan(block: Block, exact: bool = False) -> Plan:
    """An `exact` plan has neither groups nor nodes."""
    bounds, (upper, lower) = Bounds.of(block), block.media
    medium = upper + lower  # changes wherever either does
    slabs = divide_rows(block.depths, medium, bounds.slab_thickness(), 1 / bounds.second)
    first_rows = [slab.rows.start for slab in slabs]
    longest_stride = 1 if exact else min(_LONGEST_STRIDE, block.columns.count // 8)
    longest_group = 0 if exact else 2.2 * bounds.calm / block.spacing
    groupings, strides, costs = [], [], []
    for size in (size for size in _GROUP_SIZES if size <= longest_group):
        chords = fit_chords(block, bounds.ground.forward, size * block.spacing)
        allowed = np.logical_and.reduceat(bounds.allows(chords), first_rows) | (size == 0)
        spacing = np.minimum.reduceat(bounds.node_spacing(chords), first_rows)
        stride = np.maximum(np.minimum(spacing / block.columns.step, longest_stride).astype(int), 1)
        groupings.append(chords)
        strides.append(stride)
        costs.append(np.where(allowed, _cost(block, slabs, chords, stride), np.inf))
        if np.isfinite(costs[-1]).all() and (costs[-1] > 1.1 * np.min(costs, axis=0)).all():
            break  # shorter groups will cost yet more
    best = np.argmin(costs, axis=0)
    used, grouping = np.unique(best, return_inverse=True)
    chosen = [groupings[number] for number in used]
    return Plan(slabs, chosen, grouping, np.choose(best, strides), bounds.length_error)


def _cost(block: Block, slabs: list[Slab], chords: Chords, stride: Integers) -> Floats:
    """For each slab."""
    step, groups, pulses = block.columns.step, len(chords.first), len(chords.group)
    last_rows, bands, knots = np.transpose(
        [(slab.rows.stop - 1, slab.band_count, len(slab.knots)) for slab in slabs]
    )
    length, has_nodes = 2 * chords.half_length.max(), stride > 1
    columns = (np.ptp(block.reach[last_rows], axis=1) + length) / step
    columns = np.minimum(columns, block.columns.count)
    nodes = columns / stride
    if block.beam.has_sharp_edge:  # nodes run past each edge, which is summed at every column
        nodes += has_nodes * (TAPS + 2 * (length / step + stride + WIDTH))
    rays = (nodes + has_nodes * TAPS + WIDTH / 2) * knots * (3 if length else 1)
    sums = nodes * (pulses + _NODE_COST * groups) + has_nodes * _COLUMN_COST * groups * columns
    return np.asarray(_RAY_COST * groups * rays + bands * sums)
