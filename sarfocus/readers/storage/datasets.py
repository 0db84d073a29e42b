"""An xarray Dataset, stored as a file for a while so that every reader can take it."""

import contextlib
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from sarfocus.errors import SarfocusError


@contextlib.contextmanager
def as_file(dataset: xr.Dataset) -> Iterator[Path]:
    """A complaint about the file is turned into one about the Dataset."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "dataset.nc"
        # Complex samples are HDF5's own, which netCDF does not know.
        is_complex = any(each.dtype.kind == "c" for each in dataset.variables.values())
        try:
            with warnings.catch_warnings(action="ignore"):
                dataset.to_netcdf(path, engine="h5netcdf", invalid_netcdf=is_complex)
        except (TypeError, ValueError) as error:
            raise SarfocusError(f"the Dataset cannot be stored as netCDF: {error}") from error
        try:
            yield path
        except SarfocusError as error:
            if str(path) not in str(error):
                raise
            raise SarfocusError(str(error).replace(str(path), "the Dataset")) from error.__cause__
