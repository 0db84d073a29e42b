"""Which lines most need a person to look at them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from sarfocus.batching.survey import SurveyLine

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
