"""Everything that a product says about the bed."""

from typing import Any

import numpy as np

from sarfocus.guides import Guide
from sarfocus.numerics import Floats
from sarfocus.numerics.workers import Workers
from sarfocus.picking.bed.picker import Picker
from sarfocus.picking.bed.properties import (
    Attenuation,
    averaged_length,
    fit_attenuation,
    measure_echo,
)
from sarfocus.picking.withheld import has_spoilt_power
from sarfocus.product import Product, is_doubtful

# JOINED bed.uncertainty
# How far a picked depth may lie from the true one, if the pick is on the bed.

_INDEX_UNCERTAINTY = 0.01  # of the ice's refractive index, which is about 1 m/µs in speed


def depth_uncertainty(product: Product, depth: Floats) -> Floats:
    """Return the root sum of squares of what the resolution, the ice and the firn add, in metres.

    A product that records no `firn_uncertainty` may have been given its firn by default, so the
    whole of its firn correction is in doubt.
    """
    of_firn = product.attributes["firn_uncertainty"]
    of_ice = depth * _INDEX_UNCERTAINTY / product.settings.ice_index
    return np.asarray(np.sqrt((product.range_cell / 2) ** 2 + of_ice**2 + of_firn**2))


# JOINED bed.results


def measure_bed(
    product: Product, guide: Guide, workers: Workers
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """Variables and attributes, as a product names them; None for an attribute that goes."""
    bed = Picker(product).pick_all(guide, workers)
    spoilt = has_spoilt_power(product, bed.depth, averaged_length(product) / 2)
    peak_db, power_db, specularity = (
        np.where(spoilt, np.nan, values)
        for values in (bed.power_db, *measure_echo(product, bed.depth, bed.power_db, workers))
    )
    given = product.settings.attenuation
    if isinstance(given, float):
        attenuation = Attenuation(given, np.nan)
    else:
        doubtful = is_doubtful(bed.confidence, product.settings.min_confidence)
        sure = np.where(doubtful, np.nan, power_db)
        attenuation = fit_attenuation(product.distance, bed.depth, sure, specularity)
    variables = {
        "bed_depth": bed.depth,
        "bed_depth_uncertainty": depth_uncertainty(product, bed.depth),
        "bed_elevation": product.column("surface_elevation") - bed.depth,
        "bed_power_db": peak_db,
        "bed_confidence": bed.confidence,
        "bed_reflectivity_db": power_db + 2 * attenuation.rate * bed.depth / 1e3,
        "bed_specularity": specularity,
        "bed_twtt": product.delay_of(bed.depth),
    }
    uncertainty = None if np.isnan(attenuation.uncertainty) else attenuation.uncertainty
    return variables, {
        "attenuation": attenuation.rate,
        "attenuation_uncertainty": uncertainty,
        "attenuation_unknown": attenuation.reason or None,
    }
