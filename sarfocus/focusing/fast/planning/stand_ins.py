"""A few pulses that stand in for all of a group's, over a sector of the beam.

The kernel multiplies a member's echo by a factor that depends on its place along the chord. For
rays within one sector, that factor is a known ramp of phase times a slowly changing rest. The rest
can be interpolated from its values at a few places. Adding the members' echoes into those places,
in the same proportions, therefore leaves the sum as it was.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.records import STAND_INS
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers

_PASSED = 1.75  # cycles over half a chord
_DEGREE = 4  # of the curve by which the stand-ins follow the aircraft

# Between even spacing and Chebyshev's, which is best for a band this full.
_PLACES = np.arcsin(0.88 * np.cos(np.pi * (np.arange(STAND_INS)[::-1] + 0.5) / STAND_INS))
PLACES = 0.99 * _PLACES / _PLACES[-1]
"""Along the chord, from −1 to 1."""


class Path(NamedTuple):
    """A smooth curve through each group's members.

    The last axis holds the offset from the chord, and how late the record starts, all in metres.
    """

    offsets: Floats  # group × stand-in
    jitter: Floats  # pulse: what the curve leaves out


def blends(along: Floats) -> Floats:
    """Member × stand-in: the weights that interpolate best over the band."""
    inverse = np.linalg.inv(np.sinc(2 * _PASSED * (PLACES[:, None] - PLACES)))
    # The angle is rounded only after the subtraction, which keeps sin(x)/x exact near 0.
    angle = (2 * np.pi * _PASSED * (along[:, None] - PLACES)).astype(np.float32)
    angle[angle == 0] = 1e-9
    return np.asarray((np.sin(angle) / angle).astype(float) @ inverse)


def fit_path(
    block: Block, first: Integers, group: Integers, along: Floats, residual: Floats
) -> Path:
    """The arguments are those of `Chords`."""
    lateness = (block.start_time - block.start_time[first][group]) * SPEED_OF_LIGHT / 2
    # Group × member, padded with zeros, so that each step is one product of matrices.
    slots = group, np.arange(len(group)) - first[group]
    padded = np.zeros((len(first), slots[1].max() + 1, _DEGREE + 5))
    padded[slots] = np.column_stack([np.vander(along, _DEGREE + 1), residual, lateness])
    powers, values = np.split(padded, [_DEGREE + 1], axis=2)
    normal, moments = np.split(powers.swapaxes(1, 2) @ padded, [_DEGREE + 1], axis=2)
    curve = np.linalg.solve(normal + 1e-6 * np.eye(_DEGREE + 1), moments)
    return Path(np.vander(PLACES, _DEGREE + 1) @ curve, (values - powers @ curve)[slots])
