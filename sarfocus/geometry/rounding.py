"""Positions that were rounded when they were stored, which lengthens a line and blurs it."""

from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.pulses import Navigation
from sarfocus.geometry.fixes import present
from sarfocus.geometry.smoothing import Curve
from sarfocus.numerics import Floats

_FINEST_POSITION, _FINEST_HEIGHT = 0.05, 0.4  # m; less does no harm
_FINEST_SHARE = 0.05  # of the step between pulses
_SHORTEST_CUTOFF, _STEPS_IN_CUTOFF = 200.0, 40  # pulses; steps of the rounding
_METRES_PER_DEGREE = 111e3
# Decimals of a degree, of a minute and of a second.
_ANGLES = sorted((10.0**-k / unit for unit in (1, 60, 3600) for k in range(8)), reverse=True)
_LENGTHS = (10.0, 1.0, 0.5, 0.3048, 0.1)


class Grain(NamedTuple):
    size: float  # m
    certain: bool  # round numbers may also be exact, as along a tape measure


def position_grain(navigation: Navigation) -> Grain | None:
    known = navigation.horizontal[present(navigation.horizontal)]
    if len(known) < 2:
        return None
    scale = np.ones(2)
    if navigation.geodetic:
        scale = _METRES_PER_DEGREE * np.array([np.cos(np.radians(known[0, 1])), 1])
    scale *= np.ptp(known, axis=0) > 0
    size = _decimal_step(known, _ANGLES if navigation.geodetic else _LENGTHS) * scale.max()
    grain, single = Grain(size, False), known.astype(np.float32)
    if np.array_equal(single, known):
        grain = max(
            grain, Grain(float((np.spacing(np.abs(single).max(axis=0)) * scale).max()), True)
        )
    step = np.percentile(np.linalg.norm(np.diff(known, axis=0) * scale, axis=1), 50)
    return grain if grain.size > max(_FINEST_POSITION, _FINEST_SHARE * step) else None


def height_grain(altitude: Floats) -> Grain | None:
    size = _decimal_step(altitude[np.isfinite(altitude)], _LENGTHS)
    return Grain(size, False) if size > _FINEST_HEIGHT else None


def unrounded(series: Floats, clock: Floats, grain: float, always: bool = False) -> Floats | None:
    """The smoothed series, if it differs from the given one as rounding would make it."""
    known = present(series)
    if np.count_nonzero(known) < 16:
        return None
    sparse = series[known][:: max(np.count_nonzero(known) // 50, 1)]
    pace = np.linalg.norm(np.diff(sparse, axis=0), axis=1).sum() / np.ptp(clock[known])
    # An aircraft's height comes and goes, and must not be smoothed any longer than need be.
    steps = _STEPS_IN_CUTOFF * grain / max(pace, 1e-9) if series.shape[1] > 1 else 0.0
    for cutoff in max(_SHORTEST_CUTOFF, steps) / np.array([1, 2, 4]):  # a turn needs a shorter one
        curve = Curve.fit(clock[known], series[known], cutoff, 1.0)
        smooth = np.where(known[:, None], curve.at(clock)[0], np.nan)
        misfit = np.percentile(np.linalg.norm((series - smooth)[known], axis=1), 99)
        if always or misfit < grain:
            return smooth if always or misfit > 0.1 * grain else None
    return None


def _decimal_step(values: Floats, steps: tuple[float, ...] | list[float]) -> float:
    """The largest of the steps of which all the values are multiples; else 0."""
    some = values[:: max(len(values) // 500, 1)]
    if len(np.unique(some)) < 3:
        return 0.0
    steps = [step for step in steps if step < np.ptp(some, axis=0).max() / 1.5]
    return next((s for s in steps if np.abs(some / s - np.rint(some / s)).max() < 0.02), 0.0)
