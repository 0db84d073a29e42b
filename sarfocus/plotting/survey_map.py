"""The map in a survey's report."""

import io

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sarfocus.numerics import Floats
from sarfocus.numerics.tracks import project
from sarfocus.plotting import style
from sarfocus.plotting.conventions import VERMILION
from sarfocus.plotting.doubt import draw_beads

_MOST_LABELS = 30


@style.own_style()
def draw_survey(
    outlines: dict[str, Floats],
    doubts: dict[float, list[Floats]],
    crossings: Floats,
    crs: str | None,
) -> bytes:
    """A PNG. Each outline is rows of two coordinates and a thickness.

    `doubts` has the places of doubtful picks, by the confidence that they fall short of. Without
    a `crs`, the coordinates are local metres.
    """

    def mapped(points: Floats) -> Floats:
        return (project(points[:, :2], crs) if crs else points[:, :2]) / 1e3

    figure = Figure((7.5, 5.5), 130, layout="constrained")
    ax, courses = figure.add_subplot(), [mapped(each) for each in outlines.values()]
    chords = np.concatenate([np.stack([course[:-1], course[1:]], axis=1) for course in courses])
    thickness = np.concatenate([(each[:-1, 2] + each[1:, 2]) / 2 for each in outlines.values()])
    colours = style.colour_map("viridis").with_extremes(bad="0.75")
    lines = LineCollection(
        list(chords), array=thickness, cmap=colours, linewidths=2.5, capstyle="round"
    )
    ax.add_collection(lines)
    if len(crossings):
        size = float(np.clip(60 / np.sqrt(len(crossings)), 2, 8))  # many must not hide the lines
        ax.plot(*mapped(crossings).T, "x", color=VERMILION, ms=size, zorder=3, label="Crossing")
    for name, course in zip(outlines, courses, strict=True) if len(courses) <= _MOST_LABELS else ():
        ax.annotate(
            name[:40], course[0], (3, 3), textcoords="offset points", size=8, parse_math=False
        )
    ax.margins(0.08)
    ax.set(xlabel=f"x (km{', ' + crs if crs else ''})", ylabel="y (km)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(axis="x", nbins=5)  # polar coordinates have many digits
    for least, places in doubts.items():
        x, y = mapped(np.concatenate(places)).T
        draw_beads(ax, x, y, least, scale=1.4)
    style.add_legend(figure, ax.lines)
    if np.isfinite(thickness).any():
        figure.colorbar(lines, label="Ice thickness (m); grey where there is no confident pick")
    content = io.BytesIO()
    figure.savefig(content, format="png")
    return content.getvalue()
