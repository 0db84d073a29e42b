"""A window on a line: the radargram, the trace under the cursor, and a guide to click in."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.backend_bases import KeyEvent, MouseButton, MouseEvent
from matplotlib.figure import Figure
from matplotlib.widgets import Button

from sarfocus.bed.artefacts import multiples_of
from sarfocus.bed.editing import Editor
from sarfocus.datatypes.doubt import describe_bed, is_doubtful
from sarfocus.errors import SarfocusError
from sarfocus.measuring.pyramid import Pyramid
from sarfocus.numerics import Booleans, between, decibels
from sarfocus.plots import style
from sarfocus.plots.conventions import GREEN, PINK, SKY, VERMILION, full_title
from sarfocus.plots.doubt import add_beads, move_beads
from sarfocus.plots.horizon_points import HorizonPoints
from sarfocus.plots.views import View, power_limits
from sarfocus.stratigraphy.guide import HorizonGuide

HELP = (
    "Click: add or remove a point, on the bed or on the horizon named in the box.  "
    "Right-drag: no bed here; right-click clears that.\n"
    "Wheel: zoom, with shift in depth.  u: undo.  s: save.  e: equalise."
)

_NEAR = 8  # pixels, within which a click is on a point and a press is not yet a drag
_MOST_VERTICES = 4000


class Viewer:
    def __init__(
        self,
        figure: Figure,
        editor: Editor,
        named: HorizonGuide,
        title: str,
        save: Callable[[], str],
    ) -> None:
        """`save` writes the guides, and returns a few words on that."""
        self.figure, self.editor, self.product, self._save = figure, editor, editor.product, save
        self.pyramid, self.equalise = Pyramid(self.product), True
        self._pressed: MouseEvent | None = None
        self._shown: Any = None
        self.ax = ax = figure.add_axes((0.065, 0.17, 0.77, 0.78))
        self.side = figure.add_axes((0.845, 0.17, 0.14, 0.78), sharey=ax)
        self.image = ax.imshow(
            [[0.0]],
            cmap=style.colour_map("gray"),
            origin="upper",
            aspect="auto",
            interpolation="nearest",
        )
        (self.pick,) = ax.plot([], [], color=VERMILION, linewidth=0.9, label="Bed pick")
        self.doubt = add_beads(ax, self.product.settings.min_confidence, scale=1.6)
        (self.multiples,) = ax.plot([], [], ":", color=SKY, linewidth=0.9, label="Multiples")
        (self.points,) = ax.plot([], [], "o", color=GREEN, mec="white", label="Guide")
        box = figure.add_axes((0.845, 0.075, 0.14, 0.035))
        self.horizons = HorizonPoints(ax, box, self.product, named)
        archived = [self.product.column(f"archive_{name}_depth") for name in ("surface", "bed")]
        if np.isfinite(archived).any():
            both = (
                np.append(self.product.distance, np.nan),
                np.pad(archived, [(0, 0), (0, 1)], "edge"),
            )
            ax.plot(
                np.tile(both[0], 2), both[1].ravel(), "--", c=PINK, lw=0.9, label="Archive's picks"
            )
        (self.trace,) = self.side.plot([], [], color="black", linewidth=0.6)
        self.marker = self.side.axhline(np.nan, color=VERMILION, linewidth=0.9)
        self._gaps: list[Any] = []
        ax.set(xlabel="Distance (m)", ylabel="Depth (m)", autoscale_on=False)
        ax.format_coord = lambda x, y: f"{x:.1f} m along, {y:.1f} m deep"  # type: ignore[method-assign]
        self.image.set_mouseover(False)
        ax.ticklabel_format(useOffset=False, style="plain")
        above: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
        ax.legend(ncols=6, frameon=False, fontsize="small", columnspacing=1, **above)
        ax.set_title(full_title(title, self.product.simulated), loc="left", parse_math=False)
        self.side.set_xlabel("Power (dB)")
        self.side.tick_params(labelleft=False)
        figure.text(0.065, 0.01, HELP, fontsize="small", color="0.35")
        self.status = figure.text(0.065, 0.07, "", parse_math=False)
        self.buttons = []
        for place, (name, action) in enumerate([("Undo", self.undo), ("Save", self.save)]):
            self.buttons.append(
                Button(figure.add_axes((0.845 + 0.075 * place, 0.02, 0.065, 0.045)), name)
            )
            self.buttons[-1].on_clicked(lambda _, action=action: action())  # type: ignore[misc]

        distance, depth = self.product.distance, self.product.depth
        half = self.product.column_step / 2
        ax.set(xlim=(distance[0] - half, distance[-1] + half), ylim=(depth[-1], depth[0]))
        # Limits change several times in one gesture, so the image follows only when it is drawn.
        self._draw_axes, ax.draw = ax.draw, self._draw  # type: ignore[method-assign]
        for event, handler in {
            "button_press_event": self._press,
            "button_release_event": self._release,
            "motion_notify_event": self._move,
            "scroll_event": self._scroll,
            "key_press_event": self._key,
        }.items():
            figure.canvas.mpl_connect(event, handler)  # type: ignore[call-overload,arg-type,unused-ignore]
        if figure.canvas.toolbar:  # so that Home has the whole line to return to
            figure.canvas.toolbar.push_current()
        self._changed("")

    def undo(self) -> None:
        undone = (self.horizons if self.horizons.name else self.editor).undo()
        self._changed("Undone." if undone else "Nothing to undo.")

    def save(self) -> None:
        try:
            self._changed(self._save())
        except SarfocusError as error:
            self._changed(f"Not saved: {error}.")

    @property
    def _doubtful(self) -> Booleans:
        """Of the editor's picks, which change with the guide."""
        return is_doubtful(self.editor.bed.confidence, self.product.settings.min_confidence)

    def _draw(self, renderer: Any) -> None:
        box = self.ax.get_window_extent()
        along, depth = (tuple(sorted(ends)) for ends in (self.ax.get_xlim(), self.ax.get_ylim()))
        wanted = along, depth, (int(box.width), int(box.height)), self.equalise
        if wanted != self._shown:
            self._shown = wanted
            overview = self.pyramid.window(*wanted)  # type: ignore[arg-type]
            if overview is not None:
                limits = power_limits([self.product], [overview], View(equalise=self.equalise))
                self.image.set(data=decibels(overview.power).T, extent=overview.extent, clim=limits)
        self._draw_lines(between(self.product.distance, (along[0], along[1])))
        self._draw_axes(renderer)

    def _draw_lines(self, shown: slice) -> None:
        product, bed = self.product, self.editor.bed
        some = slice(
            max(shown.start - 1, 0),
            shown.stop + 1,
            (shown.stop - shown.start) // _MOST_VERTICES + 1,
        )
        distance, depth, height = product.distance[some], bed.depth[some], product.height[some]
        doubtful = self._doubtful
        self.pick.set_data(distance, np.where(doubtful[some], np.nan, depth))
        move_beads(self.doubt, product.distance[doubtful], bed.depth[doubtful])
        stack = product.stack_in(some)
        delays = multiples_of(stack.optical_depth(depth), height)
        delays += [np.where(height > 0, height, np.nan)]
        self.multiples.set_data(
            np.tile(np.append(distance, np.nan), len(delays)),
            np.concatenate([np.append(stack.depth_at(each), np.nan) for each in delays]),
        )

    def _changed(self, message: str) -> None:
        guide = self.editor.guide
        self.points.set_data(*np.reshape(guide.points, (-1, 2)).T)
        while self._gaps:
            self._gaps.pop().remove()
        self._gaps = [self.ax.axvspan(*gap, color=GREEN, alpha=0.2, lw=0) for gap in guide.gaps]
        bed = describe_bed(
            self.editor.bed.depth, self._doubtful, self.product.settings.min_confidence
        )
        unsaved = " Unsaved changes." * (self.editor.is_unsaved or self.horizons.is_unsaved)
        self.status.set_text(f"Bed: {bed}.{unsaved} {message}")
        self.figure.canvas.draw_idle()

    def _press(self, event: MouseEvent) -> None:
        busy = self.figure.canvas.widgetlock.locked()  # the toolbar is zooming or panning
        self._pressed = (
            event if event.inaxes is self.ax and not busy and not event.dblclick else None
        )

    def _release(self, event: MouseEvent) -> None:
        pressed, self._pressed = self._pressed, None
        if pressed is None or pressed.xdata is None or pressed.ydata is None:
            return
        dragged = np.hypot(event.x - pressed.x, event.y - pressed.y) > _NEAR
        try:
            if pressed.button == MouseButton.RIGHT and dragged:
                end = self.ax.transData.inverted().transform((event.x, event.y))[0]
                self.editor.mark_gap(pressed.xdata, float(end))
            elif pressed.button == MouseButton.RIGHT:
                self.editor.clear_gap(pressed.xdata)
            elif pressed.button == MouseButton.LEFT and not dragged:
                self._click(pressed.xdata, pressed.ydata)
        except SarfocusError as error:
            self._changed(f"Not added: {error}.")
        else:
            self._changed("")

    def _click(self, distance: float, depth: float) -> None:
        def apart(*point: float) -> float:
            pixels = self.ax.transData.transform([point, (distance, depth)])
            return float(np.hypot(*(pixels[0] - pixels[1])))

        nearest = min(self.editor.guide.points, key=lambda point: apart(*point), default=None)
        if self.horizons.name:
            self.horizons.click(distance, depth, lambda *point: apart(*point) <= _NEAR)
        elif nearest and apart(*nearest) <= _NEAR:
            self.editor.remove(nearest)
        else:
            self.editor.add(distance, depth)

    def _move(self, event: MouseEvent) -> None:
        if event.inaxes is not self.ax or event.xdata is None or event.button:
            return
        column = self.editor.column_at(event.xdata)
        level = decibels(self.product.power(slice(column, column + 1))[0])
        self.trace.set_data(level, self.product.depth)
        self.marker.set_ydata([self.editor.bed.depth[column]] * 2)
        doubtful = bool(self._doubtful[column])
        self.marker.set_linestyle(":" if doubtful else "-")
        place = f"{self.product.distance[column]:.0f} m" + ", doubtful" * doubtful
        self.side.set_title(place, fontsize="medium")
        with contextlib.suppress(ValueError):  # an empty column keeps the last limits
            known = level[np.isfinite(level)]
            self.side.set_xlim(
                10 * np.floor(known.min() / 10), 10 * np.ceil(known.max() / 10 + 0.01)
            )
        self.figure.canvas.draw_idle()

    def _scroll(self, event: MouseEvent) -> None:
        if event.inaxes is not self.ax or event.xdata is None or event.ydata is None:
            return
        scale, vertical = 0.8**event.step, "shift" in event.modifiers
        centre, limits = (
            (event.ydata, self.ax.get_ylim()) if vertical else (event.xdata, self.ax.get_xlim())
        )
        (self.ax.set_ylim if vertical else self.ax.set_xlim)(
            *(centre + scale * (end - centre) for end in limits)
        )
        self.figure.canvas.draw_idle()

    def _key(self, event: KeyEvent) -> None:
        if self.horizons.box.capturekeystrokes:  # a name is being typed
            return
        if event.key in ("u", "ctrl+z", "cmd+z"):
            self.undo()
        elif event.key in ("s", "ctrl+s", "cmd+s"):
            self.save()
        elif event.key == "e":
            self.equalise = not self.equalise
            self._changed("")
