"""What sampling needs to know of a map, in whichever format it came."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sarfocus.files.text_table import Unreadable
from sarfocus.numerics import Floats

_ERRORS = re.compile(r"\berr|uncert|\bstd|sigma|anom|\bmask\b|\bflag")
_NAMELESS = re.compile(r"((gdal )?band ?(number )?(\d+|data) ?)*|z|data|values?|xarray.*")


class Raster(NamedTuple):
    crs: str | None
    size: tuple[int, int]  # columns and rows
    span: tuple[float, float]  # of the first coordinate, from edge to edge
    pixel_of: Callable[[Floats], Floats]  # (column, row) of places; whole at a pixel's middle
    read: Callable[[slice, slice], Floats]  # some rows and columns, with NaN where they are empty
    unit: str  # of the values; empty if it is not stated
    notes: list[str]  # each continues a sentence that starts with the file's name


class Quantity(NamedTuple):
    name: str
    patterns: tuple[str, ...]  # of what a file may call it, in lower case, the surest first
    others: str = "(?!)"  # of what it must not be taken for, besides errors and masks
    may_be_first_band: bool = (
        False  # of a GeoTIFF whatever that is called, if it can be checked later
    )

    def among(self, labels: Mapping[str, str]) -> str | None:
        """The key whose label names it, if any does."""
        plain = {key: plain_words(label) for key, label in labels.items()}
        for pattern in self.patterns:
            found = [k for k, v in plain.items() if re.search(pattern, v) and self._may_be(v)]
            if len(found) > 1:
                raise Unreadable(
                    f"has {' and '.join(found)}, each of which could be the {self.name}; keep one"
                )
            if found:
                return found[0]
        return None

    def choose(self, layers: Mapping[str, tuple[str, str]]) -> tuple[str, list[str]]:
        """One of a map's layers, which each have a name and a description; and warnings."""
        labels = {key: " ".join(texts).strip() for key, texts in layers.items()}
        possible = [key for key in layers if self._may_be(plain_words(labels[key]))]
        for texts in ({key: layers[key][0] for key in possible}, {k: labels[k] for k in possible}):
            if named := self.among(texts):
                return named, []
        nameless = [key for key in possible if _NAMELESS.fullmatch(plain_words(labels[key]))]
        if len(nameless) == len(layers) > 0:
            doubt = f"has {len(layers)} bands, and the first is taken for the {self.name}"
            return nameless[0], [doubt] * (len(layers) > 1)
        if len(layers) == len(possible) == 1:
            return possible[0], [
                f"holds only {labels[possible[0]]}, which is taken for the {self.name}"
            ]
        held = ", ".join(
            " ".join([layers[key][0] or key, f"({layers[key][1].strip()})"]).removesuffix(" ()")
            for key in list(layers)[:8]
        )
        raise Unreadable(
            f"holds no map that is named as the {self.name}{held and '; it has ' + held}; keep "
            "or rename the right one"
        )

    def _may_be(self, words: str) -> bool:
        return not (_ERRORS.search(words) or re.search(self.others, words))


def plain_words(label: str) -> str:
    return re.sub(r"[\W_]+", " ", label.lower()).strip()
