"""Coherent noise is removed from whole lines, and layers that stand still are kept."""

import numpy as np
import pytest
from bare_lines import along, cleaned, reflection
from scenes import gaussian, level_db

X = along(5400)
HEAVE = 100 + 3 * np.sin(X / 143)
HISS, STRIPES = gaussian(0, len(X), 64).astype("c8"), 3 * gaussian(1, 64)
DIRECT_WAVE = 1000 * reflection(10.0)
REMOVED = "removed coherent noise or the direct wave over 100% of the line"


def worst_change_db(result, before, layer):
    """Of a layer's amplitude, in any 200 m."""
    change = np.sum((result.samples - before) * layer.conj(), axis=1) / np.sum(
        np.abs(layer) ** 2, axis=1
    )
    return np.abs(20 * np.log10(np.abs(1 + np.convolve(change, np.ones(286) / 286, "valid")))).max()


@pytest.mark.parametrize("amplitude", [0.3, 30])
@pytest.mark.parametrize(("sink", "scale"), [(12, 1500), (5, 1000), (25, 2500), (20, 700)])
def test_a_layer_that_stands_still_while_the_aircraft_sinks_is_kept(sink, scale, amplitude):
    height = 100 + sink * np.sin((2700 - X) / scale)
    layer = amplitude * reflection(height + 150 + 0.975 * sink / scale * (X - 2700))
    assert cleaned(layer + HISS, height).untouched
    assert worst_change_db(cleaned(layer + HISS + DIRECT_WAVE, height), layer + HISS, layer) < 0.1


def test_many_layers_that_stand_still_together_are_kept():
    height = 100 + 12 * np.sin((2700 - X) / 1500)
    layers = sum(
        30 * reflection(height + depth + 0.0078 * (X - 2700))
        for depth in (-60, -41, 0, 23, 70, 88, 125, 140, 190, 222, 251, 290)
    )
    assert cleaned(layers + HISS, height).untouched


def test_what_stands_still_and_is_kept_is_named():
    length = 250 + (HEAVE - 100) * (np.abs(X - 2700) > 1200)
    result = cleaned(10 * reflection(length) + HISS, HEAVE)
    assert result.untouched and result.notes == (
        "kept a steady echo between 1.54 and 1.79 µs over 26% of the line (1,986 to 3,414 m), "
        "since it may be a layer",
    )


@pytest.mark.parametrize(("heave", "period"), [(0.4, 900), (1, 500), (6, 1300), (15, 700)])
def test_a_level_bed_keeps_its_echo_at_the_crests_of_the_heave(heave, period):
    height = 100 + heave * np.sin(2 * np.pi * X / period)
    bed = 20 * reflection(height + 150)
    result = cleaned(bed + HISS + DIRECT_WAVE, height)
    assert result.notes[0] == REMOVED and worst_change_db(result, bed + HISS, bed) < 0.05
    assert level_db((result.samples - HISS)[:, :8]) < -25


@pytest.mark.parametrize("height", [100.0, 100 + 0.005 * X], ids=["level", "climbing"])
def test_a_specular_reflector_under_a_steady_flight_is_kept(height):
    result = cleaned(20 * reflection(250.0) + HISS, height)
    assert result.untouched and "cannot be told from level layers over 100% of" in result.said


def test_a_level_flight_over_an_undulating_surface_cannot_tell_either():
    assert cleaned(20 * reflection(250.0) + HISS, HEAVE, altitude=100 + 0 * X).untouched


def test_a_lake_under_the_level_part_of_a_flight_is_kept_and_the_noise_there_goes():
    height = np.where(X > 3594, HEAVE, 100)
    lake = 20 * reflection(height + 150) * (X < 3000)[:, None]
    result = cleaned(lake + HISS + STRIPES, height)
    assert result.notes[0] == REMOVED and level_db(result.samples - lake - HISS) < -30


