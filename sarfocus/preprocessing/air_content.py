"""Firn that thickens and thins along a line, as a table or a map of its air content says.

The file is sampled at even steps along the track. Short gaps are bridged and long ones refused,
and a smooth curve through the samples scales the stack's layers.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sarfocus.errors import warn
from sarfocus.io.firn_files import AIR_CONTENT, read_air_table, rising_order
from sarfocus.io.maps import holds_map, sample_map
from sarfocus.io.product_file import holds_product
from sarfocus.io.text import Unreadable, reading
from sarfocus.numerics import Booleans, Curve, Floats, Integers, dot, runs, unit
from sarfocus.numerics.tracks import coordinate_names, foot_points, horizontal_coordinates, project
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.values import MOST_AIR
from sarfocus.sources import Source

_STEPS_IN_SMOOTHING = 16  # samples in each smoothing length
_MOST_STEPS = 400_000  # on the whole line
_LEAST_CHANGE = 1e-4  # m of air; less is a fixed stack
_STEEPEST = 0.03  # m of air in each metre, up to which rays are right

_LEAST_AIR = -0.1  # m; resampling a map leaves values a little under zero beside blue ice
_FILLS = -999.0, 9999.0  # at or beyond these, a value stands for none
_LEAST_COVER = 0.5  # of a place's weight, in pixels that are not empty

_ON_TRACK = 50.0  # m to the side, within which a table's rows follow the track
_FARTHEST_ASIDE = 2000.0  # m, beyond which such a row is not used
_NEVER_FAR = 1e3  # m from the nearest row
_ALWAYS_FAR = 50e3  # m from the nearest row, of a table by position
_NEIGHBOURS = 12  # rows that are looked at around a place
_LONGEST_SIDE = 10.0  # of a triangle, over the usual distance from the track to the nearest row

_LONGEST_GAP = 5000.0  # m that are bridged
_MOST_MISSING = 0.15  # of the line, that is bridged
_END_SLACK = 100.0  # m by which a file may stop short in silence, if that is under 1% of the line
_RAYS_REACH = 500.0  # m past the stretch that is imaged, within which most rays meet the firn
_NEARLY_ALL = 0.98  # of the line; a file that misses more is not merely short
_MOST_NAMED = 3  # gaps in a message


class _Steps(NamedTuple):
    """Even steps along a track."""

    distance: Floats
    foot: Floats  # Cartesian, m
    geodetic: bool
    wanted: Booleans  # the stretch that is to be imaged

    def position(self, number: int) -> str:
        first, second = horizontal_coordinates(self.foot[[number]], self.geodetic)[0]
        if self.geodetic:
            return f"latitude {second:.4f}, longitude {first:.4f}"
        return f"x {first:.0f}, y {second:.0f}"


class _Sampled(NamedTuple):
    """A file's air content at each step."""

    air: Floats  # m; NaN where it is not known
    covered: Booleans  # false where the file does not reach, as against where it is empty
    extent: str = ""  # a clause that says where the file lies


def firn_along(
    stack: Stack,
    settings: Settings,
    foot_at: Callable[[Floats], Floats],
    geodetic: bool,
    length: float,
    smoothing: float,
    can_crop: bool = True,
) -> Stack:
    """Return the stack along a track of `length` metres, whose Cartesian points `foot_at` gives.

    Changes shorter than `smoothing` metres are removed, since rays cannot follow them. Unless
    it `can_crop`, the whole track is imaged whatever `along` says.
    """
    source = settings.firn_air_content
    if not isinstance(source, Source):
        return stack
    count = int(np.clip(length / smoothing * _STEPS_IN_SMOOTHING, 16, _MOST_STEPS))
    distance = np.linspace(0, length, count + 1)
    start, end = (can_crop and settings.along) or (0.0, length)
    wanted = (start - distance[1] <= distance) & (distance <= end + distance[1])
    steps = _Steps(distance, foot_at(distance), geodetic, wanted if wanted.any() else ~wanted)
    with reading(source):
        if holds_map(source) and not holds_product(source):
            sampled = _from_map(source, steps)
        else:
            sampled = _from_table(source, steps, settings.reader.crs)
        _check_gaps(steps, sampled, can_crop)
    known = np.isfinite(sampled.air)
    air = np.interp(distance, distance[known], np.maximum(sampled.air[known], 0.0))
    if np.ptp(air) < _LEAST_CHANGE:
        return stack.holding(float(air[0]))

    mean = float(air.mean())
    curve = Curve.fit(distance, air[:, None] / mean, smoothing, distance[1])
    # The curve rings a little at the edge of blue ice. Without its negative terms it is still
    # smooth, and cannot go under zero. The outermost lie off the line, and set its slope there.
    curve.coefficients[1:-1] = np.maximum(curve.coefficients[1:-1], 0.0)
    slope = mean * np.abs(curve.at(distance)[1][:, 0]) * steps.wanted
    if slope.max() > _STEEPEST:
        warn(
            f"the air content changes by {1e3 * slope.max():.0f} m in a kilometre at "
            f"{distance[slope.argmax()]:.0f} m along the line, which is too abrupt to focus "
            f"through well; check {source.name} there"
        )
    return replace(stack.holding(mean), scale_along=partial(_scale_at, curve))


