"""The innermost compiled loop: the coherent sum of one group of pulses, at a pixel in each lane.

Where it can, it sums twelve virtual pulses in place of the group's members, as `groups` explains.
Those hold for one sector of the beam, which is numbered by how fast the phase turns along the
group's chord. Their records are mixed when a pixel first needs them, and only at the samples that
are needed. `records` explains the words.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.expansion import Expansion
from sarfocus.focusing.fast.interpolation import phasor, spline
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    add_scaled,
    any_lane,
    floor,
    lane,
    load,
    load_fours,
    maximum,
    minimum,
    nearest,
    prefetch,
    single,
    store,
    times_j,
    where,
    whole,
)
from sarfocus.focusing.fast.records import (
    BANDWIDTH_MARGIN,
    BATCH,
    CHIRP_SPREAD,
    EDGE_MARGIN,
    LEAD,
    SECTOR_SAMPLES,
    SECTORS,
    VIRTUAL_PULSES,
    Chunk,
    PackedBlock,
    Record,
)
from sarfocus.focusing.geometry import EDGE_TAPER
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import ZERO, helper, inlined

Span = tuple[int, int]

_EDGE_SLOPE = 1 / np.sin(np.pi / 2 * EDGE_TAPER)  # turns the window's root into its edge taper
_LEAST_WEIGHT = 0.01  # of one pulse; with less, a group does not count as seen
_SAG = 0.25  # samples by which a delay may stray from the line between two nodes
_TILE = WIDTH // 2  # complex samples in a vector
_MIDDLE = WIDTH // 2  # the lane whose row chooses the sector for a whole band
_UNUSED = -(2**62)  # a number that no sector has


class Members(NamedTuple):
    """What is summed: a group's own pulses, or its virtual pulses for one sector."""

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
def limits_of(constants: Record, group: Record, delay: Lanes, rays: Expansion) -> Limits:
    """Return where a group's rays lie in the record, given their central delay and expansion."""
    position = delay - group.start
    spread = abs(rays.delay_linear) + abs(rays.delay_square) + abs(rays.delay_cubic)
    until_end = single(constants.record_length - position + 1)
    return Limits(position, single(position + 1), until_end, spread + (group.delay_slack + _SAG))


@inlined
def inset_of(rays: Expansion, weight: Lanes) -> Lanes:
    """Return how far inside the beam the group lies, as 1 − |u|, or 0 if it has no weight."""
    return where(weight > _LEAST_WEIGHT, 1 - abs(rays.across), 0)


@inlined
def own_members(packed: PackedBlock, chunk: Chunk, group: Record) -> Members:
    first, count = group.first_pulse - chunk.first_pulse, group.count
    records = packed.members[group.first_member : group.first_member + count]
    return Members(records, chunk.echoes[first:], chunk.share[first:], ZERO, np.float32(0))


@inlined
def begin_group(work: Record, packed: PackedBlock, chunk: Chunk, group: Record) -> None:
    """Forget the last group's sectors, and find the weight that each virtual pulse carries."""
    if not group.first_virtual:
        return
    for slot in range(SECTORS):
        work.sectors[slot].number = _UNUSED
    share, mixing = own_members(packed, chunk, group).share, packed.mixing[group.first_member :]
    for number in range(VIRTUAL_PULSES):
        total = np.float32(0)
        for member in range(group.count):
            total += share[member] * mixing[member].blend[number]
        work.virtual_share[number] = total


