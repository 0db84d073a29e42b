"""Dask workers. Each takes a whole line, and reads, focuses and writes it on shared storage."""

import contextlib
import logging
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from pathlib import Path
from typing import Any

from sarfocus.batching.processes import sheltering_children
from sarfocus.batching.scheduling import Order, Result
from sarfocus.errors import SarfocusError, describe_failure, warn
from sarfocus.numerics.workers import Workers
from sarfocus.tuning import tune_interpreter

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
