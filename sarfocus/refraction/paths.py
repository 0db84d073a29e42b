"""Angle, entry point and delay of a ray, by each of the three methods."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, dot
from sarfocus.refraction.crossing import Crossing, bisect, newton
from sarfocus.refraction.polynomial import polynomial_root
from sarfocus.refraction.stack import Stack
from sarfocus.settings.values import PathName

MOST_BISECTION_STEPS = 60  # more would be lost in rounding


class RayPath(NamedTuple):
    """A ray, or many. Each field is an array with the broadcast shape of the arguments.

    Attributes
    ----------
    angle : numpy.ndarray
        From the vertical where the ray leaves the antenna, in degrees, signed as the ground range.
    entry : numpy.ndarray
        The ground range at which it meets the surface, in m. For a target in the air, the target's.
    delay : numpy.ndarray
        Two-way, in s.

    Examples
    --------
    Straight down through 300 m of air:

    >>> angle, entry, delay = sarfocus.intersection_path(300, 0, 0)
    >>> float(angle), round(float(delay) * 1e6, 3)
    (0.0, 2.001)
    """

    angle: Floats
    entry: Floats
    delay: Floats


def trace(
    path: PathName,
    stack: Stack,
    height: ArrayLike,
    ground_range: ArrayLike,
    target_depth: ArrayLike,
    steps: int | None = None,
) -> RayPath:
    """Return the rays to some targets, by the named method, once their geometry is checked.

    Lengths are in m. The intersection path takes `steps` of the paper's bisection, or without them
    uses Newton's method.
    """
    if steps is not None and not 0 <= steps <= MOST_BISECTION_STEPS:
        raise SarfocusError(f"steps is {steps}; give 0 to {MOST_BISECTION_STEPS}")
    values = [np.asarray(value, float) for value in (height, ground_range, target_depth)]
    height, ground_range, depth = np.broadcast_arrays(*values)
    if not all(np.isfinite(value).all() for value in values):
        raise SarfocusError("height, ground range and target depth must be finite numbers")
    if (height < 0).any():
        raise SarfocusError(f"height is {height.min():g} m; give 0 or more")
    if (depth < -height).any():
        raise SarfocusError("the target is above the antenna; give a depth of at least −height")

    thickness = stack.crossed(height, depth)
    # A target level with the antenna is the limit of one just below it in the air.
    thickness[..., 0] += 1e-12 * ~thickness.any(axis=-1)
    tangents, length = solve(path, np.abs(ground_range), thickness, stack.indices, steps)
    first_crossed = (thickness > 0).argmax(axis=-1)[..., None]
    leaving = np.take_along_axis(tangents, first_crossed, axis=-1)[..., 0]
    return RayPath(
        angle=np.copysign(np.degrees(np.arctan(leaving)), ground_range),
        entry=np.copysign(thickness[..., 0] * tangents[..., 0], ground_range),
        delay=2 * length / SPEED_OF_LIGHT,
    )


def solve(
    path: PathName,
    ground_range: Floats,
    thickness: Floats,
    indices: Floats,
    steps: int | None = None,
) -> tuple[Floats, Floats]:
    """Return tan θ in each medium (the last axis), and the one-way optical length in m."""
    if path == "small-angle":
        tangents = (ground_range / (thickness / indices).sum(axis=-1))[..., None] / indices
        return tangents, (thickness * indices * np.hypot(1, tangents)).sum(axis=-1)

    crossing = Crossing.of(ground_range, thickness, indices)
    if path == "polynomial":
        x = polynomial_root(crossing)
    else:
        x = newton(crossing) if steps is None else bisect(crossing, steps)
    tangent, radical = crossing.tangent(x), crossing.radical(x)
    # This is p·R_G + Σ d_i·sqrt(n_i² − p²). It is stationary at the true ray parameter p, so its
    # error is second order in the solver's.
    length = tangent * ground_range + (thickness * radical).sum(axis=-1)
    return tangent[..., None] / radical, crossing.lowest_index * length / np.hypot(1, tangent)


def ray_at_angle(
    path: PathName, sine: Floats, leaving_index: float, thickness: Floats, indices: Floats
) -> tuple[Floats, Floats]:
    """Return the ground range and one-way optical length, m, of rays that leave at a sin θ0.

    A ray that is turned back before it reaches the target's depth gets a huge range.
    """
    sine = sine[..., None]
    if path == "small-angle":
        tangents = leaving_index * sine / np.sqrt(1 - sine**2) / indices
    else:
        parameter = leaving_index * sine
        tangents = parameter / np.sqrt(np.maximum(indices**2 - parameter**2, 1e-18))
    return dot(thickness, tangents), dot(thickness, indices * np.hypot(1, tangents))
