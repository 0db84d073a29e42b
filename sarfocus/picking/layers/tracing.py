"""Trace horizons in a matched image, leaving out the bed, multiples, stripes and arcs."""

import itertools
from typing import NamedTuple

import numpy as np

from sarfocus.errors import warn
from sarfocus.guides import Guide
from sarfocus.numerics import (
    Booleans,
    Floats,
    Integers,
    robust_deviation,
    running_maximum,
    running_mean,
    running_median,
    runs,
    strips,
)
from sarfocus.numerics.workers import Workers
from sarfocus.picking.artefacts import BOUNCES, cells_from_multiple, mirrors_heave, multiples_of
from sarfocus.picking.layers.chains import Chain, Peaks, find_peaks, link_peaks
from sarfocus.picking.layers.neighbours import (
    bridge_fades,
    from_the_top,
    name_chains,
    part_at_junctions,
    uncrossed,
)
from sarfocus.picking.withheld import has_spoilt_power, is_unheard
from sarfocus.product import BRIDGED, Product

_MOST_HORIZONS = 500  # besides those that a guide names
_SHORTEST = 16  # nodes in a horizon
_LEAST_EVIDENCE = 6.0  # of a horizon: its clarity over the noise's, summed over looks
_FADED = 15.0  # dB under its usual power, at which a horizon is doubtful
_USUAL_NODES = 20  # on either side, whose median is that usual power

# The confidence at which a pick is taken for the bed, in an echogram and in our own images.
# With phase it can be higher, since a rough bed has no dip anyway.
_LIKELY_BED = {False: 0.5, True: 0.8}
_OVER_BED = 3.0  # range cells that the bed's echo fills above it
_SIDELOBE_CELLS = 12.0  # range cells that its sidelobes reach
_LONGEST_DOUBT = 150.0  # range cells of track, over which the bed is taken to run straight on
_ON = 1.0  # range cells, within which an echo lies on the bed or on a multiple
_ONWARD = 3  # nodes past its ends, in which a chain may run on as the bed
_PICKED = 0.15  # the share of a chain along a doubtful pick, at which it may be the bed
_SHOWING_NODES = 60  # in half of which a multiple must have a peak, to count as there


class Horizon(NamedTuple):
    """One layer over consecutive columns."""

    name: str
    columns: slice
    depth: Floats
    confidence: Floats
    power_db: Floats


def trace_horizons(product: Product, guide: Guide, workers: Workers) -> list[Horizon]:
    """Return the horizons from the top down. The guide must already be placed in this product."""
    step, cell = float(np.median(np.diff(product.distance))), product.range_cell
    stride = max(round(product.attributes["layer_window"] / 2 / step), 1)
    distance = product.distance[::stride]
    shortest = min(_SHORTEST, int(0.7 * len(distance)))
    screen = _Screen(product, stride, find_peaks(product, stride, workers))
    chains = bridge_fades(screen.layers(link_peaks(screen.peaks, distance, cell)), distance, cell)
    layers = [chain for chain in _well_shown(chains) if len(chain.depth) >= shortest]
    chains = _strongest_first(part_at_junctions(chains, layers, distance, cell))
    names = name_chains(uncrossed(chains, cell, 1), guide, distance, cell) if guide else {}
    others = _well_shown(uncrossed(_well_shown(chains), cell, shortest, list(names)))
    if len(others) > _MOST_HORIZONS:
        warn(
            f"of {len(others):,} horizons the {_MOST_HORIZONS} longest and clearest are kept; "
            "--horizon-guide keeps any that you name"
        )
        others = _strongest_first(others)[:_MOST_HORIZONS]
    taken = {name.casefold() for name in guide.names}
    spare = (f"H{number}" for number in itertools.count(1) if f"h{number}" not in taken)
    horizons = [
        _in_columns(product, chain, stride, names.get(chain) or next(spare))
        for chain in from_the_top([*names, *others])
    ]
    _read_power(product, horizons)
    for horizon in horizons:
        _withhold_unsound(product, horizon, stride)
    return horizons


