"""Present an xarray Dataset as the HDF5 file that it would be saved as, so that one reader serves.

The attributes and the small variables are written to an HDF5 file in memory. A large array is only
declared there, and each part of it is taken from the Dataset when a reader asks for that part. So
nothing is written to disk, and a lazy Dataset stays lazy.
"""

import contextlib
import hashlib
import io
import warnings
from collections.abc import Hashable, Iterator, Mapping
from datetime import datetime
from numbers import Number
from pathlib import Path
from typing import IO, Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Samples
from sarfocus.sources import InMemory

_STRIP_BYTES = 2**25  # an array of over this size is never held whole
# The entries of a variable's encoding that say how it is compressed. They are not carried over.
_COMPRESSION = {"zlib", "compression", "compression_opts", "complevel", "shuffle", "fletcher32"}
_FILLS = ("_FillValue", "missing_value")


class DatasetFile(h5py.File):  # type: ignore[misc]
    """An open, read-only HDF5 file with the contents of a Dataset."""

    def __init__(self, source: InMemory) -> None:
        self._source, stream = source, io.BytesIO()
        self._large = _write_outline(source, stream)
        super().__init__(stream, "r")

    def __getitem__(self, name: Any) -> h5py.HLObject:
        return self._with_values(super().__getitem__(name))

    def get(self, *arguments: Any, **options: Any) -> Any:
        return self._with_values(super().get(*arguments, **options))

    def _with_values(self, node: Any) -> Any:
        variable = self._large.get(node.name[1:]) if isinstance(node, h5py.Dataset) else None
        return node if variable is None else _LargeArray(node, variable, self._source)


class _LargeArray(h5py.Dataset):  # type: ignore[misc]
    """An HDF5 dataset that has a shape and attributes of its own, and a variable's values."""

    def __init__(self, declared: h5py.Dataset, variable: xr.Variable, source: InMemory) -> None:
        super().__init__(declared.id, readonly=True)
        self._variable, self._source = variable, source

    def __getitem__(self, index: Any) -> Samples:
        with _reading(self._source):
            return np.array(self._variable[index].values)  # a copy, since readers work in place

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Samples:
        return np.asarray(self[...], dtype)


def write_netcdf(dataset: xr.Dataset, path: Path | IO[bytes]) -> None:
    """Write a Dataset to a new netCDF-4 file or an empty stream, its large arrays in strips."""
    source = InMemory(dataset)
    large = _write_outline(source, path)
    with h5py.File(path, "r+") as file:
        for name, variable in large.items():
            for strip in _strips(variable):
                with _reading(source):
                    values = variable[strip].values
                file[name][strip] = values


def dataset_checksum(source: InMemory) -> str:
    """Return a SHA-256, in hexadecimal, of a Dataset's names, attributes and values."""
    dataset = _in_utc(source.dataset)
    digest = hashlib.sha256(_as_bytes(dataset.attrs))
    for name in sorted(dataset.variables, key=str):
        variable = dataset.variables[name]
        digest.update(repr((name, variable.dims, variable.shape, str(variable.dtype))).encode())
        digest.update(_as_bytes(variable.attrs))
        for strip in _strips(variable):
            with _reading(source):
                values = np.atleast_1d(variable[strip].values)
            # With the axis of the strips first, the checksum does not depend on their length.
            values = np.moveaxis(values, len(strip) - 1, 0)
            if values.dtype.hasobject:
                digest.update("".join(f"{value!r}\n" for value in values.flat).encode())
            else:
                digest.update(values.tobytes())
    return digest.hexdigest()


