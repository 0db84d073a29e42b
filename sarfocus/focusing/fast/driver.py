"""The way into the fast kernel: plan a block, feed it its pulses, and collect its sums.

The compiled loops keep their totals in the order that suits the processor's vectors, so the last
step turns those into an image. `records` explains the words.
"""

import mmap
from functools import reduce

import numpy as np

from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.fast.interpolation import Resampler
from sarfocus.focusing.fast.lanes import WIDTH, Lanes, interleave, load, store
from sarfocus.focusing.fast.merging import Merger
from sarfocus.focusing.fast.packing import pack_block
from sarfocus.focusing.fast.plan import make_plan
from sarfocus.focusing.fast.records import MIXED, WORK, Chunk, Record, Totals, aligned_zeros
from sarfocus.focusing.fast.sweep import add_chunk
from sarfocus.numerics import Booleans, Complexes, Floats
from sarfocus.numerics.compiling import compiled, inlined

_LEAST_INSET = 0.75  # of the half beam; a pixel that sees nothing this far inside it is at the edge
_TILE = 32  # columns that are transposed at once


def back_project(block: Block) -> Sums:
    """Sum every pulse into every pixel that its beam covers."""
    if len(block.distance) == 0:
        return block.no_sums()
    sums, at_edge = _sum(block, block.chunks())
    rows = np.asarray(at_edge.any(axis=1))
    if rows.any():
        # Beside a gap or an end of the line, a pixel may see only the edge of its beam. Its small
        # weight divides the sum and any error in it, so it is summed again, pulse by pulse.
        part, wanted = block.with_rows(rows), at_edge[rows]
        exact, _ = _sum(part, part.chunks_reaching(np.asarray(wanted.any(axis=0))), wanted)
        sums.echo[at_edge], sums.weight[at_edge] = exact.echo[wanted], exact.weight[wanted]
    return sums


def back_project_merged(merger: Merger) -> Sums:
    """Return the sums over all of an array's channels, from the few that they are merged into."""
    resampler = Resampler.of(merger.blocks[0].radar)
    summations = [_Summation(merger.blocks[number], resampler) for number in merger.chosen]
    for pulses, *merged in merger.read(resampler.begin):
        for summation, echoes, share in zip(summations, *merged, strict=True):
            summation.add(pulses, echoes, share)
    # Each is let go as it is collected, which keeps the peak of memory down.
    return reduce(Sums.plus, (summations.pop().result()[0] for _ in merger.chosen))


def _sum(block: Block, chunks: list[slice], only: Booleans | None = None) -> tuple[Sums, Booleans]:
    """Return the sums of some chunks of pulses, and a mask of the pixels to sum again exactly."""
    resampler = Resampler.of(block.radar)
    summation = _Summation(block, resampler, only)
    for pulses in chunks:
        samples, blank = block.read(pulses)
        summation.add(pulses, resampler.begin(samples, block.start_time[pulses]), ~blank)
    return summation.result()


