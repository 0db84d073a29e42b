"""How well an image is focused: a point's width and sidelobes, and the sharpness of the bed."""

from dataclasses import dataclass

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.focusing.geometry import Beam
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, between, decibels
from sarfocus.product import Product

# Resolution cells either side of a point.
_SEARCH_CELLS = 4  # in which the peak is sought
_CUT_CELLS = 12  # over which its sidelobes are measured
_PATCH_CELLS = 16  # that are read, so that the cuts can be interpolated to their ends

_BED_CELLS = 6  # range cells either side of the bed, which hold its echo even if that is blurred
_STRETCH_CELLS = 10  # range cells in air, of each stretch of bed whose sharpness is measured

_FINE_STEPS = 64  # samples of a cut in each resolution cell


@dataclass(frozen=True)
class Response:
    """The shape of one cut through a peak."""

    width: float  # between the −3 dB points, m; NaN if the cut never falls that far
    peak_sidelobe_db: float
    integrated_sidelobe_db: float  # within 12 resolution cells of the peak


@dataclass(frozen=True)
class Peak:
    """How well a point is focused, as `measure_peak` returns it.

    Each cut through the peak has a `width` between its −3 dB points, in m, which is NaN if it never
    falls that far; a `peak_sidelobe_db`; and an `integrated_sidelobe_db`, over 12 resolution cells.

    Attributes
    ----------
    distance, depth : float
        Where the peak is, in m.
    level_db : float
        Its power, in dB. A point whose echo has an amplitude of 1 in every pulse gives 0.
    along, vertical : cut
        Its shape along the track, and in depth.
    along_theory : cut
        What the product's beam and window should give, if the echo fills the beam evenly.
    vertical_theory : cut
        What an unweighted band should give. A radar that tapers its band gives a wider peak, with
        lower sidelobes.

    Examples
    --------
    >>> peak = sarfocus.measure_peak(product, 900, 520)
    >>> round(peak.along.width), round(peak.along_theory.width)
    (3, 3)
    """

    distance: float
    depth: float
    level_db: float
    along: Response
    vertical: Response
    along_theory: Response
    vertical_theory: Response


def measure_peak(product: Product, distance: float, depth: float) -> Peak:
    """Measure the strongest peak within a few resolution cells of a distance and depth, m."""
    settings, stack = product.settings, product.stack.at(distance)
    local_index = stack.indices[stack.medium_at(depth)]
    cells = np.array([product.along_cell, product.range_cell * settings.ice_index / local_index])
    steps = np.array([product.column_step, product.row_step])
    if (steps > 1.05 * cells).any():
        raise SarfocusError(
            f"the grid is too coarse to measure a peak; focus again with columns under "
            f"{cells[0]:.3g} m and rows under {cells[1]:.3g} m apart"
        )

    def patch(centre: Floats, reach: Floats) -> tuple[Complexes, slice, slice]:
        columns = between(product.distance, (centre[0] - reach[0], centre[0] + reach[0]))
        rows = between(product.depth, (centre[1] - reach[1], centre[1] + reach[1]))
        image = np.nan_to_num(product.image(columns, rows))
        if min(image.shape) < 3 or not image.any():
            raise SarfocusError(
                f"the product has no image around ({distance:g}, {depth:g}); give a point within it"
            )
        return image, columns, rows

    image, columns, rows = patch(np.array([distance, depth]), _SEARCH_CELLS * cells)
    column, row = np.unravel_index(np.abs(image).argmax(), image.shape)
    place = np.array([product.distance[columns][column], product.depth[rows][row]])
    image, columns, rows = patch(place, _PATCH_CELLS * cells)
    axes = product.distance[columns], product.depth[rows]

    def cut(axis: int, offsets: Floats) -> tuple[Floats, Floats]:
        """Return positions, m, and the power at them, along one axis through `place`."""
        at = place[axis] + offsets * cells[axis]
        at = at[(axes[axis][0] <= at) & (at <= axes[axis][-1])]
        oriented = image if axis == 0 else image.T
        across = _interpolator(oriented.T, axes[1 - axis], place[[1 - axis]], cells[1 - axis])
        along = _interpolator(oriented, axes[axis], at, cells[axis])
        return at, np.abs(along @ (oriented @ across[0])) ** 2

    offsets = np.arange(-_CUT_CELLS * _FINE_STEPS, _CUT_CELLS * _FINE_STEPS + 1) / _FINE_STEPS
    for axis in (0, 1, 0, 1):
        at, power = cut(axis, offsets[np.abs(offsets) <= 1])
        place[axis], level = at[power.argmax()], power.max()

    beam = Beam.of(settings)
    across = np.linspace(-1, 1, 401)
    weights = beam.weight(beam.centre + across * beam.half_width)
    ideal = (np.cos(np.pi * np.outer(offsets, across)) @ weights) ** 2
    return Peak(
        distance=float(place[0]),
        depth=float(place[1]),
        level_db=float(decibels(level)),
        along=_response(*cut(0, offsets), place[0]),
        vertical=_response(*cut(1, offsets), place[1]),
        along_theory=_response(offsets * cells[0], ideal, 0.0),
        vertical_theory=_response(offsets * cells[1], np.sinc(offsets) ** 2, 0.0),
    )


