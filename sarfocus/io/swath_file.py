"""Open a swath. It is small beside an image, so it is read whole."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import h5netcdf
import numpy as np

from sarfocus.errors import check_version
from sarfocus.io.hdf5 import holds
from sarfocus.io.product_file import POSITIONS, describe
from sarfocus.io.yaml_file import parse_yaml
from sarfocus.numerics import Floats
from sarfocus.picking.swath import Swath
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.sources import InMemory, Source

# JOINED readers.swath_file

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def holds_swath(path: Source) -> bool:
    return holds(path, "angle", "cross_track", "bed_elevation")


def load_swath(path: Source) -> tuple["xr.Dataset", "xr.Dataset | None"]:
    """The points, and the slice if the file still has it."""
    import xarray as xr  # slow to import

    if isinstance(path, InMemory):
        swath = path.dataset.compute()
        if "time" in swath.variables and swath["time"].dtype.kind == "M":
            swath["time"] = (swath["time"] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    else:
        swath = xr.load_dataset(path, engine="h5netcdf", decode_times=False)
    check_version(swath.attrs.get("format_version"), FORMAT_VERSION, path)
    across = None
    if isinstance(path, Path) and holds(path, "slice"):
        across = xr.load_dataset(path, engine="h5netcdf", group="slice")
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


def swath_track(swath: "xr.Dataset") -> Product:
    """Return what a swath records along the line, and its settings, as a product with no image."""
    recorded = parse_yaml(swath.attrs.get("settings", "{}"), "the swath").parse(Settings)
    along = {name: values for name, values in swath.variables.items() if values.ndim == 1}
    return Product(along, swath.attrs, recorded)


def swath_confidence(swath: "xr.Dataset", chosen: Settings) -> float:
    """Return the confidence below which a swath's points are doubtful."""
    return swath_track(swath).judged_by(chosen).settings.min_confidence
