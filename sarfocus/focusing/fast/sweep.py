"""The outer compiled loops, which add each group of pulses to each slab of rows.

A group is summed at every few columns, the nodes, with a row in each lane, and is interpolated over
the cells between them. Where that would not be accurate, or not be worth while, it is summed over a
run of one row, with a column in each lane. `records` explains the words.

Beside its sum, each node keeps three things that decide this:

- `outside` marks a node whose members all miss the beam or the record. A cell between two
  such nodes is skipped.
- `headroom` is above 0 if no member is cut off. If one is, the sum has a step: its cell is rough.
- `inset` is how near the beam's centre the group lies. `driver` sums a pixel again if it sees
  only the beam's edge.
"""

import numpy as np

from sarfocus.focusing.fast.expansion import (
    Expansion,
    expand,
    expansion_along,
    expansion_at,
    trace_knots,
)
from sarfocus.focusing.fast.group_sum import (
    Limits,
    begin_group,
    inset_of,
    limits_of,
    members_for,
    own_members,
    sum_members,
)
from sarfocus.focusing.fast.interpolation import phasor
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    add_to,
    any_lane,
    double,
    lane_numbers,
    load,
    maximum,
    minimum,
    nearest,
    raise_to,
    single,
    store,
    where,
)
from sarfocus.focusing.fast.records import (
    LEAD,
    MOST_NODES,
    NODES_BEFORE,
    TAPS,
    TRACED,
    Chunk,
    PackedBlock,
    Record,
    Totals,
)
from sarfocus.focusing.geometry import EDGE_TAPER
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import NO, YES, compiled, helper, inlined

Pair = tuple[Lanes, Lanes]

_MOST_CELLS = MOST_NODES - TAPS + 1  # that the nodes in hand can give
_ROUGHEST = 0.008  # half turns, in the fifth and sixth differences of the phase from node to node
_CUT, _UNCUT = YES, NO  # whether a sum stops at the record's ends and the beam's sharp edges


