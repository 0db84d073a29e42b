"""Read SEG-Y as radars write it.

The standard was made for seismic surveys, and radars bend it. So the unit of the sample interval,
and the bytes, type and unit of the positions, are each judged from what is believable.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sarfocus.errors import Incomplete, SarfocusError, warn
from sarfocus.io.layouts.segy_file import SegyFile, open_segy
from sarfocus.io.units import convert
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, dot
from sarfocus.numerics.tracks import (
    direction_of_travel,
    foot_points,
    horizontal_coordinates,
    upward,
)
from sarfocus.pulses import Archive, Chirp, Navigation, Pulses, Radar
from sarfocus.settings.reader import Reader

EXPORT_MARK = "FOCUSED BY SARFOCUS"  # in the text header of sarfocus's own exports

# Bytes of a trace header: heights, positions, and the rest.
_ANTENNA_HEIGHT, _SURFACE_HEIGHT, _HEIGHT_SCALAR = 41, 45, 69
_SOURCE, _RECEIVER, _ENSEMBLE, _EXACT_FIX, _POSITION_SCALAR = 73, 81, 181, 183, 71
_OFFSET, _POSITION_UNIT, _DELAY, _INTERVAL = 37, 89, 109, 117
# Bytes of the binary header.
_FILE_INTERVAL, _LENGTH_UNIT, _EXACT_INTERVAL = 3217, 3255, 3273

_INTERVAL_UNITS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6}
_SAMPLES_PER_CELL = 1.9, 300.0  # between which real sampling is believable
_BAS_RATES = {45: 22e6, 41: 24e6, 42: 24e6}  # Hz, by the whole nanoseconds that BAS writes
_LONG_WAVE = 3.0  # m; positions are judged by this wavelength if the carrier is unknown
_STEEPEST = 0.3  # slope between two antennas on the ground
_DENSEST = 200  # traces in a wavelength, that a radar would record
_FARTHEST_LOCAL = 1e5  # m from the origin, beyond which coordinates are a map's
_FARTHEST_ON_A_MAP = 7e7  # m, since a zone's number may lead an easting
_DEGREE = 111e3  # m
# For each spelling of angles: how many make a degree, the greatest latitude as it is spelt, and
# the header's codes under which it is tried.
_ANGLES = {
    "DDMM.MMMM": (60, 9000, (2, 3, 4)),
    "arcsec": (3600, 324_000, (2,)),
    "DMS": (3600, 900_000, (4,)),
    "degree": (1, 90, (0, 1, 2, 3)),
}


class _Positions(NamedTuple):
    horizontal: Floats  # midway between the antennas, where both are given
    geodetic: bool
    separation: tuple[float, float] | None = None  # from source to receiver, forward and right, m


def is_segy(path: Path) -> bool:
    return path.suffix.lower() in (".sgy", ".segy", ".seg")


def read_segy(path: Path, reader: Reader) -> Pulses:
    """Return the traces as real pulses. SEG-Y does not record the band, so `reader` gives it."""
    file = open_segy(path)
    if EXPORT_MARK in file.text:
        raise SarfocusError(
            "is a focused image that sarfocus exported; give its product, or the "
            "pulses that it was made from"
        )
    carrier, bandwidth = _frequency(reader, "carrier_frequency"), _frequency(reader, "bandwidth")
    if bas_rate := _bas_rate(file):
        reader = _as_bas(file, reader, bas_rate)
    wavelength = _LONG_WAVE if np.isnan(carrier) else SPEED_OF_LIGHT / carrier
    positions, of_positions = _positions(file, reader, wavelength)
    lacks = []
    try:
        interval, of_interval = _interval(file, bandwidth, reader)
    except Incomplete as error:
        lacks.append(str(error))
    if reader.start_time is None and (delay := file.header(_DELAY, "i2")).any():
        lacks.append(
            f"its traces record a delay of {delay[delay != 0][0]:g}, whose unit and sign differ "
            "between radars; set reader.start_time to the first sample's two-way time, in s"
        )
    if lacks:
        if not of_positions:
            lacks.append("it holds no positions that change; add them at byte 73")
        raise Incomplete(*lacks)
    radar = Radar(carrier, bandwidth, interval, file.sample_count, False)
    of_order = f"SEG-Y, {'big' if file.order == '>' else 'little'}-endian"
    duration, zero = reader.chirp_duration, None if reader.start_time is None else 0.0
    return Pulses(
        file,
        radar,
        np.full(file.count, reader.start_time or 0.0),
        _navigation(file, reader, radar, positions),
        tuple(filter(None, [of_order, of_interval, of_positions])),
        chirp=Chirp(duration) if isinstance(duration, float) and duration else None,
        archive=Archive("SEG-Y", zero, airborne=bool(bas_rate)),
    )


def _frequency(reader: Reader, name: str) -> float:
    """Return a frequency that the settings give, in Hz, or else NaN."""
    value = getattr(reader, name)
    if not isinstance(value, float):
        return np.nan
    return float(convert(name, np.array([value]), reader.units.get(name))[0])


def _bas_rate(file: SegyFile) -> float | None:
    """Return the sample rate of one of BAS's exports, Hz, or None for any other file.

    They are known by an interval of 1000 in the binary header, and the true one in the traces.
    """
    own = int(file.header(_INTERVAL, "u2")[0])
    return _BAS_RATES.get(own) if file.binary(_FILE_INTERVAL, "H") == 1000 else None


def _as_bas(file: SegyFile, reader: Reader, rate: float) -> Reader:
    """Return the settings with BAS's sample rate and projection, where they give none."""
    rate, crs = reader.sample_rate or rate, reader.crs
    is_on_a_map = np.abs(file.scaled(_SOURCE, _POSITION_SCALAR)).max() > 1e4
    if crs is None and not reader.units and is_on_a_map:
        crs = "EPSG:3031"
    placed = f" and placed in {crs}" if crs else ""
    warn(
        f"it has the headers of BAS's SEG-Y, so it is taken to be sampled at {rate / 1e6:g} MHz"
        f"{placed}; that is power only and has no heights, which the flight's netCDF has"
    )
    return reader.model_copy(update={"sample_rate": rate, "crs": crs})


