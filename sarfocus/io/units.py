"""Turn the numbers in a file into metres, seconds since 1970 in UTC, hertz and degrees.

The numbers that stand for "no value" without being declared so, such as −9999, become NaN.
"""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Booleans, Floats, runs
from sarfocus.pulses import Navigation

# Two units that only a layout names, because a file's own words for them are too vague.
GPS_SECONDS = "gps-seconds-from-1970"
SAMPLES = "samples"  # counted from 0

_MATLAB_DAY_OF_1970 = 719_529
# The first month after each leap second since GPS time began. None has been added since 2016.
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 "
    "1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS = np.array(_LEAP_MONTHS.split(), "datetime64[s]").astype(float)

_USUAL_FILLS = (-999.0, -9999.0, -99999.0)
_LEAST_NONZERO = 0.05  # share of a series, for its zeros to be the odd values

# The spellings of each unit, by its size.
_TIME = {
    1: "s sec second",
    1e-3: "ms msec millisecond",
    1e-6: "us µs μs usec microsec microsecond",
    1e-9: "ns nsec nanosec nanosecond",
    1e-12: "ps picosecond",
    60: "min minute",
    3600: "h hr hour",
    86_400: "d day",
}
_LENGTH = {
    1: "m meter metre",
    1e3: "km kilometer kilometre",
    1e-2: "cm centimeter centimetre",
    1e-3: "mm millimeter millimetre",
    0.3048: "ft foot feet",
}
_ANGLE = {
    1: "deg degree ° decimal arcdeg arc_degree angular_degree",
    180 / math.pi: "rad radian",
    1 / 60: "arcmin arcminute arc_minute",
    1 / 3600: "arcsec arcsecond arc_second",
    1e-6: "microdegree",
}
_FREQUENCY = {1: "hz hertz", 1e3: "khz", 1e6: "mhz megahertz", 1e9: "ghz"}
_UNITS = {
    **dict.fromkeys(["twtt", "time", "chirp_duration", "surface_pick", "bed_pick"], _TIME),
    **dict.fromkeys(["x", "y", "altitude", "clearance", "surface_elevation", "thickness"], _LENGTH),
    **dict.fromkeys(["receiver_offset", "transmitter_offset"], _LENGTH),
    **dict.fromkeys(["latitude", "longitude", "roll", "pitch", "heading"], _ANGLE),
    **dict.fromkeys(["carrier_frequency", "bandwidth"], _FREQUENCY),
}
QUANTITIES = tuple(_UNITS)

