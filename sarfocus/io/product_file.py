"""Read and write a product: a netCDF-4 file that follows the CF conventions.

A product is opened from a file or an xarray Dataset, even if another program has packed or
transposed it since. `migrate` then brings an earlier release's product up to date, so no other
module need know what those lack. The tables here give each variable's units, long name and any CF
standard name, in the order in which they are written.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np

from sarfocus.errors import SarfocusError, check_version
from sarfocus.guides import Guide
from sarfocus.io.earlier_releases import migrate
from sarfocus.io.hdf5 import (
    Encoding,
    attribute,
    dimension_names,
    find_dataset,
    holds,
    open_hdf5,
    plain_attribute,
)
from sarfocus.io.units import convert
from sarfocus.io.yaml_file import parse_yaml
from sarfocus.numerics import Floats, Samples
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.sources import InMemory, Source
from sarfocus.version import __version__
from sarfocus.wording import storable

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1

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
    "bed_echo_db": ("dB", "bed power in one pulse, freed of spreading"),
    "bed_reflectivity_db": ("dB", "bed power in one pulse, freed of spreading and attenuation"),
    "bed_specularity": ("1", "share of the bed's power within 1 degree of the specular direction"),
    "bed_twtt": ("s", "two-way time from the antenna straight down to the bed"),
    "bed_hydraulic_head": ("m", "height to which water at the ice's pressure would rise"),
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
OF_AGES: dict[str, tuple[str, ...]] = {
    "horizon_age": ("year", "age of the horizon, on the time scale of the survey's cores"),
    "horizon_age_uncertainty": ("year", "uncertainty from the core and from the depth beside it"),
}
IMAGES = ("image_real", "image_imag", "power_db")
_OF_LAYERS = ("ordinary_power_db", "layer_dip", "layer_dip_confidence", "layer_dip_clarity")
AT_PIXELS = ("depth", *IMAGES, *_OF_LAYERS)
COLUMNS = tuple(name for name in VARIABLES if name not in AT_PIXELS)
POSITIONS = ("latitude", "longitude", "x", "y", "time")

_READ = {*VARIABLES, *OF_SWATHS, *OF_HORIZONS, *OF_AGES, "horizon_name"}  # and not a user's own
_HORIZON_CHUNK = 4096  # columns; the chunks that a horizon does not reach take no room


def holds_product(source: Source) -> bool:
    """Return whether a source is a product, or a Dataset that was selected from one."""
    if isinstance(source, InMemory) and "settings" in source.dataset.attrs:
        return not holds(source, "angle")
    return holds(source, "power_db", "distance", "depth")


@contextlib.contextmanager
def open_product(source: Source) -> Iterator[Product]:
    """Open a product, whose images are read only where they are indexed."""
    if isinstance(source, InMemory):
        yield _checked(_dataset_variables(source.dataset), source.dataset.attrs, str(source))
        return
    with open_hdf5(source) as file:
        found = {name: find_dataset(file, name) for name in file if name in _READ}
        variables = {name: _FileVariable(name, each) for name, each in found.items() if each}
        yield _checked(variables, file.attrs, str(source))


def create_product(
    stream: IO[bytes],
    depth: Floats,
    columns: Mapping[str, Floats],
    attributes: Mapping[str, Any],
    images: tuple[str, ...],
) -> None:
    """Write the coordinates and attributes, and leave room for the images and the bed."""
    attributes = {k: v for k, v in attributes.items() if v is not None and not k.startswith("_")}
    if np.ndim(attributes.get("firn_uncertainty", 0)):
        del attributes["firn_uncertainty"]  # `migrate` made it, and it suits only those columns
    with h5netcdf.File(stream, "w") as file:
        file.dimensions = {"distance": len(columns["distance"]), "depth": len(depth)}
        own = {"Conventions": "CF-1.10", "format_version": np.int32(FORMAT_VERSION)}
        file.attrs.update(own | attributes | own)
        positions = " ".join(name for name in POSITIONS if name in columns)
        for name in VARIABLES:
            if name in images:
                # An image is contiguous, since speckle does not compress. Its fill value is
                # declared but not given to HDF5, which would write it out first.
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
            label_variable(variable, name)
            if name not in ("distance", "depth", *POSITIONS):
                variable.attrs["coordinates"] = positions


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
            fill = variable.attrs.get("_FillValue", np.nan)
            variable[:] = np.where(np.isnan(values), fill, values)
            label_variable(variable, name)
        for name, value in attributes.items():
            if value is not None:
                file.attrs[name] = value
            elif name in file.attrs:
                del file.attrs[name]


def add_horizons(
    stream: IO[bytes],
    product: Product,
    horizons: Sequence[tuple[str, slice, Floats, Floats, Floats]],
    ages: Floats | None = None,
) -> None:
    """Add horizons to the file in a stream, which has the same columns as `product`.

    Each is a name, the columns that it spans, and its depth, confidence and power in those.
    `ages` has a row for each, of its age and that age's uncertainty.
    """
    surface = product.column("surface_elevation")
    with h5netcdf.File(stream, "r+") as file:
        file.dimensions["horizon"] = len(horizons)
        names = file.create_variable("horizon_name", ("horizon",), h5py.string_dtype())
        names.attrs["long_name"] = "name of the horizon"
        positions = " ".join(["horizon_name", *(n for n in POSITIONS if n in file.variables)])
        layout = {"fillvalue": np.float32("nan"), "chunks": (1, min(len(surface), _HORIZON_CHUNK))}
        for name in OF_HORIZONS:
            variable = file.create_variable(name, ("horizon", "distance"), np.float32, **layout)
            label_variable(variable, name)
            variable.attrs["coordinates"] = positions
        for name, values in zip(OF_AGES, () if ages is None else ages.T, strict=False):
            variable = file.create_variable(name, ("horizon",), float, values, fillvalue=np.nan)
            label_variable(variable, name)
            variable.attrs["coordinates"] = "horizon_name"
        for number, (name, columns, depth, confidence, power_db) in enumerate(horizons):
            names[number] = storable(name)
            file["horizon_depth"][number, columns] = depth
            file["horizon_elevation"][number, columns] = surface[columns] - depth
            file["horizon_twtt"][number, columns] = product.delay_of(depth, columns)
            file["horizon_power_db"][number, columns] = power_db
            file["horizon_confidence"][number, columns] = confidence


def label_variable(variable: Any, name: str) -> None:
    """Give a netCDF variable the units and names that the tables here list for `name`."""
    keys = ("units", "long_name", "standard_name")
    every = VARIABLES | OF_SWATHS | OF_HORIZONS | OF_AGES
    variable.attrs.update(zip(keys, every[name], strict=False))


def history(action: str, earlier: str | None = None) -> str:
    """Return the attribute `history`. It has no date, so the same work gives the same product."""
    line = f"sarfocus {__version__} {action}"
    return storable(f"{earlier}\n{line}" if earlier else line)


def guide_attributes(guide: Guide, warnings: list[str]) -> dict[str, str]:
    """Return the attributes that record a bed guide and its warnings, if there are any."""
    attributes = {}
    if guide != Guide():
        attributes["bed_guide"] = storable(guide.as_csv())
    if warnings:
        attributes["bed_warnings"] = storable("\n".join(warnings))
    return attributes


def with_plain_time(dataset: "xr.Dataset") -> "xr.Dataset":
    """Return a Dataset with its `time` in seconds since 1970, if xarray has made dates of it."""
    if "time" not in dataset.variables or dataset["time"].dtype.kind != "M":
        return dataset
    seconds = (dataset["time"].variable - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return dataset.assign(time=seconds)


def _checked(variables: Mapping[Any, Any], stored: Mapping[Any, Any], name: str) -> Product:
    """Return the product in an open file or a Dataset, unless it has been spoilt."""
    attributes = {key: plain_attribute(value) for key, value in stored.items()}
    if "power_db" not in variables or "format_version" not in attributes:
        raise SarfocusError(
            f"{name} is not a sarfocus product; make one with `sarfocus focus` from pulses, or "
            "with `sarfocus pick` from an echogram"
        )
    check_version(attributes["format_version"], FORMAT_VERSION, name)
    required = ["bandwidth", "antenna_index", "simulated", "settings"]
    if "columns_to_smooth" not in attributes:  # which a product of an echogram has instead
        required.append("carrier_frequency")
    for key in required:
        if key not in attributes:
            raise SarfocusError(f"{name} has lost its attribute {key!r}; focus the line again")
    for key in ("distance", "depth", "bed_depth", "surface_elevation"):
        if key in variables and not _is_metres(unit := variables[key].attrs.get("units") or "m"):
            raise SarfocusError(f"{name} has its {key} in {unit}; give it in m, as it was made")
    settings = parse_yaml(attributes["settings"], name).parse(Settings)
    product = Product(variables, attributes, settings)
    if not (len(product.distance) and len(product.depth)):
        raise SarfocusError(f"{name} is empty; select distances and depths that lie in it")
    if (np.diff(product.distance) < 0).any() or (np.diff(product.depth) <= 0).any():
        raise SarfocusError(f"{name} has been reordered; sort it by distance and depth")
    return migrate(product)


def _is_metres(unit: object) -> bool:
    try:
        return bool(convert("x", np.ones(1), str(unit))[0] == 1)
    except SarfocusError:  # it is no length at all
        return False


def _dataset_variables(dataset: "xr.Dataset") -> dict[Any, Any]:
    """Return a Dataset's variables as a product's file has them, without reading any image."""
    import xarray as xr

    if "settings" in dataset.attrs:
        if "bed_depth" in dataset and "power_db" not in dataset:
            raise SarfocusError(
                "the Dataset is part of a product, and has no power_db; give it whole"
            )
        # Selecting one column, row or horizon drops its dimension.
        needed = {"power_db": ("distance", "depth"), "horizon_depth": ("horizon", "distance")}
        for name, dimensions in needed.items():
            if name in dataset and (lost := [d for d in dimensions if d not in dataset.dims]):
                raise SarfocusError(
                    f"the Dataset's {name} has no {lost[0]}; select a range or a list"
                )
    dataset = with_plain_time(xr.decode_cf(dataset, decode_timedelta=False))
    dataset = dataset.transpose("horizon", "distance", "depth", ..., missing_dims="ignore")
    return {name: each for name, each in dataset.variables.items() if name in _READ}


@dataclass
class _FileVariable:
    """A variable that reads as sarfocus wrote it, though it was packed or transposed since."""

    name: str
    dataset: h5py.Dataset

    @property
    def attrs(self) -> dict[str, Any]:
        return {name: attribute(self.dataset, name) for name in ("units", "calendar")}

    @cached_property
    def _encoding(self) -> Encoding:
        return Encoding.of(self.dataset)

    @cached_property
    def _is_transposed(self) -> bool:
        first, second = map(dimension_names, self.dataset.dims)
        return "depth" in first or "horizon" in second

    def __getitem__(self, index: Any) -> Samples:
        dataset = self.dataset
        index = index if dataset.ndim else ()
        if h5py.check_string_dtype(dataset.dtype):
            return np.atleast_1d(dataset.asstr("utf-8", "replace")[index])
        if dataset.ndim == 2:
            stored = dataset[index[::-1]].T if self._is_transposed else dataset[index]
            return self._encoding.decode(stored, np.float32)
        stored = np.atleast_1d(dataset[index])
        values = self._encoding.decode(stored, np.float64)
        if self.name != "time":
            return values
        values[stored == np.iinfo(np.int64).min] = np.nan  # how xarray writes a missing time
        return convert("time", values, self.attrs["units"], self.attrs["calendar"])
