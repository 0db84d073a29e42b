"""A product that a caller holds, seen without copying it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from sarfocus.api.calls import Input, check_dimensions, stored
from sarfocus.io.product_file import open_product, view_product
from sarfocus.product import Product


@contextlib.contextmanager
def viewing(product: Input) -> Iterator[Product]:
    if isinstance(product, xr.Dataset):
        yield _view(product)
        return
    with contextlib.ExitStack() as cleanup:
        path: Path = stored(product, "product", cleanup)
        yield cleanup.enter_context(open_product(path))


def _view(product: xr.Dataset) -> Product:
    check_dimensions(product)
    ordered = product.transpose("horizon", "distance", "depth", ..., missing_dims="ignore")
    variables = dict(ordered.variables)
    if "time" in variables and variables["time"].dtype.kind == "M":
        variables["time"] = (variables["time"] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return view_product(variables, product.attrs, "the Dataset")
