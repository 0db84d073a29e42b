"""Work shared among threads or machines, with a bound on how much is held at once."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

Argument = TypeVar("Argument")
Result = TypeVar("Result")

Progress = Callable[[int, int], None]
"""Called with how much is done, and the total."""

_POLL_INTERVAL = 1.0  # s between counts of the workers, while a result is awaited


@dataclass(frozen=True)
class Workers:
    """An executor, with the number of tasks that it can run at once."""

    executor: Executor
    count: Callable[[], int]  # a cluster's size can change; it raises once all are lost
    explaining: Callable[[], AbstractContextManager[None]] = nullcontext  # rewords their failures

    def map(
        self, function: Callable[[Argument], Result], arguments: Iterable[Argument]
    ) -> Iterator[Result]:
        """Yield the results in order, submitting work only a little ahead of their use."""
        pending: deque[Future[Result]] = deque()
        try:
            with self.explaining():
                for argument in arguments:
                    pending.append(self.executor.submit(function, argument))
                    if len(pending) > self.count() + 1:
                        yield self._result(pending.popleft())
                while pending:
                    yield self._result(pending.popleft())
        finally:
            for future in pending:
                future.cancel()

    def _result(self, future: Future[Result]) -> Result:
        while not wait([future], _POLL_INTERVAL).done:
            self.count()  # which raises if a cluster has lost all its workers
        return future.result()


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def thread_workers(threads: int | None) -> Iterator[Workers]:
    """Give `threads` threads, or by default one for each usable core."""
    count = threads or usable_cores()
    executor = ThreadPoolExecutor(count, "sarfocus")
    try:
        yield Workers(executor, lambda: count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
