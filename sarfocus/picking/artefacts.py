"""Echoes that are not reflectors: multiples, and lines that the instrument draws."""

import numpy as np

from sarfocus.numerics import (
    Booleans,
    Floats,
    Integers,
    decibels,
    noise_deviation,
    robust_deviation,
)
from sarfocus.picking.bed.section import Section
from sarfocus.product import Product

_BOUNCES = (1, 2)
_MULTIPLE_CELLS = 2.0
_LOOSE = 0.12  # of the antenna's height
_LEAST_BOUNCE_LOSS = 25.0  # dB from the surface to its multiple
_OUTSHINING = 6.0  # dB over an artefact's usual level, at which something else is there
_LEAST_STRIPE = 2.0  # dB of contrast, in a third of the bins
_STRONG_STRIPE = 18.0
_STILL = 0.35  # range cells rms, within which a line is fixed in two-way time
_FEWEST_BINS, _LEAST_SHARE = 16, 0.25  # in a section; of those, in a stripe


def surface_multiples(section: Section, contrast: Floats) -> tuple[Booleans, Booleans]:
    """Where the surface's multiples lie, and where in that nothing outshines them."""
    zone, hidden = np.zeros((2, *section.level.shape), bool)
    bins = np.arange(len(section.height))
    if np.median(section.height) <= 0:
        return zone, hidden
    brightest = np.inf
    if section.depth[0] <= 0:
        surface = section.around(section.level, bins, section.row_at(bins, 0 * section.height), 1)
        brightest = np.median(surface.max(axis=1)) - _LEAST_BOUNCE_LOSS
    for bounces in _BOUNCES:
        rows = section.row_at(bins, bounces * section.height)
        showing = section.around(contrast, bins, rows, 1).max(axis=1)[rows >= 0] > _LEAST_STRIPE
        if (rows >= 0).any() and (bounces == 1 or showing.mean() > 0.5):
            level = section.around(section.level, bins, rows, 1).max(axis=1)[rows >= 0]
            usual = min(float(np.percentile(level, 45)), brightest)
            band = section.band(bins, rows, _MULTIPLE_CELLS)
            zone, hidden = zone | band, hidden | band & (section.level < usual + _OUTSHINING)
    return zone, hidden


def keeps_to_multiple(product: Product, depth: Floats, columns: slice) -> Booleans:
    """Return the picks that may be the surface's multiple, if most of them may be.

    This is for an echogram whose surface was taken from its echo. If that is rough or saturated,
    its range is too loose to place the multiple exactly.
    """
    height = product.height[columns]
    near = np.abs(product.stack_in(columns).optical_depth(depth) - height) < _LOOSE * height
    is_loose = product.attributes.get("surface_source", "").startswith("the echo")
    is_most = near.sum() > 0.7 * np.isfinite(depth).sum()
    return near & (is_most and is_loose and not product.from_pulses)


def multiples_of(optical: Floats, height: Floats, order: int = 1) -> list[Floats]:
    """Optical depths of an echo's multiples, with up to `order` more trips through air or ice."""
    bounce = np.where(height > 0, height, np.nan)
    return [
        (1 + trips - by_air) * optical + (by_air * bounce if by_air else 0)
        for trips in range(1, order + 1)
        for by_air in range(trips, -1, -1)
    ]


def parents_of(optical: Floats, height: Floats) -> list[Floats]:
    """Optical depths of the echoes of which this could be a multiple."""
    if not np.any(height > 0):
        return [optical / 2]
    by_air = [optical - bounces * height for bounces in _BOUNCES]
    return [*by_air, optical / 2, (optical - height) / 2, optical / 3]


def stripes_in(section: Section, contrast: Floats) -> Booleans:
    """Lines that the instrument draws, which are fixed in two-way time.

    A true echo comes later as the aircraft climbs, and a rough one flickers. In level flight, a
    strong line may be a level mirror, and is left.
    """
    stripes, count = np.zeros(contrast.shape, bool), len(contrast)
    if count < _FEWEST_BINS:
        return stripes
    rise = section.height - np.median(section.height)
    every, some = np.arange(count), np.arange(0, count, -(-count // 256))
    rows = section.row_at(some[:, None], section.optical - rise[some, None])
    levels = np.where(rows >= 0, contrast[some[:, None], np.maximum(rows, 0)], 0)
    usual = np.pad(np.percentile(levels, 70, axis=0), 1)
    is_line = (
        (usual[1:-1] > _LEAST_STRIPE) & (usual[1:-1] >= usual[:-2]) & (usual[1:-1] > usual[2:])
    )
    for row in np.flatnonzero(is_line):
        bins, path = some[rows[:, row] >= 0], rows[rows[:, row] >= 0, row]
        peak, wider = (section.around(section.level, bins, path, n).max(axis=1) for n in (0.7, 1.5))
        # Leave out the bins in which something else crosses the line, or runs beside it.
        ceiling = np.percentile(peak, 30) + _OUTSHINING
        alone = (peak < ceiling) & (peak >= wider)
        if alone.mean() >= _LEAST_SHARE and _is_stripe(
            section, bins[alone], path[alone], usual[row + 1] > _STRONG_STRIPE
        ):
            line: Integers = section.row_at(every, section.optical[row] - rise)
            stripes |= section.band(every, line, 1.5) & (section.level < ceiling)
    return stripes


def _is_stripe(section: Section, bins: Integers, rows: Integers, is_strong: bool) -> bool:
    cell = section.optical_cell
    power = 10 ** (
        (section.around(section.level, bins, rows, 1) - section.floor[bins, None]) / 10.0
    )
    middle = section.middle_of(bins, rows)
    # Firn that thins delays a level mirror's echo just as a climb does.
    every, usual = np.arange(len(section.height)), np.array(np.median(middle))
    rise = section.height + section.optical_at(every, usual)
    time = section.height[bins] + section.optical_at(bins, middle)
    depth = time - rise[bins]
    in_time, in_depth = robust_deviation(time, 0.5), robust_deviation(depth, 0.5)
    heave, whole_heave = np.std(rise[bins]), np.std(rise)
    # A level mirror stands still in time at the top and the bottom of each heave.
    if in_time > _STILL * cell or heave < 0.5 * whole_heave - 0.05 * cell:
        return False
    if is_strong:  # a shelf that thickens as the aircraft sinks stands nearly still too
        most = min(0.4 * np.std(depth), _STILL / 3 * cell)
        return bool(heave > 0.1 * cell and np.std(time) < most)
    if heave > 0.1 * cell and min(in_time, in_depth) < 0.6 * max(in_time, in_depth):
        return in_time < in_depth
    return noise_deviation(np.diff(decibels(power.sum(axis=1)))) <= 0.6 * section.speckle
