"""The lines of a survey: a summary of each, how they differ where they cross, and their ranking.

The report, the GeoPackage and the viewer all work from these.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarfocus.focusing.quality import bed_sharpness
from sarfocus.io.exports.tables import pick_columns
from sarfocus.io.files import write_csv
from sarfocus.io.guide_files import recorded_guide
from sarfocus.io.outputs import survey_decimals
from sarfocus.io.product_file import open_product
from sarfocus.io.text import as_number
from sarfocus.numerics import Floats, evenly_chosen
from sarfocus.numerics.crossings import Course, find_crossings
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.plotting.quicklook import thumbnail
from sarfocus.preprocessing.calibration import describe_calibration
from sarfocus.product import Product, describe_bed, describe_ice, track_of
from sarfocus.survey.jobs import Job
from sarfocus.survey.reflectivity import around
from sarfocus.wording import as_cell

MOST_THUMBNAILS = 500  # in the report, which must stay small enough for a browser
AS_BAD_AS_NO_BED = 100.0  # m of mean crossover error that ranks like a line with no confident pick
_MAP_POINTS = 500  # of each line on the report's map
_MOST_HELD_COLUMNS = 500_000  # of all the lines together, whose picks are kept in memory

MAPPED = ("bed_depth", "bed_reflectivity_db", "bed_hydraulic_head")
CROSSOVER_NAMES = ("line_a", "line_b", "variant")
CROSSOVER_NUMBERS = (
    "distance_a",
    "distance_b",
    "bed_elevation_a",
    "bed_elevation_b",
    "bed_elevation_difference",
    "bed_reflectivity_difference",
)

Crossover = dict[str, Any]
"""A row of crossovers.csv, by the names of its columns."""


@dataclass(frozen=True)
class SurveyLine:
    """As little of a product as the reports need, so that a worker can send it back."""

    product: Path
    geodetic: bool
    course: Course
    outline: Floats  # for a map, a few rows of two coordinates and the confident `MAPPED`
    doubtful_places: Floats  # for a map, the two coordinates of a few doubtful picks
    min_confidence: float
    bed: str  # how much of the bed was picked, in words
    unsure_share: float  # of its columns that have no confident pick, outside a guide's gaps
    bed_extent: tuple[int, float]  # the number of picks, and the length that they cover in m
    simulated: bool
    firn_source: str  # "given", "file" or "assumed"
    ice: str  # its ice model, in words
    calibration: str  # what was corrected, in words
    warnings: tuple[str, ...]
    gain: float | None  # dB over the survey's, if that is known
    picks: Product | None  # its variables along the line, if there is room to hold them
    variant: str = ""
    quicklook: Path | None = None
    thumbnail: bytes | None = None  # a small JPEG of the quick-look
    horizons: Path | None = None
    horizon_extent: tuple[int, float] = (0, 0.0)
    sharpness: Floats = field(default_factory=partial(np.zeros, 0))  # of a variant's bed, dB

    @property
    def name(self) -> str:
        return self.product.stem

    @classmethod
    def of(cls, path: Path, most_columns: int = 0) -> "SurveyLine":
        """Summarise a product, and hold its picks if it has no more than `most_columns`."""
        with open_product(path) as product:
            settings, depth = product.settings, product.column("bed_depth")
            track, thickness = track_of(product, product.geodetic), product.confident("bed_depth")
            mapped = evenly_chosen(len(track) - 1, _MAP_POINTS)
            # Take a doubtful pick between each two mapped columns, so that a lone one is shown.
            doubtful = np.flatnonzero(product.doubtful)
            first = np.unique(np.searchsorted(mapped, doubtful), return_index=True)[1]
            if settings.no_bed:
                bed, unsure_share = "not looked for", 0.0
            else:
                bed = describe_bed(depth, product.doubtful, settings.min_confidence)
                in_gap = recorded_guide(product).in_gap(product.distance)
                unsure_share = float(np.mean(np.isnan(thickness) & ~in_gap))
            has_room = len(depth) <= most_columns
            return cls(
                product=path,
                geodetic=product.geodetic,
                course=Course.of(product.distance, track, product.geodetic),
                outline=np.column_stack([track, *map(product.confident, MAPPED)])[mapped],
                doubtful_places=track[doubtful[first]],
                min_confidence=settings.min_confidence,
                bed=bed,
                unsure_share=unsure_share,
                bed_extent=_extent(product, [depth]),
                simulated=product.simulated,
                firn_source=product.attributes["firn_source"],
                ice=describe_ice(product),
                calibration="".join(describe_calibration(product.attributes)),
                warnings=tuple(product.warnings),
                gain=product.attributes.get("bed_gain_db"),
                picks=Product(pick_columns(product), {}, settings) if has_room else None,
            )

    @classmethod
    def of_job(cls, job: Job, peers: int = 1) -> "SurveyLine":
        """Summarise the files of one of `peers` jobs.

        In a small batch the summary holds the picks and the thumbnail, so that the reports need
        not read or draw them.
        """
        line = cls.of(job.product, _MOST_HELD_COLUMNS // peers)
        line = replace(line, variant=job.variant, quicklook=job.extras.get("quicklook"))
        if job.variant:
            with open_product(job.product) as product:
                line = replace(line, sharpness=bed_sharpness(product))
        if path := job.extras.get("horizons"):
            with open_product(path) as traced:
                depths = [traced.horizon(n, "depth") for n in range(len(traced.horizon_names))]
                line = replace(line, horizons=path, horizon_extent=_extent(traced, depths))
        return replace(line, thumbnail=line.draw_thumbnail()) if peers <= MOST_THUMBNAILS else line

    def open_picks(self) -> AbstractContextManager[Product]:
        """Open a product that has at least the variables along the line."""
        return nullcontext(self.picks) if self.picks else open_product(self.product)

    def draw_thumbnail(self) -> bytes:
        is_png = self.quicklook and self.quicklook.suffix == ".png"
        with open_product(self.product) as product:
            return thumbnail(product, self.quicklook if is_png else None, self.name)


class Standing(NamedTuple):
    """How much a line needs a person to look at it."""

    name: str
    score: float  # higher is worse
    unsure_share: float
    crossover_error_m: float | None  # the mean size of its differences, if it has any
    crossings: int  # that have a difference


def groups_of(lines: Sequence[SurveyLine]) -> dict[tuple[str, bool], list[SurveyLine]]:
    """Return the lines that can cross, by their variant and by whether they are on the Earth."""
    groups = defaultdict(list)
    for line in lines:
        groups[line.variant, line.geodetic].append(line)
    return groups


def position_names(lines: Sequence[SurveyLine]) -> list[str]:
    """Return the columns that a table needs for places on some lines."""
    kinds = {line.geodetic for line in lines} or {True}
    on_earth, local = ["latitude", "longitude"], ["x", "y"]
    return on_earth + local if len(kinds) > 1 else on_earth if True in kinds else local


def write_table(path: Path, names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write one of a survey's tables. A row may lack some of the columns."""
    decimals = {name: survey_decimals(name) for name in names}

    def cells(row: Mapping[str, Any]) -> list[str]:
        return [
            as_cell(row[name]) if count is None else as_number(row.get(name, np.nan), count)
            for name, count in decimals.items()
        ]

    write_csv(path, names, map(cells, rows))


