"""sarfocus beside other ways to focus: in time, and in where a point ends up."""

from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from benchmarks import lines, range_doppler
from benchmarks.timing import (
    Contenders,
    Cost,
    count_pairs,
    focus_command,
    fresh,
    kernel_cost,
    medians,
    run_python,
    timed,
)
from sarfocus.focusing import reference
from sarfocus.focusing.focuser import Focuser
from sarfocus.numerics import vertex
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.opening import open_line
from sarfocus.settings import Settings

_FINE_STEP = 1.62  # m; rows close enough for a parabola to find a peak
_SEARCH = (60.0, 25.0)  # m either side of a target, along and down


def show_kernels(folder: Path, turns: int) -> None:
    """The 50 km line on the coarse grid."""
    path = lines.plain_line(folder, 50)
    chosen = Settings.parse(lines.SETTINGS)
    with open_line([path], chosen) as opened:
        pairs = count_pairs(Focuser.of(opened.line, chosen, opened.stack))
    contenders: Contenders = {
        "whole command": lambda: focus_command(path),
        "kernel only": lambda: kernel_cost(path),
        "whole command, 1 thread": lambda: focus_command(path, "--threads", 1),
        "kernel only, 1 thread": lambda: kernel_cost(path, threads=1),
        "reference, 15 bisections": lambda: Cost(pairs / _reference_rate(path)),
    }
    print(f"\n{'50 km on the coarse grid':36}{'seconds':>10}{'1e9 pairs/s':>13}")
    for name, (seconds, _) in medians(contenders, turns).items():
        print(f"{name:36}{seconds:10.2f}{pairs / seconds / 1e9:13.3g}")


def show_positions(folder: Path) -> None:
    """The level line shows that each focuser is sound, and is the measure of a full peak."""
    output = folder / "other.h5"

    def ours(path: Path) -> Path:
        focus_command(path, "--depth", f"0:3000:{_FINE_STEP}")
        return path.with_suffix(".nc")

    def baseline(path: Path) -> Path:
        run_python(range_doppler.__file__, path, fresh(output), _FINE_STEP)
        return output

    print(f"\n{len(lines.TARGETS)} points: rms and greatest error, and loss of peak")
    print(f"{'':36}{'along, m':>16}{'elevation, m':>16}{'dB':>16}")
    for name, focus in [("sarfocus", ours), ("range-Doppler", baseline)]:
        full = None
        for level in (True, False):
            errors = _peak_errors(focus(lines.target_line(folder, level)), level)
            full = errors[:, 2].copy() if full is None else full
            errors[:, 2] -= full
            cells = (f"{np.sqrt(np.mean(e**2)):10.2f}{abs(e).max():6.2f}" for e in errors.T)
            print(f"{name + (', level line' if level else ', uneven line'):36}{''.join(cells)}")


def _peak_errors(product: Path, level: bool) -> np.ndarray:
    """Target × (error along the track, error in elevation, level in dB)."""
    errors, (amplitude, wavelength) = [], lines.UNDULATION
    with h5py.File(product) as file:
        distance, depth, power = file["distance"][:], file["depth"][:], file["power_db"][:]
        surface = file["surface_elevation"][:] if "surface_elevation" in file else 0 * distance
    for x, z in lines.TARGETS:
        near = np.outer(abs(distance - x) < _SEARCH[0], abs(depth - z) < _SEARCH[1])
        column, row = np.unravel_index(np.where(near, power, -np.inf).argmax(), power.shape)
        found_x, gain_x = _vertex(distance, power[:, row], column)
        found_z, gain_z = _vertex(depth, power[column], row)
        true_elevation = (not level) * amplitude * np.sin(2 * np.pi * x / wavelength) - z
        peak = power[column, row] + gain_x + gain_z
        errors.append((found_x - x, surface[column] - found_z - true_elevation, peak))
    return np.array(errors)


def _vertex(axis: np.ndarray, values: np.ndarray, top: int) -> tuple[float, float]:
    """Where the parabola through the top three values peaks, and by how much more."""
    before, middle, after = values[top - 1 : top + 2]
    shift = vertex(before, middle, after)
    return axis[top] + shift * (axis[1] - axis[0]), (after - before) * shift / 4


def _reference_rate(path: Path) -> float:
    """Pairs a second with the paper's 15 bisections, on one column for each thread."""
    settings = Settings.parse(lines.SETTINGS | {"along": "2000:2001", "block_size": 1})
    with open_line([path], settings) as opened, thread_workers(None) as workers:
        focuser = Focuser.of(opened.line, settings, opened.stack)
        blocks = [task.blocks[0] for task in focuser.tasks()]
        cost = timed(lambda: list(workers.map(lambda b: reference.back_project(b, 15), blocks)))
        return count_pairs(focuser) / cost.seconds


def fastsar_pair() -> Callable[[], Cost]:
    """One pair's time at FastSAR's best: a distant antenna, and no set-up or compilation."""
    try:
        from fastsar import ExactFormer
    except ImportError:
        print("FastSAR is not installed; install the 'benchmark' extra to compare with it.")
        return lambda: Cost(np.nan)

    pulses, size, step, samples = 1024, 1024, lines.SPACING, lines.SAMPLES
    antenna = np.column_stack(
        [step * (np.arange(pulses) - pulses / 2), np.full(pulses, -2e4), np.full(pulses, 2e4)]
    )
    former = ExactFormer(
        antenna, 143.5e6, 13e6 / samples, samples, size, size, step, step,
        backend="cpu", interp="cubic",
    )  # fmt: skip
    if tuple(former.tile) != (32, 32):
        raise SystemExit(f"FastSAR chose tiles of {former.tile}, which is not its best case")
    noise = np.random.default_rng(0).standard_normal((pulses, 2 * samples), np.float32)
    former(noise.view(np.complex64))
    pairs = pulses * size * size
    return lambda: Cost(timed(lambda: former(noise.view(np.complex64))).seconds / pairs)
