"""Echoes that are not reflectors: multiples, the instrument's stripes, and diffractions.

A multiple has made more trips through the air or the ice than its parent, so it lies at a known
optical depth (∫ n dz). A stripe keeps one two-way time while the aircraft rises and falls. A
diffraction is the hyperbola that a point draws in a ground radar's echogram, which has no phase to
focus. It is often brighter than the bed, and its limbs run on beneath it.
"""

import numpy as np

from sarfocus.numerics import (
    Booleans,
    Floats,
    Integers,
    decibels,
    detrended,
    noise_deviation,
    quantile,
    robust_deviation,
    running_maximum,
    running_mean,
    shifted,
)
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import Stretch
from sarfocus.product import Product

BOUNCES = (1, 2)  # extra trips between the antenna and the surface, of the multiples that can show

_MULTIPLE_CELLS = 2.0  # range cells that a multiple fills on either side
_LONG_RUN = 64  # bins, for half of which a bed that only crosses a multiple does not keep to it
_LOOSE_SURFACE = 0.12  # share of the antenna's height by which a surface from its echo may be out
_LEAST_BOUNCE_LOSS = 25.0  # dB from the surface to its multiple
_OUTSHINING = 6.0  # dB over an artefact's usual level, at which something else is there

_LEAST_CONTRAST = 2.0  # dB, at which a stripe or a multiple shows
_STRONG_STRIPE = 18.0  # dB of contrast, over which a line may be a level mirror
_STILL = 0.35  # range cells rms, within which a line is fixed in two-way time
_FEWEST_BINS = 16  # in a section, for its stripes to be told
_LEAST_STRIPE_SHARE = 0.25  # of a stripe's bins, in which nothing else may lie beside it
_LEAST_HEAVE = 0.15  # range cells rms, that tell a stripe from a traced layer

_DROPS = np.arange(1, 8.1, 0.5)  # range cells under an apex, at which both limbs are sought
_LEAST_LIMB_SHARE = 0.8  # of those places, at which they must show
_SPEEDS = np.geomspace(0.88, 1.14, 25)  # of the wave over the ice model's, which may be out
_FEWEST_LIMB_BINS = 4
_LIMB_CELLS = 2.0  # range cells that a limb fills on either side
_LIMB_CONTRAST = 7.0  # dB over the floor, and over one side
_CREST = 3.0  # dB under an echo's peak, within which a pixel is on its crest


def multiples_of(optical: Floats, height: Floats, order: int = 1) -> list[Floats]:
    """Return the optical depths of an echo's multiples, with up to `order` more trips, m."""
    bounce = np.where(height > 0, height, np.nan)
    return [
        (1 + trips - by_air) * optical + (by_air * bounce if by_air else 0)
        for trips in range(1, order + 1)
        for by_air in range(trips, -1, -1)
    ]


def parents_of(optical: Floats, height: Floats) -> list[Floats]:
    """Return the optical depths of the echoes of which an echo could be a multiple, m."""
    if not np.any(height > 0):
        return [optical / 2]
    by_air = [optical - bounces * height for bounces in BOUNCES]
    return [*by_air, optical / 2, (optical - height) / 2, optical / 3]


def cells_from_multiple(product: Product, columns: Integers, depth: Floats, bounces: int) -> Floats:
    """Return the range cells between depths in some columns and a multiple of the surface."""
    away = product.stack_in(columns).optical_depth(depth) - bounces * product.height[columns]
    return np.asarray(np.abs(away) / (product.range_cell * product.settings.ice_index))


def keeps_to_multiple(product: Product, depth: Floats, columns: slice) -> Booleans:
    """Return a mask of the picks that keep to the surface's multiple, and so may be that.

    If an echogram's surface was taken from a rough or saturated echo, its range is too loose to
    place the multiple exactly. Then it is enough that most picks are near it.
    """
    height, cell = product.height[columns], product.range_cell * product.settings.ice_index
    away = np.abs(product.stack_in(columns).optical_depth(depth) - height)
    is_on = (away < _MULTIPLE_CELLS * cell) & (height > 0)
    is_long = running_mean(1.0 * is_on, _LONG_RUN * product.columns_to_smooth) > 0.45
    near = away < _LOOSE_SURFACE * height
    is_loose = product.attributes.get("surface_source", "").startswith("the echo")
    is_most = near.sum() > 0.7 * np.isfinite(depth).sum()
    return np.asarray(is_on & is_long | near & (is_most and is_loose and not product.from_pulses))


