"""A map grid as a GeoTIFF."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import atomic_write
from sarfocus.io.maps import rasterio_for
from sarfocus.numerics import Floats
from sarfocus.numerics.tracks import polar_crs, project

# JOINED measuring.gridding
# A swath's points on a regular map grid.

if TYPE_CHECKING:
    import xarray as xr

_MOST_PIXELS = 150_000_000
_MOST_DIVISIONS = 24


class MapGrid(NamedTuple):
    values: Floats  # row × column, from the top left; NaN where there is no point
    left: float  # of the outer edge, m
    top: float
    resolution: float
    crs: str | None  # None for a line's own local metres


def map_places(swath: "xr.Dataset", prefix: str = "") -> tuple[Floats, str | None]:
    """Of the points or, with the prefix "track_", of the track; and their projection."""
    if "latitude" not in swath:
        return np.stack([swath[prefix + name].values for name in "xy"], axis=-1), None
    crs = polar_crs(swath["track_latitude"].values, least=0)
    assert crs is not None
    return project(
        np.stack([swath[prefix + n].values for n in ("longitude", "latitude")], -1), crs
    ), crs


def grid_swath(
    swath: "xr.Dataset", resolution: float | None, most_across: int | None = None
) -> MapGrid:
    """Bed elevation, bilinear within each four neighbouring points, and averaged into pixels."""
    places, crs = map_places(swath)
    points = np.dstack([places, swath["bed_elevation"].values])
    corners = np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, :-1], points[1:, 1:]], axis=2)
    corners = corners[np.isfinite(corners).all(axis=(2, 3))]
    if len(corners) == 0:
        raise SarfocusError("the swath has no neighbouring points to make a map of")
    sizes = np.linalg.norm(corners[:, [1, 2], :2] - corners[:, :1, :2], axis=2).max(axis=1)
    low, high = corners[..., :2].min(axis=(0, 1)), corners[..., :2].max(axis=(0, 1))
    step = resolution or float(f"{0.8 * np.median(sizes):.1g}")
    step = max(step, float((high - low).max()) / most_across) if most_across else step
    left, top = np.floor(low[0] / step) * step, np.ceil(high[1] / step) * step
    shape = int((top - low[1]) / step) + 1, int((high[0] - left) / step) + 1
    divisions = int(np.ceil(1.5 * np.percentile(sizes, 99) / step))
    if shape[0] * shape[1] > _MOST_PIXELS or (resolution and divisions > _MOST_DIVISIONS):
        raise SarfocusError(
            f"pixels of {step:g} m are too many, or far finer than the points; raise --resolution"
        )

    total, count = np.zeros((2, *shape), np.float32)
    shares = (np.arange(divisions) + 0.5) / divisions
    for along in shares:
        for across in shares:
            weights = np.outer([1 - along, along], [1 - across, across]).ravel()
            x, y, height = np.einsum("k,nkc->cn", weights, corners)
            pixel = ((top - y) / step).astype(int), ((x - left) / step).astype(int)
            np.add.at(total, pixel, height.astype(np.float32))
            np.add.at(count, pixel, np.float32(1))
    count[count == 0] = np.nan
    return MapGrid(np.divide(total, count, out=total), float(left), float(top), step, crs)


# JOINED writers.geotiff


def write_geotiff(path: Path, grid: MapGrid) -> None:
    if grid.crs is None:
        warn("the line is in local metres, so the GeoTIFF has no projection")
    height, width = grid.values.shape
    with rasterio_for("a GeoTIFF") as rasterio, rasterio.MemoryFile() as memory:
        transform = rasterio.Affine(grid.resolution, 0, grid.left, 0, -grid.resolution, grid.top)
        layout = {"tiled": True, "compress": "deflate", "predictor": 3}
        with memory.open(
            "GTiff", width, height, 1, grid.crs, transform, "float32", np.nan, **layout
        ) as file:
            file.write(grid.values, 1)
            file.descriptions, file.units = ["bed elevation"], ["m"]
        # Through memory, because GDAL hides the cause of a failed write.
        with atomic_write(path) as draft:
            draft.path.write_bytes(memory.read())
