"""The hyperbolas that points draw in a ground radar's echogram, since power cannot be focused.

They are often brighter than the bed, and their limbs run on beneath it.
"""

import numpy as np

from sarfocus.bed.section import Section
from sarfocus.numerics import Booleans, Floats, Integers, running_maximum, shifted

_DROPS = np.arange(1, 8.1, 0.5)  # range cells under the apex, at which both limbs must show
_SPEEDS = np.geomspace(0.88, 1.14, 25)  # over the ice model's, which may be out
_LEAST_SHARE = 0.8  # of those places
_FEWEST_BINS = 4  # in a limb
_WIDTH = 2.0  # range cells on each side
_ECHO, _RIDGE = 7.0, 3.0  # dB over the floor and over one side; dB under the echo's peak


def find_diffractions(section: Section) -> Booleans:
    """Those over another reflector, and the limbs of those on one. A lone one may be a hill."""
    level, every = section.level, np.arange(len(section.level))
    hidden = np.zeros(level.shape, bool)
    if len(every) <= 2 * _FEWEST_BINS:
        return hidden
    # Unlike the picker's contrast, this survives a brighter neighbour on one side.
    sides = np.minimum(*(shifted(level, way * section.rows(_WIDTH), np.inf) for way in (-1, 1)))
    least = np.maximum(section.floor[:, None], sides) + _ECHO
    ridge = level > np.maximum(least, running_maximum(level, section.rows(1)) - _RIDGE)
    bins, rows, reach = _apexes(section, ridge)
    excess = (level - section.floor[:, None]) * ridge
    while len(bins):
        # Several neighbours pass for one apex. The true one has the strongest curve.
        near = (np.abs(bins - bins[0]) <= reach[0] / 2) & (
            np.abs(rows - rows[0]) <= section.rows(_WIDTH)
        )
        away = (every - bins[near, None, None]) / _SPEEDS[:, None]
        curves = _curve(section, rows[near, None, None], away).reshape(-1, len(every))
        strength = _along(excess, every + 0 * curves, curves)
        curve = curves[strength.sum(axis=1).argmax()]
        band, top = section.band(every, curve, _WIDTH), curve[curve >= 0].min()
        others, on_top = ridge & ~band, (top <= curve) & (curve <= top + section.rows(_WIDTH))
        if others[on_top, top:].any(axis=1).mean() > 0.5:
            hidden |= band
        else:
            level_with_it = section.around(others, every, 0 * every + top, _WIDTH)
            hidden |= band & level_with_it.any(axis=1, keepdims=True)
        bins, rows, reach = bins[~near], rows[~near], reach[~near]
    return hidden


def _apexes(section: Section, ridge: Booleans) -> tuple[Integers, Integers, Floats]:
    """The bins and rows from which two limbs fall, best first; and the bins that each spans."""
    cell = section.optical_cell
    is_peak = section.level >= running_maximum(section.level, 1)
    bins, rows = np.nonzero(ridge & is_peak & (section.optical > 4 * cell))
    optical, share = section.optical[rows, None], np.zeros(len(bins))
    reach = np.sqrt(((optical + _DROPS * cell) ** 2 - optical**2) / _curvature(section)[rows, None])
    for speed in _SPEEDS[::4]:
        away = np.rint(np.hstack([-reach, reach]) * speed).astype(int)
        found = _along(ridge, bins[:, None] + away, _curve(section, rows[:, None], away / speed))
        share = np.maximum(share, found.mean(axis=1) * (away[:, -1] >= _FEWEST_BINS))
    best = np.argsort(-share, kind="stable")[: np.count_nonzero(share >= _LEAST_SHARE)]
    return bins[best], rows[best], reach[best, -1]


def _curvature(section: Section) -> Floats:
    """What the square of a point's optical range gains one bin away, m². Exact in uniform ice."""
    return np.asarray(section.step**2 * section.optical / 10 ** (section.spreading / 20))


def _curve(section: Section, apex: Integers, away: Floats) -> Integers:
    optical = np.sqrt(section.optical[apex] ** 2 + away**2 * _curvature(section)[apex])
    # A hyperbola has much the same shape in depth under any firn, so one bin's serves.
    return section.row_at(np.array(len(section.distance) // 2), optical)


def _along(image: Floats | Booleans, bins: Integers, rows: Integers) -> Floats:
    """Its values, and 0 outside it."""
    inside = (bins >= 0) & (bins < len(image)) & (rows >= 0)
    return np.where(inside, image[bins * inside, rows * inside], 0.0)
