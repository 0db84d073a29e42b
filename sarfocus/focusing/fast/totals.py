"""A block's sums as they grow in the compiled code's order, and their return to the image's."""

import numpy as np

from sarfocus.focusing.block import Sums
from sarfocus.focusing.fast.group_sum import LEAST_INSET
from sarfocus.focusing.fast.lane_memory import in_turn, load, store
from sarfocus.focusing.fast.lanes import WIDTH, Lanes, lane_numbers, where
from sarfocus.focusing.fast.records import PackedBlock, Record, Totals, aligned_zeros
from sarfocus.numerics import Booleans, Floats
from sarfocus.numerics.compiling import compiled, inlined

_TILE = 32  # columns


def new_totals(packed: PackedBlock) -> Totals:
    columns, strides = packed.constants[0]["column_count"], packed.slabs["stride"]
    cells = packed.slabs["band_count"] @ (columns // strides + 1)
    rows = len(packed.reach)

    def pixels(width: int) -> Floats:
        # Whole lanes are added, so a band's spare ones add zeros to whatever comes after it.
        return np.zeros(columns * width + 2 * WIDTH, np.float32)[: -2 * WIDTH].reshape(-1, width)

    return Totals(
        aligned_zeros((len(packed.bands), 2 * WIDTH * (columns + strides.max())), np.float32),
        aligned_zeros((cells, 5 * WIDTH), np.float32),
        pixels(2 * rows),
        pixels(rows),
        np.zeros((columns, rows), bool),
    )


def collect(packed: PackedBlock, totals: Totals) -> tuple[Sums, Booleans]:
    """The sums, and whether each pixel heard only an edge of the beam."""
    _add_bands(packed.slabs, packed.bands, totals)
    at_edge = (totals.weight != 0) > totals.is_central
    return Sums(totals.echo.view(np.complex64).T, totals.weight.T), at_edge.T


@compiled
def _add_bands(slabs: Record, bands: Record, totals: Totals) -> None:
    """To the arrays of column × row."""
    for first in range(0, len(totals.echo), _TILE):
        for slab in slabs:
            for column in range(first, min(first + _TILE, len(totals.echo))):
                cell, place = divmod(column, slab.stride)
                for band in range(slab.first_band, slab.first_band + slab.band_count):
                    sums, row = totals.cells[bands[band].first_cell + cell], bands[band].first_row
                    used = where(lane_numbers() < bands[band].row_count, 1, 0)
                    real = used * load(totals.bands[band], 2 * column * WIDTH)
                    imag = used * load(totals.bands[band], (2 * column + 1) * WIDTH)
                    upper, lower = in_turn(real, imag, 1)
                    _add(totals.echo[column], 2 * row, upper)
                    _add(totals.echo[column], 2 * row + WIDTH, lower)
                    _add(totals.weight[column], row, used * _cubic(sums, place / slab.stride))
                    is_central, inset = totals.is_central[column, row:], sums[4 * WIDTH :]
                    for lane in range(np.uint64(bands[band].row_count)):
                        is_central[lane] |= inset[lane] > LEAST_INSET


@inlined
def _add(totals: Floats, start: int, value: Lanes) -> None:
    store(totals, start, load(totals, start) + value)


@inlined
def _cubic(nodes: Floats, t: float) -> Lanes:
    """Weights are smooth and need no phase, so all the groups' are interpolated at once."""
    ends = (t + 1) * load(nodes, 3 * WIDTH) - (t - 2) * load(nodes, 0)
    middles = (t - 1) * load(nodes, WIDTH) - t * load(nodes, 2 * WIDTH)
    return t * (t - 1) / 6 * ends + (t + 1) * (t - 2) / 2 * middles
