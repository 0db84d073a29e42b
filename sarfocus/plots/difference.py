"""The difference of two images of one line, in decibels."""

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, warn
from sarfocus.geometry.coordinates import coordinate_names, foot_points, track_of
from sarfocus.measuring.averaging import Overview
from sarfocus.numerics import Floats, decibels, interpolate

DIFFERENCE_COLOURS = "RdBu_r"
DIFFERENCE_LABEL = "(a) − (b) (dB)"

_SAME_TRACK = 50.0  # m


def difference_of(first: Overview, second: Overview, floor: Floats) -> Overview:
    """On the first's pixels, as a ratio of powers. NaN where either has no data.

    Power under `floor`, which has a value for each row, counts as that. Otherwise the noise's own
    speckle would be the largest difference of all.
    """
    other = second.power
    for axis, own, theirs in [(0, first.distance, second.distance), (1, first.depth, second.depth)]:
        if len(own) != len(theirs) or not np.allclose(own, theirs):
            rows = [
                np.interp(own, theirs, line, np.nan, np.nan) for line in np.moveaxis(other, axis, 1)
            ]
            other = np.moveaxis(np.array(rows), 1, axis)
    ratio = np.maximum(first.power, floor) / np.maximum(other, floor)
    if np.isnan(ratio).all():
        raise SarfocusError(
            "the two images have no pixel in common here, so they have no difference"
        )
    return first._replace(power=ratio)


def difference_limits(difference: Overview) -> tuple[float, float]:
    """Even about zero, and wide enough for a lone target."""
    size = np.abs(decibels(difference.power[np.isfinite(difference.power)]))
    most = float(np.ceil(max(np.percentile(size, 99.5), size.max() / 2, 1.0)))
    return -most, most


def check_same_line(first: Product, second: Product) -> None:
    """Two lines may be compared, but never without a word."""
    geodetic = first.geodetic
    names = coordinate_names(geodetic)
    if not all(name in each.variables for name in names for each in (first, second)):
        return
    own, other = (foot_points(track_of(p, geodetic), geodetic) for p in (first, second))
    shared = (second.distance[0] <= first.distance) & (first.distance <= second.distance[-1])
    apart = np.linalg.norm(own - interpolate(first.distance, second.distance, other), axis=1)
    if (most := np.fmax.reduce(apart[shared], initial=0.0)) > _SAME_TRACK:
        warn(f"the two tracks lie up to {most:,.0f} m apart, so the difference is not of one line")
