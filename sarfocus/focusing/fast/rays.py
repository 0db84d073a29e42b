"""Compiled rays from one antenna position to a pixel in each lane, as `reference` traces them.

Each is solved through flat layers parallel to the tangent plane under the antenna. That tells where
it enters the ice, and it is solved again with the plane and the firn at that place.

The flat-layer problem is the paper's, as in `sarfocus.refraction`, but with the unknown q = tan θ0
/ R_G, which is finite at nadir. Equation 15 then reads q·Σ d_i / sqrt(n_i² + (n_i² − 1)·tan² θ0) =
1. The search runs in single precision. The length needs double, but it is stationary in q.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.lanes import (
    Lanes,
    any_lane,
    double,
    floor,
    load,
    load_eights,
    maximum,
    minimum,
    single,
    sqrt,
    where,
    whole,
)
from sarfocus.focusing.fast.records import Record
from sarfocus.focusing.geometry import THINNEST
from sarfocus.numerics import Floats, dot
from sarfocus.numerics.compiling import helper, inlined
from sarfocus.preprocessing.line import GroundPoints

Row = tuple[Lanes, ...]  # of the table that `pack_planes` makes
Vector = tuple[Lanes, Lanes, Lanes]
Plane = tuple[Vector, Lanes, Lanes]  # normal, offset from the origin along it, cosine of the tilt
# Positions, the track's direction there, and the level plane through the surface above them.
Pixels = tuple[Vector, Vector, Plane]

_MOST_STEPS = 60  # of Newton's method
_OUT_OF_BEAM = 4.0  # in place of a sine, so that no window gives the ray any weight


class Ray(NamedTuple):
    """A ray from one antenna position to a pixel in each lane."""

    length: Lanes  # optical, one way, m
    gradient: Vector  # of the length with the antenna's position
    sine: Lanes  # of the along-track angle at the antenna
    unknown: Lanes  # q, from which to start the search for a similar ray


class RayTables(NamedTuple):
    """The few tables that a ray needs, kept apart because every call copies its arguments."""

    constants: Record
    layers: Floats
    planes: Floats


class _FlatLayers(NamedTuple):
    """The paper's flat-layer problem, set in the frame of a tangent plane."""

    normal: Vector
    across: Vector  # the ground range, as a vector in the plane
    range_squared: Lanes
    first: Lanes  # thickness of the antenna's medium
    rest: Lanes  # from there down to the pixel
    last: Lanes  # the part of that in the knot's lowest medium
    stretch: Lanes  # scales the layers in between, for the plane's tilt and the firn's thickness


def pack_columns(surface: GroundPoints, origin: Floats) -> Floats:
    """Return component × column: the point on the surface, and the directions up and forward."""
    return np.column_stack([surface.point - origin, surface.up, surface.forward]).T


def pack_planes(surface: GroundPoints, origin: Floats, firn_scale: Floats) -> Floats:
    """Return tangent planes as rows of eight float32, which `load_eights` reads quickly.

    A row holds the normal; how much longer than 1 rounding has made it; the offset, which needs so
    many digits that it is a rounded part and a remainder; the cosine of the tilt; and the firn's
    scale.
    """
    planes = surface.planes(origin)
    normal = planes[:, :3].astype(np.float32).astype(float)
    excess = np.sqrt(dot(normal, normal)) - 1
    offset = dot(normal, surface.point - origin) / (1 + excess)
    coarse = offset.astype(np.float32)
    table = np.column_stack([normal, excess, coarse, offset - coarse, planes[:, 4], firn_scale])
    return table.astype(np.float32).ravel()


@inlined
def pixels_at(columns: Floats, first: int, depth: float) -> Pixels:
    """Return the pixels at a depth, m, under `PackedBlock.columns` from the first on."""
    point, up = _vector_at(columns, 0, first), _vector_at(columns, 3, first)
    pixel = combine(double(1), point, double(-depth), up)
    return pixel, _rounded(_vector_at(columns, 6, first)), (up, dot3(up, point), single(1))


