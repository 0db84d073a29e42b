"""Read and write a swath: a netCDF-4 file of the bed's points, on distance × angle.

It is small beside an image, so it is read whole, as an xarray Dataset. One slice across the track
may be kept in a group of its own, to be drawn.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import h5netcdf
import numpy as np

from sarfocus.errors import SarfocusError, check_version
from sarfocus.io.earlier_releases import migrate
from sarfocus.io.hdf5 import check_datasets, holds, open_hdf5
from sarfocus.io.product_file import POSITIONS, label_variable, with_plain_time
from sarfocus.io.yaml_file import parse_yaml
from sarfocus.numerics import Floats
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.sources import InMemory, Source

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def holds_swath(source: Source) -> bool:
    return holds(source, "angle", "cross_track", "bed_elevation")


def load_swath(source: Source) -> tuple["xr.Dataset", "xr.Dataset | None"]:
    """Return a swath's points, and its slice if it still has one."""
    import xarray as xr  # slow to import

    if isinstance(source, InMemory):
        swath = with_plain_time(source.dataset.compute())
    else:
        with open_hdf5(source) as file:
            check_datasets(file)
        swath = xr.load_dataset(source, engine="h5netcdf", decode_times=False)
    check_version(swath.attrs.get("format_version"), FORMAT_VERSION, source)
    if set(swath.dims) != {"distance", "angle"} or not all(swath.sizes.values()):
        raise SarfocusError(f"{source} is not a whole swath; select ranges of distance and angle")
    swath = swath.transpose("distance", "angle")
    swath = swath.assign_attrs(migrate(swath_track(swath)).attributes)
    if isinstance(source, Path) and holds(source, "slice"):
        return swath, xr.load_dataset(source, engine="h5netcdf", group="slice")
    return swath, None


def swath_track(swath: "xr.Dataset") -> Product:
    """Return what a swath records along the line, and its settings, as a product with no image."""
    recorded = parse_yaml(swath.attrs.get("settings", "{}"), "the swath").parse(Settings)
    along = {name: values for name, values in swath.variables.items() if values.ndim == 1}
    return Product(along, swath.attrs, recorded)


def swath_confidence(swath: "xr.Dataset", chosen: Settings) -> float:
    """Return the confidence below which a swath's points are doubtful."""
    return swath_track(swath).judged_by(chosen).settings.min_confidence


def write_swath(
    stream: IO[bytes],
    distance: Floats,
    angle: Floats,
    variables: Mapping[str, Floats],
    attributes: Mapping[str, Any],
) -> None:
    """Write a swath whose variables are on distance × angle, or on distance alone.

    The track's own position is told from the points' by the prefix `track_`.
    """
    with h5netcdf.File(stream, "w") as file:
        file.dimensions = {"distance": len(distance), "angle": len(angle)}
        file.attrs.update(
            Conventions="CF-1.10", format_version=np.int32(FORMAT_VERSION), **attributes
        )
        label_variable(file.create_variable("distance", ("distance",), data=distance), "distance")
        label_variable(file.create_variable("angle", ("angle",), data=angle), "angle")
        for name, values in variables.items():
            dimensions = ("distance", "angle")[: values.ndim]
            variable = file.create_variable(name, dimensions, data=values, fillvalue=np.nan)
            label_variable(variable, name.removeprefix("track_"))
            if name.removeprefix("track_") not in POSITIONS:
                prefix = "track_" if values.ndim == 1 else ""
                places = (each if each == "time" else prefix + each for each in POSITIONS)
                variable.attrs["coordinates"] = " ".join(n for n in places if n in variables)


def add_slice(stream: IO[bytes], distance: float, depth: Floats, **images: Floats) -> None:
    """Add to a swath's file the slice at one distance, whose images are on angle × depth."""
    with h5netcdf.File(stream, "r+") as file:
        group = file.create_group("slice")
        group.dimensions = {"depth": len(depth)}
        group.attrs["distance"] = distance
        label_variable(group.create_variable("depth", ("depth",), data=depth), "depth")
        for name, values in images.items():
            image = group.create_variable(name, ("angle", "depth"), "f4", values, fillvalue=np.nan)
            label_variable(image, name)
