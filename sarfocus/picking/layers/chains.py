"""Peaks, linked from node to node into stretches of one layer. Either direction gives the same."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from sarfocus.numerics import Floats, Integers, running_mean
from sarfocus.picking.layers.peaks import NODES_IN_LOOK, Peaks

# JOINED stratigraphy.chains

DOUBTFUL = 0.5  # the confidence of a bridge, or of what may be no layer

_LINK = 0.5  # range cells by which a peak may miss where the dips lead
_NOISE = 3.6  # the clarity that a chain through noise keeps up
_MOST_CLARITY = 8.0  # that counts, so that one bright spot makes no chain
_LEAST_EVIDENCE = 2.0  # clarity over the noise's, summed over looks
_MOST_CONFIDENCE = 0.99


@dataclass(frozen=True, eq=False)
class Chain:
    """Over consecutive nodes."""

    start: int
    depth: Floats  # m
    slope: Floats
    confidence: Floats  # that the depth is on the layer
    evidence: Floats  # that there is a layer, which adds up along it; 0 where it is bridged
    has_dip: Floats  # 1 where its dip was measured
    name: str = ""

    @property
    def stop(self) -> int:
        return self.start + len(self.depth)

    @property
    def nodes(self) -> slice:
        return slice(self.start, self.stop)

    @cached_property
    def top(self) -> float:
        return float(self.depth.min())

    @cached_property
    def base(self) -> float:
        return float(self.depth.max())

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return self.depth, self.slope, self.confidence, self.evidence, self.has_dip

    def between(self, start: int, stop: int) -> "Chain":
        """The part within some nodes."""
        start = max(start, self.start)
        own = slice(start - self.start, max(stop, start) - self.start)
        return Chain(start, *(values[own] for values in self.arrays), self.name)  # type: ignore[call-arg,arg-type]

    def then(self, *others: "Chain") -> "Chain":
        """With others that each begin where the last stops."""
        joined = zip(self.arrays, *(other.arrays for other in others), strict=True)
        return Chain(self.start, *map(np.concatenate, joined), self.name)  # type: ignore[call-arg,arg-type]

    def doubted(self, start: int, stop: int, most: float) -> "Chain":
        """With at most some confidence between some nodes."""
        nodes = np.arange(self.start, self.stop)
        limit = np.where((start <= nodes) & (nodes < stop), most, 1)
        return replace(self, confidence=np.minimum(self.confidence, limit))

    def named(self, name: str) -> "Chain":
        return replace(self, name=name)


def link_peaks(peaks: Peaks, distance: Floats, cell: float) -> list[Chain]:
    """`distance` is that of each node, and `cell` a range cell, m."""
    if not len(peaks.node):
        return []
    label = _labels(peaks, distance, _LINK * cell)
    evidence = (peaks.clarity.clip(max=_MOST_CLARITY) - _NOISE) / NODES_IN_LOOK
    kept = np.flatnonzero(np.bincount(label, evidence.clip(0))[label] >= _LEAST_EVIDENCE)
    kept = kept[np.argsort(label[kept], kind="stable")]
    chains = []
    for members in np.split(kept, np.flatnonzero(np.diff(label[kept])) + 1):
        members = members[_best_run(evidence[members])]
        if evidence[members].sum() >= _LEAST_EVIDENCE:
            own = peaks.part(members)
            confidence = _MOST_CONFIDENCE * expit(1.5 * (running_mean(own.clarity, 4) - _NOISE) + 1)
            arrays = own.depth, own.slope, confidence, evidence[members], 1.0 * own.has_dip
            chains.append(Chain(int(own.node[0]), *arrays))
    return chains


def _labels(peaks: Peaks, distance: Floats, tolerance: float) -> Integers:
    """Peaks share one if each is the other's nearest, half way between their nodes."""
    label = np.arange(len(peaks.node))
    edges = np.searchsorted(peaks.node, np.arange(len(distance) + 1))
    steps = np.diff(distance)
    for node in np.flatnonzero(steps <= 4 * np.median(steps)):
        here, there = (slice(edges[n], edges[n + 1]) for n in (node, node + 1))
        onward = peaks.depth[here] + peaks.slope[here] * steps[node] / 2
        backward = peaks.depth[there] - peaks.slope[there] * steps[node] / 2
        if len(onward) and len(backward):
            nearest = _nearest(onward, backward)
            linked = _nearest(backward, onward)[nearest] == np.arange(len(backward))
            linked &= np.abs(onward[nearest] - backward) < tolerance
            label[there][linked] = label[here][nearest[linked]]
    return label


