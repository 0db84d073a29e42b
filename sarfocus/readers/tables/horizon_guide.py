"""A horizon guide: a bed guide's table of points, with a column of names."""

import csv
import re
from pathlib import Path

import numpy as np

from sarfocus.bed.guide import Guide
from sarfocus.errors import SarfocusError
from sarfocus.files.text import read_text
from sarfocus.files.text_table import NoRows, Unreadable, read_table, split_cells
from sarfocus.readers.product_file import holds_product, open_product
from sarfocus.readers.tables.bed_guide import MOST_BYTES, guide_in
from sarfocus.stratigraphy.guide import LONGEST_NAME, MOST_NAMES

_HEADING = re.compile(r"(horizon|layer)?[ _-]?(name|label|id)|horizon|layer", re.I)
_REMARK = re.compile(r"\s*(#|%|//)")


def read_horizon_guide(path: Path | None) -> tuple[dict[str, Guide], list[str]]:
    """From a table, or from a product that records one. Also returns warnings."""
    if path is None:
        return {}, []
    if holds_product(path):
        with open_product(path) as product:
            return parse_horizon_guide(product.attributes.get("horizon_guide", ""), str(path))
    text = read_text(path, MOST_BYTES)[0]
    return parse_horizon_guide(text, str(path)) if text.strip() else ({}, [f"{path} is empty"])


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
