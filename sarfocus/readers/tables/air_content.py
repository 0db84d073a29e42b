"""Firn air content as a text table, by distance along the line or by position."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.files.text import read_text
from sarfocus.files.text_table import Table, Unreadable, headings, metres_per_unit, read_table
from sarfocus.numerics import Floats
from sarfocus.readers.maps.raster import Quantity
from sarfocus.readers.product_file import holds_product, open_product

MOST_BYTES = 64 * 2**20

AIR_CONTENT = Quantity(
    "firn air content",
    (
        r"\b(firn ?air|air ?content|fac\b)",
        r"^ ?(firn|air)( (in )?([cm]?m|met(er|re)s?|ft|feet))? ?$",  # BedMachine's is plain `firn`
    ),
    r"^(?!.*(\bair|air\b|\bfac\b)).*(thick|correct|depth|dens|surface|\bbed)|change|\brate\b",
)

_PLACES = {
    "distance": r"dist|along",
    "longitude": r"(?<![a-z])(lon|lng)",
    "latitude": r"(?<![a-z])lat",
    "x": r"^\W*(x(?![a-z])|easting)",
    "y": r"^\W*(y(?![a-z])|northing)",
}
_BACKWARDS = {"latitude": {"s", "south"}, "longitude": {"w", "west"}}
_FIRST_WORDS = r"dist|l[ao][tn]|[xy]\b|firn|fac\b|(?<!firn )air"


class AirTable(NamedTuple):
    air: Floats  # m; NaN in an empty row
    places: dict[str, Floats]  # any of distance, longitude, latitude, x and y
    line_numbers: list[int]  # none for a product
    notes: list[str]


def read_air_table(path: Path) -> AirTable:
    """From a table, or from the columns of a product."""
    if holds_product(path):
        with open_product(path) as product:
            places = {name: product.column(name) for name in _PLACES if name in product.variables}
            air = product.stack.at(product.distance).air_content + 0 * product.distance
            return AirTable(air, places, [], [])
    try:
        table = read_table(read_text(path, MOST_BYTES)[0], often_large=True)
        columns = _columns(table)
    except Unreadable as error:
        raise SarfocusError(f"{path} {error}") from None
    notes = [f"in {path.name}, {table.doubt}"] if table.doubt else []
    if table.skipped:
        listed = ", ".join(map(str, table.skipped[:5]))
        notes.append(f"{path.name} mixes words with numbers on line {listed}; skipped")
    return AirTable(columns.pop("air"), columns, table.line_numbers, notes)


def _columns(table: Table) -> dict[str, Floats]:
    """In metres and degrees."""
    filled = np.flatnonzero(np.isfinite(table.rows).any(axis=0)).tolist()
    names = headings(table, filled, re.compile("|".join(_PLACES.values())), _FIRST_WORDS)
    air = AIR_CONTENT.among({f"column {k + 1}": name for k, name in enumerate(names)})
    found = {"air": int(air.split()[1]) - 1} if air else {}
    for role, pattern in _PLACES.items():
        matches = [k for k in filled if re.search(pattern, names[k]) and k not in found.values()]
        if len(matches) > 1:
            raise Unreadable(f"has {len(matches)} columns that could be the {role}; keep one")
        found |= {role: matches[0]} if matches else {}
    if len(filled) == 2 and not any(re.search("[a-z]", name) for name in names):
        found = dict(zip(("distance", "air"), filled, strict=True))
    pairs = ({"distance"}, {"longitude", "latitude"}, {"x", "y"})
    if "air" not in found or not any(pair <= found.keys() for pair in pairs):
        raise Unreadable(
            "needs a column headed 'firn_air_content', and either 'distance' or 'latitude' and "
            "'longitude'" + "; a density profile goes in --firn" * any("dens" in n for n in names)
        )
    return {role: _in_own_units(role, names[k], table.rows[:, k]) for role, k in found.items()}


def _in_own_units(role: str, heading: str, values: Floats) -> Floats:
    """Degrees south or west change sign, unless they are negative already."""
    if role not in _BACKWARDS:
        return values * metres_per_unit(heading)
    is_turned = set(re.findall("[a-z]+", heading)) & _BACKWARDS[role] and not (values < 0).any()
    return -values if is_turned else values
