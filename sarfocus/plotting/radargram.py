"""One radargram: in grey, coloured by Doppler band, or of dips."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize, to_rgb
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from sarfocus.errors import SarfocusError
from sarfocus.focusing.averaging import Overview, band_angles, gap_reach
from sarfocus.numerics import Floats, decibels
from sarfocus.plotting import style
from sarfocus.plotting.conventions import (
    BLUE,
    GREEN,
    ORANGE,
    PINK,
    POINTS_PER_INCH,
    SKY,
    VERMILION,
    DistanceUnit,
    distance_unit,
)
from sarfocus.plotting.doubt import doubt_label, draw_beads
from sarfocus.plotting.views import Limits, View, overview_of, power_limits
from sarfocus.product import Product

# JOINED plots.doppler_bands
# A radargram coloured by Doppler band.

# Orange against blue is the one contrast of hue that every common kind of colour vision keeps.
_BAND_COLOURS = ("#ff9d00", "#f2f2f2", "#3d9bff")


def composite(overview: Overview, level: Floats, limits: tuple[float, float]) -> Floats:
    """Brightness is total power, and hue is the mix of the three bands. RGBA."""
    share = np.nan_to_num(overview.power / np.maximum(overview.total, 1e-37)[..., None]) ** 2
    share /= np.maximum(share.sum(axis=-1, keepdims=True), 1e-30)
    brightness = np.nan_to_num(np.clip((level - limits[0]) / (limits[1] - limits[0]), 0, 1))
    colour = share @ np.array([to_rgb(name) for name in _BAND_COLOURS])
    colour *= (brightness**0.8 / np.maximum(colour.max(axis=-1), 1e-6))[..., None]
    return np.dstack([np.clip(colour, 0, 1), ~np.isnan(level)])


def band_keys(product: Product) -> list[Artist]:
    meanings = ("Deepens forward", "Level", "Rises forward")
    if product.settings.squint:
        meanings = ("Rear band", "Centre band", "Front band")
    return [
        Patch(
            facecolor=colour,
            edgecolor="black",
            linewidth=0.4,
            label=f"{meaning} (beam at {angle:.0f}°)".replace("-", "−"),
        )
        for colour, meaning, angle in zip(
            _BAND_COLOURS, meanings, band_angles(product) + 0.0, strict=True
        )
    ]


# JOINED plots.horizons
# Horizons over a radargram, and the scale on which dips are drawn.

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


# JOINED plots.radargram

_NAME = "radargram_in_{}"  # of the image, since its axis may be relabelled


def draw_radargram(ax: Axes, product: Product, view: View, title: str | None) -> None:
    overview = overview_of(product, view, ax.bbox.size)
    draw_panel(ax, product, overview, view, limits_of([product], [overview], view))
    style.set_title(ax, title_of(product, title), product.simulated)
    keys = band_keys(product) if view.dips and not product.has_dips else []
    doubt = doubt_label(product.settings.min_confidence)
    keys += [line for line in ax.lines if line.get_label() == doubt]
    if keys:
        ax.legend(handles=keys, frameon=True, loc="lower left")


def shared_unit(ax: Axes) -> DistanceUnit:
    """That of any radargram on other axes whose distances are tied to these."""
    others = (each for each in ax.get_shared_x_axes().get_siblings(ax) if each is not ax)
    drawn = {image.get_gid() for each in others for image in each.images}
    return "km" if _NAME.format("km") in drawn else "m" if _NAME.format("m") in drawn else "auto"


def limits_of(products: Sequence[Product], overviews: Sequence[Overview], view: View) -> Limits:
    measured = [view.dips and product.has_dips for product in products]
    if any(measured) and not all(measured):
        raise SarfocusError("--dips draws products of `horizons` in degrees; give those apart")
    return view.limits or (
        dip_limits(overviews) if all(measured) else power_limits(products, overviews, view)
    )


def colours_of(product: Product, view: View) -> Colormap:
    if view.dips and product.has_dips:
        return style.colour_map(DIP_COLOURS if view.cmap == View.cmap else view.cmap)
    return style.colour_map("gray" if view.dips else view.cmap)


def title_of(product: Product, title: str | None) -> str:
    return product.title if title is None else title


def draw_panel(
    ax: Axes, product: Product, overview: Overview, view: View, limits: Limits, length: float = 0.0
) -> tuple[float, float, float, float]:
    """Returns the image's extent."""
    unit, metres = distance_unit(length or float(np.ptp(overview.distance)), view.distance_unit)
    if view.dips and product.has_dips:
        pixels = overview.power
    else:
        level = decibels(overview.total)
        pixels = composite(overview, level, limits) if view.dips else np.maximum(level, limits[0])
    surface = product.column("surface_elevation")
    horizontal, vertical = np.reshape(overview.extent, (2, 2))
    if view.elevation:
        pixels, vertical = _hang_from_surface(pixels, overview, product.distance, surface)
    extent = (horizontal[0] / metres, horizontal[1] / metres, vertical[0], vertical[1])
    ax.imshow(
        pixels.swapaxes(0, 1),
        cmap=colours_of(product, view),
        norm=Normalize(*limits),
        extent=extent,
        origin="upper",
        aspect="auto",
        interpolation="nearest",  # the overview has already averaged, and in power
        interpolation_stage="data",
        gid=_NAME.format(unit),
    )
    ax.set(xlim=extent[:2], ylim=extent[2:], xlabel=f"Distance ({unit})")
    ax.set_ylabel("Elevation (m)" if view.elevation else "Depth (m)")
    if view.picks:
        _draw_picks(ax, product, view, metres)
    return extent


