"""A variable on a netCDF grid as a raster, by CF and the habits of ice-sheet maps."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyproj

from sarfocus.files.text_table import Unreadable
from sarfocus.numerics import Floats, strips
from sarfocus.readers.maps.raster import Quantity, Raster
from sarfocus.readers.storage.attributes import attribute, plain_attribute
from sarfocus.readers.storage.encoding import Encoding
from sarfocus.readers.storage.hdf5 import dimension_names, find_dataset, open_hdf5, read_vector
from sarfocus.readers.units.conversion import convert

_AXES = (r"\b(x\w?|r?lon(gitude)?|easting)\b", r"\b(y\w?|r?lat(itude)?|northing)\b")
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "crs", "proj4", "proj4text", "epsg", "epsg_code")
_NAMELESS = re.compile(r"band_?(1|data)|z|data|values?|__xarray\w*", re.I)


@contextlib.contextmanager
def open_netcdf(path: Path, quantity: Quantity) -> Iterator[Raster]:
    with open_hdf5(path) as file:
        try:
            yield _as_raster(file, quantity)
        except OSError as error:
            raise Unreadable(f"is truncated or damaged ({error}); copy it again") from error


def _as_raster(file: h5py.File, quantity: Quantity) -> Raster:
    name, notes = _choose_variable(file, quantity)
    variable = find_dataset(file, name)
    assert variable is not None
    dimensions = [[*dimension_names(each), ""][0] for each in variable.dims]
    across, down = (_find_axis(file, name, dimensions, pattern) for pattern in _AXES)
    axes = [find_dataset(file, dimensions[number]) for number in (across, down)]
    crs = _find_crs(file, variable, axes[0])
    edges, numbers = zip(*(_coordinates(axis, crs) for axis in axes), strict=True)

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
    return Raster(crs and crs.to_wkt(), size, float(edges[0][0]), pixel_of, read, unit, notes)


def _label(dataset: h5py.Dataset, *keys: str) -> str:
    words = [dataset.name, *(str(attribute(dataset, key) or "") for key in keys)]
    return re.sub(r"[\W_]+", " ", " ".join(words).lower()).strip()


def _choose_variable(file: h5py.File, quantity: Quantity) -> tuple[str, list[str]]:
    grids = {
        name: dataset
        for name, dataset in file.items()
        if isinstance(dataset, h5py.Dataset)
        and dataset.ndim >= 2
        and dataset.dtype.kind in "fiu"
        and not re.search("|".join([*_AXES, r"\b(bnds|bounds)\b"]), _label(dataset))
    }
    for keys in ((), ("standard_name", "long_name")):
        if name := quantity.among({name: _label(each, *keys) for name, each in grids.items()}):
            return name, []
    if len(grids) != 1:
        held = f"; it has {', '.join(list(grids)[:8])}" if grids else ""
        raise Unreadable(
            f"holds no map that is named as the {quantity.name}{held}; keep or rename the right one"
        )
    (name,) = grids
    return name, [f"holds only {name}, which is taken for the {quantity.name}"] * (
        not _NAMELESS.fullmatch(name)
    )


def _find_axis(file: h5py.File, name: str, dimensions: list[str], pattern: str) -> int:
    for number, dimension in enumerate(dimensions):
        axis = find_dataset(file, dimension) if dimension else None
        if (
            axis is not None
            and axis.ndim == 1
            and re.search(pattern, _label(axis, "axis", "standard_name"))
        ):
            return number
    raise Unreadable(
        f"has {name} on no axes of x and y, or of longitude and latitude; regrid it, or give its "
        "values as a table by latitude and longitude"
    )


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


def _coordinates(axis: h5py.Dataset, crs: Any) -> tuple[Floats, Floats]:
    """Rising coordinates from one edge of the map to the other, and the pixel number at each."""
    values, unit = read_vector(axis), str(attribute(axis, "units") or "")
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
