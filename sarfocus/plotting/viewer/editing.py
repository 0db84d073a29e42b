"""Guides that are being edited, each with a history so that changes can be undone."""

from collections.abc import Callable

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.guides import LONGEST_NAME, Guide
from sarfocus.numerics.workers import Workers
from sarfocus.picking.bed.picker import Picker
from sarfocus.product import Product

Point = tuple[float, float]  # distance and depth, m


class GuideEditor:
    """The guide of a product as it is now, as it was last saved, and as it was at each step."""

    def __init__(self, product: Product, guide: Guide) -> None:
        self.product = product
        self.guide = self.saved = guide
        self._history: list[Guide] = []

    @property
    def is_unsaved(self) -> bool:
        return self.guide != self.saved

    def undo(self) -> bool:
        """Take back the last change, and return whether there was one."""
        if not self._history:
            return False
        self._apply(self._history.pop())
        return True

    def _change(self, guide: Guide) -> None:
        if guide != self.guide:
            self._history.append(self.guide)
            self._apply(guide)

    def _apply(self, guide: Guide) -> None:
        self.guide = guide


class BedEditor(GuideEditor):
    """Edits the bed's guide. `bed` is always what picking the whole line with it would give."""

    def __init__(self, product: Product, guide: Guide, workers: Workers) -> None:
        super().__init__(product, guide)
        self._picker = Picker(product, remembered=3)
        self.bed = self._picker.pick_all(guide, workers)

    def column_at(self, distance: float) -> int:
        return int(np.abs(self.product.distance - distance).argmin())

    def add(self, distance: float, depth: float) -> None:
        """Add a point in the nearest column, in place of any point or gap that is there."""
        product = self.product
        place = round(float(product.distance[self.column_at(distance)]), 3)
        point = place, round(depth, 2)
        Guide((point,)).checked(product.distance, product.depth, product.settings.bed_range)
        self._change(Guide(_with_point(self.guide.points, point), self._gaps_apart_from(place)))

    def remove(self, point: Point) -> None:
        self._change(Guide(_without_point(self.guide.points, point), self.guide.gaps))

    def mark_gap(self, first: float, second: float) -> None:
        """Say that there is no bed between two distances, and remove the points between them."""
        start, end = sorted((round(first, 3), round(second, 3)))
        points = tuple(point for point in self.guide.points if not start <= point[0] <= end)
        self._change(Guide(points, tuple(sorted((*self.guide.gaps, (start, end))))))

    def clear_gap(self, distance: float) -> None:
        self._change(Guide(self.guide.points, self._gaps_apart_from(distance)))

    def _gaps_apart_from(self, distance: float) -> tuple[tuple[float, float], ...]:
        return tuple(gap for gap in self.guide.gaps if not gap[0] <= distance <= gap[1])

    def _apply(self, guide: Guide) -> None:
        """Take a new guide, and pick again those windows of the line that the change can reach."""
        changed = [(place, place) for place, _ in set(guide.points) ^ set(self.guide.points)]
        changed += set(guide.gaps) ^ set(self.guide.gaps)
        self.guide = guide
        margin = self.product.column_step
        for window in self._picker.windows:
            first, last = self.product.distance[self._picker.reach(window)][[0, -1]]
            if any(start <= last + margin and end >= first - margin for start, end in changed):
                for whole, part in zip(self.bed, self._picker.pick(window, guide), strict=True):
                    whole[window] = part


class HorizonEditor(GuideEditor):
    """Edits the points on named horizons."""

    def toggle(self, name: str, point: Point, is_near: Callable[[Point], bool]) -> None:
        """Remove the first point that `is_near`, whatever its name, or else add `point`."""
        horizons = self.guide.horizons
        for owner, old in zip(self.guide.names, self.guide.points, strict=True):
            if is_near(old):
                horizons[owner] = Guide(_without_point(horizons[owner].points, old))
                break
        else:
            distance, depth = point
            if len(name) > LONGEST_NAME:
                raise SarfocusError(f"a name has at most {LONGEST_NAME} characters")
            if not 0 < depth <= self.product.depth[-1]:
                raise SarfocusError("a horizon lies in the ice")
            place = round(float(np.clip(distance, *self.product.distance[[0, -1]])), 3)
            others = horizons.get(name, Guide()).points
            horizons[name] = Guide(_with_point(others, (place, round(depth, 2))))
        self._change(Guide.of_horizons(horizons))


def _with_point(points: tuple[Point, ...], new: Point) -> tuple[Point, ...]:
    """Return the points in order, with a new one in place of any at its distance."""
    return tuple(sorted([new, *(old for old in points if old[0] != new[0])]))


def _without_point(points: tuple[Point, ...], gone: Point) -> tuple[Point, ...]:
    return tuple(point for point in points if point != gone)
