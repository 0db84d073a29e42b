"""Positions in a map projection, whose scale error would blur the image."""

from dataclasses import replace

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.errors import SarfocusError


def unprojected(pulses: Pulses, crs: str | None) -> Pulses:
    """With longitude and latitude in place of x and y, if they are in a projection."""
    navigation = pulses.navigation
    if crs is None or navigation.geodetic:
        return pulses
    import pyproj  # slow to import

    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise SarfocusError(
            f"reader.crs is {crs!r}, which is not known; give one such as EPSG:3031"
        ) from None
    # No fix at all is often written as the origin, which here is a pole.
    x, y = np.where(navigation.horizontal.any(axis=1), navigation.horizontal.T, np.nan)
    horizontal = np.column_stack(transformer.transform(x, y))
    horizontal[~np.isfinite(horizontal)] = np.nan
    return replace(
        pulses,
        navigation=replace(navigation, horizontal=horizontal, geodetic=True),
        reading=(*pulses.reading, f"x and y are converted from {crs}"),
    )
