"""Whole figures of radargrams.

Several lines are lettered panels on shared axes and one colour scale, perhaps with a panel of
their difference. One line may instead stand over its bed's reflectivity and specularity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes

from sarfocus.errors import SarfocusError, warn
from sarfocus.focusing.averaging import Overview
from sarfocus.numerics import Floats, between, decibels, interpolate
from sarfocus.numerics.tracks import coordinate_names, foot_points
from sarfocus.plotting import style
from sarfocus.plotting.conventions import BLUE, VERMILION, Limits
from sarfocus.plotting.maps import draw_locator
from sarfocus.plotting.radargram import band_keys, draw_panel, draw_radargram, limits_of
from sarfocus.plotting.views import View, ice_zoom, overview_of, title_of
from sarfocus.product import Product, track_of

_MOST_STACKED = 4  # panels in a column, unless the user says otherwise
_MOST_HIDDEN = 0.9  # share of a panel that may lie under the scale without a warning
_SAME_TRACK = 50.0  # m between two tracks that still count as one line
_DIP_LABEL = "Dip (°), positive where layers deepen to the right"


@dataclass(frozen=True)
class Arrangement:
    """How the panels are laid out, and what is added to them."""

    columns: int | None = None  # of panels; None stacks them, unless they are too many
    difference: bool = False  # add a panel of the first less the second
    survey: Sequence[Floats] | None = None  # add an inset map, with these other tracks


def save_radargrams(
    page: style.Page,
    products: Sequence[Product],
    view: View,
    titles: Sequence[str],
    layout: Arrangement,
) -> None:
    """Save a figure with a panel for each product, under its title."""
    if layout.difference and (len(products) != 2 or view.dips or view.signed):
        raise SarfocusError(
            "--difference compares the power of two images; give two, and no --dips or --signed"
        )
    headings = [(title, each.simulated) for title, each in zip(titles, products, strict=True)]
    if layout.difference:
        headings.append(("Difference", any(each.simulated for each in products)))
    count, is_narrow = len(headings), page.is_narrow("double")
    across = min(layout.columns or (1 if is_narrow else -(-count // _MOST_STACKED)), count)
    down = -(-count // across)
    with page.figure("double", _aspect(across, down, is_narrow)) as figure:
        grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
        for unused in grid[count:]:
            unused.remove()
        axes = list(grid[:count])
        _draw_panels(axes, products, view)
        for number, (ax, (title, simulated)) in enumerate(zip(axes, headings, strict=True)):
            letter = f"({ascii_lowercase[number]}) " if count > 1 else ""
            style.set_title(ax, letter + title, simulated)
            is_lowest = number + across >= count
            ax.tick_params(labelbottom=is_lowest)
            if not is_lowest:
                ax.set_xlabel("")
            if number % across:
                ax.set_ylabel("")
        bands = band_keys(products[0]) if view.shows_bands(products[0]) else []
        style.add_legend(figure, axes, bands)
        if layout.survey is not None:
            figure.draw_without_rendering()  # the inset's size follows from its panel's
            draw_locator(axes, products, view, layout.survey)


def save_layers(page: style.Page, product: Product, dips: bool, title: str | None = None) -> None:
    """Save a figure of a product of `horizons`: its horizons over its image, or else its dips."""
    view = View(depth=ice_zoom(product), dips=dips, equalise=True)
    save_radargrams(page, [product], view, [title_of(product, title)], Arrangement())


def save_reflectivity(page: style.Page, product: Product, view: View, title: str | None) -> None:
    """Save a radargram over the bed's reflectivity and specularity."""
    if "bed_reflectivity_db" not in product.variables:
        raise SarfocusError("this file has no reflectivity; `sarfocus pick -o OUT.nc` adds it")
    with page.figure("double", 1.1 if page.is_narrow("double") else 0.72) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 1.1, 1.1])
        draw_radargram(top, product, view, title)
        style.add_colour_bar(top.images[0], [top], view.power_label, aspect=20)
        if inside := top.get_legend():  # it would hide the bed
            inside.remove()
        x = product.distance / (1000 if "km" in top.get_xlabel() else 1)
        middle.set_ylabel("Reflectivity (dB)")
        bottom.set(ylabel="Specularity", ylim=(-0.05, 1.05), xlabel=top.get_xlabel())
        top.set_xlabel("")
        _draw_profile(middle, product, "bed_reflectivity_db", view, x, VERMILION)
        _draw_profile(bottom, product, "bed_specularity", view, x, BLUE)
        if "attenuation_unknown" not in product.attributes:
            rate = np.nan_to_num(product.attributes.get("attenuation", 0.0))
            whose = "survey's" if "bed_gain_db" in product.attributes else "radar's"
            style.set_title(
                middle, f"Relative to the {whose} gain, with {rate:.3g} dB/km of attenuation undone"
            )
        style.add_legend(figure, [top, middle, bottom], band_keys(product) if view.dips else [])


def _aspect(across: int, down: int, is_narrow: bool) -> float:
    """Return the height over the width of a figure with a grid of panels."""
    if is_narrow:
        return 0.55 * down / across + 0.25
    if across == 1 and down > 1:
        return 0.27 * down + 0.1
    return (0.5 if across < 3 else 0.42) * down / (1.5 if down > 2 else 1)


