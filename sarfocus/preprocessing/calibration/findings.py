"""What a product records of its calibration, and how that is told."""

from collections.abc import Mapping
from typing import Any

import yaml

from sarfocus.io.yaml_file import dump_yaml
from sarfocus.preprocessing.calibration.time_zero import in_words, stated_zero
from sarfocus.product import MEASURED, Product
from sarfocus.pulses import Pulses
from sarfocus.settings import Settings

_GIVEN = "as --system-delay says"


def calibrated(settings: Settings, pulses: Pulses) -> Settings:
    """The settings with the corrections that were applied to a line."""
    applied = {f.name: f.value for f in pulses.findings if f.correction and f.name in MEASURED}
    return settings.updated(applied)


def calibration_attributes(pulses: Pulses, settings: Settings) -> dict[str, Any]:
    """Each finding with its evidence, as YAML; and time zero in s, whatever gave it."""
    record = {
        each.name: {"value": each.value, "evidence": each.evidence, "applied": each.correction}
        for each in pulses.findings
    }
    zero = stated_zero(pulses, calibrated(settings, pulses))
    source = f"{in_words(zero)}, {record.get('system_delay', {}).get('evidence', _GIVEN)}"
    return {"calibration": dump_yaml(record), "time_zero": zero, "time_zero_source": source}


def corrections(attributes: Mapping[str, Any]) -> list[str]:
    """Each correction that was applied, with its evidence."""
    return [f"{each['applied']} ({each['evidence']})" for each in _applied(attributes)]


def correction_notes(pulses: Pulses) -> list[str]:
    """Return a warning for each correction, for a job that has no summary to name it."""
    return [f"{each.correction}; corrected" for each in pulses.findings if each.correction]


def describe_calibration(attributes: Mapping[str, Any]) -> str:
    """Return the summary's line on what was corrected."""
    applied = "; ".join(each["applied"] for each in _applied(attributes))
    return (
        f"Calibration: {applied}; corrected." if applied else "Calibration: nothing was corrected."
    )


def measured_settings(product: Product) -> list[str]:
    """Those that were found for a product's own line, and so say nothing of another.

    A product with no record of them cannot tell a 0 that was given from one that was assumed.
    """
    attributes = product.attributes
    if "calibration" in attributes:
        return [name for name in MEASURED if name in _record(attributes)]
    was_found = _GIVEN not in attributes.get("time_zero_source", _GIVEN)
    unset = [name for name in MEASURED if not getattr(product.settings, name)]
    return [*unset, "system_delay"] if was_found else unset


def _applied(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [each for each in _record(attributes).values() if each["applied"]]


def _record(attributes: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return yaml.safe_load(attributes.get("calibration", "")) or {}
