"""The compiled blending of a group's members into stand-ins, for one sector of the beam at a time.

A sector is numbered by how fast the phase turns along the chord. Its stand-ins' records are mixed
when a node first needs them, and only at the samples that are needed.
"""

import numpy as np

from sarfocus.focusing.fast.loops.expansion import Expansion
from sarfocus.focusing.fast.loops.group_sum import Limits, Members, own_members
from sarfocus.focusing.fast.records import (
    CHIRP_SPREAD,
    EDGE_ROOM,
    LEAD,
    ROOM,
    SECTOR_SAMPLES,
    SECTORS,
    STAND_INS,
    Chunk,
    PackedBlock,
    Record,
)
from sarfocus.focusing.fast.vectors.lane_memory import add_scaled, load, prefetch, store, times_j
from sarfocus.focusing.fast.vectors.lanes import WIDTH, any_lane, lane, single
from sarfocus.numerics.compiling import helper, inlined

_TILE = WIDTH // 2  # complex samples in a vector
_MIDDLE = WIDTH // 2  # the lane that speaks for a band
_UNUSED = -(2**62)


@inlined
def begin_group(work: Record, packed: PackedBlock, chunk: Chunk, group: Record) -> None:
    """Forget the last group's sectors, and find how much of this one each stand-in stands for."""
    if not group.first_stand_in:
        return
    for slot in range(SECTORS):
        work.sectors[slot].number = _UNUSED
    share, parts = own_members(packed, chunk, group).share, packed.parts[group.first_member :]
    for number in range(STAND_INS):
        total = np.float32(0)
        for member in range(group.count):
            total += share[member] * parts[member].blend[number]
        work.stand_in_share[number] = total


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
    """The stand-ins of a sector, if they give every lane's sum; else the group's own pulses."""
    constants, own = packed.constants[0], own_members(packed, chunk, group)
    if not group.first_stand_in:
        return own
    carrier = np.float32(0.5 * constants.half_turns_per_sample)
    rounded = np.rint(lane(rays.delay_linear, _MIDDLE) * (carrier / slab.sector_width))
    number, centre = int(rounded), rounded * slab.sector_width
    chirp = 2 * abs(rays.delay_square) + 3 * abs(rays.delay_cubic)
    spread = abs(carrier * rays.delay_linear - centre) + group.wobble
    spread += constants.half_band * abs(rays.delay_linear)
    spread += CHIRP_SPREAD * (carrier + constants.half_band) * chirp
    room = ROOM + (0 if constants.sharp_edge else EDGE_ROOM) * rays.across * rays.across

    # Delay grows with depth. The spline reads from one sample before it to two after.
    position, length = single(limits.position), chunk.echoes.shape[1] // 2
    first = max(int(lane(position - limits.spread, 0)) + LEAD - 2, 0) & -_TILE
    stop = min(int(lane(position + limits.spread, WIDTH - 1)) + LEAD + 3 + _TILE, length) & -_TILE
    if any_lane(spread > room) or not 0 < stop - first < SECTOR_SAMPLES // 2:
        return own

    slot = number % SECTORS
    sector, echoes = work.sectors[slot], chunk.mixed[slot * STAND_INS :]
    if sector.number != number or first < sector.origin or stop > sector.origin + SECTOR_SAMPLES:
        sector.number, sector.first, sector.stop = number, first, first
        sector.origin = first - (SECTOR_SAMPLES // 4 & -_TILE)
        gradient = (
            carrier * lane(rays.first_gradient, _MIDDLE),
            carrier * lane(rays.second_gradient, _MIDDLE),
        )
        _aim(sector, own, packed.parts[group.first_member :], centre, gradient)
    records = packed.members[group.first_stand_in : group.first_stand_in + STAND_INS]
    stand_ins = Members(
        records, echoes, work.stand_in_share[:], sector.origin, np.float32(2 * centre)
    )
    if first < sector.first:
        _mix(sector, own, packed.parts[group.first_member :], stand_ins, first, sector.first)
        sector.first = first
    if stop > sector.stop:
        _mix(sector, own, packed.parts[group.first_member :], stand_ins, sector.stop, stop)
        sector.stop = stop
    return stand_ins


@helper
def _aim(
    sector: Record, own: Members, parts: Record, centre: float, gradient: tuple[float, float]
) -> None:
    """Find each member's phase in the sector's direction. `centre` and `gradient` are in cycles."""
    for number in range(len(own.records)):
        jitter = parts[number].jitter
        cycles = centre * own.records[number].along
        cycles += gradient[0] * jitter[0] + gradient[1] * jitter[1]
        phase = np.float32(2 * np.pi * cycles)
        sector.turns[number, 0], sector.turns[number, 1] = np.cos(phase), np.sin(phase)


@helper
def _mix(
    sector: Record, own: Members, parts: Record, stand_ins: Members, first: int, stop: int
) -> None:
    """Fill the stand-ins' records, between two fine samples."""
    for sample in range(first, stop, _TILE):
        o = single(0)
        sums = (o, o, o, o, o, o, o, o, o, o, o, o)
        for member in range(np.uint64(len(own.records))):
            echo = load(own.echoes[member], 2 * sample)
            prefetch(own.echoes[member], 2 * sample + 2 * WIDTH)
            turned = echo * sector.turns[member, 0] + times_j(echo) * sector.turns[member, 1]
            sums = add_scaled(sums, turned, parts[member].blend, 0, 1)
        for number in range(STAND_INS):
            store(stand_ins.echoes[number], 2 * (sample - sector.origin), sums[number])
