"""A heading is checked against the track, so that the antennas are on their true sides."""

import numpy as np
import pytest
from scenes import noise_pulses, with_navigation

from sarfocus.preprocessing.navigation import clean_track

COUNT = 600
SWAY = 3 * np.sin(np.arange(COUNT) / 50)
TURN = np.interp(np.arange(COUNT), [250, 350], [0, 180])


def flown(course, heading, speed=60.0, parked=0):
    """Return the bearing of the nose that is found, in degrees, and the warnings."""
    way = np.radians(course + np.zeros(COUNT))
    steps = 2.0 * np.column_stack([np.sin(way), np.cos(way)])
    steps[:parked] = 0
    pulses = with_navigation(
        noise_pulses(COUNT, 8),
        horizontal=np.cumsum(steps, axis=0) - steps / 2 + 0.123,
        time=np.arange(COUNT) * 2.0 / speed,
        roll=np.zeros(COUNT),
        pitch=np.zeros(COUNT),
        heading=heading + np.zeros(COUNT),
    )
    track = clean_track(pulses, (1, 0, 0), 0)
    return np.degrees(np.arctan2(*track.axes[:, 0, :2].T)), " ".join(track.warnings)


def apart(first, second):
    return np.abs((first - second + 180) % 360 - 180).max()


@pytest.mark.parametrize("course", [180, 90, 320, TURN], ids=["south", "east", "320", "turn"])
@pytest.mark.parametrize("crab", [8 + SWAY, (SWAY - 5) % 360], ids=["signed", "to 360"])
def test_a_crab_angle_is_added_to_the_track(course, crab):
    nose, said = flown(course, crab)
    assert apart(nose, course + crab) < 5 and "is a crab angle" in said
    assert apart(nose[:200], (course + crab)[:200]) < 0.01


@pytest.mark.parametrize("course", [0, 15, 180, 350, TURN], ids=["0", "15", "180", "350", "turn"])
@pytest.mark.parametrize("crab", [0, -20, 25])
def test_a_true_heading_is_kept_whatever_the_crab(course, crab):
    heading = (course + crab + SWAY) % 360
    nose, said = flown(course, heading)
    assert apart(nose, heading) < 1e-6 and not said


def test_the_way_that_it_points_while_parked_does_not_count():
    heading = np.where(np.arange(COUNT) < 450, 0.0, 180.0)
    assert apart(flown(180, heading, parked=450)[0], heading) < 1e-6


def test_a_heading_from_another_north_gives_way_to_the_track():
    nose, said = flown(100, 170 + SWAY)
    assert apart(nose, 100) < 0.01 and "too far for a crab" in said


def test_a_drone_may_fly_backwards():
    nose, said = flown(180, SWAY, speed=5)
    assert apart(nose, SWAY) < 1e-6 and "may fly sideways" in said
