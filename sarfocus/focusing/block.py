"""A block of columns, with all that a kernel needs to focus it on any thread or machine.

A block holds only the pulses within its reach: the distance along the track over which the beam can
cover a pixel. Both kernels trust the reach, so it errs on the long side.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sarfocus.focusing.geometry import Axis, Beam, Optics
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Complexes, Floats, Integers, Samples, dot
from sarfocus.preprocessing.line import Ground, Line
from sarfocus.pulses import EchoSource, Radar, clear_blanks
from sarfocus.refraction.paths import ray_at_angle

_REACH_MARGIN = 1.01  # factor of safety
_LEAST_PACE = 0.5  # metres of smoothed track for each metre of distance
_TIGHTEST_TURN = 1.6  # distance along the track over distance in a straight line


class Sums(NamedTuple):
    """What a kernel returns, as row × column. The image is `echo` over `weight`."""

    echo: Complexes  # Σ weight · echo(τ) · exp(+j2π·f0·τ)
    weight: Floats  # Σ weight

    def plus(self, other: "Sums") -> "Sums":
        return Sums(self.echo + other.echo, self.weight + other.weight)


@dataclass(frozen=True)
class Block:
    """Some columns of one channel's image, and the pulses whose beams may cover them."""

    columns: Axis
    depths: Floats  # of the rows, m
    optics: Optics
    beam: Beam
    ground: Ground
    # For each row, the least and greatest distance by which a pixel in the beam can lie ahead of
    # the antenna, m.
    reach: Floats
    firn_scales: tuple[float, float]  # the least and the greatest that its rays meet

    echoes: EchoSource
    radar: Radar
    spacing: float  # usual distance between pulses, m
    first_pulse: int  # of the line; the arrays below run from there, and are as in `Line`
    antenna: Floats
    half_baseline: Floats | None  # from the antenna to the receiver; the transmitter is opposite
    distance: Floats
    clearance: Floats
    share: Floats
    start_time: Floats
    has_holes: bool  # some of its samples are missing, or have lost weight to interference
    weights: EchoSource | None  # by which the echoes have been multiplied
    use_reference: bool  # the reference kernel sums it, and not the fast one
    demodulates: bool = True  # if false, the samples are summed without a correction of phase

    def holes(self) -> "Block":
        """Return a block that sums to the weight that this one loses to holes and interference."""
        radar = replace(self.radar, is_complex=True)
        lost = LostWeight(self.echoes, self.weights)
        return replace(self, echoes=lost, radar=radar, demodulates=False)

    @property
    def media(self) -> tuple[Integers, Integers]:
        """For each row, the uppermost and the lowest medium that its pixels lie in."""
        thinnest, thickest = self.firn_scales
        medium_at = self.optics.medium_at
        return medium_at(self.depths, thickest), medium_at(self.depths, thinnest)

    def no_sums(self) -> Sums:
        shape = len(self.depths), self.columns.count  # stored by column, as a product is
        return Sums(np.zeros(shape, np.complex64, "F"), np.zeros(shape, np.float32, "F"))

    def with_rows(self, rows: Booleans) -> "Block":
        return replace(self, depths=self.depths[rows], reach=self.reach[rows])

    def chunks(self) -> list[slice]:
        """Return the block's pulses in slices that are short enough to read at once."""
        return self.radar.chunks(0, len(self.distance))

    def chunks_reaching(self, columns: Booleans) -> list[slice]:
        """Return the chunks whose beams may cover any of the columns in a mask."""
        places = self.columns.values[columns]
        first = np.searchsorted(places, self.distance + self.reach.min())
        stop = np.searchsorted(places, self.distance + self.reach.max(), "right")
        return [chunk for chunk in self.chunks() if (stop > first)[chunk].any()]

    def read(self, chunk: slice) -> tuple[Samples, Booleans]:
        """Return a chunk's echoes, and a mask of its blank pulses."""
        samples = self.echoes.read(self.first_pulse + chunk.start, self.first_pulse + chunk.stop)
        # A record of holes is zero if its pulse has none. Left out, it would look like a gap,
        # beside which the fast kernel sums pulse by pulse.
        return samples, clear_blanks(samples) if self.demodulates else np.zeros(len(samples), bool)


@dataclass(frozen=True)
class LostWeight:
    """A source of records that hold, for each sample, the share of its weight that is lost."""

    echoes: EchoSource
    weights: EchoSource | None

    def read(self, start: int, stop: int) -> Samples:
        samples = self.echoes.read(start, stop)
        missing = ~np.isfinite(samples)
        missing[clear_blanks(samples)] = False  # blank pulses have no weight to begin with
        # The edges of a hole are softened, so that they do not ring when they are resampled.
        padded = np.pad(missing, [(0, 0), (1, 1)], "edge").astype(np.complex64)
        lost: Samples = (padded[:, :-2] + padded[:, 2:]) / 4 + padded[:, 1:-1] / 2
        return lost if self.weights is None else 1 - (1 - lost) * self.weights.read(start, stop)


