"""A block's sums as they grow in the compiled code's order, and their return to the image's."""

from typing import Any

import numpy as np

from sarfocus.focusing.block import Sums
from sarfocus.focusing.fast.lane_memory import load, store, store_in_turn
from sarfocus.focusing.fast.lanes import WIDTH, Lanes, any_lane
from sarfocus.focusing.fast.records import MOST_BANDS, PackedBlock, Record, Totals
from sarfocus.numerics import Booleans, Floats
from sarfocus.numerics.compiling import compiled, inlined

_LEAST_INSET = 0.75  # of the half beam; a pixel that hears nothing farther in is at the edge
_TILE = 32  # columns


def new_totals(packed: PackedBlock, only: Booleans | None) -> Totals:
    """Zeros. Slabs without nodes will be summed at `only` some pixels, if those are given."""
    bands = len(packed.bands)
    stride = packed.slabs["stride"]
    count = packed.constants[0]["column_count"]
    columns = count + stride.max()
    cells = columns // stride[stride > 1].min(initial=columns) + 1
    lengths = 2 * columns, columns, 4 * cells, columns // stride.min() + 1
    echo, weight, cell_weight, inset = (
        aligned_zeros((bands, n * WIDTH), np.float32) for n in lengths
    )
    wanted = np.ones((bands, count), bool)
    if only is not None:
        wanted[:] = np.logical_or.reduceat(only, packed.bands["first_row"])
    return Totals(echo, weight, cell_weight, inset, wanted, np.zeros((MOST_BANDS, columns), bool))


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Record:
    """On a cache-line boundary, so that no vector straddles two lines."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def collect(packed: PackedBlock, totals: Totals) -> tuple[Sums, Booleans]:
    """The sums, and for each band and column whether a pixel heard only an edge of the beam."""
    columns, rows = totals.wanted.shape[1], int(packed.bands["row_count"].sum())
    # Whole lanes are stored, so each column needs room for the last band's spare ones.
    shape = columns, rows + WIDTH
    echo, weight = np.empty(shape, np.complex64), np.empty(shape, np.float32)
    at_edge = np.empty(totals.wanted.shape, bool)
    _transpose(packed.slabs, packed.bands, totals, echo.view(np.float32), weight, at_edge)
    return Sums(echo[:, :rows].T, weight[:, :rows].T), at_edge


@compiled
def _transpose(
    slabs: Record, bands: Record, totals: Totals, echo: Floats, weight: Floats, at_edge: Booleans
) -> None:
    """Into arrays of column × row."""
    for first in range(0, len(echo), _TILE):
        for index in range(len(slabs)):
            slab = slabs[index]
            for column in range(first, min(first + _TILE, len(echo))):
                cell, place = divmod(column, slab.stride)
                for band in range(slab.first_band, slab.first_band + slab.band_count):
                    total, row = load(totals.weight[band], column * WIDTH), bands[band].first_row
                    if slab.stride > 1:
                        total += _cubic(totals.cell_weight[band], cell, place / slab.stride)
                    real = load(totals.echo[band], 2 * column * WIDTH)
                    imag = load(totals.echo[band], (2 * column + 1) * WIDTH)
                    store_in_turn(echo[column], 2 * row, real, imag, 1)
                    store(weight[column], row, total)
                    inset = load(totals.inset[band], cell * WIDTH)
                    at_edge[band, column] = any_lane((inset < _LEAST_INSET) & (abs(total) > 0))


@inlined
def _cubic(nodes: Floats, cell: int, t: float) -> Lanes:
    """Weights are smooth and need no phase, so all the groups' are interpolated at once."""
    slot = 4 * cell * WIDTH
    ends = (t + 1) * load(nodes, slot + 3 * WIDTH) - (t - 2) * load(nodes, slot)
    middles = (t - 1) * load(nodes, slot + WIDTH) - t * load(nodes, slot + 2 * WIDTH)
    return t * (t - 1) / 6 * ends + (t + 1) * (t - 2) / 2 * middles
