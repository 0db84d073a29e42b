"""Compiled rays from one antenna position to a pixel in each lane.

This is `refraction.crossing` with the unknown q = tan θ0 / R_G, which is finite at nadir.
Equation 15 then reads q·Σ d_i / sqrt(n_i² + (n_i² − 1)·tan² θ0) = 1. The search runs in single
precision. The length needs double, but it is stationary in q.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.lanes import (
    Lanes,
    any_lane,
    double,
    maximum,
    minimum,
    single,
    sqrt,
    where,
)
from sarfocus.focusing.fast.records import Record
from sarfocus.focusing.fast.tables import (
    Ice,
    Pixels,
    Plane,
    Vector,
    combine,
    dot3,
    firn_scale_at,
    plane_at,
    rounded,
    scaled,
)
from sarfocus.focusing.optics import THINNEST
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import helper, inlined

_MOST_STEPS = 60
_OUT_OF_BEAM = 4.0


class FlatLayers(NamedTuple):
    """The paper's flat-layer problem, set in the frame of a tangent plane."""

    normal: Vector
    across: Vector  # the ground range, as a vector in the plane
    range_squared: Lanes
    first: Lanes  # thickness of the antenna's medium
    rest: Lanes  # from there down to the pixel
    last: Lanes  # the part of that in the knot's lowest medium
    stretch: Lanes  # scales the layers in between, for the plane's tilt and the firn's thickness


class Ray(NamedTuple):
    length: Lanes  # optical, one way
    gradient: Vector  # of the length with the antenna's position
    sine: Lanes  # of the along-track angle at the antenna
    unknown: Lanes  # q, from which to start the search for a similar ray


@inlined
def trace(ice: Ice, knot: Record, group: Record, side: int, pixels: Pixels, q: Lanes) -> Ray:
    """The rays of `reference.back_project`, from a group's rear (−1), centre (0) or front (1)."""
    back = _trace_one_way(ice, knot, group, side, pixels, q, np.float64(1))
    if not ice.constants.bistatic:
        return back
    out = _trace_one_way(ice, knot, group, side, pixels, back.unknown, np.float64(-1))
    half = single(0.5)
    gradient = combine(half, back.gradient, half, out.gradient)
    return Ray(
        0.5 * (back.length + out.length), gradient, half * (back.sine + out.sine), back.unknown
    )


@helper
def _trace_one_way(
    ice: Ice,
    knot: Record,
    group: Record,
    side: int,
    pixels: Pixels,
    q: Lanes,
    end: np.float64,
) -> Ray:
    """To the receiver, at `end` 1, or to the transmitter at −1."""
    constants, layers = ice.constants, ice.layers
    pixel, heading, plane = pixels
    middle, chord, own = group.centre, group.half_chord, group.forward[side + 1]
    apart = group.half_baseline[side + 1]
    antenna = (
        middle[0] + side * chord[0] + end * apart[0],
        middle[1] + side * chord[1] + end * apart[1],
        middle[2] + side * chord[2] + end * apart[2],
    )
    distance = group.distance + side * group.half_length + end * group.baseline_ahead
    both = heading[0] + own[0], heading[1] + own[1], heading[2] + own[2]
    forward = scaled(1 / sqrt(dot3(both, both) + 1e-12), both)

    if knot.medium == 0:
        return _straight_ray(constants.antenna_index, antenna, pixel, plane[0], forward)

    scale = single(group.firn_scale[side + 1])
    is_trial = constants.follows_surface or constants.firn_varies
    if constants.follows_surface:
        under = group.plane[side + 1]
        normal = double(under[0]), double(under[1]), double(under[2])
        plane = normal, double(under[3]), single(under[4])
    while True:
        flat = _flatten(knot, plane, scale, antenna, pixel)
        q = _search(flat, layers, knot, q, constants)
        if not is_trial:
            break
        square = single(0) if constants.small_angle else single(flat.range_squared) * q * q
        spread = q / _radical(knot.first_index, square)
        leg = combine(spread, flat.across, single(-1), flat.normal)
        ahead = dot3(leg, forward)
        entry, is_trial = distance + flat.first * ahead, False
        if constants.firn_varies:
            run = constants.firn_run * scale * ahead / sqrt(dot3(leg, leg))
            scale = firn_scale_at(ice, entry + run)
        if constants.follows_surface:
            plane = plane_at(ice, entry)

    if constants.small_angle:
        length, gradient, leaving = _small_angle_ray(flat, layers, knot)
    else:
        length, gradient, leaving = _exact_ray(flat, layers, knot, q)
    return Ray(length, gradient, dot3(leaving, forward), q)


