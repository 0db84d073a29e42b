"""Whether an echo follows the aircraft: one fit of its range against a height.

The slope of that fit says what the echo is. It is 0 for the radar's own pulse, 1 for the surface
or a layer, 2 for the surface's multiple, and −1 in a record that is upside down. Any other slope
is a wrong unit. The same fit, against the range that the phase gives, checks the phase's sign and
the carrier.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats, detrended, scatter

LEAST_HEAVE = 0.02
"""Range cells rms. Any less may be the navigation's noise, which no echo follows."""

_FEWEST = 8  # pairs of values
_LEAST_DOUBT = 1e-3  # m, in any range
_OUTLIER = 5.0  # standard deviations
_MOST_LIKENESS = 0.97  # of one residual to the next
_SIGMAS = 4.0
_SLACK = 0.25  # of a slope, which relief or a smoothed altimeter can add to it


class Fit(NamedTuple):
    """Of range = offset + slope · height. The error is infinite if the height does not vary."""

    slope: float = np.nan
    error: float = np.inf

    def shows(self, slope: float) -> bool:
        """Whether it has this slope, and could not have one that differs by 1."""
        off = abs(self.slope - slope)
        return bool(off < _SLACK + self.error and _SIGMAS * self.error < 1 - off)

    def rules_out(self, slope: float, slack: float = _SLACK) -> bool:
        return bool(abs(self.slope - slope) > slack + _SIGMAS * self.error)

    def __str__(self) -> str:
        return f"{self.slope:+.2f} ± {self.error:.2f}"


def fit_range(
    ranges: Floats, heights: Floats, distance: Floats, least: float = _LEAST_DOUBT
) -> Fit:
    """Regress ranges on heights, both in metres and in order along the line, with NaN left out.

    Heights that vary by under `least`, rms, are taken to be steady.
    A steady climb is no evidence, since sloping ground can undo it, so a trend is taken from each.
    Relief makes one residual like the next. That likeness is taken out too, which weights the
    quick changes in height, in which the aircraft's motion outweighs the ground's.
    """
    known = np.isfinite(ranges + heights)
    if np.count_nonzero(known) < _FEWEST:
        return Fit()
    # A range that leaps away and back is another echo's.
    leap = np.abs(np.diff(np.pad(ranges[known], 1, "reflect"), 2))
    known[known] = leap <= _OUTLIER * scatter(leap, centre=0.0) + _LEAST_DOUBT
    ranges, heights = (detrended(values[known], distance[known]) for values in (ranges, heights))
    if np.std(heights) < least:
        return Fit()
    left = ranges - _slope(ranges, heights) * heights
    likeness = np.clip(_slope(left[1:], left[:-1]), 0, _MOST_LIKENESS)
    ranges, heights = (values[1:] - likeness * values[:-1] for values in (ranges, heights))
    slope = _slope(ranges, heights)
    left = ranges - slope * heights
    # What is still alike counts as fewer independent values.
    likeness = np.clip(_slope(left[1:], left[:-1]), 0, _MOST_LIKENESS)
    spread = np.hypot(np.std(left), _LEAST_DOUBT) * np.sqrt((1 + likeness) / (1 - likeness))
    return Fit(slope, float(spread / np.linalg.norm(heights)))


def _slope(values: Floats, against: Floats) -> float:
    return float(values @ against / (against @ against + 1e-30))
