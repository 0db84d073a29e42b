"""A product's power, averaged in bins for figures and picking, or split into Doppler bands."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.focusing.geometry import Beam
from sarfocus.numerics import Floats, decibels, running_mean, runs, strips
from sarfocus.product import Product
from sarfocus.refraction.stack import turn_by_firn

_GAP = 3.0  # usual steps from the nearest column, beyond which there is a gap
_HALO_CELLS = 40  # resolution cells read either side of a strip, so that its filters have no seam


class Overview(NamedTuple):
    """Part of an image, as its mean power in bins of columns and rows."""

    distance: Floats  # m
    depth: Floats  # m
    power: Floats  # column × row, with any further axes after; NaN where there are no data
    column_step: float  # m
    row_step: float  # m

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The outer edges of the pixels: left, right, bottom and top."""
        across, down = self.column_step / 2, self.row_step / 2
        (left, right), (top, bottom) = self.distance[[0, -1]], self.depth[[0, -1]]
        return left - across, right + across, bottom + down, top - down

    @property
    def total(self) -> Floats:
        """The power as column × row, summed over Doppler bands if it has them."""
        return self.power.sum(axis=2) if self.power.ndim == 3 else self.power


def average_power(
    product: Product,
    columns: slice,
    rows: slice,
    factors: tuple[int, int],
    read: Callable[[slice, slice], Floats] | None = None,
) -> Overview:
    """Return the mean power in bins of `factors` columns and rows, reading a strip at a time.

    It is the product's own power, unless `read` supplies another for given columns and rows.
    """
    along, down = factors
    depth = product.depth[rows]
    power = [
        bin_means((read or product.power)(strip, rows), along, down)
        for strip in strips(columns, len(depth), along)
    ]
    # The last bin is placed as if it were whole. An echogram's columns may be unevenly spaced.
    distance = product.distance[columns]
    beyond = distance[-1] + product.column_step * np.arange(1, -len(distance) % along + 1)
    return Overview(
        np.append(distance, beyond).reshape(-1, along).mean(axis=1),
        depth[::down] + (down - 1) / 2 * product.row_step,
        np.concatenate(power),
        along * product.column_step,
        down * product.row_step,
    )


