"""`view`: look at a line, and guide its picks by hand.

The window is in `plotting/viewer/`. This module finds the lines for it, and reads, saves and
rescues their guides.
"""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sarfocus.commands import options
from sarfocus.commands.calls import Call
from sarfocus.errors import SarfocusError
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sarfocus.guides import Guide
    from sarfocus.numerics.crossings import CrossingLine
    from sarfocus.plotting.viewer.editing import GuideEditor
    from sarfocus.plotting.viewer.window import Actions, Viewer
    from sarfocus.settings.uses import GuideKind

Report = Callable[[str], None]

_GUIDE_NAMES = {"bed_guide": "guide", "horizon_guide": "horizon guide"}
_FOUND_BY = {"bed_guide": "`pick`, `export` and `batch`", "horizon_guide": "`horizons` and `batch`"}


def run(call: Call, report: Report) -> None:
    """Show an image, or the lines in a batch's folder, until the window is closed."""
    from sarfocus.plotting.viewer.session import show_lines
    from sarfocus.survey.report import lines_to_view

    source, settings = Path(str(call.source)), call.settings
    if source.is_dir() and (settings.bed_guide or settings.horizon_guide):
        raise SarfocusError(
            "each line in a folder has its own guides, beside its product; give none"
        )
    if not (crossings := lines_to_view(source)):
        raise SarfocusError(f"{source} holds no product; give a batch's output_dir, or one file")

    def open_line(
        path: Path, figure: Figure, title: str, actions: Actions
    ) -> contextlib.AbstractContextManager[Viewer]:
        return open_viewer(path, settings, figure, report, title, actions, crossings[path])

    show_lines(source.absolute().name, list(crossings), open_line)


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
    """Show an image and its guides on a figure.

    However the block ends, changes that were neither saved nor discarded are rescued.
    """
    from sarfocus.io.guide_files import read_guide, recorded_guide
    from sarfocus.io.outputs import check_distinct
    from sarfocus.io.product_file import open_product
    from sarfocus.numerics.workers import thread_workers
    from sarfocus.picking.repicking import prepare_picking
    from sarfocus.plotting.viewer.editing import BedEditor, HorizonEditor
    from sarfocus.plotting.viewer.window import Actions, Viewer
    from sarfocus.preprocessing.echogram import require_image
    from sarfocus.settings.uses import GUIDES

    bed_file = _GuideFile("bed_guide", source, settings, report)
    horizon_file = _GuideFile("horizon_guide", source, settings, report)
    inputs = [source, *(path for name, path in settings.files.items() if name not in GUIDES)]
    check_distinct([bed_file.path], inputs)
    check_distinct([horizon_file.path], [*inputs, bed_file.path])
    settings = settings.updated({"bed_guide": bed_file.to_read(settings.no_guide)})

    with require_image(source, settings) as image:
        product, guide, *_ = prepare_picking(image, settings)
        with thread_workers(settings.threads) as workers:
            bed = BedEditor(product, guide, workers)
        if path := horizon_file.to_read():
            named = read_guide(path, "horizon_guide", product)
        else:
            named = recorded_guide(product, "horizon_guide")
        # Points off this image are kept, so that saving loses none.
        named = named.placed(product.distance, product.height, product.stack)
        editors = {bed_file: bed, horizon_file: (horizons := HorizonEditor(product, named))}

        def save() -> str:
            files = [file for file in reversed(editors) if editors[file].is_unsaved] or [bed_file]
            for file in files:
                file.save(editors[file])
            return f"Saved {' and '.join(file.path.name for file in files)}."

        actions = (actions or Actions())._replace(save=save)
        viewer = Viewer(figure, bed, horizons, title or source.stem, actions, crossings)
        traced = source.with_name(f"{source.stem}.horizons.nc")
        if not product.has_dips and traced.is_file():
            with contextlib.suppress(SarfocusError), open_product(traced) as layers:
                viewer.display.show_horizons(layers)
        if guide and not settings.bed_guide:
            report(f"The guide of {source.name} is the one that it records; --no-guide omits it.")
        try:
            yield viewer
        finally:
            for file, editor in editors.items():
                if editor.is_unsaved and not viewer.is_discarded:
                    file.rescue(editor)


class _GuideFile:
    """The table that one of an image's guides is saved to: the one given, or else one beside it."""

    def __init__(self, kind: GuideKind, image: Path, settings: Settings, report: Report) -> None:
        from sarfocus.io.guide_files import guide_beside

        self._kind, self._overwrite, self._report = kind, settings.overwrite, report
        self._given, self._beside = settings.files.get(kind), guide_beside(image, kind)
        # A guide may be read from a product, but is never saved to one.
        given = self._given
        self.path = given if given and given.suffix.lower() != ".nc" else self._beside

    def to_read(self, only_if_given: bool = False) -> Path | None:
        """Return the file to start from, or None for the guide that the image records."""
        if self._given == self.path:
            return self.path if self.path.exists() else None
        return self.path if self.path.exists() and not only_if_given else self._given

    def save(self, editor: GuideEditor) -> None:
        """Write the guide. A file that is not as the viewer left it is first copied."""
        from sarfocus.io.files import write_text
        from sarfocus.io.outputs import keep_copy

        path = self.path
        as_left = self._as_csv(editor, editor.saved).replace("\n", os.linesep).encode()
        if path.is_file() and not self._overwrite and path.read_bytes() != as_left:
            self._report(f"What {path.name} held before is in {keep_copy(path)}.")
        write_text(path, self._as_csv(editor, editor.guide))
        editor.saved = editor.guide
        if path == self._beside:
            self._report(f"Saved {path}, where {_FOUND_BY[self._kind]} will find it.")
        else:
            flag = self._kind.replace("_", "-")
            self._report(f"Saved {path}; give it to other commands as --{flag}.")

    def rescue(self, editor: GuideEditor) -> None:
        """Write an unsaved guide under a free name, and leave the file itself as it is."""
        from sarfocus.io.files import write_text
        from sarfocus.io.outputs import free_name

        text, target = self._as_csv(editor, editor.guide), free_name(self.path, "unsaved")
        try:
            write_text(target, text)
        except SarfocusError:  # the data may lie in an archive that cannot be written to
            target = free_name(Path(tempfile.gettempdir(), self.path.name), "unsaved")
            write_text(target, text)
        self._report(f"The unsaved {_GUIDE_NAMES[self._kind]} is in {target}.")

    def _as_csv(self, editor: GuideEditor, guide: Guide) -> str:
        return guide.timed_in(editor.product).as_csv(self._kind)


@options.command("--bed-guide --horizon-guide", "view line.nc")
@options.one_input("INPUT")
@options.settings(*USES["view"])
def view_command(call: Call) -> None:
    """Look at a line, and guide its pick by hand.

    It takes a product or an echogram; or a batch's folder, whose lines it steps through, worst
    first. Press ? for the keys.

    The guide is saved to the --bed-guide file, which need not exist yet, or else to INPUT's name
    with .guide.csv, where `pick`, `export` and `batch` find it. Points on horizons go likewise to
    the --horizon-guide file, or to INPUT's name with .horizon-guide.csv. Unless --overwrite is
    given, a file there that the viewer did not write is first copied to NAME.earlier.csv.
    """
    run(call, partial(click.echo, err=True))
