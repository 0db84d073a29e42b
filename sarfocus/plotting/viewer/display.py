"""What the viewer draws: the radargram, its picks and guides, and the trace under the cursor.

The limits of the axes change several times in one gesture. So the image, the picks and the trace
are brought up to date only when the axes are drawn, and then at the resolution of the screen.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sarfocus.focusing.averaging import (
    Overview,
    average_power,
    bin_means,
    depth_gain,
    evenly_spaced,
)
from sarfocus.guides import Guide
from sarfocus.numerics import Booleans, Floats, between, decibels
from sarfocus.numerics.crossings import CrossingLine
from sarfocus.picking.artefacts import multiples_of
from sarfocus.plotting import style
from sarfocus.plotting.conventions import GREEN, ORANGE, PINK, SKY, VERMILION, Limits
from sarfocus.plotting.viewer.editing import BedEditor
from sarfocus.plotting.views import MOST_VERTICES, View, power_limits
from sarfocus.product import Product, is_doubtful

ALONG, DOWN = 0, 1  # the axes, as `Framing` numbers them

_COARSE_PIXELS = 12_000_000  # in the copy of the image that is held in memory
_FEWEST_PIXELS = 8  # of the image across the window, at which zooming stops
_MOST_HORIZON_VERTICES = 2000  # for each horizon, of which there may be hundreds
_LONGEST_NAME = 30  # characters of a crossing line's name that are shown
_MOST_CONTRAST = 8.0  # factor by which the grey scale may be narrowed or widened


class Display:
    """The viewer's two axes: the radargram, and beside it the trace under the cursor."""

    def __init__(
        self, figure: Figure, editor: BedEditor, crossings: Sequence[CrossingLine]
    ) -> None:
        self.editor, self.product = editor, editor.product
        self.equalise = True
        self.cursor: tuple[float, float] | None = None  # in the window's pixels
        self._contrast = 1.0  # factor by which the grey scale is narrowed
        self._brightness = 0.0  # dB
        self._pyramid = Pyramid(self.product)
        self._shown: Any = None  # the arguments of the last `Pyramid.window`
        self._limits = (0.0, 1.0)  # dB, before contrast and brightness
        self._guide_artists: list[Artist] = []

        self.ax = ax = figure.add_axes((0.065, 0.19, 0.77, 0.72))
        self.image = ax.imshow(
            [[0.0]],
            style.colour_map("gray"),
            origin="upper",
            aspect="auto",
            interpolation="nearest",
        )
        self.image.set_mouseover(False)
        (self._pick,) = ax.plot([], [], color=VERMILION, linewidth=0.9, label="Bed pick")
        self._beads = style.add_beads(ax, self.product.settings.min_confidence, scale=1.6)
        (self._multiples,) = ax.plot([], [], ":", color=SKY, linewidth=0.9, label="Multiples")
        (self._bed_points,) = ax.plot([], [], "o", c=GREEN, mec="white", zorder=4, label="Guide")
        self._draw_archive_picks()
        if crossings:
            self._draw_crossings(crossings)
        (self._horizon_points,) = ax.plot([], [], "D", color=ORANGE, mec="black", markersize=5)
        self.show_horizons(self.product)
        ax.set(xlabel="Distance (m)", ylabel="Depth (m)", autoscale_on=False)
        ax.format_coord = lambda x, y: f"{x:.1f} m along, {y:.1f} m deep"  # type: ignore[method-assign]
        ax.ticklabel_format(useOffset=False, style="plain")
        self._draw_axes, ax.draw = ax.draw, self._draw  # type: ignore[method-assign]

        self._side = side = figure.add_axes((0.845, 0.19, 0.14, 0.72), sharey=ax)
        (self.trace,) = side.plot([], [], color="black", linewidth=0.6)
        self.marker = side.axhline(np.nan, color=VERMILION, linewidth=0.9)
        side.set(xlabel="Power (dB)", xlim=(-60, 0))
        side.locator_params(axis="x", nbins=4, prune="lower")  # clear of the last distance
        side.tick_params(labelleft=False)
        self.framing = Framing(ax, self.product)

    @property
    def doubtful(self) -> Booleans:
        """A mask of the doubtful picks, which change with the guide."""
        return is_doubtful(self.editor.bed.confidence, self.product.settings.min_confidence)

    def scale_contrast(self, factor: float) -> None:
        self._contrast = float(np.clip(self._contrast * factor, 1 / _MOST_CONTRAST, _MOST_CONTRAST))

    def brighten(self, change_db: float) -> None:
        self._brightness += change_db

    def toggle_equalising(self) -> None:
        self.equalise = not self.equalise

    def reset(self) -> None:
        """Show the whole line, at the first contrast and brightness."""
        self.framing.show_all()
        self._contrast, self._brightness = 1.0, 0.0

    def show_guides(self, bed: Guide, horizons: Guide) -> None:
        """Draw the guides' points, the gaps in the bed, and the name of each horizon's points."""
        self._bed_points.set_data(*np.reshape(bed.points, (-1, 2)).T)
        self._horizon_points.set_data(*np.reshape(horizons.points, (-1, 2)).T)
        for artist in self._guide_artists:
            artist.remove()
        self._guide_artists = [
            *(self.ax.axvspan(*gap, color=GREEN, alpha=0.2, lw=0) for gap in bed.gaps),
            *(
                style.add_label(self.ax, name, point, (5, 4), path_effects=style.halo(2))
                for name, point in zip(horizons.names, horizons.points, strict=True)
            ),
        ]

    def show_horizons(self, product: Product) -> None:
        """Draw any horizons that were traced in a product of this line, and renew the legend."""
        if count := len(product.horizon_names):
            some = slice(None, None, len(product.distance) // _MOST_HORIZON_VERTICES + 1)
            depths = [product.horizon(number, "depth")[some] for number in range(count)]
            curves = _as_one_line(product.distance[some], depths)
            self.ax.plot(*curves, color=ORANGE, lw=0.5, label="Horizons")
        above: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
        self.ax.legend(ncols=7, frameon=False, fontsize="small", columnspacing=1, **above)

    def _draw_archive_picks(self) -> None:
        picks = [self.product.column(f"archive_{name}_depth") for name in ("surface", "bed")]
        if np.isfinite(picks).any():
            curves = _as_one_line(self.product.distance, picks)
            self.ax.plot(*curves, "--", color=PINK, lw=0.9, label="Archive's picks")

    def _draw_crossings(self, crossings: Sequence[CrossingLine]) -> None:
        """Mark each crossing, with the other line's bed at its own elevation."""
        ax, product = self.ax, self.product
        _, distance, elevation = map(np.array, zip(*crossings, strict=True))
        surface = np.interp(distance, product.distance, product.column("surface_elevation"))
        marker: Any = {"color": SKY, "mec": "black", "markersize": 9, "zorder": 3}
        ax.plot(distance, surface - elevation, "X", label="Crossing line's bed", **marker)
        full_height = ax.get_xaxis_transform()
        ax.vlines(distance, 0, 1, SKY, "--", linewidth=0.6, transform=full_height)
        placing: Any = {"rotation": 90, "ha": "right", "va": "top", "transform": full_height}
        look: Any = {"size": "small", "path_effects": style.halo(2), "clip_on": True}
        for name, place, bed in crossings:
            remark = ", no confident bed" if np.isnan(bed) else ""
            ax.text(place, 0.99, name[:_LONGEST_NAME] + remark, parse_math=False, **placing, **look)

    def _draw(self, renderer: Any) -> None:
        """Bring everything up to date with the limits of the axes, and then draw them."""
        left, right = sorted(self.ax.get_xlim())
        top, bottom = sorted(self.ax.get_ylim())
        self._update_image((left, right), (top, bottom))
        self._update_picks(between(self.product.distance, (left, right)))
        self._update_trace()
        self._draw_axes(renderer)

    def _update_image(self, along: Limits, depth: Limits) -> None:
        box = self.ax.get_window_extent()
        wanted = along, depth, (int(box.width), int(box.height)), self.equalise
        if wanted != self._shown:
            self._shown = wanted
            if (overview := self._pyramid.window(*wanted)) is not None:
                view = View(equalise=self.equalise)
                self._limits = power_limits([self.product], [overview], view)
                self.image.set(data=decibels(overview.power).T, extent=overview.extent)
        # The noise stays dark as the contrast rises, so that faint echoes come up out of it.
        low = self._limits[0] - self._brightness
        self.image.set_clim(low, low + (self._limits[1] - self._limits[0]) / self._contrast)

    def _update_picks(self, shown: slice) -> None:
        """Move the bed's line and beads, and the multiples of the bed and of the surface."""
        product, bed, doubtful = self.product, self.editor.bed, self.doubtful
        step = (shown.stop - shown.start) // MOST_VERTICES + 1
        some = slice(max(shown.start - 1, 0), shown.stop + 1, step)
        distance, depth, height = product.distance[some], bed.depth[some], product.height[some]
        self._pick.set_data(distance, np.where(doubtful[some], np.nan, depth))
        style.move_beads(self._beads, product.distance[doubtful], bed.depth[doubtful])
        stack = product.stack_in(some)
        optical = multiples_of(stack.optical_depth(depth), height)
        optical += [np.where(height > 0, height, np.nan)]
        self._multiples.set_data(*_as_one_line(distance, [*map(stack.depth_at, optical)]))

    def _update_trace(self) -> None:
        """Show the column under the cursor with its pick, or nothing if the cursor is elsewhere."""
        is_over = self.cursor is not None and bool(self.ax.bbox.contains(*self.cursor))
        self.trace.set_visible(is_over)
        self.marker.set_visible(is_over)
        if self.cursor is None or not is_over:
            self._side.set_title("")
            return
        column = self.editor.column_at(self.ax.transData.inverted().transform(self.cursor)[0])
        level = decibels(self.product.power(slice(column, column + 1))[0])
        self.trace.set_data(level, self.product.depth)
        dashes, remark = (":", ", doubtful") if self.doubtful[column] else ("-", "")
        self.marker.set(ydata=[self.editor.bed.depth[column]] * 2, linestyle=dashes)
        self._side.set_title(f"{self.product.distance[column]:.0f} m{remark}", fontsize="medium")
        if len(tens := level[np.isfinite(level)] / 10):  # an empty column keeps the last limits
            self._side.set_xlim(10 * np.floor(tens.min()), 10 * np.ceil(tens.max() + 0.01))


class Framing:
    """Pans and zooms some axes, within the bounds of the image."""

    def __init__(self, ax: Axes, product: Product) -> None:
        self._ax = ax
        self._steps = product.column_step, product.row_step
        self._bounds = [
            (values[0] - step / 2, values[-1] + step / 2)
            for values, step in zip((product.distance, product.depth), self._steps, strict=True)
        ]
        self.show_all()

    def show_all(self) -> None:
        for axis, (start, end) in enumerate(self._bounds):
            self._show(axis, start, end - start)

    def pan(self, axis: int, share: float) -> None:
        """Move forward or down by a share of the window."""
        start, size = self._start_and_size(axis)
        self._show(axis, start + share * size, size)

    def zoom(self, axis: int, factor: float, centre: float | None = None) -> None:
        """Scale the window about `centre`, or about its middle. A factor under 1 zooms in."""
        start, size = self._start_and_size(axis)
        centre = start + size / 2 if centre is None else centre
        factor = max(factor, _FEWEST_PIXELS * self._steps[axis] / size)
        self._show(axis, centre + factor * (start - centre), factor * size)

    def _start_and_size(self, axis: int) -> tuple[float, float]:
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


class Pyramid:
    """Gives any part of a long image at a screen's resolution, without reading all of it again.

    Wide windows come from a coarse copy in memory, and narrow ones from the product.
    """

    def __init__(self, product: Product) -> None:
        columns, rows = len(product.distance), len(product.depth)
        self._product = product
        self._merged = -(-columns // max(_COARSE_PIXELS // rows, 2000))  # into a coarse column
        self._coarse = average_power(product, slice(0, columns), slice(0, rows), (self._merged, 1))

    def window(
        self, along: Limits, depth: Limits, pixels: tuple[int, int], equalise: bool
    ) -> Overview | None:
        """Return a window averaged to at most `pixels` across and down, or None if it is empty."""
        product, coarse, merged = self._product, self._coarse, self._merged
        margin = np.array([-1.0, 1.0])  # for the pixels that are partly in view
        columns = between(product.distance, tuple(along + margin * coarse.column_step))
        rows = between(product.depth, tuple(depth + margin * product.row_step))
        if columns.start == columns.stop or rows.start == rows.stop:
            return None
        across = -(-(columns.stop - columns.start) // max(pixels[0], 1))
        down = -(-(rows.stop - rows.start) // max(pixels[1], 1))
        if across < merged:
            overview = average_power(product, columns, rows, (across, down))
        else:
            bins = slice(columns.start // merged, -(-columns.stop // merged))
            across = -(-across // merged)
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
        """The equalising gain of each row. It is the whole line's, so a pan does not change it."""
        sparse = self._coarse.power[:: len(self._coarse.power) // 1000 + 1]
        return depth_gain(self._coarse._replace(power=sparse), self._product.range_cell)


def _as_one_line(distance: Floats, curves: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return the x and y of several curves end to end, with a NaN to break the line after each."""
    x = np.tile(np.append(distance, np.nan), len(curves))
    return x, np.concatenate([np.append(curve, np.nan) for curve in curves])
