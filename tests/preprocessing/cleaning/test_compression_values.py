"""A compressed chirp against the formula for a Hann-weighted echo, sample by sample."""

import dataclasses

import numpy as np
import pytest
from bare_lines import pulses_of

from sarfocus import SarfocusError
from sarfocus.preprocessing.compression import compress
from sarfocus.pulses import Chirp

START = 1.003e-6


def sweep(lag, duration, is_complex):
    place = lag / abs(duration)
    wave = np.exp(1j * np.pi * 13e6 * duration * (place - 0.5) ** 2) * ((place >= 0) & (place < 1))
    return wave if is_complex else (wave * np.exp(2j * np.pi * 150e6 * lag)).real


def raw(delay, duration, is_complex, chirp):
    rate = 24e6 if is_complex else 120e6
    echo = sweep(START + np.arange(int(16e-6 * rate)) / rate - delay, duration, is_complex)
    echo = echo * np.exp(-2j * np.pi * 150e6 * delay) if is_complex else echo + 7
    return dataclasses.replace(pulses_of(np.tile(echo, (4, 1)), start_time=START), chirp=chirp)


@pytest.mark.parametrize("has_replica", [False, True])
@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize("duration", [4e-6, -6e-6])
@pytest.mark.parametrize("delay", [1.2617e-6, 7.7021e-6])
def test_the_echo_has_the_shape_phase_and_delay_of_the_formula(
    delay, duration, is_complex, has_replica
):
    rate = 24e6 if is_complex else 120e6
    replica = sweep(np.arange(int(8e-6 * rate)) / rate, duration, is_complex) + 3 * (not is_complex)
    chirp = Chirp(None, replica) if has_replica else Chirp(duration)
    pulses = compress(raw(delay, duration, is_complex, chirp), "hann")
    radar = pulses.radar
    assert radar.sample_interval == pytest.approx(1 / (24e6 if is_complex else 20e6))
    assert (
        radar.duration == pytest.approx(16e-6 - abs(duration), abs=0.1e-6) and not pulses.warnings
    )
    lag = 13e6 * (START + radar.sample_interval * np.arange(radar.sample_count) - delay)
    shape = np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
    expected = shape * np.exp(-2j * np.pi * 150e6 * delay)
    np.testing.assert_allclose(pulses.echoes.read(0, 1)[0], expected, atol=0.02)


def test_a_band_that_the_replica_lacks_is_not_amplified():
    lag = np.arange(96) / 24e6
    narrow = 100 * np.hanning(96) * np.exp(1j * np.pi * 5e6 * 4e-6 * (lag / 4e-6 - 0.5) ** 2)
    noise = np.random.default_rng(0).normal(size=(4, 384)) + 0j
    pulses = compress(dataclasses.replace(pulses_of(noise), chirp=Chirp(None, narrow)), "hann")
    assert np.abs(pulses.echoes.read(0, 4)).std() < 0.02


def test_a_chirp_that_runs_the_other_way_is_turned_round_unless_it_is_given():
    wrong, right = (raw(5e-6, 4e-6, True, Chirp(each)) for each in (-4e-6, 4e-6))
    turned = compress(wrong, "hann")
    assert np.array_equal(turned.echoes.read(0, 1), compress(right, "hann").echoes.read(0, 1))
    assert [finding.value for finding in turned.findings] == [4e-6]
    (warning,) = compress(wrong, "hann", is_given=True).warnings
    assert "chirp_duration is used as given" in warning


@pytest.mark.parametrize("duration", [0.05e-6, 15.6e-6])
def test_a_chirp_must_fit_between_a_range_cell_and_the_record(duration):
    with pytest.raises(SarfocusError, match="does not fit"):
        compress(raw(5e-6, 4e-6, True, Chirp(duration)), "hann")


@pytest.mark.parametrize("duration", [4e-6, -6e-6])
def test_the_delay_has_no_bias_of_a_two_hundredth_of_a_range_cell(duration):
    errors = []
    for delay in 5e-6 + (np.arange(16) + 0.5) / 16 / 24e6:
        pulses = compress(raw(delay, duration, True, Chirp(duration)), "hann")
        power = np.abs(pulses.echoes.read(0, 1)[0]) ** 2
        lag = 13e6 * (START + pulses.radar.sample_interval * np.arange(len(power)) - delay)
        errors.append(np.average(lag, weights=power * (np.abs(lag) < 3)))
    assert abs(np.mean(errors)) < 0.005


@pytest.mark.parametrize("is_complex", [True, False])
def test_a_long_chirp_that_ends_with_the_record_is_compressed_whole(is_complex):
    pulses = compress(raw(START + 4.5e-6, 11e-6, is_complex, Chirp(11e-6)), "hann")
    assert np.abs(pulses.echoes.read(0, 1)).max() == pytest.approx(1, abs=0.02)
