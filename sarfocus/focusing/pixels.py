"""The compiled passes over every pixel, from a block's sums to the product's three images."""

import numpy as np

from sarfocus.numerics import Complexes, Floats
from sarfocus.numerics.compiling import compiled

_LEAST_WEIGHT = 0.01  # of one pulse; below it no data reach the pixel


def normalise(echo: Complexes, weight: Floats, of_column: Complexes, of_row: Complexes) -> None:
    """Divide column × row by its weight and multiply it by two factors, in place."""
    # NaN is passed in, because compiled code is told that it will meet none.
    _normalise(echo, weight, of_column, of_row, np.float32("nan"))


@compiled
def _normalise(
    echo: Complexes, weight: Floats, of_column: Complexes, of_row: Complexes, missing: np.float32
) -> None:
    for column in range(len(echo)):
        for row in range(len(of_row)):
            own = weight[column, row]
            scale = np.float32(1) / own if own > np.float32(_LEAST_WEIGHT) else missing
            value = echo[column, row] * (of_column[column] * of_row[row])
            echo[column, row] = value * np.complex64(scale)


@compiled
def split(image: Complexes, real: Floats, imag: Floats, amplitude: Floats) -> None:
    for column in range(len(real)):
        for row in range(real.shape[1]):
            value = image[column, row]
            real[column, row], imag[column, row] = value.real, value.imag
            # In double precision, since the square of a large or small amplitude would not fit.
            amplitude[column, row] = np.sqrt(
                np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
            )
