"""Faulty navigation must give the clean line's image and one warning, and a true heading."""

import dataclasses

import numpy as np
import pyproj
import pytest
from scenes import (
    EchoArray,
    error_db,
    focus_pulses,
    focuser_and_warnings,
    image_from,
    make_focuser,
    noise_pulses,
    peak_near,
    simulated,
    with_navigation,
)
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from sarfocus import SarfocusError
from sarfocus.errors import holding_warnings
from sarfocus.preprocessing.navigation import body_axes, clean_track

GRID = {"along": (300, 400), "depth": (260, 340, 4)}
_IMAGES = {}
COUNT = 600
SWAY = 3 * np.sin(np.arange(COUNT) / 50)
TURN = np.interp(np.arange(COUNT), [250, 350], [0, 180])


def image_of_clean(pulses):
    """Many tests compare with one line, which is focused once. Keeping it keeps its id unique."""
    if id(pulses) not in _IMAGES:
        _IMAGES[id(pulses)] = pulses, focus_pulses(pulses, **GRID)
    return _IMAGES[id(pulses)][1]


def check(clean, faulty, warnings, limit=-40, **settings):
    focuser, found = focuser_and_warnings(faulty, GRID | settings)
    assert len(found) == len(warnings), found
    for message, words in zip(found, warnings, strict=True):
        assert words in message
    assert error_db(image_from(focuser), image_of_clean(clean)) < limit


def changed(pulses, name, where, value):
    values = getattr(pulses.navigation, name).copy()
    values[where] = value
    return with_navigation(pulses, **{name: values})


def select(pulses, chosen):
    fields = {
        name: values[chosen]
        for name, values in vars(pulses.navigation).items()
        if isinstance(values, np.ndarray)
    }
    echoes = EchoArray(pulses.echoes.samples[chosen])
    return with_navigation(
        dataclasses.replace(pulses, echoes=echoes, start_time=pulses.start_time[chosen]), **fields
    )


@pytest.mark.parametrize("name", ["horizontal", "altitude", "clearance", "time"])
@pytest.mark.parametrize("gap", [slice(480, 481), slice(440, 520), slice(0, 20), slice(-15, None)])
def test_short_gaps_are_bridged(small_line, name, gap):
    count = len(range(len(small_line))[gap])
    check(small_line, changed(small_line, name, gap, np.nan), [f"missing for {count} pulse"])


@pytest.mark.parametrize("name", ["horizontal", "altitude", "clearance"])
def test_long_gaps_are_left_empty(small_line, name):
    faulty = changed(small_line, name, slice(700, 900), np.nan)
    check(small_line, faulty, ["200 pulses in 1 long gap"], limit=-30)
    image = focus_pulses(faulty, along=(480, 660), spacing=20, depth=(200, 200, 1))
    assert np.isnan(image[:, 0]).tolist() == [False] + [True] * 7 + [False] * 2


@pytest.mark.parametrize("name", ["horizontal", "altitude", "clearance"])
@pytest.mark.parametrize("where", [[500], [0], [-1], [3, 200, 201, 640], list(range(100, 130))])
def test_wild_fixes_are_rejected(small_line, name, where):
    wild = getattr(small_line.navigation, name)[where] + 4000
    check(
        small_line, changed(small_line, name, where, wild), [f"jumps wildly at {len(where)} pulse"]
    )


def test_a_wild_fix_in_a_constant_series_is_rejected():
    level = simulated(flight={"length": 700}, radar={"samples": 200}, noise=1)
    check(level, changed(level, "altitude", [500], 3000), ["altitude jumps wildly at 1 pulse"])


def hold(pulses, names, phase):
    """Fixes taken once a second, and repeated until the next."""
    time, held = pulses.navigation.time - pulses.navigation.time[0], {}
    taken = np.floor(time + phase) - phase
    for name in names:
        values = getattr(pulses.navigation, name)
        held[name] = CubicSpline(time, values)(taken)
    return with_navigation(pulses, **held)


@pytest.mark.parametrize("phase", [0, 0.4])
@pytest.mark.parametrize("timed", [True, False])
def test_held_fixes_are_interpolated(small_line, phase, timed):
    faulty = hold(small_line, ["horizontal", "altitude", "clearance"], phase)
    faulty = faulty if timed else with_navigation(faulty, time=None)
    check(
        small_line, faulty, ["position is held", "altitude is held", "clearance is held"], limit=-25
    )
    assert peak_near(faulty, 350, 300).level > -0.1