@inlined
def _straight_ray(index: float, antenna: Vector, pixel: Vector, up: Vector, forward: Vector) -> Ray:
    """To pixels in the antenna's own medium, which may be above it."""
    straight = pixel[0] - antenna[0], pixel[1] - antenna[1], pixel[2] - antenna[2]
    square = dot3(straight, straight) + THINNEST**2
    inverse = _inverse_root(square)
    leaving = scaled(single(inverse), rounded(straight))
    sine = where(dot3(straight, up) < -THINNEST, dot3(leaving, forward), _OUT_OF_BEAM)
    return Ray(index * square * inverse, scaled(single(-index), leaving), sine, single(0))


@inlined
def _radical(index: float, tangent_squared: Lanes) -> Lanes:
    """tan θ0 / tan θ_i."""
    return sqrt(index * index + (index * index - 1) * tangent_squared)


@inlined
def _inverse_root(value: Lanes) -> Lanes:
    """1 / sqrt in double precision, by a Newton step from single, which is far quicker."""
    rough = double(1 / sqrt(single(value)))
    return rough * (1.5 - 0.5 * value * rough * rough)


@inlined
def _fine_radical(index: float, tangent_squared: Lanes) -> Lanes:
    square = index * index + (index * index - 1) * tangent_squared
    return square * _inverse_root(square)


@inlined
def _flatten(
    knot: Record, plane: Plane, scale: Lanes, antenna: tuple[float, float, float], pixel: Vector
) -> FlatLayers:
    """As `Optics.thickness`."""
    normal, offset, tilt_cosine = plane
    height, below = dot3(normal, antenna) - offset, offset - dot3(normal, pixel)
    straight = (pixel[0] - antenna[0], pixel[1] - antenna[1], pixel[2] - antenna[2])
    across = combine(double(1), straight, height + below, normal)
    stretch = double(tilt_cosine * scale)
    base = minimum(maximum(stretch * knot.first_base, THINNEST - height), below)
    first, rest = maximum(height + base, THINNEST), below - base
    last = maximum(rest - stretch * knot.between, THINNEST * knot.last_is_fastest)
    return FlatLayers(
        rounded(normal), rounded(across), dot3(across, across), first, rest, last, stretch
    )


@inlined
def _crossed(layers: Floats, layer: int, rest: Lanes, stretch: Lanes) -> Lanes:
    """The thickness of a layer that lies above the pixel."""
    return minimum(maximum(rest - stretch * layers[layer, 2], 0), stretch * layers[layer, 0])


@inlined
def _spread(
    layers: Floats, knot: Record, first: Lanes, rest: Lanes, last: Lanes, stretch: Lanes
) -> Lanes:
    """Σ thickness / index, in the precision of its arguments."""
    total = first * (1 / knot.first_index) + last * (1 / knot.last_index)
    for layer in range(knot.first_layer, knot.stop_layer):
        total += _crossed(layers, layer, rest, stretch) * (1 / layers[layer, 1])
    return total


