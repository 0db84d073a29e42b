import numpy as np
import pytest

from sarfocus import intersection_path
from sarfocus.refraction.firn import index_from_density, merge_profile


def test_density_relations():
    density = np.array([0.0, 0.4, 0.917])
    np.testing.assert_allclose(index_from_density(density, "kovacs"), [1, 1.338, 1.774865])
    np.testing.assert_allclose(
        index_from_density(density, "looyenga"), [1, 1.3221, 1.7804], atol=1e-4
    )


@pytest.mark.parametrize("tolerance", [1e-9, 1e-10])
def test_merged_layers_keep_the_delay_to_every_depth(tolerance):
    depth = np.arange(0.25, 120, 0.25)
    index = 1.78 - 0.45 * np.exp(-depth / 35) + np.random.default_rng(0).normal(0, 0.01, len(depth))
    merged = merge_profile(depth, index, tolerance)
    assert len(merged) < 40
    fine = [(0.25, value) for value in np.append(index[0], (index[1:] + index[:-1]) / 2)]
    targets = np.append(depth[::7], 2000)
    for ground_range in (0, 300):
        exact, found = (
            intersection_path(340, ground_range, targets, layers=stack).delay
            for stack in (fine, merged)
        )
        assert np.abs(found - exact).max() < tolerance
    assert sum(d * n for d, n in merged) == pytest.approx(sum(d * n for d, n in fine), abs=1e-4)
