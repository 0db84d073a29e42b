"""From files to the images that a figure shows."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from sarfocus.errors import SarfocusError, warn
from sarfocus.focusing.unfocused import unfocused_image
from sarfocus.io.guide_files import guide_beside
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.preprocessing.echogram import open_image
from sarfocus.preprocessing.opening import open_line
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.workflows.pick import is_picked_with


@contextlib.contextmanager
def open_images(paths: Sequence[Path], settings: Settings) -> Iterator[list[Product]]:
    """Products and echograms, with any pulses file shown unfocused on the first product's grid."""
    with contextlib.ExitStack() as cleanup:
        products = [path for path in paths if holds_product(path)]
        images = {path: cleanup.enter_context(open_product(path)) for path in products}
        focused = next((image.settings for image in images.values() if image.has_phase), None)
        for path in set(paths) - set(images):
            # Pulses may need the product's `reader`, and are tried again with it below.
            with contextlib.suppress(*[SarfocusError] * bool(focused)):
                if echogram := cleanup.enter_context(open_image(path, settings)):
                    images[path] = echogram
        for path in set(paths) - set(images):
            with open_line(path, focused or settings) as opened:
                images[path] = unfocused_image(opened.focuser)
        for path in images:
            guide = guide_beside(path)
            with contextlib.suppress(SarfocusError):  # a fault in it is for `pick` to report
                if (
                    guide.is_file()
                    and "reading" in images[path].attributes
                    and not is_picked_with(images[path], guide)
                ):
                    warn(f"the picks in {path.name} predate {guide.name}; run `pick` or `batch`")
        yield [images[path].judged_by(settings) for path in paths]
