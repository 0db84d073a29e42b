"""Every ray from a group of pulses to a slab's pixels, from a few traced ones.

Rays are traced from the rear, centre and front of the group to each knot. Polynomials along the
group give its members' rays, and a cubic through the knots gives the polynomials at each row.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Floats
from sarfocus.compiling import helper, inlined
from sarfocus.focusing.fast.approximations import beam_height, sine
from sarfocus.focusing.fast.lane_memory import load, store
from sarfocus.focusing.fast.lanes import WIDTH, Lanes, double, maximum, minimum, single
from sarfocus.focusing.fast.rays import trace
from sarfocus.focusing.fast.records import KNOTS, TERMS, Record, Scene
from sarfocus.focusing.fast.tables import Vector, combine, dot3, pixels_at, scaled


class Expansion(NamedTuple):
    """The variable is a member's place along the chord, from −1 to 1.

    With u the place in the beam, also from −1 to 1, every window is a polynomial in the
    "height" cos(πu/2), which is expanded in place of u itself.
    """

    delay: Lanes  # of the central ray, in fine samples and double precision
    delay_terms: Vector  # of along, along² and along³
    gradient: Vector  # of the delay with an offset from the chord
    gradient_rate: Vector
    height_terms: Vector  # of 1, along and along²
    height_per_lean: Lanes  # an offset swings the ray, by the mixed derivative `gradient_rate`
    across: Lanes  # u of the central ray
    across_spread: Lanes  # most by which a member's differs


@helper
def trace_knots(
    work: Record, scene: Scene, slab: Record, group: Record, column: Lanes, first_node: int
) -> None:
    """Keep each knot's expansion at a column in each lane, as the nodes from `first_node`."""
    for number in range(slab.knot_count):
        rays = _expand(scene, scene.knots[slab.first_knot + number], group, column)
        slot = first_node * KNOTS + number * WIDTH
        store(work.delays, slot, rays.delay)
        terms = rays.delay_terms + rays.gradient + rays.gradient_rate + rays.height_terms
        for term, value in enumerate(terms + (rays.height_per_lean, rays.across, rays.across_spread)):  # noqa: RUF005
            store(work.terms, slot * TERMS + term * WIDTH, value)


@inlined
def expansion_at(work: Record, band: Record, node: int) -> Expansion:
    """At one of the kept nodes, and a row of the band in each lane."""
    first, lane = node & -WIDTH, node & (WIDTH - 1)
    delay = double(0)
    for knot in range(KNOTS):
        at_knot = work.delays[np.uint64(first * KNOTS + knot * WIDTH + lane)]
        delay += load(band.blend, knot * WIDTH) * at_knot
    terms, start, blend = work.terms, first * KNOTS * TERMS + lane, band.blend
    last = _blend_three(terms, start + 12 * WIDTH, blend)
    return Expansion(
        delay,
        _blend_three(terms, start, blend),
        _blend_three(terms, start + 3 * WIDTH, blend),
        _blend_three(terms, start + 6 * WIDTH, blend),
        _blend_three(terms, start + 9 * WIDTH, blend),
        *last,
    )


@inlined
def _blend_three(terms: Floats, start: int, blend: Floats) -> Vector:
    first, second, third = single(0), single(0), single(0)
    for knot in range(KNOTS):
        weight, slot = single(load(blend, knot * WIDTH)), start + knot * TERMS * WIDTH
        first += weight * terms[np.uint64(slot)]
        second += weight * terms[np.uint64(slot + WIDTH)]
        third += weight * terms[np.uint64(slot + 2 * WIDTH)]
    return first, second, third


@inlined
def _expand(scene: Scene, knot: Record, group: Record, column: Lanes) -> Expansion:
    constants = scene.constants[0]
    pixels = pixels_at(scene, column, knot.depth)
    middle = int(np.int64(0))  # a literal would compile a copy of `trace` for each side
    centre = rear = front = trace(scene, knot, group, middle, pixels, single(0))
    if group.half_length > 0:
        rear = trace(scene, knot, group, middle - 1, pixels, centre.unknown)
        front = trace(scene, knot, group, middle + 1, pixels, 2 * centre.unknown - rear.unknown)

    half, one, rate = single(0.5), single(1), single(constants.samples_per_metre)
    both = combine(one, front.gradient, one, rear.gradient)
    cubic = dot3(combine(one, both, single(-2), centre.gradient), group.half_chord) * (1 / 6)
    ahead, behind = single(front.length - centre.length), single(rear.length - centre.length)

    across, at_rear = _across(constants, centre.sine), _across(constants, rear.sine)
    at_front = _across(constants, front.sine)
    height, rear_height = beam_height(across), beam_height(at_rear)
    front_height = beam_height(at_front)
    half_length = max(group.half_length, 1e-9)
    swing = constants.beam_scale / (constants.antenna_index * half_length)
    spread = maximum(abs(at_front - across), abs(at_rear - across))
    return Expansion(
        centre.length * constants.samples_per_metre,
        scaled(rate, (half * (ahead - behind) - cubic, half * (ahead + behind), cubic)),
        scaled(rate, centre.gradient),
        combine(half * rate, front.gradient, -0.5 * rate, rear.gradient),
        (height, half * (front_height - rear_height), half * (front_height + rear_height) - height),
        sine(0.25 * across) * (np.pi / 2 * swing / constants.samples_per_metre),
        across,
        spread * (1 + 2 * group.offset / half_length),
    )


@inlined
def _across(constants: Record, ray_sine: Lanes) -> Lanes:
    """Held short of 3, where the height would come round to the beam again."""
    return minimum(maximum((ray_sine - constants.beam_centre) * constants.beam_scale, -2.5), 2.5)
