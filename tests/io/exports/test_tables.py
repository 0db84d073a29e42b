"""Exports of picks and maps, read by other means than ours and compared with what is known."""

import csv
from datetime import datetime

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from PIL import Image
from surveyed import ANTARCTICA, DISTANCE, DOUBTFUL, EMPTY, GREENLAND, Surveyed

import sarfocus

BEDMAP = ("export", "a.nc", "-o", "a.csv", "--format", "bedmap3")
BED_OF_BEDMAP = ["land_ice_thickness (m)", "bedrock_altitude (m)", "two_way_travel_time (m)"]
TOLERANCES = {"latitude": 1e-8, "longitude": 1e-8, "bed_twtt": 1e-12}
TOLERANCES |= {"bed_power_db": 0.01, "bed_reflectivity_db": 0.01}


def assert_columns(table, truth):
    assert set(table) == set(truth)
    for name, values in truth.items():
        tolerance = TOLERANCES.get(name, 1e-3)
        np.testing.assert_allclose(table[name], values, rtol=0, atol=tolerance, err_msg=name)


def read_bedmap(path):
    header = dict(line[1:].split(": ") for line in path.read_text().splitlines()[:18])
    return header, pd.read_csv(path, skiprows=18, na_values=["-9999"])


@pytest.mark.parametrize("origin", [ANTARCTICA, None])
def test_a_csv_has_every_pick_with_its_confidence(cli, tmp_path, origin):
    line = Surveyed(origin)
    assert not cli("export", line.save(tmp_path / "a.nc"), "-o", "a.csv").err
    table, truth = pd.read_csv(tmp_path / "a.csv"), line.columns
    del truth["altitude"]
    assert_columns(table, truth)
    place = ["latitude", "longitude"] if origin else ["x", "y"]
    assert list(table)[:7] == [
        *("distance", *place, "time", "surface_elevation", "bed_depth", "bed_elevation")
    ]


