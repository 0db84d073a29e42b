"""What sampling needs to know of a map, in whichever format it came."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sarfocus.files.text_table import Unreadable
from sarfocus.numerics import Floats

_ERRORS = re.compile(r"err|uncert|std|sigma|anom|mask|flag")


class Raster(NamedTuple):
    crs: str | None
    size: tuple[int, int]  # columns and rows
    west: float  # the least first coordinate, about which longitudes are wrapped
    pixel_of: Callable[[Floats], Floats]  # (column, row) of places; whole at a pixel's middle
    read: Callable[[slice, slice], Floats]  # some rows and columns, with NaN where they are empty
    unit: str  # of the values; empty if it is not stated
    notes: list[str]  # each continues a sentence that starts with the file's name


class Quantity(NamedTuple):
    name: str
    patterns: tuple[str, ...]  # of what a file may call it, in lower case, the surest first

    def among(self, labels: Mapping[str, str]) -> str | None:
        """The key whose label names it, if any does."""
        plain = {key: re.sub(r"[\W_]+", " ", label.lower()) for key, label in labels.items()}
        for pattern in self.patterns:
            found = [k for k, v in plain.items() if re.search(pattern, v) and not _ERRORS.search(v)]
            if len(found) > 1:
                raise Unreadable(
                    f"has {' and '.join(found)}, each of which could be the {self.name}; keep one"
                )
            if found:
                return found[0]
        return None
