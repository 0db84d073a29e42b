"""Echoes in an HDF5 file, however they are laid out, encoded and chunked."""

import contextlib
import itertools
import threading
from dataclasses import dataclass, field, replace
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.io.files import scratch_dataset
from sarfocus.io.hdf5 import (
    Encoding,
    filters_of,
    find_dataset,
    open_hdf5,
    part_names,
    read_part,
)
from sarfocus.numerics import Samples
from sarfocus.sources import Source

# JOINED readers.storage.stored_echoes

_SLAB = 16 * 2**20  # bytes copied at a time, unless one chunk is larger
_SMALL = 8 * 2**20  # bytes; the chunk cache holds such a dataset whole
_SCRATCH_PULSES = 256  # in a chunk of the unpacked copy
_NETCDF_FILL = 9e36  # what netCDF leaves in floats that were never written


@dataclass
class Storage:
    """Some datasets of a file, which another process opens on first use."""

    path: Source
    names: tuple[str, ...]  # one, or the real and imaginary parts
    axes: tuple[str, ...]  # "pulse", "sample", and perhaps "channel" or "part"
    _open: list[h5py.Dataset] = field(default_factory=list, repr=False)
    _cleanup: contextlib.ExitStack = field(default_factory=contextlib.ExitStack, repr=False)

    _opening = threading.RLock()

    @classmethod
    def of(
        cls,
        path: Source,
        parts: dict[str, h5py.Dataset],
        axes: tuple[str, ...],
        cleanup: contextlib.ExitStack,
    ) -> "Storage":
        return cls(path, tuple(parts), axes, list(parts.values()), cleanup)

    def datasets(self) -> list[h5py.Dataset]:
        with self._opening:
            if not self._open:
                file = self._cleanup.enter_context(open_hdf5(self.path))
                self._open = [find_dataset(file, name) for name in self.names]
            return self._open

    def unpack(self) -> None:
        """Copy compressed data to scratch space, so that each chunk is decompressed just once."""
        datasets = self.datasets()
        for number, source in enumerate(datasets):
            if not source.chunks or not filters_of(source) or source.nbytes < _SMALL:
                continue
            slab, pulse_axis = self._slab(source), self.axes.index("pulse")
            chunks = [
                1 if axis == "channel" else size for axis, size in zip(self.axes, slab, strict=True)
            ]
            chunks[pulse_axis] = min(_SCRATCH_PULSES, source.shape[pulse_axis])
            copy = scratch_dataset(source.shape, source.dtype, tuple(chunks), self._cleanup)
            if copy is not None:
                for corner in itertools.product(*map(range, [0] * len(slab), source.shape, slab)):
                    part = tuple(
                        slice(first, first + n) for first, n in zip(corner, slab, strict=True)
                    )
                    copy[part] = self.read(source, part)
                datasets[number] = copy

    def read(self, dataset: h5py.Dataset, index: tuple[slice | int, ...]) -> Samples:
        try:
            return read_part(dataset, index)
        except OSError as error:
            pulses = index[self.axes.index("pulse")]
            raise SarfocusError(
                f"{self.path} cannot be read from pulse {getattr(pulses, 'start', 0)} on "
                f"({error}); copy it again"
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": [], "_cleanup": contextlib.ExitStack()}

    def _slab(self, source: h5py.Dataset) -> list[int]:
        """Whole chunks, and whole records if they fit."""
        slab = list(map(min, source.chunks, source.shape))
        for axis in sorted(range(len(slab)), key=lambda axis: self.axes[axis] == "pulse"):
            room = max(_SLAB // (int(np.prod(slab)) * source.dtype.itemsize), 1)
            slab[axis] = min(slab[axis] * room, source.shape[axis])
        return slab


@dataclass(frozen=True)
class StoredEchoes:
    storage: Storage
    encodings: tuple[Encoding, ...]
    reversed: bool = False
    channel: int = 0

    def read(self, start: int, stop: int) -> Samples:
        """With NaN for a missing sample."""
        axes = self.storage.axes
        chosen: dict[str, slice | int] = {"pulse": slice(start, stop), "channel": self.channel}
        index = tuple(chosen.get(axis, slice(None)) for axis in axes)
        left = [axis for axis in axes if axis != "channel"]
        order = [left.index(axis) for axis in ("part", "pulse", "sample") if axis in left]
        stored = (
            self.storage.read(each, index).transpose(order) for each in self.storage.datasets()
        )
        turned = (values[..., :: -1 if self.reversed else 1] for values in stored)
        return decode_samples(list(zip(turned, self.encodings, strict=True)))


def decode_samples(arrays: list[tuple[Samples, Encoding]]) -> Samples:
    """From one array or a pair. Each is pulse × sample, or has a first axis of two parts."""
    if arrays[0][0].dtype.kind == "c" and arrays[0][1] == Encoding():
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(arrays[0][0], np.complex64)
    parts = [how.decode(part, np.float32) for stored, how in arrays for part in _parts(stored)]
    if len(parts) == 1:
        return np.ascontiguousarray(parts[0])
    samples = np.empty(parts[0].shape, np.complex64)
    samples.real, samples.imag = parts
    return samples


def echo_encoding(dataset: h5py.Dataset) -> Encoding:
    """An echo passes through zero all the time, so zero is never a missing sample."""
    encoding = Encoding.of(dataset)
    is_offset = encoding.unsigned or dataset.dtype.kind == "u" or encoding.offset != 0
    fills = tuple(fill for fill in encoding.fills if fill != 0 or is_offset)
    if dataset.dtype.kind == "f" and abs(dataset.fillvalue) > _NETCDF_FILL:
        fills += (float(dataset.fillvalue),)
    return replace(encoding, fills=fills)


def _parts(stored: Samples) -> list[Samples]:
    if names := part_names(stored.dtype):
        return [stored[name] for name in names]
    if stored.dtype.kind == "c":
        return [stored.real, stored.imag]
    return list(stored) if stored.ndim == 3 else [stored]
