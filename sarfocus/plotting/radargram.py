"""One radargram on Matplotlib's axes, with its picks and horizons.

Its pixels are power in grey, power coloured by Doppler band, signed amplitude, or the dips that
`horizons` measured.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_rgb
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from sarfocus.errors import SarfocusError
from sarfocus.focusing.averaging import Overview, band_angles, gap_reach
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, decibels
from sarfocus.plotting import style
from sarfocus.plotting.conventions import (
    GREEN,
    METRES_IN,
    ORANGE,
    PINK,
    SKY,
    DistanceUnit,
    Limits,
    distance_unit,
    doubt_label,
)
from sarfocus.plotting.views import Pick, View, overview_of, picks_of, power_limits, title_of
from sarfocus.product import Product

_IMAGE_ID = "radargram_in_{}"  # records the unit of distance, since the axis may be relabelled
_DIP_COLOURS = "coolwarm"  # grey where level, so that white can mean no dip
_SIGNED_COLOURS = "RdBu_r"
# Orange against blue is the one contrast of hue that every common kind of colour vision keeps.
_BAND_COLOURS = ("#ff9d00", "#f2f2f2", "#3d9bff")
_HORIZON_COLOURS = (ORANGE, SKY, GREEN, PINK)
_MOST_ROWS = 4000  # of an image that is drawn against elevation or time
_NAME_SIZE = 6.0  # points, for a horizon's name
_DASHED, _DOTTED = (2, 3), (1, 1.5)  # our picks and an archive's: line widths on and off


class _HorizonName(NamedTuple):
    text: str
    start: tuple[float, float]  # the horizon's first point in view
    length: int  # how many of its points are in view


def draw_radargram(ax: Axes, product: Product, view: View, title: str | None) -> None:
    """Draw a radargram that stands alone, with its own scale, title and legend."""
    overview = overview_of(product, view, ax.bbox.size)
    draw_panel(ax, product, overview, view, limits_of([product], [overview], view))
    style.set_title(ax, title_of(product, title), product.simulated)
    keys = band_keys(product) if view.shows_bands(product) else []
    doubt = doubt_label(product.settings.min_confidence)
    keys += [line for line in ax.lines if line.get_label() == doubt]
    if keys:
        ax.legend(handles=keys, frameon=True, loc="lower left")


def draw_panel(
    ax: Axes, product: Product, overview: Overview, view: View, limits: Limits, length: float = 0.0
) -> AxesImage:
    """Draw an overview and its picks on a given scale, and return the image.

    `length` chooses the unit of distance for panels that share an axis: it is the longest's, m.
    """
    unit = distance_unit(length or float(np.ptp(overview.distance)), view.distance_unit)
    if view.signed or view.shows_dips(product):
        diverging = _SIGNED_COLOURS if view.signed else _DIP_COLOURS
        pixels, cmap = overview.power, view.cmap or diverging
    elif view.shows_bands(product):
        pixels, cmap = _colour_by_band(overview, limits), "gray"  # which is for the colour bar
    else:
        pixels, cmap = np.maximum(decibels(overview.total), limits[0]), view.cmap or "gray"
    left, right, bottom, top = overview.extent
    if view.elevation or view.twtt:
        pixels, (bottom, top) = _on_vertical_axis(pixels, overview, product, view)
    extent = (left / METRES_IN[unit], right / METRES_IN[unit], bottom, top)
    image = ax.imshow(
        pixels.swapaxes(0, 1),
        cmap=style.colour_map(cmap),
        norm=Normalize(*limits),
        extent=extent,
        origin="upper",
        aspect="auto",
        # The overview has already averaged, and in power. A waveform must not alias, however.
        interpolation="hanning" if view.signed else "nearest",
        interpolation_stage="data",
        gid=_IMAGE_ID.format(unit),
    )
    ax.set(xlim=extent[:2], ylim=extent[2:], xlabel=f"Distance ({unit})")
    ax.set_ylabel(view.vertical_label)
    if view.picks:
        _draw_picks(ax, product, view, product.distance / METRES_IN[unit])
    return image


def shared_unit(ax: Axes) -> DistanceUnit:
    """Return the unit of any radargram on other axes that share their distances with these."""
    others = (each for each in ax.get_shared_x_axes().get_siblings(ax) if each is not ax)
    drawn = {image.get_gid() for each in others for image in each.images}
    if _IMAGE_ID.format("km") in drawn:
        return "km"
    return "m" if _IMAGE_ID.format("m") in drawn else "auto"


def limits_of(products: Sequence[Product], overviews: Sequence[Overview], view: View) -> Limits:
    """Return the ends of one colour scale for some panels: in dB, or in degrees for dips."""
    are_dips = [view.shows_dips(product) for product in products]
    if any(are_dips) and not all(are_dips):
        raise SarfocusError("--dips draws products of `horizons` in degrees; give those apart")
    if view.limits:
        return view.limits
    if view.signed:
        return -1.0, 1.0
    if not any(are_dips):
        return power_limits(products, overviews, view)
    dips = np.concatenate([np.abs(each.power[np.isfinite(each.power)]) for each in overviews])
    steepest = max(float(np.ceil(2 * np.percentile(dips, 99.5)) / 2), 0.5) if len(dips) else 1.0
    return -steepest, steepest


def band_keys(product: Product) -> list[Artist]:
    """Return the legend's entries for the three Doppler bands."""
    meanings = ("Deepens forward", "Level", "Rises forward")
    if product.settings.squint:
        meanings = ("Rear band", "Centre band", "Front band")
    angles = band_angles(product) + 0.0  # which turns −0 into 0
    keys: list[Artist] = []
    for colour, meaning, angle in zip(_BAND_COLOURS, meanings, angles, strict=True):
        label = f"{meaning} (beam at {angle:.0f}°)".replace("-", "−")
        keys.append(Patch(facecolor=colour, edgecolor="black", linewidth=0.4, label=label))
    return keys


