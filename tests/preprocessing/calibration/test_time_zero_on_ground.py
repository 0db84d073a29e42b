"""A ground radar's direct wave gives its time zero, and the wander of its trigger."""

import h5py
import numpy as np
import pytest
import sledge
import yaml
from scenes import write_file

import sarfocus
from sarfocus import SarfocusError


def on_the_ground(tmp_path, late, carrier=80e6):
    zeros = 0 * sledge.X
    datasets = {"echo": sledge.traces(forward=12), "x": sledge.X, "y": zeros, "altitude": zeros}
    datasets |= {"clearance": zeros, "twtt": late + sledge.INTERVAL * np.arange(sledge.SAMPLES)}
    radar = {"carrier_frequency": carrier, "bandwidth": 80e6}
    return write_file(tmp_path / "ground.h5", datasets, radar)


def wandering(tmp_path, shifts):
    """Each trace is late by its own time, in s."""
    frequency = np.fft.rfftfreq(2 * sledge.SAMPLES, sledge.INTERVAL)
    spectra = np.fft.rfft(sledge.traces(forward=12), 2 * sledge.SAMPLES)
    path = on_the_ground(tmp_path, 0)
    with h5py.File(path, "r+") as file:
        moved = np.fft.irfft(spectra * np.exp(-2j * np.pi * frequency * shifts[:, None]))
        file["echo"][:] = moved[:, : sledge.SAMPLES]
    return path


def test_a_level_bed_is_not_taken_for_a_direct_wave_that_was_muted(tmp_path):
    path = on_the_ground(tmp_path, 0)
    with h5py.File(path, "r+") as file:
        file["echo"][:, :230] = np.random.default_rng(0).normal(0, 0.01, (len(sledge.X), 230))
    assert not sarfocus.calibrate(path, antenna_separation=12).settings


@pytest.mark.parametrize("late", [60e-9, -30e-9])
def test_a_ground_radar_s_time_zero_is_its_direct_wave_s_unless_one_is_given(tmp_path, late):
    path, settings = on_the_ground(tmp_path, late), {"antenna_separation": 12, "reader": {}}
    found = sledge.focused(path, **settings)
    sledge.assert_true(found)
    assert found.product.attrs["time_zero"] == pytest.approx(late, abs=1e-9)
    given = sledge.focused(path, system_delay=0, **settings)
    assert given.product.attrs["time_zero"] == 0 and "system_delay is used as given" in given.said


@pytest.mark.parametrize(
    "shifts",
    [np.random.default_rng(0).normal(0, 3e-9, 300), np.linspace(0, 40e-9, 300), np.zeros(300)],
    ids=["jitter", "drift", "steady"],
)
def test_a_wandering_trigger_is_undone(tmp_path, shifts):
    found = sledge.focused(wandering(tmp_path, shifts), antenna_separation=12)
    sledge.assert_true(found)
    assert np.nanpercentile(np.abs(found.product["bed_depth"] - sledge.BED), 90) < 0.15
    wander = yaml.safe_load(found.product.attrs["calibration"]).get("trigger_wander", {"value": 0})
    assert wander["value"] == pytest.approx(shifts.std(), rel=0.05)


@pytest.mark.parametrize("fault", ["reversed", "clipped"])
def test_a_late_direct_wave_is_found_though_it_is_reversed_or_clipped(tmp_path, fault):
    path = on_the_ground(tmp_path, 60e-9)
    with h5py.File(path, "r+") as file:
        echo = file["echo"][:]
        file["echo"][:] = echo[:, ::-1] if fault == "reversed" else echo.clip(-1.5, 1.5)
    sledge.assert_true(sledge.focused(path, antenna_separation=12))


def test_an_undulating_layer_is_no_trigger(tmp_path):
    path = wandering(tmp_path, 4e-9 * np.sin(sledge.X / 9))
    found = sledge.focused(path)  # with the separation unsaid, that wave comes 40 ns late
    assert "taken for a layer" in found.said and found.product.attrs["time_zero"] == 0
    assert "trigger_wander" not in found.product.attrs["calibration"]


def test_a_wandering_trigger_can_be_kept(tmp_path):
    path = wandering(tmp_path, np.random.default_rng(0).normal(0, 3e-9, 300))
    assert sledge.focused(path, antenna_separation=12, record_window="keep").peak.level_db < -6


def test_rf_outside_its_stated_band_is_not_only_called_power(tmp_path):
    with pytest.raises(SarfocusError, match="little of it lies near 400 MHz"):
        sarfocus.focus(on_the_ground(tmp_path, 0, carrier=400e6))


@pytest.mark.parametrize(
    ("scale", "wavelengths", "is_moved"),
    [(16, 2.5, False), (1, 1.9, False), (1, 2.5, True)],
)
def test_a_wave_that_an_unstated_separation_explains_is_left(
    tmp_path, scale, wavelengths, is_moved
):
    """The same traces are those of an 80 MHz radar, and of a 5 MHz one."""
    zeros, radar = 0 * sledge.X, {"carrier_frequency": 80e6 / scale, "bandwidth": 80e6 / scale}
    datasets = {"x": scale * sledge.X, "y": zeros, "altitude": zeros, "clearance": zeros}
    datasets["echo"] = sledge.traces(forward=3.75 * wavelengths)
    datasets["twtt"] = scale * sledge.INTERVAL * np.arange(sledge.SAMPLES)
    found = sarfocus.info(write_file(tmp_path / "a.h5", datasets, radar), no_firn=True)
    assert bool(found.calibration) == is_moved
    assert any("--antenna-separation" in each for each in found.warnings) != is_moved
