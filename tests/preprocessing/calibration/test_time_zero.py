"""When an echogram's radar transmits: by the file, the transmit pulse and the surface echo."""

import dataclasses
import re

import numpy as np
import pytest
from echograms import (
    Flight,
    assert_true_bed,
    bas,
    bell,
    nsidc,
    open_polar,
    picked,
    picked_in_memory,
    random_flight,
)
from scenes import C

from sarfocus import SarfocusError

NOTHING = np.empty((0, 0))


def advised(said):
    return float(re.search(r"--system-delay (\S+?)[ ;,]?$", said, re.M)[1])


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("transmit", [-20, 0, 20])
@pytest.mark.parametrize("source", ["auto", "echo"])
def test_the_pulse_and_the_surface_together_move_time_zero(cli, tmp_path, transmit, source):
    flight = Flight(zero=1.6e-6, transmit=transmit, ringing=-25)
    product, said = picked(bas(tmp_path / "a.nc", flight), surface_source=source)
    assert_true_bed(product, flight)
    np.testing.assert_allclose(product["surface_elevation"], flight.top, atol=6)  # one sample
    assert product.attrs["time_zero"] == pytest.approx(1.6e-6, abs=1e-8) and not said
    assert "time zero is 1.6 µs" in cli("pick", "a.nc", "-o", "a.csv", "--no-firn").err


@pytest.mark.parametrize("transmit", [-300, 5])
def test_a_sound_axis_is_left_alone(tmp_path, transmit):
    flight = Flight(transmit=transmit)
    for path in (bas(tmp_path / "a.nc", flight), open_polar(tmp_path / "a.mat", flight)):
        product, said = picked_in_memory(path)
        np.testing.assert_allclose(product["clearance"], flight.clearance, atol=1e-6)
        assert product.attrs["time_zero"] == 0 and not said


@pytest.mark.parametrize("lacking", ["pulse", "clearance"])
def test_one_estimate_moves_an_axis_that_the_file_does_not_vouch_for(tmp_path, lacking):
    flight = Flight(zero=1e-6, transmit=-300 if lacking == "pulse" else 0)
    series = {"terrainClearanceAircraft": None} if lacking == "clearance" else {}
    product, said = picked_in_memory(bas(tmp_path / "a.nc", flight, **series))
    assert_true_bed(product, flight)
    assert product.attrs["time_zero"] == pytest.approx(1e-6, abs=1e-8) and not said


def test_the_setting_overrides_and_is_checked(tmp_path):
    flight = Flight(zero=1.2e-6, transmit=0)
    path = bas(tmp_path / "a.nc", flight)
    product, said = picked_in_memory(path, system_delay=1.2e-6)
    assert_true_bed(product, flight)
    assert not said

    product, said = picked_in_memory(path, system_delay=0)
    assert product.attrs["time_zero"] == 0 and "used as given" in said and "by 180 m" in said
    assert np.median(product["surface_elevation"] - flight.top) == pytest.approx(-180, abs=3)
    assert_true_bed(product, flight, elevation=False)
    assert "time zero is 1.2 µs" in said


def test_an_attribute_that_puts_time_zero_after_the_transmit_pulse_gives_way(tmp_path):
    flight = Flight(zero=1.5e-6, transmit=0)
    stated = {"TX-record_offset": "2.0 microseconds"}
    path = nsidc(tmp_path / "a.nc", flight, stated, amplitude_high_gain=flight.decibels)
    assert_true_bed(picked_in_memory(path)[0], flight)


def test_an_attribute_that_only_a_late_pulse_disputes_is_named_and_the_advice_works(tmp_path):
    flight = Flight(zero=1.5e-6, transmit=0, heave=0, relief=0)
    stated = {"TX-record_offset": "1.0 microseconds"}
    path = nsidc(tmp_path / "a.nc", flight, stated, amplitude_high_gain=flight.decibels)
    product, said = picked_in_memory(path)
    assert "ranges are 75 m too long" in said
    assert np.median(product["surface_elevation"] - flight.top) == pytest.approx(-75, abs=3)
    product, said = picked_in_memory(path, system_delay=advised(said))
    assert_true_bed(product, flight)
    assert not said


