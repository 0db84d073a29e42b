"""Run a whole batch on whichever workers it has."""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple

from sarfocus.batch.jobs import Job
from sarfocus.batch.outcome import Outcome
from sarfocus.batch.processes import Processes, share_of_machine
from sarfocus.batch.scheduling import Alone, Crew, Forecast, Order, Result, run_jobs
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.atomic import clear_leftovers
from sarfocus.numerics.workers import Progress, Workers

if TYPE_CHECKING:
    from sarfocus.batch.survey import SurveyLine

Watch = Callable[[str], AbstractContextManager[Progress]]
"""Shows how a job of some name is getting on, where it runs in this process."""


class Step(NamedTuple):
    outcome: Outcome
    line: "SurveyLine | None"
    seconds_left: float | None


def run_season(
    jobs: Sequence[Job], force: bool, workers: int | None, scheduler: str | None, watch: Watch
) -> Generator[Step, None, None]:
    """A step for each job as it finishes. Closing it stops the workers."""
    forecast, size = Forecast(jobs), 1
    clear_leftovers(jobs[0].folder)
    try:
        with _crew(jobs, workers, scheduler, watch) as crew:
            for _, (outcome, line) in run_jobs(jobs, force, crew):
                with contextlib.suppress(SarfocusError):  # which the jobs that are left will report
                    size = crew.size()
                yield Step(outcome, line, forecast.after(outcome, size))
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
        from sarfocus.batch.cluster import dask_cluster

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
