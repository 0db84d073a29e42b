"""The pixels of a map around some places. Only the windows that hold those places are read.

rasterio opens a GeoTIFF, and xarray a netCDF file. Either becomes a `_Raster`, once the right band
or variable is chosen and its pixels are placed, by CF and by the habits of ice-sheet maps. Those
libraries and pyproj are slow to import, so each is imported where it is used.
"""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.hdf5 import check_datasets, open_hdf5
from sarfocus.io.text import Unreadable, reading
from sarfocus.io.units import convert
from sarfocus.numerics import Floats, strips
from sarfocus.numerics.tracks import foot_points, project
from sarfocus.sources import InMemory, Source, check_is_file, naming

if TYPE_CHECKING:
    import xarray as xr
    from pyproj import CRS

_MOST_WINDOW_PIXELS = 2**18  # that are read at once
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "crs", "proj4", "proj4text", "epsg", "epsg_code")

# These match the plain words of a name or a description.
_ERRORS = r"\berr|uncert|\bstd|sigma|anom|\bmask\b|\bflag"
_NAMELESS = r"((gdal )?band ?(number )?(\d+|data) ?)*|z|data|values?|xarray.*"
_AXES = (r"\b(x\w?|r?lon(gitude)?|easting)\b", r"\b(y\w?|r?lat(itude)?|northing)\b")
_ROTATED = r"\b(r|grid |rotated )(lon(gitude)?|lat(itude)?)\b"
_GEOGRAPHIC = r"\b(lon(gitude)?|lat(itude)?)\b"
_PLANE = ""  # any other coordinate


class Quantity(NamedTuple):
    """Something that a map or a table may hold, and the words by which to know it."""

    name: str
    patterns: tuple[str, ...]  # of what a file may call it, in lower case, the surest first
    others: str = "(?!)"  # of what it must not be taken for, besides errors and masks
    may_be_first_band: bool = False  # whatever a GeoTIFF calls that, if it can be checked later

    def among(self, labels: Mapping[str, str]) -> str | None:
        """Return the key whose label names this quantity, if any does."""
        possible = {key: _plain_words(text) for key, text in labels.items() if self._may_be(text)}
        for pattern in self.patterns:
            found = [key for key, words in possible.items() if re.search(pattern, words)]
            if len(found) > 1:
                raise Unreadable(
                    f"has {' and '.join(found)}, each of which could be the {self.name}; keep one"
                )
            if found:
                return found[0]
        return None

    def choose(self, layers: Mapping[str, tuple[str, str]]) -> str:
        """Return the key of the right one of a map's layers, from their names and descriptions."""
        labels = {key: " ".join(texts).strip() for key, texts in layers.items()}
        possible = [key for key in layers if self._may_be(labels[key])]
        if named := self.among({key: layers[key][0] for key in possible}) or self.among(labels):
            return named
        held = ", ".join(
            f"{name or key} ({description.strip()})".removesuffix(" ()")
            for key, (name, description) in list(layers.items())[:8]
        )
        is_nameless = all(re.fullmatch(_NAMELESS, _plain_words(each)) for each in labels.values())
        if not layers or not (is_nameless or len(layers) == len(possible) == 1):
            raise Unreadable(
                f"holds no map that is named as the {self.name}{held and '; it has ' + held}; keep "
                "or rename the right one"
            )
        if len(layers) > 1 or not is_nameless:
            warn(f"names no {self.name} among {held}, so the first is taken")
        return next(iter(layers))

    def _may_be(self, label: str) -> bool:
        return not any(re.search(other, _plain_words(label)) for other in (_ERRORS, self.others))


class NearbyPixels(NamedTuple):
    """The four pixels around each place, on the last axis."""

    values: Floats  # m; NaN if a pixel is empty
    weights: Floats  # bilinear; zero off the map
    crs_name: str  # empty if the map has none


