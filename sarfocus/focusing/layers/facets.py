"""Facets: short pieces of layer, each placed from one peak of a slant stack.

A rough bed or a point answers at every angle, so its peaks all lead back to one place and disagree
about the dip there. A layer's agree with their neighbours along it.
"""

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np

from sarfocus.focusing.layers.normal_rays import trace_down
from sarfocus.focusing.layers.slant_stacks import CHANCE, GHOST, HEARD, find_peaks
from sarfocus.focusing.layers.sounding import Sounding
from sarfocus.numerics import Booleans, Floats, Integers, dot, strips
from sarfocus.numerics.compiling import compiled
from sarfocus.numerics.workers import Progress, Workers

_TASK_FRAMES, _TASK_FACETS = 96, 8000
_CERTAIN = 7.0  # the strength of a peak at which noise is ruled out
_NEAR_HOPS = 2.2  # along the track, within which facets are compared
_ALLIED_HOPS = 4.2  # within which one may continue another
_ALLIED_STEPS = 1.6  # from one frame to the next, within which it may if frames are skipped
_NEAR_CELLS, _FAR_CELLS = 1.5, 5.0  # range cells from its line: of another's echo, and sidelobes
_SIDELOBE = 2e-3  # the share of its power that they may have, at its own slope
_SIDELOBE_FALL = 6  # the power of the distance by which they fall, at any other
_ALLIED_CELLS = 0.75  # range cells from its line, within which another continues it
_ALIKE = 0.04  # the difference of slope within which two facets agree, if they are at one place
_TIGHTEST_FOLD = 0.02  # the change of slope in each hop, by which they may differ besides
_OUTVOTED = (0.25, 0.6)  # the rivals' power over the rest, for a confidence of 1 and of 0
_FEWEST_ALLIES = 2.2  # for any trust; one more gives it in full
_MULTIPLE_CELLS = 1.5  # range cells from a multiple of the surface, in which its dip is not taken
_STRAIGHT = np.cos(np.radians(30))  # A ray leaves the track where that turns by more than this.


class Facets(NamedTuple):
    """Facets in order along the line."""

    distance: Floats  # m
    depth: Floats  # m
    slope: Floats  # gain in depth for each metre along the line
    heard: Floats  # the distance of the frame that heard it, m
    power: Floats  # over the noise
    confidence: Floats  # from 0 to 1, that its own echo is a mirror's
    allies: Floats  # the summed confidence of it and the facets that continue it
    kind: Floats  # as its peak's. No beam can be formed on one that is aliased.

    def part(self, chosen: Booleans | Integers | slice) -> "Facets":
        return Facets._make(values[chosen] for values in self)

    def between(self, start: float, end: float) -> "Facets":
        return self.part(slice(*np.searchsorted(self.distance, [start, end]).tolist()))

    @property
    def trust(self) -> Floats:
        """The confidence that each lies on a layer. Noise gives a clear peak, but seldom twice."""
        allied = np.clip(self.allies - _FEWEST_ALLIES, 0, 1)
        return np.asarray(self.confidence * allied * (self.kind == HEARD))


