"""Normal rays against Fermat's principle, under a curved surface and firn that thickens."""

import numpy as np
import pytest
from scipy.optimize import minimize

from sarfocus.focusing.layers.normal_rays import Ray, Terrain, media_of, trace_down, trace_up
from sarfocus.refraction.stack import Stack

PLACES = np.arange(0, 5000, 10.0)


def surface(x):
    return 900 + 0.03 * x + 6 * np.sin(x / 400)


def scale(x):
    return 0.4 + x / 4000


def altitude(x):
    return 1300 + 0.02 * x + 9 * np.sin(x / 250)


def terrain_of(layers=((100, 1.3),), **flags):
    heights = surface(PLACES), np.gradient(surface(PLACES), PLACES), altitude(PLACES), scale(PLACES)
    return Terrain(10.0, *heights, *media_of(Stack.of(layers, 1.78)), **flags)


def ray_from(terrain, distance, depth, slope):
    rays = np.empty((len(Ray._fields), 1, 1), np.float32)
    trace_up(terrain, np.array([distance]), np.array([depth]), np.float32([[slope]]), rays)
    ray = Ray(*rays.ravel().tolist())
    return ray._replace(distance=ray.distance + distance)


def least_time(antenna, distance, depth, slope):
    """The quickest path from an antenna to a plane through a pixel: where it bends and ends."""
    rise = (surface(distance + 0.5) - surface(distance - 0.5)) - slope

    def length(bends):
        x = np.append(antenna, bends)
        heights = surface(x[1]), surface(x[2]) - 100 * scale(x[2])
        z = [altitude(antenna), *heights, surface(distance) - depth + rise * (x[3] - distance)]
        return np.hypot(np.diff(x), np.diff(z)) @ [1, 1.3, 1.78]

    return minimize(length, np.linspace(antenna, distance, 3), jac="3-point", tol=1e-8)


@pytest.mark.parametrize("slope", [-0.3, -0.1, 0, 0.15, 0.3])
@pytest.mark.parametrize("depth", [300.0, 2000.0])
def test_a_normal_ray_is_the_quickest_path_to_its_layer(depth, slope):
    ray = ray_from(terrain_of(), 2400.0, depth, slope)
    before, path, after = (least_time(ray.distance + n, 2400, depth, slope) for n in (-1, 0, 1))
    assert ray.length == pytest.approx(path.fun, abs=0.1)
    assert path.x[-1] == pytest.approx(2400, abs=3)
    in_air = ray.distance - path.x[0], ray.altitude - surface(path.x[0])
    assert ray.sine == pytest.approx(in_air[0] / np.hypot(*in_air), abs=2e-3)

    # Its echo leads back to the pixel.
    climb = altitude(ray.distance + 1) - altitude(ray.distance - 1)
    echo = ray.distance, path.fun - altitude(ray.distance), (after.fun - before.fun - climb) / 2
    place = np.empty((1, 3))
    trace_down(terrain_of(), np.array([echo]), place)
    assert place[0, 0] == pytest.approx(2400, abs=3)
    assert place[0, 1] - slope * (place[0, 0] - 2400) == pytest.approx(depth, abs=0.1)
    assert place[0, 2] == pytest.approx(slope, abs=1.5e-3)


def test_growth_is_how_far_the_ray_moves_as_it_turns():
    level = terrain_of(is_level=True)._replace(
        altitude=1300 + 0 * PLACES, firn_scale=1 + 0 * PLACES
    )
    first, second = (ray_from(level, 2400.0, 1500.0, slope) for slope in (0.25, 0.26))
    moved = (second.distance - first.distance) / (second.sine - first.sine)
    assert (first.growth + second.growth) / 2 == pytest.approx(moved, rel=2e-3)


def test_the_small_angle_path_is_slower_by_what_its_legs_add():
    flat = {"elevation": 0 * PLACES, "tilt": 0 * PLACES, "altitude": 340 + 0 * PLACES}
    exact, small = (
        ray_from(terrain_of((), is_small_angle=flag)._replace(**flat), 1000.0, 3400.0, 0.4)
        for flag in (False, True)
    )
    tangent = (exact.distance - 1000) / (340 + 3400 / 1.78)
    legs = 340 * np.hypot(1, tangent) + 1.78 * 3400 * np.hypot(1, tangent / 1.78)
    assert small.length == pytest.approx(legs, abs=0.01) and small.length > exact.length + 1


def test_many_layers_of_firn_are_merged_without_changing_the_delay():
    stack = Stack.of([(2.0, index) for index in np.linspace(1.3, 1.77, 60)], 1.78)
    bases, indices, _ = media_of(stack)
    assert len(bases) == 9 and bases[-2] == 120 and indices[-1] == 1.78
    assert np.diff(bases[:-1], prepend=0) @ indices[:-1] == pytest.approx(120 * 1.535)
