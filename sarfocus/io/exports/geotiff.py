"""Put a swath's bed elevation on a regular map grid, and export that as a GeoTIFF."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import atomic_write
from sarfocus.io.maps import rasterio_for
from sarfocus.numerics import Floats
from sarfocus.numerics.tracks import polar_crs, project

if TYPE_CHECKING:
    import xarray as xr

_MOST_PIXELS = 150_000_000  # which take 1.2 GB while they are summed
_MOST_DIVISIONS = 24  # of a cell's side; the time grows as the square of this


class MapGrid(NamedTuple):
    """Values on square pixels."""

    values: Floats  # row × column, from the top left; NaN where there is no point
    left: float  # of the outer edge, m
    top: float  # of the outer edge, m
    resolution: float  # m
    crs: str | None  # None for a line's own local metres


def map_places(swath: "xr.Dataset", prefix: str = "") -> tuple[Floats, str | None]:
    """Return the map coordinates of a swath's points in metres, and their projection.

    With the prefix "track_", they are those of its track.
    """
    if "latitude" not in swath:
        return np.stack([swath[prefix + name].values for name in ("x", "y")], axis=-1), None
    crs = polar_crs(swath["track_latitude"].values, least=0)
    assert crs is not None
    degrees = np.stack([swath[prefix + name].values for name in ("longitude", "latitude")], axis=-1)
    return project(degrees, crs), crs


def grid_swath(
    swath: "xr.Dataset", resolution: float | None, most_across: int | None = None
) -> MapGrid:
    """Return the bed's elevation on pixels of `resolution` metres, or about the points' spacing.

    Each four neighbouring points make a cell. It is sampled bilinearly, more finely than the
    pixels, and the samples in each pixel are averaged. `most_across` limits the pixels on a side.
    """
    places, crs = map_places(swath)
    points = np.dstack([places, swath["bed_elevation"].values])
    cells = np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, :-1], points[1:, 1:]], axis=2)
    cells = cells[np.isfinite(cells).all(axis=(2, 3))]  # cell × corner × (x, y, elevation)
    if len(cells) == 0:
        raise SarfocusError("the swath has no neighbouring points to make a map of")
    sides = np.linalg.norm(cells[:, [1, 2], :2] - cells[:, :1, :2], axis=2).max(axis=1)
    low, high = cells[..., :2].min(axis=(0, 1)), cells[..., :2].max(axis=(0, 1))
    step = resolution or float(f"{0.8 * np.median(sides):.1g}")
    if most_across:
        step = max(step, float((high - low).max()) / most_across)
    left, top = np.floor(low[0] / step) * step, np.ceil(high[1] / step) * step
    shape = int((top - low[1]) / step) + 1, int((high[0] - left) / step) + 1
    divisions = int(np.ceil(1.5 * np.percentile(sides, 99) / step))
    if shape[0] * shape[1] > _MOST_PIXELS or (resolution and divisions > _MOST_DIVISIONS):
        raise SarfocusError(
            f"pixels of {step:g} m are too many, or far finer than the points; raise --resolution"
        )

    total, count = np.zeros((2, *shape), np.float32)
    for along, across in itertools.product((np.arange(divisions) + 0.5) / divisions, repeat=2):
        weights = np.outer([1 - along, along], [1 - across, across]).ravel()
        x, y, elevation = np.einsum("k,nkc->cn", weights, cells)
        pixel = ((top - y) / step).astype(int), ((x - left) / step).astype(int)
        np.add.at(total, pixel, elevation.astype(np.float32))
        np.add.at(count, pixel, np.float32(1))
    count[count == 0] = np.nan
    return MapGrid(np.divide(total, count, out=total), float(left), float(top), step, crs)


def write_geotiff(path: Path, grid: MapGrid) -> None:
    """Write a grid of bed elevation by way of memory, since GDAL hides why a write has failed."""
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
        with atomic_write(path) as draft:
            draft.path.write_bytes(memory.read())
