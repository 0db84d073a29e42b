"""Measure the instrument's faults from its own echoes, and record what was found.

Each check returns a `Finding`, which has a value, its evidence, and any correction in words:

- `sample_axis` finds records that are upside down, or whose window moves.
- `time_zero` finds when the radar transmits.
- `phase` checks the phase's sign, the carrier frequency and the navigation's clock.
- `receivers` matches an array's channels.

This module writes the findings into a product's attributes, and words them for the user.
"""

from collections.abc import Mapping
from typing import Any

import yaml

from sarfocus.errors import warn
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.product import MEASURED
from sarfocus.pulses import Pulses
from sarfocus.settings import Settings

_PASIN2_DELAY = 1.4e-6  # s, as BAS takes it for a raw flight


def calibrated(settings: Settings, pulses: Pulses) -> Settings:
    """Return the settings with the corrections that were applied to a line."""
    applied = {f.name: f.value for f in pulses.findings if f.correction and f.name in MEASURED}
    return settings.updated(applied)


def stated_zero(pulses: Pulses, settings: Settings) -> float:
    """Return time zero in seconds, as the settings give it, or else the file."""
    if settings.system_delay is not None:
        return settings.system_delay
    if pulses.blocks is not None:
        return _PASIN2_DELAY
    return (pulses.archive and pulses.archive.zero) or 0.0


def is_picked(pulses: Pulses) -> bool:
    """Return whether the clearance was picked in the records, and not measured apart from them."""
    return pulses.archive is not None and pulses.archive.clearance_is_picked


def calibration_attributes(pulses: Pulses, settings: Settings) -> dict[str, Any]:
    """Return the attributes that record each finding, as YAML, and the time zero that was used."""
    record = {
        each.name: {"value": each.value, "evidence": each.evidence, "applied": each.correction}
        for each in pulses.findings
    }
    zero = stated_zero(pulses, calibrated(settings, pulses))
    evidence = record.get("system_delay", {}).get("evidence", "as --system-delay says")
    source = f"{format_delay(zero)}, {evidence}"
    return {"calibration": dump_yaml(record), "time_zero": zero, "time_zero_source": source}


def corrections(attributes: Mapping[str, Any]) -> list[str]:
    """Return each correction that a product records, with its evidence."""
    return [f"{each['applied']} ({each['evidence']})" for each in _applied(attributes)]


def describe_calibration(attributes: Mapping[str, Any]) -> list[str]:
    """Return the summary's line on what was corrected, if anything was."""
    listed = "; ".join(each["applied"] for each in _applied(attributes))
    return [f"Calibration: {listed}; corrected."] if listed else []


def warn_of_corrections(pulses: Pulses) -> None:
    """Warn of each correction, for a job that has no summary to name them."""
    warn(*(f"{each.correction}; corrected" for each in pulses.findings if each.correction))


def format_delay(seconds: float) -> str:
    if 1e-12 < abs(seconds) < 2e-7:
        return f"{seconds * 1e9:.3g} ns"
    return f"{round(seconds * 1e6, 3) + 0:.3g} µs"  # adding 0 turns −0 into 0


def _applied(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    record = yaml.safe_load(attributes.get("calibration", "")) or {}
    return [each for each in record.values() if each["applied"]]
