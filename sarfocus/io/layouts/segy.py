"""SEG-Y as radars write it: they bend the standard, whose microseconds are too coarse."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.layouts.segy_file import SegyFile, open_segy
from sarfocus.io.layouts.segy_positions import Positions, read_positions, scaled
from sarfocus.io.units import convert
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.pulses import Archive, Chirp, Navigation, Pulses, Radar
from sarfocus.settings.reader import Reader

SUFFIXES = (".sgy", ".segy", ".seg")
EXPORT_MARK = "FOCUSED BY SARFOCUS"

_INTERVAL_UNITS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6}
_SAMPLES_PER_CELL = 1.9, 300.0  # within which real sampling is believable
_LONG_WAVE = 3.0  # m; it judges positions where the carrier is unknown
_STEEPEST = 0.3  # slope between two antennas on the ground
_BAS_RATES = {45: 22e6, 41: 24e6, 42: 24e6}  # Hz, by the whole nanoseconds that BAS writes
# Bytes of a trace header.
_OFFSET, _ANTENNA, _SURFACE, _ELEVATION_SCALAR, _DELAY, _INTERVAL = 37, 41, 45, 69, 109, 117


def is_segy(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_segy(path: Path, reader: Reader) -> Pulses:
    file = open_segy(path)
    if EXPORT_MARK in file.text:
        raise SarfocusError(
            "is a focused image that sarfocus exported, with no phase; give its product, or the "
            "pulses that it was made from"
        )
    carrier, bandwidth = (_given(reader, name) for name in ("carrier_frequency", "bandwidth"))
    notes = [f"SEG-Y, {'big' if file.order == '>' else 'little'}-endian"]
    warnings = list(file.remarks)
    if bas_rate := _bas_rate(file):
        reader = _as_bas(reader, bas_rate, file, warnings)
    interval = _interval(file, bandwidth, reader, notes, warnings)
    if reader.start_time is None and (delay := file.header(_DELAY, "i2")).any():
        raise SarfocusError(
            f"its traces record a delay of {delay[delay != 0][0]:g}, whose unit and sign differ "
            "between radars; set reader.start_time to the first sample's two-way time, in s"
        )
    radar = Radar(carrier, bandwidth, interval, file.sample_count, False)
    navigation = _navigation(file, reader, radar, notes, warnings)
    duration = reader.chirp_duration
    warn(*warnings)
    return Pulses(
        file,
        radar,
        np.full(file.count, reader.start_time or 0.0),
        replace(navigation, crs=reader.crs),
        tuple(notes),
        chirp=Chirp(duration) if isinstance(duration, float) and duration else None,
        archive=Archive(
            "SEG-Y", None if reader.start_time is None else 0.0, airborne=bool(bas_rate)
        ),
    )


def _given(reader: Reader, name: str) -> float:
    """NaN unless the settings give it, since SEG-Y does not record the radar's band."""
    value = getattr(reader, name)
    if not isinstance(value, float):
        return np.nan
    return float(convert(name, np.array([value]), reader.units.get(name))[0])


def _bas_rate(file: SegyFile) -> float | None:
    """BAS's exports are known by an interval of 1000 in the file, and the true one in traces."""
    own = int(file.header(_INTERVAL, "u2")[0])
    return _BAS_RATES.get(own) if file.binary(3217, "H") == 1000 else None


def _as_bas(reader: Reader, rate: float, file: SegyFile, warnings: list[str]) -> Reader:
    rate, crs = reader.sample_rate or rate, reader.crs
    if crs is None and not reader.units and np.abs(scaled(file, 73, 71)).max() > 1e4:
        crs = "EPSG:3031"
    warnings.append(
        f"it has the headers of BAS's SEG-Y, so it is taken to be sampled at {rate / 1e6:g} MHz"
        f"{f' and placed in {crs}' if crs else ''}; that is power only and has no heights, which "
        "the flight's netCDF has"
    )
    return reader.model_copy(update={"sample_rate": rate, "crs": crs})


