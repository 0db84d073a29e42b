"""A window on one line, and what its keys, clicks and buttons do.

It is made of Matplotlib's own artists and events, so it is the same in every toolkit.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backend_bases import KeyEvent, MouseButton, MouseEvent
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.widgets import Button, TextBox

from sarfocus.errors import SarfocusError
from sarfocus.numerics.crossings import CrossingLine
from sarfocus.plotting.conventions import full_title
from sarfocus.plotting.viewer.display import ALONG, DOWN, Display
from sarfocus.plotting.viewer.editing import BedEditor, HorizonEditor, Point
from sarfocus.product import describe_bed

_HINT = "Click to guide the pick.  Press ? for the keys."
_HELP = """\
Click             add or remove a point, on the bed or on the horizon named in the box
Right-drag        there is no bed here; a right-click clears that
Wheel             zoom along the line; with shift, in depth
Arrow keys        pan
+ and -           zoom along the line
] and [           zoom in depth
0 or Home         show the whole line, at the first contrast
. and ,           more contrast, and less
> and <           brighter, and darker
e                 even out the brightness with depth, or not
u                 undo
s                 save the guide
n and p           go to the next line of a batch's folder, or the previous
q                 close"""

_PAN = 0.25  # share of the window, for each press of a key
_ZOOM = 0.7  # factor on the window's size, for each press
_WHEEL_ZOOM = 0.8  # the same, for each notch of the wheel
_QT_NOTCH = 120  # Qt's units of angle in a notch
_CONTRAST = 1.25  # factor for each press
_BRIGHTNESS = 3.0  # dB for each press
_NEAR = 8  # pixels, within which a click is on a point and a press is not yet a drag


class Actions(NamedTuple):
    """What the window asks of whoever opened it. Each may raise SarfocusError."""

    save: Callable[[], str] = str  # writes the guides, and returns a few words on that
    can_step: Callable[[int], bool] = lambda step: False
    step: Callable[[int], None] = lambda step: None  # to the next line, 1, or the previous, −1
    close: Callable[[], None] = lambda: None


class Viewer:
    """One line on a figure. Clicks edit the horizon named in its box, or if none is, the bed."""

    def __init__(
        self,
        figure: Figure,
        bed_editor: BedEditor,
        horizon_editor: HorizonEditor,
        title: str,
        actions: Actions,
        crossings: Sequence[CrossingLine] = (),
    ) -> None:
        self.figure, self.product = figure, bed_editor.product
        self.bed_editor, self.horizon_editor = bed_editor, horizon_editor
        self.is_discarded = False  # whether the user has chosen to lose the unsaved changes
        self._actions = actions
        self._pressed: MouseEvent | None = None

        self.display = Display(figure, bed_editor, crossings)
        self.ax = self.display.ax
        self.overlay = Overlay(figure)
        self.name_box = TextBox(figure.add_axes((0.845, 0.075, 0.14, 0.035)), "Horizon ")
        self.name_box.text_disp.set_parse_math(False)
        title = full_title(title, self.product.simulated)
        figure.text(0.065, 0.96, title, fontsize="large", parse_math=False)
        figure.text(0.065, 0.02, _HINT, fontsize="small", color="0.35")
        self.status = figure.text(0.065, 0.06, "", parse_math=False)
        buttons = {"Save": self._save, "Undo": self._undo, "Help": self._help}
        if actions.can_step(1) or actions.can_step(-1):
            buttons |= {"Next": partial(self._step, 1), "Previous": partial(self._step, -1)}
        self._buttons = [self._add_button(n, *each) for n, each in enumerate(buttons.items())]

        handlers: dict[Any, Any] = {
            "button_press_event": self._on_press,
            "button_release_event": self._on_release,
            "motion_notify_event": self._on_move,
            "figure_leave_event": self._on_move,
            "scroll_event": self._on_scroll,
            "key_press_event": self._on_key,
        }
        self._connections = [figure.canvas.mpl_connect(*each) for each in handlers.items()]
        if figure.canvas.toolbar:  # so that Home has this whole line to return to
            figure.canvas.toolbar.update()
            figure.canvas.toolbar.push_current()
        self.say("")

    @property
    def is_unsaved(self) -> bool:
        is_changed = self.bed_editor.is_unsaved or self.horizon_editor.is_unsaved
        return is_changed and not self.is_discarded

    def say(self, message: str) -> None:
        """Show a message, and any change in the guides."""
        self.is_discarded = False
        self.display.show_guides(self.bed_editor.guide, self.horizon_editor.guide)
        least = self.product.settings.min_confidence
        bed = describe_bed(self.bed_editor.bed.depth, self.display.doubtful, least)
        unsaved = " Unsaved changes." if self.is_unsaved else ""
        self.status.set_text(f"Bed: {bed}.{unsaved} {message}")
        self.figure.canvas.draw_idle()

    def leave(self, go: Callable[[], None]) -> None:
        """Call `go` at once, or else once the user has saved or discarded the unsaved changes."""

        def save() -> None:
            self._save()
            if not self.is_unsaved:  # saving can fail
                go()

        def discard() -> None:
            self.is_discarded = True
            go()

        if not self.is_unsaved:
            return go()
        answers = [
            Answer("Save (s)", ("s", "enter"), save),
            Answer("Discard (d)", ("d",), discard),
            Answer("Cancel (Esc)", ("escape", "c")),
        ]
        self.overlay.show("This line has unsaved changes. Save them?", answers)

    def clear(self) -> None:
        """Leave the figure free for another line."""
        for connection in self._connections:
            self.figure.canvas.mpl_disconnect(connection)
        for widget in (*self._buttons, self.name_box):
            widget.disconnect_events()
        self.figure.canvas.mouse_grabber = None  # a button that was just clicked still holds it
        self.figure.clear()

    @property
    def _horizon_name(self) -> str:
        return str(self.name_box.text).strip()

    def _add_button(self, place: int, label: str, action: Callable[[], None]) -> Button:
        """Add a button, counting places from the right. It is dead while the overlay shows."""
        ax = self.figure.add_axes((0.92 - 0.075 * place, 0.01, 0.065, 0.04))
        button = Button(ax, label, useblit=False)
        button.on_clicked(lambda _: None if self.overlay.text else action())
        return button

    def _undo(self) -> None:
        editor = self.horizon_editor if self._horizon_name else self.bed_editor
        self.say("Undone." if editor.undo() else "Nothing to undo.")

    def _save(self) -> None:
        try:
            self.say(self._actions.save())
        except SarfocusError as error:
            self.say(f"Not saved: {error}.")

    def _help(self) -> None:
        back = Answer("Back (Esc)", ("escape", "?", "h", "f1", "q"))
        self.overlay.show(_HELP, [back], is_table=True)

    def _step(self, step: int) -> None:
        if self._actions.can_step(step):
            self.leave(partial(self._actions.step, step))
        else:
            self.say(f"There is no {'next' if step > 0 else 'previous'} line.")

    def _key_actions(self) -> dict[str, Callable[[], None]]:
        """Return each action under the keys that do it, which are parted by spaces."""
        display, framing = self.display, self.display.framing
        return {
            "left": partial(framing.pan, ALONG, -_PAN),
            "right": partial(framing.pan, ALONG, _PAN),
            "up": partial(framing.pan, DOWN, -_PAN),
            "down": partial(framing.pan, DOWN, _PAN),
            "+ =": partial(framing.zoom, ALONG, _ZOOM),
            "-": partial(framing.zoom, ALONG, 1 / _ZOOM),
            "]": partial(framing.zoom, DOWN, _ZOOM),
            "[": partial(framing.zoom, DOWN, 1 / _ZOOM),
            "0 home": display.reset,
            ".": partial(display.scale_contrast, _CONTRAST),
            ",": partial(display.scale_contrast, 1 / _CONTRAST),
            ">": partial(display.brighten, _BRIGHTNESS),
            "<": partial(display.brighten, -_BRIGHTNESS),
            "e": display.toggle_equalising,
            "u ctrl+z cmd+z": self._undo,
            "s ctrl+s cmd+s": self._save,
            "n pagedown": partial(self._step, 1),
            "p pageup": partial(self._step, -1),
            "q ctrl+w cmd+w": partial(self.leave, self._actions.close),
            "? h f1": self._help,
        }

    def _on_key(self, event: KeyEvent) -> None:
        if self.overlay.text:
            self.overlay.press(event.key)
        elif not self.name_box.capturekeystrokes:  # or else a name is being typed
            for keys, action in self._key_actions().items():
                if event.key in keys.split():
                    action()
                    self.figure.canvas.draw_idle()

    def _on_press(self, event: MouseEvent) -> None:
        is_busy = self.figure.canvas.widgetlock.locked()  # the toolbar is zooming or panning
        is_free = event.inaxes is self.ax and not (is_busy or event.dblclick or self.overlay.text)
        self._pressed = event if is_free else None

    def _on_release(self, event: MouseEvent) -> None:
        pressed, self._pressed = self._pressed, None
        self._on_move(event)  # under Tk, a click counts as leaving the window
        if pressed is None or pressed.xdata is None or pressed.ydata is None:
            if event.inaxes in (None, self.ax):
                self.overlay.click(event)
            return
        is_drag = np.hypot(event.x - pressed.x, event.y - pressed.y) > _NEAR
        try:
            if pressed.button == MouseButton.RIGHT and is_drag:
                end = self.ax.transData.inverted().transform((event.x, event.y))[0]
                self.bed_editor.mark_gap(pressed.xdata, float(end))
            elif pressed.button == MouseButton.RIGHT:
                self.bed_editor.clear_gap(pressed.xdata)
            elif pressed.button == MouseButton.LEFT and not is_drag:
                self._toggle_point((pressed.xdata, pressed.ydata))
        except SarfocusError as error:
            self.say(f"Not added: {error}.")
        else:
            self.say("")

    def _toggle_point(self, clicked: Point) -> None:
        """Remove the guide's point that was clicked on, or else add one."""

        def pixels_to(point: Point) -> float:
            first, second = self.ax.transData.transform([point, clicked])
            return float(np.hypot(*(first - second)))

        nearest = min(self.bed_editor.guide.points, key=pixels_to, default=None)
        if name := self._horizon_name:
            self.horizon_editor.toggle(name, clicked, lambda point: pixels_to(point) <= _NEAR)
        elif nearest and pixels_to(nearest) <= _NEAR:
            self.bed_editor.remove(nearest)
        else:
            self.bed_editor.add(*clicked)

    def _on_move(self, event: MouseEvent) -> None:
        is_over = event.name != "figure_leave_event" and event.inaxes is self.ax
        if is_over or self.display.cursor:
            self.display.cursor = (event.x, event.y) if is_over else None
            self.figure.canvas.draw_idle()

    def _on_scroll(self, event: MouseEvent) -> None:
        if event.inaxes is not self.ax or self.overlay.text:
            return
        notches = event.step
        if hasattr(event.guiEvent, "angleDelta"):  # under Qt, a touchpad's step is in pixels
            notches = event.guiEvent.angleDelta().y() / _QT_NOTCH
        axis, centre = (DOWN, event.ydata) if "shift" in event.modifiers else (ALONG, event.xdata)
        self.display.framing.zoom(axis, _WHEEL_ZOOM**notches, centre)
        self.figure.canvas.draw_idle()


class Answer(NamedTuple):
    """A button on the overlay, the keys that also choose it, and what it does."""

    label: str
    keys: tuple[str, ...]
    action: Callable[[], None] = lambda: None


class Overlay:
    """The help or a question, over the whole window. While it shows, it takes all input."""

    def __init__(self, figure: Figure) -> None:
        self.text = ""  # empty while nothing shows
        self._figure = figure
        self._artists: list[Any] = []
        self._buttons: dict[Answer, Any] = {}

    def show(self, text: str, answers: Sequence[Answer], is_table: bool = False) -> None:
        self.hide()
        self.text, figure = text, self._figure
        veil = Rectangle((0, 0), 1, 1, color="white", alpha=0.85, zorder=10)
        veil.set_transform(figure.transFigure)
        write: Any = partial(figure.text, ha="center", va="center", zorder=11, parse_math=False)
        table = {"family": "monospace", "ma": "left", "linespacing": 1.5}
        font, row = (table, 0.1) if is_table else ({"size": "large"}, 0.44)
        self._artists = [figure.add_artist(veil), write(0.5, 0.56, text, **font)]
        box = {"boxstyle": "round,pad=0.6", "facecolor": "0.9"}
        for number, answer in enumerate(answers):
            across = 0.5 + 0.17 * (number - (len(answers) - 1) / 2)
            self._buttons[answer] = write(across, row, answer.label, bbox=box)
        figure.canvas.draw_idle()

    def hide(self) -> None:
        for artist in (*self._artists, *self._buttons.values()):
            artist.remove()
        self.text, self._artists, self._buttons = "", [], {}
        self._figure.canvas.draw_idle()

    def press(self, key: str | None) -> None:
        self._choose(lambda answer: key in answer.keys)

    def click(self, event: MouseEvent) -> None:
        self._choose(lambda answer: self._buttons[answer].get_bbox_patch().contains(event)[0])

    def _choose(self, is_chosen: Callable[[Answer], bool]) -> None:
        if answer := next(filter(is_chosen, self._buttons), None):
            self.hide()
            answer.action()
