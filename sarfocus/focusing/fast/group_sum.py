"""The compiled sum of one group of pulses, at a pixel in each lane."""

from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Floats
from sarfocus.compiling import helper, inlined
from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    floor,
    load,
    load_eights,
    maximum,
    minimum,
    nearest,
    single,
    store,
    whole,
)
from sarfocus.focusing.fast.rays import trace
from sarfocus.focusing.fast.records import BATCH, Chunk, Record, Scene
from sarfocus.focusing.fast.tables import Vector, combine, dot3, pixels_at

LEAD = 8
"""Fine samples stored before a record's first."""

_BEND = 1 / 27


class Expansion(NamedTuple):
    """A member's ray, as polynomials in its place along the group's chord."""

    length: Lanes  # of the central ray
    length_terms: Vector  # of along, along² and along³
    beam_terms: Vector  # of 1, along and along²; the beam runs from −1 to 1
    gradient: Vector
    gradient_rate: Vector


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
    work: Record,
    scene: Scene,
    chunk: Chunk,
    row: Record,
    group: Record,
    column: Lanes,
    taper: bool,
) -> GroupSum:
    """Without `taper`, the window runs smoothly on past the beam's edges."""
    constants = scene.constants[0]
    rays = _expand(scene, row, group, column)
    position = rays.length * constants.samples_per_metre - group.start
    since_start, until_end = single(position + 1), single(constants.record_length - position + 1)
    recorded, terms = minimum(since_start, until_end), rays.length_terms
    spread = (abs(terms[0]) + abs(terms[1]) + abs(terms[2])) * constants.samples_per_metre
    spread += group.slack + 1
    across, across_spread = rays.beam_terms[0], abs(rays.beam_terms[1]) + abs(rays.beam_terms[2])
    across_spread *= 1 + 2 * group.offset / max(group.half_length, 1e-9)

    # Several short loops outrun one long one, whose chain of dependent steps would be more than
    # the processor can look past.
    real, imag, total = single(0), single(0), single(0)
    for first in range(group.first, group.stop, BATCH):
        members = scene.members[first : min(first + BATCH, group.stop)]
        _place_members(work, constants, group, members, rays)
        _weigh_members(work, constants, chunk, members, taper)
        if any_lane(recorded < spread):
            _fade_at_record_ends(work, constants, members, since_start, until_end)
        total += _prepare_members(work, constants, chunk, members, position)
        for number in range(len(members)):
            echo, slot = chunk.echoes[members[number].pulse - chunk.first_pulse], number * WIDTH
            nearby = load_eights(echo, work.tap[slot:])
            value = _interpolate(nearby, load(work.fraction, slot))
            cosine, sine = load(work.cosine, slot), load(work.sine, slot)
            real += value[0] * cosine - value[1] * sine
            imag += value[0] * sine + value[1] * cosine

    turns = rays.length * constants.turns_per_metre
    return GroupSum(real, imag, total, turns, recorded, spread, across, across_spread)


@inlined
def _place_members(
    work: Record, constants: Record, group: Record, members: Record, rays: Expansion
) -> None:
    """How much longer than the central ray each member's is, and where in the beam it lies."""
    terms, beam = rays.length_terms, rays.beam_terms
    # Leaving the chord also swings the ray, by the same mixed derivative that `lean` holds.
    swing = constants.beam_scale / (constants.antenna_index * max(group.half_length, 1e-9))
    for number in range(len(members)):
        along, residual, slot = members[number].along, members[number].residual, number * WIDTH
        lean = dot3(rays.gradient_rate, residual)
        curve = lean + terms[0] + along * (terms[1] + along * terms[2])
        store(work.extra, slot, dot3(rays.gradient, residual) + along * curve)
        store(work.across, slot, beam[0] + along * (beam[1] + along * beam[2]) - lean * swing)


