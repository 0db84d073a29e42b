"""The fitted ice index and firn thickness, against those that were simulated."""

import json

import numpy as np
import pytest
from scenes import datasets_of, simulated, with_echoes, write_file

import sarfocus
from sarfocus.io.settings_file import read_config

BASE = {"radar": {"start_time": 5e-6, "samples": 110}, "flight": {"length": 900, "heave": "2:700"}}
TARGET = [{"distance": 450, "depth": 450}]
SHORT = {"flight": BASE["flight"] | {"length": 500}}
REGION = {"along": (390, 510), "depth": (405, 495, 1)}


@pytest.fixture
def line(tmp_path):
    return lambda **scene: write_file(tmp_path / "a.h5", datasets_of(simulated(**BASE | scene)))


@pytest.mark.slow
def test_the_index_is_recovered_with_an_honest_uncertainty(line):
    scores = []
    for seed, index in enumerate(np.linspace(1.70, 1.82, 10)):
        result = sarfocus.fit(line(seed=seed, ice_index=index, noise=1.5, targets=TARGET), **REGION)
        assert result.value == pytest.approx(index, abs=0.005)
        scores.append((result.value - index) / (result.uncertainty / 1.96))
    # The 99% range for the root mean square of ten standard normal values.
    assert 0.46 < np.sqrt(np.mean(np.square(scores))) < 1.59


def test_the_command_finds_a_scatterer_among_layers_and_writes_settings(cli, line, tmp_path):
    layers = [{"depth": 330, "amplitude": 10}, {"depth": 540, "dip": 3, "amplitude": 3}]
    path = line(ice_index=1.73, noise=0.5, targets=TARGET, reflectors=layers)
    found = json.loads(cli("fit", path, "--json", "-o", "fit.yaml", "--dpi", 40).out)
    assert found["ice_index"] == pytest.approx(1.73, abs=0.002)
    assert 0 < found["ice_index_uncertainty"] < 0.002
    assert read_config(tmp_path / "fit.yaml").ice_index == pytest.approx(
        found["ice_index"], abs=1e-5
    )
    assert (tmp_path / "fit.png").exists()


@pytest.mark.parametrize("other", [1.76, 1.85])
@pytest.mark.slow
def test_the_interval_holds_parts_that_disagree(tmp_path, other):
    scene = BASE | {"flight": {"length": 1800}, "noise": 0.1}
    first, second = (
        simulated(**scene, ice_index=index, targets=[{"distance": distance, "depth": 450}])
        for index, distance in [(1.72, 450), (other, 1350)]
    )
    both = with_echoes(first, first.echoes.samples + second.echoes.samples)
    with pytest.warns(sarfocus.SarfocusWarning, match="interval is widened"):
        result = sarfocus.fit(write_file(tmp_path / "a.h5", datasets_of(both)))
    assert max(abs(result.value - 1.72), abs(result.value - other)) < result.uncertainty + 0.003


def test_firn_thickness(line):
    path = line(layers=["70:1.3"], noise=0.5, targets=TARGET)
    result = sarfocus.fit(path, parameter="firn_thickness", **REGION)
    assert result.value == pytest.approx(70, abs=1.5)
    assert "thickness" in sarfocus.plot_fit(result).get_xlabel()


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    ("scene", "options", "reason"),
    [
        (SHORT | {"noise": 1}, [], "nothing in the image sharpens"),
        (
            SHORT | {"reflectors": [{"depth": 350}, {"depth": 450}], "noise": 0.01},
            [],
            "nothing in the image",
        ),
        (
            {"targets": TARGET},
            ["--range", "1.6:1.75", "--along", "390:510", "--depth", "400:500"],
            "edge of the range",
        ),
    ],
)
def test_no_number_without_evidence(cli, line, tmp_path, scene, options, reason):
    result = cli("fit", line(**scene), "--json", "-o", "fit.yaml", "--dpi", 40, *options)
    found = json.loads(result.out)
    assert found["ice_index"] is None and found["ice_index_uncertainty"] is None
    assert result.status == 1 and reason in result.err and not (tmp_path / "fit.yaml").exists()
