"""rasterio, which is optional because it is large."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sarfocus.errors import SarfocusError


@contextmanager
def rasterio_for(purpose: str) -> Iterator[Any]:
    try:
        import rasterio
    except ImportError:
        raise SarfocusError(f"{purpose} needs rasterio; install the 'maps' extra") from None
    with warnings.catch_warnings():
        # It has its own deprecations, and the lack of a projection is handled by the caller.
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        yield rasterio
