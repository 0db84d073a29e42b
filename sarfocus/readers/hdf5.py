"""HDF5 as many programs write it."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.arrays import Floats, Samples
from sarfocus.errors import SarfocusError
from sarfocus.files.text import check_is_file

MOST_PULSES = 5_000_000
MOST_SAMPLES = 262_144

_CHUNK_CACHE = {"rdcc_nbytes": 48 * 2**20, "rdcc_nslots": 10_007}
_PART_NAMES = (("r", "i"), ("real", "imag"), ("re", "im"))


def open_hdf5(path: Path) -> h5py.File:
    """For reading, and without a lock, which another reader or the file system may refuse."""
    check_is_file(path)
    with path.open("rb") as file:
        start = file.read(16)
    try:
        try:
            return h5py.File(path, locking=False, **_CHUNK_CACHE)
        except OSError as error:
            if "locking flag" not in str(error) and "locking' flag" not in str(error):
                raise
            return h5py.File(path, **_CHUNK_CACHE)  # this process has it open with a lock
    except OSError as error:
        if start.startswith(b"CDF"):
            problem = "is classic netCDF; convert it to netCDF-4"
        elif start.startswith(b"MATLAB 5"):
            problem = "is an old MATLAB file; save it with -v7.3"
        elif "already open for write" in str(error):
            problem = "is still being written, or was never closed; wait, or run h5clear -s on it"
        elif "signature not found" in str(error) and start and not b"\x89HDF".startswith(start[:4]):
            problem = "is not an HDF5 file; check that it is the right one"
        else:
            problem = "is truncated or damaged; copy it again"
        raise SarfocusError(f"{path} {problem}") from error


def find_dataset(group: h5py.Group, path: str) -> h5py.Dataset | None:
    """The dataset at a path, in any letter case."""
    node = group
    for name in filter(None, path.split("/")):
        key = _match(node, name) if isinstance(node, h5py.Group) else None
        if key is None:
            return None
        node = node.get(key)
    return node if isinstance(node, h5py.Dataset) else None


def attribute(node: h5py.HLObject, name: str) -> Any:
    """An attribute in any letter case, as a plain number or text; None if there is none."""
    key = _match(node.attrs, name)
    return None if key is None else plain_attribute(node.attrs[key])


def plain_attribute(value: Any) -> Any:
    if isinstance(value, h5py.Empty):
        return ""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return value


def read_vector(dataset: h5py.Dataset) -> Floats:
    """Unpacked float64 with NaN for declared fill values. It may be stored as 1 × N."""
    shape = dataset.shape or ()
    if sum(length > 1 for length in shape) > 1 or dataset.dtype.kind not in "fiu":
        raise SarfocusError(
            f"{dataset.name[1:]} has shape {shape} and type {dataset.dtype}; it should be a "
            "vector of numbers"
        )
    if dataset.size > MOST_PULSES:
        raise SarfocusError(
            f"{dataset.name[1:]} has {dataset.size:,} values, over the limit of {MOST_PULSES:,}; "
            "split the line"
        )
    stored = np.ravel(dataset[()])
    scale, offset = packing(dataset)
    values: Floats = stored.astype(float) * scale + offset
    for name in ("_FillValue", "missing_value"):
        fill = attribute(dataset, name)
        if fill is not None and not isinstance(fill, str):
            values[np.isin(stored, fill)] = np.nan
    return values


def packing(dataset: h5py.Dataset) -> tuple[float, float]:
    """The scale and offset that turn stored numbers into values."""
    scale, offset = attribute(dataset, "scale_factor"), attribute(dataset, "add_offset")
    return float(1.0 if scale is None else scale), float(offset or 0.0)


def part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The real and imaginary fields of a compound type."""
    names = {name.lower(): name for name in dtype.names or ()}
    pairs = (pair for pair in _PART_NAMES if set(pair) == set(names))
    return next(((names[real], names[imag]) for real, imag in pairs), None)


def _match(names: Any, name: str) -> str | None:
    if name in names:
        return name
    alike = [key for key in names if isinstance(key, str) and key.lower() == name.lower()]
    if len(alike) > 1:
        raise SarfocusError(f"{' and '.join(alike)} could each be {name}; name one in `reader`")
    return alike[0] if alike else None


@dataclass
class StoredEchoes:
    """Echoes in an HDF5 file, which is opened on first use in each process."""

    path: Path
    datasets: tuple[str, ...]  # one, or the real and imaginary parts
    transposed: bool = False
    reversed: bool = False
    conjugate: bool = False
    _open: list[h5py.Dataset] = field(default_factory=list, repr=False)

    _opening = threading.Lock()

    def read(self, start: int, stop: int) -> Samples:
        with self._opening:
            if not self._open:
                file = open_hdf5(self.path)
                self._open = [file[name] for name in self.datasets]
            datasets = self._open
        try:
            parts = [part for dataset in datasets for part in self._parts(dataset, start, stop)]
        except OSError as error:
            raise SarfocusError(
                f"{self.path} cannot be read at pulse {start} ({error}); copy it again, or install "
                "the HDF5 filter that compressed it"
            ) from error
        with np.errstate(over="ignore", invalid="ignore"):
            if len(parts) == 2:
                samples = np.empty(parts[0].shape, np.complex64)
                samples.real, samples.imag = parts
            else:
                kind = np.complex64 if np.iscomplexobj(parts[0]) else np.float32
                samples = np.ascontiguousarray(parts[0], kind)
        return np.conjugate(samples, out=samples) if self.conjugate else samples

    def close(self) -> None:
        with self._opening:
            if self._open:
                self._open[0].file.close()
            self._open = []

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": []}

    def _parts(self, dataset: h5py.Dataset, start: int, stop: int) -> list[Samples]:
        stored = dataset[:, start:stop].T if self.transposed else dataset[start:stop]
        if self.reversed:
            stored = stored[:, ::-1]
        names = part_names(stored.dtype)
        parts = [stored[name] for name in names] if names else [stored]
        scale, offset = packing(dataset)
        return parts if (scale, offset) == (1, 0) else [part * scale + offset for part in parts]


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put a file's name in front of any complaint about its contents."""
    try:
        yield
    except SarfocusError as error:
        if path.name in str(error):
            raise
        raise SarfocusError(f"{path}: {error}") from error.__cause__
