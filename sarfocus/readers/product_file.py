"""Open a product, from a file or an xarray Dataset."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, check_version
from sarfocus.files.yaml_file import parse_yaml
from sarfocus.numerics import Samples
from sarfocus.readers.storage.attributes import attribute, plain_attribute
from sarfocus.readers.storage.encoding import Encoding
from sarfocus.readers.storage.hdf5 import find_dataset, holds, open_hdf5, read_part
from sarfocus.readers.units import conversion
from sarfocus.settings import Settings

FORMAT_VERSION = 1
IMAGES = ("image_real", "image_imag", "power_db")

_REQUIRED = ("bandwidth", "antenna_index", "simulated", "settings")
_LENGTHS = ("distance", "depth", "bed_depth", "surface_elevation")


class _Variables(Mapping[str, Any]):
    """A file's variables as sarfocus wrote them, though another program has saved it since."""

    def __init__(self, file: h5py.File) -> None:
        self._file, self._found = file, dict[str, _Variable]()

    def __getitem__(self, name: str) -> "_Variable":
        if name not in self._found:
            if (dataset := find_dataset(self._file, name)) is None:
                raise KeyError(name)
            self._found[name] = _Variable(name, dataset)
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._file if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class _Variable:
    def __init__(self, name: str, dataset: h5py.Dataset) -> None:
        self._name, self._dataset, self._encoding = name, dataset, Encoding.of(dataset)
        self._transposed = dataset.ndim == 2 and any(
            scale.name == misplaced
            for axis, misplaced in enumerate(("/depth", "/horizon"))
            for scale in dataset.dims[axis].values()
        )

    @property
    def attrs(self) -> dict[str, Any]:
        return {"units": attribute(self._dataset, "units")}

    def __getitem__(self, index: Any) -> Samples:
        dataset = self._dataset
        if h5py.check_string_dtype(dataset.dtype):
            return np.atleast_1d(dataset.asstr("utf-8", "replace")[index if dataset.ndim else ()])
        if dataset.ndim == 2:
            stored = dataset[index[::-1]].T if self._transposed else read_part(dataset, index)
            plain = self._encoding == Encoding() and stored.dtype == np.float32
            return np.asarray(stored if plain else self._encoding.decode(stored, np.float32))
        stored = np.atleast_1d(dataset[index if dataset.ndim else ()])
        values = self._encoding.decode(stored, np.float64)
        if self._name != "time":
            return values
        values[stored == np.iinfo(np.int64).min] = np.nan  # how xarray writes a missing time
        return conversion.convert(
            "time", values, *(attribute(dataset, n) for n in ("units", "calendar"))
        )


@contextlib.contextmanager
def open_product(path: Path) -> Iterator[Product]:
    with open_hdf5(path) as file:
        yield view_product(_Variables(file), file.attrs, str(path))


def view_product(variables: Any, attributes: Mapping[Any, Any], name: str) -> Product:
    """A checked view of an open file or an xarray Dataset."""
    plain = {key: plain_attribute(value) for key, value in attributes.items()}
    if "power_db" not in variables or "format_version" not in plain:
        raise SarfocusError(
            f"{name} is not a sarfocus product; make one with `sarfocus focus` from pulses, or "
            "with `sarfocus pick` from an echogram"
        )
    check_version(plain["format_version"], FORMAT_VERSION, name)
    for key in _REQUIRED if "columns_to_smooth" in plain else (*_REQUIRED, "carrier_frequency"):
        if key not in plain:
            raise SarfocusError(f"{name} has lost its attribute {key!r}; focus the line again")
    for key in (key for key in _LENGTHS if key in variables):
        unit = str(variables[key].attrs.get("units") or "m")
        if not _is_metres(unit):
            raise SarfocusError(f"{name} has its {key} in {unit}; give it in m, as it was made")
    product = Product(variables, plain, parse_yaml(plain["settings"], name).parse(Settings))
    if (np.diff(product.distance) < 0).any() or (np.diff(product.depth) <= 0).any():
        raise SarfocusError(f"{name} has been reordered; sort it by distance and depth")
    return product


def _is_metres(unit: str) -> bool:
    try:
        return bool(conversion.convert("x", np.ones(1), unit)[0] == 1)
    except SarfocusError:  # it is no length at all
        return False


def holds_product(path: Path) -> bool:
    return holds(path, "power_db", "distance", "depth")
