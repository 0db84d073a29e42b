"""The pixels of a map around some places. Only the windows that hold those are read."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pyproj

from sarfocus.errors import SarfocusError
from sarfocus.io.hdf5 import (
    Encoding,
    attribute,
    dimension_names,
    find_dataset,
    open_hdf5,
    plain_attribute,
    read_vector,
)
from sarfocus.io.rasters import rasterio_for
from sarfocus.io.text import Unreadable
from sarfocus.io.units import convert
from sarfocus.numerics import Floats, strips
from sarfocus.numerics.tracks import project
from sarfocus.sources import check_is_file, naming

# JOINED readers.maps.raster
# What sampling needs to know of a map, in whichever format it came.

_ERRORS = re.compile(r"\berr|uncert|\bstd|sigma|anom|\bmask\b|\bflag")
_NAMELESS = re.compile(r"((gdal )?band ?(number )?(\d+|data) ?)*|z|data|values?|xarray.*")


class Raster(NamedTuple):
    crs: str | None
    size: tuple[int, int]  # columns and rows
    span: tuple[float, float]  # of the first coordinate, from edge to edge
    pixel_of: Callable[[Floats], Floats]  # (column, row) of places; whole at a pixel's middle
    read: Callable[[slice, slice], Floats]  # some rows and columns, with NaN where they are empty
    unit: str  # of the values; empty if it is not stated
    notes: list[str]  # each continues a sentence that starts with the file's name


class Quantity(NamedTuple):
    name: str
    patterns: tuple[str, ...]  # of what a file may call it, in lower case, the surest first
    others: str = "(?!)"  # of what it must not be taken for, besides errors and masks
    may_be_first_band: bool = (
        False  # of a GeoTIFF whatever that is called, if it can be checked later
    )

    def among(self, labels: Mapping[str, str]) -> str | None:
        """The key whose label names it, if any does."""
        plain = {key: plain_words(label) for key, label in labels.items()}
        for pattern in self.patterns:
            found = [k for k, v in plain.items() if re.search(pattern, v) and self._may_be(v)]
            if len(found) > 1:
                raise Unreadable(
                    f"has {' and '.join(found)}, each of which could be the {self.name}; keep one"
                )
            if found:
                return found[0]
        return None

    def choose(self, layers: Mapping[str, tuple[str, str]]) -> tuple[str, list[str]]:
        """One of a map's layers, which each have a name and a description; and warnings."""
        labels = {key: " ".join(texts).strip() for key, texts in layers.items()}
        possible = [key for key in layers if self._may_be(plain_words(labels[key]))]
        for texts in ({key: layers[key][0] for key in possible}, {k: labels[k] for k in possible}):
            if named := self.among(texts):
                return named, []
        nameless = [key for key in possible if _NAMELESS.fullmatch(plain_words(labels[key]))]
        if len(nameless) == len(layers) > 0:
            doubt = f"has {len(layers)} bands, and the first is taken for the {self.name}"
            return nameless[0], [doubt] * (len(layers) > 1)
        if len(layers) == len(possible) == 1:
            return possible[0], [
                f"holds only {labels[possible[0]]}, which is taken for the {self.name}"
            ]
        held = ", ".join(
            " ".join([layers[key][0] or key, f"({layers[key][1].strip()})"]).removesuffix(" ()")
            for key in list(layers)[:8]
        )
        raise Unreadable(
            f"holds no map that is named as the {self.name}{held and '; it has ' + held}; keep "
            "or rename the right one"
        )

    def _may_be(self, words: str) -> bool:
        return not (_ERRORS.search(words) or re.search(self.others, words))


def plain_words(label: str) -> str:
    return re.sub(r"[\W_]+", " ", label.lower()).strip()


# JOINED readers.maps.sampling

FOOT = 0.3048  # m

_MOST_WINDOW_PIXELS = 2**18
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class NearbyPixels(NamedTuple):
    """The four pixels around each place are on the last axis."""

    values: Floats  # m; NaN if a pixel is empty
    weights: Floats  # bilinear; zero off the map
    crs_name: str  # empty if the map has none
    notes: list[str]


def holds_map(path: Path) -> bool:
    return _first_bytes(path) in _TIFF_MARKS or _holds_netcdf(path)


