"""The units that files use, as factors to metres, seconds, hertz and degrees."""

import math
import re
from datetime import UTC, datetime

from sarfocus.arrays import Floats
from sarfocus.errors import SarfocusError

MATLAB_DAY_OF_1970 = 719_529


def _table(*entries: tuple[float, str]) -> dict[str, float]:
    return {name: factor for factor, names in entries for name in names.split()}


_TIME = _table(
    (1, "s sec second"),
    (1e-3, "ms msec millisecond"),
    (1e-6, "us µs μs usec microsec microsecond"),
    (1e-9, "ns nsec nanosec nanosecond"),
    (1e-12, "ps picosecond"),
    (60, "min minute"),
    (3600, "h hr hour"),
    (86_400, "d day"),
)
_LENGTH = _table(
    (1, "m meter metre"),
    (1e3, "km kilometer kilometre"),
    (1e-2, "cm centimeter centimetre"),
    (1e-3, "mm millimeter millimetre"),
    (0.3048, "ft foot feet"),
)
_ANGLE = _table((1, "deg degree ° decimal degreen degreee"), (180 / math.pi, "rad radian"))
_FREQUENCY = _table((1, "hz hertz"), (1e3, "khz"), (1e6, "mhz megahertz"), (1e9, "ghz"))

_KINDS = {
    **dict.fromkeys(["twtt", "time"], _TIME),
    **dict.fromkeys(["x", "y", "altitude", "clearance"], _LENGTH),
    **dict.fromkeys(["latitude", "longitude", "roll", "pitch", "heading"], _ANGLE),
    **dict.fromkeys(["carrier_frequency", "bandwidth"], _FREQUENCY),
}
QUANTITIES = tuple(_KINDS)


def convert(quantity: str, values: Floats, unit: str | None) -> Floats:
    """To sarfocus's units. A `time` may be counted from a date, or be a MATLAB day number."""
    text = (unit or "").strip().lower()
    if not text:
        return values
    if quantity == "time" and re.search(r"datenum|january 0, year 0000", text):
        return (values - MATLAB_DAY_OF_1970) * 86_400
    word = re.split(r"[\s_(,]", text.strip("[]()"))[0]
    table = _KINDS[quantity]
    factor = table.get(word, table.get(word.removesuffix("s")))
    epoch = _epoch(text.partition(" since ")[2]) if quantity == "time" else 0.0
    if factor is None or epoch is None or re.search(r"[\s_](south|west)", text):
        raise SarfocusError(
            f"{quantity} has the unit {unit!r}, which is not understood; give one such as "
            f"{next(iter(table))!r} under reader.units"
        )
    return values * factor + epoch


def _epoch(date: str) -> float | None:
    if not date or "epoch" in date:
        return 0.0
    found = re.match(r"(\d{4})(?:-(\d+)-(\d+)(?:[ t](\d+):(\d+)(?::(\d+))?)?)?", date)
    try:
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups())  # type: ignore[union-attr]
        return datetime(year, month or 1, day or 1, hour, minute, second, tzinfo=UTC).timestamp()
    except (AttributeError, ValueError):
        return None
