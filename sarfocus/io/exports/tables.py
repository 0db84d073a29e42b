"""Export picks as CSV: the bed, a swath's points, and horizons.

Each column has a fixed number of decimals, by which `io/outputs.py` knows the table again. Cells
are made as they are written, so a large swath takes little memory and pandas is not imported.
"""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import write_csv
from sarfocus.io.product_file import POSITIONS
from sarfocus.io.text import as_number
from sarfocus.numerics import Floats
from sarfocus.product import Product
from sarfocus.wording import as_cell

# The columns that a table of the bed may have, in their order.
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
    "bed_hydraulic_head": 3,
}
QUANTITIES = ("depth", "elevation", "twtt", "power_db", "confidence")  # of a horizon
HORIZON_DECIMALS = {quantity: DECIMALS[f"bed_{quantity}"] for quantity in QUANTITIES}
AGE_DECIMALS = {"age": 1, "age_uncertainty": 1}  # in a survey that has a core


def pick_columns(product: Product) -> dict[str, Floats]:
    """Return those of a product's variables that belong in a table of picks."""
    return {name: product.column(name) for name in DECIMALS if name in product.variables}


def write_bed_csv(path: Path, product: Product) -> None:
    """Write a row for each of a product's columns."""
    write_columns(path, pick_columns(product))


def write_columns(path: Path, columns: Mapping[str, Floats]) -> None:
    """Write those of some columns that `DECIMALS` lists, with an empty cell for each NaN."""
    cells = {name: as_cells(columns[name], DECIMALS[name]) for name in DECIMALS if name in columns}
    write_csv(path, cells, zip(*cells.values(), strict=True))


def write_horizon_csv(path: Path, product: Product) -> None:
    """Write a row for each horizon in each column where it is seen."""
    if not product.has_dips:
        raise SarfocusError("this image has no horizons; trace them with `sarfocus horizons`")
    if not product.horizon_names:
        warn(f"no horizon was traced, so {path} has a heading and no rows")
    shared = [n for n in ("distance", *POSITIONS, "surface_elevation") if n in product.variables]
    places = list(zip(*(as_cells(product.column(n), DECIMALS[n]) for n in shared), strict=True))
    ages = product.horizon_ages

    def rows() -> Iterator[tuple[str, ...]]:
        for number, name in enumerate(map(as_cell, product.horizon_names)):
            seen = np.flatnonzero(np.isfinite(product.horizon(number, "depth")))
            own = (
                as_cells(product.horizon(number, quantity)[seen], decimals)
                for quantity, decimals in HORIZON_DECIMALS.items()
            )
            age = [] if ages is None else list(as_cells(ages[number], AGE_DECIMALS["age"]))
            for column, *cells in zip(seen, *own, strict=True):
                yield name, *places[column], *cells, *age

    write_csv(path, ["name", *shared, *QUANTITIES, *([] if ages is None else AGE_DECIMALS)], rows())


def as_cells(values: Iterable[Any], decimals: int, missing: str = "") -> Iterator[str]:
    return (as_number(value, decimals, missing) for value in map(float, values))