class _Grid(NamedTuple):
    """Where a map's pixels lie."""

    crs: "CRS | None"
    size: tuple[int, int]  # columns and rows
    span: tuple[float, float]  # of the first coordinate, from edge to edge
    pixel_of: Callable[[Floats], Floats]  # (column, row) of places; whole at a pixel's middle


class _Raster(NamedTuple):
    grid: _Grid
    read: Callable[[slice, slice], Floats]  # some rows and columns, with NaN where they are empty
    unit: str  # of the values; empty if it is not stated


def holds_map(source: Source) -> bool:
    if isinstance(source, InMemory):
        return len(source.dataset.sizes) > 1
    return _first_bytes(source) in _TIFF_MARKS or _holds_netcdf(source)


def sample_map(source: Source, quantity: Quantity, places: Floats, geodetic: bool) -> NearbyPixels:
    """Return the pixels around some places.

    The last axis of `places` is (longitude, latitude) if they are `geodetic`, and otherwise the
    map's own coordinates.
    """
    with reading(source), naming(source), _open_map(source, quantity, geodetic) as raster:
        crs, _, span, _ = raster.grid
        in_degrees = crs is not None and crs.is_geographic
        if geodetic and crs is None:
            raise Unreadable(
                "has no projection, so the line cannot be found in it; give it a CRS, as with "
                "`gdal_edit -a_srs EPSG:3031`, or in netCDF a global attribute crs"
            )
        if in_degrees and not geodetic:
            raise Unreadable("is in degrees, and the line has only x and y; give their reader.crs")
        if crs is not None and geodetic:
            places = project(places, crs.to_wkt())
        if in_degrees:
            places[..., 0] = (places[..., 0] - span[0]) % 360 + span[0]
        try:  # survey feet differ from others by far too little to matter
            in_feet = re.search(r"(?i)\bf(oo|ee)?t", raster.unit)
            metres = convert("thickness", np.ones(1), "ft" if in_feet else raster.unit)
        except SarfocusError:
            raise Unreadable(f"has values in {raster.unit!r}; convert them to metres") from None
        is_global = in_degrees and bool(np.isclose(np.ptp(span), 360, 1e-5))
        values, weights = _corners(raster, places.reshape(-1, 2), is_global)
    shape = (*places.shape[:-1], 4)
    crs_name = "" if crs is None else crs.name
    return NearbyPixels(metres * values.reshape(shape), weights.reshape(shape), crs_name)


def sidecars(path: Source) -> list[Path]:
    """Return the files beside a GeoTIFF from which GDAL may take its place, projection or voids."""
    if isinstance(path, InMemory) or path.suffix.lower() not in (".tif", ".tiff"):
        return []
    added = (path.with_name(path.name + suffix) for suffix in (".aux.xml", ".msk"))
    return [each for each in (*added, *map(path.with_suffix, (".tfw", ".wld"))) if each.is_file()]


@contextlib.contextmanager
def rasterio_for(purpose: str) -> Iterator[Any]:
    """Yield rasterio, which is optional because it is large."""
    try:
        import rasterio
    except ImportError:
        raise SarfocusError(f"{purpose} needs rasterio; install the 'maps' extra") from None
    with warnings.catch_warnings():
        # It has its own deprecations, and the lack of a projection is handled by the caller.
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        yield rasterio


def _corners(raster: _Raster, places: Floats, is_global: bool) -> tuple[Floats, Floats]:
    """Return the values and weights of the four pixels around each place.

    The last column of a map that `is_global` lies beside its first.
    """
    at, last = raster.grid.pixel_of(places), np.array(raster.grid.size) - 1
    inside = ((at >= -0.5) & (at <= last + 0.5)).all(axis=-1)
    # An outermost pixel holds out to the map's edge.
    at = np.where([is_global, False], at, np.clip(at, 0, last))[inside, None]
    near = np.floor(at) + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    values, weights = np.full((len(places), 4), np.nan), np.zeros((len(places), 4))
    if inside.any():
        pixels = np.where([is_global, False], near % (last + 1), np.minimum(near, last))
        weights[inside] = np.prod(1 - np.abs(at - near), axis=-1)
        values[inside] = _read_pixels(raster, pixels.astype(int))
    return values, weights