class _Summation:
    """One block's sums, as they grow. Given `only` some pixels, it sums those exactly."""

    def __init__(self, block: Block, resampler: Resampler, only: Booleans | None = None) -> None:
        self.block, self.resampler, self.plan = block, resampler, make_plan(block, only is not None)
        self.packed = packed = pack_block(block, self.plan, resampler.baseband, only)
        self.scratch = aligned_zeros((1,), WORK)
        self.mixed = aligned_zeros(MIXED, np.float32)
        self.firsts = [chords.first for chords in self.plan.groupings]
        self.first_groups = np.cumsum([0, *map(len, self.firsts)])[:-1, None]

        columns, rows, strides = block.columns.count, len(block.depths), packed.slabs["stride"]
        cells = packed.slabs["band_count"] @ (columns // strides + 1)
        # Fresh pages take no memory until they are written, and most rows get no runs.
        pages = mmap.mmap(-1, rows * 16 * (columns + WIDTH), access=mmap.ACCESS_COPY)
        self.totals = Totals(
            aligned_zeros((len(packed.bands), 2 * WIDTH * (columns + strides.max())), np.float32),
            aligned_zeros((cells, 5 * WIDTH), np.float32),
            np.frombuffer(pages, np.float32).reshape(rows, 4, -1),
            np.zeros(rows, bool),
        )

    def add(self, pulses: slice, echoes: Complexes, share: Floats | Booleans) -> None:
        """Add a chunk of pulses, from `Resampler.begin`. `share` scales each pulse's weight."""
        within = [np.searchsorted(first, [pulses.start, pulses.stop]) for first in self.firsts]
        shares = (self.block.share[pulses] * share).astype(np.float32)
        fine = self.resampler.finish(echoes, shares)
        chunk = Chunk(pulses.start, fine, shares, self.first_groups + within, self.mixed)
        add_chunk(self.packed, chunk, self.totals, self.scratch)

    def result(self) -> tuple[Sums, Booleans]:
        """Return the sums, and a mask of the pixels at a beam's edge that are not yet exact."""
        shape, packed = (self.block.columns.count, len(self.block.depths)), self.packed
        echo, weight, at_edge = (np.empty(shape, kind) for kind in (np.complex64, np.float32, bool))
        # Whole lanes are stored, so each column needs space for the last band's spare ones.
        scratch = np.empty((3, _TILE, 2 * (shape[1] + WIDTH)), np.float32)
        parts = echo.view(np.float32)
        _transpose(packed.slabs, packed.bands, self.totals, scratch, parts, weight, at_edge)
        at_edge[:, self.plan.is_exact] = False
        return Sums(echo.T, weight.T), at_edge.T


@compiled
def _transpose(
    slabs: Record,
    bands: Record,
    totals: Totals,
    scratch: Floats,
    echoes: Floats,
    weights: Floats,
    at_edge: Booleans,
) -> None:
    """Add the bands and the runs into arrays of column × row, a few columns at a time."""
    echo, weight, inset = scratch[0], scratch[1], scratch[2]
    for first in range(0, len(echoes), _TILE):
        count = min(_TILE, len(echoes) - first)
        for slab in slabs:
            for number in range(count):
                column = first + number
                cell, place = divmod(column, slab.stride)
                for band in range(slab.first_band, slab.first_band + slab.band_count):
                    sums, row = totals.cells[bands[band].first_cell + cell], bands[band].first_row
                    real = load(totals.bands[band], 2 * column * WIDTH)
                    both = interleave(real, load(totals.bands[band], (2 * column + 1) * WIDTH))
                    store(echo[number], 2 * row, both[0])
                    store(echo[number], 2 * row + WIDTH, both[1])
                    store(weight[number], row, _cubic(sums, place / slab.stride))
                    store(inset[number], row, load(sums, 4 * WIDTH))
                unbanded = slab.row_count * (slab.band_count == 0)
                for row in range(slab.first_row, slab.first_row + unbanded):
                    echo[number, 2 * row] = echo[number, 2 * row + 1] = 0
                    weight[number, row] = inset[number, row] = 0
        for row in range(len(totals.has_runs)):
            runs = totals.runs[row]
            for number in range(count * totals.has_runs[row]):
                echo[number, 2 * row] += runs[0, first + number]
                echo[number, 2 * row + 1] += runs[1, first + number]
                weight[number, row] += runs[2, first + number]
                inset[number, row] = max(inset[number, row], runs[3, first + number])
        for number in range(count):
            for index in range(echoes.shape[1]):
                echoes[first + number, index] = echo[number, index]
            for row in range(weights.shape[1]):
                weights[first + number, row] = own = weight[number, row]
                at_edge[first + number, row] = (own != 0) & (inset[number, row] < _LEAST_INSET)


@inlined
def _cubic(nodes: Floats, t: float) -> Lanes:
    """Return the weight at a share `t` of the way across a cell, from its four nearest nodes.

    Weights are smooth and have no phase, so those of all the groups are interpolated at once.
    """
    ends = (t + 1) * load(nodes, 3 * WIDTH) - (t - 2) * load(nodes, 0)
    middles = (t - 1) * load(nodes, WIDTH) - t * load(nodes, 2 * WIDTH)
    return t * (t - 1) / 6 * ends + (t + 1) * (t - 2) / 2 * middles
