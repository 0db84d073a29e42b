"""A simulated line's file, read with plain HDF5."""

import h5py
import numpy as np
from scenes import C

import sarfocus


def test_pulses_hold_the_scene_s_flight_and_echoes(tmp_path):
    scene = {
        "radar": {"start_time": 2e-6, "samples": 4096, "sample_rate": 20e6, "pulse_rate": 50},
        "flight": {"length": 1500, "speed": 60, "height": 420, "sway": "7:900", "heave": "9:500"},
        "surface": {"elevation": 1300, "slope": 1, "amplitude": 1},
    }
    sarfocus.simulate(tmp_path / "a.h5", scene)  # long enough to be written in several pieces
    with h5py.File(tmp_path / "a.h5") as file:
        data = {name: file[name][:] for name in file}
        assert (file.attrs["carrier_frequency"], file.attrs["bandwidth"]) == (150e6, 13e6)
    x = 1.2 * np.arange(1251)
    clearance = 420 + 9 * np.sin(2 * np.pi * x / 500)
    for name, truth in {
        "x": x,
        "y": 7 * np.sin(2 * np.pi * x / 900),
        "clearance": clearance,
        "altitude": 1300 + np.tan(np.radians(1)) * x + clearance,
        "time": 1_483_228_800 + x / 60,
    }.items():
        np.testing.assert_allclose(data[name], truth, rtol=0, atol=1e-6, err_msg=name)
    np.testing.assert_allclose(data["twtt"], 2e-6 + 5e-8 * np.arange(4096), rtol=1e-12)
    heard = data["twtt"][np.abs(data["echo"]).argmax(axis=1)]
    np.testing.assert_allclose(heard, 2 * clearance / C, rtol=0, atol=3e-8)
