"""Formats that came before HDF5, copied into it in memory so that one reader serves all."""

import uuid
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError

_MOST_IN_MEMORY = 2 * 2**30  # bytes


def matlab_as_hdf5(path: Path) -> h5py.File:
    """A v5 file as v7.3 would hold it: with its axes reversed, and a group for each struct."""
    import scipy.io  # slow to import

    if path.stat().st_size > _MOST_IN_MEMORY:
        raise SarfocusError(f"{path} is a MATLAB v5 file of over 2 GiB; save it with -v7.3")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(path, simplify_cells=True)
    except Exception as error:  # SciPy's reader raises many kinds
        raise SarfocusError(f"{path} is truncated or damaged ({error}); copy it again") from error
    file = h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False)
    _store(file, variables)
    return file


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