def _colour_by_band(overview: Overview, limits: Limits) -> Floats:
    """Return RGBA pixels whose brightness is the total power, and whose hue mixes the bands'."""
    level = decibels(overview.total)
    share = np.nan_to_num(overview.power / np.maximum(overview.total, 1e-37)[..., None]) ** 2
    share /= np.maximum(share.sum(axis=-1, keepdims=True), 1e-30)
    brightness = np.nan_to_num(np.clip((level - limits[0]) / (limits[1] - limits[0]), 0, 1))
    colour = share @ np.array([to_rgb(name) for name in _BAND_COLOURS])
    colour *= (brightness**0.8 / np.maximum(colour.max(axis=-1), 1e-6))[..., None]
    return np.dstack([np.clip(colour, 0, 1), ~np.isnan(level)])


def _on_vertical_axis(
    pixels: Floats, overview: Overview, product: Product, view: View
) -> tuple[Floats, Floats]:
    """Move each column to its elevations or times. Return the new pixels, their bottom and top."""
    surface = view.vertical(product, 0 * product.height)
    known = np.isfinite(surface)
    if not known.any():
        raise SarfocusError(
            f"the surface's {'time' if view.twtt else 'elevation'} is unknown here; draw against "
            "depth instead"
        )
    # The rows' edges, on an axis that rises down the page.
    depth = np.append(overview.depth, overview.depth[-1] + overview.row_step)
    below = depth - overview.row_step / 2
    if view.twtt:
        stack = product.stack.at(overview.distance[:, None])
        below = 2e6 * stack.optical_depth(below) / SPEED_OF_LIGHT
    sign = 1 if view.twtt else -1
    edges = sign * np.interp(overview.distance, product.distance[known], surface[known])[:, None]
    edges = edges + below
    count = int(min(3 * len(depth) * np.ptp(edges) / np.ptp(edges[0]), _MOST_ROWS))
    wanted = edges.min() + np.ptp(edges) * (np.arange(count) + 0.5) / count
    row = np.array([np.searchsorted(own, wanted) for own in edges]) - 1
    moved = pixels[np.arange(len(row))[:, None], np.clip(row, 0, len(depth) - 2)]
    moved[(row < 0) | (row > len(depth) - 2)] = np.nan if pixels.ndim == 2 else 0  # clear, in RGBA
    return moved, sign * np.array([edges.max(), edges.min()])


