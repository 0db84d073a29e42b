"""Map projections. They stretch distances, so they serve maps and never the geometry."""

import numpy as np

from sarfocus.numerics import Floats


def polar_crs(latitude: Floats, least: float = 55.0) -> str | None:
    """The polar stereographic projection that maps of that ice sheet use, if it is near a pole."""
    known = latitude[np.isfinite(latitude)]
    middle = float(np.median(known)) if len(known) else 0.0
    return None if abs(middle) < least else "EPSG:3413" if middle > 0 else "EPSG:3031"


def project(horizontal: Floats, crs: str, source: str = "EPSG:4326") -> Floats:
    """Map coordinates of (longitude, latitude), on the last axis."""
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, crs, always_xy=True)
    mapped = np.stack(transformer.transform(horizontal[..., 0], horizontal[..., 1]), axis=-1)
    return np.where(np.isfinite(mapped), mapped, np.nan)
