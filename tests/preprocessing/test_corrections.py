"""Compression of chirps written from the formula, and the correction of a receiver's errors."""

import dataclasses

import numpy as np
import pytest
from bare_lines import pulses_of, reflection
from scenes import RADAR, gaussian, with_navigation, write_file

import sarfocus
from sarfocus import SarfocusError
from sarfocus.preprocessing.corrections import compress, corrected
from sarfocus.pulses import Chirp
from sarfocus.settings.reader import ChannelError

START = 1.003e-6
X = np.arange(0, 400, 0.88)
HEIGHT = 340 + 2 * np.sin(X / 60)


def sweep(lag, duration, is_complex, bend=0.0):
    place = lag / abs(duration)
    phase = np.pi * 13e6 * duration * (place - 0.5) ** 2 + bend * np.sin(7 * place)
    wave = np.exp(1j * phase) * ((place >= 0) & (place < 1))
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
    delay, duration, is_complex, has_replica, warned
):
    rate = 24e6 if is_complex else 120e6
    replica = sweep(np.arange(int(8e-6 * rate)) / rate, duration, is_complex) + 3 * (not is_complex)
    chirp = Chirp(None, replica) if has_replica else Chirp(duration)
    pulses = compress(raw(delay, duration, is_complex, chirp), "hann")
    radar = pulses.radar
    assert radar.sample_interval == pytest.approx(1 / (24e6 if is_complex else 20e6))
    assert radar.duration == pytest.approx(16e-6 - abs(duration), abs=0.1e-6) and not warned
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


def test_a_chirp_that_runs_the_other_way_is_turned_round_unless_it_is_given(warned):
    wrong, right = (raw(5e-6, 4e-6, True, Chirp(each)) for each in (-4e-6, 4e-6))
    turned = compress(wrong, "hann")
    assert np.array_equal(turned.echoes.read(0, 1), compress(right, "hann").echoes.read(0, 1))
    assert [finding.value for finding in turned.findings] == [4e-6]
    assert not warned
    compress(wrong, "hann", is_given=True)
    (warning,) = warned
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


def raw_line(tmp_path, duration, real, bend=0.0, **attributes):
    rate = 120e6 if real else 24e6
    time = 1.003e-6 + np.arange(int(13e-6 * rate)) / rate
    delay = sarfocus.intersection_path(HEIGHT, X - 200, 300).delay[:, None]
    echo = sweep(time - delay, duration, not real, bend) * (
        1 if real else np.exp(-2j * np.pi * 150e6 * delay)
    )
    datasets = {
        "echo": echo,
        "twtt": time,
        "x": X,
        "y": 0 * X,
        "altitude": HEIGHT,
        "clearance": HEIGHT,
    }
    if bend:
        datasets["replica"] = sweep(time - time[0], duration, not real, bend)
    return write_file(
        tmp_path / "raw.h5", datasets, RADAR | {"chirp_duration": duration} | attributes
    )


def peak(path, **settings):
    product = sarfocus.focus(path, along="180:220", depth="150:450:1.5", no_bed=True, **settings)
    return sarfocus.measure_peak(product, 200, 300)


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("duration", "bend"), [(4e-6, 0), (-4e-6, 0), (1e-6, 0), (4e-6, 2.0)])
def test_a_raw_point_focuses_to_one(tmp_path, duration, real, bend):
    found = peak(raw_line(tmp_path, duration, real, bend))
    assert found.level_db == pytest.approx(0, abs=0.3) and found.depth == pytest.approx(
        300, abs=0.5
    )
    assert found.vertical.peak_sidelobe_db < -30


def test_the_range_window_can_be_chosen(tmp_path):
    found = peak(raw_line(tmp_path, 4e-6, False), range_window="none")
    assert found.vertical.width == pytest.approx(found.vertical_theory.width, rel=0.04)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "radar", [{}, {"sample_rate": 120e6, "samples": 1500, "real": True}], ids=str
)
def test_simulate_writes_raw_chirps(tmp_path, radar):
    scene = {
        "radar": {"chirp_duration": -4e-6, "samples": 300, "beam": 40} | radar,
        "flight": {"length": 400},
        "targets": [{"distance": 200, "depth": 300}],
        "noise": 0.01,
    }
    sarfocus.simulate(tmp_path / "a.h5", scene)
    found = peak(tmp_path / "a.h5")
    assert found.level_db == pytest.approx(0, abs=0.2) and found.depth == pytest.approx(
        300, abs=0.5
    )


def test_a_chirp_in_the_wrong_unit_is_refused(tmp_path):
    with pytest.raises(SarfocusError, match="give chirp_duration in seconds"):
        peak(raw_line(tmp_path, 4e-6, False, chirp_duration=4.0))


def test_a_receivers_gain_phase_and_delay_are_undone_from_their_pulse_or_time():
    sound = 30 * reflection(100 + 4 * np.sin(np.arange(300) / 30)) + 0.1 * gaussian(0, 300, 64)
    pulses = with_navigation(pulses_of(sound, start_time=1e-6), time=np.arange(300.0))
    errors = [
        ChannelError.parse({"channel": "1", "gain": -6.0206, "delay": 2e-8, "from_time": 199.5}),
        ChannelError.parse({"channel": "1", "gain": 20, "phase": 90, "from_pulse": 100}),
    ]
    mended = corrected(pulses, errors)
    factor = np.repeat([1, -0.1j, 2], 100)[:, None]
    np.testing.assert_allclose(mended.echoes.read(0, 300), sound * factor, rtol=1e-4)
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
