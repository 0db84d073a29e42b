"""A block and its plan, written into the flat tables that the compiled loops read.

`records` describes the tables. The work here is in the weights that interpolate between depths and
between columns, and in reducing the firn to as few layers as give the same delays.
"""

import functools
from dataclasses import replace

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast import records
from sarfocus.focusing.fast.bounds import PASSBAND
from sarfocus.focusing.fast.groups import pack_groups
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.plan import Plan
from sarfocus.focusing.fast.rays import pack_columns, pack_planes
from sarfocus.focusing.fast.records import NEAR_NODES, NODES_BEFORE, TAPS, PackedBlock, Record
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, Integers, runs
from sarfocus.preprocessing.resampling import Baseband

_PLANES_PER_KNOT = 32  # tangent planes that are tabulated for each knot of the ground's spline
# The search for a ray ends when the square of its step in tan θ0 is this small, which leaves an
# error of about that size. The first is for an ordinary plan, and the second for an exact one.
_TOLERANCES = (1e-5, 1e-8)


def pack_block(block: Block, plan: Plan, baseband: Baseband, only: Booleans | None) -> PackedBlock:
    """Return a block's tables. Slabs without nodes are summed only in the mask `only`, if given."""
    sample_rate, frequency = 2 * baseband.rate, baseband.frequency * block.demodulates
    padding = int(plan.slabs["stride"].max()) * (NODES_BEFORE + 2)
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
    constants = np.zeros(1, records.CONSTANTS)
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

    grouped: list[tuple[Record, Record, Record]] = []
    for chords in plan.groupings:
        first_member = sum(len(members) for _, members, _ in grouped)
        motion = plan.bounds.motion_bandwidth(chords)
        grouped.append(pack_groups(block, chords, motion, origin, sample_rate, first_member))
    slabs = plan.slabs.copy()
    return PackedBlock(
        constants,
        slabs,
        _pack_bands(block, slabs, plan.knots),
        _pack_runs(block, slabs, only),
        np.ascontiguousarray(block.reach),
        *_pack_knots(block, plan.knots, plan.bounds.length_error / 3),
        pack_planes(block.ground.at(entries), origin, block.optics.scale_at(entries)),
        *_pack_strides(slabs, pack_columns(columns, origin), padding),
        *(np.concatenate(tables, dtype=tables[0].dtype) for tables in zip(*grouped, strict=True)),
    )


def _pack_bands(block: Block, slabs: Record, knots: Floats) -> Record:
    """Return the BAND records, which blend the knots into rows, and point each slab to its own."""
    counts = slabs["band_count"]
    slabs["first_band"] = _starts(counts)
    bands = np.zeros(counts.sum(), records.BAND)
    bands["first_cell"] = _starts(np.repeat(block.columns.count // slabs["stride"] + 1, counts))
    for slab in slabs[counts > 0]:
        own = bands[slab["first_band"] :][: slab["band_count"]]
        rows = slab["first_row"] + np.arange(len(own) * WIDTH).reshape(-1, WIDTH)
        last = slab["first_row"] + slab["row_count"] - 1
        own["first_row"], own["row_count"] = rows[:, 0], (rows <= last).sum(axis=1)
        own_knots = knots[slab["first_knot"] :][: slab["knot_count"]]
        blend = _lagrange(own_knots, block.depths[np.minimum(rows, last)])
        own["blend"][:, : blend[0].size] = blend.swapaxes(1, 2).reshape(len(own), -1)
    return bands


def _pack_runs(block: Block, slabs: Record, only: Booleans | None) -> Record:
    """Return the RUN records of the slabs that have no nodes, and point each slab to its own."""
    listed = [
        (row, *span, records.TRACED)
        for row in np.flatnonzero(np.repeat(slabs["band_count"] == 0, slabs["row_count"]))
        for span in ([(0, block.columns.count)] if only is None else runs(only[row]))
    ]
    whole_runs = np.array(listed, records.RUN)
    slabs["first_run"] = np.searchsorted(whole_runs["row"], slabs["first_row"])
    slabs["stop_run"] = np.append(slabs["first_run"][1:], len(whole_runs))
    return whole_runs


def _pack_knots(block: Block, depths: Floats, length_error: float) -> tuple[Record, Floats]:
    """Return KNOT records for some depths, and the rows of `PackedBlock.layers` that they refer to.

    Where the firn varies, an interface may cross a row. Its rays may then end in any of several
    layers, which must all be kept as they are.
    """
    indices, bases = block.optics.indices, block.optics.bases
    upper, medium = replace(block, depths=depths).media
    lowest, tops = np.minimum.accumulate(indices), np.append(0.0, bases)
    knots = np.zeros(len(medium), records.KNOT)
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
    longest = slabs["stride"].max()
    taps = np.zeros((longest + 1, longest // 2), records.TAP)
    node_weights = np.zeros((longest + 1, 2 * (NEAR_NODES * longest + WIDTH)))
    spare = [(0, 0), (0, WIDTH)]  # since the last vector of a run or of nodes may pass the end
    tables = [np.pad(columns[:, padding:], spare, "edge")]
    for stride in np.unique(slabs["stride"]).tolist():
        start = sum(table.shape[1] for table in tables)
        slabs["first_column"][slabs["stride"] == stride] = start + NODES_BEFORE
        tables.append(np.pad(columns[:, padding - NODES_BEFORE * stride :: stride], spare, "edge"))
        taps[stride, : stride // 2] = _taps(stride)
        weights = _lagrange(np.arange(NEAR_NODES, -NEAR_NODES, -1.0), np.arange(stride) / stride)
        node_weights[stride, WIDTH : WIDTH + weights.size] = weights.T.ravel()
    return np.ascontiguousarray(np.hstack(tables)), taps, node_weights


def _starts(counts: Integers) -> Integers:
    """Return where each part of a table starts, given how many entries the parts have."""
    return np.asarray(np.cumsum(counts) - counts)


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
    taps = np.zeros(len(later), records.TAP)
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
