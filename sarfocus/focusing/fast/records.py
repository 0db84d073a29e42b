"""The data that the compiled code works on.

Scratch arrays are fields of one record, so the compiler knows that they do not overlap and
vectorises every loop over them without run-time checks.
"""

from typing import Any, NamedTuple

import numpy as np

from sarfocus.arrays import Floats, Integers

Record = Any

LANES = 128
"""Pixels worked on at once. Their scratch arrays fit the first-level cache."""

VECTOR = 16
"""Loops are padded to a multiple of this many lanes, so that none has a scalar remainder."""

TAPS = 8
"""Nodes that an interpolated column draws on."""


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


_DOUBLES, _SINGLES, _INTEGERS = ("f8", LANES), ("f4", LANES), ("i4", LANES)
_DOUBLE_VECTORS, _SINGLE_VECTORS = ("f8", (3, LANES)), ("f4", (3, LANES))
_PADDED = ("f4", LANES + VECTOR)

CONSTANTS = _record(
    small_angle="?",
    follows_surface="?",
    antenna_index="f8",
    beam_centre="f4",  # sine
    beam_scale="f4",  # 1 / the beam's half width in sine
    window=("f4", 3),  # coefficients of 1, cos πu and cos² πu
    turns_per_metre="f8",  # of one-way optical length, as are the samples below
    samples_per_metre="f8",
    record_length="f8",  # fine samples
    column_start="f8",  # m
    column_step="f8",
    column_count="i8",
    column_margin="i8",  # columns that the tables hold before the first
    plane_start="f8",  # m
    planes_per_metre="f8",
)

ROW = _record(
    depth="f8",
    rear="f8",  # least and greatest distance ahead of the antenna that the beam reaches, m
    front="f8",
    medium="i8",  # 0 if the pixel is in the antenna's own
    first_base="f8",  # depth at which the ray leaves the antenna's medium
    last_top="f8",  # depth at which it enters the pixel's
    lowest_index="f8",
    first_index="f8",  # relative to the lowest, as is the next
    last_index="f8",
    last_is_fastest="?",
    first_layer="i8",  # the row's whole layers in between, in Scene.layers
    stop_layer="i8",
    grouping="i8",  # which set of groups the row uses
    stride="i8",
    first_tap="i8",  # where the stride's taps start in Scene.taps
)

GROUP = _record(
    first="i8",  # in Scene.members
    stop="i8",
    centre=("f8", 3),
    half_chord=("f8", 3),
    distance="f8",
    half_length="f8",  # 0 for a single pulse
    forward=("f4", (3, 3)),  # the track's direction at the rear, centre and front
    start="f8",  # the record's start, in fine samples
    slack="f4",  # fine samples by which a member's own place and record start can move its delay
)

MEMBER = _record(
    pulse="i4",  # in the block
    along="f4",  # −1 at the group's rear, 1 at its front
    residual=("f4", 3),  # offset from the chord, m
    lateness="f4",  # of its record's start after the group's, in fine samples
)

WORK = _record(
    # The pixels
    column=_INTEGERS,
    pixel=_DOUBLE_VECTORS,
    heading=_SINGLE_VECTORS,
    # One ray to each
    normal=_DOUBLE_VECTORS,
    offset=_DOUBLES,
    tilt_cosine=_DOUBLES,
    across=_SINGLE_VECTORS,
    forward=_SINGLE_VECTORS,
    range_squared=_DOUBLES,
    first_thickness=_DOUBLES,
    last_thickness=_DOUBLES,
    unknown=_SINGLES,
    least_unknown=_SINGLES,
    tangent_squared=_SINGLES,
    firn_sum=_SINGLES,
    firn_slope=_SINGLES,
    plane_index=_INTEGERS,
    plane_fraction=_DOUBLES,
    ray_length=_DOUBLES,
    ray_sine=_SINGLES,
    ray_gradient=_SINGLE_VECTORS,
    # Polynomials in a member's `along`
    length=_DOUBLES,
    length_terms=_SINGLE_VECTORS,  # of along, along² and along³
    beam_terms=_SINGLE_VECTORS,  # of 1, along and along²; −1 to 1 across the beam
    gradient=_SINGLE_VECTORS,
    gradient_rate=_SINGLE_VECTORS,
    # One pulse's echo at each
    whole_sample=_INTEGERS,
    part_sample=_SINGLES,
    since_start=_SINGLES,
    until_end=_SINGLES,
    sample=("u4", LANES),
    fraction=_SINGLES,
    turns=_SINGLES,
    weight=_SINGLES,
    nearby=("f4", 8 * LANES),
    # The group's sums, and their interpolation over the cells between nodes
    sum_real=_PADDED,
    sum_imag=_PADDED,
    sum_weight=_PADDED,
    turn_step=_PADDED,
    least_recorded=_SINGLES,  # fine samples between a delay and the nearer end of the record
    most_recorded=_SINGLES,
    rearmost=_SINGLES,  # in the beam
    foremost=_SINGLES,
    cell_turns=_SINGLES,
    cell_gain=_SINGLES,
    is_awkward=_INTEGERS,
)


class Scene(NamedTuple):
    """What stays the same over a block. Positions are relative to a point in it."""

    constants: Record  # one CONSTANTS
    rows: Record  # ROW
    layers: Floats  # layer × (thickness, relative index)
    columns: Floats  # column × (surface point, up, forward)
    planes: Floats  # tangent planes at even steps along the track
    taps: Floats  # column within a cell × (taps for sums, taps for phase)
    groups: Record  # GROUP
    members: Record  # MEMBER


class Chunk(NamedTuple):
    """The pulses in hand."""

    first_pulse: int
    echoes: Floats  # pulse × interleaved real and imaginary spline coefficients
    share: Floats
    group_range: Integers  # grouping × (first, stop) in Scene.groups
    sharp: bool  # treat the beam's edges pixel by pixel
