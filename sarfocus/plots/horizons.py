"""Horizons over a radargram, and the scale on which dips are drawn."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sarfocus.datatypes.product import Product
from sarfocus.measuring.averaging import Overview
from sarfocus.numerics import Floats
from sarfocus.plots.conventions import GREEN, ORANGE, PINK, POINTS_PER_INCH, SKY

DIP_COLOURS = "coolwarm"  # grey where level, so that white can mean no dip
DIP_LABEL = "Dip (°), positive where layers deepen to the right"

_COLOURS = (ORANGE, SKY, GREEN, PINK)
_LABEL_SIZE = 6.0  # points


def dip_limits(overviews: Sequence[Overview]) -> tuple[float, float]:
    """Even about zero, in degrees."""
    dips = np.concatenate([np.abs(each.power[np.isfinite(each.power)]) for each in overviews])
    most = float(np.ceil(2 * np.percentile(dips, 99.5)) / 2) if len(dips) else 1.0
    return -max(most, 0.5), max(most, 0.5)


def draw_horizons(
    ax: Axes, product: Product, shown: slice, metres: float, placed: Callable[[Floats], Floats]
) -> None:
    """On axes whose limits are set. Doubtful parts are dotted.

    `metres` is the size of the horizontal axis's unit, and `placed` turns depths into heights.
    """
    distance, (low, high) = product.distance[shown] / metres, sorted(ax.get_ylim())
    least, labels = product.settings.min_confidence, []
    for number, name in enumerate(product.horizon_names):
        height = placed(product.horizon(number, "depth"))[shown]
        in_view = np.flatnonzero((low <= height) & (height <= high))
        if not len(in_view):
            continue
        is_sure = product.horizon(number, "confidence")[shown] >= least
        colour = _COLOURS[number % len(_COLOURS)]
        ax.plot(distance, np.where(is_sure, height, np.nan), c=colour, lw=0.5, label="Horizon")
        if not is_sure[in_view].all():
            touching = np.convolve(~is_sure, [1, 1, 1], "same") > 0
            doubted = np.where(touching, height, np.nan)
            label = f"Doubtful horizon (confidence under {least:g})"
            ax.plot(distance, doubted, c=colour, lw=0.7, dashes=(1, 2), label=label)
        labels.append((name, distance[in_view[0]], height[in_view[0]], len(in_view)))
    _label(ax, labels, set(product.given_names))


def _label(ax: Axes, labels: list[tuple[str, float, float, int]], given: set[str]) -> None:
    """Every name of the user's; then others, longest first, where there is room."""
    size, taken = _LABEL_SIZE * ax.figure.dpi / POINTS_PER_INCH, list[tuple[Floats, int]]()
    labels.sort(key=lambda each: (each[0] not in given, -each[3]))
    for name, x, y, length in labels:
        place = ax.transData.transform((x, y)) / size
        is_clear = all(
            abs(place[1] - at[1]) > 1.4 or not -len(name) < place[0] - at[0] < width
            for at, width in taken
        )
        is_long = length > 0.3 * max(each[3] for each in labels)
        if (is_clear and is_long) or name in given:
            taken.append((place, len(name)))
            ax.annotate(
                name,
                (x, y),
                (2, 1),
                textcoords="offset points",
                color="black",
                fontsize=_LABEL_SIZE,
                path_effects=[withStroke(linewidth=1.5, foreground="white")],
                parse_math=False,
                clip_on=True,
            )
