"""Fit the bed picker's weights, and score them on measured lines that were left out of the fit.

The network first learns from simulated lines alone, and then settles, with more of the beds that
it finds hard. Copies of it go on to learn from measured lines too, one for each line that is left
out. The mean of those copies replaces the package's.
Each stage is kept in the folder, and is not done again. CONTRIBUTING.md has the command.
"""

import argparse
import functools
import multiprocessing
import os
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from campaigns import measured

from sarfocus.picking.bed import network
from sarfocus.tuning import tune_interpreter
from training import lessons
from training.paintings import TRAPS, Lesson, paint

# Each stage has a number of steps and a rate of learning, and starts from the one before.
_STAGES = {"simulated": (26_000, 3e-3), "settled": (3200, 7e-4), "without": (220, 4e-4)}
_MEASURED, _FLOWN = 0.3, 0.25  # shares of the last stage's lessons, and of the simulated ones
_STEPPED = 0.08  # of the lessons after the first stage
_SETTLING = TRAPS | {"mirrors": 0.09, "draped": 0.1, "margin": 0.055, "sledge": 0.085}
_SETTLING |= {"bedless": 0.02, "firn": 0.015, "crust": 0.015, "tailed": 0.065, "multiple": 0.04}
_BINS = {64: 0.32, 96: 0.25, 128: 0.22, 192: 0.17, 320: 0.04}  # in a lesson, and their chances
_ROWS = {32: 0.07, 48: 0.07, 64: 0.15, 96: 0.21, 128: 0.2, 192: 0.16, 288: 0.1, 512: 0.04}
_PIXELS = 26_000  # to which small paintings are made up in number, since they are then quicker


def teach(
    flown: Sequence[Lesson], real: Sequence[Lesson], is_first: bool, random: np.random.Generator
) -> list[Lesson]:
    """Return lessons of one random size: measured, focused from simulated pulses, or painted."""
    bins, rows = (random.choice(list(sizes), p=list(sizes.values())) for sizes in (_BINS, _ROWS))
    bins = random.integers(4, 65) if bins == 64 and random.random() < 0.5 else bins
    if real and random.random() < _MEASURED:
        found = [lessons.distorted(real[random.integers(len(real))], random, max(bins, 64))]
    elif random.random() < _FLOWN:
        found = [lessons.part_of(flown[random.integers(len(flown))], random, bins)]
    else:
        count, traps = np.clip(_PIXELS // (bins * rows), 1, 5), TRAPS if is_first else _SETTLING
        found = [paint(random, bins, rows, traps) for _ in range(count)]
    if is_first or random.random() > _STEPPED:
        return found
    return [lessons.with_step(each, random) for each in found]


def folds(files: Sequence[Path]) -> list[list[Path]]:
    """Return the files that are left out together. Both images of one line always are.

    A line with only one image joins another's fold, which saves a fit.
    """
    lines: dict[str, list[Path]] = {}
    for path in sorted(files):
        lines.setdefault(path.stem.removesuffix("_focused").removesuffix("_unfocused"), []).append(
            path
        )
    pairs = [own for own in lines.values() if len(own) > 1]
    if not pairs:
        return list(lines.values())
    for number, own in enumerate(own for own in list(lines.values()) if len(own) == 1):
        pairs[number % len(pairs)] += own
    return pairs


@functools.cache
def _flown(folder: Path) -> list[Lesson]:
    return [lessons.simulated_lesson(each) for each in sorted(folder.glob("flights/*.nc"))]


def stage(folder: Path, name: str, files: Sequence[Path], threads: int = 1) -> Path:
    """Return the weights of the stage that a name begins with, which has some measured `files`."""
    from training.descent import fit

    if not (path := folder / f"{name}.npz").exists():
        tune_interpreter()
        real = [lessons.measured_lesson(each) for each in files]
        number = list(_STAGES).index(own := name.partition("_")[0])
        teacher = functools.partial(teach, _flown(folder), real, number == 0)
        start = dict(np.load(folder / f"{list(_STAGES)[number - 1]}.npz")) if number else {}
        steps, rate = _STAGES[own]
        np.savez(path, **fit(start, teacher, steps, rate, zlib.crc32(name.encode()), threads))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", help="as for campaigns.measured")
    parser.add_argument("--folder", type=Path, required=True, help="for the stages; about 10 GB")
    given = parser.parse_args()
    folder, files, left_out = given.folder, sorted(given.files), folds(given.files)
    # PyTorch compiles each size of lesson once, if it has room to keep them all.
    os.environ.update(ONEDNN_PRIMITIVE_CACHE_CAPACITY="30000", LRU_CACHE_CAPACITY="30000")
    with multiprocessing.get_context("spawn").Pool() as pool:
        pool.map(
            functools.partial(lessons.fly, folder=folder / "flights"), range(lessons.FLIGHTS), 1
        )
        for name in ("simulated", "settled"):
            stage(folder, name, [], os.cpu_count())
        jobs = [(f"without_{own[0].stem}", [f for f in files if f not in own]) for own in left_out]
        others = pool.starmap(functools.partial(stage, folder), jobs, 1)
    copies = [np.load(path) for path in others]
    mean = {name: np.mean([each[name] for each in copies], axis=0) for name in copies[0]}
    np.savez(network.WEIGHTS, **mean)

    lines = {}
    for own, network.WEIGHTS in zip(left_out, others, strict=True):
        lines |= {path: measured.picked(path) for path in own}
    measured.show(dict(sorted(lines.items())))
    for path, line in lines.items():
        measured.draw(line, folder / "figures" / f"{path.stem}.png")


if __name__ == "__main__":
    main()
