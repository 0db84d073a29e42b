"""Pixel positions, tangent planes and the firn's scale, packed for lanes and looked up again.

A plane is a row of eight float32, which `load_eights` reads quickly. Its offset needs more digits
than one of them holds, so it is stored as a rounded part and a remainder.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.records import Record
from sarfocus.focusing.fast.vectors.gathers import load_eights
from sarfocus.focusing.fast.vectors.lane_memory import load
from sarfocus.focusing.fast.vectors.lanes import (
    Lanes,
    double,
    floor,
    maximum,
    minimum,
    single,
    whole,
)
from sarfocus.geometry.ground import GroundPoints
from sarfocus.numerics import Floats, dot
from sarfocus.numerics.compiling import inlined

Row = tuple[Lanes, ...]
Vector = tuple[Lanes, Lanes, Lanes]
Plane = tuple[Vector, Lanes, Lanes]
"""Normal, offset from the origin along it, and cosine of the tilt."""
Pixels = tuple[Vector, Vector, Plane]
"""Their positions, the track's direction there, and the level plane through the surface above."""


class Ice(NamedTuple):
    """The little of a `PackedBlock` that a ray needs. Every call copies its arguments."""

    constants: Record
    layers: Floats
    planes: Floats


def pack_columns(surface: GroundPoints, origin: Floats) -> Floats:
    """Component × column: the point on the surface, and the directions up and forward."""
    return np.column_stack([surface.point - origin, surface.up, surface.forward]).T


def pack_planes(surface: GroundPoints, origin: Floats, firn_scale: Floats) -> Floats:
    """Each row also holds how much longer than 1 its rounded normal is, to correct for that."""
    planes = surface.planes(origin)
    normal = planes[:, :3].astype(np.float32).astype(float)
    excess = np.sqrt(dot(normal, normal)) - 1
    offset = dot(normal, surface.point - origin) / (1 + excess)
    coarse = offset.astype(np.float32)
    table = np.column_stack([normal, excess, coarse, offset - coarse, planes[:, 4], firn_scale])
    return table.astype(np.float32).ravel()


@inlined
def dot3(first: Vector, second: Vector) -> Lanes:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def combine(a: Lanes, first: Vector, b: Lanes, second: Vector) -> Vector:
    """a·first + b·second."""
    return a * first[0] + b * second[0], a * first[1] + b * second[1], a * first[2] + b * second[2]


@inlined
def scaled(factor: Lanes, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@inlined
def rounded(vector: Vector) -> Vector:
    return single(vector[0]), single(vector[1]), single(vector[2])


@inlined
def pixels_at(columns: Floats, first: int, depth: float) -> Pixels:
    """Under the entries of `PackedBlock.columns` from the first, one in each lane."""
    point, up = _vector_at(columns, 0, first), _vector_at(columns, 3, first)
    pixel = combine(double(1), point, double(-depth), up)
    return pixel, rounded(_vector_at(columns, 6, first)), (up, dot3(up, point), single(1))


@inlined
def _vector_at(columns: Floats, row: int, first: int) -> Vector:
    return load(columns[row], first), load(columns[row + 1], first), load(columns[row + 2], first)


@inlined
def _planes_around(ice: Ice, distance: Lanes) -> tuple[Row, Row, Lanes]:
    """The rows on either side of a distance along the track, and the weight of the later."""
    constants = ice.constants
    place = (distance - constants.plane_start) * constants.planes_per_metre
    place = minimum(maximum(place, 0), constants.last_plane - 1)
    knot = floor(place)
    start = whole(knot) * 8
    return load_eights(ice.planes, start), load_eights(ice.planes, start + 8), place - knot


@inlined
def firn_scale_at(ice: Ice, distance: Lanes) -> Lanes:
    a, b, later = _planes_around(ice, distance)
    return a[7] + single(later) * (b[7] - a[7])


@inlined
def plane_at(ice: Ice, distance: Lanes) -> Plane:
    """The plane that touches the surface at a distance along the track."""
    a, b, later = _planes_around(ice, distance)
    earlier = 1 - later
    normal = combine(
        earlier - earlier * a[3], (a[0], a[1], a[2]), later - later * b[3], (b[0], b[1], b[2])
    )
    return normal, earlier * (double(a[4]) + a[5]) + later * (double(b[4]) + b[5]), a[6]
