"""A window of an image, averaged into the bins that the picker works on.

A bin holds enough columns for about four looks, and a range cell holds about two rows.
"""

import numpy as np

from sarfocus.focusing.averaging import average_power, bin_means
from sarfocus.numerics import (
    Booleans,
    Floats,
    Integers,
    decibels,
    running_maximum,
    running_median,
    shifted,
)
from sarfocus.picking.bed.evidence import Picture, filled
from sarfocus.picking.ridge import Stretch
from sarfocus.product import Product

_GAP = 10.0  # usual steps between two bins, at which the line has broken off
_FEWEST_TO_PAIR = 128  # bins
_LASTING = 20  # rows of a picture, which is longer than the tail of an echo keeps its level
_LEAST_RISE = 2.0  # dB of noise
_MOST_ROWS = 1200  # in a picture, since a wide band only draws the same bed larger


class Section:
    """Part of a product, with `factors` of its columns and rows in each pixel.

    `level` is bin × row, in dB. Where the data are not `known`, it is the bin's noise `floor`.
    Each pixel of the `picture` holds `paired` of these bins, and about `pooled` rows from `starts`.
    """

    def __init__(
        self, product: Product, columns: slice, rows: slice, factors: tuple[int, int]
    ) -> None:
        binned = average_power(product, columns, rows, factors)
        self.distance, self.depth, self.known = binned.distance, binned.depth, binned.power > 0
        self.cell = product.range_cell / binned.row_step  # rows in a range cell
        self.level, self.floor = filled(decibels(binned.power))
        changes = np.abs(self.level[1::8] - self.level[:-1:8])[self.known[1::8] & self.known[:-1:8]]
        self.speckle = float(np.median(changes)) if changes.size else 0.0  # dB rms, or nearly
        self.step = binned.column_step  # m
        if len(self.distance) > 1:
            self.step = max(float(np.median(np.diff(self.distance))), 1e-9)
        self.height = np.nan_to_num(bin_means(product.height[columns, None], factors[0], 1)[:, 0])
        self.diffracts = not (product.from_pulses or self.height.any())  # unfocused, on the ground

        # The picture's rows are evenly spaced in two-way time, under the middle bin's firn.
        stack = product.stack.at(self.distance[len(self.distance) // 2])
        self.optical, spacing = stack.optical_depth(self.depth), binned.row_step * stack.ice_index
        self.pooled = max(int(self.cell + 0.3), -(-len(self.depth) // _MOST_ROWS))
        above = np.rint((self.optical[-1] - self.optical) / spacing).astype(int) // self.pooled
        self.starts = np.flatnonzero(np.diff(above, prepend=-1))
        power = np.add.reduceat(binned.power, self.starts, axis=1)
        power /= np.diff(self.starts, append=len(above)).astype(np.float32)
        optical = self.optical[-1] - spacing * (self.pooled * (above[self.starts] + 0.5) - 0.5)
        # A focused line's bins are far shorter than any hill, and pairs of them halve the work.
        self.paired = 2 if product.from_pulses and len(power) >= _FEWEST_TO_PAIR else 1
        power, height = (bin_means(each, self.paired, 1) for each in (power, self.height[:, None]))
        self.picture = Picture(
            _without_rise(decibels(power)), optical, height[:, 0], self.paired * self.step
        )

    def relief(self, bins: Integers | slice, most: float) -> Floats:
        """Return each pixel's level over the trough just above it in some bins, up to `most` dB.

        It is less on an echo's flank, so that a path keeps to the crest.
        """
        level, near = self.level[bins], self.rows(1)
        smooth = np.pad(level, [(1, 1), (0, 0)], "edge")
        smooth = (smooth[:-2] + level + smooth[2:]) / 3
        trough = shifted(-running_maximum(-smooth, near), 2 * near, np.inf)
        rise = np.minimum(level - np.maximum(trough, self.floor[bins, None] + 2), most)
        return np.asarray(rise - 2 * (running_maximum(level, near) - level))

    def rows(self, cells: float) -> int:
        """Return the number of rows in some range cells, which is at least 1."""
        return max(round(cells * self.cell), 1)

    def on_peaks(self, stretch: Stretch) -> Stretch:
        """Return a stretch, moved to the brightest pixels within a range cell."""
        return stretch.on_peaks(self.level, self.rows(1))

    def gaps(self, bins: Integers) -> Booleans:
        """Return whether the line breaks off between each of some bins and the next."""
        return np.asarray(np.abs(np.diff(self.distance[bins])) > _GAP * self.step)


def _without_rise(level: Floats) -> Floats:
    """Return bin × row in dB, without any rise in the noise that lasts to the record's end.

    An echo fades again, so that is a step in gain. It would look like scatter from a deeper bed.
    """
    some = level[:: len(level) // 64 + 1]
    rows = np.flatnonzero(np.isfinite(some).mean(axis=0) > 0.5)
    if len(rows) < 3 * _LASTING:
        return level
    noise = running_median(np.nanmedian(some[:, rows], axis=0), _LASTING)
    lasting = np.minimum.accumulate(noise[::-1])[::-1]
    rise = np.interp(np.arange(level.shape[1]), rows, lasting - lasting[len(lasting) // 4])
    rise = running_maximum(rise.clip(0), 2) * (rise[-1] > _LEAST_RISE)
    return np.asarray(level - rise, level.dtype)
