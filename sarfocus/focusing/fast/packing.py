"""A block and its plan, written into the flat tables that the compiled loops read.

`records` describes the tables. The work here is in the weights that interpolate between depths and
between columns, and in reducing the firn to as few layers as give the same delays.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.bounds import PASSBAND
from sarfocus.focusing.fast.groups import pack_groups
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.plan import Plan, Slab
from sarfocus.focusing.fast.rays import pack_columns, pack_planes
from sarfocus.focusing.fast.records import (
    BAND,
    CONSTANTS,
    GROUP,
    KNOT,
    KNOTS,
    MEMBER,
    MIXING,
    NEAR_NODES,
    NODES_BEFORE,
    RUN,
    SLAB,
    TAP,
    TAPS,
    TRACED,
    PackedBlock,
    Record,
)
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, runs
from sarfocus.preprocessing.resampling import Baseband

_PLANES_PER_KNOT = 32  # tangent planes that are tabulated for each knot of the ground's spline
# The search for a ray ends when the square of its step in tan θ0 is this small, which leaves an
# error of about that size. The first is for an ordinary plan, and the second for an exact one.
_TOLERANCES = (1e-5, 1e-8)


def pack_block(block: Block, plan: Plan, baseband: Baseband, only: Booleans | None) -> PackedBlock:
    """Return a block's tables. Slabs without nodes are summed only in the mask `only`, if given."""
    sample_rate, frequency = 2 * baseband.rate, baseband.frequency * block.demodulates
    padding = max(int(plan.stride.max()), 1) * (NODES_BEFORE + 2)
    columns = block.ground.at(block.columns.part(-padding, block.columns.count + padding).values)
    origin = columns.point[len(columns.point) // 2]

    # A ray enters the surface between its antenna and its pixel, or nearly so.
    firn_run = block.optics.firn_run if block.optics.stack.varies else 0.0
    spare = padding * block.columns.step + np.abs(block.reach).max()
    spare += abs(firn_run) * block.firn_scales[1]
    plane_step = min(block.ground.elevation.step, block.ground.track.step) / _PLANES_PER_KNOT
    plane_start = max(block.distance[0] - spare, block.columns.start - 2 * spare)
    plane_end = min(block.distance[-1] + spare, block.columns.end + 2 * spare)
    entries = np.arange(plane_start, plane_end + 2 * plane_step, plane_step)

    flat, first, second = block.beam.cosine_terms
    gain = 2 * first - 8 * second
    constants = np.zeros(1, CONSTANTS)
    for name, value in {
        "small_angle": block.optics.path == "small-angle",
        "bistatic": block.half_baseline is not None,
        "follows_surface": block.optics.follows_surface,
        "firn_varies": block.optics.stack.varies,
        "firn_run": firn_run,
        "sharp_edge": block.beam.has_sharp_edge,
        "tolerance": _TOLERANCES[bool(plan.is_exact.all())],
        "antenna_index": block.optics.antenna_index,
        "beam_centre": block.beam.centre,
        "beam_scale": 1 / block.beam.half_width,
        "window": (flat - first + second, gain, 8 * second / (gain or 1)),
        "half_turns_per_sample": 2 * frequency / sample_rate,
        "half_band": baseband.width / (2 * sample_rate),
        "samples_per_metre": 2 * sample_rate / SPEED_OF_LIGHT,
        "record_length": block.radar.duration * sample_rate,
        "column_start": block.columns.start,
        "column_step": block.columns.step,
        "column_count": block.columns.count,
        "last_plane": len(entries) - 1,
        "plane_start": plane_start,
        "planes_per_metre": 1 / plane_step,
    }.items():
        constants[name] = value

    groups, members, mixing = list[Record](), list[Record](), list[Record]()
    for chords, motion_bandwidth in zip(plan.groupings, plan.motion_bandwidths, strict=True):
        first_member = sum(map(len, members))
        records = pack_groups(block, chords, motion_bandwidth, origin, sample_rate, first_member)
        for kept, more in zip((groups, members, mixing), records, strict=True):
            kept.append(more)
    depths = np.concatenate([block.depths, *(slab.knots for slab in plan.slabs)])
    slabs, bands, whole_runs = _pack_slabs(block, plan, only)
    table, taps, node_weights = _pack_strides(slabs, pack_columns(columns, origin), padding)
    return PackedBlock(
        constants,
        slabs,
        bands,
        whole_runs,
        np.ascontiguousarray(block.reach),
        *_pack_knots(block, depths, plan.length_error / 3),
        table,
        pack_planes(block.ground.at(entries), origin, block.optics.scale_at(entries)),
        taps,
        node_weights,
        np.concatenate(groups, dtype=GROUP),
        np.concatenate(members, dtype=MEMBER),
        np.concatenate(mixing, dtype=MIXING),
    )


def _pack_slabs(block: Block, plan: Plan, only: Booleans | None) -> tuple[Record, Record, Record]:
    """Return the SLAB and BAND records, and the RUN records of the slabs that have no nodes."""
    slabs, has_nodes = np.zeros(len(plan.slabs), SLAB), plan.stride > 0
    counts = slabs["band_count"] = has_nodes * [slab.band_count for slab in plan.slabs]
    knots = slabs["knot_count"] = [len(slab.knots) for slab in plan.slabs]
    slabs["row_count"] = [slab.row_count for slab in plan.slabs]
    slabs["first_band"] = np.cumsum(counts) - counts
    slabs["first_knot"] = len(block.depths) + np.cumsum(knots) - knots
    first_rows = [slab.rows.start for slab in plan.slabs]
    slabs["rear"] = np.minimum.reduceat(block.reach[:, 0], first_rows)
    slabs["front"] = np.maximum.reduceat(block.reach[:, 1], first_rows)
    slabs["grouping"], slabs["stride"] = plan.grouping, np.maximum(plan.stride, 1)
    slabs["sector_width"] = plan.sector_width

    packed = [_pack_bands(slab, block.depths) for slab in itertools.compress(plan.slabs, has_nodes)]
    bands = np.concatenate([np.zeros(0, BAND), *packed], dtype=BAND)
    cells = np.repeat(block.columns.count // slabs["stride"] + 1, counts)
    bands["first_cell"] = np.cumsum(cells) - cells

    rows = np.flatnonzero(np.repeat(~has_nodes, slabs["row_count"]))
    spans = [[(0, block.columns.count)] if only is None else runs(only[row]) for row in rows]
    listed = [(row, *span, TRACED) for row, own in zip(rows, spans, strict=True) for span in own]
    whole_runs = np.array(listed, RUN)
    edges = np.searchsorted(whole_runs["row"], [*first_rows, len(block.depths)])
    slabs["first_run"], slabs["stop_run"] = edges[:-1], edges[1:]
    return slabs, bands, whole_runs


def _pack_bands(slab: Slab, depths: Floats) -> Record:
    """Return a slab's BAND records, with the weights that interpolate each row from the knots."""
    rows = np.arange(slab.rows.start, slab.rows.start + slab.band_count * WIDTH).reshape(-1, WIDTH)
    bands = np.zeros(len(rows), BAND)
    bands["first_row"], bands["row_count"] = rows[:, 0], (rows < slab.rows.stop).sum(axis=1)
    depth = depths[np.minimum(rows, slab.rows.stop - 1)]
    blend = np.zeros((len(rows), KNOTS, WIDTH))
    blend[:, : len(slab.knots)] = _lagrange(slab.knots, depth).swapaxes(1, 2)
    bands["blend"] = blend.reshape(len(rows), -1)
    return bands


def _pack_knots(block: Block, depths: Floats, length_error: float) -> tuple[Record, Floats]:
    """Return KNOT records for some depths, and the rows of `PackedBlock.layers` that they refer to.

    Where the firn varies, an interface may cross a row. Its rays may then end in any of several
    layers, which must all be kept as they are.
    """
    indices, bases = block.optics.indices, block.optics.bases
    upper, medium = replace(block, depths=depths).media
    lowest, tops = np.minimum.accumulate(indices), np.append(0.0, bases)
    knots = np.zeros(len(medium), KNOT)
    knots["depth"], knots["medium"] = depths, medium
    knots["first_base"] = np.append(bases, 0.0)[0]
    knots["between"] = tops[medium] - knots["first_base"]
    knots["lowest_index"] = lowest[medium]
    knots["first_index"] = indices[0] / lowest[medium]
    knots["last_index"] = indices[medium] / lowest[medium]
    knots["last_is_fastest"] = indices[medium] <= lowest[medium]

    widest = block.optics.antenna_index * (block.beam.widest_sine + 0.1)
    allowed = length_error / max(block.firn_scales[1], 1e-9)
    used, table_of_knot = np.unique([upper, medium], axis=1, return_inverse=True)
    tables = []
    for first, last in used.T:
        layers = np.column_stack([np.diff(bases[:last]), indices[1:last] / lowest[last]])
        whole, partly = np.split(layers, [max(first - 1, 0)])
        whole = _fewest_layers(whole, widest / lowest[last], allowed / lowest[last])
        layers = np.concatenate([whole, partly])
        tables.append(np.column_stack([layers, np.cumsum(layers[:, 0]) - layers[:, 0]]))
    edges, table_of_knot = np.cumsum([0] + [len(table) for table in tables]), table_of_knot.ravel()
    knots["first_layer"], knots["stop_layer"] = edges[table_of_knot], edges[table_of_knot + 1]
    return knots, np.concatenate(tables)


def _fewest_layers(layers: Floats, widest: float, allowed: float) -> Floats:
    """Return the fewest (thickness, index) rows that give the same lengths, to `allowed` m.

    `widest` is the greatest ray parameter. Layers enter a ray's length as Σ d_i·f(n_i), in any
    order, and f is smooth. That is an integral over the distribution of the index, so Gaussian
    quadrature gives two or three layers that stand for any number.
    """
    if len(layers) < 2 or widest >= 0.99 * layers[:, 1].min():
        return layers
    square = np.linspace(0, widest, 5)[:, None] ** 2

    def lengths(thickness: Floats, index: Floats) -> Floats:
        # These are the integrands of the exact path and of the small-angle path.
        tangent_squared = np.minimum(square / np.maximum(1 - square, 1e-9), 100)
        terms = np.sqrt(index**2 - square), np.sqrt(index**2 + tangent_squared), square / index
        return np.concatenate(terms) @ thickness

    for count in range(1, min(len(layers), 6)):
        fewer = _gaussian_quadrature(layers[:, 0], layers[:, 1], count)
        if np.abs(lengths(*fewer.T) - lengths(*layers.T)).max() < allowed:
            return fewer
    return layers


def _gaussian_quadrature(weight: Floats, node: Floats, count: int) -> Floats:
    """Return (weight, node) rows with the same first 2·count moments, after Golub and Welsch."""
    powers = np.vander(node - node.mean(), count, increasing=True)
    basis = np.linalg.qr(np.sqrt(weight)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (node[:, None] * basis))
    return np.column_stack([weight.sum() * vectors[0] ** 2, nodes])


def _pack_strides(slabs: Record, columns: Floats, padding: int) -> tuple[Floats, Record, Floats]:
    """Return the tables of columns, taps and node weights, and point each slab to its own.

    `columns` has `padding` spare entries at each end.
    """
    strides, which = np.unique(slabs["stride"], return_inverse=True)
    # The last vector of a run or of nodes may pass the end, so each table is padded.
    tables = [
        columns[:, padding:],
        *(columns[:, padding - NODES_BEFORE * step :: step] for step in strides),
    ]
    tables = [np.pad(each, [(0, 0), (0, WIDTH)], "edge") for each in tables]
    ends = np.cumsum([each.shape[1] for each in tables])
    slabs["first_column"] = ends[which] + NODES_BEFORE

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
    """Return a node's Lagrange weight in the rays of each column around it, padded with zeros."""
    weights = _lagrange(np.arange(NEAR_NODES, -NEAR_NODES, -1.0), np.arange(stride) / stride)
    return np.pad(weights.T.ravel(), WIDTH)


@functools.cache
def _taps(stride: int) -> Record:
    """Return a TAP record for each pair of columns in a cell, from the outermost."""
    later = 0.5 - np.arange(1, stride // 2 + 1) / stride  # node spacings after the cell's middle
    nodes, half = np.arange(TAPS) - (TAPS - 1) / 2, TAPS // 2
    # Sums are band-limited, so their weights come from least squares over the band.
    weights = np.linalg.solve(
        np.sinc(PASSBAND * (nodes[:, None] - nodes)), np.sinc(PASSBAND * (nodes[:, None] - later))
    ).T
    weights[later == 0] /= 2  # a column at the very middle is both of its pair
    taps = np.zeros(len(later), TAP)
    after, before = weights[:, half:], weights[:, half - 1 :: -1]
    taps["even"], taps["odd"] = (after + before) / 2, (after - before) / 2
    # Phase is a smooth ramp, so Lagrange's rule is applied to its steps from node to node.
    weights = _lagrange(nodes[half - 3 : half + 3], later)
    after, before = (
        np.cumsum(side, axis=1)[:, ::-1] for side in (weights[:, :2:-1], weights[:, :3])
    )
    taps["even_phase"], taps["odd_phase"] = (after + before)[:, 1:] / 2, (after - before) / 2
    return taps


def _lagrange(knots: Floats, places: Floats) -> Floats:
    """Return each knot's weight, on a new last axis, in the polynomial's value at some places."""
    apart = knots[:, None] - knots
    factors = (places[..., None, None] - knots) / np.where(apart == 0, 1, apart)
    return np.asarray(np.where(apart == 0, 1, factors).prod(axis=-1))
