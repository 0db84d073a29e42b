"""The layers under the surface, and how they turn depth into optical length and back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Complexes, Floats, Integers, between
from sarfocus.settings.values import air_in, holding

_LEAST_SCALE = 1e-12  # stands for a scale of 0, since depths are divided by it


@dataclass(frozen=True)
class Stack:
    """Firn layers from the top down, as (thickness in m, index), over ice of unlimited depth.

    Along a line, the layers may all thicken and thin together. They are then given at their mean
    thickness, and `at` gives the stack in any place.
    """

    layers: tuple[tuple[float, float], ...]
    ice_index: float
    scale: Floats | float = 1.0  # of every thickness; an array broadcasts against depths
    scale_along: Callable[[Floats], Floats] | None = None  # at distances along the line, m

    @classmethod
    def of(cls, layers: Iterable[tuple[float, float]], ice_index: float) -> "Stack":
        """Return a checked stack, without the layers of zero thickness."""
        pairs = [(float(thickness), float(index)) for thickness, index in layers]
        for thickness, index in [*pairs, (0.0, ice_index)]:
            if not 0 <= thickness < np.inf:
                raise SarfocusError(f"a layer is {thickness:g} m thick; give 0 or more")
            if not 1 <= index < np.inf:
                raise SarfocusError(f"a refractive index is {index:g}; give 1 or more")
        return cls(tuple(pair for pair in pairs if pair[0] > 0), float(ice_index))

    def holding(self, air: float) -> "Stack":
        """Return the stack with its firn scaled to an air content, m."""
        return Stack.of(holding(self.layers, self.ice_index, air), self.ice_index)

    def scaled(self, scale: Floats | float) -> "Stack":
        """Return the stack at a scale, which no longer varies along the line."""
        return Stack(self.layers, self.ice_index, scale)

    @property
    def varies(self) -> bool:
        return self.scale_along is not None

    def at(self, distance: ArrayLike) -> "Stack":
        """Return the stack at a distance along the line, m.

        An array of distances gives a scale of that shape, which broadcasts against depths.
        """
        if self.scale_along is None:
            return self
        distance = np.asarray(distance, float)
        return self.scaled(self.scale_along(distance.ravel()).reshape(distance.shape))

    @property
    def indices(self) -> Floats:
        """The index of the air, each firn layer and the ice. All arrays of media run so."""
        return np.array([1.0, *(index for _, index in self.layers), self.ice_index])

    @property
    def interfaces(self) -> Floats:
        """The depth of the surface and of each layer's base, m, on the last axis."""
        return np.asarray(np.multiply.outer(self.scale, self._knots[0]))

    @property
    def air_content(self) -> Floats | float:
        """Metres of air in the firn."""
        return self.scale * air_in(self.layers, self.ice_index)

    @property
    def firn_correction(self) -> Floats | float:
        """How much deeper an echo from under the firn is than uniform ice would put it, m."""
        return self.scale * float(self._knots[1][-1]) / self.ice_index

    def medium_at(self, depth: ArrayLike) -> Integers:
        """Return the medium at each depth. 0 is the air; an interface belongs to the one above."""
        unscaled = np.asarray(depth, float) / np.maximum(self.scale, _LEAST_SCALE)
        return np.asarray(np.searchsorted(self._knots[0], unscaled))

    def crossed(self, height: ArrayLike, depth: ArrayLike) -> Floats:
        """Return the thickness of each medium between antenna and target, m, on a last axis."""
        interfaces = self.interfaces
        endless = np.full((*interfaces.shape[:-1], 1), np.inf)
        tops, bases = np.append(-endless, interfaces, -1), np.append(interfaces, endless, -1)
        upper = np.maximum(-np.asarray(height, float)[..., None], tops)
        lower = np.minimum(np.asarray(depth, float)[..., None], bases)
        thickness: Floats = np.maximum(lower - upper, 0.0)
        return thickness

    def spread(self, height: ArrayLike, depth: ArrayLike) -> Floats:
        """Return R = Σ thickness / index, m: the range in air that spreads a wave as much."""
        return np.asarray((self.crossed(height, depth) / self.indices).sum(axis=-1))

    def optical_depth(self, depth: ArrayLike) -> Floats:
        """Return ∫ n dz from the surface down to each depth, m. It is negative in the air."""
        depth = np.asarray(depth, float)
        in_ice = self.ice_index * np.maximum(depth, 0.0) - self._shortfall(depth, self._knots[0])
        return np.asarray(in_ice + np.minimum(depth, 0.0))

    def depth_at(self, optical_depth: ArrayLike) -> Floats:
        """Return the depth at each optical depth, m."""
        length, (depths, shortfalls) = np.asarray(optical_depth, float), self._knots
        shortfall = self._shortfall(length, self.ice_index * depths - shortfalls)
        in_ice = (np.maximum(length, 0.0) + shortfall) / self.ice_index
        return np.asarray(in_ice + np.minimum(length, 0.0))

    @property
    def _knots(self) -> Floats:
        """At a scale of 1: each interface's depth, and ∫ (n_ice − n) dz down to it, m."""
        steps = [(each, each * (self.ice_index - index)) for each, index in self.layers]
        return np.cumsum([(0.0, 0.0), *steps], axis=0).T

    def _shortfall(self, places: Floats, knots: Floats) -> Floats:
        """Return ∫ (n_ice − n) dz down to some places, on an axis with interfaces at `knots`."""
        scale = np.maximum(self.scale, _LEAST_SCALE)
        return np.asarray(self.scale * np.interp(places / scale, knots, self._knots[1]))


def turn_by_firn(
    image: Complexes, stack: Stack, distance: Floats, depth: Floats, wavenumber: float
) -> None:
    """Turn the phase of an image, in place, by the delay that comes and goes with the firn.

    Each pixel of column × row is multiplied by exp(j·wavenumber·L), where L is its optical depth
    less what that would be under the line's mean firn.
    """
    if not stack.varies or not image.size:
        return
    local = stack.at(distance[:, None])
    # Beneath the thickest firn, L is the same all the way down a column.
    base = max(local.interfaces.max(), stack.interfaces[-1])
    rows = between(depth, (0.0, base))
    places = np.append(depth[rows], base)
    phase = wavenumber * (local.optical_depth(places) - stack.optical_depth(places))
    phase = phase.astype(np.float32)
    turn = np.cos(phase) + 1j * np.sin(phase)
    image[:, rows] *= turn[:, :-1]
    image[:, rows.stop :] *= turn[:, -1:]