def crossovers(lines: Sequence[SurveyLine]) -> list[Crossover]:
    """Return a row for each crossing within a variant. A difference is line a's less line b's.

    Where either pick is doubtful, the row says which, and its differences are NaN.
    """
    rows = []
    for (variant, geodetic), group in groups_of(lines).items():
        found = find_crossings([line.course for line in group], geodetic)
        beds = found.gathered(list(map(_bed_at, group, found.by_line(len(group)))))
        for (a, b), distances, place, bed in zip(*found, beds, strict=True):
            elevation, reflectivity, doubt = bed.T
            differences = elevation[0] - elevation[1], reflectivity[0] - reflectivity[1]
            rows.append(
                {"line_a": group[a].name, "line_b": group[b].name, "variant": variant}
                | dict(zip(coordinate_names(geodetic), place, strict=True))
                | dict(zip(CROSSOVER_NUMBERS, (*distances, *elevation, *differences), strict=True))
                | {"doubtful": "".join(compress("ab", doubt))}
            )
    return rows


def rank_lines(lines: Sequence[SurveyLine], rows: list[Crossover]) -> list[Standing]:
    """Return the lines' standings, worst first.

    A wrong line differs from all that it crosses, while each of those differs from it alone. So
    the wrong line has the largest mean error.
    """
    errors = defaultdict(list)
    for row in rows:
        if np.isfinite(size := abs(row["bed_elevation_difference"])):
            for name in {row["line_a"], row["line_b"]}:
                errors[name].append(size)
    standings = []
    for line in lines:
        own = errors[line.name]
        error = round(float(np.mean(own)), 2) if own else None
        score = round(line.unsure_share + (error or 0.0) / AS_BAD_AS_NO_BED, 4)
        standings.append(Standing(line.name, score, round(line.unsure_share, 4), error, len(own)))
    return sorted(standings, key=lambda standing: -standing.score)


def _bed_at(line: SurveyLine, distances: Floats) -> Floats:
    """Return rows of the bed's elevation, reflectivity and doubt at some distances along a line.

    Each lies between two columns. The first two values are NaN unless both columns have a
    confident pick, and the doubt is above 0 if either has a doubtful one.
    """
    if not len(distances):
        return np.zeros((0, 3))
    with line.open_picks() as product:
        columns = product.confident("bed_elevation"), product.doubtful.astype(float)
        elevation, doubt = (np.interp(distances, product.distance, each) for each in columns)
        near = around(product, product.confident("bed_reflectivity_db"), distances)
        return np.column_stack([elevation, near.mean(axis=1).filled(np.nan), doubt])


def _extent(product: Product, depths: list[Floats]) -> tuple[int, float]:
    count = int(np.isfinite(depths).sum())
    return count, count * product.column_step
