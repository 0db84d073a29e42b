"""The compiled loops over slabs, groups and bands.

A group is added to a band by interpolating between nodes, with a row in each lane. Where that would
not be accurate, or not be worth while, it is added to a run of one row, with a column in each lane.
"""

from typing import cast

import numpy as np

from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.fast.approximations import phasor
from sarfocus.focusing.fast.cells import BEFORE, interpolate_cell, is_kinked
from sarfocus.focusing.fast.expansion import Expansion, expand, expansion_at, trace_knots
from sarfocus.focusing.fast.group_sum import (
    LEAST_INSET,
    Limits,
    inset_of,
    limits_of,
    own_members,
    sum_members,
)
from sarfocus.focusing.fast.lane_memory import load, store
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    double,
    lane_numbers,
    maximum,
    minimum,
    nearest,
    single,
    where,
)
from sarfocus.focusing.fast.mixing import begin_group, members_for
from sarfocus.focusing.fast.records import (
    LEAD,
    MOST_NODES,
    TAPS,
    Chunk,
    PackedBlock,
    Record,
    Totals,
)
from sarfocus.numerics.compiling import compiled, helper, inlined

_MOST_CELLS = MOST_NODES - TAPS + 1
# Numba would compile a copy of a function for each plain literal that it is called with.
_YES, _NO = cast(bool, np.True_), cast(bool, np.False_)