def sample_map(path: Path, quantity: Quantity, places: Floats, geodetic: bool) -> NearbyPixels:
    """`places` has (longitude, latitude) on its last axis, or else the map's own coordinates."""
    import pyproj  # these are all slow to import

    pass
    pass

    try:
        with (
            naming(path),
            (open_netcdf if _holds_netcdf(path) else open_geotiff)(path, quantity) as raster,
        ):
            in_degrees = bool(raster.crs) and pyproj.CRS(raster.crs).is_geographic
            if geodetic and not raster.crs:
                raise Unreadable(
                    "has no projection, so the line cannot be found in it; give it a CRS, as with "
                    "`gdal_edit -a_srs EPSG:3031`, or in netCDF a global attribute crs"
                )
            if in_degrees and not geodetic:
                raise Unreadable(
                    "is in degrees, and the line has only x and y; give their reader.crs"
                )
            if raster.crs and geodetic:
                places = project(places, raster.crs)
            if in_degrees:
                places[..., 0] = (places[..., 0] - raster.span[0]) % 360 + raster.span[0]
            metres = _metres_in(raster.unit, quantity)
            is_ring = in_degrees and bool(np.isclose(np.ptp(raster.span), 360, 1e-5))
            values, weights = _corners(
                raster, np.nan_to_num(places, nan=1e30).reshape(-1, 2), is_ring
            )
    except Unreadable as error:
        raise SarfocusError(f"{path} {error}") from None
    shape, notes = (*places.shape[:-1], 4), [f"{path.name} {note}" for note in raster.notes]
    return NearbyPixels(
        metres * values.reshape(shape),
        weights.reshape(shape),
        pyproj.CRS(raster.crs).name if raster.crs else "",
        notes,
    )


def _first_bytes(path: Path) -> bytes:
    check_is_file(path)
    with path.open("rb") as file:
        return file.read(4)


def _holds_netcdf(path: Path) -> bool:
    return _first_bytes(path) in (b"CDF\1", b"CDF\2", b"CDF\5") or bool(h5py.is_hdf5(path))


def _corners(raster: Raster, places: Floats, is_ring: bool) -> tuple[Floats, Floats]:
    """A map that `is_ring` goes round the Earth, so that its last column lies beside its first."""
    at, last = raster.pixel_of(places), np.array(raster.size) - 1
    inside = ((at >= -0.5) & (at <= last + 0.5)).all(axis=-1)
    # An outermost pixel holds out to the map's edge.
    at = np.where([is_ring, False], at, np.clip(at, 0, last))[inside, None]
    near = np.floor(at) + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    values, weights = np.full((len(places), 4), np.nan), np.zeros((len(places), 4))
    if inside.any():
        weights[inside] = np.prod(1 - np.abs(at - near), axis=-1)
        values[inside] = _read(
            raster,
            np.where([is_ring, False], near % (last + 1), np.minimum(near, last)).astype(int),
        )
    return values, weights


def _read(raster: Raster, pixels: Floats) -> Floats:
    """`pixels` is place × corner × (column, row), in order along a line."""
    first, stop = pixels.min(axis=(0, 1)), pixels.max(axis=(0, 1)) + 1
    if np.prod(stop - first) > _MOST_WINDOW_PIXELS and len(pixels) > 1:
        return np.concatenate([_read(raster, half) for half in np.array_split(pixels, 2)])
    window = raster.read(slice(int(first[1]), int(stop[1])), slice(int(first[0]), int(stop[0])))
    return np.asarray(window[pixels[..., 1] - first[1], pixels[..., 0] - first[0]])


def _metres_in(unit: str, quantity: Quantity) -> float:
    if re.search(r"\bf(oo|ee)?t", unit.lower()):  # survey feet differ by far too little to matter
        return FOOT
    try:
        return float(convert("thickness", np.ones(1), unit)[0])
    except SarfocusError:
        raise Unreadable(f"has its {quantity.name} in {unit!r}; convert it to metres") from None


# JOINED readers.maps.geotiff
# A GeoTIFF as a raster.


@contextlib.contextmanager
def open_geotiff(path: Path, quantity: Quantity) -> Iterator[Raster]:
    with rasterio_for(f"reading {path.name}") as rasterio:
        try:
            with rasterio.open(path, driver="GTiff") as file:
                yield _as_raster(file, quantity)
        except rasterio.errors.RasterioError as error:
            raise Unreadable(f"cannot be read as a GeoTIFF ({error}); check it") from error


