"""Open an image in whichever layout it comes: a product, or a power-only echogram."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.paths import naming
from sarfocus.intake.echogram import firn_under_traces, view_echogram
from sarfocus.intake.placing import place_records
from sarfocus.intake.records import open_channels
from sarfocus.numerics.workers import thread_workers
from sarfocus.readers.product_file import holds_product, open_product
from sarfocus.readers.tables.firn_profile import load_stack
from sarfocus.settings import Settings


@contextlib.contextmanager
def open_image(path: Path, settings: Settings) -> Iterator[Product | None]:
    """None if the file holds pulses to focus. `settings` are for an echogram."""
    if holds_product(path):
        with open_product(path) as product:
            yield product
        return
    with open_channels(path, settings, as_power=True) as channels:
        if not channels:
            yield None
            return
        stack, notes = load_stack(settings)
        with naming(path), thread_workers(settings.threads) as workers:
            placed = place_records(channels, settings, workers)
        stack, more = firn_under_traces(placed, stack, settings)
        with naming(path):
            product = view_echogram(placed, settings, stack, path.stem, [*notes, *more])
        warn(*product.notes("warnings"))
        yield product


@contextlib.contextmanager
def require_image(path: Path, settings: Settings) -> Iterator[Product]:
    with open_image(path, settings) as product:
        if product is None:
            raise SarfocusError(
                f"{path} holds pulses with phase, and not a sarfocus product or an echogram; "
                "`sarfocus focus` makes a product of them, and picks its bed"
            )
        yield product
