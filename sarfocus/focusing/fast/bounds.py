"""How far the fast kernel can share work among pulses, rows and columns, and stay accurate.

Each source of error is allowed the same small error in a ray's length. That limits the length of a
group of pulses, the thickness of a slab of rows, the spacing of the nodes along a row, and the
width of a sector of the beam. docs/explanation/kernel.md has a table of the conditions, and
`records` explains the words.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.groups import VIRTUAL_PLACES, Chords
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.records import (
    BANDWIDTH_MARGIN,
    CHIRP_SPREAD,
    EDGE_MARGIN,
    MOST_MEMBERS,
    VIRTUAL_PULSES,
)
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Curve, Floats, dot
from sarfocus.preprocessing.line import GroundPoints
from sarfocus.preprocessing.resampling import Baseband

PASSBAND = 0.64  # share of the nodes' sampling rate that their interpolator passes

_PHASE_ERROR = 1.5e-3  # rad, for each source of error
_BEAM_ERROR = 1e-4  # in a ray's sine, as a share of the half beam, if the window has a sharp edge
_PARABOLA_ERROR = 0.064  # between three points, as a share of the third difference
# How far a ray may swing, as a share of the half beam.
_LONGEST_SWING = (0.15, 0.07)  # over half a chord, under a soft window and a sharp one
_SLAB_SWING = 0.25  # from the top of a slab to its base

# The spectrum of a group's sum is a convolution of three, which falls away at its edges. So their
# widths add by less than their sum: as a norm of this order.
_ORDER = 4 / 3
# If that fills this share of the nodes' sampling rate, white noise is interpolated to −56 dB.
_FILL = 0.66
_FILL_OF_TWO = 0.55  # a very short group adds no width, and the edges are then steeper


@dataclass(frozen=True)
class Bounds:
    """The limits for one block. Arrays, and what the methods return, have a value for each row."""

    block: Block
    ground: GroundPoints  # under each pulse
    length_error: float  # allowed from each source, m
    sine_error: float  # allowed in a ray's parameter, n·sin θ
    top_cycles: float  # cycles per metre of one-way length, at the top of the radar's band
    band_cycles: float  # the same across the band
    smooth_length: float  # longest step over which a parabola follows the ground and track, m
    above_interface: Booleans  # the antenna never meets one, where the delay has a kink
    firn_slope: float  # the steepest change of the firn's optical thickness along the line
    curvature: Floats  # largest second derivative of a ray's length with ground range, 1/m
    fourth_derivative: Floats  # 1/m³

    @classmethod
    def of(cls, block: Block) -> "Bounds":
        baseband, ground = Baseband.of(block.radar), block.ground.at(block.distance)
        optics, beam = block.optics, block.beam
        top_cycles = (2 * baseband.frequency + baseband.width) / SPEED_OF_LIGHT
        length_error = _PHASE_ERROR / (2 * np.pi * top_cycles)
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
        step = 8 * block.spacing
        places = np.arange(block.distance[0], block.distance[-1] + 9 * block.spacing, step)
        firn_slope = np.abs(np.diff(_firn_shortfall(block, places))).max() / step
        curvature, fourth_derivative = _derivatives(block, thickness)
        sideways = np.abs(dot(block.antenna - ground.point, ground.right)).max()
        aside = min(sideways * curvature.max() / optics.antenna_index, 1.0)
        return cls(
            block,
            ground,
            length_error,
            sine_error,
            top_cycles,
            2 * baseband.width / SPEED_OF_LIGHT,
            _smooth_length(block, length_error, sine_error, aside),
            thickness[:, 0] > 0.1 * block.spacing,
            float(firn_slope),
            curvature,
            fourth_derivative,
        )

    @cached_property
    def slab_thickness(self) -> Floats:
        """How far below each row a cubic in depth still gives the rays, m."""
        optics, beam = self.block.optics, self.block.beam
        upper, medium = self.block.media
        sine = min(beam.widest_sine + 0.03, 0.9999)
        radius, cosine_squared = 1 / self.curvature, 1 - sine**2
        # The length at one column falls as 1/radius; `share` is of that radius.
        bulge = optics.antenna_index**2 * radius * sine**2 / 2
        share = cosine_squared * (128 * self.length_error / bulge) ** 0.25
        # A ray to a deeper row is nearer the vertical, and enters the surface nearer the antenna.
        share = np.minimum(share, _SLAB_SWING * beam.half_width / sine)
        entry = np.abs(self.block.clearance).max() + _deepest_firn(self.block)
        by_ground = 2 * self.smooth_length * cosine_squared**1.5 / (entry * sine + 1e-9)
        share = np.minimum(share, by_ground)
        # In the fastest medium, a deep enough pixel is reached by a ray that runs along it.
        can_graze = (medium > 0) & optics.is_fastest[medium]
        smooth = self.above_interface & (upper == medium) & ~can_graze
        return np.asarray(share * radius * optics.indices[medium] * smooth)

    @property
    def longest_half_chord(self) -> float:
        """The length, m, that half a group's chord cannot exceed in any row."""
        beam = self.block.beam
        swing = _LONGEST_SWING[beam.has_sharp_edge] * beam.half_width
        by_window = swing * self.block.optics.antenna_index / self.curvature
        by_cubic = (96 * self.length_error / self.fourth_derivative) ** 0.25
        by_sine = (self.sine_error / (_PARABOLA_ERROR * self.fourth_derivative)) ** (1 / 3)
        return float(np.min([by_window, by_cubic, by_sine], axis=0).max())

    def allows(self, chords: Chords) -> Booleans:
        """Return whether polynomials along these chords give every pulse's ray accurately."""
        optics, beam = self.block.optics, self.block.beam
        half, offset = _chord_sizes(chords)
        # An offset swings the ray as the chord says only if the chord lies along the track.
        moved = chords.half_length[:, None] * self.ground.forward[chords.first]
        skew = np.linalg.norm(chords.half_chord - moved) / (np.linalg.norm(moved) + 1e-9)
        skew += beam.widest_sine**2 * (optics.path == "small-angle")
        beam_width = beam.half_width * optics.antenna_index
        swing = _LONGEST_SWING[beam.has_sharp_edge] * beam_width
        # The gradient leaves out that a pulse above the chord enters the firn somewhere else.
        sine = min(beam.widest_sine, 0.9999)
        shift = offset * (sine / np.sqrt(1 - sine**2) + skew)
        allowed: Booleans = (
            self.above_interface
            & (half <= self.smooth_length)
            & (self.fourth_derivative * half**4 / 96 < self.length_error)
            & (self.curvature * offset**2 / 2 < self.length_error)
            & (self.fourth_derivative * half**3 * _PARABOLA_ERROR < self.sine_error)
            & (self.curvature * half < swing)
            & (self.curvature * offset * skew < self.sine_error)
            & (self.firn_slope * shift < self.length_error)
        )
        return allowed

    def node_spacing(self, chords: Chords) -> Floats:
        """Return the widest spacing along a row, m, that samples the sum of one of these groups."""
        optics, beam = self.block.optics, self.block.beam
        # The sum varies as the group's pulses go out of phase, as the echo's envelope slides, and
        # as the window passes. A tapered window hides the fastest sliding, at the beam's edges.
        sine = abs(beam.centre) + beam.half_width * (0.85 if beam.has_sharp_edge else 0.63)
        slope = np.sqrt(np.mean(self.ground.slope**2))
        half_aperture = optics.antenna_index * beam.half_width / self.curvature
        sliding = optics.antenna_index * sine + optics.indices.max() * slope + self.firn_slope
        widths = np.broadcast_arrays(
            self.top_cycles * self.curvature * 2 * sum(_chord_sizes(chords)),
            self.band_cycles * sliding,
            (3 if beam.cosine_terms[2] else 2) / half_aperture,
        )
        limits = [
            _FILL / np.linalg.norm(widths, _ORDER, axis=0),
            _FILL_OF_TWO / np.linalg.norm(widths[1:], _ORDER, axis=0),
            half_aperture / 7,
        ]
        spacing = np.minimum(np.min(limits, axis=0), 1.5 * self.smooth_length)
        return np.asarray(spacing * self.above_interface)

    def motion_bandwidth(self, chords: Chords) -> Floats:
        """Return, for each group, the margin that virtual pulses need to follow the aircraft.

        It is in cycles over half a chord, and is infinite if they cannot, or would save nothing.
        """
        if chords.path is None:
            return np.full(len(chords.first), np.inf)
        (offsets, jitter), counts = chords.path, chords.counts
        index, beam = self.block.optics.antenna_index, self.block.beam
        slopes = np.diff(offsets, axis=1) / np.diff(VIRTUAL_PLACES)[:, None]
        turning = index * self.top_cycles * np.linalg.norm(slopes[..., :3], axis=-1)
        turning += self.band_cycles / 2 * np.abs(slopes[..., 3])
        # Jitter is allowed for at the carrier, and in one direction for a whole sector.
        cycles = index * self.top_cycles * _chord_sizes(chords)[0]
        sector = min(2 * BANDWIDTH_MARGIN / (cycles + 1e-9), 2 * beam.half_width)
        sine = min(beam.widest_sine, 0.9999)
        swing = 0.3 * sector * sine / np.sqrt(1 - sine**2)
        size = np.sqrt(np.add.reduceat(dot(jitter, jitter), chords.first) / counts)
        error = index * size * np.hypot(self.band_cycles / self.top_cycles / np.sqrt(12), swing)
        usable = (error < self.length_error) & (counts > VIRTUAL_PULSES) & (counts <= MOST_MEMBERS)
        return np.where(usable, turning.max(axis=1), np.inf)

    def sector_width(self, chords: Chords, motion_bandwidth: float) -> Floats:
        """Return a sector's width, in cycles over half a chord: all the margin that is left."""
        block, beam, half = self.block, self.block.beam, _chord_sizes(chords)[0]
        across = np.array([[0.0], [0.5], [0.95]])
        sine = block.optics.antenna_index * (abs(beam.centre) + across * beam.half_width)
        # A band's rows lie in slightly different directions, and each frequency has its own ramp.
        height = WIDTH * np.gradient(block.depths) if len(block.depths) > 1 else 0.0
        rows = np.minimum(height, self.slab_thickness) / block.optics.indices[block.media[1]]
        needed = half * sine * (self.band_cycles + self.top_cycles * rows * self.curvature) / 2
        needed += CHIRP_SPREAD * self.top_cycles * self.curvature * half**2 + motion_bandwidth
        margin = BANDWIDTH_MARGIN + (not beam.has_sharp_edge) * EDGE_MARGIN * across**2
        return np.asarray(2 * (margin - needed).min(axis=0))


