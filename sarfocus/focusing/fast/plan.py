"""The cheapest group length and stride that keep each row accurate."""

from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Floats, Integers
from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.bounds import Bounds
from sarfocus.focusing.fast.groups import Chords, fit_chords
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.records import TAPS

_GROUP_SIZES = (0, 3, 6, 12, 20, 32, 43, 64, 86, 128)  # in pulse spacings; 0 is single pulses
_LONGEST_STRIDE = 128

# Measured costs of a ray and of an interpolated column, against one pulse at one node.
_RAY_COST, _COLUMN_COST = 11.0, 0.55


class Plan(NamedTuple):
    groupings: list[Chords]
    grouping: Integers  # for each row
    stride: Integers
    length_error: float  # allowed from each source, m


def make_plan(block: Block) -> Plan:
    bounds = Bounds.of(block)
    longest_stride = min(_LONGEST_STRIDE, block.columns.count // 8)
    groupings, strides, costs = [], [], []
    for size in _GROUP_SIZES:
        chords = fit_chords(block, bounds.ground.forward, size * block.spacing)
        allowed = bounds.allows(chords) | (size == 0)
        stride = np.minimum(bounds.node_spacing(chords) / block.columns.step, longest_stride)
        stride = np.maximum(stride.astype(int), 1)
        groupings.append(chords)
        strides.append(stride)
        costs.append(np.where(allowed, _cost(block, chords, stride), np.inf))
    best = np.argmin(costs, axis=0)
    used, grouping = np.unique(best, return_inverse=True)
    return Plan(
        [groupings[i] for i in used], grouping, np.choose(best, strides), bounds.length_error
    )


def _cost(block: Block, chords: Chords, stride: Integers) -> Floats:
    step, groups, pulses = block.columns.step, len(chords.first), len(chords.group)
    length = 2 * chords.half_length.max()
    columns = np.minimum((np.ptp(block.reach, axis=1) + length) / step, block.columns.count)
    nodes = columns / stride + TAPS * (stride > 1) + WIDTH / 2
    if block.beam.has_sharp_edge:  # each edge is summed at every column
        nodes += (stride > 1) * 2 * (length / step + stride + WIDTH / 2)
    rays = groups * (3 if length else 1)
    cost: Floats = nodes * (_RAY_COST * rays + pulses) + _COLUMN_COST * groups * columns
    return cost
