"""Mend the bed's path through one section with the points of a guide.

The path is found without the guide, and then changed only where a point says that it is wrong.
So a point that agrees with it moves nothing, and no point disturbs a sure pick elsewhere.
"""

import itertools

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, runs
from sarfocus.picking.bed.evidence import Evidence
from sarfocus.picking.bed.path import SLOPE_COST, BedPath
from sarfocus.picking.ridge import ABSENT, FORBIDDEN, Stretch, first_true, unbroken_path

_REACH = 1000.0  # m, over which a point draws the path to its own reflector, or joins the next
_MOST_REACH = 96  # bins, so that it stays within the overlap of the picker's windows
_SAME = 2.0  # range cells, within which two paths are on one reflector
_LEAP = 6.0  # range cells from bin to bin, at which a path has changed reflector
_CLEAR = 3.0  # dB over the threshold, under which an echo is faint
_CROSSING = 3  # bins on an artefact or a faint echo, after which the reflector may have been lost
_CORRIDOR = 12  # range cells either side of the straight line between joined points
_STRAYING = 0.3  # dB for each range cell from that line
_SURE = 0.8  # the probability of a pick that only a point on the same stretch can overrule
_DRAWN = 0.5  # the probability of what joins two points, and of a pick that a point contradicts


def apply_guide(evidence: Evidence, path: BedPath, points: Stretch) -> BedPath:
    """Return a path that passes through some points, whose bins must rise."""
    if not len(points):
        return path
    guiding = _Guiding(evidence, path, points)
    mended = BedPath(path.rows.copy(), path.probability.copy())
    is_held = np.zeros(len(path.rows), bool)
    for number, step in itertools.product(range(len(points)), (-1, 1)):
        drawn, probability = guiding.weigh(guiding.draw(number, step))
        mended.rows[drawn.bins], mended.probability[drawn.bins] = drawn.rows, probability
        is_held[drawn.bins] = True
    doubted = guiding.contradicted() & ~is_held
    mended.probability[doubted] = mended.probability[doubted].clip(max=_DRAWN)
    for first, last in itertools.pairwise(points.bins.tolist()):
        if last - first <= guiding.reach:
            guiding.join(mended, first, last, is_held)
    return mended


