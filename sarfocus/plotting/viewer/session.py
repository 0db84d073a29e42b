"""A session of the viewer: a real window, in which lines are shown one after another.

This is the only place that uses pyplot's windows, and that deals with Tk and Qt where Matplotlib
does not hide their differences.
"""

import contextlib
import signal
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sarfocus.errors import SarfocusError, describe_failure, warn
from sarfocus.plotting.style import own_style
from sarfocus.plotting.viewer.window import Actions, Viewer

OpenLine = Callable[[Path, Figure, str, Actions], contextlib.AbstractContextManager[Viewer]]
"""Shows a product on a figure under a title, for as long as its block lasts."""

_WINDOW_SIZE = 13, 7  # inches
_WAKE_INTERVAL = 250  # ms between the moments at which a signal can be noticed


def show_lines(name: str, products: Sequence[Path], open_line: OpenLine) -> None:
    """Open a window on the first of some products, and return when it has been closed."""
    from matplotlib import pyplot

    with own_style():
        try:
            figure = pyplot.figure(name, _WINDOW_SIZE)
            has_window = figure.canvas.required_interactive_framework is not None
        except Exception:  # each toolkit fails in its own way
            has_window = False
        if not has_window:
            pyplot.close("all")
            raise SarfocusError(
                "there is no display, or no Tk or Qt to open a window with; use `sarfocus plot`, "
                "and guide the pick with --bed-guide"
            )
        session = Session(products, open_line, figure, lambda: pyplot.close(figure))
        with contextlib.closing(session), contextlib.suppress(KeyboardInterrupt):
            _take_over(figure, session.may_close)
            try:
                with _calling_on_sigterm(figure, session.end):
                    pyplot.show()
            finally:
                session.end()  # before the file that the window reads from is closed


class Session:
    """Steps through some products on one figure. Only one of them is open at a time."""

    viewer: Viewer

    def __init__(
        self,
        products: Sequence[Path],
        open_line: OpenLine,
        figure: Figure,
        close_window: Callable[[], None],
    ) -> None:
        self._products, self._open_line = products, open_line
        self._figure, self._close_window = figure, close_window
        self._number = 0
        self._is_ending = False
        self._line = contextlib.ExitStack()
        self._open_first_of(range(len(products)))

    def may_close(self) -> bool:
        """Return whether the window may close now. If not, ask the user about unsaved changes."""
        if self.viewer.is_unsaved and not self._is_ending:
            self.viewer.leave(self._close_window)
            return False
        return True

    def end(self) -> None:
        """Close the window without asking."""
        self._is_ending = True
        self._close_window()

    def close(self) -> None:
        """Close the line that is open."""
        self._line.close()

    def _can_step(self, step: int) -> bool:
        return 0 <= self._number + step < len(self._products)

    def _step(self, step: int) -> None:
        """Open the nearest line in a direction that can be opened, or else this one again."""
        self.viewer.clear()
        self.close()
        end = len(self._products) if step > 0 else -1
        self._open_first_of([*range(self._number + step, end, step), self._number])

    def _open_first_of(self, numbers: Sequence[int]) -> None:
        """Open the first of some lines that can be opened. If none can, raise the last's error."""
        actions = Actions(can_step=self._can_step, step=self._step, close=self._close_window)
        count, skipped = len(self._products), []
        for number in numbers:
            self._number, path = number, self._products[number]
            title = f"{path.stem}, line {number + 1} of {count}" if count > 1 else path.stem
            try:
                line = self._open_line(path, self._figure, title, actions)
                self.viewer = self._line.enter_context(line)
                break
            except (SarfocusError, OSError) as error:
                if number == numbers[-1]:
                    raise
                skipped.append(path.name)
                warn(f"{path.name} is passed over: {describe_failure(error)}")
        self.viewer.say(f"Could not open {', '.join(skipped)}." if skipped else "")


def _take_over(figure: Figure, may_close: Callable[[], bool]) -> None:
    """Turn off Matplotlib's own keys, and ask `may_close` when the window's own button is used."""
    manager: Any = figure.canvas.manager
    figure.canvas.mpl_disconnect(manager.key_press_handler_id)
    toolkit = figure.canvas.required_interactive_framework
    if toolkit == "tk":
        manager.show()  # the first call sets a handler of its own, which would replace ours
        manager.window.protocol("WM_DELETE_WINDOW", lambda: may_close() and manager.destroy())
    elif toolkit == "qt":
        close = manager.window.closeEvent
        manager.window.closeEvent = lambda event: close(event) if may_close() else event.ignore()


@contextlib.contextmanager
def _calling_on_sigterm(figure: Figure, close: Callable[[], None]) -> Iterator[None]:
    """Call `close` on SIGTERM, since Qt would swallow an exception from the handler.

    A handler runs only when Python next wakes, so a timer wakes it.
    """
    timer = figure.canvas.new_timer(_WAKE_INTERVAL, [(lambda: None, (), {})])
    earlier = signal.signal(signal.SIGTERM, lambda *_: close())
    timer.start()
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