def _interval(file: SegyFile, bandwidth: float, reader: Reader) -> tuple[float, str]:
    """Return the sample interval, s, and how the file's was understood, if that is used."""
    if reader.sample_rate is not None:
        return 1 / reader.sample_rate, ""
    stored = file.binary(_EXACT_INTERVAL, "d", since=2)
    if not (is_exact := 1e-9 < stored < 1e9):
        stored = file.binary(_FILE_INTERVAL, "H") or file.header(_INTERVAL, "u2")[0]
    low, high = _SAMPLES_PER_CELL
    fitting = [
        unit
        for unit, size in _INTERVAL_UNITS.items()
        if low * stored * size <= 1 / bandwidth <= high * stored * size
    ]
    if unit := reader.units.get("twtt"):
        reason = "as reader.units says"
    elif is_exact and ("us" in fitting or (stored < 1 and not fitting)):
        unit, reason = "us", "as revision 2 defines it"
    elif len(fitting) == 1:
        unit, reason = fitting[0], "the one unit that suits the band"
    elif np.isnan(bandwidth):
        raise Incomplete(
            f"is SEG-Y, which records neither the radar's band nor the unit of its interval of "
            f"{stored:g}; set reader.carrier_frequency and reader.bandwidth, in Hz, in a --config "
            "file, or reader.sample_rate alone if it is power only"
        )
    if not unit or not stored:
        raise Incomplete(
            f"gives a sample interval of {stored:g} with no unit that suits the band; set "
            "reader.sample_rate, in Hz"
        )
    if stored < 250 and not is_exact:
        warn(
            f"the sample interval is stored as a whole {stored:g} {unit}, so depths may be out by "
            f"{50 / stored:.1f}%; reader.sample_rate gives it exactly"
        )
    interval = float(convert("twtt", np.array([float(stored)]), unit)[0])
    return interval, f"the sample interval of {stored:g} is in {unit}, {reason}"


def _navigation(file: SegyFile, reader: Reader, radar: Radar, positions: _Positions) -> Navigation:
    """Return the positions with their heights, and the separation of the antennas."""
    metres = 0.3048 if _is_in_feet(file) else 1.0
    separation = positions.separation or (_steady_offset(file, metres, radar), 0.0)

    def heights(byte: int) -> Floats | None:
        values = file.scaled(byte, _HEIGHT_SCALAR) * metres
        return values if values.any() else None

    altitude, surface, clearance = heights(_ANTENNA_HEIGHT), heights(_SURFACE_HEIGHT), None
    if isinstance(reader.clearance, float):
        clearance = np.full(file.count, reader.clearance)
    if isinstance(reader.altitude, float):
        altitude = np.full(file.count, reader.altitude)
    elif altitude is not None and surface is not None and clearance is None:
        # One height is the receiver's and the other is under the source, so a slope parts them.
        apart = np.median(np.abs(altitude - surface))
        if 0 < apart <= _STEEPEST * abs(separation[0]):
            altitude = surface = np.where(altitude * surface == 0, np.nan, (altitude + surface) / 2)
    elif altitude is not None and clearance is None:
        warn(
            "byte 41 gives the antenna's height, and nothing the surface's, so that is sought in "
            "the echoes; for a ground radar, set reader.clearance to 0"
        )
    return Navigation(
        positions.horizontal,
        positions.geodetic,
        np.full(file.count, np.nan) if altitude is None else altitude,
        clearance,
        surface_elevation=surface,
        crs=reader.crs,
        separation=separation,
    )


