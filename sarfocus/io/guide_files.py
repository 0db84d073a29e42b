"""A bed guide: a text table of distance, and depth or two-way time, as people save it.

A row with a distance and an `end` marks a stretch with no bed. So does a run of rows with no depth.
"""

import csv
import re
from pathlib import Path

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.guides import LONGEST_NAME, MOST_NAMES, Guide, GuideKind
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.io.text import (
    NoRows,
    Table,
    Unreadable,
    headings,
    metres_per_unit,
    read_table,
    read_text,
    split_cells,
)
from sarfocus.numerics import Floats, runs
from sarfocus.product import Product
from sarfocus.sources import Source

# JOINED readers.tables.bed_guide

MOST_BYTES = 16 * 2**20

_END = re.compile(r"(?<![a-z])(end|to|until|stop)(?![a-z])")
_DISTANCE = re.compile(r"dist|along|start|from")
_DEPTH = re.compile(r"depth|thick|tiefe|^z\b")
_TIME = re.compile(r"twtt?(?![a-z])|two[ _-]?way")
_SECONDS = {"ms": 1e-3, "milli": 1e-3, "us": 1e-6, "μs": 1e-6, "µs": 1e-6, "micro": 1e-6}
_SECONDS |= {"ns": 1e-9, "nano": 1e-9}


def read_guide(path: Source | None, kind: GuideKind = "bed_guide") -> Guide:
    """Read a guide from a table, or from a product that records one. None gives an empty guide."""
    if path is None:
        return Guide()
    if holds_product(path):
        with open_product(path) as product:
            return parse_guide(product.attributes.get(kind, ""), str(path), kind).timed_in(product)
    text = read_text(path, MOST_BYTES)[0]
    if not text.strip():
        warn(f"{path} is empty")
    return parse_guide(text, str(path), kind)


def recorded_guide(product: Product, kind: GuideKind = "bed_guide") -> Guide:
    """Return the guide that a product was made with."""
    name = "the product's guide" if kind == "bed_guide" else "the product's horizon guide"
    return parse_guide(product.attributes.get(kind, ""), name, kind)


def parse_guide(text: str, name: str, kind: GuideKind = "bed_guide") -> Guide:
    """Return the guide in a table. Complaints call the table by `name`."""
    if not text.strip():
        return Guide()
    if kind == "horizon_guide":
        horizons, notes = parse_horizon_guide(text, name)
        guide = Guide.of_horizons(horizons)
    else:
        guide, notes = _parse_bed_guide(text, name)
    warn(*notes)
    return guide


def _parse_bed_guide(text: str, name: str) -> tuple[Guide, list[str]]:
    try:
        try:
            plain = re.sub(r"(?i)\bno[ _-]?bed\b(?=\W*$)", "nan", text, flags=re.M)
            table = read_table(plain, often_large=True)
        except NoRows:
            if re.search(r"(?m)^[^#%]*\d", text):
                raise
            return Guide(), []  # a heading alone, as when every point has been removed
        return guide_in(table)
    except Unreadable as error:
        raise SarfocusError(f"{name} {error}") from None


def guide_in(table: Table) -> tuple[Guide, list[str]]:
    return _interpret(table, *_columns(table))


