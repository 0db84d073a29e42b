"""From a product or an echogram to a window, and from its clicks to a guide file."""

import contextlib
import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sarfocus.bed.editing import Editor
from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.atomic import write_text
from sarfocus.files.paths import check_distinct
from sarfocus.intake.images import require_image
from sarfocus.measuring.crossovers import Crossing
from sarfocus.numerics.workers import thread_workers
from sarfocus.readers.tables.horizon_guide import parse_horizon_guide, read_horizon_guide
from sarfocus.settings import Settings
from sarfocus.stratigraphy import guide as guides
from sarfocus.viewer.window import Actions, Viewer
from sarfocus.workflows.guides import guide_beside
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
    crossings: Sequence[Crossing] = (),
) -> Iterator[Viewer]:
    """However the block ends, changes neither saved nor discarded go to a file beside the guide."""
    path = settings.bed_guide
    if path is None or path.suffix.lower() == ".nc":
        path = guide_beside(source)
    check_distinct(path, source)
    if path.exists() or settings.bed_guide == path:
        settings = settings.updated({"bed_guide": path if path.exists() else None})
    with require_image(source, settings) as image:
        with thread_workers(settings.threads) as workers:
            editor = Editor(*prepare_picking(image, settings)[:2], workers)

        product = editor.product
        named_path = settings.horizon_guide
        if named_path is None or named_path.suffix.lower() == ".nc":
            named_path = guide_beside(source, "horizon_guide")
        check_distinct(named_path, source, path)

        def save() -> str:
            horizons, saved = viewer.horizons, []
            if horizons.is_unsaved:
                write_text(named_path, guides.as_csv(horizons.guide, product))
                horizons.saved = horizons.guide
                saved.append(named_path.name)
                report(_saved(named_path, source, "horizon_guide", "`horizons` and `batch`"))
            if editor.is_unsaved or not saved:
                write_text(path, editor.guide.timed_in(product).as_csv())
                editor.saved = editor.guide
                saved.append(path.name)
                report(_saved(path, source, "bed_guide", "`pick`, `export` and `batch`"))
            return f"Saved {' and '.join(saved)}."

        named, actions = (
            _named_points(named_path, product, settings),
            (actions or Actions())._replace(save=save),
        )
        viewer = Viewer(figure, editor, named, title or source.stem, actions, crossings)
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
        names = (f"{path.stem}.unsaved{number or ''}.csv" for number in itertools.count())
        target = next(folder / name for name in names if not (folder / name).exists())
        write_text(target, text)
        return target

    try:
        return write_in(path.parent)
    except SarfocusError:  # the data may lie in an archive that cannot be written to
        return write_in(Path(tempfile.gettempdir()))
