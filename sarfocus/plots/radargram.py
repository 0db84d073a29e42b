"""Radargrams: one or several on a scale, in grey or coloured by Doppler band."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.patches import Patch

from sarfocus.arrays import Floats, decibels
from sarfocus.errors import SarfocusError
from sarfocus.measuring.averaging import Overview, average_power
from sarfocus.measuring.dips import band_angles, band_power
from sarfocus.plots import style
from sarfocus.product import Product, between

Limits = tuple[float, float]

# Orange against blue is the one contrast of hue that every common kind of colour vision keeps.
_BAND_COLOURS = ("#ff9d00", "#f2f2f2", "#3d9bff")
_POWER_LABEL = "Power (dB)"


@dataclass(frozen=True)
class View:
    along: Limits | None = None
    depth: Limits | None = None
    elevation: bool = False  # draw against elevation, not depth
    dips: bool = False  # colour by Doppler band
    picks: bool = True  # draw the surface and the bed
    limits: Limits | None = None  # dB
    cmap: str = "gray"


def draw_radargram(ax: Axes, product: Product, view: View, title: str | None) -> None:
    overview = _overview(ax, product, view)
    _draw(ax, product, overview, view, view.limits or _limits([product], [overview]))
    style.set_title(ax, _title(product, title), product.simulated)
    if view.dips:
        ax.legend(handles=_band_keys(product), frameon=True, loc="lower left")


def save_radargrams(
    page: style.Page, products: Sequence[Product], view: View, titles: Sequence[str] = ()
) -> None:
    """Panels side by side on one scale."""
    count = len(products)
    narrow = page.is_narrow("double")
    across = 1 if narrow else count if count <= 3 else 2 if count == 4 else 3
    down = -(-count // across)
    with page.figure(
        "double", 0.55 * down + 0.25 if narrow else (0.5 if across < 3 else 0.42) * down
    ) as figure:
        grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
        axes = list(grid[:count])
        for unused in grid[count:]:
            unused.remove()
        overviews = [
            _overview(ax, product, view) for ax, product in zip(axes, products, strict=True)
        ]
        limits = view.limits or _limits(products, overviews)
        longest = max(float(np.ptp(overview.distance)) for overview in overviews)
        extents = []
        for number, (ax, product) in enumerate(zip(axes, products, strict=True)):
            extents.append(_draw(ax, product, overviews[number], view, limits, longest))
            title = _title(product, titles[number] if titles else None)
            letter = f"({chr(ord('a') + number)}) " if count > 1 else ""
            style.set_title(ax, letter + title, product.simulated)
            ax.tick_params(labelbottom=True)
            if number % across:
                ax.set_ylabel("")
        left, right, *vertical = np.array(extents).T
        axes[0].set_xlim(left.min(), right.max())
        axes[0].set_ylim(sorted([np.min(vertical), np.max(vertical)], reverse=not view.elevation))

        scale = ScalarMappable(
            Normalize(*limits), style.colour_map("gray" if view.dips else view.cmap)
        )
        figure.colorbar(scale, ax=axes, label=_POWER_LABEL, pad=0.015, aspect=28, fraction=0.05)
        keys = _band_keys(products[0]) if view.dips else []
        keys += {line.get_label(): line for ax in axes for line in ax.lines}.values()
        if keys:
            figure.legend(
                handles=keys, loc="outside lower center", ncols=2 if narrow else len(keys)
            )


def bed_zoom(products: Sequence[Product], along: Limits | None) -> Limits:
    """The depths around the picked bed."""
    picks = np.concatenate([p.column("bed_depth")[between(p.distance, along)] for p in products])
    if not np.isfinite(picks).any():
        raise SarfocusError("no bed was picked here; give --depth to zoom by hand")
    top, bottom = np.nanpercentile(picks, [0.5, 99.5])
    margin = max(0.25 * (bottom - top), 15 * products[0].range_cell)
    return float(top - margin), float(bottom + margin)


def _title(product: Product, title: str | None) -> str:
    return str(product.attributes.get("title", "")) if title is None else title


def _overview(ax: Axes, product: Product, view: View) -> Overview:
    """The image averaged in power, down to about the pixels that the axes have."""
    columns, rows = between(product.distance, view.along), between(product.depth, view.depth)
    if columns.start == columns.stop or rows.start == rows.stop:
        raise SarfocusError(
            f"nothing lies in that window; the image spans distances {product.distance[0]:g}:"
            f"{product.distance[-1]:g} and depths {product.depth[0]:g}:{product.depth[-1]:g}"
        )
    box = ax.get_window_extent()
    along = -(-(columns.stop - columns.start) // int(max(0.9 * box.width, 100)))
    down = -(-(rows.stop - rows.start) // int(max(0.9 * box.height, 100)))
    read: Callable[[slice, slice], Floats] | None = None
    if view.dips:
        if "image_real" not in product.variables:
            raise SarfocusError("--dips needs focused products; focus the pulses first")
        read = functools.partial(band_power, product)
    return average_power(product, columns, rows, (along, down), read)


def _total(overview: Overview) -> Floats:
    return overview.power.sum(axis=2) if overview.power.ndim == 3 else overview.power


def _limits(products: Sequence[Product], overviews: Sequence[Overview]) -> Limits:
    """The surface echo outshines everything and is of least interest, so it may saturate."""
    levels = []
    for product, overview in zip(products, overviews, strict=True):
        in_ice = overview.depth > 6 * product.range_cell
        levels.append(decibels(_total(overview)[:, in_ice if in_ice.any() else slice(None)]))
    return style.automatic_limits(*levels)


def _draw(
    ax: Axes, product: Product, overview: Overview, view: View, limits: Limits, length: float = 0.0
) -> tuple[float, float, float, float]:
    """Returns the image's extent."""
    unit, metres = ("km", 1000) if (length or np.ptp(overview.distance)) > 2000 else ("m", 1)
    level = decibels(_total(overview))
    pixels = _composite(overview, level, limits) if view.dips else np.maximum(level, limits[0])
    surface = product.column("surface_elevation")
    vertical = overview.depth[[-1, 0]] + np.array([0.5, -0.5]) * overview.row_step
    if view.elevation:
        pixels, vertical = _hang_from_surface(pixels, overview, product.distance, surface)
    horizontal = overview.distance[[0, -1]] + np.array([-0.5, 0.5]) * overview.column_step
    extent = (horizontal[0] / metres, horizontal[1] / metres, vertical[0], vertical[1])
    ax.imshow(
        pixels.swapaxes(0, 1),
        cmap=style.colour_map(view.cmap),
        norm=Normalize(*limits),
        extent=extent,
        aspect="auto",
        interpolation="nearest",  # the overview has already averaged, and in power
        interpolation_stage="data",
    )

    if view.picks:
        shown = between(product.distance, view.along)
        thinned = slice(shown.start, shown.stop, (shown.stop - shown.start) // 4000 + 1)
        top = surface if view.elevation else 0 * surface
        bed = product.column("bed_elevation" if view.elevation else "bed_depth")
        colours = (style.GREEN, "#cc79a7") if view.dips else (style.BLUE, style.VERMILION)
        for label, values, colour in zip(("Surface", "Bed pick"), (top, bed), colours, strict=True):
            values = values[thinned]
            if ((vertical.min() <= values) & (values <= vertical.max())).any():
                at = product.distance[thinned] / metres
                ax.plot(at, values, color=colour, linewidth=0.7, dashes=(2, 3), label=label)
    ax.set(xlim=extent[:2], ylim=extent[2:], xlabel=f"Distance ({unit})")
    ax.set_ylabel("Elevation (m)" if view.elevation else "Depth (m)")
    return extent


def _composite(overview: Overview, level: Floats, limits: Limits) -> Floats:
    """Brightness is total power, and hue is the mix of the three bands. RGBA."""
    share = np.nan_to_num(overview.power / np.maximum(_total(overview), 1e-37)[..., None]) ** 2
    share /= np.maximum(share.sum(axis=-1, keepdims=True), 1e-30)
    brightness = np.nan_to_num(np.clip((level - limits[0]) / (limits[1] - limits[0]), 0, 1))
    colour = share @ np.array([to_rgb(name) for name in _BAND_COLOURS])
    colour *= (brightness**0.8 / np.maximum(colour.max(axis=-1), 1e-6))[..., None]
    return np.dstack([np.clip(colour, 0, 1), ~np.isnan(level)])


def _band_keys(product: Product) -> list[Artist]:
    meanings = ("Deepens forward", "Level", "Rises forward")
    if product.settings.squint:
        meanings = ("Rear band", "Centre band", "Front band")
    return [
        Patch(
            facecolor=colour,
            edgecolor="black",
            linewidth=0.4,
            label=f"{meaning} ({angle:.0f}°)".replace("-", "−"),
        )
        for colour, meaning, angle in zip(
            _BAND_COLOURS, meanings, band_angles(product) + 0.0, strict=True
        )
    ]


def _hang_from_surface(
    pixels: Floats, overview: Overview, distance: Floats, surface: Floats
) -> tuple[Floats, Floats]:
    """Shift each column to its elevation. Returns the image, and its bottom and top."""
    known = np.isfinite(surface)
    top = np.interp(overview.distance, distance[known], surface[known]) - overview.depth[0]
    rows, span = len(overview.depth), np.ptp(top) + len(overview.depth) * overview.row_step
    step = max(overview.row_step / 3, span / 4000)
    elevation = top.max() + overview.row_step / 2 - step * (np.arange(int(span / step)) + 0.5)
    row = np.rint((top[:, None] - elevation) / overview.row_step).astype(int)
    hung = pixels[np.arange(len(top))[:, None], np.clip(row, 0, rows - 1)]
    hung[(row < 0) | (row >= rows)] = np.nan if pixels.ndim == 2 else 0
    return hung, elevation[[-1, 0]] + np.array([-0.5, 0.5]) * step
