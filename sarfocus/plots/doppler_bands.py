"""A radargram coloured by Doppler band."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from sarfocus.datatypes.product import Product
from sarfocus.measuring.averaging import Overview
from sarfocus.measuring.doppler_bands import band_angles
from sarfocus.numerics import Floats

# Orange against blue is the one contrast of hue that every common kind of colour vision keeps.
_BAND_COLOURS = ("#ff9d00", "#f2f2f2", "#3d9bff")


def composite(overview: Overview, level: Floats, limits: tuple[float, float]) -> Floats:
    """Brightness is total power, and hue is the mix of the three bands. RGBA."""
    share = np.nan_to_num(overview.power / np.maximum(overview.total, 1e-37)[..., None]) ** 2
    share /= np.maximum(share.sum(axis=-1, keepdims=True), 1e-30)
    brightness = np.nan_to_num(np.clip((level - limits[0]) / (limits[1] - limits[0]), 0, 1))
    colour = share @ np.array([to_rgb(name) for name in _BAND_COLOURS])
    colour *= (brightness**0.8 / np.maximum(colour.max(axis=-1), 1e-6))[..., None]
    return np.dstack([np.clip(colour, 0, 1), ~np.isnan(level)])


def band_keys(product: Product) -> list[Artist]:
    meanings = ("Deepens forward", "Level", "Rises forward")
    if product.settings.squint:
        meanings = ("Rear band", "Centre band", "Front band")
    return [
        Patch(
            facecolor=colour,
            edgecolor="black",
            linewidth=0.4,
            label=f"{meaning} (beam at {angle:.0f}°)".replace("-", "−"),
        )
        for colour, meaning, angle in zip(
            _BAND_COLOURS, meanings, band_angles(product) + 0.0, strict=True
        )
    ]
