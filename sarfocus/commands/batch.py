"""`batch` and `template`."""

from __future__ import annotations

import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sarfocus.commands import options
from sarfocus.commands.options import print_table, progress_bar
from sarfocus.errors import warn

if TYPE_CHECKING:
    pass


@options.command(
    "--batch",
    "template > settings.yaml",
    "template --batch > season.yaml",
)
@click.option("--batch", "for_batch", is_flag=True, help="Print a batch file instead.")
def template_command(for_batch: bool) -> None:
    """Print a commented settings file with every default."""
    from sarfocus.io.settings_file import commented_defaults
    from sarfocus.survey import batch_file

    click.echo("\n".join(batch_file.template() if for_batch else commented_defaults()))


@options.command(
    "--dry-run --force",
    "batch season.yaml --dry-run",
    "batch season.yaml",
)
@click.argument("config", metavar="CONFIG.yaml", type=options.FILE)
@click.option("--dry-run", is_flag=True, help="List the jobs and their sizes; write nothing.")
@click.option("--force", is_flag=True, help="Redo jobs that are up to date.")
@click.option(
    "--workers", type=click.IntRange(1, 1024), metavar="N", help="Start a local Dask cluster."
)
@click.option("--scheduler", metavar="ADDRESS", help="Use an existing Dask cluster.")
@options.overwrite
def batch_command(
    config: Path,
    dry_run: bool,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> int:
    """Focus many lines with many settings, or pick their echograms.

    Run it again to resume, or to take up the guides that `view` has saved in its folder.
    """
    from sarfocus.survey.batch_file import read_jobs

    jobs = read_jobs(config, overwrite)
    if dry_run:
        from sarfocus.commands.batch_job import preview_job

        outcomes = [preview_job(job, force) for job in jobs]
        warn(*(f"{each.name}: {message}" for each in outcomes for message in each.warnings))
        return _tabulate(outcomes, "to do", "Size")

    from sarfocus.survey.season import open_season

    with open_season(
        jobs, workers, scheduler, lambda name: progress_bar(name, " columns")
    ) as season:
        for number, (outcome, left) in enumerate(season.run(force), 1):
            forecast = "" if left is None else f"; about {duration(left)} left"
            click.echo(
                f"[{number}/{len(jobs)}] {outcome.name}: {outcome.status}{forecast}", err=True
            )
            warn(*(f"{outcome.name}: {message}" for message in outcome.warnings))
        status = _tabulate(season.outcomes, "done", "Reason")
        for label, path in zip(("Report", "GeoPackage"), season.write_reports(), strict=False):
            click.echo(f"{label}: {os.path.normpath(path)}", err=True)
    return status


def _tabulate(outcomes: list[Any], success: str, heading: str) -> int:
    """Returns the exit status."""
    print_table([("Job", "Status", heading), *((o.name, o.status, o.reason) for o in outcomes)])
    counts = Counter[str](outcome.status for outcome in outcomes)
    click.echo(", ".join(f"{counts[status]} {status}" for status in (success, "skipped", "failed")))
    return int(counts["failed"] > 0)


def duration(seconds: float) -> str:
    """No more exactly than a forecast deserves."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
