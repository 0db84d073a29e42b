"""The compiled loops that spread each group's sum over a row of the image.

A row is stored by a column's place within its cell, then by cell, so that interpolation runs
along contiguous memory. `restore_order` undoes that.
"""

import numpy as np

from sarfocus.arrays import Complexes, Floats
from sarfocus.compiling import compiled, helper, inlined
from sarfocus.focusing.fast.approximations import rotate
from sarfocus.focusing.fast.group_sum import sum_group
from sarfocus.focusing.fast.lane_memory import load, store
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    floor,
    lane_numbers,
    maximum,
    minimum,
    single,
    where,
)
from sarfocus.focusing.fast.records import MOST_NODES, PHASE_TAPS, TAPS, Chunk, Record, Scene

BEFORE = TAPS // 2 - 1
"""Nodes that precede a cell's own first node in its stencil."""

_MOST_CELLS = MOST_NODES - TAPS + 1
_FIRST_STEP = (TAPS - PHASE_TAPS) // 2
_ROUGHEST = 0.01  # turns, in the seventh difference of the phase from node to node
_SIXTH_DIFFERENCE = (1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0)


@compiled
def add_chunk(scene: Scene, chunk: Chunk, sums: Floats, scratch: Record) -> None:
    """Add a chunk of pulses to `sums`, which is row × (real, imaginary, weight) × column."""
    constants, work = scene.constants[0], scratch[0]
    for number in range(len(scene.rows)):
        row = scene.rows[number]
        for index in range(chunk.group_range[row.grouping, 0], chunk.group_range[row.grouping, 1]):
            group = scene.groups[index]
            rear = group.distance - group.half_length + row.rear - constants.column_start
            front = group.distance + group.half_length + row.front - constants.column_start
            first = max(int(np.ceil(rear / constants.column_step)), 0)
            stop = min(int(np.floor(front / constants.column_step)) + 1, constants.column_count)
            if first >= stop:
                continue
            if row.stride == 1:
                _add_columns(work, scene, chunk, row, group, sums[number], first, stop)
                continue
            stop_cell = (stop - 1) // row.stride + 1
            for cell in range(first // row.stride, stop_cell, _MOST_CELLS):
                count = min(_MOST_CELLS, stop_cell - cell)
                _add_cells(work, scene, chunk, row, group, sums[number], cell, count)


@compiled
def restore_order(scene: Scene, sums: Floats, echo: Complexes, weight: Floats) -> None:
    for number in range(len(scene.rows)):
        stride = scene.rows[number].stride
        cells = _cell_count(scene, scene.rows[number])
        for place in range(stride):
            for cell, column in enumerate(range(place, echo.shape[1], stride)):
                stored = place * cells + cell
                echo[number, column] = complex(sums[number, 0, stored], sums[number, 1, stored])
                weight[number, column] = sums[number, 2, stored]


@inlined
def _cell_count(scene: Scene, row: Record) -> int:
    count: int = (scene.constants[0].column_count + row.stride - 1) // row.stride
    return count


@helper
def _add_columns(
    work: Record,
    scene: Scene,
    chunk: Chunk,
    row: Record,
    group: Record,
    sums: Floats,
    first: int,
    stop: int,
) -> None:
    """Sum the group at every column in a range, with no interpolation."""
    cells = _cell_count(scene, row)
    cell, place = divmod(first, row.stride)
    for start in range(first, stop, WIDTH):
        found = sum_group(
            work, scene, chunk, row, group, lane_numbers() + start, bool(np.bool_(True))
        )
        real, imag = rotate(found.real, found.imag, single(found.turns - floor(found.turns)))
        store(work.real, 0, real)
        store(work.imag, 0, imag)
        store(work.weight, 0, found.weight)
        for lane in range(min(WIDTH, stop - start)):
            stored = np.uint64(place * cells + cell)
            sums[0, stored] += work.real[lane]
            sums[1, stored] += work.imag[lane]
            sums[2, stored] += work.weight[lane]
            cell, place = (cell + 1, 0) if place + 1 == row.stride else (cell, place + 1)


@helper
def _add_cells(
    work: Record,
    scene: Scene,
    chunk: Chunk,
    row: Record,
    group: Record,
    sums: Floats,
    first: int,
    count: int,
) -> None:
    """Sum the group at the nodes around some cells, and interpolate to the columns in them."""
    for node in range(0, count + TAPS - 1, WIDTH):
        column = (lane_numbers() + (first - BEFORE + node)) * row.stride
        found = sum_group(work, scene, chunk, row, group, column, chunk.edge == 0)
        store(work.real, node, found.real)
        store(work.imag, node, found.imag)
        store(work.weight, node, found.weight)
        store(work.turns, node, found.turns)
        store(work.least_recorded, node, found.recorded - found.delay_spread)
        store(work.most_recorded, node, found.recorded + found.delay_spread)
        store(work.rearmost, node, found.across - found.across_spread)
        store(work.foremost, node, found.across + found.across_spread)
    for node in range(0, count + TAPS - 1, WIDTH):
        store(work.turn_step, node, load(work.turns, node + 1) - load(work.turns, node))

    cells = _cell_count(scene, row)
    for cell in range(0, count, WIDTH):
        gain = _sort_cells(work, cell, count, chunk.edge)
        if any_lane(gain > 0):
            turns = load(work.turns, cell + BEFORE)
            turns = single(turns - floor(turns))
            for place in range(row.stride):
                taps = scene.taps[row.first_tap + place]
                _interpolate(work, cell, taps, turns, gain, sums, place * cells + first + cell)

    cell = 0
    while cell < count:
        end = cell
        while end < count and work.is_awkward[end]:
            end += 1
        if end > cell:
            stop = min((first + end) * row.stride, scene.constants[0].column_count)
            _add_columns(work, scene, chunk, row, group, sums, (first + cell) * row.stride, stop)
        cell = end + 1


@inlined
def _sort_cells(work: Record, cell: int, count: int, edge: float) -> Lanes:
    """1 for each cell to interpolate, and 0 for one that is empty or awkward; mark the awkward.

    A cell is awkward where the sum is not smooth: at the record's ends, at a sharp edge of the
    beam, or where the delay has a kink.
    """
    roughness, recorded = single(0), load(work.least_recorded, cell + TAPS - 1)
    for k in range(TAPS - 1):
        recorded = minimum(recorded, load(work.least_recorded, cell + k))
    for k in range(len(_SIXTH_DIFFERENCE)):
        roughness += _SIXTH_DIFFERENCE[k] * load(work.turn_step, cell + _FIRST_STEP + k)
    left, right = cell + BEFORE, cell + BEFORE + 1
    rearmost = minimum(load(work.rearmost, left), load(work.rearmost, right))
    foremost = maximum(load(work.foremost, left), load(work.foremost, right))
    unrecorded = maximum(load(work.most_recorded, left), load(work.most_recorded, right)) < 0
    unwanted = lane_numbers() + cell > count - 1
    occupied = where(unwanted | unrecorded | (rearmost > 1) | (foremost < -1), single(0), 1)

    smooth = (abs(roughness) < _ROUGHEST) & (recorded > 0)
    if edge > 0:
        smooth = smooth & (rearmost > -edge) & (foremost < edge)
    store(work.is_awkward, cell, where(smooth, 0, occupied))
    return where(smooth, occupied, 0)


@inlined
def _interpolate(
    work: Record, cell: int, taps: Floats, turns: Lanes, gain: Lanes, sums: Floats, start: int
) -> None:
    """Add one column of each cell."""
    real, imag, weight = single(0), single(0), single(0)
    for k in range(TAPS):
        real += taps[k] * load(work.real, cell + k)
        imag += taps[k] * load(work.imag, cell + k)
        weight += taps[k] * load(work.weight, cell + k)
    for k in range(PHASE_TAPS - 1):
        turns += taps[TAPS + k] * load(work.turn_step, cell + _FIRST_STEP + k)
    real, imag = rotate(real, imag, turns)
    store(sums[0], start, load(sums[0], start) + gain * real)
    store(sums[1], start, load(sums[1], start) + gain * imag)
    store(sums[2], start, load(sums[2], start) + gain * weight)
