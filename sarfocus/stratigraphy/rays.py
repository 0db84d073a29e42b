"""The rays by which an image hears its layers.

A layer is a specular reflector. At dip α it answers only the ray that meets it squarely, whose
parameter is p = n·sin α in every medium. It is positive where the layer deepens along the line.
"""

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.focusing.beam import Beam
from sarfocus.numerics import Floats
from sarfocus.refraction.stack import Stack

LEAST_WEIGHT = 0.03  # of the beam's window, under which a ray is not heard
WIDEST_BAND = 0.4  # of the carrier; past that, power tells a dip as well as phase does

_GRAZING = 0.02  # the least squared cosine that a ray is given


def frame_length(wavelength: float, cell: float) -> float:
    """Of track, to sum with phase, from the wavelength and the range cell in the ice, m.

    A longer frame has less noise, but folds and range walk blur it.
    """
    return min(48 * wavelength, 9 * cell)


def index_at(stack: Stack, depth: Floats) -> Floats:
    """Just beneath each depth."""
    return np.asarray(stack.indices[stack.medium_at(depth + 1e-9)])


def beam_weight(product: Product, parameter: Floats, surface_slope: Floats | float = 0.0) -> Floats:
    """A layer that deepens forward is heard looking back."""
    return Beam.of(product.settings).weight(surface_slope - parameter / product.antenna_index)


def heard_parameters(product: Product) -> tuple[float, float]:
    """The least and the greatest, under a level surface."""
    beam = Beam.of(product.settings)
    parameter = -product.antenna_index * np.linspace(beam.front_sine, beam.rear_sine, 2001)
    heard = parameter[beam_weight(product, parameter) >= LEAST_WEIGHT]
    return float(heard[0]), float(heard[-1])


def antenna_offset(stack: Stack, height: float, depth: Floats, parameter: Floats) -> Floats:
    """How far ahead of a pixel the antenna is that hears it, as row × parameter, m."""
    tangent = parameter / (stack.indices[:, None] * _cosines(stack, parameter))
    return np.asarray(stack.crossed(height, depth) @ tangent)


def track_per_ray(stack: Stack, height: float, depth: Floats, parameter: Floats) -> Floats:
    """The offset's derivative, m. Noise and a layer's power in an image both grow with it."""
    growth = 1 / (stack.indices[:, None] * _cosines(stack, parameter) ** 3)
    return np.maximum(stack.crossed(height, depth) @ growth, 1e-3)


def weighted_track(product: Product, height: float, places: Floats) -> Floats:
    """The track, by the beam's weight, that the sums at some distances were divided by, m.

    As place × row. There is less of it near the line's ends.
    """
    parameter = np.linspace(*heard_parameters(product), 101)
    offset = antenna_offset(product.stack.at(np.median(places)), height, product.depth, parameter)
    weight = beam_weight(product, (parameter[1:] + parameter[:-1]) / 2)
    total = np.pad(np.cumsum(np.diff(offset) * weight, axis=1), [(0, 0), (1, 0)])
    ends = np.array([0, product.attributes.get("line_length", np.inf)])[:, None] - places
    behind, ahead = np.stack([np.interp(ends, *row) for row in zip(offset, total, strict=True)], -1)
    return np.asarray(np.maximum(ahead - behind, 1e-3), np.float32)


def _cosines(stack: Stack, parameter: Floats) -> Floats:
    """Medium × parameter."""
    return np.asarray(np.sqrt(np.maximum(1 - (parameter / stack.indices[:, None]) ** 2, _GRAZING)))
