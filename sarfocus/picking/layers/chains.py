"""The peaks of a matched image, linked along their dips into chains that each follow one layer.

Layers are traced at nodes, which are evenly chosen columns. The peaks there are few, so those of a
whole line fit in memory. Linking gives the same chains in either direction along the line.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, percentile_filter
from scipy.special import expit

from sarfocus.focusing.layers.dips import SURFACE_CELLS
from sarfocus.numerics import (
    Booleans,
    Floats,
    Integers,
    decibels,
    running_maximum,
    running_mean,
    shifted,
    vertex,
)
from sarfocus.numerics.workers import Workers
from sarfocus.picking.layers.imaging import along_layers
from sarfocus.picking.layers.sidelobes import mirrored, outshone
from sarfocus.product import BRIDGED, Product

_MOST_PIXELS = 1_500_000  # in a window, which bounds the memory
_FEWEST_NODES = 64  # in a window, so that its noise can be measured
_AVERAGED, _TREND = 3, 10  # nodes on either side: of a peak's level, and of the trend behind it
_TROUGH = 3.0  # range cells, within which a peak's troughs lie
_LOPSIDED = 1.5  # times its lesser rise over them, that a peak's mean rise counts for at most
_LEAST_NOISE = {False: 0.12, True: 0.8}  # dB rms, in an archive's echogram and in our own images

_LINK = 0.5  # range cells by which a peak may miss where the dips lead
_NODES_IN_LOOK = 4  # over which the noise in a peak's level changes
_LEAST_CLARITY = 2.0  # of a peak that is kept
_NOISE_CLARITY = 3.6  # that a chain through noise keeps up
_MOST_CLARITY = 8.0  # that counts, so that one bright spot makes no chain
_LEAST_EVIDENCE = 2.0  # of a chain: its clarity over the noise's, summed over looks
_LEAST_DIPS = 0.25  # the share of a chain along which its dip is measured
_MOST_CONFIDENCE = 0.99


class Peaks(NamedTuple):
    """Peaks that could lie on layers, in order of node and then of depth."""

    node: Integers
    depth: Floats  # m
    slope: Floats
    clarity: Floats  # its rise over the troughs beside it, in rms of the noise
    has_dip: Booleans  # whether its dip was measured

    def part(self, chosen: Booleans | Integers) -> "Peaks":
        return Peaks._make(values[chosen] for values in self)


@dataclass(frozen=True, eq=False)
class Chain:
    """One layer over consecutive nodes."""

    start: int  # its first node
    depth: Floats  # m
    slope: Floats
    confidence: Floats  # that the depth is on the layer
    evidence: Floats  # that there is a layer, which adds up along it; 0 where it is bridged

    @property
    def stop(self) -> int:
        return self.start + len(self.depth)

    @property
    def nodes(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return self.depth, self.slope, self.confidence, self.evidence

    @cached_property
    def limits(self) -> tuple[float, float]:
        """Its least and greatest depth, m."""
        return float(self.depth.min()), float(self.depth.max())

    def between(self, start: int, stop: int) -> "Chain":
        """Return the part of the chain from one node up to another."""
        start = max(start, self.start)
        own = slice(start - self.start, max(stop, start) - self.start)
        return Chain(start, *(values[own] for values in self.arrays))

    def then(self, *others: "Chain") -> "Chain":
        """Return the chain joined to others, which each begin where the last stops."""
        joined = zip(self.arrays, *(other.arrays for other in others), strict=True)
        return Chain(self.start, *map(np.concatenate, joined))

    def doubted(self, start: int, stop: int, most: float = BRIDGED) -> "Chain":
        """Return the chain with a confidence of at `most` from one node up to another."""
        nodes = np.arange(self.start, self.stop)
        limit = np.where((start <= nodes) & (nodes < stop), most, 1)
        return replace(self, confidence=np.minimum(self.confidence, limit))


def find_peaks(product: Product, stride: int, workers: Workers) -> Peaks:
    """Return the peaks of a matched image, at nodes that are `stride` columns apart."""
    count = -(-len(product.distance) // stride)
    most = max(_MOST_PIXELS // (stride * len(product.depth)), _FEWEST_NODES)
    windows = np.array_split(np.arange(count), -(-count // most))
    found = workers.map(lambda nodes: _peaks_in(product, nodes, stride), windows)
    return Peaks(*map(np.concatenate, zip(*found, strict=True)))


def link_peaks(peaks: Peaks, distance: Floats, cell: float) -> list[Chain]:
    """Return the chains among some peaks. `distance` is each node's and `cell` a range cell, m."""
    if not len(peaks.node):
        return []
    label = _labels(peaks, distance, _LINK * cell)
    evidence = (peaks.clarity.clip(max=_MOST_CLARITY) - _NOISE_CLARITY) / _NODES_IN_LOOK
    kept = np.flatnonzero(np.bincount(label, evidence.clip(0))[label] >= _LEAST_EVIDENCE)
    kept = kept[np.argsort(label[kept], kind="stable")]
    chains = []
    for members in np.split(kept, np.flatnonzero(np.diff(label[kept])) + 1):
        # The run with the greatest sum leaves off the ends that wander into noise.
        total = np.append(0, np.cumsum(evidence[members]))
        stop = np.argmax(total - np.minimum.accumulate(total))
        members = members[total[: stop + 1].argmin() : stop]
        own = peaks.part(members)
        if evidence[members].sum() >= _LEAST_EVIDENCE and own.has_dip.mean() >= _LEAST_DIPS:
            excess = running_mean(own.clarity, 4) - _NOISE_CLARITY
            confidence = _MOST_CONFIDENCE * expit(1.5 * excess + 1)
            arrays = own.depth, own.slope, confidence, evidence[members]
            chains.append(Chain(int(own.node[0]), *arrays))
    return chains


