"""The compiled sum of one group of pulses at many pixels."""

import numpy as np

from sarfocus.arrays import Floats
from sarfocus.compiling import helper
from sarfocus.focusing.beam import EDGE_TAPER
from sarfocus.focusing.fast.rays import ONE, ZERO, load_pixels, single, trace
from sarfocus.focusing.fast.records import VECTOR, Chunk, Record, Scene

HALF = single(0.5)
LEAD = 8
"""Fine samples stored before a record's first."""


def spline_prefilter(cycles_per_sample: Floats) -> Floats:
    """The gain that turns samples into coefficients for `_spline_taps`."""
    gain: Floats = 1 / (np.sinc(cycles_per_sample) ** 4 * (1 - (2 * np.pi * cycles_per_sample) ** 2 / 42))
    return gain


@helper
def _spline_taps(t: float) -> tuple[float, float, float, float]:
    """The cubic O-MOMS of Blu, Thévenaz and Unser: the most accurate kernel of four taps."""
    u = ONE - t
    t2, u2 = t * t, u * u
    outer, inner = single(1 / 42), single(1 / 14)
    return (
        u * (u2 * single(1 / 6) + outer),
        t2 * (HALF * t - ONE) + inner * t + single(13 / 21),
        u2 * (HALF * u - ONE) + inner * u + single(13 / 21),
        t * (t2 * single(1 / 6) + outer),
    )


@helper
def _half_turn(turns: float) -> tuple[float, float]:
    """cos and sin of π·x, where x is `turns` less the nearest whole number."""
    x = turns - np.rint(turns)
    square = x * x
    cosine = single(0.99999330) + square * (
        single(-4.93393805) + square * (single(4.04128397) + square * single(-1.22212715))
    )
    sine = single(3.14158202) + square * (
        single(-5.16714284) + square * (single(2.54189916) + square * single(-0.55463605))
    )
    return cosine, sine * x


@helper
def rotate(real: float, imag: float, turns: float) -> tuple[float, float]:
    """(real + j·imag) · exp(j2π·turns), to 3 parts in 10⁵."""
    half_cosine, half_sine = _half_turn(turns)
    cosine, sine = ONE - single(2) * half_sine * half_sine, single(2) * half_sine * half_cosine
    return real * cosine - imag * sine, real * sine + imag * cosine


@helper
def padded(count: int) -> int:
    return (count + VECTOR - 1) // VECTOR * VECTOR


@helper
def sum_group(
    work: Record, count: int, scene: Scene, chunk: Chunk, row: Record, group: Record, taper: bool
) -> None:
    """Fill the sums at the pixels in `work.column`, with phase relative to `work.length`.

    Without `taper` the window runs smoothly on past the beam's edges.
    """
    for i in range(count, padded(count)):
        work.column[i] = work.column[count - 1]
    count = padded(count)
    _expand_rays(work, count, scene, row, group)

    constants = scene.constants[0]
    rate, start, record_length = constants.samples_per_metre, group.start, constants.record_length
    for i in range(count):
        position = work.length[i] * rate - start
        whole = np.floor(min(max(position, -1e8), 1e8))
        work.whole_sample[i], work.part_sample[i] = np.int32(whole) + LEAD - 1, position - whole
        work.since_start[i], work.until_end[i] = position + 1, record_length - position + 1
        work.sum_real[i], work.sum_imag[i], work.sum_weight[i] = ZERO, ZERO, ZERO

    for number in range(group.first, group.stop):
        member = scene.members[number]
        pulse = member.pulse - chunk.first_pulse
        if chunk.share[pulse] > 0:
            echo = chunk.echoes[pulse]
            _place_pulse(work, count, constants, group, member, chunk.share[pulse], len(echo), taper)
            _add_echo(work, count, echo)


