"""Open a swath. It is small beside an image, so it is read whole."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import h5netcdf
import numpy as np

from sarfocus.errors import check_version
from sarfocus.io.hdf5 import holds
from sarfocus.io.product_file import POSITIONS, describe
from sarfocus.numerics import Floats
from sarfocus.picking.swath import Swath

# JOINED readers.swath_file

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


# JOINED writers.swath_file
# Write a swath: netCDF-4 that follows the CF conventions, with one slice in a group of its own.


def write_swath(
    stream: IO[bytes], swath: Swath, track: Mapping[str, Floats], attributes: Mapping[str, Any]
) -> None:
    """`track` holds variables along the line."""
    with h5netcdf.File(stream, "w") as file:
        file.dimensions = {"distance": len(swath.distance), "angle": len(swath.angle)}
        file.attrs.update(
            Conventions="CF-1.10", format_version=np.int32(FORMAT_VERSION), **attributes
        )
        for name, values in {"distance": swath.distance, "angle": swath.angle}.items():
            describe(file.create_variable(name, (name,), data=values), name)
        for name, values in {**swath.points, **track}.items():
            variable = file.create_variable(
                name, ("distance", "angle")[: values.ndim], data=values, fillvalue=np.nan
            )
            describe(variable, name.removeprefix("track_"))
            if name.removeprefix("track_") not in POSITIONS:
                prefix = "track_" * (values.ndim == 1)
                places = [prefix + each for each in POSITIONS if each in swath.points]
                variable.attrs["coordinates"] = " ".join(places + ["time"] * ("time" in track))
        if swath.sample:
            number, across = swath.sample
            group = file.create_group("slice")
            group.dimensions = {"depth": len(across.depth)}
            group.attrs["distance"] = swath.distance[number]
            describe(group.create_variable("depth", ("depth",), data=across.depth), "depth")
            for name, values in [
                ("power_db", across.power_db),
                ("contrast_db", across.contrast),
                ("cross_track", across.offset),
            ]:
                variable = group.create_variable(
                    name, ("angle", "depth"), "f4", values, fillvalue=np.nan
                )
                describe(variable, name)
