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
from sarfocus.readers.maps.raster import Quantity, Raster, plain_words
from sarfocus.readers.storage.attributes import attribute, plain_attribute
from sarfocus.readers.storage.encoding import Encoding
from sarfocus.readers.storage.hdf5 import dimension_names, find_dataset, open_hdf5, read_vector
from sarfocus.readers.units.conversion import convert

_AXES = (r"\b(x\w?|r?lon(gitude)?|easting)\b", r"\b(y\w?|r?lat(itude)?|northing)\b")
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "crs", "proj4", "proj4text", "epsg", "epsg_code")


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
