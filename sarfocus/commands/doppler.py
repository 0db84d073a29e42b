"""`doppler`: a stretch's range-Doppler image, under the curve that each ice model expects."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
    Limits,
    calling,
    with_settings,
)
from sarfocus.errors import SarfocusError
from sarfocus.settings.uses import USES
from sarfocus.sources import check_is_file

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

    from sarfocus.commands.calls import Config, Input, Inputs
    from sarfocus.commands.keywords import (
        RangeDopplerSettings,
    )


def run(call: Call, bed_depth: float | None = None, fixed_depth: bool = False) -> xr.Dataset:
    """Return the range-Doppler image and the models' curves."""
    from sarfocus.focusing.doppler import measure_range_doppler
    from sarfocus.preprocessing.calibration import warn_of_corrections
    from sarfocus.preprocessing.firn import warn_if_firn_assumed
    from sarfocus.preprocessing.opening import open_line

    with open_line(call.sources, call.settings) as (line, stack, _):
        warn_of_corrections(line.pulses)
        warn_if_firn_assumed(call.settings, line.pulses)
        return measure_range_doppler(line.central, stack, call.settings, bed_depth, fixed_depth)


@with_settings(along="the middle 8192 pulses")
def range_doppler(
    source: Inputs,
    *,
    bed_depth: float | None = None,
    fixed_depth: bool = False,
    config: Config = None,
    **settings: Unpack[RangeDopplerSettings],
) -> xr.Dataset:
    """Make the range-Doppler image of a stretch, with the curve that each ice model expects.

    A level, rough bed draws a curve in this image. The model that follows it is the one to use.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The pulses. A list holds the channels of one line.
    bed_depth : float, optional
        The bed's depth under the firn model, in m. Default: found in the image.
    fixed_depth : bool, default False
        Give every model that depth. Otherwise they share the bed's two-way time at nadir.

    Returns
    -------
    xarray.Dataset
        `power_db` on `doppler` and `twtt` (s); and for each `model`, its `expected_twtt` (s) and
        `bed_depth` (m). Doppler is in Hz, or in cycles per metre if the pulses have no times.

    Examples
    --------
    >>> spectrum = sarfocus.range_doppler("data/sample/line.h5", bed_depth=700)
    >>> spectrum["bed_depth"].sel(model="intersection, firn").item()
    700.0
    """
    with calling("range_doppler", source, config, settings) as call:
        return run(call, bed_depth, fixed_depth)


def plot_range_doppler(
    data: Input,
    ax: Axes | None = None,
    *,
    limits: Limits = None,
    cmap: str | Colormap = "gray_r",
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
    import xarray as xr

    from sarfocus.plotting.range_doppler import draw_overlay
    from sarfocus.plotting.style import new_axes

    if not isinstance(data, xr.Dataset):
        check_is_file(Path(data))
        data = xr.load_dataset(data, engine="h5netcdf")
    if "expected_twtt" not in data or set(data.dims) != {"model", "doppler", "twtt"}:
        raise SarfocusError(
            "the Dataset is not a whole range-Doppler image; `range_doppler` makes one"
        )
    ax = new_axes(ax)
    draw_overlay(ax, data.transpose("model", "doppler", "twtt"), title, limits, cmap)
    ax.legend(handles=ax.lines[:-4:-1], loc="lower center", handlelength=4)
    return ax


@options.command(
    "--output --along --bed-depth --firn-air-content",
    "doppler line.h5 -o doppler.png --along 200:1200",
)
@options.inputs
@options.output("The figure: .png, .pdf or .svg.", form="FIGURE")
@click.option(
    "--bed-depth", type=float, metavar="M", help="Depth under the firn model. Default: found."
)
@click.option("--fixed-depth", is_flag=True, help="Give all models one depth, not one nadir delay.")
@click.option("--focused", is_flag=True, help="Straighten the image with each model, side by side.")
@click.option(
    "--save", type=options.FILE, metavar="FILE.nc", help="Also save the arrays and curves."
)
@click.option("--title", help="Default: the file's name.")
@options.settings(*USES["range_doppler"], "overwrite")
@options.colours("gray_r")
@options.page
def doppler_command(
    call: Call,
    output: Path,
    bed_depth: float | None,
    fixed_depth: bool,
    focused: bool,
    save: Path | None,
    title: str | None,
    limits: Limits,
    cmap: str,
    width: str | None,
    dpi: int,
) -> None:
    """Draw the range-Doppler image under each model's expected response.

    Choose a stretch of level bed with --along; without it, the middle 8192 pulses are used.
    """
    from sarfocus.io import outputs
    from sarfocus.io.files import atomic_write
    from sarfocus.plotting.range_doppler import save_focused, save_overlay
    from sarfocus.plotting.style import Page

    page = Page(output, width, dpi)
    if save and save.resolve() == output.resolve():
        raise SarfocusError("--save and -o name the same file; give each its own")
    call.will_write({output: page.kind, save: outputs.RANGE_DOPPLER})
    data = run(call, bed_depth, fixed_depth)
    draw = save_focused if focused else save_overlay
    draw(page, data, call.sources[0].stem if title is None else title, limits, cmap)
    if save:
        with atomic_write(save) as draft:
            draft.path.write_bytes(data.to_netcdf(engine="h5netcdf"))
    models = zip(
        data["model"].values,
        data["bed_depth"].values,
        data["expected_twtt"].min("doppler").values,
        strict=True,
    )
    rows = [(str(name), f"{depth:.2f}", f"{delay * 1e6:.4f}") for name, depth, delay in models]
    options.print_table([("Model", "Bed depth (m)", "Nadir delay (µs)"), *rows])
