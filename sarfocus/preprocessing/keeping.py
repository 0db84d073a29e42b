"""Keep compressed echoes, so that the steps that read a line again need not compress it again."""

import contextlib
import itertools
import threading
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from sarfocus.io.files import scratch_dataset
from sarfocus.numerics import Samples
from sarfocus.numerics.workers import thread_workers, usable_cores
from sarfocus.pulses import EchoSource, Pulses

_PULSES_AT_ONCE = 64  # that one thread compresses
_FEW_PULSES = 40  # in a read that only samples a line
_HELD_BYTES = 300 * 2**20  # of a flight's compressed echoes


def on_scratch(pulses: Pulses, threads: int | None, cleanup: contextlib.ExitStack) -> Pulses:
    """Return the pulses with their complex echoes copied to scratch space, if there is room."""
    count = len(pulses)
    copy = scratch_dataset((count, pulses.radar.sample_count), np.dtype("c8"), None, cleanup)
    if copy is None:
        return pulses
    parts = [slice(k, min(k + _PULSES_AT_ONCE, count)) for k in range(0, count, _PULSES_AT_ONCE)]
    with thread_workers(threads) as workers:
        computed = workers.map(lambda part: pulses.echoes.read(part.start, part.stop), parts)
        for part, samples in zip(parts, computed, strict=True):
            copy[part] = samples
    return replace(pulses, echoes=_CachedEchoes(pulses.echoes, copy))


def in_memory(pulses: Pulses, channel_count: int, threads: int | None) -> Pulses:
    """Return a flight's pulses, with a block held for each thread and any more that fit."""
    assert pulses.blocks is not None
    size = 8 * channel_count * pulses.radar.sample_count * int(np.diff(pulses.blocks).max())
    most = max(_HELD_BYTES // size, 1 + (threads or usable_cores()))
    return replace(pulses, echoes=_HeldBlocks(pulses, most))


@dataclass(frozen=True)
class _CachedEchoes:
    echoes: EchoSource
    copy: h5py.Dataset | None

    def read(self, start: int, stop: int) -> Samples:
        return self.echoes.read(start, stop) if self.copy is None else self.copy[start:stop]

    def __reduce__(self) -> Any:
        return _CachedEchoes, (self.echoes, None)  # another process works them out for itself


class _HeldBlocks:
    """A flight's echoes. Its files can only be read whole, so the last few blocks are held."""

    def __init__(self, pulses: Pulses, most: int) -> None:
        assert pulses.blocks is not None
        self.pulses, self.edges, self.most = pulses, pulses.blocks, most
        self._held: dict[int, Samples] = {}
        self._locks = [threading.Lock() for _ in self.edges]

    def __reduce__(self) -> Any:
        return _HeldBlocks, (self.pulses, self.most)

    def read(self, start: int, stop: int) -> Samples:
        first, last = np.searchsorted(self.edges, [start, stop - 1], "right") - 1
        if stop - start < _FEW_PULSES and not {first, last} <= self._held.keys():
            return self.pulses.echoes.read(start, stop)
        own = ((self._block(k), self.edges[k]) for k in range(first, last + 1))
        return np.concatenate([each[max(start - edge, 0) : stop - edge] for each, edge in own])

    def _block(self, number: int) -> Samples:
        with self._locks[number]:
            if (samples := self._held.pop(number, None)) is None:
                start, stop = self.edges[number : number + 2].tolist()
                pairs = itertools.pairwise([*range(start, stop, _PULSES_AT_ONCE), stop])
                samples = np.concatenate([self.pulses.echoes.read(*pair) for pair in pairs])
            self._held[number] = samples
        for oldest in list(self._held)[: -self.most]:
            self._held.pop(oldest, None)
        return samples
