"""What a batch's products say together: their courses, and how they differ where they cross."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sarfocus.batch.jobs import Job
from sarfocus.datatypes.product import Product
from sarfocus.geometry.coordinates import coordinate_names
from sarfocus.measuring.crossovers import Course, find_crossings
from sarfocus.numerics import Floats
from sarfocus.readers.product_file import open_product
from sarfocus.workflows.info import bed_summary

_MAP_POINTS = 500


@dataclass(frozen=True)
class SurveyLine:
    job: Job
    geodetic: bool
    course: Course
    outline: Floats  # a few columns, for a map: the two coordinates and the confident thickness
    doubts: Floats  # for a map too: the two coordinates of a few doubtful picks
    bed: str  # how much of it was picked
    simulated: bool
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, job: Job) -> "SurveyLine":
        with open_product(job.product) as product:
            geodetic = "latitude" in product.variables
            names = coordinate_names(geodetic)
            columns = np.column_stack([*map(product.column, names), product.confident("bed_depth")])
            few = np.unique(np.linspace(0, len(columns) - 1, _MAP_POINTS).astype(int))
            # The first in each stretch between those, so that a lone one is not passed over.
            doubtful = np.flatnonzero(product.doubtful)
            first = np.unique(np.searchsorted(few, doubtful), return_index=True)[1]
            return cls(
                job,
                geodetic,
                Course.of(product.distance, columns[:, :2], geodetic),
                columns[few],
                columns[doubtful[first], :2],
                bed_summary(product),
                product.simulated,
                tuple(product.notes("warnings")),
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


def crossovers(lines: list[SurveyLine]) -> list[dict[str, Any]]:
    """A row for each crossing within a variant. A difference is line a's less line b's.

    Where either pick is doubtful, the row says so and has no differences.
    """
    groups: dict[tuple[str, bool], list[SurveyLine]] = {}
    for line in lines:
        groups.setdefault((line.job.variant, line.geodetic), []).append(line)
    rows = []
    for (variant, geodetic), group in groups.items():
        found = find_crossings([line.course for line in group], geodetic)
        values = np.full((len(_Sample._fields), *found.lines.shape), np.nan)
        for number in np.unique(found.lines):
            own = found.lines == number
            with open_product(group[number].job.product) as product:
                values[:, own] = _Sample.of(product, found.distances[own])
        names, bed = coordinate_names(geodetic), _Sample(*values)
        for k, (first, second) in enumerate(found.lines):
            rows.append(
                {
                    "line_a": group[first].job.name,
                    "line_b": group[second].job.name,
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
