"""From a product to other programs' formats."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError
from sarfocus.intake.images import require_image
from sarfocus.readers.layouts.segy import is_segy
from sarfocus.settings import Settings
from sarfocus.workflows.pick import is_picked_with, pick_product, warn_of_fixed_depths
from sarfocus.writers.bed_csv import write_bed_csv
from sarfocus.writers.echogram import write_echogram


@contextlib.contextmanager
def open_for_export(source: Path, settings: Settings) -> Iterator[Product]:
    """A product or an echogram, picked again unless it has had the guide that is asked for."""
    with require_image(source, settings) as product:
        guide, is_guided = settings.bed_guide, "bed_guide" in product.attributes
        if not is_picked_with(product, guide) if guide else settings.no_guide and is_guided:
            product = pick_product(product, settings)[0]
        else:
            warn_of_fixed_depths(product, settings)
        yield product.judged_by(settings)


def export_product(target: Path, product: Product, domain: str = "time") -> None:
    """`domain` is the vertical axis of SEG-Y."""
    suffix = target.suffix.lower()
    if suffix == ".csv":
        write_bed_csv(target, product)
    elif suffix == ".mat":
        write_echogram(target, product)
    elif is_segy(target):
        from sarfocus.writers.segy import write_segy  # segyio is slow to import

        write_segy(target, product, domain)
    else:
        raise SarfocusError(f"{target} names no export format; end it in .sgy, .csv or .mat")
