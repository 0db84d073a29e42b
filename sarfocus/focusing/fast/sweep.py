"""The compiled loops over slabs, groups, bands and columns."""

from typing import cast

import numpy as np

from sarfocus.focusing.fast.cells import BEFORE, add_echo, interpolate_cell, is_smooth
from sarfocus.focusing.fast.expansion import trace_knots
from sarfocus.focusing.fast.group_sum import sum_group
from sarfocus.focusing.fast.lane_memory import load, store
from sarfocus.focusing.fast.lanes import WIDTH, Lanes, maximum
from sarfocus.focusing.fast.records import MOST_NODES, TAPS, Chunk, PackedBlock, Record, Totals
from sarfocus.numerics import Booleans, Floats
from sarfocus.numerics.compiling import compiled, helper, inlined

_MOST_CELLS = MOST_NODES - TAPS + 1
# Numba would compile a copy of a function for each plain literal that it is called with.
_FIRST, _EVERY = cast(int, np.int64(0)), cast(int, np.int64(1))
_YES, _NO = cast(bool, np.True_), cast(bool, np.False_)


@compiled
def add_chunk(packed: PackedBlock, chunk: Chunk, totals: Totals, scratch: Record) -> None:
    """Add a chunk of pulses to every pixel that their beams cover."""
    constants, work = packed.constants[0], scratch[0]
    for number in range(len(packed.slabs)):
        slab = packed.slabs[number]
        wanted = totals.wanted[slab.first_band :]
        for index in range(
            chunk.group_range[slab.grouping, 0], chunk.group_range[slab.grouping, 1]
        ):
            group = packed.groups[index]
            rear = group.distance - group.half_length + slab.rear - constants.column_start
            front = group.distance + group.half_length + slab.front - constants.column_start
            first = max(int(np.ceil(rear / constants.column_step)), 0)
            stop = min(int(np.floor(front / constants.column_step)) + 1, constants.column_count)
            if slab.stride == 1:
                _add_columns(work, packed, chunk, slab, group, totals, wanted, first, stop)
            elif first < stop:
                stop_cell = (stop - 1) // slab.stride + 1
                for cell in range(first // slab.stride, stop_cell, _MOST_CELLS):
                    count = min(_MOST_CELLS, stop_cell - cell)
                    _add_cells(work, packed, chunk, slab, group, totals, cell, count)


@inlined
def _add_cells(
    work: Record,
    packed: PackedBlock,
    chunk: Chunk,
    slab: Record,
    group: Record,
    totals: Totals,
    first: int,
    count: int,
) -> None:
    """Sum the group at the nodes around some cells, and interpolate where that is accurate."""
    constants, stride, nodes = packed.constants[0], slab.stride, (_FIRST, count + TAPS - 1)
    trace_knots(work, packed, slab, group, (first - BEFORE) * stride, stride, nodes[1])
    taps, any_awkward = packed.taps[slab.first_tap :], False
    for number in range(slab.band_count):
        band = slab.first_band + number
        sum_group(work, constants, chunk, packed.bands[band], group, packed.members, nodes, _YES)
        for cell in range(first, first + count):
            node = cell - first + BEFORE
            if not (work.is_lit[node] or work.is_lit[node + 1]):
                continue
            _raise(totals.inset[band], cell, load(work.inset, node * WIDTH))
            if is_smooth(work, node, constants.sharp_edge):
                interpolate_cell(work, node, taps, stride, totals.echo[band], cell * stride)
                for near in range(4):
                    weight = load(work.weight, (node - 1 + near) * WIDTH)
                    _add(totals.cell_weight[band], 4 * cell + near, weight)
            else:
                any_awkward = True
                for column in range(cell * stride, (cell + 1) * stride):
                    totals.awkward[number, column] = True

    if any_awkward:
        start, stop = first * stride, (first + count) * stride
        _add_columns(work, packed, chunk, slab, group, totals, totals.awkward, start, stop)
        for number in range(slab.band_count):
            for column in range(start, stop):
                totals.awkward[number, column] = False


@helper
def _add_columns(
    work: Record,
    packed: PackedBlock,
    chunk: Chunk,
    slab: Record,
    group: Record,
    totals: Totals,
    wanted: Booleans,
    first: int,
    stop: int,
) -> None:
    """Sum the group at the wanted columns of a range, with no interpolation."""
    constants = packed.constants[0]
    for start in range(first, stop, WIDTH):
        is_traced = False
        for number in range(slab.band_count):
            band = slab.first_band + number
            nodes = _span(wanted[number, start : min(start + WIDTH, stop)])
            if nodes[0] < nodes[1] and not is_traced:
                trace_knots(work, packed, slab, group, start, _EVERY, _EVERY)
                is_traced = True
            sum_group(work, constants, chunk, packed.bands[band], group, packed.members, nodes, _NO)
            for node in range(*nodes):
                slot, column = node * WIDTH, start + node
                if wanted[number, column]:
                    real, imag = load(work.real, slot), load(work.imag, slot)
                    add_echo(totals.echo[band], column, real, imag, load(work.phase, slot))
                    _add(totals.weight[band], column, load(work.weight, slot))
                    if slab.stride == 1:
                        _raise(totals.inset[band], column, load(work.inset, slot))


@inlined
def _span(flags: Booleans) -> tuple[int, int]:
    """From the first that is set to just past the last."""
    first, stop = 0, len(flags)
    while first < stop and not flags[first]:
        first += 1
    while first < stop and not flags[stop - 1]:
        stop -= 1
    return first, stop


@inlined
def _add(totals: Floats, place: int, value: Lanes) -> None:
    store(totals, place * WIDTH, load(totals, place * WIDTH) + value)


@inlined
def _raise(totals: Floats, place: int, value: Lanes) -> None:
    store(totals, place * WIDTH, maximum(load(totals, place * WIDTH), value))
