"""Every ray from a group of pulses to a pixel, as polynomials through three traced ones."""

from typing import NamedTuple

import numpy as np

from sarfocus.compiling import helper, inlined
from sarfocus.focusing.fast.approximations import cosine, sine
from sarfocus.focusing.fast.lanes import Lanes, maximum, minimum, single
from sarfocus.focusing.fast.rays import trace
from sarfocus.focusing.fast.records import Record, Scene
from sarfocus.focusing.fast.tables import Vector, combine, dot3, pixels_at


class Expansion(NamedTuple):
    """The variable is a member's place along the chord, from −1 to 1.

    With u the place in the beam, also from −1 to 1, every window is a polynomial in the
    "height" cos(πu/2), which is expanded in place of u itself.
    """

    length: Lanes  # of the central ray
    length_terms: Vector  # of along, along² and along³
    gradient: Vector  # of the length with an offset from the chord
    gradient_rate: Vector
    height_terms: Vector  # of 1, along and along²
    height_per_lean: Lanes  # an offset swings the ray, by the mixed derivative `gradient_rate`
    across: Lanes  # u of the central ray
    across_spread: Lanes  # most by which a member's differs


@helper
def expand(scene: Scene, row: Record, group: Record, column: Lanes) -> Expansion:
    constants = scene.constants[0]
    pixels = pixels_at(scene, column, row.depth)
    middle = int(np.int64(0))  # a literal would compile a copy of `trace` for each side
    centre = rear = front = trace(scene, row, group, middle, pixels, single(0))
    if group.half_length > 0:
        rear = trace(scene, row, group, middle - 1, pixels, centre.unknown)
        front = trace(scene, row, group, middle + 1, pixels, 2 * centre.unknown - rear.unknown)

    half, one = single(0.5), single(1)
    both = combine(one, front.gradient, one, rear.gradient)
    cubic = dot3(combine(one, both, single(-2), centre.gradient), group.half_chord) * (1 / 6)
    ahead, behind = single(front.length - centre.length), single(rear.length - centre.length)

    across, at_rear = _across(constants, centre.sine), _across(constants, rear.sine)
    at_front = _across(constants, front.sine)
    height, rear_height = cosine(0.25 * across), cosine(0.25 * at_rear)
    front_height = cosine(0.25 * at_front)
    half_length = max(group.half_length, 1e-9)
    swing = constants.beam_scale / (constants.antenna_index * half_length)
    spread = maximum(abs(at_front - across), abs(at_rear - across))
    return Expansion(
        centre.length,
        (half * (ahead - behind) - cubic, half * (ahead + behind), cubic),
        centre.gradient,
        combine(half, front.gradient, single(-0.5), rear.gradient),
        (height, half * (front_height - rear_height), half * (front_height + rear_height) - height),
        sine(0.25 * across) * (np.pi / 2 * swing),
        across,
        spread * (1 + 2 * group.offset / half_length),
    )


@inlined
def _across(constants: Record, ray_sine: Lanes) -> Lanes:
    """Held short of 3, where the height would come round to the beam again."""
    return minimum(maximum((ray_sine - constants.beam_centre) * constants.beam_scale, -2.5), 2.5)
