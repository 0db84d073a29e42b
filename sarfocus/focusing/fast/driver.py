"""Prepare a block for the compiled code, and feed it pulses."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from sarfocus.arrays import Booleans, Complexes, Floats
from sarfocus.baseband import Baseband
from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.fast.approximations import spline_prefilter
from sarfocus.focusing.fast.bounds import BAND
from sarfocus.focusing.fast.group_sum import LEAD
from sarfocus.focusing.fast.groups import pack_groups
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.media import describe_rows
from sarfocus.focusing.fast.merging import Merger
from sarfocus.focusing.fast.plan import Plan, make_plan
from sarfocus.focusing.fast.records import CONSTANTS, PHASE_TAPS, TAPS, WORK, Chunk, Record, Scene
from sarfocus.focusing.fast.rows import BEFORE, add_chunk, restore_order
from sarfocus.focusing.fast.tables import pack_columns, pack_planes
from sarfocus.pulses import SPEED_OF_LIGHT

_Echoes = TypeVar("_Echoes")

_OVERSAMPLING = 2
_PLANES_PER_KNOT = 32
_EDGE_BY_HOLE = 0.7  # of the half beam
_BREAK = 8  # missing pulses that make a hole in the aperture


def back_project(block: Block) -> Sums:
    """Sum every pulse into every pixel that its beam covers."""
    if len(block.distance) == 0:
        return block.no_sums()
    summation = _Summation(block)
    for pulses, samples, blank, near_hole in _with_holes(block, block.read()):
        spectra_of = summation.baseband.spectra_on_demand(samples, block.start_time[pulses])
        summation.add(pulses, spectra_of, ~blank, near_hole)
    return summation.result()


def back_project_merged(merger: Merger) -> Sums:
    """The sum over all channels, from the few that carry the others' echoes."""
    summations = [_Summation(block) for block in merger.carriers]
    for pulses, merged, _, near_hole in _with_holes(merger.carriers[0], merger.read()):
        for summation, spectra, share in zip(summations, *merged, strict=True):
            summation.add(pulses, spectra.__getitem__, share, near_hole)
    total = summations.pop().result()
    while summations:
        total = total.plus(summations.pop().result())
    return total


class _Summation:
    """One block's sums, as they grow."""

    def __init__(self, block: Block) -> None:
        self.block, self.baseband, plan = block, Baseband.of(block.radar), make_plan(block)
        rate, frequency = _OVERSAMPLING * self.baseband.rate, self.baseband.frequency
        self.scene = _build_scene(block, plan, rate, frequency * block.demodulates)
        width = block.columns.count + plan.stride.max() + WIDTH
        self.sums = np.zeros((len(block.depths), 3, width), np.float32)
        cycles = self.baseband.offsets / rate
        self.prefilter = spline_prefilter(cycles) * np.exp(-2j * np.pi * LEAD * cycles)
        shape = block.radar.pulses_per_read, _OVERSAMPLING * self.baseband.count
        self.echoes, self.scratch = np.empty(shape, np.complex64), _aligned_scratch()
        self.firsts = [chords.first for chords in plan.groupings]
        self.first_groups = np.cumsum([0, *map(len, self.firsts)])[:-1, None]

    def add(
        self,
        pulses: slice,
        spectra_of: Callable[[slice], Complexes],
        share: Floats | Booleans,
        near_hole: bool,
    ) -> None:
        """`share` scales each pulse's own."""
        self.baseband.synthesise(spectra_of, len(share), _OVERSAMPLING, self.prefilter, self.echoes)
        within = [np.searchsorted(first, [pulses.start, pulses.stop]) for first in self.firsts]
        chunk = Chunk(
            first_pulse=pulses.start,
            echoes=self.echoes.view(np.float32),
            share=(self.block.share[pulses] * share).astype(np.float32),
            group_range=self.first_groups + within,
            edge=1 - EDGE_TAPER if self.block.beam.has_sharp_edge else _EDGE_BY_HOLE * near_hole,
        )
        add_chunk(self.scene, chunk, self.sums, self.scratch)

    def result(self) -> Sums:
        sums = self.block.no_sums()
        restore_order(self.scene, self.sums, *sums)
        return sums


def _with_holes(
    block: Block, chunks: Iterator[tuple[slice, _Echoes, Booleans]]
) -> Iterator[tuple[slice, _Echoes, Booleans, bool]]:
    """Each chunk, and whether it lies beside a hole in the data or an end of the line.

    There a pixel may see only the edge of its beam. Its small weight divides the sum, so even a
    tapered window's edge must be summed exactly.
    """
    jumps = np.diff(block.distance, append=block.distance[-1]) > _BREAK * block.spacing
    # At an end of the line, a pixel keeps the middle of its beam unless that is squinted.
    squinted = abs(block.beam.centre) > 0.3 * block.beam.half_width
    before = squinted and block.at_line_end[0]
    marked = (
        (chunk, samples, blank, _has_hole(jumps[chunk], blank | (block.share[chunk] == 0)))
        for chunk, samples, blank in chunks
    )
    for current, following in itertools.pairwise(itertools.chain(marked, [None])):
        assert current is not None
        chunk, samples, blank, hole = current
        after = following[3] if following else squinted and block.at_line_end[1]
        yield chunk, samples, blank, before or hole or after
        before = hole


