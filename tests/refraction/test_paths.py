import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import C
from scipy.optimize import minimize

from sarfocus import SarfocusError, intersection_path, polynomial_path, small_angle_path

PAPER = {"layers": [(150, 1.5)], "ice_index": 1.78}
SOLVERS = [intersection_path, polynomial_path, small_angle_path]
indices = st.floats(1, 3) | st.just(1.0)
layers = st.tuples(st.floats(0.5, 300), indices)


@pytest.mark.parametrize(
    ("ground_range", "x", "angle", "small_angle", "delay"),
    [
        (300, 0.2922067527, 9.944259593, 9.873688068, 28.75993363e-6),
        (500, 0.2960339391, 16.490541605, 16.176982328, 29.06502800e-6),
    ],
)
def test_worked_values(ground_range, x, angle, small_angle, delay):
    for solver in (intersection_path, polynomial_path):
        ray = solver(500, ground_range, 2150, **PAPER)
        assert ray.entry / ground_range == pytest.approx(x, abs=1e-10)
        assert ray.angle == pytest.approx(angle, abs=1e-9)
        assert ray.delay == pytest.approx(delay, abs=1e-14)
    assert small_angle_path(500, ground_range, 2150, **PAPER).angle == pytest.approx(
        small_angle, abs=1e-9
    )


@given(st.floats(1, 2000), st.floats(0, 85), st.lists(layers, min_size=1, max_size=8))
def test_a_ray_shot_by_snells_law_is_found_again(height, angle, stack):
    thickness, index = np.array([(height, 1.0), *stack]).T
    cosine = np.sqrt(1 - (np.sin(np.radians(angle)) / index) ** 2)
    ground_range = np.sum(thickness * np.sin(np.radians(angle)) / index / cosine)
    ray = intersection_path(
        height, ground_range, thickness[1:].sum(), layers=stack[:-1], ice_index=index[-1]
    )
    assert ray.angle == pytest.approx(angle, abs=1e-8)
    assert ray.delay == pytest.approx(2 * np.sum(thickness * index / cosine) / C, rel=1e-12)


@given(st.floats(1, 1000) | st.just(0.0), st.floats(0, 3000), st.floats(1, 4000), layers, indices)
def test_exact_solvers_agree_and_beat_the_small_angle_path(height, ground_range, depth, layer, ice):
    exact, polynomial, small = (
        solver(height, ground_range, depth, layers=[layer], ice_index=ice) for solver in SOLVERS
    )
    bisected = intersection_path(
        height, ground_range, depth, layers=[layer], ice_index=ice, steps=50
    )
    assert polynomial.angle == pytest.approx(exact.angle, abs=1e-4)
    assert polynomial.delay == pytest.approx(exact.delay, rel=1e-10)
    assert bisected.delay == pytest.approx(exact.delay, rel=1e-12)
    assert small.delay >= exact.delay * (1 - 1e-12)


@pytest.mark.parametrize("height", [0, 50])
def test_falling_index_takes_the_least_time(height):
    stack = [(30, 2.2), (20, 1.4)]
    thickness, index = np.array([(height, 1), *stack, (40, 1.9)][height == 0 :]).T

    def length(runs):
        return np.sum(index * np.hypot(thickness, np.append(runs, 120 - runs.sum())))

    least = minimize(length, np.full(len(index) - 1, 30.0), tol=1e-12)
    ray = intersection_path(height, 120, 90, layers=stack, ice_index=1.9)
    assert ray.delay * C / 2 == pytest.approx(least.fun, abs=1e-7)
    assert ray.angle == pytest.approx(np.degrees(np.arctan2(least.x[0], thickness[0])), abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("geometry", "options", "length"),
    [
        ((340, 0, 3400), {}, 340 + 130 + 3300 * 1.78),
        ((340, 0, 60), {}, 340 + 60 * 1.3),
        ((340, 320, -100), {}, 400),
        ((0, 30, 40), {}, 50 * 1.3),
        ((100, 400, 200), {"layers": [], "ice_index": 1}, 500),
        ((0, 0, 0), {}, 0),
        ((20, 7, -20), {}, 7),
    ],
)
def test_singular_geometries(solver, geometry, options, length):
    assert solver(*geometry, **options).delay * C / 2 == pytest.approx(length, abs=1e-8)


@pytest.mark.parametrize("steps", [0, 10, 15])
def test_bisection_stays_within_the_papers_bound(steps):
    ground_range = np.linspace(1, 500, 2000)
    exact = polynomial_path(500, ground_range, 2150, **PAPER)
    error = np.abs(
        intersection_path(500, ground_range, 2150, steps=steps, **PAPER).entry - exact.entry
    )
    assert 0.4 * 0.5 ** (steps + 1) < (error / ground_range).max() <= 0.5 ** (steps + 1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_arguments_broadcast_and_keep_their_sign(solver):
    ray = solver(340, [[-200], [200]], [-50, 50, 500])
    assert ray.angle.shape == (2, 3)
    np.testing.assert_allclose(ray.angle[0], -ray.angle[1])
    np.testing.assert_allclose(ray.delay[0], ray.delay[1])
    assert ray.entry[1, 0] == pytest.approx(200)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((-1, 0, 10), {}, "height"),
        ((10, np.nan, 10), {}, "finite"),
        ((10, 0, -11), {}, "above the antenna"),
        ((10, 0, 10), {"ice_index": 0.9}, "index"),
        ((10, 5, 500), {"layers": [(10, 1.2), (10, 1.4)]}, "at most 2 layers"),
    ],
)
def test_refusals(arguments, options, cause):
    with pytest.raises(SarfocusError, match=cause):
        polynomial_path(*arguments, **options)
