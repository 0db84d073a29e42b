"""The measured response to a point, against textbook values."""

import numpy as np
import pytest
from scenes import C, datasets_of, simulated, write_file

import sarfocus


@pytest.mark.parametrize(
    ("window", "broadening", "sidelobe"), [("none", 0.886, -13.3), ("hann", 1.44, -31.5)]
)
def test_focus_quality_on_the_default_grid_matches_textbook_values(
    tmp_path, window, broadening, sidelobe
):
    radar = {"start_time": 5e-6, "samples": 110, "range_window": "none"}
    flight = {"length": 900, "heave": "2:700"}
    pulses = simulated(radar=radar, flight=flight, targets=[{"distance": 450.6, "depth": 451.3}])
    product = sarfocus.focus(write_file(tmp_path / "a.h5", datasets_of(pulses)), window=window)
    peak = sarfocus.measure_peak(product, 452, 447)
    assert (peak.distance, peak.depth, peak.level_db) == pytest.approx((450.6, 451.3, 0), abs=0.15)
    for cut in (peak.along, peak.along_theory):
        assert cut.width == pytest.approx(
            broadening * C / 150e6 / (4 * np.sin(np.radians(15))), rel=0.02
        )
        assert cut.peak_sidelobe_db == pytest.approx(sidelobe, abs=1.5)
    for cut in (peak.vertical, peak.vertical_theory):
        assert cut.width == pytest.approx(0.886 * C / (2 * 1.78 * 13e6), rel=0.02)
        assert cut.peak_sidelobe_db == pytest.approx(-13.3, abs=0.5)
    assert peak.vertical_theory.integrated_sidelobe_db == pytest.approx(-10.1, abs=0.1)
    expected = peak.along_theory.integrated_sidelobe_db
    assert peak.along.integrated_sidelobe_db == pytest.approx(expected, abs=1)
