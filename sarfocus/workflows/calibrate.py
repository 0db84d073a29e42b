"""From a file to the settings that its instrument needs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sarfocus.calibration.inspection import SETTINGS, Inspection, corrected_setting
from sarfocus.calibration.receiver_errors import find_errors
from sarfocus.calibration.receivers import Responses
from sarfocus.errors import count_of, warn
from sarfocus.files.paths import naming
from sarfocus.files.yaml_file import dump_yaml
from sarfocus.geometry.line import Line
from sarfocus.intake.lines import place_line
from sarfocus.intake.records import Inputs, open_channels, paths_of
from sarfocus.numerics.workers import Workers, thread_workers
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
    """Each time that a finding changes what later checks would see, look again with it applied."""
    found: dict[str, Any] = {}
    evidence: dict[str, str] = {}
    settings = settings.updated({"channel_errors": (), "surface_source": "auto"})  # start afresh
    while True:
        with (
            open_channels(source, settings) as channels,
            naming(paths_of(source)[0]),
            thread_workers(settings.threads) as workers,
        ):
            line, seen = place_line(channels, settings, workers)
            assert seen is not None
            fresh = [finding for finding in seen.findings if finding.setting not in evidence]
            for finding in fresh:
                evidence[finding.setting] = finding.evidence
                if finding.change is not None:
                    found[finding.setting] = corrected_setting(settings, finding)
            unsettled = len(evidence) < len(SETTINGS) or (
                bool(line.channels) and any(f.change for f in fresh)
            )
            if fresh and unsettled:
                settings = settings.updated(found)
                continue
            reason = "this line cannot tell: its echoes contradict each other"
            result = Calibration(found, dict.fromkeys(SETTINGS, reason) | evidence)
            warn(*line.warnings)
            if len(line.channels) < 2:
                return result, None
            return result, _calibrate_channels(line, seen, len(channels), result, workers)


def _calibrate_channels(
    line: Line, seen: Inspection, count: int, result: Calibration, workers: Workers
) -> ChannelResponses | None:
    name, chunks = "channel_errors", line.pulses.radar.chunks(0, len(line.pulses))
    responses = Responses.of(line, chunks, workers) if seen.echo and seen.echo.in_place else None
    measured = responses and find_errors(responses, line.time)
    if responses is None or not measured:
        result.evidence[name] = "this line cannot tell: its channels share no steady surface echo"
        return None
    errors, unsteady = measured
    live = list(dict.fromkeys(error.channel for error in errors))
    result.settings[name] = [error.model_dump(exclude_defaults=True) for error in errors]
    spans = np.ptp([(error.gain, error.delay * 1e9) for error in errors], axis=0)
    result.evidence[name] = (
        f"the surface echo in {len(live)} channels differs by {spans[0]:.1f} dB and "
        f"{spans[1]:.1f} ns, "
        f"with {count_of(len(errors) - len(live), 'slip')}; a slope across the track would "
        "pass for phase"
    )
    if unsteady:
        warn(f"channel {', '.join(unsteady)} is dead, or hears no steady surface echo; left out")
    if len(live) < count:
        result.settings["channels"] = live
        result.evidence["channels"] = "those that hear the surface"
    return ChannelResponses(responses, line)


def calibration_yaml(calibration: Calibration, settings: Settings) -> str:
    """The settings that were given, and then the findings, each under its evidence."""
    given = settings.given(without={*calibration.settings, "threads"})
    lines = [dump_yaml(given)]
    for name, evidence in calibration.evidence.items():
        lines.append(f"# {name}: {' '.join(evidence.split())}\n")
        if name in calibration.settings:
            lines.append(dump_yaml({name: calibration.settings[name]}))
    return "".join(lines)
