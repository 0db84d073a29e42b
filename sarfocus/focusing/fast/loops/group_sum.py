"""The compiled sum of a group's members, or of their stand-ins, at a pixel in each lane."""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.fast.loops.expansion import Expansion
from sarfocus.focusing.fast.records import BATCH, LEAD, Chunk, PackedBlock, Record
from sarfocus.focusing.fast.vectors.approximations import phasor, spline
from sarfocus.focusing.fast.vectors.gathers import load_fours
from sarfocus.focusing.fast.vectors.lane_memory import load, store
from sarfocus.focusing.fast.vectors.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    floor,
    maximum,
    minimum,
    nearest,
    single,
    where,
    whole,
)
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import ZERO, inlined

_EDGE_SLOPE = 1 / np.sin(np.pi / 2 * EDGE_TAPER)
_HEARD = 0.01  # of one pulse's weight
_SAG = 0.25  # samples by which a delay may stray from the line between two nodes

Span = tuple[int, int]


class Members(NamedTuple):
    """What is summed: a group's own pulses, or the stand-ins of one sector."""

    records: Record  # MEMBER
    echoes: Floats
    share: Floats
    origin: int  # the fine sample at the start of `echoes`
    ramp: np.float32  # half turns of phase over half the chord, which the echoes have already


class Limits(NamedTuple):
    """Where a group's rays to a pixel lie against the ends of the record, in fine samples."""

    position: Lanes  # of the central ray's delay in the record, in double precision
    since_start: Lanes  # an echo fades in as this rises from 0 to 1
    until_end: Lanes
    spread: Lanes  # most by which a member's differ


@inlined
def own_members(packed: PackedBlock, chunk: Chunk, group: Record) -> Members:
    first, count = group.first_pulse - chunk.first_pulse, group.count
    records = packed.members[group.first_member : group.first_member + count]
    return Members(records, chunk.echoes[first:], chunk.share[first:], ZERO, np.float32(0))


@inlined
def limits_of(constants: Record, group: Record, delay: Lanes, rays: Expansion) -> Limits:
    position = delay - group.start
    spread = abs(rays.delay_linear) + abs(rays.delay_square) + abs(rays.delay_cubic)
    until_end = single(constants.record_length - position + 1)
    return Limits(position, single(position + 1), until_end, spread + (group.slack + _SAG))


@inlined
def inset_of(rays: Expansion, weight: Lanes) -> Lanes:
    """How far inside the half beam the group lies, or 0 if it was not heard."""
    return where(weight > _HEARD, 1 - abs(rays.across), 0)


@inlined
def sum_members(
    work: Record, constants: Record, members: Members, rays: Expansion, limits: Limits, cut: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """The real and imaginary sums, which lack the central ray's phase, and the weight.

    Unless they are `cut`, they run on past a record's ends and a sharp window's edges, as sums
    must if they are to be interpolated.
    """
    recorded = minimum(limits.since_start, limits.until_end)
    by_record_end = cut and any_lane(recorded < limits.spread + 1)
    by_beam_edge = cut and any_lane(abs(rays.across) + rays.across_spread > 1 - EDGE_TAPER)
    # Several short loops outrun one long one, whose chain of dependent steps would be more than
    # the processor can look past.
    real, imag, total = single(0), single(0), single(0)
    for first in range(0, len(members.records), BATCH):
        batch = members.records[first : first + BATCH]
        _place_members(work, constants, batch, rays)
        if by_beam_edge:
            _fade_at_beam_edges(work, len(batch))
        if by_record_end:
            _fade_at_record_ends(work, batch, limits.since_start, limits.until_end)
        heard = _heard(work, len(batch)) if cut else (ZERO, len(batch))
        total += _turn_members(work, constants, members, first, heard, limits.position)
        sums = _add_echoes(work, members.echoes[first:], heard)
        real, imag = real + sums[0], imag + sums[1]
    return real, imag, total


@inlined
def _place_members(work: Record, constants: Record, members: Record, rays: Expansion) -> None:
    """How much later than the central ray each member's is, and its window's weight."""
    flat, gain = single(constants.window[0]), single(constants.window[1])
    least = single(-9 if constants.sharp_edge else 0)
    for number in range(len(members)):
        member, slot = members[number], number * WIDTH
        along, first, second = single(member.along), member.residual[0], member.residual[1]
        lean = rays.first_lean * first + rays.second_lean * second
        curve = lean + rays.delay_linear + along * (rays.delay_square + along * rays.delay_cubic)
        extra = rays.first_gradient * first + rays.second_gradient * second + along * curve
        height = rays.height + along * (rays.height_linear + along * rays.height_square)
        height = maximum(height + lean * rays.height_per_lean, least)
        store(work.extra, slot, extra)
        store(work.member_height, slot, height)
        store(work.member_weight, slot, flat + gain * height * height)


@inlined
def _fade_at_beam_edges(work: Record, count: int) -> None:
    for slot in range(0, count * WIDTH, WIDTH):
        _fade(work, slot, load(work.member_height, slot) * _EDGE_SLOPE)


@inlined
def _fade_at_record_ends(
    work: Record, members: Record, since_start: Lanes, until_end: Lanes
) -> None:
    for number in range(len(members)):
        shift = load(work.extra, number * WIDTH) - members[number].lateness
        _fade(work, number * WIDTH, minimum(since_start + shift, until_end - shift))


@inlined
def _fade(work: Record, slot: int, share: Lanes) -> None:
    store(work.member_weight, slot, minimum(maximum(share, 0), 1) * load(work.member_weight, slot))


@inlined
def _heard(work: Record, count: int) -> Span:
    """From the first member that has any weight, to just past the last."""
    first = 0
    while first < count and not any_lane(load(work.member_weight, first * WIDTH) > 0):
        first += 1
    while first < count and not any_lane(load(work.member_weight, (count - 1) * WIDTH) > 0):
        count -= 1
    return first, count


@inlined
def _turn_members(
    work: Record, constants: Record, members: Members, first: int, heard: Span, position: Lanes
) -> Lanes:
    """Where to read each member's echo, and what to multiply it by. Returns the total weight."""
    rate, ramp, total = single(constants.half_turns_per_sample), single(members.ramp), single(0)
    before = floor(minimum(maximum(position, -1e8), 1e8))
    first_tap, part = whole(before) + (LEAD - 1 - members.origin), single(position - before - 0.5)
    last_tap = members.echoes.shape[1] // 2 - 4
    for number in range(*heard):
        member, slot = members.records[np.uint64(first + number)], number * WIDTH
        extra, weight = load(work.extra, slot), load(work.member_weight, slot)
        cosine, sine = phasor(extra * rate - ramp * member.along, weight)
        store(work.cosine, slot, cosine)
        store(work.sine, slot, sine)
        place = part + extra - member.lateness
        step = nearest(place)
        store(work.tap, slot, minimum(maximum(first_tap + whole(step), 0), last_tap))
        store(work.fraction, slot, place - step)
        total += weight * members.share[np.uint64(first + number)]
    return total


@inlined
def _add_echoes(work: Record, echoes: Floats, heard: Span) -> tuple[Lanes, Lanes]:
    real, imag = single(0), single(0)
    for number in range(*heard):
        slot = number * WIDTH
        nearby = load_fours(echoes[np.uint64(number)], work.tap, slot)
        echo = spline(nearby, load(work.fraction, slot))
        cosine, sine = load(work.cosine, slot), load(work.sine, slot)
        real = real + echo[0] * cosine - echo[1] * sine
        imag = imag + echo[0] * sine + echo[1] * cosine
    return real, imag
