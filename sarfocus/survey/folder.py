"""What a batch's folder says of its lines: their order of need, tracks and crossings."""

import contextlib
import csv
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.product_file import holds_product
from sarfocus.numerics import Floats
from sarfocus.numerics.crossings import CrossingLine
from sarfocus.survey.crossovers import crossovers, rank_lines
from sarfocus.survey.jobs import CROSSOVERS_NAME, SUMMARY_NAME
from sarfocus.survey.summary import SurveyLine
from sarfocus.wording import as_cell


class Folder(NamedTuple):
    products: list[Path]  # worst first
    rows: list[dict[str, Any]]  # of the crossovers

    @classmethod
    def of(cls, folder: Path) -> "Folder":
        """As its last report has it. Without one, the products themselves are compared."""
        if ranked := [folder / f"{entry['name']}.nc" for entry in _ranking(folder)]:
            return cls([path for path in ranked if path.is_file()], _crossovers(folder))
        lines = []
        for path in sorted(folder.glob("*.nc")):
            try:
                if not path.name.endswith(".horizons.nc") and holds_product(path):
                    lines.append(SurveyLine.of(path))
            except SarfocusError as error:
                warn(f"{path.name} is left out: {error}")
        rows = crossovers(lines)
        return cls([folder / f"{each.name}.nc" for each in rank_lines(lines, rows)], rows)

    @classmethod
    def around(cls, product: Path) -> "Folder":
        """One line, with any crossings that a report beside it lists."""
        return cls([product], _crossovers(product.parent))

    def crossings_of(self, product: Path) -> list[CrossingLine]:
        name = product.stem.removesuffix(".horizons")
        return [
            CrossingLine(
                str(row[f"line_{other}"]),
                float(row[f"distance_{own}"]),
                float(row[f"bed_elevation_{other}"]),
            )
            for row in self.rows
            for own, other in ("ab", "ba")
            if row[f"line_{own}"] in (name, as_cell(name))
        ]


def tracks_around(product: Path, geodetic: bool) -> list[Floats]:
    """Of the survey that a product belongs to, as rows of two coordinates. Empty if it is alone."""
    entries = _ranking(product.parent)
    if product.stem.removesuffix(".horizons") not in {entry["name"] for entry in entries}:
        return []
    return [
        np.array(e["track"].split(), float).reshape(-1, 2)
        for e in entries
        if e["geodetic"] == geodetic
    ]


def _ranking(folder: Path) -> list[dict[str, Any]]:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads((folder / SUMMARY_NAME).read_text(encoding="utf-8"))["ranking"])
    return []


def _crossovers(folder: Path) -> list[dict[str, Any]]:
    needed = [f"{name}_{end}" for name in ("line", "distance", "bed_elevation") for end in "ab"]
    path = folder / CROSSOVERS_NAME
    if not path.is_file():
        return []
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [{name: row[name] for name in needed} for row in csv.DictReader(file)]
        for row in rows:
            row.update({name: float(row[name] or "nan") for name in needed[2:]})
    except (OSError, ValueError, KeyError, csv.Error):
        warn(f"{path} is not as a batch wrote it, so no crossings are shown; run the batch again")
        return []
    return rows
