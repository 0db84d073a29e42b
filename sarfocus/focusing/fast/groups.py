"""Pulses gathered into groups, or sub-apertures, and the virtual pulses that can replace a group.

A group is described by a straight chord, and by each member's place along it and offset from it.

The kernel multiplies a member's echo by a factor that depends on that place. For rays within one
sector of the beam, the factor is a known ramp of phase times a slowly changing rest. The rest can
be interpolated from its values at a few places. Adding the members' echoes into virtual pulses at
those places, in the same proportions, therefore leaves the sum as it was.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.records import GROUP, MEMBER, MIXING, VIRTUAL_PULSES, Record
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers, dot, unit

# The virtual pulses' places on a chord, from −1 to 1. They lie between even spacing and
# Chebyshev's, which is best for a band this full.
_ARCS = np.arcsin(0.88 * np.cos(np.pi * (np.arange(VIRTUAL_PULSES)[::-1] + 0.5) / VIRTUAL_PULSES))
VIRTUAL_PLACES = 0.99 * _ARCS / _ARCS[-1]

_PASSED = 1.75  # cycles over half a chord, for which the mixing weights are designed
_DEGREE = 4  # of the curve by which the virtual pulses follow the aircraft


class SmoothPath(NamedTuple):
    """A smooth curve through each group's members.

    The last axis holds the offset from the chord, and how late the record starts, all in metres.
    """

    offsets: Floats  # group × virtual pulse
    jitter: Floats  # for each pulse, what the curve leaves out


class Chords(NamedTuple):
    """A block's pulses divided into groups, with the straight line that fits each group."""

    first: Integers  # each group's first pulse
    distance: Floats  # of its middle, m
    half_length: Floats  # m
    centre: Floats  # of its chord, m
    half_chord: Floats  # from there to its front, m
    group: Integers  # the one that each pulse is in
    along: Floats  # each pulse's place on its chord, from −1 to 1
    residual: Floats  # each pulse's offset from its chord, m
    longest_half: float  # of the half chords, m
    usual_offset: float  # a typical large one among the residuals, m
    path: SmoothPath | None  # of the virtual pulses, if the groups are long enough to gain by them

    @property
    def counts(self) -> Integers:
        return np.diff(self.first, append=len(self.group))


def fit_chords(block: Block, forward: Floats, length: float) -> Chords:
    """Return groups up to `length` m long that do not straddle chunks; 0 gives one for each pulse.

    `forward` is the track's direction at each pulse.
    """
    distance, count = block.distance, len(block.distance)
    starts = np.ones(count, bool)
    if length > 0:
        # Each chunk is divided evenly, so that none ends in a wastefully short group.
        for chunk in block.chunks():
            covered = distance[chunk] - distance[chunk.start] + block.spacing / 2
            span = covered[-1] + block.spacing / 2
            cell = np.floor(covered / span * np.ceil(span / length - 0.05))
            starts[chunk][1:] = np.diff(cell) > 0
    first, group = np.flatnonzero(starts), np.cumsum(starts) - 1
    last = np.append(first[1:], count) - 1

    def mean(values: Floats) -> Floats:
        total: Floats = np.add.reduceat(values, first) / (last - first + 1)[:, None]
        return total

    middle = (distance[first] + distance[last]) / 2
    half_length = np.maximum((distance[last] - distance[first]) / 2, block.spacing / 4)
    half_length *= last > first
    along = ((distance - middle[group]) / np.maximum(half_length, 1e-9)[group])[:, None]
    antenna = block.antenna - block.antenna[first][group]
    # Least squares, drawn faintly to the track's direction in case the pulses coincide.
    spread = along - mean(along)[group]
    prior = 1e-3 * forward[first] * half_length[:, None]
    half_chord = (mean(spread * antenna) + prior) / (mean(spread**2) + 1e-3)
    centre = mean(antenna - along * half_chord[group])
    # Each pulse is then placed at its foot on the chord, which is made to span them all.
    antenna -= centre[group]
    foot = dot(antenna, half_chord[group]) / np.maximum(dot(half_chord, half_chord), 1e-30)[group]
    residual = antenna - foot[:, None] * half_chord[group]
    stretch = np.maximum(np.maximum.reduceat(np.abs(foot), first), 1)
    place = foot / stretch[group]
    half_chord *= stretch[:, None]
    is_long = length > VIRTUAL_PULSES * block.spacing
    return Chords(
        first,
        middle,
        half_length * stretch,
        centre + block.antenna[first],
        half_chord,
        group,
        place,
        residual,
        float(np.sqrt(dot(half_chord, half_chord).max())),
        float(np.mean(dot(residual, residual) ** 2) ** 0.25),
        _fit_path(block, first, group, place, residual) if is_long else None,
    )


