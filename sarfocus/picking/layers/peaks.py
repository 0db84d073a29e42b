"""The peaks in a matched image that could lie on layers. They are few, so a whole line's fit."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, percentile_filter

from sarfocus.numerics import Booleans, Floats, Integers, decibels, running_maximum, shifted, vertex
from sarfocus.numerics.workers import Workers
from sarfocus.picking.layers.imaging import along_layers
from sarfocus.product import Product

NODES_IN_LOOK = 4  # over which the noise in a peak's level changes
SURFACE_CELLS = 4.0  # that the surface's echo fills

_MOST_PIXELS, _FEWEST_NODES = 1_500_000, 64  # in a window
_AVERAGED, _TREND = 3, 10  # nodes on either side
_TROUGH = 3.0  # range cells, within which a peak's troughs lie
_LEAST_FLICKER = {False: 0.12, True: 0.8}  # dB rms, in an archive's echogram and in our own images
_LEAST_CLARITY = 2.0
# Within some range cells of a brighter echo, its sidelobes may be only some dB under it.
_SIDELOBES = ((3, 20.0), (6, 35.0), (12, 60.0))
_MIRRORED = 4.0  # dB by which a layer outshines the surface's sidelobe, as that shows in the air


class Peaks(NamedTuple):
    """In order of node, and then of depth. A node is a column at which layers are traced."""

    node: Integers
    depth: Floats  # m
    slope: Floats
    clarity: Floats  # its rise over the troughs beside it, in rms of the noise
    has_dip: Booleans  # whether its dip was measured

    def part(self, chosen: Booleans | Integers) -> "Peaks":
        return Peaks(*(values[chosen] for values in self))  # type: ignore[arg-type]


def node_stride(product: Product) -> int:
    """Columns from one node to the next."""
    step = float(np.median(np.diff(product.distance)))
    return max(round(product.attributes["layer_window"] / 2 / step), 1)


def find_peaks(product: Product, workers: Workers) -> Peaks:
    stride = node_stride(product)
    count = -(-len(product.distance) // stride)
    most = max(_MOST_PIXELS // (stride * len(product.depth)), _FEWEST_NODES)
    windows = np.array_split(np.arange(count), -(-count // most))
    found = workers.map(lambda nodes: _peaks_in(product, nodes, stride), windows)
    return Peaks(*map(np.concatenate, zip(*found, strict=True)))


def _peaks_in(product: Product, nodes: Integers, stride: int) -> Peaks:
    first, cell = max(nodes[0] - _AVERAGED - _TREND, 0), product.range_cell / product.row_step
    read = slice(first * stride, (nodes[-1] + _AVERAGED + _TREND + 1) * stride)
    distance, step = product.distance[read], product.row_step
    slope = np.tan(np.radians(product.pixels("layer_dip", read)))
    power = along_layers(product.power(read), slope, distance, step, _AVERAGED * stride - 1)
    power, slope = _over_a_cell(power[::stride], cell), slope[::stride]
    trend = along_layers(power, slope, distance[::stride], step, _TREND)
    own = nodes - first
    level = decibels(np.maximum(power[own], np.float32(1e-37)))
    flicker = _flicker(level - decibels(np.maximum(trend[own], np.float32(1e-37))), cell)

    known = np.isfinite(level)
    level[~known] = 1e3  # so that nothing beside the edge of the data is a peak
    is_peak = (level >= running_maximum(level, max(round(cell), 1))) & (
        level > shifted(level, 1, 1e3)
    )
    is_peak &= known & (product.depth > SURFACE_CELLS * product.range_cell)
    is_peak[:, -1] = False
    reach = max(round(_TROUGH * cell / 2), 1)
    lowest = -running_maximum(-level, reach)
    trough = (shifted(lowest, reach, 1e3) + shifted(lowest, -reach, 1e3)) / 2
    clarity = (level - trough) / np.maximum(flicker, _LEAST_FLICKER[product.from_pulses])
    level[~known] = -1e3
    is_peak &= (
        (clarity > _LEAST_CLARITY)
        & ~outshone(level, cell)
        & ~_surface_sidelobes(product, distance[::stride][own], level, cell)
    )

    at, row = np.nonzero(is_peak)
    depth = product.depth[row] + step * vertex(*(level[at, row + k] for k in (-1, 0, 1)))
    has_dip = product.pixels("layer_dip_confidence", read)[own[at] * stride, row] > 0.5
    return Peaks(nodes[at].astype(np.int32), depth, slope[own[at], row], clarity[at, row], has_dip)


def _over_a_cell(power: Floats, cell: float) -> Floats:
    """Range sidelobes ripple once in each cell, so this leaves them without peaks."""
    weights = np.clip((cell + 1) / 2 - np.abs(np.arange(-int(cell), int(cell) + 1)), 0, 1)
    return np.asarray(convolve1d(power, weights[weights > 0] / weights.sum(), axis=1))


def _flicker(change: Floats, cell: float) -> Floats:
    """For each row, the rms by which noise alone moves the level along a layer, dB."""
    ordered = np.sort(np.abs(change), axis=0)  # NaN goes last
    middle = ordered[np.isfinite(ordered).sum(axis=0) // 2 - 1, np.arange(change.shape[1])]
    # A layer is steadier than the noise between layers, so the rougher rows nearby decide.
    rough = percentile_filter(np.nan_to_num(middle), 70, size=2 * round(10 * cell) + 1)
    return np.asarray(1.8 * rough)


def outshone(level: Floats, cell: float) -> Booleans:
    """The pixels that could be sidelobes of a brighter echo in their column. `cell` is in rows."""
    explained, nearby, reached = np.zeros(level.shape, bool), level, 0
    for cells, fall in _SIDELOBES:
        nearby, reached = (
            running_maximum(nearby, round(cells * cell) - reached),
            round(cells * cell),
        )
        explained |= level < nearby - fall
    return explained


def _surface_sidelobes(product: Product, distance: Floats, level: Floats, cell: float) -> Booleans:
    """They lie as far above it as beneath, and the air holds no layers to hide them."""
    explained = np.zeros(level.shape, bool)
    usual, reach = np.median(level, axis=0), max(round(cell), 1)
    highest, lowest = (sign * running_maximum(sign * usual[None], 2 * reach)[0] for sign in (1, -1))
    optical = product.stack.at(distance[:, None]).optical_depth(product.depth)
    width = product.range_cell * product.settings.ice_index
    for row in np.flatnonzero(
        (usual >= highest) & (usual > lowest + 3) & (product.depth < -3 * width)
    ):
        mirrored = np.abs(optical + product.depth[row]) < width
        explained |= mirrored & (level < usual[row] + _MIRRORED)
    return explained
