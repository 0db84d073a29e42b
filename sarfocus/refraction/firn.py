"""From a firn core's densities to refractive indices, and from those to a few layers."""

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.settings.values import MOST_LAYERS, FirnRelation

ICE_DENSITY = 0.917  # g/cm³
_ICE_PERMITTIVITY = 3.17  # relative, as in Looyenga's relation
_CHECKED_SINE = np.sin(np.radians(45))  # of the oblique ray whose delay is checked
_LONGEST_STEP = 0.25  # m between the rows at which a layer may end


def index_from_density(density: Floats, relation: FirnRelation) -> Floats:
    """Return the refractive index of dry firn with a density in g/cm³."""
    if relation == "kovacs":
        return 1 + 0.845 * density
    index: Floats = (1 + density / ICE_DENSITY * (_ICE_PERMITTIVITY ** (1 / 3) - 1)) ** 1.5
    return index


def merge_profile(depth: Floats, index: Floats, tolerance: float) -> list[tuple[float, float]]:
    """Return few (thickness, index) layers whose delay is within `tolerance` s of a profile's.

    The index is linear between rows, and the first row holds up to the surface. Each layer takes
    its mean index, so the vertical delay to its base is exact. The two-way delay is checked at
    every row, for the vertical ray and for the ray at 45° in air.
    """
    # Layers end on rows, so a coarse profile gets rows between its own.
    extra = np.arange(0.0, depth[-1], _LONGEST_STEP)
    extra = extra[~np.isin(extra, depth)]
    places = np.searchsorted(depth, extra)
    index = np.insert(index, places, np.interp(extra, depth, index))
    depth = np.insert(depth, places, extra)
    vertical = _integral(depth, index)
    oblique = _integral(depth, np.sqrt(index**2 - _CHECKED_SINE**2))
    allowed = tolerance * SPEED_OF_LIGHT / 2  # m of one-way optical length

    def error(top: int, base: int, inherited: float) -> tuple[float, float]:
        """Return a layer's largest error, and the oblique error that it passes down, m."""
        rows = slice(top, base + 1)
        below = depth[rows] - depth[top]
        mean = (vertical[base] - vertical[top]) / below[-1]
        straight = below * mean - (vertical[rows] - vertical[top])
        slant = inherited + below * np.sqrt(mean**2 - _CHECKED_SINE**2)
        slant -= oblique[rows] - oblique[top]
        return max(np.abs(straight).max(), np.abs(slant).max()), slant[-1]

    def merge(limit: float) -> list[int] | None:
        """Return the rows that end the layers, or None if they are too many or too wrong.

        Each layer is the thickest that adds at most `limit` to the error that it inherits.
        """
        bases, inherited = [0], 0.0
        while depth[bases[-1]] < depth[-1]:
            top = bases[-1]
            low, high = int(np.searchsorted(depth, depth[top], "right")), len(depth) - 1
            while low < high:
                middle = (low + high + 1) // 2
                if error(top, middle, inherited)[0] <= limit + abs(inherited):
                    low = middle
                else:
                    high = middle - 1
            largest, inherited = error(top, low, inherited)
            if largest > allowed or len(bases) > MOST_LAYERS:
                return None
            bases.append(low)
        return bases

    # Errors add up downwards, so each layer's limit is tightened until the whole fits.
    for limit in allowed * 0.8 ** np.arange(20):
        if bases := merge(limit):
            thickness = np.diff(depth[bases])
            mean = np.maximum(np.diff(vertical[bases]) / thickness, 1.0)
            return list(zip(thickness.round(6).tolist(), mean.round(7).tolist(), strict=True))
    raise SarfocusError(
        f"the firn profile does not fit in {MOST_LAYERS} layers with a delay error of "
        f"{tolerance:g} s; raise --firn-tolerance"
    )


def _integral(depth: Floats, values: Floats) -> Floats:
    """Return the running integral of some values with depth, by the trapezium rule."""
    return np.append(0.0, np.cumsum(np.diff(depth) * (values[1:] + values[:-1]) / 2))
