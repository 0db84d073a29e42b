"""The cost of tying a survey's lines to each other, as the lines and their crossings grow."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from campaigns.survey import Survey

from benchmarks.timing import Cost, medians, run_python
from sarfocus.survey.cores import Core
from sarfocus.survey.lines import SurveyLine
from sarfocus.survey.tying import tie_lines

_APART = 400.0  # m between lines


def show_ties(folder: Path, turns: int) -> None:
    """Each survey is a full grid of painted products, which have forty layers and no image."""
    grids = {2 * each_way: folder / f"ties_{each_way}" for each_way in (1, 10, 100)}
    contenders = {str(count): partial(_cost, path, count) for count, path in grids.items()}
    print(f"\n{'Tying a grid':16}{'crossings':>10}{'seconds':>9}{'MiB':>7}")
    for name, cost in medians(contenders, turns).items():
        print(f"{name + ' lines':16}{int(name) ** 2 // 4:10,}{cost.seconds:9.1f}{cost.memory:7.0f}")


def _cost(folder: Path, count: int) -> Cost:
    survey = Survey(each_way=count // 2, length=max(_APART * (count // 2 + 1), 4000.0))
    for name in survey.names:
        survey.paint(folder, name)
    (folder / "k1.csv").write_text("depth,age\n0,0\n2000,40000\n")
    return run_python("-m", "benchmarks.ties", folder, PYTHONPATH=str(Path(__file__).parents[1]))


def tie(folder: Path) -> None:
    """Tie the lines in a folder, and write every product again."""
    traced = sorted(folder.glob("*.horizons.nc"))
    products = [path.with_name(path.name.replace(".horizons", "")) for path in traced]
    lines = [replace(SurveyLine.of(a), horizons=b) for a, b in zip(products, traced, strict=True)]
    longitude, latitude = lines[0].outline[len(lines[0].outline) // 2, :2]
    core = Core(name="K1", latitude=latitude, longitude=longitude, ages=folder / "k1.csv")
    ties = tie_lines(folder, lines, [core])[0]
    for line, horizons in zip(lines, traced, strict=True):
        if line.name in ties:
            for path in line.product, horizons:
                ties[line.name].apply(path)


if __name__ == "__main__":
    tie(Path(sys.argv[1]))
