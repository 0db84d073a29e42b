"""Colours, scales and titles that hold whatever draws them."""

from typing import Literal

import numpy as np

from sarfocus.numerics import Floats

DistanceUnit = Literal["auto", "m", "km"]

# From Okabe and Ito's palette, which colour-blind readers can separate.
ORANGE, BLUE, VERMILION, GREEN, PINK = "#e69f00", "#0072b2", "#d55e00", "#009e73", "#cc79a7"
SKY, YELLOW = "#56b4e9", "#f0e442"
POINTS_PER_INCH = 72


def full_title(text: str, simulated: bool) -> str:
    if simulated and "simulated" not in text.lower():
        return f"{text} (simulated)" if text else "Simulated"
    return text


def distance_unit(length: float, chosen: DistanceUnit = "auto") -> tuple[str, int]:
    """Its name and its size in metres, for an axis of some length."""
    is_long = length > 2000 if chosen == "auto" else chosen == "km"
    return ("km", 1000) if is_long else ("m", 1)


def automatic_limits(*levels: Floats, span: float) -> tuple[float, float]:
    """From just under the noise to just under the brightest echoes, over at most `span` dB."""
    finite = [values[np.isfinite(values)] for values in (level.ravel() for level in levels)]
    finite = [values for values in finite if len(values)]
    if not finite:
        return -1.0, 0.0
    high = max(max(np.percentile(v[:: len(v) // 200_000 + 1], 99.8), v.max() - 20) for v in finite)
    low = min(np.percentile(values[:: len(values) // 200_000 + 1], 15) for values in finite)
    return float(np.floor(np.clip(low, high - span, high - 15))), float(np.ceil(high))