def test_a_wild_fix_that_is_also_held(small_line):
    faulty = hold(small_line, ["horizontal"], 0)
    fix = faulty.navigation.horizontal[400]
    faulty = changed(
        faulty, "horizontal", (faulty.navigation.horizontal == fix).all(axis=1), fix + 3000
    )
    peak = peak_near(faulty, 350, 300)
    assert peak.level > -0.2 and abs(peak.distance - 350) < 0.3


@pytest.mark.parametrize("jitter", [0, 0.02])
@pytest.mark.parametrize("held", [False, True])
def test_a_parked_start(small_line, jitter, held):
    moving = hold(small_line, ["horizontal"], 0) if held else small_line
    parked = select(moving, np.append(np.zeros(1500, int), np.arange(len(small_line))))
    horizontal = parked.navigation.horizontal.copy()
    horizontal[:1500] += np.random.default_rng(0).normal(0, jitter, (1500, 2)) * (not held)
    parked = with_navigation(parked, horizontal=horizontal, time=np.arange(len(parked)) / 78.125)
    assert any("stands still" in note for note in focuser_and_warnings(parked)[1])
    peak = peak_near(parked, 350, 300)
    assert peak.level > -0.1 and abs(peak.distance - 350) < 1
    assert np.isfinite(focus_pulses(parked, along=(0, 50), depth=(0, 300, 50))).all()


@pytest.mark.parametrize("origin", [1.5e9, 4e5])
def test_coarse_times_change_nothing(small_line, origin):
    time = small_line.navigation.time - small_line.navigation.time[0] + origin
    coarse = with_navigation(small_line, time=time.astype(np.float32).astype(float))
    check(small_line, coarse, ["too coarse"], limit=-100)
    speed = make_focuser(coarse).line.speed
    assert speed is None if origin > 1e9 else speed == pytest.approx(55.2, rel=0.01)


@pytest.mark.parametrize("timed", [True, False])
def test_dropped_pulses_are_not_a_fault(small_line, timed):
    kept = np.flatnonzero(np.random.default_rng(0).random(len(small_line)) > 0.3)
    thinned = select(small_line, np.union1d(kept[(kept < 100) | (kept > 160)], [0]))
    thinned = thinned if timed else with_navigation(thinned, time=None)
    assert not focuser_and_warnings(thinned)[1]
    peak = peak_near(thinned, 350, 300)
    assert peak.level > -0.1 and abs(peak.distance - 350) < 0.2


@pytest.mark.parametrize(
    ("latitude", "longitude", "heading"),
    [(90, 0, 0), (-90, 0, 70), (-78, 180, 90), (66, -180, 265), (72, -40, 200), (-81, -27, 60)],
)
def test_any_place_on_earth_gives_the_same_image(small_line, latitude, longitude, heading):
    """The scene's flat frame is stood on the ellipsoid, with the target's column vertical."""
    navigation, turn = small_line.navigation, np.radians(heading)
    x, y = (navigation.horizontal - navigation.horizontal[495]).T
    east, north = x * np.sin(turn) - y * np.cos(turn), x * np.cos(turn) + y * np.sin(turn)
    to_globe = pyproj.Transformer.from_pipeline(
        f"+proj=pipeline +step +inv +proj=topocentric +lat_0={latitude} +lon_0={longitude} +h_0=0 "
        "+ellps=WGS84 +step +inv +proj=cart +ellps=WGS84"
    )
    *position, altitude = to_globe.transform(east, north, navigation.altitude - 800)
    placed = with_navigation(
        small_line, horizontal=np.column_stack(position), geodetic=True, altitude=altitude
    )
    assert not focuser_and_warnings(placed)[1]
    # Distance is measured on the ellipsoid, under an antenna whose vertical leans with the Earth.
    shift = 350 * 340 / 6.37e6
    grid = GRID | {"along": (300 - shift, 400 - shift)}
    assert error_db(focus_pulses(placed, **grid), image_of_clean(small_line)) < -40


