"""Settings of the interpreter for a process that is sarfocus's own. It imports nothing heavy."""

import gc
import os
import sys


def tune_interpreter() -> None:
    # Our own threads fill the cores, and OpenBLAS's would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the numerical libraries makes many objects and no garbage; searching them again
    # and again, and once more at exit, costs half a second.
    gc.set_threshold(200_000)
    sys.setswitchinterval(5e-4)  # threads that return from a kernel should not wait long to go on
