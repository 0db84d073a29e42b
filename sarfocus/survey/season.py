"""Run a whole batch: choose its workers, give each a whole line at a time, and write the reports.

The function that runs one job is passed in, and is sent to the workers by its name. The modules
that write the reports are imported late, so that the workers start without waiting for them.
"""

import contextlib
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sarfocus.errors import SarfocusError, describe_failure, holding_warnings, warn
from sarfocus.io.files import clear_leftovers
from sarfocus.io.guide_files import guides_in
from sarfocus.numerics.workers import Progress, Workers, usable_cores
from sarfocus.settings.uses import GUIDES
from sarfocus.survey import executors
from sarfocus.survey.jobs import (
    GEOPACKAGE_NAME,
    LAYERS_NAME,
    MISTIES_NAME,
    VARIANTS_NAME,
    Batch,
    Job,
    JobResult,
)
from sarfocus.wording import count_of, listed

if TYPE_CHECKING:
    from sarfocus.survey.lines import SurveyLine
    from sarfocus.survey.tying import Tied

Finished = tuple[JobResult, "SurveyLine | None"]
"""A job's result, with the summary of its product unless it failed."""

RunJob = Callable[[Job, Workers | None, Progress], Finished]
"""Runs a job, on a cluster if it is given one."""

_TaskFor = Callable[[Job], Callable[[], Finished]]

_BYTES_PER_PROCESS = 2**30  # what an array or the tracing of horizons may need

# A Dask worker may have several threads, but Matplotlib's settings belong to its whole process.
_ONE_TASK_AT_A_TIME = threading.RLock()


def run_season(
    batch: Batch,
    run_job: RunJob,
    dask_workers: int | None,
    scheduler: str | None,
    on_result: Callable[[JobResult, int, int, float | None], None],
    on_progress: Callable[[str, int, int], None] | None,
) -> tuple[list[JobResult], Sequence[str], list[Path]]:
    """Run the jobs and tie their lines. Return the results, a summary and the survey's files.

    The callbacks are those of `sarfocus.batch`. However the run ends, its own workers are stopped
    and their drafts are removed.
    """
    jobs = batch.jobs
    folder, forecast = jobs[0].folder, Forecast(jobs)
    finished: dict[str, Finished] = {}
    clear_leftovers(folder)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(clear_leftovers, folder)
        workers, task_for = cleanup.enter_context(
            _open_workers(jobs, run_job, dask_workers, scheduler, on_progress)
        )
        count = workers.count()
        queue = jobs if count == 1 else longest_first(jobs)
        for job, returned in executors.run_each(workers, queue, task_for):
            if isinstance(returned, Exception):
                returned = job.result("failed", describe_failure(returned)), None
            # The worker had absolute paths, and the user's own are reported.
            result = replace(returned[0], input=job.source, product=job.product)
            finished[job.name] = result, returned[1]
            with contextlib.suppress(SarfocusError):  # the jobs that are left will report it
                count = workers.count()
            on_result(result, len(finished), len(jobs), forecast.after(result, count))
        tied = _tie(batch, finished, workers, task_for)
        results = [finished[job.name][0] for job in jobs]
        lines = [line for job in jobs if (line := finished[job.name][1])]
        written = _write_reports(workers, batch, results, lines, tied)
    _warn_of_omissions(jobs, results)
    return results, tied.summary, written


def longest_first(jobs: Sequence[Job]) -> list[Job]:
    """Return the jobs by falling size of input, so that no long one is left to run alone."""
    return sorted(jobs, key=Job.input_size, reverse=True)


