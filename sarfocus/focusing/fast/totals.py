"""A block's sums as they grow in the compiled code's order, and their return to the image's."""

from typing import Any

import numpy as np

from sarfocus.arrays import Booleans, Complexes, Floats
from sarfocus.compiling import compiled, inlined
from sarfocus.focusing.block import Sums
from sarfocus.focusing.fast.lane_memory import load, store
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.records import MOST_BANDS, Record, Scene, Totals

_LEAST_INSET = 0.4  # of the half beam; a pixel that hears nothing farther in is at the edge
_TILE = 32  # columns


def new_totals(scene: Scene, only: Booleans | None) -> Totals:
    """Zeros. Slabs without nodes will be summed at `only` some pixels, if those are given."""
    bands, stride, count = (
        len(scene.bands),
        scene.slabs["stride"],
        scene.constants[0]["column_count"],
    )
    columns = count + stride.max()
    cells = columns // stride[stride > 1].min(initial=columns) + 1
    lengths = 2 * columns, columns, 4 * cells, columns // stride.min() + 1
    echo, weight, cell_weight, inset = (
        aligned_zeros((bands, n * WIDTH), np.float32) for n in lengths
    )
    wanted = np.ones((bands, count), bool)
    if only is not None:
        wanted[:] = np.logical_or.reduceat(only, scene.bands["first_row"])
    return Totals(echo, weight, cell_weight, inset, wanted, np.zeros((MOST_BANDS, columns), bool))


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Record:
    """On a cache-line boundary, so that no vector straddles two lines."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def collect(scene: Scene, totals: Totals) -> tuple[Sums, Booleans]:
    """The sums, and the pixels that heard only an edge of the beam."""
    shape = totals.wanted.shape[1], int(scene.bands["row_count"].sum())
    echo, weight, at_edge = (np.empty(shape, kind) for kind in (np.complex64, np.float32, bool))
    _transpose(scene.slabs, scene.bands, totals, echo, weight, at_edge)
    return Sums(echo.T, weight.T), at_edge.T


@compiled
def _transpose(
    slabs: Record, bands: Record, totals: Totals, echo: Complexes, weight: Floats, at_edge: Booleans
) -> None:
    """Into arrays of column × row."""
    for first in range(0, len(echo), _TILE):
        for index in range(len(slabs)):
            slab = slabs[index]
            for column in range(first, min(first + _TILE, len(echo))):
                cell, place = divmod(column, slab.stride)
                for band in range(slab.first_band, slab.first_band + slab.band_count):
                    if slab.stride > 1:
                        _add_cell_weight(totals, band, cell, column, place / slab.stride)
                    for lane in range(bands[band].row_count):
                        pixel = np.uint64(column), np.uint64(bands[band].first_row + lane)
                        real = totals.echo[band, np.uint64(2 * WIDTH * column + lane)]
                        imag = totals.echo[band, np.uint64(2 * WIDTH * column + WIDTH + lane)]
                        total = totals.weight[band, np.uint64(WIDTH * column + lane)]
                        inset = totals.inset[band, np.uint64(WIDTH * cell + lane)]
                        echo[pixel], weight[pixel] = complex(real, imag), total
                        at_edge[pixel] = (inset < _LEAST_INSET) & (total != 0)


@inlined
def _add_cell_weight(totals: Totals, band: int, cell: int, column: int, t: float) -> None:
    """Weights are smooth and need no phase, so all the groups' are interpolated at once."""
    nodes, slot = totals.cell_weight[band], 4 * cell * WIDTH
    ends = (t + 1) * load(nodes, slot + 3 * WIDTH) - (t - 2) * load(nodes, slot)
    middles = (t - 1) * load(nodes, slot + WIDTH) - t * load(nodes, slot + 2 * WIDTH)
    cubic = t * (t - 1) / 6 * ends + (t + 1) * (t - 2) / 2 * middles
    store(totals.weight[band], column * WIDTH, load(totals.weight[band], column * WIDTH) + cubic)
