"""A flight line that is ready to focus: pulses, antenna positions and a smooth surface."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, dot, runs, unit
from sarfocus.numerics import tracks as coordinates
from sarfocus.numerics.smoothing import Curve
from sarfocus.numerics.tracks import direction_of_travel
from sarfocus.preprocessing import fixes
from sarfocus.preprocessing.navigation import Track
from sarfocus.product import MISSING, NO_FIX, Fault, faults_at, find_banks, signed_roll
from sarfocus.pulses import Antennas, Pulses

# JOINED geometry.ground
# The surface under the flight line.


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


# JOINED geometry.placement
# Where each channel's antennas are, pulse by pulse.


class Placement(NamedTuple):
    track: Track  # of the point midway between transmitter and receiver
    half_baseline: Floats | None  # from there to the receiver, Cartesian; None if they coincide


def place(track: Track, antennas: Antennas | None, geodetic: bool) -> Placement:
    if antennas is None or antennas.receiver is None or track.axes is None:
        return Placement(track, None)
    receiver, transmitter = np.array([antennas.receiver, antennas.transmitter or antennas.receiver])
    middle, half = (
        np.einsum("a,pac->pc", arm / 2, track.axes)
        for arm in (receiver + transmitter, receiver - transmitter)
    )
    up, travel = coordinates.upward(track.foot, geodetic), direction_of_travel(track.foot)
    rise = dot(middle, up)
    ahead = dot(middle, np.concatenate([travel, travel[-1:]]))
    moved = replace(
        track,
        foot=track.foot + middle - rise[:, None] * up,
        altitude=track.altitude + rise,
        distance=np.maximum.accumulate(track.distance + ahead),
        clearance=track.clearance
        if track.clearance is None or track.on_ground
        else track.clearance + rise,
    )
    return Placement(moved, half if half.any() else None)


def central_channel(antennas: list[Antennas | None]) -> int:
    """The one that is nearest to a single antenna under the navigated point."""
    sideways = [
        0.0
        if each is None or each.receiver is None
        else abs(each.receiver[1] + (each.transmitter or each.receiver)[1])
        for each in antennas
    ]
    return int(np.argmin(sideways))


# JOINED geometry.line

_MOST_LOST = 0.15  # of the pulses in a Fresnel zone, at which a layer's echo loses about 1 dB
_FEWEST_IN_ZONE = 10  # pulses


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
    surface_source: str  # where the surface came from, in words
    has_elevations: bool = True  # false if the clearance is known only but for a constant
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

    @property
    def roll(self) -> Floats:
        """At each pulse, in degrees; NaN where the file has none."""
        return signed_roll(self.pulses.navigation.roll, len(self.distance))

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


def find_faults(line: Line) -> list[Fault]:
    """Return the parts of a cleaned line's records from which no echo's power can be trusted."""
    pulses, distance, zone = line.pulses, line.distance, _fresnel_zone(line)
    faults = [fault for each in line.receivers for fault in each.pulses.faults]
    faults = [fault for fault in faults if fault.end - fault.start > _MOST_LOST * zone]

    # The track that the pulses stand for, within half a zone of each place. Focusing makes up for
    # a loss that is even along the line, so only a shortfall from the usual counts.
    left_out = [each.pulses.left_out for each in line.receivers if each.pulses.left_out is not None]
    share = line.share * (1 - np.sum(left_out, axis=0) / len(line.receivers))
    total = np.cumsum(share) - share / 2
    places = np.linspace(0, line.length, int(4 * line.length / zone) + 2)
    rear, front = np.clip([places - zone / 2, places + zone / 2], 0, line.length)
    density = (np.interp(front, distance, total) - np.interp(rear, distance, total)) / (
        front - rear
    )
    usual = np.median(np.interp(distance[share > 0], places, density)) if share.any() else 0.0
    faults += faults_at(MISSING, density < (1 - _MOST_LOST) * usual, places)

    # A bridge over lost fixes is good to a metre, but not to a fraction of a wavelength.
    navigation = pulses.navigation
    fixed = distance[fixes.present(navigation.horizontal) & np.isfinite(navigation.altitude)]
    if len(steps := np.diff(fixed)):
        long = np.flatnonzero(steps > max(zone, 3 * float(np.median(steps))))
        faults += [Fault(NO_FIX, fixed[number], fixed[number + 1]) for number in long]
    return faults + find_banks(line.roll, distance)


def _fresnel_zone(line: Line) -> float:
    """Return the length of track from which a layer half way down the record is heard, m."""
    pulses, height = line.pulses, max(float(np.median(line.clearance)), 0.0)
    farthest = (np.median(pulses.start_time) + pulses.radar.duration) * SPEED_OF_LIGHT / 2
    spread = (
        height + max(float(farthest) - height, 0) / 6
    )  # Ice divides a range by its index squared.
    return max(float(np.sqrt(pulses.radar.wavelength * spread / 2)), _FEWEST_IN_ZONE * line.spacing)


def _shares(distance: Floats, spacing: float) -> Floats:
    """Crowded pulses must not outvote the rest, and one beside a gap must not fill it."""
    steps = np.minimum(np.diff(distance) / spacing, 2.0)
    share: Floats = (np.append(steps[0], steps) + np.append(steps, steps[-1])) / 2
    return share


def _gaps(distance: Floats, usable: Booleans) -> tuple[tuple[float, float], ...]:
    bounds = np.concatenate([[-np.inf], distance, [np.inf]])
    return tuple((float(bounds[start]), float(bounds[stop + 1])) for start, stop in runs(~usable))
