"""A window of an image, averaged into the bins that the picker works on.

A bin holds enough columns for about four looks. Vertical lengths are given in range cells, and an
optical depth is ∫ n dz from the surface, in metres.
"""

import numpy as np

from sarfocus.focusing.averaging import average_power, bin_means
from sarfocus.numerics import Booleans, Floats, Integers, Samples, decibels, noise_deviation
from sarfocus.picking.ridge import Stretch
from sarfocus.product import Product

_GAP = 10.0  # usual steps between two bins, at which the line has broken off
_LEAST_SPECKLE = 0.1  # dB rms, which even an image with no noise is taken to have
_USUAL_SPECKLE = 2.3  # dB rms, of four looks; it is assumed where no noise can be measured


class Section:
    """Part of a product, with `factors` of its columns and rows in each pixel.

    `level` is bin × row, in dB. Where the data are not `known`, it is the bin's noise `floor`.
    """

    def __init__(
        self, product: Product, columns: slice, rows: slice, factors: tuple[int, int]
    ) -> None:
        binned = average_power(product, columns, rows, factors)
        self.distance, self.depth, self.stack = binned.distance, binned.depth, product.stack
        self.cell = product.range_cell / binned.row_step  # rows in a range cell
        level, known = decibels(binned.power), binned.power > 0
        top = np.fmax.reduce(level, None, initial=-300) if known.any() else np.float32(0)
        level = np.maximum(level, top - 200, dtype=np.float32)
        level[~known] = np.inf
        counts = known.sum(axis=1)
        floor = np.sort(level, axis=1)[np.arange(len(level)), counts // 5]
        floor = np.where(counts > 0, floor, np.median(floor[counts > 0]) if known.any() else top)
        np.copyto(level, floor[:, None], where=~known)
        self.level, self.known, self.floor = level, known, floor

        self.height = np.nan_to_num(bin_means(product.height[columns, None], factors[0], 1)[:, 0])
        # Each row's optical depth, and a mirror's loss there in dB, follow the middle bin's firn.
        stack = self.stack.at(self.distance[len(level) // 2])
        self.optical = stack.optical_depth(self.depth)
        spread = stack.spread(np.median(self.height), self.depth)
        self.spreading = 2 * decibels(np.maximum(spread, product.range_cell))
        self.optical_cell = float(self.cell * (self.optical[-1] - self.optical[-2]))  # in deep ice

        self.step = float(np.median(np.diff(self.distance))) if len(level) > 1 else np.inf  # m
        self.speckle = self._speckle_at(1)
        # Speckle that is coarser than a bin shows only between distant bins.
        self.distant_speckle = max(self.speckle, self._speckle_at(min(len(level) // 4, 12) or 1))

    def rows(self, cells: float) -> int:
        """Return the number of rows in some range cells, which is at least 1."""
        return max(round(cells * self.cell), 1)

    def optical_at(self, bins: Integers, depth: Floats) -> Floats:
        """Return the optical depth of a depth in each of some bins, m."""
        return self.stack.at(self.distance[bins]).optical_depth(depth)

    def optical_of(self, stretch: Stretch) -> Floats:
        return self.optical_at(stretch.bins, self.depth[stretch.rows])

    def row_at(self, bins: Integers, optical: Floats) -> Integers:
        """Return the nearest row to each optical depth; a very negative one outside the image."""
        depth = self.stack.at(self.distance[bins]).depth_at(optical)
        number, ends = np.arange(len(self.depth)), self.depth[[0, -1]]
        is_inside = np.abs(depth - ends.mean()) <= np.ptp(ends) / 2 + 1e-6
        return np.where(is_inside, np.rint(np.interp(depth, self.depth, number)), -1e6).astype(int)

    def stretch_at(self, bins: Integers, optical: Floats) -> Stretch:
        return Stretch(bins, self.row_at(bins, optical))

    def greatest(self, image: Samples, stretch: Stretch, cells: float = 1) -> Samples:
        """Return an image's greatest value within some range cells of a stretch, in each bin."""
        return np.asarray(stretch.around(image, self.rows(cells)).max(axis=1))

    def on_peaks(self, stretch: Stretch, cells: float = 1) -> Stretch:
        """Return a stretch, moved to the brightest pixels within some range cells."""
        return stretch.on_peaks(self.level, self.rows(cells))

    def echo_depth(self, stretch: Stretch) -> Floats:
        """Return the depth of the echo that a stretch lies on, more finely than the rows, m."""
        return stretch.centroid(self.level, self.depth, self.rows(1), 5)

    def pixels_near(self, stretch: Stretch, cells: float) -> tuple[Integers, Integers]:
        """Return the bins and rows of the pixels within some range cells of a stretch."""
        reach = self.rows(cells)
        near = stretch.rows[:, None] + np.arange(-reach, reach + 1)
        inside = (near >= 0) & (near < len(self.depth))
        return stretch.bins.repeat(inside.sum(axis=1)), near[inside]

    def band(self, stretch: Stretch, cells: float) -> Booleans:
        """Return those same pixels as a mask."""
        mask = np.zeros(self.level.shape, bool)
        mask[self.pixels_near(stretch, cells)] = True
        return mask

    def near(self, bins: Integers, optical: Floats, cells: float) -> tuple[Integers, Integers]:
        """Return the pixels within some cells of optical depths, which are given as echo × bin.

        Each pixel is a place in `bins`, and a row. NaN has none.
        """
        ends = optical + np.array([-cells, cells])[:, None, None] * self.optical_cell
        depths = self.stack.at(self.distance[bins]).depth_at(ends)
        first, stop = np.searchsorted(self.depth, depths)[..., None]
        rows = first + np.arange((stop - first).max())
        return np.nonzero(rows < stop)[1], rows[rows < stop]

    def gaps(self, bins: Integers) -> Booleans:
        """Return whether the line breaks off between each of some bins and the next."""
        return np.asarray(np.abs(np.diff(self.distance[bins])) > _GAP * self.step)

    def _speckle_at(self, lag: int) -> float:
        """Return the rms by which the noise's level fluctuates over `lag` bins, dB."""
        level, known = self.level[:, ::3], self.known[:, ::3]
        quiet = level[lag:] + level[:-lag] < 2 * self.floor[lag:, None] + 10
        quiet &= known[lag:] & known[:-lag]
        steps = (level[lag:] - level[:-lag])[quiet]
        return max(noise_deviation(steps), _LEAST_SPECKLE) if len(steps) else _USUAL_SPECKLE
