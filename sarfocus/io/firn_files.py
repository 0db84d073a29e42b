"""Density and index profiles, as people save them."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.maps import Quantity
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.io.text import Table, Unreadable, headings, metres_per_unit, read_table, read_text
from sarfocus.numerics import Floats
from sarfocus.refraction.firn import index_from_density, merge_profile
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.values import MOST_AIR
from sarfocus.sources import Source
from sarfocus.wording import count_of

# JOINED readers.tables.firn_profile

MOST_BYTES = 64 * 2**20
DEEPEST = 5000.0  # m

_DEPTH = re.compile(r"depth|tiefe|prof|dyb|^z\b")
_DENSITY = re.compile(r"dens|rho|dichte|ρ|kg|g ?/ ?c|g c")
_TOP, _BOTTOM = (
    re.compile(rf"(?<![a-z])({w})(?![a-z])")
    for w in ("top|upper|from|start", "bot|bottom|base|lower|to|end")
)
_INDEX = re.compile(r"index|indice|refr|^n\b")


def load_stack(settings: Settings) -> Stack:
    """The layers that the settings describe.

    Two things need a line, and come later: a file of air content, in `intake.varying_firn`, and
    the firn of settings that give none, in `intake.firn`. Until then that ice is uniform.
    """
    stack, notes = _load_profile(settings)
    warn(*notes)
    air = settings.firn_air_content
    if air is None:
        return stack
    return stack.holding(float(stack.air_content) if isinstance(air, Source) else air)


def _load_profile(settings: Settings) -> tuple[Stack, list[str]]:
    if settings.firn is None:
        return Stack.of(settings.firn_layers, settings.ice_index), []
    depth, index, notes = read_profile(settings.firn, settings)
    ending = float(np.mean(index[depth >= depth[-1] - 1]))
    if abs(ending - settings.ice_index) > 0.1:
        notes.append(
            f"the firn profile ends at {depth[-1]:g} m with index {ending:.3f}, far from the ice "
            f"index of {settings.ice_index:g} that applies below; extend the profile"
        )
    stack = Stack.of(merge_profile(depth, index, settings.firn_tolerance), settings.ice_index)
    if settings.firn_air_content is None and (air := float(stack.air_content)) > MOST_AIR:
        notes.append(
            f"the firn profile holds {air:.0f} m of air, far more than any firn does; if its "
            "depths are not in metres, put their unit in the heading, as in 'depth (cm)'"
        )
    return stack, notes


def read_profile(path: Source, settings: Settings) -> tuple[Floats, Floats, list[str]]:
    """Rising depths in m, the refractive index at each, and warnings."""
    try:
        table = read_table(read_text(path, MOST_BYTES)[0])
        depth_columns, value_column, names = _choose_columns(table)
        depth, value = table.rows[:, depth_columns].mean(axis=1), table.rows[:, value_column]
        whole = np.isfinite(depth) & np.isfinite(value)
        if not whole.any():
            raise Unreadable("has no row with both a depth and a value; fill them in")
        lines = np.array(table.line_numbers)[whole]
        depth = _in_metres(depth[whole], names[0], lines)
        index = _as_index(value[whole], names[1], lines, settings)
    except Unreadable as error:
        raise SarfocusError(f"{path} {error}") from None
    skipped = np.count_nonzero(~whole)
    notes = [f"the firn profile has gaps in {count_of(skipped, 'row')}; bridged"] if skipped else []
    if table.skipped:
        listed = ", ".join(map(str, table.skipped[:5]))
        notes.append(f"the firn profile mixes words with numbers on line {listed}; skipped")
    # Repeated depths mark a step, so their order must survive.
    if depth[0] > depth[-1]:
        depth, index = depth[::-1], index[::-1]
    order = np.argsort(depth, kind="stable")
    return depth[order], index[order], notes


def _choose_columns(table: Table) -> tuple[list[int], int, tuple[str, str]]:
    """The columns of depth and of value, and their headings in lower case.

    A core's sections have two of depth: their tops and their bottoms.
    """
    filled = np.flatnonzero(np.isfinite(table.rows).any(axis=0)).tolist()
    names = headings(table, filled, _DEPTH)

    def named(*patterns: re.Pattern[str]) -> list[int]:
        return [column for column in filled if any(p.search(names[column]) for p in patterns)]

    depths = named(_DEPTH)
    values = [column for column in named(_DENSITY, _INDEX) if column not in depths]
    if len(filled) == 2:
        if len(depths) == 1 or len(values) == 1:
            swapped = depths == filled[1:] or values == filled[:1]
        else:
            swapped = not _could_be_value(table.rows[:, filled[1]]) and _could_be_value(
                table.rows[:, filled[0]]
            )
        depths, values = ([filled[1]], [filled[0]]) if swapped else ([filled[0]], [filled[1]])
    if len(values) > 1:
        values = [column for column in values if names[column].strip() not in ("", "index")]
    ends = [[column for column in named(end) if column not in values] for end in (_TOP, _BOTTOM)]
    middles = [column for column in depths if column not in (*ends[0], *ends[1])]
    units = {metres_per_unit(names[column]) for column in (*ends[0], *ends[1])}
    is_sectioned = [*map(len, ends)] == [1, 1] and ends[0] != ends[1] and len(units) == 1
    if is_sectioned and len(filled) > 2:
        depths = middles or [*ends[0], *ends[1]]
    if len(depths) != (2 if is_sectioned and not middles else 1) or len(values) != 1:
        raise Unreadable(
            f"has {len(filled)} columns of numbers; keep two, or head just one 'depth' and one "
            "'density' or 'index' (decimal commas need another separator)"
        )
    return depths, values[0], (names[depths[0]], names[values[0]])


def _could_be_value(column: Floats) -> bool:
    low, high = np.nanmin(column), np.nanmax(column)
    return bool(0.02 <= low <= high <= 2 or 100 <= low <= high <= 1000)


def _in_metres(depth: Floats, heading: str, lines: Floats) -> Floats:
    if re.search(r"w\.? ?e\b|water.eq|ice.eq", heading):
        raise Unreadable(f"gives {heading!r}; convert it to true depth in metres")
    depth = depth * metres_per_unit(heading)
    if depth.max() <= 0:  # heights, counted down from the surface
        depth = -depth
    _check_range(depth, 0, DEEPEST, lines, "a depth", "depth should be in metres below the surface")
    if depth.max() == 0:
        raise Unreadable("never leaves the surface; give at least one depth below it")
    return depth


def _as_index(value: Floats, heading: str, lines: Floats, settings: Settings) -> Floats:
    quantity, typical = settings.firn_quantity, float(np.median(value))
    if quantity == "auto":
        if re.search(r"permit|eps|dielec|ε|veloc|speed", heading):
            raise Unreadable(f"gives {heading!r}; convert it to density or refractive index")
        if _DENSITY.search(heading) or (not _INDEX.search(heading) and not 0.95 <= typical < 20):
            quantity = "density"
        elif _INDEX.search(heading) or (value.min() >= 1 and 1.05 < value.max() <= 1.85):
            quantity = "index"
        else:
            raise Unreadable(
                f"has values near {typical:g} that could be density or index; head the column, "
                "or set --firn-quantity"
            )
    if quantity == "index":
        _check_range(value, 1, 20, lines, "an index", "mend it, or set --firn-quantity density")
        return value
    scale = 1000.0 if typical >= 20 else 1.0
    remedy = "mend it, or set --firn-quantity index"
    _check_range(value, 0.01 * scale, 1.1 * scale, lines, "a density", remedy)
    return index_from_density(value / scale, settings.firn_relation)


def _check_range(
    values: Floats, low: float, high: float, lines: Floats, what: str, remedy: str
) -> None:
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        raise Unreadable(
            f"line {lines[row]} has {what} of {values[row]:g}, outside {low:g} to {high:g}; "
            f"{remedy}"
        )


# JOINED readers.tables.air_content
# Firn air content as a text table, by distance along the line or by position.

MOST_BYTES_AIR_CONTENT = 64 * 2**20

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
        table = read_table(read_text(path, MOST_BYTES_AIR_CONTENT)[0], often_large=True)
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
