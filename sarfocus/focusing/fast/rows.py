"""The compiled loops that spread each group's sum over a row of the image.

A row is stored by a column's place within its cell, then by cell, so that interpolation runs
along contiguous memory. `restore_order` undoes that.
"""

import numpy as np

from sarfocus.arrays import Complexes, Floats
from sarfocus.compiling import compiled, helper
from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.fast.group_sum import padded, rotate, sum_group
from sarfocus.focusing.fast.rays import ONE, ZERO, single
from sarfocus.focusing.fast.records import LANES, TAPS, Chunk, Record, Scene

BEFORE = TAPS // 2 - 1
"""Nodes that precede a cell's own first node in its stencil."""

_CELLS = LANES - TAPS + 1
_ROUGHEST = single(0.01)  # turns, in the seventh difference of the phase from node to node
_SIXTH_DIFFERENCE = tuple(single(value) for value in (1, -6, 15, -20, 15, -6, 1))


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
            for cell in range(first // row.stride, stop_cell, _CELLS):
                count = min(_CELLS, stop_cell - cell)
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


@helper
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
    rate, cells = scene.constants[0].turns_per_metre, _cell_count(scene, row)
    for start in range(first, stop, LANES):
        count = min(LANES, stop - start)
        for i in range(count):
            work.column[i] = start + i
        sum_group(work, count, scene, chunk, row, group, np.bool_(True))
        for i in range(padded(count)):
            turns = work.length[i] * rate
            turned = rotate(work.sum_real[i], work.sum_imag[i], single(turns - np.floor(turns)))
            work.sum_real[i], work.sum_imag[i] = turned
        cell, place = divmod(start, row.stride)
        for i in range(count):
            stored = np.uint64(place * cells + cell)
            sums[0, stored] += work.sum_real[i]
            sums[1, stored] += work.sum_imag[i]
            sums[2, stored] += work.sum_weight[i]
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
    constants, stride = scene.constants[0], row.stride
    nodes = count + TAPS - 1
    for i in range(nodes):
        work.column[i] = (first - BEFORE + i) * stride
    sum_group(work, nodes, scene, chunk, row, group, not chunk.sharp)
    awkward = _sort_cells(work, count, constants, group, chunk.sharp)

    cells = _cell_count(scene, row)
    for place in range(stride):
        _interpolate(work, count, scene.taps[row.first_tap + place], sums, place * cells + first)

    cell = 0
    while awkward and cell < count:
        end = cell
        while end < count and work.is_awkward[end]:
            end += 1
        if end > cell:
            stop = min((first + end) * stride, constants.column_count)
            _add_columns(work, scene, chunk, row, group, sums, (first + cell) * stride, stop)
        cell = end + 1


@helper
def _sort_cells(work: Record, count: int, constants: Record, group: Record, sharp: bool) -> int:
    """Decide which cells to interpolate, which to skip and which are awkward; count the last.

    A cell is awkward where the sum is not smooth: at the record's ends, at a sharp edge of the
    beam, or where the delay has a kink.
    """
    rate, sample_rate = constants.turns_per_metre, single(constants.samples_per_metre)
    slack, flat = group.slack + ONE, single(1 - EDGE_TAPER)
    for i in range(count + TAPS - 2):
        work.turn_step[i] = (work.length[i + 1] - work.length[i]) * rate
    for i in range(padded(count + TAPS - 1)):
        terms, beam = work.length_terms, work.beam_terms
        spread = (abs(terms[0, i]) + abs(terms[1, i]) + abs(terms[2, i])) * sample_rate + slack
        inside = min(work.since_start[i], work.until_end[i])
        work.least_recorded[i], work.most_recorded[i] = inside - spread, inside + spread
        swing = abs(beam[1, i]) + abs(beam[2, i])
        work.rearmost[i], work.foremost[i] = beam[0, i] - swing, beam[0, i] + swing

    awkward = np.int32(0)
    for i in range(count):
        left, right = i + BEFORE, i + BEFORE + 1
        turns = work.length[left] * rate
        work.cell_turns[i] = turns - np.floor(turns)
        roughness, recorded = ZERO, work.least_recorded[i + TAPS - 1]
        for k in range(TAPS - 1):
            roughness += _SIXTH_DIFFERENCE[k] * work.turn_step[i + k]
            recorded = min(recorded, work.least_recorded[i + k])
        rearmost = min(work.rearmost[left], work.rearmost[right])
        foremost = max(work.foremost[left], work.foremost[right])
        unrecorded = max(work.most_recorded[left], work.most_recorded[right]) < ZERO
        empty = unrecorded | (rearmost > ONE) | (foremost < -ONE)
        on_edge = sharp & ((rearmost < -flat) | (foremost > flat))
        smooth = (abs(roughness) < _ROUGHEST) & (recorded > ZERO) & (not on_edge)
        work.cell_gain[i] = ONE if smooth & (not empty) else ZERO
        work.is_awkward[i] = not (smooth | empty)
        awkward = np.int32(awkward + work.is_awkward[i])
    for i in range(count, padded(count)):
        work.cell_gain[i] = ZERO
    return int(awkward)


@helper
def _interpolate(work: Record, count: int, taps: Floats, sums: Floats, start: int) -> None:
    """Add one column of each cell."""
    for i in range(padded(count)):
        real, imag, weight, turns = ZERO, ZERO, ZERO, work.cell_turns[i]
        for k in range(TAPS):
            real += taps[k] * work.sum_real[i + k]
            imag += taps[k] * work.sum_imag[i + k]
            weight += taps[k] * work.sum_weight[i + k]
            turns += taps[TAPS + k] * work.turn_step[i + k]
        real, imag = rotate(real, imag, turns)
        stored = np.uint64(start + i)
        sums[0, stored] += work.cell_gain[i] * real
        sums[1, stored] += work.cell_gain[i] * imag
        sums[2, stored] += work.cell_gain[i] * weight
