"""What the viewer draws: the radargram, the picks and the guide, and the trace under the cursor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from sarfocus.bed.artefacts import multiples_of
from sarfocus.bed.editing import Editor
from sarfocus.datatypes.doubt import is_doubtful
from sarfocus.measuring.crossovers import CrossingLine
from sarfocus.measuring.pyramid import Pyramid
from sarfocus.numerics import Booleans, between, decibels
from sarfocus.plots import style
from sarfocus.plots.conventions import GREEN, PINK, SKY, VERMILION
from sarfocus.plots.doubt import add_beads, move_beads
from sarfocus.plots.views import View, power_limits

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
