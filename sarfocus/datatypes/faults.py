"""Where the instrument or the flight has spoilt the echoes' power.

Each fault is a box of distance and two-way time in the records. A product keeps the list, so that
any later pick or horizon can tell which of its powers to withhold.
"""

import csv
import io
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Booleans, Floats, runs

MISSING, BURST, CLIPPING, NO_FIX, BANK = "missing echoes", "burst", "clipping", "no fix", "bank"

_MOST_ROLL = 5.0  # degrees, at which an antenna whose beam is 20° wide loses about 1 dB


class Fault(NamedTuple):
    cause: str
    start: float  # distance of its first pulse, m
    end: float  # and at which it ends
    earliest: float = -np.inf  # two-way time, s
    latest: float = np.inf


def faults_at(cause: str, present: Booleans, distance: Floats) -> list[Fault]:
    """Return a fault of the whole record for each run of pulses at which it is present."""
    return [Fault(cause, distance[start], distance[stop - 1]) for start, stop in runs(present)]


def signed_roll(roll: Floats | None, count: int) -> Floats:
    """Return the roll from −180° to 180°, or `count` NaN if none was recorded."""
    return np.full(count, np.nan) if roll is None else (roll + 180) % 360 - 180


def find_banks(roll: Floats, distance: Floats) -> list[Fault]:
    """Return the stretches in which the antennas look too far aside. Gaps in `roll` are bridged."""
    known = np.isfinite(roll)
    if not known.any():
        return []
    size = np.interp(distance, distance[known], np.abs(roll[known]))
    return faults_at(BANK, size > _MOST_ROLL, distance)


def fault_attributes(faults: Iterable[Fault]) -> dict[str, str]:
    """Return a product's attribute `faults`, as CSV. A sound line has none."""
    rows = [
        f"{cause},{start:.3f},{end:.3f},{earliest:.6g},{latest:.6g}"
        for cause, start, end, earliest, latest in sorted(set(faults), key=lambda f: (f[1:], f))
    ]
    return {"faults": "\n".join([",".join(Fault._fields), *rows])} if rows else {}


def parse_faults(text: str) -> list[Fault]:
    """Return the faults that a product's attribute lists."""
    try:
        rows = [row for row in csv.reader(io.StringIO(text)) if row][1:]
        return [Fault(cause, *map(float, numbers)) for cause, *numbers in rows]
    except (TypeError, ValueError):
        raise SarfocusError("the product's attribute 'faults' is damaged; make it again") from None
