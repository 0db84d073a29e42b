"""`ray`: one path, or arrays of them, by each of the three methods."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
)
from sarfocus.errors import SarfocusError, warn
from sarfocus.settings.uses import ICE
from sarfocus.settings.values import DEFAULT_ICE_INDEX, PAPER_LAYERS, PathName

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from sarfocus.refraction.paths import RayPath


def run(
    method: PathName,
    layers: Iterable[tuple[float, float]],
    ice_index: float,
    geometry: tuple[ArrayLike, ArrayLike, ArrayLike],
    steps: int | None = None,
) -> RayPath:
    """Return the rays for a `geometry` of antenna heights, ground ranges and target depths."""
    from sarfocus.refraction.paths import trace
    from sarfocus.refraction.stack import Stack

    return trace(method, Stack.of(layers, ice_index), *geometry, steps)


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
    return run("intersection", layers, ice_index, (height, ground_range, target_depth), steps)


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
    return run("small-angle", layers, ice_index, (height, ground_range, target_depth))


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
    return run("polynomial", layers, ice_index, (height, ground_range, target_depth))


@options.command(
    "--height --ground-range --target-depth --layer --json",
    "ray --height 500 --ground-range 1000 --target-depth 2150 --layer 150:1.5",
)
@click.option(
    "--height", type=float, required=True, metavar="M", help="Of the antenna above the surface."
)
@click.option(
    "--ground-range", type=float, required=True, metavar="M", help="From antenna to target."
)
@click.option(
    "--target-depth", type=float, required=True, metavar="M", help="Negative is in the air."
)
@click.option(
    "--steps", type=int, metavar="K", help="Bisect K times instead of using Newton's method."
)
@options.settings(*ICE)
@options.json_flag
def ray_command(
    height: float,
    ground_range: float,
    target_depth: float,
    steps: int | None,
    call: Call,
    as_json: bool,
) -> None:
    """Solve one path by every method. Delays are two-way.

    One ray has no line, so unless a firn is given it has the paper's: 100 m at an index of 1.3.
    """
    from sarfocus.io.firn_files import load_stack

    settings = call.settings
    if isinstance(settings.firn_air_content, Path):
        raise SarfocusError("one ray has no place on a line; give --firn-air-content a number")
    if not settings.has_firn:
        settings = settings.with_layers(PAPER_LAYERS)
        if not as_json:
            click.echo("Firn: none was given, so it is the paper's, 100 m at 1.3.", err=True)
    stack, geometry = load_stack(settings), (height, ground_range, target_depth)
    results: dict[str, dict[str, Any]] = {}
    rows = [("Method", "Angle (°)", "Entry (m)", "Delay (µs)")]
    for method in ("intersection", "polynomial", "small-angle"):
        try:
            angle, entry, delay = map(
                float, run(method, stack.layers, stack.ice_index, geometry, steps)
            )
        except SarfocusError as error:
            if method != "polynomial":
                raise
            warn(str(error))
            results[method] = {
                "angle_deg": None,
                "entry_m": None,
                "delay_s": None,
                "refused": str(error),
            }
        else:
            results[method] = {"angle_deg": angle, "entry_m": entry, "delay_s": delay}
            rows.append((method, f"{angle:.9f}", f"{entry:.6f}", f"{delay * 1e6:.8f}"))
    if as_json:
        options.print_json(results)
    else:
        options.print_table(rows)
