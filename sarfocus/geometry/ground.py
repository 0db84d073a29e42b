"""The surface under the flight line."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Booleans, Floats, dot, unit
from sarfocus.geometry import frames
from sarfocus.geometry.smoothing import Curve


class GroundPoints(NamedTuple):
    """The surface at some distances along the line. Vectors are Cartesian, one to a row."""

    point: Floats
    up: Floats
    forward: Floats  # horizontal, along the track
    elevation: Floats  # m
    slope: Floats  # rise per metre forward

    @property
    def normal(self) -> Floats:
        """One line cannot measure the slope across the track, so that is taken as zero."""
        return unit(self.up - self.slope[:, None] * self.forward)

    def planes(self, origin: Floats) -> Floats:
        """Tangent planes as rows of (normal x, y, z, offset from `origin`, cosine of the tilt)."""
        normal = self.normal
        return np.column_stack([normal, dot(normal, self.point - origin), dot(normal, self.up)])


@dataclass(frozen=True)
class Surface:
    """The surface as it was found, and how."""

    elevation: Curve  # against distance, m
    clearance: Floats  # of each pulse above it, m
    usable: Booleans  # false where it or the antenna's position is unknown
    on_ground: bool
    smoothing: float  # m
    usual_smoothing: float  # the default, m
    source: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Ground:
    """The smoothed ground track and surface elevation, against distance along the track."""

    track: Curve
    elevation: Curve
    geodetic: bool

    def at(self, distance: Floats) -> GroundPoints:
        foot, heading = self.track.at(distance)
        elevation, slope = self.elevation.at(distance)
        up = frames.upward(foot, self.geodetic)
        forward = frames.level(heading, up)
        return GroundPoints(foot + elevation * up, up, forward, elevation[:, 0], slope[:, 0])

    def coordinates(self, distance: Floats) -> Floats:
        """(longitude, latitude) or (x, y) of the track."""
        return frames.horizontal_coordinates(self.track.at(distance)[0], self.geodetic)
