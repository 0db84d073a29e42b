"""One line's horizons as the survey sees them.

A product has one row for each name, so a layer that fades and returns is several *pieces* in one
row. Each piece was traced by itself, and is matched by itself.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sarfocus.io.guide_files import recorded_guide
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, runs
from sarfocus.product import BRIDGED, NUMBERED, Product

_SLOPE_CELLS = 30  # range cells of track, over which a layer's slope is measured


class Label(NamedTuple):
    """What the survey calls a layer, and its age and that age's uncertainty in years."""

    name: str
    ages: tuple[float, float] | None  # None if there is no core, and NaN if it is undated

    def is_like(self, other: "Label") -> bool:
        return repr(self) == repr(other)  # so that NaN equals NaN


class Mark(NamedTuple):
    """A point on a piece, by which it is known again after its line is traced or focused anew."""

    distance: float  # m
    twtt: float  # s


class Piece(NamedTuple):
    """One unbroken stretch of a horizon."""

    row: int
    start: int  # its first column
    stop: int
    label: Label  # as its product has it now
    is_guided: bool  # whether its own line's guide names it
    earlier: tuple[int, ...]  # the numbers of the names that an earlier run gave it
    extent: tuple[float, float]  # m along the line
    mark: Mark
    mark_depth: float  # m
    slope: float  # rms


class Traced(NamedTuple):
    """A line's pieces, with their depths at some places along it."""

    pieces: list[Piece]
    depth: Floats  # piece × place, m; NaN where it is unseen
    uncertainty: Floats  # of those depths, m; NaN also where it is only bridged
    bed: Floats  # its confident depth at each place, m
    cell: float  # the range resolution, m

    @classmethod
    def of(cls, product: Product, places: Floats, marks: Sequence[tuple[str, Mark]]) -> "Traced":
        """Read a product's pieces. `marks` are an earlier run's, with their numbers."""
        guided, step = recorded_guide(product, "horizon_guide").horizons, product.column_step
        numbered = [(int(name[1:]), *mark) for name, mark in marks if re.fullmatch(NUMBERED, name)]
        numbers, marked_at, marked_twtt = np.reshape(numbered, (-1, 3)).T
        tolerance = product.range_cell * product.settings.ice_index / SPEED_OF_LIGHT  # half a cell
        lag = max(round(_SLOPE_CELLS * product.range_cell / step), 1)
        labels, pieces, depths = _labels_in(product), [], []
        for row, columns, (depth, confidence, twtt) in pieces_in(product, "confidence", "twtt"):
            distance, name, middle = product.distance[columns], labels[row].name, len(depth) // 2
            points = [place for place, _ in guided[name].points] if name in guided else []
            passes = np.interp(marked_at, distance, twtt, np.nan, np.nan)
            own = min(lag, len(depth) - 1)
            pieces.append(
                Piece(
                    row,
                    columns.start,
                    columns.stop,
                    labels[row],
                    any(distance[0] - 3 * step <= at <= distance[-1] + 3 * step for at in points),
                    tuple(numbers[np.abs(passes - marked_twtt) < tolerance].astype(int).tolist()),
                    (distance[0], distance[-1]),
                    Mark(distance[middle], twtt[middle]),
                    depth[middle],
                    float(np.sqrt(np.mean((depth[own:] - depth[: len(depth) - own]) ** 2)))
                    / (max(own, 1) * step),
                )
            )
            heard = np.where(confidence > BRIDGED, depth, np.nan)
            depths.append([np.interp(places, distance, v, np.nan, np.nan) for v in (depth, heard)])
        depth, heard = np.reshape(depths, (len(pieces), 2, len(places))).swapaxes(0, 1)
        bed = np.interp(places, product.distance, product.confident("bed_depth"))
        return cls(pieces, depth, product.depth_uncertainty(heard), bed, product.range_cell)

    @classmethod
    def none(cls, places: Floats) -> "Traced":
        """Return what stands for a line whose horizons were not asked for."""
        depth = np.zeros((0, len(places)))
        return cls([], depth, depth, np.nan * places, 1.0)


def _labels_in(product: Product) -> list[Label]:
    ages = product.horizon_ages
    return [
        Label(name, None if ages is None else tuple(ages[row].tolist()))
        for row, name in enumerate(product.horizon_names)
    ]


def pieces_in(product: Product, *quantities: str) -> Iterator[tuple[int, slice, list[Floats]]]:
    """Yield each piece's row, its columns, and its depth and other quantities in those.

    Their order does not depend on their names, nor on which of them share a row.
    """
    found = []
    for row in range(len(product.horizon_names)):
        values = [product.horizon(row, quantity) for quantity in ("depth", *quantities)]
        for start, stop in runs(np.isfinite(values[0])):
            found.append((row, slice(start, stop), [each[start:stop].copy() for each in values]))
    yield from sorted(found, key=lambda piece: (piece[1].start, piece[2][0][0]))