@inlined
def _search(flat: FlatLayers, layers: Floats, knot: Record, q: Lanes, constants: Record) -> Lanes:
    """Newton's method from q, never below the small-angle value."""
    first, last = single(flat.first), single(flat.last)
    rest, stretch = single(flat.rest), single(flat.stretch)
    least = 1 / _spread(layers, knot, first, rest, last, stretch)
    if constants.small_angle:
        return least
    q, range_squared = maximum(q, least), single(flat.range_squared)
    for _ in range(_MOST_STEPS):
        square = range_squared * q * q
        total, slope = _add_medium(single(0), single(0), first, knot.first_index, square)
        total, slope = _add_medium(total, slope, last, knot.last_index, square)
        for layer in range(knot.first_layer, knot.stop_layer):
            thickness = _crossed(layers, layer, rest, stretch)
            total, slope = _add_medium(total, slope, thickness, layers[layer, 1], square)
        step = (1 - q * total) / maximum(slope, 1e-6)
        q = maximum(q + step, least)
        if not any_lane(step * step * range_squared > constants.settled * (1 + square)):
            break
    return q


@inlined
def _add_medium(
    total: Lanes, slope: Lanes, thickness: Lanes, index: float, tangent_squared: Lanes
) -> tuple[Lanes, Lanes]:
    """One term of the sum in equation 15, and of the derivative of q times that sum."""
    ratio = 1 / _radical(index, tangent_squared)
    term = thickness * ratio
    return total + term, slope + term * (index * index) * ratio * ratio


@inlined
def _exact_ray(
    flat: FlatLayers, layers: Floats, knot: Record, q: Lanes
) -> tuple[Lanes, Vector, Vector]:
    """The length p·R_G + Σ d_i·sqrt(n_i² − p²), its gradient, and the first leg's direction."""
    square = flat.range_squared * q * q
    cosine, upper = _inverse_root(1 + square), _fine_radical(knot.first_index, square)
    ends = flat.first * upper + flat.last * _fine_radical(knot.last_index, square)

    # Single precision can hold the amount by which the firn falls short of its vertical length.
    vertical, shortfall = double(0), single(0)
    sine_squared = single(square * cosine * cosine)
    for layer in range(knot.first_layer, knot.stop_layer):
        thickness, index = _crossed(layers, layer, flat.rest, flat.stretch), layers[layer, 1]
        vertical += thickness * index
        slanted = single(cosine) * _radical(index, single(square))
        shortfall += single(thickness) * sine_squared / (index + slanted)

    firn = vertical - double(shortfall)
    length = knot.lowest_index * (cosine * (q * flat.range_squared + ends) + firn)
    scale = single(cosine) * (1 / knot.first_index)
    leaving = combine(scale * q, flat.across, -1 * scale * single(upper), flat.normal)
    return length, scaled(single(-knot.lowest_index * knot.first_index), leaving), leaving


@inlined
def _small_angle_ray(
    flat: FlatLayers, layers: Floats, knot: Record
) -> tuple[Lanes, Vector, Vector]:
    """The length is Σ d_i·sqrt(n_i² + tan² θ0). It is not stationary, so q needs every digit."""
    first, last = knot.first_index, knot.last_index
    q = 1 / _spread(layers, knot, flat.first, flat.rest, flat.last, flat.stretch)
    square = flat.range_squared * q * q
    upper, lower = sqrt(first * first + square), sqrt(last * last + square)
    length = flat.first * upper + flat.last * lower
    rate = flat.first / upper + flat.last / lower
    for layer in range(knot.first_layer, knot.stop_layer):
        slant = sqrt(layers[layer, 1] ** 2 + square)
        thickness = _crossed(layers, layer, flat.rest, flat.stretch)
        length += thickness * slant
        rate += thickness / slant
    outward = single(-knot.lowest_index * rate * q * q)
    upward = single(knot.lowest_index * (upper - rate * square * q / first))
    gradient = combine(outward, flat.across, upward, flat.normal)
    leaving = combine(single(q / upper), flat.across, single(-first / upper), flat.normal)
    return knot.lowest_index * length, gradient, leaving