def _columns(table: Table) -> tuple[Floats, Floats, Floats, Floats]:
    """Distance, depth and end, in metres; and two-way time, in seconds."""
    filled = np.flatnonzero(np.isfinite(table.rows).any(axis=0)).tolist()
    names = headings(table, filled, _DEPTH)
    found: dict[str, int] = {}
    for role, pattern in (("end", _END), ("distance", _DISTANCE), ("depth", _DEPTH)):
        matches = [
            k for k, name in enumerate(names) if pattern.search(name) and k not in found.values()
        ]
        if len(matches) > 1:
            raise Unreadable(f"has {len(matches)} columns that could be the {role}; keep one")
        found |= {role: matches[0]} if matches else {}
    timed = [k for k, name in enumerate(names) if _TIME.search(name) and k not in found.values()]
    timed = [k for k in timed if not re.search("surf|sample", names[k])]
    found |= {"time": timed[0]} if len(timed) == 1 else {}
    if not found and not any(re.search("[a-z]", name) for name in names) and len(filled) <= 3:
        found = dict(zip(("distance", "depth", "end"), range(filled[0], len(names)), strict=False))
    if "distance" not in found or len(found) < 2:
        heading = split_cells(table.headers[-1], table.separator) if table.headers else []
        if table.separator == "," and 1 < len(heading) < len(filled):
            raise Unreadable("has more cells than headings; write numbers with no commas in them")
        raise Unreadable("needs columns headed 'distance' and 'depth', in metres, or 'twtt'")
    if "depth" in found and re.search(r"(?<![a-z])([nuμ]?s|twtt|sample)\b", names[found["depth"]]):
        raise Unreadable(
            f"gives {names[found['depth']]!r}; convert it to metres, or head it 'twtt'"
        )
    distance, depth, end, time = (
        table.rows[:, found[role]]
        * (_seconds_per_unit if role == "time" else metres_per_unit)(names[found[role]])
        if role in found
        else np.full(len(table.rows), np.nan)
        for role in ("distance", "depth", "end", "time")
    )
    # Where there are depths, an emptied one means that its point has gone.
    return distance, depth, end, np.where(np.isnan(depth) & np.isfinite(depth).any(), np.nan, time)


def _seconds_per_unit(heading: str) -> float:
    words = re.findall(r"[a-zμµ]+", re.sub(r"sec(ond)?s?\b", "", heading))
    return next((_SECONDS[word] for word in words if word in _SECONDS), 1.0)


def _interpret(
    table: Table, distance: Floats, depth: Floats, end: Floats, time: Floats
) -> tuple[Guide, list[str]]:
    lines, placed = np.array(table.line_numbers), np.isfinite(distance)
    skipped = [*table.skipped, *lines[~placed]]
    lines, distance, depth, end, time = (v[placed] for v in (lines, distance, depth, end, time))
    is_point, is_gap = np.isfinite(depth) | np.isfinite(time), np.isfinite(end)
    for line in lines[is_point & is_gap][:1]:
        raise Unreadable(f"line {line} has both a depth and an end; keep one")
    for line in lines[depth < 0][:1]:
        raise Unreadable(f"line {line} has a negative depth; give metres below the surface")
    spans = np.column_stack([distance, end])[is_gap].tolist()
    for start, stop in runs(~is_point & ~is_gap):
        if stop - start > 1:
            spans.append(distance[start:stop].tolist())
        else:
            skipped.append(lines[start])
    rows = np.column_stack([distance, depth, time])[is_point]
    which = np.column_stack([distance, np.where(np.isnan(depth), time, depth)])[is_point]
    rows = rows[np.unique(which, axis=0, return_index=True)[1]]
    guide = Guide(
        tuple(map(tuple, rows[:, :2].tolist())),
        tuple(sorted((min(span), max(span)) for span in spans)),
        tuple(rows[:, 2].tolist()) if np.isfinite(rows[:, 2]).any() else (),
    )

    places = rows[:, 0]
    for place in places[1:][np.diff(places) == 0][:1]:
        raise Unreadable(f"gives two depths at a distance of {place:g} m; keep one")
    for place in places[guide.in_gap(places)][:1]:
        raise Unreadable(
            f"has a point at {place:g} m, in a stretch with no bed; remove one of them"
        )
    notes = [f"in the guide, {table.doubt}"] if table.doubt else []
    if skipped:
        listed = ", ".join(map(str, sorted(skipped)[:5]))
        notes.append(f"the guide's line {listed} is not a point or a stretch; skipped")
    return guide, notes


# JOINED readers.tables.horizon_guide
# A horizon guide: a bed guide's table of points, with a column of names.

_HEADING = re.compile(r"(horizon|layer)?[ _-]?(name|label|id)|horizon|layer", re.I)
_REMARK = re.compile(r"\s*(#|%|//)")


