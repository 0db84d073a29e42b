"""Images painted from a formula, for the picker: bins of 12 m, and two rows to a range cell.

Levels are in dB over the noise. No focusing comes into it, so a test knows every pixel.
"""

from typing import NamedTuple

import numpy as np
from scenes import C, gaussian

from sarfocus.guides import Guide
from sarfocus.picking.bed.picker import Bed, Picker
from sarfocus.picking.bed.section import Section
from sarfocus.product import Product
from sarfocus.settings import Settings

ICE, CELL, STEP, LOOKS = 1.78, 6.0, 12.0, 4
X = STEP * np.arange(160)
DEPTH = np.arange(-60, 1200, CELL / 2)
HILLS = 700 + 40 * np.sin(X / 260)


class Echo(NamedTuple):
    """Depth and level are numbers, or have a value for each bin."""

    depth: object
    level: object
    rough: bool = False

    def within(self, start, end, x=X):
        return self._replace(level=np.where((start <= x) & (x < end), self.level, -300))


SURFACE = Echo(0, 95)
LAYERS = [Echo(depth, 52 - 0.06 * depth) for depth in (110, 235, 310, 420, 505)]
ROCK = Echo(HILLS, 35, rough=True)


def paint(*echoes, height=3000.0, x=X, depth=DEPTH, seed=0, noise=1.0, **settings):
    """Return a product of some echoes. The default height puts the surface's multiple beyond it."""
    field = noise * gaussian(seed, LOOKS, len(x), len(depth))
    for number, echo in enumerate(echoes):
        amplitude = (10 ** (np.asarray(echo.level) / 20) + 0 * x)[:, None]
        if echo.rough:
            amplitude = amplitude * gaussian(1000 * seed + number + 1, LOOKS, len(x), 1)
        away = (depth - (echo.depth + 0 * x)[:, None]) / CELL
        field = field + amplitude * np.exp(-0.7 * away**2)
    power = np.mean(np.abs(field) ** 2, axis=0)
    variables = {"distance": x, "depth": depth, "clearance": height + 0 * x}
    variables["power_db"] = 10 * np.log10(power + 1e-30)
    attributes = {"bandwidth": C / (2 * ICE * CELL), "columns_to_smooth": 1}
    return Product(variables, attributes, Settings(no_firn=True, ice_index=ICE, **settings))


def section_of(product):
    return Section(product, slice(0, len(product.distance)), slice(None), (1, 1))


def bed_of(product, *points, gaps=()):
    picker, guide = Picker(product), Guide(points, gaps)
    return Bed(*np.hstack([picker.pick(window, guide) for window in picker.windows]))


def is_on(bed, depth):
    return np.abs(bed.depth - depth) < CELL
