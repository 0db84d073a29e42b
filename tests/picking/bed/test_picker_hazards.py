"""Lines with spreading, absorption, layers and a surface multiple, and one more hazard each."""

import functools

import numpy as np
import pytest
from scenes import SPARSE, datasets_of, simulated, write_file

import sarfocus
from sarfocus.simulation.scatterers import bed_depth
from sarfocus.simulation.scene import Scene

HILLS = ["0:640", "900:560", "2000:680", "3000:600", "4000:640"]
SHELF = ["0:400", "2000:370", "4000:410"]
HAZARDS = {
    "thin ice across the surface multiple": {
        "profile": ["0:120", "1000:150", "2500:300", "4000:170"]
    },
    "multiple by the aircraft": {"faults": {"bed_multiple": 0.2}},
    "multiple in the ice": {"profile": SHELF, "faults": {"ice_multiple": 0.1}},
    "stripes": {"heave": 0, "faults": {"coherent_noise": 2}},
    "gain step": {"faults": {"gain_step": "5:12e-6"}},
    "direct wave": {"heave": 0, "faults": {"direct_wave": "1e5:0.1e-6"}},
    "burst": {"faults": {"bursts": "200:2"}},
    "no bed for 2 km": {"gaps": ["1000:3000"]},
    "valley wall": {"profile": ["0:450", "1200:450", "1900:850", "2500:850", "3300:500"]},
    "faint bed": {"amplitude": 0.0022},
}


@functools.cache
def picked(hazard, folder):
    given = {"profile": HILLS, "heave": 3, "faults": {}, "gaps": [], "amplitude": 0.03} | HAZARDS[
        hazard
    ]
    top = min(float(point.split(":")[1]) for point in given["profile"])
    scene = {
        "radar": {"samples": 340, "beam": 36, "gain": 140},
        "flight": {"length": 4000, "heave": (given["heave"], 900)} | SPARSE,
        "surface": {"amplitude": 0.126},
        "spreading": True,
        "absorption": 15,
        "layering": {
            "count": 12,
            "depth": (15, 0.85 * top),
            "amplitude": "0.004:0.0008",
            "drape": 0.3,
        },
        "bed": {name: given[name] for name in ("profile", "gaps", "amplitude")} | {"spacing": 4},
        "noise": 0.74,
        "faults": {"surface_multiple": 0.02} | given["faults"],
    }
    path = write_file(folder / "line.h5", datasets_of(simulated(**scene)))
    product = sarfocus.focus(path, bursts="keep")
    distance = product["distance"].values
    truth = bed_depth(Scene.parse(scene), distance)
    truth[(np.abs(distance - 2000) < 1000) & bool(given["gaps"])] = np.nan
    return product, truth


@pytest.fixture
def line(tmp_path_factory):
    return lambda hazard: picked(hazard, tmp_path_factory.getbasetemp())


@pytest.mark.slow(keep=5)
@pytest.mark.parametrize("hazard", HAZARDS)
def test_the_pick_is_right_or_absent_and_its_confidence_holds(line, hazard):
    product, truth = line(hazard)
    depth, sure = product["bed_depth"].values, product["bed_confidence"].values > 0.8
    right = np.abs(depth - truth) < 12
    assert right[np.isfinite(truth)].mean() > 0.9
    assert (np.isfinite(depth) & ~right).mean() < 0.03
    assert sure.mean() > 0.3 and right[sure].mean() > 0.97


def test_a_guide_draws_the_pick_to_its_reflector_and_marks_gaps(line, tmp_path):
    product, truth = line("multiple by the aircraft")
    distance, multiple = product["distance"].values, truth + 340 / 1.78
    rows = [f"{distance[k]},{multiple[k]:.2f}," for k in (200, 900)]
    (tmp_path / "guide.csv").write_text("\n".join(["distance,depth,end", *rows, "3500,,3800"]))
    again = sarfocus.pick(product, bed_guide=tmp_path / "guide.csv")
    depth = again["bed_depth"].values
    np.testing.assert_allclose(depth[[200, 900]], multiple[[200, 900]], atol=0.01)
    assert np.mean(np.abs(depth - multiple)[200:900] < 12) > 0.95
    assert np.isnan(depth[(distance >= 3500) & (distance <= 3800)]).all()
    assert "3500,,3800" in again.attrs["bed_guide"]
    assert np.array_equal(sarfocus.pick(again)["bed_depth"], depth, equal_nan=True)


def test_a_stray_guide_point_changes_only_its_own_stretch(line, tmp_path):
    product, truth = line("gain step")
    (tmp_path / "guide.csv").write_text("600,300\n")
    depth = sarfocus.pick(product, bed_guide=tmp_path / "guide.csv")["bed_depth"]
    assert depth.sel(distance=600) == pytest.approx(300)
    assert np.mean(np.abs(depth - truth).sel(distance=slice(1700, None)) < 12) > 0.97


def test_close_guide_points_draw_a_bed_where_none_shows(line, tmp_path):
    product, _ = line("no bed for 2 km")
    (tmp_path / "guide.csv").write_text("1500 700\n2100 760\n")
    again = sarfocus.pick(product, bed_guide=tmp_path / "guide.csv").sel(distance=slice(1500, 2100))
    assert np.abs(again["bed_depth"] - 730).values.max() < 45
    assert again["bed_confidence"].median() < 0.5 and again["bed_confidence"][0] == 1


@pytest.mark.parametrize("factor", [2, 6])
def test_a_step_in_gain_beneath_a_smooth_bed_does_not_cost_the_pick(factor, tmp_path):
    scene = {
        "radar": {"samples": 330},
        "flight": {"length": 2500, "heave": "3:700"},
        "surface": {"amplitude": 10},
        "reflectors": [{"depth": 500, "amplitude": 1}],
        "faults": {"gain_step": f"{factor}:10.5e-6"},
    }
    sarfocus.simulate(tmp_path / "a.h5", scene | {"noise": 0.02})
    product = sarfocus.focus(tmp_path / "a.h5", aperture=30)
    is_sure = product["bed_confidence"] >= 0.8
    assert is_sure.mean() > 0.9 and abs(product["bed_depth"] - 500).max() < 3
