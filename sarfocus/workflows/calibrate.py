"""From a file to the settings that its instrument needs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sarfocus.calibration.inspection import SETTINGS, corrected, inspect
from sarfocus.errors import warn
from sarfocus.files.yaml_file import dump_yaml
from sarfocus.geometry.navigation import clean_track
from sarfocus.readers.hdf5 import naming
from sarfocus.readers.inputs import open_pulses
from sarfocus.settings import Settings
from sarfocus.workers import thread_workers


@dataclass(frozen=True)
class Calibration:
    """What a line's echoes say about its instrument."""

    settings: dict[str, Any]
    """Those that the line could tell, by name, as `focus` takes them."""
    evidence: dict[str, str]
    """For every setting that was checked, why; or why the line cannot tell."""


def calibrate_file(source: Path, settings: Settings) -> Calibration:
    """Each time that the records turn out to need turning over, look again with that done."""
    found: dict[str, Any] = {}
    evidence: dict[str, str] = {}
    while len(evidence) < len(SETTINGS):
        with (
            open_pulses(source, settings) as pulses,
            naming(source),
            thread_workers(settings.threads) as workers,
        ):
            track = clean_track(pulses.navigation, settings.lever_arm, settings.navigation_delay)
            findings = inspect(pulses, track, workers).findings
        fresh = [finding for finding in findings if finding.setting not in evidence]
        for finding in fresh:
            evidence[finding.setting] = finding.evidence
            if finding.change is not None:
                found[finding.setting] = corrected(settings, finding)
        settings = settings.updated(found)
        if not fresh:
            reason = "this line cannot tell: its echoes contradict each other"
            evidence = dict.fromkeys(SETTINGS, reason) | evidence
    warn(*pulses.warnings, *track.warnings)
    return Calibration(found, evidence)


def calibration_yaml(calibration: Calibration, settings: Settings) -> str:
    """The settings that were given, and then the findings, each under its evidence."""
    given = settings.given(without={*calibration.settings, "threads"})
    lines = [dump_yaml(given)]
    for name, evidence in calibration.evidence.items():
        lines.append(f"# {name}: {evidence}\n")
        if name in calibration.settings:
            lines.append(dump_yaml({name: calibration.settings[name]}))
    return "".join(lines)