def _read_pixels(raster: _Raster, pixels: Floats) -> Floats:
    """Return the values of pixels, given as place × corner × (column, row) along a line."""
    first, stop = pixels.min(axis=(0, 1)), pixels.max(axis=(0, 1)) + 1
    if np.prod(stop - first) > _MOST_WINDOW_PIXELS and len(pixels) > 1:
        return np.concatenate([_read_pixels(raster, half) for half in np.array_split(pixels, 2)])
    window = raster.read(slice(int(first[1]), int(stop[1])), slice(int(first[0]), int(stop[0])))
    return np.asarray(window[pixels[..., 1] - first[1], pixels[..., 0] - first[0]])


@contextlib.contextmanager
def _open_map(source: Source, quantity: Quantity, geodetic: bool) -> Iterator[_Raster]:
    if isinstance(source, InMemory):
        yield _dataset_raster(source.dataset, quantity, geodetic)
    elif _holds_netcdf(source):
        try:
            with contextlib.ExitStack() as cleanup:
                yield _dataset_raster(_open_netcdf(source, cleanup), quantity, geodetic)
        except OSError as error:
            raise Unreadable(f"is truncated or damaged ({error}); copy it again") from error
    else:
        with rasterio_for(f"reading {source.name}") as rasterio:
            try:
                with rasterio.open(source, driver="GTiff") as file:
                    yield _geotiff_raster(file, quantity)
            except rasterio.errors.RasterioError as error:
                raise Unreadable(f"cannot be read as a GeoTIFF ({error}); check it") from error


def _first_bytes(path: Path) -> bytes:
    check_is_file(path)
    with path.open("rb") as file:
        return file.read(4)


def _holds_netcdf(path: Path) -> bool:
    return _first_bytes(path) in (b"CDF\1", b"CDF\2", b"CDF\5") or bool(h5py.is_hdf5(path))


def _open_netcdf(path: Path, cleanup: contextlib.ExitStack) -> "xr.Dataset":
    """Return a file's variables, which are not yet read or decoded."""
    import h5netcdf
    import xarray as xr

    try:
        if _first_bytes(path) in (b"CDF\1", b"CDF\2"):
            store: Any = xr.backends.ScipyDataStore(str(path))
        else:
            file = cleanup.enter_context(open_hdf5(path))
            check_datasets(file)
            wrapped = h5netcdf.File(file, "r", phony_dims="sort", decode_vlen_strings=True)
            store = xr.backends.H5NetCDFStore(wrapped)
        return cleanup.enter_context(xr.open_dataset(store, decode_cf=False))
    except SarfocusError:
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise OSError(error) from error


def _geotiff_raster(file: Any, quantity: Quantity) -> _Raster:
    import pyproj

    layers = {}
    for number, description in enumerate(file.descriptions, 1):
        tags = file.tags(number)  # GDAL keeps a netCDF variable's own words here
        name = description or tags.get("NETCDF_VARNAME", "")
        layers[f"band {number}"] = name, tags.get("long_name", "")
    try:
        band = list(layers).index(quantity.choose(layers))
    except Unreadable:
        if not quantity.may_be_first_band:
            raise
        warn(f"names no band as the {quantity.name}, so the first is taken")
        band = 0
    if file.crs and file.transform.is_identity:
        raise Unreadable("does not say where its pixels lie; export it again with a geotransform")
    inverse = np.reshape(tuple(~file.transform)[:6], (2, 3))

    def pixel_of(places: Floats) -> Floats:
        return np.asarray(places @ inverse[:, :2].T + inverse[:, 2] - 0.5)

    def read(rows: slice, columns: slice) -> Floats:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        stored = file.read(band + 1, window=window, masked=True).astype(float).filled(np.nan)
        return np.asarray(stored * file.scales[band] + file.offsets[band])

    crs = pyproj.CRS(file.crs.to_wkt()) if file.crs else None
    vertical_unit = crs.axis_info[2].unit_name if crs and len(crs.axis_info) > 2 else ""
    span = min(file.bounds[::2]), max(file.bounds[::2])
    unit = file.units[band] or file.tags(band + 1).get("units") or vertical_unit
    return _Raster(_Grid(crs, (file.width, file.height), span, pixel_of), read, unit)


