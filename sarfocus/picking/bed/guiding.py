"""How a guide mends the route through one section.

The route is found without the guide, and then changed only where a point says that it is wrong.
So a point that agrees with it moves nothing, and no point disturbs a sure pick elsewhere.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, runs
from sarfocus.picking.bed.evidence import Evidence, Stretch
from sarfocus.picking.bed.route import SLOPE_COST, Route
from sarfocus.picking.ridge import ABSENT, FORBIDDEN, best_path

# How far a point draws the path to its own reflector, or joins the next point.
_REACH, _MOST_BINS = 1000.0, 96  # m, and bins
_SAME = 2.0  # range cells, within which two paths are on one reflector
_LEAP = 6.0  # range cells from bin to bin, at which a path has changed reflector
_SURE = 0.8  # the belief in a pick that only a point on the same stretch can overrule
_CROSSING, _CLEAR = 3, 3.0  # bins on an artefact or a faint echo; dB over the threshold
_CORRIDOR = 12  # range cells either side of the straight line between joined points
_STRAYING = 0.3  # dB for each range cell from that line
_DRAWN = 0.5  # the belief in what joins them, and in a pick that one of them contradicts


def steer(evidence: Evidence, route: Route, points: Stretch) -> Route:
    """The points' bins rise."""
    if not len(points):
        return route
    steering = _Steering(evidence, route, points, _numbered(evidence, route))
    mended = Route(route.rows.copy(), route.belief.copy())
    is_held = np.zeros(len(route.rows), bool)
    for place, step in itertools.product(range(len(points)), (-1, 1)):
        drawn, belief = steering.weigh(steering.draw(place, step))
        mended.rows[drawn.bins], mended.belief[drawn.bins] = drawn.rows, belief
        is_held[drawn.bins] = True
    doubted = steering.denied() & ~is_held
    mended.belief[doubted] = mended.belief[doubted].clip(max=_DRAWN)
    for first, last in itertools.pairwise(points.bins.tolist()):
        if last - first <= steering.reach:
            steering.join(mended, first, last, is_held)
    return mended


def _numbered(evidence: Evidence, route: Route) -> Integers:
    """A number for each unbroken stretch of the route, in each bin; 0 where it is absent."""
    rows = route.rows
    breaks = np.abs(np.diff(rows, prepend=rows[0])) > evidence.section.rows(_LEAP)
    return np.asarray((1 + np.cumsum(breaks | (rows == ABSENT))) * (rows != ABSENT))


