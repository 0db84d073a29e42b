"""The surface's slope across the track, from a digital elevation model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from sarfocus.errors import SarfocusError
from sarfocus.files.paths import check_is_file
from sarfocus.files.rasters import rasterio_for
from sarfocus.geometry.coordinates import project
from sarfocus.geometry.line import Line
from sarfocus.geometry.smoothing import Curve
from sarfocus.numerics import Floats

_ACROSS = np.linspace(-1, 1, 11)
_AT_ONCE = 16  # profiles, so that a fine model is read in small windows
_MOST_MISSING = 0.1  # of the line, which is bridged
_STEEPEST = 0.5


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
                heights = np.concatenate(
                    [
                        _sample(model, places[k : k + _AT_ONCE])
                        for k in range(0, len(places), _AT_ONCE)
                    ]
                )
        except rasterio.errors.RasterioError as error:
            raise SarfocusError(
                f"{path} cannot be read as a GeoTIFF ({error}); check it"
            ) from error

    slope = heights @ offset / (offset @ offset)
    known = np.abs(slope) < _STEEPEST  # a steeper one is a fill value that was not declared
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
        warnings=line.warnings if known.all() else (*line.warnings, f"{missing}; bridged"),
    )


def _sample(model: Any, places: Floats) -> Floats:
    """Bilinear, with NaN outside the model and beside its empty pixels."""
    inverse = np.reshape(tuple(~model.transform)[:6], (2, 3))
    column, row = np.moveaxis(
        np.nan_to_num(places, nan=1e30) @ inverse[:, :2].T + inverse[:, 2] - 0.5, -1, 0
    )
    inside = (row >= 0) & (row <= model.height - 1) & (column >= 0) & (column <= model.width - 1)
    heights = np.full(row.shape, np.nan)
    if inside.any():
        window = tuple(
            (int(values[inside].min()), int(np.ceil(values[inside].max())) + 1)
            for values in (row, column)
        )
        pixels = model.read(1, window=window, masked=True).astype(float).filled(np.nan)
        at = [row[inside] - window[0][0], column[inside] - window[1][0]]
        heights[inside] = map_coordinates(pixels, at, order=1, mode="nearest") * model.scales[0]
    return heights
