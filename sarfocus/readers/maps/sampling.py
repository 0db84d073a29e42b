"""The pixels of a map around some places. Only the windows that hold those are read."""

import re
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.files.paths import check_is_file, naming
from sarfocus.files.text_table import Unreadable
from sarfocus.geometry.projections import project
from sarfocus.numerics import Floats
from sarfocus.readers.maps.raster import Quantity, Raster
from sarfocus.readers.units.conversion import convert

FOOT = 0.3048  # m

_MOST_WINDOW_PIXELS = 2**18
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class NearbyPixels(NamedTuple):
    """The four pixels around each place are on the last axis."""

    values: Floats  # m; NaN if a pixel is empty
    weights: Floats  # bilinear; zero off the map
    crs_name: str  # empty if the map has none
    notes: list[str]


def holds_map(path: Path) -> bool:
    return _first_bytes(path) in _TIFF_MARKS or _holds_netcdf(path)


def sample_map(path: Path, quantity: Quantity, places: Floats, geodetic: bool) -> NearbyPixels:
    """`places` has (longitude, latitude) on its last axis, or else the map's own coordinates."""
    import pyproj  # these are all slow to import

    from sarfocus.readers.maps.geotiff import open_geotiff
    from sarfocus.readers.maps.netcdf import open_netcdf

    try:
        with (
            naming(path),
            (open_netcdf if _holds_netcdf(path) else open_geotiff)(path, quantity) as raster,
        ):
            in_degrees = bool(raster.crs) and pyproj.CRS(raster.crs).is_geographic
            if geodetic and not raster.crs:
                raise Unreadable(
                    "has no projection, so the line cannot be found in it; give it a CRS, as with "
                    "`gdal_edit -a_srs EPSG:3031`, or in netCDF a global attribute crs"
                )
            if in_degrees and not geodetic:
                raise Unreadable(
                    "is in degrees, and the line has only x and y; give their reader.crs"
                )
            if raster.crs and geodetic:
                places = project(places, raster.crs)
            if in_degrees:
                places[..., 0] = (places[..., 0] - raster.span[0]) % 360 + raster.span[0]
            metres = _metres_in(raster.unit, quantity)
            is_ring = in_degrees and bool(np.isclose(np.ptp(raster.span), 360, 1e-5))
            values, weights = _corners(
                raster, np.nan_to_num(places, nan=1e30).reshape(-1, 2), is_ring
            )
    except Unreadable as error:
        raise SarfocusError(f"{path} {error}") from None
    shape, notes = (*places.shape[:-1], 4), [f"{path.name} {note}" for note in raster.notes]
    return NearbyPixels(
        metres * values.reshape(shape),
        weights.reshape(shape),
        pyproj.CRS(raster.crs).name if raster.crs else "",
        notes,
    )


def _first_bytes(path: Path) -> bytes:
    check_is_file(path)
    with path.open("rb") as file:
        return file.read(4)


def _holds_netcdf(path: Path) -> bool:
    return _first_bytes(path) in (b"CDF\1", b"CDF\2", b"CDF\5") or bool(h5py.is_hdf5(path))


def _corners(raster: Raster, places: Floats, is_ring: bool) -> tuple[Floats, Floats]:
    """A map that `is_ring` goes round the Earth, so that its last column lies beside its first."""
    at, last = raster.pixel_of(places), np.array(raster.size) - 1
    inside = ((at >= -0.5) & (at <= last + 0.5)).all(axis=-1)
    # An outermost pixel holds out to the map's edge.
    at = np.where([is_ring, False], at, np.clip(at, 0, last))[inside, None]
    near = np.floor(at) + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    values, weights = np.full((len(places), 4), np.nan), np.zeros((len(places), 4))
    if inside.any():
        weights[inside] = np.prod(1 - np.abs(at - near), axis=-1)
        values[inside] = _read(
            raster,
            np.where([is_ring, False], near % (last + 1), np.minimum(near, last)).astype(int),
        )
    return values, weights


def _read(raster: Raster, pixels: Floats) -> Floats:
    """`pixels` is place × corner × (column, row), in order along a line."""
    first, stop = pixels.min(axis=(0, 1)), pixels.max(axis=(0, 1)) + 1
    if np.prod(stop - first) > _MOST_WINDOW_PIXELS and len(pixels) > 1:
        return np.concatenate([_read(raster, half) for half in np.array_split(pixels, 2)])
    window = raster.read(slice(int(first[1]), int(stop[1])), slice(int(first[0]), int(stop[0])))
    return np.asarray(window[pixels[..., 1] - first[1], pixels[..., 0] - first[0]])


def _metres_in(unit: str, quantity: Quantity) -> float:
    if re.search(r"\bf(oo|ee)?t", unit.lower()):  # survey feet differ by far too little to matter
        return FOOT
    try:
        return float(convert("thickness", np.ones(1), unit)[0])
    except SarfocusError:
        raise Unreadable(f"has its {quantity.name} in {unit!r}; convert it to metres") from None
