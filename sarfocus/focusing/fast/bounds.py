"""How far the fast kernel's economies can go before they cost accuracy."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.groups import PLACES, Chords
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.records import CHIRP_SPREAD, EDGE_ROOM, MOST_MEMBERS, ROOM, STAND_INS
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Curve, Floats, dot
from sarfocus.preprocessing.line import GroundPoints
from sarfocus.preprocessing.resampling import Baseband

# JOINED focusing.fast.planning.smoothness
# How smooth a block's surface, firn and track are, which limits how far anything is shared.

PARABOLA_ERROR = 0.064  # between three points, as a share of the third difference


def deepest_firn(block: Block) -> float:
    return float(block.optics.stack.interfaces[-1]) * block.firn_scales[1]


def firn_shortfall(block: Block, distance: Floats) -> Floats:
    """By how much the firn shortens a vertical ray's optical length, m."""
    stack = block.optics.stack
    scale = block.optics.scale_at(distance.ravel()).reshape(distance.shape)
    return np.asarray(scale * stack.firn_correction * stack.ice_index)


def calm_distance(block: Block, length_error: float, sine_error: float, aside: float) -> float:
    """The longest step over which a parabola follows the surface, firn and track well enough, m.

    `aside` is the greatest sine by which a ray leans across the track.
    """
    optics, ground = block.optics, block.ground
    steps = block.spacing * 2 ** np.arange(-1, 7.1, 1 / 3)
    middles = block.distance[:: len(block.distance) // 128 + 1]
    places = middles[:, None] + np.multiply.outer(steps, [[-1.5, -0.5, 0.5, 1.5]])

    def misfits(curve: Curve) -> Iterator[Floats]:
        """Of its value and of its slope, as step × place × component."""
        for values in curve.at(places.ravel()):
            yield PARABOLA_ERROR * np.diff(values.reshape(*places.shape, -1), 3, axis=2)[:, :, 0]

    def rms(values: Floats) -> Floats:
        return np.asarray(np.sqrt(np.mean(dot(values, values), axis=1)))

    height, slope = (np.ptp(optics.stack.indices) * rms(each) for each in misfits(ground.elevation))
    place, heading = misfits(ground.track)
    ahead = dot(place, ground.at(middles).forward)[..., None]
    length = height + deepest_firn(block) * block.beam.widest_sine * slope
    # No ray crosses the firn past the line's ends, where it may run out abruptly.
    inward = np.maximum(block.distance[0] - places[..., :1], 0)
    inward -= np.maximum(places[..., -1:] - block.distance[-1], 0)
    length += PARABOLA_ERROR * rms(np.diff(firn_shortfall(block, places + inward), 3))
    length += optics.antenna_index * (block.beam.widest_sine * rms(ahead) + aside * rms(place))
    calm = (length < length_error) & (slope + aside * rms(heading) < sine_error)
    return float(np.append(0.0, steps)[np.append(calm, False).argmin()])


# JOINED focusing.fast.planning.bounds

_PHASE_ERROR = 1.5e-3  # rad, for each source of error
_BEAM_ERROR = 1e-4  # of the half beam, at an edge that is sharp
# Of the half beam over half a chord, for a parabola to follow a soft window and a sharp one.
_LONGEST_SWING = (0.15, 0.07)
_SLAB_SWING = 0.25  # of the half beam, from the top of a slab to its base

PASSBAND = 0.64
"""Share of the nodes' sampling rate that the interpolator passes."""

# The spectrum of a group's sum is a convolution of three, which falls away at its edges. So their
# widths add by less than their sum: as a norm of this order. If that fills this share of the nodes'
# sampling rate, white noise is interpolated to −56 dB.
_ORDER, _FILL = 4 / 3, 0.66
_FILL_OF_TWO = 0.55  # a very short group adds no width, and the edges are then steeper


@dataclass(frozen=True)
class Bounds:
    """The arrays have one value for each row."""

    block: Block
    ground: GroundPoints  # under each pulse
    length_error: float  # allowed from each source, m
    sine_error: float
    top: float  # cycles per metre of one-way length, at the top of the band
    band: float  # and across it
    calm: float  # longest step over which a parabola follows the surface, m
    clear: Booleans  # the antenna stays above the first interface, where the delay has a kink
    wedge: float  # the steepest change of the firn's optical thickness along the line
    second: Floats  # largest derivatives of the length with ground range
    fourth: Floats

    @classmethod
    def of(cls, block: Block) -> "Bounds":
        baseband, ground = Baseband.of(block.radar), block.ground.at(block.distance)
        optics, beam = block.optics, block.beam
        top = (2 * baseband.frequency + baseband.width) / SPEED_OF_LIGHT
        length_error = _PHASE_ERROR / (2 * np.pi * top)
        sine_error = _BEAM_ERROR * beam.half_width * optics.antenna_index
        sine_error *= 1 if beam.has_sharp_edge else 5

        # A level plane above the pixel may be far from the surface under the antenna.
        steepest = np.abs(ground.slope).max()
        tilt = np.ptp(ground.slope) if optics.follows_surface else steepest
        ahead = np.abs(block.reach).max(axis=1)
        height = block.clearance[block.share >= min(block.share.max(), 1e-3)].min()
        to_entry = np.minimum(ahead, 4 * (abs(height) + 1)) if optics.follows_surface else ahead
        height = height - np.minimum(tilt * to_entry, np.ptp(ground.elevation) + tilt * ahead / 4)
        # The thinnest firn spreads a wave least, so its rays bend the most sharply.
        thickness = optics.thickness(block.depths, height, block.depths, 1.0, block.firn_scales[0])
        places = np.arange(
            block.distance[0], block.distance[-1] + 9 * block.spacing, 8 * block.spacing
        )
        wedge = np.abs(np.diff(firn_shortfall(block, places))).max() / (8 * block.spacing)
        second, fourth = _derivatives(block, thickness)
        sideways = np.abs(dot(block.antenna - ground.point, ground.right)).max()
        aside = min(sideways * second.max() / optics.antenna_index, 1.0)
        return cls(
            block,
            ground,
            length_error,
            sine_error,
            top,
            2 * baseband.width / SPEED_OF_LIGHT,
            calm_distance(block, length_error, sine_error, aside),
            thickness[:, 0] > 0.1 * block.spacing,
            float(wedge),
            second,
            fourth,
        )

    @cached_property
    def slab_thickness(self) -> Floats:
        """How far below each row a cubic in depth still gives the rays, m."""
        optics, beam = self.block.optics, self.block.beam
        upper, medium = self.block.media
        sine = min(beam.widest_sine + 0.03, 0.9999)
        radius, cosine_squared = 1 / self.second, 1 - sine**2
        # The length at one column falls as 1/radius; `share` is of that radius.
        bulge = optics.antenna_index**2 * radius * sine**2 / 2
        share = cosine_squared * (128 * self.length_error / bulge) ** 0.25
        # A ray to a deeper row is nearer the vertical, and enters the surface nearer the antenna.
        share = np.minimum(share, _SLAB_SWING * beam.half_width / sine)
        entry = np.abs(self.block.clearance).max() + deepest_firn(self.block)
        share = np.minimum(share, 2 * self.calm * cosine_squared**1.5 / (entry * sine + 1e-9))
        # In the fastest medium, a deep enough pixel is reached by a ray that runs along it.
        is_fastest = optics.indices <= np.minimum.accumulate(optics.indices)
        smooth = self.clear & (upper == medium) & ((medium == 0) | ~is_fastest[medium])
        return np.asarray(share * radius * optics.indices[medium] * smooth)

    @property
    def longest_half(self) -> float:
        """No row allows a longer half chord, m."""
        beam = self.block.beam
        swing = _LONGEST_SWING[beam.has_sharp_edge] * beam.half_width
        by_window = swing * self.block.optics.antenna_index / self.second
        by_cubic = (96 * self.length_error / self.fourth) ** 0.25
        by_sine = (self.sine_error / (PARABOLA_ERROR * self.fourth)) ** (1 / 3)
        return float(np.min([by_window, by_cubic, by_sine], axis=0).max())

    def allows(self, chords: Chords) -> Booleans:
        """Whether polynomials along these chords give every pulse's ray."""
        half, offset = _sizes(chords)
        # An offset swings the ray as the chord says only if the chord lies along the track.
        moved = chords.half_length[:, None] * self.ground.forward[chords.first]
        skew = np.linalg.norm(chords.half_chord - moved) / (np.linalg.norm(moved) + 1e-9)
        skew += self.block.beam.widest_sine**2 * (self.block.optics.path == "small-angle")
        beam_width = self.block.beam.half_width * self.block.optics.antenna_index
        swing = _LONGEST_SWING[self.block.beam.has_sharp_edge] * beam_width
        # The gradient leaves out that a pulse above the chord enters the firn somewhere else.
        sine = min(self.block.beam.widest_sine, 0.9999)
        shift = offset * (sine / np.sqrt(1 - sine**2) + skew)
        allowed: Booleans = (
            self.clear
            & (half <= self.calm)
            & (self.fourth * half**4 / 96 < self.length_error)
            & (self.second * offset**2 / 2 < self.length_error)
            & (self.fourth * half**3 * PARABOLA_ERROR < self.sine_error)
            & (self.second * half < swing)
            & (self.second * offset * skew < self.sine_error)
            & (self.wedge * shift < self.length_error)
        )
        return allowed

    def node_spacing(self, chords: Chords) -> Floats:
        """The widest spacing along a row, m, that samples a group's sum."""
        optics, beam = self.block.optics, self.block.beam
        # The sum varies as the group's pulses go out of phase, as the echo's envelope slides, and
        # as the window passes. A tapered window hides the fastest sliding, at the beam's edges.
        sine = abs(beam.centre) + beam.half_width * (0.85 if beam.has_sharp_edge else 0.63)
        slope = np.sqrt(np.mean(self.ground.slope**2))
        half_aperture = optics.antenna_index * beam.half_width / self.second
        widths = np.broadcast_arrays(
            self.top * self.second * 2 * sum(_sizes(chords)),
            self.band * (optics.antenna_index * sine + optics.indices.max() * slope + self.wedge),
            (3 if beam.cosine_terms[2] else 2) / half_aperture,
        )
        limits = [
            _FILL / np.linalg.norm(widths, _ORDER, axis=0),
            _FILL_OF_TWO / np.linalg.norm(widths[1:], _ORDER, axis=0),
            half_aperture / 7,
        ]
        return np.asarray(np.minimum(np.min(limits, axis=0), 1.5 * self.calm) * self.clear)

    def wobble(self, chords: Chords) -> Floats:
        """For each group, the room that its stand-ins need to follow the aircraft.

        It is infinite if they cannot, or if they would save nothing.
        """
        if chords.path is None:
            return np.full(len(chords.first), np.inf)
        (offsets, jitter), counts = chords.path, chords.counts
        index, beam = self.block.optics.antenna_index, self.block.beam
        slopes = np.diff(offsets, axis=1) / np.diff(PLACES)[:, None]
        turning = index * self.top * np.linalg.norm(slopes[..., :3], axis=-1)
        turning += self.band / 2 * np.abs(slopes[..., 3])
        # Jitter is allowed for at the carrier, and in one direction for a whole sector.
        sector = min(2 * ROOM / (index * self.top * _sizes(chords)[0] + 1e-9), 2 * beam.half_width)
        sine = min(beam.widest_sine, 0.9999)
        swing = 0.3 * sector * sine / np.sqrt(1 - sine**2)
        size = np.sqrt(np.add.reduceat(dot(jitter, jitter), chords.first) / counts)
        error = index * size * np.hypot(self.band / self.top / np.sqrt(12), swing)
        usable = (error < self.length_error) & (counts > STAND_INS) & (counts <= MOST_MEMBERS)
        return np.where(usable, turning.max(axis=1), np.inf)

    def sector_width(self, chords: Chords, wobble: float) -> Floats:
        """In cycles over half a chord: the room that is left, when all else has had its own."""
        block, (half, _) = self.block, _sizes(chords)
        across = np.array([[0.0], [0.5], [0.95]])
        sine = block.optics.antenna_index * (
            abs(block.beam.centre) + across * block.beam.half_width
        )
        # A band's rows lie in slightly different directions, and the frequencies turn unalike.
        height = WIDTH * np.gradient(block.depths) if len(block.depths) > 1 else 0.0
        rows = np.minimum(height, self.slab_thickness) / block.optics.indices[block.media[1]]
        needed = half * sine * (self.band + self.top * rows * self.second) / 2
        needed += CHIRP_SPREAD * self.top * self.second * half**2 + wobble
        room = ROOM + (not block.beam.has_sharp_edge) * EDGE_ROOM * across**2
        return np.asarray(2 * (room - needed).min(axis=0))


def _sizes(chords: Chords) -> tuple[float, float]:
    """The longest half chord, and the typical large offset from one, m."""
    half = np.sqrt(dot(chords.half_chord, chords.half_chord).max())
    return float(half), float(np.mean(dot(chords.residual, chords.residual) ** 2) ** 0.25)


def _derivatives(block: Block, thickness: Floats) -> tuple[Floats, Floats]:
    """For each row, the largest second and fourth derivatives of length with ground range."""
    optics = block.optics
    fastest = np.where(thickness > 0, optics.indices, np.inf).min(axis=1)
    widest = np.minimum(optics.antenna_index * (block.beam.widest_sine + 0.03), 0.9999 * fastest)
    parameter = np.linspace(0, 1, 17)[:, None] * widest
    step = parameter[1]

    slanted = np.maximum(optics.indices**2 - parameter[..., None] ** 2, 1e-12)
    second = 1 / (thickness * optics.indices**2 / (slanted * np.sqrt(slanted))).sum(axis=-1)
    third = second * np.gradient(second, axis=0, edge_order=2) / step
    fourth = np.abs(second * np.gradient(third, axis=0, edge_order=2) / step).max(axis=0)
    # The small-angle path bends as if in one medium, which can be the sharper.
    return second[0], np.maximum(fourth, 3 * second[0] ** 3 / fastest**2)
