"""What the report, the GeoPackage and the viewer need to know of each line of a batch."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sarfocus.io.exports.tables import pick_columns
from sarfocus.io.guide_files import recorded_guide
from sarfocus.io.product_file import open_product
from sarfocus.numerics import Floats, evenly_chosen
from sarfocus.numerics.crossings import Course
from sarfocus.plotting.quicklook import thumbnail
from sarfocus.preprocessing.calibration import describe_calibration
from sarfocus.product import Product, describe_bed, describe_ice, track_of
from sarfocus.survey.jobs import MOST_PICTURES, Job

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
    firn_source: str  # "given", "file" or "assumed"
    ice: str  # its ice model, in words
    calibration: str  # what was corrected, in words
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
            guide = recorded_guide(product)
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
                firn_source=product.attributes["firn_source"],
                ice=describe_ice(product),
                calibration=describe_calibration(product.attributes),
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
