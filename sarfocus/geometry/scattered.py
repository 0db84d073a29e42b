"""Values that are known at some points, brought onto a track. Positions are Cartesian, in m."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from sarfocus.numerics import Floats, Integers, dot, unit

_NEIGHBOURS = 12
_LONGEST_SIDE = 10.0  # of a triangle, over the usual distance from the track to the nearest point


def beside_track(
    distance: Floats, track: Floats, points: Floats
) -> tuple[Integers, Floats, Floats]:
    """The points that the track passes, in order: their numbers, distances and offsets from it.

    A point is passed where no other is nearer, so a track that doubles back may pass it twice.
    """
    tree, forward = KDTree(points), unit(np.gradient(track, axis=0))
    apart, nearest = tree.query(track)
    passing = np.append(0, np.cumsum(np.diff(nearest) != 0))
    closest = np.lexsort((apart, passing))[np.flatnonzero(np.diff(passing, prepend=-1))]
    numbers, at = nearest[closest], closest
    # The next point past each end may be nearest to no part of the track.
    for end, way in ((0, -1), (len(track) - 1, 1)):
        around = np.atleast_1d(tree.query(track[end], min(_NEIGHBOURS, len(points)))[1])
        heading = unit(points[around] - track[end]) @ forward[end] * way
        if heading[0] < 0 and (beyond := around[heading > 0.9]).size:
            numbers, at = np.append(numbers, beyond[0]), np.append(at, end)
    away = points[numbers] - track[at]
    ahead = dot(away, forward[at])
    offset = np.linalg.norm(away - ahead[:, None] * forward[at], axis=1)
    order = np.argsort(distance[at] + ahead, kind="stable")
    return numbers[order], (distance[at] + ahead)[order], offset[order]


def remoteness(track: Floats, points: Floats) -> tuple[Floats, float]:
    """How far each place is from the nearest point; and how far those usually are from the next."""
    tree = KDTree(points)
    apart, nearest = tree.query(track)
    return apart, float(np.median(tree.query(points[np.unique(nearest)], [2])[0]))


def among_points(track: Floats, points: Floats, values: Floats) -> Floats:
    """Linear within triangles of nearby points; NaN where those do not surround the track."""
    apart, near = KDTree(points).query(track, [*range(1, min(_NEIGHBOURS, len(points)) + 1)])
    near = np.unique(near)
    middle = points[near].mean(axis=0)
    plane = np.linalg.svd(points[near] - middle, full_matrices=False)[2][:2].T
    corners, places = (points[near] - middle) @ plane, (track - middle) @ plane
    try:
        mesh = Delaunay(corners)
    except (QhullError, ValueError):  # too few points, or all in a row
        return np.full(len(track), np.nan)
    triangles = corners[mesh.simplices[mesh.find_simplex(places)]]
    longest = np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2).max(axis=1)
    is_close = longest <= _LONGEST_SIDE * np.median(apart[:, 0])
    return np.where(is_close, LinearNDInterpolator(mesh, values[near])(places), np.nan)
