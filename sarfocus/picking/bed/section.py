"""A stretch of image, averaged into the bins that the picker works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarfocus.focusing.averaging import average_power, bin_means
from sarfocus.numerics import Booleans, Floats, Integers, Samples, decibels, noise_deviation
from sarfocus.product import Product
from sarfocus.refraction.stack import Stack

_GAP = 10.0  # usual steps
_LEAST_SPECKLE, _USUAL_SPECKLE = 0.1, 2.3  # dB rms


@dataclass(frozen=True)
class Section:
    distance: Floats  # of each bin, m
    depth: Floats  # of each row, m
    level: Floats  # bin × row, dB; the column's floor where there are no data
    known: Booleans
    floor: Floats  # of each bin, dB
    stack: Stack
    optical: Floats  # ∫ n dz to each row under the middle bin's firn, m
    spreading: Floats  # of a mirror at each row, dB
    height: Floats  # of the antenna in each bin, m
    cell: float  # rows in a range cell

    @classmethod
    def of(
        cls, product: Product, columns: slice, rows: slice, factors: tuple[int, int]
    ) -> "Section":
        overview = average_power(product, columns, rows, factors)
        level, known = decibels(overview.power), overview.power > 0
        top = np.fmax.reduce(level, None, initial=-300) if known.any() else np.float32(0)
        level = np.maximum(level, top - 200, dtype=np.float32)
        level[~known] = np.inf
        counts = known.sum(axis=1)
        floor = np.sort(level, axis=1)[np.arange(len(level)), counts // 5]
        floor = np.where(counts > 0, floor, np.median(floor[counts > 0]) if known.any() else top)
        np.copyto(level, floor[:, None], where=~known)
        height = np.nan_to_num(bin_means(product.height[columns, None], factors[0], 1)[:, 0])
        stack = product.stack.at(overview.distance[len(height) // 2])
        spread = stack.spread(np.median(height), overview.depth)
        return cls(
            overview.distance,
            overview.depth,
            level,
            known,
            floor,
            product.stack,
            stack.optical_depth(overview.depth),
            2 * decibels(np.maximum(spread, product.range_cell)),
            height,
            product.range_cell / overview.row_step,
        )

    def rows(self, cells: float) -> int:
        return max(round(cells * self.cell), 1)

    def optical_at(self, bins: Integers, depth: Floats) -> Floats:
        """∫ n dz to a depth in each of some bins, m."""
        return self.stack.at(self.distance[bins]).optical_depth(depth)

    def row_at(self, bins: Integers, optical: Floats) -> Integers:
        """The nearest row to each ∫ n dz; far outside the image where that is."""
        depth = self.stack.at(self.distance[bins]).depth_at(optical)
        number, ends = np.arange(len(self.depth)), self.depth[[0, -1]]
        is_inside = np.abs(depth - ends.mean()) <= np.ptp(ends) / 2 + 1e-6
        return np.where(is_inside, np.rint(np.interp(depth, self.depth, number)), -1e6).astype(int)

    def around(self, values: Samples, bins: Integers, rows: Integers, cells: float) -> Samples:
        """An image's values within some cells of a path, as bin × offset."""
        reach = self.rows(cells)
        near = np.clip(rows[:, None] + np.arange(-reach, reach + 1), 0, len(self.depth) - 1)
        return np.asarray(values[bins[:, None], near])

    def middle_of(self, bins: Integers, rows: Integers) -> Floats:
        """The depth of the echo that a path lies on, between the rows."""
        level = self.around(self.level, bins, rows, 1)
        weight = 10 ** ((level - level.max(axis=1, keepdims=True)) / 5)
        places = self.around(np.broadcast_to(self.depth, self.level.shape), bins, rows, 1)
        return np.asarray((weight * places).sum(axis=1) / weight.sum(axis=1))

    def band(self, bins: Integers, rows: Integers, cells: float) -> Booleans:
        """The pixels within some cells of a path."""
        reach = self.rows(cells)
        near = rows[:, None] + np.arange(-reach, reach + 1)
        inside = (near >= 0) & (near < len(self.depth))
        mask = np.zeros(self.level.shape, bool)
        mask[np.broadcast_to(bins[:, None], near.shape)[inside], near[inside]] = True
        return mask

    def near(self, bins: Integers, optical: Floats, cells: float) -> Booleans:
        """Bin × row: whether each lies within some cells of an ∫ n dz, which may be NaN."""
        ends = optical + np.array([[-cells], [cells]]) * self.optical_cell
        depths = self.stack.at(self.distance[bins]).depth_at(ends)
        first, stop = np.searchsorted(self.depth, depths).astype(np.int32)[..., None]
        number = np.arange(len(self.depth), dtype=np.int32)
        return np.asarray((first <= number) & (number < stop))

    def gaps(self, bins: Integers) -> Booleans:
        """Where the line breaks off between one of some bins and the next."""
        return np.asarray(np.abs(np.diff(self.distance[bins])) > _GAP * self.step)

    @property
    def optical_cell(self) -> float:
        """A range cell in the deepest ice, as ∫ n dz, m."""
        return float(self.cell * (self.optical[-1] - self.optical[-2]))

    @cached_property
    def step(self) -> float:
        """The usual distance from one bin to the next, m."""
        return float(np.median(np.diff(self.distance))) if len(self.distance) > 1 else np.inf

    @cached_property
    def speckle(self) -> float:
        """The rms by which the noise's level wanders from bin to bin, dB."""
        return self._wandering(1)

    @cached_property
    def roughness(self) -> float:
        """The same between distant bins. It is more where the speckle is coarser than a bin."""
        return max(self.speckle, self._wandering(max(min(len(self.level) // 4, 12), 1)))

    def _wandering(self, lag: int) -> float:
        level, known = self.level[:, ::3], self.known[:, ::3]
        quiet = level[lag:] + level[:-lag] < 2 * self.floor[lag:, None] + 10
        quiet &= known[lag:] & known[:-lag]
        steps = (level[lag:] - level[:-lag])[quiet]
        return max(noise_deviation(steps), _LEAST_SPECKLE) if len(steps) else _USUAL_SPECKLE