@inlined
def members_for(
    work: Record,
    packed: PackedBlock,
    chunk: Chunk,
    slab: Record,
    group: Record,
    rays: Expansion,
    limits: Limits,
) -> Members:
    """Return a sector's virtual pulses if they give every lane's sum, or else the group's own."""
    constants, own = packed.constants[0], own_members(packed, chunk, group)
    if not group.first_virtual:
        return own
    carrier = np.float32(0.5 * constants.half_turns_per_sample)
    rounded = np.rint(lane(rays.delay_linear, _MIDDLE) * (carrier / slab.sector_width))
    number, centre = int(rounded), rounded * slab.sector_width
    chirp = 2 * abs(rays.delay_square) + 3 * abs(rays.delay_cubic)
    spread = abs(carrier * rays.delay_linear - centre) + group.motion_bandwidth
    spread += constants.half_band * abs(rays.delay_linear)
    spread += CHIRP_SPREAD * (carrier + constants.half_band) * chirp
    margin = (
        BANDWIDTH_MARGIN + (0 if constants.sharp_edge else EDGE_MARGIN) * rays.across * rays.across
    )

    # Delay grows with depth. The spline reads from one sample before it to two after.
    position, length = single(limits.position), chunk.echoes.shape[1] // 2
    first = max(int(lane(position - limits.spread, 0)) + LEAD - 2, 0) & -_TILE
    stop = min(int(lane(position + limits.spread, WIDTH - 1)) + LEAD + 3 + _TILE, length) & -_TILE
    if any_lane(spread > margin) or not 0 < stop - first < SECTOR_SAMPLES // 2:
        return own

    slot = number % SECTORS
    sector, echoes = work.sectors[slot], chunk.mixed[slot * VIRTUAL_PULSES :]
    if sector.number != number or first < sector.origin or stop > sector.origin + SECTOR_SAMPLES:
        sector.number, sector.first, sector.stop = number, first, first
        sector.origin = first - (SECTOR_SAMPLES // 4 & -_TILE)
        gradient = (
            carrier * lane(rays.first_gradient, _MIDDLE),
            carrier * lane(rays.second_gradient, _MIDDLE),
        )
        _steer(sector, own, packed.mixing[group.first_member :], centre, gradient)
    records = packed.members[group.first_virtual : group.first_virtual + VIRTUAL_PULSES]
    virtual = Members(records, echoes, work.virtual_share[:], sector.origin, np.float32(2 * centre))
    if first < sector.first:
        _mix(sector, own, packed.mixing[group.first_member :], virtual, first, sector.first)
        sector.first = first
    if stop > sector.stop:
        _mix(sector, own, packed.mixing[group.first_member :], virtual, sector.stop, stop)
        sector.stop = stop
    return virtual


@inlined
def sum_members(
    work: Record, constants: Record, members: Members, rays: Expansion, limits: Limits, cut: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the real and imaginary sums, which lack the central ray's phase, and the weight.

    Unless they are `cut`, they run on past a record's ends and a sharp window's edges, as sums must
    if they are to be interpolated.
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
        span = _weighted_span(work, len(batch)) if cut else (ZERO, len(batch))
        total += _phase_members(work, constants, members, first, span, limits.position)
        sums = _add_echoes(work, members.echoes[first:], span)
        real, imag = real + sums[0], imag + sums[1]
    return real, imag, total


@helper
def _steer(
    sector: Record, own: Members, mixing: Record, centre: float, gradient: tuple[float, float]
) -> None:
    """Store each member's phasor for the sector. `centre` and `gradient` are in cycles."""
    for number in range(len(own.records)):
        jitter = mixing[number].jitter
        cycles = centre * own.records[number].along
        cycles += gradient[0] * jitter[0] + gradient[1] * jitter[1]
        phase = np.float32(2 * np.pi * cycles)
        sector.phasors[number, 0], sector.phasors[number, 1] = np.cos(phase), np.sin(phase)


@helper
def _mix(
    sector: Record, own: Members, mixing: Record, virtual: Members, first: int, stop: int
) -> None:
    """Fill the virtual pulses' records from the members', between two fine samples."""
    for sample in range(first, stop, _TILE):
        o = single(0)
        sums = (o, o, o, o, o, o, o, o, o, o, o, o)
        for member in range(np.uint64(len(own.records))):
            echo = load(own.echoes[member], 2 * sample)
            prefetch(own.echoes[member], 2 * sample + 2 * WIDTH)
            rotated = echo * sector.phasors[member, 0] + times_j(echo) * sector.phasors[member, 1]
            sums = add_scaled(sums, rotated, mixing[member].blend, 0, 1)
        for number in range(VIRTUAL_PULSES):
            store(virtual.echoes[number], 2 * (sample - sector.origin), sums[number])


@inlined
def _place_members(work: Record, constants: Record, members: Record, rays: Expansion) -> None:
    """Store in `work` each member's delay after the central ray's, and its window's weight."""
    flat, gain = single(constants.window[0]), single(constants.window[1])
    least = single(-9 if constants.sharp_edge else 0)
    for number in range(len(members)):
        member, slot = members[number], number * WIDTH
        along, first, second = single(member.along), member.residual[0], member.residual[1]
        cross = rays.first_cross * first + rays.second_cross * second
        curve = cross + rays.delay_linear + along * (rays.delay_square + along * rays.delay_cubic)
        extra = rays.first_gradient * first + rays.second_gradient * second + along * curve
        root = rays.root + along * (rays.root_linear + along * rays.root_square)
        root = maximum(root + cross * rays.root_per_cross, least)
        store(work.extra, slot, extra)
        store(work.member_root, slot, root)
        store(work.member_weight, slot, flat + gain * root * root)


@inlined
def _fade_at_beam_edges(work: Record, count: int) -> None:
    for slot in range(0, count * WIDTH, WIDTH):
        _fade(work, slot, load(work.member_root, slot) * _EDGE_SLOPE)


@inlined
def _fade_at_record_ends(
    work: Record, members: Record, since_start: Lanes, until_end: Lanes
) -> None:
    for number in range(len(members)):
        shift = load(work.extra, number * WIDTH) - members[number].start_delay
        _fade(work, number * WIDTH, minimum(since_start + shift, until_end - shift))


@inlined
def _fade(work: Record, slot: int, share: Lanes) -> None:
    """Multiply a member's weight by a share, which is first clipped to between 0 and 1."""
    store(work.member_weight, slot, minimum(maximum(share, 0), 1) * load(work.member_weight, slot))


@inlined
def _weighted_span(work: Record, count: int) -> Span:
    """Return the first member that has any weight, and the one after the last that has."""
    first = 0
    while first < count and not any_lane(load(work.member_weight, first * WIDTH) > 0):
        first += 1
    while first < count and not any_lane(load(work.member_weight, (count - 1) * WIDTH) > 0):
        count -= 1
    return first, count


@inlined
def _phase_members(
    work: Record, constants: Record, members: Members, first: int, span: Span, position: Lanes
) -> Lanes:
    """Store where to read each member's echo, and its phasor. Return the total weight."""
    rate, ramp, total = single(constants.half_turns_per_sample), single(members.ramp), single(0)
    before = floor(minimum(maximum(position, -1e8), 1e8))
    first_tap, part = whole(before) + (LEAD - 1 - members.origin), single(position - before - 0.5)
    last_tap = members.echoes.shape[1] // 2 - 4
    for number in range(*span):
        member, slot = members.records[np.uint64(first + number)], number * WIDTH
        extra, weight = load(work.extra, slot), load(work.member_weight, slot)
        cosine, sine = phasor(extra * rate - ramp * member.along, weight)
        store(work.cosine, slot, cosine)
        store(work.sine, slot, sine)
        place = part + extra - member.start_delay
        step = nearest(place)
        store(work.tap, slot, minimum(maximum(first_tap + whole(step), 0), last_tap))
        store(work.fraction, slot, place - step)
        total += weight * members.share[np.uint64(first + number)]
    return total


@inlined
def _add_echoes(work: Record, echoes: Floats, span: Span) -> tuple[Lanes, Lanes]:
    """Return the real and imaginary sums of the members' echoes, each times its phasor."""
    real, imag = single(0), single(0)
    for number in range(*span):
        slot = number * WIDTH
        nearby = load_fours(echoes[np.uint64(number)], work.tap, slot)
        echo = spline(nearby, load(work.fraction, slot))
        cosine, sine = load(work.cosine, slot), load(work.sine, slot)
        real = real + echo[0] * cosine - echo[1] * sine
        imag = imag + echo[0] * sine + echo[1] * cosine
    return real, imag
