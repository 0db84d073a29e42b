"""How time and memory change with the settings, the line and the way that it is stored."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pyproj
from campaigns.raw_flight import RawFlight

import sarfocus
from benchmarks import lines
from benchmarks.timing import (
    Contenders,
    Cost,
    focus_command,
    fresh,
    kernel_cost,
    medians,
    run_command,
    timed,
)
from sarfocus.numerics.crossings import Course, find_crossings
from sarfocus.pulses import PASIN2


def show_settings(folder: Path, turns: int, firn: Path | None) -> None:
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
    path = lines.plain_line(folder, 10)
    contenders = {name: partial(kernel_cost, path, **case) for name, case in cases.items()}
    _compare("10 km, kernel only", contenders, turns)
    if firn:
        whole = partial(focus_command, lines.plain_line(folder, 50))
        contenders = {"one layer": whole, firn.name: partial(whole, "--firn", firn)}
        _compare("50 km, whole command", contenders, turns)


def show_varying_firn(folder: Path, turns: int) -> None:
    """The rough table has a corner every 500 m, as a map's pixels give."""
    path, distance = lines.plain_line(folder, 50), np.arange(0, 50_501, 500)
    ramps = 30 * np.abs((distance / 10e3 + 1) % 2 - 1)
    rough = np.abs(ramps + np.random.default_rng(0).normal(0, 0.5, len(distance)))
    cases: dict[str, object] = {"the file's one layer": None, "15 m of air": 15}
    for name, air in [("0 to 30 m in each 10 km", ramps), ("the same, and rough", rough)]:
        cases[name] = table = folder / f"air_{len(cases)}.txt"
        np.savetxt(table, np.column_stack([distance, air]))
    flags = {name: ("--firn-air-content", air) if air else () for name, air in cases.items()}

    def with_default_grid(*more: object) -> Cost:
        return run_command("focus", path, "-o", fresh(path.with_suffix(".nc")), *more)

    for title, run in [
        ("whole command", partial(focus_command, path)),
        ("default grid", with_default_grid),
    ]:
        _compare(f"50 km, {title}", {name: partial(run, *f) for name, f in flags.items()}, turns)
    kernels = {
        name: partial(kernel_cost, path, firn_air_content=air) for name, air in cases.items()
    }
    _compare("50 km, kernel only", kernels, turns)


def show_length(folder: Path, turns: int) -> None:
    short, long = lines.layered_line(folder, 10), lines.layered_line(folder, 100)
    folds, product = lines.layered_line(folder, 100, lines.STEEPEST_DIP), long.with_suffix(".nc")

    def run(command: str, path: Path, *flags: object) -> Cost:
        return run_command(command, path, "-o", fresh(product), *flags)

    contenders: Contenders = {
        "focus 10 km": lambda: run("focus", short),
        "focus 100 km, 68°": lambda: run("focus", long, "--aperture", 68),
        "focus 100 km of folds": lambda: run("focus", folds),
        "the same, 4 threads": lambda: run("focus", folds, "--threads", 4),
        "horizons, 100 km of folds": lambda: run("horizons", folds),
        "focus 100 km": lambda: run("focus", long),
        "plot 100 km": lambda: run_command("plot", product, "-o", folder / "a.pdf"),
    }
    _compare("Whole commands, with no other settings", contenders, turns)


def show_storage(folder: Path, turns: int) -> None:
    """Deflated parts, in chunks by pulse and in the chunks that the netCDF library chooses."""
    contenders: Contenders = {}
    with h5py.File(lines.plain_line(folder, 50)) as source:
        echo = source["echo"][:]
        for chunks in [(64, lines.SAMPLES), (12_500, 256)]:
            path = folder / "chunks_{}x{}.h5".format(*chunks)
            with h5py.File(path, "w") as file:
                file.attrs.update(source.attrs)
                for name in set(source) - {"echo"}:
                    source.copy(name, file)
                for name, part in [("echo", echo.real), ("echo_imag", echo.imag)]:
                    file.create_dataset(name, data=part, chunks=chunks, compression=1)
            contenders[f"chunks of {chunks}"] = partial(focus_command, path)
    _compare("50 km, deflated", contenders, turns)