@inlined
def trace(
    tables: RayTables, knot: Record, group: Record, side: int, pixels: Pixels, q: Lanes
) -> Ray:
    """Return the ray from a group's rear (`side` −1), centre (0) or front (1), searching from q.

    If the transmitter and the receiver are apart, it is the mean of the two ways.
    """
    back = _trace_one_way(tables, knot, group, side, pixels, q, np.float64(1))
    if not tables.constants.bistatic:
        return back
    out = _trace_one_way(tables, knot, group, side, pixels, back.unknown, np.float64(-1))
    half = single(0.5)
    gradient = combine(half, back.gradient, half, out.gradient)
    return Ray(
        0.5 * (back.length + out.length), gradient, half * (back.sine + out.sine), back.unknown
    )


@inlined
def dot3(first: Vector, second: Vector) -> Lanes:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def combine(a: Lanes, first: Vector, b: Lanes, second: Vector) -> Vector:
    """Return a·first + b·second."""
    return a * first[0] + b * second[0], a * first[1] + b * second[1], a * first[2] + b * second[2]


@helper
def _trace_one_way(
    tables: RayTables,
    knot: Record,
    group: Record,
    side: int,
    pixels: Pixels,
    q: Lanes,
    end: np.float64,
) -> Ray:
    """Return the ray from the receiver, if `end` is 1, or from the transmitter, if it is −1."""
    constants, layers = tables.constants, tables.layers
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
    forward = _scaled(1 / sqrt(dot3(both, both) + 1e-12), both)

    if knot.medium == 0:
        return _straight_ray(constants.antenna_index, antenna, pixel, plane[0], forward)

    scale = single(group.firn_scale[side + 1])
    is_trial = constants.follows_surface or constants.firn_varies
    if constants.follows_surface:
        under = group.plane[side + 1]
        normal = double(under[0]), double(under[1]), double(under[2])
        plane = normal, double(under[3]), single(under[4])
    # A trial ray finds where the ice is entered, and is traced again with the ground there.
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
            scale = _firn_scale_at(tables, entry + run)
        if constants.follows_surface:
            plane = _plane_at(tables, entry)

    if constants.small_angle:
        length, gradient, leaving = _small_angle_ray(flat, layers, knot)
    else:
        length, gradient, leaving = _exact_ray(flat, layers, knot, q)
    return Ray(length, gradient, dot3(leaving, forward), q)


@inlined
def _straight_ray(index: float, antenna: Vector, pixel: Vector, up: Vector, forward: Vector) -> Ray:
    """Return the ray to pixels in the antenna's own medium. Those above it are out of the beam."""
    straight = pixel[0] - antenna[0], pixel[1] - antenna[1], pixel[2] - antenna[2]
    square = dot3(straight, straight) + THINNEST**2
    inverse = _inverse_root(square)
    leaving = _scaled(single(inverse), _rounded(straight))
    sine = where(dot3(straight, up) < -THINNEST, dot3(leaving, forward), _OUT_OF_BEAM)
    return Ray(index * square * inverse, _scaled(single(-index), leaving), sine, single(0))


@inlined
def _flatten(
    knot: Record, plane: Plane, scale: Lanes, antenna: tuple[float, float, float], pixel: Vector
) -> _FlatLayers:
    """Return the flat layers between the antenna and a pixel, as `Optics.thickness` finds them."""
    normal, offset, tilt_cosine = plane
    height, below = dot3(normal, antenna) - offset, offset - dot3(normal, pixel)
    straight = (pixel[0] - antenna[0], pixel[1] - antenna[1], pixel[2] - antenna[2])
    across = combine(double(1), straight, height + below, normal)
    stretch = double(tilt_cosine * scale)
    base = minimum(maximum(stretch * knot.first_base, THINNEST - height), below)
    first, rest = maximum(height + base, THINNEST), below - base
    last = maximum(rest - stretch * knot.between, THINNEST * knot.last_is_fastest)
    return _FlatLayers(
        _rounded(normal), _rounded(across), dot3(across, across), first, rest, last, stretch
    )


@inlined
def _search(flat: _FlatLayers, layers: Floats, knot: Record, q: Lanes, constants: Record) -> Lanes:
    """Solve equation 15 by Newton's method from q, never going below the small-angle value."""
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
        if not any_lane(step * step * range_squared > constants.tolerance * (1 + square)):
            break
    return q