def _has_hole(jumps: Booleans, missing: Booleans) -> bool:
    return bool(jumps.any() or np.count_nonzero(missing) >= _BREAK)


def _aligned_scratch() -> Record:
    """One WORK record on a cache-line boundary, so that no vector straddles two lines."""
    memory = np.zeros(WORK.itemsize + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + WORK.itemsize].view(WORK)


def _build_scene(block: Block, plan: Plan, sample_rate: float, frequency: float) -> Scene:
    margin = int(plan.stride.max()) * (BEFORE + 2)
    columns = block.ground.at(block.columns.part(-margin, block.columns.count + margin).values)
    origin = columns.point[len(columns.point) // 2]

    # A ray enters the surface between its antenna and its pixel, or nearly so.
    spare = margin * block.columns.step + np.abs(block.reach).max()
    plane_step = min(block.ground.elevation.step, block.ground.track.step) / _PLANES_PER_KNOT
    plane_start = max(block.distance[0] - spare, block.columns.start - 2 * spare)
    plane_end = min(block.distance[-1] + spare, block.columns.end + 2 * spare)
    planes = block.ground.at(np.arange(plane_start, plane_end + 2 * plane_step, plane_step))

    flat, first, second = block.beam.cosine_terms
    constants = np.zeros(1, CONSTANTS)
    for name, value in {
        "small_angle": block.optics.path == "small-angle",
        "bistatic": block.half_baseline is not None,
        "follows_surface": block.optics.follows_surface,
        "antenna_index": block.optics.antenna_index,
        "beam_centre": block.beam.centre,
        "beam_scale": 1 / block.beam.half_width,
        "window": (flat - first + second, 2 * first - 8 * second, 8 * second),
        "turns_per_metre": 2 * frequency / SPEED_OF_LIGHT,
        "samples_per_metre": 2 * sample_rate / SPEED_OF_LIGHT,
        "record_length": block.radar.duration * sample_rate,
        "column_start": block.columns.start,
        "column_step": block.columns.step,
        "column_count": block.columns.count,
        "column_margin": margin,
        "last_column": len(columns.point) - 1,
        "last_plane": len(planes.point) - 1,
        "plane_start": plane_start,
        "planes_per_metre": 1 / plane_step,
    }.items():
        constants[name] = value

    packed = [
        pack_groups(block, chords, origin, sample_rate, number * len(block.distance))
        for number, chords in enumerate(plan.groupings)
    ]
    strides, stride_of_row = np.unique(plan.stride, return_inverse=True)
    rows, layers = describe_rows(block, plan.length_error / 3)
    rows["grouping"], rows["stride"] = plan.grouping, plan.stride
    rows["first_tap"] = (np.cumsum(strides) - strides)[stride_of_row]
    column_points, column_directions = pack_columns(columns, origin)
    return Scene(
        constants=constants,
        rows=rows,
        layers=layers,
        column_points=column_points,
        column_directions=column_directions,
        planes=pack_planes(planes, origin),
        taps=np.concatenate([_taps(stride) for stride in strides.tolist()]),
        groups=np.concatenate([groups for groups, _ in packed], dtype=packed[0][0].dtype),
        members=np.concatenate([members for _, members in packed], dtype=packed[0][1].dtype),
    )


@functools.cache
def _taps(stride: int) -> Floats:
    """For each column of a cell, the weights of the nodes' sums and of their phase steps."""
    nodes = np.arange(TAPS) - BEFORE
    offsets = np.arange(stride)[:, None] / stride - nodes
    # Sums are band-limited: least squares over the band. Phase is a smooth ramp: Lagrange.
    for_sums = np.linalg.solve(
        np.sinc(BAND * (nodes[:, None] - nodes)), np.sinc(BAND * offsets).T
    ).T
    middle = slice((TAPS - PHASE_TAPS) // 2, (TAPS + PHASE_TAPS) // 2)
    nodes, offsets = nodes[middle], offsets[:, middle]
    lagrange = np.column_stack(
        [
            np.prod(offsets[:, nodes != node] / (node - nodes[nodes != node]), axis=1)
            for node in nodes
        ]
    )
    for_steps = (nodes >= 0) - np.cumsum(lagrange, axis=1)
    return np.column_stack([for_sums, for_steps]).astype(np.float32)
