"""Open a swath. It is small beside an image, so it is read whole."""

from pathlib import Path
from typing import TYPE_CHECKING

from sarfocus.errors import check_version
from sarfocus.readers.storage.hdf5 import holds

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def holds_swath(path: Path) -> bool:
    return holds(path, "angle", "cross_track", "bed_elevation")


def load_swath(path: Path) -> tuple["xr.Dataset", "xr.Dataset | None"]:
    """The points, and the slice if the file still has it."""
    import xarray as xr  # slow to import

    swath = xr.load_dataset(path, engine="h5netcdf", decode_times=False)
    check_version(swath.attrs.get("format_version"), FORMAT_VERSION, path)
    has_slice = holds(path, "slice")
    across = xr.load_dataset(path, engine="h5netcdf", group="slice") if has_slice else None
    return swath.transpose("distance", "angle"), across
