"""Bed picks as CSV, one row for each column of a product or each point of a swath."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.files.atomic import atomic_write
from sarfocus.files.text import as_number
from sarfocus.numerics import Floats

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
