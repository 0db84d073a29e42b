"""The horizons that a user has named, by points on them."""

import itertools
from collections.abc import Mapping

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats
from sarfocus.stratigraphy.bridging import Neighbours
from sarfocus.stratigraphy.chains import Chain
from sarfocus.stratigraphy.ordering import crossing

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
