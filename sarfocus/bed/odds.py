"""From a reflector's traits to the logarithm of the odds that a pick on it is right.

Each trait counts for nothing at one value and in full at another. The weights are those of a
logistic regression, rounded; docs/explanation/trust.md says on what.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats

MOST_SUPPORT = 7.0  # so that no echo is too like a bed to be doubted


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
        weights, shares = np.array([term.weight for term in self.terms]), self.shares(traits)
        support = np.minimum(self.start + shares @ weights.clip(min=0), MOST_SUPPORT)
        return np.asarray(support + shares @ weights.clip(max=0))


# That the reflector is the bed.
IDENTITY = Scale(
    -18.8,
    (
        Term("flank", 1, 4, -10.0),
        Term("prominence", -10, 25, 9.8),
        Term("length", 1, 3.5, 3.0),
        Term("excess", 5, 25, 4.5),
        Term("roughness", 0.1, 0.7, 4.4),
        Term("gap", 0, 2, 2.0),
        Term("speckle", 0.4, 1.6, 10.0),
        Term("tail", 0, 8, 3.4),
        Term("room", 2, 5, 5.4),
        Term("beneath", -30, 0, -4.0),
        Term("outshone", -5, 10, -3.0),
        Term("crowd", 0.7, 4, -4.2),
        Term("parent", -7, 15, -9.1),
        Term("on_multiple", 0, 1, -3.0),
        Term("point", 0, 1, -11.0),
    ),
)

# That a pick on the bed lies within two range cells of it.
POSITION = Scale(
    6.5,
    (
        Term("echo", 3, -2, -8.0),
        Term("rival_above", -6, 3, -4.5),
        Term("rival_beneath", -4, 6, -1.5),
        Term("step", 1, 4, -4.5),
    ),
)
