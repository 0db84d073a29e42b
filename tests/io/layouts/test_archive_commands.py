"""Echograms written here from a formula, in each published layout."""

import csv
import json
import re

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from echograms import Flight, bas
from scenes import C

import sarfocus
from sarfocus.errors import holding_warnings

COUNT = 400
NUMBER = np.arange(COUNT)
TIME = np.arange(420) * 40e-9
SURFACE = 2 * (450 + 30 * np.sin(NUMBER / 40)) / C
BED = 800 + 120 * np.sin(NUMBER / 25)
LATITUDE = 75 + 3e-4 * (NUMBER + 20 * np.sin(NUMBER / 50))


def power(time=TIME):
    def echo(delay, level):
        return 10 ** (level / 10) * np.exp(-(((time[:, None] - delay) / 60e-9) ** 2))

    bottom = SURFACE + 2 * 1.78 * BED / C
    mean = (
        1
        + echo(SURFACE, 90)
        + echo(2 * SURFACE, 50)
        + echo(bottom, 30)
        + echo(bottom + SURFACE, 12)
    )
    return 1e-15 * mean * np.random.default_rng(0).gamma(8, 1 / 8, mean.shape)


def frame(path, version=5, time=TIME, **changes):
    values = {
        "Data": power(time),
        "Time": time[:, None],
        "Surface": SURFACE[None],
        "Latitude": LATITUDE[None],
        "Longitude": np.full((1, COUNT), -40.0),
        "Elevation": 2000 + SURFACE[None] * C / 2,
        "GPS_time": 1399000016.0 + NUMBER[None] / 4,
    } | changes
    values = {name: value for name, value in values.items() if value is not None}
    if version == 5:
        scipy.io.savemat(path, values)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in values.items():
                file[name] = value.T
    return path


def survey(path, in_db):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("traces", COUNT), file.createDimension("fast_time", len(TIME))
        image = file.createVariable("chirp_data", "f4", ("fast_time", "traces"))
        image[:], image.units = 10 * np.log10(power()) + 160 if in_db else power() * 1e15, "dBm"
        file.createVariable("fast_time", "f8", "fast_time")[:] = TIME * 1e6
        clearance = np.where(NUMBER == 50, -9999, SURFACE * C / 2)
        for name, values in {
            "longitude": -40,
            "latitude": LATITUDE,
            "terrainClearanceAircraft": clearance,
            "aircraft_altitude": 2000 + SURFACE * C / 2,
        }.items():
            file.createVariable(f"{name}_layerData", "f8", "traces")[:] = values
    return path


LAYOUTS = {
    "v5": frame,
    "v7.3": lambda path: frame(path, 7),
    "square v5": lambda path: frame(path, 5, TIME[:COUNT]),
    "square v7.3": lambda path: frame(path, 7, TIME[:COUNT]),
    "no surface": lambda path: frame(path, Surface=np.empty((0, 0))),
    "BAS, linear": lambda path: survey(path, False),
    "BAS, dB": lambda path: survey(path, True),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_bed_in_every_trace(cli, tmp_path, layout):
    assert cli("pick", LAYOUTS[layout](tmp_path / "a.mat"), "-o", "a.csv", "--no-firn").status == 0
    with (tmp_path / "a.csv").open() as file:
        rows = list(csv.DictReader(file))
    column = {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}
    np.testing.assert_allclose(column["latitude"], LATITUDE, atol=1e-7)
    np.testing.assert_allclose(column["bed_depth"], BED, atol=5)
    np.testing.assert_allclose(column["bed_elevation"], 2000 - BED, atol=5)
    assert column["distance"][-1] == pytest.approx(np.ptp(LATITUDE) * 111_620, rel=1e-3)
    assert "time" not in column or column["time"][0] == 1399000000  # 16 leap seconds


def test_other_commands_take_an_echogram(cli, refused, tmp_path):
    path = frame(tmp_path / "a.mat", Bottom=SURFACE[None] + 2 * 1.78 * 700 / C)
    summary = json.loads(cli("info", path, "--json", "--no-firn").out)
    assert summary["kind"] == "echogram" and summary["bed_depth_m"] == pytest.approx([700, 700])
    assert cli("plot", path, "-o", "a.png", "--elevation", "--equalise", "--dpi", 40).status == 0
    assert "`sarfocus pick`" in refused("focus", path, "-o", "a.nc")
    assert "no phase" in refused("info", path, "--peak", "100:100")

    picked = sarfocus.pick(path, tmp_path / "a.nc")
    np.testing.assert_allclose(picked["bed_depth"], BED + 10, atol=4)  # the assumed firn
    assert sarfocus.plot_radargram(picked).images
    for command in (["info"], ["pick", "-o", "b.nc"], ["export", "-o", "b.mat"]):
        assert cli(command[0], "a.nc", *command[1:]).status == 0
    # A product is picked in its own rows, which the firn has moved against the echogram's.
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "b.nc"), picked, atol=0.1)
    np.testing.assert_allclose(sarfocus.pick(tmp_path / "b.mat")["bed_depth"], BED + 10, atol=5)


def test_picking_a_product_again_changes_only_its_picks(cli, sample_product, tmp_path):
    assert cli("pick", sample_product, "-o", "a.nc").status == 0
    old = xr.load_dataset(sample_product)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), old)
    assert (
        "yours is not used"
        in cli("pick", "a.nc", "-o", "b.nc", "--bed-range", "60:400", "--no-firn").err
    )
    new = xr.load_dataset(tmp_path / "b.nc")
    assert new["bed_depth"].max() < 400 and "60:400" in new.attrs["settings"]
    assert new["image_real"].equals(old["image_real"])


def test_broken_echograms_are_refused_by_name(refused, tmp_path):
    whole = frame(tmp_path / "a.mat").read_bytes()
    (tmp_path / "cut.mat").write_bytes(whole[:9000])
    for path, cause in [
        ("cut.mat", "truncated"),
        (frame(tmp_path / "b.mat", Time=TIME[:99]), "99 two-way times"),
        (frame(tmp_path / "c.mat", Latitude=LATITUDE[:9]), "Latitude has 9 values"),
    ]:
        assert cause in refused("pick", path, "-o", "a.csv")
    assert ".csv or .nc" in refused("pick", "a.mat", "-o", "a.txt")


@pytest.mark.parametrize("fault", [None, "leap", "drift"])
def test_info_samples_a_long_echogram_unless_its_surface_is_in_doubt(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("sarfocus.preprocessing.placing._MOST_READ_WHOLE", 1000)
    flight, error = Flight(count=2000, samples=160, layers=0), np.zeros(2000)
    if fault == "leap":
        error[975:1015] = -80  # between two of the runs that are sampled
    elif fault == "drift":
        error[1000:] = np.linspace(0, -100, 1000)
    path = bas(tmp_path / "a.nc", flight, terrainClearanceAircraft=flight.clearance + error)
    with holding_warnings():
        about = sarfocus.info(path, no_firn=True)
    assert about.columns == 2000
    assert ("checked in only 256 traces" in about.surface_source) == (fault is None)
    found = re.search(r"with the echo's delay over (\d+)%", about.surface_source)
    assert (int(found[1]) if found else 0) == pytest.approx(100 * np.mean(error < 0), abs=1.5)
