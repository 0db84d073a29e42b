"""How a batch's lines differ where they cross."""

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sarfocus.numerics import Floats
from sarfocus.numerics.crossings import find_crossings
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.product import Product
from sarfocus.survey.summary import SurveyLine

# JOINED batching.crossovers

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


# JOINED batching.ranking
# Which lines most need a person to look at them.

if TYPE_CHECKING:
    from sarfocus.survey.summary import SurveyLine

AS_BAD_AS_NO_BED = 100.0  # m of mean crossover error, which counts as much as no confident pick


class Standing(NamedTuple):
    name: str
    score: float  # higher is worse
    unsure_share: float  # of the columns; see `SurveyLine`
    crossover_error_m: float | None  # the mean size of its differences, if it has any
    crossings: int  # that have a difference


def rank_lines(lines: Sequence["SurveyLine"], rows: list[dict[str, Any]]) -> list[Standing]:
    """Worst first. A wrong line differs from all that it crosses, and those from it alone."""
    errors: dict[str, list[float]] = {line.name: [] for line in lines}
    for row in rows:
        if np.isfinite(error := abs(row["bed_elevation_difference"])):
            for name in {row["line_a"], row["line_b"]}:
                errors[name].append(error)
    standings = []
    for line in lines:
        own = errors[line.name]
        error = round(float(np.mean(own)), 2) if own else None
        score = round(line.unsure_share + (error or 0.0) / AS_BAD_AS_NO_BED, 4)
        standings.append(Standing(line.name, score, round(line.unsure_share, 4), error, len(own)))
    return sorted(standings, key=lambda standing: -standing.score)
