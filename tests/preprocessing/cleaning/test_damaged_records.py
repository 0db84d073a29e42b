"""Padding, holes, clipping and a receiver's own errors."""

import dataclasses

import numpy as np
import pytest
from bare_lines import cleaned, pulses_of, reflection
from scenes import gaussian, with_navigation

from sarfocus import SarfocusError
from sarfocus.preprocessing.corrections import corrected
from sarfocus.settings.reader import ChannelError

HEIGHT = 100 + 4 * np.sin(np.arange(300) / 30)
SOUND = 30 * reflection(HEIGHT) + 0.1 * gaussian(0, 300, 64)


def test_padding_is_cut_off_and_holes_are_counted():
    samples = SOUND.copy()
    samples[:, :2] = samples[:, -3:] = samples[10:14, 30:35] = np.nan
    pulses = cleaned(samples, HEIGHT).pulses
    assert pulses.reading == ("5 samples of padding cut off every record",)
    assert pulses.radar.sample_count == 59 and pulses.start_time[0] == pytest.approx(2 / 24e6)
    assert np.flatnonzero(pulses.holed).tolist() == [10, 11, 12, 13]
    assert pulses.warnings == (
        "the echo is missing at 20 samples in 4 pulses; they count as unrecorded",
    )


def test_a_line_with_too_little_in_it_is_refused():
    samples = np.full_like(SOUND, np.nan)
    with pytest.raises(SarfocusError, match="every pulse is blank"):
        cleaned(samples, HEIGHT)
    samples[:, 20:28] = SOUND[:, 20:28]
    assert cleaned(samples, HEIGHT).pulses.radar.sample_count == 8
    samples[:, 20] = np.nan
    with pytest.raises(SarfocusError, match="fewer than 8 samples"):
        cleaned(samples, HEIGHT)


@pytest.mark.parametrize("part", ["real", "imag"])
@pytest.mark.parametrize("limits", [(-15, 99), (-99, 15)], ids=str)
def test_clipping_is_counted_on_either_side_of_either_part(part, limits):
    values = SOUND.real
    cut = (values < limits[0]) | (values > limits[1])
    samples = values.clip(*limits) * {"real": 1 + 0j, "imag": 1j}[part]
    first, last = 1 + np.flatnonzero(cut.any(axis=0))[[0, -1]] / 24
    assert cleaned(samples, HEIGHT, 1e-6).pulses.warnings == (
        f"the echo is clipped in {cut.any(axis=1).sum()} pulses, between {first:.3g} and "
        f"{last:.3g} µs; power there reads too low",
    )


def test_a_steady_or_a_moving_peak_is_not_clipping():
    for samples in (SOUND, 30 * reflection(np.full(300, 100.0))):
        assert not cleaned(samples, HEIGHT).pulses.warnings


def test_a_receivers_gain_phase_and_delay_are_undone_from_their_pulse_or_time():
    pulses = with_navigation(pulses_of(SOUND, start_time=1e-6), time=np.arange(300.0))
    errors = [
        ChannelError.parse({"channel": "1", "gain": -6.0206, "delay": 2e-8, "from_time": 199.5}),
        ChannelError.parse({"channel": "1", "gain": 20, "phase": 90, "from_pulse": 100}),
    ]
    mended = corrected(pulses, errors)
    factor = np.repeat([1, -0.1j, 2], 100)[:, None]
    np.testing.assert_allclose(mended.echoes.read(0, 300), SOUND * factor, rtol=1e-4)
    np.testing.assert_allclose(mended.start_time, np.repeat([1e-6, 1e-6, 0.98e-6], 100))


@pytest.mark.parametrize("carrier", [150e6, 149.37e6])
def test_a_real_record_is_corrected_as_complex_baseband(carrier):
    time = 1.003e-6 + np.arange(601) / 120e6

    def envelope(time):
        return np.exp(-(((time - 4e-6) / 0.3e-6) ** 2))

    samples = np.tile(envelope(time) * np.cos(2 * np.pi * carrier * time + 1), (4, 1))
    pulses = dataclasses.replace(pulses_of(samples), start_time=np.full(4, time[0]))
    pulses = dataclasses.replace(
        pulses, radar=dataclasses.replace(pulses.radar, carrier_frequency=carrier)
    )
    mended = corrected(pulses, [ChannelError.parse({"channel": "1", "phase": np.degrees(1)})])
    radar = mended.radar
    assert radar.is_complex and 0 <= 5e-6 - radar.duration + 1e-12 < radar.sample_interval
    expected = envelope(time[0] + radar.sample_interval * np.arange(radar.sample_count))
    np.testing.assert_allclose(mended.echoes.read(0, 4)[2], expected, atol=2e-3)
