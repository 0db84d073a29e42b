"""Sum up many trials: as tables, and as a figure of stated confidence against the share right."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from campaigns.trial import Outcome, Picks
from sarfocus.numerics import Floats

CONFIDENT = 0.8
HARMFUL = 0.5  # dB
IMAGES = {"focused": "Focused", "echogram": "Averaged echogram", "guided": "One guide point"}
_EDGES = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 1.001])  # of classes of confidence


class Score(NamedTuple):
    """How well some lines were picked, as shares from 0 to 1."""

    found: float  # of the visible bed
    found_confidently: float
    wrong: float  # of the confident picks
    worst: float  # of one line's columns, that are confidently wrong
    worst_line: int

    @classmethod
    def of(cls, lines: Mapping[int, Picks]) -> "Score":
        every = _joined(list(lines.values()))
        sure = every.confidence >= CONFIDENT
        misled = {
            number: float(np.mean((picks.confidence >= CONFIDENT) & ~picks.right))
            for number, picks in lines.items()
        }
        worst = max(misled, key=misled.__getitem__)
        return cls(
            _share(every.right, every.visible),
            _share(every.right & sure, every.visible),
            _share(~every.right, sure),
            misled[worst],
            worst,
        )


def show_picks(outcomes: Mapping[int, Outcome]) -> None:
    print("\n| Image | Lines | Bed found | With confidence | Confident but wrong | Worst line |")
    print("|---|---|---|---|---|---|")
    for image, title in IMAGES.items():
        for kind in (
            (None, *dict.fromkeys(o.kind for o in outcomes.values()))
            if image != "guided"
            else (None,)
        ):
            lines = {n: getattr(o, image) for n, o in outcomes.items() if kind in (None, o.kind)}
            if lines:
                score = Score.of(lines)
                shares = " | ".join(map(_percent, score[:3]))
                worst = f"{_percent(score.worst)} (line {score.worst_line})"
                print(f"| {title} | {len(lines)}, {kind or 'all'} | {shares} | {worst} |")
    lost = {n: np.mean(o.focused.right & ~o.guided.right) for n, o in outcomes.items()}
    worst = max(lost, key=lost.__getitem__)
    print(
        f"\nA true guide point spoilt a right pick on {np.count_nonzero(list(lost.values()))} "
        f"lines, and in at most {_percent(lost[worst])} of columns (line {worst})."
    )


def show_harm(outcomes: Mapping[int, Outcome]) -> None:
    print(f"\n| Step | Needed | Lines | Over {HARMFUL} dB | Most taken from an echo |")
    print("|---|---|---|---|---|")
    for step in next(iter(outcomes.values())).harm:
        for need in ("no", "yes", "yes, among bursts"):
            harm = {n: o.harm[step] for n, o in outcomes.items() if _need(step, o) == need}
            if harm:
                worst = max(harm, key=harm.__getitem__)
                harmed = sum(value > HARMFUL for value in harm.values())
                print(
                    f"| {step} | {need} | {len(harm)} | {harmed} | "
                    f"{harm[worst]:.2f} dB (line {worst}) |"
                )


def _need(step: str, outcome: Outcome) -> str:
    """Return whether a line needs a step, in words.

    Another fault may fill the gap that a burst leaves, so that removing it passes for harm.
    """
    if step not in outcome.needs:
        return "no"
    return "yes, among bursts" if "bursts" in outcome.needs - {step} else "yes"


def reliability(lines: Sequence[Picks]) -> tuple[Floats, Floats, Floats]:
    """Return the mean confidence, the share right and the count of the picks in each class."""
    every = _joined(lines)
    picked = np.isfinite(every.confidence)
    stated, right = every.confidence[picked], every.right[picked]
    count, total, hits = (
        np.histogram(stated, _EDGES, weights=w)[0] for w in (None, stated, 1.0 * right)
    )
    return total[count > 0] / count[count > 0], hits[count > 0] / count[count > 0], count[count > 0]


def draw_reliability(outcomes: Mapping[int, Outcome], title: str, path: Path) -> None:
    figure = Figure(figsize=(5.2, 5.6), layout="constrained")
    shares, counts = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    shares.plot([0, 1], [0, 1], color="0.6", linewidth=1, label="A perfect forecast")
    for image, marker in (("focused", "o"), ("echogram", "s")):
        stated, right, count = reliability([getattr(each, image) for each in outcomes.values()])
        shares.plot(stated, right, marker=marker, markersize=4, label=IMAGES[image])
        counts.semilogy(stated, count, marker=marker, markersize=4)
    for axes in (shares, counts):
        axes.axvline(CONFIDENT, color="0.3", linestyle=":", linewidth=1)
    shares.set(title=title, ylabel="Share within two range cells", ylim=(-0.02, 1.02))
    shares.legend(loc="lower right")
    counts.set(xlabel="Stated confidence", ylabel="Picks", xlim=(0, 1.02))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def _joined(lines: Sequence[Picks]) -> Picks:
    return Picks(*(np.concatenate(values) for values in zip(*lines, strict=True)))


def _share(chosen: Floats, among: Floats) -> float:
    return float(chosen[among].mean()) if among.any() else np.nan


def _percent(share: float) -> str:
    return "none" if np.isnan(share) else f"{100 * share:.2f}%"
