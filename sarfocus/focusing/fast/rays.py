"""Compiled rays from one antenna position to many pixels.

This is `refraction.crossing` arranged for vector instructions. The unknown is q = tan θ0 / R_G,
which is finite at nadir, and equation 15 reads q·Σ d_i / sqrt(n_i² + (n_i² − 1)·tan² θ0) = 1.
The search runs in single precision. The length needs double, but is stationary in q.
"""

import numpy as np

from sarfocus.arrays import Floats
from sarfocus.compiling import helper
from sarfocus.focusing.fast.records import Record, Scene
from sarfocus.focusing.optics import THINNEST

single = np.float32
ZERO, ONE = single(0), single(1)
_SETTLED = single(1e-5)  # square of a step in tan θ0 that leaves an error of about this size
_MOST_STEPS = 60
_OUT_OF_BEAM = single(4)

Vector = tuple[float, float, float]


@helper
def load_pixels(work: Record, count: int, scene: Scene, row: Record) -> None:
    """Look up the pixels in `work.column`, and for level layers the plane above each."""
    constants, last = scene.constants[0], len(scene.columns) - 1
    for i in range(count):
        column = np.uint64(min(work.column[i] + constants.column_margin, last))
        for axis in range(3):
            up = scene.columns[column, 3 + axis]
            work.pixel[axis, i] = scene.columns[column, axis] - row.depth * up
            work.heading[axis, i] = scene.columns[column, 6 + axis]
            work.normal[axis, i] = up
    for i in range(count):
        work.offset[i] = row.depth + _project(work.normal, i, _vector(work.pixel, i))
        work.tilt_cosine[i] = 1.0
        work.unknown[i] = ZERO


@helper
def trace(
    work: Record,
    count: int,
    scene: Scene,
    row: Record,
    antenna: Vector,
    distance: float,
    forward: Floats,
) -> None:
    """Fill `ray_length`, its `ray_gradient` with the antenna's position, and `ray_sine`."""
    constants = scene.constants[0]
    x, y, z = forward[0], forward[1], forward[2]
    for i in range(count):
        both = (x + work.heading[0, i], y + work.heading[1, i], z + work.heading[2, i])
        scale = ONE / np.sqrt(both[0] ** 2 + both[1] ** 2 + both[2] ** 2 + single(1e-12))
        for axis in range(3):
            work.forward[axis, i] = both[axis] * scale

    if constants.follows_surface and row.medium > 0:
        _touch_below_antenna(work, count, scene, distance)
        _solve(work, count, scene, row, antenna)
        _touch_at_entry(work, count, scene, row, distance)
    _solve(work, count, scene, row, antenna)
    if constants.small_angle:
        _finish_small_angle(work, count, scene.layers, row)
    else:
        _finish_exact(work, count, scene.layers, row)

    if row.medium == 0:  # the pixel may be above the antenna
        for i in range(count):
            hidden = work.first_thickness[i] <= THINNEST
            work.ray_sine[i] = _OUT_OF_BEAM if hidden else work.ray_sine[i]


@helper
def _vector(vectors: Floats, i: int) -> Vector:
    return vectors[0, i], vectors[1, i], vectors[2, i]


@helper
def _project(vectors: Floats, i: int, other: Vector) -> float:
    product: float = vectors[0, i] * other[0] + vectors[1, i] * other[1] + vectors[2, i] * other[2]
    return product


@helper
def _radical(index: float, tangent_squared: float) -> float:
    """tan θ0 / tan θ_i."""
    square = index * index
    ratio: float = np.sqrt(square + (square - ONE) * tangent_squared)
    return ratio


@helper
def _plane(planes: Floats, knot: int, fraction: float, term: int) -> float:
    value: float = planes[knot, term] + fraction * (planes[knot + 1, term] - planes[knot, term])
    return value


