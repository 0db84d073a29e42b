"""Where an array's antennas are: forward, right and down from the navigated point, in metres."""

from typing import NamedTuple

import numpy as np

Offset = tuple[float, float, float]


class Antennas(NamedTuple):
    """One channel's."""

    name: str
    receiver: Offset | None = None
    transmitter: Offset | None = None  # None if the receiver hears its own pulse


# From BAS's calibration-processing-parameters-PASIN2: forward, to port and up, when parked.
_SURVEYED = {
    "P1": (0.010, 8.3751, 2.614),
    "P2": (-0.010, 6.7651, 2.548),
    "P3": (0.003, 5.1653, 2.454),
    "P4": (0.0, 3.54, 2.356),
    "B5": (-2.915, 1.469, 0.85),
    "B6": (-2.915, 0.5, 0.85),
    "B7": (-2.915, -0.505, 0.85),
    "B8": (-2.915, -1.469, 0.85),
    "S9": (0.0, -3.51, 2.356),
    "SA": (-0.005, -5.1295, 2.454),
    "SB": (-0.003, -6.7403, 2.548),
    "SC": (0.005, -8.3695, 2.614),
}
_NAVIGATED = (-2.323, 0.012, 1.435)

PASIN2: dict[str, Offset] = {
    name: tuple(((np.array(place) - _NAVIGATED) * [1, -1, -1]).tolist())
    for name, place in _SURVEYED.items()
}


def pasin2_centre(*groups: str) -> Offset | None:
    """The phase centre of one antenna, or of several fed together, such as P1234 or S9ABC."""
    names = [group[0] + letter for group in groups for letter in group[1:]]
    if not names or set(names) - set(PASIN2):
        return None
    return tuple(np.mean([PASIN2[name] for name in names], axis=0).tolist())


def find_channel(label: str, names: list[str]) -> int | None:
    """By name, in any letter case, or else by number from 1."""
    lower = [name.lower() for name in names]
    if label.lower() in lower:
        return lower.index(label.lower())
    return int(label) - 1 if label.isdecimal() and 1 <= int(label) <= len(names) else None
