"""Files that appear whole or not at all.

A file is written as `.NAME.sarfocus-partial` and then renamed. Its writer holds a lock on it,
which the system drops if the writer dies. So a second writer waits its turn, and a partial file
that nobody holds is a leftover.
"""

import contextlib
import errno
import hashlib
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sarfocus.errors import SarfocusError

if sys.platform != "win32":
    import fcntl

_SUFFIX = ".sarfocus-partial"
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
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _claim(target)
    except OSError as error:
        raise _cannot_write(target, error) from error
    try:
        yield draft
        if draft.wanted:
            draft.flush()
            if sys.platform == "win32":  # it will not rename an open file
                os.close(draft.descriptor)
                draft.descriptor = os.open(os.devnull, os.O_RDONLY)
            draft.path.replace(target)
    except Exception as error:
        if isinstance(cause := draft.failure or error, OSError):
            raise _cannot_write(target, cause) from error
        raise
    finally:
        # Elsewhere the lock must outlast the name. Windows has no lock, and removes no open file.
        with contextlib.suppress(OSError):
            if sys.platform != "win32" and _still_named(draft):
                draft.path.unlink()
        os.close(draft.descriptor)
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                draft.path.unlink()


def write_text(target: Path, text: str) -> None:
    with atomic_write(target) as draft:
        draft.path.write_text(text, encoding="utf-8")


def clear_leftovers(folder: Path) -> None:
    """Remove the drafts of writers that have died."""
    for path in folder.glob(f".*{_SUFFIX}"):
        with contextlib.suppress(OSError), path.open("r+b") as file:
            if _lock(file.fileno(), wait=False) and _still_named(Draft(path, file.fileno())):
                path.unlink()


def _claim(target: Path) -> Draft:
    name = target.name
    if len(os.fsencode(name)) > 200:
        name = hashlib.sha256(os.fsencode(name)).hexdigest()
    while True:
        path = target.with_name(f".{name}{_SUFFIX}")
        draft = Draft(path, os.open(path, _OPENING, 0o666))
        if not _lock(draft.descriptor, wait=True):
            # Without locks, a name of its own keeps each writer's draft apart.
            os.close(draft.descriptor)
            path.unlink(missing_ok=True)
            path = target.with_name(f".{name}.{secrets.token_hex(4)}{_SUFFIX}")
            return Draft(path, os.open(path, _OPENING | os.O_EXCL, 0o666))
        if _still_named(draft):
            os.ftruncate(draft.descriptor, 0)
            return draft
        os.close(draft.descriptor)  # the writer before us renamed or removed it


def _lock(descriptor: int, wait: bool) -> bool:
    if sys.platform == "win32":
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        return False
    return True


def _still_named(draft: Draft) -> bool:
    try:
        return os.path.samestat(draft.path.stat(), os.fstat(draft.descriptor))
    except FileNotFoundError:
        return False


def _cannot_write(target: Path, error: OSError) -> SarfocusError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "make room or write elsewhere" if full else "choose a folder that you can write to"
    return SarfocusError(f"cannot write {target}: {reason}; {remedy}")
