"""Every ray from a group of pulses to a slab of rows, from a few traced ones.

Rays are traced from the rear, centre and front of the group's chord to four depths, the knots.
Polynomials along the chord give each member's ray, and a cubic through the knots gives the
polynomials at each row. `records` explains the words.
"""

from typing import NamedTuple

import numpy as np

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
from sarfocus.focusing.fast.rays import RayTables, combine, dot3, pixels_at, trace
from sarfocus.focusing.fast.records import KNOTS, NEAR_NODES, TERMS, PackedBlock, Record
from sarfocus.numerics.compiling import ZERO, helper, inlined

_STEP = 0.01  # of the half beam, over which the slope of the window's root is found


class Expansion(NamedTuple):
    """A group's delay and window at a pixel, as polynomials in a member's place along the chord.

    That place runs from −1 to 1, and delays are in fine samples. With u the place in the beam, also
    from −1 to 1, every window is a constant plus the square of a smooth root, which is cos(πu/2)
    near the edges. The root is expanded in place of u itself.
    """

    delay_linear: Lanes  # over the central ray's
    delay_square: Lanes
    delay_cubic: Lanes
    first_gradient: Lanes  # of the delay, with an offset from the chord along each of its axes
    second_gradient: Lanes
    first_cross: Lanes  # cross terms: how those gradients change along the chord
    second_cross: Lanes
    root: Lanes  # of the window, for the central ray
    root_linear: Lanes
    root_square: Lanes
    root_per_cross: Lanes  # an offset swings the ray in proportion to the cross terms
    across: Lanes  # u of the central ray
    across_spread: Lanes  # most by which a member's differs


@inlined
def expand(
    packed: PackedBlock, knot: Record, group: Record, column: int
) -> tuple[Lanes, Expansion]:
    """Trace the central delay and the expansion at one depth, with a column in each lane.

    The lanes hold the entries of `PackedBlock.columns` from `column` on.
    """
    constants = packed.constants[0]
    tables = RayTables(constants, packed.layers, packed.planes)
    pixels = pixels_at(packed.columns, column, knot.depth)
    centre = rear = front = trace(tables, knot, group, ZERO, pixels, single(0))
    if group.half_length > 0:
        rear = trace(tables, knot, group, ZERO - 1, pixels, centre.unknown)
        front = trace(tables, knot, group, ZERO + 1, pixels, 2 * centre.unknown - rear.unknown)

    half, one, rate = single(0.5), single(1), single(constants.samples_per_metre)
    both = combine(one, front.gradient, one, rear.gradient)
    cubic = dot3(combine(one, both, single(-2), centre.gradient), group.half_chord) * (1 / 6)
    ahead, behind = single(front.length - centre.length), single(rear.length - centre.length)
    cross = combine(half, front.gradient, single(-0.5), rear.gradient)

    across, root = _in_beam(constants, centre.sine)
    rear_across, rear_root = _in_beam(constants, rear.sine)
    front_across, front_root = _in_beam(constants, front.sine)
    half_length = max(group.half_length, 1e-9)
    swing = constants.beam_scale / (constants.antenna_index * half_length)
    spread = maximum(abs(front_across - across), abs(rear_across - across))
    fall = _window_root(constants, across - _STEP) - _window_root(constants, across + _STEP)
    return centre.length * constants.samples_per_metre, Expansion(
        rate * (half * (ahead - behind) - cubic),
        rate * half * (ahead + behind),
        rate * cubic,
        rate * dot3(centre.gradient, group.axes[0]),
        rate * dot3(centre.gradient, group.axes[1]),
        rate * dot3(cross, group.axes[0]),
        rate * dot3(cross, group.axes[1]),
        root,
        half * (front_root - rear_root),
        half * (front_root + rear_root) - root,
        fall / rate * (swing / (2 * _STEP)),
        across,
        spread * (1 + 2 * group.offset / half_length),
    )


@helper
def trace_knots(
    work: Record, packed: PackedBlock, slab: Record, group: Record, first: int, count: int
) -> None:
    """Trace to each of a slab's knots at `count` nodes from the first, and keep that in `work`."""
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
    """Return the central delay and the expansion at a kept node, with a band's row in each lane."""
    found = _zeros()
    for knot in range(KNOTS):
        found = _add_kept(found, load(band.blend, knot * WIDTH), work, knot, node)
    return found


@inlined
def expansion_along(
    work: Record, packed: PackedBlock, slab: Record, run: Record, first: int, stop: int
) -> tuple[Lanes, Expansion]:
    """Return the central delay and the expansion with a column of a run in each lane.

    They are interpolated from the nearest nodes that `trace_knots` kept.
    """
    found, band, stride = _zeros(), packed.bands[run.band], slab.stride
    blend = band.blend[run.row - band.first_row :]
    for node in range(first // stride - NEAR_NODES + 1, (stop - 1) // stride + NEAR_NODES + 1):
        weight = load(packed.node_weights[stride], WIDTH + first - (node - NEAR_NODES) * stride)
        for knot in range(KNOTS):
            kept = node - work.first_node
            found = _add_kept(found, weight * blend[np.uint64(knot * WIDTH)], work, knot, kept)
    return found


@inlined
def _zeros() -> tuple[Lanes, Expansion]:
    o = single(0)
    return double(0), Expansion(o, o, o, o, o, o, o, o, o, o, o, o, o)


@inlined
def _add_kept(
    sums: tuple[Lanes, Expansion], weight: Lanes, work: Record, knot: int, node: int
) -> tuple[Lanes, Expansion]:
    """Return `sums` plus `weight` times what `trace_knots` kept for one knot and node."""
    slot, lane = (node & -WIDTH) * KNOTS + knot * WIDTH, node & (WIDTH - 1)
    delay = sums[0] + weight * work.delays[np.uint64(slot + lane)]
    return delay, add_scaled(sums[1], single(weight), work.terms, slot * TERMS + lane, WIDTH)


@inlined
def _in_beam(constants: Record, ray_sine: Lanes) -> tuple[Lanes, Lanes]:
    """Return a ray's u and its window's root. u is held short of 3, where the root would repeat."""
    across = minimum(maximum((ray_sine - constants.beam_centre) * constants.beam_scale, -2.5), 2.5)
    return across, _window_root(constants, across)


@inlined
def _window_root(constants: Record, across: Lanes) -> Lanes:
    # This is cos(πu/2) for |u| ≤ 2.5, to 1 part in 10⁶, and exactly zero at the beam's edges.
    s = across * across
    higher = -0.00089227422 + s * (2.4028433e-05 + s * -3.5964581e-07)
    cosine = (1 - s) * (0.99999985 + s * (-0.23369883 + s * (0.019965707 + s * higher)))
    return cosine * sqrt(1 + constants.window[2] * cosine * cosine)
