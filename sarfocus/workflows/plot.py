"""From files to the images that a figure shows."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from sarfocus.datatypes.product import Product
from sarfocus.errors import warn
from sarfocus.focusing.unfocused import unfocused_image
from sarfocus.intake.images import open_image
from sarfocus.intake.lines import open_line
from sarfocus.settings import Settings


@contextlib.contextmanager
def open_images(paths: Sequence[Path], settings: Settings) -> Iterator[list[Product]]:
    """Products and echograms, with any pulses file shown unfocused on the first product's grid."""
    with contextlib.ExitStack() as cleanup:
        found = {path: cleanup.enter_context(open_image(path, settings)) for path in paths}
        images = {path: image for path, image in found.items() if image is not None}
        settings = next((image.settings for image in images.values() if image.is_focused), settings)
        for path in set(paths) - set(images):
            with open_line(path, settings) as opened:
                warn(*opened.warnings)
                images[path] = unfocused_image(opened.focuser)
        yield [images[path] for path in paths]
