"""Any part of a long image at a screen's resolution, without reading all of it again."""

from functools import cached_property

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.measuring.averaging import (
    Overview,
    average_power,
    bin_means,
    depth_gain,
    evenly_spaced,
)
from sarfocus.numerics import Floats, between

_COARSE_PIXELS = 12_000_000


class Pyramid:
    """Wide windows come from a coarse copy in memory, and narrow ones from the product."""

    def __init__(self, product: Product) -> None:
        self.product = product
        columns, rows = len(product.distance), len(product.depth)
        self.along = -(-columns // max(_COARSE_PIXELS // rows, 2000))
        self.coarse = average_power(product, slice(0, columns), slice(0, rows), (self.along, 1))

    def window(
        self,
        along: tuple[float, float],
        depth: tuple[float, float],
        pixels: tuple[int, int],
        equalise: bool,
    ) -> Overview | None:
        """Averaged to no more than `pixels`, across and down. None if it holds no image."""
        product, coarse = self.product, self.coarse
        spare = np.array([-1.0, 1.0])  # pixels that are partly in view
        columns = between(product.distance, tuple(along + spare * coarse.column_step))
        rows = between(product.depth, tuple(depth + spare * product.row_step))
        if columns.start == columns.stop or rows.start == rows.stop:
            return None
        across = -(-(columns.stop - columns.start) // max(pixels[0], 1))
        down = -(-(rows.stop - rows.start) // max(pixels[1], 1))
        if across < self.along:
            overview = average_power(product, columns, rows, (across, down))
        else:
            bins = slice(columns.start // self.along, -(-columns.stop // self.along))
            across = -(-across // self.along)
            step = across * coarse.column_step
            overview = Overview(
                coarse.distance[bins][::across] + (step - coarse.column_step) / 2,
                product.depth[rows][::down] + (down - 1) / 2 * product.row_step,
                bin_means(coarse.power[bins, rows], across, down),
                step,
                down * product.row_step,
            )
        gain = np.interp(overview.depth, coarse.depth, self._gain) if equalise else 1.0
        return evenly_spaced(overview._replace(power=overview.power * gain), product.distance)

    @cached_property
    def _gain(self) -> Floats:
        """From the whole line, so that brightness holds still under a pan."""
        sparse = self.coarse.power[:: len(self.coarse.power) // 1000 + 1]
        return depth_gain(self.coarse._replace(power=sparse), self.product.range_cell)
