"""Feed a block's pulses to the compiled code."""

import numpy as np

from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.fast.loops.sweep import add_chunk
from sarfocus.focusing.fast.loops.totals import collect, new_totals
from sarfocus.focusing.fast.merging import Merger
from sarfocus.focusing.fast.planning.packing import pack_block
from sarfocus.focusing.fast.planning.plan import make_plan
from sarfocus.focusing.fast.records import (
    SECTOR_SAMPLES,
    SECTORS,
    STAND_INS,
    WORK,
    Chunk,
    aligned_zeros,
)
from sarfocus.focusing.fast.resampling import Resampler
from sarfocus.numerics import Booleans, Complexes, Floats


def back_project(block: Block) -> Sums:
    """Sum every pulse into every pixel that its beam covers."""
    if len(block.distance) == 0:
        return block.no_sums()
    sums, at_edge = _sum(block, block.chunks())
    rows = np.asarray(at_edge.any(axis=1))
    if rows.any():
        # Beside a gap or an end of the line, a pixel may hear only the edge of its beam. Its small
        # weight divides the sum and any error in it, so it is summed again, pulse by pulse.
        part, wanted = block.with_rows(rows), at_edge[rows]
        exact, _ = _sum(part, part.chunks_reaching(np.asarray(wanted.any(axis=0))), wanted)
        sums.echo[at_edge], sums.weight[at_edge] = exact.echo[wanted], exact.weight[wanted]
    return sums


def back_project_merged(merger: Merger) -> Sums:
    """The sum over all channels, from the few that carry the others' echoes."""
    resampler = Resampler.of(merger.carriers[0].radar)
    summations = [_Summation(block, resampler) for block in merger.carriers]
    for pulses, merged in merger.read(resampler.begin):
        for summation, echoes, share in zip(summations, *merged, strict=True):
            summation.add(pulses, echoes, share)
    total = summations.pop().result()[0]
    while summations:
        total = total.plus(summations.pop().result()[0])
    return total


def _sum(block: Block, chunks: list[slice], only: Booleans | None = None) -> tuple[Sums, Booleans]:
    resampler = Resampler.of(block.radar)
    summation = _Summation(block, resampler, only)
    for pulses, samples, blank in block.read(chunks):
        summation.add(pulses, resampler.begin(samples, block.start_time[pulses]), ~blank)
    return summation.result()


class _Summation:
    """One block's sums, as they grow. Given `only` some pixels, it sums those exactly."""

    def __init__(self, block: Block, resampler: Resampler, only: Booleans | None = None) -> None:
        self.block, self.resampler, self.plan = block, resampler, make_plan(block, only is not None)
        self.packed = pack_block(block, self.plan, resampler.baseband, only)
        self.totals, self.scratch = new_totals(self.packed), aligned_zeros((1,), WORK)
        self.mixed = aligned_zeros((SECTORS * STAND_INS, 2 * SECTOR_SAMPLES), np.float32)
        self.firsts = [chords.first for chords in self.plan.groupings]
        self.first_groups = np.cumsum([0, *map(len, self.firsts)])[:-1, None]

    def add(self, pulses: slice, echoes: Complexes, share: Floats | Booleans) -> None:
        """`echoes` are as the resampler begins them, and `share` scales each pulse's own."""
        within = [np.searchsorted(first, [pulses.start, pulses.stop]) for first in self.firsts]
        shares = (self.block.share[pulses] * share).astype(np.float32)
        chunk = Chunk(
            first_pulse=pulses.start,
            echoes=self.resampler.finish(echoes, shares),
            share=shares,
            group_range=self.first_groups + within,
            mixed=self.mixed,
        )
        add_chunk(self.packed, chunk, self.totals, self.scratch)

    def result(self) -> tuple[Sums, Booleans]:
        """The sums, and the pixels that heard only an edge of the beam and are not yet exact."""
        sums, at_edge = collect(self.packed, self.totals)
        at_edge[self.plan.is_exact] = False
        return sums, at_edge
