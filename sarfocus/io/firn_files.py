"""Files that describe the firn: a core's profile of density or index, and tables of air content."""

import re
from typing import NamedTuple

import numpy as np

from sarfocus.errors import warn
from sarfocus.io.maps import Quantity
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.io.text import METRES, Table, TableKind, Unreadable, parse_table, reading, table_text
from sarfocus.numerics import Booleans, Floats, Integers
from sarfocus.refraction.firn import index_from_density, merge_profile
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.values import MOST_AIR
from sarfocus.sources import Source
from sarfocus.wording import count_of

DEEPEST = 5000.0  # m, which is more than any ice
_PADDING_DEPTH = 5.0  # times the core's depth, beyond which a row only pads the profile

# These match headings, in lower case.
_DEPTH = r"depth|tiefe|prof|dyb|^z\b"
_DENSITY = r"dens|rho|dichte|ρ|kg|g ?/ ?c|g c"
_INDEX = r"index|indice|refr|^n\b"
_TOP = r"(?<![a-z])(top|upper|from|start)(?![a-z])"
_BOTTOM = r"(?<![a-z])(bot|bottom|base|lower|to|end)(?![a-z])"
_PLACES = {
    "distance": r"dist|along",
    "longitude": r"(?<![a-z])(lon|lng)",
    "latitude": r"(?<![a-z])lat",
    "x": r"^\W*(x(?![a-z])|easting)",
    "y": r"^\W*(y(?![a-z])|northing)",
}
_NUMERAL = re.compile(r"(?i)\W*[nsew]?\W*\d")  # starts a cell such as 75.1, (75.1) or S 75°06'
_BACKWARDS = {"latitude": {"s": -1, "south": -1}, "longitude": {"w": -1, "west": -1}}

_PROFILE = TableKind(_DEPTH, r"depth|dist|end\b|dens|rho|refr|(?<!tive )index|n\b|z\b")
_AIR_TABLE = TableKind(
    "|".join(_PLACES.values()), r"dist|l[ao][tn]|[xy]\b|firn|fac\b|(?<!firn )air"
)

AIR_CONTENT = Quantity(
    "firn air content",
    (
        r"\b(firn ?air|air ?content|fac\b)",
        r"^ ?(firn|air)( (in )?([cm]?m|met(er|re)s?|ft|feet))? ?$",  # BedMachine's is plain `firn`
    ),
    r"^(?!.*(\bair|air\b|\bfac\b)).*(thick|correct|depth|dens|surface|\bbed)|change|\brate\b",
)


class AirTable(NamedTuple):
    """Firn air content by distance along the line, or by position."""

    air: Floats  # m; NaN in an empty row
    places: dict[str, Floats]  # any of distance, x and y in m, and longitude and latitude
    line_numbers: Integers | None = None  # a product has none


def load_stack(settings: Settings) -> Stack:
    """Return the layers that the settings describe.

    Two things need a line, and are added by `preprocessing.firn`: a file of air content, and the
    firn of settings that give none. Until then that ice is uniform.
    """
    air = settings.firn_air_content
    if settings.firn is None:
        stack = Stack.of(settings.firn_layers, settings.ice_index)
    else:
        depth, index = read_profile(settings.firn, settings)
        ending = float(np.mean(index[depth >= depth[-1] - 1]))
        if abs(ending - settings.ice_index) > 0.1:
            warn(
                f"the firn profile ends at {depth[-1]:g} m with index {ending:.3f}, far from the "
                f"ice index of {settings.ice_index:g} that applies below; extend the profile"
            )
        stack = Stack.of(merge_profile(depth, index, settings.firn_tolerance), settings.ice_index)
        if air is None and stack.air_content > MOST_AIR:
            warn(
                f"the firn profile holds {stack.air_content:.0f} m of air, far more than any firn "
                "does; if its depths are not in metres, put their unit in the heading, as in "
                "'depth (cm)'"
            )
    if air is None:
        return stack
    return stack.holding(float(stack.air_content) if isinstance(air, Source) else air)


def read_profile(source: Source, settings: Settings) -> tuple[Floats, Floats]:
    """Return a profile's rising depths in m, and the refractive index at each."""
    with reading(source):
        table = parse_table(table_text(source), _PROFILE)
        depth_columns, value_column = _profile_columns(table)
        if re.search(r"w\.? ?e\b|water.eq|ice.eq", heading := table.headings[depth_columns[0]]):
            raise Unreadable(f"gives {heading!r}; convert it to true depth in metres")
        depth = np.mean([table.values(column) for column in depth_columns], axis=0)
        value = table.values(value_column, {})
        whole = np.isfinite(depth + value)
        if not whole.any():
            raise Unreadable("has no row with both a depth and a value; fill them in")
        if depth[whole].max() <= 0:  # these are heights, counted down from the surface
            depth = -depth
        rows = np.flatnonzero(whole)[~_is_padding(depth[whole], value[whole])]
        depth, lines = depth[rows], table.line_numbers[rows]
        for line in table.later_headings:
            before, after = depth[lines < line], depth[lines > line]
            if (
                before.size
                and after.size
                and max(before.min(), after.min()) < min(before.max(), after.max())
            ):
                raise Unreadable(f"starts a second profile on line {line}; keep one in a file")
        remedy = "depth should be in metres below the surface"
        _check_range(depth, 0, DEEPEST, lines, "a depth", remedy)
        if depth.max() == 0:
            raise Unreadable("never leaves the surface; give at least one depth below it")
        index = _as_index(value[rows], table.headings[value_column], lines, settings)
        if gaps := np.count_nonzero(~whole):
            warn(f"has gaps in {count_of(gaps, 'row')}; bridged")
    order = rising_order(depth)
    return depth[order], index[order]


