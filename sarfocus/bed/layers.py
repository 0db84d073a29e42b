"""Checks that a stretch of the best path is the bed, and not something that passes for it."""

from dataclasses import dataclass

import numpy as np

from sarfocus.bed import ridge
from sarfocus.bed.artefacts import parents_of
from sarfocus.bed.section import Section
from sarfocus.numerics import Booleans, Floats, Integers, flicker

_OVERLAP, _LOOK_AHEAD = 12, 48  # bins
_FOLLOWING_COST, _PATIENCE = 5.0, 10.0  # dB for each cell of rise or fall; dB
_PROMINENT = 15.0  # dB
_FEWEST_LAYERS = 4
_LEAST_ABSORPTION = 0.003  # dB for each metre of depth, there and back


@dataclass(frozen=True, eq=False)
class Stretch:
    """Part of a path that follows one reflector."""

    bins: Integers
    rows: Integers

    def of(self, values: Floats) -> Floats:
        return np.asarray(values[self.bins, self.rows])


@dataclass(frozen=True)
class Evidence:
    section: Section
    contrast: Floats  # dB
    prominence: Floats  # dB
    threshold: float  # of contrast, which noise seldom reaches

    def follow(self, start: int, row: int, step: int, count: int) -> Stretch:
        """The reflector through a pixel, for up to some bins forwards or backwards."""
        bins = np.arange(start, np.clip(start + step * count, -1, len(self.contrast)), step)
        bins = bins[: np.append(self.section.gaps(bins), True).argmax() + 1]
        score = np.clip(self.contrast[bins] - self.threshold, -4, 4)
        rows = ridge.follow(score, row, _FOLLOWING_COST / self.section.cell, _PATIENCE)
        return Stretch(bins[: len(rows)], rows)

    def is_point(self, stretch: Stretch) -> bool:
        """A bright point has sidelobes along the track, which can pass for a short reflector."""
        level = stretch.of(self.section.level)
        power = np.sort(10 ** ((level - level.max()) / 10))
        return len(level) > 2 and bool(power[-3:].sum() > 0.9 * power.sum()) and power[0] < 0.05

    def is_multiple(self, stretch: Stretch) -> bool:
        """Whether a stronger echo runs above it, all along, at one of the predicted delays."""
        section, bins = self.section, stretch.bins
        level, own = stretch.of(section.level), np.median(stretch.of(self.prominence))
        clear = len(bins) >= _OVERLAP and np.median(stretch.of(self.contrast)) > self.threshold + 8
        for optical in parents_of(section.optical[stretch.rows], section.height[bins]):
            rows = section.row_at(np.where(optical > 0, optical, -1e9))
            contrast, parent, prominence = (
                section.around(values, bins, rows, 1.5).max(axis=1)
                for values in (self.contrast, section.level, self.prominence)
            )
            is_peak = parent >= section.around(section.level, bins, rows, 4).max(axis=1) - 3
            explained = (rows >= 0) & is_peak & (contrast > self.threshold) & (parent > level + 3)
            # A mirror's multiple does not flicker, unless it is so faint that the noise does that.
            if clear and self._flickers(level) and not self._flickers(parent):
                continue
            # Among many layers, one lies at any delay. But a bed outshines it, after the losses.
            if explained.mean() > 0.75 and np.median(prominence) > min(own, 10):
                return True
        return False

    def lies_under(self, stretch: Stretch, others: list[Stretch]) -> list[Stretch]:
        """The stretches over which its own reflector goes on, past its ends."""
        section, found = self.section, []
        for end, step in ((0, -1), (-1, 1)):
            onward = self.follow(stretch.bins[end], stretch.rows[end], step, _LOOK_AHEAD)
            inside = stretch.of(section.level)[::-step][:_LOOK_AHEAD]
            if np.median(onward.of(section.level)) < np.median(inside) - 10:
                continue  # that is another, fainter reflector
            for other in others:
                _, mine, theirs = np.intersect1d(onward.bins, other.bins, True, True)
                over = other.rows[theirs] > onward.rows[mine] + section.rows(3)
                if np.count_nonzero(over) >= min(_OVERLAP, len(other.bins)):
                    found.append(other)
        return found

    def loser(self, upper: Stretch, lower: Stretch) -> Stretch | None:
        """Which of two reflectors, one over the other, is not the bed; None if that is unclear."""
        above, below = (
            min(float(np.median(s.of(self.prominence))), _PROMINENT) for s in (upper, lower)
        )
        if below > above - 5 or self.is_dim_mirror(upper):
            return upper
        if below < above - _PROMINENT and len(lower.bins) < len(upper.bins):
            return lower
        return upper if above < _PROMINENT and len(lower.bins) > len(upper.bins) else None

    def is_dim_mirror(self, stretch: Stretch) -> bool:
        """Layers are mirrors, and so are wet beds; but those are bright."""
        return self._is_mirror(stretch) and bool(
            np.median(stretch.of(self.prominence)) < _PROMINENT
        )

    def _is_mirror(self, stretch: Stretch) -> bool:
        return len(stretch.bins) >= _OVERLAP and not self._flickers(stretch.of(self.section.level))

    def _flickers(self, level: Floats) -> bool:
        return flicker(np.diff(level)) >= 0.6 * self.section.speckle

    def is_like_the_layers(self, stretch: Stretch, explained: Booleans) -> bool:
        """Whether it is a mirror among others, or no brighter than those above for its depth."""
        if not self._is_mirror(stretch):
            return False
        bins, rows = (part[:: len(part) // 32 + 1] for part in (stretch.bins, stretch.rows))
        beneath = np.arange(len(self.section.depth)) > rows[:, None] + self.section.rows(3)
        lines = beneath & (self.contrast[bins] > self.threshold + 6) & ~explained[bins]
        if self.is_dim_mirror(stretch) and lines.any(axis=1).mean() > 0.75:
            return True
        return bool(np.median([self._excess(*pixel) for pixel in zip(bins, rows, strict=True)]) < 3)

    def _excess(self, column: int, row: int) -> float:
        """Over the brightest layer above, on a trend fitted to them; inf if they show no loss."""
        section, stop = self.section, max(row - self.section.rows(2), 1)
        level = section.level[column] + section.spreading
        middle = level[1:stop]
        is_peak = (middle >= level[: stop - 1]) & (middle > level[2 : stop + 1])
        peaks = 1 + np.flatnonzero(is_peak & (self.contrast[column, 1:stop] > self.threshold + 3))
        peaks = peaks[section.depth[peaks] > 0.15 * section.depth[row]]  # the firn is brighter
        if len(peaks) < _FEWEST_LAYERS:
            return np.inf
        slope = np.polyfit(section.depth[peaks], level[peaks], 1)[0]
        corrected = level - slope * section.depth
        return (
            float(corrected[row] - corrected[peaks].max()) if slope < -_LEAST_ABSORPTION else np.inf
        )
