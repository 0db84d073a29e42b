"""The direction and distance of travel, from positions that may jitter, wander or go back."""

import numpy as np

from sarfocus.numerics import Floats, Integers, dot, evenly_chosen, running_mean, unit

HEADING_REACH = 8
"""Pulses either side that give the direction of travel, where positions are steady."""

WANDER = 5.0
"""How far a satellite fix may stray while the antenna stands still, m."""

MOST_BACKWARDS = 0.02
"""The share of steps that may go backwards before jitter, and not the antenna, is the cause."""

_JITTERS_IN_REACH = 70  # so that the direction is good to 0.01 rad
_ON_COURSE = np.cos(np.radians(45))
_LONGEST_BACKING = 100.0  # m
_SOME = 512  # points that stand for a long stretch


def is_steady(foot: Floats) -> bool:
    """Whether every step is much like the last, so that there is no halt, reversal or jitter."""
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


def _jitter(foot: Floats) -> float:
    """Return the usual size of the errors that are independent from one fix to the next, m."""
    if len(foot) < 8 * HEADING_REACH:
        return 0.0
    some = evenly_chosen(len(foot) - 3, 8 * _SOME)
    bends = foot[some] - 2 * foot[some + 1] + foot[some + 2]
    return float(np.median(np.linalg.norm(bends, axis=1))) / 2.5


def _extra_reach(foot: Floats) -> int:
    """How many more pulses it takes for travel to stand out from the jitter."""
    if len(foot) < 8 * HEADING_REACH:
        return 0
    lag = min(len(foot) // 4, 512)
    some = evenly_chosen(len(foot) - 1 - lag, 8 * _SOME)
    pace = np.percentile(np.linalg.norm(foot[some + lag] - foot[some], axis=1), 90) / lag
    return int(np.clip(_JITTERS_IN_REACH * _jitter(foot) / max(pace, 1e-9) - HEADING_REACH, 0, lag))


def _corners(foot: Floats) -> Integers:
    """Return the pulses between which the line runs straight, but for wander and backing up.

    This is Douglas and Peucker's simplification, which splits each leg at its farthest point.
    """
    extent = float(np.linalg.norm(np.ptp(foot[:: len(foot) // _SOME + 1], axis=0)))
    tolerance = min(WANDER, extent / 8) + most_jitter(foot)
    corners, legs = [0], [(0, len(foot) - 1)]
    while legs:
        first, last = legs.pop()
        leg = foot[first : last + 1]
        stride = len(leg) // _SOME + 1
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
    aside = dot(points, points) - reached * (2 * along - reached)  # squared
    behind = np.maximum.accumulate(along) - along
    if aside.max() > tolerance**2 + 1e-12 * length**2:
        corner = aside.argmax()
    elif behind.max() > max(tolerance, min(length / 2, _LONGEST_BACKING)):
        corner = along[: behind.argmax()].argmax()  # so long a way back is a pass of its own
    else:
        return 0
    return range(len(leg))[among][int(corner)] % (len(leg) - 1)
