"""A line that is ready to focus: its pulses, its antennas' positions and a smooth surface.

An array's line follows the navigated point, and holds one more line for each of its channels.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Curve, Floats, dot, runs, unit
from sarfocus.numerics.tracks import horizontal_coordinates, level, upward
from sarfocus.preprocessing import fixes
from sarfocus.preprocessing.navigation import Track, forward_direction
from sarfocus.product import MISSING, NO_FIX, Fault, faults_at, find_banks, signed_roll
from sarfocus.pulses import Antennas, Pulses

_MOST_LOST = 0.15  # share of a Fresnel zone's pulses, at which a layer's echo loses about 1 dB
_FEWEST_IN_ZONE = 10  # pulses that a Fresnel zone is taken to hold


class GroundPoints(NamedTuple):
    """The surface at some distances along the line. Vectors are Cartesian, one to a row."""

    point: Floats
    up: Floats
    forward: Floats  # horizontal, along the track
    elevation: Floats  # m
    slope: Floats  # rise per metre forward
    cross_slope: Floats  # rise per metre to the right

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
        """Return the height of each point straight above its tangent plane, m."""
        return np.asarray(dot(points - self.point, self.normal) / dot(self.up, self.normal))

    def planes(self, origin: Floats) -> Floats:
        """Return the tangent planes, as rows of normal, offset from `origin` and cosine of tilt."""
        normal = self.normal
        return np.column_stack([normal, dot(normal, self.point - origin), dot(normal, self.up)])


@dataclass(frozen=True)
class Surface:
    """The surface that was found under a line, and how it was found."""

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
        up = upward(foot, self.geodetic)
        forward = level(heading, up)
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
        """Return the coordinates of points `offset` m right of the track, as distance × point."""
        ground = self.at(distance)
        rise = (elevation - ground.elevation[:, None]) + 0 * offset
        points = (
            ground.point[:, None]
            + offset[..., None] * ground.right[:, None]
            + rise[..., None] * ground.up[:, None]
        )
        found = horizontal_coordinates(points.reshape(-1, 3), self.geodetic)
        return np.where(np.isfinite(found), found, np.nan).reshape(*offset.shape, 2)

    def coordinates(self, distance: Floats) -> Floats:
        """Return the (longitude, latitude) or (x, y) of the track."""
        return horizontal_coordinates(self.track.at(distance)[0], self.geodetic)


class Placement(NamedTuple):
    """Where one channel's antennas are at each pulse."""

    track: Track  # of the point midway between transmitter and receiver
    half_baseline: Floats | None  # from there to the receiver, Cartesian; None if they coincide


@dataclass(frozen=True)
class Line:
    """Pulses with their geometry. Each array has a value for each pulse."""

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
    has_elevations: bool = True  # false if the clearance has an unknown constant in it
    half_baseline: Floats | None = None  # pulse × 3, if the antenna is a bistatic pair's midpoint
    channels: tuple["Line", ...] = ()  # of an array, whose navigated point this line follows

    @property
    def receivers(self) -> tuple["Line", ...]:
        """The lines whose echoes make the image."""
        return self.channels or (self,)

    @property
    def central(self) -> "Line":
        """The receiver nearest the navigated point, for a job that needs only one."""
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
        """The roll at each pulse, in degrees; NaN where the file has none."""
        return signed_roll(self.pulses.navigation.roll, len(self.distance))

    def pulses_between(self, start: float, end: float) -> slice:
        first = np.searchsorted(self.distance, start)
        return slice(int(first), int(np.searchsorted(self.distance, end, "right")))

    def clearance_at(self, distance: Floats) -> Floats:
        """Return the antenna's height above the smoothed surface, m."""
        return np.interp(distance, self.distance, self.clearance)

    def in_gap(self, distance: Floats) -> Booleans:
        inside = np.zeros(len(distance), bool)
        for start, end in self.gaps:
            inside |= (start < distance) & (distance < end)
        return inside


