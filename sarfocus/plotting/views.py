"""What a radargram shows: which part of a product, on what scale, and with which picks.

The quick-look, the printed figures and the viewer share this. It must not import Matplotlib.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn_of_kilometres
from sarfocus.focusing.averaging import (
    Overview,
    average_power,
    band_power,
    equalised,
    evenly_spaced,
)
from sarfocus.numerics import Floats, between, decibels
from sarfocus.plotting.conventions import (
    BLUE,
    VERMILION,
    YELLOW,
    DistanceUnit,
    Limits,
    automatic_limits,
    doubt_label,
)
from sarfocus.product import Product

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

MOST_VERTICES = 4000  # in a drawn line, which is more than a page or a screen resolves

_USUAL_SPAN = 55.0  # dB from the noise to white
_WIDEST_SPAN = 70.0  # dB; in a wider scale, faint layers could not be told apart
_MOST_SATURATED = 45.0  # dB by which bright layers may pass the top of the scale


@dataclass(frozen=True)
class View:
    """The choices that a user makes for a radargram."""

    along: Limits | None = None  # m
    depth: Limits | None = None  # m
    elevation: bool = False  # draw against elevation, not depth
    dips: bool = False  # draw the measured dips, or else colour by Doppler band
    picks: bool = True  # draw the surface, the bed and the horizons
    limits: Limits | None = None  # dB
    cmap: "str | Colormap" = "gray"
    equalise: bool = False  # even out the brightness with depth
    distance_unit: DistanceUnit = "auto"  # of the horizontal axis

    @property
    def power_label(self) -> str:
        return "Power over the trend with depth (dB)" if self.equalise else "Power (dB)"

    def shows_dips(self, product: Product) -> bool:
        """Return whether the pixels are the dips that `horizons` measured, and not power."""
        return self.dips and product.has_dips

    def shows_bands(self, product: Product) -> bool:
        """Return whether the pixels are coloured by Doppler band."""
        return self.dips and not product.has_dips

    def columns(self, product: Product) -> slice:
        """Return the columns in view, thinned to as many as a drawn line needs."""
        shown = between(product.distance, self.along)
        return slice(shown.start, shown.stop, (shown.stop - shown.start) // MOST_VERTICES + 1)


class Pick(NamedTuple):
    """A curve to draw over a radargram."""

    label: str
    depth: Floats  # in each column, m; NaN where it is not drawn
    colour: str


def picks_of(product: Product) -> tuple[Pick, Pick, Pick]:
    """Return the surface, the confident picks of the bed, and its doubtful ones."""
    doubtful = np.where(product.doubtful, product.column("bed_depth"), np.nan)
    return (
        Pick("Surface", 0 * product.height, BLUE),
        Pick("Bed pick", product.confident("bed_depth"), VERMILION),
        Pick(doubt_label(product.settings.min_confidence), doubtful, YELLOW),
    )


def title_of(product: Product, title: str | None) -> str:
    """Return the title that was given, or else the product's own."""
    return product.title if title is None else title


def bed_zoom(products: Sequence[Product], along: Limits | None) -> Limits:
    """Return the depths around the picked bed, m."""
    picks = np.concatenate([p.column("bed_depth")[between(p.distance, along)] for p in products])
    if not np.isfinite(picks).any():
        raise SarfocusError("no bed was picked here; give --depth to zoom by hand")
    top, bottom = np.nanpercentile(picks, [0.5, 99.5])
    margin = max(0.25 * (bottom - top), 15 * products[0].range_cell)
    return float(top - margin), float(bottom + margin)


def ice_zoom(product: Product) -> Limits:
    """Return the depths from the surface to the bed, or to the end if the bed is doubtful, m."""
    bed, margin = product.confident("bed_depth"), 10 * product.range_cell
    deepest = 1.05 * np.nanmax(bed) + margin if np.isfinite(bed).mean() > 0.9 else np.inf
    return -margin / 2, float(deepest)


