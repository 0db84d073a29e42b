"""The tables that planning fills and the compiled loops read, and the words that they share.

- A group is a few dozen pulses, its members, that lie near a straight line, its chord.
- A slab is some rows whose rays are interpolated from those traced to a few depths, its knots.
- A band is as many of a slab's rows as there are lanes in one of the processor's vectors.
- A node is a column at which a group is summed. The columns between two nodes are a cell.
- A run is a stretch of one row that is summed at every column, where interpolation would fail.
- Virtual pulses are a few mixtures of a group's members, which give its sum over a narrow sector of
  the beam.

Delays are in fine samples, at twice the record's rate, unless a unit is given. u is a ray's place
in the beam, from −1 at the rear edge to 1 at the front.
"""

from typing import Any, NamedTuple

import numpy as np

from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.numerics import Booleans, Floats, Integers

Record = Any  # a structured array with one of the dtypes below, or one item of it

KNOTS = 4  # in a slab, which give a cubic in depth
MOST_BANDS = 16  # in a slab
TAPS = 10  # nodes from which a column's sum is interpolated
NODES_BEFORE = TAPS // 2 - 1  # of those, the ones that precede the cell's own first node
NEAR_NODES = 3  # on each side of a column in a run, from which its rays are interpolated
TERMS = 13  # single-precision numbers in an `Expansion`
LEAD = 24  # fine samples stored beyond each end of a record, so that sums run on smoothly past it
TRACED = -1  # in place of a run's band, if its rays are traced and not interpolated

# So many are in hand at once that their scratch arrays fit the fastest cache.
MOST_NODES = 128  # along a row
BATCH = 64  # members of a group

VIRTUAL_PULSES = 12  # for each group and sector
MOST_MEMBERS = 256  # that they can replace
SECTORS = 32  # in hand at once
SECTOR_SAMPLES = 520  # fine samples that a sector holds of its virtual pulses' records
MIXED = SECTORS * VIRTUAL_PULSES, 2 * SECTOR_SAMPLES  # the shape of `Chunk.mixed`

# Virtual pulses follow the phase to −55 dB rms while it departs from their sector's ramp by under
# this many cycles over half a chord.
BANDWIDTH_MARGIN = 1.8
EDGE_MARGIN = 0.4  # is added to that, times u², where a soft window makes an error count for less
CHIRP_SPREAD = 1.25  # a ramp that steepens along the chord needs this much more than its ends say


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Record:
    """Return zeros that start on a cache-line boundary, so that no vector straddles two lines.

    There is spare memory after the end, which `load_fours` may read.
    """
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64 + 256, np.uint8)
    memory.fill(0)  # a fresh page that is read before it is written costs the system twice
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


CONSTANTS = _record(  # of a block
    small_angle="?",
    bistatic="?",
    follows_surface="?",
    firn_varies="?",
    sharp_edge="?",  # see `Beam.has_sharp_edge`
    tolerance="f4",  # square of a step in tan θ0 that ends the search for a ray
    antenna_index="f8",
    firn_run="f4",  # see `Optics.firn_run`
    beam_centre="f4",  # sine
    beam_scale="f4",  # 1 / the beam's half width in sine
    window=("f4", 3),  # a, b and c in a + b·h²·(1 + c·h²), where h = cos(πu/2)
    samples_per_metre="f8",  # of one-way optical length
    half_turns_per_sample="f8",  # of the carrier's phase; a half turn is π rad
    half_band="f4",  # of the echoes, in cycles per sample
    record_length="f8",
    column_start="f8",  # m
    column_step="f8",
    column_count="i8",
    last_plane="i8",  # in PackedBlock.planes, which are evenly spaced along the line
    plane_start="f8",  # m
    planes_per_metre="f8",
)

SLAB = _record(
    first_row="i8",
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
    sector_width="f4",  # cycles of phase over half a chord
)

BAND = _record(
    blend=("f8", KNOTS * WIDTH),  # knot × lane: the weights that interpolate in depth
    first_row="i8",
    row_count="i8",  # spare lanes repeat the last
    first_cell="i8",  # in Totals.cells
)

KNOT = _record(  # a depth to which rays are traced, and the media on the way
    depth="f8",  # m
    medium="i8",  # the lowest that a pixel is in; 0 is the antenna's own
    first_base="f8",  # depth at which the ray leaves the antenna's medium, at a firn scale of 1
    between="f8",  # and how much farther down it enters the lowest
    lowest_index="f8",  # the least refractive index on the way
    first_index="f8",  # of the antenna's medium, over the least
    last_index="f8",  # of the pixel's medium, over the least
    last_is_fastest="?",
    first_layer="i8",  # the layers in between, in PackedBlock.layers
    stop_layer="i8",
)

