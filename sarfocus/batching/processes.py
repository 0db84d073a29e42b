"""Workers on this machine, without Dask. Each is a process, since much of a job holds the GIL."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

from sarfocus.batching.jobs import Job
from sarfocus.batching.scheduling import Order, Result, WorkerDied
from sarfocus.numerics.workers import usable_cores
from sarfocus.tuning import tune_interpreter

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
    """Processes that start meanwhile never see Ctrl-C, so that only the batch answers it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _settle() -> None:
    def outlive_no_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=outlive_no_parent, daemon=True).start()
    tune_interpreter()
