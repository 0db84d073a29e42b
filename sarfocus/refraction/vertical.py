"""The part of a pixel's vertical delay that comes and goes with the firn along the line."""

import numpy as np

from sarfocus.numerics import Complexes, Floats, between
from sarfocus.refraction.stack import Stack


def turn_by_firn(
    image: Complexes, stack: Stack, distance: Floats, depth: Floats, wavenumber: float
) -> None:
    """Multiply column × row by exp(j·wavenumber·L), in place.

    L is each pixel's optical depth, less what it would be under the line's mean firn.
    """
    if not stack.varies or not image.size:
        return
    local = stack.at(distance[:, None])
    # Beneath the thickest firn, L is the same all the way down a column.
    base = max(local.interfaces.max(), stack.interfaces[-1])
    rows = between(depth, (0.0, base))
    places = np.append(depth[rows], base)
    phase = wavenumber * (local.optical_depth(places) - stack.optical_depth(places))
    phase = phase.astype(np.float32)
    turn = np.cos(phase) + 1j * np.sin(phase)
    image[:, rows] *= turn[:, :-1]
    image[:, rows.stop :] *= turn[:, -1:]
