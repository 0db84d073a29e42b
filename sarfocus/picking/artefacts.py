"""Echoes that can pass for the bed: multiples, the instrument's stripes and steps, and folds.

A multiple has made more trips through the air or the ice than its parent, so it lies at a known
optical depth (∫ n dz). A stripe keeps one two-way time while the aircraft rises and falls.
"""

import numpy as np

from sarfocus.numerics import (
    Booleans,
    Floats,
    Integers,
    detrended,
    robust_deviation,
    running_maximum,
    running_mean,
)
from sarfocus.product import Product

BOUNCES = (1, 2)  # extra trips between the antenna and the surface, of the multiples that can show

_MULTIPLE_CELLS = 2.0  # range cells that a multiple fills on either side
_LONG = 32  # bins, for which a bed that only crosses the multiple does not keep to it
_MOST = 0.7  # of some picks
_LOOSE = 0.12  # share of the antenna's height by which a surface from its echo may be out
_FIRN_CELLS = 10.0  # range cells deep, within which a layer can be as bright as a bed
_MIRROR = 0.6  # times the speckle, under which an echo flickers too little to be rock
_WATER = 0.044  # m of depth for each along the track, which is 2.5°
_FALL = 2.5  # dB by which even a faint bed's echo has fallen, twenty range cells on
_STILL = 0.04  # range cells rms in two-way time, within which a mirror may be a stripe
_STILL_SHARE = 0.1  # the same, as a share of the heave
_LEAST_HEAVE = 0.15  # range cells rms, that tell a stripe from a traced layer


def multiples_of(optical: Floats, height: Floats) -> list[Floats]:
    """Return the optical depths of an echo's multiples, by the aircraft and through the ice, m."""
    return [optical + np.where(height > 0, height, np.nan), 2 * optical]


def cells_from_multiple(product: Product, columns: Integers, depth: Floats, bounces: int) -> Floats:
    """Return the range cells between depths in some columns and a multiple of the surface."""
    away = product.stack_in(columns).optical_depth(depth) - bounces * product.height[columns]
    return np.asarray(np.abs(away) / (product.range_cell * product.settings.ice_index))


def passes_for_multiple(optical: Floats, height: Floats, cell: float, is_loose: bool) -> Booleans:
    """Return a mask of the picks that keep to the surface's multiple for long. Lengths are in m.

    A height `is_loose` if it comes from an echo that may be rough or saturated.
    """
    away = np.abs(optical - height)
    is_on, is_near = (away < _MULTIPLE_CELLS * cell) & (height > 0), away < _LOOSE * height
    is_long = running_maximum(running_mean(1.0 * is_on, _LONG) > _MOST, _LONG)
    is_most = is_near.sum() > _MOST * np.isfinite(away).sum()
    return np.asarray(is_on & is_long | is_near & (is_loose and is_most))


def passes_for_stripe(optical: Floats, height: Floats, cell: float) -> bool:
    """Return whether the picks along most of a line keep one two-way time. Lengths are in m."""
    known = np.isfinite(optical + height)
    if known.mean() <= _MOST or known.sum() <= _LONG:
        return False
    is_still = bool(np.std((optical + height)[known]) < _STILL * cell)
    return is_still or mirrors_heave(optical[known], height[known], cell, _STILL_SHARE)


def passes_for_fold(depth: Floats, level: Floats, step: float, speckle: float) -> Booleans:
    """Return a mask of the picks on a mirror that is steep, as folds are and water seldom is.

    The picks are `step` m apart. Their `level` and the `speckle` of the noise are in dB.
    """
    flicker = np.nan_to_num(np.abs(np.diff(np.pad(level, 1, "reflect"), 2)), nan=9 * speckle)
    is_mirror = running_mean(flicker, _LONG // 2) < _MIRROR * speckle
    rise = np.nan_to_num(np.abs(np.diff(depth, prepend=depth[0])))
    excess = is_mirror * (np.minimum(rise / step, 4 * _WATER) - _WATER)
    return np.asarray(is_mirror & (running_mean(excess, 4 * _LONG) > 0))


def passes_for_firn(depth: Floats, label: Integers, cell: float) -> Booleans:
    """Return a mask of the picks on a reflector that never goes deep, as a crust in the firn.

    The picks on each reflector share a `label`. A margin leads down to thicker ice.
    """
    return np.asarray(~np.isin(label, label[depth > _FIRN_CELLS * cell]))


def passes_for_step(fall: Floats, optical: Floats, label: Integers, cell: float) -> Booleans:
    """Return a mask of the reflectors that keep one time after the surface, and never fade.

    That is a step in gain, as where an archive has joined two waveforms. The picks on each share a
    `label`, and `fall` is the dB by which the power has fallen well beneath them.
    """
    found, known = np.zeros(len(label), bool), np.isfinite(fall)
    for own in np.flatnonzero(np.bincount(label, known) > _LONG / 4):
        on = known & (label == own)
        is_level = robust_deviation(optical[on]) < _MULTIPLE_CELLS * cell
        found[label == own] = is_level and np.median(fall[on]) < _FALL
    return found


def mirrors_heave(optical: Floats, height: Floats, cell: float, share: float = 0.7) -> bool:
    """Return whether a traced echo rises as the aircraft does, like a stripe. Lengths are in m."""
    along = np.arange(float(len(height)))
    optical, heave = detrended(optical, along), detrended(height, along)
    is_heaving = np.std(heave) > _LEAST_HEAVE * cell
    return bool(is_heaving and np.std(optical + heave) < share * np.std(heave))
