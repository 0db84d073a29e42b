"""Means over bins, against the plainest way to compute them."""

import numpy as np
import pytest

from sarfocus.focusing.averaging import bin_means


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
