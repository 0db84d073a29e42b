"""Positions in the wrong unit are refused, and those of slow or steep lines are not."""

import numpy as np
import pytest
from scenes import with_navigation

from sarfocus import SarfocusError
from sarfocus.preprocessing.records import complete_navigation
from sarfocus.settings import Settings


def doubts(line, unit=1, speed=55, slope=0, clearance=340.0, parked=0, noise=0, **settings):
    """Of a line of 0.7 m steps, whose positions are stored in that unit."""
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
        return complete_navigation(pulses, Settings.parse(settings)).warnings
    except SarfocusError as error:
        return (f"refused: {error}",)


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
