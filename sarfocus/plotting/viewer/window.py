"""A window on a line, and what its keys and clicks do."""

import contextlib
import signal
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.backend_bases import KeyEvent, MouseButton, MouseEvent
from matplotlib.figure import Figure
from matplotlib.widgets import Button

from sarfocus.errors import SarfocusError
from sarfocus.guides import Guide
from sarfocus.numerics.crossings import CrossingLine
from sarfocus.plotting.conventions import full_title
from sarfocus.plotting.viewer.display import ALONG, DOWN, Answer, Display, Framing, Overlay
from sarfocus.plotting.viewer.editing import Editor, HorizonPoints
from sarfocus.product import Product, describe_bed

# JOINED viewer.keys
# The viewer's keys, and the help that lists them.

if TYPE_CHECKING:
    pass

HELP = """\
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

_PAN, _ZOOM = 0.25, 0.7  # of the window, for each press
_CONTRAST, _MOST_CONTRAST, _BRIGHTNESS = 1.25, 8.0, 3.0  # factors; dB


def actions_of(viewer: "Viewer") -> dict[str, Callable[[], object]]:
    """By the keys that do each, parted by spaces."""
    framing, display = viewer.framing, viewer.display

    def shade(contrast: float, brightness: float) -> None:
        display.contrast = float(np.clip(contrast, 1 / _MOST_CONTRAST, _MOST_CONTRAST))
        display.brightness = brightness

    return {
        "left": partial(framing.pan, ALONG, -_PAN),
        "right": partial(framing.pan, ALONG, _PAN),
        "up": partial(framing.pan, DOWN, -_PAN),
        "down": partial(framing.pan, DOWN, _PAN),
        "+ =": partial(framing.zoom, ALONG, _ZOOM),
        "-": partial(framing.zoom, ALONG, 1 / _ZOOM),
        "]": partial(framing.zoom, DOWN, _ZOOM),
        "[": partial(framing.zoom, DOWN, 1 / _ZOOM),
        "0 home": lambda: (framing.show_all(), shade(1.0, 0.0)),  # type: ignore[func-returns-value]
        ".": partial(shade, display.contrast * _CONTRAST, display.brightness),
        ",": partial(shade, display.contrast / _CONTRAST, display.brightness),
        ">": partial(shade, display.contrast, display.brightness + _BRIGHTNESS),
        "<": partial(shade, display.contrast, display.brightness - _BRIGHTNESS),
        "e": partial(setattr, display, "equalise", not display.equalise),
        "u ctrl+z cmd+z": viewer.undo,
        "s ctrl+s cmd+s": viewer.save,
        "n pagedown": partial(viewer.step, 1),
        "p pageup": partial(viewer.step, -1),
        "q ctrl+w cmd+w": partial(viewer.leave, viewer.actions.close),
        "? h f1": viewer.help,
    }


# JOINED viewer.toolkits
# Where Tk and Qt differ, and Matplotlib does not hide it.

_NOTCH = 120  # of a wheel, in Qt's units
_WAKING = 250  # ms


def take_over(figure: Figure, may_close: Callable[[], bool]) -> None:
    """Turn off Matplotlib's own keys, and ask `may_close` when the window's own button is used."""
    manager: Any = figure.canvas.manager
    figure.canvas.mpl_disconnect(manager.key_press_handler_id)
    toolkit = figure.canvas.required_interactive_framework
    if toolkit == "tk":
        manager.show()  # the first time, that sets a handler of its own
        manager.window.protocol("WM_DELETE_WINDOW", lambda: may_close() and manager.destroy())
    elif toolkit == "qt":
        close = manager.window.closeEvent
        manager.window.closeEvent = lambda event: close(event) if may_close() else event.ignore()


@contextlib.contextmanager
def closing_on_sigterm(figure: Figure, close: Callable[[], None]) -> Iterator[None]:
    """Qt would swallow an exception from the handler, and runs it only when Python next wakes."""
    timer = figure.canvas.new_timer(_WAKING, [(lambda: None, (), {})])
    earlier = signal.signal(signal.SIGTERM, lambda *_: close())
    timer.start()
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def notches(event: MouseEvent) -> float:
    """How far the wheel has turned. Under Qt, Matplotlib gives a touchpad's step in pixels."""
    if hasattr(event.guiEvent, "angleDelta"):
        return float(event.guiEvent.angleDelta().y() / _NOTCH)
    return float(event.step)


# JOINED viewer.window

_HINT = "Click to guide the pick.  Press ? for the keys."
_NEAR = 8  # pixels, within which a click is on a point and a press is not yet a drag
_WHEEL_ZOOM = 0.8  # for each notch


class Actions(NamedTuple):
    """What the window asks of whoever opened it. Each may raise SarfocusError."""

    save: Callable[[], str] = str  # writes the guides, and returns a few words on that
    can_step: Callable[[int], bool] = lambda step: False
    step: Callable[[int], None] = lambda step: None  # to the next line, 1, or the previous, −1
    close: Callable[[], None] = lambda: None


