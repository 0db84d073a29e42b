"""Cartesian metres for any line: Earth-centred if geodetic, else the file's own x, y and z.

Latitude and longitude break at the pole and the dateline, and map projections stretch distances
enough to blur the image, so neither is used for geometry.
"""

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.numerics import Floats, dot, unit

_WGS84_AXES = np.array([6_378_137.0, 6_378_137.0, 6_356_752.314245])  # m


def coordinate_names(geodetic: bool) -> tuple[str, str]:
    """Of the two horizontal coordinates, in the order that they are held."""
    return ("longitude", "latitude") if geodetic else ("x", "y")


def track_of(product: Product, geodetic: bool) -> Floats:
    """Each column's two coordinates of one kind; NaN if it has the other kind."""
    return np.column_stack([product.column(name) for name in coordinate_names(geodetic)])


def foot_points(horizontal: Floats, geodetic: bool) -> Floats:
    """Points at zero altitude for (longitude, latitude) or (x, y). NaN stays NaN."""
    points = np.column_stack([horizontal, np.zeros(len(horizontal))])
    if geodetic:
        points = _convert(points, "FORWARD")
    points[~np.isfinite(points).all(axis=1)] = np.nan
    return points


def horizontal_coordinates(points: Floats, geodetic: bool) -> Floats:
    """The inverse of `foot_points`."""
    return (_convert(points, "INVERSE") if geodetic else points)[:, :2]


def upward(points: Floats, geodetic: bool) -> Floats:
    """The vertical at foot points."""
    if geodetic:
        return unit(points / _WGS84_AXES**2)
    return np.broadcast_to([0.0, 0.0, 1.0], points.shape)


def northward(up: Floats, geodetic: bool) -> Floats:
    """Towards the North Pole, or along the local y axis."""
    return level(np.broadcast_to([0.0, 0.0, 1.0] if geodetic else [0.0, 1.0, 0.0], up.shape), up)


def level(vectors: Floats, up: Floats) -> Floats:
    """The horizontal direction of each vector."""
    return unit(vectors - dot(vectors, up)[:, None] * up)


def _convert(points: Floats, direction: str) -> Floats:
    import pyproj  # slow to import, and local lines do without it

    transformer = pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84")
    first, second, third = points.T
    return np.column_stack(transformer.transform(first, second, third, direction=direction))
