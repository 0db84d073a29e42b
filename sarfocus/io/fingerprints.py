"""SHA-256 of files, computed in the background and only once."""

import functools
import hashlib
import threading
from concurrent.futures import Future
from pathlib import Path

from sarfocus.io.files import check_is_file
from sarfocus.sources import Source


def checksum(path: Source) -> Future[str]:
    """Start on a file, unless it is unchanged since the last time."""
    assert isinstance(path, Path)
    check_is_file(path)
    status = path.stat()
    return _start(path.resolve(), (status.st_ino, status.st_size, status.st_ctime_ns))


@functools.lru_cache(maxsize=1024)  # the variants of a line share one input
def _start(path: Path, _identity: tuple[int, ...]) -> Future[str]:
    result: Future[str] = Future()

    def compute() -> None:
        digest, buffer = hashlib.sha256(), memoryview(bytearray(8 * 2**20))
        try:
            with path.open("rb", buffering=0) as file:
                # Large reads, because each must win the interpreter's lock back from busy threads.
                while count := file.readinto(buffer):
                    digest.update(buffer[:count])
        except OSError as error:
            _start.cache_clear()  # the next try may succeed
            result.set_exception(error)
        else:
            result.set_result(digest.hexdigest())

    threading.Thread(target=compute, daemon=True).start()
    return result
