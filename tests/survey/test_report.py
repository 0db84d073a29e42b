import csv
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pyproj
import pytest
from scenes import datasets_of, simulated, write_file

import sarfocus
from sarfocus.numerics.crossings import Course, find_crossings

GEOD = pyproj.Geod(ellps="WGS84")


def through(longitude, latitude, heading, ahead):
    return np.column_stack(
        GEOD.fwd(0 * ahead + longitude, 0 * ahead + latitude, 0 * ahead + heading, ahead)[:2]
    )


@pytest.mark.parametrize("place", [(0, -90), (30, 89.999), (180, -78), (-179.9999, 66), (-40, 72)])
def test_geodesics_cross_once_where_they_were_made_to(place):
    distance = np.arange(0, 10_001, 2.0)
    starts = {20: 5000, 100: 3000, 215: 7012.5}
    courses = [
        Course.of(distance, through(*place, h, distance - s), True) for h, s in starts.items()
    ]
    found = find_crossings(courses, True)
    assert found.lines.tolist() == [[0, 1], [0, 2], [1, 2]]
    np.testing.assert_allclose(
        found.distances, np.array([*starts.values()])[found.lines], atol=0.05
    )
    assert max(GEOD.inv(*place, *each)[2] for each in found.horizontal) < 0.05


def test_a_loop_crosses_itself_and_a_twin_does_not_cross():
    turn = np.linspace(-2.5, 2.5, 4001)
    points = 500 * np.column_stack([turn - 2 * np.sin(turn), np.cos(turn)])
    distance = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    straight = Course.of(distance, np.column_stack([distance, distance + 9000]), False)
    found = find_crossings([Course.of(distance, points, False), straight, straight], False)
    assert found.lines.tolist() == [[0, 0]]
    assert found.horizontal[0] == pytest.approx([0, 500 * np.cos(1.89549)], abs=0.2)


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
