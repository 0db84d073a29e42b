"""From a reflector's traits to the logarithm of the odds that a pick on it is right.

Each trait counts for nothing at one value and in full at another. The weights are those of a
logistic regression, rounded; docs/trust.md says on what.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats


class Term(NamedTuple):
    trait: str
    none: float
    full: float
    weight: float


class Scale(NamedTuple):
    start: float
    terms: tuple[Term, ...]

    def shares(self, traits: Mapping[str, Floats]) -> Floats:
        """How far each term counts, as bin × term."""
        ramps = [(traits[name] - none) / (full - none) for name, none, full, _ in self.terms]
        return np.column_stack(ramps).clip(0, 1)

    def odds(self, traits: Mapping[str, Floats]) -> Floats:
        return np.asarray(self.start + self.shares(traits) @ [term.weight for term in self.terms])


# That the reflector is the bed.
IDENTITY = Scale(
    -24.3,
    (
        Term("flank", 1, 4, -15.0),
        Term("prominence_nearby", -10, 25, 14.3),
        Term("beneath_nearby", -30, 0, -3.0),
        Term("length", 1, 3.5, 3.0),
        Term("prominence", -20, 10, 1.1),
        Term("excess", 5, 25, 6.8),
        Term("roughness", 0.1, 0.7, 11.1),
        Term("own_roughness", 0.1, 0.7, 0.1),
        Term("speckle", 0.7, 1.6, 8.0),
        Term("tail", 0, 8, 6.0),
        Term("room", 2, 6, 3.9),
        Term("beneath", -30, 0, -7.0),
        Term("outshone", -5, 10, -4.0),
        Term("parent", -10, 15, -9.0),
        Term("on_multiple", 0, 1, -3.0),
        Term("point", 0, 1, -10.0),
    ),
)

# That a pick on the bed lies within two range cells of it.
POSITION = Scale(
    -2.3,
    (
        Term("nearby", -2, 3, 8.0),
        Term("rival_above", -8, 4, -3.0),
        Term("rival_beneath", -4, 6, -1.2),
        Term("step", 1, 4, -4.5),
    ),
)
