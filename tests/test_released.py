"""What was released keeps working: its files, flags, settings and functions."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from interface import interface
from scenes import ROOT, error_db, image_of

import sarfocus
from sarfocus.preprocessing.calibration.findings import MEASURED

STORED = ROOT / "tests" / "stored"
CHANGED_DEFAULTS = {"layers", "attenuation", *MEASURED}  # CHANGELOG.md says what to do about each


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


@pytest.mark.parametrize("path", sorted(STORED.glob("interface_*.json")), ids=lambda p: p.stem)
def test_the_interface_only_grows(path):
    old, new = json.loads(path.read_text()), interface()
    assert old["defaults"].keys() <= new["defaults"].keys()
    changed = {name for name, value in old["defaults"].items() if new["defaults"][name] != value}
    assert changed <= CHANGED_DEFAULTS
    for name, flags in old["commands"].items():
        assert flags.items() <= new["commands"][name].items(), name
    for name, before in old["names"].items():
        now = new["names"][name]
        in_order = [each for each in before if "POSITIONAL" in each]
        assert now[: len(in_order)] == in_order and set(before) <= set(now), name
        assert all(len(each.split()) > 2 for each in set(now) - set(before)), "needs a default"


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
