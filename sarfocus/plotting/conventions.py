"""Colours, scales, titles and marks that are the same whether Matplotlib or Pillow draws them.

Every figure draws a confident pick as a line, and a doubtful one as beads. A bead differs from a
line in shape, and is light with a dark rim. So it shows in greyscale, on any background, and for a
single column.
"""

from typing import Literal

import numpy as np

from sarfocus.numerics import Floats

DistanceUnit = Literal["auto", "m", "km"]
Limits = tuple[float, float]

# From Okabe and Ito's palette, which colour-blind readers can separate.
ORANGE, BLUE, VERMILION, GREEN, PINK = "#e69f00", "#0072b2", "#d55e00", "#009e73", "#cc79a7"
SKY, YELLOW = "#56b4e9", "#f0e442"

METRES_IN = {"m": 1, "km": 1000}

_LONGEST_IN_METRES = 2000  # m; a longer axis is labelled in km
_MOST_SAMPLES = 200_000  # of an image's pixels, which are enough for a percentile
_BEAD_SPACING = 2.2  # diameters from one bead to the next, so that the echo shows between them


def full_title(text: str, simulated: bool) -> str:
    """Return a title that says so if the data are simulated."""
    if simulated and "simulated" not in text.lower():
        return f"{text} (simulated)" if text else "Simulated"
    return text


def distance_unit(length: float, chosen: DistanceUnit = "auto") -> str:
    """Return "m" or "km", for an axis that is `length` metres long."""
    if chosen != "auto":
        return chosen
    return "km" if length > _LONGEST_IN_METRES else "m"


def automatic_limits(*levels: Floats, span: float) -> Limits:
    """Return a scale from under the noise to under the brightest echoes, at most `span` dB wide."""
    finite = [level[np.isfinite(level)] for level in levels]
    lows, highs = [], []
    for values in filter(len, finite):
        sample = values[:: len(values) // _MOST_SAMPLES + 1]
        lows.append(np.percentile(sample, 15))
        highs.append(max(np.percentile(sample, 99.8), values.max() - 20))
    if not highs:
        return -1.0, 0.0
    high = max(highs)
    return float(np.floor(np.clip(min(lows), high - span, high - 15))), float(np.ceil(high))


def doubt_label(min_confidence: float) -> str:
    return f"Doubtful pick (confidence under {min_confidence:g})"


def bead_places(places: Floats, diameter: Floats | float) -> Floats:
    """Return enough of some places that each of them has a bead on it or beside it.

    `places` has rows of two coordinates, and `diameter` is a bead's in the units of each.
    """
    places = places[np.isfinite(places).all(axis=1)]
    scaled = places / diameter
    # Keep one in each half diameter first, so that the loop grows with the figure, not the line.
    candidates = np.sort(np.unique(np.floor(2 * scaled) @ [1, 1j], return_index=True)[1])
    points, kept = scaled[candidates] @ [1, 1j], []
    while len(points):
        kept.append(candidates[0])
        is_far = np.abs(points - points[0]) >= _BEAD_SPACING
        points, candidates = points[is_far], candidates[is_far]
    return np.asarray(places[np.array(kept, int)])
