"""The media between an antenna and a row of pixels."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sarfocus.numerics import Floats, Integers
from sarfocus.refraction.stack import Stack
from sarfocus.settings.values import PathName

THINNEST = 1e-4  # m; the solvers divide by the thickness of the fastest medium


@dataclass(frozen=True)
class Optics:
    """Media are counted from the antenna's own: the air, or for a ground radar the top layer.

    A `scale` multiplies the thickness of every firn layer, as in `Stack`.
    """

    stack: Stack
    on_ground: bool
    path: PathName
    follows_surface: bool

    @property
    def indices(self) -> Floats:
        return self.stack.indices[int(self.on_ground) :]

    @property
    def bases(self) -> Floats:
        """Depth of the base of each medium but the last, m."""
        return self.stack.interfaces[int(self.on_ground) :]

    @property
    def antenna_index(self) -> float:
        return float(self.indices[0])

    def at(self, distance: float) -> "Optics":
        """With the firn of one place everywhere."""
        return replace(self, stack=self.stack.at(distance))

    def scale_at(self, distance: Floats) -> Floats:
        along = self.stack.scale_along
        return np.ones(len(distance)) if along is None else along(distance)

    @property
    def firn_run(self) -> float:
        """How far past its first leg a ray meets the firn, for each unit of sine and of scale, m.

        A ray is bent where it crosses an interface, so that is where the firn's thickness counts.
        This is the mean over the interfaces, each weighted by its part in the delay.
        """
        weights = np.diff(self.indices) * self.bases
        runs = np.append(0.0, np.cumsum(np.diff(self.bases) / self.indices[1:-1]))
        return self.antenna_index * float(weights @ runs / weights.sum()) if weights.sum() else 0.0

    def medium_at(self, depth: Floats, scale: Floats | float = 1.0) -> Integers:
        """An interface belongs to the medium above it."""
        medium = self.stack.scaled(self.stack.scale * scale).medium_at(depth)
        return np.maximum(medium - int(self.on_ground), 0)

    def thickness(
        self,
        depth: Floats,
        height: ArrayLike,
        below: ArrayLike,
        tilt_cosine: ArrayLike,
        scale: Floats | float = 1.0,
    ) -> Floats:
        """Thickness of each medium, on a new last axis, normal to a plane tangent to the surface.

        The antenna is `height` above that plane, and a pixel at `depth` is `below` it. The media
        fill the space between them from the top down. An antenna that would lie under its own
        medium, as a sledge may where the firn runs out, takes the interfaces down with it.
        """
        height, below, stretch = (
            values[..., None]
            for values in np.broadcast_arrays(height, below, np.multiply(tilt_cosine, scale))
        )
        medium, number = self.medium_at(depth, scale)[..., None], np.arange(len(self.indices))
        interfaces = np.append(self.bases, 0.0) * stretch
        interfaces += np.maximum(THINNEST - height - interfaces[..., :1], 0.0)
        levels = np.where(number < medium, np.minimum(interfaces, below), below)
        thickness = np.diff(levels, axis=-1, prepend=-height)
        is_fastest = self.indices <= np.minimum.accumulate(self.indices)
        needed = (number == 0) | (number == medium) & is_fastest
        return np.where(needed, np.maximum(thickness, THINNEST), thickness)