def parse_horizon_guide(text: str, source: str) -> tuple[dict[str, Guide], list[str]]:
    try:
        return _parse(text) if text.strip() else ({}, [])
    except Unreadable as error:
        raise SarfocusError(f"{source} {error}") from None


def _parse(text: str) -> tuple[dict[str, Guide], list[str]]:
    names, numbers = _take_names(text.split("\n"))
    try:
        table = read_table(numbers, often_large=True)
    except NoRows:
        if names:
            raise
        return {}, []  # a heading alone, as when every point has been removed
    for number in sorted(set(names) - set(table.line_numbers))[:1]:
        raise Unreadable(f"line {number} needs a distance and a depth, as plain numbers")
    owners, lines = np.array([names[n] for n in table.line_numbers]), np.array(table.line_numbers)
    guide, notes = {}, []
    for name in dict.fromkeys(names.values()):
        own = owners == name
        rows = table._replace(rows=table.rows[own], line_numbers=lines[own].tolist())
        guide[name], remarks = guide_in(rows)
        if guide[name].gaps or not guide[name].points:
            raise Unreadable(f"needs a distance and a depth in every row of {name!r}")
        notes += remarks
    return guide, list(dict.fromkeys(notes))


def _take_names(lines: list[str]) -> tuple[dict[int, str], str]:
    """The name on each line, by its number; and the text without that column."""
    first, separator, column = _find_heading(lines)
    names, rest = {}, [""] * len(lines)
    for number, line in enumerate(lines[first:], first):
        cells = _cells(line.lstrip("#% ") if number == first else line, separator)
        is_remark = _REMARK.match(line) and not re.search(r"\d\W*$", line[1:]) and number > first
        if is_remark or (number > first and line.startswith("# ")) or not any(cells):
            continue
        name = cells.pop(column) if column < len(cells) else ""
        rest[number] = (separator or " ").join(
            f'"{c}"' if (separator or " ") in c else c for c in cells
        )
        if number > first and (name or re.search(r"\d", line)):  # or it is a row of units
            names[number + 1] = _checked(re.sub(r"^'(?=\s*[-=+@])", "", name), number + 1)
    if len(set(names.values())) > MOST_NAMES:
        raise Unreadable(f"has over the limit of {MOST_NAMES} names; split it")
    return names, "\n".join(rest)


def _find_heading(lines: list[str]) -> tuple[int, str | None, int]:
    """Its line, the separator, and the column of names."""
    for number, line in enumerate(lines[:200]):
        for separator in ("\t", ";", "|", ",", None):
            cells = _cells(line.lstrip("#% \ufeff"), separator)
            found = [column for column, cell in enumerate(cells) if _HEADING.fullmatch(cell)]
            if found and len(cells) > 2 and re.search("(?i)dist|along", line):
                return number, separator, found[0]
    raise Unreadable("needs columns headed 'name', 'distance' and 'depth'")


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return split_cells(line, None)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _checked(name: str, line: int) -> str:
    if not name or len(name) > LONGEST_NAME:
        raise Unreadable(f"line {line} needs a name of 1 to {LONGEST_NAME} characters")
    return name


_SUFFIXES = {"bed_guide": ".guide.csv", "horizon_guide": ".horizon-guide.csv"}


def guide_beside(image: Path, kind: GuideKind = "bed_guide") -> Path:
    """A batch's NAME.horizons.nc shares those of NAME.nc, unless it has its own already."""
    own, line = image.with_name(image.stem + _SUFFIXES[kind]), image.stem.removesuffix(".horizons")
    is_shared = not own.exists() and image.with_name(f"{line}.nc").exists()
    return image.with_name(line + _SUFFIXES[kind]) if is_shared else own


def guides_in(folder: Path) -> list[Path]:
    """With any that the viewer rescued unsaved."""
    patterns = (
        f"*{s.removesuffix('.csv')}{end}.csv"
        for s in _SUFFIXES.values()
        for end in ("", ".unsaved*")
    )
    return sorted(path for pattern in patterns for path in folder.glob(pattern))