@pytest.mark.parametrize("offset", [1.5, 1.5e-6, "1500 ns", "1.5 microseconds"])
def test_the_attribute_alone_is_believed_in_any_unit(tmp_path, offset):
    flight = Flight(zero=1.5e-6)
    images = {"amplitude_high_gain": flight.decibels}
    product, _ = picked_in_memory(
        nsidc(tmp_path / "a.nc", flight, {"TX-record_offset": offset}, **images)
    )
    assert_true_bed(product, flight)
    assert "1.5 µs, by the file's TX-record_offset" in product.attrs["time_zero_source"]


def test_a_small_error_is_corrected_only_if_the_two_estimates_agree_better_than_that(tmp_path):
    for lag, expected in ((0, 60e-9), (-50e-9, 0)):
        flight = Flight(zero=0.4e-6, transmit=0, lag=lag)
        flight.twtt = flight.twtt - 0.34e-6
        zero = picked_in_memory(bas(tmp_path / "a.nc", flight))[0].attrs["time_zero"]
        assert zero == pytest.approx(expected, abs=8e-9)


def test_a_biased_altimeter_does_not_move_what_the_pulse_confirms(tmp_path):
    flight = Flight(transmit=0)
    path = bas(tmp_path / "a.nc", flight, terrainClearanceAircraft=flight.clearance - 90)
    product, _said = picked_in_memory(path)
    assert_true_bed(product, flight)
    assert product.attrs["time_zero"] == 0 and "90 m above" in product.attrs["calibration"]


@pytest.mark.parametrize("surface", ["none", "NaN", "the pulse", "the pulse in part"])
def test_feed_through_is_neither_the_surface_nor_time_zero(tmp_path, surface):
    flight = Flight(transmit=8, lag=0.6e-6, ringing=-20)
    given = {
        "none": NOTHING,
        "NaN": np.nan * flight.x,
        "the pulse": 0.6e-6 + 0 * flight.x,
        "the pulse in part": np.where(flight.x < 2000, 0.6e-6, flight.surface),
    }[surface]
    product, _said = picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=given))
    assert_true_bed(product, flight)
    recorded = " ".join(product.attrs["calibration"].split())
    assert ("surface is the transmit pulse" in recorded) == surface.startswith("the pulse")
    assert "0.6 µs is feed-through" in product.attrs["time_zero_source"]


def test_a_surface_pick_that_strays_gives_way_to_the_echo(tmp_path):
    flight = Flight()
    stray = flight.surface + 2 * 70 / C * (flight.x >= 3000)
    path = open_polar(tmp_path / "a.mat", flight, Surface=stray)
    product, _said = picked_in_memory(path)
    assert_true_bed(product, flight)
    recorded = " ".join(product.attrs["calibration"].split())
    assert "70 m below the first strong echo over 50% of the line, between 3,0" in recorded
    product, _ = picked_in_memory(path, surface_source="clearance")
    np.testing.assert_allclose(product["clearance"], stray * C / 2)


def test_a_bed_brighter_than_the_surface_is_not_taken_for_it(tmp_path):
    flight = Flight(bed_level=15, layers=0)
    product, said = picked_in_memory(bas(tmp_path / "a.nc", flight))
    assert_true_bed(product, flight)
    assert not said


def test_long_ringing_over_a_low_flight_is_warned_of(tmp_path):
    flight = Flight(height=120, heave=10, width=1e-7, transmit=25, ringing=-12)
    assert (
        "may hide the surface"
        in picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=None))[1]
    )


@pytest.mark.parametrize("zero", [2.8e-6, 4e-6])
def test_a_late_transmit_pulse_is_known_by_the_silence_after_it(tmp_path, zero):
    flight = Flight(zero=zero, transmit=5, heave=6, relief=40, glow=-22, samples=480)
    product, _ = picked_in_memory(bas(tmp_path / "a.nc", flight, terrainClearanceAircraft=None))
    assert_true_bed(product, flight)