class Viewer:
    def __init__(
        self,
        figure: Figure,
        editor: Editor,
        named: Guide,
        title: str,
        actions: Actions,
        crossings: Sequence[CrossingLine] = (),
    ) -> None:
        self.figure, self.editor, self.product = figure, editor, editor.product
        self.actions, self.is_discarded = actions, False
        self._pressed: MouseEvent | None = None
        self.display = Display(figure, editor, crossings)
        self.ax = ax = self.display.ax
        self.horizons = HorizonPoints(
            ax, figure.add_axes((0.845, 0.075, 0.14, 0.035)), self.product, named
        )
        self.framing, self.overlay = Framing(ax, self.product), Overlay(figure)
        self.show_horizons(self.product)
        title = full_title(title, self.product.simulated)
        figure.text(0.065, 0.96, title, fontsize="large", parse_math=False)
        figure.text(0.065, 0.02, _HINT, fontsize="small", color="0.35")
        self.status = figure.text(0.065, 0.06, "", parse_math=False)
        buttons = {"Help": self.help, "Undo": self.undo, "Save": self.save}
        if actions.can_step(1) or actions.can_step(-1):
            buttons = {"Previous": partial(self.step, -1), "Next": partial(self.step, 1)} | buttons
        self.buttons = []
        for place, (name, action) in enumerate(reversed(buttons.items())):
            self.buttons.append(
                Button(
                    figure.add_axes((0.92 - 0.075 * place, 0.01, 0.065, 0.04)), name, useblit=False
                )
            )
            self.buttons[-1].on_clicked(lambda _, action=action: self.overlay.text or action())  # type: ignore[misc]
        handlers: dict[Any, Any] = {
            "button_press_event": self._press,
            "button_release_event": self._release,
            "motion_notify_event": self._move,
            "figure_leave_event": self._move,
            "scroll_event": self._scroll,
            "key_press_event": self._key,
        }
        self._connections = [figure.canvas.mpl_connect(*each) for each in handlers.items()]
        if figure.canvas.toolbar:  # so that Home has this whole line to return to
            figure.canvas.toolbar.update()
            figure.canvas.toolbar.push_current()
        self.say("")

    @property
    def is_unsaved(self) -> bool:
        return not self.is_discarded and (self.editor.is_unsaved or self.horizons.is_unsaved)

    def show_horizons(self, product: Product) -> None:
        """Any that were traced in a product of this line; and the legend, which names them."""
        self.horizons.show_traced(product)
        above: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
        self.ax.legend(ncols=7, frameon=False, fontsize="small", columnspacing=1, **above)

    def undo(self) -> None:
        undone = (self.horizons if self.horizons.name else self.editor).undo()
        self.say("Undone." if undone else "Nothing to undo.")

    def save(self) -> None:
        try:
            self.say(self.actions.save())
        except SarfocusError as error:
            self.say(f"Not saved: {error}.")

    def help(self) -> None:
        self.overlay.show(HELP, [Answer("Back (Esc)", ("escape", "?", "h", "f1", "q"))], True)

    def step(self, step: int) -> None:
        if self.actions.can_step(step):
            self.leave(partial(self.actions.step, step))
        else:
            self.say(f"There is no {'next' if step > 0 else 'previous'} line.")

    def leave(self, go: Callable[[], None]) -> None:
        """Go at once, or else once the user has said what is to become of unsaved changes."""

        def after(is_saved: bool) -> None:
            if is_saved:
                self.save()
            self.is_discarded = not is_saved
            if not self.is_unsaved:  # saving can fail
                go()

        if not self.is_unsaved:
            return go()
        answers = [
            Answer("Save (s)", ("s", "enter"), partial(after, True)),
            Answer("Discard (d)", ("d",), partial(after, False)),
            Answer("Cancel (Esc)", ("escape", "c")),
        ]
        self.overlay.show("This line has unsaved changes. Save them?", answers)

    def clear(self) -> None:
        """Leave the figure free for another line."""
        for connection in self._connections:
            self.figure.canvas.mpl_disconnect(connection)
        for widget in (*self.buttons, self.horizons.box):
            widget.disconnect_events()
        self.figure.canvas.mouse_grabber = None  # a button that was just clicked still holds it
        self.figure.clear()

    def say(self, message: str) -> None:
        """Show a message, and any change in the guide."""
        self.display.show_guide()
        least, self.is_discarded = self.product.settings.min_confidence, False
        bed = describe_bed(self.editor.bed.depth, self.display.doubtful, least)
        self.status.set_text(f"Bed: {bed}.{' Unsaved changes.' * self.is_unsaved} {message}")
        self.figure.canvas.draw_idle()

    def _press(self, event: MouseEvent) -> None:
        busy = self.figure.canvas.widgetlock.locked()  # the toolbar is zooming or panning
        is_free = event.inaxes is self.ax and not (busy or event.dblclick or self.overlay.text)
        self._pressed = event if is_free else None

    def _release(self, event: MouseEvent) -> None:
        pressed, self._pressed = self._pressed, None
        self._move(event)  # under Tk, a click counts as leaving the window
        if pressed is None or pressed.xdata is None or pressed.ydata is None:
            return self.overlay.click(event) if event.inaxes in (None, self.ax) else None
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
            self.say(f"Not added: {error}.")
        else:
            self.say("")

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
        is_over = event.name != "figure_leave_event" and event.inaxes is self.ax
        if is_over or self.display.cursor:
            self.display.cursor = (event.x, event.y) if is_over else None
            self.figure.canvas.draw_idle()

    def _scroll(self, event: MouseEvent) -> None:
        if event.inaxes is self.ax and not self.overlay.text:
            axis = DOWN if "shift" in event.modifiers else ALONG
            self.framing.zoom(axis, _WHEEL_ZOOM ** notches(event), (event.xdata, event.ydata)[axis])
            self.figure.canvas.draw_idle()

    def _key(self, event: KeyEvent) -> None:
        if self.overlay.text:
            self.overlay.press(event.key)
        elif not self.horizons.box.capturekeystrokes:  # or else a name is being typed
            for keys, action in actions_of(self).items():
                if event.key in keys.split():
                    action()
                    self.figure.canvas.draw_idle()