def rising_order(places: Floats) -> Integers:
    """Return the rows that have a place, sorted so that a repeated place still marks its step."""
    rows = np.flatnonzero(np.isfinite(places))
    if len(rows) and places[rows[0]] > places[rows[-1]]:
        rows = rows[::-1]
    return rows[np.argsort(places[rows], kind="stable")]


def read_air_table(source: Source) -> AirTable:
    """Return the air content in a table, or in the columns of a product."""
    if holds_product(source):
        with open_product(source) as product:
            places = {name: product.column(name) for name in _PLACES if name in product.variables}
            air = product.stack.at(product.distance).air_content + np.zeros_like(product.distance)
            return AirTable(air, places)
    with reading(source):
        table = parse_table(table_text(source), _AIR_TABLE)
        air_column, place_columns = _air_columns(table)
        places = {}
        for role, column in place_columns.items():
            # Degrees south or west change sign, unless they are negative already.
            is_signed = role in _BACKWARDS and (table.numbers[:, column] < 0).any()
            places[role] = table.values(column, {} if is_signed else _BACKWARDS.get(role, METRES))
        return AirTable(table.values(air_column), places, table.line_numbers)


def _profile_columns(table: Table) -> tuple[list[int], int]:
    """Return the columns of depth and of value. A core's sections have a top and a bottom."""
    filled = table.filled
    depths = table.matching(_DEPTH, filled)
    values = [each for each in table.matching(f"{_DENSITY}|{_INDEX}", filled) if each not in depths]
    if len(filled) == 2:
        first, second = filled
        if len(depths) == 1 or len(values) == 1:
            is_swapped = depths == [second] or values == [first]
        else:
            is_swapped = _could_be_values(table, first) and not _could_be_values(table, second)
        return ([second], first) if is_swapped else ([first], second)

    if len(values) > 1:  # pandas heads its row numbers "index"
        values = [each for each in values if table.headings[each] != "index"]
    others = [each for each in filled if each not in values]
    tops, bottoms = table.matching(_TOP, others), table.matching(_BOTTOM, others)
    has_sections = len(tops) == len(bottoms) == 1 and tops != bottoms
    if has_sections and table.unit(tops[0]) == table.unit(bottoms[0]):
        depths = [each for each in depths if each not in tops + bottoms]
        if not depths and len(values) == 1:
            return tops + bottoms, values[0]
    if len(depths) != 1 or len(values) != 1:
        raise Unreadable(
            f"has {count_of(len(filled), 'column')} of numbers; keep two, or head just one 'depth' "
            "and one 'density' or 'index' (decimal commas need another separator)"
        )
    return depths, values[0]


def _could_be_values(table: Table, column: int) -> bool:
    """Return whether a column's numbers could all be densities or indices."""
    values = table.values(column, {})
    low, high = np.nanmin(values), np.nanmax(values)
    return bool(0.02 <= low <= high <= 2 or 100 <= low <= high <= 1000)


def _is_padding(depth: Floats, value: Floats) -> Booleans:
    """Return a mask of the rows that only extend a profile, as ImpDAR's at −10 and 10,000 m do.

    They lie at the ends of the table, above the surface or far below the core, and hold one value
    at each end. Any other row that is out of range is a mistake.
    """
    padding, core = np.zeros(len(depth), bool), np.flatnonzero((depth >= 0) & (depth <= DEEPEST))
    if depth[core].any():
        for outside in (depth < 0, depth > max(DEEPEST, _PADDING_DEPTH * depth[core].max())):
            outside[core[0] : core[-1]] = False
            if len(np.unique(value[outside])) == 1:
                padding |= outside
    return padding


def _as_index(value: Floats, heading: str, lines: Integers, settings: Settings) -> Floats:
    """Return the refractive indices for a column of indices, or of densities in either unit."""
    quantity, typical = settings.firn_quantity, float(np.median(value))
    if quantity == "auto":
        if re.search(r"permit|eps|dielec|ε|veloc|speed", heading):
            raise Unreadable(f"gives {heading!r}; convert it to density or refractive index")
        says_index = re.search(_INDEX, heading)
        if re.search(_DENSITY, heading) or (not says_index and not 0.95 <= typical < 20):
            quantity = "density"
        elif says_index or (value.min() >= 1 and 1.05 < value.max() <= 1.85):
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
    values: Floats, low: float, high: float, lines: Integers, what: str, remedy: str
) -> None:
    if (outside := (values < low) | (values > high)).any():
        row = outside.argmax()
        raise Unreadable(
            f"line {lines[row]} has {what} of {values[row]:g}, outside {low:g} to {high:g}; "
            f"{remedy}"
        )


def _air_columns(table: Table) -> tuple[int, dict[str, int]]:
    """Return the column of air content, and those that say where each value lies."""
    filled = table.filled
    if len(filled) == 2 and not table.has_headings:
        return filled[1], {"distance": filled[0]}
    labels = {f"column {number}": heading for number, heading in enumerate(table.headings, 1)}
    named = AIR_CONTENT.among(labels)
    air = list(labels).index(named) if named else None
    # A place that is badly written must be refused, and not passed over for another.
    given = [n for n, cells in enumerate(table.cells.T) if any(map(_NUMERAL.match, cells))]
    places = table.find(_PLACES, [column for column in given if column != air])
    usable = ({"distance"}, {"longitude", "latitude"}, {"x", "y"})
    if air is None or not any(roles <= places.keys() for roles in usable):
        hint = "; a density profile goes in --firn" if table.matching("dens", filled) else ""
        raise Unreadable(
            "needs a column headed 'firn_air_content', and either 'distance' or 'latitude' and "
            f"'longitude'{hint}"
        )
    return air, places
