"""The data that the compiled code works on. Delays are in fine samples unless a unit is given."""

from typing import Any, NamedTuple

import numpy as np

from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.numerics import Booleans, Floats, Integers

Record = Any

KNOTS = 4
"""Depths in a slab at which rays are traced."""

MOST_BANDS = 16
"""In a slab. A band is a row in each lane."""

TAPS, NEAR_NODES = 10, 3
"""Nodes that a column's sum is interpolated from; and those on each side that give its rays."""

BEFORE = TAPS // 2 - 1
"""Nodes that precede a cell's own first node in its stencil."""

MOST_NODES, BATCH = 128, 64
"""Nodes, and members of a group, in hand at once. Their scratch arrays fit the fastest cache."""

STAND_INS, MOST_MEMBERS = 12, 256
"""Pulses that take the place of a group's members, and the most that they can stand for."""

ROOM = 1.8
"""Cycles over half a chord by which stand-ins can follow a sector's phase, to −55 dB rms."""

EDGE_ROOM = 0.4
"""More, times u², where a soft window makes an error count for less."""

CHIRP_SPREAD = 1.25
"""A ramp that steepens along the chord needs this much more room than its ends would say."""

SECTORS, SECTOR_SAMPLES = 32, 520
"""Sectors in hand at once, and the fine samples that each holds of its stand-ins' records."""

TERMS = 13
"""Single-precision numbers in an `Expansion`."""

LEAD = 24
"""Fine samples stored beyond each end of a record, so that sums run on smoothly past it."""


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Record:
    """On a cache-line boundary, so that no vector straddles two lines.

    There is room after the end for `load_fours` to read.
    """
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64 + 256, np.uint8)
    memory.fill(0)  # a fresh page that is read before it is written costs the system twice
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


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
    half_band="f4",  # of the echoes, in cycles per sample
    record_length="f8",
    column_start="f8",  # m
    column_step="f8",
    column_count="i8",
    last_plane="i8",
    plane_start="f8",  # m
    planes_per_metre="f8",
)

SLAB = _record(
    row_count="i8",
    first_band="i8",
    band_count="i8",  # 0 if the slab has no nodes
    first_knot="i8",  # in PackedBlock.knots
    knot_count="i8",
    rear="f8",  # least and greatest distance ahead of the antenna that the beam reaches, m
    front="f8",
    first_run="i8",  # in PackedBlock.runs, if it has no nodes
    stop_run="i8",
    grouping="i8",  # which set of groups the slab uses
    stride="i8",  # columns from node to node
    first_column="i8",  # where its node 0 is in PackedBlock.columns
    first_tap="i8",  # where the stride's taps start in PackedBlock.taps
    node_weight="i8",  # where PackedBlock.node_weights has that of a node at its own column
    sector_width="f4",  # cycles of phase over half a chord
)

BAND = _record(
    blend=("f8", KNOTS * WIDTH),  # knot × lane: the weights that interpolate in depth
    first_row="i8",
    row_count="i8",  # spare lanes repeat the last
    first_cell="i8",  # in Totals.cells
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
    first_stand_in="i8",  # in PackedBlock.members; 0 if it has none
    wobble="f4",  # what its offsets add to the spread of phase, in cycles over half a chord
)

MEMBER = _record(
    along="f4",  # −1 at the group's rear, 1 at its front
    residual=("f4", 2),  # offset from the chord along the group's axes, m
    lateness="f4",  # of its record's start after the group's
)

PART = _record(  # of a member in its group's stand-ins
    blend=("f4", STAND_INS),
    jitter=("f4", 2),  # the part of its offset that they do not follow, m
)

RUN = _record(  # columns that are summed one by one
    row="i8",
    first="i8",
    stop="i8",
    band="i8",  # whose nodes give their rays, or TRACED
)
TRACED = -1

TAP = _record(  # for two columns, equally far from the middle of their cell
    even=("f4", TAPS // 2),  # weights of the sums of two such nodes
    odd=("f4", TAPS // 2),  # and of their differences
    even_phase=("f4", 2),
    odd_phase=("f4", 3),
)

SECTOR = _record(
    number="i8",
    origin="i8",  # the fine sample at the start of its stand-ins' records
    first="i8",  # and those that have been mixed
    stop="i8",
    turns=("f4", (MOST_MEMBERS, 2)),  # cosine and sine of each member's phase in its direction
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
    margin=_NODES,  # above 0 if no member is cut off, by a record's end or a sharp edge
    outside=_NODES,  # 0 if a member may be heard; else which limit they are all beyond
    roughness=_NODES,  # of the cell from here: 1 if its sum cannot be interpolated, 2 nor its rays
    # For each knot, at a node in each lane:
    delays=("f8", KNOTS * MOST_NODES),
    terms=("f4", KNOTS * MOST_NODES * TERMS),
    # For the group in hand:
    first_node="i8",  # of those above, in the slab
    runs=(RUN, WIDTH * MOST_NODES // 2),  # of rough cells
    stand_in_share=("f4", STAND_INS),
    sectors=(SECTOR, SECTORS),
)


class PackedBlock(NamedTuple):
    """What stays the same over a block. Positions are relative to a point in it."""

    constants: Record  # one CONSTANTS
    slabs: Record
    bands: Record
    runs: Record
    reach: Floats  # as `Block.reach`
    knots: Record  # one for each row, and then the slabs' own
    layers: Floats  # layer × (thickness, relative index, its top's depth under the first's)
    columns: Floats  # every one, and then the nodes of each stride; see `tables`
    planes: Floats
    taps: Record
    node_weights: Floats
    groups: Record
    members: Record
    parts: Record  # one for each member


class Chunk(NamedTuple):
    """The pulses in hand."""

    first_pulse: int
    echoes: Floats  # pulse × interleaved real and imaginary spline coefficients, times the share
    share: Floats
    group_range: Integers  # grouping × (first, stop) in PackedBlock.groups
    mixed: Floats  # scratch: the same as `echoes`, for the stand-ins of each sector in turn


class Totals(NamedTuple):
    """A block's sums as they grow."""

    # Of what is interpolated, with a row in each lane:
    bands: Floats  # band × column × (real, imaginary)
    cells: Floats  # for each: the weights at its four nearest nodes, and the greatest inset
    # Of what is summed in runs, with a column in each lane:
    runs: Floats  # row × (real, imaginary, weight, greatest inset) × column
    has_runs: Booleans  # for each row
