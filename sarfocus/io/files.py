"""Write files so that they appear whole or not at all.

A file is written as a draft, `.NAME.sarfocus-partial`, and then renamed. Its writer holds a lock on
`.NAME.sarfocus-lock`, which the system drops if the writer dies. So a second writer waits its turn,
and a draft whose lock is free is a leftover. The lock is on a file of its own because on SMB shares
it would bar even its holder's other handles from the draft.

The filelock library would leave a lock file beside every output, and fails on a network disk that
has no lock service, so `flock` is called here.
"""

import contextlib
import csv
import errno
import hashlib
import io
import math
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sarfocus.errors import SarfocusError, warn

if TYPE_CHECKING:
    import h5py
    import numpy as np

_DRAFT_SUFFIX = ".sarfocus-partial"
_LOCK_SUFFIX = ".sarfocus-lock"
_LONGEST_NAME = 200  # bytes, which leaves room for a suffix within the usual limit of 255
_SPARE_SPACE = 256 * 2**20  # bytes that a scratch file leaves free for other programs
_CHUNK_CACHE = 4 * 2**20  # bytes; a chunk that does not fit is read a row at a time


@dataclass
class Draft:
    """A file that is being written, and has not yet taken its target's name."""

    path: Path
    descriptor: int
    wanted: bool = True  # set it false to leave the target as it is
    failure: OSError | None = None  # the first error that was kept from HDF5

    def open_for_hdf5(self) -> io.FileIO:
        """Return a stream whose write errors are raised only by `flush`."""
        return _QuietStream(self)

    def flush(self) -> None:
        """Push what is written so far to the disk."""
        if self.failure:
            raise self.failure
        os.fsync(self.descriptor)

    def check_space(self, size: int) -> None:
        """Refuse to go on unless the disk has room for `size` bytes."""
        free = shutil.disk_usage(self.path.parent).free
        if size > free:
            raise SarfocusError(
                f"the output needs {size / 1e6:,.1f} MB and {self.path.parent} has "
                f"{free / 1e6:,.1f} MB of disk space free; make room or write elsewhere"
            )


@contextlib.contextmanager
def atomic_write(target: Path) -> Iterator[Draft]:
    """Yield an empty draft, which replaces `target` if the block ends well, or else is removed."""
    if target.exists() and not target.is_file():
        raise SarfocusError(f"{target} is not a file; give a file name for the output")
    with locked(target) as is_locked:
        # Without locks, a random name keeps each writer's draft apart.
        tag = "" if is_locked else f".{secrets.token_hex(4)}"
        path, draft = _hidden_name(target, tag + _DRAFT_SUFFIX), None
        try:
            path.unlink(missing_ok=True)  # a writer that was given up for dead may have it open yet
            with path.open("x+b", buffering=0) as file:  # not every system renames an open file
                draft = Draft(path, file.fileno())
                yield draft
                if not draft.wanted:
                    return
                draft.flush()
            path.replace(target)
        except Exception as error:
            cause = draft.failure if draft and draft.failure else error
            if isinstance(cause, OSError):
                raise _cannot_write(target, cause) from error
            raise
        finally:
            _remove(path)


@contextlib.contextmanager
def locked(name: Path) -> Iterator[bool]:
    """Wait until no other process holds a name, and then hold it. No such file has to exist.

    Yields False at once on a file system that has no locks.
    """
    with contextlib.ExitStack() as cleanup:
        try:
            name.parent.mkdir(parents=True, exist_ok=True)
            is_locked = _take_lock(_hidden_name(name, _LOCK_SUFFIX), cleanup, wait=True)
        except OSError as error:
            raise _cannot_write(name, error) from error
        yield is_locked


def write_text(target: Path, text: str) -> None:
    with atomic_write(target) as draft:
        draft.path.write_text(text, encoding="utf-8")


def write_csv(
    target: Path, headings: Iterable[str], rows: Iterable[Iterable[object]], header: str = ""
) -> None:
    """Write a table a row at a time. Any `header` is put before its headings, as it stands."""
    with atomic_write(target) as draft, draft.path.open("w", newline="", encoding="utf-8") as file:
        file.write(header)
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(headings)
        writer.writerows(rows)


def clear_leftovers(folder: Path) -> None:
    """Remove the drafts and locks of writers that have died."""
    found = [*folder.glob(f".*{_DRAFT_SUFFIX}"), *folder.glob(f".*{_LOCK_SUFFIX}")]
    for lock in {path.with_suffix(_LOCK_SUFFIX) for path in found}:
        with contextlib.suppress(OSError), contextlib.ExitStack() as cleanup:
            if _take_lock(lock, cleanup, wait=False):
                lock.with_suffix(_DRAFT_SUFFIX).unlink()


def scratch_dataset(
    shape: tuple[int, ...],
    dtype: "np.dtype[Any]",
    chunks: tuple[int, ...] | None,
    cleanup: contextlib.ExitStack,
) -> "h5py.Dataset | None":
    """Return room on disk for an array that is read several times, or None if there is none.

    The file has no name, so it goes with `cleanup` or with the process.
    """
    import h5py  # slow to import

    size, folder = math.prod(shape) * dtype.itemsize, tempfile.gettempdir()
    if 1.2 * size + _SPARE_SPACE > shutil.disk_usage(folder).free:
        warn(
            f"{folder} has no room for {size / 1e6:,.0f} MB of unpacked echoes, so reading will be "
            "slow; set TMPDIR to a larger disk"
        )
        return None
    stream = cleanup.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
    file = cleanup.enter_context(h5py.File(stream, "w", rdcc_nbytes=_CHUNK_CACHE))
    return file.create_dataset("scratch", shape, dtype, chunks=chunks)


class _QuietStream(io.FileIO):
    """A stream that keeps its write errors in the draft, since HDF5 can crash on a full disk."""

    def __init__(self, draft: Draft) -> None:
        super().__init__(draft.descriptor, "r+", closefd=False)
        self._draft = draft

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._draft.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._draft.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._draft.failure = self._draft.failure or error
        return size or 0


def _hidden_name(target: Path, suffix: str) -> Path:
    encoded = os.fsencode(target.name)
    name = hashlib.sha256(encoded).hexdigest() if len(encoded) > _LONGEST_NAME else target.name
    return target.with_name(f".{name}{suffix}")


def _take_lock(path: Path, cleanup: contextlib.ExitStack, wait: bool) -> bool:
    """Lock a file that exists only until `cleanup`, and return whether that could be done."""
    if sys.platform == "win32":
        return False
    import fcntl

    while True:
        file = cleanup.enter_context(path.open("ab"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            file.close()
            is_busy = not wait and error.errno in (errno.EAGAIN, errno.EACCES)
            if not is_busy:  # the file system has no locks
                _remove(path)
            return False
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(path.stat(), os.fstat(file.fileno())):
                cleanup.callback(_remove, path)  # before it is closed, and so while it is locked
                return True
        file.close()  # the writer before us has removed this one, so try again


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _cannot_write(target: Path, error: OSError) -> SarfocusError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "make room or write elsewhere" if is_full else "choose a folder that you can write to"
    return SarfocusError(f"cannot write {target}: {reason}; {remedy}")
