"""The executors that run a batch's tasks: this process, local processes, or a Dask cluster.

Each is a `concurrent.futures.Executor`, held in a `Workers` that also counts its workers and puts
their failures into words. `run_each` drives any of them. Local workers are processes rather than
threads, because much of a job holds the GIL.
"""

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
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, TypeVar

from sarfocus.errors import SarfocusError, describe_failure, warn
from sarfocus.numerics.workers import Workers
from sarfocus.tuning import tune_interpreter

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_INTERVAL = 0.5  # s between counts of the workers
_NOTICING_TIME = 2.0  # s; a task may fail a moment before the client knows its scheduler is gone
_RESTART_TIME = 5.0  # s without a worker before a warning; Dask restarts one sooner
_LONGEST_ABSENCE = 30.0  # s without a worker before the batch gives up

_MOST_STARTS = 3  # tries at starting a local cluster

_LOCAL_DASK_SETTINGS = {
    # Giving every freed array back to the system, and sampling the stack, both slow a job.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
}


def run_each(
    workers: Workers, items: Iterable[Item], task_for: Callable[[Item], Callable[[], Result]]
) -> Iterator[tuple[Item, Result | Exception]]:
    """Run a task for each item, and yield the item with its result or its error as each ends.

    Only as many tasks are submitted as there are workers, so that each has a worker to itself. A
    task whose local process dies is tried once more; Dask tries again by itself. Once the workers
    are lost, every item that is left gets the error that says so.
    """
    waiting = deque((item, False) for item in items)  # each with whether it has been tried
    running: dict[Future[Result], tuple[Item, bool]] = {}
    while waiting or running:
        try:
            count = workers.count()
            while waiting and len(running) < count:
                with workers.explaining():
                    future = workers.executor.submit(task_for(waiting[0][0]))
                running[future] = waiting.popleft()
        except SarfocusError as error:
            for item, _ in (*running.values(), *waiting):
                yield item, error
            return
        if not running:
            time.sleep(_POLL_INTERVAL)
        for future in wait(running, _POLL_INTERVAL, FIRST_COMPLETED).done:
            item, was_tried = running.pop(future)
            result: Result | Exception
            try:
                with workers.explaining():
                    result = future.result()
            except BrokenProcessPool:
                if not was_tried:
                    waiting.appendleft((item, True))
                    continue
                result = SarfocusError(
                    "its process was killed twice, perhaps for want of memory; give fewer threads"
                )
            except Exception as error:
                result = error
            yield item, result


def this_process() -> Workers:
    """Return one worker that is the calling thread, where Ctrl-C can interrupt its task."""
    return Workers(_InlineExecutor(), lambda: 1)


@contextlib.contextmanager
def local_processes(count: int) -> Iterator[Workers]:
    """Give `count` processes on this machine, and kill them when the block ends."""
    with _ProcessExecutor() as executor:
        yield Workers(executor, lambda: count)


@contextlib.contextmanager
def dask_cluster(count: int | None, scheduler: str | None) -> Iterator["Cluster"]:
    """Start a local Dask cluster of `count` processes, or join the one at `scheduler`."""
    if count is not None and scheduler is not None:
        raise SarfocusError("--workers starts a cluster and --scheduler joins one; give only one")
    try:
        import distributed
    except ImportError:
        raise SarfocusError(
            "--workers and --scheduler need Dask; install the 'cluster' extra, or leave them out"
        ) from None

    with contextlib.ExitStack() as cleanup:
        target = scheduler or cleanup.enter_context(_local_cluster(count))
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
        yield Cluster(client, scheduler or "its local address")


class Cluster:
    """A Dask client, with a watch on the workers that join and leave it."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._threads: dict[str, int] = {}  # of each worker, by its address
        self._last_seen: float | None = None  # when there was last a worker
        self._has_warned = False
        _check_versions("the Dask scheduler", client.run_on_scheduler(_version_probe()))
        if not self.count():
            warn("the cluster has no workers yet; waiting for one")

    def workers(self, by_thread: bool = False) -> Workers:
        """Return the cluster's workers, counted as processes or else as threads."""

        def threads() -> int:
            self.count()
            return sum(self._threads.values()) or 1

        # A task must name no worker, even as a preference. If the last worker dies, Dask keeps
        # such a task for that address alone, and never gives it to the worker that replaces it.
        executor = self._client.get_executor(pure=False)
        return Workers(executor, threads if by_thread else self.count, self._explaining)

    def count(self) -> int:
        """Return the number of workers, after checking the versions of any that have joined.

        Raise SarfocusError if the scheduler is lost, or if the workers have been gone too long.
        """
        with self._explaining():
            threads = self._client.nthreads()
            if new := sorted(set(threads) - set(self._threads)):
                found = self._client.run(_version_probe(), workers=new, on_error="ignore")
                for address, versions in found.items():
                    _check_versions(f"the Dask worker at {address}", versions)
        self._threads = threads
        if threads:
            self._last_seen, self._has_warned = time.monotonic(), False
        elif self._last_seen is not None:
            self._report_absence(time.monotonic() - self._last_seen)
        return len(threads)

    def shares(self, folder: Path) -> bool:
        """Wait for a first worker, and return whether all of them can write to a folder."""
        while not self.count():
            time.sleep(_POLL_INTERVAL)
        folder.mkdir(parents=True, exist_ok=True)
        with (
            tempfile.NamedTemporaryFile(dir=folder, prefix=".sarfocus-") as token,
            self._explaining(),
        ):
            return all(self._client.run(_can_write_beside, Path(token.name).absolute()).values())

    def _report_absence(self, seconds: float) -> None:
        if seconds > _LONGEST_ABSENCE:
            raise SarfocusError(
                "the cluster lost its last worker; start some, and run again to resume"
            )
        if seconds > _RESTART_TIME and not self._has_warned:
            self._has_warned = True
            warn(
                f"the cluster has lost its last worker; waiting {_LONGEST_ABSENCE:g} s for another"
            )

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        """Turn Dask's exceptions into errors that name the cause."""
        try:
            yield
        except SarfocusError:
            raise
        except Exception as error:
            if type(error).__name__ == "KilledWorker":
                raise SarfocusError(
                    "each worker that took it died, perhaps for want of memory"
                ) from error
            deadline = time.monotonic() + _NOTICING_TIME
            while self._client.status == "running" and time.monotonic() < deadline:
                time.sleep(0.05)
            if self._client.status != "running":
                raise SarfocusError(
                    f"lost the Dask scheduler at {self._address}; start it, and run again to resume"
                ) from error
            raise SarfocusError(f"a Dask worker failed: {describe_failure(error)}") from error


