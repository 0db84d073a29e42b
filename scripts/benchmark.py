"""Measure speed and memory on simulated PASIN2 lines. Run it with scripts/benchmark.

Every figure comes from this one run, on the same cores, so the ratios hold even where the machine
is shared. Contenders take turns, and each time is the median of its turns.
"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import pyproj

import sarfocus
from sarfocus.bed.guide import Guide
from sarfocus.bed.picking import Picker
from sarfocus.focusing import reference
from sarfocus.focusing.fast import driver
from sarfocus.focusing.focuser import Focuser
from sarfocus.measuring.crossovers import Course, find_crossings
from sarfocus.readers.product_file import open_product
from sarfocus.settings import Settings
from sarfocus.workers import thread_workers
from sarfocus.workflows.survey import open_survey

SPACING = 0.88  # m
SAMPLES = 1024
SETTINGS = {"depth": "0:3000:6.48", "spacing": SPACING, "aperture": 30}
SECTIONS = ("peer", "scaling", "length", "storage", "array", "crossovers", "start-up")

Rate = Callable[[], float]


def simulate(folder: Path, kilometres: float) -> Path:
    """A moving aircraft over an undulating surface, firn, layers and a rough bed."""
    path = folder / f"line_{kilometres:g}km.h5"
    bed = [f"{x * 2500}:{2700 + 120 * (-1) ** x}" for x in range(int(kilometres / 2.5) + 2)]
    scene = {
        "radar": {"pulse_rate": 62.5, "samples": SAMPLES, "beam": 36},
        "flight": {"length": 1e3 * kilometres, "speed": 55, "heave": "4:900", "sway": "6:1700"},
        "surface": {"undulation": "5:2000", "amplitude": 30},
        "reflectors": [{"depth": depth} for depth in (300, 700, 1200, 1900)],
        "bed": {"profile": bed, "spacing": 5, "amplitude": 0.2},
        "noise": 0.25,
    }
    if not path.exists():
        sarfocus.simulate(path, scene)
    return path


def count_pairs(focuser: Focuser) -> float:
    """Pixel-pulse pairs inside the aperture, by Snell's law at the beam's edge."""
    line, stack, grid = focuser.line, focuser.optics.stack, focuser.grid
    sine = np.sin(np.radians(focuser.settings.aperture / 2))
    tangents = sine / np.sqrt(stack.indices**2 - sine**2)
    columns = grid.distance.values[::16, None]
    reach = stack.crossed(line.clearance_at(columns), grid.depth.values) @ tangents
    inside = np.searchsorted(line.distance, columns + reach)
    inside -= np.searchsorted(line.distance, columns - reach)
    return float(inside.sum(axis=1).mean() * grid.distance.count)


def run_command(*arguments: object, **environment: str) -> tuple[float, float]:
    """Seconds from start-up to exit, and peak memory in MiB."""
    command = [sys.executable, "-m", "sarfocus", *map(str, arguments)]
    # A fresh parent, because a child's peak memory starts from that of the process it forks from.
    watcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    words = subprocess.check_output(
        [sys.executable, "-c", watcher, *command], env=os.environ | environment
    ).split()
    return float(words[0]), int(words[1]) / (2**20 if sys.platform == "darwin" else 2**10)


def focus_command(path: Path, *extra: object, **environment: str) -> tuple[float, float]:
    flags = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]
    product = path.with_suffix(".nc")
    product.unlink(missing_ok=True)
    return run_command("focus", path, "-o", product, *flags, *extra, **environment)


def kernel_seconds(path: Path, **changes: object) -> tuple[float, float]:
    """Seconds to read, resample and sum every block, with nothing written; and the pairs."""
    settings = Settings.parse(SETTINGS | changes)
    with open_survey(path, settings) as survey, thread_workers(settings.threads) as workers:
        blocks = [task.blocks[0] for task in survey.focuser.tasks()]
        start = time.perf_counter()
        for _ in workers.map(driver.back_project, blocks):
            pass
        return time.perf_counter() - start, count_pairs(survey.focuser)


def pick_seconds(path: Path) -> float:
    with open_product(path) as product, thread_workers(None) as workers:
        start = time.perf_counter()
        Picker(product).pick_all(Guide(), workers)
        return time.perf_counter() - start


def reference_rate(path: Path) -> float:
    """The paper's 15 bisections for every pair, on one column for each thread."""
    settings = Settings.parse(SETTINGS | {"along": "2000:2001", "block_size": 1})
    with open_survey(path, settings) as survey, thread_workers(None) as workers:
        blocks = [task.blocks[0] for task in survey.focuser.tasks()]
        start = time.perf_counter()
        list(workers.map(lambda block: reference.back_project(block, 15), blocks))
        return count_pairs(survey.focuser) / (time.perf_counter() - start)