def _scale_at(curve: Curve, distance: Floats) -> Floats:
    return np.maximum(curve.at(distance)[0][:, 0], 0.0)


def _from_map(source: Source, steps: _Steps) -> _Sampled:
    places = horizontal_coordinates(steps.foot, steps.geodetic)
    values, weights, crs_name = sample_map(source, AIR_CONTENT, places, steps.geodetic)
    values, absurd = _screened(np.where(weights > 1e-6, values, np.nan))
    if (bad := np.flatnonzero(absurd.any(axis=1) & steps.wanted)).size:
        worst = bad[np.argmax((weights * absurd)[bad].sum(axis=1) > 0.5)]
        start, end = steps.distance[bad[[0, -1]]]
        raise Unreadable(
            f"{_absurdity(values[worst][absurd[worst]][0], steps.position(worst))}. Such values "
            f"lie from {start:.0f} to {end:.0f} m along the line"
        )
    if crs_name and not steps.geodetic:
        warn(
            f"the line has only x and y, which are taken to be those of {source.name}; if they "
            "are, name the projection as reader.crs"
        )
    counts = np.isfinite(values) & ~absurd
    cover = np.sum(weights, axis=1, where=counts)
    air = np.sum(weights * values, axis=1, where=counts)
    air /= np.where(cover >= _LEAST_COVER, cover, np.nan)
    return _Sampled(air, weights.sum(axis=1) > 0, crs_name and f", and the map is in {crs_name}")


def _from_table(source: Source, steps: _Steps, crs: str | None) -> _Sampled:
    """Sample a table by position, or else by distance. `crs` is that of the line's own x and y."""
    air, places, line_numbers = read_air_table(source)
    air, absurd = _screened(air)
    if absurd.any():
        row = absurd.argmax()
        place = ", ".join(f"{name} {values[row]:g}" for name, values in places.items())
        line = "" if line_numbers is None else f"line {line_numbers[row]} "
        raise Unreadable(line + _absurdity(air[row], place))
    names = coordinate_names(steps.geodetic)
    if crs and {"x", "y"} <= places.keys() and names[0] not in places:
        mapped = np.column_stack([places["x"], places["y"]])
        places.update(zip(names, project(mapped, "EPSG:4326", crs).T, strict=True))

    def span(name: str) -> str:
        return f"{name} {np.nanmin(places[name]):g} to {np.nanmax(places[name]):g}"

    if set(names) <= places.keys():
        found = _by_position(np.column_stack([places[name] for name in names]), air, steps)
        extent = " and ".join(map(span, names))
    elif (distance := places.get("distance")) is not None:
        _check_is_one_line(distance, air)
        found, extent = _by_distance(distance, air, steps), f"{span('distance')} m"
        rows = np.unique(distance[np.isfinite(distance)])[:, None]
        _warn_if_far(steps.distance[:, None], rows, steps, found, np.inf)
    else:
        raise Unreadable(
            f"is by {' and '.join(places)}, and the line has {' and '.join(names)}; "
            "give the table those, or a distance"
        )
    return found._replace(extent=f", and the table's rows have {extent}")


def _by_distance(distance: Floats, air: Floats, steps: _Steps) -> _Sampled:
    """Interpolate between rows. An empty row leaves a gap half way to each of its neighbours."""
    order, at = rising_order(distance), steps.distance
    distance, air = distance[order], air[order]
    known = np.isfinite(air)
    if not known.any():
        return _Sampled(np.full(len(at), np.nan), np.zeros(len(at), bool))
    values = np.interp(at, distance[known], air[known], np.nan, np.nan)
    values[np.interp(at, distance, known) < 0.5] = np.nan
    return _Sampled(values, (distance[0] <= at) & (at <= distance[-1]))


