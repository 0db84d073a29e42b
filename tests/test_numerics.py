"""Small array helpers, against the plainest way to compute each."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from sarfocus.measuring.averaging import bin_means
from sarfocus.numerics import running_maximum


@pytest.mark.parametrize("length", [1, 5, 40])
@pytest.mark.parametrize("reach", [0, 1, 2, 3, 7, 12, 50])
def test_a_running_maximum_covers_its_reach_and_no_more(length, reach):
    values = np.random.default_rng(reach).normal(size=(3, length))
    truth = maximum_filter1d(values, 2 * reach + 1, mode="nearest")
    np.testing.assert_array_equal(running_maximum(values, reach), truth)


@pytest.mark.parametrize(("along", "down"), [(1, 1), (3, 1), (1, 4), (4, 3)])
def test_bin_means_leave_out_what_is_missing(along, down):
    values = np.random.default_rng(0).uniform(size=(10, 11))
    values[2, 5] = values[:, :3] = values[4:, 10] = np.nan
    truth = [
        [
            np.ma.masked_invalid(values[a : a + along, d : d + down]).mean() or np.nan
            for d in range(0, 11, down)
        ]
        for a in range(0, 10, along)
    ]
    np.testing.assert_allclose(bin_means(values, along, down), truth)
