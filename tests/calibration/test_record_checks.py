"""The order, sign and delay of records whose surface echo is at a known range."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scenes import C, EchoArray

from sarfocus.calibration.finding import Finding
from sarfocus.calibration.inspection import Inspection, corrected_setting
from sarfocus.calibration.record_checks import check_delay, check_order, check_sign
from sarfocus.datatypes.pulses import Navigation, Pulses, Radar
from sarfocus.geometry.navigation import Track
from sarfocus.numerics.workers import thread_workers
from sarfocus.settings import Settings
from sarfocus.surface.echo import SurfaceEcho, follow_surface
from sarfocus.surface.sighting import Sighting, sight_surface

RADAR = Radar(150e6, 15e6, 1 / 30e6, 192, True)  # a range cell is 10 m
X = 2.0 * np.arange(2048)
CLEARANCE = 300 + 4 * np.sin(X / 110)
NOISE = np.random.default_rng(0).normal(size=len(X))


def track_of(clearance=CLEARANCE, altitude=900 + CLEARANCE):
    foot, usable = np.outer(X, [1, 0, 0]), np.ones(len(X), bool)
    return Track(foot, altitude, X, clearance, None, X / 2, usable, 2.0, (), None)


def echo_at(peak, phase=CLEARANCE, stretches=(slice(0, 2048),)):
    return SurfaceEcho(peak, np.ones(len(X), complex), np.ones(len(X)), phase, stretches, True)


def sighted(ranges, direct_wave=None):
    return Sighting(np.arange(0, len(X), 32), ranges[::32], 40.0, 0.3, None, direct_wave, False)


def records(ranges):
    twtt = RADAR.sample_interval * np.arange(RADAR.sample_count)
    samples = np.exp(-(((twtt - 2 * ranges[:, None] / C) / 6e-8) ** 2))
    samples = samples * np.exp(-4j * np.pi * 150e6 / C * ranges[:, None])
    navigation = Navigation(np.outer(X, [1, 0]), False, 900 + CLEARANCE)
    return Pulses(EchoArray(samples.astype("c8")), RADAR, np.zeros(len(X)), navigation)


def order_of(pulses, track):
    with thread_workers(1) as workers:
        sighting = sight_surface(pulses, track)
        echo = follow_surface(pulses, track, sighting, workers)
        return check_order(pulses, track, sighting, echo, workers)


@pytest.mark.parametrize("upside_down", [False, True])
@pytest.mark.parametrize(
    ("clearance", "words"),
    [(CLEARANCE, "where clearance puts"), (CLEARANCE - 70, "climbs"), (None, "climbs")],
    ids=["true clearance", "biased clearance", "no clearance"],
)
def test_the_order_is_told_by_the_echo_s_place_or_else_its_motion(upside_down, clearance, words):
    pulses = records(CLEARANCE)
    found = order_of(pulses.changed(np.fliplr) if upside_down else pulses, track_of(clearance))
    assert found.change is upside_down and words in found.evidence


def test_an_early_echo_that_moves_against_the_altitude_is_not_turned_over():
    """A clock that is half a heave out does that."""
    assert order_of(records(600 - CLEARANCE), track_of(None)).change is None


@pytest.mark.parametrize(
    ("heave", "ranges", "told"),
    [
        (4, 0.2 * NOISE, True),
        (0.2, 0, True),
        (0.001, 0, False),
        (4, 12 * np.sin(X / 71), False),
    ],
    ids=["noisy peaks", "gentle heave", "a millimetre of heave", "hills outweigh the heave"],
)
def test_motion_tells_the_order_only_if_it_is_plain(heave, ranges, told):
    height, nothing = 300 + heave * np.sin(X / 110), np.full(len(X), np.nan)
    blank = replace(records(CLEARANCE), echoes=EchoArray(np.zeros((len(X), 192), "c8")))
    with thread_workers(1) as workers:
        found = check_order(
            blank, track_of(None, height), sighted(nothing), echo_at(height + ranges), workers
        )
    assert found.change is (False if told else None)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_phase_s_sign_is_its_slope_against_the_delay(sign):
    phase = 300 + sign * (CLEARANCE - 300) + 50 * (X >= 2000)
    echo = echo_at(CLEARANCE + NOISE, phase, (slice(0, 1000), slice(1000, 2048)))
    found = check_sign(RADAR, track_of(None), echo)
    assert found.change is (sign < 0)
    assert float(re.search(r"its delay by (\S+)", found.evidence)[1]) == pytest.approx(
        sign, abs=0.03
    )


def test_the_slope_s_error_is_that_of_least_squares():
    """A wave of half the heave's size, at another length, in 32 averages: 0.5/√32."""
    heave, other = (np.sin(2 * np.pi * turns * X / 4096) for turns in (2, 3))
    found = check_sign(RADAR, track_of(None), echo_at(300 + 3 * heave + 1.5 * other, 3 * heave))
    assert float(re.search(r"± ([\d.]+)", found.evidence)[1]) == pytest.approx(0.088, abs=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_heave_too_small_for_the_delay_shows_against_the_clearance(sign):
    heave = 0.05 * np.sin(X / 110)
    found = check_sign(RADAR, track_of(300 + heave), echo_at(300 + 3 * NOISE, sign * heave))
    assert found.change is (sign < 0) and "follows the clearance" in found.evidence


@pytest.mark.parametrize(
    ("peak", "phase"),
    [
        (CLEARANCE, -CLEARANCE / 3),
        (CLEARANCE, -CLEARANCE * 3),
        (CLEARANCE / 1e4, -CLEARANCE / 1e4),
        (CLEARANCE + 9 * np.sin(X / 230), -CLEARANCE),
        (np.where(X < 100, CLEARANCE, np.nan), -CLEARANCE),
    ],
    ids=["too steep", "too shallow", "under a millimetre", "too noisy", "too few peaks"],
)
def test_a_doubtful_slope_turns_no_sign(peak, phase):
    assert check_sign(RADAR, track_of(None), echo_at(peak, phase)).change is None


@pytest.mark.parametrize(("late", "word"), [(2, "after"), (-2, "before"), (210, "after")])
def test_the_delay_is_the_two_way_time_of_the_echo_beyond_the_clearance(late, word):
    found = check_delay(RADAR, track_of(), sighted(CLEARANCE), echo_at(CLEARANCE + late))
    assert found.change == pytest.approx(2 * late / C, rel=1e-6)
    assert f"comes {abs(late):.1f} m {word}" in found.evidence


@pytest.mark.parametrize("late", [1.2, 3 + 8 * np.sin(X / 163)], ids=["small", "unsteady"])
def test_a_delay_within_the_echo_s_own_doubt_is_left_alone(late):
    found = check_delay(RADAR, track_of(), sighted(CLEARANCE), echo_at(CLEARANCE + late))
    assert found.change == 0


@pytest.mark.parametrize("late", [0, 5])
def test_a_slope_s_echo_along_the_normal_is_no_delay(late):
    tilt = np.radians(12)
    track = track_of(altitude=CLEARANCE + X * np.tan(tilt))
    echo = echo_at(CLEARANCE * np.cos(tilt) + late)
    assert check_delay(RADAR, track, sighted(CLEARANCE), echo).change == pytest.approx(
        2 * late / C, abs=1e-10
    )


def test_pulses_in_a_gap_say_nothing_of_the_delay():
    echo = echo_at(CLEARANCE + np.where(X < 1000, 6, 90))
    found = check_delay(RADAR, replace(track_of(), usable=X < 1000), sighted(CLEARANCE), echo)
    assert found.change == pytest.approx(12 / C, rel=1e-6)
    found = check_delay(RADAR, replace(track_of(), usable=X < 20), sighted(CLEARANCE), echo)
    assert found.change is None


def test_with_no_clearance_the_direct_wave_bounds_the_delay():
    found = check_delay(RADAR, track_of(None), sighted(CLEARANCE, 0.7e-6 * C / 2), None)
    assert found.change is None and "the direct wave, at 0.7 µs" in found.evidence


@pytest.mark.parametrize(
    ("setting", "given", "change", "value", "remedy"),
    [
        ("system_delay", 1e-6, -0.3e-6, 0.7e-6, "use --system-delay 7e-07,"),
        ("system_delay", 0, 11 * 2 / C, 7.3384e-8, "sample rate of 30 MHz"),
        ("system_delay", 0, 9 * 2 / C, 6.0042e-8, None),
        ("navigation_delay", 1, 0.25, 1.25, "use --navigation-delay 1.25,"),
        ("navigation_delay", 1, -0.01, 0.99, None),
        ("conjugate", True, True, False, "drop --conjugate"),
        ("conjugate", True, False, True, None),
        ("reverse_samples", False, True, True, "use --reverse-samples"),
    ],
)
def test_a_finding_adds_to_the_setting_and_warns_if_it_would_show(
    setting, given, change, value, remedy
):
    settings, finding = Settings.parse({setting: given}), Finding(setting, change, "")
    assert corrected_setting(settings, finding) == value
    said = Inspection(records(CLEARANCE), None, echo_at(CLEARANCE), (finding,)).warnings(settings)
    assert [remedy in each for each in said] == [True] * bool(remedy)
