"""`fit`: the ice index, or the firn's thickness, that focuses a line most sharply."""

from __future__ import annotations

from dataclasses import replace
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
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sarfocus.commands.calls import Config, Inputs
    from sarfocus.commands.keywords import (
        FitSettings,
    )
    from sarfocus.focusing.fitting import Fit
    from sarfocus.focusing.patches import Parameter


def run(call: Call, parameter: Parameter, limits: Limits) -> Fit:
    """Fit one parameter. Unless the settings say otherwise, the beam is wide and unweighted."""
    from sarfocus.focusing.fitting import fit_parameter, suitable_aperture
    from sarfocus.focusing.focuser import Focuser
    from sarfocus.numerics.workers import thread_workers
    from sarfocus.preprocessing.calibration import warn_of_corrections
    from sarfocus.preprocessing.firn import firn_source, warn_if_firn_assumed, with_line_firn
    from sarfocus.preprocessing.opening import open_line

    if parameter == "firn_thickness" and call.settings.firn_air_content is not None:
        raise SarfocusError(
            "--firn-air-content fixes the firn's thickness; leave it out to fit that"
        )
    given = call.settings.updated({"spacing": None, "beamformer": None})  # patches have their own
    with (
        open_line(call.sources, given) as (line, stack, _),
        thread_workers(given.threads) as workers,
    ):
        if parameter == "firn_thickness" and firn_source(given, line.pulses) == "assumed":
            raise SarfocusError(
                "there is no firn layer whose thickness to fit; give one with --layer"
            )
        sensitive = {
            "aperture": given.aperture or suitable_aperture(Focuser.of(line, given, stack)),
            "window": given.window if "window" in given.model_fields_set else "none",
        }
        focuser = Focuser.of(
            line.central, with_line_firn(given, line.pulses).updated(sensitive), stack
        )
        focuser.warn_of_settings()
        warn_of_corrections(line.pulses)
        warn_if_firn_assumed(given, line.pulses)
        return replace(fit_parameter(focuser, parameter, limits, workers), layers=stack.layers)


def _as_yaml(fit: Fit, settings: Settings) -> str:
    """Return the settings that were given, with the fitted value and without the region fitted.

    A firn that was neither given nor fitted is left out, so that other lines keep their own.
    """
    from sarfocus.focusing.patches import fitted_stack
    from sarfocus.io.yaml_file import dump_yaml
    from sarfocus.refraction.stack import Stack

    assert fit.value is not None
    start = Stack.of(fit.layers, settings.ice_index)
    stack = fitted_stack(start, settings, fit.parameter, round(fit.value, 5))
    if settings.has_firn or fit.parameter == "firn_thickness":
        settings = settings.with_layers(stack.layers)
    settings = settings.updated({"ice_index": stack.ice_index})
    return f"# {fit.summary}\n" + dump_yaml(settings.given(without={"along", "depth", "threads"}))


@with_settings(aperture="60, or 90 if the image is shallow", window="none")
def fit(
    source: Inputs,
    *,
    parameter: Parameter = "ice_index",
    limits: Limits = None,
    config: Config = None,
    **settings: Unpack[FitSettings],
) -> Fit:
    """Find the ice index, or the firn's thickness, that focuses most sharply.

    It needs point-like scatterers. Level layers look the same under any index.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The pulses. A list holds the channels of one line.
    parameter : {"ice_index", "firn_thickness"}, default "ice_index"
        What to fit. The thickness is that of the top firn layer, in m.
    limits : (least, greatest), optional
        The values to try. Default: the index ± 0.3, or up to 2.5 times the thickness.

    Returns
    -------
    Fit
        The `value` and its 95% `uncertainty`. Both are None if the data do not constrain it.

    Examples
    --------
    The sample line was simulated with an index of 1.78, and has a point 420 m down:

    >>> result = sarfocus.fit("data/sample/line.h5", along=(400, 500), depth=(380, 460, 2))
    >>> abs(result.value - 1.78) < result.uncertainty
    True
    """
    if parameter not in ("ice_index", "firn_thickness"):
        raise SarfocusError(f"cannot fit {parameter!r}; choose 'ice_index' or 'firn_thickness'")
    with calling("fit", source, config, settings) as call:
        return run(call, parameter, limits)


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
    from sarfocus.focusing.fitting import Fit
    from sarfocus.plotting.diagnostics import draw_sharpness
    from sarfocus.plotting.style import new_axes

    if not isinstance(result, Fit):
        raise SarfocusError(f"result has type {type(result).__name__}; give what `fit` returns")
    ax = new_axes(ax)
    draw_sharpness(ax, result)
    return ax


@options.command(
    "--output --along --depth --firn-air-content --config",
    "fit line.h5 --along 400:500 --depth 380:460 -o fitted.yaml",
)
@options.inputs
@options.output("Write the fitted settings, for --config.", required=False, form="OUT.yaml")
@options.figure("Draw sharpness against the parameter. Default: OUT.png.")
@click.option("--firn-thickness", is_flag=True, help="Fit the top firn layer's thickness instead.")
@click.option(
    "--range",
    "limits",
    type=options.Pair("MIN:MAX"),
    help="Values to try. Default: the index ± 0.3, or up to 2.5 times the thickness.",
)
@click.option(
    "--depth", "depths", type=options.Pair("MIN:MAX"), help="Depths that hold the scatterers."
)
@options.settings(*(name for name in USES["fit"] if name != "depth"), "overwrite")
@options.json_flag
@options.page
def fit_command(
    call: Call,
    output: Path | None,
    figure: Path | None,
    firn_thickness: bool,
    limits: tuple[float, float] | None,
    depths: tuple[float, float] | None,
    as_json: bool,
    width: str | None,
    dpi: int,
) -> None:
    """Find the ice index that focuses best, with its 95% uncertainty.

    Unless told otherwise, it uses no window and an aperture of 60°, or 90° if shallow. Where the
    data do not constrain the answer, it says so, gives no number and exits with status 1.
    """
    from sarfocus.focusing.fitting import CONFIDENCE
    from sarfocus.io import outputs
    from sarfocus.io.settings_file import settings_from, write_settings
    from sarfocus.plotting.diagnostics import save_sharpness
    from sarfocus.plotting.style import Page

    figure = options.figure_beside(output, figure)
    page = figure and Page(figure, width, dpi)
    call.will_write({output: settings_from("fit"), figure: page.kind if page else outputs.FIGURE})
    if depths:
        call = replace(
            call, settings=call.settings.updated({"depth": (*depths, depths[1] - depths[0])})
        )
    result = run(call, "firn_thickness" if firn_thickness else "ice_index", limits)

    if page:
        save_sharpness(page, result)
    if as_json:
        options.print_json(
            {
                result.parameter: result.value,
                f"{result.parameter}_uncertainty": result.uncertainty,
                "confidence": CONFIDENCE,
                "reason": result.reason,
                "regions": result.regions,
                "candidates": result.candidates.tolist(),
                "sharpness": result.sharpness.tolist(),
            }
        )
    if result.value is None:
        raise SarfocusError(result.summary)
    if not as_json:
        click.echo(result.summary)
        for start, end, top, bottom in result.regions:
            click.echo(
                f"  from distances {start:.5g} to {end:.5g} m, depths {top:.4g} to {bottom:.4g} m"
            )
    if output:
        write_settings(output, _as_yaml(result, call.settings), "fit")
