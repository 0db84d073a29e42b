"""The units that files use, as factors to metres, seconds, hertz and degrees."""

import math
import re
from dataclasses import replace

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Booleans, Floats, runs
from sarfocus.pulses import Navigation

# JOINED readers.units.leap_seconds
# GPS time, which has run ahead of UTC by one second at each leap second since 1980.

# The first month after each leap second. None has been added since 2016.
_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 "
    "1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS = np.array(_MONTHS.split(), "datetime64[s]").astype(float)


def gps_from_utc(time: Floats) -> Floats:
    """Both are in seconds since 1970."""
    return time + np.searchsorted(_LEAPS, time, "right")


def utc_from_gps(time: Floats) -> Floats:
    return time - np.searchsorted(gps_from_utc(_LEAPS), time, "right")


# JOINED readers.units.missing
# Numbers that stand for "no value" in navigation, without being declared so.

_FILLS = (-999.0, -9999.0, -99999.0)
_LEAST_SHARE = 0.05  # of values that are not zero, for the zeros to be the odd ones


def mask_fills(values: Floats) -> Floats:
    """NaN in place of the usual fill values, unless the series really passes through one."""
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    is_fill = np.isin(values, _FILLS)
    clean = np.pad(np.where(is_fill, np.nan, values), 1, constant_values=np.nan)
    on_course = (np.abs(clean[:-2] - values) < 20) | (np.abs(clean[2:] - values) < 20)
    return np.where(is_fill & ~on_course, np.nan, values)


def without_zeros(navigation: Navigation) -> Navigation:
    """NaN in place of the zeros that a series leaps to, and does not reach in its own course."""

    def masked(series: Floats | None, least: float) -> Floats | None:
        if series is None:
            return None
        return np.where(_false_zeros(series[:, None], series == 0, least), np.nan, series)

    horizontal = navigation.horizontal
    is_zero = horizontal == 0
    if navigation.geodetic:
        # Places are compared on the globe, where a line over a pole makes no leap to longitude 0.
        false = np.zeros(len(horizontal), bool)
        for zero in (is_zero.all(axis=1), *is_zero.T):
            if zero.any():
                points = _on_a_globe(np.where(false[:, None], np.nan, horizontal))
                false |= _false_zeros(points, zero, 1e-3)
    else:  # a local line may well run along an axis
        false = _false_zeros(horizontal, is_zero.all(axis=1), 5.0)
    altitude = masked(navigation.altitude, 0.5)
    assert altitude is not None
    return replace(
        navigation,
        horizontal=np.where(false[:, None], np.nan, horizontal),
        altitude=altitude,
        clearance=masked(navigation.clearance, 0.5),
        surface_elevation=masked(navigation.surface_elevation, 0.5),
        time=masked(navigation.time, 60.0),
    )


def _on_a_globe(horizontal: Floats) -> Floats:
    """Return Cartesian points for (longitude, latitude), in units of one degree of arc."""
    longitude, latitude = np.radians(np.where(np.isfinite(horizontal), horizontal, np.nan)).T
    across = np.cos(latitude)
    points = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return np.asarray(np.degrees(np.column_stack(points)))


def _false_zeros(series: Floats, is_zero: Booleans, least_leap: float) -> Booleans:
    """Return those of the pulses `is_zero` that the series, pulse × component, leaps to."""
    false = np.zeros(len(series), bool)
    known = np.flatnonzero(np.isfinite(series).all(axis=1))
    values, zero = series[known], is_zero[known]
    if not zero.any() or np.mean(~zero) < _LEAST_SHARE:
        return false
    steps = np.linalg.norm(np.diff(values, axis=0), axis=1)[~zero[1:] & ~zero[:-1]]
    usual = np.percentile(steps[steps > 0], 90) if steps.any() else 0.0
    for start, stop in runs(zero):
        ends = [(k, own) for k, own in ((start - 1, start), (stop, stop - 1)) if 0 <= k < len(zero)]
        false[known[start:stop]] = all(
            np.linalg.norm(values[k] - values[own])
            > max(10 * usual * abs(known[k] - known[own]), least_leap)
            for k, own in ends
        )
    return false


# JOINED readers.units.conversion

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
