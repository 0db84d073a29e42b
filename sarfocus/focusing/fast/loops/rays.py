"""Compiled rays from one antenna position to a pixel in each lane, over real ground.

Each is set as `flat_layers` in the tangent plane under the antenna, which tells where it enters the
ice, and then solved again in the plane at that place.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.loops.flat_layers import (
    FlatLayers,
    exact_ray,
    inverse_root,
    radical,
    search,
    small_angle_ray,
)
from sarfocus.focusing.fast.loops.tables import (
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
from sarfocus.focusing.fast.records import Record
from sarfocus.focusing.fast.vectors.lanes import (
    Lanes,
    double,
    maximum,
    minimum,
    single,
    sqrt,
    where,
)
from sarfocus.focusing.optics import THINNEST
from sarfocus.numerics.compiling import helper, inlined

_OUT_OF_BEAM = 4.0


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
        q = search(flat, layers, knot, q, constants)
        if not is_trial:
            break
        square = single(0) if constants.small_angle else single(flat.range_squared) * q * q
        spread = q / radical(knot.first_index, square)
        leg = combine(spread, flat.across, single(-1), flat.normal)
        ahead = dot3(leg, forward)
        entry, is_trial = distance + flat.first * ahead, False
        if constants.firn_varies:
            run = constants.firn_run * scale * ahead / sqrt(dot3(leg, leg))
            scale = firn_scale_at(ice, entry + run)
        if constants.follows_surface:
            plane = plane_at(ice, entry)

    if constants.small_angle:
        length, gradient, leaving = small_angle_ray(flat, layers, knot)
    else:
        length, gradient, leaving = exact_ray(flat, layers, knot, q)
    return Ray(length, gradient, dot3(leaving, forward), q)


@inlined
def _straight_ray(index: float, antenna: Vector, pixel: Vector, up: Vector, forward: Vector) -> Ray:
    """To pixels in the antenna's own medium, which may be above it."""
    straight = pixel[0] - antenna[0], pixel[1] - antenna[1], pixel[2] - antenna[2]
    square = dot3(straight, straight) + THINNEST**2
    inverse = inverse_root(square)
    leaving = scaled(single(inverse), rounded(straight))
    sine = where(dot3(straight, up) < -THINNEST, dot3(leaving, forward), _OUT_OF_BEAM)
    return Ray(index * square * inverse, scaled(single(-index), leaving), sine, single(0))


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
