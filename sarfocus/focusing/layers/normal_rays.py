"""The ray that meets a layer squarely, traced between the layer and the antenna.

One line cannot show a dip across its track, so these rays lie in the upright plane under it.
Snell's law is applied in the frame of the surface's tangent where the ray leaves the ice, and the
firn is as thick as it is there. A slope is a layer's gain in depth for each metre along the line.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import compiled, inlined
from sarfocus.refraction.stack import Stack

_MOST_LAYERS = 8  # of firn. More are merged, which moves a ray's end by millimetres.
_GRAZING = 0.9  # the greatest sine that a ray is given in the air
_CORRECTIONS = 10  # of a first guess at where an echo came from


class Terrain(NamedTuple):
    """The surface, the antenna's height and the firn, at even steps from the line's start."""

    step: float  # m
    elevation: Floats  # of the surface, m
    tilt: Floats  # its rise for each metre forward
    altitude: Floats  # of the antenna, m
    firn_scale: Floats  # over 0
    bases: Floats  # depth of the base of each layer of firn, and last a huge one for the ice, m
    indices: Floats  # of each of those
    crossing: float  # the mean depth of the interfaces, each weighted by its part in the delay, m
    is_level: bool = False  # rays refract as if the surface were level
    is_small_angle: bool = False  # they take the small-angle path's time, in place of the least
    is_focused: bool = False  # the records are an image, whose echoes lie where they came from


class Ray(NamedTuple):
    """Where a normal ray reaches the antenna."""

    distance: float  # m
    altitude: float  # m
    sine: float  # of its angle from the vertical, positive if it rises forward
    cosine: float
    length: float  # optical, one way, m
    growth: float  # how far its end moves along the track for each unit of the sine, m


def media_of(stack: Stack) -> tuple[Floats, Floats, float]:
    """Return a terrain's `bases`, `indices` and `crossing`, with the line's mean firn."""
    interfaces = stack.interfaces
    kept = np.unique(np.linspace(0, len(interfaces) - 1, _MOST_LAYERS + 1).round().astype(int))
    indices = np.diff(stack.optical_depth(interfaces[kept])) / np.diff(interfaces[kept])
    bases, indices = interfaces[kept[1:]], np.append(indices, stack.ice_index)
    weights = np.abs(np.diff(indices)) * bases
    return np.append(bases, 1e15), indices, float(weights @ bases / max(weights.sum(), 1e-9))


@compiled
def trace_up(
    terrain: Terrain, distance: Floats, depth: Floats, slope: Floats, rays: Floats
) -> None:
    """Fill `rays`, as field × column × row, from each pixel's slope.

    Their distances are counted from the first column.
    """
    for column in range(len(distance)):
        for row in range(len(depth)):
            ray = _ray(terrain, distance[column], depth[row], slope[column, row])
            for field in range(len(ray)):
                rays[field, column, row] = ray[field] - (distance[0] if field == 0 else 0)


@compiled
def trace_down(terrain: Terrain, echoes: Floats, places: Floats) -> None:
    """Fill `places` with the distance, depth and slope of the mirror that gave each echo.

    An echo is the antenna's distance, its optical length less the antenna's altitude, and the slant
    at which that difference grows along the track.
    """
    index, step = terrain.indices[-1], terrain.step
    for number in range(len(echoes)):
        heard, length, slant = echoes[number, 0], echoes[number, 1], echoes[number, 2]
        climb = _at(terrain.altitude, heard / step + 1) - _at(terrain.altitude, heard / step - 1)
        distance, slope = heard, slant / index
        depth = max(length + _at(terrain.elevation, heard / step), 0.0) / index
        for _ in range(_CORRECTIONS):
            ray = _ray(terrain, distance, depth, slope)
            turn = slant - ray.sine - (ray.cosine - 1) * climb / (2 * step)
            ahead, secant = heard - ray.distance, np.sqrt(1 + slope * slope)
            # The mirror is turned, slid along itself, and then moved along its normal.
            slide = ahead - ray.growth * turn
            farther = (length - ray.length + ray.altitude - slant * ahead) / (index * secant)
            distance += slide - farther * slope
            depth += slide * slope + farther
            slope = min(max(slope + turn * secant**3 / index, -1.0), 1.0)
        places[number, 0], places[number, 1], places[number, 2] = distance, depth, slope


@inlined
def _ray(terrain: Terrain, distance: float, depth: float, slope: float) -> Ray:
    """Return the ray from a layer that passes through a pixel with some slope."""
    here, medium = distance / terrain.step, 0
    scale = _at(terrain.firn_scale, here)
    while depth > terrain.bases[medium] * scale:
        medium += 1
    index = terrain.indices[medium] if depth > 0 else 1.0
    if terrain.is_focused:
        return Ray(distance, 0.0, index * slope, 1.0, terrain.indices[-1] * depth, 0.0)

    surface, tilt = _at(terrain.elevation, here), _at(terrain.tilt, here)
    lean, ground = slope - tilt, surface  # the tangent of the ray's angle from the vertical
    if terrain.is_level:
        leaving, tilt = distance, 0.0
    else:
        # A small-angle ray is enough to say which part of the surface refracts this one.
        leaving = distance + lean * index * _spread(terrain, depth, scale)
        ground, tilt = (
            _at(terrain.elevation, leaving / terrain.step),
            _at(terrain.tilt, leaving / terrain.step),
        )
    upright = 1 / np.sqrt(1 + tilt * tilt)
    below = max((ground + tilt * (distance - leaving) - surface + depth) * upright, 0.0)
    parameter = index * (lean + tilt) * upright / np.sqrt(1 + lean * lean)
    parameter = min(max(parameter, -_GRAZING), _GRAZING)
    under = max(depth + ground - surface - terrain.crossing * scale, 0.0)
    there = (distance + lean * under) / terrain.step
    thinner, thicker = _at(terrain.firn_scale, there - 0.5), _at(terrain.firn_scale, there + 0.5)
    scale = (thinner + thicker) / 2 * upright
    run, length, growth, wedge = _through_ice(terrain, below, parameter, scale)
    # Where the firn thickens its interfaces slope, which turns the ray as a prism would.
    turned = parameter + wedge * (thicker - thinner) / terrain.step
    parameter = min(max(turned, -_GRAZING), _GRAZING)
    leaving = distance + (run - below * tilt) * upright

    start = surface - depth + (below + run * tilt) * upright
    sine = (parameter - tilt * np.sqrt(1 - parameter * parameter)) * upright
    cosine, heard, altitude = np.sqrt(1 - sine * sine), leaving, start
    for _ in range(3):
        altitude = _at(terrain.altitude, heard / terrain.step)
        heard = leaving + (altitude - start) * sine / cosine
    in_air = (altitude - start) / cosine
    length, growth = length + in_air, growth + in_air / (cosine * cosine)
    if terrain.is_small_angle:
        height = in_air * np.sqrt(1 - parameter * parameter)
        length = _small_angle(terrain, height, below, run + in_air * parameter, scale)
    return Ray(heard, altitude, sine, cosine, length, growth)


@inlined
def _spread(terrain: Terrain, depth: float, scale: float) -> float:
    """Return the sum of thickness over index from the surface to a depth, m."""
    total = top = 0.0
    for medium in range(len(terrain.bases)):
        base = min(terrain.bases[medium] * scale, max(depth, 0.0))
        total, top = total + (base - top) / terrain.indices[medium], base
    return total


@inlined
def _small_angle(terrain: Terrain, height: float, below: float, run: float, scale: float) -> float:
    """Return the optical length of the small-angle path between the same ends as a ray, m."""
    square, top = (run / max(height + _spread(terrain, below, scale), 1e-3)) ** 2, 0.0
    length = height * np.sqrt(1 + square)
    for medium in range(len(terrain.bases)):
        base = min(terrain.bases[medium] * scale, below)
        length, top = length + (base - top) * np.sqrt(terrain.indices[medium] ** 2 + square), base
    return float(length)


@inlined
def _through_ice(
    terrain: Terrain, below: float, parameter: float, scale: float
) -> tuple[float, float, float, float]:
    """Return a ray's run, optical length and growth, from `below` the surface up to it, m.

    Last is the length that it gains, between the same ends, for each unit of the firn's scale.
    """
    run = length = growth = wedge = top = above = 0.0
    for medium in range(len(terrain.bases)):
        base = min(terrain.bases[medium] * scale, below)
        square = terrain.indices[medium] ** 2
        vertical = np.sqrt(square - parameter * parameter)
        leg = (base - top) / vertical
        if medium and top < below:
            wedge += terrain.bases[medium - 1] * (above - vertical)
        run, length, top, above = run + leg * parameter, length + leg * square, base, vertical
        growth += leg * square / (vertical * vertical)
    return run, length, growth, wedge


@inlined
def _at(values: Floats, place: float) -> float:
    """Return the value at a fractional place, or that of the nearer end."""
    place = min(max(place, 0.0), len(values) - 1.000001)
    before = int(place)
    return float(values[before] + (place - before) * (values[before + 1] - values[before]))
