"""How far the fast kernel can share work among pulses, rows and columns, and stay accurate.

Each source of error is allowed the same small error in a ray's length. That limits the length of a
group of pulses, the thickness of a slab of rows, the spacing of the nodes along a row, and the
width of a sector of the beam. The README.md here has a table of the conditions, and
`records` explains the words.
"""

from collections.abc import Iterator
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


class Bounds:
    """The limits for one block. Arrays, and what the methods return, have a value for each row."""

    def __init__(self, block: Block) -> None:
        self.block, self.optics, self.beam = block, block.optics, block.beam
        self.ground = ground = block.ground.at(block.distance)
        baseband, optics, beam = Baseband(block.radar), block.optics, block.beam
        # These are cycles per metre of one-way length: at the top of the band, and across it.
        self.top_cycles = (2 * baseband.frequency + baseband.width) / SPEED_OF_LIGHT
        self.band_cycles = 2 * baseband.width / SPEED_OF_LIGHT
        self.length_error = _PHASE_ERROR / (2 * np.pi * self.top_cycles)  # from each source, m
        # These two are in the ray's parameter, n·sin θ.
        self.half_beam = beam.half_width * optics.antenna_index
        self.sine_error = _BEAM_ERROR * self.half_beam * (1 if beam.has_sharp_edge else 5)

        # A level plane above the pixel may be far from the surface under the antenna.
        tilt = np.ptp(ground.slope) if optics.follows_surface else np.abs(ground.slope).max()
        ahead = np.abs(block.reach).max(axis=1)
        height = block.clearance[block.share >= min(block.share.max(), 1e-3)].min()
        to_entry = np.minimum(ahead, 4 * (abs(height) + 1)) if optics.follows_surface else ahead
        height = height - np.minimum(tilt * to_entry, np.ptp(ground.elevation) + tilt * ahead / 4)
        # The thinnest firn spreads a wave least, so its rays bend the most sharply.
        thickness = optics.thickness(block.depths, height, block.depths, 1.0, block.firn_scales[0])
        self.curvature, fourth_derivative = _derivatives(block, thickness)
        # The delay has a kink where the antenna meets an interface.
        self.above_interface = thickness[:, 0] > 0.1 * block.spacing

        step = 8 * block.spacing
        places = np.arange(block.distance[0], block.distance[-1] + 9 * block.spacing, step)
        self.firn_slope = np.abs(np.diff(_firn_shortfall(block, places))).max() / step
        sideways = np.abs(dot(block.antenna - ground.point, ground.right)).max()
        aside = min(sideways * self.curvature.max() / optics.antenna_index, 1.0)
        self.smooth_length = _smooth_length(block, self.length_error, self.sine_error, aside)

        by_window = _LONGEST_SWING[beam.has_sharp_edge] * self.half_beam / self.curvature
        by_cubic = (96 * self.length_error / fourth_derivative) ** 0.25
        by_sine = (self.sine_error / (_PARABOLA_ERROR * fourth_derivative)) ** (1 / 3)
        by_rays = np.min([by_window, by_cubic, by_sine], axis=0)
        self.longest_half_chord = np.minimum(by_rays, self.smooth_length)  # m

    @cached_property
    def slab_thickness(self) -> Floats:
        """How far below each row a cubic in depth still gives the rays, m."""
        optics, (upper, medium) = self.optics, self.block.media
        sine = min(self.beam.widest_sine + 0.03, 0.9999)
        radius, cosine_squared = 1 / self.curvature, 1 - sine**2
        # The length at one column falls as 1/radius; `share` is of that radius.
        bulge = optics.antenna_index**2 * radius * sine**2 / 2
        share = cosine_squared * (128 * self.length_error / bulge) ** 0.25
        # A ray to a deeper row is nearer the vertical, and enters the surface nearer the antenna.
        share = np.minimum(share, _SLAB_SWING * self.beam.half_width / sine)
        entry = np.abs(self.block.clearance).max() + _deepest_firn(self.block)
        by_ground = 2 * self.smooth_length * cosine_squared**1.5 / (entry * sine + 1e-9)
        share = np.minimum(share, by_ground)
        # In the fastest medium, a deep enough pixel is reached by a ray that runs along it.
        can_graze = (medium > 0) & optics.is_fastest[medium]
        smooth = self.above_interface & (upper == medium) & ~can_graze
        return np.asarray(share * radius * optics.indices[medium] * smooth)

    def allows(self, chords: Chords) -> Booleans:
        """Return whether polynomials along these chords give every pulse's ray accurately."""
        # An offset swings the ray as the chord says only if the chord lies along the track.
        moved = chords.half_length[:, None] * self.ground.forward[chords.first]
        skew = np.linalg.norm(chords.half_chord - moved) / (np.linalg.norm(moved) + 1e-9)
        skew += self.beam.widest_sine**2 * (self.optics.path == "small-angle")
        # The gradient leaves out that a pulse above the chord enters the firn somewhere else.
        shift = chords.usual_offset * (self.beam.widest_tangent + skew)
        return np.asarray(
            self.above_interface
            & (chords.longest_half <= self.longest_half_chord)
            & (self.curvature * chords.usual_offset**2 / 2 < self.length_error)
            & (self.curvature * chords.usual_offset * skew < self.sine_error)
            & (self.firn_slope * shift < self.length_error)
        )

    def node_spacing(self, chords: Chords) -> Floats:
        """Return the widest spacing along a row, m, that samples the sum of one of these groups."""
        optics, beam = self.optics, self.beam
        # The sum varies as the group's pulses go out of phase, as the echo's envelope slides, and
        # as the window passes. A tapered window hides the fastest sliding, at the beam's edges.
        sine = abs(beam.centre) + beam.half_width * (0.85 if beam.has_sharp_edge else 0.63)
        slope = np.sqrt(np.mean(self.ground.slope**2))
        half_aperture = self.half_beam / self.curvature
        sliding = optics.antenna_index * sine + optics.indices.max() * slope + self.firn_slope
        widths = np.broadcast_arrays(
            self.top_cycles * self.curvature * 2 * (chords.longest_half + chords.usual_offset),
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
        (offsets, jitter), counts, index = chords.path, chords.counts, self.optics.antenna_index
        slopes = np.diff(offsets, axis=1) / np.diff(VIRTUAL_PLACES)[:, None]
        turning = index * self.top_cycles * np.linalg.norm(slopes[..., :3], axis=-1)
        turning += self.band_cycles / 2 * np.abs(slopes[..., 3])
        # Jitter is allowed for at the carrier, and in one direction for a whole sector.
        cycles = index * self.top_cycles * chords.longest_half
        sector = min(2 * BANDWIDTH_MARGIN / (cycles + 1e-9), 2 * self.beam.half_width)
        swing = 0.3 * sector * self.beam.widest_tangent
        size = np.sqrt(np.add.reduceat(dot(jitter, jitter), chords.first) / counts)
        error = index * size * np.hypot(self.band_cycles / self.top_cycles / np.sqrt(12), swing)
        usable = (error < self.length_error) & (counts > VIRTUAL_PULSES) & (counts <= MOST_MEMBERS)
        return np.where(usable, turning.max(axis=1), np.inf)

    def sector_width(self, chords: Chords, motion_bandwidth: float) -> Floats:
        """Return a sector's width, in cycles over half a chord: all the margin that is left."""
        block, beam, half = self.block, self.beam, chords.longest_half
        across = np.array([[0.0], [0.5], [0.95]])
        sine = self.optics.antenna_index * (abs(beam.centre) + across * beam.half_width)
        # A band's rows lie in slightly different directions, and each frequency has its own ramp.
        height = WIDTH * np.gradient(block.depths) if len(block.depths) > 1 else 0.0
        rows = np.minimum(height, self.slab_thickness) / self.optics.indices[block.media[1]]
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
    return np.asarray(block.optics.scale_at(distance) * stack.firn_correction * stack.ice_index)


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