def pack_groups(
    block: Block,
    chords: Chords,
    motion_bandwidth: Floats,
    origin: Floats,
    sample_rate: float,
    first_member: int,
) -> tuple[Record, Record, Record]:
    """Return GROUP, MEMBER and MIXING records, for fine samples at `sample_rate` Hz.

    Groups whose `motion_bandwidth` is finite get virtual pulses, whose records follow the members'.
    """
    members = np.zeros(len(block.distance), MEMBER)
    axes = _axes(chords.half_chord)
    members["along"] = chords.along
    members["residual"] = dot(axes[chords.group], chords.residual[:, None])
    start = block.start_time * sample_rate
    members["start_delay"] = start - start[chords.first][chords.group]

    groups = np.zeros(len(chords.first), GROUP)
    groups["first_pulse"], groups["first_member"] = chords.first, first_member + chords.first
    groups["count"] = chords.counts
    groups["centre"], groups["half_chord"] = chords.centre - origin, chords.half_chord
    groups["axes"] = axes
    groups["distance"], groups["half_length"] = chords.distance, chords.half_length
    anchors = chords.distance[:, None] + chords.half_length[:, None] * [-1, 0, 1]
    surface = block.ground.at(anchors.ravel())
    groups["forward"] = surface.forward.reshape(-1, 3, 3)
    groups["plane"] = surface.planes(origin).reshape(-1, 3, 5)
    groups["firn_scale"] = block.optics.scale_at(anchors)
    if block.half_baseline is not None:  # it turns so slowly that a group's ends and middle tell it
        pulses = chords.first[:, None] + np.outer(chords.counts - 1, [0, 1, 2]) // 2
        halves = block.half_baseline[pulses]
        groups["half_baseline"] = halves
        groups["baseline_ahead"] = dot(halves[:, 1], groups["forward"][:, 1])
    groups["start"] = start[chords.first]
    offset = np.linalg.norm(chords.residual, axis=1)
    groups["offset"] = np.maximum.reduceat(offset, chords.first)
    moved = offset * block.optics.antenna_index
    delay_slack = np.abs(members["start_delay"]) + moved * 2 * sample_rate / SPEED_OF_LIGHT
    groups["delay_slack"] = np.maximum.reduceat(delay_slack, chords.first)
    if chords.path is None:
        return groups, members, np.zeros(len(members), MIXING)

    offsets, jitter = chords.path
    virtual = np.zeros((len(groups), VIRTUAL_PULSES), MEMBER)
    virtual["along"], virtual["residual"] = VIRTUAL_PLACES, offsets[..., :3] @ axes.swapaxes(1, 2)
    virtual["start_delay"] = offsets[..., 3] * 2 * sample_rate / SPEED_OF_LIGHT
    usable = np.flatnonzero(np.isfinite(motion_bandwidth))
    groups["first_virtual"][usable] = first_member + len(members) + VIRTUAL_PULSES * usable
    groups["motion_bandwidth"][usable] = motion_bandwidth[usable]
    mixing = np.zeros(len(members) + virtual.size, MIXING)
    mixing["blend"][: len(members)] = mixing_weights(chords.along)
    mixing["jitter"][: len(members)] = dot(axes[chords.group], jitter[:, None, :3])
    return groups, np.append(members, virtual), mixing


def mixing_weights(along: Floats) -> Floats:
    """Return member × virtual pulse: the least-squares weights for members at places on a chord."""
    inverse = np.linalg.inv(np.sinc(2 * _PASSED * (VIRTUAL_PLACES[:, None] - VIRTUAL_PLACES)))
    # The angle is rounded only after the subtraction, which keeps sin(x)/x exact near 0.
    angle = (2 * np.pi * _PASSED * (along[:, None] - VIRTUAL_PLACES)).astype(np.float32)
    angle[angle == 0] = 1e-9
    return np.asarray((np.sin(angle) / angle).astype(float) @ inverse)


def _fit_path(
    block: Block, first: Integers, group: Integers, along: Floats, residual: Floats
) -> SmoothPath:
    """Return the quartic through each group's members. The arguments are those of `Chords`."""
    start_delay = (block.start_time - block.start_time[first][group]) * SPEED_OF_LIGHT / 2
    # Groups are padded with zeros to one size, so that each step is one product of matrices.
    slots = group, np.arange(len(group)) - first[group]
    padded = np.zeros((len(first), slots[1].max() + 1, _DEGREE + 5))
    padded[slots] = np.column_stack([np.vander(along, _DEGREE + 1), residual, start_delay])
    powers, values = np.split(padded, [_DEGREE + 1], axis=2)
    normal, moments = np.split(powers.swapaxes(1, 2) @ padded, [_DEGREE + 1], axis=2)
    curve = np.linalg.solve(normal + 1e-6 * np.eye(_DEGREE + 1), moments)
    return SmoothPath(
        np.vander(VIRTUAL_PLACES, _DEGREE + 1) @ curve, (values - powers @ curve)[slots]
    )


def _axes(chords: Floats) -> Floats:
    """Return two unit vectors that are square to each chord and to each other."""
    first = unit(np.cross(chords, np.eye(3)[np.abs(chords).argmin(axis=1)]))
    return np.stack([first, unit(np.cross(chords, first))], axis=1)
