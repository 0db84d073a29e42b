"""rasterio, which is optional because it is large."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sarfocus.errors import SarfocusError


def sidecars(path: Path) -> list[Path]:
    """The files beside a GeoTIFF from which GDAL may take its place, projection or voids."""
    if path.suffix.lower() not in (".tif", ".tiff"):
        return []
    added = (path.with_name(path.name + suffix) for suffix in (".aux.xml", ".msk"))
    return [each for each in (*added, *map(path.with_suffix, (".tfw", ".wld"))) if each.is_file()]


@contextmanager
def rasterio_for(purpose: str) -> Iterator[Any]:
    try:
        import rasterio
    except ImportError:
        raise SarfocusError(f"{purpose} needs rasterio; install the 'maps' extra") from None
    with warnings.catch_warnings():
        # It has its own deprecations, and the lack of a projection is handled by the caller.
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        yield rasterio