def ice_base(product: Product) -> Floats:
    """Return the depth in each column under which there are no layers; infinite if unknown, m."""
    bed, distance = product.column("bed_depth"), product.distance
    base = np.where(_has_likely_bed(product), bed, np.nan)
    for start, stop in runs(np.isnan(base)):
        ends = [end for end in (start - 1, stop) if 0 <= end < len(base)]
        if ends and distance[stop - 1] - distance[start] < _LONGEST_DOUBT * product.range_cell:
            straight = np.interp(distance[start:stop], distance[ends], base[ends])
            base[start:stop] = np.fmin(straight, bed[start:stop])
    return np.nan_to_num(base - _OVER_BED * product.range_cell, nan=np.inf, posinf=np.inf)


def _has_likely_bed(product: Product) -> Booleans:
    return product.column("bed_confidence") >= _LIKELY_BED[product.from_pulses]


def _well_shown(chains: list[Chain]) -> list[Chain]:
    return [chain for chain in chains if chain.evidence.sum() >= _LEAST_EVIDENCE]


def _strongest_first(chains: list[Chain]) -> list[Chain]:
    return sorted(chains, key=lambda chain: -chain.evidence.sum())


def _in_columns(product: Product, chain: Chain, stride: int, name: str) -> Horizon:
    """Return a chain as a horizon with no power yet. From the last node it goes on to the end."""
    count, last = len(product.distance), (chain.stop - 1) * stride
    columns = slice(chain.start * stride, count if last + stride >= count else last + 1)
    distance, nodes = product.distance[columns], product.distance[::stride][chain.nodes]
    depth, confidence = (np.interp(distance, nodes, v) for v in (chain.depth, chain.confidence))
    depth += chain.slope[-1] * np.maximum(distance - nodes[-1], 0)
    return Horizon(name, columns, depth, confidence, np.full(len(depth), np.nan, np.float32))


def _read_power(product: Product, horizons: list[Horizon]) -> None:
    """Fill in each horizon's power from the brighter of the two rows about it, in one pass."""
    rows = len(product.depth)
    for strip in strips(slice(0, len(product.distance)), rows):
        level = product.pixels("power_db", strip)
        for _, span, depth, _, power_db in horizons:
            columns = np.arange(max(strip.start, span.start), min(strip.stop, span.stop))
            own = columns - span.start
            below = np.searchsorted(product.depth, depth[own]).clip(1, rows - 1)
            power_db[own] = np.fmax(*level[columns - strip.start, [below - 1, below]])


def _withhold_unsound(product: Product, horizon: Horizon, stride: int) -> None:
    """Doubt a horizon where it has no echo, and blank its power where that is spoilt."""
    _, columns, depth, confidence, power_db = horizon
    # Peaks are sought in averages, which carry an echo a little way past its end.
    power = np.nan_to_num(power_db, nan=-1e3)
    is_faded = power < running_median(power, _USUAL_NODES * stride) - _FADED
    is_faded = running_maximum(is_faded[None], stride)[0] | is_unheard(product, depth, columns)
    confidence[is_faded] = confidence[is_faded].clip(max=BRIDGED)
    look, distance = product.attributes["layer_window"], product.distance[columns]
    power_db[has_spoilt_power(product, depth, look, columns)] = np.nan
    if product.from_pulses:  # Each end of the line cuts the Fresnel zone short.
        length = product.attributes.get("line_length", np.inf)
        power_db[(distance < look) | (distance > length - look)] = np.nan


