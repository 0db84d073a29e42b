"""Where SEG-Y's trace headers put the antennas. Radars differ in the bytes, types and units."""

from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.io.layouts.segy_file import TRACE_HEADER, SegyFile
from sarfocus.io.units import convert
from sarfocus.numerics import Floats, dot
from sarfocus.numerics import tracks as coordinates
from sarfocus.numerics.tracks import direction_of_travel
from sarfocus.settings.reader import Reader

SOURCE, RECEIVER, _ENSEMBLE = 73, 81, 181
_SCALAR, _UNITS, _EXACT_FIX = 71, 89, 183
# Where revision 2's first extension holds a field as a double.
_EXTENDED = {37: 129, 41: 33, 45: 49, 73: 97, 77: 105, 81: 113, 85: 121, 181: 161, 185: 169}
_DENSEST = 200  # traces in a wavelength
_LOCAL, _ON_EARTH = 1e5, 7e7  # m from the origin; a zone's number may lead an easting


class Positions(NamedTuple):
    horizontal: Floats  # midway between the antennas, where both are given
    geodetic: bool
    separation: tuple[float, float] | None  # from source to receiver, forward and right, m


def scaled(file: SegyFile, byte: int, scalar_byte: int | None) -> Floats:
    """A field of whole numbers with its scalar applied, or its double if the file has one."""
    if file.header_size > TRACE_HEADER:
        exact = file.header(TRACE_HEADER + _EXTENDED[byte], "f8")
        if exact.any() and (np.abs(exact) < 1e9).all():
            return exact
    scalar = np.ones(1) if scalar_byte is None else file.header(scalar_byte, "i2")
    return file.header(byte, "i4") * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def read_positions(
    file: SegyFile, reader: Reader, wavelength: float, notes: list[str], warnings: list[str]
) -> Positions | None:
    """None if no position changes."""
    pairs = {b: _pair(file, b) for b in (SOURCE, RECEIVER, _ENSEMBLE)}
    moving = [byte for byte, (values, _) in pairs.items() if np.ptp(values, axis=0).any()]
    if not moving:
        return None
    byte, (values, are_floats) = moving[0], pairs[moving[0]]
    code = int(np.median(file.header(_UNITS, "i2")))
    unit = _unit(values, code, are_floats, reader, wavelength)
    unit = "ft" if unit == "m" and file.binary(3255, "H") == 2 and "x" not in reader.units else unit
    geodetic = unit in _ANGLES or bool({"latitude", "longitude"} & set(reader.units))
    notes.append(f"positions are from bytes {byte} to {byte + 7}, in {unit}")
    if are_floats:
        warnings.append(
            f"its coordinates make no sense as whole numbers, so they are read as floats, in {unit}"
        )
    horizontal = _converted(values, unit, geodetic)
    if not geodetic and not reader.crs and np.abs(horizontal).max() > _LOCAL:
        warnings.append(
            "the positions look like map coordinates, whose scale error would blur focusing; "
            "name their projection as reader.crs, such as EPSG:3031"
        )
    length = np.linalg.norm(np.diff(horizontal, axis=0), axis=1).sum()
    if not geodetic and "x" not in reader.units and length < wavelength * len(values) / _DENSEST:
        doubt = (
            f"the line is only {length:.3g} m long; if its positions are angles, set "
            "reader.units.latitude to degree, arcsec, DMS or DDMM.MMMM, and otherwise set "
            "reader.units.x to their unit, even if that is m"
        )
        if length < wavelength:  # a longer one may be a slow sledge's
            raise SarfocusError(doubt)
        warnings.append(doubt)
    if moving[:2] != [SOURCE, RECEIVER]:
        return Positions(horizontal, geodetic, None)
    return _midway(horizontal, _converted(pairs[RECEIVER][0], unit, geodetic), geodetic)


def _pair(file: SegyFile, byte: int) -> tuple[Floats, bool]:
    """Trace × 2, and whether the words hold floats, which the standard does not allow."""
    whole = np.column_stack([scaled(file, byte + k, _SCALAR) for k in (0, 4)])
    floats = np.column_stack([file.header(byte + k, "f4") for k in (0, 4)])
    if not floats.any() or not ((floats == 0) | ((abs(floats) > 1e-4) & (abs(floats) < 1e8))).all():
        return whole, False
    exact = np.column_stack([file.header(_EXACT_FIX + k, "f8") for k in (0, 8)])
    if np.isfinite(exact).all() and np.allclose(exact, floats, rtol=2e-7, atol=0):
        return exact, True
    is_angle = np.median(file.header(_UNITS, "i2")) in (2, 3, 4)
    size = np.abs(whole).max(axis=0)
    impossible = size.max() > _ON_EARTH or (is_angle and size[1] > 900_000)
    # Local metres as floats pass for a map's millimetres, but for steps that halve again and again.
    steps = np.linalg.norm(np.diff(whole, axis=0), axis=1)
    own = np.linalg.norm(np.diff(floats, axis=0), axis=1)
    uneven = np.std(steps) / max(steps.mean(), 1e-30) > 0.3 + 3 * np.std(own) / max(
        own.mean(), 1e-30
    )
    return (floats, True) if impossible or uneven else (whole, False)


