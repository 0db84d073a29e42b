"""The signed trace of a complex image, in which an echo keeps the polarity that was recorded.

The image is stored at baseband, with rows that sample only its band. So it is interpolated to
finer rows, and the carrier is put back.
"""

from collections import ChainMap
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.focusing.geometry import Beam
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.product import Product

_REACH = 6  # rows either side, from which a finer one is interpolated
_ROWS_PER_CYCLE = 8  # of the highest frequency, so that straight lines may join the samples
# A sum along the track turns the phase of a plane reflector's echo by 45°, and not a point's.
# Layers and beds are planes, so that is undone, as it is in Kirchhoff migration.
_PLANE_TURN = np.pi / 4


def shortest_cycle(product: Product) -> float:
    """Return the depth that one cycle of the band's highest frequency takes in the ice, m."""
    if not product.has_phase:
        raise SarfocusError(
            "--signed needs the echoes' phase, and this image has power alone; give pulses, or "
            "a product of `focus`"
        )
    highest = product.attributes["carrier_frequency"] + product.attributes["bandwidth"] / 2
    return float(SPEED_OF_LIGHT / (2 * highest * product.stack.indices.max()))


def with_fine_rows(product: Product) -> Product:
    """Return the product with rows that sample the carrier, and `amplitude` as their pixels."""
    step = shortest_cycle(product) / _ROWS_PER_CYCLE
    if product.row_step > product.range_cell:
        raise SarfocusError(
            f"rows {product.row_step:g} m apart do not hold the waveform; focus again with a "
            f"--depth step of at most {product.range_cell:.2g}"
        )
    count = (len(product.depth) - 1) * int(np.ceil(product.row_step / step)) + 1
    depth = np.linspace(product.depth[0], product.depth[-1], count)
    fine = {"depth": depth, "amplitude": _Amplitude(product, depth)}
    return replace(product, variables=ChainMap[Any, Any](fine, product.variables))  # type: ignore[arg-type]


class _Amplitude:
    """The signed amplitude of a product at finer depths, which is read as a variable is."""

    def __init__(self, product: Product, depth: Floats) -> None:
        self.product, self.depth = product, depth

    def __getitem__(self, index: tuple[slice, slice]) -> Floats:
        product, columns, depth = self.product, index[0], self.depth[index[1]]
        place = (depth - product.depth[0]) / product.row_step
        first = max(int(place[0]) - _REACH, 0)
        image = product.image(columns, slice(first, int(place[-1]) + _REACH + 1))
        is_empty, image = np.isnan(image), np.nan_to_num(image)
        place -= first

        trace = np.zeros((len(image), len(depth)), np.complex64)
        for offset in range(1 - _REACH, _REACH + 1):
            row = place.astype(int) + offset
            apart = place - row
            weight = np.sinc(apart) * np.cos(np.pi * apart / (2 * _REACH)) ** 2
            weight = weight * np.exp(2j * np.pi * self._band_centre * apart)
            weight[(row < 0) | (row >= image.shape[1])] = 0
            trace += image.take(row, axis=1, mode="clip") * weight.astype(np.complex64)

        stack = product.stack.at(product.distance[columns, None])
        phase = product.wavenumber * (product.height[columns, None] + stack.optical_depth(depth))
        if not product.is_echogram:  # pulses that are shown unfocused have not been summed
            phase = phase - _PLANE_TURN
        signed = (trace * np.exp(1j * phase)).real
        return np.where(is_empty.take(np.rint(place).astype(int), axis=1), np.nan, signed)

    @cached_property
    def _band_centre(self) -> float:
        """The middle of the image's band, in cycles per row. Slanting rays draw it below zero."""
        product, index = self.product, self.product.settings.ice_index
        sine = product.antenna_index * Beam.of(product.settings).widest_sine
        top = 0.5 / product.range_cell
        bottom = (2 * index / product.wavelength - top) * np.sqrt(max(1 - (sine / index) ** 2, 0))
        width = (2 * index / product.wavelength + top - bottom) * product.row_step
        return float(top * product.row_step - min(width, 1) / 2)
