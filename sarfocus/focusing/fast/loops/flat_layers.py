"""The paper's problem, compiled: the ray through flat layers to a pixel in each lane.

This is `refraction.crossing` with the unknown q = tan θ0 / R_G, which is finite at nadir.
Equation 15 then reads q·Σ d_i / sqrt(n_i² + (n_i² − 1)·tan² θ0) = 1. The search runs in single
precision. The length needs double, but it is stationary in q.
"""

from typing import NamedTuple

from sarfocus.focusing.fast.loops.tables import (
    Vector,
    combine,
    scaled,
)
from sarfocus.focusing.fast.records import Record
from sarfocus.focusing.fast.vectors.lanes import (
    Lanes,
    any_lane,
    double,
    maximum,
    minimum,
    single,
    sqrt,
)
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import inlined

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
