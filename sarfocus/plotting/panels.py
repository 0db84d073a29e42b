"""Several radargrams as one figure: lettered panels on shared axes and one colour scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sarfocus.errors import SarfocusError, warn
from sarfocus.focusing.averaging import Overview
from sarfocus.numerics import Floats, decibels, interpolate
from sarfocus.numerics.tracks import coordinate_names, foot_points
from sarfocus.plotting import style
from sarfocus.plotting.locator import draw_locator
from sarfocus.plotting.radargram import (
    DIP_LABEL,
    band_keys,
    colours_of,
    draw_panel,
    limits_of,
    title_of,
)
from sarfocus.plotting.views import Limits, View, ice_zoom, overview_of
from sarfocus.product import Product, track_of

# JOINED plots.difference
# The difference of two images of one line, in decibels.

DIFFERENCE_COLOURS = "RdBu_r"
DIFFERENCE_LABEL = "(a) − (b) (dB)"

_SAME_TRACK = 50.0  # m


def difference_of(first: Overview, second: Overview, floor: Floats) -> Overview:
    """On the first's pixels, as a ratio of powers. NaN where either has no data.

    Power under `floor`, which has a value for each row, counts as that. Otherwise the noise's own
    speckle would be the largest difference of all.
    """
    other = second.power
    for axis, own, theirs in [(0, first.distance, second.distance), (1, first.depth, second.depth)]:
        if len(own) != len(theirs) or not np.allclose(own, theirs):
            rows = [
                np.interp(own, theirs, line, np.nan, np.nan) for line in np.moveaxis(other, axis, 1)
            ]
            other = np.moveaxis(np.array(rows), 1, axis)
    ratio = np.maximum(first.power, floor) / np.maximum(other, floor)
    if np.isnan(ratio).all():
        raise SarfocusError(
            "the two images have no pixel in common here, so they have no difference"
        )
    return first._replace(power=ratio)


def difference_limits(difference: Overview) -> tuple[float, float]:
    """Even about zero, and wide enough for a lone target."""
    size = np.abs(decibels(difference.power[np.isfinite(difference.power)]))
    most = float(np.ceil(max(np.percentile(size, 99.5), size.max() / 2, 1.0)))
    return -most, most


def check_same_line(first: Product, second: Product) -> None:
    """Two lines may be compared, but never without a word."""
    geodetic = first.geodetic
    names = coordinate_names(geodetic)
    if not all(name in each.variables for name in names for each in (first, second)):
        return
    own, other = (foot_points(track_of(p, geodetic), geodetic) for p in (first, second))
    shared = (second.distance[0] <= first.distance) & (first.distance <= second.distance[-1])
    apart = np.linalg.norm(own - interpolate(first.distance, second.distance, other), axis=1)
    if (most := np.fmax.reduce(apart[shared], initial=0.0)) > _SAME_TRACK:
        warn(f"the two tracks lie up to {most:,.0f} m apart, so the difference is not of one line")


# JOINED plots.panels

_MOST_STACKED = 4
_HIDDEN = 0.9  # share of a panel that lies under the scale
_BAR: Any = {"pad": 0.015, "aspect": 28, "fraction": 0.05}


@dataclass(frozen=True)
class Arrangement:
    columns: int | None = None  # of panels; None stacks them, unless they are too many
    difference: bool = False  # add a panel of the first less the second
    survey: Sequence[Floats] | None = None  # add an inset map, with these other tracks


def save_radargrams(
    page: style.Page,
    products: Sequence[Product],
    view: View,
    titles: Sequence[str] = (),
    layout: Arrangement = Arrangement(),  # it is frozen
) -> None:
    if layout.difference and (len(products) != 2 or view.dips):
        raise SarfocusError(
            "--difference compares the power of two images; give two, and no --dips"
        )
    count, narrow = len(products) + layout.difference, page.is_narrow("double")
    across = min(layout.columns or (1 if narrow else -(-count // _MOST_STACKED)), count)
    down = -(-count // across)
    with page.figure("double", _aspect(across, down, narrow)) as figure:
        grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
        for unused in grid[count:]:
            unused.remove()
        axes = list(grid[:count])
        names = [title_of(each, titles[k] if titles else None) for k, each in enumerate(products)]
        _draw(figure, axes, products, view)
        for number, (ax, name) in enumerate(zip(axes, [*names, "Difference"], strict=False)):
            letter = f"({ascii_lowercase[number]}) " * (count > 1)
            own = products[number : number + 1] or products
            style.set_title(ax, letter + name, any(each.simulated for each in own))
            is_lowest = number + across >= count
            ax.tick_params(labelbottom=is_lowest)
            ax.set(
                xlabel=ax.get_xlabel() * is_lowest, ylabel=ax.get_ylabel() * (number % across == 0)
            )
        keys = band_keys(products[0]) if view.dips and not products[0].has_dips else []
        keys += {line.get_label(): line for ax in axes for line in ax.lines}.values()
        style.add_legend(figure, keys)
        if layout.survey is not None:
            figure.draw_without_rendering()  # the inset's size follows from its panel's
            draw_locator(axes, products, view, layout.survey)


def save_layers(page: style.Page, product: Product, dips: bool, title: str | None = None) -> None:
    """A product of `horizons`: its horizons over its image, or else its dips."""
    view = View(depth=ice_zoom(product), dips=dips, equalise=True)
    save_radargrams(page, [product], view, [title_of(product, title)])


def _aspect(across: int, down: int, narrow: bool) -> float:
    """The figure's height over its width."""
    if narrow:
        return 0.55 * down / across + 0.25
    if across == 1 and down > 1:
        return 0.27 * down + 0.1
    return (0.5 if across < 3 else 0.42) * down / (1 + 0.5 * (down > 2))


