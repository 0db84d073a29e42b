"""Run a whole batch on whichever workers it has."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sarfocus.errors import SarfocusError, describe_failure, holding_warnings, warn
from sarfocus.guides import GUIDE_KINDS
from sarfocus.io.files import clear_leftovers
from sarfocus.io.guide_files import guides_in
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.survey.executors import (
    PATIENCE,
    Alone,
    Crew,
    Forecast,
    Order,
    Processes,
    Result,
    run_jobs,
    share_of_machine,
)
from sarfocus.survey.jobs import GEOPACKAGE_NAME, Job, Outcome
from sarfocus.wording import count_of

if TYPE_CHECKING:
    from sarfocus.survey.summary import SurveyLine

Watch = Callable[[str], AbstractContextManager[Progress]]
"""Shows how a job of some name is getting on, where it runs in this process."""

Written = tuple[Path | None, list[str]]  # a file, and warnings


@dataclass
class Season:
    jobs: Sequence[Job]
    crew: Crew
    _results: dict[str, Result] = field(default_factory=dict)

    @property
    def outcomes(self) -> list[Outcome]:
        """In the jobs' own order."""
        return [self._results[job.name][0] for job in self.jobs]

    def run(self, force: bool) -> Iterator[tuple[Outcome, float | None]]:
        """Each job's outcome as it finishes, with the seconds that the rest should take."""
        forecast, size = Forecast(self.jobs), 1
        for outcome, line in run_jobs(self.jobs, force, self.crew):
            self._results[outcome.name] = outcome, line
            with contextlib.suppress(SarfocusError):  # which the jobs that are left will report
                size = self.crew.size()
            yield outcome, forecast.after(outcome, size)

    def write_reports(self) -> list[Path]:
        """The page and any GeoPackage, each on a worker; or here, if that fails."""
        first = self.jobs[0].anchored()
        lines = [line for job in self.jobs if (line := self._results[job.name][1])]
        tasks = [
            partial(_write_page, first.folder, self.outcomes, lines),
            partial(_write_layers, first, lines),
        ]
        written: list[Written] = [(None, [])] * len(tasks)
        with contextlib.suppress(SarfocusError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # Dask's, and harmless here
            futures = [self.crew.call(task) for task in tasks]
            for number, future in enumerate(futures):
                while future and not wait([future], PATIENCE).done:
                    self.crew.size()  # which raises if the workers are lost
                if future and not (future.cancelled() or future.exception()):
                    written[number] = future.result()
        written = [own if own[0] else task() for own, task in zip(written, tasks, strict=True)]
        warn(*(note for _, notes in written for note in notes), *self._omissions())
        return [self.jobs[0].folder / path.name for path, _ in written if path]

    def _omissions(self) -> Iterator[str]:
        if failed := sum(outcome.status == "failed" for outcome in self.outcomes):
            yield f"crossovers and the GeoPackage leave out {count_of(failed, 'job')} that failed"
        claimed = {path for job in self.jobs for kind in GUIDE_KINDS for path in job.guides(kind)}
        named = {path.resolve() for job in self.jobs for path in job.settings.files.values()}
        strays = [
            p.name
            for p in guides_in(self.jobs[0].folder)
            if p not in claimed and p.resolve() not in named
        ]
        if strays:
            more = f" and {len(strays) - 3} more" * (len(strays) > 3)
            yield f"no job uses {', '.join(strays[:3])}{more}; a job's guide is NAME.guide.csv"


def _write_page(folder: Path, outcomes: list[Outcome], lines: list["SurveyLine"]) -> Written:
    from sarfocus.survey.report import write_reports

    with holding_warnings() as notes:
        return write_reports(folder, outcomes, lines), notes


def _write_layers(job: Job, lines: list["SurveyLine"]) -> Written:
    from sarfocus.survey.gis import write_survey

    path = job.folder / GEOPACKAGE_NAME
    with holding_warnings() as notes:
        try:
            return path if write_survey(path, lines, job.gis_spacing) else None, notes
        except Exception as error:  # the products and the page stand without it
            warn(f"{GEOPACKAGE_NAME} is not up to date: {describe_failure(error)}")
            return None, notes


@contextlib.contextmanager
def open_season(
    jobs: Sequence[Job], workers: int | None, scheduler: str | None, watch: Watch
) -> Iterator[Season]:
    """However the block ends, the workers are stopped and their drafts are removed."""
    clear_leftovers(jobs[0].folder)
    try:
        with _crew(jobs, workers, scheduler, watch) as crew:
            yield Season(jobs, crew)
    finally:
        clear_leftovers(jobs[0].folder)


@contextlib.contextmanager
def _crew(
    jobs: Sequence[Job], workers: int | None, scheduler: str | None, watch: Watch
) -> Iterator[Crew]:
    def alone(cluster: Workers | None) -> Alone:
        def run(order: Order) -> Result:
            with watch(order.job.name) as progress:
                return order.run(None, cluster, progress)

        return Alone(run)

    if workers or scheduler:
        from sarfocus.survey.executors import dask_cluster

        with dask_cluster(workers, scheduler, len(jobs)) as cluster:
            if workers or cluster.shares(jobs[0].folder):
                yield cluster
            else:
                warn(
                    f"the workers cannot write to {jobs[0].folder}, so this process writes each "
                    "line in turn, which is slower; put the folder on shared storage"
                )
                yield alone(cluster.block_workers())
        return
    count, cores = share_of_machine(jobs)
    if count == 1:
        yield alone(None)
        return
    with contextlib.closing(Processes(count, cores)) as processes:
        yield processes
