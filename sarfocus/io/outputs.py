"""What a job may replace: only sarfocus's own output of the same kind, and never an input.

Each kind of output is known by its contents, so it is still known after it has been copied or
moved. Each test asks for details that another program would change in saving the file again. The
kinds are listed at the end, and a test imports its library only when there is a file to look at.
"""

import contextlib
import os
import re
import stat
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from sarfocus.errors import SarfocusError
from sarfocus.io.files import atomic_write
from sarfocus.version import __version__
from sarfocus.wording import count_of

MAKER = f"sarfocus {__version__}"
"""What a figure records as the program that made it."""

_MOST_READ = 2**20  # bytes, within which a file says what made it and a table's row ends
_TEXT_CELL = r'(?:"(?:[^"]|"")*"|[^,"]*)'


class Kind(NamedTuple):
    """One kind of output, and the test that knows it by its contents."""

    name: str  # as it stands in a sentence
    test: Callable[[Path], bool]

    def matches(self, path: Path) -> bool:
        """Return whether sarfocus wrote this file, as an output of this kind."""
        try:
            return path.is_file() and self.test(path)
        except Exception:  # each library fails in its own way on a file of another format
            return False

    def may_replace(self, path: Path) -> bool:
        """Return whether writing here would lose nothing of the user's.

        A link whose target is away is the user's. A folder is left for `atomic_write` to refuse.
        """
        if self.matches(path):
            return True
        try:
            status = path.stat()  # only now, since another run of a batch may have just removed it
        except OSError:
            return not os.path.islink(path)  # noqa: PTH114, which raises for a name too long
        return status.st_size == 0 or not stat.S_ISREG(status.st_mode)


def check_outputs(
    outputs: Mapping[Path, Kind], inputs: Iterable[Path | None], overwrite: bool
) -> None:
    """Refuse a job that would lose a file. Call it before any work, with all that it will write.

    An input is never replaced. Unless `overwrite`, nor is anything but an output of the same kind.
    """
    check_distinct(outputs, inputs)
    if overwrite:
        return
    if in_the_way := [path for path, kind in outputs.items() if not kind.may_replace(path)]:
        first, *rest = in_the_way
        others = f" (and likewise {count_of(len(rest), 'other file')})" if rest else ""
        raise SarfocusError(
            f"{first} would be replaced, but is not {outputs[first].name} as sarfocus wrote "
            f"it{others}; move it, write elsewhere, or give --overwrite"
        )