# For each: how many make a degree, the greatest latitude as it is spelt, and the header's codes
# under which it is tried.
_ANGLES = {
    "DDMM.MMMM": (60, 9000, (2, 3, 4)),
    "arcsec": (3600, 324_000, (2,)),
    "DMS": (3600, 900_000, (4,)),
    "degree": (1, 90, (0, 1, 2, 3)),
}
_DEGREE = 111e3  # m


def _unit(values: Floats, code: int, are_floats: bool, reader: Reader, wavelength: float) -> str:
    """The header's code for it can be wrong."""
    given = reader.units.get("latitude") or reader.units.get("longitude")
    if given or "x" in reader.units or reader.crs:
        return given or reader.units.get("x", "m")
    fixes = values[values[:, 1] != 0]  # a lost fix is written as zeros, but longitude 0 is a place
    if len(fixes) < max(2, len(values) / 20):
        return "m"
    size = np.abs(fixes).max(axis=0)
    is_minutes = are_floats and (np.abs(fixes) % 100 < 60).all() and size[1] > 90
    for unit, (in_a_degree, limit, codes) in _ANGLES.items():
        # In degrees, since the digits of minutes and seconds leap where they pass sixty.
        step = _mean_step(_converted(fixes, unit, True))
        # A line on the equator at Greenwich, or with traces a hundred waves apart, is not so.
        believable = (
            size[0] <= 4 * limit
            and limit / 90 < np.abs(fixes[:, 1]).min()
            and size[1] <= limit
            and step * _DEGREE < 100 * wavelength
        )
        # Nor are traces a sliver of a wave apart, as minutes would be if they were metres.
        is_coded = code in codes or (
            unit == "DDMM.MMMM" and step * in_a_degree < wavelength / _DENSEST
        )
        if is_coded and believable and (is_minutes or unit != "DDMM.MMMM"):
            return unit
    return "m"


def _mean_step(degrees: Floats) -> float:
    """From one fix to the next, leaving out the date line and the jitter of a sledge at rest."""
    steps, (low, high) = np.abs(np.diff(degrees, axis=0)), np.percentile(degrees, [5, 95], axis=0)
    travel = np.minimum(high - low, steps[steps[:, 0] < 90].sum(axis=0))
    return float(np.linalg.norm(travel)) / len(degrees)


def _converted(values: Floats, unit: str, geodetic: bool) -> Floats:
    digits = np.abs(values)
    if unit.upper() == "DMS":
        digits = digits // 1e4 + digits % 1e4 // 100 / 60 + digits % 100 / 3600
    elif unit.upper().startswith("DDMM"):
        digits = digits // 100 + digits % 100 / 60
    else:
        return convert("latitude" if geodetic else "x", values, unit)
    return np.asarray(np.copysign(digits, values))


def _midway(source: Floats, receiver: Floats, geodetic: bool) -> Positions:
    if np.array_equal(source, receiver):
        return Positions(source, geodetic, None)
    lost = ~source.any(axis=1) | ~receiver.any(axis=1)
    lost &= geodetic or np.abs(source).max() > _LOCAL  # a local line may well pass its origin
    if np.count_nonzero(~lost) < 2:
        return Positions(source, geodetic, None)
    start, end = (coordinates.foot_points(each[~lost], geodetic) for each in (source, receiver))
    middle, apart = (start + end) / 2, (end - start)[1:]
    forward = direction_of_travel(middle)
    right = np.cross(forward, coordinates.upward(middle[1:], geodetic))
    length = np.linalg.norm(apart, axis=1)
    low, usual, high = np.percentile(length, [10, 50, 90])
    if high - low > max(
        0.5 * usual, 0.5 * np.median(np.linalg.norm(np.diff(middle, axis=0), axis=1)), 2.0
    ):
        raise SarfocusError(
            f"its antennas are from {low:.3g} to {high:.3g} m apart, as in a midpoint survey; "
            "give a line with one separation"
        )
    horizontal = np.full(source.shape, np.nan)
    horizontal[~lost] = coordinates.horizontal_coordinates(middle, geodetic)
    offsets = (float(np.median(dot(apart, axis))) for axis in (forward, right))
    return Positions(horizontal, geodetic, (next(offsets), next(offsets)))
