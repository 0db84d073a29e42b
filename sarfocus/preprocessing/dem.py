"""The surface's slope across the track, from a digital elevation model."""

from dataclasses import replace

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.maps import Quantity, sample_map
from sarfocus.io.text import METRES
from sarfocus.numerics import Booleans, Curve, Floats
from sarfocus.preprocessing.line import Line
from sarfocus.sources import Source

_ACROSS = np.linspace(-1, 1, 11)  # the points of a profile, in half-widths to the right
_HEIGHT = Quantity(
    "surface height",
    (r"^(surface|usurf|dem)$", r"surface (alt|elev|hei)", r"elevation|height"),
    may_be_first_band=True,
)
_MOST_MISSING = 0.1  # of the line, which is bridged
_STEEPEST = 0.5  # m in each metre; a steeper profile counts as missing
_HEIGHTS = -900.0, 9000.0  # m; anything else is a fill value
_DISAGREEMENT = 100.0  # m between the model and the line's own surface, beyond their datums


def with_cross_slope(line: Line, source: Source) -> Line:
    """Return the line with the model's slope across its track. The line keeps its own heights.

    At each step along it, a straight profile is fitted across the width in which rays enter.
    """
    step = line.smoothing / 4
    distance = np.linspace(line.distance[0], line.length, int(np.ptp(line.distance) / step) + 2)
    offset = _ACROSS * max(0.5 * float(np.median(line.clearance)), step)
    elevation = line.ground.at(distance).elevation[:, None]
    places = line.ground.beside(distance, np.tile(offset, (len(distance), 1)), elevation)
    corners, weights, _ = sample_map(source, _HEIGHT, places, line.ground.geodetic)

    ratio = np.median(np.nan_to_num(corners / np.maximum(elevation, _DISAGREEMENT)[..., None]))
    if abs(ratio * METRES["ft"] - 1) < 0.03 and np.median(elevation) > _DISAGREEMENT:
        corners *= METRES["ft"]
        warn(f"{source.name} is 3.28 times as high as the line, so it is taken to be in feet")
    weights = weights * _are_heights(corners, elevation, offset)
    total = weights.sum(axis=2)
    heights = (np.where(weights > 0, corners, 0) * weights).sum(axis=2) / np.maximum(total, 1e-9)
    slope = _slopes(heights, total > 0.2, offset)
    known = np.abs(slope) < _STEEPEST
    missing = f"{source.name} does not cover {np.mean(~known):.0%} of the line"
    missing += f", from {distance[known.argmin()]:.0f} m"
    if np.mean(~known) > _MOST_MISSING:
        frame = "" if line.ground.geodetic else ", in the line's own x and y"
        raise SarfocusError(f"{missing}; give one that does{frame}")
    if not known.all():
        warn(f"{missing}; bridged")
    slope = np.interp(distance, distance[known], slope[known])
    curve = Curve.fit(distance, slope[:, None], line.smoothing, step)
    return replace(
        line,
        ground=replace(line.ground, cross_slope=curve),
        surface_source=f"{line.surface_source}; its slope across the track is from {source.name}",
    )


def _are_heights(corners: Floats, elevation: Floats, offset: Floats) -> Booleans:
    """Return a mask of the pixels that are not fill values, whether or not the map declares those.

    A fill value is no height on Earth, or is far from the line's own once their datums are matched.
    """
    above = np.where((_HEIGHTS[0] < corners) & (corners < _HEIGHTS[1]), corners, np.nan)
    above = above - elevation[..., None]
    known = above[np.isfinite(above)]
    close = known[np.abs(known) < 2 * _DISAGREEMENT]
    if not len(known):
        return np.isfinite(above)
    datum = np.median(close if len(close) > 0.05 * len(known) else known)
    return np.asarray(np.abs(above - datum) < _DISAGREEMENT + _STEEPEST * np.abs(offset)[:, None])


def _slopes(heights: Floats, known: Booleans, offset: Floats) -> Floats:
    """Return the slope through each profile's known points, or NaN if under half are known."""
    count = known.sum(axis=1, keepdims=True)
    across = (offset - (offset * known).sum(axis=1, keepdims=True) / np.maximum(count, 1)) * known
    slope = (heights * across).sum(axis=1) / np.maximum((across**2).sum(axis=1), 1e-9)
    return np.where(2 * count[:, 0] > len(offset), slope, np.nan)
