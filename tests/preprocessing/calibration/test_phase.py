"""A navigation clock that is out by a known amount, from heights written as formulas."""

import re
from dataclasses import replace

import numpy as np
import pytest

from sarfocus.preprocessing.calibration.phase import _complexity, _pieces, check_clock
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.echo import SurfaceEcho


def waves(seed, size, shortest, longest):
    """Return a function of time with an rms of `size`, and periods between two limits."""
    random = np.random.default_rng(seed)
    periods, phases = random.uniform(shortest, longest, 30), random.uniform(0, 7, 30)
    return lambda t: size * np.sin(2 * np.pi * t[:, None] / periods + phases).sum(axis=1) / 15**0.5


HEAVE, RELIEF = waves(0, 1.0, 3, 15), waves(1, 2.0, 30, 90)


def flown(late, seconds=70, rate=40, heave=HEAVE, relief=RELIEF, coherent=None, noise=0.002):
    """The navigation gives, at each pulse, where the aircraft was `late` seconds before."""
    time = np.arange(seconds * rate) / rate
    ranges = 400 + heave(time) - relief(time)
    ranges += np.random.default_rng(2).normal(0, noise, len(time))
    stretches = tuple(slice(a * rate, b * rate) for a, b in coherent or [(0, seconds)])
    followed = np.full(len(time), np.nan)
    for number, stretch in enumerate(stretches):
        followed[stretch] = ranges[stretch] + 3 * number  # phase leaves a constant unknown
    track = Track(
        foot=np.outer(60 * time, [1, 0, 0]),
        altitude=1300 + heave(time - late),
        distance=60 * time,
        clearance=None,
        time=1.5e9 + time,
        clock=rate * time,
        usable=np.ones(len(time), bool),
        spacing=60 / rate,
        axes=None,
    )
    ones = np.ones(len(time))
    return track, SurfaceEcho(ranges, ones + 0j, ones, followed, stretches, True)


@pytest.mark.parametrize("late", [0.06, -0.06, 0.37, -1.11, 17.93, -18.07, 29.9, -29.9])
def test_the_offset_has_the_size_and_sign_of_the_navigation_s_lag(late):
    found = check_clock(*flown(late))
    assert found.name == "navigation_delay"
    assert found.value == pytest.approx(late, abs=0.004)
    size, error, side = re.search(r"is (\S+) ± (\S+) s (behind|ahead of)", found.evidence).groups()
    assert abs(float(size) - abs(late)) <= float(error) <= 0.02
    assert side == ("behind" if late > 0 else "ahead of") and "repeats" not in found.evidence


@pytest.mark.parametrize("rate", [8, 250])
def test_the_offset_is_in_seconds_whatever_the_pulse_rate(rate):
    assert check_clock(*flown(0.8, rate=rate)).value == pytest.approx(0.8, abs=0.004)


def test_noise_in_each_pulse_is_averaged_away():
    found = check_clock(*flown(0.8, rate=250, noise=0.2))
    assert found.value == pytest.approx(0.8, abs=0.02)


def test_a_true_clock_is_left_alone():
    found = check_clock(*flown(0))
    assert found.value == 0 and "keeps time" in found.evidence


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_surface_that_resembles_the_heave_by_chance_moves_no_clock(seed):
    rough = waves(10 + seed, 1.0, 3, 15)
    assert not check_clock(*flown(0, heave=waves(seed, 0.1, 3, 15), relief=rough)).value


def test_a_steady_slope_does_not_bias_the_offset():
    found = check_clock(*flown(-0.6, relief=lambda time: RELIEF(time) + 3 * time))
    assert found.value == pytest.approx(-0.6, abs=0.004)


@pytest.mark.parametrize("size", [0, 1e-4])
def test_level_flight_cannot_tell(size):
    found = check_clock(*flown(1, heave=waves(0, size, 3, 15)))
    assert found.value is None and "heave is too small" in found.evidence


@pytest.mark.parametrize("late", [2, -2])
def test_a_heave_that_repeats_gives_the_smallest_offset_and_names_the_next(late):
    def heave(time):
        return sum(np.sin(2 * np.pi * k * time / 21 + k**2) for k in range(1, 8)) / 2

    found = check_clock(*flown(late, seconds=240, rate=10, heave=heave))
    assert found.value == pytest.approx(late, abs=0.004)
    assert f"{late - 21 * np.sign(late):+.1f} s fits too" in found.evidence


def test_separate_coherent_stretches_are_used_together():
    found = check_clock(*flown(1.3, seconds=130, coherent=[(5, 10), (20, 55), (70, 110)]))
    assert found.value == pytest.approx(1.3, abs=0.004)


@pytest.mark.parametrize("late", [6, -6])
def test_altitudes_in_a_gap_at_either_end_are_not_used(late):
    track, echo = flown(late)
    usable = np.abs(track.time - track.time.mean()) < 25
    track = replace(track, usable=usable)
    found = check_clock(replace(track, altitude=np.where(usable, track.altitude, 1200)), echo)
    assert found.value == pytest.approx(late, abs=0.004)
    assert found == check_clock(track, echo)


@pytest.mark.parametrize("late", [1, -1])
def test_a_line_shorter_than_the_longest_offset_shows_a_small_one(late):
    assert check_clock(*flown(late, seconds=28)).value == pytest.approx(late, abs=0.01)


def test_the_log_likelihood_grows_in_proportion_to_the_line():
    def strength(seconds):
        said = check_clock(*flown(1, seconds, rate=10)).evidence
        return float(re.search(r"log-likelihood of (\d+)", said)[1])

    assert strength(440) / strength(110) == pytest.approx(4, rel=0.15)


def test_short_stretches_cannot_tell():
    found = check_clock(*flown(1, coherent=[(0, 18), (30, 48)]))
    assert found.value is None and "never coherent for 18 s" in found.evidence


def test_times_that_are_absent_or_do_not_rise_cannot_tell():
    track, echo = flown(1)
    for time in (None, np.floor(track.time)):
        found = check_clock(replace(track, time=time), echo)
        assert found.value is None and "no times" in found.evidence


def test_a_long_line_is_sampled_in_four_pieces_from_end_to_end():
    track, echo = flown(0, seconds=950, rate=8, heave=lambda time: 0.1 * time, noise=0)
    pieces = _pieces(track.time - track.time[0], echo, 2)
    # Eight pieces of under two minutes fill the line, but for half a second at each end.
    starts = [time[0] for time, _ in pieces]
    np.testing.assert_allclose(starts, 0.5 + 949 / 8 * np.array([0, 2, 4, 6]), atol=0.5)
    for time, ranges in pieces:
        np.testing.assert_allclose(np.diff(time), 0.25)
        assert np.ptp(ranges - (0.1 * time - RELIEF(time))) < 0.01


def test_a_piece_under_half_as_long_as_the_longest_is_left_out():
    track, echo = flown(0, seconds=200, rate=8, coherent=[(0, 30), (40, 120), (130, 190)])
    pieces = _pieces(track.time - track.time[0], echo, 2)
    ends = [time[[0, -1]] for time, _ in pieces]
    np.testing.assert_allclose(ends, [[40.5, 119.25], [130.5, 189.25]])


@pytest.mark.parametrize("size", [0, 0.002, 0.5])
def test_a_random_walk_s_complexity_is_that_of_ten_independent_steps(size):
    """Each step sums four samples, and a floor of 4 mm is added. A slope adds nothing."""
    walk = np.cumsum(np.random.default_rng(0).normal(0.3, size, 40_000))
    assert _complexity(walk) == pytest.approx(10 * np.log(4 * size**2 + 0.004**2), abs=0.3)