def _dataset_raster(dataset: "xr.Dataset", quantity: Quantity, geodetic: bool) -> _Raster:
    import xarray as xr

    with warnings.catch_warnings(action="ignore"):  # as of a variable with two fill values
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    layers = {
        str(name): (str(name), f"{_text(each, 'standard_name')} {_text(each, 'long_name')}")
        for name, each in dataset.variables.items()
        if each.ndim >= 2
        and each.dtype.kind in "fiu"
        and not re.search("|".join([*_AXES, r"\b(bnds|bounds)\b"]), _plain_words(str(name)))
    }
    name = quantity.choose(layers)
    variable = dataset.variables[name]
    (across, down), grid = _place_variable(dataset, name, geodetic)

    others = [str(d) for d, size in variable.sizes.items() if size > 1 and d not in (across, down)]
    if len(others) > 1 or (others and not re.search("(?i)time|year|month|^t$", others[0])):
        raise Unreadable(f"has {name} along {others[-1].lower()!r} too; keep a single map of it")
    count = variable.sizes[others[0]] if others else 1
    if count > 1:
        warn(f"has {name} at {count:,} times, and their mean is used")
    low, high = _valid_range(variable)

    def read(rows: slice, columns: slice) -> Floats:
        shape = rows.stop - rows.start, columns.stop - columns.start
        total, known = np.zeros((2, *shape))
        for times in strips(slice(0, count), shape[0] * shape[1]):
            part = variable.isel(dict.fromkeys(others, times) | {down: rows, across: columns})
            values = part.load().transpose(..., down, across).values.reshape(-1, *shape)
            values = np.where((values < low) | (values > high), np.nan, values.astype(float))
            total += np.nansum(values, axis=0)
            known += np.isfinite(values).sum(axis=0)
        return np.asarray(total / np.where(known > 0, known, np.nan))

    return _Raster(grid, read, _text(variable, "units"))


def _valid_range(variable: "xr.Variable") -> Floats:
    """Return the least and the most of a variable's valid values, which xarray does not mask."""
    stated, packing = variable.attrs, variable.encoding
    ends = stated.get("valid_min", -np.inf), stated.get("valid_max", np.inf)
    try:
        limits = np.array(stated.get("valid_range", ends), float).reshape(2)
    except ValueError:
        return np.array([-np.inf, np.inf])
    if np.dtype(packing.get("dtype", float)).kind in "iu":
        limits += [-0.5, 0.5]  # so that a value on the limit survives its unpacking
    return np.sort(limits * packing.get("scale_factor", 1) + packing.get("add_offset", 0))


