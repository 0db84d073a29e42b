"""Receivers with known gains, phases and delays, over a surface that is a mirror."""

import numpy as np
import pytest
from scenes import C, EchoArray, gaussian

from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.calibration.receivers import (
    Responses,
    find_dead,
    find_errors,
    loss_in_sum,
)
from sarfocus.preprocessing.opening import place_line
from sarfocus.pulses import Antennas, Navigation, Pulses, Radar
from sarfocus.settings import Settings

COUNT = 1280
GAINS, PHASES = np.array([3.0, -1.0, 0.5, -2.5]), np.array([10.0, 75.0, -120.0, 170.0])
DELAYS = np.array([4e-9, -9e-9, 7e-9, -2e-9])
TIME = 1.5e9 + np.arange(COUNT) / 50


def heard(gains=GAINS, phases=PHASES, delays=DELAYS, noise=0.0):
    """Every receiver hears one fading echo, whose delay wanders too."""
    common = 40 * (1 + 0.3 * gaussian(0, COUNT)) * np.exp(1j * np.arange(COUNT) / 9)
    own = 10 ** (np.array(gains) / 20) * np.exp(1j * np.radians(phases))
    value = np.outer(own, common) + 40 * noise * gaussian(1, len(own), COUNT)
    lateness = delays[: len(own), None] + 2e-8 + 1e-8 * np.sin(np.arange(COUNT) / 70)
    return Responses(list("abcd"[: len(own)]), value, lateness)


def slipped(responses, channel, pulse, degrees, delay=0.0):
    responses.value[channel, pulse:] *= np.exp(1j * np.radians(degrees))
    responses.lateness[channel, pulse:] += delay
    return responses


def assert_phases(errors, truth, within=0.11):
    """One phase is common to all, and changes no image."""
    turn = np.exp(1j * np.radians(np.array([error.phase for error in errors]) - truth))
    np.testing.assert_allclose(np.angle(turn / turn[0], deg=True), 0, atol=within)


def test_each_receiver_s_error_is_found_with_its_sign():
    errors = find_errors(heard(), TIME)
    assert [(e.channel, e.from_pulse, e.from_time) for e in errors] == [
        (n, 0, None) for n in "abcd"
    ]
    np.testing.assert_allclose([error.gain for error in errors], GAINS, atol=0.01)
    np.testing.assert_allclose([error.delay for error in errors], DELAYS, atol=1e-11)
    assert_phases(errors, PHASES)


def test_a_burst_and_lost_pulses_do_not_bias_the_errors():
    responses = heard()
    responses.value[1, 500] = 1e6j
    responses.value[2, 100:300], responses.lateness[2, 100:300] = 0, np.nan
    errors = find_errors(responses, None)
    np.testing.assert_allclose([error.gain for error in errors], GAINS, atol=0.03)
    np.testing.assert_allclose([error.delay for error in errors], DELAYS, atol=1e-11)
    assert_phases(errors, PHASES, 0.2)


@pytest.mark.parametrize("channel", range(4))
@pytest.mark.parametrize(("pulse", "degrees"), [(75, 90), (613, -45), (1190, 180)])
def test_a_slip_is_found_at_its_pulse_in_its_own_channel(channel, pulse, degrees):
    errors = find_errors(slipped(heard(), channel, pulse, degrees, 8e-9), None)
    after = errors.pop(channel + 1)
    assert (after.channel, after.from_pulse) == ("abcd"[channel], pulse)
    assert [error.from_pulse for error in errors] == [0] * 4
    assert_phases([*errors, after], [*PHASES, PHASES[channel] + degrees])
    mean = 8e-9 * (COUNT - pulse) / (4 * COUNT)
    np.testing.assert_allclose(
        [error.delay for error in [*errors, after]],
        np.append(DELAYS, DELAYS[channel] + 8e-9) - mean,
        atol=1e-11,
    )


def test_slips_in_every_channel_are_told_apart():
    responses, slips = heard(), [(180, 100), (470, -70), (790, 140), (1100, -90)]
    for channel, (pulse, degrees) in enumerate(slips):
        slipped(responses, channel, pulse, degrees, 1e-10 * degrees)
    errors = find_errors(responses, None)
    assert [error.from_pulse for error in errors] == [0, 180, 0, 470, 0, 790, 0, 1100]
    steps = np.array([[0, degrees] for _, degrees in slips])
    assert_phases(errors, np.ravel(PHASES[:, None] + steps))
    delays = np.array([error.delay for error in errors])
    assert np.ptp(delays - np.ravel(DELAYS[:, None] + 1e-10 * steps)) < 2e-11


def test_two_slips_in_one_noisy_channel_are_both_found():
    responses = slipped(slipped(heard(noise=0.1), 2, 300, 120), 2, 900, -60)
    errors = find_errors(responses, None)
    assert [error.from_pulse for error in errors] == [0, 0, 0, 300, 900, 0]
    assert_phases(errors, [10, 75, -120, 0, -60, 170], 1.5)


def test_a_step_of_under_thirty_degrees_is_no_slip():
    assert len(find_errors(slipped(heard(), 1, 600, 20), None)) == 4


