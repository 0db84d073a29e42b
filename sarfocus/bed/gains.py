"""What focusing does to the power of a mirror, and of scatter, at the bed."""

from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.focusing.beam import Beam
from sarfocus.numerics import Floats
from sarfocus.settings.values import WINDOWS

LEAST_WEIGHT = 0.2
"""Of the window, below which a direction is too faint to restore."""

_ANGLES = 401
_FEW_ZONES = 25  # Fresnel zones in an aperture, under which stationary phase is too rough
_STANDARD_SINE = float(np.sin(np.radians(15.0)))


def standard_beam(beam: Beam) -> Beam:
    """30° under a Hann window, about a beam's centre: the directions whose scatter is reported."""
    return Beam(beam.centre - _STANDARD_SINE, beam.centre + _STANDARD_SINE, WINDOWS["hann"])


class Rays(NamedTuple):
    """From each of some points on the bed to every antenna position in its beam."""

    product: Product
    sine: Floats  # at the antenna
    ahead: Floats  # point × sine, m
    length: Floats  # optical, m
    weight: Floats  # times the track that each sine stands for, m
    recorded: Floats  # share of the whole beam's weight that the line has

    @classmethod
    def of(cls, product: Product, distance: Floats, height: Floats, depth: Floats) -> "Rays":
        beam, stack = Beam.of(product.settings), product.stack.at(distance)
        sine = np.linspace(beam.rear_sine, beam.front_sine, _ANGLES)
        parameter = sine * product.antenna_index
        thickness = stack.crossed(height, depth)
        slant = np.sqrt(np.maximum(stack.indices[:, None] ** 2 - parameter**2, 1e-4))
        ahead = thickness @ (parameter / slant)
        length = thickness @ (stack.indices[:, None] ** 2 / slant)
        whole, antenna = beam.weight(sine) * np.gradient(ahead, axis=1), distance[:, None] - ahead
        end = product.attributes.get("line_length", product.distance[-1])
        flown = (
            (antenna >= 0)
            & (antenna <= end)
            & (np.interp(antenna, product.distance, np.isfinite(product.height)) > 0.5)
        )
        return cls(
            product,
            sine,
            ahead,
            length,
            whole * flown,
            (whole * flown).sum(axis=1) / whole.sum(axis=1),
        )

    @property
    def aperture(self) -> Floats:
        return np.asarray(np.maximum(self.weight.sum(axis=1), 1e-9))

    @property
    def focal_length(self) -> Floats:
        """dx/dp in the middle of the beam, over the share of the beam that has any power, m."""
        rate = np.gradient(self.ahead, self.sine * self.product.antenna_index, axis=1)
        return np.asarray(rate[:, _ANGLES // 2] * self.recorded)

    def mirror_gain(self, sine: Floats) -> Floats:
        """In power, for a mirror at each sine: the focuser's own sum, Fresnel ripple and all."""
        product = self.product
        late = self.length - (sine * product.antenna_index)[:, None] * self.ahead
        late -= late.min(axis=1, keepdims=True)
        # Between an unweighted echo's envelope and a Hann-weighted one's.
        envelope = np.exp(-1.2 * (late / (product.range_cell * product.stack.ice_index)) ** 2)
        total = (self.weight * envelope * np.exp(4j * np.pi / product.wavelength * late)).sum(
            axis=1
        )
        return np.asarray(np.abs(total / self.aperture) ** 2)

    def scatter_gain(self, sine: Floats) -> Floats:
        """Point × sine: in power, for scatter from each of some directions."""
        weight = Beam.of(self.product.settings).weight(sine)
        zones = 2 * self.aperture**2 / (self.product.wavelength * self.focal_length).clip(1e-9)
        gain: Floats = weight**2 / zones[:, None]  # by stationary phase, which is far quicker
        few = zones < _FEW_ZONES
        for number in np.flatnonzero(weight > 0) if few.any() else ():
            gain[few, number] = self.mirror_gain(np.full(len(few), sine[number]))[few]
        return gain


def gain_for_mirrors(
    product: Product, distance: Floats, height: Floats, depth: Floats, sine: Floats
) -> Floats:
    beam = Beam.of(product.settings)
    heard = np.where(beam.weight(sine) > LEAST_WEIGHT, sine, beam.centre)
    return Rays.of(product, distance, height, depth).mirror_gain(heard)
