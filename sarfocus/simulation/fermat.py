"""Paths of least time through curved interfaces.

The focuser applies Snell's law at tangent planes. Here nothing is assumed but Fermat's principle:
the points where a path crosses each interface are moved until its time is least.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import helper

_TOLERANCE = 1e-6  # m of optical length still to be gained
_MOST_STEPS = 200

# Rows of the working array, whose columns are the path's corners, from the antenna down.
# The last six describe moves along x. They come again, ACROSS rows later, for moves along y.
Z, X, SLOPE, GRADIENT, DIAGONAL, COUPLING, STEP = range(7)
ACROSS = 6
Y = X + ACROSS
ROWS = STEP + ACROSS + 1


class World(NamedTuple):
    """The ice and the radar, as the compiled loop takes them."""

    surface: Floats  # see `surface_height`
    interfaces: Floats  # depths that a path crosses on its way down, m
    indices: Floats  # above the first of them, between them, and below the last
    firn: Floats  # see `firn_scale`
    fold: Floats  # see `fold_depth`
    wide: bool  # paths leave the plane of the track
    spreading: bool
    absorption: float  # nepers of amplitude for each metre of ice, there and back
    half_beam: float  # rad
    turns_per_metre: float  # of one-way optical length
    samples_per_metre: float
    first_sample: float  # the record's start time, in samples
    wavelet: Floats  # fraction of a sample × tap


@helper
def surface_height(surface: Floats, x: float) -> tuple[float, float]:
    """Return the surface's height and slope at y = 0.

    `surface` is (height at 0, mean slope, amplitude, wavenumber, slope in y).
    """
    height, slope = surface[0] + surface[1] * x, surface[1]
    if surface[2] == 0:
        return height, slope
    phase = surface[3] * x
    return height + surface[2] * np.sin(phase), slope + surface[2] * surface[3] * np.cos(phase)


@helper
def firn_scale(firn: Floats, x: float) -> tuple[float, float]:
    """Return the factor on the interfaces' depths, and its slope. `firn` is (x, scale) × point."""
    low, high = 0, firn.shape[1] - 1
    if x <= firn[0, low] or x >= firn[0, high]:
        return firn[1, low if x <= firn[0, low] else high], 0.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if x < firn[0, middle] else (middle, high)
    slope = (firn[1, high] - firn[1, low]) / (firn[0, high] - firn[0, low])
    return firn[1, low] + slope * (x - firn[0, low]), slope


@helper
def fold_depth(fold: Floats, x: float) -> tuple[float, float, float]:
    """Return the value, slope and curvature of the layers' shared shape, a quadratic spline.

    `fold` holds the first knot's x and the knots' spacing, and then the coefficients.
    """
    position = min(max((x - fold[0]) / fold[1], 1.0), len(fold) - 4.0)
    knot = int(position + 0.5)
    before, middle, after, place = fold[knot + 1], fold[knot + 2], fold[knot + 3], position - knot
    slope, bend = (after - before) / 2, before - 2 * middle + after
    value = middle + bend / 8 + place * (slope + place * bend / 2)
    return value, (slope + place * bend) / fold[1], bend / fold[1] ** 2


