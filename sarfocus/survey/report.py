"""What a batch ends with: its outcomes as JSON, its crossovers as CSV, and a page about both."""

import base64
import contextlib
import csv
import dataclasses
import io
import json
import os
import warnings
from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import write_text
from sarfocus.io.text import as_number
from sarfocus.numerics import Floats, evenly_chosen
from sarfocus.numerics.tracks import coordinate_names, polar_crs
from sarfocus.plotting.survey_map import draw_survey
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.survey.crossovers import (
    AS_BAD_AS_NO_BED,
    CROSSOVER_NUMBERS,
    Standing,
    crossovers,
    rank_lines,
)
from sarfocus.survey.jobs import CROSSOVERS_NAME, MOST_PICTURES, SUMMARY_NAME, Outcome
from sarfocus.survey.summary import SurveyLine
from sarfocus.version import __version__
from sarfocus.wording import as_cell, count_of, storable

# JOINED batching.page
# A batch's report as one HTML page that needs no network.

_MOST_ROWS = 500
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white; margin: 0 auto;
       max-width: 76rem; padding: 1rem; overflow-wrap: anywhere }
img { max-width: 100%; height: auto }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc }
.jobs { display: grid; gap: 1rem;
        grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)) }
article { border: 1px solid #ccc; border-radius: 6px; padding: 0 0.8rem 0.5rem }
article.failed { border: 2px solid #b33c00 }
.failed b, li { color: #8a3000 }
h3, p, ul { margin: 0.5rem 0 }
.wide { overflow: auto; max-height: 28rem }
table { border-collapse: collapse; overflow-wrap: normal }
th, td { padding: 0.2rem 0.7rem; border-bottom: 1px solid #ddd; text-align: right }
th { position: sticky; top: 0; background: white }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left }
"""


def report_page(
    outcomes: Sequence[Outcome],
    lines: dict[str, SurveyLine],
    standings: Sequence[Standing],
    rows: list[dict[str, Any]],
) -> str:
    """`lines` are those of the jobs that have a product, and `rows` are their crossovers."""
    counts = Counter(outcome.status for outcome in outcomes)
    simulated = any(line.simulated for line in lines.values())
    ranks = {standing.name: rank for rank, standing in enumerate(standings, 1)}
    cards = (
        _card(outcome, lines.get(outcome.name), ranks.get(outcome.name, 0))
        for outcome in sorted(outcomes, key=lambda outcome: ranks.get(outcome.name, 0))
    )
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Survey report</title><style>{_STYLE}</style></head><body><h1>Survey report</h1>",
        f"<p>{count_of(len(outcomes), 'job')}:",
        ", ".join(f"{count} {status}" for status, count in counts.items()) + ".",
        "Some or all of these lines are simulated." if simulated else "",
        f"Made by sarfocus {__version__}.</p>",
        *_assumed_firn(list(lines.values())),
        *_maps(list(lines.values()), rows),
        *_ranking_section(standings),
        *_crossover_section(rows),
        '<h2>Jobs</h2><p>Failures come first, then the worst lines.</p><div class="jobs">',
        *cards,
        "</div></body></html>\n",
    ]
    return storable("\n".join(parts))


def _assumed_firn(lines: list[SurveyLine]) -> list[str]:
    """Return a paragraph that counts the lines whose firn is assumed, if there are any."""
    count = sum(line.firn_source == "assumed" for line in lines)
    if not count:
        return []
    return [
        f"<p><b>The firn is assumed</b> in {count:,} of {count_of(len(lines), 'product')}, whose "
        f"depths are therefore uncertain by {ASSUMED_UNCERTAINTY:g} m. To state it, give "
        "<code>firn_air_content</code>, <code>firn</code>, <code>layers</code> or "
        "<code>no_firn</code>.</p>"
    ]


def _picture(content: bytes, kind: str, description: str) -> str:
    encoded = base64.b64encode(content).decode()
    return f'<img alt="{escape(description)}" src="data:image/{kind};base64,{encoded}">'


def _maps(lines: list[SurveyLine], rows: list[dict[str, Any]]) -> list[str]:
    """Of the first variant, since all have the same courses; one for each hemisphere."""
    variant, parts = lines[0].variant if lines else "", []
    regions: dict[str | None, list[SurveyLine]] = {}
    for line in lines:
        if line.variant == variant and len(line.course.distance):
            crs = polar_crs(line.outline[:, 1], 0) if line.geodetic else None
            regions.setdefault(crs, []).append(line)
    for crs, shown in regions.items():
        names, outlines = coordinate_names(bool(crs)), {line.name: line.outline for line in shown}
        doubts: dict[float, list[Floats]] = {}  # each line may have its own min_confidence
        for line in shown:
            doubts.setdefault(line.least_confidence, []).append(line.doubts)
        places = [[row[name] for name in names] for row in rows if row["line_a"] in outlines]
        # A name may hold a letter that the font lacks.
        with warnings.catch_warnings(action="ignore"):
            drawn = draw_survey(outlines, doubts, np.reshape(places, (-1, 2)), crs)
        parts.append(_picture(drawn, "png", "Map of the lines, coloured by ice thickness"))
    caption = "Crosses are crossings. Beads are doubtful picks, which give the map no thickness."
    if variant:
        caption += f" The thickness is from the variant {escape(variant)}."
    return ["<h2>Map</h2>", *parts, f"<p>{caption}</p>"] if parts else []


def _ranking_section(standings: Sequence[Standing]) -> list[str]:
    rows = [
        [
            str(rank),
            f'<a href="#line-{rank}">{escape(each.name)}</a>',
            f"{100 * each.unsure_share:.0f}",
            "" if each.crossover_error_m is None else f"{each.crossover_error_m:.1f}",
            str(each.crossings),
        ]
        for rank, each in enumerate(standings[:_MOST_ROWS], 1)
    ]
    headings = [
        "Rank",
        "Line",
        "No confident pick (%)",
        "Mean crossover error (m)",
        "Crossings compared",
    ]
    words = (
        f"<p>An error of {AS_BAD_AS_NO_BED / 100:g} m counts as much as 1% of a line with no "
        "confident pick. <code>sarfocus view</code> on this folder takes them in this order.</p>"
    )
    return ["<h2>Lines, worst first</h2>", words, _table(headings, rows)] if rows else []


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The cells are HTML already."""
    body = "\n".join(f"<tr><td>{'</td><td>'.join(cells)}</td></tr>" for cells in rows)
    head = f"<tr><th>{'</th><th>'.join(headings)}</th></tr>"
    return f'<div class="wide"><table>{head}\n{body}</table></div>'


def _crossover_section(rows: list[dict[str, Any]]) -> list[str]:
    parts = ["<h2>Crossovers</h2>"]
    if not rows:
        return [*parts, "<p>No lines cross.</p>"]
    for variant in dict.fromkeys(row["variant"] for row in rows):
        own = [row for row in rows if row["variant"] == variant]
        sizes = np.abs([row["bed_elevation_difference"] for row in own])
        known = sizes[np.isfinite(sizes)]
        words = f"{escape(variant)}: " if variant else ""
        words += (
            f"{count_of(len(sizes), 'crossing')}, {len(known)} with a confident bed on both lines."
        )
        if doubted := sum(bool(row["doubtful"]) for row in own):
            words += f" Left out for a doubtful pick: {doubted:,}."
        if len(known):
            words += f" The bed differs by a median of {np.median(known):.1f} m,"
            words += f" and {np.sqrt(np.mean(known**2)):.1f} m rms."
        parts.append(f"<p>{words}</p>")
    headings = {
        "distance_a": "Along A (m)",
        "distance_b": "Along B (m)",
        "bed_elevation_difference": "Bed elevation, A − B (m)",
        "bed_reflectivity_difference": "Reflectivity, A − B (dB)",
    }
    ordered = sorted(
        rows, key=lambda row: -np.nan_to_num(abs(row["bed_elevation_difference"]), nan=-1)
    )
    cells = [
        [
            escape(row["line_a"]),
            escape(row["line_b"]),
            *(as_number(row[name], 1) for name in headings),
            " and ".join(row["doubtful"].upper()),
        ]
        for row in ordered[:_MOST_ROWS]
    ]
    link = f'<a href="{CROSSOVERS_NAME}">{CROSSOVERS_NAME}</a>'
    return [
        *parts,
        _table(["Line A", "Line B", *headings.values(), "Doubtful pick"], cells),
        f"<p>The largest differences come first. {link} lists them all.</p>",
    ]


def _card(outcome: Outcome, line: SurveyLine | None, rank: int) -> str:
    anchor = f' id="line-{rank}"' * bool(rank)
    parts = [f'<article class="{outcome.status}"{anchor}><h3>{escape(outcome.name)}</h3>']
    parts.append(f"<p><b>{outcome.status.capitalize()}</b>: {escape(outcome.reason)}.")
    if line:
        parts.append(f"Bed: {line.bed}. {escape(line.ice)} {escape(line.calibration)}</p><p>")
        picture = "Quick-look" if line.quicklook else ""
        if rank <= MOST_PICTURES:
            with contextlib.suppress(OSError, SarfocusError):
                content = line.picture or line.draw()
                picture = _picture(content, "jpeg", f"Quick-look of {outcome.name}")
        parts.append(
            f'<a href="./{quote(os.fsencode(line.quicklook.name))}">{picture}</a>'
            if line.quicklook
            else picture
        )
    notes = dict.fromkeys((*outcome.warnings, *(line.warnings if line else ())))
    listed = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return " ".join([*parts, "</p>", f"<ul>{listed}</ul>" if listed else "", "</article>"])


# JOINED batching.report

_DECIMALS = {"latitude": 7, "longitude": 7}
_TRACK_POINTS = 40  # of each line in the summary, for a figure's inset


def write_reports(folder: Path, outcomes: Sequence[Outcome], lines: Sequence[SurveyLine]) -> Path:
    """Returns the page. A failed job is listed, and has no place among the `lines`."""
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
        "jobs": list(map(dataclasses.asdict, outcomes)),
        "ranking": [_entry(standing, named[standing.name]) for standing in standings],
    }
    write_text(folder / SUMMARY_NAME, json.dumps(summary, indent=2) + "\n")
    write_text(folder / CROSSOVERS_NAME, _csv(rows, {line.geodetic for line in lines}))
    write_text(folder / "report.html", report_page(outcomes, named, standings, rows))
    return folder / "report.html"


def _entry(standing: Standing, line: SurveyLine) -> dict[str, Any]:
    known = line.outline[np.isfinite(line.outline[:, :2]).all(axis=1), :2]
    few = evenly_chosen(len(known) - 1, min(len(known), _TRACK_POINTS))
    track = " ".join(f"{value:.10g}" for value in known[few].round(6).ravel())
    return standing._asdict() | {
        "firn_source": line.firn_source,
        "geodetic": line.geodetic,
        "track": track,
    }


def _csv(rows: list[dict[str, Any]], kinds: set[bool]) -> str:
    """`kinds` says whether lines are geodetic, local or both."""
    names = ["line_a", "line_b", "variant"]
    if kinds != {False}:
        names += ["latitude", "longitude"]
    if False in kinds:
        names += ["x", "y"]
    names += [*CROSSOVER_NUMBERS, "doubtful"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    for row in rows:
        values = ((row.get(name, np.nan), _DECIMALS.get(name, 2)) for name in names)
        writer.writerow(
            as_cell(value) if isinstance(value, str) else as_number(value, k) for value, k in values
        )
    return text.getvalue()
