"""Reflectors just under the surface interfere with its echo, and must not pass for its shape."""

import numpy as np
import pytest
import scipy.io
from bare_lines import along, pulses_of, reflection
from scenes import C, gaussian

import sarfocus
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.opening import place_line, prepare_line
from sarfocus.settings import Settings

X = along(3000)
HEIGHT = 200 + 4 * np.sin(X / 190) + np.sin(X / 41)
SURFACE = reflection(HEIGHT) + 0.02 * gaussian(0, len(X), 64)


def with_firn(amplitude, *depths):
    return SURFACE + sum(
        amplitude * reflection(HEIGHT + 1.3 * (depth + 0.3 * np.sin(X / (70 + 37 * depth) + depth)))
        for depth in depths
    )


def placed(samples, clearance):
    with thread_workers(1) as workers:
        return place_line([pulses_of(samples, clearance, altitude=HEIGHT)], Settings(), workers)[0]


@pytest.mark.parametrize(
    ("amplitude", "depths"), [(0.5, (1, 2.2)), (1.2, (1.5,)), (2, (3,))], ids=str
)
def test_an_exact_clearance_is_kept_over_layered_firn(amplitude, depths):
    line = placed(with_firn(amplitude, *depths), HEIGHT)
    assert np.abs(line.clearance - HEIGHT).max() < 1e-3
    assert "reflectors in the firn seem to beat with the surface" in line.surface_source


@pytest.mark.parametrize(("amplitude", "length"), [(2, 60), (3, 200), (6, 60)])
def test_a_crust_that_far_outshines_the_surface_does_not_lend_its_shape(amplitude, length):
    samples = SURFACE + amplitude * reflection(HEIGHT + 2.6 + 0.7 * np.sin(X / length))
    assert np.abs(placed(samples, HEIGHT).clearance - HEIGHT).max() < 1e-3


def test_a_poor_clearance_is_still_mended_over_layered_firn():
    line = placed(with_firn(0.3, 1.5, 4.2), HEIGHT + 0.7 * np.sin(X / 80))
    assert np.std(line.clearance - HEIGHT) < 0.06
    assert line.surface_source.endswith("echo's phase over 100% of the line")


def test_a_surface_that_only_changes_in_brightness_shows_no_interference():
    line = placed(SURFACE * np.exp(0.8 * np.sin(X / 110))[:, None], HEIGHT + 0.1 * np.sin(X / 80))
    assert np.std(line.clearance - HEIGHT) < 0.01


def test_a_tone_stronger_than_the_surface_echo_does_not_hide_it():
    height = HEIGHT[:1500]
    samples = reflection(height, 200) + 0.02 * gaussian(0, 1500, 200)
    tone = 5 * np.exp(2j * np.pi * (0.11 * np.arange(200) + 0.37 * np.arange(1500)[:, None]))
    line = prepare_line([pulses_of(samples + tone, np.round(height), altitude=height)], Settings())
    assert np.std(line.clearance - height) < 0.01
    assert line.pulses.cleaning[0].startswith("removed narrow-band interference at 152.64 MHz")


def under_crusts(size):
    """Return a surface, and a reflector 20 m under it that grows `size` times as bright."""
    return SURFACE + size * np.sin(X / 1000)[:, None] ** 2 * reflection(HEIGHT + 20.25)


@pytest.mark.parametrize("size", [2, 3])
def test_a_crust_that_comes_to_outshine_the_surface_is_no_move_of_the_window(size, warned):
    line = placed(under_crusts(size), HEIGHT)
    assert not line.pulses.start_time.any() and not warned
    assert np.abs(line.clearance - HEIGHT).max() < 1e-3


@pytest.mark.parametrize("samples", [4, -7])
def test_a_true_move_is_measured_exactly_over_layered_firn(samples, warned):
    echo = with_firn(0.8, 3, 5.5, 8)
    echo[2500:] = np.roll(echo[2500:], samples, axis=1)
    start = placed(echo, HEIGHT).pulses.start_time * 24e6
    np.testing.assert_allclose(start - start[0], -samples * (np.arange(len(X)) >= 2500), atol=1e-6)
    assert len(warned) == 1 and warned[0].endswith("mended")


def picked_echogram(folder, error):
    """Pick a 30 MHz echogram with a crust 11 m of range down, which is brightest mid-line."""
    number, ranges = np.arange(150), 3.75 * np.arange(200)
    height = 220 + 5 * np.sin(number / 11)
    power = 1e-5 * np.random.default_rng(0).gamma(10, 0.1, (150, 200)) + sum(
        np.reshape(size, (-1, 1)) * np.exp(-(((ranges - height[:, None] - below) / 4.5) ** 2))
        for below, size in [(0, 1), (6, 1), (11.5, 6 * np.sin(number / 48) ** 2), (400, 0.01)]
    )
    frame = {
        "Data": power.T,
        "Time": 2 * ranges[:, None] / C,
        "Surface": 2 * (height + error * (number > 90)) / C,
        "Latitude": -80 + number / 3700,
        "Longitude": 0.0 * number,
        "Elevation": height + 900,
        "GPS_time": 1.5e9 + number / 2,
    }
    scipy.io.savemat(folder / "frame.mat", frame)
    return sarfocus.pick(folder / "frame.mat", no_firn=True), height


def test_an_echogram_keeps_a_pick_on_the_leading_edge_of_its_surface_echo(tmp_path):
    product, height = picked_echogram(tmp_path, 0)
    assert product.attrs["warnings"] == "none"
    np.testing.assert_allclose(product["clearance"], height, atol=1e-3)


def test_a_pick_in_the_air_gives_way_to_the_echo(tmp_path):
    product, height = picked_echogram(tmp_path, -40)
    assert "the clearance is wrong" in product.attrs["calibration"]
    assert np.abs(product["clearance"] - height).max() < 15  # the echo peaks in the firn
