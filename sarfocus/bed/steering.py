"""How a guide bends the search in one section."""

import itertools
from dataclasses import dataclass

import numpy as np

from sarfocus.bed.layers import Evidence
from sarfocus.bed.ridge import FORBIDDEN
from sarfocus.numerics import Booleans, Floats, Integers

# How far a point draws the path to its own reflector, or joins the next point.
_REACH, _MOST_BINS = 1000.0, 96  # m, and bins
_PULL = 16.0  # dB added along that reflector, which outweighs any other
_CORRIDOR = 12  # range cells either side of the straight line between joined points
_STRAYING = 0.3  # dB for each range cell from that line


@dataclass(frozen=True)
class Steering:
    evidence: Evidence
    bins: Integers  # of the guide's points, rising
    rows: Integers
    in_gap: Booleans

    def reflectors(self) -> Booleans:
        """The pixels on those that pass through the points."""
        drawn = np.zeros(self.evidence.contrast.shape, bool)
        for place, step in itertools.product(range(len(self.bins)), (-1, 1)):
            start, has_next = self.bins[place], 0 <= place + step < len(self.bins)
            apart = abs(self.bins[place + step] - start) if has_next else 2 * self._reach
            onward = self.evidence.follow(start, self.rows[place], step, apart + 1)
            meets = (
                has_next
                and len(onward.bins) >= apart - 1
                and abs(onward.rows[-1] - self.rows[place + step]) <= self.evidence.section.rows(2)
            )
            kept = slice(None if meets else min(self._reach, apart // 2 + 1))
            drawn[onward.bins[kept], onward.rows[kept]] = True
        return drawn

    def required(self) -> Booleans:
        """The bins that must have a pick."""
        required = np.zeros(len(self.in_gap), bool)
        for start, stop in self._joined():
            required[start:stop] = ~self.in_gap[start:stop]
        required[self.bins] = True
        return required

    def apply(self, score: Floats, reflectors: Booleans) -> None:
        number, cell = np.arange(score.shape[1]), self.evidence.section.cell
        for start, stop in self._joined():
            line = np.interp(np.arange(start, stop), self.bins, self.rows)
            away = np.abs(number - line[:, None]) / cell
            inside = np.maximum(score[start:stop], 0) - _STRAYING * away
            score[start:stop] = np.where(away <= _CORRIDOR, inside, FORBIDDEN)
        score[reflectors] = np.maximum(score[reflectors], 0) + _PULL
        score[self.in_gap], score[self.bins] = FORBIDDEN, FORBIDDEN
        score[self.bins, self.rows] = 0

    @property
    def _reach(self) -> int:
        distance = self.evidence.section.distance
        step = float(np.ptp(distance)) / max(len(distance) - 1, 1)
        return int(np.clip(_REACH / max(step, 1e-9), 4, _MOST_BINS))

    def _joined(self) -> list[tuple[int, int]]:
        """Points this close are the user's drawing of the bed, whether or not it shows."""
        return [(a, b) for a, b in itertools.pairwise(self.bins.tolist()) if b - a <= self._reach]