def find_facets(
    sounding: Sounding,
    span: tuple[float, float],
    workers: Workers,
    progress: Progress = lambda done, total: None,
    every: int = 1,
) -> Facets:
    """Return the facets that are heard from a span of the track, m, in `every` so many frames."""
    start, end = np.clip(span, *sounding.channels[0].distance[[0, -1]]) / sounding.hop
    frames = range(int(start / every) * every, int(end) + 2, every)
    count = max(-(-len(frames) // _TASK_FRAMES), min(len(frames), 2))
    edges = [len(frames) * number // count for number in range(count + 1)]
    tasks, found = (frames[first:stop] for first, stop in itertools.pairwise(edges)), []
    for placed in workers.map(lambda some: _placed(sounding, some), tasks):
        found.append(placed)
        progress(len(found), count)
    facets = Facets(*map(np.concatenate, zip(*found, strict=True)))
    facets = _compared(facets.part(~_on_multiples(sounding, facets)), sounding, every, workers)
    return facets.part(np.argsort(facets.distance, kind="stable"))


def _placed(sounding: Sounding, frames: range) -> Facets:
    """Return the facets that some frames' peaks lead to, before any is compared with the rest."""
    peaks = find_peaks(sounding, frames)
    places = np.empty((len(peaks), 3))
    trace_down(sounding.terrain, peaks, places)
    (distance, depth, slope), (heard, _, _, power, strength, kind) = places.T, peaks.T
    heard = np.rint(heard / sounding.hop) * sounding.hop
    confidence = np.clip((strength - CHANCE) / (_CERTAIN - CHANCE), 0, 1)
    kept = dot(sounding.heading(heard), sounding.heading(distance)) > _STRAIGHT
    # A point beyond an end of the line is heard from so few angles that it would pass for a layer.
    start, end = sounding.channels[0].distance[[0, -1]] + [-sounding.hop, sounding.hop]
    kept &= (start < distance) & (distance < end) & (depth > -_NEAR_CELLS * sounding.cell)
    return Facets(distance, depth, slope, heard, power, confidence, confidence, kind).part(kept)


def _on_multiples(sounding: Sounding, facets: Facets) -> Booleans:
    """Return a mask of the facets on the surface's multiples, which dip as the aircraft climbs."""
    index, hop = sounding.stack.ice_index, sounding.hop
    before, height, after = (sounding.height(facets.distance + n * hop) for n in (-1, 0, 1))
    optical = sounding.stack.at(facets.distance).optical_depth(facets.depth)
    first, second = (
        (np.abs(optical - bounces * height) < _MULTIPLE_CELLS * sounding.cell * index)
        & (np.abs(facets.slope - bounces * (after - before) / (2 * hop * index)) < _ALIKE)
        & (height > 0)
        for bounces in (1, 2)
    )
    # The second multiple is far weaker, and never shows alone.
    return np.asarray(first | second & (facets.power @ first > facets.power @ second))


def _compared(facets: Facets, sounding: Sounding, every: int, workers: Workers) -> Facets:
    """Return the facets with their allies counted, and no confidence if rivals outvote them."""
    reach, cell = max(_ALLIED_HOPS, _ALLIED_STEPS * every) * sounding.hop, sounding.step_down
    # In order of this key, the facets near each one lie in three short runs.
    spare, stretch = _FAR_CELLS * cell + reach * (np.abs(facets.slope) + _ALIKE), 1e6
    key = np.floor(facets.distance / reach) * stretch + facets.depth
    order = np.argsort(key, kind="stable")
    facets, key, spare = facets.part(order), key[order], spare[order]
    middles = key + stretch * np.arange(-1, 2)[:, None]
    runs = np.searchsorted(key, [middles - spare, middles + spare])

    def votes(facets: Facets) -> Floats:
        totals = np.zeros((3, len(key)))
        parts = ((each.start, each.stop) for each in strips(slice(0, len(key)), 1, 1, _TASK_FACETS))
        count = partial(_count_votes, facets, runs, sounding.hop, cell, reach, totals)
        list(workers.map(count, parts))
        return totals

    own, rivals, _ = votes(facets)
    clear = np.interp(rivals / (own + 1e-9), _OUTVOTED, (1, 0)) * (facets.kind != GHOST)
    facets = facets._replace(confidence=facets.confidence * clear)
    # An ally counts only as far as it has itself survived.
    return facets._replace(allies=votes(facets)[2] + facets.confidence)


@compiled
def _count_votes(
    facets: Facets,
    runs: Integers,
    hop: float,
    cell: float,
    reach: float,
    totals: Floats,
    part: tuple[int, int],
) -> None:
    """Add up the power around each facet in a `part` that agrees with it, and that which does not.

    Last in `totals` is the confidence of those that continue it, within `reach` metres.
    """
    agreeing, rivals, allies = totals[0], totals[1], totals[2]
    for own in range(part[0], part[1]):
        if facets.confidence[own] == 0:
            continue
        for run in range(runs.shape[1]):
            for other in range(runs[0, run, own], runs[1, run, own]):
                ahead = facets.distance[other] - facets.distance[own]
                turn, hops = facets.slope[other] - facets.slope[own], abs(ahead) / hop
                agrees = abs(turn) < _ALIKE + _TIGHTEST_FOLD * min(hops, _ALLIED_HOPS)
                slope = facets.slope[own] + agrees * turn / 2
                cells = abs(facets.depth[other] - facets.depth[own] - slope * ahead) / cell
                if agrees and cells < _ALLIED_CELLS and reach / 8 < abs(ahead) < reach:
                    is_alike = facets.kind[other] == facets.kind[own]
                    allies[own] += facets.confidence[other] * is_alike
                if hops < _NEAR_HOPS and cells < _FAR_CELLS:
                    power = facets.power[other] * (facets.confidence[other] + 0.01)
                    is_ghost = facets.kind[other] == GHOST  # which is smeared in range
                    if cells > _NEAR_CELLS * (1 + is_ghost):
                        # This facet may be the other's range sidelobe, if it is faint enough.
                        rivals[own] += power * (_SIDELOBE if agrees else cells**-_SIDELOBE_FALL)
                    else:
                        (agreeing if agrees and not is_ghost else rivals)[own] += power
