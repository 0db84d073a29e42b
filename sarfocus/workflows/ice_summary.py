"""The ice model in words, and the range of its firn along a line."""

from pathlib import Path

import numpy as np

from sarfocus.numerics import Floats
from sarfocus.product import Product, firn_variables
from sarfocus.refraction.stack import Stack
from sarfocus.settings.firn_choices import FLAGS
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.wording import as_range


def describe_ice(product: Product) -> str:
    """Return the summary's line about the ice model, which says where the firn came from."""
    remarks = {
        "file": " The input states this firn.",
        "assumed": f" The firn is assumed, so depths are uncertain by {ASSUMED_UNCERTAINTY:g} m; "
        f"{FLAGS} sets yours.",
    }
    return _describe_model(product) + remarks.get(product.attributes.get("firn_source", ""), "")


def _describe_model(product: Product) -> str:
    stack, given = product.stack_in(), product.settings.firn_air_content
    model = f"ice of index {stack.ice_index:g}"
    if not stack.layers:
        return f"Ice model: {model}, with no firn."
    count = len(stack.layers)
    kind = f"at {stack.layers[0][1]:g}" if count == 1 else f"in {count} layers"
    model = f"Ice model: {as_range(stack.interfaces[..., -1])} m of firn {kind} over {model}"
    correction = f"a firn correction of {as_range(stack.firn_correction)} m"
    if not np.all(stack.air_content >= 0):  # layers that are slower than what lies beneath
        return f"{model}, with {correction}."
    source = f" from {given.name}" if isinstance(given, Path) else ""
    return (
        f"{model}, with an air content of {as_range(stack.air_content)} m{source} and {correction}."
    )


def firn_spans(stack: Stack, distance: Floats) -> dict[str, tuple[float, float] | None]:
    """The least and the greatest of each, to the centimetre."""
    air, correction = (
        (float(each.min().round(2)), float(each.max().round(2)))
        if np.isfinite(each).all()
        else None
        for each in firn_variables(stack, distance).values()
    )
    return {"firn_air_content_m": air, "firn_correction_range_m": correction}
