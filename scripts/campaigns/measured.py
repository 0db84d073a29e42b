"""Score the bed picker on measured echograms, against the picks of those who published them.

    cd scripts; python -m campaigns.measured FILE... [--figures FOLDER]

Beside each file lies a table of the same name, with a row for each column. It has `bed_depth` in m
with no firn, or the two-way times `surface_us`, `bed_first_us` and `bed_last_us` of a drawn line.
"""

import argparse
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import sarfocus
from campaigns.scores import CONFIDENT, Picks, reliability
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, runs

ICE = 1.78
RIGHT, FAR, ON_MULTIPLE = 50.0, 200.0, 30.0  # m of ice


class Tally(NamedTuple):
    """Numbers of columns."""

    published: int  # that have a published pick
    right: int
    confident: int
    wrong: int  # of the confident
    far: int
    invented: int  # that are confident, on the surface's multiple, and have no published pick

    def __str__(self) -> str:
        shares = [f"{count / self.published:.1%}" for count in self[1:3]]
        shares += [f"{count / max(self.confident, 1):.2%}" for count in self[3:5]]
        return " | ".join([*shares, str(self.invented)])


def published_depths(path: Path, height: Floats) -> tuple[Floats, Floats]:
    """Return the top and bottom of the published bed, in m of ice under an antenna's `height`."""
    table = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True)
    if "bed_depth" in table.dtype.names:
        return table["bed_depth"], table["bed_depth"]
    top, bottom = (table[name] * SPEED_OF_LIGHT / 2e6 for name in ("bed_first_us", "bed_last_us"))
    return (top - height) / ICE, (bottom - height) / ICE


def picked(path: Path) -> xr.Dataset:
    """Return an echogram's picks, with the published bed and their `error` from it in m."""
    with warnings.catch_warnings(action="ignore", category=sarfocus.SarfocusWarning):
        line = sarfocus.pick(path, no_firn=True, ice_index=ICE)
    depth, (top, bottom) = (
        line["bed_depth"].values,
        published_depths(path, line["clearance"].values),
    )
    is_published = np.isfinite(published_depths(path, 0.0)[0])  # even if we found no surface
    added = {"published": top, "is_published": is_published}
    added["error"] = np.maximum(top - depth, depth - bottom)
    return line.assign({name: ("distance", values) for name, values in added.items()})


def tally(*lines: xr.Dataset) -> Tally:
    names = "is_published", "error", "bed_confidence", "bed_depth", "clearance"
    there, error, confidence, depth, height = (
        np.concatenate([line[name].values for line in lines]) for name in names
    )
    sure, on_multiple = confidence >= CONFIDENT, np.abs(depth - height / ICE) < ON_MULTIPLE
    masks = there, error <= RIGHT, sure & there, sure & (error > RIGHT), sure & (error > FAR)
    return Tally(*(int(mask.sum()) for mask in (*masks, sure & ~there & on_multiple)))


def show(lines: Mapping[Path, xr.Dataset]) -> None:
    """Print each line's scores, the totals of each kind, and how often each confidence is right."""
    print(f"| Line | Right | Confident | Of those, over {RIGHT:g} m out | {FAR:g} m | Invented |")
    print("|---|---|---|---|---|---|")
    for path, line in lines.items():
        print(f"| {path.stem} | {tally(line)} |")
    for kind in ("_focused", "_unfocused"):
        if alike := [line for path, line in lines.items() if path.stem.endswith(kind)]:
            print(f"| All {kind[1:]} | {tally(*alike)} |")
    print("\n| Confidence | Right | Picks |\n|---|---|---|")
    judged = [line.isel(distance=line["is_published"].values) for line in lines.values()]
    picks = [
        Picks(2 * v["error"].values / RIGHT, v["bed_confidence"].values, v["error"]) for v in judged
    ]
    for stated, right, count in zip(*reliability(picks), strict=True):
        print(f"| {stated:.2f} | {right:.1%} | {count} |")


def show_disputes(lines: Mapping[Path, xr.Dataset]) -> None:
    """Print the stretches in which the published pick is suspect, by its own image."""
    print("\n| Line | Columns | The published pick |\n|---|---|---|")
    for path, line in lines.items():
        power, published = line["power_db"].transpose("distance", "depth"), line["published"]
        theirs = power.where(abs(power["depth"] - published) < RIGHT).max("depth")
        is_disputed = (line["bed_confidence"] >= CONFIDENT) & (line["error"] > RIGHT)
        for mask, words in (
            (published < ON_MULTIPLE, "lies on the surface"),
            (is_disputed & (line["bed_power_db"] > theirs + 3), "is over 3 dB fainter than ours"),
        ):
            if found := [f"{a}–{b - 1}" for a, b in runs(mask.values) if b - a >= 5]:
                print(f"| {path.stem} | {', '.join(found)} | {words} |")


def draw(line: xr.Dataset, path: Path) -> None:
    """Draw the picks beside the published bed, by the number of each column."""
    figure, depth = Figure(figsize=(14, 5), layout="constrained"), line["depth"].values
    axes, columns = figure.subplots(), np.arange(line.sizes["distance"])
    axes.pcolormesh(columns, depth, line["power_db"].values.T, cmap="gray")
    axes.plot(columns, line["published"], color="cyan", linewidth=0.5, label="Published")
    sure, right = line["bed_confidence"].values >= CONFIDENT, line["error"].values <= RIGHT
    for mask, colour, label in (
        (sure & right, "lime", "Confident and right"),
        (sure & ~right, "red", "Confident and not"),
        (~sure, "yellow", "Doubtful"),
    ):
        axes.plot(columns[mask], line["bed_depth"][mask], ".", color=colour, ms=2, label=label)
    bottom = np.nanmax(line["published"].values, initial=0) * 1.3 + 300
    axes.set(xlabel="Column", ylabel="Depth (m)", ylim=(bottom, -100), title=path.stem)
    axes.legend(loc="lower left", ncols=4)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--figures", type=Path, help="a folder for a picture of each line")
    given = parser.parse_args()
    show(found := {path: picked(path) for path in given.files})
    show_disputes(found)
    for path, line in found.items() if given.figures else ():
        draw(line, given.figures / f"{path.stem}.png")
