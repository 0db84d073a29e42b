"""What a batch ends with: its outcomes as JSON, its crossovers as CSV, and a page about both."""

import csv
import dataclasses
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.batching.crossovers import CROSSOVER_NUMBERS, crossovers
from sarfocus.batching.jobs import CROSSOVERS_NAME, SUMMARY_NAME
from sarfocus.batching.outcome import Outcome
from sarfocus.batching.page import report_page
from sarfocus.batching.ranking import Standing, rank_lines
from sarfocus.batching.survey import SurveyLine
from sarfocus.errors import count_of, warn
from sarfocus.files.atomic import write_text
from sarfocus.files.text import as_cell, as_number
from sarfocus.numerics import evenly_chosen
from sarfocus.version import __version__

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