_SIGNS = {"latitude": {"n": 1, "s": -1}, "longitude": {"e": 1, "w": -1}}
_COMPASS = re.compile(
    r"(.*?(?:degrees?|deg|°|rad|radians?|arcsec\w*?))[ _]*\(?(?:positive )?"
    r"(north|south|east|west|[nsew])(?:ward)?\)?"
)
_SINCE = re.compile(r"\s+(?:since|after|from|ref|@)\s+")
_DATE = re.compile(
    r"(?P<year>\d{4}(?=\d{4})|\d{1,4})(?:[-/]?(?P<month>\d\d?)(?:[-/]?(?P<day>\d\d?))?)?"
    r"(?:[ t_]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" *\(?(?:z|utc|gmt|ut)? *"
    r"(?:(?P<sign>[+-])(?P<zone_hours>\d\d??)(?::?(?P<zone_minutes>\d\d))?|0?0:00)?\)?"
)
_UNIX = re.compile(r"(the )?(unix |posix )?(epoch|time)|1970|1970-01-01([ t]00:00:00)?( ?z| utc)?")
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def convert(quantity: str, values: Floats, unit: str | None, calendar: str | None = None) -> Floats:
    """Return values in sarfocus's units. A `time` may count from a date, or be a MATLAB day."""
    text = (unit or "").strip().lower()
    if text in ("", SAMPLES):
        return values
    if quantity == "time" and re.search(r"datenum|january 0, year 0000", text):
        return (values - _MATLAB_DAY_OF_1970) * 86_400
    if text == GPS_SECONDS:
        return utc_from_gps(values)
    if text[0] + text[-1] in ("[]", "()"):
        text = text[1:-1]
    sign, epoch = 1, 0.0
    if quantity in _SIGNS:
        text, sign = _split_compass_point(quantity, text, unit == "degreeS")
    elif quantity == "time":
        text, *date = _SINCE.split(re.sub(r"[ ,]*\((utc|unix time)\)$| utc$", "", text), 1)
        if date:
            epoch = _epoch(date[0], (calendar or "standard").lower())
        if not text.isalpha():  # such words as "of the day" or "GPS" change what it counts from
            epoch = math.nan
    sizes = {name: size for size, names in _UNITS[quantity].items() for name in names.split()}
    for word in (text, re.split(r"[\s_(,]", text)[0]):
        size = sizes.get(word) or sizes.get(word.removesuffix("s"))
        if size and sign and not math.isnan(epoch):
            return values * (size * sign) + epoch
    example = "seconds since 2017-03-15 06:00 -06:00" if quantity == "time" else next(iter(sizes))
    whole = f"{unit!r} in the calendar {calendar!r}" if calendar else repr(unit)
    raise SarfocusError(
        f"{quantity} has the unit {whole}, which is not understood; give one such as "
        f"{example!r} under reader.units"
    )


def gps_from_utc(time: Floats) -> Floats:
    """Return GPS time, which is ahead of UTC by the leap seconds. Both are in s since 1970."""
    return time + np.searchsorted(_LEAPS, time, "right")


def utc_from_gps(time: Floats) -> Floats:
    return time - np.searchsorted(gps_from_utc(_LEAPS), time, "right")


def mask_fills(values: Floats) -> Floats:
    """Return a series with NaN for the usual fill values, unless it really passes through one."""
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    is_fill = np.isin(values, _USUAL_FILLS)
    clean = np.pad(np.where(is_fill, np.nan, values), 1, constant_values=np.nan)
    on_course = (np.abs(clean[:-2] - values) < 20) | (np.abs(clean[2:] - values) < 20)
    return np.where(is_fill & ~on_course, np.nan, values)


def without_zeros(navigation: Navigation) -> Navigation:
    """Return navigation with NaN for the zeros that it leaps to, out of its own course."""
    horizontal = navigation.horizontal
    is_zero = horizontal == 0
    if navigation.geodetic:
        # Places are compared on the globe, where a line over a pole makes no leap to longitude 0.
        lost = np.zeros(len(horizontal), bool)
        for zero in (is_zero.all(axis=1), *is_zero.T):
            if zero.any():
                points = _on_a_globe(np.where(lost[:, None], np.nan, horizontal))
                lost |= _false_zeros(points, zero, 1e-3)
    else:  # a local line may well run along an axis
        lost = _false_zeros(horizontal, is_zero.all(axis=1), 5.0)
    masked: dict[str, Any] = {}  # A series that has none is left for all channels to share.
    if lost.any():
        masked["horizontal"] = np.where(lost[:, None], np.nan, horizontal)
    least_leaps = {"altitude": 0.5, "clearance": 0.5, "surface_elevation": 0.5, "time": 60.0}
    for name, least_leap in least_leaps.items():
        series = getattr(navigation, name)
        if (
            series is not None
            and (lost := _false_zeros(series[:, None], series == 0, least_leap)).any()
        ):
            masked[name] = np.where(lost, np.nan, series)
    return replace(navigation, **masked)


def _split_compass_point(quantity: str, text: str, ends_in_south: bool) -> tuple[str, int]:
    """Return an angle's unit without its compass point, and the sign, or 0 if it cannot be."""
    # The s of "degrees" is a plural, though UDUNITS makes "degreeS" south.
    is_plural = re.search(r"(degree|deg|rad|radian|arcsec|arcsecond)s$", text)
    if (ends_in_south or not is_plural) and (found := _COMPASS.fullmatch(text)):
        return found[1], _SIGNS[quantity].get(found[2][0], 0)
    is_unclear = re.search("south|west", text) and not re.search("north|east", text)
    return text, 0 if is_unclear else 1


def _epoch(date: str, calendar: str) -> float:
    """Return the seconds from 1970 to a date, or NaN if the date is not understood.

    The date is parsed here, because cftime skips what it cannot parse, such as "EST" or "-6:00".
    """
    if calendar not in _CALENDARS:
        return math.nan
    if _UNIX.fullmatch(date):
        return 0.0
    if not (found := _DATE.fullmatch(date)):
        return math.nan
    import cftime  # slow to import, and plain files do without it

    parts = found.groupdict("0") | {name: found[name] or "1" for name in ("month", "day")}
    spelt = "seconds since {year}-{month}-{day} {hour}:{minute}:{second}".format_map(parts)
    ahead = 3600 * int(parts["zone_hours"]) + 60 * int(parts["zone_minutes"])
    try:
        local = cftime.date2num(cftime.num2date(0, spelt, calendar), "seconds since 1970-01-01")
    except ValueError:
        return math.nan
    return float(local) + (ahead if found["sign"] == "-" else -ahead)


def _on_a_globe(horizontal: Floats) -> Floats:
    """Return Cartesian points for (longitude, latitude), in units of one degree of arc."""
    longitude, latitude = np.radians(np.where(np.isfinite(horizontal), horizontal, np.nan)).T
    across = np.cos(latitude)
    points = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return np.asarray(np.degrees(np.column_stack(points)))


def _false_zeros(series: Floats, is_zero: Booleans, least_leap: float) -> Booleans:
    """Return a mask of the runs of `is_zero` that a series, pulse × component, leaps to and from.

    A leap is over ten times the series' usual step, and over `least_leap` in its own unit.
    """
    is_false = np.zeros(len(series), bool)
    known = np.flatnonzero(np.isfinite(series).all(axis=1))
    values, zero = series[known], is_zero[known]
    if not zero.any() or np.mean(~zero) < _LEAST_NONZERO:
        return is_false
    steps = np.linalg.norm(np.diff(values, axis=0), axis=1)[~zero[1:] & ~zero[:-1]]
    usual = np.percentile(steps[steps > 0], 90) if steps.any() else 0.0
    for start, stop in runs(zero):
        is_false[known[start:stop]] = all(
            np.linalg.norm(values[outside] - values[inside])
            > max(10 * usual * abs(known[outside] - known[inside]), least_leap)
            for outside, inside in ((start - 1, start), (stop, stop - 1))
            if 0 <= outside < len(zero)
        )
    return is_false
