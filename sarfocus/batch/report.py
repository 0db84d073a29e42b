"""What a batch ends with: its outcomes as JSON, its crossovers as CSV, and a page about both."""

import csv
import dataclasses
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.batch.jobs import CROSSOVERS_NAME, Job
from sarfocus.batch.page import report_page
from sarfocus.batch.runner import Outcome
from sarfocus.batch.survey import SurveyLine, crossovers
from sarfocus.errors import count_of, describe_failure, warn
from sarfocus.files.atomic import write_text
from sarfocus.files.text import as_cell, as_number
from sarfocus.version import __version__

_DECIMALS = {"latitude": 7, "longitude": 7}


def write_reports(jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> Path:
    """Returns the page. A failed job is listed there, and any older product of it is not used."""
    folder = jobs[0].folder
    summary = {
        "format_version": 1,
        "sarfocus_version": __version__,
        "jobs": list(map(dataclasses.asdict, outcomes)),
    }
    write_text(folder / "batch_report.json", json.dumps(summary, indent=2) + "\n")
    lines: dict[str, SurveyLine] = {}
    for job, outcome in zip(jobs, outcomes, strict=True):
        try:
            if outcome.status != "failed":
                lines[job.name] = SurveyLine.of(job)
        except Exception as error:  # another run may have taken the product away
            warn(f"{job.name} is left out of the report: {describe_failure(error)}")
    rows = crossovers(list(lines.values()))
    if doubted := sum(bool(row["doubtful"]) for row in rows):
        warn(
            f"the crossovers leave out {count_of(doubted, 'crossing')} of {len(rows):,}, where a "
            "pick is doubtful; min_confidence: 0 keeps every pick"
        )
    write_text(folder / CROSSOVERS_NAME, _csv(rows, {line.geodetic for line in lines.values()}))

    write_text(folder / "report.html", report_page(outcomes, lines, rows))
    return folder / "report.html"


def _csv(rows: list[dict[str, Any]], kinds: set[bool]) -> str:
    """`kinds` says whether lines are geodetic, local or both."""
    names = ["line_a", "line_b", "variant"]
    if kinds != {False}:
        names += ["latitude", "longitude"]
    if False in kinds:
        names += ["x", "y"]
    names += [f"{name}_{end}" for name in ("distance", "bed_elevation") for end in "ab"]
    names += ["bed_elevation_difference", "bed_reflectivity_difference", "doubtful"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    for row in rows:
        values = ((row.get(name, np.nan), _DECIMALS.get(name, 2)) for name in names)
        writer.writerow(
            as_cell(value) if isinstance(value, str) else as_number(value, k) for value, k in values
        )
    return text.getvalue()