def _nearest(among: Floats, values: Floats) -> Integers:
    order = np.argsort(among)
    return np.asarray(order[np.searchsorted((among[order][1:] + among[order][:-1]) / 2, values)])


def _best_run(gains: Floats) -> slice:
    """The stretch with the greatest sum, which leaves off the ends that wander into noise."""
    total = np.append(0, np.cumsum(gains))
    stop = int(np.argmax(total - np.minimum.accumulate(total)))
    return slice(int(total[: stop + 1].argmin()), stop)


# JOINED stratigraphy.bridging
# Chains of one layer, joined across its fades.
#
# Layers keep their places between their neighbours. So a layer that fades reappears where those
# above and beneath it lead, and only a very short fade is crossed without them.

_FADES = (3, 10, 30)  # the longest, in nodes, of each round; later ones have longer neighbours
_UNGUIDED = 10  # nodes
_MISS, _MISS_BY_NODE = 0.6, 0.01  # range cells, by which the far end may be missed
_FAR_MISS = 0.05  # and more for each range cell from the nearest neighbour, up to one
_TURN = 0.15  # the most by which a slope may differ from the mean of those at its ends


class Neighbours:
    """Chains, arranged to say where a layer between them goes."""

    def __init__(self, chains: Sequence[Chain], distance: Floats) -> None:
        self.distance = distance
        self.starts = np.array([chain.start for chain in chains], int)
        self.stops = np.array([chain.stop for chain in chains], int)
        self._depths = np.concatenate([np.zeros(0), *(chain.depth for chain in chains)])
        self._origins = np.cumsum(self.stops - self.starts) - self.stops

    def course(self, node: int, depth: float, nodes: Integers) -> tuple[Floats, float] | None:
        """A layer's depths at some nodes; and how far off its nearest neighbour is, m."""
        first, last = min(node, nodes.min()), max(node, nodes.max())
        origins = self._origins[(self.starts <= first) & (self.stops > last)]
        if not len(origins):
            return None
        here = self._depths[origins + node]
        origins, here = origins[np.argsort(here)], np.sort(here)
        below = int(np.searchsorted(here, depth))
        # The surface is a neighbour too. Under the deepest layer, folds grow as they did above it.
        upper, lower = (
            self._depths[origins[number] + np.append(node, nodes)]
            if number >= 0
            else np.zeros(len(nodes) + 1)
            for number in ((below - 1, below) if below < len(here) else (-1, below - 1))
        )
        share = (depth - upper[0]) / max(lower[0] - upper[0], 1e-6)
        return (upper + share * (lower - upper))[1:], float(np.abs(here - depth).min())

    def bridge(self, before: Chain, after: Chain, confidence: float = DOUBTFUL) -> Chain:
        """One chain of both, which shares out any miss along the way."""
        nodes = np.arange(before.stop - 1, after.start + 1)
        along = self.distance[nodes] - self.distance[nodes[0]]
        if guided := self.course(nodes[0], before.depth[-1], nodes):
            depth = guided[0]
        else:
            turn = (after.slope[0] - before.slope[-1]) / along[-1]
            depth = before.depth[-1] + along * (before.slope[-1] + turn * along / 2)
        depth = (depth + (after.depth[0] - depth[-1]) * along / along[-1])[1:-1]
        nothing = np.zeros(len(depth))
        slope = np.interp(along[1:-1], along[[0, -1]], [before.slope[-1], after.slope[0]])
        middle = Chain(before.stop, depth, slope, nothing + confidence, nothing, nothing)
        return before.then(middle, after)


def bridge_fades(chains: list[Chain], distance: Floats, cell: float) -> list[Chain]:
    """`distance` is that of each node, and `cell` a range cell, m."""
    for longest in _FADES:
        neighbours, following = Neighbours(chains, distance), dict[int, int]()
        taken: set[int] = set()
        for _, first, second in sorted(_matches(chains, neighbours, longest, cell)):
            if first not in following and second not in taken:
                following[first] = second
                taken.add(second)
        joined = []
        for number in set(range(len(chains))) - taken:
            chain = chains[number]
            while number in following:
                number = following[number]
                chain = neighbours.bridge(chain, chains[number])
            joined.append(chain)
        chains = joined
    return chains