def check_distinct(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is an input under any name."""
    existing = {identity: path for path in outputs if (identity := _identity(path))}
    if not existing:
        return  # without listing the inputs, which may be slow
    for source in filter(None, inputs):
        if output := existing.get(_identity(source)):
            raise SarfocusError(
                f"{output} is an input and would be overwritten; choose another name"
            )


def keep_copy(path: Path) -> Path:
    """Copy a small file that may hold someone's edits to a free name, and return that name."""
    kept = free_name(path, "earlier")
    with atomic_write(kept) as draft:
        draft.path.write_bytes(path.read_bytes())
    return kept


def free_name(path: Path, word: str) -> Path:
    """Return the first of NAME.word.csv, NAME.word1.csv and so on that is not taken."""
    number = 0
    while os.path.lexists(name := path.with_stem(f"{path.stem}.{word}{number or ''}")):
        number += 1
    return name


def _identity(path: Path) -> tuple[int, ...]:
    """Return what all the names of one file share, or nothing if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_dev, status.st_ino


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _starting(name: str, pattern: bytes) -> Kind:
    """Return a kind of file whose first bytes fit a pattern."""
    return Kind(name, lambda path: bool(re.match(pattern, _head(path, 4096), re.DOTALL)))


def _hdf5(name: str, *variables: str, lacks: str | None = None) -> Kind:
    """Return a kind of HDF5 file that names sarfocus as its maker, and has certain variables."""

    def test(path: Path) -> bool:
        from sarfocus.io.hdf5 import open_unlocked

        try:
            with open_unlocked(path) as file:
                if not all(each in file for each in variables) or (lacks and lacks in file):
                    return False
                if "echo" in variables:
                    return str(file.attrs.get("source")).startswith("Simulated by sarfocus;")
                return "sarfocus_version" in file.attrs
        except OSError:  # one that was cut short in copying is of no use, and is made again
            head = _head(path, _MOST_READ)
            return head.startswith(b"\x89HDF") and b"sarfocus_version" in head

    return Kind(name, test)


def _table(
    name: str, heading: str, decimals: Callable[[str], int | None], has_header: bool = False
) -> Kind:
    """Return a kind of CSV, whose heading fits a pattern and whose rows are as they were written.

    `decimals` gives the number of them in a column, or None for text. A spreadsheet or pandas
    would drop the final zeros. A header is lines that start with #, before the heading.
    """

    def cell(column: str) -> str:
        count = decimals(column)
        return _TEXT_CELL if count is None else rf"(?:-?\d+\.\d{{{count}}}|-9999|)"

    def test(path: Path) -> bool:
        with path.open(encoding="utf-8") as file:
            lines = iter(lambda: file.readline(_MOST_READ), "")
            first = next(line for line in lines if not (has_header and line.startswith("#")))
            if not re.fullmatch(f"{heading}\n", first):
                return False
            row = re.compile(",".join(map(cell, first.strip().split(","))) + "\n")
            return all(map(row.fullmatch, lines))

    return Kind(name, test)


def _pick_decimals(column: str) -> int:
    from sarfocus.io.exports.tables import DECIMALS

    return DECIMALS[column]


def _horizon_decimals(column: str) -> int | None:
    from sarfocus.io.exports.tables import AGE_DECIMALS, DECIMALS, HORIZON_DECIMALS

    return None if column == "name" else (DECIMALS | HORIZON_DECIMALS | AGE_DECIMALS)[column]


def _bedmap_decimals(column: str) -> int | None:
    from sarfocus.io.exports.bedmap import DECIMALS

    return DECIMALS.get(column)


def survey_decimals(column: str) -> int | None:
    """Return the decimals in a column of one of a survey's tables, or None if it holds text."""
    if re.fullmatch("(line|name).*|.*variant|doubtful|status|number", column):
        return None
    return {"latitude": 7, "longitude": 7, "twtt": 12}.get(column, 2)


def _is_segy(path: Path) -> bool:
    return _head(path, 80).decode("cp037").startswith("C 1 Ice-penetrating radar, FOCUSED BY SARF")


def _is_map(path: Path) -> bool:
    from sarfocus.io.maps import rasterio_for

    with rasterio_for("a GeoTIFF") as rasterio, rasterio.open(path, driver="GTiff") as file:
        packing = file.tags(ns="IMAGE_STRUCTURE")
        found = (file.descriptions, file.units, packing["COMPRESSION"], packing["PREDICTOR"])
        return found == (("bed elevation",), ("m",), "DEFLATE", "3")


def _is_survey(path: Path) -> bool:
    """Return whether a file is a survey's GeoPackage, to which no GIS has added anything."""
    import sqlite3

    address = f"{path.resolve().as_uri()}?immutable=1"  # so that nothing is written beside it
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("SELECT unsure_share, crossover_error FROM tracks LIMIT 1")
        rows = database.execute("SELECT table_name FROM gpkg_contents")
        layers = {name.removesuffix("_local") for (name,) in rows}
    return layers == {"tracks", "bed", "horizons", "crossovers"}


def figure_kind(*widths: float) -> Kind:
    """Return the kind of all figures. `widths`, in mm, help to know an earlier release's."""

    def test(path: Path) -> bool:
        from sarfocus.io.earlier_releases import is_unmarked_figure

        if path.suffix.lower() == ".pdf":
            # A reader that adds notes either names itself, or appends them with a second ending.
            content, mark = path.read_bytes(), b"/Creator (sarfocus "
            is_unedited = b"/Producer (Matplotlib" in content and content.count(b"%%EOF") == 1
        elif path.suffix.lower() == ".svg":
            # An editor keeps the maker's name, but lays out the opening tag in its own way.
            content, mark = _head(path, 4096), b"<dc:title>sarfocus "
            opening = rb'svg11\.dtd">\s<svg xmlns:xlink="[^"]+" width="[\d.]+pt"'
            is_unedited = bool(re.search(opening, content))
        else:
            # The pixels start with zlib's mark for quick compression, which editors do not ask for.
            content, mark = _head(path, 512), b"tEXtSoftware\x00sarfocus "
            is_unedited = bool(re.match(rb"\x89PNG.*IDAT\x78[\x01\x5e]", content, re.DOTALL))
        return is_unedited and (mark in content or is_unmarked_figure(path, widths))

    return Kind("a figure", test)


PULSES = _hdf5("a simulated line", "echo", "twtt")
PRODUCT = _hdf5("a product", "power_db", "distance", "depth", lacks="layer_dip")
HORIZONS = _hdf5("a product with horizons", "power_db", "distance", "depth", "layer_dip")
SWATH = _hdf5("a swath", "angle", "cross_track", "bed_elevation")
RANGE_DOPPLER = _hdf5("a range-Doppler image", "doppler", "expected_twtt")

PICKS = _table(
    "a table of picks", "distance,(latitude,longitude|x,y),.*bed_elevation.*", _pick_decimals
)
SWATH_POINTS = _table("a table of a swath", "distance,angle,cross_track,.*", _pick_decimals)
HORIZON_TABLE = _table(
    "a table of horizons", "name,distance,.*,twtt,power_db,.*", _horizon_decimals
)
BEDMAP = _table(
    "a Bedmap3 table", "trajectory_id,.*two_way_travel_time.*", _bedmap_decimals, has_header=True
)
CROSSOVERS = _table("a table of crossovers", "line_a,line_b,variant,.*,doubtful", survey_decimals)
MISTIES = _table("a table of misties", "line_a,line_b,variant,.*,mistie,status", survey_decimals)
LAYERS = _table("a table of layers", "name,age,age_uncertainty,line,.*,number", survey_decimals)
VARIANTS = _table("a table of variants", "line,variant,reference_variant,.*", survey_decimals)
SOLVERS = _starting("a table of solvers", rb"layers,method,microseconds_per_ray,")

FIGURE = figure_kind()
ECHOGRAM = _starting("an echogram", rb"MATLAB 7\.3 MAT-file, written by sarfocus")
SEGY = Kind("a SEG-Y image", _is_segy)
MAP = Kind("a map of the bed", _is_map)
SURVEY = Kind("a survey's GeoPackage", _is_survey)
REPORT = _starting("a batch's report", rb"<!DOCTYPE html><html lang=.*\sMade by sarfocus \d")
SUMMARY = _starting("a batch's summary", rb'{\s+"format_version": \d+,\s+"sarfocus_version"')
