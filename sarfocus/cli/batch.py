"""Commands for whole surveys."""

import contextlib
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sarfocus.cli import options
from sarfocus.cli.printing import duration, print_table, progress_bar
from sarfocus.errors import warn

if TYPE_CHECKING:
    from sarfocus.batch.jobs import Job
    from sarfocus.batch.outcome import Outcome
    from sarfocus.batch.survey import SurveyLine


@options.command
@click.argument("config", metavar="CONFIG.yaml", type=options.FILE)
@click.option("--dry-run", is_flag=True, help="List the jobs and their sizes; write nothing.")
@click.option("--force", is_flag=True, help="Redo jobs that are up to date.")
@click.option(
    "--workers", type=click.IntRange(1, 1024), metavar="N", help="Start a local Dask cluster."
)
@click.option("--scheduler", metavar="ADDRESS", help="Use an existing Dask cluster.")
def batch(
    config: Path, dry_run: bool, force: bool, workers: int | None, scheduler: str | None
) -> int:
    """Focus many lines with many settings, or pick their echograms.

    Run it again to resume, or to take up the guides that `view` has saved in its folder.
    """
    from sarfocus.batch.batch_file import read_jobs

    jobs, lines = read_jobs(config), list["SurveyLine"]()
    if dry_run:
        from sarfocus.batch.runner import preview_job

        outcomes = [preview_job(job, force) for job in jobs]
        warn(*(f"{each.name}: {message}" for each in outcomes for message in each.warnings))
    else:
        outcomes, lines = _run(jobs, force, workers, scheduler)

    rows = [(outcome.name, outcome.status, outcome.reason) for outcome in outcomes]
    print_table([("Job", "Status", "Size" if dry_run else "Reason"), *rows])
    counts = Counter(outcome.status for outcome in outcomes)
    statuses = ("to do" if dry_run else "done", "skipped", "failed")
    click.echo(", ".join(f"{counts[status]} {status}" for status in statuses))  # type: ignore[index]
    if not dry_run:
        from sarfocus.batch.report import write_reports

        for label, path in zip(
            ("Report", "GeoPackage"), write_reports(jobs, outcomes, lines), strict=False
        ):
            click.echo(f"{label}: {os.path.normpath(path)}", err=True)
    return int(counts["failed"] > 0)


def _run(
    jobs: list["Job"], force: bool, workers: int | None, scheduler: str | None
) -> tuple[list["Outcome"], list["SurveyLine"]]:
    """Say how each job ends, as it does. The results are in the jobs' own order."""
    from sarfocus.batch.season import run_season

    steps = {}
    season = run_season(
        jobs, force, workers, scheduler, lambda name: progress_bar(name, " columns")
    )
    with contextlib.closing(season):
        for number, step in enumerate(season, 1):
            outcome, left = step.outcome, step.seconds_left
            steps[outcome.name] = step
            forecast = "" if left is None else f"; about {duration(left)} left"
            click.echo(
                f"[{number}/{len(jobs)}] {outcome.name}: {outcome.status}{forecast}", err=True
            )
            warn(*(f"{outcome.name}: {message}" for message in outcome.warnings))
    ordered = [steps[job.name] for job in jobs]
    return [step.outcome for step in ordered], [step.line for step in ordered if step.line]


@options.command
@click.option("--batch", "for_batch", is_flag=True, help="Print a batch file instead.")
def template(for_batch: bool) -> None:
    """Print a commented settings file with every default."""
    from sarfocus.batch import batch_file
    from sarfocus.writers.template import commented_defaults

    click.echo("\n".join(batch_file.template() if for_batch else commented_defaults()))
