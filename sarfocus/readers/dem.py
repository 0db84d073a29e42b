"""The surface's slope across the track, from a digital elevation model."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.files.paths import check_is_file
from sarfocus.files.rasters import rasterio_for
from sarfocus.geometry.coordinates import project
from sarfocus.geometry.line import Line
from sarfocus.geometry.smoothing import Curve
from sarfocus.numerics import Booleans, Floats
from sarfocus.readers.units.conversion import convert

_ACROSS = np.linspace(-1, 1, 11)
_AT_ONCE = 16  # profiles, so that a fine model is read in small windows
_MOST_MISSING = 0.1  # of the line, which is bridged
_STEEPEST = 0.5
_HEIGHTS = -900.0, 9000.0  # m; anything else is a fill value
_DISAGREEMENT = 100.0  # m between the model and the line's own surface, beyond their datums
_FOOT = 0.3048  # m


def with_cross_slope(line: Line, path: Path) -> Line:
    """A straight line is fitted across the width in which rays enter. Heights are not used."""
    check_is_file(path)
    step = line.smoothing / 4
    distance = np.linspace(0, line.length, int(line.length / step) + 2)
    offset = _ACROSS * max(0.5 * float(np.median(line.clearance)), step)
    elevation = line.ground.at(distance).elevation[:, None]
    places = line.ground.beside(distance, np.tile(offset, (len(distance), 1)), elevation)
    with rasterio_for("--surface-dem") as rasterio:
        try:
            with rasterio.open(path, driver="GTiff") as model:
                if line.ground.geodetic and not model.crs:
                    raise SarfocusError(
                        f"{path} has no projection, so the line cannot be found in it"
                    )
                places = project(places, model.crs.to_wkt()) if line.ground.geodetic else places
                if line.ground.geodetic and model.crs.is_geographic:
                    west = min(model.bounds.left, model.bounds.right)
                    places[..., 0] = (places[..., 0] - west) % 360 + west
                pieces = [
                    _corners(model, places[k : k + _AT_ONCE])
                    for k in range(0, len(places), _AT_ONCE)
                ]
                corners, weights = map(np.concatenate, zip(*pieces, strict=True))
                corners = (corners * model.scales[0] + model.offsets[0]) * _metres_in_unit(
                    model, path
                )
        except rasterio.errors.RasterioError as error:
            raise SarfocusError(
                f"{path} cannot be read as a GeoTIFF ({error}); check it"
            ) from error

    notes = list(line.warnings)
    ratio = np.median(np.nan_to_num(corners / np.maximum(elevation, _DISAGREEMENT)[..., None]))
    if abs(ratio * _FOOT - 1) < 0.03 and np.median(elevation) > _DISAGREEMENT:
        corners *= _FOOT
        notes.append(f"{path.name} is 3.28 times as high as the line, so it is taken to be in feet")
    weights = weights * _are_heights(corners, elevation, offset)
    total = weights.sum(axis=2)
    heights = (np.where(weights > 0, corners, 0) * weights).sum(axis=2) / np.maximum(total, 1e-9)
    slope = _slopes(heights, total > 0.2, offset)
    known = np.abs(slope) < _STEEPEST
    missing = f"{path.name} does not cover {np.mean(~known):.0%} of the line"
    missing += f", from {distance[known.argmin()]:.0f} m"
    if np.mean(~known) > _MOST_MISSING:
        frame = "" if line.ground.geodetic else ", in the line's own x and y"
        raise SarfocusError(f"{missing}; give one that does{frame}")
    slope = np.interp(distance, distance[known], slope[known])
    curve = Curve.fit(distance, slope[:, None], line.smoothing, step)
    return replace(
        line,
        ground=replace(line.ground, cross_slope=curve),
        surface_source=f"{line.surface_source}; its slope across the track is from {path.name}",
        warnings=tuple(notes + [f"{missing}; bridged"] * (not known.all())),
    )


def _corners(model: Any, places: Floats) -> tuple[Floats, Floats]:
    """The four pixels around each place, NaN if empty or outside, and their bilinear weights."""
    inverse = np.reshape(tuple(~model.transform)[:6], (2, 3))
    at = np.nan_to_num(places, nan=1e30) @ inverse[:, :2].T + inverse[:, 2] - 0.5
    last = np.array([model.width, model.height]) - 1
    inside = ((at >= 0) & (at <= last)).all(axis=-1)
    corners, weights = np.full((*inside.shape, 4), np.nan), np.zeros((*inside.shape, 4))
    if inside.any():
        near = np.floor(at[inside])[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]
        weights[inside] = np.prod(1 - np.abs(at[inside][:, None] - near), axis=-1)
        column, row = np.moveaxis(np.minimum(near, last).astype(int), -1, 0)
        window = tuple((int(each.min()), int(each.max()) + 1) for each in (row, column))
        pixels = model.read(1, window=window, masked=True).astype(float).filled(np.nan)
        corners[inside] = pixels[row - row.min(), column - column.min()]
    return corners, weights


def _metres_in_unit(model: Any, path: Path) -> float:
    """As the band says, or else the vertical part of the projection."""
    import pyproj

    if not (unit := (model.units[0] or "").lower()):
        axes = pyproj.CRS(model.crs.to_wkt()).axis_info if model.crs else []
        return float(axes[2].unit_conversion_factor) if len(axes) > 2 else 1.0
    if re.search(r"f(oo|ee)?t", unit):  # survey feet differ by far too little to tilt a surface
        return _FOOT
    try:
        return float(convert("altitude", np.ones(1), unit)[0])
    except SarfocusError:
        raise SarfocusError(f"{path} has heights in {unit!r}; convert them to metres") from None


def _are_heights(corners: Floats, elevation: Floats, offset: Floats) -> Booleans:
    """False for a fill value, declared or not: no height on Earth, or far from the line's own."""
    above = np.where((_HEIGHTS[0] < corners) & (corners < _HEIGHTS[1]), corners, np.nan)
    above = above - elevation[..., None]
    known = above[np.isfinite(above)]
    close = known[np.abs(known) < 2 * _DISAGREEMENT]
    if not len(known):
        return np.isfinite(above)
    datum = np.median(close if len(close) > 0.05 * len(known) else known)
    return np.asarray(np.abs(above - datum) < _DISAGREEMENT + _STEEPEST * np.abs(offset)[:, None])


def _slopes(heights: Floats, known: Booleans, offset: Floats) -> Floats:
    """Of the straight line through each profile's known points. NaN if under half are."""
    count = known.sum(axis=1, keepdims=True)
    across = (offset - (offset * known).sum(axis=1, keepdims=True) / np.maximum(count, 1)) * known
    slope = (heights * across).sum(axis=1) / np.maximum((across**2).sum(axis=1), 1e-9)
    return np.where(2 * count[:, 0] > len(offset), slope, np.nan)
