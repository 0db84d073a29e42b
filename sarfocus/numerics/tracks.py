"""Ground tracks: their coordinates, their direction of travel and their length.

Geometry is done in Cartesian metres: Earth-centred if a line is geodetic, else its own x, y and z.
Latitude and longitude break at the pole and the dateline, and map projections stretch distances
enough to blur the image, so those serve only maps. A foot point is a position at zero altitude.
Positions may jitter, wander or go back, and none of that may lengthen a line.
"""

import numpy as np

from sarfocus.numerics import Floats, Integers, dot, evenly_chosen, running_mean, unit

HEADING_REACH = 8  # pulses either side that give the direction of travel, if positions are steady
WANDER = 5.0  # m that a satellite fix may stray while the antenna stands still
MOST_BACKWARDS = 0.02  # share of steps that may go backwards before jitter is taken for the cause

_WGS84_AXES = np.array([6_378_137.0, 6_378_137.0, 6_356_752.314245])  # m
_JITTERS_IN_REACH = 70  # travel over jitter, at which a direction is good to 0.01 rad
_ON_COURSE = np.cos(np.radians(45))  # A step at a wider angle to its leg is wander or backing up.
_LONGEST_BACKING = 100.0  # m; a longer way back is a pass of its own
_SAMPLED = 512  # points that are enough to stand for a long track


def coordinate_names(geodetic: bool) -> tuple[str, str]:
    """Return the names of the two horizontal coordinates, in the order that they are held."""
    return ("longitude", "latitude") if geodetic else ("x", "y")


def foot_points(horizontal: Floats, geodetic: bool) -> Floats:
    """Return the Cartesian foot points of (longitude, latitude) or (x, y). NaN stays NaN."""
    points = np.column_stack([horizontal, np.zeros(len(horizontal))])
    if geodetic:
        points = _convert(points, "FORWARD")
    points[~np.isfinite(points).all(axis=1)] = np.nan
    return points


def horizontal_coordinates(points: Floats, geodetic: bool) -> Floats:
    """Return the (longitude, latitude) or (x, y) of Cartesian points."""
    return (_convert(points, "INVERSE") if geodetic else points)[:, :2]


def upward(points: Floats, geodetic: bool) -> Floats:
    """Return the unit vertical at each foot point."""
    if geodetic:
        return unit(points / _WGS84_AXES**2)
    return np.broadcast_to([0.0, 0.0, 1.0], points.shape)


def northward(up: Floats, geodetic: bool) -> Floats:
    """Return the horizontal direction of the North Pole, or of the local y axis."""
    return level(np.broadcast_to([0.0, 0.0, 1.0] if geodetic else [0.0, 1.0, 0.0], up.shape), up)


def level(vectors: Floats, up: Floats) -> Floats:
    """Return the horizontal direction of each vector."""
    return unit(vectors - dot(vectors, up)[:, None] * up)


def polar_crs(latitude: Floats, least: float = 55.0) -> str | None:
    """Return the ice sheet's polar stereographic projection, or None short of `least` degrees."""
    known = latitude[np.isfinite(latitude)]
    middle = float(np.median(known)) if len(known) else 0.0
    if abs(middle) < least:
        return None
    return "EPSG:3413" if middle > 0 else "EPSG:3031"


def project(horizontal: Floats, crs: str, source: str = "EPSG:4326") -> Floats:
    """Convert coordinates on the last axis from `source` to `crs`, with NaN where that fails."""
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, crs, always_xy=True)
    mapped = np.stack(transformer.transform(horizontal[..., 0], horizontal[..., 1]), axis=-1)
    return np.where(np.isfinite(mapped), mapped, np.nan)


def is_steady(foot: Floats) -> bool:
    """Return whether every step is much like the last, with no halt, reversal or jitter."""
    steps = np.diff(foot, axis=0)
    onward = dot(steps[1:], steps[:-1])
    return len(onward) == 0 or bool(onward.min() > 0.25 * dot(steps, steps).max())


def mean_steps(foot: Floats) -> Floats:
    """Return each step between pulses, averaged with enough others to stand out from jitter."""
    step = np.arange(len(foot) - 1)
    reach = np.minimum(np.minimum(step, step[::-1]), HEADING_REACH) + _extra_reach(foot)
    first, last = np.maximum(step - reach, 0), np.minimum(step + 1 + reach, len(step))
    return np.asarray((foot.take(last, 0) - foot.take(first, 0)) / (last - first)[:, None])


def direction_of_travel(foot: Floats) -> Floats:
    """Return the way that the line runs at each step between pulses.

    A step that wanders or backs up takes the direction of the line's course around it.
    """
    direction = unit(mean_steps(foot))
    if is_steady(foot):
        return direction
    course = course_of(foot)
    return np.where((dot(direction, course) > _ON_COURSE)[:, None], direction, course)


