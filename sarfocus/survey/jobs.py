"""A job is one line with one choice of settings. Here are the files it makes, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from sarfocus.errors import warn
from sarfocus.io import outputs as kinds
from sarfocus.io.fingerprints import size_of
from sarfocus.io.guide_files import guide_beside
from sarfocus.settings import Settings
from sarfocus.settings.uses import GUIDES, GuideKind
from sarfocus.settings.validation import Choice, Model
from sarfocus.survey.cores import Core

if TYPE_CHECKING:
    from sarfocus.survey.changes import Changes

PAGE_NAME = "report.html"
SUMMARY_NAME = "batch_report.json"
CROSSOVERS_NAME = "crossovers.csv"
GEOPACKAGE_NAME = "survey.gpkg"
MISTIES_NAME = "horizon_crossovers.csv"
LAYERS_NAME = "survey.layers.csv"
VARIANTS_NAME = "variants.csv"
_OF_EVERY_SURVEY = {
    PAGE_NAME: kinds.REPORT,
    SUMMARY_NAME: kinds.SUMMARY,
    CROSSOVERS_NAME: kinds.CROSSOVERS,
    GEOPACKAGE_NAME: kinds.SURVEY,
}
_OF_LAYERS = {MISTIES_NAME: kinds.MISTIES, LAYERS_NAME: kinds.LAYERS}
_NOT_FIGURES = {
    "csv": kinds.PICKS,
    "mat": kinds.ECHOGRAM,
    "sgy": kinds.SEGY,
    "swath": kinds.SWATH,
    "horizons": kinds.HORIZONS,
    "horizons table": kinds.HORIZON_TABLE,
}

Status = Literal["done", "skipped", "failed", "to do"]
FigureName = Literal["quicklook", "elevation", "bed", "dips", "doppler", "reflectivity"]
_FigureFormat = Literal["png", "pdf", "svg"]
_Export = Literal["csv", "mat", "sgy", "bedmap3"]
_AS_LIST = BeforeValidator(lambda value: [value] if isinstance(value, str) else value or [])


class Outputs(Model):
    """What is made from each product. These keys may also stand wherever settings do."""

    figures: Annotated[tuple[Annotated[FigureName, Choice], ...], _AS_LIST] = Field(
        ("quicklook",),
        description="The figures to draw.",
    )
    figure_format: Annotated[_FigureFormat, Choice] = Field(
        "png", description="The figures' file type."
    )
    exports: Annotated[tuple[Annotated[_Export, Choice], ...], _AS_LIST] = Field(
        (),
        description="csv is the bed's picks, mat an Open Polar Radar echogram, sgy SEG-Y, and "
        "bedmap3 one table for the whole survey.",
    )
    swath: bool = Field(False, description="Also map the bed across the track, from an array.")
    horizons: bool = Field(False, description="Also measure the layers' dips, and trace horizons.")


@dataclass(frozen=True)
class Job:
    """One line under one variant. Its files share its name, and lie in `folder`."""

    name: str
    sources: tuple[Path, ...]  # several are the channels of one line
    folder: Path
    settings: Settings
    outputs: Outputs
    variant: str = ""
    changes: "Changes | None" = (
        None  # if it is done, and has only to take up what the survey has found
    )

    @property
    def source(self) -> Path:
        return self.sources[0]

    @property
    def product(self) -> Path:
        return self.folder / f"{self.name}.nc"

    @property
    def extras(self) -> dict[str, Path]:
        """The file for each figure, export, swath and set of horizons that is asked for."""
        outputs, figure = self.outputs, self.outputs.figure_format
        endings: dict[str, str] = {
            kind: figure if kind == "quicklook" else f"{kind}.{figure}" for kind in outputs.figures
        }
        endings |= {kind: kind for kind in outputs.exports if kind != "bedmap3"}
        if outputs.swath:
            endings |= {"swath": "swath.nc", "swath figure": f"swath.{figure}"}
        if outputs.horizons:
            endings |= {
                "horizons": "horizons.nc",
                "horizons table": "horizons.csv",
                "horizons figure": f"horizons.{figure}",
                "horizons dips": f"horizons.dips.{figure}",
            }
        return {kind: self.folder / f"{self.name}.{ending}" for kind, ending in endings.items()}

    @property
    def bedmap(self) -> Path | None:
        """The survey's Bedmap3 table, if this line is to be in it. Each variant has its own."""
        name = f"survey{self.variant and '_'}{self.variant}.bedmap3.csv"
        return self.folder / name if "bedmap3" in self.outputs.exports else None

    @property
    def survey_files(self) -> dict[Path, kinds.Kind]:
        """The files of the whole survey that it has a part in, with their kinds."""
        names = _OF_EVERY_SURVEY | (_OF_LAYERS if self.outputs.horizons else {})
        names |= {VARIANTS_NAME: kinds.VARIANTS} if self.variant else {}
        found = {self.folder / name: kind for name, kind in names.items()}
        return found | ({self.bedmap: kinds.BEDMAP} if self.bedmap else {})

    @property
    def files(self) -> dict[Path, kinds.Kind]:
        """Every file that the job writes, with its kind."""
        extras = {path: _NOT_FIGURES.get(name, kinds.FIGURE) for name, path in self.extras.items()}
        return {self.product: kinds.PRODUCT} | extras

    def input_size(self) -> int:
        """Return the bytes in those of its inputs that exist."""
        return sum(map(size_of, self.sources))

    def result(
        self, status: Status, reason: str, seconds: float = 0.0, warnings: tuple[str, ...] = ()
    ) -> "JobResult":
        return JobResult(self.name, status, reason, self.source, self.product, seconds, warnings)

    def changed(self, changes: dict[str, Any]) -> "Job":
        return replace(self, settings=self.settings.updated(changes))

    def anchored(self) -> "Job":
        """Return the job with absolute paths, which mean the same in a worker's folder."""
        job = replace(self, settings=self.settings.with_paths(Path.absolute))
        sources = tuple(path.absolute() for path in self.sources)
        return replace(job, sources=sources, folder=self.folder.absolute())

    def guided(self) -> "Job":
        """Return the job with the newest guides that the viewer has saved beside its products.

        The viewer starts from any guide that the batch file names, so its own replaces that.
        """
        if self.settings.no_guide:
            return self
        job = self
        for kind in GUIDES if self.outputs.horizons else ("bed_guide",):
            saved = [path for path in self.guides(kind) if path.is_file()]
            if not saved:
                continue
            saved.sort(key=lambda path: -path.stat().st_mtime_ns)
            found = (path.resolve() for path in (*saved, getattr(self.settings, kind)) if path)
            used, *others = dict.fromkeys(found)
            if others:
                warn(f"{used.name} is used in place of {others[0].name}; remove it to go back")
            job = job.changed({kind: saved[0]})
        return job

    def guides(self, kind: GuideKind) -> list[Path]:
        """Return the paths at which the viewer may have saved a guide of some kind."""
        images = [self.product, self.folder / f"{self.name}.horizons.nc"]
        return [guide_beside(image, kind) for image in images]

    def unasked(self) -> set[Path]:
        """Return the files that an earlier run made for outputs that are no longer asked for."""
        possible: dict[Path, kinds.Kind] = {}
        for figure_format in get_args(_FigureFormat):
            everything = Outputs(
                figures=get_args(FigureName),
                figure_format=figure_format,
                exports=get_args(_Export),
                swath=True,
                horizons=True,
            )
            possible |= replace(self, outputs=everything).files
        used = {path.resolve() for path in (*self.files, *self.sources)}
        return {
            path
            for path, kind in possible.items()
            if path.is_file() and path.resolve() not in used and kind.matches(path)
        }


