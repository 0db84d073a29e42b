"""Reflectors just under the surface beat with its echo, and must not pass for its shape."""

import numpy as np
import pytest
from bare_lines import along, pulses_of, reflection
from scenes import gaussian

from sarfocus.intake.lines import place_line, prepare_line
from sarfocus.numerics.workers import thread_workers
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


def test_a_poor_clearance_is_still_mended_over_layered_firn():
    line = placed(with_firn(0.3, 1.5, 4.2), HEIGHT + 0.7 * np.sin(X / 80))
    assert np.std(line.clearance - HEIGHT) < 0.06
    assert line.surface_source.endswith("echo's phase over 100% of the line")


def test_a_surface_that_only_changes_in_brightness_does_not_beat():
    line = placed(SURFACE * np.exp(0.8 * np.sin(X / 110))[:, None], HEIGHT + 0.1 * np.sin(X / 80))
    assert np.std(line.clearance - HEIGHT) < 0.01


def test_a_tone_stronger_than_the_surface_echo_does_not_hide_it():
    height = HEIGHT[:1500]
    samples = reflection(height, 200) + 0.02 * gaussian(0, 1500, 200)
    tone = 5 * np.exp(2j * np.pi * (0.11 * np.arange(200) + 0.37 * np.arange(1500)[:, None]))
    line = prepare_line([pulses_of(samples + tone, np.round(height), altitude=height)], Settings())
    assert np.std(line.clearance - height) < 0.01
    assert line.pulses.cleaning[0].startswith("removed narrow-band interference at 152.64 MHz")
