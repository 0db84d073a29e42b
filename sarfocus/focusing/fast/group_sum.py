"""The compiled sum of one group of pulses at some nodes, for a band's row in each lane."""

import numpy as np

from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.fast.approximations import phasor, spline
from sarfocus.focusing.fast.expansion import Expansion, expansion_at
from sarfocus.focusing.fast.lane_memory import load, load_eights, store
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    double,
    floor,
    maximum,
    minimum,
    nearest,
    single,
    where,
    whole,
)
from sarfocus.focusing.fast.records import BATCH, LEAD, Chunk, Record
from sarfocus.numerics.compiling import helper, inlined

_EDGE_SLOPE = 1 / np.sin(np.pi / 2 * EDGE_TAPER)
_HEARD = 0.01  # of one pulse's weight


@helper
def sum_group(
    work: Record,
    constants: Record,
    chunk: Chunk,
    band: Record,
    group: Record,
    members: Record,
    nodes: tuple[int, int],
    smooth: bool,
) -> None:
    """Fill `work` for a range of the traced nodes. The sums lack the central ray's phase.

    If `smooth`, as sums must be to be interpolated, a sharp window runs on past the beam's edges.
    """
    runs_on, last_phase = smooth and constants.sharp_edge, double(0)
    for node in range(*nodes):
        delay, rays = expansion_at(work, band, node)
        position = delay - group.start
        since_start = single(position + 1)
        until_end = single(constants.record_length - position + 1)
        recorded = minimum(since_start, until_end)
        spread = abs(rays.delay_linear) + abs(rays.delay_square) + abs(rays.delay_cubic)
        spread += group.slack + 1.25
        in_beam = abs(rays.across) - rays.across_spread < 1
        is_lit = any_lane(in_beam & (recorded + spread > 0))
        by_record_end = any_lane(recorded < spread) and (runs_on or any_lane(in_beam))
        by_beam_edge = any_lane(abs(rays.across) + rays.across_spread > 1 - EDGE_TAPER)

        # Several short loops outrun one long one, whose chain of dependent steps would be more
        # than the processor can look past.
        real, imag, total = single(0), single(0), single(0)
        for first in range(0, group.count if is_lit or runs_on else 0, BATCH):
            member = group.first_member + first
            pulse = group.first_pulse + first - chunk.first_pulse
            batch = members[member : member + min(BATCH, group.count - first)]
            _place_members(work, constants, chunk, batch, pulse, rays)
            if by_beam_edge and not smooth:
                _fade_at_beam_edges(work, len(batch))
            if by_record_end:
                _fade_at_record_ends(work, batch, since_start, until_end)
            total += _turn_members(work, constants, chunk, batch, position)
            sums = _add_echoes(work, chunk, pulse, len(batch))
            real, imag = real + sums[0], imag + sums[1]

        phase = delay * constants.half_turns_per_sample
        store(work.real, node * WIDTH, real)
        store(work.imag, node * WIDTH, imag)
        store(work.weight, node * WIDTH, total)
        store(work.phase, node * WIDTH, phase - 2 * nearest(0.5 * phase))
        store(work.phase_step, node * WIDTH, phase - last_phase)
        store(work.inset, node * WIDTH, where(total > _HEARD, 1 - abs(rays.across), 0))
        work.is_lit[node], last_phase = is_lit, phase
        work.by_record_end[node], work.by_beam_edge[node] = by_record_end, by_beam_edge


@inlined
def _place_members(
    work: Record, constants: Record, chunk: Chunk, members: Record, pulse: int, rays: Expansion
) -> None:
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
        share = chunk.share[np.uint64(pulse + number)]
        store(work.member_weight, slot, share * (flat + gain * height * height))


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
def _turn_members(
    work: Record, constants: Record, chunk: Chunk, members: Record, position: Lanes
) -> Lanes:
    """Where to read each member's echo, and what to multiply it by. Returns the total weight."""
    rate, total = single(constants.half_turns_per_sample), single(0)
    before = floor(minimum(maximum(position, -1e8), 1e8))
    first_tap, part = whole(before) + (LEAD - 1), single(position - before - 0.5)
    last_tap = chunk.echoes.shape[1] // 2 - 4
    for number in range(len(members)):
        slot = number * WIDTH
        extra, weight = load(work.extra, slot), load(work.member_weight, slot)
        cosine, sine = phasor(extra * rate, weight)
        store(work.cosine, slot, cosine)
        store(work.sine, slot, sine)
        place = part + extra - members[number].lateness
        step = nearest(place)
        store(work.tap, slot, 2 * minimum(maximum(first_tap + whole(step), 0), last_tap))
        store(work.fraction, slot, place - step)
        total += weight
    return total


@inlined
def _add_echoes(work: Record, chunk: Chunk, pulse: int, count: int) -> tuple[Lanes, Lanes]:
    real, imag = single(0), single(0)
    for number in range(count):
        slot = number * WIDTH
        nearby = load_eights(chunk.echoes[np.uint64(pulse + number)], work.tap, slot)
        echo = spline(nearby, load(work.fraction, slot))
        cosine, sine = load(work.cosine, slot), load(work.sine, slot)
        real = real + echo[0] * cosine - echo[1] * sine
        imag = imag + echo[0] * sine + echo[1] * cosine
    return real, imag