def show_array(folder: Path, turns: int, long: bool) -> None:
    path, swath = lines.array_line(folder, 20), folder / "swath.nc"
    flags = lines.flags_of(lines.SETTINGS)
    contenders: Contenders = {
        "one channel": lambda: focus_command(path, "--channels", "B7"),
        "twelve channels": lambda: focus_command(path),
        "twelve, MVDR": lambda: focus_command(path, "--beamformer", "mvdr"),
        "swath": lambda: run_command("swath", path, "-o", fresh(swath), *flags),
    }
    if long:
        contenders["100 km of twelve"] = partial(focus_command, lines.array_line(folder, 100))
    _compare("20 km of PASIN2's array, whole command", contenders, turns)


def show_raw_flight(folder: Path, long: bool) -> None:
    """Each block is a link to the first, so the files are small and are read from memory."""
    print(f"\n{'A raw flight of twelve receivers':40}{'seconds':>8}{'/ flown':>9}{'MiB':>7}")
    port, both = ("P1234",), ("P1234", "S9ABC")
    for blocks, transmitters in [(9, port), (9, both), *[(91, port), (91, both)] * long]:
        flight = RawFlight(blocks, 2500, 2880, tuple(PASIN2), transmitters, points=(), repeats=True)
        path = folder / f"raw_{blocks}_{len(transmitters)}"
        if not path.exists():
            replace(flight, layers=((230, 0), (540, 0))).write(path)
        cost = run_command("focus", path, "-o", fresh(path.with_suffix(".nc")), "--no-firn")
        name = f"{1.1 * blocks:.0f} km, {1 + 2 * len(transmitters)} waveforms"
        print(f"{name:40}{cost.seconds:8.0f}{cost.seconds / blocks / 20:9.2f}{cost.memory:7.0f}")


def show_crossovers(turns: int) -> None:
    contenders = {f"{length} km": partial(_cross, 1e3 * length) for length in (10, 100)}
    _compare("The crossings of 200 lines", contenders, turns)


def _cross(length: float) -> Cost:
    """Half the lines run north and half east, over a square that grows with their length."""
    geod, distance = pyproj.Geod(ellps="WGS84"), np.arange(0, length, 1.5)
    courses, seconds = [], 0.0
    for number in range(200):
        longitude, latitude, back = geod.fwd(
            0, -80, 90 * (1 - number % 2), length * (number + 1) / 202
        )
        start = np.outer([longitude, latitude, back + 90 + 180 * (number % 2)], 1 + 0 * distance)
        places = np.column_stack(geod.fwd(*start, distance - 100)[:2])
        seconds += timed(lambda p=places: courses.append(Course.of(distance, p, True))).seconds
    return Cost(seconds + timed(lambda: find_crossings(courses, True)).seconds)


def show_start_up(folder: Path, turns: int) -> None:
    scene, product = folder / "scene.h5", folder / "scene.nc"
    sarfocus.simulate(scene)
    line = Path(__file__).parents[2] / "data" / "sample" / "line.h5"

    def first_run() -> Cost:
        with tempfile.TemporaryDirectory() as cache:
            return run_command("focus", line, "-o", product, NUMBA_CACHE_DIR=cache)

    contenders: Contenders = {
        "focus the sample line": lambda: run_command("focus", line, "-o", product),
        "the same, compiling first": first_run,
        "--help": lambda: run_command("--help"),
        "simulate the sample scene": lambda: run_command("simulate", "-o", scene),
        "focus the sample scene": lambda: run_command("focus", scene, "-o", product),
        "fit the sample line": lambda: run_command("fit", line),
    }
    _compare("Start-up and small jobs", contenders, turns)


def _compare(title: str, contenders: Contenders, turns: int) -> None:
    costs = medians(contenders, turns)
    first = next(iter(costs.values())).seconds
    print(f"\n{title:40}{'seconds':>8}{'/ first':>9}{'MiB':>7}")
    for name, (seconds, memory) in costs.items():
        print(f"{name:40}{seconds:8.2f}{seconds / first:9.2f}{memory:7.0f}".removesuffix("nan"))
