"""The exact ray as the crossing of two curves.

Equation numbers are those of Arenas-Pingarron, Brennan and Corr, "Refraction angle calculation
in multilayered ice for wide-beam airborne radar".

The paper's layer 0 is the air. Here that role goes to the fastest medium that the ray crosses,
and indices are relative to it, so a ground radar and an index that falls with depth are not
special cases. The unknown x is the share of the ground range covered in that medium.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats

_NEWTON_TOLERANCE = 1e-13  # on g(x), which is a share of the ground range
_MOST_NEWTON_STEPS = 100


class Crossing(NamedTuple):
    """One problem per ray, with the media along the last axis of `thickness` and `indices`."""

    ground_range: Floats  # R_G, m
    height: Floats  # H: total thickness of the fastest medium, m
    thickness: Floats  # d_i, m; zero for the fastest medium and for those not crossed
    indices: Floats  # n_i, relative to the fastest medium
    lowest_index: Floats  # of the fastest medium

    @classmethod
    def of(cls, ground_range: Floats, thickness: Floats, indices: Floats) -> "Crossing":
        """Return the problems for rays through some media. Each must cross some thickness."""
        lowest = np.where(thickness > 0, indices, np.inf).min(axis=-1)
        index = np.maximum(indices / lowest[..., None], 1.0)
        fastest = index == 1.0
        height = np.where(fastest, thickness, 0.0).sum(axis=-1)
        return cls(ground_range, height, np.where(fastest, 0.0, thickness), index, lowest)

    def tangent(self, x: Floats) -> Floats:
        """Equation 16: tan θ0, for the ray in the fastest medium."""
        return x * self.ground_range / self.height

    def radical(self, x: Floats) -> Floats:
        """Return tan θ0 / tan θ_i for each medium, by Snell's law."""
        square = self.indices**2
        ratio: Floats = np.sqrt(square + (square - 1) * self.tangent(x)[..., None] ** 2)
        return ratio

    def shares(self, x: Floats) -> Floats:
        """Equation 13: y_i = a_i·x / sqrt(b_i² + x²), the share of R_G covered in layer i.

        a_i and b_i are multiplied out, since they are singular at R_G = 0 and n_i = 1.
        """
        return self.thickness * (x / self.height)[..., None] / self.radical(x)

    def curves(self, x: Floats) -> tuple[Floats, Floats]:
        """Equation 14: f1(x) = 1 − x − Σ_{i≥2} y_i, which falls, and f2(x) = y_1, which rises."""
        y = self.shares(x)
        return 1 - x - y[..., 2:].sum(axis=-1), y[..., 1:2].sum(axis=-1)

    def gap(self, x: Floats) -> Floats:
        """Equation 15: g(x) = f1(x) − f2(x), which is zero at the crossing."""
        gap: Floats = 1 - x - self.shares(x).sum(axis=-1)
        return gap

    def small_angle(self) -> Floats:
        """Equation 10: x in the small-angle approximation."""
        x: Floats = self.height / (self.height + (self.thickness / self.indices).sum(axis=-1))
        return x


def bisect(crossing: Crossing, steps: int) -> Floats:
    """Return x by the paper's search. After K steps, it is within 2^−(K+1) of the crossing."""
    x = np.full(crossing.height.shape, 0.5)
    for step in range(steps):
        x = x + np.where(crossing.gap(x) > 0, 1.0, -1.0) * 0.5 ** (step + 2)
    return x


def newton(crossing: Crossing) -> Floats:
    """Return x by Newton's method, from the small-angle value.

    g is convex and falls, so the steps never overshoot.
    """
    x = crossing.small_angle()
    for _ in range(_MOST_NEWTON_STEPS):
        gap = crossing.gap(x)
        if not (np.abs(gap) > _NEWTON_TOLERANCE).any():
            break
        spread = crossing.thickness * crossing.indices**2 / crossing.radical(x) ** 3
        x = x + gap / (1 + spread.sum(axis=-1) / crossing.height)
    return x
