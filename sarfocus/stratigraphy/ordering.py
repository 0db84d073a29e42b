"""Horizons that never cross, in order from the top down."""

import graphlib
import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from sarfocus.numerics import Floats, runs
from sarfocus.stratigraphy.chains import Chain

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