def test_noise_is_removed_where_a_bed_crosses_its_delay():
    bed = 300 * reflection(HEAVE + 40 + X / 25) * gaussian(2, len(X), 1)
    result = cleaned(bed + HISS + STRIPES, HEAVE)
    assert result.notes == (REMOVED,)
    assert np.abs(result.samples - bed - HISS).max() < 0.15


def test_noise_under_an_echo_that_never_leaves_is_named():
    echo = np.zeros_like(HISS)
    echo[:, 24:40] = 3000 * gaussian(2, len(X), 16)
    result = cleaned(echo + HISS + STRIPES, HEAVE, 2e-6)
    assert result.notes[1:] == (
        "coherent noise may remain under stronger echoes in 28% of the samples, between 2.96 and "
        "3.67 µs",
    )


@pytest.mark.parametrize(("turn", "left"), [(0.01, -50), (0.15, -36), (1.5, -20)])
def test_noise_that_drifts_is_followed(turn, left):
    noise = 30 * STRIPES * np.exp(1j * turn * np.linspace(-1, 1, len(X)))[:, None]
    assert level_db(cleaned(HISS + noise, HEAVE).samples - HISS) < level_db(noise) + left


def test_a_direct_wave_that_drifts_is_followed():
    noise = DIRECT_WAVE * np.linspace(0.9, 1.1, len(X))[:, None]
    inner = slice(1000, -1000)
    assert level_db((cleaned(HISS + noise, HEAVE).samples - HISS)[inner]) < level_db(noise) - 40


def test_a_long_line_is_judged_part_by_part():
    x = along(24000)
    hiss, stripes = gaussian(0, len(x), 16), STRIPES[:16]
    result = cleaned(hiss + stripes, 100 + 3 * np.sin(x / 143) * (x < 9000))
    left = result.samples - hiss
    assert level_db(left[x < 9000]) < -35
    np.testing.assert_allclose(left[x > 14000] - stripes, 0, atol=1e-5)
    removed, kept = result.notes
    assert "(0 to 13,180 m)" in removed and "cannot be told" in kept and "to 24,000 m)" in kept


def test_real_records_and_any_scale_of_samples():
    for scale in (1e-15, 1e12):
        result = cleaned(scale * (HISS + STRIPES).real, HEAVE)
        assert level_db(result.samples / scale - HISS.real) < -30


@pytest.mark.parametrize("count", [64, 1000, len(X)])
def test_remove_subtracts_the_local_mean_whatever_the_motion(count):
    ramp = np.linspace(1, 2, count)[:, None] * STRIPES
    result = cleaned(ramp, coherent_noise="remove", interference="keep")
    assert result.notes == (REMOVED,)
    middle = slice(count // 2 - 1, count // 2 + 1) if count < 2000 else slice(2000, -2000)
    pairs = result.samples[middle][1:] + result.samples[middle][:-1]
    assert level_db(pairs / 2) < level_db(ramp) - 35


@pytest.mark.parametrize("seed", range(4))
def test_noise_that_starts_half_way_is_not_said_to_be_removed_while_it_stays(seed):
    x = along(3000)
    height = 340 + 4 * np.sin(x / 130) + 2 * np.sin(x / 57 + 1)
    hiss, noise = gaussian(seed, len(x), 400), 1.5 * gaussian(9, 400) * (x > 1500)[:, None]
    result = cleaned(hiss + noise, height)
    is_reduced = level_db(result.samples - hiss) < level_db(noise) - 1
    assert ("removed" in result.said) == is_reduced == (not result.untouched)
    assert "kept a steady echo" in result.said


@pytest.mark.parametrize("period", [1260, 2500])
def test_noise_that_drifts_too_fast_to_follow_is_named(period):
    result = cleaned(HISS + STRIPES * np.exp(2j * np.pi * X / period)[:, None], HEAVE)
    assert result.untouched and "kept a steady echo" in result.said
    assert "over 100% of the line" in result.said
