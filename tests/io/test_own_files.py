"""Products, swaths, pulses and settings as they are written, read by other libraries."""

import h5py
import netCDF4
import numpy as np
import pytest
import yaml
from scenes import C
from surveyed import ANTARCTICA, DISTANCE, Surveyed

import sarfocus
from sarfocus.io.files import Draft
from sarfocus.io.product_file import create_product, update_product
from sarfocus.io.swath_file import write_swath
from sarfocus.picking.swath import Slice, Swath

# The units, and a word that the long name must have.
MEANINGS = {
    "latitude": ("degrees_north", "latitude"),
    "longitude": ("degrees_east", "longitude"),
    "x": ("m", "easting"),
    "y": ("m", "northing"),
    "altitude": ("m", "antenna height"),
    "surface_elevation": ("m", "surface height"),
    "bed_depth": ("m", "depth"),
    "bed_elevation": ("m", "bed height"),
    "bed_twtt": ("s", "two-way time"),
    "cross_track": ("m", "right"),
}


def assert_variables(file, truth):
    for name, values in truth.items():
        np.testing.assert_array_equal(np.ma.filled(file[name][:], np.nan), values, err_msg=name)
        if meaning := MEANINGS.get(name.removeprefix("track_")):
            assert file[name].units == meaning[0] and meaning[1] in file[name].long_name
        if name in ("latitude", "longitude"):
            assert file[name].standard_name == name


@pytest.mark.parametrize("origin", [ANTARCTICA, None])
def test_a_product_names_its_values_rightly(tmp_path, origin):
    line = Surveyed(origin)
    bed = {name: values for name, values in line.columns.items() if name.startswith("bed_")}
    track = {name: values for name, values in line.columns.items() if name not in bed}
    added = {"clearance": line.clearance}
    with (tmp_path / "a.nc").open("w+b") as stream:
        create_product(stream, line.depth, track, {"kept": "a", "lost": "b"}, ("power_db",))
        update_product(stream, bed | added, {"lost": None, "never": None, "new": 2.5})
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert_variables(file, line.columns | added | {"depth": line.depth})
        assert set(file.variables) == {
            *line.columns,
            *added,
            "bed_depth_uncertainty",
            "depth",
            "power_db",
        }
        assert file["power_db"].dimensions == ("distance", "depth")
        for name in ("power_db", "bed_depth", "clearance"):
            assert set(file[name].coordinates.split()) == {*line.places(), "time"}
        assert (file.kept, file.new, file["depth"].positive) == ("a", 2.5, "down")
        assert "lost" not in file.ncattrs()
        assert str(netCDF4.num2date(file["time"][0] // 1, file["time"].units)) == (
            "2019-12-31 23:59:43"
        )


@pytest.mark.parametrize("origin", [ANTARCTICA, None])
def test_a_swath_names_its_values_rightly(tmp_path, origin):
    line = Surveyed(origin)
    angle, points = line.swath()
    track = {f"track_{name}": values for name, values in line.places().items()}
    places = set(track)
    track |= {"time": line.time, "surface_elevation": line.surface}
    level, contrast, power, offset = np.arange(4 * 13 * 3.0).reshape(4, 13, 3)
    across = Slice(np.array([400.0, 410, 420]), level, contrast, power, offset)
    with (tmp_path / "a.nc").open("w+b") as stream:
        write_swath(stream, Swath(DISTANCE, angle, points, (7, across)), track, {})
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert_variables(file, points | track | {"distance": DISTANCE, "angle": angle})
        assert set(file["bed_depth"].coordinates.split()) == {*line.places(), "time"}
        assert set(file["surface_elevation"].coordinates.split()) == {*places, "time"}
        assert file["slice"].distance == 305
        sliced = {"power_db": power, "contrast_db": contrast, "cross_track": offset}
        assert_variables(file["slice"], sliced | {"depth": across.depth})


def test_pulses_hold_the_scene_s_flight_and_echoes(tmp_path):
    scene = {
        "radar": {"start_time": 2e-6, "samples": 4096, "sample_rate": 20e6, "pulse_rate": 50},
        "flight": {"length": 1500, "speed": 60, "height": 420, "sway": "7:900", "heave": "9:500"},
        "surface": {"elevation": 1300, "slope": 1, "amplitude": 1},
    }
    sarfocus.simulate(tmp_path / "a.h5", scene)  # long enough to be written in several pieces
    with h5py.File(tmp_path / "a.h5") as file:
        data = {name: file[name][:] for name in file}
        assert (file.attrs["carrier_frequency"], file.attrs["bandwidth"]) == (150e6, 13e6)
    x = 1.2 * np.arange(1251)
    clearance = 420 + 9 * np.sin(2 * np.pi * x / 500)
    for name, truth in {
        "x": x,
        "y": 7 * np.sin(2 * np.pi * x / 900),
        "clearance": clearance,
        "altitude": 1300 + np.tan(np.radians(1)) * x + clearance,
        "time": 1_483_228_800 + x / 60,
    }.items():
        np.testing.assert_allclose(data[name], truth, rtol=0, atol=1e-6, err_msg=name)
    np.testing.assert_allclose(data["twtt"], 2e-6 + 5e-8 * np.arange(4096), rtol=1e-12)
    heard = data["twtt"][np.abs(data["echo"]).argmax(axis=1)]
    np.testing.assert_allclose(heard, 2 * clearance / C, rtol=0, atol=3e-8)


@pytest.mark.parametrize("suffix", ["h5", "mat", "sgy"])
def test_the_room_that_is_asked_for_is_about_the_file_s_size(cli, tmp_path, monkeypatch, suffix):
    (tmp_path / "s.yaml").write_text(
        "{radar: {samples: 64}, flight: {length: 200}, receiver_offsets: ['0:1:0', '0:-2:0']}"
    )
    line = Surveyed().save(tmp_path / "a.nc")
    command = ("simulate", "s.yaml") if suffix == "h5" else ("export", line)
    asked = []
    monkeypatch.setattr(Draft, "check_space", lambda _, size: asked.append(size))
    assert cli(*command, "-o", f"a.{suffix}").status == 0
    assert asked == [
        pytest.approx((tmp_path / f"a.{suffix}").stat().st_size, abs=10_000)
    ]  # headers


def test_the_template_is_yaml_with_the_defaults(cli):
    text = cli("template").out
    settings = yaml.safe_load(text)
    assert (settings["min_confidence"], settings["window"]) == (0.8, "hann")
    assert settings["system_delay"] is None and settings["conjugate"] is None
    assert isinstance(settings["reader"], dict) and " One of intersection, " in text
