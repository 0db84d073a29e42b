"""The bed's path through one section: the likeliest by the network's score, and its confidence."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.numerics import Booleans, Floats, Integers, Samples
from sarfocus.picking.bed.evidence import Picture, clues_in
from sarfocus.picking.bed.network import log_odds
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import ABSENT, FORBIDDEN, Stretch, best_path

RIGHT = 2.0  # range cells from the bed, within which a pick is right
_LEAP = 6.0  # range cells from bin to bin, at which a path has changed reflector
_LEAST_CHANCE = 0.17  # that a reflector is the bed, for it to be picked at all
_SHARING, _ALIKE = 80, 7.0  # bins and dB, over which a reflector's echoes share their log-odds
_PRIOR_BINS, _PRIOR = 4.5, -2.0  # They share with these too, so that a few bins are never sure.
_AGREEING = 1.7  # independent bins, in the three whose scores say where on its echo the bed lies
_HEARD = 2.8  # times the speckle, over the floor, which noise seldom reaches
_BRIDGED = 0.6  # the most chance of a pick that is no brighter than noise
_SUREST = 1e-3  # the least chance that one bin can have, or lack
_SURFACE_ROWS = 2.0  # of the picture, within which the surface's echo has peaked
_CLEAR = 20.0  # dB of relief, beyond which an echo is no clearer

# These are in log-odds.
_SLOPE_COST = 0.15  # for each row of the picture that the path moves
_END_COST = 4.0  # for it to begin or break off
_SHOWN = 4.0  # by which no bed must be likelier than a pixel, for the path to break off
_WORST = -7.0  # that one bin can count against a path
_TRUSTED = 3.0  # added within depths that the user chose
_CLEAREST, _PER_DECIBEL = -1.0, 0.4  # of any clear echo within them, and less for a faint one


class BedPath(NamedTuple):
    rows: Integers  # in each bin; ABSENT where there is no bed
    confidence: Floats  # the chance that the bed is there


def find_path(section: Section, chosen: Booleans | None) -> BedPath:
    """Return the bed's path. If the user has `chosen` some rows, it keeps to those, unbroken."""
    picture, known = section.picture, np.isfinite(section.picture.level)
    # A bin with no data takes its neighbour's scores, so that it does not break the path.
    has_data = known.any(axis=1) | ~known.any()
    picture = picture._replace(level=picture.level[has_data], height=picture.height[has_data])
    own = (np.cumsum(has_data) - 1).clip(0).repeat(section.paired)[: len(section.level)]
    odds, is_open = log_odds(clues_in(picture))[own], _is_open(picture)[own]
    if chosen is not None:
        relief = np.maximum.reduceat(section.relief(slice(None), _CLEAR), section.starts, axis=1)
        odds = np.logaddexp(odds + _TRUSTED, _CLEAREST + _PER_DECIBEL * (relief - _CLEAR))
        is_open &= np.logical_or.reduceat(chosen, section.starts)
    return path_through(section, np.where(is_open, odds, FORBIDDEN), chosen is not None)


def _is_open(picture: Picture) -> Booleans:
    """Return a mask of the pixels that have data, from the first trough under the surface down."""
    level, optical = picture.level, picture.optical
    rises = level > np.roll(level, 1, axis=1)
    is_under = optical > _SURFACE_ROWS * (optical[-1] - optical[-2])
    return np.asarray(np.logical_or.accumulate(rises & is_under, axis=1) & np.isfinite(level))


