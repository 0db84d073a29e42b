"""From a matched image and its dips to horizons."""

import graphlib
import heapq
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Booleans, Floats, running_maximum, running_median, runs, strips
from sarfocus.numerics.workers import Workers
from sarfocus.picking.layers.chains import (
    DOUBTFUL,
    Chain,
    Neighbours,
    bridge_fades,
    link_peaks,
    part_at_junctions,
)
from sarfocus.picking.layers.peaks import find_peaks, node_stride
from sarfocus.picking.layers.screening import Screen
from sarfocus.picking.withheld import has_spoilt_power, is_unheard
from sarfocus.product import Product

# JOINED stratigraphy.ordering
# Horizons that never cross, in order from the top down.

_APART = 0.75  # range cells, within which two chains are on one echo


def uncrossed(
    chains: list[Chain], cell: float, shortest: int, fixed: Sequence[Chain] = ()
) -> list[Chain]:
    """Each gives way to those before it, and to any `fixed`. A part must span `shortest` nodes."""
    placed = list(fixed)
    for chain in chains:
        free = np.ones(len(chain.depth), bool)
        for _, first, apart in _beside(chain, placed, cell):
            clash = np.abs(apart) < _APART * cell
            clash[1:] |= apart[1:] * apart[:-1] < 0
            free[first - chain.start :][: len(clash)] &= ~clash
        for start, stop in runs(free):
            # A bridge that no longer leads anywhere goes too.
            seen = chain.start + start + np.flatnonzero(chain.evidence[start:stop])
            if len(seen) and seen[-1] + 1 - seen[0] >= shortest:
                placed.append(chain.between(seen[0], seen[-1] + 1))
    return placed[len(fixed) :]


def crossing(chain: Chain, others: list[Chain]) -> tuple[Chain, int] | None:
    """Another chain that it meets or crosses, and the node at which it first does."""
    for number, first, apart in _beside(chain, others, 0.0):
        if len(met := np.flatnonzero(apart * apart[0] <= 0)):
            return others[number], first + int(met[0])
    return None


def from_the_top(chains: list[Chain]) -> list[Chain]:
    """Each comes after all that lie above it, and otherwise in order of mean depth."""
    sorter = graphlib.TopologicalSorter[int]({number: [] for number in range(len(chains))})
    for number, chain in enumerate(chains):
        for other, _, apart in _beside(chain, chains[:number], np.inf):
            sorter.add(*((number, other) if apart[0] > 0 else (other, number)))
    sorter.prepare()
    ready: list[tuple[float, int]] = []
    ordered = []
    while sorter.is_active():
        for number in sorter.get_ready():
            heapq.heappush(ready, (float(chains[number].depth.mean()), number))
        number = heapq.heappop(ready)[1]
        sorter.done(number)
        ordered.append(chains[number])
    return ordered


def _beside(chain: Chain, others: list[Chain], reach: float) -> Iterator[tuple[int, int, Floats]]:
    """For those that may come within reach: a number, the first shared node, and depth under it."""
    for number, other in enumerate(others):
        start, stop = max(chain.start, other.start), min(chain.stop, other.stop)
        if start < stop and max(chain.top, other.top) <= min(chain.base, other.base) + reach:
            own = chain.depth[start - chain.start : stop - chain.start]
            yield number, start, own - other.depth[start - other.start : stop - other.start]


# JOINED stratigraphy.naming
# The horizons that a user has named, by points on them.

Point = tuple[float, float]  # distance and depth, m

_NEAR = 2.0  # range cells, within which a point is on a layer
_JOINED = 0.3  # the confidence of what only the user's word joins
_CHANGE_OVER = 6  # nodes on either side, in which a horizon goes from one layer to another


def name_chains(
    chains: list[Chain], guide: Mapping[str, tuple[Point, ...]], distance: Floats, cell: float
) -> tuple[list[Chain], list[str]]:
    """One chain for each name, which runs through its points and on to its ends; and warnings."""
    neighbours, named, notes = Neighbours(chains, distance), list[Chain](), []
    for name, points in guide.items():
        nodes = [int(np.abs(distance - place).argmin()) for place, _ in points]
        found: dict[int, Chain] = {}
        for node, point in zip(nodes, points, strict=True):
            if not (chain := _through(chains, node, point, distance, cell)):
                notes.append(
                    f"no layer is traced within {_NEAR * cell:.3g} m of {name!r} at "
                    f"{point[0]:g} m, so the point stands as it was given"
                )
            found[node] = chain or _lone(node, point[1])
        whole = found[min(found)]
        for (node, own), (onward, other) in itertools.pairwise(sorted(found.items())):
            if other is own:
                continue
            if whole.stop > other.start:
                notes.append(
                    f"the points of {name!r} at {distance[node]:.0f} and {distance[onward]:.0f} m "
                    "lie on different layers; it is doubtful between them"
                )
                whole, other = _parted(whole, other, node, onward)
            whole = neighbours.bridge(whole, other, _JOINED)
        if met := crossing(whole, named):
            raise SarfocusError(
                f"{met[0].name!r} and {name!r} would meet at {distance[met[1]]:.0f} m, and "
                "horizons never do; move their points onto two layers, or give them one name"
            )
        named.append(whole.named(name))
    return named, notes


def _through(
    chains: list[Chain], node: int, point: Point, distance: Floats, cell: float
) -> Chain | None:
    near = [chain for chain in chains if chain.start <= node < chain.stop]
    misses = [abs(np.interp(point[0], distance[c.nodes], c.depth) - point[1]) for c in near]
    return near[int(np.argmin(misses))] if near and min(misses) < _NEAR * cell else None


