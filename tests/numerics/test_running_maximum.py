"""The running maximum, against SciPy's."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from sarfocus.numerics import running_maximum


@pytest.mark.parametrize("length", [1, 5, 40])
@pytest.mark.parametrize("reach", [0, 1, 2, 3, 7, 12, 50])
def test_a_running_maximum_covers_its_reach_and_no_more(length, reach):
    values = np.random.default_rng(reach).normal(size=(3, length))
    truth = maximum_filter1d(values, 2 * reach + 1, mode="nearest")
    np.testing.assert_array_equal(running_maximum(values, reach), truth)
    np.testing.assert_array_equal(running_maximum(values[0], reach), truth[0])
