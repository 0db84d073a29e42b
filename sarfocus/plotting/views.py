"""Which part of a product a radargram shows, and on what scale."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import Colormap

from sarfocus.errors import SarfocusError, warn_of_kilometres
from sarfocus.focusing.averaging import (
    Overview,
    average_power,
    band_power,
    equalised,
    evenly_spaced,
)
from sarfocus.numerics import Floats, between, decibels
from sarfocus.plotting.conventions import DistanceUnit, automatic_limits
from sarfocus.product import Product

Limits = tuple[float, float]

_MOST_VERTICES = 4000
_USUAL_SPAN, _WIDEST_SPAN, _MOST_SATURATED = 55.0, 70.0, 45.0  # dB


@dataclass(frozen=True)
class View:
    along: Limits | None = None
    depth: Limits | None = None
    elevation: bool = False  # draw against elevation, not depth
    dips: bool = False  # draw the measured dips, or else colour by Doppler band
    picks: bool = True  # draw the surface, the bed and the horizons
    limits: Limits | None = None  # dB
    cmap: str | Colormap = "gray"
    equalise: bool = False  # even out the brightness with depth
    distance_unit: DistanceUnit = "auto"  # of the horizontal axis

    @property
    def power_label(self) -> str:
        return "Power over the trend with depth (dB)" if self.equalise else "Power (dB)"

    def columns(self, product: Product) -> slice:
        """Those in view, thinned to as many as a drawn line needs."""
        shown = between(product.distance, self.along)
        return slice(shown.start, shown.stop, (shown.stop - shown.start) // _MOST_VERTICES + 1)


def bed_zoom(products: Sequence[Product], along: Limits | None) -> Limits:
    """The depths around the picked bed."""
    picks = np.concatenate([p.column("bed_depth")[between(p.distance, along)] for p in products])
    if not np.isfinite(picks).any():
        raise SarfocusError("no bed was picked here; give --depth to zoom by hand")
    top, bottom = np.nanpercentile(picks, [0.5, 99.5])
    margin = max(0.25 * (bottom - top), 15 * products[0].range_cell)
    return float(top - margin), float(bottom + margin)


def ice_zoom(product: Product) -> Limits:
    """The depths from the surface to the bed, or to the image's end where the bed is doubtful."""
    bed, spare = product.confident("bed_depth"), 10 * product.range_cell
    deepest = 1.05 * np.nanmax(bed) + spare if np.isfinite(bed).mean() > 0.9 else np.inf
    return -spare / 2, float(deepest)


def overview_of(product: Product, view: View, size: Sequence[float] | Floats) -> Overview:
    """The image averaged in power, down to about a width and height in pixels."""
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
    if view.dips and product.has_dips:
        read = functools.partial(_sure_dips, product)
    elif view.dips:
        if not product.has_phase:
            raise SarfocusError("--dips needs a product of `focus` or `horizons`; run one first")
        read = functools.partial(band_power, product)
    overview = average_power(product, columns, rows, (along, down), read)
    overview = evenly_spaced(overview, product.distance)
    is_power = not (view.dips and product.has_dips)
    return equalised(overview, product.range_cell) if view.equalise and is_power else overview


def _sure_dips(product: Product, columns: slice, rows: slice) -> Floats:
    dip, confidence = (
        product.pixels(n, columns, rows) for n in ("layer_dip", "layer_dip_confidence")
    )
    return np.where(confidence >= product.settings.min_confidence, dip, np.float32("nan"))


def power_limits(products: Sequence[Product], overviews: Sequence[Overview], view: View) -> Limits:
    """From the noise upwards, so that a faint bed shows.

    The surface echo outshines everything and is of least interest, so it saturates. So may bright
    layers beneath it, but not a lone target, nor a bright bed, which would be lost among them.
    """
    if view.equalise and all(product.has_dips for product in products):
        layers = list(map(_over_the_bed, products, overviews))
        if all(each.size > 0.3 * o.power.size for each, o in zip(layers, overviews, strict=True)):
            return automatic_limits(*layers, span=_USUAL_SPAN)  # they are what it is drawn for
    levels = []
    for product, overview in zip(products, overviews, strict=True):
        in_ice = overview.depth > 6 * product.range_cell
        levels.append(decibels(overview.total[:, in_ice if in_ice.any() else slice(None)]))
    noise, high = automatic_limits(*levels, span=np.inf)
    # Layers are what is bright along half of a row or more.
    brightest = max(
        np.median(np.nan_to_num(each, nan=-1e3, neginf=-1e3), axis=0).max() for each in levels
    )
    saturated = np.clip(brightest - (high - _MOST_SATURATED), 0, _MOST_SATURATED)
    wanted = max(noise + _USUAL_SPAN, *map(_bed_level, products, overviews))
    high = float(np.ceil(np.clip(wanted, high - saturated, high)))
    low = max(noise, high - _WIDEST_SPAN)
    return low - 5 * view.equalise, high  # the trend runs through the layers, not under them


def _over_the_bed(product: Product, overview: Overview) -> Floats:
    """The levels of the ice, clear of the surface and the bed, dB."""
    bed = np.interp(overview.distance, product.distance, product.confident("bed_depth"))
    spare = 8 * product.range_cell
    in_ice = (overview.depth > spare) & ~(overview.depth > bed[:, None] - spare)
    return decibels(overview.power[in_ice])


def _bed_level(product: Product, overview: Overview) -> float:
    """That three quarters of the bed in view lies under, dB; minus infinity if there is none."""
    depth = np.interp(overview.distance, product.distance, product.column("bed_depth"))
    seen = np.flatnonzero((overview.depth[0] <= depth) & (depth <= overview.depth[-1]))
    rows = np.rint((depth[seen] - overview.depth[0]) / overview.row_step).astype(int)
    level = decibels(overview.total[seen, rows.clip(max=len(overview.depth) - 1)])
    level = level[np.isfinite(level)]
    return float(np.percentile(level, 75)) if len(level) else -np.inf
