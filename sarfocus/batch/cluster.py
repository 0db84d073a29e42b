"""Dask workers. They read their own pulses from shared storage and send back pieces of image."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

from sarfocus.errors import SarfocusError, describe_failure, warn
from sarfocus.numerics.workers import Workers
from sarfocus.version import __version__

_NOTICING = 2.0  # s; work may fail a moment before the client knows that its scheduler is gone


@contextlib.contextmanager
def dask_workers(count: int | None, scheduler: str | None) -> Iterator[Workers | None]:
    """A new local cluster of `count` processes, an existing one, or None if neither is asked."""
    if count is None and scheduler is None:
        yield None
        return
    if count is not None and scheduler is not None:
        raise SarfocusError("--workers starts a cluster and --scheduler joins one; give only one")
    try:
        import distributed
    except ImportError:
        raise SarfocusError(
            "--workers and --scheduler need Dask; install the 'cluster' extra, or leave them out"
        ) from None

    with contextlib.ExitStack() as cleanup:
        target = scheduler or cleanup.enter_context(
            distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.ERROR,
            )
        )
        try:
            client = cleanup.enter_context(distributed.Client(target, timeout=15))
        except (OSError, ValueError) as error:
            raise SarfocusError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}); check the address"
            ) from error
        workers = _Cluster(client, scheduler or "its local address").workers()
        if not client.nthreads():
            warn("the cluster has no workers yet; waiting for one")
        yield workers


class _Cluster(Executor):
    """Dask gives a dead worker's blocks to another by itself."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._checked = client, address, set[str]()
        self._executor = client.get_executor(pure=False)

    def workers(self) -> Workers:
        _check_release("the Dask scheduler", self._client.run_on_scheduler(_release_probe()))
        self._threads()
        return Workers(self, self._threads, self._explaining)

    def submit(self, function: Any, /, *arguments: Any, **named: Any) -> Any:
        return self._executor.submit(function, *arguments, **named)

    def _threads(self) -> int:
        """Any worker that has joined since the last time is checked too."""
        threads = self._client.nthreads()
        if new := sorted(set(threads) - self._checked):
            releases = self._client.run(_release_probe(), workers=new, on_error="ignore")
            for address, release in releases.items():
                _check_release(f"the Dask worker at {address}", release)
            self._checked.update(releases)
        return sum(threads.values()) or 1

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except SarfocusError:
            raise
        except Exception as error:
            deadline = time.monotonic() + _NOTICING
            while self._client.status == "running" and time.monotonic() < deadline:
                time.sleep(0.05)
            if self._client.status != "running":
                raise SarfocusError(
                    f"lost the Dask scheduler at {self._address}; start it, and run again to resume"
                ) from error
            raise SarfocusError(f"a Dask worker failed: {describe_failure(error)}") from error


def _release_probe() -> Callable[[], str | None]:
    """A nested function travels by value, so it runs where sarfocus is missing."""

    def release() -> str | None:
        try:
            return str(__import__("sarfocus").__version__)
        except ImportError:
            return None

    return release


def _check_release(who: str, release: str | None) -> None:
    if release != __version__:
        found = f"has sarfocus {release}" if release else "has no sarfocus"
        raise SarfocusError(f"{who} {found}; install {__version__} there, as it is here")
