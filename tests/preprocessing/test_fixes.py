"""A ground radar that halts, backs up or turns round keeps its true length and points."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import C, EchoArray, image_from, make_focuser
from scipy.ndimage import gaussian_filter1d

from sarfocus import SarfocusError
from sarfocus.preprocessing.fixes import find_wild
from sarfocus.preprocessing.navigation import clean_track
from sarfocus.pulses import Navigation, Pulses, Radar

RADAR = Radar(60e6, 30e6, 1e-8, 64, True)
AHEAD, LEFT = np.array([0.6, 0.8]), np.array([-0.8, 0.6])
HALT = (0.2, 250), (0, 900), (0.2, 250)


def driven(*parts):
    """Positions from parts of (step in m, pulses), each with an optional turn in degrees."""
    step = np.concatenate([np.full(count, size) for size, count, *_ in parts])
    turn = np.concatenate([np.full(count, sum(turn) / count) for _, count, *turn in parts])
    way = np.radians(np.cumsum(turn))[:, None]
    steps = step[:, None] * (np.cos(way) * AHEAD + np.sin(way) * LEFT)
    return np.cumsum(np.vstack([[0, 0], steps]), axis=0)


def wander(count, size=0.5, seed=0):
    curve = gaussian_filter1d(np.random.default_rng(seed).normal(size=(count, 3)), 40, axis=0)
    return size * curve / curve.std()


def wander_in_the_halt():
    """The fixes are good while the sledge moves, but 1.2 m further on after it has stood."""
    error = wander(901)
    error += np.linspace(-error[0], [*1.2 * AHEAD, 0.5] - error[-1], 901)
    return np.pad(error, [(250, 250), (0, 0)], "edge")


def line(places, error=0.0):
    """A point lies 25 m under the place 40 m ahead, and is heard within 50° of the vertical."""
    aside = np.linalg.norm(places - 40 * AHEAD, axis=1)[:, None]
    delay = 2 * 1.78 * np.hypot(aside, 25) / C
    lag = (RADAR.sample_interval * np.arange(RADAR.sample_count) - delay) * RADAR.bandwidth
    echo = np.exp(-(lag**2) - 2j * np.pi * RADAR.carrier_frequency * delay) * (aside < 30)
    echo += np.random.default_rng(0).normal(0, 0.01, echo.shape)
    fixes = np.column_stack([places + np.array([3.217, 7.771]), np.full(len(places), 900)]) + error
    navigation = Navigation(fixes[:, :2], False, fixes[:, 2], np.zeros(len(places)))
    return Pulses(EchoArray(echo.astype(np.complex64)), RADAR, np.zeros(len(places)), navigation)


def track_of(places, error=0.0):
    return clean_track(line(places, error), (0, 0, 0), 0)


def assert_points(pulses, distances, within=0.2):
    focuser = make_focuser(pulses, no_firn=True, aperture=90, depth=(24, 26, 0.25), spacing=0.25)
    power, columns = np.abs(image_from(focuser)) ** 2, focuser.grid.distance.values
    for distance in distances:
        near = np.nan_to_num(power.max(axis=1)) * (np.abs(columns - distance) < 5)
        assert abs(10 * np.log10(near.max())) < 0.3
        assert abs(columns[near.argmax()] - distance) < within


def test_the_drift_of_a_halt_does_not_blur_a_point_beside_it(warned):
    pulses = line(driven(*HALT), wander_in_the_halt())
    assert_points(pulses, [40], within=0.6)
    track = clean_track(pulses, (0, 0, 0), 0)
    assert "in 1 halt; held still" in warned[0]
    assert np.abs(np.diff(track.altitude)).max() < 0.02


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "parts",
    [HALT, [(0, 700), (0.2, 500), (0, 700)], [(0.2, 125), (0, 500)] * 4],
    ids=["one", "at the ends", "four"],
)
def test_halts_add_no_length(parts, seed, warned):
    places = driven(*parts)
    error = wander(len(places), seed=seed)
    track = track_of(places, error)
    assert track.distance[-1] == pytest.approx(100, abs=2)
    assert track.spacing == pytest.approx(0.2, rel=0.05)
    assert np.abs(track.foot[:, :2] - places - [3.217, 7.771]).max() < 2


def test_a_sledge_that_backs_up_and_goes_on_covers_the_ground_once(warned):
    pulses = line(driven((0.2, 230), (-0.2, 70), (0.2, 340)))
    track = clean_track(pulses, (0, 0, 0), 0)
    assert track.distance[-1] == pytest.approx(100)
    assert "the same ground, for 140 pulses" in warned[0]
    assert_points(pulses, [40])


@pytest.mark.parametrize(
    ("parts", "distances"),
    [
        ([(0.2, 300), (-0.2, 300)], [40, 80]),
        ([(0.2, 300), (-0.2, 300), (0.2, 300)], [40, 80, 160]),
        ([(0.2, 300), (0.2, 30, 180), (0.2, 300)], [40]),
    ],
    ids=["back", "back and out again", "round"],
)
def test_each_pass_of_a_line_that_turns_back_is_focused(parts, distances):
    assert_points(line(driven(*parts)), distances)


def test_jitter_that_is_longer_than_a_step_is_smoothed(warned):
    places = driven(*HALT)
    pulses = line(places, np.random.default_rng(0).normal(0, [0.25, 0.25, 0], (len(places), 3)))
    assert_points(pulses, [40], within=0.4)
    clean_track(pulses, (0, 0, 0), 0)
    assert "jitter by 0.35 m" in warned[0]


@pytest.mark.parametrize("clearance", [0, 30])
def test_jitter_of_metres_is_neither_a_string_of_turns_nor_refused(clearance, warned):
    pulses = line(driven((0.5, 1500)), np.random.default_rng(0).normal(0, [2, 2, 0], (1501, 3)))
    track = clean_track(pulses.navigated(clearance=np.full(1501, clearance)), (0, 0, 0), 0)
    assert track.distance[-1] == pytest.approx(750, abs=5)


def test_mixed_streams_of_fixes_are_refused_unless_there_is_no_phase_to_spoil(warned):
    places = driven((0.2, 500))
    pulses = line(places, np.outer(np.arange(501) // 6 % 2, [*4 * AHEAD, 0]))
    with pytest.raises(SarfocusError, match="jump to and fro"):
        clean_track(pulses, (0, 0, 0), 0)
    power = replace(pulses, radar=replace(RADAR, has_phase=False))
    assert clean_track(power, (0, 0, 0), 0).distance[-1] == pytest.approx(100, abs=5)


@pytest.mark.parametrize(
    ("parts", "length"),
    [
        ([(0.2, 200), (0.01, 400), (0.2, 200)], 84),
        ([(0.2, 4), (0, 30)] * 60, 48),
        ([(0.2, 200), *[(0.02, 60), (-0.02, 50)] * 3, (0.2, 200)], 80.6),
        ([(0.2, 200), (0.05, 200, 90), (0.2, 200)], 90),
        ([(0.2, 200), (0.1, 500, 360), (0.3, 200)], 150),
        ([(0.02, 100), (-0.02, 100)], 4),
        ([(0.2, 3000), (0, 50), (-0.2, 3000)], 1200),
    ],
    ids=["creep", "stop and go", "rocked", "slow corner", "loop", "short", "long"],
)
def test_true_positions_are_left_alone(parts, length, warned):
    places = driven(*parts)
    track = track_of(places)
    used = np.diff(track.distance, prepend=-1) > 0
    np.testing.assert_allclose(track.foot[used, :2] - [3.217, 7.771], places[used], atol=1e-9)
    assert track.distance[-1] == pytest.approx(length, rel=0.005)


def test_a_wide_turn_is_not_cut_in_two():
    ground = make_focuser(line(driven((1, 100), (1, 314, 180), (1, 100))), no_firn=True).line.ground
    assert ground.turns(514, 150) == []
    assert ground.turns(514, 300) == [pytest.approx(257, abs=5)]


@pytest.mark.parametrize("way", [1, -1])
def test_wild_values_that_cut_up_a_line_s_end_are_found_however_far_they_lie_from_the_rest(way):
    count, spikes = 1000, [5, 30, 31, 70, 100, 150, 190]
    heights = 1500 + 8 * np.random.default_rng(0).standard_normal(count)
    heights[spikes] = 250
    wild = find_wild(heights[::way, None], np.arange(float(count)))
    assert np.flatnonzero(wild[::way]).tolist() == spikes