def run_on_dask_worker(task: Callable[[int, Workers | None], Result], is_split: bool) -> Result:
    """Call a task with this worker's number of threads, and with the cluster if it is split."""
    import distributed

    threads = distributed.get_worker().state.nthreads
    tune_interpreter()
    if not is_split:
        return task(threads, None)
    with distributed.worker_client() as client:
        count = sum(client.nthreads().values())
        return task(threads, Workers(client.get_executor(pure=False), lambda: count))


class _InlineExecutor(Executor):
    def submit(self, task: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            future.set_result(task(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class _ProcessExecutor(Executor):
    """One pool for each process, because a death fails every task in the dead process's pool."""

    def __init__(self) -> None:
        self._pools: dict[ProcessPoolExecutor, Future[Any]] = {}  # each with its latest task
        self._other_children = set(multiprocessing.active_children())

    def submit(self, task: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        context = multiprocessing.get_context("spawn")
        with _children_ignore_ctrl_c(), _children_skip_main_script():
            while True:
                idle = (pool for pool, latest in self._pools.items() if latest.done())
                pool = next(idle, None) or ProcessPoolExecutor(1, context, _prepare_process)
                try:
                    self._pools[pool] = pool.submit(task, *args, **kwargs)
                    return self._pools[pool]
                except BrokenProcessPool:
                    del self._pools[pool]
                    pool.shutdown()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Kill the processes. Files appear whole or not at all, so none needs time to tidy up."""
        for process in set(multiprocessing.active_children()) - self._other_children:
            process.kill()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)


def _prepare_process() -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    tune_interpreter()


@contextlib.contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C in the threads and processes that start meanwhile; the batch answers it."""
    with contextlib.ExitStack() as cleanup:
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # starting it later would lift the mask
            earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            cleanup.callback(signal.pthread_sigmask, signal.SIG_SETMASK, earlier)
        yield


@contextlib.contextmanager
def _children_skip_main_script() -> Iterator[None]:
    """Stop the processes that start meanwhile from running the user's script again.

    multiprocessing imports the main module in each child, unless its spec is named "__main__".
    """
    main = sys.modules["__main__"]
    earlier = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = earlier


@contextlib.contextmanager
def _local_cluster(count: int | None) -> Iterator[Any]:
    import dask.config
    import distributed

    with contextlib.ExitStack() as cleanup:
        # Dask replaces a dead worker at any time, so these two last as long as the cluster.
        cleanup.enter_context(dask.config.set(_LOCAL_DASK_SETTINGS))
        cleanup.enter_context(_children_skip_main_script())
        with _children_ignore_ctrl_c():
            cluster = cleanup.enter_context(_start_cluster(count))
        try:
            yield cluster
        except BaseException:  # a worker that is asked to close would first finish its line
            for nanny in cluster.workers.values():
                nanny.status = distributed.Status.closing_gracefully  # so that it starts no other
                with contextlib.suppress(OSError, TypeError):
                    os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            raise


def _start_cluster(count: int | None) -> Any:
    """Return a running local cluster. Dask does not replace a worker that dies as it starts."""
    import distributed

    for _ in range(_MOST_STARTS):
        try:
            return distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL + 1,
            )
        except RuntimeError as error:
            failure = error
    raise SarfocusError(f"Dask's workers keep dying as they start ({failure}); leave out --workers")


def _can_write_beside(path: Path) -> bool:
    with contextlib.suppress(OSError):  # listing the folder makes a network file system look again
        return path in path.parent.iterdir() and os.access(path.parent, os.W_OK)
    return False


def _version_probe() -> Callable[[], dict[str, str | None]]:
    """Return a function that finds the versions of Python and sarfocus wherever it is run.

    A nested function is pickled by value, so it runs even where sarfocus is missing.
    """

    def versions() -> dict[str, str | None]:
        python = f"{sys.version_info.major}.{sys.version_info.minor}"
        try:
            return {"Python": python, "sarfocus": str(__import__("sarfocus").__version__)}
        except ImportError:
            return {"Python": python, "sarfocus": None}

    return versions


def _check_versions(who: str, versions: dict[str, str | None]) -> None:
    for name, own in _version_probe()().items():
        if versions[name] != own:
            found = f"has {name} {versions[name]}" if versions[name] else f"has no {name}"
            raise SarfocusError(f"{who} {found}; install {own} there, as it is here")