def cut_blocks(
    line: Line,
    columns: Axis,
    depths: Floats,
    optics: Optics,
    beam: Beam,
    leg: tuple[float, float] = (-np.inf, np.inf),
    use_reference: bool = False,
) -> tuple[Block, ...]:
    """Return a block for each channel, all with the same pulses.

    Only pulses between the two distances `leg`, m, are used.
    """
    reaches, spans = [], []
    margin = 1.25 * beam_reach(line, columns.start, depths, optics, beam)
    for each in line.receivers:
        # The reach depends on the terrain within reach, so widen the search until it holds still.
        while True:
            reach = _reach(each, columns.start - margin, columns.end + margin, depths, optics, beam)
            if np.abs(reach).max() <= margin:
                break
            margin = 1.25 * np.abs(reach).max()
        reaches.append(reach)
        ends = np.clip([columns.start - reach.max(), columns.end - reach.min()], *leg)
        spans.append(each.pulses_between(*ends))
    pulses = slice(min(span.start for span in spans), max(span.stop for span in spans))
    around = _sample_distances(line, columns.start - margin, columns.end + margin)
    return tuple(
        Block(
            columns=columns,
            depths=depths,
            optics=optics,
            beam=beam,
            ground=each.ground,
            reach=reach,
            firn_scales=_firn_scales(optics, around),
            echoes=each.pulses.echoes,
            radar=each.pulses.radar,
            spacing=each.spacing,
            first_pulse=pulses.start,
            antenna=each.antenna[pulses],
            half_baseline=None if each.half_baseline is None else each.half_baseline[pulses],
            distance=each.distance[pulses],
            clearance=each.clearance[pulses],
            share=each.share[pulses],
            start_time=each.pulses.start_time[pulses],
            has_holes=each.pulses.holed is not None and bool(each.pulses.holed[pulses].any()),
            weights=each.pulses.weights,
            use_reference=use_reference,
        )
        for each, reach in zip(line.receivers, reaches, strict=True)
    )


def beam_reach(line: Line, distance: float, depths: Floats, optics: Optics, beam: Beam) -> float:
    """Return how far along the track the beam reaches in the deepest row, at one place, m."""
    return float(np.abs(_reach(line, distance, distance, depths[-1:], optics, beam)).max())


def _reach(
    line: Line, start: float, end: float, depths: Floats, optics: Optics, beam: Beam
) -> Floats:
    """Return `Block.reach` for the stretch of line from `start` to `end`, m.

    The beam's edges are followed down for the extremes of height, firn and tilt in that stretch.
    """
    sampled = _sample_distances(line, start, end)
    found = line.pulses_between(sampled[0], sampled[-1])
    nearby = slice(max(found.start - 1, 0), found.stop + 1)
    ground = line.ground.at(sampled)

    # The axes are: edge of the beam, tilt, height and firn, relief, and row.
    tilts = np.arctan([ground.slope.min(), ground.slope.max()]) * optics.follows_surface
    tilt = tilts.reshape(-1, 1, 1, 1)
    heights = line.clearance[nearby]
    height = np.reshape([heights.min(), heights.max()], (-1, 1, 1))
    scale = np.reshape(_firn_scales(optics, sampled), (-1, 1, 1))  # more of either widens a ray
    angle = np.arcsin([beam.rear_sine, beam.front_sine]).reshape(-1, 1, 1, 1, 1) - tilt
    sine = np.sin(np.clip(angle, -1.56, 1.56))
    farthest = (line.pulses.start_time[nearby].max() + line.pulses.radar.duration) * SPEED_OF_LIGHT
    farthest = max(farthest / 2 / optics.indices.min(), 0.0)

    # The surface leaves its tangent plane, so the ray may have farther to go, or less far.
    bend = np.ptp(ground.slope) if optics.follows_surface else np.abs(ground.slope).max()
    relief = np.zeros((2, len(depths)))
    for _ in range(3):
        raised = np.where(optics.follows_surface, 0.0, relief)
        below = depths + relief - raised
        thickness = optics.thickness(depths, height + raised, below, 1.0, scale)
        across, _ = ray_at_angle(optics.path, sine, optics.antenna_index, thickness, optics.indices)
        ahead = np.clip(across + dot(thickness, np.tan(tilt)[..., None]), -farthest, farthest)
        ahead = ahead.reshape(-1, len(depths))
        relief = np.outer([-1, 1], bend * np.abs(ahead).max(axis=0))

    least, most = ahead.min(axis=0), ahead.max(axis=0)
    longest = np.maximum(-least, most)
    # Where positions jitter, a metre of distance can be less than a metre of smoothed track.
    pace = np.linalg.norm(line.ground.track.at(sampled)[1], axis=1).min()
    stretch = _detour(sampled, ground.forward, ahead) / np.clip(pace, _LEAST_PACE, 1)
    slack = longest * (_REACH_MARGIN * stretch - 1)
    # An antenna that jitters is not quite where its distance along the smoothed track says.
    under = line.ground.at(line.distance[nearby])
    slack += line.spacing + np.abs(dot(line.antenna[nearby] - under.point, under.forward)).max()
    # An antenna that is off to the side has farther to see, at the same angle along the track.
    aside = np.abs(dot(line.antenna[nearby] - under.point, under.right)).max()
    if line.half_baseline is not None:
        aside += np.linalg.norm(line.half_baseline[nearby], axis=1).max()
    slack += np.hypot(longest, aside * beam.widest_tangent) - longest
    return np.column_stack([least - slack, most + slack])


def _sample_distances(line: Line, start: float, end: float) -> Floats:
    """Return distances, m, that are close enough together to show every bend of the ground."""
    start, end = np.clip([start, end], 0.0, line.length)  # columns may lie off the line
    step = min(line.ground.elevation.step, line.ground.track.step)
    return np.linspace(start, end, min(int((end - start) / step), 9999) + 2)


def _firn_scales(optics: Optics, distance: Floats) -> tuple[float, float]:
    scale = optics.scale_at(distance)
    return float(scale.min()), float(scale.max())


def _detour(distance: Floats, forward: Floats, ahead: Floats) -> float:
    """Return how many times longer than a straight line the track can be, over the beam's reach."""
    turned = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(forward, axis=0), axis=1)))
    turn = (np.interp(distance + np.abs(ahead).max(), distance, turned) - turned).max()
    return float(min(1 + turn**2 / 8, _TIGHTEST_TURN))
