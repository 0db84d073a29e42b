"""Sums along the layers: with phase, which makes a narrow beam, or of power alone."""

import numpy as np

from sarfocus.numerics import Complexes, Floats, Integers
from sarfocus.numerics.compiling import compiled

_GAP = 4.0  # usual steps, across which nothing is averaged


def narrow_beam(
    image: Complexes,
    columns: Integers,
    half: int,
    slope: Floats,
    wavenumber: Floats,
    steps: tuple[float, float],
) -> Floats:
    """Power at some columns, from `half` on either side, along each pixel's own slope.

    `wavenumber` is 4πn/λ at each pixel, and `steps` are those of the columns and the rows, m.
    """
    taper = np.hanning(2 * half + 1)[1:-1]
    power = np.empty(slope.shape, np.float32)
    _sum_coherently(
        np.ascontiguousarray(image.T),
        columns.astype(np.int64),
        (taper / taper.sum()).astype(np.float32),
        slope.astype(np.float32),
        np.broadcast_to(wavenumber, slope.shape).copy(),
        *steps,
        power,
    )
    return power


def along_layers(power: Floats, slope: Floats, distance: Floats, step: float, reach: int) -> Floats:
    """The mean under a triangle of `reach` columns either side, on paths that follow the slope.

    `step` is that of the rows, m. NaN is left out, and stays.
    """
    known = np.isfinite(power)
    apart = np.diff(distance)
    apart = np.where(apart > _GAP * np.median(apart), -1, apart / step)
    mean = np.zeros(power.shape, np.float32)
    given = np.where(known, power, -1).astype(np.float32)
    _average(given, np.nan_to_num(slope).astype(np.float32), apart, reach, mean)
    return np.where(known, mean, np.float32("nan"))


@compiled
def _sum_coherently(
    image: Complexes,
    columns: Integers,
    taper: Floats,
    slope: Floats,
    wavenumber: Floats,
    column_step: float,
    row_step: float,
    power: Floats,
) -> None:
    """The image is row × column. Each term is of the nearest row, with a plane wave's phase."""
    reach = len(taper) // 2
    for row in range(len(image)):
        for number in range(len(columns)):
            tangent = slope[number, row]
            cosine = 1 / np.sqrt(1 + tangent * tangent)
            across = wavenumber[number, row] * tangent * cosine * column_step
            down = wavenumber[number, row] * (1 - cosine) * row_step * np.sign(tangent)
            onward = np.complex64(complex(np.cos(across), np.sin(across)))
            downward = np.complex64(complex(np.cos(down), np.sin(down)))
            fall, way = abs(tangent) * column_step / row_step, 1 if tangent > 0 else -1
            column, phase, moved = columns[number], np.complex64(1), 0
            total = image[row, column] * taper[reach]
            for lag in range(1, reach + 1):
                phase *= onward
                while lag * fall > moved + 0.5:
                    phase, moved = phase * downward, moved + 1
                ahead, behind = row + way * moved, row - way * moved
                if 0 <= ahead < len(image):
                    total += taper[reach + lag] * image[ahead, column + lag] * phase
                if 0 <= behind < len(image):
                    total += taper[reach + lag] * image[behind, column - lag] * phase.conjugate()
            power[number, row] = total.real**2 + total.imag**2


@compiled
def _average(power: Floats, slope: Floats, apart: Floats, reach: int, mean: Floats) -> None:
    """A negative power is unknown. `apart` is in rows' steps, and negative at a gap."""
    count, rows = power.shape
    for column in range(count):
        for row in range(rows):
            total, weight = power[column, row] * (reach + 1.0), reach + 1.0
            for way in (-1, 1):
                here, place = column, float(row)
                for lag in range(reach):
                    there = here + way
                    if not 0 <= there < count or apart[min(here, there)] < 0:
                        break
                    rise = slope[here, int(place + 0.5)] + slope[there, int(place + 0.5)]
                    here, place = there, place + way * rise / 2 * apart[min(here, there)]
                    if not 0 <= place <= rows - 1:
                        break
                    above = min(int(place), rows - 2)
                    upper, lower = power[here, above], power[here, above + 1]
                    if min(upper, lower) >= 0:
                        total += (reach - lag) * (upper + (place - above) * (lower - upper))
                        weight += reach - lag
            mean[column, row] = total / weight