def path_through(section: Section, odds: Floats, is_unbroken: bool = False) -> BedPath:
    """Return the best path through the log-odds in each bin and each row of the picture."""
    best = odds.max(axis=1).clip(0)
    chance = np.exp((odds - best[:, None]).clip(-60))
    total = chance.sum(axis=1) + np.exp(-best)
    score = np.where(odds > FORBIDDEN, (odds - best[:, None]).clip(_WORST), FORBIDDEN)
    absent = np.full(len(odds), FORBIDDEN / 2) if is_unbroken else (-best - _SHOWN).clip(_WORST)
    path = Stretch(np.arange(len(odds)), best_path(score, absent, _SLOPE_COST, _END_COST)[0])
    middles = section.starts[path.rows] + section.pooled // 2
    peaks = Stretch(path.bins, middles).on_peaks(section.level, section.pooled)
    peaks = peaks.on_peaks(section.level, section.pooled // 2)  # if that left it on a flank
    rows = np.where(path.rows == ABSENT, ABSENT, peaks.rows)

    def chances_within(cells: float) -> Floats:
        reach = round(cells * max(section.cell / section.pooled, 1))
        padded = np.pad(chance, [(0, 0), (reach, reach)])
        own = np.searchsorted(section.starts, peaks.rows, "right") - 1
        return Stretch(path.bins, own + reach).around(padded, reach)

    # One question is whether this reflector is the bed, and the other where on it the bed lies.
    on_reflector, near = chances_within(_LEAP).astype(float), chances_within(RIGHT).astype(float)
    is_near = (near**_AGREEING).sum(axis=1) / (on_reflector**_AGREEING).sum(axis=1)
    level, on_reflector = peaks.of(section.level), on_reflector.sum(axis=1)
    label, is_heard = stretches(section, rows), level > section.floor + _HEARD * section.speckle
    is_bed = _shared(on_reflector / total, level, label).clip(max=np.where(is_heard, 1, _BRIDGED))
    if not is_unbroken:
        rows[(is_bed < _LEAST_CHANCE) | ~_is_spanned(label, is_heard)] = ABSENT
    return BedPath(rows, is_bed * is_near * (rows != ABSENT))


def stretches(section: Section, rows: Integers) -> Integers:
    """Return a label of its own for each unbroken stretch of a path, and 0 for no bed.

    Steps may be twice as great on a wall, where the one before or after goes the same way.
    """
    steps, leap = np.diff(np.where(rows == ABSENT, np.nan, rows)), section.rows(_LEAP)
    slopes = np.pad(np.nan_to_num(steps).clip(-leap, leap), 1)
    beside = np.array([slopes[:-2], slopes[2:]])
    least, most = beside.min(axis=0, initial=0) - leap, beside.max(axis=0, initial=0) + leap
    is_joined = (least <= steps) & (steps <= most) & ~section.gaps(np.arange(len(rows)))
    return np.asarray(np.cumsum(np.append(True, ~is_joined)) * (rows != ABSENT))


def _is_spanned(label: Integers, is_heard: Booleans) -> Booleans:
    """Return a mask of the bins from each stretch's first echo to its last."""
    before = np.maximum.accumulate(label * is_heard)
    after = np.minimum.accumulate(np.where(is_heard & (label > 0), label, np.inf)[::-1])[::-1]
    return np.asarray(before == after)


def _shared(chance: Floats, level: Floats, label: Integers) -> Floats:
    """Return chances whose log-odds are averaged along each stretch, over echoes of a like level.

    So one reflector has one answer, and a fade or a glimpse cannot borrow the bed's.
    """

    def beside(values: Samples) -> Samples:
        return sliding_window_view(np.pad(values, _SHARING), 2 * _SHARING + 1)

    weight = np.exp(-0.5 * ((beside(level) - level[:, None]) / _ALIKE) ** 2)
    weight *= (beside(label) == label[:, None]) * np.bartlett(2 * _SHARING + 1)
    odds = np.arctanh((2 * chance - 1) * (1 - 2 * _SUREST))  # This is half of the log-odds.
    odds = (weight * beside(odds)).sum(axis=1) + _PRIOR_BINS * _PRIOR / 2
    odds /= weight.sum(axis=1) + _PRIOR_BINS
    return np.asarray((1 + np.tanh(odds)) / 2)