@helper
def _expand_rays(work: Record, count: int, scene: Scene, row: Record, group: Record) -> None:
    """Polynomials for length and beam angle, from rays at the group's centre and both ends."""
    centre, scale = scene.constants[0].beam_centre, scene.constants[0].beam_scale
    chord = (single(group.half_chord[0]), single(group.half_chord[1]), single(group.half_chord[2]))
    load_pixels(work, count, scene, row)
    for side in (0, -1, 1):
        antenna = (
            group.centre[0] + side * group.half_chord[0],
            group.centre[1] + side * group.half_chord[1],
            group.centre[2] + side * group.half_chord[2],
        )
        distance = group.distance + side * group.half_length
        trace(work, count, scene, row, antenna, distance, group.forward[side + 1])
        if side == 0:
            for i in range(count):
                work.length[i] = work.ray_length[i]
                for term in range(3):
                    work.gradient[term, i] = work.ray_gradient[term, i]
                    work.gradient_rate[term, i] = ZERO
                    work.length_terms[term, i], work.beam_terms[term, i] = ZERO, ZERO
                work.beam_terms[0, i] = (work.ray_sine[i] - centre) * scale
            if group.half_length == 0:
                return
            continue

        odd = HALF * single(side)
        for i in range(count):
            cubic = ZERO  # from the second difference of the gradient along the chord
            for axis in range(3):
                change = work.ray_gradient[axis, i] - work.gradient[axis, i]
                work.gradient_rate[axis, i] += odd * change
                cubic += change * chord[axis] * single(1 / 6)
            longer = single(work.ray_length[i] - work.length[i])
            work.length_terms[0, i] += odd * longer - cubic
            work.length_terms[1, i] += HALF * longer
            work.length_terms[2, i] += cubic
            swing = (work.ray_sine[i] - centre) * scale - work.beam_terms[0, i]
            work.beam_terms[1, i] += odd * swing
            work.beam_terms[2, i] += HALF * swing


@helper
def _place_pulse(
    work: Record,
    count: int,
    constants: Record,
    group: Record,
    member: Record,
    share: float,
    echo_length: int,
    taper: bool,
) -> None:
    """One pulse's sample position, phase and weight at each pixel."""
    along, lateness = member.along, member.lateness
    x, y, z = member.residual[0], member.residual[1], member.residual[2]
    turn_rate, sample_rate = single(constants.turns_per_metre), single(constants.samples_per_metre)
    # Leaving the chord also swings the ray, by the same mixed derivative that `lean` holds.
    swing = single(constants.beam_scale / (constants.antenna_index * max(group.half_length, 1e-9)))
    flat, linear, quadratic = constants.window[0], constants.window[1], constants.window[2]
    least_edge, last_sample = ZERO if taper else ONE, np.int32(echo_length // 2 - 4)

    for i in range(count):
        rate, terms, beam = work.gradient_rate, work.length_terms, work.beam_terms
        lean = x * rate[0, i] + y * rate[1, i] + z * rate[2, i]
        extra = x * work.gradient[0, i] + y * work.gradient[1, i] + z * work.gradient[2, i]
        extra += along * (lean + terms[0, i] + along * (terms[1, i] + along * terms[2, i]))
        work.turns[i] = extra * turn_rate

        shift = extra * sample_rate - lateness
        place = work.part_sample[i] + shift
        whole = np.floor(place)
        sample = np.int32(work.whole_sample[i] + np.int32(whole))
        work.sample[i] = min(max(sample, np.int32(0)), last_sample)
        work.fraction[i] = place - whole

        across = beam[0, i] + along * (beam[1, i] + along * beam[2, i]) - lean * swing
        cosine = single(2) * _half_turn(HALF * across)[0] ** 2 - ONE
        edge = min(max((ONE - abs(across)) * single(1 / EDGE_TAPER), least_edge), ONE)
        recorded = min(max(min(work.since_start[i] + shift, work.until_end[i] - shift), ZERO), ONE)
        work.weight[i] = share * edge * recorded * (flat + cosine * (linear + cosine * quadratic))


@helper
def _add_echo(work: Record, count: int, echo: Floats) -> None:
    nearby = work.nearby
    for i in range(count):
        first = np.uint64(work.sample[i]) * np.uint64(2)
        for k in range(8):
            nearby[8 * i + k] = echo[first + np.uint64(k)]
    for i in range(count):
        taps = _spline_taps(work.fraction[i])
        real, imag = ZERO, ZERO
        for k in range(4):
            real += taps[k] * nearby[8 * i + 2 * k]
            imag += taps[k] * nearby[8 * i + 2 * k + 1]
        real, imag = rotate(real, imag, work.turns[i])
        work.sum_real[i] += work.weight[i] * real
        work.sum_imag[i] += work.weight[i] * imag
        work.sum_weight[i] += work.weight[i]
