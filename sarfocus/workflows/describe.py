"""What any input holds: pulses, an echogram, a product or a swath."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sarfocus.errors import SarfocusError
from sarfocus.focusing.quality import Peak, measure_peak
from sarfocus.io.swath_file import holds_swath, load_swath
from sarfocus.preprocessing.echogram import open_image
from sarfocus.preprocessing.firn import FirnNeeded
from sarfocus.settings import Settings
from sarfocus.workflows.info import summarise_product, summarise_pulses
from sarfocus.workflows.pick import warn_of_fixed_depths
from sarfocus.workflows.swath_results import summarise_swath, swath_confidence

_UNITS = {
    "_m_per_s": " m/s",
    "_db_per_km": " dB/km",
    "_m": " m",
    "_mhz": " MHz",
    "_us": " µs",
    "_deg": "°",
    "_percent": "%",
}


def describe_file(
    source: Sequence[Path], settings: Settings, peak: tuple[float, float] | None = None
) -> tuple[dict[str, Any], Peak | None]:
    """A summary, and the `peak` near a distance and depth if one is given."""
    try:
        return _describe(source, settings, peak)
    except FirnNeeded as error:
        summary, measured = _describe(source, settings.with_layers(()), peak)
        warnings = [*summary["warnings"], f"{error}. The depths here are those of uniform ice"]
        return summary | {"firn_source": "unknown", "warnings": warnings}, measured


def _describe(
    source: Sequence[Path], settings: Settings, peak: tuple[float, float] | None
) -> tuple[dict[str, Any], Peak | None]:
    if holds_swath(source[0]):
        swath = load_swath(source[0])[0]
        return summarise_swath(swath, swath_confidence(swath, settings)), None
    with open_image(source[0], settings) as product:
        if product is None:
            if peak:
                raise SarfocusError(f"--peak needs a product; focus {source[0]} first")
            return summarise_pulses(source, settings), None
        if len(source) > 1:
            raise SarfocusError(
                "several inputs must be channels of one line; give one image at a time"
            )
        warn_of_fixed_depths(product, settings)
        summary = summarise_product(product.judged_by(settings))
        return summary, measure_peak(product, *peak) if peak else None


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Labels and values for people to read, with units in place of the names' endings."""
    return [row for name, value in summary.items() for row in _rows(name, value)]


def _rows(name: str, value: Any) -> list[tuple[str, str]]:
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    label = name.removesuffix(suffix).replace("_", " ").capitalize()
    if value is None:
        return []
    if isinstance(value, list):
        return [(label * (number == 0), item) for number, item in enumerate(value or ["none"])]
    if isinstance(value, bool):
        return [(label, "yes" if value else "no")]
    parts = value if isinstance(value, tuple) else (value,)
    texts = [
        f"{round(part, 6) + 0:.6g}" if isinstance(part, float) else str(part) for part in parts
    ]
    return [(label, " to ".join(dict.fromkeys(texts)) + _UNITS.get(suffix, ""))]
