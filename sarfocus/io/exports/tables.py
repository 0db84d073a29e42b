"""Bed picks as CSV, one row for each column of a product or each point of a swath."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

import h5netcdf
import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import atomic_write
from sarfocus.io.product_file import POSITIONS, describe
from sarfocus.io.text import as_number
from sarfocus.numerics import Floats
from sarfocus.picking.layers.tracing import Horizon
from sarfocus.product import Product
from sarfocus.wording import as_cell, storable

# JOINED writers.bed_csv

DECIMALS = {
    "distance": 3,
    "angle": 2,
    "cross_track": 3,
    "latitude": 8,
    "longitude": 8,
    "x": 3,
    "y": 3,
    "time": 3,
    "surface_elevation": 3,
    "bed_depth": 3,
    "bed_elevation": 3,
    "bed_power_db": 2,
    "bed_confidence": 3,
    "bed_reflectivity_db": 2,
    "bed_specularity": 3,
    "bed_twtt": 12,
    "bed_depth_uncertainty": 2,
}


def pick_columns(product: Product) -> dict[str, Floats]:
    """Its variables along the line that belong in a table of picks."""
    return {name: product.column(name) for name in DECIMALS if name in product.variables}


def write_bed_csv(path: Path, product: Product) -> None:
    write_columns(path, pick_columns(product))


def write_columns(path: Path, given: Mapping[str, Floats]) -> None:
    """Those that are known here, in their usual order. A cell is empty where there is no value."""
    columns = {name: given[name] for name in DECIMALS if name in given}
    with atomic_write(path) as draft, draft.path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for row in np.column_stack(list(columns.values())):
            writer.writerow(
                as_number(value, DECIMALS[name])
                for name, value in zip(columns, row.tolist(), strict=True)
            )


# JOINED writers.horizons
# Horizons: as variables added to a product, and as CSV in long form.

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
