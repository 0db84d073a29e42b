"""The function that runs a batch, and what it returns."""

import contextlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sarfocus.commands.batch_job import preview_job
from sarfocus.commands.calls import FilePath, explaining_errors, silent
from sarfocus.errors import SarfocusError, warn
from sarfocus.io.yaml_file import Document
from sarfocus.survey.batch_file import jobs_of, read_jobs
from sarfocus.survey.jobs import CROSSOVERS_NAME, Outcome
from sarfocus.survey.season import open_season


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
    status: Literal["done", "skipped", "failed", "to do"]
    reason: str
    input: Path
    product: Path
    seconds: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class BatchResult:
    """What a batch did, and where its files are.

    Attributes
    ----------
    jobs : tuple of JobResult
        In the order of the batch file. `pandas.DataFrame(result.jobs)` makes a table of them.
    failed : tuple of JobResult
        Those that failed.
    report, crossovers : pathlib.Path or None
        The web page, and the CSV of differences in m where lines cross. None after a dry run.
    geopackage : pathlib.Path or None
        The picks for a GIS. None if it was not written.

    Examples
    --------
    >>> result = sarfocus.batch("configs/batch.yaml", dry_run=True)
    >>> [job.name for job in result.jobs], result.failed, result.report
    (['sample_small-angle', 'sample_uniform', 'sample_firn'], (), None)
    """

    jobs: tuple[JobResult, ...]
    report: Path | None = None
    crossovers: Path | None = None
    geopackage: Path | None = None

    @property
    def failed(self) -> tuple[JobResult, ...]:
        return tuple(job for job in self.jobs if job.status == "failed")


def batch(
    config: FilePath | Mapping[str, Any],
    *,
    dry_run: bool = False,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> BatchResult:
    """Process many lines with many settings, and write a report on them all.

    Jobs are shared among this machine's cores. Call it again to resume, or to take up guides that
    the viewer has saved. A job that fails gives a warning, and does not stop the rest.

    Parameters
    ----------
    config : path or dict
        A batch file in YAML, or its keys. Relative paths start at the file's folder, or for a
        dictionary at the current one. Settings go under its key `defaults`.
    dry_run : bool, default False
        List the jobs and their sizes, and write nothing.
    force : bool, default False
        Redo the jobs that are up to date.
    workers : int, optional
        Start a local Dask cluster of this many workers.
    scheduler : str, optional
        The address of a Dask cluster to use.
    overwrite : bool, default False
        Replace a file that is not sarfocus's own output of the same kind.

    Returns
    -------
    BatchResult
        Each job's status and product, and the paths of the report, crossovers and GeoPackage.

    Examples
    --------
    >>> season = {"output_dir": "season", "defaults": {"depth": (0, 800, 4)}}
    >>> season["lines"] = [{"name": "first", "input": "data/sample/line.h5"}]
    >>> result = sarfocus.batch(season)
    >>> [(job.name, job.status) for job in result.jobs], result.report.name
    ([('first', 'done')], 'report.html')
    >>> sarfocus.batch(season, dry_run=True).jobs[0].status
    'skipped'
    """
    if workers is not None and not (isinstance(workers, int | np.integer) and 0 < workers <= 1024):
        raise SarfocusError(f"workers is {workers!r}; give a whole number from 1 to 1024")
    with explaining_errors():
        if isinstance(config, Mapping):
            keys = json.loads(json.dumps(dict(config), default=_as_in_yaml))
            jobs = jobs_of(Document("the batch", keys, {}), Path(), overwrite)
        else:
            jobs = read_jobs(Path(config), overwrite)
    if dry_run:
        return BatchResult(tuple(_result(_told(preview_job(job, force))) for job in jobs))
    with open_season(jobs, workers, scheduler, lambda _: contextlib.nullcontext(silent)) as season:
        for outcome, _ in season.run(force):
            _told(outcome)
        report, *geopackage = season.write_reports()
        results = tuple(map(_result, season.outcomes))
    return BatchResult(results, report, report.with_name(CROSSOVERS_NAME), *geopackage)


def _told(outcome: Outcome) -> Outcome:
    failure = [f"failed: {outcome.reason}"] * (outcome.status == "failed")
    warn(*(f"{outcome.name}: {message}" for message in [*outcome.warnings, *failure]))
    return outcome


def _result(outcome: Outcome) -> JobResult:
    source, product = (Path(os.path.normpath(each)) for each in (outcome.input, outcome.product))
    name, status, reason = outcome.name, outcome.status, outcome.reason
    return JobResult(name, status, reason, source, product, outcome.seconds, outcome.warnings)


def _as_in_yaml(value: object) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise SarfocusError(
        f"the batch holds a {type(value).__name__}, and its workers read only files; save that "
        "as one, and give its path"
    )