def _place_variable(dataset: "xr.Dataset", name: str, geodetic: bool) -> tuple[list[str], _Grid]:
    """Return the dimensions along a variable's columns and rows, and where its pixels lie.

    A file may have coordinates of several kinds. Those that suit the line come first, and of
    those, a pair of straight axes comes before a curved grid.
    """
    variable, choices = dataset.variables[name], []
    found: dict[str, dict[str, str]] = {_PLANE: {}, _ROTATED: {}, _GEOGRAPHIC: {}}
    for key in sorted(dataset.variables, key=lambda key: (key not in dataset.dims, len(str(key)))):
        each = dataset.variables[key]
        if each.ndim in (1, 2) and each.dtype.kind in "fiu" and {*each.dims} <= {*variable.dims}:
            label = _plain_words(f"{key} {_text(each, 'standard_name')} {_text(each, 'axis')}")
            kind = next(kind for kind in (_ROTATED, _GEOGRAPHIC, _PLANE) if re.search(kind, label))
            found[kind][str(key)] = label
    for kind, labels in found.items():
        pair = [next((key for key in labels if re.search(axis, labels[key])), "") for axis in _AXES]
        axes = {key: _as_axis(dataset.variables[key]) for key in pair if key}
        if len(axes) == len({each for axis in axes.values() for each in axis.dims}) == 2:
            x, y = axes.values()
            crs = _find_crs(dataset, variable, x, kind)
            suits = crs is not None if geodetic else crs is None or not crs.is_geographic
            choices.append((not suits, x.ndim + y.ndim, axes, crs))
    if not choices:
        raise Unreadable(
            f"has {name} on no axes of x and y, or of longitude and latitude; regrid it, or give "
            "its values as a table by latitude and longitude"
        )
    _, dimensions, axes, crs = min(choices, key=lambda choice: choice[:2])
    return _straight_grid(axes, crs) if dimensions == 2 else _curved_grid(axes, crs)


def _as_axis(coordinate: "xr.Variable") -> "xr.Variable":
    """Return one row or column of a coordinate that repeats it over the grid, or else all of it."""
    for dimension in coordinate.dims if coordinate.ndim == 2 else ():
        first, last = (coordinate.isel({dimension: end}) for end in (0, -1))
        if np.array_equal(first, last) and np.ptp(first.values) > 0:
            return first
    return coordinate


def _find_crs(
    dataset: "xr.Dataset", variable: "xr.Variable", x: "xr.Variable", kind: str
) -> "CRS | None":
    """Return the system of a coordinate: the variable's grid mapping, or another that suits it.

    IMAU-FDM's grid mapping is that of its x and y, though its axes are about a rotated pole.
    """
    import pyproj

    mapping = _text(variable, "grid_mapping") or str(variable.encoding.get("grid_mapping", ""))
    named = [each for key, each in dataset.variables.items() if key == mapping.partition(":")[0]]
    if kind == _GEOGRAPHIC:
        stated = (crs for each in named for crs in _stated_systems(each) if x.ndim == 1)
        return next((crs for crs in stated if crs.is_geographic), pyproj.CRS("EPSG:4326"))
    scalars = [each for each in dataset.variables.values() if each.size == 1]
    systems = (
        crs for each in (*named, variable, dataset, *scalars) for crs in _stated_systems(each)
    )
    if kind == _ROTATED:
        return next((crs for crs in systems if crs.is_geographic and crs.is_derived), None)
    unit = _text(x, "units").lower()
    return next((crs for crs in systems if not unit or crs.is_geographic == ("deg" in unit)), None)


def _stated_systems(holder: Any) -> Iterator["CRS"]:
    """Yield the coordinate systems that the attributes of a variable or a Dataset describe."""
    import pyproj

    # An incomplete description raises KeyError, and another may yet serve.
    with contextlib.suppress(pyproj.exceptions.CRSError, KeyError):
        if _text(holder, "grid_mapping_name"):
            yield pyproj.CRS.from_cf(dict(holder.attrs))
    for text in filter(None, (_text(holder, key) for key in _CRS_ATTRIBUTES)):
        with contextlib.suppress(pyproj.exceptions.CRSError):
            yield pyproj.CRS(re.sub(r"\+init=(\S+).*", r"\1", text))


