"""Commands for whole surveys."""

import os
from collections import Counter
from pathlib import Path

import click

from sarfocus.cli import options
from sarfocus.cli.printing import print_table, progress_bar
from sarfocus.errors import warn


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
    """Focus many lines with many settings. Run it again to resume."""
    from sarfocus.batch.cluster import dask_workers
    from sarfocus.batch.jobs import read_jobs
    from sarfocus.batch.runner import preview_job, run_job
    from sarfocus.files.atomic import clear_leftovers

    jobs, outcomes = read_jobs(config), []
    with dask_workers(*((None, None) if dry_run else (workers, scheduler))) as cluster:
        if not dry_run:
            clear_leftovers(jobs[0].folder)
        for number, job in enumerate(jobs, 1):
            label = f"[{number}/{len(jobs)}] {job.name}"
            if dry_run:
                outcomes.append(preview_job(job, force))
            else:
                with progress_bar(label, " columns") as progress:
                    outcomes.append(run_job(job, force, cluster, progress))
                click.echo(f"{label}: {outcomes[-1].status}", err=True)
            warn(*(f"{job.name}: {message}" for message in outcomes[-1].warnings))

    rows = [(outcome.name, outcome.status, outcome.reason) for outcome in outcomes]
    print_table([("Job", "Status", "Size" if dry_run else "Reason"), *rows])
    counts = Counter(outcome.status for outcome in outcomes)
    statuses = ("to do" if dry_run else "done", "skipped", "failed")
    click.echo(", ".join(f"{counts[status]} {status}" for status in statuses))  # type: ignore[index]
    if not dry_run:
        from sarfocus.batch.report import write_reports

        click.echo(f"Report: {os.path.normpath(write_reports(jobs, outcomes))}", err=True)
    return int(counts["failed"] > 0)


@options.command
@click.option("--batch", "for_batch", is_flag=True, help="Print a batch file instead.")
def template(for_batch: bool) -> None:
    """Print a commented settings file with every default."""
    from sarfocus.batch import jobs
    from sarfocus.writers.template import commented_defaults

    click.echo("\n".join(jobs.template() if for_batch else commented_defaults()))
