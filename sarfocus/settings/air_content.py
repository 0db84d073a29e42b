"""Firn as its air content: the metres by which the column would shrink if it were all ice.

The index is taken to be linear in density, so a layer of index n is (n_ice − n)/(n_ice − 1) air.
"""

import math
from collections.abc import Iterable

from sarfocus.errors import SarfocusError

MOST_AIR = 100.0  # m; about twice what the coldest firn holds
ASSUMED_AIR = 23.0  # m; it gives the firn correction of 10 m that surveys use by convention
ASSUMED_UNCERTAINTY = 10.0  # m of depth; the whole of that correction, since bare ice needs none

LayerList = tuple[tuple[float, float], ...]

_SURFACE_POROSITY = 1 - 350 / 917  # of snow, from its density and that of ice
# In depths over which the porosity falls by e. The last layer also holds the air beneath it.
_BASES = (0.0, 0.3, 0.7, 1.2, 1.9, 3.2)


def air_in(layers: Iterable[tuple[float, float]], ice_index: float) -> float:
    """Of (thickness, index) layers, m. It is NaN where the ice is as fast as air."""
    shortfall = sum(thickness * (ice_index - index) for thickness, index in layers)
    return shortfall / (ice_index - 1) if ice_index > 1 else math.nan


def usual_firn(ice_index: float) -> LayerList:
    """Layers that hold 1 m of air, in which the porosity falls exponentially with depth."""
    above = [1 - math.exp(-base) for base in _BASES[:-1]] + [1.0]  # share of the air
    layers = []
    for top, base, before, after in zip(_BASES, _BASES[1:], above, above[1:], strict=False):
        thickness = (base - top) / _SURFACE_POROSITY
        layers.append((thickness, ice_index - (ice_index - 1) * (after - before) / thickness))
    return tuple(layers)


def holding(layers: LayerList, ice_index: float, air: float) -> LayerList:
    """The same layers, each thickened or thinned alike until they hold `air` metres."""
    own = air_in(layers, ice_index)
    if not own > 1e-6 * sum(thickness for thickness, _ in layers):
        raise SarfocusError(
            f"the firn's index is no lower than the ice index of {ice_index:g}, so it holds no air "
            "and cannot be scaled to firn_air_content; mend one of them"
        )
    if math.isclose(own, air):  # so that settings which are read back do not drift
        return layers
    return tuple((thickness * air / own, index) for thickness, index in layers)