@compiled
def add_chunk(packed: PackedBlock, chunk: Chunk, totals: Totals, scratch: Record) -> None:
    """Add a chunk of pulses to every pixel that their beams cover."""
    work = scratch[0]
    for number in range(len(packed.slabs)):
        slab = packed.slabs[number]
        for index in range(
            chunk.group_range[slab.grouping, 0], chunk.group_range[slab.grouping, 1]
        ):
            group = packed.groups[index]
            for run in packed.runs[slab.first_run : slab.stop_run]:
                _add_run(work, packed, chunk, group, totals, run.row, run.first, run.stop)
            first, stop = _columns_reached(packed.constants[0], group, slab.rear, slab.front)
            if slab.band_count == 0 or first >= stop:
                continue
            begin_group(work, packed, chunk, group)
            stop_cell = (stop - 1) // slab.stride + 1
            for cell in range(first // slab.stride, stop_cell, _MOST_CELLS):
                count = min(_MOST_CELLS, stop_cell - cell)
                column = (cell - BEFORE) * slab.stride
                trace_knots(work, packed, slab, group, column, slab.stride, count + TAPS - 1)
                for band in range(slab.first_band, slab.first_band + slab.band_count):
                    _sum_nodes(work, packed, chunk, slab, group, band, count + TAPS - 1)
                    if _add_cells(work, packed, slab, totals, band, cell, count):
                        _add_rough(work, packed, chunk, slab, group, totals, band, cell, count)


@inlined
def _columns_reached(
    constants: Record, group: Record, rear: float, front: float
) -> tuple[int, int]:
    middle, step = group.distance - constants.column_start, constants.column_step
    first = int(np.ceil((middle - group.half_length + rear) / step))
    stop = int(np.floor((middle + group.half_length + front) / step)) + 1
    return max(first, 0), min(stop, constants.column_count)


@helper
def _sum_nodes(
    work: Record,
    packed: PackedBlock,
    chunk: Chunk,
    slab: Record,
    group: Record,
    band: int,
    count: int,
) -> None:
    """Fill `work` with the group's sums at the traced nodes."""
    constants, last_phase = packed.constants[0], double(0)
    for node in range(count):
        delay, rays = expansion_at(work, packed.bands[band], node)
        limits, slot = limits_of(constants, group, delay, rays), node * WIDTH
        recorded = minimum(limits.since_start, limits.until_end)
        is_needed = recorded + limits.spread + LEAD > 0
        margin = recorded - limits.spread - 1
        if constants.sharp_edge:
            margin = minimum(margin, 1 - EDGE_TAPER - abs(rays.across) - rays.across_spread)
        else:
            is_needed = is_needed & (abs(rays.across) - rays.across_spread < 1)
        real, imag, weight = single(0), single(0), single(0)
        if any_lane(is_needed):
            members = members_for(work, packed, chunk, slab, group, rays, limits)
            real, imag, weight = sum_members(work, constants, members, rays, limits, _NO)

        phase = delay * constants.half_turns_per_sample
        store(work.real, slot, real)
        store(work.imag, slot, imag)
        store(work.weight, slot, weight)
        store(work.phase, slot, phase - 2 * nearest(0.5 * phase))
        store(work.phase_step, slot, phase - last_phase)
        store(work.inset, slot, inset_of(rays, weight))
        store(work.margin, slot, margin)
        store(work.outside, slot, _outside(rays, limits))
        last_phase = phase


@inlined
def _outside(rays: Expansion, limits: Limits) -> Lanes:
    """A number of its own for each limit that all the members are beyond, and otherwise 0."""
    side = where(limits.since_start + limits.spread < 0, 1, 0)
    side = where(limits.until_end + limits.spread < 0, 2, side)
    side = where(rays.across + rays.across_spread < -1, 3, side)
    return where(rays.across - rays.across_spread > 1, 4, side)


@helper
def _add_cells(
    work: Record,
    packed: PackedBlock,
    slab: Record,
    totals: Totals,
    band: int,
    first: int,
    count: int,
) -> bool:
    """Interpolate in each row where that is accurate, and say whether any was left out."""
    stride, taps, any_rough = slab.stride, packed.taps[slab.first_tap :], False
    for cell in range(first, first + count):
        node = cell - first + BEFORE
        slot = node * WIDTH
        after = slot + WIDTH * (stride > 1)
        side, margin = load(work.outside, slot), load(work.margin, slot)
        # A cell is silent if it lies beyond one limit from end to end.
        heard = where((side < 0.5) | (abs(side - load(work.outside, after)) > 0.5), 1, 0)
        kept = where(minimum(margin, load(work.margin, after)) > 0, heard, 0)
        if stride > 1:
            kept = where(is_kinked(work, node), 0, kept)
        store(work.is_rough, slot, heard - kept)
        any_rough |= any_lane(heard > kept)
        if not any_lane(kept > 0):
            continue
        interpolate_cell(work, node, taps, stride, kept, totals.bands[band], cell * stride)
        sums = totals.cells[packed.bands[band].first_cell + cell]
        for near in range(4):
            weight = kept * load(work.weight, slot + (near - 1) * WIDTH)
            store(sums, near * WIDTH, load(sums, near * WIDTH) + weight)
        store(sums, 4 * WIDTH, maximum(load(sums, 4 * WIDTH), kept * load(work.inset, slot)))
    return any_rough


@helper
def _add_rough(
    work: Record,
    packed: PackedBlock,
    chunk: Chunk,
    slab: Record,
    group: Record,
    totals: Totals,
    band: int,
    first: int,
    count: int,
) -> None:
    """The cells that `_add_cells` left out, as runs."""
    for lane in range(packed.bands[band].row_count):
        row, start = packed.bands[band].first_row + lane, first
        for cell in range(first, first + count + 1):
            if cell == first + count or not work.is_rough[(cell - first + BEFORE) * WIDTH + lane]:
                if start < cell:
                    columns = start * slab.stride, cell * slab.stride
                    _add_run(work, packed, chunk, group, totals, row, columns[0], columns[1])
                start = cell + 1


@helper
def _add_run(
    work: Record,
    packed: PackedBlock,
    chunk: Chunk,
    group: Record,
    totals: Totals,
    row: int,
    first: int,
    stop: int,
) -> None:
    """Sum the group at every column of a run that its beam reaches."""
    constants, members = packed.constants[0], own_members(packed, chunk, group)
    reached = _columns_reached(constants, group, packed.reach[row, 0], packed.reach[row, 1])
    first, stop = max(first, reached[0]), min(stop, reached[1])
    for start in range(first, stop, WIDTH):
        delay, rays = expand(packed, packed.knots[row], group, lane_numbers() + start)
        limits = limits_of(constants, group, delay, rays)
        if not any_lane(_outside(rays, limits) < 0.5):
            continue
        real, imag, weight = sum_members(work, constants, members, rays, limits, _YES)
        phase = delay * constants.half_turns_per_sample
        cosine, sine = phasor(single(phase - 2 * nearest(0.5 * phase)), single(1))
        store(work.pixels, 0, real * cosine - imag * sine)
        store(work.pixels, WIDTH, real * sine + imag * cosine)
        store(work.pixels, 2 * WIDTH, weight)
        store(work.pixels, 3 * WIDTH, inset_of(rays, weight))
        for lane in range(np.uint64(min(WIDTH, stop - start))):
            column, values = np.uint64(start) + lane, work.pixels[lane:]
            totals.echo[column, np.uint64(2 * row)] += values[0]
            totals.echo[column, np.uint64(2 * row + 1)] += values[WIDTH]
            totals.weight[column, np.uint64(row)] += values[2 * WIDTH]
            totals.is_central[column, np.uint64(row)] |= values[3 * WIDTH] > LEAST_INSET