def build_line(pulses: Pulses, track: Track, surface: Surface) -> Line:
    """Join pulses to their repaired track and to the surface under it."""
    distance, geodetic = track.distance, pulses.navigation.geodetic
    course = Curve.fit(distance, track.foot, surface.usual_smoothing, track.spacing)
    return Line(
        pulses=pulses,
        antenna=track.points(geodetic),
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


def place(track: Track, antennas: Antennas | None, geodetic: bool) -> Placement:
    """Return where a channel's antennas are, given the track of the navigated point."""
    if antennas is None or antennas.receiver is None or track.axes is None:
        return Placement(track, None)
    receiver, transmitter = np.array([antennas.receiver, antennas.transmitter or antennas.receiver])
    middle, half = (
        np.einsum("a,pac->pc", arm / 2, track.axes)
        for arm in (receiver + transmitter, receiver - transmitter)
    )
    up = upward(track.foot, geodetic)
    rise, ahead = dot(middle, up), dot(middle, forward_direction(track.foot))
    clearance = track.clearance
    if clearance is not None and not track.on_ground:
        clearance = clearance + rise
    moved = replace(
        track,
        foot=track.foot + middle - rise[:, None] * up,
        altitude=track.altitude + rise,
        distance=np.maximum.accumulate(track.distance + ahead),
        clearance=clearance,
    )
    return Placement(moved, half.astype(np.float32) if half.any() else None)


def central_channel(antennas: list[Antennas | None]) -> int:
    """Return the index of the channel whose midpoint is least far aside of the navigated point."""
    sideways = [
        0.0
        if each is None or each.receiver is None
        else abs(each.receiver[1] + (each.transmitter or each.receiver)[1])
        for each in antennas
    ]
    return int(np.argmin(sideways))


def with_channel(line: Line, pulses: Pulses, placement: Placement) -> Line:
    """Return the line of one of an array's channels, over the same ground as `line`."""
    track = placement.track
    antenna = track.points(line.ground.geodetic)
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
    """Return the line with its receiver `separation` m forward and right of its transmitter."""
    ground, (forward, right) = line.ground.at(line.distance), separation
    along = ground.forward + line.on_ground * ground.slope[:, None] * ground.up
    return replace(line, half_baseline=(forward * along + right * ground.right) / 2)


def find_faults(line: Line) -> list[Fault]:
    """Return the parts of a cleaned line's records from which no echo's power can be trusted."""
    zone = _fresnel_zone(line)
    spoilt = [fault for each in line.receivers for fault in each.pulses.faults]
    return [
        *(fault for fault in spoilt if fault.end - fault.start > _MOST_LOST * zone),
        *_missing_pulses(line, zone),
        *_lost_fixes(line, zone),
        *find_banks(line.roll, line.distance),
    ]


def _missing_pulses(line: Line, zone: float) -> list[Fault]:
    """Return where a Fresnel zone, `zone` m long, holds too few pulses.

    Focusing makes up for a loss that is even along the line, so only a local shortfall counts.
    """
    left_out = [each.pulses.left_out for each in line.receivers if each.pulses.left_out is not None]
    share = line.share * (1 - np.sum(left_out, axis=0) / len(line.receivers))
    total = np.cumsum(share) - share / 2
    places = np.linspace(line.distance[0], line.length, int(4 * np.ptp(line.distance) / zone) + 2)
    rear, front = np.clip([places - zone / 2, places + zone / 2], places[0], line.length)
    held = np.interp(front, line.distance, total) - np.interp(rear, line.distance, total)
    density = held / (front - rear)
    usual = np.median(np.interp(line.distance[share > 0], places, density)) if share.any() else 0.0
    return faults_at(MISSING, density < (1 - _MOST_LOST) * usual, places)


def _lost_fixes(line: Line, zone: float) -> list[Fault]:
    """Return the gaps of over `zone` m between fixes, whose bridges are too rough for the phase."""
    navigation = line.pulses.navigation
    fixed = line.distance[fixes.present(navigation.horizontal) & np.isfinite(navigation.altitude)]
    steps = np.diff(fixed)
    if not len(steps):
        return []
    long = np.flatnonzero(steps > max(zone, 3 * float(np.median(steps))))
    return [Fault(NO_FIX, fixed[number], fixed[number + 1]) for number in long]


def _fresnel_zone(line: Line) -> float:
    """Return the length of track from which a layer half way down the record is heard, m."""
    pulses, height = line.pulses, max(float(np.median(line.clearance)), 0.0)
    farthest = (np.median(pulses.start_time) + pulses.radar.duration) * SPEED_OF_LIGHT / 2
    # Half of the optical length in ice counts, divided by the index squared, which is about 3.
    spread = height + max(float(farthest) - height, 0) / 6
    return max(float(np.sqrt(pulses.radar.wavelength * spread / 2)), _FEWEST_IN_ZONE * line.spacing)


def _shares(distance: Floats, spacing: float) -> Floats:
    """Return the length of track that each pulse stands for, in spacings.

    Crowded pulses must not outvote the rest, and one beside a gap must not fill it.
    """
    steps = np.minimum(np.diff(distance) / spacing, 2.0)
    return np.asarray((np.append(steps[0], steps) + np.append(steps, steps[-1])) / 2)


def _gaps(distance: Floats, usable: Booleans) -> tuple[tuple[float, float], ...]:
    """Return the distances of the usable pulses on either side of each gap, m."""
    bounds = np.concatenate([[-np.inf], distance, [np.inf]])
    return tuple((float(bounds[start]), float(bounds[stop + 1])) for start, stop in runs(~usable))
