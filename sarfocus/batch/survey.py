"""What a batch's products say together: their courses, and how they differ where they cross."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sarfocus.batch.jobs import Job
from sarfocus.geometry.coordinates import coordinate_names
from sarfocus.measuring.crossovers import Course, find_crossings
from sarfocus.numerics import Floats
from sarfocus.readers.product_file import open_product

COMPARED = ("bed_elevation", "bed_reflectivity_db")

_MAP_POINTS = 500


@dataclass(frozen=True)
class SurveyLine:
    job: Job
    geodetic: bool
    course: Course
    outline: Floats  # a few columns, for a map: the two coordinates and the ice's thickness
    picked: float  # share of the columns
    simulated: bool
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, job: Job) -> "SurveyLine":
        with open_product(job.product) as product:
            geodetic = "latitude" in product.variables
            names = coordinate_names(geodetic)
            columns = np.column_stack([product.column(name) for name in (*names, "bed_depth")])
            few = np.unique(np.linspace(0, len(columns) - 1, _MAP_POINTS).astype(int))
            return cls(
                job,
                geodetic,
                Course.of(product.distance, columns[:, :2], geodetic),
                columns[few],
                float(np.isfinite(columns[:, 2]).mean()),
                product.simulated,
                tuple(product.notes("warnings")),
            )


def crossovers(lines: list[SurveyLine]) -> list[dict[str, Any]]:
    """A row for each crossing within a variant. A difference is line a's less line b's."""
    groups: dict[tuple[str, bool], list[SurveyLine]] = {}
    for line in lines:
        groups.setdefault((line.job.variant, line.geodetic), []).append(line)
    rows = []
    for (variant, geodetic), group in groups.items():
        found = find_crossings([line.course for line in group], geodetic)
        values = np.full((len(COMPARED), *found.lines.shape), np.nan)
        for number in np.unique(found.lines):
            own = found.lines == number
            with open_product(group[number].job.product) as product:
                for quantity, name in zip(values, COMPARED, strict=True):
                    quantity[own] = np.interp(
                        found.distances[own], product.distance, product.column(name)
                    )
        names = coordinate_names(geodetic)
        for k, (first, second) in enumerate(found.lines):
            rows.append(
                {
                    "line_a": group[first].job.name,
                    "line_b": group[second].job.name,
                    "variant": variant,
                    **dict(zip(names, found.horizontal[k], strict=True)),
                    **dict(zip(("distance_a", "distance_b"), found.distances[k], strict=True)),
                    **dict(zip(("bed_elevation_a", "bed_elevation_b"), values[0, k], strict=True)),
                    "bed_elevation_difference": values[0, k, 0] - values[0, k, 1],
                    "bed_reflectivity_difference": values[1, k, 0] - values[1, k, 1],
                }
            )
    return rows
