"""Open a product, from a file or an xarray Dataset."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py

from sarfocus.errors import SarfocusError
from sarfocus.files.text import check_is_file
from sarfocus.files.yaml_file import parse_yaml
from sarfocus.product import Product
from sarfocus.readers.hdf5 import open_hdf5, plain_attribute
from sarfocus.settings import Settings

FORMAT_VERSION = 1
IMAGES = ("image_real", "image_imag", "power_db")

_REQUIRED = ("bandwidth", "antenna_index", "simulated", "settings")


def is_product(file: h5py.File) -> bool:
    return all(name in file for name in ("power_db", "distance", "depth"))


@contextlib.contextmanager
def open_product(path: Path) -> Iterator[Product]:
    with open_hdf5(path) as file:
        yield view_product(file, file.attrs, str(path))


def view_product(variables: Any, attributes: Mapping[Any, Any], name: str) -> Product:
    """A checked view of an open file or an xarray Dataset."""
    plain = {key: plain_attribute(value) for key, value in attributes.items()}
    if "power_db" not in variables or "format_version" not in plain:
        raise SarfocusError(f"{name} is not a sarfocus product; make one with `sarfocus focus`")
    if plain["format_version"] != FORMAT_VERSION:
        raise SarfocusError(
            f"{name} has format version {plain['format_version']} and this release reads "
            f"{FORMAT_VERSION}; upgrade sarfocus"
        )
    for key in _REQUIRED + ("carrier_frequency",) * ("columns_to_smooth" not in plain):
        if key not in plain:
            raise SarfocusError(f"{name} has lost its attribute {key!r}; focus the line again")
    return Product(variables, plain, parse_yaml(plain["settings"], name).parse(Settings))


def holds_product(path: Path) -> bool:
    check_is_file(path)
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return is_product(file)
