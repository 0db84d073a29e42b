"""A bed guide: a text table of distance, and depth or two-way time, as people save it.

A row with a distance and an `end` marks a stretch with no bed. So does a run of rows with no depth.
"""

import re
from pathlib import Path

import numpy as np

from sarfocus.bed.guide import Guide
from sarfocus.errors import SarfocusError
from sarfocus.files.text import read_text
from sarfocus.files.text_table import (
    NoRows,
    Table,
    Unreadable,
    headings,
    metres_per_unit,
    read_table,
    split_cells,
)
from sarfocus.numerics import Floats, runs
from sarfocus.readers.product_file import holds_product, open_product

MOST_BYTES = 16 * 2**20

_END = re.compile(r"(?<![a-z])(end|to|until|stop)(?![a-z])")
_DISTANCE = re.compile(r"dist|along|start|from")
_DEPTH = re.compile(r"depth|thick|tiefe|^z\b")
_TIME = re.compile(r"twtt?(?![a-z])|two[ _-]?way")
_SECONDS = {"ms": 1e-3, "milli": 1e-3, "us": 1e-6, "μs": 1e-6, "µs": 1e-6, "micro": 1e-6}
_SECONDS |= {"ns": 1e-9, "nano": 1e-9}


def read_guide(path: Path | None) -> tuple[Guide, list[str]]:
    """From a table, or from a product that records one. Also returns warnings."""
    if path is None:
        return Guide(), []
    if holds_product(path):
        with open_product(path) as product:
            guide, notes = parse_guide(product.attributes.get("bed_guide", ""), str(path))
            return guide.timed_in(product), notes
    text = read_text(path, MOST_BYTES)[0]
    return parse_guide(text, str(path)) if text.strip() else (Guide(), [f"{path} is empty"])


def parse_guide(text: str, name: str) -> tuple[Guide, list[str]]:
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
