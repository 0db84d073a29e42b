import h5py
import numpy as np
import pytest
import xarray as xr
from scenes import SPARSE

import sarfocus


@pytest.mark.usefixtures("undrawn_report")
def test_a_swath_is_no_surer_than_the_pick_below_the_aircraft(cli, tmp_path):
    scene = {
        "antennas": "pasin2",
        "radar": {"start_time": 5e-6, "samples": 96, "beam": 34},
        "flight": {"length": 200} | SPARSE,
        "bed": {"profile": [(0, 400)], "width": 640, "spacing": 10},
        "noise": 0.37,
    }
    sarfocus.simulate(tmp_path / "a.h5", scene)
    batch = "{output_dir: out, figures: [], swath: %s, lines: [a.h5]}"
    (tmp_path / "b.yaml").write_text(batch % "false")
    assert cli("batch", "b.yaml").status == 0
    with h5py.File(tmp_path / "out" / "a.nc", "r+") as file:
        file["bed_depth"][:] = 400
        file["bed_confidence"][:] = np.where(file["distance"][:] < 100, 0.3, 0.99)
    (tmp_path / "b.yaml").write_text(batch % "true")
    assert cli("batch", "b.yaml").status == 0
    confidence = xr.load_dataset(tmp_path / "out" / "a.swath.nc")["bed_confidence"]
    assert confidence.sel(distance=slice(0, 95)).max() == 0.3
    assert confidence.sel(distance=slice(105, None)).median() > 0.8
