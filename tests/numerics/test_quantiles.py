"""The quick quantiles give what NumPy's own do."""

import numpy as np
import pytest

from sarfocus.numerics import quantile, running_median


@pytest.mark.parametrize("count", [1, 2, 11, 256])
def test_a_quantile_is_numpy_s(count):
    values = np.random.default_rng(0).integers(0, 40, (3, count)).astype(float)
    for share in (0, 0.5, 0.7, 1):
        np.testing.assert_allclose(quantile(values, share), np.quantile(values, share, axis=-1))


def test_a_running_median_uses_whole_windows_at_the_ends():
    values = np.array([9.0, 0, 1, 0, 5, 0, 2, 0, 7, 0, np.nan, 0])[::2]
    assert running_median(values, 1).tolist() == [5, 5, 2, 5, 7, 7]
    assert running_median(values[:4], 9, share=0.3).tolist() == [2] * 4
