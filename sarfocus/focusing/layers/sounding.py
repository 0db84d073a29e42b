"""The records that layers are sought in: the pulses of a line, or the columns of its image.

A layer's echo lengthens along the track at a steady slant, and its phase turns to match. That is as
true of a focused image as of pulses, so an image is read as the records of a radar whose echoes all
come from straight below.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.focusing.block import LostWeight
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Axis, Beam, widest_aperture
from sarfocus.focusing.layers.normal_rays import Terrain, media_of
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Samples, dot
from sarfocus.preprocessing.line import Line
from sarfocus.product import Product
from sarfocus.pulses import EchoSource, Radar
from sarfocus.refraction.stack import Stack, turn_by_firn

REACH_HOPS = 64  # on either side of a pixel, from which facets bear on its dip

_WIDEST_SINE = np.sin(np.radians(45))  # Antennas hear little beyond it.
_WIDEST_BAND = 0.4  # of the carrier; past that, an image's power tells a dip as well as its phase
_FRAME_WAVELENGTHS = 48  # in the ice. A longer frame has less noise, but folds blur it.
_COLUMNS_IN_FRAME = 5.5  # of the matched image
_STEEP_FALL = 0.24  # of a layer, for each metre along it
_FEWEST_BEAMS = 12  # narrow ones among the slants, so that a peak has a background
_LEAST_WEIGHT = 0.05  # of an image's window, under which a ray is not heard
_LEAST_SCALE = 1e-3  # of the firn, which stands for none
_ANGLES = 401  # rays across a beam


class Channel(NamedTuple):
    """One antenna's records. Each array has a value for each."""

    echoes: EchoSource
    lost: EchoSource | None  # the share of each sample's weight that holes and interference took
    distance: Floats  # m
    along: Floats  # that, with the antenna's jitter, m
    altitude: Floats  # m
    start_time: Floats  # s
    share: Floats  # of the track that it stands for, in spacings

    def between(self, start: float, end: float) -> slice:
        return slice(*np.searchsorted(self.distance, [start, end]).tolist())


@dataclass(frozen=True)
class Sounding:
    """Records along a line, with all that it takes to place their echoes.

    A slant is the optical length that an echo gains for each metre along the track. In pulses it is
    nearly the sine of the ray's angle at the antenna.
    """

    channels: tuple[Channel, ...]
    radar: Radar
    spacing: float  # between records, m
    terrain: Terrain
    stack: Stack
    cell: float  # the range resolution in the ice, m
    frame: float  # the length of track that is summed with phase, m
    slants: tuple[float, float]  # the least and the greatest that are sought
    beam: Beam  # of the ordinary image, whose scale of power the matched one keeps
    antenna_index: float
    height: Callable[[Floats], Floats]  # of the antenna over the surface, at some distances, m
    heading: Callable[[Floats], Floats]  # the track's direction there, as unit vectors

    @classmethod
    def of_pulses(cls, focuser: Focuser, within: Beam | None = None) -> "Sounding":
        """Return an aircraft's pulses, for every slant that they hold, or those `within` a beam."""
        line, stack, radar = focuser.line, focuser.optics.stack, focuser.line.central.pulses.radar
        frame = frame_length(radar.wavelength, stack.ice_index)
        places = _steps(line.length, frame)
        ground = line.ground.at(places.values)
        altitude = ground.elevation + line.clearance_at(places.values)
        scale = np.maximum(focuser.optics.scale_at(places.values), _LEAST_SCALE)
        terrain = Terrain(
            places.step,
            np.array(ground.elevation),
            np.array(ground.slope),
            altitude,
            scale,
            *media_of(stack),
            is_level=not focuser.optics.follows_surface,
            is_small_angle=focuser.optics.path == "small-angle",
        )
        widest = min(np.sin(np.radians(widest_aperture(line, 1.0) / 2)), _WIDEST_SINE)
        # A layer that deepens forward is heard by looking back.
        slants = (-within.front_sine, -within.rear_sine) if within else (-1.0, 1.0)
        return cls(
            channels=tuple(_channel(each) for each in line.receivers if each.pulses.radar == radar),
            radar=radar,
            spacing=line.spacing,
            terrain=terrain,
            stack=stack,
            cell=radar.range_cell / stack.ice_index,
            frame=frame,
            slants=tuple(np.clip(slants, -widest, widest).tolist()),
            beam=focuser.beam,
            antenna_index=1.0,
            height=line.clearance_at,
            heading=lambda distance: line.ground.at(distance).forward,
        )

    @classmethod
    def of_image(cls, product: Product) -> "Sounding":
        """Return the columns of a product's complex image, for the slants that its beam kept."""
        beam, index, distance = Beam.of(product.settings), product.stack.ice_index, product.distance
        sine = np.linspace(beam.front_sine, beam.rear_sine, _ANGLES)
        sine = sine[beam.weight(sine) >= _LEAST_WEIGHT][[0, -1]] * product.antenna_index / index
        dips = -np.arcsin(sine.clip(-_WIDEST_SINE, _WIDEST_SINE))
        carrier, interval = SPEED_OF_LIGHT / product.wavelength, 2 * index / SPEED_OF_LIGHT
        # A dipping layer's band lies lower down a column than a level one's.
        band = product.attributes["bandwidth"] + 2 * carrier * (1 - np.cos(dips).min())
        band = min(band, 1 / (interval * product.row_step))
        frame = frame_length(product.wavelength, index)
        places, level = _steps(distance[-1], frame), np.zeros(len(distance))
        surface = np.interp(places.values, distance, product.column("surface_elevation"))
        tilt = np.nan_to_num(np.gradient(surface, places.step))
        start = level + interval * product.depth[0]
        return cls(
            channels=(
                Channel(_Columns(product), None, distance, distance, level, start, level + 1),
            ),
            radar=Radar(carrier, band, interval * product.row_step, len(product.depth), True),
            spacing=product.column_step,
            terrain=Terrain(
                places.step,
                0 * tilt,
                tilt,
                0 * tilt,
                0 * tilt + 1,
                *media_of(product.stack),
                is_focused=True,
            ),
            stack=product.stack,
            cell=product.range_cell,
            frame=frame,
            slants=tuple((index * np.tan(dips)).tolist()),
            beam=beam,
            antenna_index=product.antenna_index,
            height=lambda at: np.interp(at, distance, np.nan_to_num(product.height)),
            heading=lambda at: np.ones((len(at), 1)),
        )

    @property
    def hop(self) -> float:
        """The distance from one frame to the next, m."""
        return self.frame / 2

    @property
    def step_down(self) -> float:
        """The depth over which facets are compared: a range cell, or a steep one's fall, m."""
        return max(self.cell, _STEEP_FALL * self.hop)

    @property
    def resolution(self) -> float:
        """The difference of slant that one frame resolves."""
        return self.radar.wavelength / (2 * self.frame)

    @property
    def tells_dips(self) -> bool:
        """Whether its slants are many enough to show a layer's among the rest."""
        return self.slants[1] - self.slants[0] >= _FEWEST_BEAMS * self.resolution

    @property
    def dips(self) -> Floats:
        """The least and the greatest dip in the ice that is sought, in degrees."""
        angle = np.arctan if self.terrain.is_focused else np.arcsin
        return np.asarray(np.degrees(angle(np.array(self.slants) / self.stack.ice_index)))

    def heard_from(self, distance: Floats) -> tuple[float, float]:
        """Return the span of track whose echoes bear on the dips at some distances, m."""
        longest = (self.channels[0].start_time.max() + self.radar.duration) * SPEED_OF_LIGHT / 2
        height = (self.terrain.altitude - self.terrain.elevation).max()
        reach = np.abs(self.slants).max() * (height + longest / self.stack.ice_index**2)
        reach += REACH_HOPS * self.hop
        return distance[0] - reach, distance[-1] + reach

    def stride(self, step: float) -> int:
        """Return how many columns, `step` metres apart, go to each of the matched image's."""
        return max(int(self.frame / _COLUMNS_IN_FRAME / step), 1)

    def tilt_at(self, distance: Floats | float) -> Floats:
        """Return the surface's rise for each metre along the line."""
        places = self.terrain.step * np.arange(len(self.terrain.tilt))
        return np.asarray(np.interp(distance, places, self.terrain.tilt))

    def weight_in_records(self, distance: Floats | float, slant: Floats) -> Floats:
        """Return the weight that focusing has already given to echoes of some slants."""
        if not self.terrain.is_focused:
            return np.ones(slant.shape)
        sine = slant / np.hypot(1, slant / self.stack.ice_index) / self.antenna_index
        return np.maximum(self.beam.weight(self.tilt_at(distance) - sine), _LEAST_WEIGHT)


