"""A batch's reports: its results as JSON, its crossovers and variants as CSV, and a web page.

The page is filled in from `report.html.jinja`, and needs no network. The viewer and the inset of a
figure read the JSON and the crossovers back.
"""

import base64
import contextlib
import csv
import dataclasses
import json
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.exports.bedmap import write_bedmap
from sarfocus.io.files import write_text
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.io.text import as_number
from sarfocus.numerics import Floats, evenly_chosen
from sarfocus.numerics.crossings import CrossingLine
from sarfocus.numerics.tracks import coordinate_names, polar_crs
from sarfocus.product import Product
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.survey.jobs import (
    CROSSOVERS_NAME,
    LAYERS_NAME,
    MISTIES_NAME,
    PAGE_NAME,
    SUMMARY_NAME,
    VARIANTS_NAME,
    JobResult,
)
from sarfocus.survey.lines import (
    AS_BAD_AS_NO_BED,
    CROSSOVER_NAMES,
    CROSSOVER_NUMBERS,
    MOST_THUMBNAILS,
    Crossover,
    Standing,
    SurveyLine,
    crossovers,
    position_names,
    rank_lines,
    write_table,
)
from sarfocus.survey.tying import Tied
from sarfocus.survey.variants import COLUMNS, compare_variants
from sarfocus.version import __version__
from sarfocus.wording import as_cell, count_of, listed, storable

_MOST_ROWS = 500  # of each table on the page
_TRACK_POINTS = 40  # of each line in the JSON, enough for a figure's inset


def write_reports(
    folder: Path,
    results: Sequence[JobResult],
    lines: Sequence[SurveyLine],
    tied: Tied | None = None,
) -> Path:
    """Write the files, and return the page. A failed job has a result but no line."""
    tied = tied or Tied()
    rows = crossovers(lines)
    if doubted := sum(bool(row["doubtful"]) for row in rows):
        warn(
            f"the crossovers leave out {count_of(doubted, 'crossing')} of {len(rows):,}, where a "
            "pick is doubtful; min_confidence: 0 keeps every pick"
        )
    standings, named = rank_lines(lines, rows), {line.name: line for line in lines}
    summary = {
        "format_version": 1,
        "sarfocus_version": __version__,
        "jobs": [dataclasses.asdict(result) for result in results],
        "survey": tied.summary,
        "warnings": tied.warnings,
        "ranking": [_ranking_entry(standing, named[standing.name]) for standing in standings],
    }
    write_text(folder / SUMMARY_NAME, json.dumps(summary, indent=2, default=os.fspath) + "\n")
    names = [*CROSSOVER_NAMES, *position_names(lines), *CROSSOVER_NUMBERS, "doubtful"]
    write_table(folder / CROSSOVERS_NAME, names, rows)
    if variants := list(compare_variants(lines)):
        write_table(folder / VARIANTS_NAME, COLUMNS, variants)
    write_text(folder / PAGE_NAME, _page(results, named, standings, rows, tied, variants))
    return folder / PAGE_NAME


def write_campaign(
    target: Path, lines: Sequence[SurveyLine], spacing: float | None, header: Mapping[str, str]
) -> Path | None:
    """Write Bedmap3's table of some lines and return its path, unless none is on the Earth."""
    lines = sorted(lines, key=lambda line: line.name)
    placed = [line for line in lines if line.geodetic and len(line.course.distance)]
    if len(placed) < len(lines):
        lost = sorted({line.name for line in lines} - {line.name for line in placed})
        warn(f"Bedmap3 needs latitude and longitude, so it leaves out {listed(lost)}")
    if not placed:
        warn(f"{target.name} is not written, since no line can go in it")
        return None

    def products() -> Iterator[tuple[str, Product]]:
        for line in placed:
            with open_product(line.product) as product:
                yield line.name, product

    write_bedmap(target, products(), spacing, header, "under the batch file's key bedmap3")
    return target