def share_of_machine(jobs: Sequence[Job]) -> tuple[int, int]:
    """Return how many processes to start, and how many cores they have between them."""
    cores = max(job.settings.threads or usable_cores() for job in jobs)
    limits = [len(jobs), cores, usable_cores()]
    with contextlib.suppress(AttributeError, ValueError, OSError):  # not every system will say
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        limits.append(memory // _BYTES_PER_PROCESS)
    return max(min(limits), 1), cores


class Forecast:
    """The time that a batch has left, from the seconds per byte of the jobs that it has done."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._sizes_left = {job.name: job.input_size() for job in jobs}
        self._seconds = 0.0
        self._sizes_done: list[int] = []

    def after(self, result: JobResult, workers: int) -> float | None:
        """Count a result, and return the seconds left: None if no job is done or none is left."""
        size = self._sizes_left.pop(result.name)
        if result.status == "done":
            self._seconds += result.seconds
            self._sizes_done.append(size)
        if not self._sizes_done or not self._sizes_left:
            return None
        seconds_per_byte = self._seconds / max(sum(self._sizes_done), 1)
        busy = max(min(workers, len(self._sizes_left)), 1)
        return seconds_per_byte * sum(self._sizes_left.values()) / busy


@contextlib.contextmanager
def _open_workers(
    jobs: Sequence[Job],
    run_job: RunJob,
    dask_workers: int | None,
    scheduler: str | None,
    on_progress: Callable[[str, int, int], None] | None,
) -> Iterator[tuple[Workers, _TaskFor]]:
    """Give the workers that suit a batch, and the function that makes a job into their task."""

    def task_here(job: Job, cluster: Workers | None = None) -> Callable[[], Finished]:
        progress = partial(on_progress, job.name) if on_progress else _no_progress
        return partial(run_job, job.anchored(), cluster, progress)

    def task_on_cluster(job: Job) -> Callable[[], Finished]:
        task = partial(_run_on_worker, run_job, job.anchored())
        return partial(executors.run_on_dask_worker, task, is_split=len(jobs) < cluster.count())

    def task_in_process(job: Job) -> Callable[[], Finished]:
        threads = -(-cores // processes)
        if job is last:  # it takes up the cores that the others leave
            threads = min(2 * threads, cores)
        return partial(_run_on_worker, run_job, job.anchored(), threads, None)

    if dask_workers or scheduler:
        with executors.dask_cluster(dask_workers, scheduler) as cluster:
            if dask_workers or cluster.shares(jobs[0].folder):
                yield cluster.workers(), task_on_cluster
            else:
                warn(
                    f"the workers cannot write to {jobs[0].folder}, so this process writes each "
                    "line in turn, which is slower; put the folder on shared storage"
                )
                threads = cluster.workers(by_thread=True)
                yield executors.this_process(), partial(task_here, cluster=threads)
        return
    processes, cores = share_of_machine(jobs)
    if processes == 1:
        yield executors.this_process(), task_here
    else:
        last = longest_first(jobs)[-1]
        with executors.local_processes(processes) as workers:
            yield workers, task_in_process


def _run_on_worker(run_job: RunJob, job: Job, threads: int, cluster: Workers | None) -> Finished:
    """Run a job on the worker's share of threads, or on fewer if the job asks for fewer."""
    job = job.changed({"threads": min(threads, job.settings.threads or threads)})
    with _ONE_TASK_AT_A_TIME:
        return run_job(job, cluster, _no_progress)


def _no_progress(done: int, total: int) -> None:
    pass


def _tie(
    batch: Batch, finished: dict[str, Finished], workers: Workers, task_for: _TaskFor
) -> "Tied":
    """Tie the finished lines to each other, and bring those that change up to date."""
    from sarfocus.survey.tying import tie_lines

    lines = [line for _, line in finished.values() if line]
    changes, tied = tie_lines(batch.jobs[0].folder, lines, batch.cores)
    changed = [replace(job, changes=changes[job.name]) for job in batch.jobs if job.name in changes]
    for job, returned in executors.run_each(workers, changed, task_for):
        if isinstance(returned, Exception):
            returned = job.result("failed", describe_failure(returned)), None
        result, line = finished[job.name][0], returned[1]
        if line is None:
            result = replace(result, status="failed", reason=returned[0].reason)
            warn(f"{job.name}: failed: {result.reason}")
        finished[job.name] = result, line
    return tied


def _write_reports(
    workers: Workers,
    batch: Batch,
    results: list[JobResult],
    lines: list["SurveyLine"],
    tied: "Tied",
) -> list[Path]:
    """Write the page, the GeoPackage and Bedmap3's tables on the workers, or else here."""
    from sarfocus.survey.gis import write_survey
    from sarfocus.survey.report import write_campaign, write_reports

    shown = batch.jobs[0].folder
    folder = shown.absolute()
    writers: list[Callable[[], Path | None]] = [
        partial(write_reports, folder, results, lines, tied),
        partial(write_survey, folder / GEOPACKAGE_NAME, lines, batch.gis_spacing),
    ]
    tables = {job.name: job.bedmap for job in batch.jobs if job.bedmap}
    for table in dict.fromkeys(tables.values()):
        own = [line for line in lines if tables.get(line.name) == table]
        header, spacing = batch.bedmap_header, batch.bedmap_spacing
        writers.append(partial(write_campaign, folder / table.name, own, spacing, header))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # Dask's, and harmless here
        tried = dict(executors.run_each(workers, writers, lambda write: partial(_quietly, write)))
    written = []
    for write in writers:
        returned = tried[write]
        if isinstance(returned, Exception) or returned[0] is None:
            returned = _quietly(write)
        path, messages = returned
        warn(*messages)
        if path:
            written.append(shown / path.name)
    return written


def _quietly(write: Callable[[], Path | None]) -> tuple[Path | None, list[str]]:
    """Call a writer, and return its warnings too, since nobody would see them on a worker."""
    with _ONE_TASK_AT_A_TIME, holding_warnings() as messages:
        return write(), messages


def _warn_of_omissions(jobs: Sequence[Job], results: list[JobResult]) -> None:
    """Warn of the jobs that the reports leave out, and of tables and guides that none uses."""
    if failed := sum(result.status == "failed" for result in results):
        warn(f"crossovers and the GeoPackage leave out {count_of(failed, 'job')} that failed")
    folder, asked = jobs[0].folder, {path for job in jobs for path in job.survey_files}
    tables = [folder / name for name in (MISTIES_NAME, LAYERS_NAME, VARIANTS_NAME)]
    tables += folder.glob("survey*.bedmap3.csv")
    if left := [path.name for path in sorted(tables) if path.exists() and path not in asked]:
        warn(f"the batch file does not ask for {listed(left)}, which may now be out of date")
    beside = {path for job in jobs for kind in GUIDES for path in job.guides(kind)}
    named = {path.resolve() for job in jobs for path in job.settings.files.values()}
    unused = [
        path.name
        for path in guides_in(jobs[0].folder)
        if path not in beside and path.resolve() not in named
    ]
    if unused:
        warn(f"no job uses {listed(unused, 3)}; a job's guide is NAME.guide.csv")
