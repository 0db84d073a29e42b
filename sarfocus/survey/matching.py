"""Match the horizons of two lines where they cross, and undo the matches that fail to close.

Depths here are in range cells. A *tie* is a match at one crossing. Ties join horizons into layers,
and one wrong tie would give two layers one name all over the survey, so any doubt withholds it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_flow

from sarfocus.numerics import Booleans, Floats, Integers

_ERROR = 0.3  # rms, between two lines' depths of one layer once they are aligned
_NEAR, _APART = 0.8, 1.5  # within which two aligned depths are of one layer, and past which not
_SHARED = 0.8  # the share of one line's layers that the other is expected to hold
_BROAD = 12.0  # over which the layers' density is measured
# Lines differ by a shift, as from the firn, and by a stretch, as from a dip across the track.
_USUAL_SHIFT, _MOST_SHIFT = 0.7, 8.0
_USUAL_STRETCH, _MOST_STRETCH = 0.005, 0.02
_UNUSUAL, _UNRELATED = 0.1, 0.02  # the chances that one is far larger, and that none fits
_GOOD, _AS_GOOD = 6.0, 0.6  # log-odds, and share of the best, past which one fit is as good as any
_SURE = 0.95  # the chance of a tie that is made
_STEP = 0.05  # of the table of odds
# A tie is cheaper to give up than a horizon, and that is cheaper than two ties.
_TIE_COST, _HORIZON_COST = 2, 3


class Pairing(NamedTuple):
    """How the horizons of two lines compare at one crossing."""

    pairs: Integers  # rows of the numbers of two that may be one layer
    is_sure: Booleans  # for each row
    places: tuple[Floats, Floats]  # of all of each line's. Two that differ by 1 are not one layer.


def pair_horizons(
    ours: Floats, theirs: Floats, beds: Sequence[float] = (np.nan, np.nan)
) -> Pairing:
    """Pair two lines' depths by the whole pattern of their spacings, and not by the nearest.

    Every shift and stretch of one pattern is scored against the other. A pair is sure if nearly all
    of the chance lies with alignments that make it, and no third horizon is near. The lines' `beds`
    help to tell a shift, where the layers are too even to.
    """
    if len(ours) > len(theirs):
        pairs, is_sure, places = pair_horizons(theirs, ours, beds[::-1])
        return Pairing(pairs[:, ::-1], is_sure, (places[1], places[0]))
    if not len(ours):
        return Pairing(np.zeros((0, 2), int), np.zeros(0, bool), (ours, 0 * theirs))
    aligned, chance, best = _alignments(ours, theirs, beds)
    apart = np.abs(best[:, None] - theirs)
    nearest, is_near = apart.argmin(axis=1), apart < _APART
    is_sure = chance @ (np.abs(aligned - theirs[nearest]) < _NEAR) > _SURE
    is_sure &= (is_near.sum(axis=1) == 1) & (is_near.sum(axis=0)[nearest] == 1)
    kept = np.flatnonzero(is_near.any(axis=1))
    places = best / _APART, theirs / _APART
    if not is_sure.any():
        unknown = _MOST_SHIFT + _MOST_STRETCH * ours.max()
        places = ours / unknown, theirs / unknown
    return Pairing(np.column_stack([kept, nearest[kept]]), is_sure[kept], places)


def _alignments(ours: Floats, theirs: Floats, beds: Sequence[float]) -> tuple[Floats, ...]:
    """Return our depths under each likely shift and stretch, the chance of each, and the best."""
    most = _MOST_SHIFT + min(np.nan_to_num(abs(beds[0] - beds[1])), 4 * _MOST_SHIFT)
    shifts, shift_chance = _trials(_USUAL_SHIFT, most, _ERROR)
    fine = min(_ERROR / max(ours.max(), 1.0), _USUAL_STRETCH)
    stretches, stretch_chance = _trials(_USUAL_STRETCH, _MOST_STRETCH, fine)
    aligned = (np.outer(1 + stretches, ours) + shifts[:, None, None]).reshape(-1, len(ours))
    # The odds of a horizon at each depth, if the alignment is right, over those if it is not.
    least = min(aligned.min(), theirs.min())
    depth = np.arange(least, aligned.max() + _STEP, _STEP)
    on_layer, by_chance = (_bell(depth[:, None] - theirs, w).sum(axis=1) for w in (_ERROR, _BROAD))
    odds = 1 + _SHARED * (on_layer - by_chance) / np.maximum(by_chance, _bell(np.zeros(1), _BROAD))
    fit = np.log(odds)[np.rint((aligned - least) / _STEP).astype(int)].sum(axis=1)
    # Among even layers, which of two good alignments fits the better depends on what has faded.
    score = np.minimum(fit, max(_AS_GOOD * fit.max(), _GOOD))
    score += np.log(np.outer(shift_chance, stretch_chance)).ravel()
    if np.isfinite(sum(beds)):  # As often as not, a rough bed differs for reasons of its own.
        misfit = (beds[0] * (1 + stretches) + shifts[:, None] - beds[1]).ravel()
        score += np.log((1 + 2 * most * _bell(misfit, _USUAL_SHIFT)) / 2)
    chance = np.exp(score - np.logaddexp(np.logaddexp.reduce(score), np.log(_UNRELATED)))
    is_likely = chance >= 1e-6 * chance.max()
    best = np.argmax(np.where(chance > 0.01 * chance.max(), fit, -np.inf))
    return aligned[is_likely], chance[is_likely], aligned[best]


def _trials(usual: float, most: float, step: float) -> tuple[Floats, Floats]:
    """Return values up to `most` either way, and the chance of each before any evidence."""
    values = step * np.arange(-int(most / step), int(most / step) + 1)
    bell = _bell(values, usual)
    return values, (1 - _UNUSUAL) * bell / bell.sum() + _UNUSUAL / len(values)


def _bell(values: Floats, width: float) -> Floats:
    return np.asarray(np.exp(-0.5 * (values / width).clip(-9, 9) ** 2) / width / np.sqrt(2 * np.pi))


class Network(NamedTuple):
    """All that is known of which horizons are one layer. They are numbered through the survey."""

    spans: Integers  # each one's line, its first column, and the column after its last
    seen: Floats  # rows of a crossing's number, a horizon that is there, and its `Pairing` place

    def clashes(self, layer: Integers) -> Integers:
        """Return pairs that cannot be one layer, of the horizons that are given the same `layer`.

        They overlap on one line, or lie at two depths at a crossing. A `layer` of −1 is none.
        """
        own = np.flatnonzero(layer >= 0)
        own = own[np.lexsort((self.spans[own, 1], self.spans[own, 0], layer[own]))]
        line, start, stop = self.spans[own].T
        overlap = (np.diff(layer[own]) == 0) & (np.diff(line) == 0) & (start[1:] <= stop[:-1])
        seen = self.seen[layer[self.seen[:, 1].astype(int)] >= 0]
        seen = seen[np.lexsort((seen[:, 2], seen[:, 0], layer[seen[:, 1].astype(int)]))]
        crossing, there, place = seen[:, 0], seen[:, 1].astype(int), seen[:, 2]
        differ = (np.diff(layer[there]) == 0) & (np.diff(crossing) == 0) & (np.diff(place) > 1)
        found = [(own[:-1][overlap], own[1:][overlap]), (there[:-1][differ], there[1:][differ])]
        return np.concatenate(found, axis=1).T

    def layers(self, ties: Integers) -> Integers:
        """Return each horizon's layer, from as many of the ties as close around every loop.

        Where ties lead from a horizon to one that it clashes with, a tie is wrong or a horizon
        has strayed onto another layer. The fewest that part the two are given up.
        """
        count = len(self.spans)
        is_suspect = np.ones(count, bool)
        while True:
            graph = sparse.coo_array((np.ones(len(ties)), ties.T), (count, count))
            layer: Integers = connected_components(graph, directed=False)[1]
            degree = np.bincount(ties.ravel(), minlength=count)
            clashes = self.clashes(np.where(is_suspect & (degree > 0), layer, -1))
            if not len(clashes):
                return layer
            # The best-tied horizons are the least likely to be at fault themselves.
            clashes = clashes[np.argsort(-degree[clashes].min(axis=1), kind="stable")]
            broken, first = np.unique(layer[clashes[:, 0]], return_index=True)
            is_suspect, order = np.isin(layer, broken), np.argsort(layer[ties[:, 0]], kind="stable")
            edges = np.searchsorted(layer[ties[order, 0]], [broken, broken + 1]).T
            is_cut = np.zeros(len(ties), bool)
            for (start, stop), clash in zip(edges, clashes[first], strict=True):
                is_cut[order[start:stop]] = _least_cut(ties[order[start:stop]], clash)
            ties = ties[~is_cut]


def _least_cut(ties: Integers, clash: Integers) -> Booleans:
    """Return a mask of the ties to give up to part two horizons. Of equal choices, all are taken.

    Each horizon is two nodes of a flow, with its cost between them.
    """
    if clash[0] == clash[1]:  # It fails to meet itself, where its line crosses its own track.
        return np.asarray((ties == clash[0]).any(axis=1))
    horizons, ends = np.unique(ties, return_inverse=True)
    count, ends = len(horizons), ends.reshape(-1, 2)
    (source, sink), every = np.searchsorted(horizons, clash), np.arange(count)
    tails = np.concatenate([every, count + ends[:, 0], count + ends[:, 1]]).astype(np.int32)
    heads = np.concatenate([count + every, ends[:, 1], ends[:, 0]]).astype(np.int32)
    costs = np.repeat(np.array([_HORIZON_COST, _TIE_COST], np.int32), [count, 2 * len(ends)])
    capacity = sparse.csr_matrix((costs, (tails, heads)), (2 * count, 2 * count))
    spare = capacity - maximum_flow(capacity, count + source, sink).flow
    # An edge is in some least cut if it is full, and nothing leads round it.
    part = connected_components(spare > 0, connection="strong")[1]
    is_cut = (np.ravel(spare[tails, heads]) == 0) & (part[tails] != part[heads])
    return np.asarray(is_cut[:count][ends].any(axis=1) | is_cut[count:].reshape(2, -1).any(axis=0))
