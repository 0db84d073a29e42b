"""Raw chirps, written here from the formula, with no part of the simulator."""

import numpy as np
import pytest
from scenes import RADAR, write_file

import sarfocus
from sarfocus import SarfocusError

X = np.arange(0, 400, 0.88)
HEIGHT = 340 + 2 * np.sin(X / 60)


def chirp(lag, duration, real, bend=0.0):
    place = lag / abs(duration)
    phase = np.pi * 13e6 * duration * (place - 0.5) ** 2 + bend * np.sin(7 * place)
    wave = np.exp(1j * phase) * ((place >= 0) & (place < 1))
    return (wave * np.exp(2j * np.pi * 150e6 * lag)).real if real else wave


def raw_line(tmp_path, duration, real, bend=0.0, **attributes):
    rate = 120e6 if real else 24e6
    time = 1.003e-6 + np.arange(int(13e-6 * rate)) / rate
    delay = sarfocus.intersection_path(HEIGHT, X - 200, 300).delay[:, None]
    echo = chirp(time - delay, duration, real, bend) * (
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
        datasets["replica"] = chirp(time - time[0], duration, real, bend)
    return write_file(
        tmp_path / "raw.h5", datasets, RADAR | {"chirp_duration": duration} | attributes
    )


def peak(path, **settings):
    product = sarfocus.focus(path, along="180:220", depth="150:450:1.5", no_bed=True, **settings)
    return sarfocus.measure_peak(product, 200, 300)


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
