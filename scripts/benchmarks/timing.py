"""Time whole commands, and parts of them, in turns."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.lines import SETTINGS, flags_of
from sarfocus.focusing.fast import driver
from sarfocus.focusing.focuser import Focuser
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.opening import open_line
from sarfocus.settings import Settings

# A fresh parent, because a child's peak memory starts from that of the process it forks from.
_WATCHER = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Cost(NamedTuple):
    seconds: float
    memory: float = np.nan  # peak, MiB


Contenders = dict[str, Callable[[], Cost]]


def medians(contenders: Contenders, turns: int) -> dict[str, Cost]:
    rounds = [[measure() for measure in contenders.values()] for _ in range(turns)]
    return {name: Cost(*cost) for name, cost in zip(contenders, np.median(rounds, 0), strict=True)}


def timed(work: Callable[[], object]) -> Cost:
    start = time.perf_counter()
    work()
    return Cost(time.perf_counter() - start)


def run_python(*arguments: object, **environment: str) -> Cost:
    """From start-up to exit."""
    command = [sys.executable, "-c", _WATCHER, sys.executable, *map(str, arguments)]
    seconds, memory = subprocess.check_output(command, env=os.environ | environment).split()
    return Cost(float(seconds), int(memory) / (2**20 if sys.platform == "darwin" else 2**10))


def run_command(*arguments: object, **environment: str) -> Cost:
    return run_python("-m", "sarfocus", *arguments, **environment)


def fresh(path: Path) -> Path:
    """Where to write, with no old file to remove and nobody else's writing still in hand."""
    path.unlink(missing_ok=True)
    os.sync()
    return path


def focus_command(path: Path, *extra: object) -> Cost:
    """On the coarse grid."""
    output = fresh(path.with_suffix(".nc"))
    return run_command("focus", path, "-o", output, *flags_of(SETTINGS), *extra)


def kernel_cost(path: Path, **changes: object) -> Cost:
    """To read, resample and sum every block, with nothing written."""
    settings = Settings.parse(SETTINGS | changes)
    with open_line([path], settings) as opened, thread_workers(settings.threads) as workers:
        blocks = [
            task.blocks[0] for task in Focuser.of(opened.line, settings, opened.stack).tasks()
        ]
        return timed(lambda: sum(1 for _ in workers.map(driver.back_project, blocks)))


def count_pairs(focuser: Focuser) -> float:
    """Pixel-pulse pairs inside the aperture, by Snell's law at the beam's edge."""
    line, stack, grid = focuser.line, focuser.optics.stack, focuser.grid
    sine = np.sin(np.radians(focuser.settings.beam_width / 2))
    tangents = sine / np.sqrt(stack.indices**2 - sine**2)
    columns = grid.distance.values[::16, None]
    reach = stack.crossed(line.clearance_at(columns), grid.depth.values) @ tangents
    inside = np.searchsorted(line.distance, columns + reach)
    inside -= np.searchsorted(line.distance, columns - reach)
    return float(inside.sum(axis=1).mean() * grid.distance.count)
