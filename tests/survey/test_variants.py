"""The table of variants, on a simulated rough bed whose true firn is known."""

import pandas as pd
import pytest
from scenes import datasets_of, simulated, write_file

import sarfocus


@pytest.mark.filterwarnings("ignore::sarfocus.SarfocusWarning")
def test_the_true_model_is_the_sharpest(tmp_path):
    radar = {"start_time": 8e-6, "samples": 150}
    for name, layers in (("firn_line", ["100:1.3"]), ("bare_line", [])):
        bed = {"profile": ["0:700", "1300:720"], "spacing": 4}
        pulses = simulated(radar=radar, flight={"length": 1300}, bed=bed, noise=0.2, layers=layers)
        write_file(tmp_path / f"{name}.h5", datasets_of(pulses))
    plan = {
        "output_dir": tmp_path / "out",
        "defaults": {"aperture": 70, "depth": "600:800:2", "threads": 1, "figures": []},
        "lines": [str(tmp_path / "*.h5")],
        "variants": {
            "no_firn": {"no_firn": True},
            "firn": {},
            "fine": {"spacing": 0.4, "no_firn": True},
        },
    }
    result = sarfocus.batch(plan)
    table = pd.read_csv(result.variants).set_index(["line", "variant"])
    assert set(table["reference_variant"]) == {"no_firn"} and table["compared_percent"].min() > 80
    for line, sign in (("firn_line", 1), ("bare_line", -1)):
        row = table.loc[line, "firn"]
        assert sign * row["sharpness_db"] > 2 * row["sharpness_uncertainty_db"] > 0
        assert row["bed_depth_m"] == pytest.approx(100 * (1 - 1.3 / 1.78), abs=0.7)
        same = table.loc[line, "fine"][["sharpness_db", "bed_power_db", "bed_depth_m"]]
        assert same.abs().max() < 0.2
    shown = "{sharpness_db:.2f} ± {sharpness_uncertainty_db:.2f}".format(**row)
    assert shown in result.report.read_text(encoding="utf-8")

    written = result.variants.read_text()
    assert sarfocus.batch(plan).variants.read_text() == written  # with every job skipped