def _as_raster(file: Any, quantity: Quantity) -> Raster:
    layers = {}
    for number, description in enumerate(file.descriptions, 1):
        tags = file.tags(number)  # GDAL keeps a netCDF variable's own words here
        name = description or tags.get("NETCDF_VARNAME", "")
        layers[f"band {number}"] = name, tags.get("long_name", "")
    try:
        chosen, notes = quantity.choose(layers)
    except Unreadable:
        if not quantity.may_be_first_band:
            raise
        chosen, notes = "band 1", [f"names no band as the {quantity.name}, so the first is taken"]
    band = list(layers).index(chosen)
    if file.crs and file.transform.is_identity:
        raise Unreadable("does not say where its pixels lie; export it again with a geotransform")
    inverse = np.reshape(tuple(~file.transform)[:6], (2, 3))

    def read(rows: slice, columns: slice) -> Floats:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        stored = file.read(band + 1, window=window, masked=True).astype(float).filled(np.nan)
        return np.asarray(stored * file.scales[band] + file.offsets[band])

    crs = file.crs.to_wkt() if file.crs else None
    return Raster(
        crs=crs,
        size=(file.width, file.height),
        span=(min(file.bounds[::2]), max(file.bounds[::2])),
        pixel_of=lambda places: places @ inverse[:, :2].T + inverse[:, 2] - 0.5,
        read=read,
        unit=file.units[band] or file.tags(band + 1).get("units") or _vertical_unit(crs),
        notes=notes,
    )


def _vertical_unit(crs: str | None) -> str:
    import pyproj

    axes = pyproj.CRS(crs).axis_info if crs else []
    return axes[2].unit_name if len(axes) > 2 else ""


# JOINED readers.maps.netcdf
# A variable on a netCDF grid as a raster, by CF and the habits of ice-sheet maps.

_AXES = (r"\b(x\w?|r?lon(gitude)?|easting)\b", r"\b(y\w?|r?lat(itude)?|northing)\b")
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "crs", "proj4", "proj4text", "epsg", "epsg_code")


@contextlib.contextmanager
def open_netcdf(path: Path, quantity: Quantity) -> Iterator[Raster]:
    with open_hdf5(path) as file:
        try:
            yield _as_raster_netcdf(file, quantity)
        except OSError as error:
            raise Unreadable(f"is truncated or damaged ({error}); copy it again") from error


def _as_raster_netcdf(file: h5py.File, quantity: Quantity) -> Raster:
    name, notes = _choose_variable(file, quantity)
    variable = find_dataset(file, name)
    assert variable is not None
    dimensions = _dimensions(variable)
    (across, down), axes, values = zip(
        *(_find_axis(file, variable, each) for each in _AXES), strict=True
    )
    crs = _find_crs(file, variable, axes[0])
    edges, numbers = zip(*map(_coordinates, axes, values, [crs] * 2), strict=True)

    others = [k for k, size in enumerate(variable.shape) if size > 1 and k not in (across, down)]
    if len(others) > 1 or (others and not re.search("time|year|month|^t$", dimensions[others[0]])):
        raise Unreadable(
            f"has {name} along {dimensions[others[-1]]!r} too; keep a single map of it"
        )
    count = variable.shape[others[0]] if others else 1
    notes += [f"has {name} at {count:,} times, and their mean is used"] * (count > 1)

    def read(rows: slice, columns: slice) -> Floats:
        shape = rows.stop - rows.start, columns.stop - columns.start
        total, known = np.zeros((2, *shape))
        for times in strips(slice(0, count), shape[0] * shape[1]):
            index = dict.fromkeys(others, times) | {down: rows, across: columns}
            stored = variable[tuple(index.get(k, slice(None)) for k in range(variable.ndim))]
            values = Encoding.of(variable).decode(stored, np.float64)
            values = np.moveaxis(values, (down, across), (-2, -1)).reshape(-1, *shape)
            total += np.nansum(values, axis=0)
            known += np.isfinite(values).sum(axis=0)
        return np.asarray(total / np.where(known > 0, known, np.nan))

    def pixel_of(places: Floats) -> Floats:
        parts = [np.interp(places[..., k], edges[k], numbers[k], -1, -1) for k in range(2)]
        return np.stack(parts, axis=-1)

    size = variable.shape[across], variable.shape[down]
    unit = str(attribute(variable, "units") or "")
    span = float(edges[0][0]), float(edges[0][-1])
    return Raster(crs and crs.to_wkt(), size, span, pixel_of, read, unit, notes)


