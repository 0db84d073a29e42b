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
    -14.4,
    (
        Term("flank", 0, 6, -0.1),
        Term("prominence_nearby", -10, 25, 6.2),
        Term("beneath_nearby", -30, 0, -3.2),
        Term("length", 1, 3, 3.0),
        Term("prominence", -20, 10, 3.3),
        Term("excess", 5, 25, 3.7),
        Term("roughness", 0.1, 0.7, 4.1),
        Term("own_roughness", 0.1, 0.7, 2.1),
        Term("tail", 0, 8, 1.5),
        Term("length", 3, 7, 0.1),
        Term("room", 2, 6, 2.7),
        Term("beneath", -30, 0, -6.0),
        Term("outshone", -5, 10, -6.5),
        Term("parent", -10, 15, -4.2),
        Term("on_multiple", 0, 1, -4.7),
        Term("point", 0, 1, -6.0),
    ),
)

# That a pick on the bed lies within two range cells of it.
POSITION = Scale(
    4.2,
    (
        Term("contrast", -3, 3, 0.1),
        Term("nearby", -2, 8, 1.5),
        Term("rival_above", -8, 4, -5.1),
        Term("rival_beneath", -4, 6, -1.9),
        Term("step", 0.5, 4, -1.6),
        Term("from_end", 0, 4, 0.1),
    ),
)
