"""A batch's reports: its results as JSON, its crossovers as CSV, and a web page about both.

The page is filled in from `report.html.jinja`, and needs no network. The viewer and the inset of a
figure read the other two files back.
"""

import base64
import contextlib
import csv
import dataclasses
import io
import json
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import write_text
from sarfocus.io.product_file import holds_product
from sarfocus.io.text import as_number
from sarfocus.numerics import Floats, evenly_chosen
from sarfocus.numerics.crossings import CrossingLine
from sarfocus.numerics.tracks import coordinate_names, polar_crs
from sarfocus.plotting.maps import draw_survey
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.survey.jobs import CROSSOVERS_NAME, PAGE_NAME, SUMMARY_NAME, JobResult
from sarfocus.survey.lines import (
    AS_BAD_AS_NO_BED,
    CROSSOVER_NUMBERS,
    MOST_THUMBNAILS,
    Crossover,
    Standing,
    SurveyLine,
    crossovers,
    rank_lines,
)
from sarfocus.version import __version__
from sarfocus.wording import as_cell, count_of, storable

_MOST_ROWS = 500  # of each table on the page
_TRACK_POINTS = 40  # of each line in the JSON, enough for a figure's inset


def write_reports(folder: Path, results: Sequence[JobResult], lines: Sequence[SurveyLine]) -> Path:
    """Write the three files, and return the page. A failed job has a result but no line."""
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
        "ranking": [_ranking_entry(standing, named[standing.name]) for standing in standings],
    }
    write_text(folder / SUMMARY_NAME, json.dumps(summary, indent=2, default=os.fspath) + "\n")
    write_text(folder / CROSSOVERS_NAME, _crossover_csv(rows, lines))
    write_text(folder / PAGE_NAME, _page(results, named, standings, rows))
    return folder / PAGE_NAME


class Folder(NamedTuple):
    """The products in a batch's folder, worst first, and their crossovers."""

    products: list[Path]
    rows: list[Crossover]

    @classmethod
    def of(cls, folder: Path) -> "Folder":
        """Read a folder's last report, or compare its products if it has none."""
        if ranked := [folder / f"{entry['name']}.nc" for entry in _read_ranking(folder)]:
            return cls([path for path in ranked if path.is_file()], _read_crossovers(folder))
        lines = []
        for path in sorted(folder.glob("*.nc")):
            try:
                if not path.name.endswith(".horizons.nc") and holds_product(path):
                    lines.append(SurveyLine.of(path))
            except SarfocusError as error:
                warn(f"{path.name} is left out: {error}")
        rows = crossovers(lines)
        return cls([folder / f"{each.name}.nc" for each in rank_lines(lines, rows)], rows)

    @classmethod
    def around(cls, product: Path) -> "Folder":
        """Return one product, with any crossovers that a report beside it lists."""
        return cls([product], _read_crossovers(product.parent))

    def crossings_of(self, product: Path) -> list[CrossingLine]:
        name = product.stem.removesuffix(".horizons")
        return [
            CrossingLine(
                str(row[f"line_{other}"]),
                float(row[f"distance_{own}"]),
                float(row[f"bed_elevation_{other}"]),
            )
            for row in self.rows
            for own, other in ("ab", "ba")
            if row[f"line_{own}"] in (name, as_cell(name))
        ]


def tracks_around(product: Path, geodetic: bool) -> list[Floats]:
    """Return the tracks of any survey that a product belongs to, as rows of two coordinates."""
    entries = _read_ranking(product.parent)
    if product.stem.removesuffix(".horizons") not in {entry["name"] for entry in entries}:
        return []
    tracks = (entry["track"] for entry in entries if entry["geodetic"] == geodetic)
    return [np.array(track.split(), float).reshape(-1, 2) for track in tracks]


def _ranking_entry(standing: Standing, line: SurveyLine) -> dict[str, Any]:
    known = line.outline[np.isfinite(line.outline[:, :2]).all(axis=1), :2]
    few = evenly_chosen(len(known) - 1, min(len(known), _TRACK_POINTS))
    track = " ".join(f"{value:.10g}" for value in known[few].round(6).ravel())
    return dict(
        standing._asdict(), firn_source=line.firn_source, geodetic=line.geodetic, track=track
    )


def _read_ranking(folder: Path) -> list[dict[str, Any]]:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads((folder / SUMMARY_NAME).read_text(encoding="utf-8"))["ranking"])
    return []


def _crossover_csv(rows: list[Crossover], lines: Sequence[SurveyLine]) -> str:
    def cell(row: Crossover, name: str) -> str:
        value = row.get(name, np.nan)
        decimals = 7 if name in ("latitude", "longitude") else 2
        return as_cell(value) if isinstance(value, str) else as_number(value, decimals)

    names = ["line_a", "line_b", "variant"]
    if not lines or any(line.geodetic for line in lines):
        names += ["latitude", "longitude"]
    if not all(line.geodetic for line in lines):
        names += ["x", "y"]
    names += [*CROSSOVER_NUMBERS, "doubtful"]
    cells = ([cell(row, name) for name in names] for row in rows)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([names, *cells])
    return text.getvalue()


def _read_crossovers(folder: Path) -> list[Crossover]:
    path = folder / CROSSOVERS_NAME
    if not path.is_file():
        return []
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            return [
                {name: row[name] for name in ("line_a", "line_b")}
                | {name: float(row[name] or "nan") for name in CROSSOVER_NUMBERS[:4]}
                for row in csv.DictReader(file)
            ]
    except (OSError, ValueError, KeyError, csv.Error):
        warn(f"{path} is not as a batch wrote it, so no crossings are shown; run the batch again")
        return []


def _page(
    results: Sequence[JobResult],
    lines: dict[str, SurveyLine],
    standings: list[Standing],
    rows: list[Crossover],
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
        ranks=ranks,
        thumbnail_of=lambda line: _thumbnail(line) if ranks[line.name] <= MOST_THUMBNAILS else None,
    )
    return storable(page)


def _maps(lines: list[SurveyLine], rows: list[Crossover]) -> Iterator[bytes]:
    """Yield a PNG of the lines in each hemisphere, and one of those in local metres."""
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
            drawn = draw_survey(outlines, doubts, np.reshape(places, (-1, 2)), crs)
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
