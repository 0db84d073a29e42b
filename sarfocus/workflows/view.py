"""From a product or an echogram to a window, and from its clicks to a guide file."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sarfocus.bed.editing import Editor
from sarfocus.bed.guide import Guide
from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.atomic import write_text
from sarfocus.files.outputs import check_distinct, free_name, keep_copy
from sarfocus.intake.images import require_image
from sarfocus.measuring.crossovers import CrossingLine
from sarfocus.numerics.workers import thread_workers
from sarfocus.readers.product_file import open_product
from sarfocus.readers.tables.horizon_guide import parse_horizon_guide, read_horizon_guide
from sarfocus.settings import Settings
from sarfocus.stratigraphy import guide as guides
from sarfocus.viewer.window import Actions, Viewer
from sarfocus.workflows.guides import GUIDE_KINDS, guide_beside
from sarfocus.workflows.pick import prepare_picking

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
    path = settings.bed_guide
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
        named_path = settings.horizon_guide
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
                texts = (guides.as_csv(each, product) for each in (horizons.guide, horizons.saved))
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
                rescued = _rescue(guides.as_csv(viewer.horizons.guide, product), named_path)
                report(f"The unsaved horizon guide is in {rescued}.")


def _saved(path: Path, source: Path, kind: str, commands: str) -> str:
    if path == guide_beside(source, kind):
        return f"Saved {path}, where {commands} will find it."
    return f"Saved {path}; give it to other commands as --{kind.replace('_', '-')}."


def _named_points(path: Path, product: Product, settings: Settings) -> guides.HorizonGuide:
    """From the file that they are saved to, or else from the product."""
    given = settings.horizon_guide
    if path.exists() or (given and given != path):
        guide, notes = read_horizon_guide(path if path.exists() else given)
    else:
        recorded = product.attributes.get("horizon_guide", "")
        guide, notes = parse_horizon_guide(recorded, "the product's horizon guide")
    warn(*notes)
    # Points off this image are kept, so that saving loses none.
    placed = {
        n: own.placed(product.distance, product.height, product.stack) for n, own in guide.items()
    }
    warn(*dict.fromkeys(note for _, moved in placed.values() for note in moved))
    return {name: own for name, (own, _) in placed.items()}


def _rescue(text: str, path: Path) -> Path:
    def write_in(folder: Path) -> Path:
        target = free_name(folder / path.name, "unsaved")
        write_text(target, text)
        return target

    try:
        return write_in(path.parent)
    except SarfocusError:  # the data may lie in an archive that cannot be written to
        return write_in(Path(tempfile.gettempdir()))