def _straight_grid(axes: Mapping[str, "xr.Variable"], crs: "CRS | None") -> tuple[list[str], _Grid]:
    """Return the dimensions and the grid of two axes, whose steps may be uneven."""
    edges, numbers = [], []
    for name, axis in axes.items():
        values = _in_crs_units(axis, crs)
        values = np.unwrap(values, period=360) if crs and crs.is_geographic else values
        steps = np.diff(values)
        if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
            raise Unreadable(f"has an axis {name} that neither rises nor falls; sort it")
        way = 1 if steps[0] > 0 else -1
        edges.append(np.r_[values[0] - steps[0] / 2, values, values[-1] + steps[-1] / 2][::way])
        numbers.append(np.r_[-0.5, : len(values), len(values) - 0.5][::way])

    def pixel_of(places: Floats) -> Floats:
        return np.column_stack(
            [np.interp(places[:, k], edges[k], numbers[k], -1, -1) for k in (0, 1)]
        )

    x, y = axes.values()
    grid = _Grid(crs, (x.size, y.size), (edges[0][0], edges[0][-1]), pixel_of)
    return [str(x.dims[0]), str(y.dims[0])], grid


def _curved_grid(axes: Mapping[str, "xr.Variable"], crs: "CRS | None") -> tuple[list[str], _Grid]:
    """Return the dimensions and the grid of coordinates that are given for every pixel."""
    x, y = axes.values()
    sizes = {**x.sizes, **y.sizes}
    if min(sizes.values()) < 2:
        raise Unreadable("has a single row or column of pixels; give a wider map")
    whole = (each.set_dims(sizes) for each in (x, y))  # type: ignore[no-untyped-call]
    horizontal = np.stack([_in_crs_units(each, crs) for each in whole], axis=-1)
    in_space = partial(foot_points, geodetic=crs is not None and crs.is_geographic)
    nodes = in_space(horizontal.reshape(-1, 2)).reshape(*sizes.values(), 3)
    size = nodes.shape[0], nodes.shape[1]
    grid = _Grid(crs, size, (0.0, 0.0), lambda places: _locate(nodes, in_space(places)))
    return list(map(str, sizes)), grid


def _locate(nodes: Floats, points: Floats) -> Floats:
    """Return the fractional indices of Cartesian points in a curved grid of nodes, or NaN.

    Newton's method inverts the bilinear surface through the nodes, starting from the nearest.
    """
    from scipy.spatial import KDTree  # slow to import

    known = np.argwhere(np.isfinite(nodes).all(axis=-1))
    if not len(known):
        return np.full((len(points), 2), np.nan)
    apart, nearest = KDTree(nodes[*known.T]).query(np.nan_to_num(points))
    at = known[nearest].astype(float)
    for _ in range(5):
        cell = np.clip(np.floor(at), 0, np.array(nodes.shape[:2]) - 2).astype(int)
        a, b, c, d = (nodes[*(cell + step).T] for step in ((0, 0), (1, 0), (0, 1), (1, 1)))
        u, v = np.hsplit(at - cell, 2)
        twist = a - b - c + d
        miss = points - (a + u * (b - a) + v * (c - a) + u * v * twist)
        slopes = np.nan_to_num(np.stack([b - a + v * twist, c - a + u * twist], axis=-1))
        at += (np.linalg.pinv(slopes) @ np.nan_to_num(miss)[..., None])[..., 0]
    # A point on the far side of the Earth would otherwise seem to lie on the grid.
    is_near = (apart <= np.linalg.norm(d - a, axis=1)) & np.isfinite(miss).all(axis=1)
    return np.where(is_near[:, None], at, np.nan)


def _in_crs_units(coordinate: "xr.Variable", crs: "CRS | None") -> Floats:
    values, unit = coordinate.values.astype(float), _text(coordinate, "units")
    if not unit or "deg" in unit or (crs and crs.is_geographic):
        return values
    return convert("x", values, unit) / (crs.axis_info[0].unit_conversion_factor if crs else 1)


def _text(holder: Any, name: str) -> str:
    """Return an attribute, in any letter case, of a variable or a Dataset; empty if it has none."""
    return next((str(value) for key, value in holder.attrs.items() if str(key).lower() == name), "")


def _plain_words(label: str) -> str:
    return re.sub(r"[\W_]+", " ", label.lower()).strip()
