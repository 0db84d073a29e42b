"""The bed in a ground radar's power, among the hyperbolas of points."""

import numpy as np
import pytest
import sledge
from echograms import picked
from scenes import C, gaussian
from scipy.ndimage import gaussian_filter1d


def pick_of(path, bed, points=(), index=1.78):
    """Each point is ten times the bed's power."""
    echo = gaussian_filter1d(0.05 * gaussian(0, len(sledge.X), 400), 3.5, axis=1)
    ranges = [
        (4, 0 * sledge.X),
        (0.3, bed),
        *((1, np.hypot(sledge.X - x, depth)) for x, depth in points),
    ]
    for amplitude, length in ranges:
        lag = 1e-9 * np.arange(400) - 2 * index * length[:, None] / C
        echo += amplitude * np.exp(-((lag / 7e-9) ** 2) + 2e8j * np.pi * lag)
    reader = {"sample_rate": 1e9, "bandwidth": 1e8}
    product, _ = picked(sledge.write(path / "a.sgy", np.abs(echo) ** 2), reader=reader)
    return np.abs(product["bed_depth"].values - bed * index / 1.78), product[
        "bed_confidence"
    ].values


@pytest.mark.parametrize(("point", "index"), [((25, 9), 1.78), ((38, 14), 1.66), ((30, 12), 1.9)])
def test_the_bed_under_a_bright_point_is_found(tmp_path, point, index):
    error, confidence = pick_of(tmp_path, 24 + 2 * np.sin(sledge.X / 9), [point], index)
    assert np.mean(error < 0.6) > 0.9
    assert not np.any((confidence > 0.8) & (error > 1.7))  # two range cells


def test_the_limbs_of_a_point_on_the_bed_are_not_followed(tmp_path):
    error, _ = pick_of(tmp_path, 20 + 0.02 * sledge.X, [(30, 20.6)])
    assert np.mean(error[np.abs(sledge.X - 30) > 12] < 0.6) > 0.9


def test_a_hill_of_the_same_shape_is_kept_as_likelier_than_not(tmp_path):
    error, confidence = pick_of(tmp_path, np.minimum(np.hypot(sledge.X - 30, 18), 28))
    assert np.mean(error < 0.6) > 0.97 and np.median(confidence) > 0.5


@pytest.mark.parametrize("points", [[], [(30, 11)]])
def test_a_level_bed_is_picked_though_it_keeps_one_time(tmp_path, points):
    error, _ = pick_of(tmp_path, 22 + 0 * sledge.X, points)
    assert np.mean(error < 0.6) > 0.9