def _interpolator(image: Complexes, positions: Floats, at: Floats, cell: float) -> Complexes:
    """Return tapered sinc weights that interpolate the image's first axis at the positions `at`.

    Their passband is centred on the image's own spectrum.
    """
    step = positions[1] - positions[0]
    lag = (at[:, None] - positions) / step
    # A finely sampled image needs only a short kernel, which a small patch does not cut off.
    reach = np.clip(3 / max(1 - step / cell, 1e-3), 3, 12)
    taper = np.i0(5 * np.sqrt(np.maximum(1 - (lag / reach) ** 2, 0))) * (np.abs(lag) < reach)
    kernel = np.sinc(lag) * taper
    turn = np.angle(np.vdot(image[:-1], image[1:]))
    weights: Complexes = kernel / kernel.sum(axis=1, keepdims=True) * np.exp(1j * turn * lag)
    return weights


def _response(at: Floats, power: Floats, centre: float) -> Response:
    """Return the width and sidelobes of the peak at `centre`, in a cut at positions in m."""
    peak = int(np.abs(at - centre).argmin())
    power = power / power[peak]
    width, sidelobes = 0.0, []
    for side, offset in [(power[peak:], at[peak:]), (power[peak::-1], at[peak::-1])]:
        below = int(np.argmax(side < 0.5))
        if below == 0:
            return Response(np.nan, np.nan, np.nan)
        width += abs(np.interp(0.5, side[[below, below - 1]], offset[[below, below - 1]]) - centre)
        rising = np.flatnonzero(np.diff(side[below:]) > 0)
        sidelobes.append(side[below + rising[0] :] if len(rising) else side[:0])
    outside = np.concatenate(sidelobes)
    if len(outside) == 0:
        return Response(float(width), np.nan, np.nan)
    ratios = decibels(np.array([outside.max(), outside.sum() / (power.sum() - outside.sum())]))
    return Response(float(width), *ratios.tolist())


def bed_sharpness(product: Product) -> Floats:
    """Return how concentrated the bed's echo is in each stretch of a line, dB.

    It is the mean square of the power over the square of its mean, summed down through the bed. So
    it rises as the echo gets thinner or its scatterers part, and does not depend on the gain. The
    stretches start at distance 0, and are NaN unless most of their picks are confident.
    """
    length = _STRETCH_CELLS * SPEED_OF_LIGHT / (2 * float(product.attributes["bandwidth"]))
    bed, reach = product.confident("bed_depth"), _BED_CELLS * product.range_cell
    sharpness = np.full(int(product.distance[-1] / length) + 1, np.nan)
    for number in range(len(sharpness)):
        columns = between(product.distance, (number * length, (number + 1) * length))
        own = bed[columns][:, None]
        if np.isfinite(own).sum() * product.column_step < length / 2:
            continue
        rows = between(
            product.depth, (float(np.nanmin(own)) - reach, float(np.nanmax(own)) + reach)
        )
        power = np.nan_to_num(product.ordinary.power(columns, rows)).astype(float)
        power *= np.abs(product.depth[rows] - own) <= reach
        height = np.isfinite(own).sum() * product.range_cell / product.row_step  # in pixels
        sharpness[number] = height * np.sum(power**2) / np.sum(power) ** 2
    return decibels(sharpness)