def surface_multiples(section: Section, contrast: Floats) -> tuple[Booleans, Booleans]:
    """Return masks of the surface's multiples, and of the parts of them that nothing outshines."""
    zone, hidden = np.zeros((2, *section.level.shape), bool)
    if np.median(section.height) <= 0:
        return zone, hidden
    bins, brightest = np.arange(len(section.height)), np.inf
    if section.depth[0] <= 0:
        surface = section.stretch_at(bins, 0 * section.height)
        brightest = np.median(section.greatest(section.level, surface)) - _LEAST_BOUNCE_LOSS
    for bounces in BOUNCES:
        multiple = section.stretch_at(bins, bounces * section.height)
        multiple = multiple[multiple.rows >= 0]
        shows = section.greatest(contrast, multiple) > _LEAST_CONTRAST
        if len(multiple) and (bounces == 1 or shows.mean() > 0.5):
            level = section.greatest(section.level, multiple)
            usual = min(float(np.percentile(level, 45)), brightest)
            band = section.pixels_near(multiple, _MULTIPLE_CELLS)
            zone[band] = True
            hidden[band] |= section.level[band] < usual + _OUTSHINING
    return zone, hidden


def stripes_in(section: Section, contrast: Floats) -> Booleans:
    """Return a mask of the stripes, which are sought in the image with the heave taken out."""
    stripes, count = np.zeros(contrast.shape, bool), len(contrast)
    if count < _FEWEST_BINS:
        return stripes
    rise = section.height - np.median(section.height)
    some = np.arange(0, count, -(-count // 256))
    rows = section.row_at(some[:, None], section.optical - rise[some, None])
    at_fixed_times = np.where(rows >= 0, contrast[some[:, None], np.maximum(rows, 0)], 0)
    usual = quantile(at_fixed_times.T, 0.7)
    padded = np.pad(usual, 1)
    is_line = (usual > _LEAST_CONTRAST) & (usual >= padded[:-2]) & (usual > padded[2:])
    for row in np.flatnonzero(is_line):
        line = Stretch(some, rows[:, row])[rows[:, row] >= 0]
        peak, wider = (section.greatest(section.level, line, cells) for cells in (0.7, 1.5))
        # Leave out the bins in which something else crosses the line, or runs beside it.
        ceiling = np.percentile(peak, 30) + _OUTSHINING
        alone = (peak < ceiling) & (peak >= wider)
        is_strong = usual[row] > _STRONG_STRIPE
        if alone.mean() >= _LEAST_STRIPE_SHARE and _is_stripe(section, line[alone], is_strong):
            whole = section.stretch_at(np.arange(count), section.optical[row] - rise)
            band = section.pixels_near(whole, 1.5)
            stripes[band] |= section.level[band] < ceiling
    return stripes


def mirrors_heave(optical: Floats, height: Floats, cell: float) -> bool:
    """Return whether a traced echo rises as the aircraft does, like a stripe. Lengths are in m."""
    along = np.arange(float(len(height)))
    optical, heave = detrended(optical, along), detrended(height, along)
    is_heaving = np.std(heave) > _LEAST_HEAVE * cell
    return bool(is_heaving and np.std(optical + heave) < 0.7 * np.std(heave))


def diffractions_in(section: Section) -> Booleans:
    """Return a mask of the hyperbolas over another reflector, and the limbs of those on one.

    A lone hyperbola is left, since it may be a hill in the bed.
    """
    level, every, width = section.level, np.arange(len(section.level)), section.rows(_LIMB_CELLS)
    hidden = np.zeros(level.shape, bool)
    if len(every) <= 2 * _FEWEST_LIMB_BINS:
        return hidden
    # Unlike the picker's contrast, this test survives a brighter neighbour on one side.
    sides = np.minimum(shifted(level, -width, np.inf), shifted(level, width, np.inf))
    least = np.maximum(section.floor[:, None], sides) + _LIMB_CONTRAST
    crests = level > np.maximum(least, running_maximum(level, section.rows(1)) - _CREST)
    bins, rows, spans = _apexes(section, crests)
    excess = (level - section.floor[:, None]) * crests
    while len(bins):
        # Several neighbours pass for one apex. The true one has the strongest curve.
        near = (np.abs(bins - bins[0]) <= spans[0] / 2) & (np.abs(rows - rows[0]) <= width)
        away = (every - bins[near, None, None]) / _SPEEDS[:, None]
        curves = _hyperbola(section, rows[near, None, None], away).reshape(-1, len(every))
        curve = curves[_values_at(excess, every, curves).sum(axis=1).argmax()]
        band, top = section.band(Stretch(every, curve), _LIMB_CELLS), curve[curve >= 0].min()
        others, at_apex = crests & ~band, (top <= curve) & (curve <= top + width)
        if others[at_apex, top:].any(axis=1).mean() > 0.5:
            hidden |= band
        else:
            level_with_apex = Stretch(every, np.full(len(every), top))
            hidden |= band & section.greatest(others, level_with_apex, _LIMB_CELLS)[:, None]
        bins, rows, spans = bins[~near], rows[~near], spans[~near]
    return hidden


def _is_stripe(section: Section, line: Stretch, is_strong: bool) -> bool:
    """Return whether a line is steadier in time than in depth, or else is faint and constant."""
    bins, cell, middle = line.bins, section.optical_cell, section.echo_depth(line)
    # Firn that thins delays a level mirror's echo just as a climb does.
    every, usual = np.arange(len(section.height)), np.array(np.median(middle))
    rise = section.height + section.optical_at(every, usual)
    time = section.height[bins] + section.optical_at(bins, middle)
    depth = time - rise[bins]
    in_time, in_depth = robust_deviation(time, 0.5), robust_deviation(depth, 0.5)
    heave = np.std(rise[bins])
    # A level mirror stands still in time at the top and the bottom of each heave.
    if in_time > _STILL * cell or heave < 0.5 * np.std(rise) - 0.05 * cell:
        return False
    if is_strong:  # A shelf that thickens as the aircraft sinks stands nearly still too.
        most = min(0.4 * np.std(depth), _STILL / 3 * cell)
        return bool(heave > 0.1 * cell and np.std(time) < most)
    if heave > 0.1 * cell and min(in_time, in_depth) < 0.6 * max(in_time, in_depth):
        return in_time < in_depth
    power = 10 ** ((line.around(section.level, section.rows(1)) - section.floor[bins, None]) / 10.0)
    return noise_deviation(np.diff(decibels(power.sum(axis=1)))) <= 0.6 * section.speckle


def _apexes(section: Section, crests: Booleans) -> tuple[Integers, Integers, Floats]:
    """Return the bins and rows from which two limbs fall, best first, and each limb's bins."""
    cell = section.optical_cell
    is_peak = section.level >= running_maximum(section.level, 1)
    bins, rows = np.nonzero(crests & is_peak & (section.optical > 4 * cell))
    optical, share = section.optical[rows, None], np.zeros(len(bins))
    reach = np.sqrt(((optical + _DROPS * cell) ** 2 - optical**2) / _curvature(section)[rows, None])
    for speed in _SPEEDS[::4]:
        away = np.rint(np.hstack([-reach, reach]) * speed).astype(int)
        limbs = _hyperbola(section, rows[:, None], away / speed)
        found = _values_at(crests, bins[:, None] + away, limbs)
        share = np.maximum(share, found.mean(axis=1) * (away[:, -1] >= _FEWEST_LIMB_BINS))
    best = np.argsort(-share, kind="stable")[: np.count_nonzero(share >= _LEAST_LIMB_SHARE)]
    return bins[best], rows[best], reach[best, -1]


def _curvature(section: Section) -> Floats:
    """Return what a point's squared optical range gains one bin away in uniform ice, m²."""
    return np.asarray(section.step**2 * section.optical / 10 ** (section.spreading / 20))


def _hyperbola(section: Section, apex: Integers, away: Floats) -> Integers:
    """Return the rows of a point's echo some bins `away` from the row of its `apex`."""
    optical = np.sqrt(section.optical[apex] ** 2 + away**2 * _curvature(section)[apex])
    # A hyperbola has much the same shape in depth under any firn, so one bin's serves.
    return section.row_at(np.array(len(section.distance) // 2), optical)


def _values_at(image: Floats | Booleans, bins: Integers, rows: Integers) -> Floats:
    """Return an image's values at some pixels, and 0 for those outside it."""
    inside = (bins >= 0) & (bins < len(image)) & (rows >= 0)
    return np.where(inside, image[bins * inside, rows * inside], 0.0)
