"""From a product to other programs' formats."""

from pathlib import Path

from sarfocus.errors import SarfocusError
from sarfocus.product import Product
from sarfocus.writers.bed_csv import write_bed_csv
from sarfocus.writers.echogram import write_echogram

EXPORTS = {".csv": write_bed_csv, ".mat": write_echogram}


def export_product(target: Path, product: Product) -> None:
    if target.suffix.lower() not in EXPORTS:
        raise SarfocusError(f"{target} names no export format; end it in {' or '.join(EXPORTS)}")
    EXPORTS[target.suffix.lower()](target, product)
