"""What an archive's echogram needs of the picker, beyond what a focused image does."""

import numpy as np
import pytest
from echograms import Flight, open_polar, picked
from scipy.ndimage import gaussian_filter1d

from sarfocus.preprocessing.echogram import require_image
from sarfocus.settings import Settings


@pytest.mark.parametrize(
    "ice",
    [{"layers": ["100:1.3"]}, {"firn_air_content": 17}, {"no_firn": True, "ice_index": 1.7}],
)
def test_the_pick_s_time_does_not_depend_on_the_ice_model(tmp_path, ice):
    """The bed is so faint that parts of it hang on chance."""
    flight = Flight(bed_level=-79, looks=4)
    path = open_polar(tmp_path / "a.mat", flight)
    bare, other = picked(path)[0], picked(path, **{"no_firn": False} | ice)[0]
    assert np.mean(np.abs(bare["bed_twtt"] - flight.bed) < 1e-7) > 0.5
    assert bare["bed_confidence"].min() < 0.8
    np.testing.assert_allclose(other["bed_twtt"], bare["bed_twtt"], atol=1e-9)
    np.testing.assert_allclose(other["bed_confidence"], bare["bed_confidence"], atol=0.01)


def test_a_guide_and_a_range_are_in_depths_under_the_firn(tmp_path):
    flight = Flight(layers=0)
    flight.power += 1e-4 * np.exp(-(((flight.twtt[:, None] - flight.surface - 5e-6) / 55e-9) ** 2))
    path, firn = open_polar(tmp_path / "a.mat", flight), {"no_firn": False, "layers": ["200:1.2"]}
    depth = 200 + (5e-6 * 299_792_458 / 2 - 240) / 1.78
    (tmp_path / "guide.csv").write_text(f"distance,depth\n3000,{depth}")
    for settings in {"bed_range": (depth - 25, depth + 25)}, {"bed_guide": tmp_path / "guide.csv"}:
        found = picked(path, **firn, **settings)[0]["bed_depth"].sel(distance=slice(2200, 3800))
        np.testing.assert_allclose(found, depth, atol=2)


def test_noise_that_comes_and_goes_is_no_coarse_range_cell(tmp_path):
    flight, random = Flight(looks=4), np.random.default_rng(0)
    streaks = gaussian_filter1d(random.standard_normal(flight.power.shape), 12, axis=0)
    flight.power *= 10 ** (0.2 * streaks / streaks.std())
    with require_image(open_polar(tmp_path / "a.mat", flight), Settings(no_firn=True)) as product:
        assert product.range_cell < 2.1 * product.row_step


def test_columns_far_apart_are_not_averaged_across_the_hills(tmp_path):
    flight = Flight(looks=1)
    flight.latitude = -80 + np.arange(flight.count) / 110
    flight.longitude = 0 * flight.latitude
    with require_image(open_polar(tmp_path / "a.mat", flight), Settings(no_firn=True)) as product:
        assert product.column_step > 1000 and product.columns_to_smooth == 1
