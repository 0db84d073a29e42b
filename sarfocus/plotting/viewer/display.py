"""What the viewer draws: the radargram, the picks and the guide, and the trace under the cursor."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from sarfocus.focusing.averaging import (
    Overview,
    average_power,
    bin_means,
    depth_gain,
    evenly_spaced,
)
from sarfocus.numerics import Booleans, Floats, between, decibels
from sarfocus.numerics.crossings import CrossingLine
from sarfocus.picking.artefacts import multiples_of
from sarfocus.plotting import style
from sarfocus.plotting.conventions import GREEN, PINK, SKY, VERMILION
from sarfocus.plotting.doubt import add_beads, move_beads
from sarfocus.plotting.viewer.editing import Editor
from sarfocus.plotting.views import View, power_limits
from sarfocus.product import Product, is_doubtful

# JOINED measuring.pyramid
# Any part of a long image at a screen's resolution, without reading all of it again.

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


# JOINED viewer.overlay
# A notice over the radargram, such as the help or a question. It is the same in every toolkit.


class Answer(NamedTuple):
    label: str
    keys: tuple[str, ...]
    action: Callable[[], object] = lambda: None


class Overlay:
    """While it shows, it takes every key and click."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._artists: list[Any] = []
        self._buttons: list[tuple[Any, Answer]] = []

    @property
    def text(self) -> str:
        """Empty while nothing shows."""
        return str(self._artists[1].get_text()) if self._artists else ""

    def show(self, text: str, answers: Sequence[Answer], is_table: bool = False) -> None:
        self.hide()
        figure = self._figure
        veil = Rectangle((0, 0), 1, 1, color="white", alpha=0.85, zorder=10)
        veil.set_transform(figure.transFigure)
        form: Any = (
            {"family": "monospace", "ma": "left", "linespacing": 1.5}
            if is_table
            else {"size": "large"}
        )
        shared: Any = {"ha": "center", "va": "center", "zorder": 11, "parse_math": False}
        self._artists = [figure.add_artist(veil), figure.text(0.5, 0.56, text, **shared, **form)]
        box = {"boxstyle": "round,pad=0.6", "facecolor": "0.9"}
        for number, answer in enumerate(answers):
            across = 0.5 + 0.17 * (number - (len(answers) - 1) / 2)
            button = figure.text(
                across, 0.1 if is_table else 0.44, answer.label, bbox=box, **shared
            )
            self._artists.append(button)
            self._buttons.append((button, answer))
        figure.canvas.draw_idle()

    def hide(self) -> None:
        while self._artists:
            self._artists.pop().remove()
        self._buttons = []
        self._figure.canvas.draw_idle()

    def press(self, key: str | None) -> None:
        self._choose([answer for _, answer in self._buttons if key in answer.keys])

    def click(self, event: MouseEvent) -> None:
        self._choose(
            [a for button, a in self._buttons if button.get_bbox_patch().contains(event)[0]]
        )

    def _choose(self, answers: list[Answer]) -> None:
        if answers:
            self.hide()
            answers[0].action()


# JOINED viewer.framing
# Pan and zoom, within the bounds of the image.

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


# JOINED viewer.display

_MOST_VERTICES = 4000
_LONGEST_NAME = 30  # characters of a crossing line's


