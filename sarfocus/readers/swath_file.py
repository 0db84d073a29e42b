"""Open a swath. It is small beside an image, so it is read whole."""

from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from sarfocus.errors import SarfocusError
from sarfocus.readers.storage.hdf5 import open_hdf5

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def holds_swath(path: Path) -> bool:
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with open_hdf5(path) as file:
        return all(name in file for name in ("angle", "cross_track", "bed_elevation"))


def load_swath(path: Path) -> tuple["xr.Dataset", "xr.Dataset | None"]:
    """The points, and the slice if the file still has it."""
    import xarray as xr  # slow to import

    swath = xr.load_dataset(path, engine="h5netcdf", decode_times=False)
    if (version := swath.attrs.get("format_version")) != FORMAT_VERSION:
        raise SarfocusError(
            f"{path} has format version {version} and this release reads {FORMAT_VERSION}; "
            "upgrade sarfocus"
        )
    with open_hdf5(path) as file:
        has_slice = "slice" in file
    across = xr.load_dataset(path, engine="h5netcdf", group="slice") if has_slice else None
    return swath.transpose("distance", "angle"), across