@inlined
def _weigh_members(
    work: Record, constants: Record, chunk: Chunk, members: Record, taper: bool
) -> None:
    """As `Beam.weight`."""
    flat, linear, quadratic = constants.window[0], constants.window[1], constants.window[2]
    least_edge = single(0 if taper else 1)
    for number in range(len(members)):
        across, share = (
            load(work.across, number * WIDTH),
            chunk.share[members[number].pulse - chunk.first_pulse],
        )
        # As a square, a Hann window keeps its digits where it nears zero.
        half_cosine = _cosine(0.25 * across)
        hann = half_cosine * half_cosine
        edge = minimum(maximum((1 - abs(across)) * (1 / EDGE_TAPER), least_edge), 1)
        weight = share * edge * (flat + hann * (linear + hann * quadratic))
        store(work.member_weight, number * WIDTH, weight)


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
def _prepare_members(
    work: Record, constants: Record, chunk: Chunk, members: Record, position: Lanes
) -> Lanes:
    """Where to read each member's echo and what to multiply it by. Returns the total weight."""
    sample_rate, turn_rate = single(constants.samples_per_metre), single(constants.turns_per_metre)
    before = floor(minimum(maximum(position, -1e8), 1e8))
    first_tap, part = whole(before) + (LEAD - 1), single(position - before)
    last_tap = chunk.echoes.shape[1] // 2 - 4
    for number in range(len(members)):
        slot = number * WIDTH
        place = part + load(work.extra, slot) * sample_rate - members[number].lateness
        step = floor(place)
        store(work.tap, slot, 2 * minimum(maximum(first_tap + whole(step), 0), last_tap))
        store(work.fraction, slot, place - step)
    total = single(0)
    for slot in range(0, len(members) * WIDTH, WIDTH):
        turns, weight = load(work.extra, slot) * turn_rate, load(work.member_weight, slot)
        store(work.cosine, slot, weight * _cosine(turns))
        store(work.sine, slot, weight * _sine(turns))
        total += weight
    return total


@helper
def _expand(scene: Scene, row: Record, group: Record, column: Lanes) -> Expansion:
    """From rays at the group's centre and both ends."""
    constants = scene.constants[0]
    pixels = pixels_at(scene, column, row.depth)
    # A literal side would compile a copy of `trace` for each value.
    middle = int(np.int64(0))
    centre = rear = front = trace(scene, row, group, middle, pixels, single(0))
    if group.half_length > 0:
        rear = trace(scene, row, group, middle - 1, pixels, centre.unknown)
        front = trace(scene, row, group, middle + 1, pixels, 2 * centre.unknown - rear.unknown)

    half, one = single(0.5), single(1)
    bend = combine(
        one, combine(one, front.gradient, one, rear.gradient), single(-2), centre.gradient
    )
    chord = (group.half_chord[0], group.half_chord[1], group.half_chord[2])
    cubic = dot3(bend, chord) * (1 / 6)
    ahead, behind = single(front.length - centre.length), single(rear.length - centre.length)
    scale = constants.beam_scale
    return Expansion(
        centre.length,
        (half * (ahead - behind) - cubic, half * (ahead + behind), cubic),
        (
            scale * (centre.sine - constants.beam_centre),
            scale * half * (front.sine - rear.sine),
            scale * (half * (front.sine + rear.sine) - centre.sine),
        ),
        centre.gradient,
        combine(half, front.gradient, single(-0.5), rear.gradient),
    )


def spline_prefilter(cycles_per_sample: Floats) -> Floats:
    """The gain that turns samples into coefficients for `_interpolate`."""
    bend = _BEND * (2 * np.pi * cycles_per_sample) ** 2
    gain: Floats = 1 / (np.sinc(cycles_per_sample) ** 4 * (1 - bend))
    return gain


@inlined
def _interpolate(nearby: tuple[Lanes, ...], t: Lanes) -> tuple[Lanes, Lanes]:
    """Four complex coefficients, weighted by a cubic B-spline plus `_BEND` of its curvature.

    That share minimises the error on twice-oversampled echoes: −58 dB if they fill their band,
    and −84 dB if they fill half of it.
    """
    u = 1 - t
    t2, u2 = t * t, u * u
    a, d = u * (u2 * (1 / 6) + _BEND), t * (t2 * (1 / 6) + _BEND)
    b = t2 * (0.5 * t - 1) + (3 * _BEND) * t + (2 / 3 - 2 * _BEND)
    c = 1 - a - b - d
    real = a * nearby[0] + b * nearby[2] + c * nearby[4] + d * nearby[6]
    return real, a * nearby[1] + b * nearby[3] + c * nearby[5] + d * nearby[7]


@inlined
def _cosine(turns: Lanes) -> Lanes:
    """cos 2π·turns, to 1 part in 10⁴."""
    x = turns - nearest(turns)
    s = x * x
    return 1 + s * (-19.7325965 + s * (64.6876172 + s * (-82.4363621 + s * 45.6297526)))


@inlined
def _sine(turns: Lanes) -> Lanes:
    """sin 2π·turns, to 3 parts in 10⁴."""
    x = turns - nearest(turns)
    s = x * x
    return x * (6.2785520 + s * (-41.0910385 + s * (77.9086560 + s * -56.0364770)))


@inlined
def rotate(real: Lanes, imag: Lanes, turns: Lanes) -> tuple[Lanes, Lanes]:
    """(real + j·imag) · exp(j2π·turns)."""
    cosine, sine = _cosine(turns), _sine(turns)
    return real * cosine - imag * sine, real * sine + imag * cosine