def _is_in_feet(file: SegyFile) -> bool:
    return bool(file.binary(_LENGTH_UNIT, "H") == 2)


def _steady_offset(file: SegyFile, metres: float, radar: Radar) -> float:
    """Return the separation at byte 37, m, or 0 if that counts the distance along the line."""
    offsets = np.abs(file.scaled(_OFFSET, None)) * metres
    if np.ptp(offsets) > 0:
        return 0.0
    if offsets[0] > SPEED_OF_LIGHT * radar.duration / 4:
        warn(
            f"byte 37 puts the antennas {offsets[0]:g} m apart, too far for so short a record; "
            "ignored, so give --antenna-separation"
        )
        return 0.0
    return float(offsets[0])


def _positions(file: SegyFile, reader: Reader, wavelength: float) -> tuple[_Positions, str]:
    """Return the first positions that change, or NaN if none does, and how they were understood."""
    pairs = {byte: _coordinates(file, byte) for byte in (_SOURCE, _RECEIVER, _ENSEMBLE)}
    moving = [byte for byte, (values, _) in pairs.items() if np.ptp(values, axis=0).any()]
    if not moving:
        return _Positions(np.full((file.count, 2), np.nan), False), ""
    values, are_floats = pairs[moving[0]]
    angle_unit = reader.units.get("latitude") or reader.units.get("longitude")
    if angle_unit or "x" in reader.units or reader.crs:
        unit = angle_unit or reader.units.get("x", "m")
    else:
        unit = _judge_unit(values, int(_unit_code(file)), are_floats, wavelength)
    if unit == "m" and _is_in_feet(file) and "x" not in reader.units:
        unit = "ft"
    if are_floats:
        warn(
            f"its coordinates make no sense as whole numbers, so they are read as floats, in {unit}"
        )
    geodetic = unit in _ANGLES or bool({"latitude", "longitude"} & set(reader.units))
    positions = _Positions(_converted(values, unit, geodetic), geodetic)
    if not geodetic:
        _check_local(positions.horizontal, reader, wavelength)
    if moving[:2] == [_SOURCE, _RECEIVER]:
        receiver = _converted(pairs[_RECEIVER][0], unit, geodetic)
        positions = _midway(positions.horizontal, receiver, geodetic)
    return positions, f"positions are from bytes {moving[0]} to {moving[0] + 7}, in {unit}"


def _unit_code(file: SegyFile) -> float:
    """Return the standard's code for the unit of the positions, as most of the traces give it."""
    return float(np.median(file.header(_POSITION_UNIT, "i2")))


def _coordinates(file: SegyFile, byte: int) -> tuple[Floats, bool]:
    """Return trace × 2 coordinates, and whether they are floats, which breaks the standard."""
    whole = np.column_stack([file.scaled(byte + k, _POSITION_SCALAR) for k in (0, 4)])
    floats = np.column_stack([file.header(byte + k, "f4") for k in (0, 4)])
    if not floats.any() or not ((floats == 0) | ((abs(floats) > 1e-4) & (abs(floats) < 1e8))).all():
        return whole, False
    exact = np.column_stack([file.header(_EXACT_FIX + k, "f8") for k in (0, 8)])
    if np.isfinite(exact).all() and np.allclose(exact, floats, rtol=2e-7, atol=0):
        return exact, True
    size, is_angle = np.abs(whole).max(axis=0), _unit_code(file) in (2, 3, 4)
    is_impossible = size.max() > _FARTHEST_ON_A_MAP or (is_angle and size[1] > 900_000)
    # Local metres as floats pass for a map's millimetres, but for steps that halve again and again.
    is_uneven = _unevenness(whole) > 0.3 + 3 * _unevenness(floats)
    return (floats, True) if is_impossible or is_uneven else (whole, False)