@dataclass(frozen=True)
class _Steering:
    evidence: Evidence
    route: Route  # without the guide
    points: Stretch
    stretch: Integers  # the number of the route's stretch in each bin

    @property
    def reach(self) -> int:
        return int(np.clip(_REACH / max(self.evidence.section.step, 1e-9), 4, _MOST_BINS))

    def draw(self, place: int, step: int) -> Stretch:
        """The bed on one side of a point: to the next point if it leads there, or else half way."""
        start, row = self.points.bins[place], self.points.rows[place]
        has_next = 0 <= place + step < len(self.points)
        apart = abs(self.points.bins[place + step] - start) if has_next else 2 * self.reach
        onward = self._onward(start, row, step, apart + 1)
        meets = (
            has_next
            and len(onward) >= apart - 1
            and self._agree(onward.rows[-1], self.points.rows[place + step])
        )
        return onward[: apart if meets else min(self.reach, apart // 2 + 1)]

    def weigh(self, drawn: Stretch) -> tuple[Stretch, Floats]:
        """The part that is likelier than the route's other stretches, and the belief in it.

        Once it has run along an artefact or a faint echo, it may have left the point's reflector.
        """
        evidence, belief = self.evidence, self.route.belief[drawn.bins]
        on_route = self._agree(drawn.rows, self.route.rows[drawn.bins])
        is_faint = drawn.of(evidence.contrast) < evidence.threshold + _CLEAR
        slips = drawn.of(evidence.multiples) | ~on_route & (is_faint | drawn.of(evidence.hidden))
        ahead = np.minimum(np.arange(len(drawn)) + _CROSSING + 1, len(drawn) - 1)
        is_unsure = np.cumsum(slips)[ahead] > _CROSSING
        is_other = ~on_route & (self.stretch[drawn.bins] != self.stretch[drawn.bins[0]])
        kept = ~np.logical_or.accumulate(is_unsure & is_other & (belief > _DRAWN))
        if (last := kept.sum() - 1) and is_unsure[last] and not on_route[last]:
            kept[last] = False  # or the columns of the next bin would lean towards it
        return drawn[kept], np.where(is_unsure, np.maximum(belief * on_route, _DRAWN), 1)[kept]

    def denied(self) -> Booleans:
        """The bins within reach of a point, on a stretch of the route that it lies off."""
        bins, denied = np.arange(len(self.stretch)), np.zeros(len(self.stretch), bool)
        off = ~self._agree(self.points.rows, self.route.rows[self.points.bins])
        for start in self.points.bins[off]:
            denied |= (self.stretch == self.stretch[start]) & (np.abs(bins - start) < self.reach)
        return denied

    def join(self, mended: Route, first: int, last: int, is_held: Booleans) -> None:
        """Points this close are the user's drawing of the bed, whether or not it shows."""
        bins = np.arange(first, last + 1)
        # A sure stretch stays, unless a point lies off it and none of these is drawn along it.
        on_route = is_held[bins] & self._agree(mended.rows[bins], self.route.rows[bins])
        denied = set(self.stretch[[first, last]]) - set(self.stretch[bins[on_route]])
        is_sure = (self.route.belief[bins] >= _SURE) & ~np.isin(self.stretch[bins], [0, *denied])
        is_vouched = np.isin(self.stretch[bins], self.stretch[bins[on_route]])
        for start, stop in runs(~(is_held[bins] | is_sure | is_vouched)):
            ends = bins[[start - 1, stop]]
            mended.rows[ends[0] : ends[1] + 1] = self._across(ends, mended.rows[ends])
            mended.belief[bins[start:stop]] = _DRAWN

    def _agree(self, rows: Integers, others: Integers) -> Booleans:
        near = np.abs(rows - others) <= self.evidence.section.rows(_SAME)
        return np.asarray(near & (others != ABSENT))

    def _onward(self, start: int, row: int, step: int, count: int) -> Stretch:
        """The point's reflector until it joins the route, and from there the route's stretch."""
        route, own = self.route, self.evidence.follow(start, row, step, count, vouched=True)
        own = Stretch(own.bins, np.append(row, self.evidence.on_peaks(own.bins, own.rows).rows[1:]))
        joins = self._agree(own.rows, route.rows[own.bins])
        is_other = ~np.isin(self.stretch[own.bins], [0, self.stretch[start]])
        stops = joins | is_other & (route.belief[own.bins] >= _SURE)
        end = int(np.append(stops, True).argmax())
        if end == len(own) or not joins[end]:
            return own[:end]
        bins = np.arange(own.bins[end], np.clip(start + step * count, -1, len(route.rows)), step)
        bins = bins[self.stretch[bins] == self.stretch[bins[0]]]
        return Stretch(np.append(own.bins[:end], bins), np.append(own.rows[:end], route.rows[bins]))

    def _across(self, ends: Integers, rows: Integers) -> Integers:
        """The best path between two pixels, near the straight line."""
        score, cell = self.evidence.score[ends[0] : ends[1] + 1], self.evidence.section.cell
        away = (
            np.abs(np.arange(score.shape[1]) - np.linspace(rows[0], rows[1], len(score))[:, None])
            / cell
        )
        score = np.where(away <= _CORRIDOR, np.maximum(score, 0) - _STRAYING * away, FORBIDDEN)
        score[[0, -1]] = FORBIDDEN
        score[[0, -1], rows] = 0
        never = np.full(len(score), FORBIDDEN)
        return best_path(score, never, SLOPE_COST / cell, -FORBIDDEN, 0)[0]
