"""What tying a survey changes in one line, and how that is written into the line's products."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sarfocus.io.files import Draft, atomic_write
from sarfocus.io.product_file import (
    AT_PIXELS,
    COLUMNS,
    add_horizons,
    create_product,
    open_product,
    update_product,
)
from sarfocus.numerics import Floats, strips
from sarfocus.product import Product
from sarfocus.survey.horizons import Label, pieces_in
from sarfocus.survey.reflectivity import Scale


class Changes(NamedTuple):
    """A line's scale and labels, and whether each differs from what its products have."""

    scale: Scale
    is_rescaled: bool
    labels: Sequence[Label]  # of each piece of its horizons
    is_relabelled: bool
    is_dated: bool  # whether the survey has a core

    def apply(self, path: Path) -> None:
        """Write a line's product, or its product of horizons, with these changes."""
        with open_product(path) as product, atomic_write(path) as draft:
            draft.check_space(path.stat().st_size)
            if product.has_dips:
                self._copy_with_labels(product, draft)
            else:
                shutil.copyfile(path, draft.path)
            columns = {"bed_reflectivity_db": self.scale.reflectivity(product)}
            update_product(draft.open_for_hdf5(), columns, self.scale.attributes)

    def _copy_with_labels(self, product: Product, draft: Draft) -> None:
        """The file is made anew, since netCDF cannot change the number of its horizons."""
        images = tuple(name for name in AT_PIXELS[1:] if name in product.variables)
        columns = {name: product.column(name) for name in COLUMNS if name in product.variables}
        create_product(draft.open_for_hdf5(), product.depth, columns, product.attributes, images)
        with h5py.File(draft.open_for_hdf5(), "r+") as file:
            for name in images:
                for strip in strips(slice(0, len(product.distance)), len(product.depth)):
                    file[name][strip] = product.pixels(name, strip)
        rows: dict[str, list[tuple[slice, list[Floats]]]] = {}
        pieces = zip(self.labels, pieces_in(product, "confidence", "power_db"), strict=True)
        for label, (_, span, values) in sorted(pieces, key=lambda each: each[1][0]):
            rows.setdefault(label.name, []).append((span, values))
        ages = dict(self.labels)
        dated = np.array([ages[name] for name in rows]).reshape(-1, 2) if self.is_dated else None
        add_horizons(draft.open_for_hdf5(), product, list(map(_joined, rows, rows.values())), dated)


def _joined(
    name: str, pieces: list[tuple[slice, list[Floats]]]
) -> tuple[str, slice, Floats, Floats, Floats]:
    """Return some pieces as one horizon, with NaN between them."""
    start, stop = min(span.start for span, _ in pieces), max(span.stop for span, _ in pieces)
    values = np.full((3, stop - start), np.nan)
    for span, own in pieces:
        values[:, span.start - start : span.stop - start] = own
    return name, slice(start, stop), values[0], values[1], values[2]