@helper
def _touch_below_antenna(work: Record, count: int, scene: Scene, distance: float) -> None:
    constants, planes = scene.constants[0], scene.planes
    place = (distance - constants.plane_start) * constants.planes_per_metre
    knot = min(max(int(place), 0), len(planes) - 2)
    x, y = _plane(planes, knot, place - knot, 0), _plane(planes, knot, place - knot, 1)
    z, offset = _plane(planes, knot, place - knot, 2), _plane(planes, knot, place - knot, 3)
    tilt_cosine = _plane(planes, knot, place - knot, 4)
    for i in range(count):
        work.normal[0, i], work.normal[1, i], work.normal[2, i] = x, y, z
        work.offset[i], work.tilt_cosine[i] = offset, tilt_cosine


@helper
def _touch_at_entry(work: Record, count: int, scene: Scene, row: Record, distance: float) -> None:
    constants, planes = scene.constants[0], scene.planes
    start, rate = distance - constants.plane_start, constants.planes_per_metre
    first, last_place = single(row.first_index), len(planes) - 1.001
    bends = ZERO if constants.small_angle else ONE
    for i in range(count):
        spread = work.unknown[i] / _radical(first, bends * work.tangent_squared[i])
        forward = _vector(work.forward, i)
        ahead = spread * _project(work.across, i, forward) - _project(work.normal, i, forward)
        place = min(max((start + work.first_thickness[i] * ahead) * rate, 0.0), last_place)
        work.plane_index[i] = np.int32(place)
        work.plane_fraction[i] = place - np.floor(place)
    for i in range(count):
        knot, fraction = np.uint32(work.plane_index[i]), work.plane_fraction[i]
        for axis in range(3):
            work.normal[axis, i] = _plane(planes, knot, fraction, axis)
        work.offset[i] = _plane(planes, knot, fraction, 3)
        work.tilt_cosine[i] = _plane(planes, knot, fraction, 4)


@helper
def _solve(work: Record, count: int, scene: Scene, row: Record, antenna: Vector) -> None:
    """Set the problem in the frame of each lane's plane, and find q from its present value."""
    refracted = row.medium > 0
    first_base, last_top, last_is_fastest = row.first_base, row.last_top, row.last_is_fastest
    first, last = single(row.first_index), single(row.last_index)
    between = ZERO
    for layer in range(row.first_layer, row.stop_layer):
        between += scene.layers[layer, 0] / scene.layers[layer, 1]
    keep = ZERO if scene.constants[0].small_angle else ONE

    for i in range(count):
        height = _project(work.normal, i, antenna) - work.offset[i]
        below = work.offset[i] - _project(work.normal, i, _vector(work.pixel, i))
        square = 0.0
        for axis in range(3):
            across = work.pixel[axis, i] - antenna[axis] + (height + below) * work.normal[axis, i]
            work.across[axis, i] = across
            square += across * across
        work.range_squared[i] = square
        tilt = work.tilt_cosine[i]
        upper = max(height + (first_base * tilt if refracted else below), THINNEST)
        lower = max(below - last_top * tilt, THINNEST if last_is_fastest else -0.5 * upper)
        lower = lower if refracted else 0.0
        work.first_thickness[i], work.last_thickness[i] = upper, lower
        small_angle = ONE / (single(upper) / first + single(tilt) * between + single(lower) / last)
        work.least_unknown[i] = small_angle
        work.unknown[i] = max(keep * work.unknown[i], small_angle)
        work.tangent_squared[i] = single(square) * work.unknown[i] ** 2

    if refracted and keep:
        for _ in range(_MOST_STEPS):
            if _newton_step(work, count, scene.layers, row) == 0:
                break


