import dataclasses

import numpy as np
import pytest
from scenes import SPARSE, EchoArray, datasets_of, simulated, write_file

import sarfocus
from sarfocus.picking.bed import picker as bed
from sarfocus.simulation.scatterers import bed_depth
from sarfocus.simulation.scene import Scene

CELL = 6.48  # m
BASE = {
    "radar": {"start_time": 2e-6, "samples": 300, "beam": 40},
    "flight": {"length": 4000} | SPARSE,
}
BED = {"profile": ["0:800", "900:720", "1800:850", "2600:760", "4000:800"], "roughness": 1.5}
LAYERS = {
    "reflectors": [{"depth": depth, "dip": 0.4, "amplitude": 30} for depth in (200, 380, 560, 640)],
    "surface": {"amplitude": 300},
}


@pytest.fixture
def focus(tmp_path):
    def call(pulses, **settings):
        return sarfocus.focus(write_file(tmp_path / "a.h5", datasets_of(pulses)), **settings)

    return call


def misfit(product):
    truth = bed_depth(Scene.parse({"bed": BED}), product["distance"].values)
    return np.abs(product["bed_depth"].values - truth)


@pytest.mark.parametrize(("seed", "layers"), [(0, {}), (1, LAYERS), (2, LAYERS)])
@pytest.mark.slow(keep=1)
def test_a_rough_bed_10_db_above_the_noise(focus, seed, layers):
    def power_at_bed(**scene):
        product = focus(simulated(seed=seed, **BASE, **scene), no_bed=True, depth="700:870:4")
        truth = product["distance"].copy(
            data=bed_depth(Scene.parse({"bed": BED}), product["distance"].values)
        )
        return float((10 ** (product["power_db"].sel(depth=truth, method="nearest") / 10)).mean())

    noise = np.sqrt(power_at_bed(bed=BED) / power_at_bed(noise=1) / 10)
    product = focus(simulated(seed=seed, bed=BED, noise=noise, **BASE, **layers))
    assert np.mean(misfit(product) < CELL) > 0.95
    assert 0.7 < product["bed_confidence"].mean() < 1


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    "settings", [{}, {"window": "none", "spacing": 0.7}, {"aperture": 5, "looks": 4}]
)
def test_noise_and_bright_points_are_not_a_bed(focus, settings):
    targets = [{"distance": 1000, "depth": 500, "amplitude": 20}]
    product = focus(
        simulated(noise=1, targets=targets, surface={"amplitude": 100}, **BASE), **settings
    )
    assert np.isfinite(product["bed_depth"]).mean() < 0.01


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("window", ["hann", "none"])
def test_with_no_noise_the_residue_of_focusing_is_not_a_bed(focus, window):
    assert np.mean(misfit(focus(simulated(bed=BED, **BASE, **LAYERS), window=window)) < CELL) > 0.95


def test_where_the_bed_fades_a_layer_does_not_take_its_place(focus):
    above, below = simulated(noise=0.2, **BASE, **LAYERS), simulated(bed=BED, **BASE)
    samples = above.echoes.samples + below.echoes.samples * (
        above.navigation.horizontal[:, :1] < 2473
    )
    product = focus(dataclasses.replace(above, echoes=EchoArray(samples)))
    assert np.mean(misfit(product.sel(distance=slice(0, 2300))) < CELL) > 0.98
    assert np.isnan(product["bed_depth"].sel(distance=slice(2750, None))).all()


def test_windows_join_and_the_search_can_be_limited(focus, monkeypatch):
    pulses = simulated(noise=0.2, bed=BED, **BASE, **LAYERS)
    monkeypatch.setattr(bed, "_WINDOW", 64)
    monkeypatch.setattr(bed, "_OVERLAP", 16)
    assert np.mean(misfit(focus(pulses)) < CELL) > 0.98
    part = {"along": "1500:2500"}
    limited = focus(pulses, bed_range="300:450", **part)
    assert limited["bed_depth"].median() == pytest.approx(380, abs=2)
    assert np.isnan(focus(pulses, no_bed=True, **part)["bed_depth"]).all()
