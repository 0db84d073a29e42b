"""From files to the images that a figure shows."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from sarfocus.errors import warn
from sarfocus.focusing.unfocused import unfocused_image
from sarfocus.product import Product
from sarfocus.readers.product_file import holds_product, open_product
from sarfocus.settings import Settings
from sarfocus.workflows.survey import open_survey


@contextlib.contextmanager
def open_images(paths: Sequence[Path]) -> Iterator[list[Product]]:
    """Products, with any pulses file among them shown unfocused on the first product's grid."""
    with contextlib.ExitStack() as cleanup:
        products = {
            path: cleanup.enter_context(open_product(path)) for path in paths if holds_product(path)
        }
        settings = next((product.settings for product in products.values()), Settings())
        for path in set(paths) - set(products):
            with open_survey(path, settings) as survey:
                warn(*survey.warnings)
                products[path] = unfocused_image(survey.focuser)
        yield [products[path] for path in paths]
