"""A strong echo that a record's end cuts must stay there."""

import numpy as np
import pytest
from scenes import C, EchoArray, focus_pulses

from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import Navigation, Pulses, Radar


def cut_echo(rate, real, at_end):
    x = np.arange(0, 500, 0.88)
    height = 340 + 3 * np.sin(x / 90)
    time = 2 * 340 / C + np.arange(int(30e-6 * rate)) / rate
    delay = time[-at_end] + 2 * (height[:, None] - 340) / C
    lag = 13e6 * (time - delay)
    envelope = (np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2) * np.exp(-(lag**2) / 144)
    if real:
        echo = (envelope * np.cos(2 * np.pi * 150e6 * (time - delay))).astype("f4")
    else:
        echo = (envelope * np.exp(-2j * np.pi * 150e6 * delay)).astype("c8")
    return Pulses(
        EchoArray(echo),
        Radar(150e6, 13e6, 1 / rate, len(time), not real),
        np.full(len(x), time[0]),
        Navigation(np.column_stack([x, 0 * x]), False, height, height),
    )


@pytest.mark.parametrize("kernel", ["fast", "reference"])
@pytest.mark.parametrize("at_end", [False, True])
@pytest.mark.parametrize(
    ("rate", "real", "limit"), [(24e6, False, -135), (120e6, True, -135), (13e6, False, -100)]
)
@pytest.mark.slow(keep=4)
def test_the_rest_of_the_image_stays_dark(rate, real, limit, at_end, kernel):
    depth = (0, 1800, 9) if at_end else (700, 2550, 9)
    pulses = cut_echo(rate, real, at_end)
    image = focus_pulses(pulses, along=(240, 260), spacing=10, depth=depth, kernel=kernel)
    assert 20 * np.log10(np.nanmax(np.abs(image))) < limit


def test_drift_leaves_no_echo_at_the_end_of_a_real_record():
    time = np.arange(6000) * 5e-9
    drift = 3000 * np.exp(-time / 20e-6) * np.cos(2 * np.pi * 30e3 * time + np.arange(16)[:, None])
    samples = drift + np.random.default_rng(0).normal(size=drift.shape)
    baseband = Baseband(Radar(3e6, 4e6, 5e-9, len(time), False))
    fine = baseband.resample(samples.astype("f4"), np.zeros(16), 1)
    power = (np.abs(fine[:, : int(time[-1] * baseband.rate) + 1]) ** 2).mean(axis=0)
    assert power[-40:].max() < 2.5 * np.median(power)


def test_complex_samples_near_an_end_keep_their_values():
    pulses = cut_echo(13e6, False, False)
    samples = pulses.echoes.samples
    fine = Baseband(pulses.radar).resample(samples, pulses.start_time, 2)
    np.testing.assert_allclose(fine[:, : 2 * samples.shape[1] : 2], samples, atol=1e-5)
