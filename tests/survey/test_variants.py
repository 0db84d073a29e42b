"""The table of variants, on a simulated rough bed whose true firn is known."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scenes import datasets_of, simulated, write_file
from scipy.stats import ttest_1samp

import sarfocus
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.survey.variants import COLUMNS, compare_variants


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


def variant(name, length, depth, power_db, sharpness):
    distance = np.arange(float(length))
    picks = {"distance": distance, "bed_confidence": 0.9 + 0 * distance}
    picks |= {"bed_depth": depth + 0 * distance, "bed_power_db": np.resize(power_db, length)}
    return SimpleNamespace(
        name=f"a_{name}",
        variant=name,
        sharpness=np.array(sharpness),
        open_picks=lambda: nullcontext(Product(picks, {}, Settings())),
    )


@pytest.mark.parametrize("length", [40, 1000])
def test_the_numbers_of_a_row(length):
    """The first has power in every other column. The second has a tenth as much, spread evenly."""
    first = variant("first", length, 700, [10 * np.log10(20), -99], [1, 1, 1, np.nan, 1])
    second = variant("second", 4 * length, 673, [0.0], [2, 4, 3, 9, 7, 9])
    _, row = compare_variants([first, second])
    low, high = ttest_1samp([1, 3, 2, 6], 0).confidence_interval()
    expected = [25, 3, (high - low) / 2, -10, -27]
    assert [row[name] for name in COLUMNS[3:]] == pytest.approx(expected, abs=0.03)