def test_a_slip_is_timed_midway_between_its_pulses_unless_the_clock_stood_still():
    responses = slipped(heard(), 3, 600, 90)
    assert find_errors(responses, TIME)[-1].from_time == pytest.approx(1.5e9 + 11.99, abs=1e-5)
    assert find_errors(responses, np.floor(TIME + 0.5))[-1].from_pulse == 600


def test_a_channel_of_noise_is_named_and_left_out_of_the_mean():
    responses = heard()
    responses.value[0] = 40 * gaussian(5, COUNT)
    errors = find_errors(responses, None)
    assert [error.channel for error in errors] == list("bcd")
    np.testing.assert_allclose([error.gain for error in errors], GAINS[1:] + 1, atol=0.01)


def test_noise_alone_or_a_few_pulses_give_no_errors():
    whole = heard()
    assert find_errors(heard(noise=30), None) == []
    assert find_errors(Responses(whole.names, whole.value[:, :60], whole.lateness), None) == []


@pytest.mark.parametrize("noise", [0, 0.25])
@pytest.mark.parametrize("degrees", [0, 40, 70, 120])
def test_two_channels_lose_the_cosine_of_half_their_phase_difference(degrees, noise):
    line = responses_of(over_a_mirror([0, 1]))[1]
    found = loss_in_sum(heard([0, 0], [0, degrees], 0 * DELAYS, noise), line, 0)
    assert found == pytest.approx(-20 * np.log10(np.cos(np.radians(degrees / 2))), abs=0.05 + noise)


def test_channels_of_noise_do_not_disagree():
    assert (
        loss_in_sum(heard([0, 0], [0, 90], noise=30), responses_of(over_a_mirror([0, 1]))[1], 0)
        == 0
    )


def over_a_mirror(rights, transmitter=None, tilt=0.0, delays=(0, 0, 0), height=300.0):
    """Level flight to the east, over a plane that rises to the right by `tilt` degrees."""
    radar, x = Radar(150e6, 15e6, 1 / 30e6, 128, True), np.arange(200.0)
    level = np.zeros(len(x))
    navigation = Navigation(
        np.outer(x, [1, 0]),
        False,
        level + 900 + height,
        level + height,
        None,
        level,
        level,
        level + 90,
    )
    normal = np.array([-np.sin(np.radians(tilt)), np.cos(np.radians(tilt))])
    channels = []
    for number, right in enumerate(rights):
        source = np.array([right if transmitter is None else transmitter, height])
        image = source - 2 * (source @ normal) * normal
        delay = np.linalg.norm(image - [right, height]) / C
        lag = np.arange(128) / 30e6 - delay - delays[number]
        record = np.exp(-((lag / 6e-8) ** 2) - 2j * np.pi * 150e6 * delay)
        sender = None if transmitter is None else (0, transmitter, 0)
        antennas = Antennas(f"r{number}", (0, right, 0), sender)
        echoes = EchoArray(np.tile(record, (len(x), 1)).astype("c8"))
        channels.append(Pulses(echoes, radar, level, navigation, antennas=antennas))
    return channels


def responses_of(channels):
    with thread_workers(1) as workers:
        line, _ = place_line(channels, Settings(), workers, quickly=True)
        return Responses.of(line, [slice(0, 40), slice(100, 160)], workers), line


@pytest.mark.parametrize("transmitter", [None, -20.0])
def test_geometry_is_taken_out_of_the_echo_and_a_late_envelope_is_left(transmitter):
    delays = [0, 12e-9, -7e-9]
    responses, _ = responses_of(over_a_mirror([-8, 1, 8], transmitter, delays=delays))
    assert responses.names == ["r0", "r1", "r2"] and responses.value.shape == (3, 100)
    np.testing.assert_allclose(np.angle(responses.value, deg=True), 0, atol=0.5)
    np.testing.assert_allclose(responses.lateness.T, [delays] * 100, atol=5e-10)


@pytest.mark.parametrize("transmitter", [None, -5.0])
@pytest.mark.parametrize("tilt", [0.2, 0.5, -1.5])
def test_a_slope_across_the_track_is_no_loss_where_it_is_allowed(transmitter, tilt):
    rights = np.array([1, 2.5, 5])
    responses, line = responses_of(over_a_mirror(rights, transmitter, tilt))
    turns = 2 * np.pi * 150e6 / C * (1 if transmitter else 2) * rights * np.sin(np.radians(tilt))
    loss = -20 * np.log10(np.abs(np.exp(1j * turns).mean()))
    assert loss_in_sum(responses, line, 0) == pytest.approx(loss, abs=0.01)
    assert loss_in_sum(responses, line, 4) < 0.005


@pytest.mark.parametrize(("level", "dead"), [(-19, []), (-21, [1]), (-200, [1])])
def test_a_channel_twenty_decibels_down_is_dead_whatever_its_offset(level, dead):
    channels = over_a_mirror([-1, 0, 1])
    for channel, gain in zip(channels, [0, level, 25], strict=True):
        channel.echoes.samples[:] = 300 * 10 ** (gain / 20) * channel.echoes.samples + 500
    assert find_dead(channels) == dead
