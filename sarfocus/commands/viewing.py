"""From a product or an echogram to a window, and from its clicks to a guide file."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sarfocus.errors import SarfocusError, describe_failure
from sarfocus.guides import GUIDE_KINDS, Guide, GuideKind
from sarfocus.io.files import write_text
from sarfocus.io.guide_files import guide_beside, read_guide, recorded_guide
from sarfocus.io.outputs import check_distinct, free_name, keep_copy
from sarfocus.io.product_file import open_product
from sarfocus.numerics.crossings import CrossingLine
from sarfocus.numerics.workers import thread_workers
from sarfocus.picking.repicking import prepare_picking
from sarfocus.plotting.style import own_style
from sarfocus.plotting.viewer.editing import Editor
from sarfocus.plotting.viewer.window import Actions, Viewer, closing_on_sigterm, take_over
from sarfocus.preprocessing.echogram import require_image
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.survey.report import Folder

# JOINED workflows.view

Report = Callable[[str], None]


@contextlib.contextmanager
def open_viewer(
    source: Path,
    settings: Settings,
    figure: Figure,
    report: Report,
    title: str | None = None,
    actions: Actions | None = None,
    crossings: Sequence[CrossingLine] = (),
) -> Iterator[Viewer]:
    """However the block ends, changes neither saved nor discarded go to a file beside the guide."""
    path = settings.files.get("bed_guide")
    if path is None or path.suffix.lower() == ".nc":
        path = guide_beside(source)
    inputs = [source, *(p for name, p in settings.files.items() if name not in GUIDE_KINDS)]
    check_distinct([path], inputs)
    if (path.exists() and not settings.no_guide) or settings.bed_guide == path:
        settings = settings.updated({"bed_guide": path if path.exists() else None})
    with require_image(source, settings) as image:
        with thread_workers(settings.threads) as workers:
            editor = Editor(*prepare_picking(image, settings)[:2], workers)

        product = editor.product
        named_path = settings.files.get("horizon_guide")
        if named_path is None or named_path.suffix.lower() == ".nc":
            named_path = guide_beside(source, "horizon_guide")
        check_distinct([named_path], [*inputs, path])

        def replace(target: Path, text: str, expected: str) -> None:
            """A file that is not as the viewer left it holds someone's edits, so it is kept."""
            own = expected.replace("\n", os.linesep).encode()
            if target.is_file() and not settings.overwrite and target.read_bytes() != own:
                report(f"What {target.name} held before is in {keep_copy(target)}.")
            write_text(target, text)

        def save() -> str:
            horizons, saved = viewer.horizons, []
            if horizons.is_unsaved:
                texts = (
                    each.timed_in(product).as_csv("horizon_guide")
                    for each in (horizons.guide, horizons.saved)
                )
                replace(named_path, *texts)
                horizons.saved = horizons.guide
                saved.append(named_path.name)
                report(_saved(named_path, source, "horizon_guide", "`horizons` and `batch`"))
            if editor.is_unsaved or not saved:
                texts = (each.timed_in(product).as_csv() for each in (editor.guide, editor.saved))
                replace(path, *texts)
                editor.saved = editor.guide
                saved.append(path.name)
                report(_saved(path, source, "bed_guide", "`pick`, `export` and `batch`"))
            return f"Saved {' and '.join(saved)}."

        named, actions = (
            _named_points(named_path, product, settings),
            (actions or Actions())._replace(save=save),
        )
        viewer = Viewer(figure, editor, named, title or source.stem, actions, crossings)
        traced = source.with_name(f"{source.stem}.horizons.nc")
        if not product.has_dips and traced.is_file():
            with contextlib.suppress(SarfocusError), open_product(traced) as layers:
                viewer.show_horizons(layers)
        if editor.guide != Guide() and not settings.bed_guide:
            report(f"The guide of {source.name} is the one that it records; --no-guide omits it.")
        try:
            yield viewer
        finally:
            if editor.is_unsaved and not viewer.is_discarded:
                rescued = _rescue(editor.guide.timed_in(product).as_csv(), path)
                report(f"The unsaved guide is in {rescued}.")
            if viewer.horizons.is_unsaved and not viewer.is_discarded:
                rescued = _rescue(
                    viewer.horizons.guide.timed_in(product).as_csv("horizon_guide"), named_path
                )
                report(f"The unsaved horizon guide is in {rescued}.")


def _saved(path: Path, source: Path, kind: GuideKind, commands: str) -> str:
    if path == guide_beside(source, kind):
        return f"Saved {path}, where {commands} will find it."
    return f"Saved {path}; give it to other commands as --{kind.replace('_', '-')}."


def _named_points(path: Path, product: Product, settings: Settings) -> Guide:
    """From the file that they are saved to, or else from the product."""
    given = settings.horizon_guide
    if path.exists() or (given and given != path):
        guide = read_guide(path if path.exists() else given, "horizon_guide")
    else:
        guide = recorded_guide(product, "horizon_guide")
    # Points off this image are kept, so that saving loses none.
    return guide.placed(product.distance, product.height, product.stack)


def _rescue(text: str, path: Path) -> Path:
    def write_in(folder: Path) -> Path:
        target = free_name(folder / path.name, "unsaved")
        write_text(target, text)
        return target

    try:
        return write_in(path.parent)
    except SarfocusError:  # the data may lie in an archive that cannot be written to
        return write_in(Path(tempfile.gettempdir()))


# JOINED batching.tour
# A real window on one line, or on a batch's lines one after another.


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