def _by_position(horizontal: Floats, air: Floats, steps: _Steps) -> _Sampled:
    """Interpolate between rows that follow the track, or that lie all around it as a grid's do."""
    if steps.geodetic and (wrong := horizontal[np.abs(horizontal[:, 1]) > 90, 1]).size:
        raise Unreadable(
            f"has a latitude of {wrong[0]:g}; check that latitude and longitude are in "
            "degrees and not swapped"
        )
    points = foot_points(horizontal, steps.geodetic)
    placed = np.isfinite(points).all(axis=1)
    points, air = _average_repeats(points[placed], air[placed])
    if len(points) < 2:
        raise Unreadable("has under two places; give one air content as a number")
    rows, distance, offset = _rows_passed(steps, points)
    is_around = np.median(offset) > _ON_TRACK
    if is_around and np.isfinite(among := _within_triangles(steps.foot, points, air)).mean() > 0.5:
        found = _Sampled(among, np.isfinite(among))
    else:
        is_near = offset <= _FARTHEST_ASIDE
        found = _by_distance(distance, np.where(is_near, air[rows], np.nan), steps)
        found.covered[np.interp(steps.distance, distance, is_near) < 0.5] = False
        if (aside := offset[is_near].max(initial=0)) > 10 * _ON_TRACK:
            warn(f"has rows up to {aside:.0f} m from the line; used as if on it")
    _warn_if_far(steps.foot, points, steps, found, _ALWAYS_FAR)
    return found


def _average_repeats(points: Floats, air: Floats) -> tuple[Floats, Floats]:
    """Return each place once, with the mean of its rows, as when a table has several years."""
    points, which = np.unique(points, axis=0, return_inverse=True)
    which, known = which.ravel(), np.isfinite(air)
    count = np.bincount(which, known)
    mean = np.bincount(which, np.where(known, air, 0.0)) / np.where(count > 0, count, np.nan)
    if (most := np.fmax.reduce(np.abs(air - mean[which]), initial=0.0)) > 0.01:
        warn(f"has several rows for one place, up to {most:.2g} m from their mean; averaged")
    return points, mean


def _rows_passed(steps: _Steps, points: Floats) -> tuple[Integers, Floats, Floats]:
    """Return the points that the track passes, in order, with their distances and offsets in m.

    A point is passed where no other is nearer, so a track that doubles back may pass it twice.
    """
    from scipy.spatial import KDTree  # slow to import

    track = steps.foot
    tree, forward = KDTree(points), unit(np.gradient(track, axis=0))
    apart, nearest = tree.query(track)
    passing = np.append(0, np.cumsum(np.diff(nearest) != 0))
    at = np.lexsort((apart, passing))[np.flatnonzero(np.diff(passing, prepend=-1))]
    rows = nearest[at]
    # The next point past each end may be nearest to no part of the track.
    for end, way in ((0, -1), (len(track) - 1, 1)):
        around = tree.query(track[end], min(_NEIGHBOURS, len(points)))[1]
        heading = unit(points[around] - track[end]) @ forward[end] * way
        if heading[0] < 0 and (beyond := around[heading > 0.9]).size:
            rows, at = np.append(rows, beyond[0]), np.append(at, end)
    away = points[rows] - track[at]
    ahead = dot(away, forward[at])
    offset = np.linalg.norm(away - ahead[:, None] * forward[at], axis=1)
    distance = steps.distance[at] + ahead
    order = np.argsort(distance, kind="stable")
    return rows[order], distance[order], offset[order]


def _within_triangles(track: Floats, points: Floats, values: Floats) -> Floats:
    """Interpolate within triangles of nearby points, with NaN where none surrounds the track."""
    from scipy.interpolate import LinearNDInterpolator  # slow to import
    from scipy.spatial import Delaunay, KDTree, QhullError

    apart, near = KDTree(points).query(track, min(_NEIGHBOURS, len(points)))
    near = np.unique(near)
    middle = points[near].mean(axis=0)
    plane = np.linalg.svd(points[near] - middle, full_matrices=False)[2][:2].T
    corners, places = (points[near] - middle) @ plane, (track - middle) @ plane
    try:
        mesh = Delaunay(corners)
    except (QhullError, ValueError):  # the points are too few, or all in a row
        return np.full(len(track), np.nan)
    triangles = corners[mesh.simplices[mesh.find_simplex(places)]]
    longest = np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2).max(axis=1)
    is_close = longest <= _LONGEST_SIDE * np.median(apart[:, 0])
    return np.where(is_close, LinearNDInterpolator(mesh, values[near])(places), np.nan)


