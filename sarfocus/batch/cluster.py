"""Dask workers. They read their own pulses from shared storage and send back pieces of image."""

import contextlib
import logging
from collections.abc import Iterator

from sarfocus.errors import SarfocusError, warn
from sarfocus.workers import Workers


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
        if not client.nthreads():
            warn("the cluster has no workers yet; waiting for one")
        # Dask gives a dead worker's blocks to another by itself.
        yield Workers(client.get_executor(pure=False), lambda: sum(client.nthreads().values()) or 1)
