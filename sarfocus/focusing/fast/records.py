"""The data that the compiled code works on."""

from typing import Any, NamedTuple

import numpy as np

from sarfocus.arrays import Floats, Integers
from sarfocus.focusing.fast.lanes import WIDTH

Record = Any

MOST_NODES = 16 * WIDTH

BATCH = 48
"""Members of a group in hand at once. Their scratch arrays fit the first-level cache."""

TAPS, PHASE_TAPS = 10, 8
"""Nodes that an interpolated column draws on, for its sum and for its phase."""


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


CONSTANTS = _record(
    small_angle="?",
    bistatic="?",
    follows_surface="?",
    antenna_index="f8",
    beam_centre="f4",  # sine
    beam_scale="f4",  # 1 / the beam's half width in sine
    window=("f4", 3),  # coefficients of 1, h and h², where h = cos²(πu/2)
    turns_per_metre="f8",  # of one-way optical length, as are the samples below
    samples_per_metre="f8",
    record_length="f8",  # fine samples
    column_start="f8",  # m
    column_step="f8",
    column_count="i8",
    column_margin="i8",  # columns that the tables hold before the first
    last_column="i8",  # in the tables
    last_plane="i8",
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
    between="f8",  # Σ thickness / relative index over those layers
    grouping="i8",  # which set of groups the row uses
    stride="i8",
    first_tap="i8",  # where the stride's taps start in Scene.taps
)

GROUP = _record(
    first="i8",  # in Scene.members
    stop="i8",
    centre=("f8", 3),
    half_chord=("f8", 3),
    half_baseline=("f8", (3, 3)),  # at the rear, centre and front
    baseline_ahead="f8",  # its part along the track
    distance="f8",
    half_length="f8",  # 0 for a single pulse
    forward=("f4", (3, 3)),  # the track's direction at the rear, centre and front
    plane=("f8", (3, 5)),  # the tangent plane under each; see `GroundPoints.planes`
    start="f8",  # the record's start, in fine samples
    offset="f4",  # farthest that a member lies from the chord, m
    slack="f4",  # fine samples by which a member's own place and record start can move its delay
)

MEMBER = _record(
    pulse="i4",  # in the block
    along="f4",  # −1 at the group's rear, 1 at its front
    residual=("f4", 3),  # offset from the chord, m
    lateness="f4",  # of its record's start after the group's, in fine samples
)

_NODES = ("f4", MOST_NODES + WIDTH)
_MEMBERS = ("f4", BATCH * WIDTH)
WORK = _record(
    extra=_MEMBERS,  # length over the central ray's, m
    member_weight=_MEMBERS,
    tap=("i4", BATCH * WIDTH),
    fraction=_MEMBERS,
    cosine=_MEMBERS,  # of the phase, times the weight
    sine=_MEMBERS,
    real=_NODES,  # the group's sums
    imag=_NODES,
    weight=_NODES,
    turns=("f8", MOST_NODES + WIDTH),  # phase of the central ray
    turn_step=_NODES,
    least_recorded=_NODES,  # fine samples from the group's delays to the record's nearer end
    most_recorded=_NODES,
    rearmost=_NODES,  # of the group's places in the beam, which runs from −1 to 1
    foremost=_NODES,
    is_awkward=_NODES,
)


class Scene(NamedTuple):
    """What stays the same over a block. Positions are relative to a point in it."""

    constants: Record  # one CONSTANTS
    rows: Record  # ROW
    layers: Floats  # layer × (thickness, relative index)
    # The tables hold eight float32 to a row; see `tables`.
    column_points: Floats
    column_directions: Floats
    planes: Floats
    taps: Floats  # column within a cell × (taps for sums, taps for phase)
    groups: Record  # GROUP
    members: Record  # MEMBER


class Chunk(NamedTuple):
    """The pulses in hand."""

    first_pulse: int
    echoes: Floats  # pulse × interleaved real and imaginary spline coefficients
    share: Floats
    group_range: Integers  # grouping × (first, stop) in Scene.groups
    # Beyond this share of the half beam, sum at every column. 0 if the window's edge is so soft
    # that it can be interpolated.
    edge: float
