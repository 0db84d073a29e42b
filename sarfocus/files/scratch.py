"""Room on disk for an array that is costly to make and is read several times."""

import contextlib
import shutil
import tempfile
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import warn

_SPARE = 256 * 2**20  # bytes
_CHUNK_CACHE = 4 * 2**20  # bytes; a chunk that does not fit is read a row at a time


def scratch_dataset(
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    chunks: tuple[int, ...] | None,
    cleanup: contextlib.ExitStack,
) -> h5py.Dataset | None:
    """In a nameless file that goes with `cleanup` or the process. None if there is no room."""
    size, folder = int(np.prod(shape)) * dtype.itemsize, tempfile.gettempdir()
    if 1.2 * size + _SPARE > shutil.disk_usage(folder).free:
        warn(
            f"{folder} has no room for {size / 1e6:,.0f} MB of unpacked echoes, so reading will be "
            "slow; set TMPDIR to a larger disk"
        )
        return None
    stream = cleanup.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
    file = cleanup.enter_context(h5py.File(stream, "w", rdcc_nbytes=_CHUNK_CACHE))
    return file.create_dataset("scratch", shape, dtype, chunks=chunks)