def test_bedmap3_has_the_line_s_values(cli, tmp_path):
    line = Surveyed()
    line.save(tmp_path / "a.nc")
    assert "leaves out" not in cli(*BEDMAP, "--min-confidence", 0).err
    header, table = read_bedmap(tmp_path / "a.csv")
    for name, truth, tolerance in [
        ("longitude (degree_east)", line.places()["longitude"], 1e-7),
        ("latitude (degree_north)", line.places()["latitude"], 1e-7),
        ("surface_altitude (m)", line.surface, 0.01),
        ("land_ice_thickness (m)", line.thickness, 0.01),
        ("bedrock_altitude (m)", line.surface - line.thickness, 0.01),
        ("two_way_travel_time (m)", line.time_in_ice, 1e-11),
        ("aircraft_altitude (m)", line.altitude, 0.01),
        ("along_track_distance (m)", DISTANCE, 0.01),
        ("trace_number", np.arange(1, 81), 0),
    ]:
        np.testing.assert_allclose(table[name], truth, rtol=0, atol=tolerance, err_msg=name)
    clock = table["date"] + "T" + table["time_UTC"] + "Z"
    assert [datetime.fromisoformat(each).timestamp() for each in clock] == list(line.time // 1)
    assert set(table["trajectory_id"]) == {"K7"}
    assert (header["time_coverage_start"], header["time_coverage_end"]) == ("2019", "2020")
    assert header["electromagnetic_wave_speed_in_ice"] == "169.4 (meters/microseconds)"
    assert (header["firn_correction"], header["centre_frequency"]) == ("14.2 (m)", "150 (MHz)")
    assert header["comment"].startswith("Simulated")
    assert header["history"].endswith("Every pick is given whatever its confidence")


@pytest.mark.parametrize(
    ("recorded", "flags", "least", "count"),
    [
        ("", [], 0.8, 15),
        ("min_confidence: 0.5", [], 0.5, 6),
        ("min_confidence: 0.5", ["--min-confidence", 0.8], 0.8, 15),
    ],
)
def test_bedmap3_leaves_out_doubtful_picks(cli, tmp_path, recorded, flags, least, count):
    line = Surveyed(settings=recorded)
    line.save(tmp_path / "a.nc")
    words = f"{count} doubtful picks (confidence under {least})"
    assert f"Bedmap3 leaves out {words}" in cli(*BEDMAP, *flags).err
    header, table = read_bedmap(tmp_path / "a.csv")
    assert header["history"].endswith(words)
    for name in table:
        given = line.confidence >= least if name in BED_OF_BEDMAP else True
        assert (table[name].notna() == given).all(), name


def test_thinned_bedmap3_keeps_the_nearest_columns_and_the_last(cli, tmp_path):
    Surveyed(confidence=np.full(80, 0.9)).save(tmp_path / "a.nc")
    (tmp_path / "h.txt").write_text("history: Flown twice,\n  then merged.\n")
    cli(*BEDMAP, "--spacing", 1975 / 5, "--header", "h.txt")
    header, table = read_bedmap(tmp_path / "a.csv")
    assert list(table["trace_number"]) == [1, 17, 33, 48, 64, 80]
    assert list(table["along_track_distance (m)"]) == [130, 530, 930, 1305, 1705, 2105]
    assert (
        header["history"] == "Flown twice, then merged. Every pick has a confidence of 0.8 or more"
    )


def test_bedmap3_needs_a_place_on_earth_and_not_a_time(cli, refused, tmp_path):
    Surveyed().product().drop_vars("time").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    cli(*BEDMAP)
    header, table = read_bedmap(tmp_path / "a.csv")
    assert table[["date", "time_UTC"]].isna().all(axis=None) and table.iloc[0].count() == 10
    assert header["time_coverage_start"] == "not given"
    Surveyed(None).save(tmp_path / "a.nc")
    assert "needs latitude and longitude" in refused(*BEDMAP)


def test_a_line_with_no_bed_keeps_its_track(cli, tmp_path):
    line = Surveyed(confidence=np.full(80, np.nan))
    line.save(tmp_path / "a.nc")
    assert "leaves out" not in cli(*BEDMAP).err
    header, table = read_bedmap(tmp_path / "a.csv")
    assert table[BED_OF_BEDMAP].isna().all(axis=None) and "No bed was found" in header["history"]
    np.testing.assert_allclose(table["surface_altitude (m)"], line.surface, atol=0.01)
    for name in ("b.csv", "b.mat", "b.sgy"):
        result = cli("export", "a.nc", "-o", name)
        assert (result.status, result.err) == (0, "")
    with (tmp_path / "b.csv").open() as file:
        assert [row["bed_depth"] for row in csv.DictReader(file)] == [""] * 80


def test_a_swath_s_csv_has_every_point_that_was_seen(cli, tmp_path):
    line = Surveyed()
    assert not cli("export", line.save_swath(tmp_path / "a.nc"), "-o", "a.csv").err
    angle, points = line.swath()
    points |= {"angle": angle, "distance": DISTANCE[:, None], "time": line.time[:, None]}
    seen = np.isfinite(points["bed_depth"])
    truth = {name: np.broadcast_to(values, seen.shape)[seen] for name, values in points.items()}
    table = pd.read_csv(tmp_path / "a.csv")
    assert_columns(table, truth)
    assert list(table)[:5] == ["distance", "angle", "cross_track", "latitude", "longitude"]


@pytest.mark.parametrize(("origin", "code"), [(ANTARCTICA, 3031), (GREENLAND, 3413), (None, None)])
def test_a_geotiff_puts_the_confident_bed_in_its_place(cli, tmp_path, origin, code):
    line = Surveyed(origin)
    line.save_swath(tmp_path / "a.nc")
    points = line.swath()[1]
    if code:
        x, y = pyproj.Proj(f"EPSG:{code}")(points["longitude"], points["latitude"])
    else:
        x, y = points["x"], points["y"]
    inner = np.ones(80, bool)
    inner[[0, -1, *range(EMPTY.start - 1, EMPTY.stop + 1)]] = False

    def heights(*flags):
        errors = cli("export", "a.nc", "-o", "a.tif", "--resolution", 5, *flags).err
        assert ("no projection" in errors) == (code is None)
        assert ("the map leaves out 195 doubtful picks" in errors) == (not flags)
        with Image.open(tmp_path / "a.tif") as file:  # Pillow, since GDAL wrote it
            values, tags = np.array(file), dict(file.tag_v2)
        (width, height, _), (left, top) = tags[33550], tags[33922][3:5]
        assert code is None or code in tags[34735]
        found = np.full(x.shape, np.nan)
        rows, columns = (top - y[inner, 1:-1]) / height, (x[inner, 1:-1] - left) / width
        found[inner, 1:-1] = values[rows.astype(int), columns.astype(int)]
        return found[:, 1:-1]

    truth = points["bed_elevation"][:, 1:-1]
    np.testing.assert_allclose(heights("--min-confidence", 0)[inner], truth[inner], atol=1)
    confident = heights()
    assert np.isnan(confident[DOUBTFUL]).all()
    np.testing.assert_allclose(confident[1:29], truth[1:29], atol=1)


def test_bed_picks_as_csv(cli, sample_product, tmp_path):
    assert cli("export", sample_product, "-o", "bed.CSV").status == 0
    with (tmp_path / "bed.CSV").open() as file:
        rows = list(csv.DictReader(file))
    product = xr.load_dataset(sample_product)
    for name in ("distance", "x", "bed_depth", "bed_elevation"):
        np.testing.assert_allclose(
            [float(row[name] or "nan") for row in rows], product[name], atol=1e-3
        )


def test_a_campaign_is_one_table_that_bas_s_reader_opens(cli, refused, tmp_path):
    (tmp_path / "out").mkdir()
    lines = {"=a": Surveyed(), "b": Surveyed(heading=120, deeper=55)}
    lines["b"].time += 4e7
    for name, line in lines.items():
        line.save(tmp_path / "out" / f"{name}.nc")
    result = cli("export", "out", "-o", "all.csv", "--format", "bedmap3")
    assert "leaves out 30 doubtful picks" in result.err
    header = pd.read_csv("all.csv", nrows=18, sep=": ", engine="python", header=None)
    assert header.shape == (18, 2) and list(header[1][1:3]) == ["2019", "2021"]
    table = read_bedmap(tmp_path / "all.csv")[1]
    assert list(table["trajectory_id"]) == ["'=a"] * 80 + ["b"] * 80
    truth = [np.where(line.confidence >= 0.8, line.thickness, np.nan) for line in lines.values()]
    np.testing.assert_allclose(table["land_ice_thickness (m)"], np.ravel(truth), atol=0.01)
    with pytest.warns(sarfocus.SarfocusWarning):
        sarfocus.export(["out/=a.nc", "out/b.nc"], "two.csv", format="bedmap3")
    assert (tmp_path / "two.csv").read_text() == (tmp_path / "all.csv").read_text()
    assert "add --format bedmap3" in refused("export", "out", "-o", "plain.csv")
    assert "both be the line 'b'" in refused("export", "out", "out/b.nc", *BEDMAP[2:])
    assert "holds no products" in refused("export", tmp_path, *BEDMAP[2:])
