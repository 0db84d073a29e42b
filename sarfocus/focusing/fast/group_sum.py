"""The compiled sum of one group of pulses, at a pixel in each lane."""

from typing import NamedTuple

import numpy as np

from sarfocus.compiling import helper, inlined
from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.fast.approximations import cosine, sine, spline
from sarfocus.focusing.fast.expansion import Expansion, expand
from sarfocus.focusing.fast.lane_memory import (
    WINDOW,
    can_pick,
    load,
    load_eights,
    pick_eights,
    store,
)
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    floor,
    least_lane,
    maximum,
    minimum,
    single,
    whole,
)
from sarfocus.focusing.fast.records import BATCH, Chunk, Record, Scene
from sarfocus.focusing.fast.tables import dot3

LEAD = 8
"""Fine samples stored before a record's first."""

_EDGE_SLOPE = 1 / np.sin(np.pi / 2 * EDGE_TAPER)


class GroupSum(NamedTuple):
    real: Lanes  # with the phase of the central ray left out
    imag: Lanes
    weight: Lanes
    turns: Lanes  # that phase
    recorded: Lanes  # fine samples from the central delay to the record's nearer end
    delay_spread: Lanes  # most by which a member's delay differs, in fine samples
    across: Lanes  # the central ray's place in the beam
    across_spread: Lanes


@helper
def sum_group(
    work: Record, scene: Scene, chunk: Chunk, row: Record, group: Record, column: Lanes, taper: bool
) -> GroupSum:
    """Without `taper`, the window runs smoothly on past the beam's edges."""
    constants = scene.constants[0]
    rays = expand(scene, row, group, column)
    position = rays.length * constants.samples_per_metre - group.start
    since_start, until_end = single(position + 1), single(constants.record_length - position + 1)
    recorded, terms = minimum(since_start, until_end), rays.length_terms
    spread = (abs(terms[0]) + abs(terms[1]) + abs(terms[2])) * constants.samples_per_metre
    spread += group.slack + 0.25
    at_an_end = any_lane(recorded < spread + 1)
    earliest = np.floor(least_lane(position - spread))
    close = can_pick() and not at_an_end and not any_lane(position + spread > earliest + WINDOW - 3)

    # Several short loops outrun one long one, whose chain of dependent steps would be more than
    # the processor can look past.
    real, imag, total = single(0), single(0), single(0)
    for first in range(group.first, group.stop, BATCH):
        members = scene.members[first : min(first + BATCH, group.stop)]
        _place_members(work, constants, chunk, members, rays, taper)
        if at_an_end:
            _fade_at_record_ends(work, constants, members, since_start, until_end)
        total += _turn_members(work, constants, len(members))
        if close:
            sums = _add_close_echoes(work, constants, chunk, members, position, earliest)
        else:
            sums = _add_echoes(work, constants, chunk, members, position)
        real, imag = real + sums[0], imag + sums[1]

    turns = rays.length * constants.turns_per_metre
    return GroupSum(real, imag, total, turns, recorded, spread + 1, rays.across, rays.across_spread)


@inlined
def _place_members(
    work: Record, constants: Record, chunk: Chunk, members: Record, rays: Expansion, taper: bool
) -> None:
    """How much longer than the central ray each member's is, and its `Beam.weight`."""
    terms, heights = rays.length_terms, rays.height_terms
    flat, linear = single(constants.window[0]), single(constants.window[1])
    quadratic, least_edge = single(constants.window[2]), single(0 if taper else 1)
    for number in range(len(members)):
        member, slot = members[number], number * WIDTH
        along, share = (
            single(member.along),
            chunk.share[np.uint64(member.pulse - chunk.first_pulse)],
        )
        lean = dot3(rays.gradient_rate, member.residual)
        curve = lean + terms[0] + along * (terms[1] + along * terms[2])
        extra = dot3(rays.gradient, member.residual) + along * curve
        height = (
            heights[0] + along * (heights[1] + along * heights[2]) + lean * rays.height_per_lean
        )
        edge, hann = minimum(maximum(height * _EDGE_SLOPE, least_edge), 1), height * height
        store(work.extra, slot, extra)
        store(work.member_weight, slot, share * edge * (flat + hann * (linear + hann * quadratic)))


@inlined
def _fade_at_record_ends(
    work: Record, constants: Record, members: Record, since_start: Lanes, until_end: Lanes
) -> None:
    for number in range(len(members)):
        slot = number * WIDTH
        shift = load(work.extra, slot) * constants.samples_per_metre - members[number].lateness
        inside = minimum(maximum(minimum(since_start + shift, until_end - shift), 0), 1)
        store(work.member_weight, slot, inside * load(work.member_weight, slot))


@inlined
def _turn_members(work: Record, constants: Record, count: int) -> Lanes:
    """What to multiply each member's echo by. Returns the total weight."""
    rate, total = single(constants.turns_per_metre), single(0)
    for slot in range(0, count * WIDTH, WIDTH):
        turns, weight = load(work.extra, slot) * rate, load(work.member_weight, slot)
        store(work.cosine, slot, weight * cosine(turns))
        store(work.sine, slot, weight * sine(turns))
        total += weight
    return total


@inlined
def _add_echoes(
    work: Record, constants: Record, chunk: Chunk, members: Record, position: Lanes
) -> tuple[Lanes, Lanes]:
    """Each lane reads its own samples, wherever they are."""
    rate, last_tap = single(constants.samples_per_metre), chunk.echoes.shape[1] // 2 - 4
    before = floor(minimum(maximum(position, -1e8), 1e8))
    first_tap, part = whole(before) + (LEAD - 1), single(position - before)
    for number in range(len(members)):
        slot = number * WIDTH
        place = part + load(work.extra, slot) * rate - members[number].lateness
        step = floor(place)
        store(work.tap, slot, 2 * minimum(maximum(first_tap + whole(step), 0), last_tap))
        store(work.fraction, slot, place - step)
    sums = single(0), single(0)
    for number in range(len(members)):
        echo, slot = chunk.echoes[members[number].pulse - chunk.first_pulse], number * WIDTH
        nearby = load_eights(echo, work.tap[slot:])
        sums = _add_turned(sums, spline(nearby, load(work.fraction, slot)), work, slot)
    return sums


@inlined
def _add_close_echoes(
    work: Record, constants: Record, chunk: Chunk, members: Record, position: Lanes, earliest: float
) -> tuple[Lanes, Lanes]:
    """The same, and twice as fast, where all lanes read from one short window of the record."""
    rate, part = single(constants.samples_per_metre), single(position - earliest)
    start, sums = 2 * (int(earliest) + LEAD - 1), (single(0), single(0))
    for number in range(len(members)):
        echo, slot = chunk.echoes[members[number].pulse - chunk.first_pulse], number * WIDTH
        place = part + load(work.extra, slot) * rate - members[number].lateness
        step = floor(place)
        nearby = pick_eights(echo, start, whole(step))
        sums = _add_turned(sums, spline(nearby, place - step), work, slot)
    return sums


@inlined
def _add_turned(
    sums: tuple[Lanes, Lanes], echo: tuple[Lanes, Lanes], work: Record, slot: int
) -> tuple[Lanes, Lanes]:
    c, s = load(work.cosine, slot), load(work.sine, slot)
    return sums[0] + (echo[0] * c - echo[1] * s), sums[1] + (echo[0] * s + echo[1] * c)
