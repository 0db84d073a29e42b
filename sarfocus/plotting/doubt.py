"""How every figure marks a doubtful pick: with beads, where a confident one has a line.

A bead differs from a line in shape, and is light with a dark rim. So it shows in greyscale, on any
background, and for a single column.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from sarfocus.numerics import Floats
from sarfocus.plotting.conventions import POINTS_PER_INCH, YELLOW

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_BEAD: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 2.8,
    "markerfacecolor": YELLOW,
    "markeredgecolor": "black",
    "markeredgewidth": 0.5,
}
_APART = 2.2  # diameters from one bead to the next, so that the echo shows between them


def doubt_label(least: float) -> str:
    return f"Doubtful pick (confidence under {least:g})"


def bead_places(places: Floats, diameter: Floats | float) -> Floats:
    """Enough of some places, rows of two coordinates, that each has a bead on it or beside it.

    `diameter` is a bead's, in the units of each coordinate.
    """
    places = places[np.isfinite(places).all(axis=1)]
    scaled = places / diameter
    # One for each cell first, so that the loop is as long as the figure is large, not the line.
    candidates = np.sort(np.unique(np.floor(2 * scaled) @ [1, 1j], return_index=True)[1])
    points, kept = scaled[candidates] @ [1, 1j], []
    while len(points):
        kept.append(candidates[0])
        far = np.abs(points - points[0]) >= _APART
        points, candidates = points[far], candidates[far]
    return np.asarray(places[np.array(kept, int)])


def add_beads(ax: "Axes", least: float, scale: float = 1.0) -> "Line2D":
    """With no places yet."""
    size = scale * _BEAD["markersize"]
    return ax.plot([], [], label=doubt_label(least), **_BEAD | {"markersize": size})[0]


def move_beads(beads: "Line2D", x: Floats, y: Floats) -> None:
    """To some places, spaced for the present limits of their axes. NaN is no place."""
    ax = beads.axes
    assert ax is not None
    pixels = beads.get_markersize() * ax.figure.dpi / POINTS_PER_INCH
    limits = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    places = np.column_stack([np.ravel(x), np.ravel(y)])
    shown = ((limits[0] <= places) & (places <= limits[1])).all(axis=1)
    diameter = pixels * (limits[1] - limits[0]) / ax.get_window_extent().size
    beads.set_data(*bead_places(places[shown], diameter).T)


def draw_beads(ax: "Axes", x: Floats, y: Floats, least: float, scale: float = 1.0) -> None:
    """On axes whose limits are set. If none is in view, nothing is left for a legend to name."""
    beads = add_beads(ax, least, scale)
    ax.apply_aspect()  # a map's shape decides how many beads fit
    move_beads(beads, x, y)
    if not np.size(beads.get_xdata()):
        beads.remove()