def frame_length(wavelength: float, ice_index: float) -> float:
    """Return the length of track that is summed with phase, from the wavelength in vacuum, m."""
    return _FRAME_WAVELENGTHS * wavelength / ice_index


def why_no_dips(product: Product) -> str | None:
    """Return why an image's phase cannot give its dips, or None if it can."""
    if not product.has_phase:
        return "the image has no phase"
    if product.has_steep_layers:
        return "the steep layers are in its power alone"
    if product.attributes["bandwidth"] > _WIDEST_BAND * product.attributes["carrier_frequency"]:
        return "the band is so wide that phase adds nothing"
    if not product.holds_beam:
        return "the columns are too far apart to hold the beam"
    if not Sounding.of_image(product).tells_dips:
        return "the beam is too narrow to tell dips apart"
    return None


def _channel(line: Line) -> Channel:
    pulses, under = line.pulses, line.ground.at(line.distance)
    offset = line.antenna - under.point
    has_holes = pulses.holed is not None and pulses.holed.any()
    return Channel(
        echoes=pulses.echoes,
        lost=LostWeight(pulses.echoes, pulses.weights) if has_holes else None,
        distance=line.distance,
        along=line.distance + dot(offset, under.forward),
        # Layers are taken to slope across the track as the surface does.
        altitude=under.elevation + dot(offset, under.up - under.cross_slope[:, None] * under.right),
        start_time=pulses.start_time,
        share=line.share,
    )


def _steps(length: float, frame: float) -> Axis:
    return Axis.spanning(0.0, max(length, 0.0) + frame, frame / 4)


@dataclass(frozen=True)
class _Columns:
    """A product's columns as records, freed of the heave and the firn that would pass for dip."""

    product: Product

    def read(self, start: int, stop: int) -> Samples:
        product, own = self.product, slice(start, stop)
        heave = np.exp(1j * product.wavenumber * np.nan_to_num(product.height[own]))
        image: Samples = (product.image(own) * heave[:, None]).astype(np.complex64)
        turn_by_firn(image, product.stack, product.distance[own], product.depth, product.wavenumber)
        return image
