"""A simulated season of fifty short lines over one bed, and how a batch of them scales.

In scripts/, `python -m benchmarks.season FOLDER` writes the lines and their batch file.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pyproj

import sarfocus

LENGTH, APART, EACH_WAY = 4000.0, 150.0, 25  # m; m; lines
MISLEADING = "N07"  # it has a bright echo under its bed, as a lake to one side would give

_MAP = pyproj.Proj("+proj=aeqd +lat_0=-79 +lon_0=-82 +ellps=WGS84")
_BATCH = """\
output_dir: products
exports: [csv]
defaults: {firn_air_content: 18}
lines:
  - input: data/*.h5
"""
# It runs the command in its own process, so that its time can be told from its workers'.
_WATCHER = """
import atexit, json, resource, sys, time
from sarfocus.cli import main

def report(start=time.perf_counter()):
    own, others = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    seconds = [each.ru_utime + each.ru_stime for each in (own, others)]
    print(json.dumps([time.perf_counter() - start, *seconds, own.ru_maxrss, others.ru_maxrss]))

atexit.register(report)
main()
"""


def bed_depth(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return 900 + 70 * np.sin(east / 700) + 50 * np.cos((north + 0.4 * east) / 900)


def write_season(folder: Path) -> Path:
    """Half of the lines run north and half east. Returns the batch file."""
    for number in range(2 * EACH_WAY):
        name = f"{'NE'[number // EACH_WAY]}{number % EACH_WAY + 1:02}"
        if not (path := folder / "data" / f"{name}.h5").exists():
            _write_line(path, number)
    (folder / "season.yaml").write_text(_BATCH)
    return folder / "season.yaml"


def _write_line(path: Path, number: int) -> None:
    def place(distance: np.ndarray) -> list[np.ndarray]:
        across = APART * (number % EACH_WAY - EACH_WAY // 2) + 0 * distance
        return [across, distance - LENGTH / 2][:: 1 if number < EACH_WAY else -1]

    knots = np.arange(-400, LENGTH + 400, 50.0)
    bed = {"profile": [*zip(knots, bed_depth(*place(knots)), strict=True)], "spacing": 5}
    layers = [{"depth": depth, "amplitude": 60 / depth} for depth in (180, 310, 450, 600)]
    if path.stem == MISLEADING:
        bed |= {"amplitude": 0.1}
        layers.append({"depth": 1050, "amplitude": 20})
    scene = {
        "seed": number,
        "radar": {"start_time": 1.5e-6, "samples": 400, "beam": 36, "pulse_rate": 62.5},
        "flight": {"length": LENGTH, "heave": "3:900"},
        "surface": {"elevation": 1500, "amplitude": 30},
        "firn_air_content": 18,
        "reflectors": layers,
        "bed": {"amplitude": 0.2} | bed,
        "noise": 0.25,
    }
    sarfocus.simulate(path, scene)
    with h5py.File(path, "r+") as file:
        file["longitude"], file["latitude"] = _MAP(*place(file["x"][:]), inverse=True)
        del file["x"], file["y"]


def show_season(folder: Path, turns: int) -> None:
    config, cores = write_season(folder / "season"), sorted(os.sched_getaffinity(0))
    cases = {
        "one core": (cores[:1], []),
        "two cores": (cores[:2], []),
        "two Dask workers": (cores[:2], ["--workers", "2"]),
    }
    rounds = [[_run(config, *case) for case in cases.values()] for _ in range(turns)]
    costs = np.median(rounds, axis=0)
    print(f"\n{'50 lines':18}{'seconds':>8}{'faster':>8}{'in batch':>10}{'MiB':>7}{'worker':>8}")
    for name, (seconds, own, others, *memory) in zip(cases, costs, strict=True):
        share, gain, (batch, worker) = (
            own / (own + others),
            costs[0, 0] / seconds,
            np.divide(memory, 1024),
        )
        print(f"{name:18}{seconds:8.1f}{gain:8.2f}{share:10.1%}{batch:7.0f}{worker:8.0f}")


def _run(config: Path, cores: list[int], flags: list[str]) -> list[float]:
    """Seconds; processor seconds in the batch process and in its workers; peak KiB of each."""
    command = [sys.executable, "-c", _WATCHER, "batch", str(config), "--force", *flags]
    os.sync()
    result = subprocess.run(
        command, capture_output=True, check=True, preexec_fn=lambda: os.sched_setaffinity(0, cores)
    )
    return json.loads(result.stdout.splitlines()[-1])


if __name__ == "__main__":
    print(write_season(Path(sys.argv[1])))
