"""Echoes that run along the line and are no horizons: the bed, multiples, stripes and arcs."""

from dataclasses import dataclass

import numpy as np

from sarfocus.bed.artefacts import multiples_of
from sarfocus.datatypes.product import Product
from sarfocus.numerics import Booleans, Floats, detrended, running_mean, runs, scatter
from sarfocus.stratigraphy.chains import Chain
from sarfocus.stratigraphy.peaks import Peaks

_OVER_BED = 3.0  # range cells that the bed's echo fills above it
# The confidence at which a pick is taken for the bed. With phase, a rough bed has no dip anyway.
_LIKELY_BED = {False: 0.5, True: 0.8}
_LONGEST_DOUBT = 150.0  # range cells of track, over which the bed is taken to run straight on
_ON = 1.0  # range cells, within which an echo is at a multiple's place
_SIDELOBE_CELLS, _MAY_BE_SIDELOBE = 12.0, 0.5  # their reach above the bed; a confidence
_SHOWING_NODES = 60
_LEAST_DIPS = 0.25  # the share of a layer along which its dip is measured
_LEAST_HEAVE = 0.15  # range cells rms, that tell a stripe from a level layer


def ice_base(product: Product) -> Floats:
    """For each column, the depth under which there are no layers; infinite if that is unknown."""
    bed = product.column("bed_depth")
    base = np.where(
        product.column("bed_confidence") >= _LIKELY_BED[product.was_focused], bed, np.nan
    )
    distance = product.distance
    for start, stop in runs(np.isnan(base)):
        ends = [end for end in (start - 1, stop) if 0 <= end < len(base)]
        if ends and distance[stop - 1] - distance[start] < _LONGEST_DOUBT * product.range_cell:
            straight = np.interp(distance[start:stop], distance[ends], base[ends])
            base[start:stop] = np.fmin(straight, bed[start:stop])
    return np.nan_to_num(base - _OVER_BED * product.range_cell, nan=np.inf, posinf=np.inf)


@dataclass(frozen=True)
class Screen:
    product: Product
    stride: int  # columns from one node to the next

    def peaks(self, peaks: Peaks) -> Booleans:
        """Those that may lie on layers. A layer is bridged where a multiple crosses it."""
        kept: Booleans = peaks.depth < ice_base(self.product)[:: self.stride][peaks.node]
        height, optical = self._height, self.product.stack.optical_depth(peaks.depth)
        for bounces in (1, 2):
            away = np.abs(optical - bounces * height[peaks.node]) / self._cell
            is_there = np.bincount(peaks.node[away < _ON / 2], minlength=len(height)) > 0
            is_showing = running_mean(1.0 * is_there, _SHOWING_NODES) > 0.5
            kept &= ~(is_showing[peaks.node] & (away < 1.5 * _ON))
        return kept

    def chains(self, chains: list[Chain]) -> list[Chain]:
        """Those that are layers."""
        height, stack = self._height, self.product.stack
        bed = stack.optical_depth(self.product.column("bed_depth")[:: self.stride])
        multiples = np.array([height, 2 * height, *multiples_of(bed, height)])
        # With phase, a doubtful bed that has a dip is most often a folded layer.
        confidence = self.product.column("bed_confidence")[:: self.stride]
        likely_bed = np.where(
            confidence >= _LIKELY_BED[True] * self.product.was_focused, bed, np.nan
        )
        layers = []
        for chain in chains:
            optical = stack.optical_depth(chain.depth)
            on_multiple = np.abs(optical - multiples[:, chain.nodes]) < _ON * self._cell
            if (
                on_multiple.mean(axis=1).max() < 0.8
                and chain.has_dip.mean() >= _LEAST_DIPS
                and not self._is_stripe(optical, height[chain.nodes])
                and not self._is_arc(chain)
            ):
                is_doubted = self._shadows_bed(optical, likely_bed[chain.nodes])
                layers.append(chain.doubted(0, chain.stop * is_doubted, _MAY_BE_SIDELOBE))
        return layers

    def _shadows_bed(self, optical: Floats, bed: Floats) -> bool:
        """It lies on or under the bed's pick, or keeps its distance above as a sidelobe does."""
        known = np.isfinite(bed)
        above, bed = (bed - optical)[known] / self._cell, bed[known] / self._cell
        if known.mean() < 0.5 or np.median(above) > _SIDELOBE_CELLS:
            return False
        return bool(np.median(above) < _OVER_BED or np.std(above) < max(0.6 * np.std(bed), _ON / 2))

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
        return bool(product.was_focused and scatter(antenna, 0.5) < 0.3 * scatter(distance, 0.5))

    @property
    def _height(self) -> Floats:
        """At each node; NaN on the ground, where the surface has no multiple."""
        height = self.product.height[:: self.stride]
        return np.where(height > 0, height, np.nan)

    @property
    def _cell(self) -> float:
        """A range cell as ∫ n dz, m."""
        return self.product.range_cell * self.product.settings.ice_index
