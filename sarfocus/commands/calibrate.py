"""`calibrate`: what a line's surface echo says about the instrument."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
    calling,
    with_settings,
)
from sarfocus.errors import holding_warnings, recording_warnings, warn
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES
from sarfocus.sources import naming

if TYPE_CHECKING:
    from sarfocus.commands.calls import Config, Inputs
    from sarfocus.commands.keywords import (
        CalibrateSettings,
    )
    from sarfocus.preprocessing.line import Line
    from sarfocus.pulses import Finding


@dataclass(frozen=True)
class Calibration:
    """What a line's echoes say about its instrument, as `calibrate` returns it.

    Attributes
    ----------
    settings : dict
        Those that the line could tell, by name, as `focus` takes them. Delays are in s.
    evidence : dict
        For every setting that was checked, what was seen, or why the line cannot tell.

    Examples
    --------
    >>> found = sarfocus.calibrate("data/sample/line.h5")
    >>> found.settings["conjugate"], sorted(found.evidence)
    (False, ['conjugate', 'navigation_delay', 'reverse_samples', 'system_delay'])
    """

    settings: dict[str, Any]
    evidence: dict[str, str]


def run(call: Call, figure: Path | None = None) -> Calibration:
    """Measure each property afresh, as `focus` would if it were given none of them.

    The gain, phase and delay of an array's channels are drawn in `figure`.
    """
    from sarfocus.numerics.workers import thread_workers
    from sarfocus.preprocessing.calibration.receivers import NO_ERRORS, measure_receivers
    from sarfocus.preprocessing.firn import warn_if_firn_needed
    from sarfocus.preprocessing.opening import place_line
    from sarfocus.preprocessing.records import open_channels
    from sarfocus.product import MEASURED

    settings = call.settings.updated(dict.fromkeys(MEASURED) | {"surface_source": "auto"})
    with (
        recording_warnings(),  # so that each is given once, and not for each channel
        open_channels(call.sources, settings) as channels,
        naming(call.sources[0]),
        thread_workers(settings.threads) as workers,
    ):
        line, hears_surface = place_line(channels, settings, workers)
        warn_if_firn_needed(settings, line.pulses, line.clearance)
        findings, responses = list(line.pulses.findings), None
        if len(line.channels) > 1:
            errors = NO_ERRORS
            if hears_surface:
                errors, responses = measure_receivers(line, workers)
            findings += [errors, *_live_channels(errors, line, len(channels))]
    reason = "this line cannot tell: an antenna on the ground hears no surface echo"
    evidence = {name: reason for name in MEASURED if name != "channel_errors"}
    evidence |= {f.name: f.evidence for f in findings}
    told = {each.name: each.value for each in findings if each.value is not None}
    found = {name: told[name] for name in evidence if name in told and hasattr(settings, name)}
    if figure and responses and "channel_errors" in found:
        from sarfocus.plotting.diagnostics import save_channels
        from sarfocus.plotting.style import Page

        save_channels(
            Page(figure), responses, line.distance, call.sources[0].stem, line.pulses.simulated
        )
    return Calibration(found, evidence)


def _live_channels(errors: Finding, line: Line, count: int) -> list[Finding]:
    """Return the channels to use as a finding, if that is not all `count` of them."""
    from sarfocus.pulses import Finding

    live = list(dict.fromkeys(error["channel"] for error in errors.value or ()))
    names = [each.pulses.channel_name for each in line.channels]
    if live and (silent := [name for name in names if name not in live]):
        warn(f"channel {', '.join(silent)} is dead, or hears no steady surface echo; left out")
    if len(live) in (0, count):
        return []
    return [Finding("channels", live, "those that hear the surface")]


def _as_yaml(calibration: Calibration, settings: Settings) -> str:
    """Return the settings that were given, and then the findings, each under its evidence."""
    from sarfocus.io.yaml_file import dump_yaml

    given = settings.given(without={*calibration.settings, "threads"})
    lines = [dump_yaml(given)]
    for name, evidence in calibration.evidence.items():
        lines.append(f"# {name}: {' '.join(evidence.split())}\n")
        if name in calibration.settings:
            lines.append(dump_yaml({name: calibration.settings[name]}))
    return "".join(lines)


@with_settings()
def calibrate(
    source: Inputs, *, config: Config = None, **settings: Unpack[CalibrateSettings]
) -> Calibration:
    """Find what the surface echo says about the instrument.

    It checks the order of the samples, the sign of the phase, the system delay and the navigation
    clock's offset. For an array it also finds each channel's gain, phase and delay.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The pulses. A list holds the channels of one line.

    Returns
    -------
    Calibration
        The `settings` that the line could tell, with delays in s, and the `evidence` for each.

    Examples
    --------
    A file whose phase has the wrong sign is recognised, and the finding can be passed on:

    >>> pulses = xr.load_dataset("data/sample/line.h5", engine="h5netcdf", phony_dims="sort")
    >>> pulses["echo"] = pulses["echo"].conj()
    >>> found = sarfocus.calibrate(pulses)
    >>> found.settings["conjugate"]
    True
    >>> mended = sarfocus.focus(pulses, along=(400, 500), **found.settings)
    """
    with calling("calibrate", source, config, settings) as call:
        return run(call)


@options.command(
    "--output --config",
    "calibrate line.h5 -o calibration.yaml",
)
@options.inputs
@options.output("Write the findings, for --config.", required=False, form="CAL.yaml")
@options.figure("Draw an array's channels. Default: CAL.png.")
@options.settings(*USES["calibrate"], "overwrite")
@options.json_flag
def calibrate_command(
    call: Call,
    output: Path | None,
    figure: Path | None,
    as_json: bool,
) -> None:
    """Find the instrument's phase sign and delays.

    The surface echo shows the order of samples, the phase sign, the system delay and the
    navigation clock's offset. Each comes with its evidence, or is left out if the line cannot tell.
    For an array it also finds each channel's gain, phase and delay.
    """
    from sarfocus.io import outputs
    from sarfocus.io.settings_file import settings_from, write_settings
    from sarfocus.preprocessing.records import open_channels

    figure = options.figure_beside(output, figure)
    if figure and figure.exists():  # only an array is drawn, so only then is that file at risk
        with holding_warnings(), open_channels(call.sources, call.settings, quickly=True) as opened:
            figure = figure if len(opened) > 1 else None
    call.will_write({output: settings_from("calibrate"), figure: outputs.FIGURE})
    result = run(call, figure)
    if output:
        write_settings(output, _as_yaml(result, call.settings), "calibrate")
    if as_json:
        options.print_json(dataclasses.asdict(result))
        return
    for name, evidence in result.evidence.items():
        is_own = not hasattr(call.settings, name) and "cannot tell" not in evidence
        value = result.settings.get(name, "measured on each line" if is_own else "unknown")
        rows = value if isinstance(value, list) else []
        click.echo(f"{name}: {'' if rows else str(value).lower()}\n  {evidence}")
        for row in rows:
            words = ", ".join(f"{k}: {v}" for k, v in row.items()) if isinstance(row, dict) else row
            click.echo(f"  - {words}")
