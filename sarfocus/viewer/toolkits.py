"""Where Tk and Qt differ, and Matplotlib does not hide it."""

import contextlib
import signal
from collections.abc import Callable, Iterator
from typing import Any

from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure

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