def _unevenness(points: Floats) -> float:
    """Return the standard deviation of the steps between points, over their mean."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return float(np.std(steps) / max(steps.mean(), 1e-30))


def _judge_unit(values: Floats, code: int, are_floats: bool, wavelength: float) -> str:
    """Return the spelling of angles that is believable, or "m". The header's code can be wrong."""
    fixes = values[values[:, 1] != 0]  # a lost fix is written as zeros, but longitude 0 is a place
    if len(fixes) < max(2, len(values) / 20):
        return "m"
    size = np.abs(fixes).max(axis=0)
    may_be_minutes = are_floats and (np.abs(fixes) % 100 < 60).all() and size[1] > 90
    for unit, (in_a_degree, limit, codes) in _ANGLES.items():
        # Steps are judged in degrees, since minutes and seconds leap where they pass sixty.
        step = _mean_step(_converted(fixes, unit, True))
        is_meant = code in codes
        if unit == "DDMM.MMMM":  # if minutes were metres, traces would be a sliver of a wave apart
            is_meant = may_be_minutes and (is_meant or step * in_a_degree < wavelength / _DENSEST)
        # A line on the equator, or with traces a hundred waves apart, is not believable.
        is_believable = (
            size[0] <= 4 * limit
            and limit / 90 < np.abs(fixes[:, 1]).min()
            and size[1] <= limit
            and step * _DEGREE < 100 * wavelength
        )
        if is_meant and is_believable:
            return unit
    return "m"


def _mean_step(degrees: Floats) -> float:
    """Return the mean step between fixes, without the date line or a resting sledge's jitter."""
    steps, (low, high) = np.abs(np.diff(degrees, axis=0)), np.percentile(degrees, [5, 95], axis=0)
    travel = np.minimum(high - low, steps[steps[:, 0] < 90].sum(axis=0))
    return float(np.linalg.norm(travel)) / len(degrees)


def _converted(values: Floats, unit: str, geodetic: bool) -> Floats:
    """Return coordinates in degrees or in metres."""
    digits = np.abs(values)
    if unit.upper() == "DMS":
        degrees = digits // 1e4 + digits % 1e4 // 100 / 60 + digits % 100 / 3600
    elif unit.upper().startswith("DDMM"):
        degrees = digits // 100 + digits % 100 / 60
    else:
        return convert("latitude" if geodetic else "x", values, unit)
    return np.asarray(np.copysign(degrees, values))


def _check_local(horizontal: Floats, reader: Reader, wavelength: float) -> None:
    """Question positions that are taken for local metres, but look like a map's or like angles."""
    if not reader.crs and np.abs(horizontal).max() > _FARTHEST_LOCAL:
        warn(
            "the positions look like map coordinates, whose scale error would blur focusing; "
            "name their projection as reader.crs, such as EPSG:3031"
        )
    length = np.linalg.norm(np.diff(horizontal, axis=0), axis=1).sum()
    if "x" not in reader.units and length < wavelength * len(horizontal) / _DENSEST:
        doubt = (
            f"the line is only {length:.3g} m long; if its positions are angles, set "
            "reader.units.latitude to degree, arcsec, DMS or DDMM.MMMM, and otherwise set "
            "reader.units.x to their unit, even if that is m"
        )
        if length < wavelength:  # a longer one may be a slow sledge's
            raise SarfocusError(doubt)
        warn(doubt)


def _midway(source: Floats, receiver: Floats, geodetic: bool) -> _Positions:
    """Return the positions midway between two antennas, and their separation."""
    lost = ~source.any(axis=1) | ~receiver.any(axis=1)
    lost &= geodetic or np.abs(source).max() > _FARTHEST_LOCAL  # a local line may pass its origin
    if np.array_equal(source, receiver) or np.count_nonzero(~lost) < 2:
        return _Positions(source, geodetic)
    start, end = foot_points(source[~lost], geodetic), foot_points(receiver[~lost], geodetic)
    middle, apart = (start + end) / 2, (end - start)[1:]
    low, usual, high = np.percentile(np.linalg.norm(apart, axis=1), [10, 50, 90])
    step = np.median(np.linalg.norm(np.diff(middle, axis=0), axis=1))
    if high - low > max(0.5 * usual, 0.5 * step, 2.0):
        raise SarfocusError(
            f"its antennas are from {low:.3g} to {high:.3g} m apart, as in a midpoint survey; "
            "give a line with one separation"
        )
    horizontal = np.full(source.shape, np.nan)
    horizontal[~lost] = horizontal_coordinates(middle, geodetic)
    forward = direction_of_travel(middle)
    right = np.cross(forward, upward(middle[1:], geodetic))
    separation = float(np.median(dot(apart, forward))), float(np.median(dot(apart, right)))
    return _Positions(horizontal, geodetic, separation)