@pytest.mark.parametrize("transmit", [-300, 5])
def test_a_draped_flight_s_steady_surface_is_no_transmit_pulse(tmp_path, transmit):
    flight = Flight(
        height=280, heave=1, relief=40, draped=True, glow=-20, transmit=transmit, looks=4
    )
    product, said = picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=None))
    assert_true_bed(product, flight)
    assert ("too steady to tell" in said) == (transmit < -100)


def test_an_echo_that_leaps_about_is_refused(tmp_path):
    flight = Flight()
    flight.power[:, ::3] = np.roll(flight.power[:, ::3], 40, axis=0)
    with pytest.raises(SarfocusError, match=r"leaps about .* reader.clearance"):
        picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=None))


def test_a_surface_pick_of_zero_was_never_made(tmp_path):
    flight = Flight(transmit=3, lag=0.7e-6)
    product, _ = picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=0 * flight.x))
    assert_true_bed(product, flight)


@pytest.mark.parametrize("how", ["blanked", "cut off"])
def test_an_echogram_that_has_lost_its_surface_is_refused(tmp_path, how):
    flight, first = Flight(), 95
    changes = {"Data": flight.power[first:], "Time": flight.twtt[first:, None]}
    if how == "blanked":
        changes = {"Data": flight.power * (np.arange(flight.samples) >= first)[:, None]}
    with pytest.raises(SarfocusError, match="set reader"):
        picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=None, **changes))


def test_an_echogram_that_is_cropped_just_above_its_surface_is_not(tmp_path):
    flight = Flight()
    changes = {"Data": flight.power[50:], "Time": flight.twtt[50:, None], "Surface": None}
    assert_true_bed(picked_in_memory(open_polar(tmp_path / "a.mat", flight, **changes))[0], flight)


def test_level_flight_over_a_flat_surface(tmp_path):
    flight = Flight(zero=0.9e-6, transmit=0, heave=0, relief=0)
    assert_true_bed(picked_in_memory(bas(tmp_path / "a.nc", flight))[0], flight)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow(keep=4)
def test_any_height_heave_radar_and_transmit_pulse(tmp_path, seed):
    flight = random_flight(seed)
    product, _ = picked_in_memory(bas(tmp_path / "a.nc", flight))
    assert np.mean(np.abs(product["surface_elevation"].values - flight.top) < 15) > 0.95
    assert_true_bed(product, flight, within=15, share=0.9)


@pytest.mark.parametrize("seed", range(16, 56))
@pytest.mark.slow(keep=10)
def test_the_same_with_feed_through_and_no_surface_in_the_file(tmp_path, seed):
    """The surface must be right, or else be warned of."""
    drawn = random_flight(seed)
    lag = min(drawn.zero, 0.7 * drawn.height / C)
    flight = dataclasses.replace(drawn, zero=0.0, lag=lag, looks=max(drawn.looks, 4))
    product, said = picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=None))
    is_right = np.mean(np.abs(product["surface_elevation"].values - flight.top) < 15) > 0.95
    assert is_right or (flight.height <= 150 and "may hide the surface" in said)


@pytest.mark.parametrize(("ratio", "is_sure"), [(1.07, False), (1.3, True)])
def test_an_echo_that_keeps_near_the_surface_s_multiple_is_doubtful(tmp_path, ratio, is_sure):
    flight = Flight(bed_level=-300, layers=0)
    echo = 1e-4 * bell((flight.twtt[:, None] - (1 + ratio) * flight.surface) / flight.width)
    flight.power += echo * np.random.default_rng(0).gamma(2, 0.5, flight.count)
    product, _ = picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=None))
    assert np.mean(product["bed_confidence"].values >= 0.8) == pytest.approx(1.0 * is_sure, abs=0.1)


def test_traces_that_a_given_clock_leaves_with_no_fix_have_no_elevation(tmp_path):
    flight = Flight()
    late = np.interp(flight.x - 250, flight.x, flight.altitude)  # five seconds, or ten traces
    path = open_polar(tmp_path / "a.mat", flight, Elevation=late)
    error = picked_in_memory(path, navigation_delay=5)[0]["surface_elevation"].values - flight.top
    assert np.abs(error[:230]).max() < 0.1 and np.isnan(error[233:]).all()
