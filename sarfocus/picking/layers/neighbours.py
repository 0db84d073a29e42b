"""Bridge, part, name and order chains, by the rule that layers keep their order and never cross.

A layer that fades reappears where those above and beneath it lead, and only a very short fade is
crossed without them. Where two layers meet, as at an unconformity, their echoes merge: one chain
ends there, and the other goes on, though it may leave the junction along either layer.

Throughout, `distance` is that of each node and `cell` is a range cell, both in metres.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.guides import Guide
from sarfocus.numerics import Floats, Integers, runs
from sarfocus.picking.layers.chains import Chain
from sarfocus.product import BRIDGED

_FADES = (3, 10, 30)  # the most nodes bridged in each round; later ones have longer neighbours
_LONGEST_ALONE = 10  # nodes that are bridged with no neighbour to follow
_MISS = 0.6  # range cells by which a bridge may miss its far end
_MISS_BY_NODE = 0.01  # further range cells, for each node of the fade
_FAR_MISS = 0.05  # further range cells, up to one, for each cell from the nearest neighbour
_TURN = 0.15  # the most by which a bridge's slope may differ from the mean of those at its ends

_MERGED = 3.0  # range cells, within which a chain is lost in its neighbour
_CLOSING = 1.0  # range cells by which two chains must have closed, to be bound for a junction
_FARTHEST = 3.0  # from a chain's end to its junction, over the length in which they closed so
_APART = 0.75  # range cells, within which two chains are on one echo

_NEAR = 2.0  # range cells, within which a guide's point is on a layer
_GUIDED = 0.3  # the confidence of what only the guide joins
_CHANGE_OVER = 6  # nodes on either side, in which a named horizon goes from one layer to another


def bridge_fades(chains: list[Chain], distance: Floats, cell: float) -> list[Chain]:
    """Return the chains, with those of one layer joined across its fades."""
    for longest in _FADES:
        neighbours, following = _Neighbours(chains, distance), dict[int, int]()
        taken: set[int] = set()
        for _, first, second in sorted(_possible_bridges(chains, neighbours, longest, cell)):
            if first not in following and second not in taken:
                following[first] = second
                taken.add(second)
        joined = []
        for number in set(range(len(chains))) - taken:
            chain = chains[number]
            while number in following:
                number = following[number]
                chain = neighbours.bridge(chain, chains[number], BRIDGED)
            joined.append(chain)
        chains = joined
    return chains


def part_at_junctions(
    chains: list[Chain], layers: list[Chain], distance: Floats, cell: float
) -> list[Chain]:
    """Doubt each chain where one of the `layers` merges with it, and cut it if it changes layer."""
    parted = []
    for chain in chains:
        cuts = {chain.start, chain.stop}
        near = _beside(chain, layers, _MERGED * cell)
        for (other, _, apart), way in itertools.product(near, (1, -1)):
            if junction := _junction(chain, other, apart, way, distance, cell):
                first, last, changes_layer = junction
                chain = chain.doubted(min(first, last), max(first, last) + 1)
                if changes_layer:
                    cuts.add((first + last) // 2)
        parted += [chain.between(*ends) for ends in itertools.pairwise(sorted(cuts))]
    return parted


def name_chains(
    chains: list[Chain], guide: Guide, distance: Floats, cell: float
) -> dict[Chain, str]:
    """Return one chain for each of a guide's names, which runs through its points to its ends."""
    neighbours, named = _Neighbours(chains, distance), dict[Chain, str]()
    for name, horizon in guide.horizons.items():
        found: dict[int, Chain] = {}
        for place, depth in horizon.points:
            node = int(np.abs(distance - place).argmin())
            near = [chain for chain in chains if chain.start <= node < chain.stop]
            misses = [abs(np.interp(place, distance[c.nodes], c.depth) - depth) for c in near]
            if near and min(misses) < _NEAR * cell:
                found[node] = near[int(np.argmin(misses))]
            else:
                found[node] = Chain(node, *np.array([[depth], [0], [_GUIDED], [1]]))
                warn(
                    f"no layer is traced within {_NEAR * cell:.3g} m of {name!r} at "
                    f"{place:g} m, so the point stands as it was given"
                )
        whole = found[min(found)]
        for (node, own), (onward, other) in itertools.pairwise(sorted(found.items())):
            if other is own:
                continue
            if whole.stop > other.start:
                warn(
                    f"the points of {name!r} at {distance[node]:.0f} and {distance[onward]:.0f} m "
                    "lie on different layers; it is doubtful between them"
                )
                whole, other = _cut_between(whole, other, node, onward)
            whole = neighbours.bridge(whole, other, _GUIDED)
        for earlier, first, apart in _beside(whole, list(named), 0.0):
            if len(met := first + np.flatnonzero(apart * apart[0] <= 0)):
                raise SarfocusError(
                    f"{named[earlier]!r} and {name!r} would meet at {distance[met[0]]:.0f} m, and "
                    "horizons never do; move their points onto two layers, or give them one name"
                )
        named[whole] = name
    return named


def uncrossed(
    chains: list[Chain], cell: float, shortest: int, fixed: Sequence[Chain] = ()
) -> list[Chain]:
    """Return the parts of `shortest` nodes or more that meet no earlier or `fixed` chain."""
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


def from_the_top(chains: list[Chain]) -> Iterator[Chain]:
    """Yield each chain after all that lie above it, and otherwise in order of mean depth."""
    above = {chain: set[Chain]() for chain in sorted(chains, key=lambda c: c.depth.mean())}
    for number, chain in enumerate(chains):
        for other, _, apart in _beside(chain, chains[:number], np.inf):
            upper, lower = (other, chain) if apart[0] > 0 else (chain, other)
            above[lower].add(upper)
    while above:
        chain = next(each for each, over in above.items() if above.keys().isdisjoint(over))
        del above[chain]
        yield chain


