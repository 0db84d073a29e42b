"""What an archive's echogram needs of the picker, beyond what a focused image does."""

import numpy as np
import pytest
from echograms import Flight, open_polar, picked


@pytest.mark.parametrize(
    "ice",
    [{"layers": ["100:1.3"]}, {"firn_air_content": 17}, {"no_firn": True, "ice_index": 1.7}],
)
def test_the_pick_s_time_does_not_depend_on_the_ice_model(tmp_path, ice):
    """The bed is so faint that parts of it hang on chance."""
    flight = Flight(bed_level=-74, looks=4)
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
