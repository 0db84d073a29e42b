"""A guide that is being drawn, with the picks that follow from it."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.widgets import TextBox

from sarfocus.errors import SarfocusError
from sarfocus.guides import LONGEST_NAME, Guide
from sarfocus.numerics.workers import Workers
from sarfocus.picking.bed.picker import Bed, Picker
from sarfocus.plotting.conventions import ORANGE
from sarfocus.product import Product

# JOINED bed.editing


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
        point.checked(self.product.distance, self.product.depth, self.product.settings.bed_range)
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


# JOINED viewer.horizon_points
# The viewer's horizons, and the named points that a user places on them.

_MOST_VERTICES = 2000


class HorizonPoints:
    """While its box holds a name, clicks are for that horizon and not for the bed."""

    def __init__(self, ax: Axes, box: Axes, product: Product, guide: Guide) -> None:
        self.ax, self.product, self.guide, self.saved = ax, product, guide, guide
        self._history: list[Guide] = []
        self._labels: list[Annotation] = []
        self.box = TextBox(box, "Horizon ")
        self.box.text_disp.set_parse_math(False)
        (self.markers,) = ax.plot([], [], "D", color=ORANGE, mec="black", markersize=5)
        self._show()

    def show_traced(self, product: Product) -> None:
        if count := len(product.horizon_names):
            some = slice(None, None, len(product.distance) // _MOST_VERTICES + 1)
            depths = [np.append(product.horizon(n, "depth")[some], np.nan) for n in range(count)]
            distance = np.tile(np.append(product.distance[some], np.nan), count)
            self.ax.plot(distance, np.concatenate(depths), color=ORANGE, lw=0.5, label="Horizons")

    @property
    def name(self) -> str:
        return str(self.box.text).strip()

    @property
    def is_unsaved(self) -> bool:
        return self.guide != self.saved

    def click(self, distance: float, depth: float, is_near: Callable[[float, float], bool]) -> None:
        """Remove the point that is there, whatever its name, or else add one."""
        points = {name: list(own.points) for name, own in self.guide.horizons.items()}
        there = [(name, point) for name in points for point in points[name] if is_near(*point)]
        if there:
            points[there[0][0]].remove(there[0][1])
        elif len(self.name) > LONGEST_NAME:
            raise SarfocusError(f"a name has at most {LONGEST_NAME} characters")
        elif not 0 < depth <= self.product.depth[-1]:
            raise SarfocusError("a horizon lies in the ice")
        else:
            place = round(float(np.clip(distance, *self.product.distance[[0, -1]])), 3)
            others = [point for point in points.get(self.name, []) if point[0] != place]
            points[self.name] = [*others, (place, round(depth, 2))]
        self._history.append(self.guide)
        self.guide = Guide.of_horizons({n: Guide(tuple(sorted(own))) for n, own in points.items()})
        self._show()

    def undo(self) -> bool:
        if not self._history:
            return False
        self.guide = self._history.pop()
        self._show()
        return True

    def _show(self) -> None:
        points = [
            (name, point) for name, own in self.guide.horizons.items() for point in own.points
        ]
        self.markers.set_data(*np.reshape([point for _, point in points], (-1, 2)).T)
        while self._labels:
            self._labels.pop().remove()
        rim = [withStroke(linewidth=2, foreground="white")]
        self._labels = [
            self.ax.annotate(
                name, point, (5, 4), textcoords="offset points", path_effects=rim, parse_math=False
            )
            for name, point in points
        ]