class _Screen:
    """Tells layers from the other echoes that run along a line. Its arrays are by node.

    `peaks` are those that may lie on layers. They leave out the surface's multiples, so that a
    layer is bridged where one crosses it.
    """

    def __init__(self, product: Product, stride: int, peaks: Peaks) -> None:
        self.product, self.distance = product, product.distance[::stride]
        self.bed = product.column("bed_depth")[::stride]
        self.has_likely_bed = _has_likely_bed(product)[::stride]
        # On the ground the surface has no multiple, so the height is NaN.
        self.height = np.where(product.height > 0, product.height, np.nan)[::stride]
        self.multiples = multiples_of(self._optical(self.bed, slice(None)), self.height)
        kept = peaks.depth < ice_base(product)[::stride][peaks.node]
        for bounces in BOUNCES:
            away = cells_from_multiple(product, peaks.node * stride, peaks.depth, bounces)
            has_peak = np.bincount(peaks.node[away < _ON / 2], minlength=len(self.distance)) > 0
            shows = running_mean(1.0 * has_peak, _SHOWING_NODES) > 0.5
            kept &= ~(shows[peaks.node] & (away < 1.5 * _ON))
            self.multiples.append(bounces * self.height)
            if not shows.any():
                break  # The next multiple is far weaker, and never shows alone.
        self.peaks = peaks.part(kept)

    def layers(self, chains: list[Chain]) -> list[Chain]:
        """Return the chains that are layers. One that may as well be the bed's is doubtful."""
        cell = self.product.range_cell * self.product.settings.ice_index
        multiples, layers = np.array(self.multiples), []
        for chain in chains:
            optical = self._optical(chain.depth, chain.nodes)
            on_multiple = np.abs(optical - multiples[:, chain.nodes]) < _ON * cell
            if (
                on_multiple.mean(axis=1).max() < 0.8
                and not mirrors_heave(optical, self.height[chain.nodes], cell)
                and not self._is_arc(chain)
                and not self._continues_bed(chain)
            ):
                is_picked = self._is_on_bed(chain.depth, chain.nodes).mean() > _PICKED
                is_doubted = is_picked or self._shadows_bed(chain)
                layers.append(chain.doubted(0, chain.stop if is_doubted else 0))
        return layers

    def _optical(self, depth: Floats, nodes: slice) -> Floats:
        return self.product.stack.at(self.distance[nodes]).optical_depth(depth)

    def _is_on_bed(self, depth: Floats, nodes: Integers | slice) -> Booleans:
        return np.asarray(np.abs(depth - self.bed[nodes]) < _ON * self.product.range_cell)

    def _continues_bed(self, chain: Chain) -> bool:
        """Return whether a chain runs on into a likely pick, as a smooth bed's walls do."""
        for end, node, way in ((0, chain.start, -1), (-1, chain.stop - 1, 1)):
            nodes = node + way * np.arange(1, _ONWARD + 1)
            if 0 <= nodes[-1] < len(self.distance):
                along = self.distance[nodes] - self.distance[node]
                depth = chain.depth[end] + chain.slope[end] * along
                if np.all(self._is_on_bed(depth, nodes) & self.has_likely_bed[nodes]):
                    return True
        return False

    def _shadows_bed(self, chain: Chain) -> bool:
        """Return whether a chain lies under the bed, or keeps its distance as a sidelobe does."""
        # With phase, a doubtful bed that has a dip is most often a folded layer among others.
        known = (self.has_likely_bed if self.product.from_pulses else self.bed > 0)[chain.nodes]
        bed, own = (
            v[known] / self.product.range_cell for v in (self.bed[chain.nodes], chain.depth)
        )
        if known.mean() < 0.5 or (above := np.median(bed - own)) > _SIDELOBE_CELLS:
            return False
        return bool(above < _OVER_BED or np.std(bed - own) < max(0.6 * np.std(bed), _ON / 2))

    def _is_arc(self, chain: Chain) -> bool:
        """Return whether a chain is all heard from one place, like an arc about a gap in pulses."""
        product, distance = self.product, self.distance[chain.nodes]
        sine = np.sin(np.arctan(chain.slope)) * product.settings.ice_index
        in_air = np.nan_to_num(self.height[chain.nodes]) * np.tan(np.arcsin(sine.clip(-0.9, 0.9)))
        antenna = distance + chain.depth * chain.slope + in_air
        return bool(
            product.from_pulses and robust_deviation(antenna) < 0.3 * robust_deviation(distance)
        )
