"""The campaign's own measure, and a few of its lines."""

import numpy as np
import pytest
import xarray as xr
from campaigns.calibration import change_between, run_trial


def image(depth, level, elevation):
    rows = np.arange(0, 200, 2.0)
    power = level - 10 * ((rows - depth) / 5) ** 2 + np.zeros((16, 1))
    variables = {"power_db": (("distance", "depth"), power.clip(-60))}
    return xr.Dataset(variables | {"surface_elevation": elevation}, {"depth": rows})


def test_a_change_is_measured_in_depth_power_and_elevation():
    change = change_between(image(100.3, 0, 900), image(101.9, -2, 895))
    assert change == pytest.approx((1.6, 2, 5), abs=1e-6) and not change.is_harmless


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, 2, 4, 6])
def test_a_sound_line_is_unharmed_and_its_fault_is_not_passed_on(number):
    outcome = run_trial(1, number)
    assert outcome.harm.is_harmless and outcome.verdict != "wrong"