@compiled
def add_chunk(packed: PackedBlock, chunk: Chunk, totals: Totals, scratch: Record) -> None:
    """Add a chunk of pulses to every pixel that their beams cover."""
    work = scratch[0]
    for number in range(len(packed.slabs)):
        slab = packed.slabs[number]
        groups = chunk.group_range[slab.grouping]
        for index in range(groups[0], groups[1]):
            group = packed.groups[index]
            whole_runs = packed.runs[slab.first_run : slab.stop_run]
            _add_runs(work, packed, chunk, slab, group, totals, whole_runs)
            first, stop = _columns_reached(packed.constants[0], group, slab.rear, slab.front)
            if slab.band_count == 0 or first >= stop:
                continue
            begin_group(work, packed, chunk, group)
            stop_cell = (stop - 1) // slab.stride + 1
            for cell in range(first // slab.stride, stop_cell, _MOST_CELLS):
                count = min(_MOST_CELLS, stop_cell - cell)
                trace_knots(work, packed, slab, group, cell - NODES_BEFORE, count + TAPS - 1)
                for band in range(slab.first_band, slab.first_band + slab.band_count):
                    _sum_nodes(work, packed, chunk, slab, group, band, count + TAPS - 1)
                    if _add_cells(work, packed, slab, totals, band, cell, count):
                        rough = _list_rough(work, packed, slab, band, cell, count)
                        _add_runs(work, packed, chunk, slab, group, totals, work.runs[:rough])


@inlined
def _columns_reached(
    constants: Record, group: Record, rear: float, front: float
) -> tuple[int, int]:
    """Return the first column that a group's beam reaches, and the one after the last."""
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
    """Fill `work` with the group's sums in a band, at the nodes that `trace_knots` kept."""
    constants, last_phase = packed.constants[0], double(0)
    for node in range(count):
        delay, rays = expansion_at(work, packed.bands[band], node)
        limits, slot = limits_of(constants, group, delay, rays), node * WIDTH
        recorded = minimum(limits.since_start, limits.until_end)
        is_needed = recorded + limits.spread + LEAD > 0
        headroom = recorded - limits.spread - 1
        if constants.sharp_edge:
            headroom = minimum(headroom, 1 - EDGE_TAPER - abs(rays.across) - rays.across_spread)
        else:
            is_needed = is_needed & (abs(rays.across) - rays.across_spread < 1)
        real, imag, weight = single(0), single(0), single(0)
        if any_lane(is_needed):
            members = members_for(work, packed, chunk, slab, group, rays, limits)
            real, imag, weight = sum_members(work, constants, members, rays, limits, _UNCUT)

        phase = delay * constants.half_turns_per_sample
        store(work.real, slot, real)
        store(work.imag, slot, imag)
        store(work.weight, slot, weight)
        store(work.phase, slot, phase - 2 * nearest(0.5 * phase))
        store(work.phase_step, slot, phase - last_phase)
        store(work.inset, slot, inset_of(rays, weight))
        store(work.headroom, slot, headroom)
        store(work.outside, slot, _outside(rays, limits))
        last_phase = phase


@inlined
def _outside(rays: Expansion, limits: Limits) -> Lanes:
    """Return which end of the record (1, 2) or the beam (3, 4) all members lie beyond, or 0."""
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
    """Add the group to the cells that interpolate well, and return whether any was left out."""
    stride, taps, any_rough = slab.stride, packed.taps[slab.stride], False
    for cell in range(first, first + count):
        node = cell - first + NODES_BEFORE
        slot = node * WIDTH
        after = slot + WIDTH * (stride > 1)
        side, headroom = load(work.outside, slot), load(work.headroom, slot)
        # A cell adds nothing if it lies beyond one limit from end to end.
        active = where((side < 0.5) | (abs(side - load(work.outside, after)) > 0.5), 1, 0)
        kept = where(minimum(headroom, load(work.headroom, after)) > 0, active, 0)
        kinked = where(_is_kinked(work, node), active, 0) if stride > 1 else single(0)
        kept = where(kinked > 0, 0, kept)
        store(work.roughness, slot, active - kept + kinked)
        any_rough |= any_lane(active > kept)
        if not any_lane(kept > 0):
            continue
        _interpolate_cell(work, node, taps, stride, kept, totals.bands[band], cell * stride)
        sums = totals.cells[packed.bands[band].first_cell + cell]
        for near in range(4):
            add_to(sums, near * WIDTH, kept * load(work.weight, slot + (near - 1) * WIDTH))
        raise_to(sums, 4 * WIDTH, kept * load(work.inset, slot))
    return any_rough


@inlined
def _list_rough(
    work: Record, packed: PackedBlock, slab: Record, band: int, first: int, count: int
) -> int:
    """Put the cells that `_add_cells` left out in `work.runs`, and return the number of runs."""
    found = 0
    for lane in range(packed.bands[band].row_count):
        before = np.float32(0)
        for cell in range(first, first + count):
            roughness = work.roughness[(cell - first + NODES_BEFORE) * WIDTH + lane]
            if roughness and not before:
                run, found = work.runs[found], found + 1
                run.row, run.band = packed.bands[band].first_row + lane, band
                run.first = cell * slab.stride
            if roughness:
                run = work.runs[found - 1]
                run.stop, run.band = (cell + 1) * slab.stride, TRACED if roughness > 1 else run.band
            before = roughness
    return found


@helper
def _add_runs(
    work: Record,
    packed: PackedBlock,
    chunk: Chunk,
    slab: Record,
    group: Record,
    totals: Totals,
    runs: Record,
) -> None:
    """Sum the group at every column of the runs that its beam reaches."""
    constants, members = packed.constants[0], own_members(packed, chunk, group)
    for run in runs:
        rear, front = packed.reach[run.row, 0], packed.reach[run.row, 1]
        first, stop = _columns_reached(constants, group, rear, front)
        first, stop, sums = max(first, run.first), min(stop, run.stop), totals.runs[run.row]
        for start in range(first, stop, WIDTH):
            if run.band == TRACED:
                delay, rays = expand(packed, packed.knots[run.row], group, start)
            else:
                end = min(start + WIDTH, stop)
                delay, rays = expansion_along(work, packed, slab, run, start, end)
            limits = limits_of(constants, group, delay, rays)
            if not any_lane(_outside(rays, limits) < 0.5):
                continue
            real, imag, weight = sum_members(work, constants, members, rays, limits, _CUT)
            kept = where(lane_numbers() < stop - start, 1, 0)
            phase = delay * constants.half_turns_per_sample
            cosine, sine = phasor(single(phase - 2 * nearest(0.5 * phase)), kept)
            add_to(sums[0], start, real * cosine - imag * sine)
            add_to(sums[1], start, real * sine + imag * cosine)
            add_to(sums[2], start, kept * weight)
            raise_to(sums[3], start, kept * inset_of(rays, weight))
            totals.has_runs[run.row] = True


@inlined
def _is_kinked(work: Record, node: int) -> Lanes:
    """Return whether each row's delay is too rough to interpolate, in the cell after a node."""
    odd, even = _phase_parts(work, node)
    fifth = odd[2] - 4 * odd[1] + 6 * odd[0]
    sixth = _mirrored(work.phase_step, node + 1, 3, 3)[1] - 4 * even[1] + 5 * even[0]
    return maximum(abs(fifth), 0.5 * abs(sixth)) > _ROUGHEST


@inlined
def _interpolate_cell(
    work: Record, node: int, taps: Record, stride: int, kept: Lanes, echo: Floats, column: int
) -> None:
    """Add the cell after a node to a band's `echo`, from a column on, in rows where `kept` is 1.

    Two columns equally far from the cell's middle use the same weights, mirrored. So they are found
    together, from the even and odd parts of the nodes.
    """
    slot = node * WIDTH
    phase = load(work.phase, slot)
    _add_rotated(echo, column, load(work.real, slot), load(work.imag, slot), phasor(phase, kept))
    odd, even = _phase_parts(work, node)
    middle = phase + 0.5 * odd[0]
    real, imag = _stencil(work.real, node), _stencil(work.imag, node)
    for place in range(1, stride // 2 + 1):
        tap = taps[place - 1]
        mean = middle + tap.even_phase[0] * even[0] + tap.even_phase[1] * even[1]
        turn = tap.odd_phase[0] * odd[0] + tap.odd_phase[1] * odd[1] + tap.odd_phase[2] * odd[2]
        (real_mean, real_step), (imag_mean, imag_step) = _filter(tap, real), _filter(tap, imag)
        earlier, later = phasor(mean - turn, kept), phasor(mean + turn, kept)
        _add_rotated(echo, column + place, real_mean - real_step, imag_mean - imag_step, earlier)
        _add_rotated(
            echo, column + stride - place, real_mean + real_step, imag_mean + imag_step, later
        )


@inlined
def _add_rotated(echo: Floats, column: int, real: Lanes, imag: Lanes, turn: Pair) -> None:
    """Add a sum to one column of a band, with its phase put back by the phasor `turn`."""
    slot, (cosine, sine) = 2 * WIDTH * column, turn
    store(echo, slot, load(echo, slot) + real * cosine - imag * sine)
    store(echo, slot + WIDTH, load(echo, slot + WIDTH) + real * sine + imag * cosine)


@inlined
def _mirrored(values: Floats, node: int, before: int, after: int) -> Pair:
    """Return the sum and the difference of the values at two nodes, either side of one."""
    earlier, later = load(values, (node - before) * WIDTH), load(values, (node + after) * WIDTH)
    return later + earlier, later - earlier


@inlined
def _phase_parts(work: Record, node: int) -> tuple[tuple[Lanes, ...], tuple[Lanes, ...]]:
    """Return the terms of the phase's odd and even parts about a cell, from its steps nearby."""
    near = _mirrored(work.phase_step, node + 1, 1, 1)
    far = _mirrored(work.phase_step, node + 1, 2, 2)
    return (load(work.phase_step, (node + 1) * WIDTH), near[0], far[0]), (near[1], far[1])


@inlined
def _stencil(values: Floats, node: int) -> tuple[Pair, ...]:
    """Return `_mirrored` for each of the five pairs of nodes about the cell that follows a node."""
    return (
        _mirrored(values, node, 0, 1),
        _mirrored(values, node, 1, 2),
        _mirrored(values, node, 2, 3),
        _mirrored(values, node, 3, 4),
        _mirrored(values, node, 4, 5),
    )


@inlined
def _filter(tap: Record, stencil: tuple[Pair, ...]) -> Pair:
    """Return the even and odd parts of the interpolated values at a tap's two columns."""
    even, odd = single(0), single(0)
    for number in range(TAPS // 2):
        even += tap.even[number] * stencil[number][0]
        odd += tap.odd[number] * stencil[number][1]
    return even, odd
