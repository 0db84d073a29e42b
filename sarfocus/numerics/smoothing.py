"""Smooth curves through noisy, unevenly spaced samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solveh_banded

from sarfocus.numerics import Floats, Integers, interpolate

# Rows give the four cubic B-splines that overlap one interval, as powers of the place in it.
_BASIS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])
_KNOTS_PER_CUTOFF = 8
_BRIDGE_WEIGHT = 1e-4


@dataclass(frozen=True)
class Curve:
    """A cubic spline on even knots. Beyond its ends it runs straight on."""

    start: float
    step: float
    coefficients: Floats  # knot × component

    @classmethod
    def fit(cls, distance: Floats, values: Floats, cutoff: float, spacing: float) -> "Curve":
        """Smooth `values` (sample × component), halving undulations of wavelength `cutoff`.

        The third difference is penalised, so the response is 1/(1 + (cutoff/wavelength)⁶):
        slopes and broad undulations pass unchanged. `spacing` is that of the samples.
        """
        start, span = distance[0], max(distance[-1] - distance[0], spacing)
        intervals = int(np.ceil(span / max(cutoff / _KNOTS_PER_CUTOFF, spacing)))
        step = span / intervals
        density = step / spacing

        # Faint samples on straight lines keep the curve calm, and solvable, across gaps.
        bridge = np.linspace(start, start + span, 4 * intervals + 1)
        weight = np.append(np.ones(len(distance)), np.full(len(bridge), _BRIDGE_WEIGHT * density))
        origin = values.mean(axis=0)
        values = np.concatenate([values, interpolate(bridge, distance, values)]) - origin
        first, place = _locate((np.append(distance, bridge) - start) / step, intervals)
        basis = _BASIS @ np.vander(place, 4, increasing=True).T

        count = intervals + 3
        stiffness = density * min(cutoff / step / (2 * np.pi), 30.0) ** 6
        bands, targets = np.zeros((4, count)), np.zeros((count, values.shape[1]))
        for i in range(4):
            weighted = weight * basis[i]
            for target, column in zip(targets.T, values.T, strict=True):
                target += np.bincount(first + i, weighted * column, count)
            for j in range(i, 4):
                bands[j - i] += np.bincount(first + i, weighted * basis[j], count)
                penalty = stiffness * _THIRD_DIFFERENCE[i] * _THIRD_DIFFERENCE[j]
                bands[j - i, i : i + intervals] += penalty
        return cls(start, step, solveh_banded(bands, targets, lower=True) + origin)

    @property
    def cutoff(self) -> float:
        """About the shortest wavelength that it follows."""
        return self.step * _KNOTS_PER_CUTOFF

    def at(self, distance: Floats) -> tuple[Floats, Floats]:
        """Values, and their rates of change with distance."""
        intervals = len(self.coefficients) - 3
        position = (distance - self.start) / self.step
        first, place = _locate(position, intervals)
        constant, linear, square, cubic = self._polynomials.take(first, axis=1)
        t = place[:, None]
        value = constant + t * (linear + t * (square + t * cubic))
        rate = linear + t * (2 * square + 3 * t * cubic)
        return value + rate * (position - first - place)[:, None], rate / self.step

    @cached_property
    def _polynomials(self) -> Floats:
        """Power of the place in an interval × interval × component."""
        nearby = sliding_window_view(self.coefficients, 4, axis=0)
        return np.ascontiguousarray(np.einsum("ick,kp->pic", nearby, _BASIS))


def _locate(position: Floats, intervals: int) -> tuple[Integers, Floats]:
    first = np.clip(np.floor(position), 0, intervals - 1).astype(int)
    return first, np.clip(position - first, 0.0, 1.0)
