"""Keep compressed echoes, so that the steps that read a line again need not compress it again."""

import contextlib
import threading
from collections import deque
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import h5py
import numpy as np

from sarfocus.io.files import scratch_dataset
from sarfocus.numerics import Integers, Samples
from sarfocus.numerics.workers import thread_workers
from sarfocus.pulses import EchoSource, Pulses

_PULSES_AT_ONCE = 64  # that one thread compresses
_FEW_PULSES = 40  # in a read that only samples a line
_HELD_BYTES = 100 * 2**20  # of a flight's compressed echoes, for each thread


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


def in_memory(pulses: Pulses, channel_count: int) -> Pulses:
    """Return a flight's pulses, with the latest blocks held as they are read.

    Blocks are cut into parts, if one from every channel would be too much to hold.
    """
    assert pulses.blocks is not None
    count = pulses.radar.sample_count
    size = 8 * channel_count * count * int(np.diff(pulses.blocks).max())
    parts = np.linspace(pulses.blocks[:-1], pulses.blocks[1:], 2 + size // _HELD_BYTES)
    held = _HeldBlocks(pulses.echoes, np.unique(parts.astype(int)), count, _HELD_BYTES // size)
    return replace(pulses, echoes=held)


@dataclass(frozen=True)
class _CachedEchoes:
    echoes: EchoSource
    copy: h5py.Dataset | None

    def read(self, start: int, stop: int) -> Samples:
        return self.echoes.read(start, stop) if self.copy is None else self.copy[start:stop]

    def __reduce__(self) -> Any:
        return _CachedEchoes, (self.echoes, None)  # another process works them out for itself


class _Block:
    """Some pulses' echoes. All the threads that want them share the work of reading them."""

    def __init__(self, echoes: EchoSource, start: int, stop: int, sample_count: int) -> None:
        self._echoes, self._start = echoes, start
        self._samples = np.empty((stop - start, sample_count), np.complex64)
        self._unread = dict.fromkeys(range(0, stop - start, _PULSES_AT_ONCE))
        self._locks = {first: threading.Lock() for first in self._unread}

    def read(self, start: int, stop: int) -> Samples:
        # A part that another thread is reading is passed over at first, and then waited for.
        for waits in False, True:
            for first in list(self._unread):
                if self._locks[first].acquire(waits):
                    try:
                        self._fill(first)
                    finally:
                        self._locks[first].release()
        return self._samples[max(start - self._start, 0) : stop - self._start]

    def _fill(self, first: int) -> None:
        if first in self._unread:
            own = self._samples[first : first + _PULSES_AT_ONCE]
            own[:] = self._echoes.read(self._start + first, self._start + first + len(own))
            del self._unread[first]


class _HeldBlocks:
    """A flight's echoes, whose files can only be read whole.

    A block is held while it is the one that some thread read last, or among the `most` newest.
    """

    def __init__(self, echoes: EchoSource, edges: Integers, sample_count: int, most: int) -> None:
        self.echoes, self.edges, self.sample_count = echoes, edges, sample_count
        self._held = WeakValueDictionary[int, _Block]()
        self._newest, self._of_thread = deque[_Block](maxlen=most), threading.local()
        self._lock = threading.Lock()

    def __reduce__(self) -> Any:
        return _HeldBlocks, (self.echoes, self.edges, self.sample_count, self._newest.maxlen)

    def read(self, start: int, stop: int) -> Samples:
        first, last = np.searchsorted(self.edges, [start, stop - 1], "right") - 1
        if stop - start < _FEW_PULSES and not (first in self._held and last in self._held):
            return self.echoes.read(start, stop)
        return np.concatenate([self._block(k).read(start, stop) for k in range(first, last + 1)])

    def _block(self, number: int) -> _Block:
        with self._lock:
            if (block := self._held.get(number)) is None:
                start, stop = self.edges[number : number + 2].tolist()
                block = self._held[number] = _Block(self.echoes, start, stop, self.sample_count)
                self._newest.append(block)
            self._of_thread.block = block
        return block
