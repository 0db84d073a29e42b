"""The data that the compiled code works on. Delays are in fine samples unless a unit is given."""

from typing import Any, NamedTuple

import numpy as np

from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.numerics import Booleans, Floats, Integers

Record = Any

KNOTS = 4
"""Depths in a slab at which rays are traced."""

MOST_BANDS = 8
"""In a slab. A band is a row in each lane."""

TAPS = 10
"""Nodes that an interpolated column draws on."""

MOST_NODES, BATCH = 128, 64
"""Nodes, and members of a group, in hand at once. Their scratch arrays fit the fastest cache."""

TERMS = 13
"""Single-precision numbers in an `Expansion`."""

LEAD = 8
"""Fine samples stored before a record's first."""


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


CONSTANTS = _record(
    small_angle="?",
    bistatic="?",
    follows_surface="?",
    firn_varies="?",
    sharp_edge="?",
    settled="f4",  # square of a step in tan θ0 that ends the search for a ray
    antenna_index="f8",
    firn_run="f4",  # see `Optics.firn_run`
    beam_centre="f4",  # sine
    beam_scale="f4",  # 1 / the beam's half width in sine
    window=("f4", 3),  # a, b and c in a + b·h²·(1 + c·h²), where h = cos(πu/2)
    samples_per_metre="f8",  # of one-way optical length
    half_turns_per_sample="f8",
    record_length="f8",
    column_start="f8",  # m
    column_step="f8",
    column_count="i8",
    column_margin="i8",  # columns that the tables hold before the first
    last_column="i8",  # in the tables
    last_plane="i8",
    plane_start="f8",  # m
    planes_per_metre="f8",
)

SLAB = _record(
    first_band="i8",
    band_count="i8",
    first_knot="i8",  # in PackedBlock.knots
    knot_count="i8",
    rear="f8",  # least and greatest distance ahead of the antenna that the beam reaches, m
    front="f8",
    grouping="i8",  # which set of groups the slab uses
    stride="i8",  # columns from node to node
    first_tap="i8",  # where the stride's taps start in PackedBlock.taps
)

BAND = _record(
    blend=("f8", KNOTS * WIDTH),  # knot × lane: the weights that interpolate in depth
    first_row="i8",
    row_count="i8",  # spare lanes repeat the last
)

KNOT = _record(
    depth="f8",
    medium="i8",  # the lowest that a pixel is in; 0 is the antenna's own
    first_base="f8",  # depth at which the ray leaves the antenna's medium, at a firn scale of 1
    between="f8",  # and how much farther down it enters the lowest
    lowest_index="f8",
    first_index="f8",  # relative to the lowest, as is the next
    last_index="f8",
    last_is_fastest="?",
    first_layer="i8",  # the layers in between, in PackedBlock.layers
    stop_layer="i8",
)

GROUP = _record(
    first_pulse="i8",  # in the block
    first_member="i8",  # in PackedBlock.members
    count="i8",
    centre=("f8", 3),
    half_chord=("f8", 3),
    axes=("f4", (2, 3)),  # square to the chord
    half_baseline=("f8", (3, 3)),  # at the rear, centre and front
    baseline_ahead="f8",  # its part along the track
    distance="f8",
    half_length="f8",  # 0 for a single pulse
    forward=("f4", (3, 3)),  # the track's direction at the rear, centre and front
    plane=("f8", (3, 5)),  # the tangent plane under each; see `GroundPoints.planes`
    firn_scale=("f4", 3),  # under each
    start="f8",  # of the record
    offset="f4",  # farthest that a member lies from the chord, m
    slack="f4",  # most by which a member's own place and record start can move its delay
)

MEMBER = _record(
    along="f4",  # −1 at the group's rear, 1 at its front
    residual=("f4", 2),  # offset from the chord along the group's axes, m
    lateness="f4",  # of its record's start after the group's
)

TAP = _record(  # for two columns, equally far from the middle of their cell
    even=("f4", TAPS // 2),  # weights of the sums of two such nodes
    odd=("f4", TAPS // 2),  # and of their differences
    even_phase=("f4", 2),
    odd_phase=("f4", 3),
)

_MEMBERS, _NODES = ("f4", BATCH * WIDTH), ("f4", MOST_NODES * WIDTH)
WORK = _record(
    # For each member, at a pixel in each lane:
    extra=_MEMBERS,  # delay over the central ray's
    member_height=_MEMBERS,
    member_weight=_MEMBERS,
    cosine=_MEMBERS,  # of the phase, times the weight
    sine=_MEMBERS,
    tap=("i4", BATCH * WIDTH),
    fraction=_MEMBERS,
    # For each node, at a row in each lane:
    real=_NODES,  # the group's sum
    imag=_NODES,
    weight=_NODES,
    phase=_NODES,  # of the central ray, in half turns from −1 to 1
    phase_step=_NODES,  # since the node before
    inset=_NODES,  # 1 − |u| of the central ray, or 0 if the group was not heard
    # Whether for some row and member at each node, the ray may be
    is_lit=("u1", MOST_NODES),  # in the beam, with its echo recorded;
    by_record_end=("u1", MOST_NODES),  # at or past an end of the record;
    by_beam_edge=("u1", MOST_NODES),  # at or past an edge of the beam.
    # For each knot, at a node in each lane:
    delays=("f8", KNOTS * MOST_NODES),
    terms=("f4", KNOTS * MOST_NODES * TERMS),
)


class PackedBlock(NamedTuple):
    """What stays the same over a block. Positions are relative to a point in it."""

    constants: Record  # one CONSTANTS
    slabs: Record
    bands: Record
    knots: Record
    layers: Floats  # layer × (thickness, relative index, its top's depth under the first's)
    # The tables hold eight float32 to a row; see `tables`.
    column_points: Floats
    column_directions: Floats
    planes: Floats
    taps: Record
    groups: Record
    members: Record


class Chunk(NamedTuple):
    """The pulses in hand."""

    first_pulse: int
    echoes: Floats  # pulse × interleaved real and imaginary spline coefficients
    share: Floats
    group_range: Integers  # grouping × (first, stop) in PackedBlock.groups


class Totals(NamedTuple):
    """A block's sums as they grow. The first axis is the band, and lanes run along the last."""

    echo: Floats  # column × (real, imaginary)
    weight: Floats  # column; only of the groups that were summed there
    cell_weight: Floats  # cell × its four nearest nodes; of the groups that were interpolated
    inset: Floats  # cell: how far inside the half beam a group was heard, at the most
    wanted: Booleans  # column: where to sum, in a slab without nodes
    awkward: Booleans  # scratch: the same for one group, and the bands of one slab
