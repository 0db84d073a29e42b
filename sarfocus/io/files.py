"""Files that appear whole or not at all.

A file is written as `.NAME.sarfocus-partial` and then renamed. Its writer holds a lock on
`.NAME.sarfocus-lock`, which the system drops if the writer dies. So a second writer waits its turn,
and a partial file whose lock is free is a leftover. The lock is on a file of its own because on SMB
shares it would bar even its holder's other handles from the draft.
"""

import contextlib
import errno
import hashlib
import io
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn

# JOINED files.atomic

if sys.platform != "win32":
    import fcntl

_SUFFIX, _LOCK_SUFFIX = ".sarfocus-partial", ".sarfocus-lock"
_OPENING = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)


@dataclass
class Draft:
    path: Path  # write here
    descriptor: int
    wanted: bool = True  # set it false to leave the target as it is
    failure: OSError | None = None

    def open_for_hdf5(self) -> io.FileIO:
        """A stream whose write errors wait for `flush`, since HDF5 can crash after meeting one."""
        return _QuietStream(self)

    def flush(self) -> None:
        """Push what is written so far to the disk."""
        if self.failure:
            raise self.failure
        os.fsync(self.descriptor)

    def check_space(self, size: int) -> None:
        free = shutil.disk_usage(self.path.parent).free
        if size > free:
            raise SarfocusError(
                f"the output needs {size / 1e6:,.1f} MB and {self.path.parent} has "
                f"{free / 1e6:,.1f} MB of disk space free; make room or write elsewhere"
            )


class _QuietStream(io.FileIO):
    def __init__(self, draft: Draft) -> None:
        super().__init__(draft.descriptor, "r+", closefd=False)
        self._draft = draft

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        with self._deferring():
            while rest and not self._draft.failure:
                rest = rest[super().write(rest) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._deferring():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._draft.failure = self._draft.failure or error


@contextlib.contextmanager
def atomic_write(target: Path) -> Iterator[Draft]:
    """A draft that replaces `target` if the block ends well, and is removed if not."""
    if target.exists() and not target.is_file():
        raise SarfocusError(f"{target} is not a file; give a file name for the output")
    with contextlib.ExitStack() as cleanup:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = _claim(target, cleanup)
        except OSError as error:
            raise _cannot_write(target, error) from error
        try:
            try:
                yield draft
                if draft.wanted:
                    draft.flush()
            finally:
                os.close(draft.descriptor)  # not every system will rename or remove an open file
            if draft.wanted:
                draft.path.replace(target)
        except Exception as error:
            if isinstance(cause := draft.failure or error, OSError):
                raise _cannot_write(target, cause) from error
            raise


@contextlib.contextmanager
def locked(name: Path) -> Iterator[None]:
    """Wait until no other process holds this name, and then hold it. No file has to exist."""
    with atomic_write(name) as draft:
        draft.wanted = False
        yield


def write_text(target: Path, text: str) -> None:
    with atomic_write(target) as draft:
        draft.path.write_text(text, encoding="utf-8")


def clear_leftovers(folder: Path) -> None:
    """Remove the drafts of writers that have died."""
    found = (path for suffix in (_SUFFIX, _LOCK_SUFFIX) for path in folder.glob(f".*{suffix}"))
    for lock in {path.with_suffix(_LOCK_SUFFIX) for path in found}:
        with contextlib.suppress(OSError), _holding(lock, wait=False) as is_held:
            if is_held:
                lock.with_suffix(_SUFFIX).unlink()


def _claim(target: Path, cleanup: contextlib.ExitStack) -> Draft:
    """An empty draft. `cleanup` removes it if it is still there, and then gives up the lock."""
    name = target.name
    if len(os.fsencode(name)) > 200:
        name = hashlib.sha256(os.fsencode(name)).hexdigest()
    if not cleanup.enter_context(_holding(target.with_name(f".{name}{_LOCK_SUFFIX}"), wait=True)):
        name += f".{secrets.token_hex(4)}"  # without locks, this keeps each writer's draft apart
    path = target.with_name(f".{name}{_SUFFIX}")
    cleanup.callback(_remove, path)
    path.unlink(missing_ok=True)  # a writer that was given up for dead may have it open yet
    return Draft(path, os.open(path, _OPENING | os.O_EXCL, 0o666))


@contextlib.contextmanager
def _holding(path: Path, wait: bool) -> Iterator[bool]:
    """Lock a file that exists only while it is held. False if that cannot be done."""
    while True:
        descriptor = os.open(path, _OPENING, 0o666)
        try:
            is_held = _lock(descriptor, wait)
            if is_held and not _still_named(path, descriptor):
                continue  # the writer before us removed it
            if is_held:
                try:
                    yield True
                finally:
                    _remove(path)  # the lock must outlast the name
                return
        finally:
            os.close(descriptor)
        if is_held is None:
            _remove(path)
        yield False
        return


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _lock(descriptor: int, wait: bool) -> bool | None:
    """False if another holds it, and None if the file system has no locks."""
    if sys.platform == "win32":
        return None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) and not wait else None
    return True


def _still_named(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


def _cannot_write(target: Path, error: OSError) -> SarfocusError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "make room or write elsewhere" if full else "choose a folder that you can write to"
    return SarfocusError(f"cannot write {target}: {reason}; {remedy}")


# JOINED files.scratch
# Room on disk for an array that is costly to make and is read several times.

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