@helper
def least_time(
    path: Floats, legs: int, depths: Floats, world: World, dip: float, fold: float, on_mirror: bool
) -> tuple[float, float]:
    """Move the corners of `path` to the least optical length, by damped Newton steps.

    Corner k lies `depths[k]` times the firn's scale under the surface, and leg k ends at corner
    k + 1. The last corner is fixed, or if `on_mirror` it slides on a layer whose depth grows by
    `dip` per metre, and by `fold` times the world's fold. Returns the length, and Σ leg / index.
    """
    surface, axes = world.surface, range(0, ACROSS * world.wide + 1, ACROSS)
    free = legs if on_mirror else legs - 1
    shortest = np.inf
    length = spread = shortest_spread = 0.0
    for _ in range(_MOST_STEPS):
        for k in range(1, free + 1):
            height, slope = surface_height(surface, path[X, k])
            depth, sink = depths[k] + dip * path[X, k], dip
            if k < legs:
                scale, growth = firn_scale(world.firn, path[X, k])
                depth, sink = depths[k] * scale, depths[k] * growth
            path[Z, k] = height - depth + surface[4] * path[Y, k]
            path[SLOPE, k], path[SLOPE + ACROSS, k] = slope - sink, surface[4]
            if k == legs and fold:
                deeper, steeper, _ = fold_depth(world.fold, path[X, k])
                path[Z, k] -= fold * deeper
                path[SLOPE, k] -= fold * steeper
        for axis in axes:
            length, spread = _differentiate(path, legs, world.indices, axis)
        if length > shortest + _TOLERANCE:  # overshot, so go back half way
            for axis in axes:
                for k in range(1, free + 1):
                    path[STEP + axis, k] /= 2
                    path[X + axis, k] -= path[STEP + axis, k]
            continue
        shortest, shortest_spread = length, spread
        gain = 0.0
        for axis in axes:
            gain += _newton_step(path[axis:], free)
        if gain < _TOLERANCE:
            return length - gain, spread
    # Where a layer meets an interface the least time lies at a kink, and the steps never settle.
    # The last of them is untried, and may be far too long.
    for axis in axes:
        for k in range(1, free + 1):
            path[X + axis, k] -= path[STEP + axis, k]
    return shortest, shortest_spread


@helper
def _differentiate(path: Floats, legs: int, indices: Floats, axis: int) -> tuple[float, float]:
    """Return the optical length and Σ leg / index, and store the length's derivatives in `path`.

    They are the first and second, in the corners' x if `axis` is 0, or in their y if it is ACROSS.
    """
    heights, others, path = path[Z], path[Y - axis], path[axis:]
    length = spread = 0.0
    path[GRADIENT, 0] = path[DIAGONAL, 0] = 0.0
    for k in range(legs):
        run, rise = path[X, k + 1] - path[X, k], heights[k + 1] - heights[k]
        aside = (others[k + 1] - others[k]) ** 2
        leg = np.sqrt(run * run + rise * rise + 1e-18 + aside)
        run, rise, stiffness, aside = run / leg, rise / leg, indices[k] / leg, aside / leg**2
        length, spread = length + indices[k] * leg, spread + leg / indices[k]
        start, end = rise - run * path[SLOPE, k], rise - run * path[SLOPE, k + 1]
        path[GRADIENT, k] -= indices[k] * (run + rise * path[SLOPE, k])
        path[GRADIENT, k + 1] = indices[k] * (run + rise * path[SLOPE, k + 1])
        path[DIAGONAL, k] += stiffness * start * start + stiffness * aside
        path[DIAGONAL, k + 1] = stiffness * end * end + 1e-12 + stiffness * aside
        path[COUPLING, k] = -stiffness * start * end - stiffness * aside
    return length, spread


@helper
def _newton_step(path: Floats, free: int) -> float:
    """Solve the tridiagonal system, take the step, and return the length that it should save."""
    gain = 0.0
    for k in range(1, free + 1):
        if k > 1:
            ratio = path[COUPLING, k - 1] / path[DIAGONAL, k - 1]
            path[DIAGONAL, k] = max(path[DIAGONAL, k] - ratio * path[COUPLING, k - 1], 1e-12)
            path[GRADIENT, k] -= ratio * path[GRADIENT, k - 1]
        gain += path[GRADIENT, k] ** 2 / path[DIAGONAL, k] / 2
    for k in range(free, 0, -1):
        pull = path[COUPLING, k] * path[STEP, k + 1] if k < free else 0.0
        path[STEP, k] = -(path[GRADIENT, k] + pull) / path[DIAGONAL, k]
        path[X, k] += path[STEP, k]
    return gain