def lines_to_view(source: Path) -> dict[Path, list[CrossingLine]]:
    """Return one product, or those in a folder from the worst, each with the lines that cross it.

    These come from the last report there. A folder that has none has its products compared.
    """
    if not source.is_dir():
        products, crossings = [source], _read_crossings(source.parent)
    elif ranked := [source / f"{entry['name']}.nc" for entry in _read_ranking(source)]:
        products, crossings = list(filter(Path.is_file, ranked)), _read_crossings(source)
    else:
        lines = list(_lines_in(source))
        rows = crossovers(lines)
        products = [source / f"{each.name}.nc" for each in rank_lines(lines, rows)]
        crossings = _crossings_by_line(rows)
    return {path: crossings.get(as_cell(_job_name(path)), []) for path in products}


def products_of(folder: Path) -> list[Path]:
    """Return the products of the batch that last ran in a folder, or else all that are there."""
    entries = _read_ranking(folder)
    if len(variants := sorted({entry.get("variant", "") for entry in entries})) > 1:
        raise SarfocusError(
            f"{folder} holds the variants {listed(variants)}; give the products of one, as "
            f"{folder / f'*_{variants[0]}.nc'} does"
        )
    names = [entry["name"] for entry in entries] or [line.name for line in _lines_in(folder)]
    if not names:
        raise SarfocusError(f"{folder} holds no products; give a batch's output_dir")
    return [folder / f"{name}.nc" for name in sorted(names)]


def tracks_around(product: Path, geodetic: bool) -> list[Floats]:
    """Return the tracks of any survey that a product belongs to, as rows of two coordinates."""
    entries = _read_ranking(product.parent)
    if _job_name(product) not in {entry["name"] for entry in entries}:
        return []
    tracks = (entry["track"] for entry in entries if entry["geodetic"] == geodetic)
    return [np.array(track.split(), float).reshape(-1, 2) for track in tracks]


def _job_name(product: Path) -> str:
    return product.stem.removesuffix(".horizons")


def _lines_in(folder: Path) -> Iterator[SurveyLine]:
    for path in sorted(folder.glob("*.nc")):
        try:
            if path.stem == _job_name(path) and holds_product(path):
                yield SurveyLine.of(path)
        except SarfocusError as error:
            warn(f"{path.name} is left out: {error}")


def _ranking_entry(standing: Standing, line: SurveyLine) -> dict[str, Any]:
    known = line.outline[np.isfinite(line.outline[:, :2]).all(axis=1), :2]
    few = evenly_chosen(len(known) - 1, min(len(known), _TRACK_POINTS))
    track = " ".join(f"{value:.10g}" for value in known[few].round(6).ravel())
    more = {"firn_source": line.firn_source, "geodetic": line.geodetic, "track": track}
    more |= {"variant": line.variant, "gain_db": line.gain}
    return standing._asdict() | more


def _read_ranking(folder: Path) -> list[dict[str, Any]]:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads((folder / SUMMARY_NAME).read_text(encoding="utf-8"))["ranking"])
    return []


def _read_crossings(folder: Path) -> dict[str, list[CrossingLine]]:
    path = folder / CROSSOVERS_NAME
    try:
        if path.is_file():
            with path.open(newline="", encoding="utf-8-sig") as file:
                return _crossings_by_line(csv.DictReader(file, restval=""))
    except (OSError, ValueError, KeyError, csv.Error):
        warn(f"{path} is not as a batch wrote it, so no crossings are shown; run the batch again")
    return {}


def _crossings_by_line(rows: Iterable[Crossover]) -> dict[str, list[CrossingLine]]:
    """Return the lines that cross each line, under its name as the CSV has it."""
    found = defaultdict(list)
    for row in rows:
        for own, other in ("ab", "ba"):
            cells = row[f"distance_{own}"], row[f"bed_elevation_{other}"]
            numbers = (np.nan if cell == "" else float(cell) for cell in cells)
            found[as_cell(row[f"line_{own}"])].append(CrossingLine(row[f"line_{other}"], *numbers))
    return found


