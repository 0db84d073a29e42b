"""`doppler`: a stretch's range-Doppler image, under the curve that each ice model expects."""

from __future__ import annotations

from collections.abc import Iterable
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

    A rough bed draws an arch in this image. It is traced, and each model's misfit to it is given.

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
        On `beam`, an angle in degrees, are the arch's `traced_twtt` and each model's `misfit` (s),
        which is positive where the model is late. The attribute `verdict` says which model fits.

    Examples
    --------
    >>> spectrum = sarfocus.range_doppler("data/sample/line.h5", bed_depth=700)
    >>> spectrum["bed_depth"].sel(model="intersection, firn").item()
    700.0
    >>> print(spectrum.attrs["verdict"])
    The bed follows 'intersection, firn', and rules out the other models, if ...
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
    4
    """
    import xarray as xr

    from sarfocus.plotting.range_doppler import draw_overlay
    from sarfocus.plotting.style import new_axes

    if not isinstance(data, xr.Dataset):
        check_is_file(Path(data))
        data = xr.load_dataset(data, engine="h5netcdf")
    if "expected_twtt" not in data or not {"model", "doppler", "twtt"} <= set(data.dims):
        raise SarfocusError(
            "the Dataset is not a whole range-Doppler image; `range_doppler` makes one"
        )
    ax = new_axes(ax)
    drawn = len(ax.lines)
    draw_overlay(ax, data.transpose("model", "doppler", "twtt", ...), title, limits, cmap)
    ax.legend(handles=ax.lines[drawn:][::-1], loc="lower center", handlelength=4)
    return ax


@options.command(
    "--output --along --residuals --focused --bed-depth --firn-air-content",
    "doppler line.h5 -o doppler.png --along 200:1200",
)
@options.inputs
@options.output("The figure: .png, .pdf or .svg.", form="FIGURE")
@click.option(
    "--bed-depth", type=float, metavar="M", help="Depth under the firn model. Default: found."
)
@click.option("--fixed-depth", is_flag=True, help="Give all models one depth, not one nadir delay.")
@click.option("--residuals", is_flag=True, help="Add a panel of each model's misfit to the bed.")
@click.option("--focused", is_flag=True, help="Straighten the image with each model, side by side.")
@click.option(
    "--save", type=options.FILE, metavar="FILE.nc", help="Also save the arrays and curves."
)
@click.option("--title", help="Default: the file's name.")
@options.settings(*USES["range_doppler"], "overwrite", along="the middle 8192 pulses")
@options.colours("gray_r")
@options.page
def doppler_command(
    call: Call,
    output: Path,
    bed_depth: float | None,
    fixed_depth: bool,
    residuals: bool,
    focused: bool,
    save: Path | None,
    title: str | None,
    limits: Limits,
    cmap: str,
    width: str | None,
    dpi: int,
) -> None:
    """Draw the range-Doppler image under each ice model's curve, and measure which fits the bed.

    Choose a stretch of rough bed with --along.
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
    draw(page, data, call.sources[0].stem if title is None else title, limits, cmap, residuals)
    if save:
        with atomic_write(save) as draft:
            draft.path.write_bytes(data.to_netcdf(engine="h5netcdf"))
    _print_misfits(data)


def _print_misfits(data: xr.Dataset) -> None:
    """Print a column for each model. Beams that look equally far forward and back share a row."""
    from sarfocus.focusing.arch import rms_misfit

    def misfits(delays: Iterable[float]) -> list[str]:
        cell = 1 / data.attrs["bandwidth"]
        return [f"{each * 1e9:z7.1f} ns {each / cell:z6.2f} cells" for each in delays]

    nadir = data["expected_twtt"].min("doppler").values
    rows = [
        ("Model", *map(str, data["model"].values)),
        ("Bed depth (m)", *(f"{depth:.2f}" for depth in data["bed_depth"].values)),
        ("Nadir delay (µs)", *(f"{delay * 1e6:.4f}" for delay in nadir)),
    ]
    misfit = data["misfit"].dropna("beam", how="all")
    if misfit.size:
        rows += [
            (f"Misfit at {angle:g}°", *misfits(own.mean("beam").values))
            for angle, own in misfit.groupby(abs(misfit["beam"]).rename("angle"))
        ]
        rows.append(("Misfit, rms", *misfits(rms_misfit(misfit))))
    options.print_table(rows)
    click.echo(data.attrs["verdict"])