def _warn_of_faint_panels(overviews: Sequence[Overview], limits: Limits) -> None:
    for letter, overview in zip(ascii_lowercase, overviews, strict=False):
        level = decibels(overview.total[np.isfinite(overview.total)])
        if level.size and np.mean(level < limits[0]) > _HIDDEN:
            warn(f"panel ({letter}) is far fainter than the rest, so nearly black; try --equalise")


def _draw(figure: Figure, axes: list[Axes], products: Sequence[Product], view: View) -> None:
    """A spare panel at the end gets the difference."""
    overviews = [overview_of(product, view, axes[0].bbox.size) for product in products]
    limits = limits_of(products, overviews, view)
    if len(products) > 1 and not (view.dips or view.limits):
        _warn_of_faint_panels(overviews, limits)
    longest = max(float(np.ptp(overview.distance)) for overview in overviews)
    extents = [
        draw_panel(ax, product, overview, view, limits, longest)
        for ax, product, overview in zip(axes, products, overviews, strict=False)
    ]
    scale = ScalarMappable(Normalize(*limits), colours_of(products[0], view))
    label = DIP_LABEL if view.dips and products[0].has_dips else view.power_label
    figure.colorbar(scale, ax=axes[: len(products)], label=label, **_BAR)
    if len(axes) > len(products):
        difference = _difference(products, overviews[0], view, limits, axes[0])
        own = replace(
            view, cmap=DIFFERENCE_COLOURS, picks=False, limits=difference_limits(difference)
        )
        assert own.limits is not None
        draw_panel(axes[-1], products[0], difference, own, own.limits, longest)
        # White is no difference, so here it cannot also mean no data.
        image = axes[-1].images[0]
        image.set_cmap(image.get_cmap().with_extremes(bad="0.6"))
        figure.colorbar(
            image, ax=axes[-1], label=DIFFERENCE_LABEL, extend="both", **_BAR | {"aspect": 14}
        )
    left, right, *vertical = np.array(extents).T
    axes[0].set_xlim(left.min(), right.max())
    axes[0].set_ylim(*sorted([np.min(vertical), np.max(vertical)], reverse=not view.elevation))


def _difference(
    products: Sequence[Product], shown: Overview, view: View, limits: Limits, ax: Axes
) -> Overview:
    """Of the powers as they are, since each image is equalised with a gain of its own."""
    check_same_line(*products)
    first, second = (
        overview_of(each, replace(view, equalise=False), ax.bbox.size) for each in products
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        gain = np.fmax.reduce(shown.power / first.power, axis=0)
    return difference_of(first, second, 10 ** (limits[0] / 10) / gain)
