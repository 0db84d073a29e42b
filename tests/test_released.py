"""What was released keeps working: its files, flags, settings and functions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from scenes import ROOT, error_db, image_of

import sarfocus
from sarfocus.io.product_file import open_product
from sarfocus.io.settings_file import read_config
from sarfocus.sources import InMemory

STORED = ROOT / "tests" / "stored"
HORIZONS, NAMED = STORED / "horizons_1.nc", ["Upper", "Tephra, lower"]


def test_files_of_format_version_1_still_open(cli):
    stored = xr.load_dataset(STORED / "product_1.nc")
    for config in ("product_1.nc", "settings_1.yaml"):
        again = sarfocus.focus(STORED / "pulses_1.h5", config=STORED / config)
        assert error_db(image_of(again), image_of(stored)) < -50
    for command in (["info"], ["plot", "-o", "a.png"], ["export", "-o", "a.csv"]):
        assert cli(command[0], STORED / "product_1.nc", *command[1:]).status == 0
    assert "1 to do" in cli("batch", STORED / "batch_1.yaml", "--dry-run").out
    assert cli("simulate", STORED / "scene_1.yaml", "-o", "again.h5").status == 0


def test_a_stored_product_is_read_whole(tmp_path):
    stored = xr.load_dataset(STORED / "product_1.nc")
    sarfocus.pick(STORED / "product_1.nc", tmp_path / "again.nc").close()
    again = xr.load_dataset(tmp_path / "again.nc")
    assert set(stored.variables) <= set(again.variables)
    for name in (name for name in stored.variables if not name.startswith("bed_")):
        xr.testing.assert_identical(again[name], stored[name])


def test_a_stored_swath_is_read_whole(cli, tmp_path):
    stored = xr.load_dataset(STORED / "swath_1.nc")
    for command in (["info"], ["plot", "-o", "a.png"], ["export", "-o", "a.csv"]):
        assert cli(command[0], STORED / "swath_1.nc", *command[1:]).status == 0
    rows = pd.read_csv(tmp_path / "a.csv")
    for name in ("x", "y", "bed_depth", "bed_elevation"):
        values = stored[name].values[stored["bed_depth"].notnull()]
        np.testing.assert_allclose(rows[name], values, atol=0.01)


def test_a_stored_guide_steers_the_pick():
    picked = sarfocus.pick(STORED / "product_1.nc", bed_guide=STORED / "guide_1.csv")
    assert picked.attrs["bed_guide"] == (STORED / "guide_1.csv").read_text()
    depth = picked["bed_depth"].sel(distance=[60, 90], method="nearest")
    np.testing.assert_allclose(depth, [58, 61.5], atol=0.01)


def test_a_stored_horizons_product_is_read_whole(cli, tmp_path):
    stored = xr.load_dataset(HORIZONS)
    assert "4 traced" in (said := sarfocus.info(HORIZONS).horizons) and str(NAMED)[1:-1] in said
    assert cli("plot", HORIZONS, "-o", "a.png").status == 0
    rows = pd.read_csv(sarfocus.export(HORIZONS, tmp_path / "a.csv", format="horizons"))
    assert list(rows["name"].unique()) == list(stored["horizon_name"].values)
    for name in ("depth", "elevation", "power_db", "confidence"):
        values = stored[f"horizon_{name}"].values[stored["horizon_depth"].notnull()]
        np.testing.assert_allclose(rows[name], values, atol=0.01)
    picked = sarfocus.pick(HORIZONS)
    for name in (name for name in stored.variables if not name.startswith("bed_")):
        xr.testing.assert_identical(picked[name], stored[name])


@pytest.mark.parametrize("guide", ["horizon_guide_1.csv", "horizons_1.nc"])
def test_a_stored_horizon_guide_names_and_steers_horizons(guide):
    unnamed = sarfocus.horizons(HORIZONS, no_guide=True)
    assert not set(NAMED) & set(unnamed["horizon_name"].values)
    traced = sarfocus.horizons(unnamed, horizon_guide=STORED / guide)
    assert traced.attrs["horizon_guide"] == (STORED / "horizon_guide_1.csv").read_text()
    depths = traced["horizon_depth"].swap_dims(horizon="horizon_name")
    for name, distance, depth, _ in pd.read_csv(STORED / "horizon_guide_1.csv").values:
        assert depths.sel(horizon_name=name, distance=distance) == pytest.approx(depth, abs=0.5)


@pytest.mark.parametrize("name", ["product_1.nc", "horizons_1.nc", "swath_1.nc"])
def test_nothing_is_claimed_that_an_earlier_release_did_not_record(name):
    about = sarfocus.info(STORED / name)
    assert about.firn_source == "unknown" and about.get("calibration") is None


def test_an_earlier_product_as_a_config_passes_on_its_firn_and_what_was_surely_given():
    settings = read_config(STORED / "product_1.nc")
    assert settings.layers == ((100, 1.3),)
    assert settings.system_delay is None and settings.conjugate is None
    product = xr.load_dataset(STORED / "product_1.nc")
    product.attrs["settings"] = product.settings.replace("system_delay: 0.0", "system_delay: 1e-8")
    for time_zero, expected in [("as --system-delay says", 1e-8), ("by the direct wave", None)]:
        source = InMemory(product.assign_attrs(time_zero_source=time_zero))
        assert read_config(source).system_delay == expected


def test_an_earlier_product_s_varying_firn_is_in_doubt_column_by_column():
    product = xr.load_dataset(HORIZONS).drop_vars("layer_dip_clarity")
    settings = yaml.safe_load(product.settings) | {"no_firn": False, "firn_air_content": "air.csv"}
    product.attrs["settings"] = yaml.safe_dump(settings | {"layers": ["40:1.3"]})
    product["firn_air_content"][:] = np.linspace(5, 20, product.sizes["distance"])
    with open_product(InMemory(product)) as opened:
        uncertainty = opened.attributes["firn_uncertainty"]
        assert uncertainty[-1] == pytest.approx(4 * uncertainty[0])
        np.testing.assert_array_equal(uncertainty, opened.stack_in().firn_correction)
    with pytest.warns(sarfocus.SarfocusWarning, match="made under another ice model"):
        traced = sarfocus.horizons(product)
    assert "firn_uncertainty" not in traced.attrs and "layer_dip_clarity" in traced


def test_each_flag_of_focus_in_version_1_still_sets_its_setting(cli):
    given = {
        "ice-index": 1.7,
        "firn-quantity": "index",
        "firn-relation": "looyenga",
        "firn-tolerance": 2e-9,
        "path": "small-angle",
        "surface": "level",
        "surface-smoothing": 150,
        "aperture": 10,
        "squint": 2,
        "window": "none",
        "depth": "10:60:5",
        "along": "50:70",
        "spacing": 4,
        "looks": 2,
        "bed-range": "20:50",
        "lever-arm": "1:0:0",
        "system-delay": 1e-9,
        "vertical-phase": "kept",
        "kernel": "reference",
        "block-size": 3,
    }
    words = [word for name, value in given.items() for word in (f"--{name}", value)]
    words += ["--no-bed", "--conjugate", "--no-firn", "--threads", 1, "--no-quicklook"]
    assert cli("focus", STORED / "pulses_1.h5", "--output", "a.nc", *words).status == 0
    recorded = yaml.safe_load(xr.load_dataset("a.nc").attrs["settings"])
    assert {name: recorded[name.replace("-", "_")] for name in given} == given
    assert recorded["no_bed"] and recorded["conjugate"] and recorded["no_firn"]


def test_every_public_name_exists():
    assert all(getattr(sarfocus, name) for name in sarfocus.__all__)
