"""Simulated lines are cleaned and focused, and compared with their sound versions."""

import dataclasses

import numpy as np
import pytest
from bare_lines import cleaned
from campaigns.family import draw_line
from scenes import (
    C,
    focus_pulses,
    focuser_and_warnings,
    gaussian,
    image_from,
    level_db,
    make_focuser,
    refocused,
    simulated,
    with_echoes,
)

FLOOR = {"depth": "520:800:4", "along": "200:2200"}
LAYER = {"depth": "400:400:1", "along": "200:2200"}


def line(heave="3:900", amplitude=1, height=340, **scene):
    return simulated(
        radar={"samples": 320, "beam": 40},
        flight={"length": 2400, "heave": heave, "height": height},
        surface={"amplitude": 30},
        reflectors=[{"depth": 400, "amplitude": amplitude}],
        noise=0.1,
        **scene,
    )


def cleaning(pulses, **settings):
    return "\n".join(make_focuser(pulses, **settings).line.pulses.cleaning)


def levels_and_cleaning(pulses):
    """Of the floor and of the layer, from one pass of the cleaner."""
    focuser = make_focuser(pulses, **FLOOR)
    floor, layer = (level_db(image_from(each)) for each in (focuser, refocused(focuser, **LAYER)))
    return floor, layer, "\n".join(focuser.line.pulses.cleaning)


@pytest.mark.parametrize("amplitude", [0.1, 1, 10])
@pytest.mark.parametrize("heave", ["3:900", "1:500", "8:2500"])
@pytest.mark.slow(keep=2)
def test_coherent_noise_goes_and_a_level_layer_stays(heave, amplitude):
    clean = line(heave, amplitude)
    drift = np.exp(0.15j * np.linspace(-1, 1, len(clean)))[:, None]
    striped = with_echoes(clean, clean.echoes.samples + 0.32 * gaussian(1, 320) * drift)
    floor, layer, _ = levels_and_cleaning(clean)
    floor_left, layer_left, said = levels_and_cleaning(striped)
    assert floor_left < floor + 1
    assert level_db(focus_pulses(striped, coherent_noise="keep", **FLOOR)) > floor + 12
    assert layer_left == pytest.approx(layer, abs=0.5)
    assert "removed coherent noise" in said


@pytest.mark.parametrize(
    "scene", [{"heave": "0:900"}, {"heave": "0.1:900"}, {"height": 0}], ids=str
)
def test_without_motion_a_level_layer_is_kept_unless_the_user_asks(scene):
    pulses = line(**scene)
    is_noted = "cannot be told from level layers over 100%" in cleaning(pulses)
    assert is_noted == ("heave" in scene)  # on the ground it goes without saying
    kept = focus_pulses(pulses, coherent_noise="keep", **LAYER)
    assert np.array_equal(focus_pulses(pulses, **LAYER), kept)
    assert level_db(focus_pulses(pulses, coherent_noise="remove", **LAYER)) < level_db(kept) - 6


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.slow(keep=3)
def test_a_sound_line_is_left_alone(seed, noise):
    pulses = simulated(
        seed=seed,
        radar={"samples": 256, "beam": 40, "range_window": ["hann", "none"][seed % 2]},
        flight={"length": 2000, "heave": (seed + 0.5, 800), "turbulence": "0.5:500"},
        surface={"amplitude": 300, "diffuse": 0.3, "undulation": "3:1500"},
        layering={"depth": "20:500", "count": 20, "amplitude": "10:1", "folds": "4:1500"},
        targets=[{"distance": 900, "depth": 30, "amplitude": 100}],
        bed={"profile": ["0:600", "1000:550", "1200:700"], "amplitude": 1},
        noise=noise,
    )
    focuser, warnings = focuser_and_warnings(pulses)
    assert focuser.line.pulses.echoes is pulses.echoes and not warnings


def test_noise_at_fixed_times_is_found_in_records_that_each_start_at_their_own():
    clean = line()
    start = 2 * (clean.navigation.clearance - 300) / C
    time = start[:, None] + np.arange(320) / 24e6
    stripes = sum(
        value * np.sinc(13e6 * (time - delay)) * np.exp(-((13e6 * (time - delay) / 6) ** 2))
        for value, delay in zip(gaussian(0, 40), np.linspace(8e-6, 13e-6, 40), strict=True)
    )
    noise = 0.3 * gaussian(1, len(clean), 320)
    quiet = dataclasses.replace(with_echoes(clean, noise), start_time=start)
    striped = with_echoes(quiet, noise + stripes)
    assert level_db(focus_pulses(striped, **FLOOR)) < level_db(focus_pulses(quiet, **FLOOR)) + 1


@pytest.mark.parametrize(
    ("pulses", "samples"),
    [
        ([0, 700, 1023, 1024, -1], slice(None)),
        (list(range(1500, 1530)), slice(None)),
        ([900, 901, 2000], slice(230, 270)),
    ],
)
def test_bursts_are_mended(pulses, samples):
    clean = line()
    echo = clean.echoes.samples.copy()
    echo[pulses, samples] += 32 * gaussian(0, *echo[pulses, samples].shape)
    spoilt = with_echoes(clean, echo)
    floor, layer, _ = levels_and_cleaning(clean)
    floor_left, layer_left, said = levels_and_cleaning(spoilt)
    assert f" {len(pulses)} pulses with a burst" in said
    assert floor_left < floor + 0.3
    assert level_db(focus_pulses(spoilt, bursts="keep", **FLOOR)) > floor + 8
    assert layer_left == pytest.approx(layer, abs=0.3)


def test_a_stretch_that_brightens_by_degrees_is_no_burst():
    clean = line()
    gain = 1 + 2 * np.exp(-(((np.arange(len(clean)) - 700) / 60) ** 2))
    assert "burst" not in cleaning(with_echoes(clean, clean.echoes.samples * gain[:, None]))


@pytest.mark.parametrize("kind", ["parts", "magnitude"])
def test_clipping_is_reported(kind):
    clean = line()
    echo = clean.echoes.samples
    if kind == "parts":
        echo = echo.real.clip(-20, 21) + 1j * echo.imag.clip(-20, 21)
    else:
        echo = echo * np.minimum(20 / np.abs(echo), 1)
    (warning,) = focuser_and_warnings(with_echoes(clean, echo))[1]
    assert "is clipped in" in warning and "between 2.2" in warning


def test_layers_that_cross_the_base_of_the_firn_make_no_bursts():
    drawn = draw_line(3, 5)
    echo = (drawn.rest + drawn.bed + drawn.faults).astype("c8")
    assert not drawn.needs and cleaned(echo, coherent_noise="keep").untouched