@inlined
def _add_medium(
    total: Lanes, slope: Lanes, thickness: Lanes, index: float, tangent_squared: Lanes
) -> tuple[Lanes, Lanes]:
    """Add one medium's term to the sum in equation 15, and to the derivative of q times it."""
    ratio = 1 / _radical(index, tangent_squared)
    term = thickness * ratio
    return total + term, slope + term * (index * index) * ratio * ratio


@inlined
def _exact_ray(
    flat: _FlatLayers, layers: Floats, knot: Record, q: Lanes
) -> tuple[Lanes, Vector, Vector]:
    """Return the length p·R_G + Σ d_i·sqrt(n_i² − p²), its gradient, and the leaving direction."""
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
    return length, _scaled(single(-knot.lowest_index * knot.first_index), leaving), leaving


@inlined
def _small_angle_ray(
    flat: _FlatLayers, layers: Floats, knot: Record
) -> tuple[Lanes, Vector, Vector]:
    """Return the length Σ d_i·sqrt(n_i² + tan² θ0), its gradient, and the leaving direction.

    This length is not stationary in q, so q needs every digit.
    """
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


@inlined
def _spread(
    layers: Floats, knot: Record, first: Lanes, rest: Lanes, last: Lanes, stretch: Lanes
) -> Lanes:
    """Return Σ thickness / index, m, in the precision of the arguments."""
    total = first * (1 / knot.first_index) + last * (1 / knot.last_index)
    for layer in range(knot.first_layer, knot.stop_layer):
        total += _crossed(layers, layer, rest, stretch) * (1 / layers[layer, 1])
    return total


@inlined
def _crossed(layers: Floats, layer: int, rest: Lanes, stretch: Lanes) -> Lanes:
    """Return the thickness of the part of a layer that lies above the pixel, m."""
    return minimum(maximum(rest - stretch * layers[layer, 2], 0), stretch * layers[layer, 0])


@inlined
def _radical(index: float, tangent_squared: Lanes) -> Lanes:
    """Return tan θ0 / tan θ_i for a medium with this relative index, given tan² θ0."""
    return sqrt(index * index + (index * index - 1) * tangent_squared)


@inlined
def _fine_radical(index: float, tangent_squared: Lanes) -> Lanes:
    """Return `_radical` in double precision."""
    square = index * index + (index * index - 1) * tangent_squared
    return square * _inverse_root(square)


@inlined
def _inverse_root(value: Lanes) -> Lanes:
    """Return 1 / sqrt in double precision, by a Newton step from single, which is far quicker."""
    rough = double(1 / sqrt(single(value)))
    return rough * (1.5 - 0.5 * value * rough * rough)


@inlined
def _plane_at(tables: RayTables, distance: Lanes) -> Plane:
    """Return the plane that touches the surface at a distance along the track, m."""
    a, b, later = _planes_around(tables, distance)
    earlier = 1 - later
    normal = combine(
        earlier - earlier * a[3], (a[0], a[1], a[2]), later - later * b[3], (b[0], b[1], b[2])
    )
    return normal, earlier * (double(a[4]) + a[5]) + later * (double(b[4]) + b[5]), a[6]


@inlined
def _firn_scale_at(tables: RayTables, distance: Lanes) -> Lanes:
    a, b, later = _planes_around(tables, distance)
    return a[7] + single(later) * (b[7] - a[7])


@inlined
def _planes_around(tables: RayTables, distance: Lanes) -> tuple[Row, Row, Lanes]:
    """Return the tabulated planes either side of a distance, m, and the weight of the later."""
    constants = tables.constants
    place = (distance - constants.plane_start) * constants.planes_per_metre
    place = minimum(maximum(place, 0), constants.last_plane - 1)
    knot = floor(place)
    start = whole(knot) * 8
    return load_eights(tables.planes, start), load_eights(tables.planes, start + 8), place - knot


@inlined
def _vector_at(columns: Floats, row: int, first: int) -> Vector:
    return load(columns[row], first), load(columns[row + 1], first), load(columns[row + 2], first)


@inlined
def _scaled(factor: Lanes, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@inlined
def _rounded(vector: Vector) -> Vector:
    return single(vector[0]), single(vector[1]), single(vector[2])
