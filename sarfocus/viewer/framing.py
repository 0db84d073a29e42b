"""Pan and zoom, within the bounds of the image."""

import numpy as np
from matplotlib.axes import Axes

from sarfocus.datatypes.product import Product

ALONG, DOWN = 0, 1

_FEWEST_PIXELS = 8  # of the image, across the window


class Framing:
    def __init__(self, ax: Axes, product: Product) -> None:
        self._ax, self._steps = ax, (product.column_step, product.row_step)
        self._bounds = [
            (values[0] - step / 2, values[-1] + step / 2)
            for values, step in zip((product.distance, product.depth), self._steps, strict=True)
        ]
        self.show_all()

    def show_all(self) -> None:
        for axis, (start, end) in enumerate(self._bounds):
            self._show(axis, start, end - start)

    def pan(self, axis: int, share: float) -> None:
        """By a share of the window, forward or down."""
        start, size = self._window(axis)
        self._show(axis, start + share * size, size)

    def zoom(self, axis: int, factor: float, centre: float | None = None) -> None:
        """A factor under 1 zooms in. `centre` stays where it is."""
        start, size = self._window(axis)
        centre = start + size / 2 if centre is None else centre
        factor = max(factor, _FEWEST_PIXELS * self._steps[axis] / size)
        self._show(axis, centre + factor * (start - centre), factor * size)

    def _window(self, axis: int) -> tuple[float, float]:
        start, end = sorted(self._ax.get_ylim() if axis == DOWN else self._ax.get_xlim())
        return start, end - start

    def _show(self, axis: int, start: float, size: float) -> None:
        first, last = self._bounds[axis]
        size = min(size, last - first)
        start = float(np.clip(start, first, max(last - size, first)))
        if axis == DOWN:
            self._ax.set_ylim(start + size, start)
        else:
            self._ax.set_xlim(start, start + size)
