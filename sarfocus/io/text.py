"""Text files, and the tables in them, in the forms in which people save them.

charset_normalizer decodes the bytes, and pandas splits the lines into cells. What neither can
judge is decided here: the separator, the decimal mark, and which lines are titles, headings or
remarks. Firn profiles, tables of air content and guides all become a `Table`.
"""

import contextlib
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import Booleans, Floats, Integers
from sarfocus.sources import InMemory, Source, check_is_file

Cells = NDArray[Any]  # of str

# Left to choose from every code page, the library reads the m³ of a short file as mł.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]

_SPACES = r"\s+"
_SEPARATORS = ("\t", ";", "|", _SPACES, ",")  # the comma loses a tie, as it may be a decimal mark
_SAMPLED_LINES = 200  # from which the separator and the decimal mark are judged
_HEAD_LINES = 1000  # that are always read cell by cell, since titles and headings lie among them
_EVERY_LINE = {"header": None, "skip_blank_lines": False, "skipinitialspace": True}  # for pandas
_MOST_CELLS = 10**8  # of a table whose short lines are filled out to the longest

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)")  # but #REF! is a spreadsheet's cell
_REMARK = re.compile(r"\s#(?!N/A).*")  # at the end of a row
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")  # 1,150 may also be 1.15
_GROUPED = re.compile(r"\d{1,3}([ ,.']\d{3})+[.,]\d+|\d{1,3}([ ']\d{3})+")  # 1,150.5 or 1 150
_GAPS = {"", "nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "-", "--", "?", "—", "–"}
_FILLS = (-999.0, -9999.0, -99999.0, -999.9, -999.99)
_NO_LABELS = "needs columns headed 'name', 'distance' and 'depth'"

_METRES = {"mm": 0.001, "cm": 0.01, "km": 1000.0, "kilometres": 1000.0, "kilometers": 1000.0}
_METRES |= {"ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "miles": 1609.344}
_METRES |= {"nmi": 1852.0, "nautical": 1852.0}


class Unreadable(Exception):
    """A fault in a file. The message continues a sentence that starts with the file's name."""


class NoRows(Unreadable):
    def __str__(self) -> str:
        return "holds no rows of numbers; give two columns of plain numbers"


@contextlib.contextmanager
def reading(name: Source | str) -> Iterator[None]:
    """Turn `Unreadable` into an error that starts with the file's name."""
    try:
        yield
    except Unreadable as error:
        raise SarfocusError(f"{name} {error}") from None


class TableKind(NamedTuple):
    """What to expect of a table. Its patterns are in lower case."""

    key_heading: str  # matches a heading, and so tells the line of headings from a line of units
    first_words: str  # each begins a heading, where spaces part both headings and their words
    often_large: bool = False  # whether its numbers may well be in the thousands
    label_heading: str = ""  # the whole heading of a column of text that it must have, if any


@dataclass(frozen=True)
class Table:
    """Columns of numbers under their headings, and perhaps a label for each row."""

    headings: list[str]  # in lower case, with their units; empty where a column has none
    numbers: Floats  # row × column; NaN for a gap or a word
    line_numbers: Integers
    labels: Cells  # of each row, if its kind of table has them
    skipped: tuple[int, ...] = ()  # lines that look like rows but mix words with numbers
    doubt: str = ""  # how a number such as 1,150 was read, if the table does not show
    has_split_numbers: bool = False  # whether commas part more cells than there are headings

    @property
    def filled(self) -> list[int]:
        """The columns that hold any number."""
        return _filled_columns(self.numbers)

    @property
    def has_headings(self) -> bool:
        return any(re.search("[a-z]", heading) for heading in self.headings)

    def matching(self, pattern: str, among: Collection[int]) -> list[int]:
        """Return those of some columns whose headings match a pattern."""
        return [column for column in among if re.search(pattern, self.headings[column])]

    def find(self, patterns: Mapping[str, str], among: Collection[int]) -> dict[str, int]:
        """Return the column for each role whose pattern matches one. Earlier roles choose first."""
        found: dict[str, int] = {}
        for role, pattern in patterns.items():
            columns = [each for each in self.matching(pattern, among) if each not in found.values()]
            if len(columns) > 1:
                raise Unreadable(f"has {len(columns)} columns that could be the {role}; keep one")
            if columns:
                found[role] = columns[0]
        return found

    def unit(self, column: int, units: Mapping[str, float] | None = None) -> float:
        """Return the size of the unit in a column's heading, in metres by default, or else 1."""
        units = units or _METRES
        words = re.findall("[a-zμ]+", re.sub(r"sec(ond)?s?\b", "", self.headings[column]))
        return next((units[word] for word in words if word in units), 1.0)

    def values(self, column: int, units: Mapping[str, float] | None = None) -> Floats:
        """Return a column in metres, or in the base of some other units."""
        return self.numbers[:, column] * self.unit(column, units)

    def warn_of_doubts(self, name: str) -> None:
        if self.doubt:
            warn(f"in {name}, {self.doubt}")
        if self.skipped:
            listed = ", ".join(map(str, self.skipped[:5]))
            warn(f"{name} mixes words with numbers on line {listed}; skipped")


def read_text(path: Source, most_bytes: int) -> str:
    """Return a file's text, with plain newlines."""
    import charset_normalizer  # slow to import

    if isinstance(path, InMemory):
        raise SarfocusError(f"{path} cannot stand for a text file; give the file's path")
    check_is_file(path)
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise SarfocusError(
            f"{path} is larger than the limit of {most_bytes // 2**20} MiB for this kind of file; "
            "check that it is the right one"
        )
    # The library expects prose. It would reject a short table for its many signs, or rank "40Â°"
    # above "40°". So it rejects no reading, and the one that is nearest to ASCII is taken.
    readings = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    text = min(map(str, readings), key=_count_beyond_ascii)
    if "\0" in text:
        raise SarfocusError(f"{path} is not a text file; save it as plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_table(source: Source, kind: TableKind, most_bytes: int = 64 * 2**20) -> Table:
    """Return the table in a text file, or in a Dataset with one dimension."""
    if isinstance(source, InMemory):
        return _dataset_table(source, kind)
    return parse_table(read_text(source, most_bytes), kind)


def parse_table(text: str, kind: TableKind) -> Table:
    """Return the table in some text.

    Its rows start at the first line of numbers, and its headings lie just above that. A later line
    of words is passed over, unless it starts with a number, and so must be a broken row.
    """
    # PANGAEA's files begin with a long comment between /* and */.
    if preamble := re.match(r"\s*/\*.*?\*/", text, flags=re.S):
        text = "\n" * preamble[0].count("\n") + text[preamble.end() :]
    lines = np.array(_normalised(text).split("\n"), object)
    if kind.label_heading:
        heading, separator, label = _find_labels(lines, kind)
        lines[:heading] = ""
    else:
        heading, separator, label = -1, _choose_separator(_sample(lines)), None
    mark, doubt = _thousands_mark(_sample(lines, label), separator, label, kind.often_large)

    # `used` and `body` index the lines before the tail: those with text, and those to parse.
    tail = _plain_tail(lines, separator) if label is None and not mark else np.empty((0, 0))
    used = np.flatnonzero([bool(line.strip()) for line in lines[: len(lines) - len(tail)]])
    body = np.array([n for n in used if n > heading and not _is_comment(lines[n], label)], int)
    rows = _Rows.of(lines[body], separator, label, mark)

    has_number = np.isfinite(rows.numbers).any(axis=1)
    started = np.logical_or.accumulate(rows.is_numeric & has_number & (rows.widths > 1))
    kept = started & rows.is_numeric & has_number
    labels = np.empty(0, object) if label is None else _labels(text, body, kept, separator, label)
    for line in body[started & ~rows.is_numeric]:
        if _NUMBER.match(lines[line].strip(" \t\"'")):
            start = lines[line].strip()[:40]
            raise Unreadable(f"line {line + 1} reads {start!r}; mend it, or start it with #")
    if not kept.any():
        raise NoRows

    width = max(rows.widths[kept].max(), tail.shape[1])
    numbers = np.full((len(lines), width), np.nan)
    numbers[body[kept], : rows.numbers.shape[1]] = rows.numbers[kept, :width]
    numbers[len(lines) - len(tail) :, : tail.shape[1]] = tail
    numbers, line_numbers = _filled_rows(numbers)
    above = used[used < body[kept][0]]
    # Only a line among the rows, or just above them, may be a damaged row.
    is_damaged = (started | np.isin(body, above[-1:])) & has_number & ~rows.is_numeric
    skipped = tuple(body[is_damaged & (rows.widths >= width)] + 1)
    commas = lines[above[-1]].count(",") if len(above) and separator == "," else 0
    is_split = 0 < commas < len(_filled_columns(numbers)) - 1
    headings = _headings(lines[above], separator, numbers, kind)
    return Table(headings, numbers, line_numbers, labels, skipped, doubt, is_split)


def as_number(value: float, decimals: int, missing: str = "") -> str:
    """Return a number as it is written in a table's cell."""
    return f"{value:z.{decimals}f}" if math.isfinite(value) else missing


def _dataset_table(source: InMemory, kind: TableKind) -> Table:
    """Return a Dataset's variables as columns, with their units in their headings."""
    dataset = source.dataset
    if len(dataset.sizes) != 1:
        raise Unreadable(f"has {len(dataset.sizes)} dimensions; give a table, which has one")
    (count,) = dataset.sizes.values()
    headings, columns, labels = [], [], np.full(count, "")
    for name, variable in dataset.variables.items():
        heading, unit = str(name).lower(), str(variable.attrs.get("units", "1"))
        values = np.broadcast_to(variable.values, count)
        if kind.label_heading and re.fullmatch(kind.label_heading, heading):
            labels = np.where(variable.isnull(), "", np.char.strip(values.astype(str)))
        else:
            headings.append(_normalised(heading if unit == "1" else f"{heading} ({unit.lower()})"))
            columns.append(values if values.dtype.kind in "fiu" else _numbers(values.astype(str)))
    if kind.label_heading and len(columns) == len(dataset.variables):
        raise Unreadable(_NO_LABELS)
    numbers, line_numbers = _filled_rows(np.array(columns, float).reshape(len(columns), count).T)
    if not len(numbers):
        raise NoRows
    return Table(headings, numbers, line_numbers, labels[line_numbers - 1])


class _Rows(NamedTuple):
    """Some lines, parted by one separator."""

    cells: Cells  # line × column, without labels and remarks
    widths: Integers  # how many cells each line has
    numbers: Floats  # NaN for a gap, and infinity for a word
    is_numeric: Booleans  # whether a line has no words, or else has two numbers beside them

    @classmethod
    def of(cls, lines: Cells, separator: str, label: int | None, thousands: str = "") -> "_Rows":
        if label is None:
            lines = np.array([_REMARK.sub("", s) if "#" in s else s for s in lines], object)
        cells, widths = _split(lines, separator, label or 0)
        if label is not None:  # a label may hold a #, so remarks are cut only once it is gone
            cells[:, label] = ""
            for row in np.flatnonzero([bool(_REMARK.search(line)) for line in lines]):
                uncut = _REMARK.sub("", "\0".join(f" {cell}" for cell in cells[row])).split("\0")
                cells[row] = uncut + [""] * (cells.shape[1] - len(uncut))
        numbers = _numbers(cells, thousands)
        has_two = np.isfinite(numbers).sum(axis=1) >= 2
        if separator == _SPACES:  # a title may well hold two numbers, but seldom starts with one
            has_two &= np.isfinite(numbers[:, int(label == 0)])
        return cls(cells, widths, numbers, has_two | ~np.isinf(numbers).any(axis=1))


def _plain_tail(lines: Cells, separator: str) -> Floats:
    """Return the rows after the first lines if they hold nothing but numbers, and otherwise none.

    A core may have a million, and pandas converts them far more quickly than `_numbers` does.
    """
    import pandas as pd

    start = next((n for n in range(_HEAD_LINES, len(lines)) if lines[n].strip()), len(lines))
    text = "\n".join(lines[start:]) + "\n"
    decimal = "," if separator != "," and "," in text else "."
    with contextlib.suppress(ValueError):
        rows = pd.read_csv(
            io.BytesIO(text.encode()), sep=separator, decimal=decimal, dtype=float, **_EVERY_LINE
        )
        # The first of them stays out of the tail, to show that the rows have begun.
        if len(rows) == len(lines) - start and rows.iloc[0].count() > 1:
            return np.asarray(rows)[1:]
    return np.empty((0, 0))


def _split(lines: Cells, separator: str, last_column: int = 0) -> tuple[Cells, Integers]:
    """Return the cells of each line, filled out with empty ones, and how many each line has."""
    import pandas as pd  # slow to import

    if separator == _SPACES:
        widths = np.array([len(line.split()) for line in lines], int)
    else:
        widths = np.array([line.count(separator) + 1 for line in lines], int)
    width = max(widths.max(initial=2), last_column + 1)
    if width * len(lines) > _MOST_CELLS:
        raise Unreadable(f"has a line of {width:,} cells among {len(lines):,} lines; remove it")
    if '"' in (text := "\n".join(lines)):
        # A stray quote, as in a title, would swallow the lines after it.
        whole = re.compile(r'("[^"]*"(?![^\s,;|"])|[^"])*')
        text = "\n".join(s if whole.fullmatch(s) else s.replace('"', "") for s in lines)
    try:
        form = {"sep": separator, "names": range(width), "dtype": object, "na_filter": False}
        frame = pd.read_csv(io.StringIO(f"{text}\n"), **form, **_EVERY_LINE)
    except pd.errors.ParserError:
        frame = pd.DataFrame()
    if len(frame) < len(lines):
        raise Unreadable("has a quote that is never closed; mend it")
    cells = frame.to_numpy(copy=True)[: len(lines)]
    return cells, (cells != "").sum(axis=1) if separator == _SPACES else widths


def _numbers(cells: Cells, thousands: str = "") -> Floats:
    """Return the number in each cell, with NaN for a gap and infinity for a word."""

    def number(cell: str) -> float:
        if thousands and _THOUSANDS.fullmatch(cell.strip(" '")):
            cell = cell.replace(thousands, "")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            cell = cell.strip().strip("'")
        if _NUMBER.fullmatch(cell):
            return float(cell.replace(",", "."))
        if _THOUSANDS.fullmatch(cell):
            return float(re.sub("[.,]", "", cell))
        if _GROUPED.fullmatch(cell):
            return float(re.sub(r"[ ']|[.,](?=.*[.,])", "", cell).replace(",", "."))
        return math.nan if cell.lower() in _GAPS else math.inf

    numbers, given = np.full(cells.shape, np.nan), cells != ""
    numbers[given] = np.fromiter(map(number, cells[given]), float)
    return numbers


def _choose_separator(lines: Cells) -> str:
    """Return the separator that makes the most lines into rows of two numbers or more."""

    def count_rows(separator: str) -> int:
        rows = _Rows.of(lines, separator, None)
        return int(np.sum(rows.is_numeric & (np.isfinite(rows.numbers).sum(axis=1) >= 2)))

    return max(_SEPARATORS, key=count_rows)


def _find_labels(lines: Cells, kind: TableKind) -> tuple[int, str, int]:
    """Return the line of headings, the separator and the column of labels."""
    for number, line in enumerate(lines[:_SAMPLED_LINES]):
        line = line.lower().lstrip("#% ")
        if not re.search(kind.key_heading, line):
            continue
        for separator in ("\t", ";", "|", ",", _SPACES):
            cells = _heading_cells(line, separator)
            for column, cell in enumerate(cells):
                if len(cells) > 2 and re.fullmatch(kind.label_heading, cell):
                    return number, separator, column
    raise Unreadable(_NO_LABELS)


def _labels(text: str, lines: Integers, is_row: Booleans, separator: str, column: int) -> Cells:
    """Return each row's label as it was written, with any ³ or µ. Only a row may have one."""
    written = np.array(text.replace("\xa0", " ").split("\n"), object)[lines]
    cells = _split(written, separator, column)[0][:, column]
    labels = np.array([cell.strip() for cell in cells], object)
    if (lost := lines[~is_row & (labels != "")]).size:
        raise Unreadable(f"line {lost[0] + 1} needs a distance and a depth, as plain numbers")
    return np.asarray(labels[is_row])


def _thousands_mark(
    lines: Cells, separator: str, label: int | None, often_large: bool
) -> tuple[str, str]:
    """Return the comma or point that parts thousands, if either does, and any doubt about it."""
    rows = _Rows.of(lines, separator, label)
    places = np.argwhere(np.isfinite(rows.numbers) & rows.is_numeric[:, None])
    cells = [(column, rows.cells[row, column].strip(" '")) for row, column in places]
    unclear = [(column, found) for column, cell in cells if (found := _THOUSANDS.fullmatch(cell))]
    clear = (cell for _, cell in cells if not _THOUSANDS.fullmatch(cell))
    decimal_marks = {marks[-1] for cell in clear if (marks := re.findall("[.,]", cell))}
    for column, found in sorted(unclear, key=lambda each: each[1][1]):
        mark = found[1]
        if mark in decimal_marks or (mark == "." and separator == "," and not decimal_marks):
            continue
        if decimal_marks or any(other[2] for _, other in unclear if other[1] == mark):
            return mark, ""
        if mark == "." and separator != ";":
            continue
        small, large = (f"{float(found[0].replace(mark, point)):g}" for point in (".", ""))
        # Beside 200, it is more likely 1150 than 1.15. Beside 1300, it would be written so too.
        whole = [int(cell) for other, cell in cells if other == column and cell.isdecimal()]
        is_large = 100 <= max(whole) < 1000 if whole else often_large and separator == ","
        if is_large:
            return mark, f"{found[0]} is read as {large}; if it means {small}, write that"
        return "", f"{found[0]} is read as {small}; if it means {large}, write that"
    return "", ""


def _headings(lines: Cells, separator: str, numbers: Floats, kind: TableKind) -> list[str]:
    """Return each column's heading, joined to any line of units, from the lines above the rows."""
    width, filled = numbers.shape[1], _filled_columns(numbers) or [0]
    headings = [""] * width
    for line in reversed(lines[-3:]):
        line = line.lower().lstrip("#%!/ ")
        cells = _heading_cells(line, separator)
        if separator == _SPACES and len(cells) != width:
            cells = re.split(rf"[,;\t] *|\s+(?={kind.first_words})|\s{{2,}}", line)
        # Rows may leave out their last cells, so there may be more headings than columns.
        fits = sum(map(bool, cells)) <= width or (
            separator != _SPACES and re.search(kind.key_heading, line)
        )
        if fits and len(cells) > filled[-1] and all(cells[column] for column in filled[1:]):
            above = [*cells, *[""] * width][:width]
            headings = [" ".join(pair).strip() for pair in zip(above, headings, strict=True)]
            if any(re.search(kind.key_heading, heading) for heading in headings):
                break
    return headings


def _heading_cells(line: str, separator: str) -> list[str]:
    cells, widths = _split(np.array([line], object), separator)
    return [cell.strip().strip("'") for cell in cells[0, : widths[0]]]


def _is_comment(line: str, label: int | None) -> bool:
    """Return whether a line is a comment. A label, as in `#3,100,20`, may begin as one does."""
    if not _COMMENT.match(line):
        return False
    return label is None or line.startswith("# ") or not re.search(r"\d\W*$", line[1:])


def _count_beyond_ascii(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore")) + text.count("\0")


def _normalised(text: str) -> str:
    """Return text with plain spaces, digits and minus signs, and with no invisible marks."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return text.replace("\ufeff", "").replace("\u200b", "")


def _sample(lines: Cells, label: int | None = None) -> Cells:
    """Return some lines from all through a table, without any that are blank or comments."""
    given = lines[lines != ""]
    spread = given[:: len(given) // _SAMPLED_LINES + 1]
    return np.array([s for s in spread if s.strip() and not _is_comment(s, label)], object)


def _filled_rows(numbers: Floats) -> tuple[Floats, Integers]:
    """Return the rows that hold any number, with NaN for words and fills, and their lines."""
    rows = np.flatnonzero(np.isfinite(numbers).any(axis=1))
    numbers = numbers[rows]
    numbers[np.isin(numbers, _FILLS) | np.isinf(numbers)] = np.nan
    return numbers, rows + 1


def _filled_columns(numbers: Floats) -> list[int]:
    return [int(column) for column in np.flatnonzero(np.isfinite(numbers).any(axis=0))]
