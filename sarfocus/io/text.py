"""Columns of numbers in a text file, with any usual separator, headings and remarks."""

import codecs
import contextlib
import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats
from sarfocus.sources import InMemory, Source, check_is_file

# JOINED files.text_table

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"\d{1,3}([ ,.']\d{3})+[.,]\d+|\d{1,3}([ ']\d{3})+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")  # or else it has three decimals
_GAPS = {"", "nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "-", "--", "?", "—", "–"}
_LENGTH_UNITS = {"cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
_LENGTH_UNITS |= {"nmi": 1852.0, "nautical": 1852.0, "mi": 1609.344, "miles": 1609.344}
_LENGTH_UNITS |= {"kilometres": 1000.0, "kilometers": 1000.0}
_FIRST_WORDS = r"depth|dist|end\b|dens|rho|refr|(?<!tive )index|n\b|z\b"
_FILLS = (-999.0, -9999.0, -99999.0, -999.9, -999.99)


class Table(NamedTuple):
    headers: list[str]  # the lines above the numbers
    separator: str | None
    rows: Floats  # NaN for a gap
    line_numbers: list[int]
    skipped: list[int]  # lines that look like rows but mix words with numbers
    doubt: str  # how a number such as 1,150 was read, if the table does not show; else empty


class Unreadable(Exception):
    """The message continues a sentence that starts with the file's name."""


class NoRows(Unreadable):
    pass


def read_table(text: str, often_large: bool = False) -> Table:
    """`often_large` says that its numbers may well be in the thousands."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    text = text.translate(dict.fromkeys(map(ord, "\ufeff\u200b")))
    text = re.sub(r"\A\s*/\*.*?\*/", lambda found: "\n" * found[0].count("\n"), text, flags=re.S)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    sample = [line for _, line in lines[:: len(lines) // 200 + 1]]

    def fitness(separator: str | None) -> int:
        rows = (_parse_row(line, separator) for line in sample)
        return sum(np.isfinite(row).sum() >= 2 for row in rows if row is not None)

    # On a tie the comma loses, since it may be a decimal mark.
    separator = max(["\t", ";", "|", None, ","], key=fitness)
    mark, doubt = _thousands_mark(sample, separator, often_large)
    if mark:
        lines = [(number, _ungrouped(line, separator, mark)) for number, line in lines]
    headers: list[str] = []
    rows: list[list[float]] = []
    numbers: list[int] = []
    doubtful: list[tuple[int, int]] = []  # line number, and cells in it
    table = None
    for place, (number, line) in enumerate(lines):
        row = _parse_row(line, separator)
        if row is not None and (rows or len(row) > 1):
            if not rows and (table := _read_plain(lines[place:], separator)) is not None:
                numbers = [number for number, _ in lines[place:]]
                break
            if any(value == value for value in row):
                rows.append(row)
                numbers.append(number)
            continue
        if rows and _NUMBER.match(line.strip(" \t\"'")):
            raise Unreadable(
                f"line {number} reads {line.strip()[:40]!r}; mend it, or start it with #"
            )
        if not rows:
            headers.append(line)
            doubtful.clear()  # only a line among or next to the rows may be a damaged one
        cells = [] if _is_comment(line) else split_cells(line, separator)
        if any(_NUMBER.fullmatch(cell) for cell in cells):
            doubtful.append((number, len(cells)))
    if not numbers:
        raise NoRows("holds no rows of numbers; give two columns of plain numbers")
    if table is None:
        width = max(map(len, rows))
        table = np.array([row + [np.nan] * (width - len(row)) for row in rows])
    table[np.isin(table, _FILLS) | np.isinf(table)] = np.nan
    skipped = [number for number, cells in doubtful if cells >= table.shape[1]]
    return Table(headers, separator, table, numbers, skipped, doubt)


def _thousands_mark(lines: list[str], separator: str | None, often_large: bool) -> tuple[str, str]:
    """The comma or point that parts thousands, if either does, and any doubt about that."""
    rows = [split_cells(line, separator) for line in lines if not _is_comment(line)]
    rows = [row for row in rows if row and _is_number(row[0])]
    cells = [(k, c) for row in rows for k, c in enumerate(row) if _is_number(c)]
    grouped = [(k, found) for k, cell in cells if (found := _THOUSANDS.fullmatch(cell))]
    plain = (cell for _, cell in cells if not _THOUSANDS.fullmatch(cell))
    decimal = {re.findall("[.,]", cell)[-1] for cell in plain if re.search("[.,]", cell)}
    for column, found in sorted(grouped, key=lambda each: each[1][1]):
        mark = found[1]
        if mark in decimal or (mark == "." and separator == "," and not decimal):
            continue
        if decimal or any(each[2] for _, each in grouped if each[1] == mark):
            return mark, ""
        # Beside 200, it is more likely 1150 than 1.15. Beside 1300, it would be written so too.
        whole = [int(cell) for k, cell in cells if k == column and cell.isdecimal()]
        likely = 100 <= max(whole) < 1000 if whole else often_large and separator == ","
        if mark == "." and separator != ";":
            continue
        readings = [f"{float(found[0].replace(mark, point)):g}" for point in (".", "")]
        value, other = readings[:: -1 if likely else 1]
        return mark * likely, f"{found[0]} is read as {value}; if it means {other}, write that"
    return "", ""


def _is_number(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (_NUMBER, _GROUPED, _THOUSANDS))


def _ungrouped(line: str, separator: str | None, mark: str) -> str:
    cells = split_cells(line, separator)
    grouped = [cell for cell in cells if _THOUSANDS.fullmatch(cell) and mark in cell]
    if not grouped or _is_comment(line):
        return line
    plain = (cell.replace(mark, "") if cell in grouped else cell for cell in cells)
    return (separator or " ").join(
        f'"{cell}"' if separator and separator in cell else cell for cell in plain
    )


def _read_plain(lines: list[tuple[int, str]], separator: str | None) -> Floats | None:
    """Rows that are all numbers, read quickly: a core can have a hundred thousand."""
    texts = [line if separator == "," else line.replace(",", ".") for _, line in lines]
    with contextlib.suppress(ValueError):
        return np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
    return None


def split_cells(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return [cell.strip().strip("'") for cell in line.split(separator)]
    pattern = (
        r'"[^"]*"|\S+'
        if separator is None
        else rf'(?:^|(?<=[{separator}]))(?: *"[^"]*" *|[^{separator}]*)'
    )
    return [cell.strip().strip('"').strip() for cell in re.findall(pattern, line)]


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)", line))


def _parse_row(line: str, separator: str | None) -> list[float] | None:
    """The numbers on a line, with NaN for gaps and remarks; None if it is not a row of numbers."""
    if _is_comment(line):
        return None
    row, words = [], 0
    for cell in split_cells(re.sub(r"\s#(?!N/A).*", "", line), separator):
        if _NUMBER.fullmatch(cell):
            row.append(float(cell.replace(",", ".")))
        elif _GROUPED.fullmatch(cell):
            row.append(float(re.sub(r"[ ']|[.,](?=.*[.,])", "", cell).replace(",", ".")))
        else:
            row.append(np.nan)
            words += cell.lower() not in _GAPS
    numbers = sum(value == value for value in row)
    return None if words and (numbers < 2 or (separator is None and row[0] != row[0])) else row


def headings(
    table: Table, filled: list[int], sought: re.Pattern[str], first_words: str = _FIRST_WORDS
) -> list[str]:
    """Each column's heading, joined to a row of units if there is one, up to a `sought` name.

    Where spaces part both the headings and their words, each of `first_words` begins a heading.
    """
    width = table.rows.shape[1]
    names = [""] * width
    for line in reversed(table.headers[-3:]):
        line = line.lower().lstrip("#%!/ ")
        cells = split_cells(line, table.separator)
        if table.separator is None and len(cells) != width:
            cells = re.split(rf"[,;\t] *|\s+(?={first_words})|\s{{2,}}", line)
        if (
            len(cells) > filled[-1]
            and sum(map(bool, cells)) <= width
            and all(cells[c] for c in filled[1:])
        ):
            names = [
                f"{cell} {name}".strip()
                for cell, name in zip(cells + [""] * width, names, strict=False)
            ]
            if any(sought.search(name) for name in names):
                break
    return names


def metres_per_unit(heading: str) -> float:
    words = re.findall(r"[a-z]+", heading)
    return next((_LENGTH_UNITS[word] for word in words if word in _LENGTH_UNITS), 1.0)


# JOINED files.text
# Text files, in whichever encoding they were saved.

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Source, most_bytes: int) -> tuple[str, bool]:
    """The text with plain newlines, and whether its code page had to be assumed."""
    if isinstance(path, InMemory):
        return path.dataset.to_dataframe().to_csv(), False
    check_is_file(path)
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise SarfocusError(
            f"{path} is larger than the limit of {most_bytes // 2**20} MiB for this kind of file; "
            "check that it is the right one"
        )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text, assumed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        text, assumed = data.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise SarfocusError(f"{path} is not a text file; save it as plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), assumed


def as_number(value: float, decimals: int, missing: str = "") -> str:
    """A number for a table's cell."""
    return f"{value:z.{decimals}f}" if math.isfinite(value) else missing
