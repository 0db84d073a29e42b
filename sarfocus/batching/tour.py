"""A real window on one line, or on a batch's lines one after another."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sarfocus.batching.folder import Folder
from sarfocus.errors import SarfocusError, describe_failure
from sarfocus.plots.style import own_style
from sarfocus.settings import Settings
from sarfocus.viewer.toolkits import closing_on_sigterm, take_over
from sarfocus.viewer.window import Actions, Viewer
from sarfocus.workflows.view import Report, open_viewer


def view_file(source: Path, settings: Settings, report: Report) -> None:
    """`source` is an image, or a batch's folder."""
    from matplotlib import pyplot

    folder = lines_in(source, settings)
    with own_style():
        try:
            figure = pyplot.figure(source.absolute().name, (13, 7))
            has_window = figure.canvas.required_interactive_framework is not None
        except Exception:  # each toolkit fails in its own way
            has_window = False
        if not has_window:
            pyplot.close("all")
            raise SarfocusError(
                "there is no display, or no Tk or Qt to open a window with; use `sarfocus plot`, "
                "and guide the pick with --bed-guide"
            )
        tour = Tour(folder, settings, figure, report, lambda: pyplot.close(figure))
        with contextlib.closing(tour), contextlib.suppress(KeyboardInterrupt):
            take_over(figure, tour.may_close)
            try:
                with closing_on_sigterm(figure, tour.end):
                    pyplot.show()
            finally:
                tour.end()  # before the file that it reads from is closed


def lines_in(source: Path, settings: Settings) -> Folder:
    if not source.is_dir():
        return Folder.around(source)
    if settings.bed_guide or settings.horizon_guide:
        raise SarfocusError(
            "each line in a folder has its own guides, beside its product; give none"
        )
    folder = Folder.of(source)
    if not folder.products:
        raise SarfocusError(f"{source} holds no product; give a batch's output_dir, or one file")
    return folder


class Tour:
    """Only one line is open at a time."""

    viewer: Viewer

    def __init__(
        self,
        folder: Folder,
        settings: Settings,
        figure: Figure,
        report: Report,
        close: Callable[[], None],
    ) -> None:
        self.folder, self.number, self.is_ending = folder, 0, False
        self._opening, self._close_window = (settings, figure, report), close
        self._held = contextlib.ExitStack()
        self._open(range(len(folder.products)))

    def may_close(self) -> bool:
        """If not, the user is being asked."""
        if self.viewer.is_unsaved and not self.is_ending:
            self.viewer.leave(self._close_window)
            return False
        return True

    def end(self) -> None:
        """Close the window without asking. Unsaved changes are then rescued."""
        self.is_ending = True
        self._close_window()

    def close(self) -> None:
        self._held.close()

    def _step(self, step: int) -> None:
        """Past any lines that cannot be opened, or else back to this one."""
        self.viewer.clear()
        self._held.close()
        end = len(self.folder.products) if step > 0 else -1
        self._open([*range(self.number + step, end, step), self.number])

    def _open(self, numbers: Sequence[int]) -> None:
        products, skipped = self.folder.products, []
        for number in numbers:
            path, count = products[number], len(products)
            actions = Actions(
                can_step=lambda step: 0 <= self.number + step < len(products),
                step=self._step,
                close=self._close_window,
            )
            title = path.stem + f", line {number + 1} of {count}" * (count > 1)
            self.number = number
            try:
                opened = open_viewer(
                    path, *self._opening, title, actions, self.folder.crossings_of(path)
                )
                self.viewer = self._held.enter_context(opened)
            except (SarfocusError, OSError) as error:
                if number == numbers[-1]:
                    raise
                skipped.append(path.name)
                self._opening[2](f"Warning: {path.name} is passed over: {describe_failure(error)}")
            else:
                return self.viewer.say(f"Could not open {', '.join(skipped)}." * bool(skipped))
