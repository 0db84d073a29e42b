"""Idle settings are reported, and positions in the wrong unit are refused, but no true ones."""

import numpy as np
import pytest
from scenes import RADAR, datasets_of, image_of, with_navigation, write_file

import sarfocus
from sarfocus import SarfocusError
from sarfocus.errors import holding_warnings
from sarfocus.preprocessing.records import complete_navigation
from sarfocus.settings import Settings

GRID = {"along": (330, 370), "depth": (280, 320, 4), "no_bed": True}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"range_window": "none"}, "compressed already, so --range-window has no effect"),
        ({"vertical_phase": "removed"}, "no use for --vertical-phase"),
        ({"conjugate": True}, "real, so --conjugate has no effect"),
    ],
)
def test_an_idle_setting_is_reported(tmp_path, small_line, setting, words):
    datasets = datasets_of(small_line)
    twtt = np.arange(*datasets["twtt"][[0, -1]], 1 / 120e6)
    fine = datasets["echo"] @ np.sinc((twtt - datasets["twtt"][:, None]) * 24e6)
    real = np.real(fine * np.exp(2j * np.pi * RADAR["carrier_frequency"] * twtt))
    path = write_file(tmp_path / "rf.h5", datasets | {"echo": real, "twtt": twtt})
    plain = sarfocus.focus(path, **GRID)
    with pytest.warns(sarfocus.SarfocusWarning, match=words):
        given = sarfocus.focus(path, **GRID, **setting)
    np.testing.assert_allclose(image_of(given), image_of(plain), atol=1e-6)
    assert words in given.attrs["warnings"]


def test_kilometres_are_refused_and_the_remedy_works(tmp_path, small_line):
    datasets = datasets_of(small_line)
    path = write_file(tmp_path / "km.h5", datasets | {n: datasets[n] / 1000 for n in "xy"})
    with pytest.raises(sarfocus.SarfocusError, match=r"x and y make the line 0\.7 m long"):
        sarfocus.info(path)
    mended = sarfocus.focus(path, **GRID, reader={"units": {"x": "km", "y": "km"}})
    assert mended["power_db"].max() > -0.5


def doubts(line, unit=1, speed=55, slope=0, clearance=340.0, parked=0, noise=0, **settings):
    """Return what is said of a line of 0.7 m steps, whose positions are stored in that unit."""
    number = np.arange(len(line))
    x = 0.7 * np.maximum(number - parked * len(line), 0)
    jitter = np.random.default_rng(0).normal(0, noise, (len(line), 3))
    pulses = with_navigation(
        line,
        horizontal=(np.column_stack([0.6 * x, 0.8 * x]) + jitter[:, :2]) / unit,
        altitude=1000 + slope * x + jitter[:, 2],
        clearance=np.full(len(line), clearance),
        time=None if speed is None else 0.7 * number / speed,
    )
    try:
        with holding_warnings() as held:
            complete_navigation(pulses, Settings.parse(settings))
    except SarfocusError as error:
        return [f"refused: {error}"]
    return held


@pytest.mark.parametrize(
    ("line", "sign"),
    [
        ({}, "flies at under 0.3 m/s"),
        ({"speed": 230}, "flies at under 0.3 m/s"),
        ({"parked": 0.7}, "flies at under 0.3 m/s"),
        ({"speed": None, "slope": 0.002}, "climbs or sinks"),
        ({"clearance": 0, "slope": -0.002}, "climbs or sinks"),
    ],
)
def test_kilometres_are_refused(small_line, line, sign):
    (warning,) = doubts(small_line, unit=1000, **line)
    length = 0.7e-3 * (len(small_line) * (1 - line.get("parked", 0)) - 1)
    assert f"refused: x and y make the line {length:.3g} m long" in warning and sign in warning
    assert not doubts(small_line, unit=1000, **line, reader={"units": {"x": "m", "y": "m"}})


@pytest.mark.parametrize(
    "line",
    [
        {},
        {"speed": None},
        {"speed": 0.5, "clearance": 20},
        {"speed": 0.02, "clearance": 0, "slope": 0.7},
        {"speed": 0.1, "clearance": 2},
        {"parked": 0.8, "noise": 0.5},
    ],
    ids=["aircraft", "no time", "slow drone", "icefall on foot", "mast", "parked"],
)
def test_metres_are_not(small_line, line):
    assert not doubts(small_line, **line)


def test_the_slowest_flight_is_the_one_stated(small_line):
    assert doubts(small_line, speed=0.29) and not doubts(small_line, speed=0.31)
