"""A flight line that is ready to focus: pulses, antenna positions and a smooth surface."""

from dataclasses import dataclass, replace

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry import coordinates
from sarfocus.geometry.ground import Ground, Surface
from sarfocus.geometry.navigation import Track
from sarfocus.geometry.placement import Placement, central_channel
from sarfocus.geometry.smoothing import Curve
from sarfocus.numerics import Booleans, Floats, runs


@dataclass(frozen=True)
class Line:
    pulses: Pulses
    antenna: Floats  # pulse × 3, Cartesian, m
    altitude: Floats  # m
    distance: Floats  # m
    time: Floats | None  # s since 1970
    share: Floats  # length of track that each pulse stands for, in spacings; 0 leaves it out
    spacing: float  # m
    ground: Ground
    clearance: Floats  # above the smoothed surface, m
    on_ground: bool  # the antenna touches the surface, so rays start below it
    smoothing: float  # m
    gaps: tuple[tuple[float, float], ...]  # distances between which nothing is known
    warnings: tuple[str, ...]
    surface_source: str  # where the surface came from, in words
    half_baseline: Floats | None = None  # pulse × 3, if the antenna is a bistatic pair's midpoint
    channels: tuple["Line", ...] = ()  # of an array, whose navigated point this line follows

    @property
    def receivers(self) -> tuple["Line", ...]:
        """The lines whose echoes make the image."""
        return self.channels or (self,)

    @property
    def central(self) -> "Line":
        """One of them, for a job that needs no more."""
        return self.receivers[central_channel([line.pulses.antennas for line in self.receivers])]

    @property
    def length(self) -> float:
        return float(self.distance[-1])

    @property
    def speed(self) -> float | None:
        """The usual speed over the ground, m/s, if the times can tell."""
        if self.time is None:
            return None
        stride = int(np.clip(len(self.time) // 8, 1, 500))
        steps, elapsed = np.diff(self.distance[::stride]), np.diff(self.time[::stride])
        moving = (steps > 0.1 * stride * self.spacing) & (elapsed > 0)
        if np.count_nonzero(elapsed) < len(elapsed) / 2 or not moving.any():
            return None
        return float(np.median(steps[moving] / elapsed[moving]))

    def pulses_between(self, start: float, end: float) -> slice:
        first = np.searchsorted(self.distance, start)
        return slice(int(first), int(np.searchsorted(self.distance, end, "right")))

    def clearance_at(self, distance: Floats) -> Floats:
        """Height of the antenna above the smoothed surface, m."""
        return np.interp(distance, self.distance, self.clearance)

    def in_gap(self, distance: Floats) -> Booleans:
        inside = np.zeros(len(distance), bool)
        for start, end in self.gaps:
            inside |= (start < distance) & (distance < end)
        return inside


def build_line(pulses: Pulses, track: Track, surface: Surface) -> Line:
    distance, geodetic = track.distance, pulses.navigation.geodetic
    course = Curve.fit(distance, track.foot, surface.usual_smoothing, track.spacing)
    return Line(
        pulses=pulses,
        antenna=track.foot + track.altitude[:, None] * coordinates.upward(track.foot, geodetic),
        altitude=track.altitude,
        distance=distance,
        time=track.time,
        share=_shares(distance, track.spacing) * surface.usable,
        spacing=track.spacing,
        ground=Ground(course, surface.elevation, geodetic),
        clearance=track.altitude - surface.elevation.at(distance)[0][:, 0],
        on_ground=surface.on_ground,
        smoothing=surface.smoothing,
        gaps=_gaps(distance, surface.usable),
        warnings=(*pulses.warnings, *track.warnings, *surface.warnings),
        surface_source=surface.source,
    )


def with_channel(line: Line, pulses: Pulses, placement: Placement) -> Line:
    """One of an array's channels, over the same ground."""
    track = placement.track
    antenna = track.foot + track.altitude[:, None] * coordinates.upward(
        track.foot, line.ground.geodetic
    )
    return replace(
        line,
        pulses=pulses,
        antenna=antenna,
        altitude=track.altitude,
        distance=track.distance,
        clearance=line.ground.at(track.distance).height_of(antenna),
        half_baseline=placement.half_baseline,
    )


def with_separation(line: Line, separation: tuple[float, float]) -> Line:
    """With the receiver that far forward and right of the transmitter, along the surface."""
    ground, (forward, right) = line.ground.at(line.distance), separation
    along = ground.forward + line.on_ground * ground.slope[:, None] * ground.up
    return replace(line, half_baseline=(forward * along + right * ground.right) / 2)


def _shares(distance: Floats, spacing: float) -> Floats:
    """Crowded pulses must not outvote the rest, and one beside a gap must not fill it."""
    steps = np.minimum(np.diff(distance) / spacing, 2.0)
    share: Floats = (np.append(steps[0], steps) + np.append(steps, steps[-1])) / 2
    return share


def _gaps(distance: Floats, usable: Booleans) -> tuple[tuple[float, float], ...]:
    bounds = np.concatenate([[-np.inf], distance, [np.inf]])
    return tuple((float(bounds[start]), float(bounds[stop + 1])) for start, stop in runs(~usable))
