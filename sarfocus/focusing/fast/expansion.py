"""Every ray from a group of pulses to a slab's pixels, from a few traced ones.

Rays are traced from the rear, centre and front of the group to each knot. Polynomials along the
group give its members' rays, and a cubic through the knots gives the polynomials at each row.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.interpolation import beam_height
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    add_scaled,
    double,
    load,
    maximum,
    minimum,
    single,
    sqrt,
    store,
)
from sarfocus.focusing.fast.rays import Ice, combine, dot3, pixels_at, trace
from sarfocus.focusing.fast.records import KNOTS, NEAR_NODES, TERMS, PackedBlock, Record
from sarfocus.numerics.compiling import ZERO, helper, inlined

_STEP = 0.01  # of the half beam, over which the height's slope is found


class Expansion(NamedTuple):
    """Polynomials in a member's place along the chord, from −1 to 1. Delays are in fine samples.

    With u the place in the beam, also from −1 to 1, every window is a constant plus the square of
    a smooth "height", which is cos(πu/2) near the edges. That is expanded in place of u itself.
    """

    delay_linear: Lanes  # over the central ray's
    delay_square: Lanes
    delay_cubic: Lanes
    first_gradient: Lanes  # of the delay, with an offset from the chord along each of its axes
    second_gradient: Lanes
    first_lean: Lanes  # how those change along the chord
    second_lean: Lanes
    height: Lanes
    height_linear: Lanes
    height_square: Lanes
    height_per_lean: Lanes  # an offset swings the ray, by the same mixed derivative
    across: Lanes  # u of the central ray
    across_spread: Lanes  # most by which a member's differs


@helper
def trace_knots(
    work: Record,
    packed: PackedBlock,
    slab: Record,
    group: Record,
    first: int,
    count: int,
) -> None:
    """Keep each knot's expansion at `count` of the slab's nodes, from the first."""
    work.first_node = first
    for node in range(0, count, WIDTH):
        column = slab.first_column + first + node
        for number in range(slab.knot_count):
            delay, terms = expand(packed, packed.knots[slab.first_knot + number], group, column)
            slot = node * KNOTS + number * WIDTH
            store(work.delays, slot, delay)
            for term in range(TERMS):
                store(work.terms, slot * TERMS + term * WIDTH, terms[term])


@inlined
def expansion_at(work: Record, band: Record, node: int) -> tuple[Lanes, Expansion]:
    """The central delay and the polynomials at a kept node, for a row of the band in each lane."""
    found = _nothing()
    for knot in range(KNOTS):
        found = _add_kept(found, load(band.blend, knot * WIDTH), work, knot, node)
    return found


@inlined
def expansion_along(
    work: Record, packed: PackedBlock, slab: Record, run: Record, first: int, stop: int
) -> tuple[Lanes, Expansion]:
    """The same from the nearest kept nodes, for a column of a run in each lane."""
    found, band, stride = _nothing(), packed.bands[run.band], slab.stride
    blend = band.blend[run.row - band.first_row :]
    for node in range(first // stride - NEAR_NODES + 1, (stop - 1) // stride + NEAR_NODES + 1):
        weight = load(packed.node_weights, slab.node_weight + first - node * stride)
        for knot in range(KNOTS):
            kept = node - work.first_node
            found = _add_kept(found, weight * blend[np.uint64(knot * WIDTH)], work, knot, kept)
    return found


@inlined
def _nothing() -> tuple[Lanes, Expansion]:
    o = single(0)
    return double(0), Expansion(o, o, o, o, o, o, o, o, o, o, o, o, o)


@inlined
def _add_kept(
    sums: tuple[Lanes, Expansion], weight: Lanes, work: Record, knot: int, node: int
) -> tuple[Lanes, Expansion]:
    slot, lane = (node & -WIDTH) * KNOTS + knot * WIDTH, node & (WIDTH - 1)
    delay = sums[0] + weight * work.delays[np.uint64(slot + lane)]
    return delay, add_scaled(sums[1], single(weight), work.terms, slot * TERMS + lane, WIDTH)


@inlined
def expand(
    packed: PackedBlock, knot: Record, group: Record, column: int
) -> tuple[Lanes, Expansion]:
    """The central delay and the polynomials at one depth, for entries of `columns`."""
    constants = packed.constants[0]
    ice, pixels = (
        Ice(constants, packed.layers, packed.planes),
        pixels_at(packed.columns, column, knot.depth),
    )
    centre = rear = front = trace(ice, knot, group, ZERO, pixels, single(0))
    if group.half_length > 0:
        rear = trace(ice, knot, group, ZERO - 1, pixels, centre.unknown)
        front = trace(ice, knot, group, ZERO + 1, pixels, 2 * centre.unknown - rear.unknown)

    half, one, rate = single(0.5), single(1), single(constants.samples_per_metre)
    both = combine(one, front.gradient, one, rear.gradient)
    cubic = dot3(combine(one, both, single(-2), centre.gradient), group.half_chord) * (1 / 6)
    ahead, behind = single(front.length - centre.length), single(rear.length - centre.length)
    lean = combine(half, front.gradient, single(-0.5), rear.gradient)

    across, height = _in_beam(constants, centre.sine)
    rear_across, rear_height = _in_beam(constants, rear.sine)
    front_across, front_height = _in_beam(constants, front.sine)
    half_length = max(group.half_length, 1e-9)
    swing = constants.beam_scale / (constants.antenna_index * half_length)
    spread = maximum(abs(front_across - across), abs(rear_across - across))
    return centre.length * constants.samples_per_metre, Expansion(
        rate * (half * (ahead - behind) - cubic),
        rate * half * (ahead + behind),
        rate * cubic,
        rate * dot3(centre.gradient, group.axes[0]),
        rate * dot3(centre.gradient, group.axes[1]),
        rate * dot3(lean, group.axes[0]),
        rate * dot3(lean, group.axes[1]),
        height,
        half * (front_height - rear_height),
        half * (front_height + rear_height) - height,
        (_height(constants, across - _STEP) - _height(constants, across + _STEP))
        / rate
        * (swing / (2 * _STEP)),
        across,
        spread * (1 + 2 * group.offset / half_length),
    )


@inlined
def _in_beam(constants: Record, ray_sine: Lanes) -> tuple[Lanes, Lanes]:
    """u, held short of 3, where the height would come round to the beam again; and the height."""
    across = minimum(maximum((ray_sine - constants.beam_centre) * constants.beam_scale, -2.5), 2.5)
    return across, _height(constants, across)


@inlined
def _height(constants: Record, across: Lanes) -> Lanes:
    cosine = beam_height(across)
    return cosine * sqrt(1 + constants.window[2] * cosine * cosine)
