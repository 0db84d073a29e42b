"""Firn air content at each place on a track, from a table or a map, with its faults named."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from sarfocus.errors import SarfocusError
from sarfocus.io.firn_files import AIR_CONTENT, AirTable, read_air_table
from sarfocus.io.maps import holds_map, sample_map
from sarfocus.io.product_file import holds_product
from sarfocus.numerics import Booleans, Floats, Integers, dot, unit
from sarfocus.numerics.tracks import coordinate_names, foot_points, horizontal_coordinates, project
from sarfocus.settings.values import MOST_AIR

# JOINED intake.air_content

_LEAST_AIR = -0.1  # m; resampling a map leaves values a little under zero beside blue ice
_FILLS = -999.0, 9999.0  # at or beyond these, a value stands for none
_LEAST_COVER = 0.5  # of a place's weight, in pixels that are not empty
_ON_TRACK, _FARTHEST = 50.0, 2000.0  # m to the side, for a table's row
_REMOTE = 1e3, 50e3  # m from any row: under the first is never far, and over the second always


class TrackSteps(NamedTuple):
    """Even steps along a track."""

    distance: Floats
    foot: Floats  # Cartesian, m
    geodetic: bool
    wanted: Booleans  # the stretch that is to be imaged
    crs: str | None  # of the x and y that its positions were made from

    def name(self, number: int) -> str:
        first, second = horizontal_coordinates(self.foot[[number]], self.geodetic)[0]
        if self.geodetic:
            return f"latitude {second:.4f}, longitude {first:.4f}"
        return f"x {first:.0f}, y {second:.0f}"


class Sampled(NamedTuple):
    air: Floats  # m; NaN where it is not known
    covered: Booleans  # false where the file does not reach, as against where it is empty
    notes: list[str]
    extent: str = ""  # where the file lies, in words


def sample_air_content(path: Path, steps: TrackSteps) -> Sampled:
    if holds_map(path) and not holds_product(path):
        return _from_map(path, steps)
    table = read_air_table(path)
    table = table._replace(air=np.where(_is_fill(table.air), np.nan, table.air))
    for row in np.flatnonzero(_is_absurd(table.air))[:1]:
        place = ", ".join(f"{name} {values[row]:g}" for name, values in table.places.items())
        line = f"line {table.line_numbers[row]} " if table.line_numbers else ""
        raise SarfocusError(f"{path} {line}has {_absurd(table.air[row], place)}")
    names: tuple[str, ...] = coordinate_names(steps.geodetic)
    if steps.crs and {"x", "y"} <= table.places.keys() and names[0] not in table.places:
        mapped = np.column_stack([table.places["x"], table.places["y"]])
        table.places.update(zip(names, project(mapped, "EPSG:4326", steps.crs).T, strict=True))
    if set(names) <= table.places.keys():
        found = _by_position(path, table, steps)
    elif "distance" in table.places:
        names, distance = ("distance",), table.places["distance"]
        _check_is_one_line(path, distance, table.air)
        found = _by_distance(distance, table.air, steps)
        rows = np.unique(distance[np.isfinite(distance)])[:, None]
        found.notes.extend(
            _far_from_rows(path, steps.distance[:, None], rows, steps, found, np.inf)
        )
    else:
        raise SarfocusError(
            f"{path} is by {' and '.join(table.places)}, and the line has {' and '.join(names)}; "
            "give the table those, or a distance"
        )
    spans = (f"{n} {np.nanmin(table.places[n]):g} to {np.nanmax(table.places[n]):g}" for n in names)
    extent = f"its rows have {' and '.join(spans)}" + " m" * (len(names) == 1)
    notes = [*table.notes, *found.notes, *_raised(path, table.air)]
    return found._replace(notes=notes, extent=extent)


def _from_map(path: Path, steps: TrackSteps) -> Sampled:
    places = horizontal_coordinates(steps.foot, steps.geodetic)
    values, weights, crs_name, notes = sample_map(path, AIR_CONTENT, places, steps.geodetic)
    covered, counts = weights.sum(axis=1) > 0, (weights > 1e-6) & ~_is_fill(values)
    absurd = counts & _is_absurd(values)
    if len(bad := np.flatnonzero(absurd.any(axis=1) & steps.wanted)):
        worst = bad[np.argmax((weights * absurd)[bad].sum(axis=1) > 0.5)]
        span = "from {:.0f} to {:.0f} m along the line".format(*steps.distance[bad[[0, -1]]])
        value = values[worst][absurd[worst]][0]
        raise SarfocusError(
            f"{path} has {_absurd(value, steps.name(worst))}. Such values lie {span}"
        )
    weights, values = weights * (counts & ~absurd), np.where(counts & ~absurd, values, 0.0)
    total = weights.sum(axis=1)
    air = (weights * values).sum(axis=1) / np.where(total >= _LEAST_COVER, total, np.nan)
    if crs_name and not steps.geodetic:
        notes.append(
            f"the line has only x and y, which are taken to be those of {path.name}; if they are, "
            "name the projection as reader.crs"
        )
    return Sampled(air, covered, notes + _raised(path, values), crs_name and f"it is in {crs_name}")


def _by_distance(distance: Floats, air: Floats, steps: TrackSteps) -> Sampled:
    """Linear between rows. An empty row leaves a gap half way to its neighbours on each side."""
    placed = np.flatnonzero(np.isfinite(distance))
    # Repeated distances mark a step, so their order must survive.
    placed = placed[::-1] if len(placed) and distance[placed[0]] > distance[placed[-1]] else placed
    placed = placed[np.argsort(distance[placed], kind="stable")]
    distance, air, at = distance[placed], air[placed], steps.distance
    known = np.isfinite(air)
    if not known.any():
        return Sampled(np.nan * at, np.zeros(len(at), bool), [])
    covered = (distance[0] <= at) & (at <= distance[-1])
    is_near = (distance[known][0] <= at) & (at <= distance[known][-1])
    is_near &= np.interp(at, distance, known) >= 0.5
    return Sampled(
        np.where(is_near, np.interp(at, distance[known], air[known]), np.nan), covered, []
    )


def _by_position(path: Path, table: AirTable, steps: TrackSteps) -> Sampled:
    """Its rows may follow the track, or lie all around it as a grid's or a traverse's do."""
    pass

    horizontal = np.column_stack([table.places[n] for n in coordinate_names(steps.geodetic)])
    for row in np.flatnonzero(steps.geodetic & (np.abs(horizontal[:, 1]) > 90))[:1]:
        raise SarfocusError(
            f"{path} has a latitude of {horizontal[row, 1]:g}; check that latitude and longitude "
            "are in degrees and not swapped"
        )
    points = foot_points(horizontal, steps.geodetic)
    placed = np.isfinite(points).all(axis=1)
    points, air, notes = _without_repeats(path, points[placed], table.air[placed])
    if len(points) < 2:
        raise SarfocusError(f"{path} has under two places; give one air content as a number")
    rows, distance, offset = beside_track(steps.distance, steps.foot, points)
    if np.median(offset) > _ON_TRACK:
        among = among_points(steps.foot, points, air)
        if np.isfinite(among).mean() > 0.5:
            found = Sampled(among, np.isfinite(among), notes)
            return found._replace(
                notes=notes + _far_from_rows(path, steps.foot, points, steps, found)
            )
    is_near = offset <= _FARTHEST
    found = _by_distance(distance, np.where(is_near, air[rows], np.nan), steps)
    found = found._replace(
        covered=found.covered & (np.interp(steps.distance, distance, is_near) >= 0.5)
    )
    found.notes.extend(notes + _far_from_rows(path, steps.foot, points, steps, found))
    if (aside := offset[is_near].max(initial=0)) > 10 * _ON_TRACK:
        found.notes.append(
            f"{path.name} has rows up to {aside:.0f} m from the line; used as if on it"
        )
    return found


def _check_is_one_line(path: Path, distance: Floats, air: Floats) -> None:
    """A step repeats a distance in the very next row. A second flight repeats it later."""
    order = np.argsort(distance, kind="stable")
    clash = (
        (np.diff(distance[order]) == 0) & (np.abs(np.diff(air[order])) > 0) & (np.diff(order) > 1)
    )
    for place in distance[order][1:][clash][:1]:
        raise SarfocusError(
            f"{path} has two air contents at {place:g} m, so it seems to hold several lines; keep "
            "one, or give latitude and longitude"
        )


def _without_repeats(path: Path, points: Floats, air: Floats) -> tuple[Floats, Floats, list[str]]:
    """With the mean of the rows at each place, as when a table has several years."""
    points, which = np.unique(points, axis=0, return_inverse=True)
    which, known = which.ravel(), np.isfinite(air)
    count = np.bincount(which, known)
    mean = np.bincount(which, np.where(known, air, 0.0)) / np.where(count > 0, count, np.nan)
    most = np.fmax.reduce(np.abs(air - mean[which]), initial=0.0)
    note = (
        f"{path.name} has several rows for one place, up to {most:.2g} m from their mean; averaged"
    )
    return points, mean, [note] * bool(most > 0.01)


def _far_from_rows(
    path: Path,
    track: Floats,
    points: Floats,
    steps: TrackSteps,
    found: Sampled,
    most: float = _REMOTE[1],
) -> list[str]:
    """Rows that were dropped leave no mark, but for a hole in the table's own spacing."""
    pass

    if len(points) < 2:
        return []
    apart, spacing = remoteness(track, points)
    is_far = (apart > np.clip(2 * spacing, _REMOTE[0], most)) & np.isfinite(found.air)
    if not len(far := np.flatnonzero(is_far & steps.wanted)):
        return []
    start, end = steps.distance[far[[0, -1]]]
    return [
        f"between {start:.0f} and {end:.0f} m, the line is up to {apart[far].max() / 1e3:.1f} km "
        f"from the nearest row of {path.name}; interpolated"
    ]


def _is_fill(air: Floats) -> Booleans:
    return ~((_FILLS[0] < air) & (air < _FILLS[1]))


def _is_absurd(air: Floats) -> Booleans:
    return (air < _LEAST_AIR) | (air > MOST_AIR)


def _absurd(value: float, place: str) -> str:
    return (
        f"an air content of {value:g} m at {place}, where firn holds 0 to {MOST_AIR:g} m; check "
        "its unit, or mark that value as missing"
    )


def _raised(path: Path, air: Floats) -> list[str]:
    least = np.fmin.reduce(air, axis=None, initial=0.0)
    return [f"{path.name} falls to {least:.2g} m of air; taken as none"] * bool(least < -1e-3)


# JOINED geometry.scattered
# Values that are known at some points, brought onto a track. Positions are Cartesian, in m.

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
