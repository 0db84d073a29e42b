"""Mend the bed's path through one section with the points of a guide.

The path is found without the guide, and then changed only where a point says that it is wrong.
So a point that agrees with it moves nothing, and no point disturbs a sure pick elsewhere.
"""

import itertools

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, runs
from sarfocus.picking.bed.path import RIGHT, BedPath, stretches
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import ABSENT, FORBIDDEN, Stretch, first_true, follow, unbroken_path

_REACH = 1000.0  # m, over which a point draws the path to its own reflector, or joins the next
_MOST_REACH = 96  # bins, so that it stays within the overlap of the picker's windows
_NOISE, _CLEAR = 4.0, 7.0  # dB of relief that noise seldom reaches, and that is not faint
_DIMMED = 7.0  # dB under the echo at a point, at which another reflector may have taken over
_WANED = 0.8  # share of its confidence at a point, under which the path may have left that echo
_FOLLOWING_COST = 5.0  # dB for each range cell by which a followed echo rises or falls
_PATIENCE = 10.0  # dB of its total that a followed echo may lose before it has ended
_CROSSING = 3  # bins on a multiple or a faint echo, after which the reflector may have been lost
_CORRIDOR = 12  # range cells either side of the straight line between joined points
_STRAYING, _BENDING = 0.3, 0.9  # dB for each range cell from that line, and that a join moves
_SURE = 0.8  # the confidence of a pick that only a point on the same stretch can overrule
_DRAWN = 0.5  # the confidence of what joins two points, and of a pick that a point contradicts


def apply_guide(section: Section, path: BedPath, points: Stretch) -> BedPath:
    """Return a path that passes through some points, whose bins must rise."""
    if not len(points):
        return path
    guiding = _Guiding(section, path, points)
    mended = BedPath(path.rows.copy(), path.confidence.copy())
    is_held = np.zeros(len(path.rows), bool)
    for number, step in itertools.product(range(len(points)), (-1, 1)):
        drawn, confidence = guiding.weigh(guiding.draw(number, step))
        mended.rows[drawn.bins], mended.confidence[drawn.bins] = drawn.rows, confidence
        is_held[drawn.bins] = True
    doubted = guiding.contradicted() & ~is_held
    mended.confidence[doubted] = mended.confidence[doubted].clip(max=_DRAWN)
    for first, last in itertools.pairwise(points.bins.tolist()):
        if last - first <= guiding.reach:
            guiding.join(mended, first, last, is_held)
    return mended


class _Guiding:
    """A guide's points, beside the path that was found without them."""

    def __init__(self, section: Section, path: BedPath, points: Stretch) -> None:
        self.section, self.path, self.points = section, path, points
        self.reach = int(np.clip(_REACH / section.step, 4, _MOST_REACH))
        self.label = stretches(section, path.rows)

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
        """Return the part of a drawn stretch that is likelier than the path, and its confidence.

        After a multiple, a faint echo or a waning path, it may have left the point's reflector.
        """
        section, confidence = self.section, self.path.confidence[drawn.bins]
        on_path, level = self._is_on_path(drawn), drawn.of(section.level)
        relief = section.relief(drawn.bins, np.inf)[np.arange(len(drawn)), drawn.rows]
        is_faint = (relief < _CLEAR) | (level < level[:3].mean() - _DIMMED)
        multiple = np.searchsorted(section.optical, section.height[drawn.bins])
        slips = self._agree(drawn.rows, multiple) | is_faint & ~(on_path & (confidence >= _SURE))
        slips |= on_path & on_path[0] & (confidence < _WANED * confidence[0])
        ahead = np.minimum(np.arange(len(drawn)) + _CROSSING + 1, len(drawn) - 1)
        is_unsure = np.cumsum(slips)[ahead] > _CROSSING
        is_other = ~on_path & (self.label[drawn.bins] != self.label[drawn.bins[0]])
        kept = first_true(is_unsure & is_other & (confidence > _DRAWN))
        if kept > 1 and is_unsure[kept - 1] and not on_path[kept - 1]:
            kept -= 1  # Otherwise the columns of the next bin would lean towards it.
        confidence = np.where(is_unsure, np.maximum(confidence * on_path, _DRAWN), 1)
        return drawn[:kept], confidence[:kept]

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
        is_sure = (self.path.confidence[bins] >= _SURE) & ~np.isin(label, [0, *denied])
        for start, stop in runs(~(is_held[bins] | is_sure | np.isin(label, confirmed))):
            ends = bins[[start - 1, stop]]
            mended.rows[ends[0] : ends[1] + 1] = self._across(ends, mended.rows[ends])
            mended.confidence[bins[start:stop]] = _DRAWN

    def _agree(self, rows: Integers, others: Integers) -> Booleans:
        near = np.abs(rows - others) <= self.section.rows(RIGHT)
        return np.asarray(near & (others != ABSENT))

    def _is_on_path(self, stretch: Stretch) -> Booleans:
        return self._agree(stretch.rows, self.path.rows[stretch.bins])

    def _onward(self, start: int, row: int, step: int, count: int) -> Stretch:
        """Return a point's reflector until it joins the path, and from there the path's stretch."""
        path, own = self.path, self.section.on_peaks(self._follow(start, row, step, count))
        own.rows[0] = row
        joins = self._is_on_path(own)
        is_other = ~np.isin(self.label[own.bins], [0, self.label[start]])
        end = first_true(joins | is_other & (path.confidence[own.bins] >= _SURE))
        if end == len(own) or not joins[end]:
            return own[:end]
        bins = np.arange(own.bins[end], np.clip(start + step * count, -1, len(path.rows)), step)
        bins = bins[self.label[bins] == self.label[bins[0]]]
        return Stretch(np.append(own.bins[:end], bins), np.append(own.rows[:end], path.rows[bins]))

    def _follow(self, start: int, row: int, step: int, count: int) -> Stretch:
        """Return the reflector through a pixel, for up to `count` bins that go by `step`."""
        section = self.section
        bins = np.arange(start, np.clip(start + step * count, -1, len(section.level)), step)
        bins = bins[: first_true(section.gaps(bins)) + 1]
        # Every clear echo scores alike, so that a brighter one does not lure the path away.
        score = (section.relief(bins, 2 * _NOISE) - _NOISE).clip(-5)
        score[:, : np.searchsorted(section.depth, 0) + section.rows(RIGHT)] = FORBIDDEN
        rows = follow(score, row, _FOLLOWING_COST / section.cell, _PATIENCE)
        return Stretch(bins[: len(rows)], rows)

    def _across(self, ends: Integers, rows: Integers) -> Integers:
        """Return the rows of the best path between two pixels, near the straight line."""
        score = self.section.relief(slice(ends[0], ends[1] + 1), 3 * _NOISE) - _NOISE
        cell = self.section.cell
        straight = np.linspace(rows[0], rows[1], len(score))
        away = np.abs(np.arange(score.shape[1]) - straight[:, None]) / cell
        score = np.where(away <= _CORRIDOR, score.clip(0) - _STRAYING * away, FORBIDDEN)
        score[[0, -1]] = FORBIDDEN
        score[[0, -1], rows] = 0
        return unbroken_path(score, _BENDING / cell)
