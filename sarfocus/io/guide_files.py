"""Guide files: tables of distance, and depth or two-way time, and where they lie beside an image.

In a bed guide, a row with a distance and an `end` marks a stretch with no bed, and so does a run
of rows with no depth. A horizon guide is the same table of points, with a column of names. A place
on the map may stand for a distance.
"""

import re
from pathlib import Path

import numpy as np

from sarfocus.errors import warn
from sarfocus.guides import LONGEST_NAME, MOST_NAMES, Guide
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.io.text import (
    METRES,
    NoRows,
    Table,
    TableKind,
    Unreadable,
    parse_table,
    reading,
    table_text,
)
from sarfocus.numerics import Booleans, Floats, Integers, runs
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.product import Product, track_of
from sarfocus.settings.uses import GuideKind
from sarfocus.sources import Source
from sarfocus.wording import count_of

MOST_BYTES = 16 * 2**20

_FARTHEST = 100.0  # m from a line, at which a point on the map is not on it
_SUFFIXES = {"bed_guide": ".guide.csv", "horizon_guide": ".horizon-guide.csv"}
_SECONDS = {"ms": 1e-3, "milli": 1e-3, "us": 1e-6, "μs": 1e-6, "micro": 1e-6}
_SECONDS |= {"ns": 1e-9, "nano": 1e-9}

# These match headings, in lower case.
_LENGTHS = {
    "end": r"(?<![a-z])(end|to|until|stop)(?![a-z])",
    "distance": r"dist|along|start|from",
    "depth": r"depth|thick|tiefe|^z\b",
}
_PLACES = {"longitude": r"^lon", "latitude": r"^lat", "x": r"^x\b", "y": r"^y\b"}
_TIME = r"^(?!.*(surf|sample)).*(twtt?(?![a-z])|two[ _-]?way)"
_NAME = r"(?:(?:horizon|layer)[ _-]?)?(?:name|label|id)|horizon|layer"
_FIRST_WORDS = r"depth|dist|end\b|twt|z\b|lat|lon"
_TABLES = {
    "bed_guide": TableKind(_LENGTHS["depth"], _FIRST_WORDS),
    "horizon_guide": TableKind(r"dist|along|\blat|\bx\b", f"{_FIRST_WORDS}|{_NAME}", _NAME),
}


def read_guide(
    source: Source | None, kind: GuideKind = "bed_guide", line: Product | None = None
) -> Guide:
    """Read a guide from a table, or from a product that records one. None gives an empty guide.

    Points that are given by their places on the map are put on the `line`, or else only checked.
    """
    if source is None:
        return Guide()
    if holds_product(source):
        with open_product(source) as product:
            return parse_guide(product.attributes.get(kind, ""), source, kind).timed_in(product)
    text = table_text(source, MOST_BYTES)
    if not text.strip():
        warn(f"{source} is empty")
    return parse_guide(text, source, kind, line)


def recorded_guide(product: Product, kind: GuideKind = "bed_guide") -> Guide:
    """Return the guide that a product was made with."""
    name = "the product's guide" if kind == "bed_guide" else "the product's horizon guide"
    return parse_guide(product.attributes.get(kind, ""), name, kind)


def parse_guide(
    text: str, name: Source | str, kind: GuideKind = "bed_guide", line: Product | None = None
) -> Guide:
    """Return the guide in a table. Complaints call the table by `name`."""
    if not text.strip():
        return Guide()
    if kind == "bed_guide":
        text = re.sub(r"(?im)\bno[ _-]?bed\b(?=\W*$)", "nan", text)
    with reading(name):
        try:
            return _guide_in(parse_table(text, _TABLES[kind]), kind, line)
        except NoRows:
            if kind == "bed_guide" and re.search(r"(?m)^[^#%]*\d", text):
                raise
            return Guide()  # it has a heading alone, as when every point has been removed


