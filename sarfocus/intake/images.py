"""Open an image in whichever layout it comes: a product, or a power-only echogram."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.paths import naming
from sarfocus.intake.echogram import view_echogram
from sarfocus.readers.layouts.frames import open_frame
from sarfocus.readers.product_file import holds_product, open_product
from sarfocus.readers.tables.firn_profile import load_stack
from sarfocus.settings import Settings


@contextlib.contextmanager
def open_image(path: Path, settings: Settings) -> Iterator[Product | None]:
    """None if the file is neither. `settings` give an echogram's ice model and surface."""
    if holds_product(path):
        with open_product(path) as product:
            yield product
        return
    with contextlib.ExitStack() as cleanup:
        with naming(path):
            frame = cleanup.enter_context(open_frame(path, settings.reader.echo))
        if frame is None:
            yield None
            return
        stack, notes = load_stack(settings)
        with naming(path):
            product = view_echogram(frame, settings, stack, path.stem)
        warn(*notes, *product.notes("warnings"))
        yield product


@contextlib.contextmanager
def require_image(path: Path, settings: Settings) -> Iterator[Product]:
    with open_image(path, settings) as product:
        if product is None:
            raise SarfocusError(
                f"{path} is not a sarfocus product or an echogram; make one with `sarfocus focus`"
            )
        yield product