def _check_is_one_line(distance: Floats, air: Floats) -> None:
    """Refuse a table of several flights, in which a distance returns in a later row.

    A distance that is repeated in the next row marks a step instead.
    """
    order = np.argsort(distance, kind="stable")
    is_repeated = (np.diff(distance[order]) == 0) & (np.diff(order) > 1)
    if (clashes := distance[order][1:][is_repeated & (np.abs(np.diff(air[order])) > 0)]).size:
        raise Unreadable(
            f"has two air contents at {clashes[0]:g} m, so it seems to hold several "
            "lines; keep one, or give latitude and longitude"
        )


def _check_gaps(steps: _Steps, sampled: _Sampled, can_crop: bool) -> None:
    """Refuse long gaps in the stretch that is to be imaged, and warn of any others."""
    distance, missing = steps.distance, np.isnan(sampled.air)
    step, slack = distance[1], min(0.01 * distance[-1], _END_SLACK)
    first, last = distance[steps.wanted][[0, -1]] + [-_RAYS_REACH, _RAYS_REACH]
    gaps = [
        (start, stop)
        for start, stop in runs(missing)
        if ((start > 0 and stop < len(distance)) or (stop - start - 1) * step > slack)
        and distance[start] < last
        and distance[stop - 1] > first
    ]
    if not gaps:
        return
    gaps.sort(key=lambda gap: -np.count_nonzero(steps.wanted[slice(*gap)]))
    spans = [
        f"from {distance[start]:.0f} to {distance[stop - 1]:.0f} m, where it "
        + ("is empty" if sampled.covered[start:stop].mean() > 0.5 else "does not reach")
        for start, stop in sorted(gaps[:_MOST_NAMED])
    ]
    if len(gaps) > _MOST_NAMED:
        spans.append(f"in {len(gaps) - _MOST_NAMED} more stretches")
    words = f"does not cover {np.mean(missing):.1%} of the line: {', and '.join(spans)}"
    longest = step * np.count_nonzero(steps.wanted[slice(*gaps[0])])
    # The stretch is rounded outwards by a step at each end, which matters if it is very short.
    rounding = 2 if missing.mean() <= _NEARLY_ALL else 0
    allowed = max(_MOST_MISSING * np.count_nonzero(steps.wanted), rounding)
    if longest > _LONGEST_GAP or np.count_nonzero(missing[steps.wanted]) > allowed:
        crop = ", or keep to the rest with --along" if can_crop and not missing.all() else ""
        raise Unreadable(
            f"{words}. That is too much to bridge. The gap starts at {steps.position(gaps[0][0])}"
            f"{sampled.extent}; check the file and its units, or extend it{crop}"
        )
    is_at_end = any(start == 0 or stop == len(distance) for start, stop in gaps)
    held = ", and held level at the line's end" if is_at_end else ""
    warn(f"{words}; bridged{held}")


def _warn_if_far(
    track: Floats, points: Floats, steps: _Steps, found: _Sampled, most: float
) -> None:
    """Warn of a hole in a table's own spacing, which is all that rows leave when they are dropped.

    A place that is over `most` metres from every row is far, whatever their spacing.
    """
    from scipy.spatial import KDTree  # slow to import

    if len(points) < 2:
        return
    tree = KDTree(points)
    apart, nearest = tree.query(track)
    spacing = np.median(tree.query(points[np.unique(nearest)], [2])[0])
    is_far = apart > np.clip(2 * spacing, _NEVER_FAR, most)
    if (far := np.flatnonzero(is_far & np.isfinite(found.air) & steps.wanted)).size:
        start, end = steps.distance[far[[0, -1]]]
        warn(
            f"is sparse between {start:.0f} and {end:.0f} m, where the line is up to "
            f"{apart[far].max() / 1e3:.1f} km from the nearest row; interpolated"
        )


def _screened(air: Floats) -> tuple[Floats, Booleans]:
    """Return values with NaN for fills, and a mask of the absurd ones. Warn of any just under 0."""
    air = np.where((_FILLS[0] < air) & (air < _FILLS[1]), air, np.nan)
    if (least := air.min(initial=0.0, where=air >= _LEAST_AIR)) < -1e-3:
        warn(f"falls to {least:.2g} m of air; taken as none")
    return air, (air < _LEAST_AIR) | (air > MOST_AIR)


def _absurdity(value: float, place: str) -> str:
    return (
        f"has an air content of {value:g} m at {place}, where firn holds 0 to {MOST_AIR:g} m; "
        "check its unit, or mark that value as missing"
    )
