"""Dips from phase that the picture itself contradicts.

Phase repeats. A layer too steep for the pulse spacing turns it as a gentler one would, often one
that dips the other way. Its echo still slopes as the layer does.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter

from sarfocus.numerics import Booleans, Floats, decibels, runs
from sarfocus.stratigraphy.field import Dips

_POOLED_CELLS = 8.0
_MOST_MISS = 0.09  # of the echo's slope, from that of its phase
_LEAST_SCALE = 2.0  # of the echoes' squared rise, in dB for each range cell, to show a slope
_LEAST_SHARE, _LEAST_CELLS = 0.3, 4.0  # of a column's dips that are disputed, to be worth a warning
_SHORTEST = 6.0  # windows of track, likewise


def disputed(power: Floats, dips: Dips, column_rows: float, window: int, cell: float) -> Booleans:
    """`column_rows` is a column's width in rows, `window` is in columns, and `cell` in rows."""
    if len(power) < 2:
        return np.zeros(power.shape, bool)
    along, down = np.gradient(np.nan_to_num(decibels(np.maximum(power, np.float32(1e-37)))))
    weight = dips.confidence * (np.abs(down) * cell < 40)  # which leaves out the data's edges
    size = 3 * window + 1, round(_POOLED_CELLS * cell)
    miss = uniform_filter(
        weight * down * (along / np.float32(column_rows) + dips.slope * down), size
    )
    scale = uniform_filter(weight * down * down, size)
    # Where an aliased echo meets a true one, the pooled miss is diluted.
    is_off = (np.abs(miss) > _MOST_MISS * scale) & (scale > _LEAST_SCALE / cell**2)
    return np.asarray(maximum_filter1d(is_off, 2 * window + 1, axis=0) & (dips.confidence > 0))


def is_aliased(is_disputed: Booleans, confidence: Floats, cell: float) -> Booleans:
    """For each column, from the pixels that were disputed, and the confidence that is left."""
    lost, kept = is_disputed.sum(axis=1), (confidence > 0.5).sum(axis=1)
    return np.asarray(lost > np.maximum(_LEAST_SHARE * (lost + kept), _LEAST_CELLS * cell))


def describe_aliased(columns: Booleans, distance: Floats, window: float) -> list[str]:
    """A warning, if enough of the line is."""
    spans = [distance[[start, stop - 1]] for start, stop in runs(columns)]
    spans = [span for span in spans if np.ptp(span) > _SHORTEST * window]
    if not spans:
        return []
    return [
        f"between {spans[0][0] / 1e3:.1f} and {spans[-1][1] / 1e3:.1f} km, some echoes do not "
        "slope as their phase says, so they have no dip and are not traced; layers there may be "
        "too steep for the pulse spacing"
    ]