def overview_of(product: Product, view: View, size: Sequence[float] | Floats) -> Overview:
    """Return the part in view, averaged in power down to about a width and height in pixels."""
    columns, rows = between(product.distance, view.along), between(product.depth, view.depth)
    warn_of_kilometres("--along", view.along or (), product.distance[-1])
    if columns.start == columns.stop or rows.start == rows.stop:
        raise SarfocusError(
            f"nothing lies in that window; the image spans distances {product.distance[0]:g}:"
            f"{product.distance[-1]:g} and depths {product.depth[0]:g}:{product.depth[-1]:g}"
        )
    along = -(-(columns.stop - columns.start) // int(max(0.9 * size[0], 100)))
    down = -(-(rows.stop - rows.start) // int(max(0.9 * size[1], 100)))
    read: Callable[[slice, slice], Floats] | None = None
    if view.shows_dips(product):
        read = partial(_confident_dips, product)
    elif view.shows_bands(product):
        if not product.has_phase:
            raise SarfocusError("--dips needs a product of `focus` or `horizons`; run one first")
        read = partial(band_power, product)
    overview = average_power(product, columns, rows, (along, down), read)
    overview = evenly_spaced(overview, product.distance)
    if view.equalise and not view.shows_dips(product):
        return equalised(overview, product.range_cell)
    return overview


def power_limits(products: Sequence[Product], overviews: Sequence[Overview], view: View) -> Limits:
    """Return one scale for some images, dB. It starts at the noise, so that a faint bed shows.

    The surface echo outshines everything and is of least interest, so it saturates. So may bright
    layers beneath it, but not a lone target, nor a bright bed, which would be lost among them.
    """
    if view.equalise and all(product.has_dips for product in products):
        # A product of `horizons` is drawn for its layers, if they fill much of the view.
        layers = list(map(_levels_above_bed, products, overviews))
        if all(each.size > 0.3 * o.power.size for each, o in zip(layers, overviews, strict=True)):
            return automatic_limits(*layers, span=_USUAL_SPAN)
    levels = []
    for product, overview in zip(products, overviews, strict=True):
        in_ice = overview.depth > 6 * product.range_cell
        levels.append(decibels(overview.total[:, in_ice if in_ice.any() else slice(None)]))
    noise, high = automatic_limits(*levels, span=np.inf)
    # A layer is what is bright along half of a row or more.
    brightest_layer = max(
        np.median(np.nan_to_num(each, nan=-1e3, neginf=-1e3), axis=0).max() for each in levels
    )
    saturated = np.clip(brightest_layer - (high - _MOST_SATURATED), 0, _MOST_SATURATED)
    wanted = max(noise + _USUAL_SPAN, *map(_bed_level, products, overviews))
    high = float(np.ceil(np.clip(wanted, high - saturated, high)))
    low = max(noise, high - _WIDEST_SPAN)
    if view.equalise:  # the trend runs through the layers, not under them
        low -= 5
    return low, high


def _confident_dips(product: Product, columns: slice, rows: slice) -> Floats:
    dip = product.pixels("layer_dip", columns, rows)
    confidence = product.pixels("layer_dip_confidence", columns, rows)
    return np.where(confidence >= product.settings.min_confidence, dip, np.float32("nan"))


def _levels_above_bed(product: Product, overview: Overview) -> Floats:
    """Return the levels of the pixels that are clear of the surface and of the bed, dB."""
    bed = np.interp(overview.distance, product.distance, product.confident("bed_depth"))
    margin = 8 * product.range_cell
    in_ice = (overview.depth > margin) & ~(overview.depth > bed[:, None] - margin)
    return decibels(overview.power[in_ice])


def _bed_level(product: Product, overview: Overview) -> float:
    """Return the upper quartile of the bed's level, dB, or minus infinity if none is in view."""
    depth = np.interp(overview.distance, product.distance, product.column("bed_depth"))
    seen = np.flatnonzero((overview.depth[0] <= depth) & (depth <= overview.depth[-1]))
    rows = np.rint((depth[seen] - overview.depth[0]) / overview.row_step).astype(int)
    level = decibels(overview.total[seen, rows.clip(max=len(overview.depth) - 1)])
    level = level[np.isfinite(level)]
    return float(np.percentile(level, 75)) if len(level) else -np.inf
