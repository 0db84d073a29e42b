"""Follow the bed across one slice of power, outwards from the pick below the aircraft."""

from typing import NamedTuple

import numpy as np

from sarfocus.bed.ridge import ABSENT, FORBIDDEN, best_path
from sarfocus.numerics import Floats, Integers, decibels, running_maximum, runs

_THRESHOLD, _MOST_GAIN = 3.0, 15.0  # dB of contrast
_SLOPE_COST, _END_COST = 0.7, 12.0  # dB for each range cell of rise or fall; to break off
_NADIR_CELLS = 4  # within which the slice must agree with the pick
_PEAK_DEGREES = 3.0
_NEIGHBOURS, _STRAY_CELLS = 2, 3.0  # slices either side; range cells from their median


class Slice(NamedTuple):
    """Angle × depth, with each ray's echoes at their true depths."""

    depth: Floats  # m
    level: Floats  # of the beamformer's measure, dB
    contrast: Floats  # dB
    power_db: Floats
    offset: Floats  # m

    @classmethod
    def of(
        cls,
        measure: Floats,
        power: Floats,
        offset: Floats,
        depth: Floats,
        degrees: float,
        step: float,
    ) -> "Slice":
        """From arrays of angle × range. Angles are `degrees` apart, and the new rows `step`."""
        level = decibels(measure)
        recorded = power.max(axis=0) > 1e-20 * power.max()
        floor = np.percentile(level[:, recorded], 30)
        # A bright echo leaks to every angle at its own range, which draws an arc across the slice.
        contrast = level - np.maximum(np.percentile(level, 35, axis=0), floor)
        contrast -= 0.5 * (
            running_maximum(level.T, max(round(_PEAK_DEGREES / degrees), 1)).T - level
        )
        rows = np.arange(max(float(np.nanmin(depth)), 0), np.nanmax(depth) + step, step)

        def moved(values: Floats) -> Floats:
            pairs = zip(np.nan_to_num(depth, nan=-1), values, strict=True)
            return np.array([np.interp(rows, own, row, np.nan, np.nan) for own, row in pairs])

        return cls(rows, *map(moved, (level, contrast * recorded, decibels(power), offset)))

    def track(self, nadir_depth: float, cell: float, degrees: float) -> Floats:
        """Depth, offset, power and confidence at each angle; NaN where the bed is not seen."""
        step, count = self.depth[1] - self.depth[0], len(self.contrast)
        middle, reach = count // 2, max(round(cell / step), 1)
        excess = np.nan_to_num(self.contrast, nan=0) - _THRESHOLD
        score, resting = degrees * excess.clip(-_THRESHOLD, None), np.zeros(count)
        score[middle, np.abs(self.depth - nadir_depth) > _NADIR_CELLS * cell] = FORBIDDEN
        resting[middle] = FORBIDDEN
        rows, margin = best_path(score, resting, _SLOPE_COST * step / cell, _END_COST, 2 * reach)

        def around(values: Floats, centres: Integers) -> Floats:
            near = np.clip(centres[:, None] + np.arange(-reach, reach + 1), 0, len(self.depth) - 1)
            return np.take_along_axis(values, near, axis=1)

        # A strong echo has as much contrast on its flanks as at its peak, so its level places it.
        level = np.nan_to_num(self.level, nan=-1e3)
        peaks = np.clip(rows - reach + around(level, rows).argmax(axis=1), 0, len(self.depth) - 1)
        level = around(level, peaks)
        weight = 10 ** ((level - level.max(axis=1, keepdims=True)) / 7)
        depths = around(np.broadcast_to(self.depth, excess.shape), peaks)
        depth = (weight * depths).sum(axis=1) / weight.sum(axis=1)
        offset = [np.interp(z, self.depth, row) for z, row in zip(depth, self.offset, strict=True)]
        gained = np.convolve(
            np.pad(around(excess, rows).max(axis=1).clip(max=_MOST_GAIN), 1, "edge"),
            [0.25, 0.5, 0.25],
            "valid",
        )
        confidence = (
            0.99 / (1 + np.exp(1 - gained / 1.5)) / (1 + np.exp(-np.clip(margin, -50, 50) / 2))
        )
        found = np.array([depth, offset, self.power_db[np.arange(count), peaks], confidence])
        # Only what is joined to the pick is known to be the bed.
        start, stop = next(run for run in runs(rows != ABSENT) if run[0] <= middle < run[1])
        joined = (start <= np.arange(count)) & (np.arange(count) < stop)
        return np.where(joined & (gained > 0) & np.isfinite(found).all(axis=0), found, np.nan)


def without_strays(points: Floats, cell: float) -> Floats:
    """Quantity × distance × angle, less the points that their neighbours along the line disown."""
    padded = np.pad(points[0], [(_NEIGHBOURS, _NEIGHBOURS), (0, 0)], constant_values=np.nan)
    nearby = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0))
    count = np.isfinite(nearby).sum(axis=-1)
    median = np.take_along_axis(nearby, count[..., None] // 2, axis=-1)[..., 0]
    agreed = (np.abs(points[0] - median) < _STRAY_CELLS * cell) & (
        count > min(_NEIGHBOURS, len(points[0]) - 1)
    )
    return np.where(agreed, points, np.nan)
