"""The compiled loops over slabs, groups, bands and columns."""

import numpy as np

from sarfocus.arrays import Booleans, Complexes, Floats
from sarfocus.compiling import compiled, helper, inlined
from sarfocus.focusing.fast.cells import BEFORE, add_echo, interpolate_cell, is_smooth
from sarfocus.focusing.fast.expansion import trace_knots
from sarfocus.focusing.fast.group_sum import sum_group
from sarfocus.focusing.fast.lane_memory import load, store
from sarfocus.focusing.fast.lanes import WIDTH, Lanes, double, floor, lane_numbers, maximum, single
from sarfocus.focusing.fast.records import MOST_NODES, TAPS, Chunk, Record, Scene, Totals

_MOST_CELLS = MOST_NODES - TAPS + 1


@compiled
def add_chunk(scene: Scene, chunk: Chunk, totals: Totals, scratch: Record) -> None:
    """Add a chunk of pulses to every pixel that their beams cover."""
    constants, work = scene.constants[0], scratch[0]
    for number in range(len(scene.slabs)):
        slab = scene.slabs[number]
        wanted = totals.wanted[slab.first_band :]
        for index in range(chunk.group_range[slab.grouping, 0], chunk.group_range[slab.grouping, 1]):
            group = scene.groups[index]
            rear = group.distance - group.half_length + slab.rear - constants.column_start
            front = group.distance + group.half_length + slab.front - constants.column_start
            first = max(int(np.ceil(rear / constants.column_step)), 0)
            stop = min(int(np.floor(front / constants.column_step)) + 1, constants.column_count)
            if slab.stride == 1:
                _add_columns(work, scene, chunk, slab, group, totals, wanted, first, stop)
            elif first < stop:
                stop_cell = (stop - 1) // slab.stride + 1
                for cell in range(first // slab.stride, stop_cell, _MOST_CELLS):
                    count = min(_MOST_CELLS, stop_cell - cell)
                    _add_cells(work, scene, chunk, slab, group, totals, cell, count)


@helper
def _add_cells(
    work: Record,
    scene: Scene,
    chunk: Chunk,
    slab: Record,
    group: Record,
    totals: Totals,
    first: int,
    count: int,
) -> None:
    """Sum the group at the nodes around some cells, and interpolate where that is accurate."""
    stride, sharp_edge, node_count = slab.stride, scene.constants[0].sharp_edge, count + TAPS - 1
    for node in range(0, node_count, WIDTH):
        trace_knots(work, scene, slab, group, (lane_numbers() + (first - BEFORE + node)) * stride, node)

    taps, any_awkward = scene.taps[slab.first_tap :], False
    for number in range(slab.band_count):
        band, turns = slab.first_band + number, double(0)
        for node in range(node_count):
            found = sum_group(work, scene, chunk, scene.bands[band], group, node, not sharp_edge)
            store(work.real, node * WIDTH, found.real)
            store(work.imag, node * WIDTH, found.imag)
            store(work.weight, node * WIDTH, found.weight)
            store(work.phase, node * WIDTH, found.turns - floor(found.turns))
            store(work.phase_step, node * WIDTH, found.turns - turns)
            work.is_lit[node], turns = found.is_lit, found.turns
            work.by_record_end[node] = found.by_record_end
            work.by_beam_edge[node] = found.by_beam_edge
            if BEFORE <= node < BEFORE + count:
                _raise(totals.height[band], first + node - BEFORE, found.height)

        for cell in range(first, first + count):
            node = cell - first + BEFORE
            if not (work.is_lit[node] or work.is_lit[node + 1]):
                continue
            if is_smooth(work, node, sharp_edge):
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
        _add_columns(work, scene, chunk, slab, group, totals, totals.awkward, start, stop)
        for number in range(slab.band_count):
            for column in range(start, stop):
                totals.awkward[number, column] = False


@helper
def _add_columns(
    work: Record,
    scene: Scene,
    chunk: Chunk,
    slab: Record,
    group: Record,
    totals: Totals,
    wanted: Booleans,
    first: int,
    stop: int,
) -> None:
    """Sum the group at the wanted columns of a range, with no interpolation."""
    taper, no_node = bool(np.bool_(True)), int(np.int64(0))  # literals would compile copies
    for start in range(first, stop, WIDTH):
        is_traced = False
        for number in range(slab.band_count):
            band = slab.first_band + number
            for column in range(start, min(start + WIDTH, stop)):
                if not wanted[number, column]:
                    continue
                if not is_traced:
                    trace_knots(work, scene, slab, group, lane_numbers() + start, no_node)
                    is_traced = True
                found = sum_group(work, scene, chunk, scene.bands[band], group, column - start, taper)
                turns = single(found.turns - floor(found.turns))
                add_echo(totals.echo[band], column, found.real, found.imag, turns)
                _add(totals.weight[band], column, found.weight)
                if slab.stride == 1:
                    _raise(totals.height[band], column, found.height)


@inlined
def _add(totals: Floats, place: int, value: Lanes) -> None:
    store(totals, place * WIDTH, load(totals, place * WIDTH) + value)


@inlined
def _raise(totals: Floats, place: int, value: Lanes) -> None:
    store(totals, place * WIDTH, maximum(load(totals, place * WIDTH), value))


@compiled
def collect(scene: Scene, totals: Totals, echo: Floats, weight: Floats, height: Floats) -> None:
    """The totals as column × row. `echo` has real and imaginary parts interleaved."""
    for number in range(len(scene.slabs)):
        slab = scene.slabs[number]
        for column in range(len(weight)):
            cell, place = divmod(column, slab.stride)
            t = place / slab.stride
            cubic = (
                -t * (t - 1) * (t - 2) / 6,
                (t + 1) * (t - 1) * (t - 2) / 2,
                -(t + 1) * t * (t - 2) / 2,
                (t + 1) * t * (t - 1) / 6,
            )
            for band in range(slab.first_band, slab.first_band + slab.band_count):
                for near in range(4 * (slab.stride > 1)):
                    at_node = load(totals.cell_weight[band], (4 * cell + near) * WIDTH)
                    _add(totals.weight[band], column, cubic[near] * at_node)
                first_row, sums = scene.bands[band].first_row, totals.echo[band, 2 * WIDTH * column :]
                for lane in range(np.uint64(scene.bands[band].row_count)):
                    row = np.uint64(first_row + lane)
                    echo[column, 2 * row] = sums[lane]
                    echo[column, 2 * row + 1] = sums[WIDTH + lane]
                    weight[column, row] = totals.weight[band, column * WIDTH + lane]
                    height[column, row] = totals.height[band, cell * WIDTH + lane]