def _draw_picks(ax: Axes, product: Product, view: View, metres: int) -> None:
    """`metres` is the size of the horizontal axis's unit."""
    shown, distance = view.columns(product), product.distance / metres
    is_after_gap = np.zeros(len(distance), bool)
    drawn = product.distance[shown]
    is_after_gap[shown][1:] = np.diff(drawn) > 2 * gap_reach(drawn)

    def placed(depth: Floats) -> Floats:
        return product.column("surface_elevation") - depth if view.elevation else depth

    def as_line(depth: Floats) -> Floats:
        return np.where(is_after_gap, np.nan, placed(depth))  # so that it crosses no gap

    colours = (GREEN, PINK) if view.dips else (BLUE, VERMILION)
    lines = [
        ("Surface", 0 * product.height, colours[0], (2, 3)),
        ("Archive's surface pick", product.column("archive_surface_depth"), GREEN, (1, 1.5)),
        ("Archive's bed pick", product.column("archive_bed_depth"), SKY, (1, 1.5)),
    ]
    if product.is_picked:
        lines.append(("Bed pick", product.confident("bed_depth"), colours[1], (2, 3)))
    low, high = sorted(ax.get_ylim())
    for label, depth, colour, dashes in lines:
        values = as_line(depth)[shown]
        if ((low <= values) & (values <= high)).any():
            ax.plot(
                distance[shown], values, color=colour, linewidth=0.7, dashes=dashes, label=label
            )
    if not view.dips:
        draw_horizons(ax, product, shown, metres, as_line)
    doubtful, bed = product.doubtful, placed(product.column("bed_depth"))
    draw_beads(ax, distance[doubtful], bed[doubtful], product.settings.min_confidence)


def _hang_from_surface(
    pixels: Floats, overview: Overview, distance: Floats, surface: Floats
) -> tuple[Floats, Floats]:
    """Shift each column to its elevation. Returns the image, and its bottom and top."""
    known = np.isfinite(surface)
    if not known.any():
        raise SarfocusError("the surface's elevation is unknown here; draw against depth instead")
    top = np.interp(overview.distance, distance[known], surface[known]) - overview.depth[0]
    rows, span = len(overview.depth), np.ptp(top) + len(overview.depth) * overview.row_step
    step = max(overview.row_step / 3, span / 4000)
    elevation = top.max() + overview.row_step / 2 - step * (np.arange(int(span / step)) + 0.5)
    row = np.rint((top[:, None] - elevation) / overview.row_step).astype(int)
    hung = pixels[np.arange(len(top))[:, None], np.clip(row, 0, rows - 1)]
    hung[(row < 0) | (row >= rows)] = np.nan if pixels.ndim == 2 else 0
    return hung, elevation[[-1, 0]] + np.array([-0.5, 0.5]) * step
