import ast

import h5py
import numpy as np
import pytest
from campaigns.family import draw_line
from scenes import ROOT, C, make_focuser, peak_near, simulated
from scipy.optimize import minimize

import sarfocus
from sarfocus.numerics.workers import thread_workers
from sarfocus.simulation.scatterers import fold
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.simulator import simulate_pulses


def surface(x):
    return np.tan(np.radians(2)) * x + 6 * np.sin(2 * np.pi * x / 1500)


SCENE = {
    "radar": {"samples": 400},
    "flight": {"length": 800, "heave": "4:500"},
    "surface": {"slope": 2, "undulation": "6:1500"},
}


def assert_echo_at(record, length):
    """Against the formula for a Hann-weighted band."""
    lag = (np.arange(len(record)) / 24e6 - 2 * length / C) * 13e6
    expected = np.sinc(lag) / (1 - lag**2) * np.exp(-4j * np.pi * 150e6 * length / C)
    np.testing.assert_allclose(record, expected, atol=0.005)


@pytest.mark.parametrize("pulse", [0, 300, 600, 1100])
def test_a_point_echo_takes_the_least_time_in_three_dimensions(pulse):
    scene = SCENE | {"flight": SCENE["flight"] | {"sway": "8:3200"}}
    pulses = simulated(targets=[{"distance": 400, "depth": 700}], **scene)
    x, y = pulses.navigation.horizontal.T
    along = np.append(0, np.cumsum(np.hypot(np.diff(x), np.diff(y))))
    target = np.interp(400, along, x), np.interp(400, along, y)

    def length(free):
        plan = np.array([(x[pulse], y[pulse]), free[:2], free[2:], target])
        z = np.append(pulses.navigation.altitude[pulse], surface(plan[1:, 0]) - [0, 100, 700])
        return np.linalg.norm(np.diff(np.column_stack([plan, z]), axis=0), axis=1) @ [1, 1.3, 1.78]

    assert_echo_at(pulses.echoes.samples[pulse], minimize(length, [300, 0, 350, 0], tol=1e-12).fun)


@pytest.mark.parametrize("pulse", [0, 700])
def test_a_dipping_layer_echoes_along_its_least_time(pulse):
    pulses = simulated(reflectors=[{"depth": 600, "dip": 5}], **SCENE)
    start = pulses.navigation.horizontal[pulse, 0]

    def length(x):
        depths = [0, 100, 600 + np.tan(np.radians(5)) * (x[2] - 400)]
        z = np.append(pulses.navigation.altitude[pulse], surface(x) - depths)
        return np.hypot(np.diff(x, prepend=start), np.diff(z)) @ [1, 1.3, 1.78]

    assert_echo_at(pulses.echoes.samples[pulse], minimize(length, [start] * 3, tol=1e-12).fun)


def test_noise_has_its_stated_level_and_follows_the_seed():
    first, again, other = (
        simulated(flight={"length": 50}, noise=2, seed=s).echoes.samples for s in (1, 1, 2)
    )
    assert np.mean(np.abs(first) ** 2) == pytest.approx(4, rel=0.02)
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_simulator_shares_no_path_code_with_the_focuser():
    for path in (ROOT / "sarfocus" / "simulation").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not any(
                    part in node.module for part in ("refraction", "focusing", "preprocessing")
                )


def peak(record, length):
    """The amplitude of the echo at a one-way optical length, by a matched filter."""
    lag = (np.arange(len(record)) / 24e6 - 2 * length / C) * 13e6
    shape = np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
    return abs(record @ shape / (shape @ shape))


def test_spreading_absorption_and_multiples_follow_the_radar_equation():
    record = simulated(
        flight={"length": 10},
        surface={"amplitude": 0.1},
        reflectors=[{"depth": 1000, "amplitude": 0.5}],
        spreading=True,
        absorption=10,
        faults={"surface_multiple": 0.01, "direct_wave": "1e-3:0.5e-6"},
    ).echoes.samples[0]
    spread = 340 + 100 / 1.3 + 900 / 1.78
    assert peak(record, 340) == pytest.approx(0.1 / 680, rel=0.01)
    assert peak(record, 680) == pytest.approx(0.001 / 680, rel=0.05)
    assert peak(record, 470 + 900 * 1.78) == pytest.approx(0.05 / (2 * spread), rel=0.02)
    assert peak(record, C * 0.25e-6) == pytest.approx(1e-3, rel=0.01)


def test_the_diffuse_surface_has_its_stated_share():
    scene = {"flight": {"length": 1500}, "radar": {"start_time": 2 * 340 / C, "samples": 16}}
    at_peak = simulated(**scene, surface={"amplitude": 2, "diffuse": 0.3}).echoes.samples[:, 0]
    assert np.std(at_peak) / abs(at_peak.mean()) == pytest.approx(0.3, rel=0.15)


def test_a_folded_layer_focuses_where_the_scene_puts_it():
    scene = {
        "radar": {"samples": 400, "beam": 50},
        "flight": {"length": 2500},
        "layering": {"count": 1, "depth": "800:800", "folds": "8:1500"},
    }
    focuser = make_focuser(simulated(**scene), depth="760:840:0.5", along="400:2100", spacing=20)
    with thread_workers(1) as workers:
        found = focuser.grid.depth.values[np.abs(focuser.image(workers)).argmax(axis=1)]
    start, step, *relief = fold(Scene.parse(scene))
    truth = np.interp(focuser.grid.distance.values, start + step * np.arange(len(relief)), relief)
    assert np.ptp(truth) > 10
    np.testing.assert_allclose(found, 800 + truth, atol=0.6)


def test_a_rolling_wing_antenna_focuses_with_its_lever_arm():
    flight = {"length": 700, "roll": "5:300", "lever_arm": "1:6:-1"}
    pulses = simulated(
        flight=flight, radar={"samples": 200}, targets=[{"distance": 350, "depth": 300}]
    )
    assert peak_near(pulses, 350, 300, lever_arm="1:6:-1").level > -0.1
    assert peak_near(pulses, 350, 300).level < -3


def test_a_stored_scene_gives_the_stored_pulses(tmp_path):
    stored = ROOT / "tests" / "stored"
    sarfocus.simulate(tmp_path / "a.h5", stored / "scene_1.yaml")
    with h5py.File(tmp_path / "a.h5") as new, h5py.File(stored / "pulses_1.h5") as old:
        assert set(new) == set(old)
        for name in old:
            np.testing.assert_allclose(new[name], old[name], atol=1e-5, rtol=0)


def test_folded_layers_keep_their_echoes_after_they_cross_an_interface():
    scene = draw_line(3, 5).scene
    quiet = {"bed": scene.bed.model_copy(update={"amplitude": 0, "spacing": 1e3}), "noise": 0}
    quiet["surface"] = scene.surface.model_copy(update={"amplitude": 0})
    lines = (
        simulate_pulses(scene.model_copy(update=quiet | {"layers": layers}))
        for layers in (scene.layers, ())
    )
    with_firn, without = (np.abs(line.echoes.read(0, len(line))) ** 2 for line in lines)
    assert not with_firn[:, 240:].any()  # the deepest layer is above this
    assert with_firn[-2000:].sum() == pytest.approx(without[-2000:].sum(), rel=0.01)
