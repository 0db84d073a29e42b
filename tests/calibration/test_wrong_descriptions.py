"""A sound line that is wrongly described must not give a confident answer in silence."""

import re

import h5py
import numpy as np
import pytest
import sledge
from scenes import RADAR, datasets_of, write_file

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.calibration.record_checks import doubts_of_carrier
from sarfocus.errors import noting_warnings
from sarfocus.surface.echo import SurfaceEcho
from sarfocus.surface.sighting import Sighting


def warnings_of(tmp_path, line, attributes=(), settings=(), **changes):
    path = write_file(tmp_path / "line.h5", datasets_of(line) | changes, RADAR | dict(attributes))
    return sarfocus.info(path, **dict(settings)).warnings


def number_after(words, warning):
    return float(re.search(f"{words} (-?[\\d.]+(e-?\\d+)?)", warning)[1])


@pytest.mark.parametrize("factor", [1 / 0.3048, 2, 1.5, 0.5, 1e-3, 100])
def test_a_clearance_in_another_unit_is_measured(tmp_path, small_line, factor):
    clearance = factor * small_line.navigation.clearance
    (warning,) = warnings_of(tmp_path, small_line, clearance=clearance)
    assert number_after("the clearance is", warning) == pytest.approx(factor, rel=0.01)
    with noting_warnings():
        assert "system_delay" not in sarfocus.calibrate(tmp_path / "line.h5").settings


def test_a_clearance_that_is_out_by_a_constant_is_still_a_delay(tmp_path, small_line):
    (warning,) = warnings_of(tmp_path, small_line, clearance=small_line.navigation.clearance + 90)
    assert number_after("--system-delay", warning) == pytest.approx(-0.6e-6, rel=0.01)


def test_an_echo_in_the_air_condemns_the_clearance(tmp_path, small_line):
    """As when the altitude is given for it, over a surface that falls away."""
    wrong = small_line.navigation.clearance + np.linspace(300, 100, len(small_line))
    (warning,) = warnings_of(tmp_path, small_line, clearance=wrong)
    assert "over 100% of the line" in warning
    assert number_after("lies", warning) == pytest.approx(200, abs=5) and "m below" in warning
    trusted = {"surface_source": "clearance"}
    assert not warnings_of(tmp_path, small_line, settings=trusted, clearance=wrong)


def test_a_late_echo_may_be_from_under_the_surface(tmp_path, small_line):
    higher = small_line.navigation.clearance - np.linspace(100, 40, len(small_line))
    assert not warnings_of(tmp_path, small_line, clearance=higher)


@pytest.mark.parametrize("given", [60e6, 130e6, 170e6, 195e6, 450e6])
def test_the_true_carrier_is_measured(tmp_path, small_line, given):
    found = warnings_of(tmp_path, small_line, {"carrier_frequency": given})
    (warning,) = (each for each in found if "carrier" in each)
    assert number_after("carrier near", warning) == pytest.approx(150, rel=0.03)


@pytest.mark.parametrize("given", [145e6, 150e6, 155e6])
def test_a_carrier_that_is_nearly_right_passes(tmp_path, small_line, given):
    assert not warnings_of(tmp_path, small_line, {"carrier_frequency": given})


@pytest.mark.parametrize(
    ("slope", "error", "doubted"), [(1.3, 0.01, True), (1.12, 0.018, False), (2.5, 0.09, False)]
)
def test_a_noisy_delay_says_nothing_of_the_carrier(small_line, slope, error, doubted):
    turn = np.linspace(0, 2 * np.pi, 6400)
    phase_range = 340 + np.sin(3 * turn)
    # A hundred means of each, so the slope's standard error is a tenth of this wave's amplitude.
    peak_range = slope * phase_range + 10 * error * np.sin(7 * turn)
    echo = SurfaceEcho(peak_range, None, None, phase_range, (slice(0, 6400),), True)
    assert bool(doubts_of_carrier(small_line.radar, echo)) == doubted


def test_a_clearance_within_the_echo_s_own_width_has_no_scale(tmp_path, small_line):
    found = warnings_of(tmp_path, small_line, clearance=1.02 * small_line.navigation.clearance)
    assert not found
    sighting = Sighting(np.arange(9), 340.0 + np.arange(9), 0, 0.3, None, None, False)
    assert sighting.scale_of(1.02 * sighting.range, 11.5) is None
    assert sighting.scale_of(1.1 * sighting.range, 11.5) == pytest.approx(1.1)


def test_a_level_bed_is_not_taken_for_a_direct_wave_that_was_muted(tmp_path):
    path = on_the_ground(tmp_path, 0)
    with h5py.File(path, "r+") as file:
        file["echo"][:, :230] = np.random.default_rng(0).normal(0, 0.01, (len(sledge.X), 230))
    assert not sarfocus.info(path, antenna_separation=6).warnings


def on_the_ground(tmp_path, late, carrier=80e6):
    zeros = 0 * sledge.X
    datasets = {"echo": sledge.traces(forward=6), "x": sledge.X, "y": zeros, "altitude": zeros}
    datasets |= {"clearance": zeros, "twtt": late + sledge.INTERVAL * np.arange(sledge.SAMPLES)}
    radar = {"carrier_frequency": carrier, "bandwidth": 80e6}
    return write_file(tmp_path / "ground.h5", datasets, radar)


@pytest.mark.parametrize("given", [None, 6e-9, 6e-7, -6e-8])
def test_a_ground_radar_s_delay_is_found_whatever_is_given(tmp_path, given):
    settings = {"antenna_separation": 6} | ({} if given is None else {"system_delay": given})
    (warning,) = sarfocus.info(on_the_ground(tmp_path, 60e-9), **settings).warnings
    assert number_after("--system-delay", warning) == pytest.approx(60e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("late", "given", "doubted"), [(60e-9, 60e-9, False), (60e-9, 0, False), (-60e-9, 0, True)]
)
def test_a_delay_of_zero_affirms_only_what_is_possible(tmp_path, late, given, doubted):
    path = on_the_ground(tmp_path, late)
    assert bool(sarfocus.info(path, antenna_separation=6, system_delay=given).warnings) == doubted


def test_rf_outside_its_stated_band_is_not_only_called_power(tmp_path):
    with pytest.raises(SarfocusError, match="little of it lies near 400 MHz"):
        sarfocus.focus(on_the_ground(tmp_path, 0, carrier=400e6))


def test_distances_in_kilometres_are_doubted(tmp_path, small_file):
    with pytest.warns(SarfocusWarning, match="--along reaches only 0.4 m along a line of 700 m"):
        sarfocus.focus(small_file, along=(0, 0.4), no_bed=True)
    product = sarfocus.focus(small_file, along=(0, 2), no_bed=True)
    assert product["distance"][0] == 0
    product = sarfocus.focus(small_file, depth=(200, 400, 4), no_bed=True)
    with pytest.warns(SarfocusWarning, match="--along reaches only 0.7 m"):
        sarfocus.plot_radargram(product, along=(0, 0.7), distance_unit="km")
    guide = tmp_path / "guide.csv"
    for rows in ("0.1,300,\n0.6,310,\n", "0.1,,0.6\n"):
        guide.write_text("distance,depth,end\n" + rows)
        with pytest.warns(SarfocusWarning, match="the guide reaches only 0.6 m"):
            sarfocus.pick(product, bed_guide=guide)
