"""What the user knows about the horizons: points on each, under its name."""

import csv
import io
from collections.abc import Mapping

from sarfocus.bed.guide import Guide
from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError
from sarfocus.files.text import as_cell
from sarfocus.numerics import Floats
from sarfocus.refraction.stack import Stack

HorizonGuide = Mapping[str, Guide]

MOST_NAMES, LONGEST_NAME = 500, 100


def placed(
    guide: HorizonGuide, distance: Floats, depth: Floats, height: Floats, stack: Stack
) -> tuple[HorizonGuide, list[str]]:
    """With depths alone, and only the points that lie on a grid; and warnings."""
    kept, notes, half = {}, [], (distance[-1] - distance[0]) / max(len(distance) - 1, 1) / 2
    for name, given in guide.items():
        own, moved = given.placed(distance, height, stack)
        try:
            notes += [
                f"for {name!r}, {note}" for note in (*moved, *own.check(distance, depth, None))
            ]
        except SarfocusError as error:
            raise SarfocusError(f"for {name!r}, {error}") from None
        if points := [p for p in own.points if distance[0] - half <= p[0] <= distance[-1] + half]:
            kept[name] = Guide(tuple(points))
    return kept, notes


def as_csv(guide: HorizonGuide, product: Product) -> str:
    """With the two-way times that its depths stand for in a product."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("name", "distance", "depth", "twtt"))
    for name, own in guide.items():
        for point, time in zip(own.points, own.timed_in(product).times, strict=True):
            writer.writerow([as_cell(name), *(f"{value:.10g}" for value in (*point, time))])
    return text.getvalue()
