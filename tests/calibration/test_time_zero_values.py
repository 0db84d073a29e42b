"""Time zero from the file, the transmit pulse and the surface echo, each at a known time."""

import numpy as np
import pytest
from scenes import C, EchoArray

from sarfocus.calibration.time_zero import doubts_on_the_ground, find_time_zero
from sarfocus.datatypes.pulses import Archive, Navigation, Pulses, Radar
from sarfocus.geometry.navigation import Track
from sarfocus.settings import Settings
from sarfocus.surface.sighting import Sighting

US = 1e-6
RADAR = Radar(np.nan, 10e6, 4e-8, 8, False, False)  # a range cell lasts 0.1 µs
X = 20.0 * np.arange(40)
CLEARANCE = 400 + 20 * np.sin(X / 90)


def line(pulse, echo, stated=None, apart=0.0, picked=False, source=""):
    """The times at which each witness says that the radar transmits, in µs on the file's axis."""
    zero = None if stated is None else stated * US
    navigation = Navigation(np.outer(X, [1, 0]), False, CLEARANCE, separation=(apart, 0))
    archive = Archive("", zero, source, clearance_is_picked=picked)
    pulses = Pulses(EchoArray(np.zeros((40, 8))), RADAR, 0 * X, navigation, archive=archive)
    metres = [np.nan if t is None else (t - (stated or 0)) * US * C / 2 for t in (pulse, echo)]
    wave = None if pulse is None else metres[0] + apart / 2
    return pulses, Sighting(np.arange(40), CLEARANCE + metres[1], 0.0, 0.3, None, wave, False)


def time_zero(*times, clearance=CLEARANCE, settings=(), **others):
    pulses, sighting = line(*times, **others)
    track = Track(np.outer(X, [1, 0, 0]), CLEARANCE, X, clearance, None, X, X >= 0, 20.0, (), None)
    return find_time_zero(pulses, track, sighting, Settings.parse(dict(settings)))


@pytest.mark.parametrize(
    ("pulse", "echo", "stated", "truth"),
    [
        (1.2, 1.25, None, 1.25),
        (-0.8, -0.85, None, -0.85),
        (1.2, 1.25, 2.0, 1.25),
        (2.09, 2.08, 2.0, 2.08),
        (2.04, 2.04, 2.0, 2.0),  # under half a cell
        (2.02, 2.08, 2.0, 2.0),  # they differ by nearly as much
        (2.3, 2.18, 2.0, 2.18),
        (1.2, None, None, 1.2),
        (None, -0.6, None, -0.6),
        (0.1, None, None, 0),
        (1.2, None, 0.5, 0.5),
        (0.7, 1.4, None, 1.4),
        (0.0, 1.4, None, 0),
    ],
)
def test_time_zero_is_where_its_witnesses_agree(pulse, echo, stated, truth):
    assert time_zero(pulse, echo, stated).delay == pytest.approx(truth * US, abs=1e-12)


def test_the_pulse_s_crossing_between_the_antennas_is_not_part_of_time_zero():
    assert time_zero(1.2, None, apart=60).delay == pytest.approx(1.2 * US, abs=1e-12)


def test_a_surface_that_does_not_keep_step_with_the_clearance_is_no_witness():
    found = time_zero(None, 1.0, clearance=CLEARANCE + 60 * np.cos(X / 40))
    assert found.delay == 0 and "nothing could check" in found.evidence


def test_a_correction_is_given_in_metres_from_the_stated_zero():
    assert time_zero(1.4, 1.4, 2.0).evidence.endswith("corrected by 90 m of range")
    (said,) = time_zero(None, -0.6).warnings
    assert "moved to -0.6 µs" in said and "surface by 90 m" in said


@pytest.mark.parametrize(("echo", "words"), [(2.6, "90 m too low"), (1.6, "60 m too high")])
def test_a_dissenting_echo_says_which_way_elevations_would_be_out(echo, words):
    (said,) = time_zero(None, echo, 2.0).warnings
    assert f"{words} until you give --system-delay {echo}e-06" in said
    found = time_zero(None, echo, 2.0, settings={"system_delay": 2 * US})
    assert found.delay == 2 * US and words in found.warnings[0]


@pytest.mark.parametrize(("pulse", "leaks"), [(3.6, True), (2.4, False), (9.0, False)])
def test_only_a_pulse_shortly_after_time_zero_is_feed_through(pulse, leaks):
    found = time_zero(pulse, 3.0, 3.0)
    assert found.delay == pytest.approx(3 * US, abs=1e-12)
    assert ("feed-through" in found.evidence) == leaks and bool(found.warnings) != leaks


def test_a_picked_clearance_is_no_witness_and_moves_with_time_zero():
    found = time_zero(1.2, 0.0, picked=True)
    assert found.moves_picks and found.delay == pytest.approx(1.2 * US, abs=1e-12)


def test_a_pick_of_the_transmit_pulse_is_no_clearance():
    pulses, sighting = line(1.2, None, picked=True)
    level = np.full(40, 1.2 * US * C / 2)
    sighting.range[:] = level + 400
    track = Track(np.outer(X, [1, 0, 0]), CLEARANCE, X, level, None, X, X >= 0, 20.0, (), None)
    found = find_time_zero(pulses, track, sighting, Settings())
    assert found.moves_picks and found.delay == pytest.approx(1.2 * US, abs=1e-12)


@pytest.mark.parametrize(
    ("pulse", "words"),
    [
        (0.9, "400 ns late, so depths may be 33.7 m too deep; give --system-delay 9e-07"),
        (0.3, "200 ns early, so depths may be 16.8 m too shallow; give --system-delay 3e-07"),
        (0.63, None),
    ],
)
def test_a_sledge_s_direct_wave_gives_the_error_in_ice(pulse, words):
    said = doubts_on_the_ground(*line(pulse, None, 0.5, apart=50), Settings())
    assert [words in each for each in said] == [True] * bool(words)
