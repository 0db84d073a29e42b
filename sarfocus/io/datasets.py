"""An xarray Dataset, stored as a file for a while so that every reader can take it."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Hashable, Iterator, Mapping
from datetime import datetime
from numbers import Number
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from sarfocus.errors import SarfocusError
from sarfocus.sources import InMemory

_STRIP_BYTES = 2**25


@contextlib.contextmanager
def as_file(
    dataset: xr.Dataset, stem: str = "dataset", alias: str = "the Dataset", table: bool = False
) -> Iterator[Path]:
    """As netCDF, or as a `table` in CSV. A complaint about the file is made of its `alias`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{stem}.{'csv' if table else 'nc'}"
        try:
            with warnings.catch_warnings(action="ignore"):
                (_write_table if table else _write_netcdf)(dataset, path)
        except (TypeError, ValueError) as error:
            raise SarfocusError(f"{alias} cannot be stored as netCDF: {error}") from error
        except OSError as error:
            raise SarfocusError(
                f"{alias} could not be copied to {Path(folder).parent} ({error}); check that its "
                "own file is still there, or set TMPDIR to a folder with more room"
            ) from error
        yield path


def _write_table(dataset: xr.Dataset, path: Path) -> None:
    """Units go in the header, where the readers of tables look for them."""
    names = {
        name: f"{name} ({variable.attrs['units']})"
        for name, variable in dataset.variables.items()
        if variable.attrs.get("units", "1") != "1"
    }
    rows = dataset.to_dataframe().reset_index()[list(dataset.variables)]
    rows.rename(columns=names).to_csv(path, index=False)


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Large arrays go a strip at a time, so that a lazy one is never held whole."""
    large = {
        name: array.variable
        for name, array in dataset.data_vars.items()
        if array.nbytes > _STRIP_BYTES and array.dtype.kind in "iufc"
    }
    small = dataset.drop_vars(large)
    for name, variable in dataset.variables.items():
        is_zoned = getattr(variable.dtype, "tz", None) or (
            variable.dtype == object
            and any(isinstance(v, datetime) for v in variable.data.flat[:1])
        )
        if is_zoned:  # netCDF's times are in UTC
            times = pd.to_datetime(variable.data, utc=True)
            small[name] = variable.dims, pd.DatetimeIndex(times).tz_convert(None).values
    small.attrs = _storable(small.attrs)
    # Complex samples are HDF5's own, which netCDF does not know.
    is_complex = any(each.dtype.kind == "c" for each in dataset.variables.values())
    small.to_netcdf(path, engine="h5netcdf", invalid_netcdf=is_complex)
    with h5netcdf.File(path, "r+", invalid_netcdf=is_complex) as file:
        for name, variable in large.items():
            for dimension in variable.dims:
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = variable.sizes[dimension]
            stored = file.create_variable(name, variable.dims, variable.dtype)
            stored.attrs.update(_storable(variable.attrs))
            axis = int(np.argmax(variable.shape))
            length = max(_STRIP_BYTES * variable.shape[axis] // variable.nbytes, 1)
            for start in range(0, variable.shape[axis], length):
                stop = min(start + length, variable.shape[axis])
                strip = (*[slice(None)] * axis, slice(start, stop))
                stored[strip] = variable[strip].values


def _storable(attributes: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """netCDF has only text and numbers."""

    def plain(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return np.int8(value)
        return (
            value
            if isinstance(value, Number | str | bytes | np.ndarray | list | tuple)
            else str(value)
        )

    return {name: plain(value) for name, value in attributes.items() if value is not None}


def as_hdf5(source: InMemory) -> h5py.File:
    """Return a Dataset as an HDF5 file in memory."""
    with as_file(source.dataset) as path:
        return h5py.File(io.BytesIO(path.read_bytes()))
