"""Share a batch's jobs among workers, a whole line to each, and say how long the rest will take."""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from sarfocus.errors import SarfocusError, describe_failure, warn
from sarfocus.numerics.workers import Progress, Workers, usable_cores
from sarfocus.survey.jobs import Job, Outcome
from sarfocus.tuning import tune_interpreter

# JOINED batching.scheduling

if TYPE_CHECKING:
    from sarfocus.survey.summary import SurveyLine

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
        from sarfocus.commands.batch_job import run_job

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


# JOINED batching.processes
# Workers on this machine, without Dask. Each is a process, since much of a job holds the GIL.

_BYTES_EACH = 2**30  # that a worker may need, for an array or for horizons


def share_of_machine(jobs: Sequence[Job]) -> tuple[int, int]:
    """How many processes to start, and how many cores they have between them."""
    cores = max(job.settings.threads or usable_cores() for job in jobs)
    room = cores
    with contextlib.suppress(AttributeError, ValueError, OSError):  # not every system will say
        room = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // _BYTES_EACH
    return max(min(len(jobs), cores, usable_cores(), room), 1), cores


class Processes:
    """A pool for each, so that the death of one process costs no other its job."""

    def __init__(self, count: int, cores: int) -> None:
        self._count, self._cores = count, cores
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Result], ProcessPoolExecutor] = {}
        self._strangers = set(multiprocessing.active_children())

    def size(self) -> int:
        return self._count

    def submit(self, order: Order, waiting: int) -> "Future[Result]":
        # The last lines take up the cores that others leave.
        threads = min(-(-self._cores // self._count) * (1 if waiting else 2), self._cores)
        return self.call(partial(order.run, threads))

    def call(self, task: Callable[[], Any]) -> "Future[Any]":
        while True:
            with sheltering_children():
                context = multiprocessing.get_context("spawn")
                pool = self._idle.pop() if self._idle else ProcessPoolExecutor(1, context, _settle)
                with contextlib.suppress(BrokenProcessPool):  # it died while it was idle
                    future = pool.submit(task)
                    self._busy[future] = pool
                    return future

    def result(self, future: "Future[Result]") -> Result:
        pool = self._busy.pop(future)
        if isinstance(future.exception(), BrokenProcessPool):
            pool.shutdown()
            raise WorkerDied(
                "its process was killed twice, perhaps for want of memory; give fewer threads"
            )
        self._idle.append(pool)
        return future.result()

    def close(self) -> None:
        """At once. Files appear whole or not at all, so a worker needs no time to tidy up."""
        for process in set(multiprocessing.active_children()) - self._strangers:
            process.kill()
        for pool in (*self._idle, *self._busy.values()):
            pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def sheltering_children() -> Iterator[None]:
    """Processes that start meanwhile never see Ctrl-C, so that only the batch answers it.

    Nor do they see the program that started them. They need nothing from it, and would otherwise
    run a user's script again, from the top.
    """
    with contextlib.ExitStack() as cleanup:
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # starting it would lift the mask
            earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            cleanup.callback(signal.pthread_sigmask, signal.SIG_SETMASK, earlier)
        cleanup.callback(sys.modules.update, __main__=sys.modules["__main__"])
        sys.modules["__main__"] = ModuleType("__main__")
        yield


def _settle() -> None:
    def outlive_no_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=outlive_no_parent, daemon=True).start()
    tune_interpreter()


# JOINED batching.cluster
# Dask workers. Each takes a whole line, and reads, focuses and writes it on shared storage.

_NOTICING = 2.0  # s; work may fail a moment before the client knows that its scheduler is gone
_RESTART, _LONGEST_ABSENCE = 5.0, 30.0  # s without a worker: before a warning, and before giving up
_STALE_LIST = 0.5  # s for which the list of workers is trusted

# Dask would have every freed array given back to the system, and would sample the stack as we run.
_LOCAL_SETTINGS = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
}

_ONE_LINE = threading.Lock()  # in a process: warnings and Matplotlib's settings belong to all of it


@contextlib.contextmanager
def dask_cluster(count: int | None, scheduler: str | None, lines: int) -> Iterator["Cluster"]:
    """A new local cluster of `count` processes, or an existing one."""
    if count is not None and scheduler is not None:
        raise SarfocusError("--workers starts a cluster and --scheduler joins one; give only one")
    try:
        import distributed
    except ImportError:
        raise SarfocusError(
            "--workers and --scheduler need Dask; install the 'cluster' extra, or leave them out"
        ) from None

    with contextlib.ExitStack() as cleanup:
        target = scheduler or cleanup.enter_context(_local_cluster(distributed, count))
        try:
            client = cleanup.enter_context(
                distributed.Client(target, timeout=15, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise SarfocusError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}); check the address"
            ) from error
        # What goes wrong from here on is told in one line, and Dask would add tracebacks to it.
        logger = logging.getLogger("distributed")
        cleanup.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
        yield Cluster(client, scheduler or "its local address", lines)


@contextlib.contextmanager
def _local_cluster(distributed: Any, count: int | None) -> Iterator[Any]:
    import dask.config

    with contextlib.ExitStack() as cleanup:
        cleanup.enter_context(dask.config.set(_LOCAL_SETTINGS))
        with sheltering_children():
            cluster = cleanup.enter_context(
                distributed.LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                    silence_logs=logging.CRITICAL + 1,
                )
            )
        try:
            yield cluster
        except BaseException:  # a worker that is asked to close would first finish its line
            for nanny in cluster.workers.values():
                nanny.status = distributed.Status.closing_gracefully  # so that it starts no other
                with contextlib.suppress(OSError, TypeError):
                    os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            raise