def _interval(
    file: SegyFile, bandwidth: float, reader: Reader, notes: list[str], warnings: list[str]
) -> float:
    if reader.sample_rate is not None:
        return 1 / reader.sample_rate
    exact = file.binary(3273, "d") * (file.revision >= 2)
    is_exact = 1e-9 < exact < 1e9
    stored = exact if is_exact else file.binary(3217, "H") or file.header(_INTERVAL, "u2")[0]
    low, high = _SAMPLES_PER_CELL
    fitting = [
        unit
        for unit, size in _INTERVAL_UNITS.items()
        if low * stored * size <= 1 / bandwidth <= high * stored * size
    ]
    if given := reader.units.get("twtt"):
        unit, reason = given, "as reader.units says"
    elif is_exact and ("us" in fitting or (stored < 1 and not fitting)):
        unit, reason = "us", "as revision 2 defines it"
    elif len(fitting) == 1:
        unit, reason = fitting[0], "the one unit that suits the band"
    elif np.isnan(bandwidth):
        raise SarfocusError(
            f"is SEG-Y, which records neither the radar's band nor the unit of its interval of "
            f"{stored:g}; set reader.carrier_frequency and reader.bandwidth, in Hz, in a --config "
            "file, or reader.sample_rate alone if it is power only"
        )
    else:
        unit = ""
    if not unit or not stored:
        raise SarfocusError(
            f"gives a sample interval of {stored:g} with no unit that suits the band; set "
            "reader.sample_rate, in Hz"
        )
    notes.append(f"the sample interval of {stored:g} is in {unit}, {reason}")
    if stored < 250 and not is_exact:
        warnings.append(
            f"the sample interval is stored as a whole {stored:g} {unit}, so depths may be out by "
            f"{50 / stored:.1f}%; reader.sample_rate gives it exactly"
        )
    return float(convert("twtt", np.array([float(stored)]), unit)[0])


def _navigation(
    file: SegyFile, reader: Reader, radar: Radar, notes: list[str], warnings: list[str]
) -> Navigation:
    wavelength = _LONG_WAVE if np.isnan(radar.carrier_frequency) else radar.wavelength
    nowhere = Positions(np.full((file.count, 2), np.nan), False, None)
    positions = read_positions(file, reader, wavelength, notes, warnings) or nowhere
    foot = 0.3048 if file.binary(3255, "H") == 2 else 1.0
    separation = positions.separation or (_offset(file, foot, radar, warnings), 0.0)

    def heights(byte: int) -> Floats | None:
        values = scaled(file, byte, _ELEVATION_SCALAR) * foot
        return values if values.any() else None

    def constant(value: object) -> Floats | None:
        return np.full(file.count, value) if isinstance(value, float) else None

    altitude, surface, clearance = heights(_ANTENNA), heights(_SURFACE), constant(reader.clearance)
    if isinstance(reader.altitude, float):
        altitude = constant(reader.altitude)
    elif altitude is not None and surface is not None and clearance is None:
        # One height is the receiver's and the other is under the source, so a slope parts them.
        apart = np.median(np.abs(altitude - surface))
        if 0 < apart <= _STEEPEST * abs(separation[0]):
            altitude = surface = np.where(altitude * surface == 0, np.nan, (altitude + surface) / 2)
    elif altitude is not None and clearance is None:
        warnings.append(
            "byte 41 gives the antenna's height, and nothing the surface's, so that is sought in "
            "the echoes; for a ground radar, set reader.clearance to 0"
        )
    return Navigation(
        positions.horizontal,
        positions.geodetic,
        np.full(file.count, np.nan) if altitude is None else altitude,
        clearance,
        surface_elevation=surface,
        separation=separation,
    )


def _offset(file: SegyFile, foot: float, radar: Radar, warnings: list[str]) -> float:
    """The separation at byte 37, m. Some radars count the distance along the line there."""
    offsets = np.abs(scaled(file, _OFFSET, None)) * foot
    if np.ptp(offsets) > 0:
        return 0.0
    if offsets[0] > SPEED_OF_LIGHT * radar.duration / 4:
        warnings.append(
            f"byte 37 puts the antennas {offsets[0]:g} m apart, too far for so short a record; "
            "ignored, so give --antenna-separation"
        )
        return 0.0
    return float(offsets[0])
