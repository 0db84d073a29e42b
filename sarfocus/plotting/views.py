"""What a radargram shows: which part of a product, on what scale, and with which picks.

The quick-look, the printed figures and the viewer share this. It must not import Matplotlib.
"""

import warnings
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
    bin_means,
    depth_gain,
    equalised,
    evenly_spaced,
)
from sarfocus.focusing.polarity import shortest_cycle, with_fine_rows
from sarfocus.numerics import Floats, between, decibels, running_median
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
_MOST_KEPT = 0.85  # share of the depths, past which cutting off the rest is not worth while
_ECHO_WIDTHS = (1, 12, 150)  # columns of an overview
_ECHO_SCATTERS = 7.5  # mean deviations of the noise, which are six standard ones
_LEAST_SIGNED = 5.0  # times the usual amplitude, at the ends of a signed scale
_PIXELS_PER_CYCLE = 2.0  # of the highest frequency, which signed amplitude needs


class TooFine(SarfocusError):
    """A figure has too few pixels to show the cycles of a signed trace."""


@dataclass(frozen=True)
class View:
    """The choices that a user makes for a radargram."""

    along: Limits | None = None  # m
    depth: Limits | None = None  # m
    elevation: bool = False  # draw against elevation, not depth
    dips: bool = False  # draw the measured dips, or else colour by Doppler band
    picks: bool = True  # draw the surface, the bed and the horizons
    limits: Limits | None = None  # dB
    cmap: "str | Colormap | None" = None  # grey for power, and otherwise diverging
    equalise: bool = False  # even out the brightness with depth
    distance_unit: DistanceUnit = "auto"  # of the horizontal axis
    twtt: bool = False  # draw against two-way time, not depth
    signed: bool = False  # draw signed amplitude, evened out with depth, not power

    def __post_init__(self) -> None:
        for first, second in (("elevation", "twtt"), ("dips", "signed")):
            if getattr(self, first) and getattr(self, second):
                raise SarfocusError(f"--{first} and --{second} cannot both be drawn; give one")

    @property
    def vertical_label(self) -> str:
        if self.twtt:
            return "Two-way time (µs)"
        return "Elevation (m)" if self.elevation else "Depth (m)"

    def vertical(self, product: Product, depth: Floats) -> Floats:
        """Return the place on the vertical axis of a depth in each column, m."""
        if self.twtt:
            return product.delay_of(depth) * 1e6
        return product.column("surface_elevation") - depth if self.elevation else depth

    @property
    def power_label(self) -> str:
        if self.signed:
            return "Amplitude, evened out with depth"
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


def echo_zoom(product: Product, whole: Overview) -> Limits | None:
    """Return the depths down to a little below the last echo or pick, unless that saves little.

    An echo may be a point or a faint layer, so the image is averaged over several widths. The
    noise may change with depth and along the line, so each pixel is judged by its surroundings.
    """
    picked = [product.column(name) for name in ("bed_depth", "archive_bed_depth")]
    deepest = np.fmax.reduce(np.concatenate(picked), initial=0.0)
    top, bottom = whole.depth[[0, -1]]
    rows, is_echo = len(whole.depth), np.zeros(len(whole.depth), bool)
    if deepest > top + _MOST_KEPT * (bottom - top):
        return None

    def around(values: Floats) -> Floats:
        padded = np.pad(np.nan_to_num(values), rows // 8, "edge")
        return running_median(padded, rows // 8)[rows // 8 :][:rows]

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of rows of NaN
        for width in _ECHO_WIDTHS:
            level = np.cbrt(bin_means(whole.power, width, 1))  # whose noise is nearly Gaussian
            level = level / around(np.nanmedian(level, axis=0))
            level = level / np.nanmedian(level[:, rows // 2 :], axis=1, keepdims=True) - 1
            scatter = around(np.nanmean(np.abs(level), axis=0))
            is_echo |= (level > _ECHO_SCATTERS * scatter + 0.1).any(axis=0)
    # Few pulses reach the first and last rows, so their noise flares up.
    is_echo[: rows // 100] = is_echo[-rows // 30 :] = False
    deepest = whole.depth[is_echo].max(initial=deepest)
    end = deepest + max(0.15 * (deepest - top), 20 * product.range_cell)
    if deepest < 10 * product.range_cell or end > top + _MOST_KEPT * (bottom - top):
        return None  # where only the surface shows, the whole record is worth seeing
    start = whole.depth[is_echo].min(initial=0) - 0.1 * end  # the air is empty too
    return float(max(start, product.depth[0])), float(end)


def overview_of(product: Product, view: View, size: Sequence[float] | Floats) -> Overview:
    """Return the part in view, averaged in power down to about a width and height in pixels."""
    if view.signed:
        cycle, product = shortest_cycle(product), with_fine_rows(product)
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
    if view.signed:
        if (most := cycle * size[1] / _PIXELS_PER_CYCLE) < np.ptp(product.depth[rows]):
            raise TooFine(
                f"the figure can show the waveform over only {most:.3g} m of depth; choose a part "
                "with --depth. A higher --dpi shows more"
            )
        read, down = partial(product.pixels, "amplitude"), max(down // 2, 1)
    elif view.shows_dips(product):
        read = partial(_confident_dips, product)
    elif view.shows_bands(product):
        if not product.has_phase:
            raise SarfocusError("--dips needs a product of `focus` or `horizons`; run one first")
        read = partial(band_power, product)
    overview = average_power(product, columns, rows, (along, down), read)
    overview = evenly_spaced(overview, product.distance)
    if view.signed:
        return _gained(overview, product.range_cell)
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


def _gained(signed: Overview, cell: float) -> Overview:
    """Return signed amplitudes evened out with depth, and scaled so that few are beyond ±1.

    The direct wave may saturate, but a bed should not, or its polarity would be lost.
    """
    gained = signed.power * np.sqrt(depth_gain(signed._replace(power=signed.power**2), cell))
    sizes = np.abs(gained[:, signed.depth > min(4 * cell, signed.depth[-1] / 2)])
    sizes = np.append(sizes[np.isfinite(sizes)], 0)
    return signed._replace(power=gained / max(np.percentile(sizes, 99.7), _LEAST_SIGNED))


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
