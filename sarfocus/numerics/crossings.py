"""Where lines cross each other or themselves.

Each line becomes short chords in Cartesian metres, in which poles and the dateline are ordinary. A
k-d tree then offers only the pairs that are close, so the cost grows with the length flown.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sarfocus.numerics import Floats, Integers, dot, interpolate, tracks, unit

_LONGEST_CHORD = 25.0  # m; an aircraft flies straight over such a length
_FEWEST_CHORDS = 200  # of a short line, which may turn more tightly
_LEAST_SINE = 0.01  # lines that meet at a finer angle run together, and do not cross


class Course(NamedTuple):
    """A line as chords of equal length."""

    distance: Floats  # along the line at the ends of the chords, m
    points: Floats  # those ends in Cartesian coordinates, m

    @classmethod
    def of(cls, distance: Floats, horizontal: Floats, geodetic: bool) -> "Course":
        """Return the course through the known positions. It is empty if there are under two."""
        known = np.flatnonzero(np.isfinite(horizontal).all(axis=1))
        if len(known) < 2:
            return cls(np.empty(0), np.empty((0, 3)))
        first, last = distance[known[[0, -1]]]
        count = max(int((last - first) / _LONGEST_CHORD) + 1, min(_FEWEST_CHORDS, len(known) - 1))
        even = np.linspace(first, last, count + 1)
        after = np.searchsorted(distance[known], even).clip(1, len(known) - 1)
        needed = known[np.union1d(after - 1, after)]
        points = tracks.foot_points(horizontal[needed], geodetic)
        return cls(even, interpolate(even, distance[needed], points))

    def nearest(self, horizontal: Floats, geodetic: bool) -> tuple[Floats, Floats]:
        """Return the distances along it that are nearest to some places, and how far off, m."""
        if not len(self.distance):
            return np.full(len(horizontal), np.nan), np.full(len(horizontal), np.inf)
        places, chords = tracks.foot_points(horizontal, geodetic), np.diff(self.points, axis=0)
        own = KDTree(self.points[:-1] + chords / 2).query(places)[1]
        offset, chord = places - self.points[own], chords[own]
        share = (dot(offset, chord) / dot(chord, chord).clip(1e-12)).clip(0, 1)
        along = self.distance[own] + share * np.diff(self.distance)[own]
        return along, np.linalg.norm(offset - share[:, None] * chord, axis=1)


class CrossingLine(NamedTuple):
    """A line that crosses the one in view, and its bed at the crossing."""

    name: str
    distance: float  # along the line in view, m
    bed_elevation: float  # NaN if it has no confident pick there


class Crossings(NamedTuple):
    """A row for each crossing, in the order of its lines and then of its distance."""

    lines: Integers  # the numbers of its two lines
    distances: Floats  # along each of them, m
    horizontal: Floats  # (longitude, latitude) or (x, y)

    def by_line(self, count: int) -> list[Floats]:
        """Return the distances at which each of `count` lines is crossed."""
        ordered = self.distances.flat[np.argsort(self.lines, None, kind="stable")]
        return np.split(ordered, np.bincount(self.lines.ravel(), minlength=count).cumsum()[:-1])

    @property
    def ranks(self) -> Integers:
        """The place of each of `distances` in what `by_line` gives for its line."""
        return np.asarray(self._order - np.searchsorted(np.sort(self.lines, None), self.lines))

    def gathered(self, values: Sequence[Floats]) -> Floats:
        """Return values that are in the order of `by_line` as crossing × its two lines."""
        return np.asarray(np.concatenate(values)[self._order])

    @property
    def _order(self) -> Integers:
        return np.argsort(np.argsort(self.lines, None, kind="stable")).reshape(-1, 2)


def find_crossings(courses: list[Course], geodetic: bool) -> Crossings:
    """Return every place where a course crosses another, or itself."""
    start = np.concatenate([course.points[:-1] for course in courses])
    end = np.concatenate([course.points[1:] for course in courses])
    near = np.concatenate([course.distance[:-1] for course in courses])
    far = np.concatenate([course.distance[1:] for course in courses])
    line = np.repeat(
        np.arange(len(courses)), [max(len(course.distance) - 1, 0) for course in courses]
    )
    reach = float(np.linalg.norm(end - start, axis=1).max(initial=0))
    pairs = KDTree((start + end) / 2, balanced_tree=False, compact_nodes=False).query_pairs(
        reach, output_type="ndarray"
    )
    # Neighbouring chords of one line touch, and do not cross.
    pairs = pairs[(np.diff(pairs)[:, 0] > 1) | (line[pairs[:, 0]] != line[pairs[:, 1]])]

    def sides(chord: Integers, other: Integers) -> Floats:
        """Return how far to the left of each chord the two ends of another lie, in m."""
        left = unit(np.cross(tracks.upward(start[chord], geodetic), end[chord] - start[chord]))
        return np.array([dot(ends[other] - start[chord], left) for ends in (start, end)])

    # An end is on one side or the other for both chords that share it, so nothing counts twice.
    a, b = sides(*pairs.T[::-1]), sides(*pairs.T)
    crosses = ((a[0] > 0) != (a[1] > 0)) & ((b[0] > 0) != (b[1] > 0))
    crosses &= np.abs(a[0] - a[1]) > _LEAST_SINE * (far - near)[pairs[:, 0]]
    pairs, a, b = pairs[crosses], a[:, crosses], b[:, crosses]
    share = np.column_stack([a[0] / (a[0] - a[1]), b[0] / (b[0] - b[1])])
    distances = near[pairs] + share * (far - near)[pairs]
    places = start[pairs[:, 0]] + share[:, :1] * (end - start)[pairs[:, 0]]
    order = np.lexsort((distances[:, 0], *line[pairs].T[::-1]))
    return Crossings(
        line[pairs][order],
        distances[order],
        tracks.horizontal_coordinates(places[order], geodetic),
    )