def _peaks_in(product: Product, nodes: Integers, stride: int) -> Peaks:
    first, cell = max(nodes[0] - _AVERAGED - _TREND, 0), product.range_cell / product.row_step
    read = slice(first * stride, (nodes[-1] + _AVERAGED + _TREND + 1) * stride)
    distance, step, own = product.distance[read], product.row_step, nodes - first
    slope = np.tan(np.radians(product.pixels("layer_dip", read)))
    power = along_layers(product.power(read), slope, distance, step, _AVERAGED * stride - 1, stride)
    slope, distance = slope[::stride], distance[::stride]
    # Range sidelobes ripple once in each cell, so a mean over one cell leaves them without peaks.
    weights = np.clip((cell + 1) / 2 - np.abs(np.arange(-int(cell), int(cell) + 1)), 0, 1)
    power = convolve1d(power, weights[weights > 0] / weights.sum(), axis=1)
    trend = along_layers(power, slope, distance, step, _TREND)
    level, usual = (decibels(np.maximum(each[own], np.float32(1e-37))) for each in (power, trend))
    noise = np.maximum(_noise_in(level - usual, cell), _LEAST_NOISE[product.from_pulses])

    known = np.isfinite(level)
    level[~known] = 1e3  # Nothing beside the edge of the data is then a peak.
    is_peak = level >= running_maximum(level, max(round(cell), 1))
    is_peak &= known & (level > shifted(level, 1, 1e3))
    is_peak &= product.depth > SURFACE_CELLS * product.range_cell
    is_peak[:, -1] = False
    reach = max(round(_TROUGH * cell / 2), 1)
    lowest = -running_maximum(-level, reach)
    rises = [level - shifted(lowest, way * reach, 1e3) for way in (-1, 1)]
    # A step in gain has a deep trough on one side, and none on the other.
    clarity = np.minimum(np.mean(rises, axis=0), _LOPSIDED * np.min(rises, axis=0)) / noise
    level[~known] = -1e3
    is_sidelobe = outshone(level, cell) | mirrored(product, nodes * stride, level)

    at, row = np.nonzero(is_peak & (clarity > _LEAST_CLARITY) & ~is_sidelobe)
    depth = product.depth[row] + step * vertex(*(level[at, row + k] for k in (-1, 0, 1)))
    has_dip = product.pixels("layer_dip_confidence", read)[own[at] * stride, row] > 0.5
    return Peaks(nodes[at].astype(np.int32), depth, slope[own[at], row], clarity[at, row], has_dip)


def _noise_in(change: Floats, cell: float) -> Floats:
    """Return for each row the rms by which noise alone changes the level along a layer, dB."""
    ordered = np.sort(np.abs(change), axis=0)  # NaN goes last.
    middle = ordered[np.isfinite(ordered).sum(axis=0) // 2 - 1, np.arange(change.shape[1])]
    # A layer is steadier than the noise between layers, so the rougher rows nearby decide.
    rough = percentile_filter(np.nan_to_num(middle), 70, size=2 * round(10 * cell) + 1)
    return np.asarray(1.8 * rough)


def _labels(peaks: Peaks, distance: Floats, tolerance: float) -> Integers:
    """Return labels, which two peaks share if each is the other's nearest half way between them."""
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
    """Return the index in `among` of the nearest to each of some values."""
    order = np.argsort(among)
    return np.asarray(order[np.searchsorted((among[order][1:] + among[order][:-1]) / 2, values)])
