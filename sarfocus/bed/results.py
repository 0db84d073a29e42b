"""Everything that a product says about the bed."""

from typing import Any

import numpy as np

from sarfocus.bed.attenuation import Attenuation, fit_attenuation
from sarfocus.bed.guide import Guide
from sarfocus.bed.picking import Picker
from sarfocus.bed.properties import averaged_length, measure_echo
from sarfocus.bed.uncertainty import depth_uncertainty
from sarfocus.bed.withheld import has_spoilt_power
from sarfocus.datatypes.doubt import is_doubtful
from sarfocus.datatypes.product import Product
from sarfocus.numerics import Floats
from sarfocus.numerics.workers import Workers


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
