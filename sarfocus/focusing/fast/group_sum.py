"""The compiled sum of one group of pulses at one column, and a row in each lane."""

from typing import NamedTuple

import numpy as np

from sarfocus.compiling import helper, inlined
from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.fast.approximations import cosine, sine, spline
from sarfocus.focusing.fast.expansion import Expansion, expansion_at
from sarfocus.focusing.fast.lane_memory import load, load_eights, store
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    floor,
    maximum,
    minimum,
    single,
    where,
    whole,
)
from sarfocus.focusing.fast.records import BATCH, LEAD, Chunk, Record, Scene
from sarfocus.focusing.fast.tables import dot3

_EDGE_SLOPE = 1 / np.sin(np.pi / 2 * EDGE_TAPER)
_HEARD = 0.01  # of one pulse's weight


class GroupSum(NamedTuple):
    real: Lanes  # with the phase of the central ray left out
    imag: Lanes
    weight: Lanes
    turns: Lanes  # that phase
    height: Lanes  # of the central ray in the beam, or 0 if the group was not heard
    # Whether for some lane and member the ray may be
    is_lit: bool  # in the beam, with its echo recorded;
    by_record_end: bool  # at or past an end of the record;
    by_beam_edge: bool  # at or past an edge of the beam.


@helper
def sum_group(
    work: Record, scene: Scene, chunk: Chunk, band: Record, group: Record, node: int, taper: bool
) -> GroupSum:
    """Without `taper`, the window runs smoothly on past the beam's edges."""
    constants, rays = scene.constants[0], expansion_at(work, band, node)
    position, terms = rays.delay - group.start, rays.delay_terms
    since_start, until_end = single(position + 1), single(constants.record_length - position + 1)
    recorded = minimum(since_start, until_end)
    spread = abs(terms[0]) + abs(terms[1]) + abs(terms[2]) + (group.slack + 1.25)
    in_beam = abs(rays.across) - rays.across_spread < 1
    is_lit = any_lane(in_beam & (recorded + spread > 0))
    by_record_end = any_lane((recorded < spread) & (in_beam | (single(taper) < 1)))
    by_beam_edge = any_lane(abs(rays.across) + rays.across_spread > 1 - EDGE_TAPER)

    # Several short loops outrun one long one, whose chain of dependent steps would be more than
    # the processor can look past.
    real, imag, total = single(0), single(0), single(0)
    for first in range(0, group.count if is_lit or not taper else 0, BATCH):
        start, count = group.first_member + first, min(BATCH, group.count - first)
        members, pulse = scene.members[start : start + count], group.first_pulse + first
        _place_members(work, constants, chunk, members, pulse - chunk.first_pulse, rays, taper)
        if by_record_end:
            _fade_at_record_ends(work, members, since_start, until_end)
        total += _turn_members(work, constants, chunk, members, position)
        sums = _add_echoes(work, chunk, pulse - chunk.first_pulse, count)
        real, imag = real + sums[0], imag + sums[1]

    turns = rays.delay * constants.turns_per_sample
    height = where(total > _HEARD, rays.height_terms[0], 0)
    return GroupSum(real, imag, total, turns, height, is_lit, by_record_end, by_beam_edge)


@inlined
def _place_members(
    work: Record,
    constants: Record,
    chunk: Chunk,
    members: Record,
    pulse: int,
    rays: Expansion,
    taper: bool,
) -> None:
    """How much later than the central ray each member's is, and its `Beam.weight`."""
    terms, heights = rays.delay_terms, rays.height_terms
    flat, linear = single(constants.window[0]), single(constants.window[1])
    quadratic, least_edge = single(constants.window[2]), single(0 if taper else 1)
    for number in range(len(members)):
        member, slot = members[number], number * WIDTH
        along, share = single(member.along), chunk.share[np.uint64(pulse + number)]
        lean = dot3(rays.gradient_rate, member.residual)
        curve = lean + terms[0] + along * (terms[1] + along * terms[2])
        extra = dot3(rays.gradient, member.residual) + along * curve
        height = heights[0] + along * (heights[1] + along * heights[2])
        height += lean * rays.height_per_lean
        edge, hann = minimum(maximum(height * _EDGE_SLOPE, least_edge), 1), height * height
        store(work.extra, slot, extra)
        store(work.member_weight, slot, share * edge * (flat + hann * (linear + hann * quadratic)))


@inlined
def _fade_at_record_ends(
    work: Record, members: Record, since_start: Lanes, until_end: Lanes
) -> None:
    for number in range(len(members)):
        slot = number * WIDTH
        shift = load(work.extra, slot) - members[number].lateness
        inside = minimum(maximum(minimum(since_start + shift, until_end - shift), 0), 1)
        store(work.member_weight, slot, inside * load(work.member_weight, slot))


@inlined
def _turn_members(
    work: Record, constants: Record, chunk: Chunk, members: Record, position: Lanes
) -> Lanes:
    """Where to read each member's echo, and what to multiply it by. Returns the total weight."""
    rate, total = single(constants.turns_per_sample), single(0)
    before = floor(minimum(maximum(position, -1e8), 1e8))
    first_tap, part = whole(before) + (LEAD - 1), single(position - before)
    last_tap = chunk.echoes.shape[1] // 2 - 4
    for number in range(len(members)):
        slot = number * WIDTH
        extra, weight = load(work.extra, slot), load(work.member_weight, slot)
        store(work.cosine, slot, weight * cosine(extra * rate))
        store(work.sine, slot, weight * sine(extra * rate))
        place = part + extra - members[number].lateness
        step = floor(place)
        store(work.tap, slot, 2 * minimum(maximum(first_tap + whole(step), 0), last_tap))
        store(work.fraction, slot, place - step)
        total += weight
    return total


@inlined
def _add_echoes(work: Record, chunk: Chunk, pulse: int, count: int) -> tuple[Lanes, Lanes]:
    real, imag = single(0), single(0)
    for number in range(count):
        slot = number * WIDTH
        nearby = load_eights(chunk.echoes[np.uint64(pulse + number)], work.tap[slot:])
        echo = spline(nearby, load(work.fraction, slot))
        cos, sin = load(work.cosine, slot), load(work.sine, slot)
        real = real + echo[0] * cos - echo[1] * sin
        imag = imag + echo[0] * sin + echo[1] * cos
    return real, imag
