"""The functions that draw on Matplotlib axes, in the caller's own style."""

from typing import get_args

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from sarfocus.api.calls import Input, Limits
from sarfocus.api.products import viewing
from sarfocus.errors import SarfocusError
from sarfocus.focusing.fitting import Fit
from sarfocus.plotting import diagnostics as sharpness
from sarfocus.plotting import radargram, range_doppler, style, views
from sarfocus.plotting.conventions import DistanceUnit
from sarfocus.settings import Settings


def plot_radargram(
    product: Input,
    ax: Axes | None = None,
    *,
    along: Limits = None,
    depth: Limits = None,
    elevation: bool = False,
    dips: bool = False,
    picks: bool = True,
    limits: Limits = None,
    cmap: str | Colormap = "gray",
    title: str | None = None,
    equalise: bool = False,
    min_confidence: float | None = None,
    distance_unit: DistanceUnit = "auto",
) -> Axes:
    """Draw a product, averaged in power to the resolution of the axes.

    Parameters
    ----------
    product : xarray.Dataset or path
        A product of `focus`, `pick` or `horizons`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure, which a notebook shows and `ax.figure` can save.
    along, depth : (least, greatest), optional
        The distances and depths to show, always in m. Default: all.
    elevation : bool, default False
        Draw against elevation instead of depth.
    dips : bool, default False
        Draw the dips that `horizons` measured; or, for a product of `focus`, colour by Doppler.
    picks : bool, default True
        Draw the surface, the bed and any horizons.
    limits : (least, greatest), optional
        The ends of the colour scale, in dB, or in degrees for dips. Default: from the image.
    cmap : str or Colormap, default "gray"
        A Matplotlib colour map, or its name.
    title : str, optional
        Default: the product's own.
    equalise : bool, default False
        Even out the brightness with depth.
    min_confidence : float, optional
        Picks under this, from 0 to 1, are drawn as beads. Default: the product's own.
    distance_unit : {"auto", "m", "km"}, default "auto"
        The unit of the horizontal axis. "auto" is km if over 2 km is shown, and otherwise m; on a
        shared axis, it is the unit already there. Give "m" to draw a product's variables on top.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. The image, for a colour bar, is `ax.images[0]`.

    Examples
    --------
    >>> ax = sarfocus.plot_radargram(product, elevation=True, distance_unit="km")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Distance (km)', 'Elevation (m)')
    >>> bar = ax.figure.colorbar(ax.images[0], label="Power (dB)")
    >>> ax.figure.savefig("radargram.png")
    """
    if distance_unit not in get_args(DistanceUnit):
        raise SarfocusError(f"distance_unit is {distance_unit!r}; choose 'auto', 'm' or 'km'")
    chosen = Settings.parse({} if min_confidence is None else {"min_confidence": min_confidence})
    ax = style.new_axes(ax)
    if distance_unit == "auto":
        distance_unit = radargram.shared_unit(ax)
    view = views.View(along, depth, elevation, dips, picks, limits, cmap, equalise, distance_unit)
    with viewing(product) as image:
        radargram.draw_radargram(ax, image.judged_by(chosen), view, title)
    return ax


def plot_range_doppler(
    data: Input,
    ax: Axes | None = None,
    *,
    limits: Limits = None,
    cmap: str | Colormap = range_doppler.DEFAULT_COLOURS,
    title: str = "",
) -> Axes:
    """Draw a range-Doppler image around the bed, under each model's curve.

    Parameters
    ----------
    data : xarray.Dataset or path
        The result of `range_doppler`, or of `sarfocus doppler --save`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.
    limits : (least, greatest), optional
        The ends of the colour scale, in dB. Default: from the image.
    cmap : str or Colormap, default "gray_r"
        A Matplotlib colour map, or its name.
    title : str, optional
        Default: none.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on, with two-way time in µs.

    Examples
    --------
    >>> spectrum = sarfocus.range_doppler("data/sample/line.h5", bed_depth=700)
    >>> ax = sarfocus.plot_range_doppler(spectrum)
    >>> len(ax.get_legend().get_texts())
    3
    """
    data = data if isinstance(data, xr.Dataset) else xr.load_dataset(data, engine="h5netcdf")
    if "expected_twtt" not in data or set(data.dims) != {"model", "doppler", "twtt"}:
        raise SarfocusError(
            "the Dataset is not a whole range-Doppler image; `range_doppler` makes one"
        )
    ax = style.new_axes(ax)
    range_doppler.draw_overlay(ax, data.transpose("model", "doppler", "twtt"), title, limits, cmap)
    ax.legend(handles=ax.lines[:-4:-1], loc="lower center", handlelength=4)
    return ax


def plot_fit(result: Fit, ax: Axes | None = None) -> Axes:
    """Draw sharpness against the fitted parameter, with the 95% interval shaded.

    Parameters
    ----------
    result : Fit
        The result of `fit`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. A thickness is in m.

    Examples
    --------
    >>> result = sarfocus.fit("data/sample/line.h5", along=(400, 500), depth=(380, 460, 2))
    >>> sarfocus.plot_fit(result).get_ylabel()
    'Sharpness (noise = 1)'
    """
    if not isinstance(result, Fit):
        raise SarfocusError(f"result has type {type(result).__name__}; give what `fit` returns")
    ax = style.new_axes(ax)
    sharpness.draw_sharpness(ax, result)
    return ax
