"""The functions that solve one ray, or arrays of them, by each of the three methods."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from sarfocus.refraction.paths import RayPath, trace
from sarfocus.refraction.stack import Stack
from sarfocus.settings.values import DEFAULT_ICE_INDEX, PAPER_LAYERS


def intersection_path(
    height: ArrayLike,
    ground_range: ArrayLike,
    target_depth: ArrayLike,
    *,
    layers: Iterable[tuple[float, float]] = PAPER_LAYERS,
    ice_index: float = DEFAULT_ICE_INDEX,
    steps: int | None = None,
) -> RayPath:
    """Find the exact ray through level layers, as the crossing of two curves.

    Parameters
    ----------
    height : array_like
        Of the antenna above the surface, in m.
    ground_range : array_like
        From the antenna to the target, horizontally, in m.
    target_depth : array_like
        Below the surface, in m. Negative is in the air.
    layers : list of (thickness, index), default ((100.0, 1.3),)
        Level layers of firn from the top down, with thicknesses in m.
    ice_index : float, default 1.78
        The refractive index below them.
    steps : int, optional
        Bisect this many times, as the paper does. Default: Newton's method, to rounding error.

    Returns
    -------
    RayPath
        The `angle` at the antenna (degrees), the `entry` point (m) and the two-way `delay` (s).

    Examples
    --------
    >>> ray = sarfocus.intersection_path(500, [300, 1000], 2150, layers=[(150, 1.5)])
    >>> ray.angle.round(2)
    array([ 9.94, 32.22])
    """
    stack = Stack.of(layers, ice_index)
    return trace("intersection", stack, height, ground_range, target_depth, steps)


def small_angle_path(
    height: ArrayLike,
    ground_range: ArrayLike,
    target_depth: ArrayLike,
    *,
    layers: Iterable[tuple[float, float]] = PAPER_LAYERS,
    ice_index: float = DEFAULT_ICE_INDEX,
) -> RayPath:
    """Find the usual approximate ray, which has tangents for sines in Snell's law.

    Parameters
    ----------
    height : array_like
        Of the antenna above the surface, in m.
    ground_range : array_like
        From the antenna to the target, horizontally, in m.
    target_depth : array_like
        Below the surface, in m. Negative is in the air.
    layers : list of (thickness, index), default ((100.0, 1.3),)
        Level layers of firn from the top down, with thicknesses in m.
    ice_index : float, default 1.78
        The refractive index below them.

    Returns
    -------
    RayPath
        The `angle` at the antenna (degrees), the `entry` point (m) and the two-way `delay` (s).

    Examples
    --------
    Its delay is too long, by more as the ray gets more oblique. Here it is in ns:

    >>> geometry = 500, [600, 1000], 2150
    >>> exact = sarfocus.intersection_path(*geometry)
    >>> (1e9 * (sarfocus.small_angle_path(*geometry).delay - exact.delay)).round(1)
    array([0.2, 4. ])
    """
    return trace("small-angle", Stack.of(layers, ice_index), height, ground_range, target_depth)


def polynomial_path(
    height: ArrayLike,
    ground_range: ArrayLike,
    target_depth: ArrayLike,
    *,
    layers: Iterable[tuple[float, float]] = PAPER_LAYERS,
    ice_index: float = DEFAULT_ICE_INDEX,
) -> RayPath:
    """Find the exact ray from the roots of a polynomial, which is the older and slower way.

    A ray through more than two layers, counting the ice, raises `SarfocusError`.

    Parameters
    ----------
    height : array_like
        Of the antenna above the surface, in m.
    ground_range : array_like
        From the antenna to the target, horizontally, in m.
    target_depth : array_like
        Below the surface, in m. Negative is in the air.
    layers : list of (thickness, index), default ((100.0, 1.3),)
        Level layers of firn from the top down, with thicknesses in m.
    ice_index : float, default 1.78
        The refractive index below them.

    Returns
    -------
    RayPath
        The `angle` at the antenna (degrees), the `entry` point (m) and the two-way `delay` (s).

    Examples
    --------
    >>> exact = sarfocus.intersection_path(500, 1000, 2150)
    >>> bool(abs(sarfocus.polynomial_path(500, 1000, 2150).angle - exact.angle) < 1e-6)
    True
    """
    return trace("polynomial", Stack.of(layers, ice_index), height, ground_range, target_depth)
