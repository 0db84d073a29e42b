"""From a route's rows to depths between the rows, each with its power and its confidence."""

import numpy as np

from sarfocus.bed.evidence import Evidence, Stretch
from sarfocus.bed.odds import POSITION
from sarfocus.bed.ridge import ABSENT
from sarfocus.bed.route import Route
from sarfocus.bed.section import Section
from sarfocus.numerics import Floats, runs

_MOST_CONFIDENCE = 0.99  # only the user is certain
_CROSSED = 0.6  # the most in a bin that a hyperbola crosses, since others may have been missed


def measure_route(evidence: Evidence, route: Route) -> Floats:
    """Depth, power and confidence in each bin; NaN where there is no bed."""
    section, count = evidence.section, len(route.rows)
    picks = np.full((3, count), np.nan)
    for start, stop in runs((route.rows != ABSENT) & section.known[np.arange(count), route.rows]):
        stretch = Stretch(np.arange(start, stop), route.rows[start:stop])
        odds = POSITION.odds(clues_to_position(evidence, stretch))
        confidence = _MOST_CONFIDENCE * route.belief[start:stop] / (1 + np.exp(-odds))
        depth, level = _peaks(section, stretch)
        if (clear := ~stretch.of(evidence.hyperbolas)).any():  # or the peak is the hyperbola's
            depth = np.interp(stretch.bins, stretch.bins[clear], depth[clear])
        picks[:, start:stop] = depth, level, confidence
    crossed = evidence.hyperbolas.any(axis=1) & (route.belief < 1)
    picks[2, crossed] = picks[2, crossed].clip(max=_CROSSED)
    return picks


def clues_to_position(evidence: Evidence, stretch: Stretch) -> dict[str, Floats]:
    section, bins, rows = evidence.section, stretch.bins, stretch.rows
    contrast = section.around(evidence.contrast, bins, rows, 1).max(axis=1) - evidence.threshold
    contrast[stretch.of(evidence.hidden)] = -1
    level = section.around(section.level, bins, rows, 8) - stretch.of(section.level)[:, None]
    beside = section.rows(8) - section.rows(2) + 1
    steps = np.abs(np.diff(np.pad(rows, 1, "edge"))) / section.cell
    return {
        "echo": _smoothed(contrast.clip(-5, 8)),  # dB over the threshold
        "rival_above": _smoothed(level[:, :beside].max(axis=1).clip(-10, 10)),  # dB over the pick
        "rival_beneath": _smoothed(level[:, -beside:].max(axis=1).clip(-10, 10)),
        "step": _smoothed(np.maximum(steps[1:], steps[:-1]).clip(max=8)),  # range cells
    }


def _smoothed(values: Floats) -> Floats:
    return np.convolve(np.pad(values, 2, "edge"), [0.1, 0.2, 0.4, 0.2, 0.1], "valid")


def _peaks(section: Section, stretch: Stretch) -> tuple[Floats, Floats]:
    """Their depths and levels."""
    bins, rows = stretch.bins, stretch.rows
    level = section.around(section.level, bins, rows, 1)
    depth = section.middle_of(bins, rows)
    smooth = np.convolve(np.pad(depth, 1, "reflect", reflect_type="odd"), [1, 2, 1], "valid") / 4
    # Smoothing evens out speckle, but must not round off a cliff.
    limit = 0.5 * section.cell * (section.depth[1] - section.depth[0])
    return depth + np.clip(smooth - depth, -limit, limit), level.max(axis=1)
