"""Share a batch's jobs among workers, a whole line to each, and say how long the rest will take."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from sarfocus.batching.jobs import Job
from sarfocus.batching.outcome import Outcome
from sarfocus.errors import SarfocusError, describe_failure
from sarfocus.numerics.workers import Progress, Workers

if TYPE_CHECKING:
    from sarfocus.batching.survey import SurveyLine

Result = tuple[Outcome, "SurveyLine | None"]

PATIENCE = 0.5  # s between looks at the workers


class Order(NamedTuple):
    """All that a worker needs to know."""

    job: Job
    force: bool
    peers: int  # jobs in the batch

    def run(
        self,
        threads: int | None = None,
        cluster: Workers | None = None,
        progress: Progress = lambda done, total: None,
    ) -> Result:
        """`threads` is the worker's share of its machine. A job may ask for fewer."""
        from sarfocus.batching.runner import run_job  # only a worker needs all that it imports

        threads = min(filter(None, (threads, self.job.settings.threads)), default=None)
        job = self.job.changed({"threads": threads})
        return run_job(job, self.force, self.peers, cluster, progress)


class WorkerDied(SarfocusError):
    """The job may well succeed on another try."""


class Crew(Protocol):
    def size(self) -> int:
        """How many lines it can take at once. Raises SarfocusError once the workers are lost."""

    def submit(self, order: Order, waiting: int) -> "Future[Result]":
        """`waiting` is the number of jobs that are yet to start."""

    def result(self, future: "Future[Result]") -> Result:
        """Of one that has finished."""

    def call(self, task: Callable[[], Any]) -> "Future[Any] | None":
        """Start some other work, once the jobs are over. None if it must be done here."""


@dataclass
class Alone:
    """One line after another in this process, on its threads or else on a cluster's."""

    run: Callable[[Order], Result]

    def size(self) -> int:
        return 1

    def submit(self, order: Order, waiting: int) -> "Future[Result]":
        future: Future[Result] = Future()
        future.set_result(self.run(order))
        return future

    def result(self, future: "Future[Result]") -> Result:
        return future.result()

    def call(self, task: Callable[[], Any]) -> None:
        return None


def run_jobs(jobs: Sequence[Job], force: bool, crew: Crew) -> Iterator[Result]:
    """Each job as it finishes. Only as many are handed out as there are workers to take them."""
    waiting, running, tried = deque(jobs), dict["Future[Result]", Job](), set[str]()
    while waiting or running:
        try:
            size = crew.size()
            while waiting and len(running) < size:
                order = Order(waiting[0].anchored(), force, len(jobs))
                future = crew.submit(order, len(waiting) - 1)
                running[future] = waiting.popleft()
        except SarfocusError as error:
            for job in (*running.values(), *waiting):
                yield Outcome.of(job, "failed", str(error)), None
            return
        if not running:
            time.sleep(PATIENCE)
        for future in wait(running, PATIENCE, FIRST_COMPLETED).done:
            job = running.pop(future)
            try:
                outcome, line = crew.result(future)
            except Exception as error:
                if isinstance(error, WorkerDied) and job.name not in tried:
                    tried.add(job.name)
                    waiting.appendleft(job)
                    continue
                outcome, line = Outcome.of(job, "failed", describe_failure(error)), None
            # With its files named as the user named them.
            yield replace(outcome, input=str(job.source), product=str(job.product)), line


@dataclass
class Forecast:
    """The time left, from the size of the inputs. Jobs that were up to date say nothing of it."""

    jobs: Sequence[Job]
    _done: list[tuple[float, int]] = field(default_factory=list)  # seconds and bytes

    def __post_init__(self) -> None:
        self._left = {
            job.name: sum(path.stat().st_size for path in job.sources if path.is_file())
            for job in self.jobs
        }

    def after(self, outcome: Outcome, workers: int) -> float | None:
        """In seconds. None if no job has been done yet, or none is left."""
        size = self._left.pop(outcome.name)
        if outcome.status == "done":
            self._done.append((outcome.seconds, size))
        if not self._done or not self._left:
            return None
        seconds, total = map(sum, zip(*self._done, strict=True))
        busy = max(min(workers, len(self._left)), 1)
        return float(seconds / max(total, 1) * sum(self._left.values()) / busy)
