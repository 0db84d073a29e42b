"""Chains of one layer, joined across its fades.

Layers keep their places between their neighbours. So a layer that fades reappears where those
above and beneath it lead, and only a very short fade is crossed without them.
"""

from collections.abc import Sequence

import numpy as np

from sarfocus.numerics import Floats, Integers
from sarfocus.stratigraphy.chains import DOUBTFUL, Chain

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
