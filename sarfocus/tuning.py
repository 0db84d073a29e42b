"""Settings of the interpreter for a process that is sarfocus's own. It imports nothing heavy."""

import ctypes
import gc
import os
import sys

# These are glibc's M_ARENA_MAX, M_MMAP_THRESHOLD and M_TRIM_THRESHOLD. With them, all threads share
# one heap that keeps freed arrays for reuse, since the system must clear each page that it gives.
_MALLOC_OPTIONS = {-8: 1, -3: 32 * 2**20, -1: 256 * 2**20}


def tune_interpreter() -> None:
    # Our own threads fill the cores, and OpenBLAS's would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the numerical libraries makes many objects and no garbage; searching them again
    # and again, and once more at exit, costs half a second.
    gc.set_threshold(200_000)
    sys.setswitchinterval(5e-4)  # threads that return from a kernel should not wait long to go on
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in _MALLOC_OPTIONS.items():
            mallopt(option, value)