class Display:
    def __init__(self, figure: Figure, editor: Editor, crossings: Sequence[CrossingLine]) -> None:
        self.editor, self.product = editor, editor.product
        self.pyramid, self.equalise = Pyramid(self.product), True
        self.contrast, self.brightness = 1.0, 0.0  # a factor; dB
        self.cursor: tuple[float, float] | None = None  # in the window's pixels
        self._shown: Any = None
        self._limits, self._gaps = (0.0, 1.0), list[Any]()
        self.ax = ax = figure.add_axes((0.065, 0.19, 0.77, 0.72))
        self.side = figure.add_axes((0.845, 0.19, 0.14, 0.72), sharey=ax)
        colours = style.colour_map("gray")
        self.image = ax.imshow(
            [[0.0]], colours, origin="upper", aspect="auto", interpolation="nearest"
        )
        self.image.set_mouseover(False)
        (self.pick,) = ax.plot([], [], color=VERMILION, linewidth=0.9, label="Bed pick")
        self.doubt = add_beads(ax, self.product.settings.min_confidence, scale=1.6)
        (self.multiples,) = ax.plot([], [], ":", color=SKY, linewidth=0.9, label="Multiples")
        (self.points,) = ax.plot([], [], "o", color=GREEN, mec="white", zorder=4, label="Guide")
        self._draw_archived()
        self._draw_crossings(crossings)
        (self.trace,) = self.side.plot([], [], color="black", linewidth=0.6)
        self.marker = self.side.axhline(np.nan, color=VERMILION, linewidth=0.9)
        ax.set(xlabel="Distance (m)", ylabel="Depth (m)", autoscale_on=False)
        ax.format_coord = lambda x, y: f"{x:.1f} m along, {y:.1f} m deep"  # type: ignore[method-assign]
        ax.ticklabel_format(useOffset=False, style="plain")
        self.side.set(xlabel="Power (dB)", xlim=(-60, 0))
        self.side.locator_params(axis="x", nbins=4, prune="lower")  # clear of the last distance
        self.side.tick_params(labelleft=False)
        # Limits change several times in one gesture, so the image follows only when it is drawn.
        self._draw_axes, ax.draw = ax.draw, self._draw  # type: ignore[method-assign]

    @property
    def doubtful(self) -> Booleans:
        """Of the editor's picks, which change with the guide."""
        return is_doubtful(self.editor.bed.confidence, self.product.settings.min_confidence)

    def show_guide(self) -> None:
        guide = self.editor.guide
        self.points.set_data(*np.reshape(guide.points, (-1, 2)).T)
        while self._gaps:
            self._gaps.pop().remove()
        self._gaps = [self.ax.axvspan(*gap, color=GREEN, alpha=0.2, lw=0) for gap in guide.gaps]

    def _draw_trace(self) -> None:
        """That under the cursor, with its pick. It is found at each drawing, so is never stale."""
        column = None
        if self.cursor and self.ax.bbox.contains(*self.cursor):
            column = self.editor.column_at(self.ax.transData.inverted().transform(self.cursor)[0])
        self.trace.set_visible(column is not None)
        self.marker.set_visible(column is not None)
        if column is None:
            self.side.set_title("")
            return
        level, doubtful = (
            decibels(self.product.power(slice(column, column + 1))[0]),
            self.doubtful[column],
        )
        self.trace.set_data(level, self.product.depth)
        self.marker.set(
            ydata=[self.editor.bed.depth[column]] * 2, linestyle=":" if doubtful else "-"
        )
        place = f"{self.product.distance[column]:.0f} m" + ", doubtful" * bool(doubtful)
        self.side.set_title(place, fontsize="medium")
        if len(known := level[np.isfinite(level)]):  # an empty column keeps the last limits
            self.side.set_xlim(
                10 * np.floor(known.min() / 10), 10 * np.ceil(known.max() / 10 + 0.01)
            )

    def _draw_archived(self) -> None:
        picks = [self.product.column(f"archive_{name}_depth") for name in ("surface", "bed")]
        if np.isfinite(picks).any():
            distance = np.tile(np.append(self.product.distance, np.nan), 2)
            depth = np.pad(picks, [(0, 0), (0, 1)], "edge").ravel()
            self.ax.plot(distance, depth, "--", c=PINK, lw=0.9, label="Archive's picks")

    def _draw_crossings(self, crossings: Sequence[CrossingLine]) -> None:
        """Each other line's bed is put at its own elevation, under this line's surface."""
        if not crossings:
            return
        _, distance, elevation = map(np.array, zip(*crossings, strict=True))
        surface = np.interp(
            distance, self.product.distance, self.product.column("surface_elevation")
        )
        marker: Any = {"color": SKY, "mec": "black", "markersize": 9, "zorder": 3}
        self.ax.plot(distance, surface - elevation, "X", label="Crossing line's bed", **marker)
        across, rim = self.ax.get_xaxis_transform(), [withStroke(linewidth=2, foreground="white")]
        self.ax.vlines(distance, 0, 1, SKY, "--", linewidth=0.6, transform=across)
        for name, place, bed in crossings:
            text = name[:_LONGEST_NAME] + ", no confident bed" * bool(np.isnan(bed))
            placing: Any = {
                "rotation": 90,
                "ha": "right",
                "va": "top",
                "transform": across,
                "clip_on": True,
            }
            self.ax.text(
                place, 0.99, text, size="small", path_effects=rim, parse_math=False, **placing
            )

    def _draw(self, renderer: Any) -> None:
        box = self.ax.get_window_extent()
        along, depth = (tuple(sorted(ends)) for ends in (self.ax.get_xlim(), self.ax.get_ylim()))
        wanted = along, depth, (int(box.width), int(box.height)), self.equalise
        if wanted != self._shown:
            self._shown = wanted
            overview = self.pyramid.window(*wanted)  # type: ignore[arg-type]
            if overview is not None:
                self._limits = power_limits(
                    [self.product], [overview], View(equalise=self.equalise)
                )
                self.image.set(data=decibels(overview.power).T, extent=overview.extent)
        # The noise stays dark as the contrast rises, so that faint echoes come up out of it.
        low = self._limits[0] - self.brightness
        self.image.set_clim(low, low + (self._limits[1] - self._limits[0]) / self.contrast)
        self._draw_lines(between(self.product.distance, (along[0], along[1])))
        self._draw_trace()
        self._draw_axes(renderer)

    def _draw_lines(self, shown: slice) -> None:
        product, bed, doubtful = self.product, self.editor.bed, self.doubtful
        step = (shown.stop - shown.start) // _MOST_VERTICES + 1
        some = slice(max(shown.start - 1, 0), shown.stop + 1, step)
        distance, depth, height = product.distance[some], bed.depth[some], product.height[some]
        self.pick.set_data(distance, np.where(doubtful[some], np.nan, depth))
        move_beads(self.doubt, product.distance[doubtful], bed.depth[doubtful])
        stack = product.stack_in(some)
        delays = multiples_of(stack.optical_depth(depth), height)
        delays += [np.where(height > 0, height, np.nan)]
        self.multiples.set_data(
            np.tile(np.append(distance, np.nan), len(delays)),
            np.concatenate([np.append(stack.depth_at(each), np.nan) for each in delays]),
        )
