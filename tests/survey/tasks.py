"""Tasks for real workers, which must be able to import them."""

import os
import signal
import time


def die_at_first(folder, name, deaths):
    """Kill this process the first `deaths` times that a name is run, and then return the name."""
    with (folder / name).open("a") as tries:
        tries.write("x")
    if (folder / name).stat().st_size <= deaths:
        os.kill(os.getpid(), signal.SIGKILL)
    return name


def meet(folder, name, count, deaths=0):
    """Wait until `count` tasks have started, perhaps die, and return this process's id."""
    (folder / f"{name}.started").touch()
    deadline = time.monotonic() + 60
    while len(list(folder.glob("*.started"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    die_at_first(folder, name, deaths)
    return os.getpid()