def _smooth_length(block: Block, length_error: float, sine_error: float, aside: float) -> float:
    """Return the longest step, m, over which a parabola follows the surface, firn and track.

    `aside` is the greatest sine by which a ray leans across the track.
    """
    optics, ground = block.optics, block.ground
    steps = block.spacing * 2 ** np.arange(-1, 7.1, 1 / 3)
    middles = block.distance[:: len(block.distance) // 128 + 1]
    places = middles[:, None] + np.multiply.outer(steps, [[-1.5, -0.5, 0.5, 1.5]])

    def misfits(curve: Curve) -> Iterator[Floats]:
        """Yield a parabola's error in a curve's value, then its slope, as step × place × axis."""
        for values in curve.at(places.ravel()):
            yield _PARABOLA_ERROR * np.diff(values.reshape(*places.shape, -1), 3, axis=2)[:, :, 0]

    def rms(values: Floats) -> Floats:
        return np.asarray(np.sqrt(np.mean(dot(values, values), axis=1)))

    height, slope = (np.ptp(optics.stack.indices) * rms(each) for each in misfits(ground.elevation))
    place, heading = misfits(ground.track)
    ahead = dot(place, ground.at(middles).forward)[..., None]
    length = height + _deepest_firn(block) * block.beam.widest_sine * slope
    # No ray crosses the firn past the line's ends, where it may run out abruptly.
    inward = np.maximum(block.distance[0] - places[..., :1], 0)
    inward -= np.maximum(places[..., -1:] - block.distance[-1], 0)
    length += _PARABOLA_ERROR * rms(np.diff(_firn_shortfall(block, places + inward), 3))
    length += optics.antenna_index * (block.beam.widest_sine * rms(ahead) + aside * rms(place))
    is_smooth = (length < length_error) & (slope + aside * rms(heading) < sine_error)
    return float(np.append(0.0, steps)[np.append(is_smooth, False).argmin()])


def _deepest_firn(block: Block) -> float:
    """Return the depth of the firn's base where it is thickest, m."""
    return float(block.optics.stack.interfaces[-1]) * block.firn_scales[1]


def _firn_shortfall(block: Block, distance: Floats) -> Floats:
    """Return by how much the firn shortens a vertical ray's optical length at each distance, m."""
    stack = block.optics.stack
    scale = block.optics.scale_at(distance.ravel()).reshape(distance.shape)
    return np.asarray(scale * stack.firn_correction * stack.ice_index)


def _chord_sizes(chords: Chords) -> tuple[float, float]:
    """Return the longest half chord, and the typical large offset of a pulse from its chord, m."""
    half = np.sqrt(dot(chords.half_chord, chords.half_chord).max())
    return float(half), float(np.mean(dot(chords.residual, chords.residual) ** 2) ** 0.25)


def _derivatives(block: Block, thickness: Floats) -> tuple[Floats, Floats]:
    """Return each row's largest second and fourth derivatives of length with ground range."""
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
