"""The viewer's horizons, and the named points that a user places on them."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.widgets import TextBox

from sarfocus.bed.guide import Guide
from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError
from sarfocus.plots.conventions import ORANGE
from sarfocus.stratigraphy.guide import LONGEST_NAME, HorizonGuide

_MOST_VERTICES = 2000


class HorizonPoints:
    """While its box holds a name, clicks are for that horizon and not for the bed."""

    def __init__(self, ax: Axes, box: Axes, product: Product, guide: HorizonGuide) -> None:
        self.ax, self.product, self.guide, self.saved = ax, product, guide, guide
        self._history: list[HorizonGuide] = []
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
        points = {name: list(own.points) for name, own in self.guide.items()}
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
        self.guide = {name: Guide(tuple(sorted(own))) for name, own in points.items() if own}
        self._show()

    def undo(self) -> bool:
        if not self._history:
            return False
        self.guide = self._history.pop()
        self._show()
        return True

    def _show(self) -> None:
        points = [(name, point) for name, own in self.guide.items() for point in own.points]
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