def _draw_picks(ax: Axes, product: Product, view: View, x: Floats) -> None:
    """Draw the surface, the bed and the horizons. `x` is each column's place on the axis."""
    shown = view.columns(product)
    distance = product.distance[shown]
    is_after_gap = np.append(False, np.diff(distance) > 2 * gap_reach(distance))

    def line_of(depth: Floats) -> Floats:
        """Return the y of the columns that are shown, broken at each gap in the line."""
        return np.where(is_after_gap, np.nan, view.vertical(product, depth)[shown])

    surface, bed, doubtful = picks_of(product)
    if view.dips or view.signed:  # the usual colours are those of the image
        surface = surface._replace(colour=GREEN)
        bed = bed._replace(colour="black" if view.signed else PINK)
    lines = [
        (surface, _DASHED),
        (Pick("Archive's surface pick", product.column("archive_surface_depth"), GREEN), _DOTTED),
        (Pick("Archive's bed pick", product.column("archive_bed_depth"), SKY), _DOTTED),
    ]
    if product.is_picked:
        lines.append((bed, _DASHED))
    for (label, depth, colour), dashes in lines:
        if _is_in_view(ax, y := line_of(depth)).any():
            ax.plot(x[shown], y, color=colour, linewidth=0.7, dashes=dashes, label=label)
    if not view.dips:
        _draw_horizons(ax, product, shown, x[shown], line_of)
    style.draw_beads(ax, x, view.vertical(product, doubtful.depth), product.settings.min_confidence)


def _is_in_view(ax: Axes, y: Floats) -> Booleans:
    low, high = sorted(ax.get_ylim())
    return (low <= y) & (y <= high)


def _draw_horizons(
    ax: Axes, product: Product, shown: slice, x: Floats, line_of: Callable[[Floats], Floats]
) -> None:
    """Draw and name the horizons that are in view, with their doubtful parts dotted."""
    least, names = product.settings.min_confidence, []
    named, given = set(product.given_names), set()
    for number, name in enumerate(product.horizon_names):
        y = line_of(product.horizon(number, "depth"))
        in_view = np.flatnonzero(_is_in_view(ax, y))
        if not len(in_view):
            continue
        is_confident = product.horizon(number, "confidence")[shown] >= least
        colour = _HORIZON_COLOURS[number % len(_HORIZON_COLOURS)]
        ax.plot(x, np.where(is_confident, y, np.nan), c=colour, lw=0.5, label="Horizon")
        if not is_confident[in_view].all():
            # The dots run one column farther each way, to meet the solid line.
            is_dotted = np.convolve(~is_confident, [1, 1, 1], "same") > 0
            label = f"Doubtful horizon (confidence under {least:g})"
            ax.plot(x, np.where(is_dotted, y, np.nan), c=colour, lw=0.7, dashes=(1, 2), label=label)
        text = name
        if product.horizon_ages is not None and np.isfinite(age := product.horizon_ages[number, 0]):
            text += f", {age / 1e3:.3g} ka"
        names.append(_HorizonName(text, (x[in_view[0]], y[in_view[0]]), len(in_view)))
        if name in named:
            given.add(text)
    _name_horizons(ax, names, given)


def _name_horizons(ax: Axes, names: list[_HorizonName], given: set[str]) -> None:
    """Write every name that the user gave, and then those of long horizons where there is room."""
    look: Any = {"color": "black", "size": _NAME_SIZE, "path_effects": style.halo(1.5)}
    character = _NAME_SIZE * ax.figure.dpi / style.POINTS_PER_INCH  # pixels
    longest = max((name.length for name in names), default=0)
    written: list[tuple[float, float, int]] = []  # x, y and width, in characters
    for text, start, length in sorted(names, key=lambda n: (n.text not in given, -n.length)):
        x, y = ax.transData.transform(start) / character
        overlaps = any(
            abs(y - other_y) <= 1.4 and -len(text) < x - other_x < width
            for other_x, other_y, width in written
        )
        if text in given or (length > 0.3 * longest and not overlaps):
            written.append((x, y, len(text)))
            style.add_label(ax, text, start, (2, 1), clip_on=True, **look)