@dataclass(frozen=True)
class Batch:
    """The jobs of a batch file, and what it asks of the survey as a whole."""

    jobs: Sequence[Job]
    cores: Sequence[Core] = ()
    bedmap_header: Mapping[str, str] = field(default_factory=dict)
    bedmap_spacing: float | None = None  # m
    gis_spacing: float | None = None  # m


@dataclass(frozen=True)
class JobResult:
    """What became of one job of a batch: a line, under one variant.

    Attributes
    ----------
    name : str
        The job's name, which its files share.
    status : {"done", "skipped", "failed", "to do"}
        "skipped" means that it was up to date. "to do" comes only from a dry run.
    reason : str
        Why it failed, was skipped or was redone. In a dry run, the size of what it would make.
    input, product : pathlib.Path
        Its input file, and where its product belongs.
    seconds : float
        How long it took, in s.
    warnings : tuple of str
        What was repaired or looks wrong.

    Examples
    --------
    >>> plan = {"output_dir": "planned", "lines": ["data/sample/line.h5"]}
    >>> (job,) = sarfocus.batch(plan, dry_run=True).jobs
    >>> job.name, job.status, job.product.as_posix()
    ('line', 'to do', 'planned/line.nc')
    """

    name: str
    status: Status
    reason: str
    input: Path
    product: Path
    seconds: float
    warnings: tuple[str, ...]
