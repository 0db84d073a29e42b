"""Horizons: as variables added to a product, and as CSV in long form."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import h5netcdf
import h5py
import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.atomic import atomic_write
from sarfocus.files.text import as_cell, as_number, storable
from sarfocus.stratigraphy.tracing import Horizon
from sarfocus.writers.bed_csv import DECIMALS
from sarfocus.writers.product_file import POSITIONS, describe

QUANTITIES = ("depth", "elevation", "twtt", "power_db", "confidence")
_CHUNK = 4096  # columns. Those that a horizon does not reach take no room.


def add_horizons(stream: IO[bytes], product: Product, horizons: Sequence[Horizon]) -> None:
    """The stream holds a product with the same columns as that given."""
    count, surface = len(product.distance), product.column("surface_elevation")
    with h5netcdf.File(stream, "r+") as file:
        file.dimensions["horizon"] = len(horizons)
        names = file.create_variable("horizon_name", ("horizon",), h5py.string_dtype())
        names.attrs["long_name"] = "name of the horizon"
        positions = " ".join(["horizon_name", *(n for n in POSITIONS if n in file.variables)])
        variables = []
        for quantity in QUANTITIES:
            variable = file.create_variable(
                f"horizon_{quantity}",
                ("horizon", "distance"),
                np.float32,
                fillvalue=np.float32("nan"),
                chunks=(1, min(count, _CHUNK)),
            )
            describe(variable, f"horizon_{quantity}")
            variable.attrs["coordinates"] = positions
            variables.append(variable)
        for number, (name, columns, depth, confidence, power_db) in enumerate(horizons):
            names[number] = storable(name)
            twtt = product.delay_of(depth, columns)
            values = depth, surface[columns] - depth, twtt, power_db, confidence
            for variable, own in zip(variables, values, strict=True):
                variable[number, columns] = own


def write_horizon_csv(path: Path, product: Product) -> None:
    """One row for each column in which a horizon is seen."""
    if not product.has_dips:
        raise SarfocusError("this image has no horizons; trace them with `sarfocus horizons`")
    if not product.horizon_names:
        warn(f"no horizon was traced, so {path} has a heading and no rows")
    shared = [n for n in ("distance", *POSITIONS, "surface_elevation") if n in product.variables]
    places = [
        [as_number(value, DECIMALS[name]) for value in product.column(name).tolist()]
        for name in shared
    ]
    with atomic_write(path) as draft, draft.path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["name", *shared, *QUANTITIES])
        for number, name in enumerate(map(as_cell, product.horizon_names)):
            values = np.array([product.horizon(number, quantity) for quantity in QUANTITIES])
            decimals = [DECIMALS[f"bed_{quantity}"] for quantity in QUANTITIES]
            for column in np.flatnonzero(np.isfinite(values[0])).tolist():
                own = map(as_number, values[:, column].tolist(), decimals)
                writer.writerow([name, *(cells[column] for cells in places), *own])
