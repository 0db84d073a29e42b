"""From a file to the settings that its instrument needs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from sarfocus.errors import warn
from sarfocus.io.files import naming
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.calibration.findings import MEASURED
from sarfocus.preprocessing.calibration.receivers import NO_ERRORS, Responses, measure_receivers
from sarfocus.preprocessing.firn import firn_request
from sarfocus.preprocessing.line import Line
from sarfocus.preprocessing.opening import place_line
from sarfocus.preprocessing.records import Inputs, open_channels, paths_of
from sarfocus.pulses import Finding
from sarfocus.settings import Settings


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


class ChannelResponses(NamedTuple):
    """What a figure of the channels needs."""

    responses: Responses
    line: Line


def calibrate_file(
    source: Inputs, settings: Settings
) -> tuple[Calibration, ChannelResponses | None]:
    """Measure each property afresh, as `focus` would if it were given none of them."""
    settings = settings.updated(dict.fromkeys(MEASURED) | {"surface_source": "auto"})
    with (
        open_channels(source, settings) as channels,
        naming(paths_of(source)[0]),
        thread_workers(settings.threads) as workers,
    ):
        line, hears_surface = place_line(channels, settings, workers)
        warn(*firn_request(settings, line.pulses, line.clearance))
        findings, responses = list(line.pulses.findings), None
        if len(line.channels) > 1:
            errors = NO_ERRORS
            if hears_surface:
                errors, responses = measure_receivers(line, workers)
            findings += [errors, *_live_channels(errors, line, len(channels))]
    reason = "this line cannot tell: an antenna on the ground hears no surface echo"
    evidence = dict.fromkeys(MEASURED[:-1], reason) | {f.name: f.evidence for f in findings}
    told = {each.name: each.value for each in findings if each.value is not None}
    found = {name: told[name] for name in evidence if name in told and hasattr(settings, name)}
    figure = ChannelResponses(responses, line) if responses and "channel_errors" in found else None
    return Calibration(found, evidence), figure


def _live_channels(errors: Finding, line: Line, count: int) -> list[Finding]:
    """Return the channels to use as a finding, if that is not all `count` of them."""
    live = list(dict.fromkeys(error["channel"] for error in errors.value or ()))
    names = [each.pulses.channel_name for each in line.channels]
    if live and (silent := [name for name in names if name not in live]):
        warn(f"channel {', '.join(silent)} is dead, or hears no steady surface echo; left out")
    if len(live) in (0, count):
        return []
    return [Finding("channels", live, "those that hear the surface")]


def calibration_yaml(calibration: Calibration, settings: Settings) -> str:
    """The settings that were given, and then the findings, each under its evidence."""
    given = settings.given(without={*calibration.settings, "threads"})
    lines = [dump_yaml(given)]
    for name, evidence in calibration.evidence.items():
        lines.append(f"# {name}: {' '.join(evidence.split())}\n")
        if name in calibration.settings:
            lines.append(dump_yaml({name: calibration.settings[name]}))
    return "".join(lines)