def _lone(node: int, depth: float) -> Chain:
    return Chain(node, *np.array([[depth], [0], [_JOINED], [1], [0]]))


def _parted(before: Chain, after: Chain, node: int, onward: int) -> tuple[Chain, Chain]:
    """Two chains that overlap, cut between their points. Neither is trusted there any more."""
    middle = int(np.clip((node + onward) // 2, after.start, before.stop))
    middle = int(np.clip(middle, node, onward - 1))
    before = before.between(0, max(middle - _CHANGE_OVER, node) + 1)
    after = after.between(min(middle + 1 + _CHANGE_OVER, onward), after.stop)
    return before.doubted(node + 1, before.stop, _JOINED), after.doubted(0, onward, _JOINED)


# JOINED stratigraphy.tracing

MOST_HORIZONS = 500

_SHORTEST = 16  # nodes
_LEAST_EVIDENCE = 6.0
_FADED, _USUAL_NODES = 15.0, 20  # dB under its median within some nodes


class Horizon(NamedTuple):
    """Over some consecutive columns."""

    name: str
    columns: slice
    depth: Floats
    confidence: Floats
    power_db: Floats


def trace_horizons(
    product: Product, guide: Mapping[str, tuple[Point, ...]], workers: Workers
) -> tuple[list[Horizon], list[str]]:
    """From the top down; and warnings. The guide gives the points of each name, by distance."""
    stride, cell = node_stride(product), product.range_cell
    distance, screen = (
        product.distance[::stride],
        Screen(product, stride, find_peaks(product, workers)),
    )
    chains = screen.chains(link_peaks(screen.peaks(), distance, cell))
    chains, shortest = (
        bridge_fades(chains, distance, cell),
        min(_SHORTEST, int(0.7 * len(distance))),
    )
    layers = [c for c in chains if len(c.depth) >= shortest and c.evidence.sum() >= _LEAST_EVIDENCE]
    chains = part_at_junctions(chains, layers, distance, cell)
    chains = sorted(chains, key=lambda each: -each.evidence.sum())
    named, notes = (
        name_chains(uncrossed(chains, cell, 1), guide, distance, cell) if guide else ([], [])
    )

    chains = [chain for chain in chains if chain.evidence.sum() >= _LEAST_EVIDENCE]
    others = uncrossed(chains, cell, shortest, named)
    others = [chain for chain in others if chain.evidence.sum() >= _LEAST_EVIDENCE]
    if len(others) > MOST_HORIZONS:
        notes.append(
            f"of {len(others):,} horizons the {MOST_HORIZONS} longest and clearest are kept; "
            "--horizon-guide keeps any that you name"
        )
        others = sorted(others, key=lambda each: -each.evidence.sum())[:MOST_HORIZONS]
    spare = _spare_names({name.casefold() for name in guide})
    ordered = from_the_top([*named, *others])
    horizons = [_in_columns(product, chain, stride, chain.name or next(spare)) for chain in ordered]
    _read_power(product, horizons)
    for horizon in horizons:
        # Peaks are sought in averages, which carry an echo a little way past its end.
        power = np.nan_to_num(horizon.power_db, nan=-1e3)
        is_faded = power < running_median(power, _USUAL_NODES * stride) - _FADED
        is_faded = running_maximum(is_faded[None], stride)[0]
        is_faded |= is_unheard(product, horizon.depth, horizon.columns)
        horizon.confidence[is_faded] = horizon.confidence[is_faded].clip(max=DOUBTFUL)
        horizon.power_db[_is_spoilt(product, horizon)] = np.nan
    return horizons, notes


def _is_spoilt(product: Product, horizon: Horizon) -> Booleans:
    """Return where a fault spoils its power, or an end of the line cuts its Fresnel zone short."""
    look, distance = product.attributes["layer_window"], product.distance[horizon.columns]
    spoilt = has_spoilt_power(product, horizon.depth, look, horizon.columns)
    if product.from_pulses:
        spoilt |= (distance < look) | (
            distance > product.attributes.get("line_length", np.inf) - look
        )
    return spoilt


def _spare_names(taken: set[str]) -> Iterator[str]:
    return (f"H{number}" for number in itertools.count(1) if f"h{number}" not in taken)


def _in_columns(product: Product, chain: Chain, stride: int, name: str) -> Horizon:
    """A chain that reaches the last node goes on to the last column."""
    count, last = len(product.distance), (chain.stop - 1) * stride
    columns = slice(chain.start * stride, count if last + stride >= count else last + 1)
    distance, nodes = product.distance[columns], product.distance[::stride][chain.nodes]
    depth, confidence = (np.interp(distance, nodes, v) for v in (chain.depth, chain.confidence))
    depth += chain.slope[-1] * np.maximum(distance - nodes[-1], 0)
    return Horizon(name, columns, depth, confidence, np.full(len(depth), np.nan, np.float32))


def _read_power(product: Product, horizons: list[Horizon]) -> None:
    """The brighter of the two rows about each pick, in one pass over the image."""
    rows = len(product.depth)
    for strip in strips(slice(0, len(product.distance)), rows):
        level = product.pixels("power_db", strip)
        for horizon in horizons:
            columns = np.arange(
                max(strip.start, horizon.columns.start), min(strip.stop, horizon.columns.stop)
            )
            own = columns - horizon.columns.start
            below = np.searchsorted(product.depth, horizon.depth[own]).clip(1, rows - 1)
            horizon.power_db[own] = np.fmax(*level[columns - strip.start, [below - 1, below]])
