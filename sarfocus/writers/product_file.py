"""Lay out a product: a netCDF-4 file that follows the CF conventions."""

from collections.abc import Mapping
from typing import IO, Any

import h5netcdf
import numpy as np

from sarfocus.bed.guide import Guide
from sarfocus.errors import SarfocusError
from sarfocus.files.text import storable
from sarfocus.numerics import Floats
from sarfocus.readers.product_file import FORMAT_VERSION, IMAGES
from sarfocus.version import __version__

# Units, long name and CF standard name.
VARIABLES: dict[str, tuple[str, ...]] = {
    "distance": ("m", "distance along the ground track from the input's first pulse"),
    "depth": ("m", "depth below the surface", "depth"),
    "image_real": ("1", "real part of the focused image"),
    "image_imag": ("1", "imaginary part of the focused image"),
    "power_db": ("dB", "power relative to an echo of amplitude 1"),
    "ordinary_power_db": ("dB", "power before it was matched to the layers' dips"),
    "layer_dip": ("degree", "dip against the surface, positive where a layer deepens forward"),
    "layer_dip_confidence": ("1", "how sure the dip is, from 0 to 1"),
    "layer_dip_clarity": ("1", "that confidence, before the bed was allowed for"),
    "latitude": ("degrees_north", "WGS84 latitude", "latitude"),
    "longitude": ("degrees_east", "WGS84 longitude", "longitude"),
    "x": ("m", "local easting"),
    "y": ("m", "local northing"),
    "time": ("seconds since 1970-01-01 00:00:00", "time of the antenna's passing", "time"),
    "altitude": ("m", "antenna height above the datum"),
    "clearance": ("m", "antenna height above the surface"),
    "roll": ("degree", "roll of the aircraft, positive with the right wing down"),
    "surface_elevation": ("m", "smoothed surface height above the datum"),
    "firn_air_content": ("m", "height of the air in the firn, in the ice model"),
    "firn_correction": ("m", "what the firn adds to depths beneath it, against uniform ice"),
    "archive_surface_depth": ("m", "depth in this image of the input's own surface pick"),
    "archive_bed_depth": ("m", "depth in this image of the input's own bed pick"),
    "archive_thickness": ("m", "ice thickness that the input publishes"),
    "bed_depth": ("m", "picked depth of the bed below the surface"),
    "bed_depth_uncertainty": ("m", "uncertainty from the resolution, the ice index and the firn"),
    "bed_elevation": ("m", "picked bed height above the datum"),
    "bed_power_db": ("dB", "power of the bed echo"),
    "bed_confidence": ("1", "how sure the pick is, from 0 to 1"),
    "bed_reflectivity_db": ("dB", "bed power in one pulse, freed of spreading and attenuation"),
    "bed_specularity": ("1", "share of the bed's power within 1 degree of the specular direction"),
    "bed_twtt": ("s", "two-way time from the antenna straight down to the bed"),
}
OF_SWATHS: dict[str, tuple[str, ...]] = {
    "angle": ("degree", "angle of the ray from the vertical at the antenna, positive to the right"),
    "cross_track": ("m", "distance to the right of the track"),
    "contrast_db": ("dB", "power from one direction, over the background"),
}
OF_HORIZONS: dict[str, tuple[str, ...]] = {
    "horizon_depth": ("m", "depth of the horizon below the surface"),
    "horizon_elevation": ("m", "height of the horizon above the datum"),
    "horizon_twtt": ("s", "two-way time from the antenna straight down to the horizon"),
    "horizon_power_db": ("dB", "power of the horizon in the matched image"),
    "horizon_confidence": ("1", "how sure the horizon's depth is, from 0 to 1"),
}
AT_PIXELS = (
    "depth",
    *IMAGES,
    "ordinary_power_db",
    "layer_dip",
    "layer_dip_confidence",
    "layer_dip_clarity",
)
COLUMNS = tuple(name for name in VARIABLES if name not in AT_PIXELS)
POSITIONS = ("latitude", "longitude", "x", "y", "time")


def create_product(
    stream: IO[bytes],
    depth: Floats,
    columns: Mapping[str, Floats],
    attributes: Mapping[str, Any],
    images: tuple[str, ...],
) -> None:
    """Write the coordinates and attributes, and leave room for the images and the bed."""
    with h5netcdf.File(stream, "w") as file:
        file.dimensions = {"distance": len(columns["distance"]), "depth": len(depth)}
        file.attrs.update(
            Conventions="CF-1.10", format_version=np.int32(FORMAT_VERSION), **attributes
        )
        positions = " ".join(name for name in POSITIONS if name in columns)
        for name in VARIABLES:
            if name in images:
                # Contiguous, since speckle does not compress. The fill value is declared but not
                # given to HDF5, which would write it out first.
                variable = file.create_variable(name, ("distance", "depth"), np.float32)
                variable.attrs["_FillValue"] = np.float32("nan")
            elif name == "depth":
                variable = file.create_variable(name, (name,), data=depth)
                variable.attrs["positive"] = "down"
            elif name in columns or name.startswith("bed_"):
                fill = None if name == "distance" else np.nan
                values = columns.get(name)
                variable = file.create_variable(name, ("distance",), float, values, fillvalue=fill)
            else:
                continue
            describe(variable, name)
            if name not in ("distance", "depth", *POSITIONS):
                variable.attrs["coordinates"] = positions


def history(action: str, earlier: str | None = None) -> str:
    """With no date, so that the same work gives the same product."""
    return storable("\n".join(filter(None, [earlier, f"sarfocus {__version__} {action}"])))


def guide_attributes(guide: Guide, warnings: list[str]) -> dict[str, str]:
    texts = {"bed_guide": guide.as_csv() * (guide != Guide()), "bed_warnings": "\n".join(warnings)}
    return {name: storable(text) for name, text in texts.items() if text}


def update_product(
    stream: IO[bytes], columns: Mapping[str, Floats], attributes: Mapping[str, Any]
) -> None:
    """Replace some variables along the line, and some attributes. None removes an attribute."""
    with h5netcdf.File(stream, "r+") as file:
        for name, values in columns.items():
            if name not in file.variables:
                added = file.create_variable(name, ("distance",), float, fillvalue=np.nan)
                added.attrs["coordinates"] = " ".join(n for n in POSITIONS if n in file.variables)
            variable = file.variables[name]
            if variable.dtype.kind != "f" or "scale_factor" in variable.attrs:
                raise SarfocusError(f"{name} has been packed; save it as floating point")
            variable[:] = np.where(
                np.isnan(values), variable.attrs.get("_FillValue", np.nan), values
            )
            describe(variable, name)
        for name, value in attributes.items():
            if value is not None:
                file.attrs[name] = value
            elif name in file.attrs:
                del file.attrs[name]


def describe(variable: Any, name: str) -> None:
    keys = ("units", "long_name", "standard_name")
    variable.attrs.update(zip(keys, (VARIABLES | OF_SWATHS | OF_HORIZONS)[name], strict=False))
