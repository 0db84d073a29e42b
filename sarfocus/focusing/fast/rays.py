"""Compiled rays from one antenna position to a pixel in each lane, over real ground.

Each is set as `flat_layers` in the tangent plane under the antenna, which tells where it enters the
ice, and then solved again in the plane at that place.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.interpolation import load_eights
from sarfocus.focusing.fast.lanes import (
    Lanes,
    any_lane,
    double,
    floor,
    load,
    maximum,
    minimum,
    single,
    sqrt,
    where,
    whole,
)
from sarfocus.focusing.fast.records import Record
from sarfocus.focusing.optics import THINNEST
from sarfocus.numerics import Floats, dot
from sarfocus.numerics.compiling import helper, inlined
from sarfocus.preprocessing.line import GroundPoints

# JOINED focusing.fast.loops.tables
# Pixel positions, tangent planes and the firn's scale, packed for lanes and looked up again.
#
# A plane is a row of eight float32, which `load_eights` reads quickly. Its offset needs more digits
# than one of them holds, so it is stored as a rounded part and a remainder.

Row = tuple[Lanes, ...]
Vector = tuple[Lanes, Lanes, Lanes]
Plane = tuple[Vector, Lanes, Lanes]
"""Normal, offset from the origin along it, and cosine of the tilt."""
Pixels = tuple[Vector, Vector, Plane]
"""Their positions, the track's direction there, and the level plane through the surface above."""


class Ice(NamedTuple):
    """The little of a `PackedBlock` that a ray needs. Every call copies its arguments."""

    constants: Record
    layers: Floats
    planes: Floats


def pack_columns(surface: GroundPoints, origin: Floats) -> Floats:
    """Component × column: the point on the surface, and the directions up and forward."""
    return np.column_stack([surface.point - origin, surface.up, surface.forward]).T


def pack_planes(surface: GroundPoints, origin: Floats, firn_scale: Floats) -> Floats:
    """Each row also holds how much longer than 1 its rounded normal is, to correct for that."""
    planes = surface.planes(origin)
    normal = planes[:, :3].astype(np.float32).astype(float)
    excess = np.sqrt(dot(normal, normal)) - 1
    offset = dot(normal, surface.point - origin) / (1 + excess)
    coarse = offset.astype(np.float32)
    table = np.column_stack([normal, excess, coarse, offset - coarse, planes[:, 4], firn_scale])
    return table.astype(np.float32).ravel()


@inlined
def dot3(first: Vector, second: Vector) -> Lanes:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def combine(a: Lanes, first: Vector, b: Lanes, second: Vector) -> Vector:
    """a·first + b·second."""
    return a * first[0] + b * second[0], a * first[1] + b * second[1], a * first[2] + b * second[2]


