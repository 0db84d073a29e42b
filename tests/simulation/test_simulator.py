import ast

import numpy as np
import pytest
from scenes import ROOT, C, simulated
from scipy.optimize import minimize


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
                    part in node.module for part in ("refraction", "focusing", "geometry")
                )
