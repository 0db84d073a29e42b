"""A survey's report uses confident picks, and says what it leaves out."""

import contextlib
import csv

import numpy as np
import pytest
from surveyed import Surveyed

import sarfocus
from sarfocus.settings import Settings
from sarfocus.survey.jobs import Job, Outcome, Outputs
from sarfocus.survey.report import write_reports
from sarfocus.survey.summary import SurveyLine

SURE = np.full(80, 0.9)


@pytest.mark.parametrize("least", [0.8, 0])
def test_crossovers_leave_out_doubtful_picks_unless_asked(tmp_path, least):
    settings = f"min_confidence: {least}"
    lines = {
        "sure": Surveyed(heading=10, confidence=SURE, settings=settings),
        "deeper": Surveyed(heading=55, confidence=SURE, deeper=12, settings=settings),
        "doubted": Surveyed(heading=100, deeper=70, settings=settings),
        "empty": Surveyed(heading=145, confidence=np.nan * SURE, settings=settings),
    }
    jobs, outcomes = [], []
    for name, line in lines.items():
        path = line.save(tmp_path / f"{name}.nc")
        jobs.append(
            Job(name, (path,), tmp_path, Settings(min_confidence=least), Outputs(figures=()))
        )
        outcomes.append(Outcome(name, "done", "new", str(path), str(path), 0, ()))
    warned = pytest.warns(sarfocus.SarfocusWarning, match="leave out 3 crossings of 6")
    with warned if least else contextlib.nullcontext():
        page = write_reports(
            jobs[0].folder, outcomes, [SurveyLine.of(job.product) for job in jobs]
        ).read_text()

    with (tmp_path / "crossovers.csv").open() as file:
        rows = {(row["line_a"], row["line_b"]): row for row in csv.DictReader(file)}
    names = ("bed_elevation_difference", "bed_reflectivity_difference")
    found = {pair: [float(row[name] or "nan") for name in names] for pair, row in rows.items()}
    np.testing.assert_allclose(found["sure", "deeper"], [12, 1.2], atol=0.02)
    np.testing.assert_allclose(found["sure", "doubted"], np.nan if least else [70, 7], atol=0.02)
    assert np.isnan(found["sure", "empty"]).all()
    assert [row["doubtful"] for row in rows.values()] == (
        ["", "b", "", "b", "", "a"] if least else [""] * 6
    )
    assert f"6 crossings, {1 if least else 3} with a confident bed" in page
    assert ("Left out for a doubtful pick: 3." in page) == bool(least)
    assert "Bed: none was found." in page and page.count("data:image/jpeg") == 4