GROUP = _record(
    first_pulse="i8",  # in the block
    first_member="i8",  # in PackedBlock.members
    count="i8",
    centre=("f8", 3),  # of the chord, m
    half_chord=("f8", 3),  # from there to its front, m
    axes=("f4", (2, 3)),  # square to the chord
    half_baseline=("f8", (3, 3)),  # at the rear, centre and front
    baseline_ahead="f8",  # its part along the track
    distance="f8",  # of the centre along the line, m
    half_length="f8",  # along the line, m; 0 for a single pulse
    forward=("f4", (3, 3)),  # the track's direction at the rear, centre and front
    plane=("f8", (3, 5)),  # the tangent plane under each; see `GroundPoints.planes`
    firn_scale=("f4", 3),  # under each
    start="f8",  # of the record
    offset="f4",  # farthest that a member lies from the chord, m
    delay_slack="f4",  # most by which a member's own place and record start can move its delay
    first_virtual="i8",  # in PackedBlock.members; 0 if it has none
    motion_bandwidth="f4",  # the margin that its offsets use up, in cycles over half a chord
)

MEMBER = _record(
    along="f4",  # −1 at the group's rear, 1 at its front
    residual=("f4", 2),  # offset from the chord along the group's axes, m
    start_delay="f4",  # of its record's start after the group's
)

MIXING = _record(  # how a member goes into its group's virtual pulses
    blend=("f4", VIRTUAL_PULSES),  # its weight in each
    jitter=("f4", 2),  # the part of its offset that they do not follow, m
)

RUN = _record(
    row="i8",
    first="i8",  # column
    stop="i8",
    band="i8",  # whose nodes give their rays, or TRACED
)

TAP = _record(  # interpolation weights for two columns, equally far from the middle of their cell
    even=("f4", TAPS // 2),  # weights of the sums of two such nodes
    odd=("f4", TAPS // 2),  # and of their differences
    even_phase=("f4", 2),  # the same for the steps of phase from node to node
    odd_phase=("f4", 3),
)

SECTOR = _record(
    number="i8",  # its ramp of phase along the chord, in sector widths
    origin="i8",  # the fine sample at the start of its virtual pulses' records
    first="i8",  # and those that have been mixed
    stop="i8",
    phasors=("f4", (MOST_MEMBERS, 2)),  # cosine and sine of each member's phase in its direction
)

_MEMBERS, _NODES = ("f4", BATCH * WIDTH), ("f4", MOST_NODES * WIDTH)
WORK = _record(  # scratch space
    # For each member, at a pixel in each lane:
    extra=_MEMBERS,  # delay over the central ray's
    member_root=_MEMBERS,  # of the window; see `Expansion`
    member_weight=_MEMBERS,
    cosine=_MEMBERS,  # of the phase, times the weight
    sine=_MEMBERS,
    tap=("i4", BATCH * WIDTH),  # the first of the four fine samples that give its echo
    fraction=_MEMBERS,  # of a sample, from the middle of those
    # For each node, at a row in each lane:
    real=_NODES,  # the group's sum
    imag=_NODES,
    weight=_NODES,
    phase=_NODES,  # of the central ray, in half turns from −1 to 1
    phase_step=_NODES,  # since the node before
    inset=_NODES,  # 1 − |u| of the central ray, or 0 if the group has no weight
    headroom=_NODES,  # above 0 if no member is cut off, by a record's end or a sharp edge
    outside=_NODES,  # 0 if a member may count; else which limit they are all beyond
    roughness=_NODES,  # 1 if the next cell's sum cannot be interpolated; 2 if nor can its rays
    # For each knot, at a node in each lane:
    delays=("f8", KNOTS * MOST_NODES),
    terms=("f4", KNOTS * MOST_NODES * TERMS),
    # For the group in hand:
    first_node="i8",  # the number, in the slab, of the first node above
    runs=(RUN, WIDTH * MOST_NODES // 2),  # of rough cells
    virtual_share=("f4", VIRTUAL_PULSES),  # how many pulses' weight each one carries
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
    planes: Floats  # see `pack_planes`
    columns: Floats  # every one, and then the nodes of each stride; see `pack_columns`
    taps: Record  # stride × pair of columns
    node_weights: Floats  # stride × column, from WIDTH columns before the first that a node affects
    groups: Record
    members: Record
    mixing: Record  # one for each member


class Chunk(NamedTuple):
    """The pulses that are being added, resampled."""

    first_pulse: int
    echoes: Floats  # pulse × interleaved real and imaginary spline coefficients, times the share
    share: Floats
    group_range: Integers  # grouping × (first, stop) in PackedBlock.groups
    mixed: Floats  # scratch: the same as `echoes`, for the virtual pulses of each sector in turn


class Totals(NamedTuple):
    """A block's sums as they grow."""

    # Of what is interpolated, with a row in each lane:
    bands: Floats  # band × column × (real, imaginary)
    cells: Floats  # for each: the weights at its four nearest nodes, and the greatest inset
    # Of what is summed in runs, with a column in each lane:
    runs: Floats  # row × (real, imaginary, weight, greatest inset) × column
    has_runs: Booleans  # for each row
