"""A GeoTIFF as a raster."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.files.rasters import rasterio_for
from sarfocus.files.text_table import Unreadable
from sarfocus.numerics import Floats
from sarfocus.readers.maps.raster import Quantity, Raster


@contextlib.contextmanager
def open_geotiff(path: Path, quantity: Quantity) -> Iterator[Raster]:
    with rasterio_for(f"reading {path.name}") as rasterio:
        try:
            with rasterio.open(path, driver="GTiff") as file:
                yield _as_raster(file, quantity)
        except rasterio.errors.RasterioError as error:
            raise Unreadable(f"cannot be read as a GeoTIFF ({error}); check it") from error


def _as_raster(file: Any, quantity: Quantity) -> Raster:
    layers = {}
    for number, description in enumerate(file.descriptions, 1):
        tags = file.tags(number)  # GDAL keeps a netCDF variable's own words here
        name = description or tags.get("NETCDF_VARNAME", "")
        layers[f"band {number}"] = name, tags.get("long_name", "")
    try:
        chosen, notes = quantity.choose(layers)
    except Unreadable:
        if not quantity.may_be_first_band:
            raise
        chosen, notes = "band 1", [f"names no band as the {quantity.name}, so the first is taken"]
    band = list(layers).index(chosen)
    if file.crs and file.transform.is_identity:
        raise Unreadable("does not say where its pixels lie; export it again with a geotransform")
    inverse = np.reshape(tuple(~file.transform)[:6], (2, 3))

    def read(rows: slice, columns: slice) -> Floats:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        stored = file.read(band + 1, window=window, masked=True).astype(float).filled(np.nan)
        return np.asarray(stored * file.scales[band] + file.offsets[band])

    crs = file.crs.to_wkt() if file.crs else None
    return Raster(
        crs=crs,
        size=(file.width, file.height),
        span=(min(file.bounds[::2]), max(file.bounds[::2])),
        pixel_of=lambda places: places @ inverse[:, :2].T + inverse[:, 2] - 0.5,
        read=read,
        unit=file.units[band] or file.tags(band + 1).get("units") or _vertical_unit(crs),
        notes=notes,
    )


def _vertical_unit(crs: str | None) -> str:
    import pyproj

    axes = pyproj.CRS(crs).axis_info if crs else []
    return axes[2].unit_name if len(axes) > 2 else ""
