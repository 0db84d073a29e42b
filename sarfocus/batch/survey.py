"""What a batch's products say together: their courses, and how they differ where they cross."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarfocus.batch.jobs import MOST_PICTURES, Job
from sarfocus.datatypes.doubt import describe_bed
from sarfocus.datatypes.product import Product
from sarfocus.geometry.coordinates import coordinate_names, track_of
from sarfocus.measuring.crossovers import Course, find_crossings
from sarfocus.numerics import Floats, evenly_chosen
from sarfocus.plots.quicklook import thumbnail
from sarfocus.readers.product_file import open_product
from sarfocus.readers.tables.bed_guide import parse_guide
from sarfocus.writers.bed_csv import pick_columns

CROSSOVER_NUMBERS = (
    *(f"{name}_{end}" for name in ("distance", "bed_elevation") for end in "ab"),
    "bed_elevation_difference",
    "bed_reflectivity_difference",
)

_MAP_POINTS = 500
_MOST_HELD = 500_000  # columns, of all the lines together


@dataclass(frozen=True)
class SurveyLine:
    """As little of a product as the report needs, so that a worker can send it back."""

    product: Path
    geodetic: bool
    course: Course
    outline: Floats  # a few columns, for a map: the two coordinates and the confident thickness
    doubts: Floats  # for a map too: the two coordinates of a few doubtful picks
    least_confidence: float
    bed: str  # how much of it was picked
    unsure_share: float  # of its columns: those with no confident pick, unless a guide says so
    picks: tuple[int, float]  # their number, and the length that they cover, m
    simulated: bool
    warnings: tuple[str, ...]
    variant: str = ""
    quicklook: Path | None = None
    picture: bytes | None = None  # a small JPEG of that
    horizons: Path | None = None
    horizon_picks: tuple[int, float] = (0, 0.0)
    held: Product | None = None  # its variables along the line, if there is room for them

    @property
    def name(self) -> str:
        return self.product.stem

    @classmethod
    def of(cls, path: Path, most_columns: int = 0) -> "SurveyLine":
        with open_product(path) as product:
            geodetic, least = product.geodetic, product.settings.min_confidence
            depth = product.column("bed_depth")
            columns = np.column_stack([track_of(product, geodetic), product.confident("bed_depth")])
            few = evenly_chosen(len(columns) - 1, _MAP_POINTS)
            # The first in each stretch between those, so that a lone one is not passed over.
            doubtful = np.flatnonzero(product.doubtful)
            first = np.unique(np.searchsorted(few, doubtful), return_index=True)[1]
            guide = parse_guide(product.attributes.get("bed_guide", ""), "the product's guide")[0]
            unsure = np.isnan(columns[:, 2]) & ~guide.in_gap(product.distance)
            is_sought, held = not product.settings.no_bed, None
            if len(depth) <= most_columns:
                held = Product(pick_columns(product), {}, product.settings)
            return cls(
                product=path,
                geodetic=geodetic,
                course=Course.of(product.distance, columns[:, :2], geodetic),
                outline=columns[few],
                doubts=columns[doubtful[first], :2],
                least_confidence=least,
                bed=describe_bed(depth, product.doubtful, least) if is_sought else "not looked for",
                unsure_share=float(unsure.mean()) * is_sought,
                picks=_extent(product, [depth]),
                simulated=product.simulated,
                warnings=tuple(product.warnings),
                held=held,
            )

    @classmethod
    def of_job(cls, job: Job, peers: int = 1) -> "SurveyLine":
        """Among few `peers`, it brings along what would otherwise be read or drawn again."""
        line = replace(
            cls.of(job.product, _MOST_HELD // peers),
            variant=job.variant,
            quicklook=job.extras.get("quicklook"),
        )
        if path := job.extras.get("horizons"):
            with open_product(path) as traced:
                depths = [traced.horizon(n, "depth") for n in range(len(traced.horizon_names))]
                line = replace(line, horizons=path, horizon_picks=_extent(traced, depths))
        return replace(line, picture=line.draw()) if peers <= MOST_PICTURES else line

    def open(self) -> AbstractContextManager[Product]:
        """For its variables along the line."""
        return nullcontext(self.held) if self.held else open_product(self.product)

    def draw(self) -> bytes:
        with open_product(self.product) as product:
            is_usable = self.quicklook and self.quicklook.suffix == ".png"
            return thumbnail(product, self.quicklook if is_usable else None, self.name)


def _extent(product: Product, depths: list[Floats]) -> tuple[int, float]:
    count = int(np.isfinite(depths).sum())
    return count, count * product.column_step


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