def _matches(
    chains: list[Chain], neighbours: Neighbours, longest: int, cell: float
) -> list[tuple[float, int, int]]:
    """A cost, a chain, and one that may carry it on."""
    distance, starts, found = neighbours.distance, neighbours.starts, []
    heads, slopes = (np.array([c.arrays[k][0] for c in chains]) for k in (0, 1))
    usual = float(np.median(np.diff(distance)))
    for first, chain in enumerate(chains):
        end, depth = chain.stop - 1, chain.depth[-1]
        along = distance[starts] - distance[end]
        astray = np.abs(depth + along * (chain.slope[-1] + slopes) / 2 - heads)
        near = (starts > end) & (along <= (longest + 1.5) * usual) & (astray < cell + _TURN * along)
        for second in np.flatnonzero(near):
            fade, miss, allowed = along[second] / usual, astray[second], _MISS
            if onward := neighbours.course(end, depth, starts[second : second + 1]):
                guided = abs(onward[0][0] - heads[second])
                miss = min(miss, guided) if fade <= _FADES[0] + 1.5 else guided
                allowed += (
                    _MISS_BY_NODE * fade + min(_FAR_MISS * onward[1] / cell, 1) * fade / longest
                )
            elif fade > _UNGUIDED + 1.5:
                continue
            if miss < allowed * cell:
                found.append((fade + 2 * miss / cell, first, int(second)))
    return found


# JOINED stratigraphy.junctions
# Places where two layers meet, as at an unconformity or a pinch-out.
#
# Two echoes merge once they are about two range cells apart. One chain ends there, and the other
# goes on, though it may leave the junction along either layer.

_MERGED = 3.0  # range cells, within which a chain is lost in its neighbour
_CLOSING = 1.0  # range cells by which two chains must have closed, to be bound for a junction
_FARTHEST = 3.0  # from the chain's end to the junction, over the length in which they closed so


def part_at_junctions(
    chains: list[Chain], layers: list[Chain], distance: Floats, cell: float
) -> list[Chain]:
    """Doubt each chain where one of the `layers` merges with it, and cut it if it changes layer.

    `distance` is that of each node, and `cell` is a range cell, m.
    """
    parted = []
    for chain in chains:
        cuts = {chain.start, chain.stop}
        for other in layers:
            if max(chain.top, other.top) > min(chain.base, other.base) + _MERGED * cell:
                continue
            for way in (1, -1):
                if junction := _junction(chain, other, way, distance, cell):
                    first, last, changes_layer = junction
                    chain = chain.doubted(min(first, last), max(first, last) + 1, DOUBTFUL)
                    if changes_layer:
                        cuts.add((first + last) // 2)
        parted += [chain.between(*ends) for ends in itertools.pairwise(sorted(cuts))]
    return parted


def _junction(
    chain: Chain, other: Chain, way: int, distance: Floats, cell: float
) -> tuple[int, int, bool] | None:
    """Find where `other` runs into `chain`, going forwards if `way` is 1 and backwards if it is −1.

    Return the nodes at which the merged echo begins and ends, and whether `chain` leaves it with a
    slope that is more like the other's than its own.
    """
    end = other.stop - 1 if way > 0 else other.start
    if not chain.start < end < chain.stop - 1:
        return None
    shared = np.arange(max(chain.start, other.start), min(chain.stop, other.stop))[::-way]
    apart = np.abs(chain.depth[shared - chain.start] - other.depth[shared - other.start])
    wider = np.flatnonzero(apart > apart[0] + _CLOSING * cell)
    if apart[0] > _MERGED * cell or not len(wider):
        return None
    # They meet after closing what is left at the same rate, and may take as long to part again.
    before = shared[wider[0]]
    ahead = int(wider[0] * min(apart[0] / (apart[wider[0]] - apart[0]), _FARTHEST)) + 1
    meeting, last = np.clip(end + way * ahead * np.array([1, 2]), chain.start, chain.stop - 1)

    def slope(each: Chain, start: int, stop: int) -> float:
        fall = each.depth[stop - each.start] - each.depth[start - each.start]
        return float(fall / (distance[stop] - distance[start] or np.inf))

    leaving = slope(chain, meeting, last)
    own, others = (abs(leaving - slope(each, before, end)) for each in (chain, other))
    return end, int(last), bool(meeting != last and others < own)
