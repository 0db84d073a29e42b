"""Peaks, linked from node to node into stretches of one layer. Either direction gives the same."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from sarfocus.numerics import Floats, Integers, running_mean
from sarfocus.stratigraphy.peaks import NODES_IN_LOOK, Peaks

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
