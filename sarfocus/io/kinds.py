"""How each kind of output is known by its contents, so that a job may replace it.

Nothing is kept beside a file, so an output is still known after it has been copied or moved. Each
test asks for details that another program would change in saving the file again.
"""

import contextlib
import re
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path

from sarfocus.io.exports.tables import DECIMALS
from sarfocus.io.maps import rasterio_for
from sarfocus.io.outputs import Kind

_HEAD = 2**20  # bytes, within which a file says what made it
_TEXT_CELL = r'(?:"(?:[^"]|"")*"|[^,"]*)'
_MILLIMETRES_PER_INCH, _POINTS_PER_INCH = 25.4, 72


def _head(path: Path, size: int = _HEAD) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _starting(name: str, pattern: bytes) -> Kind:
    return Kind(name, lambda path: bool(re.match(pattern, _head(path, 4096), re.DOTALL)))


def _hdf5(name: str, has: str, lacks: str = "") -> Kind:
    """Return a kind of HDF5 file that names sarfocus as its maker, and is told by its variables."""

    def test(path: Path) -> bool:
        from sarfocus.io.hdf5 import open_unlocked

        try:
            with open_unlocked(path) as file:
                found = {each for each in (*has.split(), *lacks.split()) if each in file}
                is_simulated = str(file.attrs.get("source")).startswith("Simulated by sarfocus;")
                is_own = is_simulated if "echo" in found else "sarfocus_version" in file.attrs
                return is_own and found == set(has.split())
        except OSError:  # one that was cut short in copying is of no use, and is made again
            head = _head(path)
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
            lines = iter(lambda: file.readline(_HEAD), "")
            first = next(line for line in lines if not (has_header and line.startswith("#")))
            if not re.fullmatch(f"{heading}\n", first):
                return False
            row = re.compile(",".join(map(cell, first.strip().split(","))) + "\n")
            return all(map(row.fullmatch, lines))

    return Kind(name, test)


def _of_horizons(column: str) -> int | None:
    return None if column == "name" else DECIMALS.get(column) or DECIMALS[f"bed_{column}"]


def _of_bedmap(column: str) -> int | None:
    if column.startswith("two_way"):
        return 11
    return 7 if "(degree" in column else 2 if "(m)" in column else None


def _of_crossovers(column: str) -> int | None:
    if column in ("line_a", "line_b", "variant", "doubtful"):
        return None
    return 7 if column in ("latitude", "longitude") else 2


def _is_segy(path: Path) -> bool:
    return _head(path, 80).decode("cp037").startswith("C 1 Ice-penetrating radar, FOCUSED BY SARF")


def _is_map(path: Path) -> bool:
    with rasterio_for("a GeoTIFF") as rasterio, rasterio.open(path, driver="GTiff") as file:
        packing = file.tags(ns="IMAGE_STRUCTURE")
        found = (file.descriptions, file.units, packing["COMPRESSION"], packing["PREDICTOR"])
        return found == (("bed elevation",), ("m",), "DEFLATE", "3")


def _is_survey(path: Path) -> bool:
    """Return False also for a survey to which a GIS has added a layer or a style."""
    import sqlite3

    address = f"{path.resolve().as_uri()}?immutable=1"  # so that nothing is written beside it
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("SELECT unsure_share, crossover_error FROM tracks LIMIT 1")
        rows = database.execute("SELECT table_name FROM gpkg_contents")
        layers = {name.removesuffix("_local") for (name,) in rows}
    return layers == {"tracks", "bed", "horizons", "crossovers"}


def figure_kind(*widths: float) -> Kind:
    """Return the kind of all figures, quick-looks among them.

    Release 0.9.0 did not name itself in a figure. Its figures are known by their style and their
    width, which is one of the two standard ones or one of `widths`, in mm.
    """
    inches = [width / _MILLIMETRES_PER_INCH for width in (86, 178, *widths)]

    def test(path: Path) -> bool:
        tests: Mapping[str, Callable[[Path, list[float]], bool]] = {
            ".pdf": _is_pdf,
            ".svg": _is_svg,
        }
        return tests.get(path.suffix.lower(), _is_png)(path, inches)

    return Kind("a figure", test)


