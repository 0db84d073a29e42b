"""Places where two layers meet, as at an unconformity or a pinch-out.

Two echoes merge once they are about two range cells apart. One chain ends there, and the other
goes on, though it may leave the junction along either layer.
"""

import itertools

import numpy as np

from sarfocus.numerics import Floats
from sarfocus.stratigraphy.chains import DOUBTFUL, Chain

_MERGED = 3.0  # range cells, within which a chain is lost in its neighbour
_CLOSING = 1.0  # range cells by which two chains must have closed, to be bound for a junction
_FARTHEST = 3.0  # from the chain's end to the junction, over the length in which they closed so


def part_at_junctions(
    chains: list[Chain], layers: list[Chain], distance: Floats, cell: float
) -> list[Chain]:
    """Doubt each chain where one of the `layers` merges with it, and cut it if it changes layer.

    `distance` is that of each node, and `cell` is a range cell, m.
    """
    parted = []
    for chain in chains:
        cuts = {chain.start, chain.stop}
        for other in layers:
            if max(chain.top, other.top) > min(chain.base, other.base) + _MERGED * cell:
                continue
            for way in (1, -1):
                if junction := _junction(chain, other, way, distance, cell):
                    first, last, changes_layer = junction
                    chain = chain.doubted(min(first, last), max(first, last) + 1, DOUBTFUL)
                    if changes_layer:
                        cuts.add((first + last) // 2)
        parted += [chain.between(*ends) for ends in itertools.pairwise(sorted(cuts))]
    return parted


def _junction(
    chain: Chain, other: Chain, way: int, distance: Floats, cell: float
) -> tuple[int, int, bool] | None:
    """Find where `other` runs into `chain`, going forwards if `way` is 1 and backwards if it is −1.

    Return the nodes at which the merged echo begins and ends, and whether `chain` leaves it with a
    slope that is more like the other's than its own.
    """
    end = other.stop - 1 if way > 0 else other.start
    if not chain.start < end < chain.stop - 1:
        return None
    shared = np.arange(max(chain.start, other.start), min(chain.stop, other.stop))[::-way]
    apart = np.abs(chain.depth[shared - chain.start] - other.depth[shared - other.start])
    wider = np.flatnonzero(apart > apart[0] + _CLOSING * cell)
    if apart[0] > _MERGED * cell or not len(wider):
        return None
    # They meet after closing what is left at the same rate, and may take as long to part again.
    before = shared[wider[0]]
    ahead = int(wider[0] * min(apart[0] / (apart[wider[0]] - apart[0]), _FARTHEST)) + 1
    meeting, last = np.clip(end + way * ahead * np.array([1, 2]), chain.start, chain.stop - 1)

    def slope(each: Chain, start: int, stop: int) -> float:
        fall = each.depth[stop - each.start] - each.depth[start - each.start]
        return float(fall / (distance[stop] - distance[start] or np.inf))

    leaving = slope(chain, meeting, last)
    own, others = (abs(leaving - slope(each, before, end)) for each in (chain, other))
    return end, int(last), bool(meeting != last and others < own)
