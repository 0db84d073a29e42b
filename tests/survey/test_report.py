import contextlib
import csv
import html
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pyproj
import pytest
from scenes import datasets_of, simulated, write_file
from surveyed import Surveyed

import sarfocus
from sarfocus.settings import Settings
from sarfocus.survey.jobs import Job, Outputs
from sarfocus.survey.lines import SurveyLine
from sarfocus.survey.report import write_reports

SURE = np.full(80, 0.9)
GEOD = pyproj.Geod(ellps="WGS84")


def through(longitude, latitude, heading, ahead):
    return np.column_stack(
        GEOD.fwd(0 * ahead + longitude, 0 * ahead + latitude, 0 * ahead + heading, ahead)[:2]
    )


@pytest.fixture
def survey(tmp_path):
    for name, heading, depth in [("a", 10, 300), ("b", 100, 312)]:
        scene = {
            "radar": {"start_time": 4e-6, "samples": 90, "beam": 36},
            "flight": {"length": 600},
        }
        data = datasets_of(simulated(**scene, bed={"profile": [(0, depth)]}, noise=0.1))
        data["longitude"], data["latitude"] = through(180, -80, heading, data.pop("x") - 250).T
        write_file(tmp_path / f"{name}.h5", data)
    (tmp_path / "b.yaml").write_text(
        "output_dir: out\ndefaults: {threads: 1}\n"
        "variants: {firn: {}, ice: {no_firn: true, figures: []}}\nlines:\n"
        "- {input: a.h5, name: '=1+1 <b>&amp;$x^$'}\n- b.h5\n- {input: '<script>.h5', name: lost}\n"
    )


def test_the_report_lists_everything_and_text_stays_text(cli, survey, tmp_path):
    assert cli("batch", "b.yaml").status == 1
    with (tmp_path / "out" / "crossovers.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["line_a"], row["line_b"]) for row in rows] == [
        (f"'=1+1 <b>&amp;$x^$_{v}", f"b_{v}") for v in ("firn", "ice")
    ]
    assert (float(rows[0]["latitude"]), abs(float(rows[0]["longitude"]))) == pytest.approx(
        (-80, 180), abs=1e-5
    )
    assert float(rows[0]["bed_elevation_difference"]) == pytest.approx(12, abs=2.5)

    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), text.append
    parser.feed((tmp_path / "out" / "report.html").read_text())
    assert "=1+1 <b>&amp;$x^$_firn" in text and any(
        "<script>.h5 does not exist" in part for part in text
    )
    sources = [dict(attributes)["src"] for name, attributes in tags if "src" in dict(attributes)]
    assert len(sources) == 5 and all(source.startswith("data:image/") for source in sources)


@pytest.mark.parametrize("least", [0.8, 0])
def test_crossovers_leave_out_doubtful_picks_unless_asked(tmp_path, least):
    settings = f"min_confidence: {least}"
    lines = {
        "sure": Surveyed(heading=10, confidence=SURE, settings=settings),
        "deeper": Surveyed(heading=55, confidence=SURE, deeper=12, settings=settings),
        "doubted": Surveyed(heading=100, deeper=70, settings=settings),
        "empty": Surveyed(heading=145, confidence=np.nan * SURE, settings=settings),
    }
    jobs, results = [], []
    for name, line in lines.items():
        path = line.save(tmp_path / f"{name}.nc")
        jobs.append(
            Job(name, (path,), tmp_path, Settings(min_confidence=least), Outputs(figures=()))
        )
        results.append(jobs[-1].result("done", "new"))
    warned = pytest.warns(sarfocus.SarfocusWarning, match="leave out 3 crossings of 6")
    with warned if least else contextlib.nullcontext():
        page = write_reports(
            jobs[0].folder, results, [SurveyLine.of(job.product) for job in jobs]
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


def test_every_text_on_the_page_is_escaped(tmp_path, undrawn_report):
    mark = "<i>&\"'"
    path = Surveyed(confidence=SURE).save(tmp_path / f"{mark}.nc")
    other = Surveyed(heading=100, confidence=SURE).save(tmp_path / "b.nc")
    lines = [replace(SurveyLine.of(each), variant=mark, ice=mark) for each in (path, other)]
    job = Job(mark, (path,), tmp_path, Settings(), Outputs())
    page = write_reports(tmp_path, [job.result("done", mark, 1, (mark,))], lines).read_text()
    # The map's caption, three tables, the crossovers' summary, and five places on the job's card.
    assert "<i>" not in page and html.unescape(page).count(mark) == 12


def test_bedmap3(cli, refused, survey, tmp_path):
    product = sarfocus.focus(tmp_path / "a.h5", tmp_path / "a.nc")
    (tmp_path / "h.txt").write_text(
        "Project: Ice: a survey,=2\n#creator name: Ågot\ninstitution: 'BAS'\nlicense: CC\n  BY\n",
        "utf-16",
    )
    result = cli(
        "export",
        "a.nc",
        "-o",
        "a.csv",
        "--format",
        "bedmap3",
        "--spacing",
        100,
        "--header",
        "h.txt",
    )
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert not result.err and [line[0] for line in lines[:19]] == ["#"] * 18 + ["t"]
    for line in (
        "#project: Ice - a survey, =2",
        "#creator_name: Ågot",
        "#license: CC BY",
        "#firn_correction: 27 (m)",
    ):
        assert line in lines
    rows = list(csv.DictReader(lines[18:]))
    assert [round(float(row["along_track_distance (m)"]), -1) for row in rows] == list(
        range(0, 600, 100)
    )
    row, column = rows[3], product.sel(distance=300)
    assert (row["date"], row["time_UTC"]) == ("2017-01-01", "00:00:05")
    assert float(row["bedrock_altitude (m)"]) == pytest.approx(
        float(column["bed_elevation"]), abs=0.01
    )
    assert float(row["two_way_travel_time (m)"]) == pytest.approx(2 * 486 / 299_792_458, abs=3e-8)
    cli("export", "a.nc", "-o", "bare.csv", "--format", "bedmap3")
    for name, project in (("a.csv", "Ice - a survey, =2"), ("bare.csv", "not given")):
        # This is how BAS's own notebook reads the header.
        table = pd.read_csv(tmp_path / name, nrows=18, sep=": ", engine="python", header=None)
        header = dict(table.values)
        assert header["#project"] == project and header["#firn_correction"] == "27 (m)"
        assert len(header) == 18 and not any(":" in key for key in header)
    (tmp_path / "h.txt").write_text("projekt: x")
    assert "did you mean 'project'" in refused(
        "export", "a.nc", "-o", "b.csv", "--format", "bedmap3", "--header", "h.txt"
    )
