"""What the loops need for each stride: its nodes' places, and how to interpolate between them."""

import functools

import numpy as np

from sarfocus.focusing.fast.planning.bounds import PASSBAND
from sarfocus.focusing.fast.planning.slabs import lagrange
from sarfocus.focusing.fast.records import BEFORE, NEAR_NODES, TAP, TAPS, Record
from sarfocus.focusing.fast.vectors.lanes import WIDTH
from sarfocus.numerics import Floats


def pack_strides(slabs: Record, columns: Floats, margin: int) -> tuple[Floats, Record, Floats]:
    """A `PackedBlock`'s columns, taps and node weights. Each slab is told where its own are.

    `columns` has `margin` spare entries at each end.
    """
    strides, which = np.unique(slabs["stride"], return_inverse=True)
    # The last vector of a run or of nodes may pass the end, so each table is padded.
    tables = [
        columns[:, margin:],
        *(columns[:, margin - BEFORE * step :: step] for step in strides),
    ]
    tables = [np.pad(each, [(0, 0), (0, WIDTH)], "edge") for each in tables]
    ends = np.cumsum([each.shape[1] for each in tables])
    slabs["first_column"] = ends[which] + BEFORE

    taps = [_taps(stride) for stride in strides.tolist()]
    slabs["first_tap"] = (np.cumsum(strides // 2) - strides // 2)[which]

    weights = [_node_weights(stride) for stride in strides.tolist()]
    lengths = np.array([len(each) for each in weights])
    slabs["node_weight"] = (np.cumsum(lengths) - lengths // 2)[which]
    return (
        np.concatenate(tables, axis=1, out=np.empty((len(columns), ends[-1]))),
        np.concatenate(taps, dtype=TAP),
        np.concatenate(weights),
    )


@functools.cache
def _node_weights(stride: int) -> Floats:
    """A node's weight in the rays of the columns around it, by Lagrange's rule, between zeros."""
    weights = lagrange(np.arange(NEAR_NODES, -NEAR_NODES, -1.0), np.arange(stride) / stride)
    return np.pad(weights.T.ravel(), WIDTH)


@functools.cache
def _taps(stride: int) -> Record:
    """A TAP for each pair of columns in a cell, from the outermost."""
    later = 0.5 - np.arange(1, stride // 2 + 1) / stride  # node spacings after the cell's middle
    nodes, half = np.arange(TAPS) - (TAPS - 1) / 2, TAPS // 2
    # Sums are band-limited: least squares over the band.
    weights = np.linalg.solve(
        np.sinc(PASSBAND * (nodes[:, None] - nodes)), np.sinc(PASSBAND * (nodes[:, None] - later))
    ).T
    weights[later == 0] /= 2  # a column at the very middle is both of its pair
    taps = np.zeros(len(later), TAP)
    after, before = weights[:, half:], weights[:, half - 1 :: -1]
    taps["even"], taps["odd"] = (after + before) / 2, (after - before) / 2
    # Phase is a smooth ramp: Lagrange, on the steps from node to node.
    weights = lagrange(nodes[half - 3 : half + 3], later)
    after, before = (
        np.cumsum(side, axis=1)[:, ::-1] for side in (weights[:, :2:-1], weights[:, :3])
    )
    taps["even_phase"], taps["odd_phase"] = (after + before)[:, 1:] / 2, (after - before) / 2
    return taps
