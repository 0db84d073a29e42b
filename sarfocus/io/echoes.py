"""Read echoes from HDF5 a few pulses at a time, however they are laid out, encoded and chunked."""

import contextlib
import itertools
import math
import threading
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.io.files import scratch_dataset
from sarfocus.io.hdf5 import MOST_PULSES, Encoding, filters_of, find_dataset, open_hdf5
from sarfocus.numerics import Samples
from sarfocus.sources import Source

MOST_SAMPLES = 262_144  # in a pulse
MOST_SAMPLES_IN_ALL = 10**11  # in an input; 100 km of PASIN2's twelve receivers has 1.4·10⁹

_SLAB_BYTES = 16 * 2**20  # that are unpacked at a time, unless one chunk is larger
_CACHED_BYTES = 8 * 2**20  # a smaller dataset is not unpacked, since the chunk cache holds it whole
_SCRATCH_PULSES = 256  # in a chunk of the unpacked copy
_NETCDF_FILL = 9e36  # netCDF leaves more than this in floats that were never written
_PART_NAMES = (("r", "i"), ("real", "imag"), ("re", "im"))


def check_size(pulses: int, samples: int, channels: int = 1) -> None:
    """Refuse an input of any layout from the shape of its echoes, before any of them is read."""
    if pulses > MOST_PULSES:
        raise SarfocusError(
            f"has {pulses:,} pulses, over the limit of {MOST_PULSES:,}; split the line"
        )
    if samples > MOST_SAMPLES:
        raise SarfocusError(
            f"pulses have {samples:,} samples, over the limit of {MOST_SAMPLES:,}; crop them"
        )
    if pulses * samples * channels > MOST_SAMPLES_IN_ALL:
        each = f" in each of {channels:,} channels" if channels > 1 else ""
        raise SarfocusError(
            f"has {pulses:,} pulses of {samples:,} samples{each}, over the limit of "
            f"{MOST_SAMPLES_IN_ALL:,} samples in all; split the line, or crop its records"
        )


class Storage:
    """The datasets that hold some echoes. Another process opens them again on first use.

    `datasets` all have one shape. `axes` calls each axis "pulse", "sample", "channel" or "part".
    """

    _opening = threading.RLock()

    def __init__(
        self,
        source: Source,
        datasets: dict[str, h5py.Dataset],
        axes: tuple[str, ...],
        cleanup: contextlib.ExitStack,
    ) -> None:
        self.source, self.names, self.axes = source, tuple(datasets), axes
        self._datasets, self._cleanup = dict(datasets), cleanup
        (shape,) = {dataset.shape for dataset in datasets.values()}
        self.sizes: dict[str, int] = dict(zip(axes, shape, strict=True))
        check_size(self.sizes["pulse"], self.sizes["sample"], self.sizes.get("channel", 1))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_datasets": {}, "_cleanup": contextlib.ExitStack()}

    def read(self, name: str, index: tuple[slice | int, ...]) -> Samples:
        with self._opening:
            if not self._datasets:
                file = self._cleanup.enter_context(open_hdf5(self.source, interleaved=True))
                self._datasets = {each: find_dataset(file, each) for each in self.names}
        try:
            return np.asarray(self._datasets[name][index])
        except OSError as error:
            first = getattr(index[self.axes.index("pulse")], "start", 0)
            raise SarfocusError(
                f"{self.source} cannot be read from pulse {first} on ({error}); copy it again"
            ) from error

    def unpack(self) -> None:
        """Copy compressed data to scratch space, so that each chunk is decompressed just once."""
        for name, packed in self._datasets.items():
            if not filters_of(packed) or packed.nbytes < _CACHED_BYTES:
                continue
            slab = self._slab_shape(packed)
            own = {"channel": 1, "pulse": min(_SCRATCH_PULSES, self.sizes["pulse"])}
            chunks = tuple(map(own.get, self.axes, slab))
            copy = scratch_dataset(packed.shape, packed.dtype, chunks, self._cleanup)
            if copy is None:
                continue
            cuts = (
                [slice(first, first + step) for first in range(0, size, step)]
                for size, step in zip(packed.shape, slab, strict=True)
            )
            for part in itertools.product(*cuts):
                copy[part] = self.read(name, part)
            self._datasets[name] = copy

    def _slab_shape(self, packed: h5py.Dataset) -> list[int]:
        """Return the shape to copy at a time: whole chunks, and whole records if they fit."""
        slab = list(map(min, packed.chunks, packed.shape))
        for axis in sorted(range(len(slab)), key=lambda axis: self.axes[axis] == "pulse"):
            repeats = max(_SLAB_BYTES // (math.prod(slab) * packed.dtype.itemsize), 1)
            slab[axis] = min(slab[axis] * repeats, packed.shape[axis])
        return slab


@dataclass(frozen=True)
class StoredEchoes:
    """One channel of a storage, as a source of echoes."""

    storage: Storage
    encodings: dict[str, Encoding]  # of one dataset, or of the real and the imaginary part, by name
    reversed: bool = False  # whether each record is stored from its last sample to its first
    channel: int = 0

    def read(self, start: int, stop: int) -> Samples:
        """Return pulse × sample, with NaN for a missing sample."""
        storage = self.storage
        chosen: dict[str, slice | int] = {"pulse": slice(start, stop), "channel": self.channel}
        index = tuple(chosen.get(axis, slice(None)) for axis in storage.axes)
        left = [axis for axis in storage.axes if axis != "channel"]
        order = [left.index(axis) for axis in ("part", "pulse", "sample") if axis in left]
        stored = [storage.read(name, index).transpose(order) for name in self.encodings]
        if self.reversed:
            stored = [values[..., ::-1] for values in stored]
        return decode_samples(list(zip(stored, self.encodings.values(), strict=True)))


def decode_samples(arrays: list[tuple[Samples, Encoding]]) -> Samples:
    """Return float32 or complex64 samples from one stored array, or from a pair of parts.

    Each array is pulse × sample, or has a first axis for the real and the imaginary part.
    """
    first, encoding = arrays[0]
    if first.dtype.kind == "c" and encoding == Encoding():
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(first, np.complex64)
    parts = [how.decode(part, np.float32) for stored, how in arrays for part in _parts(stored)]
    if len(parts) == 1:
        return np.ascontiguousarray(parts[0])
    samples = np.empty(parts[0].shape, np.complex64)
    samples.real, samples.imag = parts
    return samples


def echo_encoding(dataset: h5py.Dataset) -> Encoding:
    """Return the encoding of echoes. They pass through zero, so zero is never a fill value."""
    encoding = Encoding.of(dataset)
    is_offset = encoding.unsigned or dataset.dtype.kind == "u" or encoding.offset != 0
    fills = tuple(fill for fill in encoding.fills if fill != 0 or is_offset)
    if dataset.dtype.kind == "f" and abs(dataset.fillvalue) > _NETCDF_FILL:
        fills += (float(dataset.fillvalue),)
    return replace(encoding, fills=fills)


def part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the names of a compound type's real and imaginary fields, if it has just those."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in _PART_NAMES:
        if {real, imaginary} == set(names):
            return names[real], names[imaginary]
    return None


def _parts(stored: Samples) -> list[Samples]:
    """Return the real and the imaginary part of stored samples, or real samples alone."""
    if names := part_names(stored.dtype):
        return [stored[name] for name in names]
    if stored.dtype.kind == "c":
        return [stored.real, stored.imag]
    return list(stored) if stored.ndim == 3 else [stored]