@helper
def _newton_step(work: Record, count: int, layers: Floats, row: Record) -> int:
    """Returns how many lanes have not settled."""
    for i in range(count):
        work.firn_sum[i], work.firn_slope[i] = ZERO, ZERO
    for layer in range(row.first_layer, row.stop_layer):
        thickness, index = layers[layer, 0], layers[layer, 1]
        for i in range(count):
            ratio = ONE / _radical(index, work.tangent_squared[i])
            work.firn_sum[i] += thickness * ratio
            work.firn_slope[i] += thickness * index * index * ratio * ratio * ratio

    first, last = single(row.first_index), single(row.last_index)
    unsettled = np.int32(0)
    for i in range(count):
        q, tangent_squared = work.unknown[i], work.tangent_squared[i]
        tilt, range_squared = single(work.tilt_cosine[i]), single(work.range_squared[i])
        upper, lower = ONE / _radical(first, tangent_squared), ONE / _radical(last, tangent_squared)
        in_first = single(work.first_thickness[i]) * upper
        in_last = single(work.last_thickness[i]) * lower
        total = in_first + tilt * work.firn_sum[i] + in_last
        slope = in_first * (first * upper) ** 2 + in_last * (last * lower) ** 2
        step = (ONE - q * total) / max(slope + tilt * work.firn_slope[i], single(1e-6))
        q = max(q + step, work.least_unknown[i])
        work.unknown[i], work.tangent_squared[i] = q, range_squared * q * q
        moving = step * step * range_squared > _SETTLED * (ONE + tangent_squared)
        unsettled = np.int32(unsettled + moving)
    return int(unsettled)


@helper
def _finish_exact(work: Record, count: int, layers: Floats, row: Record) -> None:
    """The length is p·R_G + Σ d_i·sqrt(n_i² − p²), and its gradient is along the first leg."""
    vertical = 0.0
    for i in range(count):
        work.firn_sum[i] = ZERO
    for layer in range(row.first_layer, row.stop_layer):
        thickness, index = layers[layer, 0], layers[layer, 1]
        vertical += np.float64(thickness) * index
        # Only the shortfall from the vertical length is summed, which single precision can hold.
        for i in range(count):
            square = work.tangent_squared[i]
            secant = np.sqrt(ONE + square)
            slanted = _radical(index, square)
            work.firn_sum[i] += thickness * square / (secant * (index * secant + slanted))

    lowest, first, last = row.lowest_index, row.first_index, row.last_index
    for i in range(count):
        q = np.float64(work.unknown[i])
        square = work.range_squared[i] * q * q
        cosine, upper = 1 / np.sqrt(1 + square), _radical(first, square)
        ends = work.first_thickness[i] * upper + work.last_thickness[i] * _radical(last, square)
        firn = work.tilt_cosine[i] * (vertical - work.firn_sum[i])
        work.ray_length[i] = lowest * (cosine * (q * work.range_squared[i] + ends) + firn)
        outward, upward = single(lowest * cosine * q), single(lowest * cosine * upper)
        sine = ZERO
        for axis in range(3):
            gradient = upward * single(work.normal[axis, i]) - outward * work.across[axis, i]
            work.ray_gradient[axis, i] = gradient
            sine -= gradient * work.forward[axis, i]
        work.ray_sine[i] = sine / single(lowest * first)


@helper
def _finish_small_angle(work: Record, count: int, layers: Floats, row: Record) -> None:
    """The length is Σ d_i·sqrt(n_i² + tan² θ0). It is not stationary, so q needs all its digits."""
    lowest, first, last = row.lowest_index, row.first_index, row.last_index
    between = 0.0
    for layer in range(row.first_layer, row.stop_layer):
        between += np.float64(layers[layer, 0]) / layers[layer, 1]
    for i in range(count):
        upper, lower, tilt = work.first_thickness[i], work.last_thickness[i], work.tilt_cosine[i]
        q = 1 / (upper / first + tilt * between + lower / last)
        square = work.range_squared[i] * q * q
        first_slant, last_slant = np.sqrt(first**2 + square), np.sqrt(last**2 + square)
        length, rate = upper * first_slant + lower * last_slant, upper / first_slant
        rate += lower / last_slant
        for layer in range(row.first_layer, row.stop_layer):
            slant = np.sqrt(np.float64(layers[layer, 1]) ** 2 + square)
            length += tilt * layers[layer, 0] * slant
            rate += tilt * layers[layer, 0] / slant
        work.ray_length[i] = lowest * length
        outward, upward = rate * q * q, first_slant - rate * square * q / first
        sine = 0.0
        for axis in range(3):
            normal, across = work.normal[axis, i], work.across[axis, i]
            work.ray_gradient[axis, i] = lowest * (upward * normal - outward * across)
            sine += (q * across - first * normal) * work.forward[axis, i]
        work.ray_sine[i] = sine / first_slant
