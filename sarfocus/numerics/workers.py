"""Work shared among threads or machines, with a bound on how much is held at once."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

Argument = TypeVar("Argument")
Result = TypeVar("Result")

Progress = Callable[[int, int], None]
"""Called with how much is done, and the total."""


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
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def thread_workers(threads: int | None) -> Iterator[Workers]:
    """`threads` threads, or one for each core that this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = threads or usable or 1
    executor = ThreadPoolExecutor(count, "sarfocus")
    try:
        yield Workers(executor, lambda: count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
