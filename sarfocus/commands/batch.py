"""`batch`: process many lines with many settings, and report on them all."""

import contextlib
import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sarfocus.commands import options
from sarfocus.commands.calls import FilePath, explaining_errors
from sarfocus.commands.options import print_table, progress_bar
from sarfocus.errors import SarfocusError, warn

if TYPE_CHECKING:
    from sarfocus.numerics.workers import Progress, Workers
    from sarfocus.survey.jobs import Job, JobResult
    from sarfocus.survey.season import Finished

_MOST_WORKERS = 1024  # of a local cluster; more is surely a slip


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
    bedmap3 : tuple of pathlib.Path
        Bedmap3's table for each variant, if it was asked for.
    summary : tuple of str
        Sentences on the survey's attenuation, gains, layers and ages.
    variants : pathlib.Path or None
        The CSV that compares each variant with the first, if there are variants.

    Examples
    --------
    >>> result = sarfocus.batch("configs/batch.yaml", dry_run=True)
    >>> [job.name for job in result.jobs], result.failed, result.report
    (['sample_small-angle', 'sample_uniform', 'sample_firn'], (), None)
    """

    jobs: tuple["JobResult", ...]
    report: Path | None = None
    crossovers: Path | None = None
    geopackage: Path | None = None
    bedmap3: tuple[Path, ...] = ()
    summary: tuple[str, ...] = ()
    variants: Path | None = None

    @property
    def failed(self) -> tuple["JobResult", ...]:
        return tuple(job for job in self.jobs if job.status == "failed")


def batch(
    config: FilePath | Mapping[str, Any],
    *,
    dry_run: bool = False,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    on_result: Callable[["JobResult", int, int, float | None], None] | None = None,
    on_progress: Callable[[str, int, int], None] | None = None,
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
    on_result : callable, optional
        Called as each job ends, in place of giving its warnings. It gets the `JobResult`, the
        number of jobs that have ended, their total, and a forecast of the seconds left or None.
    on_progress : callable, optional
        Called now and then with a job's name, how much of its present step is done, and the
        total, if the job runs in this process.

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
    from sarfocus.survey.batch_file import read_batch
    from sarfocus.survey.jobs import CROSSOVERS_NAME, GEOPACKAGE_NAME, VARIANTS_NAME
    from sarfocus.survey.season import run_season

    if workers is not None and not (isinstance(workers, Integral) and 0 < workers <= _MOST_WORKERS):
        raise SarfocusError(
            f"workers is {workers!r}; give a whole number from 1 to {_MOST_WORKERS}"
        )
    with explaining_errors():
        plan = read_batch(config if isinstance(config, Mapping) else Path(config), overwrite)
    jobs, on_result = plan.jobs, on_result or _warn_of_result
    if dry_run:
        from sarfocus.commands.batch_job import preview_job

        results = []
        for job in jobs:
            results.append(preview_job(job, force))
            on_result(results[-1], len(results), len(jobs), None)
        return BatchResult(_with_plain_paths(results))
    run_job = partial(_run_job, force, len(jobs))
    results, summary, (page, *others) = run_season(
        plan, run_job, workers, scheduler, on_result, on_progress
    )
    has_variants = jobs[0].variant and any(each.status != "failed" for each in results)
    return BatchResult(
        _with_plain_paths(results),
        page,
        page.with_name(CROSSOVERS_NAME),
        next((path for path in others if path.name == GEOPACKAGE_NAME), None),
        tuple(path for path in others if path.name != GEOPACKAGE_NAME),
        tuple(summary),
        page.with_name(VARIANTS_NAME) if has_variants else None,
    )


def _run_job(
    force: bool, peers: int, job: "Job", cluster: "Workers | None", progress: "Progress"
) -> "Finished":
    """Run a job. The import is here so that only a process that runs jobs loads the kernels."""
    from sarfocus.commands.batch_job import run_job

    return run_job(job, force, peers, cluster, progress)


def _warn_of_result(result: "JobResult", *_: object) -> None:
    warn(*(f"{result.name}: {message}" for message in result.warnings))
    if result.status == "failed":
        warn(f"{result.name}: failed: {result.reason}")


def duration(seconds: float) -> str:
    """Return a time in words, no more exactly than a forecast deserves."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _with_plain_paths(results: list["JobResult"]) -> tuple["JobResult", ...]:
    """Return the results with each "folder/.." taken out of their paths."""

    def plain(path: Path) -> Path:
        return Path(os.path.normpath(path))

    return tuple(replace(r, input=plain(r.input), product=plain(r.product)) for r in results)


@options.command("--dry-run --force", "batch season.yaml --dry-run", "batch season.yaml")
@click.argument("config", metavar="CONFIG.yaml", type=options.FILE)
@click.option("--dry-run", is_flag=True, help="List the jobs and their sizes; write nothing.")
@click.option("--force", is_flag=True, help="Redo jobs that are up to date.")
@click.option(
    "--workers",
    type=click.IntRange(1, _MOST_WORKERS),
    metavar="N",
    help="Start a local Dask cluster.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Use an existing Dask cluster.")
@options.overwrite
def batch_command(config: Path, dry_run: bool, **flags: Any) -> int:
    """Focus many lines with many settings, or pick their echograms.

    Run it again to resume, or to take up the guides that `view` has saved in its folder.
    """
    open_bars = contextlib.ExitStack()
    bars: dict[str, Progress] = {}

    def show_progress(name: str, done: int, total: int) -> None:
        if name not in bars:
            bars[name] = open_bars.enter_context(progress_bar(name))
        bars[name](done, total)

    def show_result(job: "JobResult", number: int, total: int, seconds_left: float | None) -> None:
        open_bars.close()
        if not dry_run:
            forecast = "" if seconds_left is None else f"; about {duration(seconds_left)} left"
            click.echo(f"[{number}/{total}] {job.name}: {job.status}{forecast}", err=True)
        warn(*(f"{job.name}: {message}" for message in job.warnings))

    with open_bars:
        result = batch(
            config, dry_run=dry_run, on_result=show_result, on_progress=show_progress, **flags
        )
    heading, success = ("Size", "to do") if dry_run else ("Reason", "done")
    print_table([("Job", "Status", heading), *((j.name, j.status, j.reason) for j in result.jobs)])
    counts = Counter[str](job.status for job in result.jobs)
    click.echo(", ".join(f"{counts[status]} {status}" for status in (success, "skipped", "failed")))
    options.print_summary(result.summary)
    tables = [*(("Bedmap3", path) for path in result.bedmap3), ("Variants", result.variants)]
    for label, path in (("Report", result.report), ("GeoPackage", result.geopackage), *tables):
        if path:
            click.echo(f"{label}: {os.path.normpath(path)}", err=True)
    return 1 if result.failed else 0


@options.command("--batch", "template > settings.yaml", "template --batch > season.yaml")
@click.option("--batch", "for_batch", is_flag=True, help="Print a batch file instead.")
def template_command(for_batch: bool) -> None:
    """Print a commented settings file with every default."""
    from sarfocus.io.settings_file import commented_defaults
    from sarfocus.survey import batch_file

    click.echo("\n".join(batch_file.template() if for_batch else commented_defaults()))
