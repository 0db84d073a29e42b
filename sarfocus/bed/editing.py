"""A guide that is being drawn, with the picks that follow from it."""

import numpy as np

from sarfocus.bed.guide import Guide
from sarfocus.bed.picking import Bed, Picker
from sarfocus.datatypes.product import Product
from sarfocus.numerics.workers import Workers


class Editor:
    """Its picks are always those that picking the whole line with its guide would give."""

    def __init__(self, product: Product, guide: Guide, workers: Workers) -> None:
        self.product, self.guide, self.saved = product, guide, guide
        self._picker, self._history = Picker(product, remembered=3), list[Guide]()
        self.bed: Bed = self._picker.pick_all(guide, workers)

    @property
    def is_unsaved(self) -> bool:
        return self.guide != self.saved

    def column_at(self, distance: float) -> int:
        return int(np.abs(self.product.distance - distance).argmin())

    def add(self, distance: float, depth: float) -> None:
        """A point in the nearest column. It replaces one there, and a stretch with no bed."""
        place = round(float(self.product.distance[self.column_at(distance)]), 3)
        point = Guide(((place, round(depth, 2)),))
        point.check(self.product.distance, self.product.depth, self.product.settings.bed_range)
        points = [*(old for old in self.guide.points if old[0] != place), *point.points]
        self._change(Guide(tuple(sorted(points)), self._gaps_apart_from(place)))

    def remove(self, point: tuple[float, float]) -> None:
        self._change(
            Guide(tuple(old for old in self.guide.points if old != point), self.guide.gaps)
        )

    def mark_gap(self, first: float, second: float) -> None:
        start, end = sorted((round(first, 3), round(second, 3)))
        points = tuple(point for point in self.guide.points if not start <= point[0] <= end)
        self._change(Guide(points, tuple(sorted((*self.guide.gaps, (start, end))))))

    def clear_gap(self, distance: float) -> None:
        self._change(Guide(self.guide.points, self._gaps_apart_from(distance)))

    def undo(self) -> bool:
        if not self._history:
            return False
        self._apply(self._history.pop())
        return True

    def _gaps_apart_from(self, distance: float) -> tuple[tuple[float, float], ...]:
        return tuple(gap for gap in self.guide.gaps if not gap[0] <= distance <= gap[1])

    def _change(self, guide: Guide) -> None:
        if guide != self.guide:
            self._history.append(self.guide)
            self._apply(guide)

    def _apply(self, guide: Guide) -> None:
        changed = [(place, place) for place, _ in set(guide.points) ^ set(self.guide.points)]
        changed += set(guide.gaps) ^ set(self.guide.gaps)
        self.guide, spare = guide, self.product.column_step
        for window in self._picker.windows:
            first, last = self.product.distance[self._picker.reach(window)][[0, -1]]
            if any(start <= last + spare and end >= first - spare for start, end in changed):
                for whole, part in zip(self.bed, self._picker.pick(window, guide), strict=True):
                    whole[window] = part
