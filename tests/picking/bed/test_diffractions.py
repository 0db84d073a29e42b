"""In a ground radar's power, points stay hyperbolas."""

import numpy as np
import pytest
from echograms import picked
from scenes import C, gaussian
from scipy.ndimage import gaussian_filter1d
from sledge import X, write


def pick_of(path, bed, points=(), index=1.78):
    """Each point is ten times the bed's power."""
    echo = gaussian_filter1d(0.05 * gaussian(0, len(X), 400), 3.5, axis=1)
    ranges = [(4, 0 * X), (0.3, bed), *((1, np.hypot(X - x, depth)) for x, depth in points)]
    for amplitude, length in ranges:
        lag = 1e-9 * np.arange(400) - 2 * index * length[:, None] / C
        echo += amplitude * np.exp(-((lag / 7e-9) ** 2) + 2e8j * np.pi * lag)
    reader = {"sample_rate": 1e9, "bandwidth": 1e8}
    product, _ = picked(write(path / "a.sgy", np.abs(echo) ** 2), reader=reader)
    return np.abs(product["bed_depth"].values - bed * index / 1.78), product[
        "bed_confidence"
    ].values


@pytest.mark.parametrize(("point", "index"), [((25, 9), 1.78), ((38, 14), 1.66), ((30, 12), 1.9)])
def test_the_bed_under_a_bright_point_is_found_with_some_doubt(tmp_path, point, index):
    error, confidence = pick_of(tmp_path, 24 + 2 * np.sin(X / 9), [point], index)
    assert np.mean(error < 0.6) > 0.9
    assert np.nanmax(confidence[np.abs(X - point[0]) < 10]) < 0.61


def test_the_limbs_of_a_point_on_the_bed_are_not_followed(tmp_path):
    error, _ = pick_of(tmp_path, 20 + 0.02 * X, [(30, 20.6)])
    assert np.mean(error[np.abs(X - 30) > 12] < 0.6) > 0.9


def test_a_hill_of_the_same_shape_is_kept(tmp_path):
    error, confidence = pick_of(tmp_path, np.minimum(np.hypot(X - 30, 18), 28))
    assert np.mean(error < 0.6) > 0.97 and np.median(confidence) > 0.8