class _Neighbours:
    """Chains, arranged to say where a layer between them goes."""

    def __init__(self, chains: Sequence[Chain], distance: Floats) -> None:
        self.distance = distance
        self.starts = np.array([chain.start for chain in chains], int)
        self.stops = np.array([chain.stop for chain in chains], int)
        self._depths = np.concatenate([np.zeros(0), *(chain.depth for chain in chains)])
        self._origins = np.cumsum(self.stops - self.starts) - self.stops

    def course(self, node: int, depth: float, nodes: Integers) -> tuple[Floats, float] | None:
        """Return the depths at some nodes of the layer through a point, if it has neighbours there.

        The second value is how far the nearest of them lies from the point, m.
        """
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

    def bridge(self, before: Chain, after: Chain, confidence: float) -> Chain:
        """Return two chains joined by a bridge, which shares out any miss along its length."""
        nodes = np.arange(before.stop - 1, after.start + 1)
        along = self.distance[nodes] - self.distance[nodes[0]]
        if course := self.course(nodes[0], before.depth[-1], nodes):
            depth = course[0]
        else:
            turn = (after.slope[0] - before.slope[-1]) / along[-1]
            depth = before.depth[-1] + along * (before.slope[-1] + turn * along / 2)
        depth = (depth + (after.depth[0] - depth[-1]) * along / along[-1])[1:-1]
        nothing = np.zeros(len(depth))
        slope = np.interp(along[1:-1], along[[0, -1]], [before.slope[-1], after.slope[0]])
        middle = Chain(before.stop, depth, slope, nothing + confidence, nothing)
        return before.then(middle, after)


def _possible_bridges(
    chains: list[Chain], neighbours: _Neighbours, longest: int, cell: float
) -> Iterator[tuple[float, int, int]]:
    """Yield a cost, the number of a chain, and the number of one that may carry it on."""
    distance, starts = neighbours.distance, neighbours.starts
    heads, slopes = np.array([c.depth[0] for c in chains]), np.array([c.slope[0] for c in chains])
    usual = float(np.median(np.diff(distance)))
    for first, chain in enumerate(chains):
        end, depth = chain.stop - 1, chain.depth[-1]
        along = distance[starts] - distance[end]
        astray = np.abs(depth + along * (chain.slope[-1] + slopes) / 2 - heads)
        near = (starts > end) & (along <= (longest + 1.5) * usual) & (astray < cell + _TURN * along)
        for second in np.flatnonzero(near):
            fade, miss, allowed = along[second] / usual, astray[second], _MISS
            if course := neighbours.course(end, depth, starts[second : second + 1]):
                off_course, far = abs(course[0][0] - heads[second]), _FAR_MISS * course[1] / cell
                miss = min(miss, off_course) if fade <= _FADES[0] + 1.5 else off_course
                allowed += _MISS_BY_NODE * fade + min(far, 1) * fade / longest
            elif fade > _LONGEST_ALONE + 1.5:
                continue
            if miss < allowed * cell:
                yield fade + 2 * miss / cell, first, int(second)


def _junction(
    chain: Chain, other: Chain, apart: Floats, way: int, distance: Floats, cell: float
) -> tuple[int, int, bool] | None:
    """Find where `other` runs into `chain`, going forwards if `way` is 1 and backwards if it is −1.

    Return the nodes at which the merged echo begins and ends, and whether `chain` leaves it with a
    slope that is more like the other's than its own.
    """
    end = other.stop - 1 if way > 0 else other.start
    if not chain.start < end < chain.stop - 1:
        return None
    apart = np.abs(apart[::-way])  # This runs back from the end, over the nodes that they share.
    wider = np.flatnonzero(apart > apart[0] + _CLOSING * cell)
    if apart[0] > _MERGED * cell or not len(wider):
        return None
    # They meet after closing what is left at the same rate, and may take as long to part again.
    before = end - way * wider[0]
    ahead = int(wider[0] * min(apart[0] / (apart[wider[0]] - apart[0]), _FARTHEST)) + 1
    meeting, last = np.clip(end + way * ahead * np.array([1, 2]), chain.start, chain.stop - 1)

    def slope(each: Chain, start: int, stop: int) -> float:
        fall = each.depth[stop - each.start] - each.depth[start - each.start]
        return float(fall / (distance[stop] - distance[start] or np.inf))

    leaving = slope(chain, (meeting + last) // 2, last)  # where the two echoes no longer beat
    own, others = (abs(leaving - slope(each, before, end)) for each in (chain, other))
    return end, int(last), bool(meeting != last and others < own)


def _cut_between(before: Chain, after: Chain, node: int, onward: int) -> tuple[Chain, Chain]:
    """Return two overlapping chains, cut apart and doubted between a guide point on each."""
    middle = int(np.clip((node + onward) // 2, after.start, before.stop))
    middle = int(np.clip(middle, node, onward - 1))
    before = before.between(0, max(middle - _CHANGE_OVER, node) + 1)
    after = after.between(min(middle + 1 + _CHANGE_OVER, onward), after.stop)
    return before.doubted(node + 1, before.stop, _GUIDED), after.doubted(0, onward, _GUIDED)


def _beside(chain: Chain, others: list[Chain], reach: float) -> Iterator[tuple[Chain, int, Floats]]:
    """Yield each chain that may be within reach, the first shared node, and the depths under it."""
    top, base = chain.limits
    for other in others:
        start, stop = max(chain.start, other.start), min(chain.stop, other.stop)
        if start < stop and max(top, other.limits[0]) <= min(base, other.limits[1]) + reach:
            own = chain.depth[start - chain.start : stop - chain.start]
            yield other, start, own - other.depth[start - other.start : stop - other.start]