def course_of(foot: Floats) -> Floats:
    """Return, for each step, the direction of the straight leg of the line that it belongs to."""
    corners = _corners(foot)
    return np.repeat(unit(np.diff(foot[corners], axis=0)), np.diff(corners), axis=0)


def progress_along(foot: Floats) -> Floats:
    """Return each pulse's place along the line, m. It falls where the positions go backwards."""
    # Only movement in the direction of travel counts, or jitter would lengthen the line.
    return np.append(0.0, np.cumsum(dot(np.diff(foot, axis=0), direction_of_travel(foot))))


def distance_travelled(foot: Floats, progress: Floats) -> Floats:
    """Return the distance from the first pulse, m, which never falls."""
    steps = np.diff(progress)
    if np.mean(steps < 0) > MOST_BACKWARDS and (width := _extra_reach(foot)):
        # Leaps are real, so they are kept out of the smoothing.
        leaps = np.append(0.0, np.cumsum(steps * (steps > 10 * np.percentile(abs(steps), 90))))
        even = leaps + np.linspace(0, progress[-1] - leaps[-1], len(progress))
        progress = even + running_mean(progress - even, width)
    return np.maximum.accumulate(progress - progress[0])


def most_jitter(foot: Floats) -> float:
    """Return the farthest that jitter alone puts one fix from another, m."""
    return 8 * _jitter(foot)


def _convert(points: Floats, direction: str) -> Floats:
    """Convert (longitude, latitude, height) FORWARD to Earth-centred metres, or INVERSE."""
    import pyproj  # slow to import, and local lines do without it

    transformer = pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84")
    first, second, third = points.T
    return np.column_stack(transformer.transform(first, second, third, direction=direction))


def _jitter(foot: Floats) -> float:
    """Return the usual size of the errors that are independent from one fix to the next, m."""
    if len(foot) < 8 * HEADING_REACH:
        return 0.0
    some = evenly_chosen(len(foot) - 3, 8 * _SAMPLED)
    bends = foot[some] - 2 * foot[some + 1] + foot[some + 2]
    return float(np.median(np.linalg.norm(bends, axis=1))) / 2.5


def _extra_reach(foot: Floats) -> int:
    """Return how many more pulses it takes for travel to stand out from the jitter."""
    if len(foot) < 8 * HEADING_REACH:
        return 0
    lag = min(len(foot) // 4, 512)
    some = evenly_chosen(len(foot) - 1 - lag, 8 * _SAMPLED)
    pace = np.percentile(np.linalg.norm(foot[some + lag] - foot[some], axis=1), 90) / lag
    return int(np.clip(_JITTERS_IN_REACH * _jitter(foot) / max(pace, 1e-9) - HEADING_REACH, 0, lag))


def _corners(foot: Floats) -> Integers:
    """Return the pulses between which the line runs straight, but for wander and backing up.

    This is Douglas and Peucker's simplification, which splits each leg at its farthest point.
    """
    extent = float(np.linalg.norm(np.ptp(foot[:: len(foot) // _SAMPLED + 1], axis=0)))
    tolerance = min(WANDER, extent / 8) + most_jitter(foot)
    corners, legs = [0], [(0, len(foot) - 1)]
    while legs:
        first, last = legs.pop()
        leg = foot[first : last + 1]
        stride = len(leg) // _SAMPLED + 1
        # A few points usually show where to split, and only a straight leg needs them all.
        found = _split(leg, slice(0, None, stride), tolerance)
        if stride > 1:
            near = slice(max(found - stride, 0), found + stride) if found else slice(0, None)
            found = _split(leg, near, tolerance) or found
        if found:
            legs += [(first + found, last), (first, first + found)]
        else:
            corners.append(last)
    return np.array(corners)


def _split(leg: Floats, among: slice, tolerance: float) -> int:
    """Return which of some points of a leg is a corner, or 0 if the leg is straight there."""
    points, chord = leg[among] - leg[0], leg[-1] - leg[0]
    length, along = float(np.linalg.norm(chord)), points @ unit(chord)
    reached = np.clip(along, 0, length)
    aside_squared = dot(points, points) - reached * (2 * along - reached)
    behind = np.maximum.accumulate(along) - along
    if aside_squared.max() > tolerance**2 + 1e-12 * length**2:
        corner = aside_squared.argmax()
    elif behind.max() > max(tolerance, min(length / 2, _LONGEST_BACKING)):
        corner = along[: behind.argmax()].argmax()
    else:
        return 0
    return range(len(leg))[among][int(corner)] % (len(leg) - 1)