def _page(
    results: Sequence[JobResult],
    lines: dict[str, SurveyLine],
    standings: list[Standing],
    rows: list[Crossover],
    tied: Tied,
    variants: list[dict[str, Any]],
) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sarfocus.survey", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        count_of=count_of,
        number=as_number,
        base64=lambda content: base64.b64encode(content).decode(),
        link=lambda path: quote(os.fsencode(path.name)),
    )
    ranks = {standing.name: rank for rank, standing in enumerate(standings, 1)}
    # Every variant has the same tracks, so only the first is mapped.
    variant = next((line.variant for line in lines.values()), "")
    largest_first = sorted(
        rows, key=lambda row: -np.nan_to_num(abs(row["bed_elevation_difference"]), nan=-1)
    )
    page = environment.get_template("report.html.jinja").render(
        version=__version__,
        results=sorted(results, key=lambda result: ranks.get(result.name, 0)),
        statuses=Counter(result.status for result in results),
        lines=lines,
        assumed_uncertainty=ASSUMED_UNCERTAINTY,
        maps=list(_maps([line for line in lines.values() if line.variant == variant], rows)),
        mapped_variant=variant,
        standings=standings[:_MOST_ROWS],
        as_bad_as_no_bed=AS_BAD_AS_NO_BED,
        agreements=list(_agreements(rows)),
        crossovers=largest_first[:_MOST_ROWS],
        crossovers_file=CROSSOVERS_NAME,
        variants=variants[:_MOST_ROWS],
        variants_file=VARIANTS_NAME,
        ranks=ranks,
        tied=tied,
        layers=tied.layers[:_MOST_ROWS],
        layer_files=(MISTIES_NAME, LAYERS_NAME),
        thumbnail_of=lambda line: _thumbnail(line) if ranks[line.name] <= MOST_THUMBNAILS else None,
    )
    return storable(page)


def _maps(lines: list[SurveyLine], rows: list[Crossover]) -> Iterator[bytes]:
    """Yield a PNG of the lines in each hemisphere, and one of those in local metres."""
    from sarfocus.plotting.maps import survey_png  # Matplotlib is slow to import

    regions = defaultdict(list)
    for line in lines:
        if len(line.course.distance):
            regions[polar_crs(line.outline[:, 1], 0) if line.geodetic else None].append(line)
    for crs, shown in regions.items():
        names, outlines = coordinate_names(bool(crs)), {line.name: line.outline for line in shown}
        doubts = defaultdict(list)  # each line may have its own min_confidence
        for line in shown:
            doubts[line.min_confidence].append(line.doubtful_places)
        places = [[row[name] for name in names] for row in rows if row["line_a"] in outlines]
        with warnings.catch_warnings(action="ignore"):  # the font may lack a letter of a name
            drawn = survey_png(outlines, doubts, np.reshape(places, (-1, 2)), crs)
        yield drawn


def _agreements(rows: list[Crossover]) -> Iterator[dict[str, Any]]:
    """Yield, for each variant, its counts of crossings and how far the bed differs at them (m)."""
    for variant in dict.fromkeys(row["variant"] for row in rows):
        own = [row for row in rows if row["variant"] == variant]
        sizes = np.abs([row["bed_elevation_difference"] for row in own])
        sizes = sizes[np.isfinite(sizes)]
        yield {
            "variant": variant,
            "crossings": len(own),
            "confident": len(sizes),
            "doubtful": sum(bool(row["doubtful"]) for row in own),
            "median": np.median(sizes) if len(sizes) else None,
            "rms": np.sqrt(np.mean(sizes**2)) if len(sizes) else None,
        }


def _thumbnail(line: SurveyLine) -> bytes | None:
    with contextlib.suppress(OSError, SarfocusError):
        return line.thumbnail or line.draw_thumbnail()
    return None