class _Guiding:
    """A guide's points, beside the path that was found without them."""

    def __init__(self, evidence: Evidence, path: BedPath, points: Stretch) -> None:
        self.evidence, self.path, self.points = evidence, path, points
        self.reach = int(np.clip(_REACH / max(evidence.section.step, 1e-9), 4, _MOST_REACH))
        # Each unbroken stretch of the path has a label of its own, and 0 is for no bed.
        leaps = np.abs(np.diff(path.rows, prepend=path.rows[0])) > evidence.section.rows(_LEAP)
        self.label = (1 + np.cumsum(leaps | (path.rows == ABSENT))) * (path.rows != ABSENT)

    def draw(self, number: int, step: int) -> Stretch:
        """Return the bed on one side of a point: to the next if it leads there, or half way."""
        bins, rows = self.points.bins, self.points.rows
        has_next = 0 <= number + step < len(bins)
        apart = abs(bins[number + step] - bins[number]) if has_next else 2 * self.reach
        onward = self._onward(bins[number], rows[number], step, apart + 1)
        arrives = has_next and len(onward) >= apart - 1
        if arrives and self._agree(onward.rows[-1], rows[number + step]):
            return onward[:apart]
        return onward[: min(self.reach, apart // 2 + 1)]

    def weigh(self, drawn: Stretch) -> tuple[Stretch, Floats]:
        """Return the part of a drawn stretch that is likelier than the path, and its probability.

        Once it has run along an artefact or a faint echo, it may have left the point's reflector.
        """
        evidence, probability = self.evidence, self.path.probability[drawn.bins]
        on_path = self._is_on_path(drawn)
        is_faint = drawn.of(evidence.contrast) < evidence.threshold + _CLEAR
        slips = drawn.of(evidence.multiples) | ~on_path & (is_faint | drawn.of(evidence.hidden))
        ahead = np.minimum(np.arange(len(drawn)) + _CROSSING + 1, len(drawn) - 1)
        is_unsure = np.cumsum(slips)[ahead] > _CROSSING
        is_other = ~on_path & (self.label[drawn.bins] != self.label[drawn.bins[0]])
        kept = first_true(is_unsure & is_other & (probability > _DRAWN))
        if kept > 1 and is_unsure[kept - 1] and not on_path[kept - 1]:
            kept -= 1  # Otherwise the columns of the next bin would lean towards it.
        probability = np.where(is_unsure, np.maximum(probability * on_path, _DRAWN), 1)
        return drawn[:kept], probability[:kept]

    def contradicted(self) -> Booleans:
        """Return a mask of the bins near a point, on a stretch of the path that misses it."""
        bins, found = np.arange(len(self.label)), np.zeros(len(self.label), bool)
        for start in self.points.bins[~self._is_on_path(self.points)]:
            found |= (self.label == self.label[start]) & (np.abs(bins - start) < self.reach)
        return found

    def join(self, mended: BedPath, first: int, last: int, is_held: Booleans) -> None:
        """Join two close points, which are the user's drawing of the bed even where none shows."""
        bins, label = np.arange(first, last + 1), self.label[first : last + 1]
        # A sure stretch stays, unless a point lies off it and neither is drawn along it.
        confirmed = label[is_held[bins] & self._is_on_path(Stretch(bins, mended.rows[bins]))]
        denied = set(label[[0, -1]]) - set(confirmed)
        is_sure = (self.path.probability[bins] >= _SURE) & ~np.isin(label, [0, *denied])
        for start, stop in runs(~(is_held[bins] | is_sure | np.isin(label, confirmed))):
            ends = bins[[start - 1, stop]]
            mended.rows[ends[0] : ends[1] + 1] = self._across(ends, mended.rows[ends])
            mended.probability[bins[start:stop]] = _DRAWN

    def _agree(self, rows: Integers, others: Integers) -> Booleans:
        near = np.abs(rows - others) <= self.evidence.section.rows(_SAME)
        return np.asarray(near & (others != ABSENT))

    def _is_on_path(self, stretch: Stretch) -> Booleans:
        return self._agree(stretch.rows, self.path.rows[stretch.bins])

    def _onward(self, start: int, row: int, step: int, count: int) -> Stretch:
        """Return a point's reflector until it joins the path, and from there the path's stretch."""
        path, own = self.path, self.evidence.follow(start, row, step, count, guided=True)
        own = self.evidence.section.on_peaks(own)
        own.rows[0] = row
        joins = self._is_on_path(own)
        is_other = ~np.isin(self.label[own.bins], [0, self.label[start]])
        end = first_true(joins | is_other & (path.probability[own.bins] >= _SURE))
        if end == len(own) or not joins[end]:
            return own[:end]
        bins = np.arange(own.bins[end], np.clip(start + step * count, -1, len(path.rows)), step)
        bins = bins[self.label[bins] == self.label[bins[0]]]
        return Stretch(np.append(own.bins[:end], bins), np.append(own.rows[:end], path.rows[bins]))

    def _across(self, ends: Integers, rows: Integers) -> Integers:
        """Return the rows of the best path between two pixels, near the straight line."""
        score, cell = self.evidence.score[ends[0] : ends[1] + 1], self.evidence.section.cell
        straight = np.linspace(rows[0], rows[1], len(score))
        away = np.abs(np.arange(score.shape[1]) - straight[:, None]) / cell
        score = np.where(away <= _CORRIDOR, np.maximum(score, 0) - _STRAYING * away, FORBIDDEN)
        score[[0, -1]] = FORBIDDEN
        score[[0, -1], rows] = 0
        return unbroken_path(score, SLOPE_COST / cell)