def bin_means(values: Floats, along: int, down: int) -> Floats:
    """Return means over bins of `along` × `down` values on the first two axes, leaving out NaN."""

    def sums(terms: Floats) -> Floats:
        if short := -len(terms) % along:
            terms = np.concatenate([terms, np.zeros((short, *terms.shape[1:]), terms.dtype)])
        terms = terms.reshape(-1, along, *terms.shape[1:]).sum(axis=1, dtype=values.dtype)
        if down > 1:
            terms = np.add.reduceat(terms, np.arange(0, terms.shape[1], down), axis=1)
        return np.asarray(terms)

    columns, rows = values.shape[:2]
    sizes = np.bincount(np.arange(columns) // along), np.bincount(np.arange(rows) // down)
    counts = np.outer(*sizes)
    further_axes = tuple(range(2, values.ndim))
    with np.errstate(invalid="ignore"):
        totals = sums(values)
        means = totals / np.expand_dims(counts.astype(totals.dtype), further_axes)
        # Data are usually missing from only a few rows, at the top and the bottom.
        holed = np.asarray(np.isnan(totals).any(axis=(0, *further_axes)))
        for first, stop in runs(holed):
            part = values[:, first * down : stop * down]
            known = ~np.isnan(part)
            means[:, first:stop] = sums(np.where(known, part, 0)) / sums(known)
    return np.asarray(means)


def gap_reach(distance: Floats) -> float:
    """Return how far from the nearest of these columns a gap in the line begins, m."""
    return float(_GAP * np.percentile(np.diff(distance), 90)) if len(distance) > 1 else np.inf


def evenly_spaced(overview: Overview, distance: Floats) -> Overview:
    """Return the overview at even distances, each from its nearest column, with NaN in gaps.

    Gaps are found from the product's own `distance`, since a bin may have columns on both sides.
    """
    even = np.linspace(overview.distance[0], overview.distance[-1], len(overview.distance))
    if np.abs(even - overview.distance).max() <= 0.01 * overview.column_step:
        return overview
    nearest = np.rint(np.interp(even, overview.distance, np.arange(len(even)))).astype(int)
    power, step = overview.power[nearest], even[1] - even[0]
    own = np.rint(np.interp(even, distance, np.arange(len(distance)))).astype(int)
    power[np.abs(distance[own] - even) > max(gap_reach(distance), step)] = np.nan
    return overview._replace(distance=even, power=power, column_step=step)


def equalised(overview: Overview, cell: float) -> Overview:
    """Divide the power by its trend with depth, so that layers and a deep bed share one scale."""
    gain = depth_gain(overview, cell).reshape(-1, *[1] * (overview.power.ndim - 2))
    return overview._replace(power=overview.power * gain)


def depth_gain(overview: Overview, cell: float) -> Floats:
    """Return one over the trend of power with depth, for each row. `cell` is a range cell, m.

    Below the surface the trend only falls, and is taken from the darker rows over a span of depth.
    So a level layer or bed keeps its contrast.
    """
    level = np.sort(decibels(overview.total), axis=0)
    known = np.count_nonzero(~np.isnan(level), axis=0)
    typical = level[known // 2, np.arange(len(known))]
    rows = np.flatnonzero(np.isfinite(typical))
    if len(rows) < 2:
        return np.ones(len(known))
    depth, typical = overview.depth[rows], typical[rows]
    # The power falls fastest at the top, so the span grows with depth.
    span = np.clip(0.5 * depth, 3 * cell, max(float(np.ptp(depth)) / 12, 3 * cell))
    first, stop = np.searchsorted(depth, [depth - span, depth + span])
    trend = np.array(
        [np.median(typical[a : max(b, a + 1)]) for a, b in zip(first, stop, strict=True)]
    )
    top = min(int(np.searchsorted(depth, 0.0)), len(depth) - 1)
    top += int(trend[top:].argmax())
    trend[:top], trend[top:] = trend[top], np.minimum.accumulate(trend[top:])
    trend = np.interp(overview.depth, depth, running_mean(trend, 2 * cell / overview.row_step))
    return np.asarray(10 ** (-trend / 10))


def band_angles(product: Product) -> Floats:
    """Return the middles of the rear, centre and front Doppler bands, as degrees at the antenna."""
    beam = Beam.of(product.settings)
    angles: Floats = np.arcsin(beam.centre + beam.half_width * np.array([-2, 0, 2]) / 3)
    return np.degrees(angles)


def band_power(product: Product, columns: slice, rows: slice) -> Floats:
    """Return the power in three Doppler bands, as column × row × (rear, centre, front).

    The bands overlap, and sum to the whole. The one that holds a layer tells which way it dips.
    """
    import scipy.fft  # slow to import

    step, cell = product.column_step, product.along_cell
    if not product.holds_beam:
        raise SarfocusError(
            f"columns {step:g} m apart do not hold the Doppler band; focus again with a --spacing "
            f"of at most {cell:.3g}"
        )
    halo = int(_HALO_CELLS * cell / step)
    read = slice(max(columns.start - halo, 0), columns.stop + halo)
    image = product.image(read, rows)
    empty = np.isnan(image)

    # The product's phase follows the aircraft's heave and the firn, which would pass for dip.
    wavenumber = product.wavenumber
    level = np.exp(1j * wavenumber * product.column("altitude")[read]).astype(np.complex64)
    length = scipy.fft.next_fast_len(len(image) + halo)
    image = np.where(empty, 0, image) * level[:, None]
    turn_by_firn(image, product.stack, product.distance[read], product.depth[rows], wavenumber)
    spectrum = scipy.fft.fft(image, length, axis=0)

    beam = Beam.of(product.settings)
    centre = beam.centre / (2 * beam.half_width * cell)  # cycles per metre
    offset = (np.fft.fftfreq(length, step) - centre + 0.5 / step) % (1 / step) - 0.5 / step
    side = np.sin(np.pi / 2 * np.clip(3 * offset * cell, -1, 1))
    gains = [np.maximum(-side, 0), np.sqrt(1 - side**2), np.maximum(side, 0)]
    kept = slice(columns.start - read.start, columns.stop - read.start)
    bands = [
        scipy.fft.ifft(spectrum * gain[:, None].astype(np.float32), axis=0)[kept] for gain in gains
    ]
    return np.where(empty[kept, :, None], np.nan, np.abs(np.stack(bands, axis=-1)) ** 2)
