"""The surface under the flight line."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.geometry import coordinates
from sarfocus.geometry.smoothing import Curve
from sarfocus.numerics import Booleans, Floats, dot, runs, unit


class GroundPoints(NamedTuple):
    """The surface at some distances along the line. Vectors are Cartesian, one to a row."""

    point: Floats
    up: Floats
    forward: Floats  # horizontal, along the track
    elevation: Floats  # m
    slope: Floats  # rise per metre forward
    cross_slope: Floats  # and to the right

    @property
    def right(self) -> Floats:
        return np.cross(self.forward, self.up)

    @property
    def normal(self) -> Floats:
        rising = self.slope[:, None] * self.forward
        if self.cross_slope.any():
            rising += self.cross_slope[:, None] * self.right
        return unit(self.up - rising)

    def height_of(self, points: Floats) -> Floats:
        """Straight above each tangent plane, m."""
        return np.asarray(dot(points - self.point, self.normal) / dot(self.up, self.normal))

    def planes(self, origin: Floats) -> Floats:
        """Tangent planes as rows of (normal x, y, z, offset from `origin`, cosine of the tilt)."""
        normal = self.normal
        return np.column_stack([normal, dot(normal, self.point - origin), dot(normal, self.up)])


@dataclass(frozen=True)
class Surface:
    """The surface as it was found, and how."""

    elevation: Curve  # against distance, m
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
    cross_slope: Curve | None = None  # one line cannot measure it, so without a map it is zero

    def at(self, distance: Floats) -> GroundPoints:
        foot, heading = self.track.at(distance)
        elevation, slope = self.elevation.at(distance)
        up = coordinates.upward(foot, self.geodetic)
        forward = coordinates.level(heading, up)
        across = 0 * slope if self.cross_slope is None else self.cross_slope.at(distance)[0]
        point = foot + elevation * up
        return GroundPoints(point, up, forward, elevation[:, 0], slope[:, 0], across[:, 0])

    def turns(self, length: float, reach: float) -> list[float]:
        """Return the distances at which the track turns by over 120° within `reach` metres."""
        distance = np.linspace(0, length, int(length / self.track.step) + 2)
        forward = unit(self.track.at(distance)[1])
        turns: list[float] = []
        lag = 1
        while lag == 1 or lag * distance[1] <= reach:  # the sharpest turns are placed first
            for start, stop in runs(dot(forward[:-lag], forward[lag:]) < -0.5):
                first, last = distance[start], distance[stop - 1 + lag]
                if not any(first <= turn <= last for turn in turns):
                    turns.append(float(first + last) / 2)
            lag += lag // 4 + 1
        return sorted(turns)

    def beside(self, distance: Floats, offset: Floats, elevation: Floats | float) -> Floats:
        """Coordinates of points to the right of the track. `offset` is distance × point."""
        ground = self.at(distance)
        rise = (elevation - ground.elevation[:, None]) + 0 * offset
        points = (
            ground.point[:, None]
            + offset[..., None] * ground.right[:, None]
            + rise[..., None] * ground.up[:, None]
        )
        found = coordinates.horizontal_coordinates(points.reshape(-1, 3), self.geodetic)
        return np.where(np.isfinite(found), found, np.nan).reshape(*offset.shape, 2)

    def coordinates(self, distance: Floats) -> Floats:
        """(longitude, latitude) or (x, y) of the track."""
        return coordinates.horizontal_coordinates(self.track.at(distance)[0], self.geodetic)