def _write_outline(source: InMemory, target: Path | IO[bytes]) -> dict[Hashable, xr.Variable]:
    """Write a Dataset as netCDF, but for the values of its large arrays. Return those arrays."""
    dataset = source.dataset
    large = {
        name: array.variable
        for name, array in dataset.data_vars.items()
        if array.nbytes > _STRIP_BYTES and array.dtype.kind in "iufc"
    }
    # Complex samples are HDF5's own, which netCDF does not know.
    is_complex = any(each.dtype.kind == "c" for each in dataset.variables.values())
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            h5netcdf.File(target, "w", invalid_netcdf=is_complex) as file,
        ):
            with _reading(source):
                small = _storable(dataset.drop_vars(large))
            small.dump_to_store(xr.backends.H5NetCDFStore(file))
            for name, variable in large.items():
                for dimension, size in variable.sizes.items():
                    if dimension not in file.dimensions:
                        file.dimensions[dimension] = size
                declared = file.create_variable(name, variable.dims, variable.dtype)
                declared.attrs.update(_storable_attributes(_unpacked_attributes(variable)))
    except SarfocusError:
        raise
    except (AttributeError, TypeError, ValueError) as error:
        raise SarfocusError(f"{source} cannot be stored as netCDF: {error}") from error
    return large


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Return a loaded copy with no compression, plain attributes, and its times in UTC."""
    dataset = _in_utc(dataset).copy().load()
    dataset.attrs = _storable_attributes(dataset.attrs)
    for variable in dataset.variables.values():
        has_fill = any(variable.encoding.get(key) is not None for key in _FILLS)
        if "_Unsigned" in variable.encoding and not has_fill:  # xarray would store it as signed
            variable.attrs, variable.encoding = _unpacked_attributes(variable), {}
        variable.attrs = _storable_attributes(variable.attrs)
        variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _COMPRESSION}
    return dataset


def _in_utc(dataset: xr.Dataset) -> xr.Dataset:
    """Return the Dataset with any times that have a zone in UTC, as netCDF holds them."""
    for name, variable in dataset.variables.items():
        holds_datetimes = variable.dtype == object and any(
            isinstance(value, datetime) for value in variable.values.flat[:1]
        )
        if holds_datetimes or getattr(variable.dtype, "tz", None):
            times = pd.DatetimeIndex(pd.to_datetime(variable.data, utc=True))
            dataset = dataset.assign({name: (variable.dims, times.tz_convert(None).values)})
    return dataset


def _storable_attributes(attributes: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Return the attributes as text and numbers, which are all that netCDF has."""
    storable: dict[Hashable, Any] = {}
    for name, value in attributes.items():
        if isinstance(value, bool | np.bool_):
            storable[name] = np.int8(value)
        elif isinstance(value, Number | str | bytes | np.ndarray | list | tuple):
            storable[name] = value
        elif value is not None:
            storable[name] = str(value)
    return storable


def _unpacked_attributes(variable: xr.Variable) -> dict[Hashable, Any]:
    """Return a variable's attributes with the valid range unpacked, which xarray leaves packed."""
    attributes, encoding = dict(variable.attrs), variable.encoding
    is_packed = encoding.keys() & {"scale_factor", "add_offset", "_Unsigned"}
    if is_packed and attributes.keys() & {"valid_range", "valid_min", "valid_max"}:
        ends = attributes.pop("valid_min", -np.inf), attributes.pop("valid_max", np.inf)
        limits = np.array(attributes.get("valid_range", ends), float)
        stored = np.dtype(encoding.get("dtype", float))
        if str(encoding.get("_Unsigned")).lower() == "true":
            limits[limits < 0] += 2.0 ** (8 * stored.itemsize)
        if stored.kind in "iu":
            limits += [-0.5, 0.5]  # so that rounding leaves the ends inside
        limits = limits * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0)
        attributes["valid_range"] = np.sort(limits)
    return attributes


def _as_bytes(attributes: Mapping[Hashable, Any]) -> bytes:
    plain = _storable_attributes(attributes).items()
    return repr(sorted((str(k), np.asarray(v, object).tolist()) for k, v in plain)).encode()


def _strips(variable: xr.Variable) -> list[tuple[slice, ...]]:
    """Return indices that cut a variable along its longest axis into parts that fit in memory."""
    if not variable.ndim or not variable.nbytes:
        return [()]
    axis = int(np.argmax(variable.shape))
    size = variable.shape[axis]
    length = max(_STRIP_BYTES * size // variable.nbytes, 1)
    return [(*[slice(None)] * axis, slice(k, k + length)) for k in range(0, size, length)]


@contextlib.contextmanager
def _reading(source: InMemory) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SarfocusError(
            f"{source} cannot be read ({error}); check that its own file is still there"
        ) from error