class Cluster:
    """Dask gives a dead worker's task to another by itself."""

    def __init__(self, client: Any, address: str, lines: int) -> None:
        self._client, self._address, self._lines = client, address, lines
        self._threads, self._listed, self._last_seen = dict[str, int](), 0.0, 0.0
        self._busy, self._warned = dict[Future[Result], str](), False
        _check_versions("the Dask scheduler", client.run_on_scheduler(_version_probe()))
        if not self.size():
            warn("the cluster has no workers yet; waiting for one")

    def size(self) -> int:
        """Any worker that has joined since the last time is checked too."""
        if time.monotonic() - self._listed < _STALE_LIST:
            return len(self._threads)
        with self._explaining():
            threads = self._client.nthreads()
            if new := sorted(set(threads) - set(self._threads)):
                found = self._client.run(_version_probe(), workers=new, on_error="ignore")
                for address, versions in found.items():
                    _check_versions(f"the Dask worker at {address}", versions)
        self._threads, self._listed = threads, time.monotonic()
        if threads:
            self._last_seen, self._warned = self._listed, False
        elif self._last_seen:
            self._miss_workers(self._listed - self._last_seen)
        return len(threads)

    def _miss_workers(self, seconds: float) -> None:
        if seconds > _LONGEST_ABSENCE:
            raise SarfocusError(
                "the cluster lost its last worker; start some, and run again to resume"
            )
        if seconds > _RESTART and not self._warned:
            self._warned = True
            warn(
                f"the cluster has lost its last worker; waiting {_LONGEST_ABSENCE:g} s for another"
            )

    def shares(self, folder: Path) -> bool:
        """Whether the workers see this folder. It waits for the first of them."""
        while not self.size():
            time.sleep(_STALE_LIST)
        folder.mkdir(parents=True, exist_ok=True)
        with (
            tempfile.NamedTemporaryFile(dir=folder, prefix=".sarfocus-") as token,
            self._explaining(),
        ):
            return all(self._client.run(_sees, Path(token.name).absolute()).values())

    def submit(self, order: Order, waiting: int) -> "Future[Result]":
        return self._start(_run_line, order, self._lines < len(self._threads))

    def call(self, task: Callable[[], Any]) -> "Future[Any] | None":
        return self._start(_run_alone, task) if self.size() else None

    def _start(self, *call: Any) -> "Future[Any]":
        """On a worker that has no line, though Dask may move it if that one dies."""
        idle = [address for address in self._threads if address not in self._busy.values()][:1]
        with self._explaining():
            placing = {"workers": idle, "allow_other_workers": True} if idle else {}
            future: Future[Any] = self._client.get_executor(pure=False, **placing).submit(*call)
        self._busy[future] = "".join(idle)
        return future

    def result(self, future: "Future[Result]") -> Result:
        del self._busy[future]
        with self._explaining():
            return future.result()

    def block_workers(self) -> Workers:
        """For a line that is run in this process, and sends out only its blocks."""

        def count() -> int:
            self.size()
            return sum(self._threads.values()) or 1

        return Workers(self._client.get_executor(pure=False), count, self._explaining)

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except SarfocusError:
            raise
        except (Exception, CancelledError) as error:
            deadline = time.monotonic() + _NOTICING
            while self._client.status == "running" and time.monotonic() < deadline:
                time.sleep(0.05)
            if self._client.status != "running":
                raise SarfocusError(
                    f"lost the Dask scheduler at {self._address}; start it, and run again to resume"
                ) from error
            if type(error).__name__ == "KilledWorker":
                raise SarfocusError(
                    "each worker that took it died, perhaps for want of memory"
                ) from error
            raise SarfocusError(f"a Dask worker failed: {describe_failure(error)}") from error


def _run_line(order: Order, is_split: bool) -> Result:
    """On a worker. A line that is split hands its blocks back to the cluster."""
    import distributed

    threads = distributed.get_worker().state.nthreads
    tune_interpreter()
    if not is_split:
        with _ONE_LINE:
            return order.run(threads)
    with distributed.worker_client() as client, _ONE_LINE:
        count = sum(client.nthreads().values())
        return order.run(threads, Workers(client.get_executor(pure=False), lambda: count))


def _run_alone(task: Callable[[], Any]) -> Any:
    with _ONE_LINE:
        return task()


def _sees(path: Path) -> bool:
    with contextlib.suppress(OSError):  # listing it makes a network file system look again
        return path in path.parent.iterdir() and os.access(path.parent, os.W_OK)
    return False


def _version_probe() -> Callable[[], dict[str, str | None]]:
    """A nested function travels by value, so it runs where sarfocus is missing."""

    def versions() -> dict[str, str | None]:
        found: dict[str, str | None] = {"Python": "{}.{}".format(*__import__("sys").version_info)}
        try:
            return found | {"sarfocus": str(__import__("sarfocus").__version__)}
        except ImportError:
            return found | {"sarfocus": None}

    return versions


def _check_versions(who: str, versions: dict[str, str | None]) -> None:
    for name, own in _version_probe()().items():
        if versions[name] != own:
            found = f"has {name} {versions[name]}" if versions[name] else f"has no {name}"
            raise SarfocusError(f"{who} {found}; install {own} there, as it is here")