def _is_png(path: Path, inches: list[float]) -> bool:
    from PIL import PngImagePlugin

    # This is zlib's mark for the quick compression that sarfocus asks for, and editors do not.
    if not re.search(rb"IDAT\x78[\x01\x5e]", _head(path, 512)):
        return False
    with PngImagePlugin.PngImageFile(path) as image:
        maker = image.info.get("Software", "")
        if maker.startswith("Matplotlib"):
            dpi = round(image.info["dpi"][0])
            return any(abs(image.width - width * dpi) < 1 for width in inches)
        if not maker and image.size == (1400, 700):  # a quick-look has a frame on a white page
            corners = [(108, 41), (109, 41), (1260, 41), (1261, 41)]
            return [image.convert("L").getpixel(each) for each in corners] == [255, 0, 0, 255]
        return bool(maker.startswith("sarfocus "))


def _is_pdf(path: Path, inches: list[float]) -> bool:
    content = path.read_bytes()
    # A reader that adds notes either names itself, or appends them with a second ending.
    if b"/Producer (Matplotlib" not in content or content.count(b"%%EOF") != 1:
        return False
    if b"/Creator (sarfocus " in content:
        return True
    page = zlib.decompressobj().decompress(content.partition(b"stream\n")[2], _HEAD)
    is_styled = all(re.search(each, page) for each in (rb"\s0\.6\sw", rb"\s7\sTf", rb"\s8\sTf"))
    is_wide = _has_width(rb"/MediaBox \[ 0 0 ([\d.]+)", content, inches)
    return is_styled and is_wide and b"/CIDFontType2" in content


def _is_svg(path: Path, inches: list[float]) -> bool:
    content = path.read_bytes()
    # An editor keeps the maker's name, but lays out the opening tag in its own way.
    opening = rb'svg11\.dtd">\s<svg xmlns:xlink="[^"]+" width="([\d.]+)pt"'
    if b"<dc:title>sarfocus " in content:
        return bool(re.search(opening, content))
    is_styled = all(each in content for each in (b"stroke-width: 0.6", b" 7px", b" 8px"))
    return is_styled and _has_width(opening, content, inches)


def _has_width(pattern: bytes, content: bytes, inches: list[float]) -> bool:
    """Return whether the width in points that a pattern finds is one of those given."""
    found = re.search(pattern, content)
    return bool(found and any(abs(float(found[1]) - _POINTS_PER_INCH * w) < 1e-3 for w in inches))


_POSITION = "(latitude,longitude|x,y)"

PULSES = _hdf5("a simulated line", "echo twtt")
PRODUCT = _hdf5("a product", "power_db distance depth", lacks="layer_dip")
HORIZONS = _hdf5("a product with horizons", "power_db distance depth layer_dip")
SWATH = _hdf5("a swath", "angle cross_track bed_elevation")
RANGE_DOPPLER = _hdf5("a range-Doppler image", "doppler expected_twtt")
FIGURE = figure_kind()

PICKS = _table("a table of picks", f"distance,{_POSITION},.*bed_elevation.*", DECIMALS.__getitem__)
SWATH_POINTS = _table("a table of a swath", "distance,angle,cross_track,.*", DECIMALS.__getitem__)
HORIZON_TABLE = _table("a table of horizons", "name,distance,.*,twtt,power_db,.*", _of_horizons)
BEDMAP = _table(
    "a Bedmap3 table", "trajectory_id,.*two_way_travel_time.*", _of_bedmap, has_header=True
)
CROSSOVERS = _table("a table of crossovers", "line_a,line_b,variant,.*,doubtful", _of_crossovers)
SOLVERS = _starting("a table of solvers", rb"layers,method,microseconds_per_ray,")

ECHOGRAM = _starting("an echogram", rb"MATLAB 7\.3 MAT-file, written by sarfocus")
SEGY = Kind("a SEG-Y image", _is_segy)
MAP = Kind("a map of the bed", _is_map)
SURVEY = Kind("a survey's GeoPackage", _is_survey)
REPORT = _starting("a batch's report", rb"<!DOCTYPE html><html lang=.*\sMade by sarfocus \d")
SUMMARY = _starting("a batch's summary", rb'{\s+"format_version": \d+,\s+"sarfocus_version"')