def guide_beside(image: Path, kind: GuideKind = "bed_guide") -> Path:
    """Return the path of an image's guide, which may not exist.

    A batch's NAME.horizons.nc shares the guides of NAME.nc, unless it has its own already.
    """
    own, line = image.with_name(image.stem + _SUFFIXES[kind]), image.stem.removesuffix(".horizons")
    is_shared = not own.exists() and image.with_name(f"{line}.nc").exists()
    return image.with_name(line + _SUFFIXES[kind]) if is_shared else own


def guides_in(folder: Path) -> list[Path]:
    """Return the guides in a folder, with any that the viewer rescued unsaved."""
    stems = [suffix.removesuffix(".csv") for suffix in _SUFFIXES.values()]
    patterns = [f"*{stem}{end}.csv" for stem in stems for end in ("", ".unsaved*")]
    return sorted(path for pattern in patterns for path in folder.glob(pattern))


def _guide_in(table: Table, kind: GuideKind, image: Product | None) -> Guide:
    rows, kept = _guide_rows(table, image)
    rows, lines = rows[kept], table.line_numbers[kept]
    if kind == "bed_guide" or not len(rows):
        return _points_and_gaps(rows, lines)
    # A spreadsheet's mark against formulas is no part of a name.
    names = np.array([re.sub(r"^'(?=\s*[-=+@])", "", label) for label in table.labels], object)
    names = names[kept]
    if names[-1].lower() == "total" and np.isclose(rows[-1, 0], rows[:-1, 0].sum()):
        warn(f"line {lines[-1]} holds the sums of the others; skipped")
        names, rows, lines = names[:-1], rows[:-1], lines[:-1]
    for name, line in zip(names, lines, strict=True):
        if not 0 < len(name) <= LONGEST_NAME:
            raise Unreadable(f"line {line} needs a name of 1 to {LONGEST_NAME} characters")
    if len(set(names)) > MOST_NAMES:
        raise Unreadable(f"has over the limit of {MOST_NAMES} names; split it")
    horizons = {}
    for name in dict.fromkeys(names.tolist()):
        horizons[name] = own = _points_and_gaps(rows[names == name], lines[names == name])
        if own.gaps or not own.points:
            raise Unreadable(f"needs a distance and a depth in every row of {name!r}")
    return Guide.of_horizons(horizons)


def _guide_rows(table: Table, image: Product | None) -> tuple[Floats, Booleans]:
    """Return rows of distance, depth and end in m and two-way time in s, and those on the line."""
    columns, filled = range(len(table.headings)), table.filled
    found = table.find(_LENGTHS, columns)
    timed = [column for column in table.matching(_TIME, columns) if column not in found.values()]
    if len(timed) == 1:
        found["time"] = timed[0]
    if not (table.has_headings or any(table.labels)) and 0 < len(filled) <= 3:
        plain = columns[filled[0] : max(filled[-1] + 1, filled[0] + 2)]  # without any remarks
        found = dict(zip(("distance", "depth", "end"), plain, strict=False))
    places = {} if "distance" in found else table.find(_PLACES, columns)
    geodetic = {"longitude", "latitude"} <= places.keys()
    is_mapped = geodetic or {"x", "y"} <= places.keys()
    if not (is_mapped or "distance" in found) or not found.keys() - {"distance"}:
        raise Unreadable(
            "needs columns headed 'distance' and 'depth', in metres, and no more cells than "
            "headings; 'latitude' and 'longitude' may stand for the first and 'twtt' for the "
            "second, and a cell that holds the separator needs quotes"
        )
    heading = table.headings[found["depth"]] if "depth" in found else ""
    if re.search(r"(?<![a-z])([nuμ]?s|twtt|sample)\b", heading):
        raise Unreadable(f"gives {heading!r}; convert it to metres, or head it 'twtt'")
    rows = np.full((len(table.numbers), 4), np.nan)
    for place, role in enumerate(("distance", "depth", "end", "time")):
        if role in found:
            rows[:, place] = table.values(found[role], _SECONDS if role == "time" else METRES)
    if not is_mapped:
        return rows, np.ones(len(rows), bool)
    horizontal = np.column_stack([table.values(places[n]) for n in coordinate_names(geodetic)])
    rows[:, 0], is_near = _along_line(horizontal, geodetic, table, image)
    return rows, is_near