def fastsar_rate() -> Rate:
    """FastSAR at its best: a distant antenna, and set-up and compilation left out."""
    from fastsar import ExactFormer

    pulses, size = 1024, 1024
    antenna = np.column_stack(
        [SPACING * (np.arange(pulses) - pulses / 2), np.full(pulses, -2e4), np.full(pulses, 2e4)]
    )
    former = ExactFormer(
        antenna, 143.5e6, 13e6 / SAMPLES, SAMPLES, size, size, SPACING, SPACING,
        backend="cpu", interp="cubic",
    )  # fmt: skip
    if tuple(former.tile) != (32, 32):
        raise SystemExit(f"FastSAR chose tiles of {former.tile}, which is not its best case")
    noise = np.random.default_rng(0).standard_normal((pulses, 2 * SAMPLES), np.float32)
    former(noise.view(np.complex64))

    def rate() -> float:
        start = time.perf_counter()
        former(noise.view(np.complex64))
        return pulses * size * size / (time.perf_counter() - start)

    return rate


def medians(contenders: dict[str, Rate], turns: int) -> dict[str, float]:
    rounds = [[measure() for measure in contenders.values()] for _ in range(turns)]
    return dict(zip(contenders, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def compare_with_peer(folder: Path, turns: int) -> None:
    path = simulate(folder, 50)
    pairs = kernel_seconds(path)[1]
    contenders: dict[str, Rate] = {
        "sarfocus, whole command": lambda: pairs / focus_command(path)[0],
        "sarfocus, kernel only": lambda: pairs / kernel_seconds(path)[0],
        "sarfocus, whole command, 1 thread": lambda: pairs / focus_command(path, "--threads", 1)[0],
        "sarfocus, kernel only, 1 thread": lambda: pairs / kernel_seconds(path, threads=1)[0],
        "sarfocus, bed pick alone": lambda: pairs / pick_seconds(path.with_suffix(".nc")),
        "reference, 15 bisections": lambda: reference_rate(path),
    }
    try:
        contenders["FastSAR, cubic"] = fastsar_rate()
    except ImportError:
        print("FastSAR is not installed; install the 'benchmark' extra to compare with it.")
    rates = medians(contenders, turns)
    peer = rates.get("FastSAR, cubic", np.nan)
    print(f"\n50 km line, {pairs:.3g} pairs inside the aperture")
    print(f"{'':36}{'1e9 pairs/s':>12}{'seconds':>10}{'× FastSAR':>11}")
    for name, rate in rates.items():
        print(f"{name:36}{rate / 1e9:12.3g}{pairs / rate:10.1f}{rate / peer:11.3g}")
    share = rates["sarfocus, whole command"] / rates["sarfocus, bed pick alone"]
    print(f"Picking the bed takes {share:.1%} of the whole command")
    for name in ("sarfocus, whole command", "sarfocus, kernel only"):
        print(f"{name}: all threads give {rates[name] / rates[name + ', 1 thread']:.2f} times one")


def show_scaling(folder: Path, turns: int, firn: Path | None) -> None:
    path = simulate(folder, 10)
    cases: dict[str, dict[str, object]] = {
        "as the benchmark": {},
        "aperture 10°": {"aperture": 10},
        "aperture 60°": {"aperture": 60},
        "no window": {"window": "none"},
        "level surface": {"surface": "level"},
        "no firn": {"no_firn": True},
        **{
            f"{count} firn layers": {
                "layers": [(120 / count, n) for n in np.linspace(1.35, 1.75, count)]
            }
            for count in (8, 64)
        },
        **({firn.name: {"firn": firn}} if firn else {}),
    }
    pairs = {name: kernel_seconds(path, **changes)[1] for name, changes in cases.items()}
    seconds = medians(
        {name: lambda c=changes: kernel_seconds(path, **c)[0] for name, changes in cases.items()},
        turns,
    )
    print(f"\n{'10 km line, kernel only':36}{'1e9 pairs/s':>12}{'time ratio':>12}")
    for name, taken in seconds.items():
        print(
            f"{name:36}{pairs[name] / taken / 1e9:12.3g}{taken / seconds['as the benchmark']:12.2f}"
        )
    if firn:
        path = simulate(folder, 50)
        whole = medians(
            {
                "one": lambda: focus_command(path)[0],
                "core": lambda: focus_command(path, "--firn", firn)[0],
            },
            turns,
        )
        ratio = whole["core"] / whole["one"]
        print(f"50 km, whole command: {firn.name} takes {ratio:.2f} times one layer")


def show_length(folder: Path, turns: int) -> None:
    paths = {length: simulate(folder, length) for length in (10, 100)}
    runs = [[focus_command(path) for path in paths.values()] for _ in range(turns)]
    results = dict(zip(paths, np.median(runs, axis=0), strict=True))
    print("\nWhole command, with bed pick and quick-look")
    for length, (seconds, memory) in results.items():
        print(f"{length:4} km: {seconds:6.1f} s, {memory:5.0f} MiB")
    print(f"100 km takes {results[100][0] / results[10][0]:.1f} times as long as 10 km")
    seconds, _ = run_command(
        "plot", simulate(folder, 100).with_suffix(".nc"), "-o", folder / "a.pdf"
    )
    print(f"Plotting 100 km: {seconds:.1f} s")


def show_storage(folder: Path, turns: int) -> None:
    """Deflated parts, in chunks by pulse and in the chunks that the netCDF library chooses."""
    paths = {}
    with h5py.File(simulate(folder, 50)) as source:
        for chunks in [(64, SAMPLES), (12_500, 256)]:
            paths[chunks] = folder / "chunks_{}x{}.h5".format(*chunks)
            with h5py.File(paths[chunks], "w") as file:
                file.attrs.update(source.attrs)
                for name in set(source) - {"echo"}:
                    source.copy(name, file)
                echo = source["echo"][:]
                for name, part in [("echo", echo.real), ("echo_imag", echo.imag)]:
                    file.create_dataset(name, data=part, chunks=chunks, compression=1)
    runs = [[focus_command(path) for path in paths.values()] for _ in range(turns)]
    results = np.median(runs, axis=0)
    print("\n50 km, deflated")
    for chunks, (seconds, memory) in zip(paths, results, strict=True):
        print(
            f"chunks of {chunks}: {seconds / results[0, 0]:.2f} times, "
            f"{seconds:.1f} s, {memory:.0f} MiB"
        )


def simulate_array(folder: Path, kilometres: float) -> Path:
    """The same flight with twelve channels, over a strip of bed 1 km deep. Clutter is left out."""
    path = folder / f"array_{kilometres:g}km.h5"
    scene = {
        "antennas": "pasin2",
        "radar": {"pulse_rate": 62.5, "samples": SAMPLES, "beam": 34},
        "flight": {
            "length": 1e3 * kilometres,
            "speed": 55,
            "heave": "4:900",
            "sway": "6:1700",
            "roll": "2.5:800",
        },
        "surface": {"undulation": "5:2000", "amplitude": 30},
        "bed": {
            "profile": ["0:1000"],
            "hills": "20:1500",
            "width": 1000,
            "spacing": 30 if kilometres < 50 else 300,
        },
        "noise": 0.25,
    }
    if not path.exists():
        sarfocus.simulate(path, scene)
    return path


def show_array(folder: Path, turns: int, long: bool) -> None:
    path = simulate_array(folder, 20)
    flags = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]
    contenders = {
        "one channel": lambda: focus_command(path, "--channels", "B7"),
        "twelve channels": lambda: focus_command(path),
        "twelve, MVDR": lambda: focus_command(path, "--beamformer", "mvdr"),
        "swath": lambda: run_command("swath", path, "-o", folder / "swath.nc", *flags),
    }
    results = np.median([[run() for run in contenders.values()] for _ in range(turns)], axis=0)
    print("\n20 km of PASIN2's array, whole command")
    for name, (seconds, memory) in zip(contenders, results, strict=True):
        print(f"{name:20}{seconds / results[0, 0]:6.1f} times{seconds:8.1f} s{memory:7.0f} MiB")
    if long:
        print(
            "100 km of twelve: {:.0f} s, {:.0f} MiB".format(
                *focus_command(simulate_array(folder, 100))
            )
        )


def show_crossovers(turns: int) -> None:
    """Half run north and half east, over a square that grows with their length."""
    geod = pyproj.Geod(ellps="WGS84")

    def seconds(length: float) -> float:
        distance, taken, courses = np.arange(0, length, 1.5), 0.0, []
        for number in range(200):
            aside = geod.fwd(0, -80, 90 * (1 - number % 2), length * (number + 1) / 202)
            start = [
                np.full(len(distance), value)
                for value in (*aside[:2], aside[2] + 90 + 180 * (number % 2))
            ]
            horizontal = np.column_stack(geod.fwd(*start, distance - 100)[:2])
            begun = time.perf_counter()
            courses.append(Course.of(distance, horizontal, True))
            taken += time.perf_counter() - begun
        begun = time.perf_counter()
        count = len(find_crossings(courses, True).lines)
        taken += time.perf_counter() - begun
        print(f"200 lines of {length / 1e3:g} km: {count:,} crossings in {taken:.2f} s")
        return taken

    print()
    taken = medians({"short": lambda: seconds(1e4), "long": lambda: seconds(1e5)}, turns)
    print(f"Ten times the points take {taken['long'] / taken['short']:.1f} times as long")


def show_start_up(folder: Path, turns: int) -> None:
    scene, product = folder / "scene.h5", folder / "scene.nc"
    sarfocus.simulate(scene)
    line = Path(__file__).parent.parent / "data" / "sample" / "line.h5"

    def first_run() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return run_command("focus", line, "-o", product, NUMBA_CACHE_DIR=cache)[0]

    seconds = medians(
        {
            "--help": lambda: run_command("--help")[0],
            "simulate the sample scene": lambda: run_command("simulate", "-o", scene)[0],
            "focus the sample scene": lambda: run_command("focus", scene, "-o", product)[0],
            "focus the sample line": lambda: run_command("focus", line, "-o", product)[0],
            "the same, compiling first": first_run,
            "fit the sample line": lambda: run_command("fit", line)[0],
        },
        turns,
    )
    print()
    for name, taken in seconds.items():
        print(f"{name:36}{taken:8.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--firn", type=Path, help="also time this firn profile")
    parser.add_argument("--folder", type=Path, help="keep the simulated lines here (needs 7 GB)")
    parser.add_argument("--long-array", action="store_true", help="also 100 km of twelve (12 GB)")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    sections = arguments.sections or SECTIONS

    from llvmlite.binding import get_host_cpu_name

    with thread_workers(None) as workers:
        print(
            f"{workers.count()} cores of {get_host_cpu_name()}, Python {platform.python_version()}"
        )
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        focus_command(simulate(folder, 10))  # compile before anything is timed
        if "peer" in sections:
            compare_with_peer(folder, arguments.turns)
        if "scaling" in sections:
            show_scaling(folder, arguments.turns, arguments.firn)
        if "length" in sections:
            show_length(folder, arguments.turns)
        if "storage" in sections:
            show_storage(folder, arguments.turns)
        if "array" in sections:
            show_array(folder, arguments.turns, arguments.long_array)
        if "crossovers" in sections:
            show_crossovers(arguments.turns)
        if "start-up" in sections:
            show_start_up(folder, arguments.turns)


if __name__ == "__main__":
    main()
