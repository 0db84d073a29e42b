"""What users run, on 50 km of flight, beside other ways to focus it."""

import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import lines, peers, range_doppler
from benchmarks.timing import (
    Contenders,
    Cost,
    count_pairs,
    fresh,
    medians,
    run_command,
    run_python,
    timed,
)
from sarfocus.focusing.focuser import Focuser
from sarfocus.preprocessing.opening import open_line
from sarfocus.settings import Settings

_KILOMETRES, _SHORT_LINES = 50, 10
_PIECE = 2**23  # bytes


class Job(NamedTuple):
    run: Callable[[], Cost]
    inputs: list[Path]
    outputs: Path  # a folder of its own
    pairs: float = float("nan")  # of a pixel and a pulse, if it is one image


def show_jobs(folder: Path, turns: int, others: list[Path]) -> None:
    path, output = lines.layered_line(folder, _KILOMETRES), folder / "other.h5"
    folds = lines.layered_line(folder, _KILOMETRES, lines.STEEPEST_DIP)
    jobs = {
        "focus, level layers": _single("focus", path, {}),
        "the same, --aperture 30": _single("focus", path, {"aperture": 30}),
        "the same, --aperture 68": _single("focus", path, {"aperture": 68}),
        "focus, folds": _single("focus", folds, {})._replace(pairs=float("nan")),
        "horizons, folds": _single("horizons", folds, {}),
        f"batch of {_SHORT_LINES} short lines": _batch(folder),
    }
    scripts = {"range-Doppler": range_doppler.__file__} | {str(each): each for each in others}
    contenders: Contenders = {
        name: lambda script=script: run_python(script, path, fresh(output))
        for name, script in scripts.items()
    }
    for name, job in jobs.items():
        contenders |= {name: job.run, f"files of {name}": partial(_files_alone, job)}
    contenders["FastSAR"] = peers.fastsar_pair()
    costs = medians(contenders, turns)

    print(f"\n{_KILOMETRES} km of flight; times over those of the numbered focusers")
    for number, name in enumerate(scripts, 1):
        print(f"({number}) {name}: {costs[name].seconds:.2f} s")
    print(f"({len(scripts) + 1}) FastSAR, cubic: {1e-9 / costs['FastSAR'].seconds:.3g}e9 pairs/s")
    numbers = "".join(f"{f'({number + 1})':>7}" for number in range(len(scripts) + 1))
    print(f"{'':28}{'seconds':>8}{numbers}{'1e9 pairs':>11}{'files, s':>10}{'MiB':>6}")
    for name, job in jobs.items():
        seconds, memory = costs[name]
        theirs = [*(costs[each].seconds for each in scripts), job.pairs * costs["FastSAR"].seconds]
        ratios = "".join(f"{seconds / each:7.3g}" for each in theirs)
        rest = f"{job.pairs / 1e9:11.3g}{costs[f'files of {name}'].seconds:10.2f}{memory:6.0f}"
        print(f"{name:28}{seconds:8.2f}{ratios}{rest}".replace("nan", "   "))


def _single(command: str, path: Path, settings: dict[str, object]) -> Job:
    outputs, flags = path.parent / "outputs", lines.flags_of(settings)

    def run() -> Cost:
        return run_command(command, path, "-o", _emptied(outputs) / "line.nc", *flags)

    if command != "focus":
        return Job(run, [path], outputs)
    chosen = Settings.parse(settings)
    with open_line([path], chosen, quickly=True) as opened:
        return Job(run, [path], outputs, count_pairs(Focuser.of(opened.line, chosen, opened.stack)))


def _batch(folder: Path) -> Job:
    """With no settings, and with the batch's figures and report."""
    short, config = lines.layered_line(folder, _KILOMETRES / _SHORT_LINES), folder / "short.yaml"
    inputs = [shutil.copy(short, folder / f"short_{n}.h5") for n in range(_SHORT_LINES)]
    config.write_text("output_dir: outputs\nlines:\n  - input: short_*.h5\n")

    def run() -> Cost:
        _emptied(folder / "outputs")
        return run_command("batch", config)

    return Job(run, inputs, folder / "outputs")


def _emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    os.sync()
    return folder


def _files_alone(job: Job) -> Cost:
    """To read the inputs once, and put as many bytes on the disk as the job has just written."""
    size = sum(path.stat().st_size for path in job.outputs.rglob("*"))
    target, piece = _emptied(job.outputs) / "bytes", bytearray(_PIECE)

    def copy() -> None:
        for path in job.inputs:
            with path.open("rb", buffering=0) as file:
                while file.readinto(piece):
                    pass
        with target.open("wb") as file:
            for _ in range(0, size, _PIECE):
                file.write(piece)
            os.fsync(file.fileno())

    return timed(copy)
