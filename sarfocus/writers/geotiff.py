"""A map grid as a GeoTIFF."""

from pathlib import Path

import numpy as np

from sarfocus.errors import warn
from sarfocus.files.atomic import atomic_write
from sarfocus.files.rasters import rasterio_for
from sarfocus.measuring.gridding import MapGrid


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
