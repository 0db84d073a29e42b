"""Text files, and the tables in them, in the forms in which people save them.

Each line is parted into cells, and each cell is a number, a gap or a word. The rows start at the
first line of numbers, and the headings lie just above that. Firn profiles, tables of air content
and guides all become a `Table`.

pandas is not used. It cannot find titles, headings or decimal commas, which are nearly all of the
work, and importing it would add a quarter of a second to `focus`.
"""

import contextlib
import csv
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice, product, zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sarfocus.errors import SarfocusError, holding_warnings, warn
from sarfocus.numerics import Booleans, Floats, Integers
from sarfocus.sources import InMemory, Source, check_is_file

Cells = NDArray[Any]  # of str

# Left to choose from every code page, the library reads the m³ of a short file as mł.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]

_SEPARATORS = "\t;| ,"  # the comma loses a tie, as it may be a decimal mark
_SAMPLED_LINES = 200  # from which the separator and the decimal mark are judged
_MOST_TITLE_ROWS = 3  # lines of numbers above a heading, beyond which they are taken for rows
_MOST_CELLS = 10**8  # of a table whose short lines are filled out to the longest

_PREAMBLE = re.compile(r"\A\s*/\*.*?\*/", re.S)  # as PANGAEA's files have
_HASH = "#(?!N/A|[A-Z/0]+[!?])"  # #N/A and #REF! are a spreadsheet's cells
_COMMENT = re.compile(rf"\s*({_HASH}|%|//|!)")
_REMARK = re.compile(rf"\s{_HASH}.*")  # at the end of a row
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_UNCLEAR = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,150 may be 1150 or 1.15
_GAPS = {"", "nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "-", "--", "?", "—", "–"}
_FILLS = (-999.0, -9999.0, -99999.0, -999.9, -999.99)

METRES = {"mm": 0.001, "cm": 0.01, "km": 1000.0, "kilometres": 1000.0, "kilometers": 1000.0}
METRES |= {"ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "miles": 1609.344}
METRES |= {"nmi": 1852.0, "nautical": 1852.0}


class Unreadable(Exception):
    """A fault in a file. The message continues a sentence that starts with the file's name."""


class NoRows(Unreadable):
    """A table has no rows, as when it has a heading alone."""


@contextlib.contextmanager
def reading(source: Source | str) -> Iterator[None]:
    """Put a file's name before the message of an `Unreadable`, and of a warning that lacks it."""
    try:
        with holding_warnings() as held:
            yield
    except Unreadable as error:
        raise SarfocusError(f"{source} {error}") from None
    name = source if isinstance(source, str) else source.name
    warn(*(message if name in message else f"{name} {message}" for message in held))


class TableKind(NamedTuple):
    """What to expect of a table. Its patterns are in lower case."""

    key_heading: str  # matches a heading, and so tells the line of headings from a line of units
    first_words: str  # each begins a heading, where spaces part both headings and their words
    label_heading: str = ""  # the whole heading of a column of text that it must have, if any

    def names_key(self, text: str) -> bool:
        return bool(re.search(self.key_heading, text.lower()))


class Table(NamedTuple):
    """Rows of cells under their headings."""

    headings: list[str]  # in lower case, with their units; empty where a column has none
    cells: Cells  # row × column
    numbers: Floats  # in those cells; NaN for a gap, and infinity for a word
    line_numbers: Integers
    labels: list[str]  # of each row, if its kind of table has them
    later_headings: list[int]  # the lines among the rows on which a heading stands again

    @property
    def filled(self) -> list[int]:
        """The columns that hold any number."""
        return [int(column) for column in np.flatnonzero(np.isfinite(self.numbers).any(axis=0))]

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

    def unit(self, column: int, units: Mapping[str, float] = METRES) -> float:
        """Return the size of the unit in a column's heading, in metres by default, or else 1."""
        words = re.findall("[a-zμ]+", re.sub(r"sec(ond)?s?\b", "", self.headings[column]))
        return next((units[word] for word in words if word in units), 1.0)

    def values(self, column: int, units: Mapping[str, float] = METRES) -> Floats:
        """Return a column in metres, or in the base of some other units, with NaN for a gap.

        Among numbers, in a row that has two others, a word is a gap. Any other word is refused.
        """
        is_number, is_word = np.isfinite(self.numbers), np.isinf(self.numbers[:, column])
        is_gap = is_word & (is_number.sum(axis=1) > 1) & is_number[:, column].any()
        if (words := np.flatnonzero(is_word & ~is_gap)).size:
            raise Unreadable(
                f"line {self.line_numbers[words[0]]} reads {self.cells[words[0], column][:40]!r} "
                f"in column {column + 1}; write a plain number, or start the line with #"
            )
        return np.where(is_gap, np.nan, self.numbers[:, column]) * self.unit(column, units)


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


def table_text(source: Source, most_bytes: int = 64 * 2**20) -> str:
    """Return a file's text, or a Dataset with one dimension written as a table."""
    if not isinstance(source, InMemory):
        return read_text(source, most_bytes)
    dataset = source.dataset
    if len(dataset.sizes) != 1:
        raise SarfocusError(f"{source} has {len(dataset.sizes)} dimensions; a table has one")
    headings = {
        name: f"{name} ({each.attrs['units']})" if "units" in each.attrs else name
        for name, each in dataset.variables.items()
    }
    frame = dataset.to_dataframe().reset_index()[list(headings)].rename(columns=headings)
    frame = frame.map(lambda cell: cell.decode() if isinstance(cell, bytes) else cell)
    frame = frame.replace(r"\s", " ", regex=True)  # so that each row keeps to one line
    is_headed = not all(str(name).isdecimal() for name in headings)  # or pandas numbered them
    return str(frame.to_csv(index=False, header=is_headed, quoting=csv.QUOTE_NONNUMERIC))


def parse_table(text: str, kind: TableKind) -> Table:
    """Return the table in some text, and warn of any line that may be a damaged row."""
    text = _PREAMBLE.sub(lambda found: "\n" * found[0].count("\n"), text)
    text = text.replace("\xa0", " ").replace("\ufeff", "").replace("\u200b", "")
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if line.strip()}
    body = {n: line for n, line in lines.items() if not _is_comment(line, kind)}
    if kind.label_heading:
        heading, separator, label = _find_labels(lines, kind)
        body = {n: line for n, line in body.items() if n > heading}
    else:
        sample = list(body.values())[:: len(body) // _SAMPLED_LINES + 1]
        separator, label = max(_SEPARATORS, key=lambda each: _score(sample, each)), None
    cells, widths, labels = _cells(body.values(), separator, label)
    numbers, line_numbers = _numbers(cells), np.array(list(body), int)

    is_row = _are_rows(numbers, widths, separator) | (labels != "")
    if not is_row.any():
        raise NoRows(
            "holds no rows of numbers; give two columns of plain numbers, with "
            "any units in their headings"
        )
    has_number: Booleans = np.count_nonzero(np.isfinite(numbers), axis=1) > 0
    # A heading has no number, names a key column, and has as many cells as the row below it.
    worded = np.flatnonzero(~has_number[:-1] & is_row[1:] & (widths[:-1] == widths[1:]))
    headed = [n for n in worded if kind.names_key(body[line_numbers[n]])]
    if headed and is_row[: headed[0]].sum() <= _MOST_TITLE_ROWS:
        earlier = range(line_numbers[is_row.argmax()])
        if not any(kind.names_key(lines.get(n, "")) for n in earlier):
            is_row[: headed[0]] = False  # these are a title's numbers, such as a site's position
    first = int(is_row.argmax())
    # A later line that starts with a digit is a row too, however it goes on.
    is_row[first:] |= np.char.isdigit(cells[first:, 0].astype("U1"))
    # Only a line among the rows, or just above them, may be a damaged row.
    if (damaged := line_numbers[has_number & ~is_row & (np.arange(len(body)) >= first - 1)]).size:
        warn(f"mixes words with numbers on line {', '.join(map(str, damaged[:5]))}; skipped")

    cells, numbers = (each[is_row, : widths[is_row].max()] for each in (cells, numbers))
    mark = _thousands_mark(cells[:: len(cells) // _SAMPLED_LINES + 1], separator)
    if mark and any(mark in str(cell) for cell in cells.flat):
        numbers = _numbers(cells, mark)
    numbers[np.isin(numbers, _FILLS)] = np.nan
    repeated = [int(line_numbers[n]) for n in headed if n > first]
    table = Table([], cells, numbers, line_numbers[is_row], labels[is_row].tolist(), repeated)
    above = [lines[n] for n in range(line_numbers[first]) if n in lines]
    if separator == " " and above:
        _refuse_blank_cells(above[-1], {n: lines[n] for n in table.line_numbers})
    return table._replace(headings=_headings(above, separator, table, kind))


def as_number(value: float, decimals: int, missing: str = "") -> str:
    """Return a number as it is written in a table's cell."""
    return f"{value:z.{decimals}f}" if math.isfinite(value) else missing


def _count_beyond_ascii(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore")) + text.count("\0")


def _is_comment(line: str, kind: TableKind) -> bool:
    """Return whether a line is a comment. A label, as in `#3,100,20`, may begin as one does."""
    if not _COMMENT.match(line):
        return False
    return not kind.label_heading or line.startswith("# ") or not re.search(r"\d\W*$", line[1:])


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise Unreadable(f"is not a table ({error}); check that it is the right file") from None


def _cells(lines: Iterable[str], separator: str, label: int | None) -> tuple[Cells, ...]:
    """Return the cells of some lines without labels or remarks, their widths, and their labels."""
    rows, labels = [], []
    for line in lines:
        row, name = _split(line, separator), ""
        if label is not None and label < len(row):
            name, row[label] = row[label].strip(), ""
        # A label may hold a #, and so may any text in quotes.
        if "#" in line and _REMARK.search(line.rpartition('"')[2]):
            row = _REMARK.sub("", "\0 ".join(row)).rstrip("\0").split("\0")
        rows.append(row)
        labels.append(name)
    widths = np.fromiter(map(len, rows), int)
    if (width := widths.max(initial=1)) * len(rows) > _MOST_CELLS:
        raise Unreadable(f"has a line of {width:,} cells among {len(rows):,} lines; remove it")
    columns = [[cell.strip(" \t'") for cell in each] for each in zip_longest(*rows, fillvalue="")]
    return np.array(columns, object).T.reshape(len(rows), width), widths, np.array(labels, object)


def _numbers(cells: Cells, thousands: str = "") -> Floats:
    """Return the number in each cell, with NaN for a gap and infinity for a word."""

    def number(cell: str) -> float:
        if thousands and _UNCLEAR.fullmatch(cell):
            cell = cell.replace(thousands, "")
        try:
            return math.inf if cell[-1:] == "," else float(cell.replace(",", "."))
        except ValueError:
            plain = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
        if plain != cell:
            return number(plain)
        if found := _GROUPED.fullmatch(cell):
            return number(cell.replace(found[1], ""))
        return math.nan if cell.lower() in _GAPS else math.inf

    return np.fromiter(map(number, cells.flat), float).reshape(cells.shape)


def _are_rows(numbers: Floats, widths: Integers, separator: str) -> Booleans:
    """Return a mask of the lines that hold two numbers, or else one number and gaps."""
    count = np.isfinite(numbers).sum(axis=1)
    # A title may well hold two numbers between its spaces, but it seldom starts with one.
    may_have_words = (count > 1) & (np.isfinite(numbers[:, 0]) | (separator != " "))
    return np.asarray(may_have_words | (count > 0) & (widths > 1) & ~np.isinf(numbers).any(axis=1))


def _score(lines: list[str], separator: str) -> int:
    """Return how many numbers a separator finds in the rows that it parts, up to two in each."""
    cells, widths, _ = _cells(lines, separator, None)
    numbers = _numbers(cells)
    counts = np.isfinite(numbers).sum(axis=1)[_are_rows(numbers, widths, separator)]
    return int(np.minimum(counts, 2).sum())


def _find_labels(lines: Mapping[int, str], kind: TableKind) -> tuple[int, str, int]:
    """Return the line of headings, the separator and the column of labels."""
    for (number, line), separator in product(islice(lines.items(), _SAMPLED_LINES), "\t;|, "):
        if kind.names_key(line):
            cells = _heading_cells(line, separator)
            for column, cell in enumerate(cells):
                if len(cells) > 2 and re.fullmatch(kind.label_heading, cell):
                    return number, separator, column
    raise Unreadable("needs columns headed 'name', 'distance' and 'depth'")


def _thousands_mark(cells: Cells, separator: str) -> str:
    """Return the comma or the point, if either parts thousands in a number such as 1,150.

    It does if the other numbers have the other mark for their decimals. If they have none, it is a
    guess, with a warning; but a point is taken for a decimal one, unless semicolons part the cells.
    """
    clear = [cell for cell in cells[np.isfinite(_numbers(cells))] if not _UNCLEAR.fullmatch(cell)]
    marks = [re.sub("[^.,]", "", cell) for cell in clear]
    if shown := {each[-1] for each in marks if each and each.count(each[-1]) == 1}:
        return "".join({",", "."} - shown)
    for column in cells.T:
        for found in map(_UNCLEAR.fullmatch, column):
            if found and (found[1] == "," or separator == ";"):
                cell, mark = found[0], found[1]
                is_large = mark == separator or any(re.fullmatch(r"\d{3}", each) for each in column)
                small, large = (f"{float(cell.replace(mark, point)):g}" for point in (".", ""))
                taken, other = (large, small) if is_large else (small, large)
                warn(f"is unclear, and {cell} is read as {taken}; if it means {other}, write that")
                return mark if is_large else ""
    return ""


def _headings(lines: list[str], separator: str, table: Table, kind: TableKind) -> list[str]:
    """Return each column's heading, joined to any line of units, from the lines above the rows."""
    width, filled = table.cells.shape[1], table.filled or [0]
    headings = [""] * width
    for line in reversed(lines[-3:]):
        cells, is_key = _heading_cells(line, separator), kind.names_key(line)
        if separator == " " and len(cells) != width:
            cells = re.split(rf"[,;\t] *|\s+(?={kind.first_words})|\s{{2,}}", _plain(line))
        # Rows may leave out their last cells, so there may be more headings than columns.
        is_heading = is_key and (separator != " " or re.match(kind.first_words, cells[0]))
        fits = is_heading or sum(map(bool, cells)) <= width
        if fits and len(cells) > filled[-1] and all(cells[column] for column in filled[1:]):
            pairs = zip_longest(cells[:width], headings, fillvalue="")
            headings = [" ".join(pair).strip() for pair in pairs]
            if any(kind.names_key(heading) for heading in headings):
                break
    return headings


def _refuse_blank_cells(heading: str, rows: Mapping[int, str]) -> None:
    """Refuse a short row whose last cell is aligned under a later heading than its own."""
    spans = [found.span() for found in re.finditer(r"\S+( \S+)*", heading)]
    for number, line in rows.items():
        count = len(line.split())
        last = count < len(spans) and re.search(r" {3}(\S+)\s*$", line)
        if last and last.start(1) >= spans[count - 1][1] and last.end(1) > spans[count][0]:
            raise Unreadable(f"line {number} leaves a cell blank among spaces; write nan in it")


def _heading_cells(line: str, separator: str) -> list[str]:
    return [cell.strip(" \t'") for cell in _split(_plain(line), separator)]


def _plain(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading).lower().lstrip("#%!/ ")
