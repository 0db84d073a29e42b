"""The layers under the surface."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats


@dataclass(frozen=True)
class Stack:
    """Firn layers from the top down, as (thickness in m, index), over ice of unlimited depth."""

    layers: tuple[tuple[float, float], ...]
    ice_index: float

    @classmethod
    def of(cls, layers: Iterable[tuple[float, float]], ice_index: float) -> "Stack":
        """A checked stack, without layers of zero thickness."""
        pairs = [(float(thickness), float(index)) for thickness, index in layers]
        for thickness, index in [*pairs, (0.0, ice_index)]:
            if not 0 <= thickness < np.inf:
                raise SarfocusError(f"a layer is {thickness:g} m thick; give 0 or more")
            if not 1 <= index < np.inf:
                raise SarfocusError(f"a refractive index is {index:g}; give 1 or more")
        return cls(tuple(pair for pair in pairs if pair[0] > 0), float(ice_index))

    @property
    def indices(self) -> Floats:
        """Of the air, each firn layer and the ice. Other arrays of media share this order."""
        return np.array([1.0, *(index for _, index in self.layers), self.ice_index])

    @property
    def interfaces(self) -> Floats:
        """Depth of the surface and of each layer's base, m."""
        return np.cumsum([0.0, *(thickness for thickness, _ in self.layers)])

    @property
    def firn_correction(self) -> float:
        """How much deeper an echo is than uniform ice would put it, m."""
        return sum(thickness * (1 - index / self.ice_index) for thickness, index in self.layers)

    def crossed(self, height: ArrayLike, depth: ArrayLike) -> Floats:
        """Thickness of each medium between an antenna and a target, m, on a new last axis."""
        tops = np.append(-np.inf, self.interfaces)
        bases = np.append(self.interfaces, np.inf)
        upper = np.maximum(-np.asarray(height, float)[..., None], tops)
        lower = np.minimum(np.asarray(depth, float)[..., None], bases)
        thickness: Floats = np.maximum(lower - upper, 0.0)
        return thickness

    def spread(self, height: ArrayLike, depth: ArrayLike) -> Floats:
        """R = Σ thickness / index, m: the range in air that would spread a wave as much."""
        return np.asarray((self.crossed(height, depth) / self.indices).sum(axis=-1))

    def optical_depth(self, depth: ArrayLike) -> Floats:
        """∫ n dz from the surface down to each depth, m. It is negative in the air."""
        depth = np.asarray(depth, float)
        length: Floats = self.crossed(0.0, depth) @ self.indices + np.minimum(depth, 0.0)
        return length

    def depth_at(self, optical_depth: ArrayLike) -> Floats:
        """The inverse of `optical_depth`."""
        length = np.asarray(optical_depth, float)
        knots = self.optical_depth(self.interfaces)
        in_ice = np.maximum(length - knots[-1], 0.0) / self.ice_index
        depth: Floats = np.interp(length, knots, self.interfaces) + in_ice + np.minimum(length, 0)
        return depth
