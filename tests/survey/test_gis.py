"""survey.gpkg, from products in which every value is known."""

import importlib.util
import shutil
import struct
import subprocess

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
from surveyed import ALPS, ANTARCTICA, DISTANCE, GREENLAND, Surveyed

from sarfocus import SarfocusWarning
from sarfocus.survey import gis
from sarfocus.survey.lines import SurveyLine, rank_lines

SURE = np.full(80, 0.9)


@pytest.fixture
def survey(tmp_path):
    def write(spacing=None, **lines):
        saved = [SurveyLine.of(line.save(tmp_path / f"{n}.nc")) for n, line in lines.items()]
        return gis.write_survey(tmp_path / "survey.gpkg", saved, spacing)

    return write


@pytest.fixture
def read(tmp_path):
    def call(name):
        meta, _, shapes, values = pyogrio.raw.read(tmp_path / "survey.gpkg", layer=name)
        return meta["crs"], shapes, pd.DataFrame(dict(zip(meta["fields"], values, strict=True)))

    return call


def places_of(points):
    return np.array([struct.unpack("<dd", point[5:]) for point in points])


@pytest.mark.parametrize(
    ("origin", "crs"),
    [(ANTARCTICA, "EPSG:3031"), (GREENLAND, "EPSG:3413"), (ALPS, "EPSG:4326"), (None, None)],
)
def test_each_layer_has_its_values_in_their_places(survey, read, monkeypatch, origin, crs):
    monkeypatch.setattr(gis, "_MOST_ROWS", 50)
    line = Surveyed(origin)
    assert survey(**{"Å 1": line, "b": Surveyed(origin, 100, 12, SURE)})
    picked, truth = np.isfinite(line.confidence), np.column_stack([*line.places().values()])
    if crs:
        to_map = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
        truth = np.column_stack(to_map.transform(*truth.T))

    found, points, bed = read("bed")
    own = bed["line"] == "Å 1"
    assert found == crs and len(bed) == 74 + 80
    np.testing.assert_allclose(places_of(points[own]), truth[picked], atol=1e-6)
    for name in line.columns.keys() - {"altitude"}:
        np.testing.assert_allclose(bed[name][own], line.columns[name][picked], 1e-12)
    assert list(bed["doubtful"][own]) == list(line.confidence[picked] < 0.8)

    _, shapes, tracks = read("tracks")
    ends = np.frombuffer(shapes[0][18:]).reshape(-1, 2)[[0, -1]]
    np.testing.assert_allclose(ends, truth[[0, -1]], atol=1e-5)
    assert list(tracks["rank"]) == [1, 2] and tracks["length"][0] == np.ptp(DISTANCE)
    assert tracks["unsure_share"][0] == pytest.approx(21 / 80)
    _, points, crossings = read("crossovers")
    middle = [np.interp(1000, DISTANCE, each) for each in truth.T]
    np.testing.assert_allclose(places_of(points), [middle], atol=1e-6 if origin == ALPS else 0.05)
    assert crossings.loc[0, ["line_a", "line_b", "doubtful"]].tolist() == ["Å 1", "b", "a"]
    assert read("horizons")[2].empty


def test_lines_of_both_hemispheres_and_local_ones_share_a_file(survey, read):
    survey(a=Surveyed(), b=Surveyed(GREENLAND), c=Surveyed(None), d=Surveyed((180, -78), 90))
    crs, points, bed = read("bed")
    assert crs == "EPSG:4326" and set(bed["line"]) == set("abd")
    np.testing.assert_allclose(places_of(points), bed[["longitude", "latitude"]])
    assert read("bed_local")[0] is None and set(read("bed_local")[2]["line"]) == {"c"}
    parts = [struct.unpack("<I", shape[5:9])[0] for shape in read("tracks")[1]]
    assert parts == [1, 1, 2]  # the last is cut at the dateline


def test_a_bed_under_a_surface_of_unknown_height_keeps_its_depths(survey, read):
    line = Surveyed(confidence=SURE)
    line.surface[:20] = np.nan
    survey(a=line)
    np.testing.assert_allclose(read("bed")[2]["bed_depth"], line.thickness, atol=0.01)


def test_a_huge_survey_is_thinned_unless_a_spacing_is_given(survey, read, monkeypatch):
    monkeypatch.setattr(gis, "MOST_POINTS", 21)
    with pytest.warns(SarfocusWarning, match="would have 80 points, so it has one in 100 m"):
        survey(a=Surveyed(confidence=SURE))
    np.testing.assert_allclose(np.diff(read("bed")[2]["distance"][1:]), 100)
    for spacing, count in [(0, 80), (500, 5)]:
        survey(spacing, a=Surveyed(confidence=SURE))
        assert len(read("bed")[2]) == count


def test_without_the_extra_it_says_what_it_skipped(survey, monkeypatch):
    survey(a=Surveyed())
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.warns(SarfocusWarning, match="skipped.*'maps' extra; .* is out of date"):
        assert not survey(a=Surveyed())


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL's tools are not installed")
def test_gdal_s_own_tools_open_it(survey, tmp_path):
    survey(a=Surveyed())
    result = subprocess.run(
        ["ogrinfo", "-so", tmp_path / "survey.gpkg", "bed"], capture_output=True
    )
    assert b"Feature Count: 74" in result.stdout and not result.stderr


def test_a_stretch_that_a_guide_says_has_no_bed_does_not_count_against_a_line(tmp_path):
    product = Surveyed().product()
    product.attrs["bed_guide"] = f"distance,depth,end\n{DISTANCE[60]},,{DISTANCE[65]}\n"
    product.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert rank_lines([SurveyLine.of(tmp_path / "a.nc")], [])[0].score == pytest.approx(15 / 80)
