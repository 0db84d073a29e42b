"""From an angle in the air and a delay to a place in the ice, across the track."""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats
from sarfocus.refraction.stack import Stack


class CrossSection(NamedTuple):
    """The ice under one point of the track. The firn follows the surface's tilt."""

    stack: Stack
    clearance: float  # m
    tilt: float  # rad, rising to the right
    on_ground: bool

    def place(self, angle: Floats, length: Floats) -> tuple[Floats, Floats]:
        """Offset to the right, and depth below the surface there, of a ray's end.

        The ray leaves at `angle` from the vertical, rad, and has a one-way optical `length`. Its
        parameter n·sin θ is the same in every layer, so each leg follows in closed form.
        """
        indices, cosine = self.stack.indices, np.cos(self.tilt)
        parameter = indices[int(self.on_ground)] * np.sin(angle - self.tilt)
        thickness = np.array([self.clearance, *np.diff(self.stack.interfaces), np.inf]) * cosine
        along, down, left = 0 * length * angle, 0 * length * angle, length + 0 * angle
        for index, most in list(zip(indices, thickness, strict=True))[int(self.on_ground) :]:
            slant = np.sqrt(np.where(index > np.abs(parameter), index**2 - parameter**2, np.nan))
            crossed = np.clip(left * slant / index**2, 0, most)
            along = along + crossed * parameter / slant
            down = down + crossed
            left = left - crossed * index**2 / slant
        height = self.clearance * (not self.on_ground)
        return along * cosine + down * np.sin(self.tilt), down / cosine - height

    def nadir_angle(self, depth: Floats) -> Floats:
        """Of the ray that reaches each depth straight below, rad. It is first order in the tilt."""
        spread = self.stack.spread(self.clearance, depth)
        spread = np.maximum(spread, 1e-3) * self.stack.indices[int(self.on_ground)]
        return np.asarray(self.tilt * (1 - (self.clearance + depth) / spread))