def test_single_precision_latitudes_are_smoothed(small_line):
    x, y = small_line.navigation.horizontal.T
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(
        0 * x + 100, 0 * x - 80, 20 - np.degrees(np.arctan2(y, x)), np.hypot(x, y)
    )
    rounded = np.column_stack([longitude, latitude]).astype(np.float32).astype(float)
    pulses = with_navigation(small_line, horizontal=rounded, geodetic=True)
    assert "rounded to 0.85 m" in focuser_and_warnings(pulses)[1][-1]
    assert peak_near(pulses, 350, 300).level > -0.3


def test_a_leap_that_time_does_not_explain_is_reported(small_line):
    moved = small_line.navigation.horizontal[700:] + np.array([2000, 0])
    check(
        small_line,
        changed(small_line, "horizontal", slice(700, None), moved),
        ["leaps 2001 m"],
        -20,
    )


def test_a_target_focuses_in_a_turn():
    pulses = simulated(
        flight={"length": 900, "sway": "60:1800"},
        radar={"samples": 300},
        targets=[{"distance": 450, "depth": 500}],
    )
    peak = peak_near(pulses, 450, 500, aperture=40)
    assert peak.level > -0.1 and abs(peak.distance - 450) < 0.2


@pytest.mark.parametrize(
    ("arm", "roll", "pitch", "expected"),
    [
        ((1, 2, 3), 0, 0, (2, 1, -3)),
        ((0, 1, 0), 90, 0, (0, 0, -1)),  # right wing down
        ((1, 0, 0), 0, 90, (0, 0, 1)),  # nose up
        ((0, 0, 1), 0, 90, (0, 1, 0)),
    ],
)
def test_lever_arm_signs_flying_north(arm, roll, pitch, expected):
    north, up = np.array([[0.0, 1, 0]]), np.array([[0.0, 0, 1]])
    axes = body_axes(np.radians([roll]), np.radians([pitch]), north, up)
    np.testing.assert_allclose(arm @ axes[0], expected, atol=1e-12)


def test_a_lever_arm_follows_the_attitude(small_line):
    navigation, arm = small_line.navigation, (1.5, 6.0, 0.8)
    x = navigation.horizontal[:, 0]
    attitude = {
        "heading": 90 + 4 * np.sin(x / 90),
        "pitch": 3 * np.cos(x / 70),
        "roll": 8 * np.sin(x / 40),
    }
    turn = Rotation.from_euler("ZYX", np.column_stack(list(attitude.values())), degrees=True)
    north, east, down = turn.apply(arm).T
    receiver = with_navigation(
        small_line,
        horizontal=navigation.horizontal - np.column_stack([east, north]),
        altitude=navigation.altitude + down,
        **attitude,
    )
    check(small_line, receiver, [], limit=-55, lever_arm=arm)
    assert peak_near(receiver, 350, 300).level < -3


def test_the_surface_is_tracked_along_its_normal():
    pulses = simulated(
        radar={"start_time": 1.5e-6, "samples": 128},
        flight={"length": 700, "heave": "3:600"},
        surface={"slope": 3, "undulation": "2:1500", "amplitude": 10},
        targets=[{"distance": 350, "depth": 300}],
        noise=0.1,
    )
    tracked = with_navigation(pulses, clearance=None)
    np.testing.assert_allclose(
        make_focuser(tracked).line.clearance, pulses.navigation.clearance, atol=0.05
    )
    assert peak_near(tracked, 350, 300).level > -0.1


def test_hopeless_navigation_is_refused(small_line):
    noise = simulated(flight={"length": 100}, noise=1)
    for pulses, cause in [
        (with_navigation(noise, clearance=None), "no clear surface echo"),
        (changed(small_line, "horizontal", slice(None), 5.0), "never moves"),
        (changed(small_line, "altitude", slice(None), np.nan), "altitude is missing"),
        (changed(small_line, "clearance", slice(None), -340.0), "under the surface"),
    ]:
        with pytest.raises(SarfocusError, match=cause):
            make_focuser(pulses)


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
    with holding_warnings() as warnings:
        track = clean_track(pulses, (1, 0, 0), 0)
    return np.degrees(np.arctan2(*track.axes[:, 0, :2].T)), " ".join(warnings)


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