def _draw_panels(axes: list[Axes], products: Sequence[Product], view: View) -> None:
    """Draw the products on one scale. If there are spare axes, their difference goes there."""
    overviews = [overview_of(product, view, axes[0].bbox.size) for product in products]
    limits = limits_of(products, overviews, view)
    if len(products) > 1 and not (view.dips or view.signed or view.limits):
        _warn_of_faint_panels(overviews, limits)
    longest = max(float(np.ptp(overview.distance)) for overview in overviews)
    images = [
        draw_panel(ax, product, overview, view, limits, longest)
        for ax, product, overview in zip(axes, products, overviews, strict=False)
    ]
    label = _DIP_LABEL if view.shows_dips(products[0]) else view.power_label
    style.add_colour_bar(images[0], axes[: len(products)], label, aspect=28, fraction=0.05)
    if len(axes) > len(products):
        _warn_of_different_tracks(*products)
        ratio = _power_ratio(products, view, overviews[0], limits[0], axes[0])
        _draw_difference(axes[-1], products[0], ratio, view, longest)
    left, right, *vertical = np.transpose([image.get_extent() for image in images])
    axes[0].set_xlim(left.min(), right.max())
    axes[0].set_ylim(*sorted([np.min(vertical), np.max(vertical)], reverse=not view.elevation))


def _warn_of_faint_panels(overviews: Sequence[Overview], limits: Limits) -> None:
    for letter, overview in zip(ascii_lowercase, overviews, strict=False):
        level = decibels(overview.total[np.isfinite(overview.total)])
        if level.size and np.mean(level < limits[0]) > _MOST_HIDDEN:
            warn(f"panel ({letter}) is far fainter than the rest, so nearly black; try --equalise")


def _warn_of_different_tracks(first: Product, second: Product) -> None:
    geodetic = first.geodetic
    names = coordinate_names(geodetic)
    if not all(name in each.variables for name in names for each in (first, second)):
        return
    own, other = (foot_points(track_of(p, geodetic), geodetic) for p in (first, second))
    shared = (second.distance[0] <= first.distance) & (first.distance <= second.distance[-1])
    apart = np.linalg.norm(own - interpolate(first.distance, second.distance, other), axis=1)
    if (most := np.fmax.reduce(apart[shared], initial=0.0)) > _SAME_TRACK:
        warn(f"the two tracks lie up to {most:,.0f} m apart, so the difference is not of one line")


def _power_ratio(
    products: Sequence[Product], view: View, shown: Overview, black_db: float, ax: Axes
) -> Overview:
    """Return the first image's power over the second's, on the first's pixels.

    The powers are not equalised, since each image would get a gain of its own. Power that is black
    in `shown`, the first's panel, counts as `black_db`. Otherwise the noise's own speckle would be
    the largest difference of all.
    """
    plain = replace(view, equalise=False)
    first, second = (overview_of(each, plain, ax.bbox.size) for each in products)
    with np.errstate(invalid="ignore", divide="ignore"):
        gain = np.fmax.reduce(shown.power / first.power, axis=0)
    floor = 10 ** (black_db / 10) / gain
    other = _resampled(second.power, second.distance, first.distance)
    other = _resampled(other.T, second.depth, first.depth).T
    ratio = np.maximum(first.power, floor) / np.maximum(other, floor)
    if np.isnan(ratio).all():
        raise SarfocusError(
            "the two images have no pixel in common here, so they have no difference"
        )
    return first._replace(power=ratio)


def _resampled(values: Floats, old: Floats, new: Floats) -> Floats:
    """Return an image at new places along its first axis, with NaN beyond the old ones."""
    if len(new) == len(old) and np.allclose(new, old):
        return values
    return np.transpose([np.interp(new, old, line, np.nan, np.nan) for line in values.T])


def _draw_difference(
    ax: Axes, product: Product, ratio: Overview, view: View, length: float
) -> None:
    """Draw a ratio of powers in dB, on a scale about zero that is wide enough for a lone target."""
    size = np.abs(decibels(ratio.power[np.isfinite(ratio.power)]))
    most = float(np.ceil(max(np.percentile(size, 99.5), size.max() / 2, 1.0)))
    view = replace(view, cmap="RdBu_r", picks=False)
    image = draw_panel(ax, product, ratio, view, (-most, most), length)
    # White is no difference, so here it cannot also mean no data.
    image.set_cmap(image.get_cmap().with_extremes(bad="0.6"))
    style.add_colour_bar(image, [ax], "(a) − (b) (dB)", aspect=14, fraction=0.05, extend="both")


def _draw_profile(
    ax: Axes, product: Product, name: str, view: View, x: Floats, colour: str
) -> None:
    """Draw one of the bed's variables, or say why it has no values. `x` is each column's place."""
    values, inside = product.column(name), between(product.distance, view.along)
    if np.isnan(values[inside]).all():
        reason = _why_empty(product, name, inside)
        ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
        ax.set_yticks([])  # an empty panel's scale would mean nothing
        return
    shown, doubtful = view.columns(product), product.doubtful
    ax.plot(x[shown], product.confident(name)[shown], color=colour)
    ax.update_datalim(np.column_stack([x, values])[inside])  # to hold the doubtful values too
    style.draw_beads(ax, x[doubtful], values[doubtful], product.settings.min_confidence)


def _why_empty(product: Product, name: str, columns: slice) -> str:
    if np.isnan(product.column("bed_depth")[columns]).all():
        return "No bed was picked"
    if product.faults and np.isnan(product.column("bed_power_db")[columns]).all():
        return "Withheld, since faults spoil the bed's power"
    if name == "bed_reflectivity_db" and "attenuation_unknown" in product.attributes:
        return "This line cannot tell the attenuation.\nGive it with sarfocus pick --attenuation"
    return "This image cannot give it"
