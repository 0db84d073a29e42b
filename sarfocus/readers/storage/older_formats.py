"""Formats that came before HDF5, copied into it in memory so that one reader serves all."""

import contextlib
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError

_MOST_IN_MEMORY = 2 * 2**30  # bytes


def matlab_as_hdf5(path: Path) -> h5py.File:
    """A v5 file as v7.3 would hold it: with its axes reversed, and a group for each struct."""
    import scipy.io  # slow to import

    with _copying(path, "a MATLAB v5 file", "save it with -v7.3") as file:
        _store(file, scipy.io.loadmat(path, simplify_cells=True))
    return file


def netcdf_as_hdf5(path: Path) -> h5py.File:
    """A classic file as netCDF-4 would hold it."""
    import scipy.io

    with (
        _copying(path, "classic netCDF", "convert it with `nccopy -k nc4`") as file,
        scipy.io.netcdf_file(path, mmap=False) as classic,
    ):
        file.attrs.update(classic._attributes)
        for name, variable in classic.variables.items():
            file[name] = variable.data.astype(variable.data.dtype.newbyteorder("="))
            file[name].attrs.update(variable._attributes)
            for dimension, label in zip(file[name].dims, variable.dimensions, strict=True):
                dimension.label = label
    return file


@contextlib.contextmanager
def _copying(path: Path, kind: str, remedy: str) -> Iterator[h5py.File]:
    if path.stat().st_size > _MOST_IN_MEMORY:
        raise SarfocusError(f"{path} is {kind} of over 2 GiB; {remedy}")
    try:
        with warnings.catch_warnings(action="ignore"):
            yield h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False)
    except MemoryError:
        raise
    except Exception as error:  # SciPy's readers raise many kinds
        raise SarfocusError(f"{path} is truncated or damaged ({error}); copy it again") from error


def _store(group: h5py.Group, variables: dict[str, Any]) -> None:
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            value = {key: [each.get(key) for each in value] for key in value[0]}  # a struct array
        if isinstance(value, dict):
            _store(group.create_group(name), value)
        elif isinstance(value, str):
            group.attrs[name] = value.encode(errors="replace").replace(b"\0", b"")
        elif not isinstance(value, list) or all(isinstance(each, int | float) for each in value):
            numbers = np.atleast_1d(value)
            if numbers.dtype.kind in "fiuc" and numbers.size:
                group[name] = numbers.T
