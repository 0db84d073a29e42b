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

_PATIENCE = 1.0  # s


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: Callable[[], int]  # a cluster's size can change while it works
    explaining: Callable[[], AbstractContextManager[None]] = nullcontext  # their failures

    def map(
        self, function: Callable[[Argument], Result], arguments: Iterable[Argument]
    ) -> Iterator[Result]:
        """Results in order. Work is handed out only a little ahead of their being taken."""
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
        while not wait([future], _PATIENCE).done:
            self.count()  # which raises if a cluster has lost all its workers
        return future.result()


def usable_cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def thread_workers(threads: int | None) -> Iterator[Workers]:
    """`threads` threads, or one for each core that this process may use."""
    count = threads or usable_cores()
    executor = ThreadPoolExecutor(count, "sarfocus")
    try:
        yield Workers(executor, lambda: count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
