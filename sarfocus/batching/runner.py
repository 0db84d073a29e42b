"""Run one job, wherever it has been sent, so that it can be stopped at any moment and resumed."""

import time

from sarfocus.batching.extras import make_extras
from sarfocus.batching.jobs import Job
from sarfocus.batching.outcome import Outcome, Status
from sarfocus.batching.products import find_need, make_product
from sarfocus.batching.survey import SurveyLine
from sarfocus.errors import describe_failure, noting_warnings, warn
from sarfocus.files.outputs import check_outputs
from sarfocus.intake.images import require_image
from sarfocus.intake.lines import open_line
from sarfocus.intake.records import holds_echogram
from sarfocus.numerics.workers import Progress, Workers


def run_job(
    job: Job, force: bool, peers: int, cluster: Workers | None, progress: Progress
) -> tuple[Outcome, SurveyLine | None]:
    """With what the report of `peers` jobs needs of it. It never raises for a fault of its own."""
    start, line = time.monotonic(), None
    status: Status
    with noting_warnings() as notes:
        try:
            job = job.guided()
            # The batch was checked whole, but that may have been hours ago.
            check_outputs(job.files, (), job.settings.overwrite)
            met = make_product(job, force, cluster, progress)
            made = make_extras(job, met, cluster, progress)
            status = "done" if met else "skipped"
            reason = met.reason if met else "up to date" + f"; added {', '.join(made)}" * bool(made)
            reason += _guides(job)
            line = SurveyLine.of_job(job, peers)
        except Exception as error:  # one bad line must not stop a season
            status, reason = "failed", describe_failure(error)
    return Outcome.of(job, status, reason, round(time.monotonic() - start, 2), tuple(notes)), line


def preview_job(job: Job, force: bool) -> Outcome:
    """What a run would do, and how large the job is. Nothing is written."""
    try:
        with noting_warnings() as notes:
            job = job.guided()
            size = _size(job)
        need = find_need(job, force)
        size += "; to pick again" * bool(need and not need.is_image) + _guides(job)
        return Outcome.of(job, "to do" if need else "skipped", size, warnings=tuple(notes))
    except Exception as error:
        return Outcome.of(job, "failed", describe_failure(error))


def _size(job: Job) -> str:
    if holds_echogram(job.sources, job.settings):
        with require_image(job.source, job.settings) as image:
            columns, rows = len(image.distance), len(image.depth)
            return (
                f"an echogram, {image.distance[-1] / 1e3:.1f} km; {columns:,} columns × {rows:,} "
                f"rows, {4 * columns * rows / 1e6:,.1f} MB"
            )
    with open_line(job.sources, job.settings, quickly=True) as opened:
        grid = opened.focuser.grid
        warn(*opened.warnings)
        return (
            f"{len(opened.line.pulses):,} pulses, {opened.line.length / 1e3:.1f} km; "
            f"{grid.distance.count:,} columns × {grid.depth.count:,} rows, "
            f"{opened.product_size / 1e6:,.1f} MB"
        )


def _guides(job: Job) -> str:
    guides = [job.settings.bed_guide, job.settings.horizon_guide if job.outputs.horizons else None]
    names = " and ".join(path.name for path in guides if path)
    return names and f"; guided by {names}"
