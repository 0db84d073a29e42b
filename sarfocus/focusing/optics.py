"""The media between an antenna and a row of pixels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sarfocus.numerics import Floats, Integers
from sarfocus.refraction.stack import Stack
from sarfocus.settings.values import PathName

THINNEST = 1e-4  # m; the solvers divide by the thickness of the fastest medium


@dataclass(frozen=True)
class Optics:
    """Media are counted from the antenna's own: the air, or for a ground radar the top layer."""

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

    def medium_at(self, depth: Floats) -> Integers:
        """An interface belongs to the medium above it."""
        return np.searchsorted(self.bases, depth)

    def thickness(
        self, depth: Floats, height: ArrayLike, below: ArrayLike, tilt_cosine: ArrayLike
    ) -> Floats:
        """Thickness of each medium, on a new last axis, normal to a plane tangent to the surface.

        The antenna is `height` above that plane, and a pixel at `depth` is `below` it. Where the
        surface curves, a pixel just under an interface can be just over its tangent plane. Its
        own medium then gets a slightly negative thickness, which keeps the delay smooth.
        """
        height, below = np.broadcast_arrays(height, below)
        medium = self.medium_at(depth)[..., None]
        number = np.arange(len(self.indices))
        interfaces = np.append(self.bases, 0.0) * np.asarray(tilt_cosine)[..., None]
        levels = np.where(number < medium, interfaces, below[..., None])
        thickness = np.diff(levels, axis=-1, prepend=0.0)
        thickness[..., 0] = np.maximum(thickness[..., 0] + height, THINNEST)
        is_fastest = self.indices <= np.minimum.accumulate(self.indices)
        least = np.where(is_fastest, THINNEST, -0.5 * thickness[..., :1])
        return np.where(number == medium, np.maximum(thickness, least), thickness)
