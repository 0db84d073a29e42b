"""Focusing against theory, on echoes whose paths come from Fermat's principle."""

import dataclasses

import numpy as np
import pytest
from scenes import (
    C,
    EchoArray,
    focus_pulses,
    focuser_and_warnings,
    make_focuser,
    peak_near,
    simulated,
    with_navigation,
)

from sarfocus import SarfocusError
from sarfocus.pulses import Radar

WAVELENGTH = C / 150e6


def one_target(depth, length=1400, height=340, **scene):
    optical = (
        height + 1.3 * min(depth, 100) + 1.78 * max(depth - 100, 0) if depth > 0 else height + depth
    )
    return simulated(
        radar={"start_time": max(2 * optical / C - 1e-6, 0), "samples": 192},
        flight={"length": length, "height": height} | scene.pop("flight", {}),
        targets=[{"distance": length / 2, "depth": depth}],
        **scene,
    )


def ideal_width(aperture, index=1.0):
    return 0.886 * WAVELENGTH / (4 * index * np.sin(np.radians(aperture / 2)))


@pytest.mark.parametrize("depth", [-150, 0, 40, 100, 101, 700, 3400])
def test_a_point_focuses_to_theory_at_any_depth(depth):
    peak = peak_near(one_target(depth, flight={"heave": "3:800", "sway": "5:1100"}), 700, depth)
    assert abs(peak.level) < 0.1
    assert np.hypot(peak.distance - 700, peak.depth - depth) < 0.3
    assert peak.width == pytest.approx(ideal_width(30), rel=0.05)


def test_a_wide_beam_needs_the_exact_path():
    pulses = one_target(3400, length=3800)
    exact = peak_near(pulses, 1900, 3400, aperture=86)
    assert abs(exact.level) < 0.1
    assert np.hypot(exact.distance - 1900, exact.depth - 3400) < 0.3
    assert exact.width == pytest.approx(ideal_width(86), rel=0.05)
    assert peak_near(pulses, 1900, 3400, aperture=86, path="small-angle").level < -2


def test_a_ground_radars_beam_is_measured_in_the_firn():
    peak = peak_near(one_target(400, height=0), 700, 400, aperture=30)
    assert abs(peak.level) < 0.1
    assert peak.width == pytest.approx(ideal_width(30, 1.3), rel=0.05)


@pytest.mark.parametrize("window", ["none", "hann", "hamming", "blackman"])
@pytest.mark.parametrize("squint", [0, 20])
def test_amplitude_and_phase_do_not_depend_on_the_beam(window, squint):
    image = focus_pulses(
        one_target(500), along=(700, 700), depth=(500, 500, 1), window=window, squint=squint
    )
    vertical = 340 + 100 * 1.3 + 400 * 1.78
    assert image.item() == pytest.approx(np.exp(-4j * np.pi * vertical / WAVELENGTH), abs=0.005)


def test_positive_squint_looks_forward():
    pulses = one_target(500)
    samples = pulses.echoes.read(0, len(pulses))
    samples[len(samples) // 2 :] *= 1e-3  # the target fades once it is behind
    faded = dataclasses.replace(pulses, echoes=EchoArray(samples))
    assert peak_near(faded, 700, 500, squint=20).level > -0.1
    assert peak_near(faded, 700, 500, squint=-20).level < -50


@pytest.mark.parametrize(
    "surface",
    [{"slope": 3}, {"slope": -3}, {"undulation": "5:2000"}, {"slope": 1, "undulation": "5:2000"}],
)
@pytest.mark.parametrize("length", [2000, pytest.param(3000, marks=pytest.mark.slow)])
def test_an_uneven_surface_costs_nothing_unless_it_is_ignored(surface, length):
    pulses, middle = (
        one_target(2800, length, surface=surface, flight={"heave": "3:800"}),
        length / 2,
    )
    peak = peak_near(pulses, middle, 2800, aperture=40)
    assert peak.level > -0.1
    assert np.hypot(peak.distance - middle, peak.depth - 2800) < 0.5
    noisy = pulses.navigation.clearance + np.random.default_rng(0).normal(0, 0.1, len(pulses))
    assert (
        peak_near(with_navigation(pulses, clearance=noisy), middle, 2800, aperture=40).level > -0.3
    )
    assert peak_near(pulses, middle, 2800, aperture=40, surface="level").level < -3


@pytest.mark.parametrize("rate", [480e6, 120e6])
def test_real_rf_gives_the_complex_result(rate):
    """The lower rate samples the band below its carrier."""
    scene = {"flight": {"length": 500}, "targets": [{"distance": 250, "depth": 200}]}
    pulses = simulated(
        radar={"start_time": 3.51e-6, "sample_rate": rate, "samples": int(2e-6 * rate)}, **scene
    )
    time = pulses.start_time[0] + np.arange(pulses.radar.sample_count) / rate
    real = (pulses.echoes.samples * np.exp(2j * np.pi * 150e6 * time)).real + 7
    radar = Radar(150e6, 13e6, 1 / rate, len(time), False)
    rf = dataclasses.replace(pulses, radar=radar, echoes=EchoArray(real.astype(np.float32)))
    grid = {"along": (245, 255), "depth": (190, 210, 2)}
    np.testing.assert_allclose(focus_pulses(rf, **grid), focus_pulses(pulses, **grid), atol=0.005)


def test_pixels_that_no_data_reach_are_nan(small_line):
    image = focus_pulses(small_line, depth="-400:600:200")
    assert np.isnan(image[:, [0, -1]]).all() and np.isfinite(image[:, 2:4]).all()


def test_a_beam_wider_than_the_pulses_support_is_warned_of(small_line, warned):
    focuser, found = focuser_and_warnings(small_line, {"aperture": 89})
    focuser.warn_of_settings()
    assert not found and not warned
    make_focuser(small_line, aperture=100).warn_of_settings()
    assert "support an aperture of 90.0°" in warned[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"depth": "0:3000:0.001"}, "rows"),
        ({"spacing": 1e-5}, "columns"),
        ({"spacing": 1e-3, "depth": "0:3000:0.1"}, "pixels"),
        ({"along": "900:1000"}, "outside the line"),
        ({"path": "polynomial", "layers": ["10:1.2", "10:1.4"]}, "at most 2 layers"),
    ],
)
def test_impossible_grids_are_refused(small_line, settings, cause):
    with pytest.raises(SarfocusError, match=cause):
        make_focuser(small_line, **settings)
