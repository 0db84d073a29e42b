"""How far a picked depth may lie from the true one, if the pick is on the bed."""

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.numerics import Floats

_INDEX_UNCERTAINTY = 0.01  # of the ice's refractive index, which is about 1 m/µs in speed


def depth_uncertainty(product: Product, depth: Floats) -> Floats:
    """Return the root sum of squares of what the resolution, the ice and the firn add, in metres.

    A product that records no `firn_uncertainty` may have been given its firn by default, so the
    whole of its firn correction is in doubt.
    """
    of_firn = product.attributes.get("firn_uncertainty", product.stack_in().firn_correction)
    of_ice = depth * _INDEX_UNCERTAINTY / product.settings.ice_index
    return np.asarray(np.sqrt((product.range_cell / 2) ** 2 + of_ice**2 + of_firn**2))
