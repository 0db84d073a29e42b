"""Which of a reflector's values a product's faults have spoilt, and the words that report it."""

from collections.abc import Collection

import numpy as np

from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats
from sarfocus.product import BANK, BURST, CLIPPING, MISSING, NO_FIX, Product

_WEIGHTY = 0.7  # the share of a windowed beam's width that holds 95% of its weight
_BRIDGED_ZONES = 3.0  # Fresnel zones in the longest gap across which an echo keeps its depth


def has_spoilt_power(
    product: Product, depth: Floats, blur: float, columns: slice = slice(None)
) -> Booleans:
    """Return the columns whose beam holds a pulse in which a reflector's echo is faulty.

    `depth` is the reflector's in each of the `columns`, and `blur` is the length of track on either
    side over which its power was averaged, m.
    """
    distance = product.distance[columns]
    starts, ends = _stretches(product, depth, columns, (BANK, BURST, CLIPPING, MISSING, NO_FIX))
    if not len(starts):
        return np.zeros(len(distance), bool)
    reach = np.hypot(_aperture(product, depth, columns)[0], blur)
    begun = np.searchsorted(starts, distance + reach, "right")
    return np.asarray(begun > np.searchsorted(ends, distance - reach))


def is_unheard(product: Product, depth: Floats, columns: slice) -> Booleans:
    """Return the columns that lie in a gap in a reflector's echo, so that its depth is unknown.

    Focusing draws an arc from each edge of a gap, which looks like the reflector. Across a few
    Fresnel zones, the arcs do not leave it.
    """
    distance = product.distance[columns]
    starts, ends = _stretches(product, depth, columns, (BURST, MISSING))
    if not len(starts):
        return np.zeros(len(distance), bool)
    spread = product.stack_in(columns).spread(product.height[columns], depth)
    own = np.searchsorted(starts, distance).clip(1) - 1
    is_long = (ends - starts)[own] > _BRIDGED_ZONES * np.sqrt(product.wavelength * spread / 2)
    return np.asarray(is_long & (starts[own] < distance) & (distance < ends[own]))


def describe_unknown_rate(product: Product) -> list[str]:
    """Return a sentence if a bed was picked, and its reflectivity lacks an attenuation rate."""
    reason = product.attributes.get("attenuation_unknown")
    if not reason or np.isnan(product.column("bed_depth")).all():
        return []
    return [f"Reflectivity: withheld without --attenuation, since {reason}."]


def describe_spoilt(product: Product) -> list[str]:
    """Return a sentence if faults have spoilt the power of some picks."""
    picked = np.isfinite(product.column("bed_depth"))
    spoilt = picked & np.isnan(product.column("bed_power_db"))
    if not product.faults or not product.is_picked or not spoilt.any():
        return []
    causes = ", ".join(sorted({fault.cause for fault in product.faults}))
    share = max(spoilt.sum() / picked.sum(), 0.01)
    return [f"Bed power: withheld at {share:.0%} of the picks, beside faults ({causes})."]


def _stretches(
    product: Product, depth: Floats, columns: slice, causes: Collection[str]
) -> tuple[Floats, Floats]:
    """Return the starts and ends of the stretches of track in which faults hold a reflector, m."""
    if not product.faults or not (known := np.isfinite(depth + product.height[columns])).any():
        return np.zeros(0), np.zeros(0)
    distance, (reach, migration) = product.distance[columns], _aperture(product, depth, columns)
    delay, migration = (
        np.interp(distance, distance[known], values[known])
        for values in (product.delay_of(depth, columns), migration)
    )
    spare = 2 * reach[known].max() + product.column_step
    low, high, found = distance[0] - spare, distance[-1] + spare, list[list[float]]()
    for cause, start, end, earliest, latest in product.faults:
        if cause not in causes or end < low or start > high:
            continue
        first, last = np.searchsorted(distance, [start, end])
        own = slice(max(first - 1, 0), last + 1)
        # Weight that is lost on a pixel's slanting rays changes its gain too.
        slanting = delay[own] + (0 if cause == CLIPPING else migration[own])
        if slanting.max() < earliest or delay[own].min() > latest:
            continue
        if found and start <= found[-1][1] + product.column_step:
            found[-1][1] = max(found[-1][1], end)
        else:
            found.append([start, end])
    starts, ends = np.reshape(found, (-1, 2)).T
    return starts, ends


def _aperture(product: Product, depth: Floats, columns: slice) -> tuple[Floats, Floats]:
    """Return the reach of each pixel's outermost rays along the track, m, and their lag, s."""
    settings, stack = product.settings, product.stack_in(columns)
    if not product.from_pulses:
        return np.zeros(len(depth)), np.zeros(len(depth))
    half = settings.beam_width / 2
    if settings.window != "none" and not product.has_dips:  # a layer's ray may be any in the beam
        half *= _WEIGHTY
    parameter = np.sin(np.radians(min(abs(settings.squint) + half, 89))) * product.antenna_index
    slant = np.sqrt(np.maximum(stack.indices**2 - parameter**2, 1e-4))
    thickness = stack.crossed(np.nan_to_num(product.height[columns]), np.nan_to_num(depth))
    longer = thickness @ (stack.indices**2 / slant - stack.indices)
    return thickness @ (parameter / slant), 2 * longer / SPEED_OF_LIGHT
