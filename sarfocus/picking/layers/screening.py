"""Echoes that run along the line and are no horizons: the bed, multiples, stripes and arcs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarfocus.numerics import (
    Booleans,
    Floats,
    Integers,
    detrended,
    robust_deviation,
    running_mean,
    runs,
)
from sarfocus.picking.artefacts import multiples_of
from sarfocus.picking.layers.chains import DOUBTFUL, Chain
from sarfocus.picking.layers.peaks import Peaks
from sarfocus.product import Product

_OVER_BED = 3.0  # range cells that the bed's echo fills above it
# The confidence at which a pick is taken for the bed. With phase, a rough bed has no dip anyway.
_LIKELY_BED = {False: 0.5, True: 0.8}
_LONGEST_DOUBT = 150.0  # range cells of track, over which the bed is taken to run straight on
_ON = 1.0  # range cells, within which an echo is at a multiple's place
_SIDELOBE_CELLS = 12.0  # their reach above the bed
_ONWARD = 3  # nodes past its ends, in which a chain may run on as the bed
_PICKED = 0.15  # the share of it along a doubtful pick of the bed, at which it may be the bed
_SHOWING_NODES = 60
_LEAST_DIPS = 0.25  # the share of a layer along which its dip is measured
_LEAST_HEAVE = 0.15  # range cells rms, that tell a stripe from a level layer


def ice_base(product: Product) -> Floats:
    """For each column, the depth under which there are no layers; infinite if that is unknown."""
    bed, distance = product.column("bed_depth"), product.distance
    base = np.where(_is_likely(product), bed, np.nan)
    for start, stop in runs(np.isnan(base)):
        ends = [end for end in (start - 1, stop) if 0 <= end < len(base)]
        if ends and distance[stop - 1] - distance[start] < _LONGEST_DOUBT * product.range_cell:
            straight = np.interp(distance[start:stop], distance[ends], base[ends])
            base[start:stop] = np.fmin(straight, bed[start:stop])
    return np.nan_to_num(base - _OVER_BED * product.range_cell, nan=np.inf, posinf=np.inf)


def _is_likely(product: Product) -> Booleans:
    return product.column("bed_confidence") >= _LIKELY_BED[product.from_pulses]


@dataclass(frozen=True)
class Screen:
    product: Product
    stride: int  # columns from one node to the next
    found: Peaks

    def peaks(self) -> Peaks:
        """Those that may lie on layers. A layer is bridged where a multiple crosses it."""
        node = self.found.node
        kept = self.found.depth < ice_base(self.product)[:: self.stride][node]
        for bounces in self._bounces:
            kept &= ~(self._showing(bounces)[node] & (self._away(bounces) < 1.5 * _ON))
        return self.found.part(kept)

    def chains(self, chains: list[Chain]) -> list[Chain]:
        """Those that are layers. One that may as well belong to the bed is doubtful."""
        height = self._height
        bed = self._optical(self._bed, slice(None))
        multiples = np.array([*(n * height for n in self._bounces), *multiples_of(bed, height)])
        layers = []
        for chain in chains:
            optical = self._optical(chain.depth, chain.nodes)
            on_multiple = np.abs(optical - multiples[:, chain.nodes]) < _ON * self._cell
            if (
                on_multiple.mean(axis=1).max() < 0.8
                and chain.has_dip.mean() >= _LEAST_DIPS
                and not self._is_stripe(optical, height[chain.nodes])
                and not self._is_arc(chain)
                and not self._continues_bed(chain)
            ):
                is_picked = self._is_on_bed(chain.depth, chain.nodes).mean() > _PICKED
                is_doubted = bool(is_picked) or self._shadows_bed(chain)
                layers.append(chain.doubted(0, chain.stop * is_doubted, DOUBTFUL))
        return layers

    @cached_property
    def _bounces(self) -> tuple[int, ...]:
        """The surface's second multiple is far weaker than its first, and never shows alone."""
        return (1, 2) if self._showing(1).any() else (1,)

    def _optical(self, depth: Floats, nodes: Integers | slice) -> Floats:
        distance = self.product.distance[:: self.stride][nodes]
        return self.product.stack.at(distance).optical_depth(depth)

    def _away(self, bounces: int) -> Floats:
        """Each peak's range cells from a multiple of the surface."""
        optical = self._optical(self.found.depth, self.found.node)
        return np.asarray(np.abs(optical - bounces * self._height[self.found.node]) / self._cell)

    def _showing(self, bounces: int) -> Booleans:
        there = self.found.node[self._away(bounces) < _ON / 2]
        is_there = np.bincount(there, minlength=len(self._height)) > 0
        return running_mean(1.0 * is_there, _SHOWING_NODES) > 0.5

    def _continues_bed(self, chain: Chain) -> bool:
        """It carries on from a likely pick, as a smooth bed's walls do. A layer meets it askew."""
        distance = self.product.distance[:: self.stride]
        for end, way in ((0, -1), (-1, 1)):
            node = range(chain.start, chain.stop)[end]
            nodes = node + way * np.arange(1, _ONWARD + 1)
            if 0 <= nodes[-1] < len(distance):
                depth = chain.depth[end] + chain.slope[end] * (distance[nodes] - distance[node])
                if np.all(self._is_on_bed(depth, nodes) & self._is_likely[nodes]):
                    return True
        return False

    def _is_on_bed(self, depth: Floats, nodes: Integers | slice) -> Booleans:
        return np.asarray(np.abs(depth - self._bed[nodes]) < _ON * self.product.range_cell)

    def _shadows_bed(self, chain: Chain) -> bool:
        """It lies under the bed's pick, or keeps its distance above as a range sidelobe does."""
        # With phase, a doubtful bed that has a dip is most often a folded layer among others.
        known = (self._is_likely if self.product.from_pulses else self._bed > 0)[chain.nodes]
        bed, own = (
            v[known] / self.product.range_cell for v in (self._bed[chain.nodes], chain.depth)
        )
        if known.mean() < 0.5 or (above := np.median(bed - own)) > _SIDELOBE_CELLS:
            return False
        return bool(above < _OVER_BED or np.std(bed - own) < max(0.6 * np.std(bed), _ON / 2))

    def _is_stripe(self, optical: Floats, height: Floats) -> bool:
        """The instrument's own lines keep their two-way time while the aircraft rises and falls."""
        along = np.arange(float(len(height)))
        optical, heave = detrended(optical, along), detrended(height, along)
        is_heaving = np.std(heave) > _LEAST_HEAVE * self._cell
        return bool(is_heaving and np.std(optical + heave) < 0.7 * np.std(heave))

    def _is_arc(self, chain: Chain) -> bool:
        """Focusing draws arcs about a gap in the pulses. All of an arc is heard from one place."""
        product = self.product
        distance = product.distance[:: self.stride][chain.nodes]
        sine = np.sin(np.arctan(chain.slope)) * product.settings.ice_index
        in_air = np.nan_to_num(self._height[chain.nodes]) * np.tan(np.arcsin(sine.clip(-0.9, 0.9)))
        antenna = distance + chain.depth * chain.slope + in_air
        return bool(
            product.from_pulses
            and robust_deviation(antenna, 0.5) < 0.3 * robust_deviation(distance, 0.5)
        )

    @cached_property
    def _bed(self) -> Floats:
        return self.product.column("bed_depth")[:: self.stride]

    @cached_property
    def _is_likely(self) -> Booleans:
        return _is_likely(self.product)[:: self.stride]

    @cached_property
    def _height(self) -> Floats:
        """At each node; NaN on the ground, where the surface has no multiple."""
        height = self.product.height[:: self.stride]
        return np.where(height > 0, height, np.nan)

    @property
    def _cell(self) -> float:
        """A range cell as ∫ n dz, m."""
        return self.product.range_cell * self.product.settings.ice_index
