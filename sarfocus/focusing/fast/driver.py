"""Feed a block's pulses to the compiled code."""

from collections.abc import Callable

import numpy as np

from sarfocus.arrays import Booleans, Complexes, Floats
from sarfocus.baseband import Baseband
from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.fast.approximations import spline_prefilter
from sarfocus.focusing.fast.merging import Merger
from sarfocus.focusing.fast.plan import make_plan
from sarfocus.focusing.fast.records import LEAD, WORK, Chunk
from sarfocus.focusing.fast.scene import build_scene
from sarfocus.focusing.fast.sweep import add_chunk
from sarfocus.focusing.fast.totals import aligned_zeros, collect, new_totals

_OVERSAMPLING = 2


def back_project(block: Block) -> Sums:
    """Sum every pulse into every pixel that its beam covers."""
    if len(block.distance) == 0:
        return block.no_sums()
    sums, at_edge = _sum(block, block.chunks())
    rows = np.asarray(at_edge.any(axis=1))
    if rows.any():
        # Beside a gap or an end of the line, a pixel may hear only the edge of its beam. Its small
        # weight divides the sum and any error in it, so it is summed again with no economy.
        part, wanted = block.with_rows(rows), at_edge[rows]
        exact, _ = _sum(part, part.chunks_reaching(np.asarray(wanted.any(axis=0))), wanted)
        sums.echo[at_edge], sums.weight[at_edge] = exact.echo[wanted], exact.weight[wanted]
    return sums


def back_project_merged(merger: Merger) -> Sums:
    """The sum over all channels, from the few that carry the others' echoes."""
    resampler = _Resampler(merger.carriers[0])
    summations = [_Summation(block, resampler) for block in merger.carriers]
    for pulses, merged in merger.read():
        for summation, spectra, share in zip(summations, *merged, strict=True):
            summation.add(pulses, spectra.__getitem__, share)
    total = summations.pop().result()[0]
    while summations:
        total = total.plus(summations.pop().result()[0])
    return total


def _sum(block: Block, chunks: list[slice], only: Booleans | None = None) -> tuple[Sums, Booleans]:
    resampler = _Resampler(block)
    summation = _Summation(block, resampler, only)
    for pulses, samples, blank in block.read(chunks):
        spectra_of = resampler.baseband.spectra_on_demand(samples, block.start_time[pulses])
        summation.add(pulses, spectra_of, ~blank)
    return summation.result()


class _Resampler:
    """Turns a chunk's spectra into the coefficients of `spline`, in a buffer that it reuses."""

    def __init__(self, block: Block) -> None:
        self.baseband = Baseband.of(block.radar)
        self.rate = _OVERSAMPLING * self.baseband.rate
        cycles = self.baseband.offsets / self.rate
        self._gain = spline_prefilter(cycles) * np.exp(-2j * np.pi * LEAD * cycles)
        shape = block.radar.pulses_per_read, _OVERSAMPLING * self.baseband.count
        self._echoes = np.empty(shape, np.complex64)

    def __call__(self, spectra_of: Callable[[slice], Complexes], count: int) -> Floats:
        self.baseband.synthesise(spectra_of, count, _OVERSAMPLING, self._gain, self._echoes)
        return self._echoes.view(np.float32)


class _Summation:
    """One block's sums, as they grow. Given `only` some pixels, it sums those exactly."""

    def __init__(self, block: Block, resampler: _Resampler, only: Booleans | None = None) -> None:
        self.block, self.resampler, self.plan = block, resampler, make_plan(block, only is not None)
        frequency = resampler.baseband.frequency * block.demodulates
        self.scene = build_scene(block, self.plan, resampler.rate, frequency)
        self.totals, self.scratch = new_totals(self.scene, only), aligned_zeros((1,), WORK)
        self.firsts = [chords.first for chords in self.plan.groupings]
        self.first_groups = np.cumsum([0, *map(len, self.firsts)])[:-1, None]

    def add(
        self, pulses: slice, spectra_of: Callable[[slice], Complexes], share: Floats | Booleans
    ) -> None:
        """`share` scales each pulse's own."""
        within = [np.searchsorted(first, [pulses.start, pulses.stop]) for first in self.firsts]
        chunk = Chunk(
            first_pulse=pulses.start,
            echoes=self.resampler(spectra_of, len(share)),
            share=(self.block.share[pulses] * share).astype(np.float32),
            group_range=self.first_groups + within,
        )
        add_chunk(self.scene, chunk, self.totals, self.scratch)

    def result(self) -> tuple[Sums, Booleans]:
        """The sums, and the pixels that heard only an edge of the beam and are not yet exact."""
        sums, at_edge = collect(self.scene, self.totals)
        at_edge[self.plan.is_exact] = False
        return sums, at_edge
