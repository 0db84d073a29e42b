"""The units that files use, as factors to metres, seconds, hertz and degrees."""

import math
import re

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats
from sarfocus.readers.units.leap_seconds import utc_from_gps

MATLAB_DAY_OF_1970 = 719_529
GPS_SECONDS = "gps-seconds-from-1970"  # as a layout names them; a file's own words are too vague
SAMPLES = "samples"  # counted from 0, in a layout that is known to label them wrongly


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
_ANGLE = _table(
    (1, "deg degree ° decimal arcdeg arc_degree angular_degree"),
    (180 / math.pi, "rad radian"),
    (1 / 60, "arcmin arcminute arc_minute"),
    (1 / 3600, "arcsec arcsecond arc_second"),
    (1e-6, "microdegree"),
)
_FREQUENCY = _table((1, "hz hertz"), (1e3, "khz"), (1e6, "mhz megahertz"), (1e9, "ghz"))

_KINDS = {
    **dict.fromkeys(["twtt", "time", "chirp_duration", "surface_pick", "bed_pick"], _TIME),
    **dict.fromkeys(["x", "y", "altitude", "clearance", "surface_elevation", "thickness"], _LENGTH),
    **dict.fromkeys(["receiver_offset", "transmitter_offset"], _LENGTH),
    **dict.fromkeys(["latitude", "longitude", "roll", "pitch", "heading"], _ANGLE),
    **dict.fromkeys(["carrier_frequency", "bandwidth"], _FREQUENCY),
}
QUANTITIES = tuple(_KINDS)


_DIRECTIONS = {"latitude": {"n": 1, "s": -1}, "longitude": {"e": 1, "w": -1}}
_COMPASS = re.compile(
    r"(.*?(?:degrees?|deg|°|rad|radians?|arcsec\w*?))[ _]*\(?(?:positive )?"
    r"(north|south|east|west|[nsew])(?:ward)?\)?"
)
_SINCE = re.compile(r"\s+(?:since|after|from|ref|@)\s+")
_DATE = re.compile(
    r"(?P<year>\d{4}(?=\d{4})|\d{1,4})(?:[-/]?(?P<month>\d\d?)(?:[-/]?(?P<day>\d\d?))?)?"
    r"(?:[ t_]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" *\(?(?:z|utc|gmt|ut)? *(?P<zone>(?:[+-]\d\d?(?::?\d\d)?)|0?0:00)?\)?"
)
_UNIX = re.compile(r"(the )?(unix |posix )?(epoch|time)|1970|1970-01-01([ t]00:00:00)?( ?z| utc)?")
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def convert(quantity: str, values: Floats, unit: str | None, calendar: str | None = None) -> Floats:
    """To sarfocus's units. A `time` may be counted from a date, or be a MATLAB day number."""
    text = (unit or "").strip().lower()
    if text in ("", SAMPLES):
        return values
    if quantity == "time" and re.search(r"datenum|january 0, year 0000", text):
        return (values - MATLAB_DAY_OF_1970) * 86_400
    if text == GPS_SECONDS:
        return utc_from_gps(values)
    table, sign, epoch = _KINDS[quantity], 1, 0.0
    text = text[1:-1] if text[0] + text[-1] in ("[]", "()") else text
    # The s of "degrees" is a plural, though UDUNITS makes "degreeS" south.
    is_plural = re.search(r"(degree|deg|rad|radian|arcsec|arcsecond)s$", text) and unit != "degreeS"
    name, sense = text, None if is_plural else _COMPASS.fullmatch(text)
    if quantity in _DIRECTIONS and sense:
        name, sign = sense[1], _DIRECTIONS[quantity].get(sense[2][0], 0)
    elif (
        quantity in _DIRECTIONS
        and re.search("south|west", text)
        and not re.search("north|east", text)
    ):
        sign = 0
    elif quantity == "time":
        name, *date = _SINCE.split(re.sub(r"[ ,]*\((utc|unix time)\)$| utc$", "", text), 1)
        # Any other word, such as "of the day" or "GPS", changes what the numbers count from.
        start = _epoch(date[0], (calendar or "standard").lower()) if date else 0.0
        sign, epoch = int(start is not None and name.isalpha()), start or 0.0
    words = (name, re.split(r"[\s_(,]", name)[0])
    factor = next(
        (table[w] for word in words for w in (word, word.removesuffix("s")) if w in table), 0
    )
    if not factor * sign:
        example = (
            "seconds since 2017-03-15 06:00 -06:00" if quantity == "time" else next(iter(table))
        )
        whole = f"{unit!r}" + (f" in the calendar {calendar!r}" if calendar else "")
        raise SarfocusError(
            f"{quantity} has the unit {whole}, which is not understood; give one such as "
            f"{example!r} under reader.units"
        )
    return values * (factor * sign) + epoch


def _epoch(date: str, calendar: str) -> float | None:
    """Seconds from 1970 to a date. cftime skips what it cannot parse, so it is given no such."""
    if calendar not in _CALENDARS:
        return None
    if _UNIX.fullmatch(date):
        return 0.0
    if not (found := _DATE.fullmatch(date)):
        return None
    import cftime  # slow to import, and plain files do without it

    parts = {"month": "1", "day": "1"} | {k: v for k, v in found.groupdict().items() if v}
    clock = ":".join(parts.get(name, "0") for name in ("hour", "minute", "second"))
    spelt = f"seconds since {parts['year']}-{parts['month']}-{parts['day']} {clock}"
    # The zone is worked out here, since some releases of cftime skip one such as -6:00.
    zone = re.fullmatch(r"([+-]?)(\d\d??):?(\d\d)?", parts.get("zone", "0"))
    assert zone is not None
    ahead = (3600 * int(zone[2]) + 60 * int(zone[3] or 0)) * (-1 if zone[1] == "-" else 1)
    try:
        local = cftime.date2num(cftime.num2date(0, spelt, calendar), "seconds since 1970-01-01")
        return float(local) - ahead
    except ValueError:
        return None
