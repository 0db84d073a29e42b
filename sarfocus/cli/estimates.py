"""Commands that estimate settings from the echoes."""

import dataclasses
from pathlib import Path

import click

from sarfocus.cli import options
from sarfocus.cli.printing import print_json
from sarfocus.errors import SarfocusError
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES


@options.command
@options.inputs
@options.output("Write the findings, for --config.", required=False, form="CAL.yaml")
@options.figure("Draw an array's channels. Default: CAL.png.")
@options.settings(*USES["calibrate"], "overwrite")
@options.json_flag
def calibrate(
    source: tuple[Path, ...],
    output: Path | None,
    figure: Path | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Find the instrument's phase sign and delays.

    The surface echo shows the order of samples, the phase sign, the system delay and the
    navigation clock's offset. Each comes with its evidence, or is left out if the line cannot tell.
    For an array it also finds each channel's gain, phase and delay.
    """
    from sarfocus.io import kinds
    from sarfocus.io.settings_file import settings_from, write_settings
    from sarfocus.preprocessing.records import open_channels
    from sarfocus.workflows.calibrate import calibrate_file, calibration_yaml

    if output:
        _check_yaml_name(output)
    figure = figure or (output and output.with_suffix(".png"))
    if figure and figure.exists():  # only an array is drawn, so only then is that file at risk
        with open_channels(source, settings, quickly=True) as opened:
            figure = figure if len(opened) > 1 else None
    options.will_write({output: settings_from("calibrate"), figure: kinds.FIGURE}, source, settings)
    result, channels = calibrate_file(source, settings)
    if channels and figure:
        from sarfocus.plotting.diagnostics import save_channels
        from sarfocus.plotting.style import Page

        line = channels.line
        save_channels(
            Page(figure), channels.responses, line.distance, source[0].stem, line.pulses.simulated
        )
    if output:
        write_settings(output, calibration_yaml(result, settings), "calibrate")
    if as_json:
        print_json(dataclasses.asdict(result))
        return
    for name, evidence in result.evidence.items():
        value = result.settings.get(name, "unknown")
        rows = value if isinstance(value, list) else []
        click.echo(f"{name}: {'' if rows else str(value).lower()}\n  {evidence}")
        for row in rows:
            words = ", ".join(f"{k}: {v}" for k, v in row.items()) if isinstance(row, dict) else row
            click.echo(f"  - {words}")


@options.command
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
def fit(
    source: tuple[Path, ...],
    output: Path | None,
    figure: Path | None,
    firn_thickness: bool,
    limits: tuple[float, float] | None,
    depths: tuple[float, float] | None,
    settings: Settings,
    as_json: bool,
    width: str | None,
    dpi: int,
) -> None:
    """Find the ice index that focuses best, with its 95% uncertainty.

    Unless told otherwise, it uses no window and an aperture of 60°, or 90° if shallow. Where the
    data do not constrain the answer, it says so, gives no number and exits with status 1.
    """
    from sarfocus.focusing.fitting import CONFIDENCE
    from sarfocus.io import kinds
    from sarfocus.io.settings_file import settings_from, write_settings
    from sarfocus.io.yaml_file import dump_yaml
    from sarfocus.plotting.diagnostics import save_sharpness
    from sarfocus.plotting.style import Page
    from sarfocus.workflows.fit import fit_file, fitted_settings

    if output:
        _check_yaml_name(output)
    figure = figure or (output and output.with_suffix(".png"))
    page = figure and Page(figure, width, dpi)
    drawn = page.kind if page else kinds.FIGURE
    options.will_write({output: settings_from("fit"), figure: drawn}, source, settings)
    if depths:
        settings = settings.updated({"depth": (*depths, depths[1] - depths[0])})
    result = fit_file(source, settings, "firn_thickness" if firn_thickness else "ice_index", limits)

    if page:
        save_sharpness(page, result)
    if as_json:
        print_json(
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
        text = f"# {result.summary}\n{dump_yaml(fitted_settings(settings, result))}"
        write_settings(output, text, "fit")


def _check_yaml_name(output: Path) -> None:
    if output.suffix.lower() not in (".yaml", ".yml"):
        raise SarfocusError(f"{output} is for settings, so end it in .yaml")
