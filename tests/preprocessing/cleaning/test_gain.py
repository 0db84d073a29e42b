"""Steps of gain are undone, and nothing that the ice or interference does is taken for one."""

import numpy as np
import pytest
from bare_lines import cleaned, reflection
from scenes import gaussian

NUMBER = np.arange(1300)[:, None]
HEIGHT = 100 + 8 * np.sin(NUMBER[:, 0] / 150)
SURFACE, BED = 300 * reflection(HEIGHT, 256), 20 * reflection(HEIGHT + 900, 256)
NOISE = gaussian(0, 1300, 256)
SOUND = SURFACE + BED + NOISE


def step(decibels, start, stop=np.inf):
    return np.where((start <= NUMBER) & (stop > NUMBER), 10 ** (decibels / 20), 1)


def levelled(samples, **settings):
    return cleaned(samples, HEIGHT, coherent_noise="keep", interference="keep", **settings)


def assert_same_level(samples, truth, tolerance=0.1):
    ratio = np.abs(samples).max(axis=1) / np.abs(truth).max(axis=1)
    np.testing.assert_allclose(20 * np.log10(ratio), 0, atol=tolerance)


@pytest.mark.parametrize(
    "gain",
    [step(2, 700), step(-20, 512), step(12, 40), step(9, 600, 640), step(6, 300) * step(6, 1270)],
    ids=["small", "at a block's edge", "early", "and back", "twice"],
)
def test_every_pulse_is_brought_to_the_first_one_s_gain(gain):
    result = levelled(SOUND * gain)
    assert_same_level(result.samples, SOUND)
    assert len(result.notes) == 1 and not result.pulses.faults


def test_the_summary_gives_the_step_and_keep_turns_it_off():
    samples = SOUND * step(-6, 1000)
    assert levelled(samples).notes == ("undid a step in the radar's gain of -6.0 dB at 700 m",)
    assert levelled(samples, bursts="keep").untouched


def test_a_step_in_the_transmitter_s_power_is_undone():
    assert_same_level(levelled((SURFACE + BED) * step(-4, 700) + NOISE).samples, SOUND, 0.3)


def test_a_step_is_found_across_blank_pulses_and_in_real_records():
    samples = SOUND * step(8, 700)
    samples[660:700] = 0
    assert_same_level(levelled(samples).samples[700:], SOUND[700:], 0.3)
    assert "+8.0 dB" in levelled(np.abs(SOUND) * step(8, 700)).said


def test_a_step_that_clips_the_surface_is_undone_and_the_clipping_is_listed():
    samples = SOUND * step(12, 700)
    result = levelled(samples.real.clip(-400, 400) + 1j * samples.imag.clip(-400, 400))
    assert_same_level(result.samples[:, 100:], SOUND[:, 100:], 0.3)
    assert min(fault.start for fault in result.pulses.faults) == pytest.approx(490, abs=2)


@pytest.mark.parametrize(
    "samples",
    [
        SURFACE * step(10, 700) + BED + NOISE,
        SURFACE * step(10, 700) + NOISE,
        SURFACE + BED * step(12, 500, 900) + NOISE,
        SURFACE + BED * step(12, 500, 900),
        SURFACE * step(6, 700) + BED * step(-6, 700) + NOISE,
        SURFACE + BED + NOISE * step(4, 700),
        SURFACE + BED * gaussian(1, 1300, 1) + NOISE * step(2, 700),
    ],
    ids=["surface", "surface alone", "lake", "lake, no noise", "wet snow", "noise", "rough bed"],
)
def test_what_changes_only_some_of_the_record_is_left_alone(samples):
    assert levelled(samples).untouched
