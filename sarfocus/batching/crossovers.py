"""How a batch's lines differ where they cross."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sarfocus.batching.survey import SurveyLine
from sarfocus.datatypes.product import Product
from sarfocus.geometry.coordinates import coordinate_names
from sarfocus.measuring.crossovers import find_crossings
from sarfocus.numerics import Floats

CROSSOVER_NUMBERS = (
    *(f"{name}_{end}" for name in ("distance", "bed_elevation") for end in "ab"),
    "bed_elevation_difference",
    "bed_reflectivity_difference",
)


class _Sample(NamedTuple):
    """The bed at some crossings, each of which lies between two columns."""

    elevation: Floats  # NaN if either column has no confident pick
    reflectivity: Floats
    doubt: Floats  # above 0 if either has a doubtful one

    @classmethod
    def of(cls, product: Product, distances: Floats) -> "_Sample":
        columns = [product.confident(name) for name in ("bed_elevation", "bed_reflectivity_db")]
        columns.append(product.doubtful.astype(float))
        return cls(*(np.interp(distances, product.distance, each) for each in columns))


def crossovers(lines: Sequence[SurveyLine]) -> list[dict[str, Any]]:
    """A row for each crossing within a variant. A difference is line a's less line b's.

    Where either pick is doubtful, the row says so and has no differences.
    """
    groups: dict[tuple[str, bool], list[SurveyLine]] = {}
    for line in lines:
        groups.setdefault((line.variant, line.geodetic), []).append(line)
    rows = []
    for (variant, geodetic), group in groups.items():
        found = find_crossings([line.course for line in group], geodetic)
        values = np.full((len(_Sample._fields), *found.lines.shape), np.nan)
        for number in np.unique(found.lines):
            own = found.lines == number
            with group[number].open() as product:
                values[:, own] = _Sample.of(product, found.distances[own])
        names, bed = coordinate_names(geodetic), _Sample(*values)
        for k, (first, second) in enumerate(found.lines):
            rows.append(
                {
                    "line_a": group[first].name,
                    "line_b": group[second].name,
                    "variant": variant,
                    **dict(zip(names, found.horizontal[k], strict=True)),
                    **dict(zip(("distance_a", "distance_b"), found.distances[k], strict=True)),
                    **dict(
                        zip(("bed_elevation_a", "bed_elevation_b"), bed.elevation[k], strict=True)
                    ),
                    "bed_elevation_difference": bed.elevation[k, 0] - bed.elevation[k, 1],
                    "bed_reflectivity_difference": bed.reflectivity[k, 0] - bed.reflectivity[k, 1],
                    "doubtful": "".join(compress("ab", bed.doubt[k])),
                }
            )
    return rows
