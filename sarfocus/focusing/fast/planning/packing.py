"""A block and its plan, packed for the compiled code."""

import itertools

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.loops.tables import pack_columns, pack_planes
from sarfocus.focusing.fast.planning.groups import pack_groups
from sarfocus.focusing.fast.planning.media import describe_knots
from sarfocus.focusing.fast.planning.plan import Plan
from sarfocus.focusing.fast.planning.slabs import pack_bands
from sarfocus.focusing.fast.planning.strides import pack_strides
from sarfocus.focusing.fast.records import (
    BAND,
    BEFORE,
    CONSTANTS,
    GROUP,
    MEMBER,
    PART,
    RUN,
    SLAB,
    TRACED,
    PackedBlock,
    Record,
)
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, runs
from sarfocus.sampling.baseband import Baseband

_PLANES_PER_KNOT = 32
# A step in tan θ0 whose square is this small leaves an error of about that size: in an ordinary
# plan, and in an exact one.
_SETTLED = (1e-5, 1e-8)


def pack_block(block: Block, plan: Plan, baseband: Baseband, only: Booleans | None) -> PackedBlock:
    """Slabs without nodes will be summed at `only` some pixels, if those are given."""
    sample_rate, frequency = 2 * baseband.rate, baseband.frequency * block.demodulates
    margin = max(int(plan.stride.max()), 1) * (BEFORE + 2)
    columns = block.ground.at(block.columns.part(-margin, block.columns.count + margin).values)
    origin = columns.point[len(columns.point) // 2]

    # A ray enters the surface between its antenna and its pixel, or nearly so.
    firn_run = block.optics.firn_run if block.optics.stack.varies else 0.0
    spare = margin * block.columns.step + np.abs(block.reach).max()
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
        "settled": _SETTLED[bool(plan.is_exact.all())],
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

    groups, members, parts = list[Record](), list[Record](), list[Record]()
    for chords, wobble in zip(plan.groupings, plan.wobbles, strict=True):
        first_member = sum(map(len, members))
        records = pack_groups(block, chords, wobble, origin, sample_rate, first_member)
        for kept, more in zip((groups, members, parts), records, strict=True):
            kept.append(more)
    depths = np.concatenate([block.depths, *(slab.knots for slab in plan.slabs)])
    slabs, bands, alone = _pack_slabs(block, plan, only)
    table, taps, node_weights = pack_strides(slabs, pack_columns(columns, origin), margin)
    return PackedBlock(
        constants,
        slabs,
        bands,
        alone,
        np.ascontiguousarray(block.reach),
        *describe_knots(block, depths, plan.length_error / 3),
        table,
        pack_planes(block.ground.at(entries), origin, block.optics.scale_at(entries)),
        taps,
        node_weights,
        np.concatenate(groups, dtype=GROUP),
        np.concatenate(members, dtype=MEMBER),
        np.concatenate(parts, dtype=PART),
    )


def _pack_slabs(block: Block, plan: Plan, only: Booleans | None) -> tuple[Record, Record, Record]:
    """SLAB, BAND and RUN records."""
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

    packed = [pack_bands(slab, block.depths) for slab in itertools.compress(plan.slabs, has_nodes)]
    bands = np.concatenate([np.zeros(0, BAND), *packed], dtype=BAND)
    cells = np.repeat(block.columns.count // slabs["stride"] + 1, counts)
    bands["first_cell"] = np.cumsum(cells) - cells

    rows = np.flatnonzero(np.repeat(~has_nodes, slabs["row_count"]))
    spans = [[(0, block.columns.count)] if only is None else runs(only[row]) for row in rows]
    listed = [(row, *span, TRACED) for row, own in zip(rows, spans, strict=True) for span in own]
    alone = np.array(listed, RUN)
    edges = np.searchsorted(alone["row"], [*first_rows, len(block.depths)])
    slabs["first_run"], slabs["stop_run"] = edges[:-1], edges[1:]
    return slabs, bands, alone
