"""The direction and distance of travel, from positions that may jitter by more than a step."""

import numpy as np

from sarfocus.numerics import Floats, dot, running_mean, unit

HEADING_REACH = 8
"""Pulses either side that give the direction of travel, where positions are steady."""

_JITTERS_IN_REACH = 70  # so that the direction is good to 0.01 rad
_MOST_BACKWARDS = 0.02  # share of the steps, beyond which jitter and not the antenna sets them


def direction_of_travel(foot: Floats) -> Floats:
    """Over each step between pulses."""
    step = np.arange(len(foot) - 1)
    reach = np.minimum(np.minimum(step, step[::-1]), HEADING_REACH) + _extra_reach(foot)
    return unit(foot[np.minimum(step + 1 + reach, len(step))] - foot[np.maximum(step - reach, 0)])


def distance_travelled(foot: Floats) -> Floats:
    """From the first pulse, m. It never falls."""
    # Only movement in the direction of travel counts, or jitter would lengthen the line.
    steps = dot(np.diff(foot, axis=0), direction_of_travel(foot))
    progress = np.append(0.0, np.cumsum(steps))
    if (width := _extra_reach(foot)) and np.mean(steps < 0) > _MOST_BACKWARDS:
        # Leaps are real, so they are kept out of the smoothing.
        leaps = np.append(0.0, np.cumsum(steps * (steps > 10 * np.percentile(abs(steps), 90))))
        even = leaps + np.linspace(0, progress[-1] - leaps[-1], len(progress))
        progress = even + running_mean(progress - even, width)
    return np.maximum.accumulate(progress - progress[0])


def _extra_reach(foot: Floats) -> int:
    """How many more pulses it takes for travel to stand out from the jitter."""
    if len(foot) < 8 * HEADING_REACH:
        return 0
    jitter = np.median(np.linalg.norm(np.diff(foot, 2, axis=0), axis=1)) / 2.5
    lag = min(len(foot) // 4, 512)
    pace = np.percentile(np.linalg.norm(foot[lag:] - foot[:-lag], axis=1), 90) / lag
    return int(np.clip(_JITTERS_IN_REACH * jitter / max(pace, 1e-9) - HEADING_REACH, 0, lag))