def _label(dataset: h5py.Dataset, *keys: str) -> str:
    words = [dataset.name, *(str(attribute(dataset, key) or "") for key in keys)]
    return plain_words(" ".join(words))


def _choose_variable(file: h5py.File, quantity: Quantity) -> tuple[str, list[str]]:
    grids = {
        name: dataset
        for name, dataset in file.items()
        if isinstance(dataset, h5py.Dataset)
        and dataset.ndim >= 2
        and dataset.dtype.kind in "fiu"
        and not re.search("|".join([*_AXES, r"\b(bnds|bounds)\b"]), _label(dataset))
    }
    described = {
        name: (
            name,
            " ".join(str(attribute(each, key) or "") for key in ("standard_name", "long_name")),
        )
        for name, each in grids.items()
    }
    return quantity.choose(described)


def _find_axis(
    file: h5py.File, variable: h5py.Dataset, pattern: str
) -> tuple[int, h5py.Dataset, Floats]:
    """Which of a variable's dimensions it is, the dataset that describes it, and its values."""
    dimensions = _dimensions(variable)
    for number, dimension in enumerate(dimensions):
        axis = find_dataset(file, dimension) if dimension else None
        if (
            axis is not None
            and axis.ndim == 1
            and re.search(pattern, _label(axis, "axis", "standard_name"))
        ):
            return number, axis, read_vector(axis)
    # Some firn models repeat each axis over the whole grid. A projection's come before degrees.
    grids = (each for each in file.values() if isinstance(each, h5py.Dataset) and each.ndim == 2)
    for axis in sorted(grids, key=lambda each: len(each.name)):
        if re.search(pattern, _label(axis)) and set(own := _dimensions(axis)) <= set(dimensions):
            for dimension, first, last in [
                (own[0], axis[:, 0], axis[:, -1]),
                (own[1], axis[0], axis[-1]),
            ]:
                if dimension and np.array_equal(first, last) and np.ptp(first) > 0:
                    return (
                        dimensions.index(dimension),
                        axis,
                        Encoding.of(axis).decode(first, np.float64),
                    )
    raise Unreadable(
        f"has {variable.name[1:]} on no axes of x and y, or of longitude and latitude; regrid it, "
        "or give its values as a table by latitude and longitude"
    )


def _dimensions(dataset: h5py.Dataset) -> list[str]:
    return [[*dimension_names(each), ""][0] for each in dataset.dims]


def _find_crs(file: h5py.File, variable: h5py.Dataset, across: h5py.Dataset) -> Any:
    """The variable's grid mapping, or else any projection that the file names, or None."""
    named = str(attribute(variable, "grid_mapping") or "").partition(":")[0]
    scalars = [each for each in file.values() if isinstance(each, h5py.Dataset) and each.size == 1]
    if re.search(r"(?<!grid )\blon(gitude)?\b", _label(across, "standard_name")) and not named:
        return pyproj.CRS("EPSG:4326")
    for node in (*([file[named]] if named and named in file else []), variable, file, *scalars):
        texts = [str(text) for key in _CRS_ATTRIBUTES if (text := attribute(node, key))]
        # An incomplete description raises KeyError, and another may yet serve.
        if attribute(node, "grid_mapping_name"):
            with contextlib.suppress(pyproj.exceptions.CRSError, KeyError):
                return pyproj.CRS.from_cf({k: plain_attribute(v) for k, v in node.attrs.items()})
        for text in texts:
            with contextlib.suppress(pyproj.exceptions.CRSError):
                return pyproj.CRS(re.sub(r"\+init=(\S+).*", r"\1", text))
    return None


def _coordinates(axis: h5py.Dataset, values: Floats, crs: Any) -> tuple[Floats, Floats]:
    """Rising coordinates from one edge of the map to the other, and the pixel number at each."""
    unit = str(attribute(axis, "units") or "")
    if crs and crs.is_geographic:
        values = np.unwrap(values, period=360)
    elif unit and "deg" not in unit:
        values = convert("x", values, unit) / (
            crs.axis_info[0].unit_conversion_factor if crs else 1
        )
    steps = np.diff(values)
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        raise Unreadable(f"has an axis {axis.name[1:]} that neither rises nor falls; sort it")
    values = np.concatenate([values[:1] - steps[0] / 2, values, values[-1:] + steps[-1] / 2])
    numbers = np.concatenate([[-0.5], np.arange(len(steps) + 1), [len(steps) + 0.5]])
    return (values, numbers) if steps[0] > 0 else (values[::-1], numbers[::-1])
