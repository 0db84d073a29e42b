"""One line with one choice of settings, and the files that are made of it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from sarfocus.errors import warn
from sarfocus.guides import GUIDE_KINDS, GuideKind
from sarfocus.io.guide_files import guide_beside
from sarfocus.io.outputs import (
    CROSSOVERS,
    ECHOGRAM,
    FIGURE,
    HORIZON_TABLE,
    HORIZONS,
    PICKS,
    PRODUCT,
    REPORT,
    SEGY,
    SUMMARY,
    SURVEY,
    SWATH,
    Kind,
)
from sarfocus.settings import Settings
from sarfocus.settings.validation import (
    Choice,
    Model,
)

# JOINED batching.jobs

MOST_PICTURES = 500  # in the report
CROSSOVERS_NAME, GEOPACKAGE_NAME, SUMMARY_NAME = (
    "crossovers.csv",
    "survey.gpkg",
    "batch_report.json",
)
SURVEY_FILES = {
    "report.html": REPORT,
    SUMMARY_NAME: SUMMARY,
    CROSSOVERS_NAME: CROSSOVERS,
    GEOPACKAGE_NAME: SURVEY,
}
_NOT_FIGURES = {
    "csv": PICKS,
    "mat": ECHOGRAM,
    "sgy": SEGY,
    "swath": SWATH,
    "horizons": HORIZONS,
    "horizons table": HORIZON_TABLE,
}

FigureName = Literal["quicklook", "elevation", "bed", "dips", "doppler", "reflectivity"]
_FigureFormat = Literal["png", "pdf", "svg"]
_Export = Literal["csv", "mat", "sgy"]
_AS_LIST = BeforeValidator(lambda value: [value] if isinstance(value, str) else value or [])


class Outputs(Model):
    """What is made from each product. These keys may also stand wherever settings do."""

    figures: Annotated[tuple[Annotated[FigureName, Choice], ...], _AS_LIST] = Field(
        ("quicklook",),
        description="Any of quicklook, elevation, bed, dips, doppler and reflectivity.",
    )
    figure_format: Annotated[_FigureFormat, Choice] = Field(
        "png", description="The figures' file type."
    )
    exports: Annotated[tuple[Annotated[_Export, Choice], ...], _AS_LIST] = Field(
        (), description="Any of csv (bed picks), mat (Open Polar Radar echogram) and sgy."
    )
    swath: bool = Field(False, description="Also map the bed across the track, from an array.")
    horizons: bool = Field(False, description="Also measure the layers' dips, and trace horizons.")


@dataclass(frozen=True)
class Job:
    name: str
    sources: tuple[Path, ...]  # several are the channels of one line
    folder: Path
    settings: Settings
    outputs: Outputs
    variant: str = ""
    gis_spacing: float | None = None  # the batch's own; m

    @property
    def source(self) -> Path:
        return self.sources[0]

    @property
    def product(self) -> Path:
        return self.folder / f"{self.name}.nc"

    @property
    def extras(self) -> dict[str, Path]:
        """The file for each figure and export."""
        suffix = self.outputs.figure_format
        names = {
            kind: f"{self.name}.{suffix}" if kind == "quicklook" else f"{self.name}.{kind}.{suffix}"
            for kind in self.outputs.figures
        }
        exports: dict[str, str] = {kind: f"{self.name}.{kind}" for kind in self.outputs.exports}
        if self.outputs.swath:
            exports |= {
                "swath": f"{self.name}.swath.nc",
                "swath figure": f"{self.name}.swath.{suffix}",
            }
        if self.outputs.horizons:
            exports |= {
                "horizons": f"{self.name}.horizons.nc",
                "horizons table": f"{self.name}.horizons.csv",
                "horizons figure": f"{self.name}.horizons.{suffix}",
                "horizons dips": f"{self.name}.horizons.dips.{suffix}",
            }
        return {kind: self.folder / name for kind, name in [*names.items(), *exports.items()]}

    @property
    def files(self) -> dict[Path, Kind]:
        """Every file that it writes, with its kind."""
        extras = {path: _NOT_FIGURES.get(name, FIGURE) for name, path in self.extras.items()}
        return {self.product: PRODUCT} | extras

    def changed(self, changes: dict[str, Any]) -> "Job":
        return replace(self, settings=self.settings.updated(changes))

    def anchored(self) -> "Job":
        """With paths that mean the same in any working folder."""
        job = replace(self, settings=self.settings.with_paths(Path.absolute))
        sources = tuple(path.absolute() for path in self.sources)
        return replace(job, sources=sources, folder=self.folder.absolute())

    def guided(self) -> "Job":
        """With the guides that the viewer has saved beside its products.

        The viewer starts from any guide that the batch file names, so its own replaces that.
        """
        job, kinds = self, GUIDE_KINDS if self.outputs.horizons else GUIDE_KINDS[:1]
        for kind in () if self.settings.no_guide else kinds:
            saved = [path for path in self.guides(kind) if path.is_file()]
            saved.sort(key=lambda path: -path.stat().st_mtime_ns)
            named = (path.resolve() for path in (*saved, getattr(self.settings, kind)) if path)
            if len(guides := list(dict.fromkeys(named))) > 1:
                warn(f"{guides[0].name} is used in place of {guides[1].name}; remove it to go back")
            job = job.changed({kind: saved[0]}) if saved else job
        return job

    def guides(self, kind: GuideKind) -> list[Path]:
        """Where the viewer may have saved one."""
        images = [self.product, self.folder / f"{self.name}.horizons.nc"]
        return [guide_beside(image, kind) for image in images]

    def unasked(self) -> set[Path]:
        """Return the files that an earlier run made for outputs that are no longer asked for."""
        everything = {
            "figures": get_args(FigureName),
            "exports": get_args(_Export),
            "swath": True,
            "horizons": True,
        }
        outputs = (
            Outputs.parse(everything | {"figure_format": kind}) for kind in get_args(_FigureFormat)
        )
        files = {p: k for each in outputs for p, k in replace(self, outputs=each).files.items()}
        used = {path.resolve() for path in (*self.files, *self.sources)}
        others = (path for path in files if path.is_file() and path.resolve() not in used)
        return {path for path in others if files[path].matches(path)}


# JOINED batching.outcome
# What became of a job.

Status = Literal["done", "skipped", "failed", "to do"]


@dataclass(frozen=True)
class Outcome:
    name: str
    status: Status
    reason: str
    input: str
    product: str
    seconds: float
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        job: Job,
        status: Status,
        reason: str,
        seconds: float = 0.0,
        warnings: tuple[str, ...] = (),
    ) -> "Outcome":
        return cls(job.name, status, reason, str(job.source), str(job.product), seconds, warnings)
