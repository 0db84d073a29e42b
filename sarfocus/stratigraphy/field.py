"""From dips that were measured here and there to a dip at every pixel, with its confidence."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import convolve1d

from sarfocus.numerics import Floats, running_maximum

FIELD_HALO = 6  # frames on either side that a pixel's dip depends on

# The say of the frames before and after, in the dip and in the regional dip.
_SIDEWAYS, _WIDELY = np.array([0.015, 0.04, 1, 0.04, 0.015]), np.ones(7) / 7
_LEVEL = 1e-7  # the say of a dip of zero, which decides where nothing was measured
_STIFFNESS, _REGIONAL = 0.35, 4.0  # range cells over which measured dips are averaged
_ODD = 0.05  # a change of slope from the regional one, which only a clear echo can vouch for
_ASTRAY = 0.02  # a change of slope from a measured one, at which confidence is halved
_MOST_CONFIDENCE = 0.99


class Dips(NamedTuple):
    """Frame × row. A frame is a short stretch of the line."""

    slope: Floats  # the tangent of the dip
    confidence: Floats  # from 0 to 1

    def at(self, frames: Floats) -> "Dips":
        """Between the frames, which are given by number."""
        before = np.clip(frames.astype(int), 0, len(self.slope) - 1)
        after = np.minimum(before + 1, len(self.slope) - 1)
        share = np.clip(frames - before, 0, 1).astype(np.float32)[:, None]
        return Dips(*(each[before] + share * (each[after] - each[before]) for each in self))


def filled(measured: Dips, cell: float) -> Dips:
    """The dip runs straight from one layer to the next beneath it. `cell` is in rows."""
    slope, weight = measured
    regional = _smoothed(slope, weight**2, _REGIONAL * cell, _WIDELY)
    # Noise gives a clear echo now and then, but hardly in frame after frame.
    lasting = convolve1d(running_maximum(weight, round(3 * cell)), _WIDELY, axis=0, mode="nearest")
    weight = weight / (1 + (1 - np.minimum(weight, lasting)) * ((slope - regional) / _ODD) ** 4)
    field = _smoothed(slope, weight**2, _STIFFNESS * cell, _SIDEWAYS)
    confidence = _MOST_CONFIDENCE * weight / (1 + ((slope - field) / _ASTRAY) ** 4)
    return Dips(field, running_maximum(confidence.astype(np.float32), max(round(cell / 2), 1)))


def _smoothed(slope: Floats, weight: Floats, rows: float, sideways: Floats) -> Floats:
    """The least weighted misfit, plus rows² times the squared steps from row to row."""
    total, weight = (
        convolve1d(each.astype(float), sideways, axis=0, mode="constant")
        for each in (weight * slope, weight)
    )
    link = np.full(slope.size, rows**2)
    link[:: slope.shape[1]] = 0  # each frame is solved apart, though all in one system
    bands = np.array([-link, weight.ravel() + _LEVEL + link + np.roll(link, -1)])
    return np.asarray(solveh_banded(bands, total.ravel()).reshape(slope.shape), np.float32)
