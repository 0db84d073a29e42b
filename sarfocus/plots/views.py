"""Which part of a product a radargram shows, and on what scale."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError
from sarfocus.measuring.averaging import Overview, average_power, equalised, evenly_spaced
from sarfocus.measuring.dips import band_power
from sarfocus.numerics import Floats, between, decibels
from sarfocus.plots.conventions import automatic_limits

Limits = tuple[float, float]


@dataclass(frozen=True)
class View:
    along: Limits | None = None
    depth: Limits | None = None
    elevation: bool = False  # draw against elevation, not depth
    dips: bool = False  # colour by Doppler band
    picks: bool = True  # draw the surface and the bed
    limits: Limits | None = None  # dB
    cmap: str = "gray"
    equalise: bool = False  # even out the brightness with depth

    @property
    def power_label(self) -> str:
        return "Power over the trend with depth (dB)" if self.equalise else "Power (dB)"


def bed_zoom(products: Sequence[Product], along: Limits | None) -> Limits:
    """The depths around the picked bed."""
    picks = np.concatenate([p.column("bed_depth")[between(p.distance, along)] for p in products])
    if not np.isfinite(picks).any():
        raise SarfocusError("no bed was picked here; give --depth to zoom by hand")
    top, bottom = np.nanpercentile(picks, [0.5, 99.5])
    margin = max(0.25 * (bottom - top), 15 * products[0].range_cell)
    return float(top - margin), float(bottom + margin)


def overview_of(product: Product, view: View, size: Sequence[float] | Floats) -> Overview:
    """The image averaged in power, down to about a width and height in pixels."""
    columns, rows = between(product.distance, view.along), between(product.depth, view.depth)
    if columns.start == columns.stop or rows.start == rows.stop:
        raise SarfocusError(
            f"nothing lies in that window; the image spans distances {product.distance[0]:g}:"
            f"{product.distance[-1]:g} and depths {product.depth[0]:g}:{product.depth[-1]:g}"
        )
    along = -(-(columns.stop - columns.start) // int(max(0.9 * size[0], 100)))
    down = -(-(rows.stop - rows.start) // int(max(0.9 * size[1], 100)))
    read: Callable[[slice, slice], Floats] | None = None
    if view.dips:
        if not product.is_focused:
            raise SarfocusError("--dips needs focused products; focus the pulses first")
        read = functools.partial(band_power, product)
    overview = average_power(product, columns, rows, (along, down), read)
    overview = evenly_spaced(overview)
    return equalised(overview, product.range_cell) if view.equalise else overview


def power_limits(products: Sequence[Product], overviews: Sequence[Overview], view: View) -> Limits:
    """The surface echo outshines everything and is of least interest, so it may saturate."""
    levels = []
    for product, overview in zip(products, overviews, strict=True):
        in_ice = overview.depth > 6 * product.range_cell
        levels.append(decibels(overview.total[:, in_ice if in_ice.any() else slice(None)]))
    low, high = automatic_limits(*levels)
    return low - 5 * view.equalise, high  # the trend runs through the layers, not under them
