"""Echoes that are not reflectors: multiples, and lines that the instrument draws."""

import numpy as np

from sarfocus.bed.section import Section
from sarfocus.numerics import Booleans, Floats, Integers, decibels, flicker, scatter

_BOUNCES = (1, 2)
_MULTIPLE_CELLS = 2.0
_LEAST_BOUNCE_LOSS = 25.0  # dB from the surface to its multiple
_OUTSHINING = 6.0  # dB over an artefact's usual level, at which something else is there
_LEAST_STRIPE = 2.0  # dB of contrast, in a third of the bins
_STRONG_STRIPE = 18.0
_STILL = 0.35  # range cells rms, within which a line is fixed in two-way time
_FEWEST_BINS = 16


def surface_multiples(section: Section, contrast: Floats) -> tuple[Booleans, Booleans]:
    """Where the surface's multiples lie, and where in that nothing outshines them."""
    zone, hidden = np.zeros((2, *section.level.shape), bool)
    bins = np.arange(len(section.height))
    if np.median(section.height) <= 0:
        return zone, hidden
    brightest = np.inf
    if section.depth[0] <= 0:
        surface = section.around(section.level, bins, section.row_at(0 * section.height), 1)
        brightest = np.median(surface.max(axis=1)) - _LEAST_BOUNCE_LOSS
    for bounces in _BOUNCES:
        rows = section.row_at(bounces * section.height)
        showing = section.around(contrast, bins, rows, 1).max(axis=1)[rows >= 0] > _LEAST_STRIPE
        if (rows >= 0).any() and (bounces == 1 or showing.mean() > 0.5):
            level = section.around(section.level, bins, rows, 1).max(axis=1)[rows >= 0]
            usual = min(float(np.percentile(level, 60)), brightest)
            band = section.band(bins, rows, _MULTIPLE_CELLS)
            zone, hidden = zone | band, hidden | band & (section.level < usual + _OUTSHINING)
    return zone, hidden


def multiples_of(optical: Floats, height: Floats) -> list[Floats]:
    """Optical depths of an echo's first multiples: by the aircraft, and twice through the ice."""
    return [np.where(height > 0, optical + height, np.nan), 2 * optical]


def parents_of(optical: Floats, height: Floats) -> list[Floats]:
    """Optical depths of the echoes of which this could be a multiple."""
    if not np.any(height > 0):
        return [optical / 2]
    by_air = [optical - bounces * height for bounces in _BOUNCES]
    return [*by_air, optical / 2, (optical - height) / 2]


def steady_lines(section: Section, contrast: Floats) -> tuple[Booleans, Booleans]:
    """Lines fixed in two-way time: the instrument's, and strong ones that may be level mirrors.

    A true echo comes later as the aircraft climbs, and a rough one flickers.
    """
    stripes, doubtful = np.zeros((2, *contrast.shape), bool)
    count, reach = len(contrast), section.rows(1)
    if count < _FEWEST_BINS:
        return stripes, doubtful
    rise = section.height - np.median(section.height)
    every, some = np.arange(count), np.arange(0, count, -(-count // 256))
    rows = section.row_at(section.optical - rise[some, None])
    levels = np.where(rows >= 0, contrast[some[:, None], np.maximum(rows, 0)], 0)
    usual = np.pad(np.percentile(levels, 70, axis=0), 1)
    is_line = (
        (usual[1:-1] > _LEAST_STRIPE) & (usual[1:-1] >= usual[:-2]) & (usual[1:-1] > usual[2:])
    )
    cell = section.optical_cell

    for row in np.flatnonzero(is_line):
        bins, path = some[rows[:, row] >= 0], rows[rows[:, row] >= 0, row]
        near = np.clip(path[:, None] + np.arange(-reach, reach + 1), 0, len(section.depth) - 1)
        # Leave out the bins in which something else crosses the line.
        peak = section.level[bins[:, None], near].max(axis=1)
        ceiling = np.percentile(peak, 30) + _OUTSHINING
        bins, near = bins[peak < ceiling], near[peak < ceiling]
        power = 10 ** ((section.level[bins[:, None], near] - section.floor[bins, None]) / 10.0)
        weight = (power / power.max(axis=1, keepdims=True)) ** 2
        delay = (weight * section.optical[near]).sum(axis=1) / weight.sum(axis=1) + rise[bins]
        in_time = scatter(delay, 0.5)
        if in_time > _STILL * cell:
            continue
        heave, level = scatter(rise[bins], 0.5), decibels(power.sum(axis=1))
        heaves, in_depth = heave > 0.1 * cell, scatter(delay - rise[bins], 0.5)
        flickers = flicker(np.diff(level)) > 0.6 * section.speckle
        if heaves and in_time < 0.6 * in_depth:
            kind = stripes
        elif (heaves and in_depth < 0.6 * in_time) or flickers:
            continue
        else:
            kind = doubtful if usual[row + 1] > _STRONG_STRIPE else stripes
        line: Integers = section.row_at(section.optical[row] - rise)
        kind |= section.band(every, line, 1.5) & (section.level < ceiling)
    return stripes, doubtful