def _along_line(
    horizontal: Floats, geodetic: bool, table: Table, image: Product | None
) -> tuple[Floats, Booleans]:
    """Return the distances of some places along a line, and a mask of those that are on it."""
    from sarfocus.numerics.crossings import Course  # slow to import

    if geodetic and (is_wrong := (np.abs(horizontal) > [360, 90]).any(axis=1)).any():
        raise Unreadable(
            f"line {table.line_numbers[is_wrong][0]} is not on the globe; give degrees"
        )
    distance, away = horizontal.sum(axis=1), np.zeros(len(horizontal))  # NaN where there is none
    if image is None:
        return distance, away == 0
    if image.geodetic != geodetic:
        names = " and ".join(coordinate_names(image.geodetic))
        raise Unreadable(f"needs a distance, or {names} as the line has")
    course = Course.of(image.distance, track_of(image, geodetic), geodetic)
    known = np.isfinite(distance)
    distance[known], away[known] = course.nearest(horizontal[known], geodetic)
    if (is_far := away > _FARTHEST).any():
        warn(
            f"has {count_of(is_far.sum(), 'point')} over {_FARTHEST:g} m from this line, the "
            f"nearest at {away[is_far].min():,.0f} m; not used"
        )
    return distance.round(2), ~is_far


def _points_and_gaps(rows: Floats, lines: Integers) -> Guide:
    """Return the guide in the rows of the bed or of one horizon, and warn of any lines left out."""
    placed = np.isfinite(rows[:, 0])
    skipped = list(lines[~placed])
    lines, (distance, depth, end, time) = lines[placed], rows[placed].T
    if np.isfinite(depth).any():  # an emptied depth then means that its point has gone
        time = np.where(np.isnan(depth), np.nan, time)
    is_point, is_gap = np.isfinite(depth) | np.isfinite(time), np.isfinite(end)
    if (both := lines[is_point & is_gap]).size:
        raise Unreadable(f"line {both[0]} has both a depth and an end; keep one")
    if (negative := lines[depth < 0]).size:
        raise Unreadable(f"line {negative[0]} has a negative depth; give metres below the surface")

    spans = np.column_stack([distance, end])[is_gap].tolist()
    for start, stop in runs(~is_point & ~is_gap):
        if stop - start > 1:
            spans.append(distance[start:stop].tolist())
        else:
            skipped.append(lines[start])
    # This sorts the points, and drops any that are repeated.
    places = np.column_stack([distance, np.where(np.isnan(depth), time, depth)])[is_point]
    points = np.flatnonzero(is_point)[np.unique(places, axis=0, return_index=True)[1]]
    distance, depth, time = distance[points], depth[points], time[points]
    guide = Guide(
        tuple(zip(distance.tolist(), depth.tolist(), strict=True)),
        tuple(sorted((min(span), max(span)) for span in spans)),
        tuple(time.tolist()) if np.isfinite(time).any() else (),
    )
    if (doubled := distance[1:][np.diff(distance) == 0]).size:
        raise Unreadable(f"gives two depths at a distance of {doubled[0]:g} m; keep one")
    if (stranded := distance[guide.in_gap(distance)]).size:
        raise Unreadable(
            f"has a point at {stranded[0]:g} m, in a stretch with no bed; remove one of them"
        )
    if skipped:
        listed = ", ".join(map(str, sorted(skipped)[:5]))
        warn(f"line {listed} is not a point or a stretch; skipped")
    return guide
