"""From a product to other programs' formats."""

from pathlib import Path

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError
from sarfocus.readers.layouts.segy import is_segy
from sarfocus.writers.bed_csv import write_bed_csv
from sarfocus.writers.echogram import write_echogram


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