@inlined
def scaled(factor: Lanes, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@inlined
def rounded(vector: Vector) -> Vector:
    return single(vector[0]), single(vector[1]), single(vector[2])


@inlined
def pixels_at(columns: Floats, first: int, depth: float) -> Pixels:
    """Under the entries of `PackedBlock.columns` from the first, one in each lane."""
    point, up = _vector_at(columns, 0, first), _vector_at(columns, 3, first)
    pixel = combine(double(1), point, double(-depth), up)
    return pixel, rounded(_vector_at(columns, 6, first)), (up, dot3(up, point), single(1))


@inlined
def _vector_at(columns: Floats, row: int, first: int) -> Vector:
    return load(columns[row], first), load(columns[row + 1], first), load(columns[row + 2], first)


@inlined
def _planes_around(ice: Ice, distance: Lanes) -> tuple[Row, Row, Lanes]:
    """The rows on either side of a distance along the track, and the weight of the later."""
    constants = ice.constants
    place = (distance - constants.plane_start) * constants.planes_per_metre
    place = minimum(maximum(place, 0), constants.last_plane - 1)
    knot = floor(place)
    start = whole(knot) * 8
    return load_eights(ice.planes, start), load_eights(ice.planes, start + 8), place - knot


@inlined
def firn_scale_at(ice: Ice, distance: Lanes) -> Lanes:
    a, b, later = _planes_around(ice, distance)
    return a[7] + single(later) * (b[7] - a[7])


@inlined
def plane_at(ice: Ice, distance: Lanes) -> Plane:
    """The plane that touches the surface at a distance along the track."""
    a, b, later = _planes_around(ice, distance)
    earlier = 1 - later
    normal = combine(
        earlier - earlier * a[3], (a[0], a[1], a[2]), later - later * b[3], (b[0], b[1], b[2])
    )
    return normal, earlier * (double(a[4]) + a[5]) + later * (double(b[4]) + b[5]), a[6]


# JOINED focusing.fast.loops.flat_layers
# The paper's problem, compiled: the ray through flat layers to a pixel in each lane.
#
# This is `refraction.crossing` with the unknown q = tan θ0 / R_G, which is finite at nadir.
# Equation 15 then reads q·Σ d_i / sqrt(n_i² + (n_i² − 1)·tan² θ0) = 1. The search runs in single
# precision. The length needs double, but it is stationary in q.

_MOST_STEPS = 60


class FlatLayers(NamedTuple):
    """The paper's flat-layer problem, set in the frame of a tangent plane."""

    normal: Vector
    across: Vector  # the ground range, as a vector in the plane
    range_squared: Lanes
    first: Lanes  # thickness of the antenna's medium
    rest: Lanes  # from there down to the pixel
    last: Lanes  # the part of that in the knot's lowest medium
    stretch: Lanes  # scales the layers in between, for the plane's tilt and the firn's thickness


@inlined
def radical(index: float, tangent_squared: Lanes) -> Lanes:
    """tan θ0 / tan θ_i."""
    return sqrt(index * index + (index * index - 1) * tangent_squared)


@inlined
def inverse_root(value: Lanes) -> Lanes:
    """1 / sqrt in double precision, by a Newton step from single, which is far quicker."""
    rough = double(1 / sqrt(single(value)))
    return rough * (1.5 - 0.5 * value * rough * rough)


@inlined
def _fine_radical(index: float, tangent_squared: Lanes) -> Lanes:
    square = index * index + (index * index - 1) * tangent_squared
    return square * inverse_root(square)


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
def search(flat: FlatLayers, layers: Floats, knot: Record, q: Lanes, constants: Record) -> Lanes:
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
    ratio = 1 / radical(index, tangent_squared)
    term = thickness * ratio
    return total + term, slope + term * (index * index) * ratio * ratio


@inlined
def exact_ray(
    flat: FlatLayers, layers: Floats, knot: Record, q: Lanes
) -> tuple[Lanes, Vector, Vector]:
    """The length p·R_G + Σ d_i·sqrt(n_i² − p²), its gradient, and the first leg's direction."""
    square = flat.range_squared * q * q
    cosine, upper = inverse_root(1 + square), _fine_radical(knot.first_index, square)
    ends = flat.first * upper + flat.last * _fine_radical(knot.last_index, square)

    # Single precision can hold the amount by which the firn falls short of its vertical length.
    vertical, shortfall = double(0), single(0)
    sine_squared = single(square * cosine * cosine)
    for layer in range(knot.first_layer, knot.stop_layer):
        thickness, index = _crossed(layers, layer, flat.rest, flat.stretch), layers[layer, 1]
        vertical += thickness * index
        slanted = single(cosine) * radical(index, single(square))
        shortfall += single(thickness) * sine_squared / (index + slanted)

    firn = vertical - double(shortfall)
    length = knot.lowest_index * (cosine * (q * flat.range_squared + ends) + firn)
    scale = single(cosine) * (1 / knot.first_index)
    leaving = combine(scale * q, flat.across, -1 * scale * single(upper), flat.normal)
    return length, scaled(single(-knot.lowest_index * knot.first_index), leaving), leaving


@inlined
def small_angle_ray(flat: FlatLayers, layers: Floats, knot: Record) -> tuple[Lanes, Vector, Vector]:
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


# JOINED focusing.fast.loops.rays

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
