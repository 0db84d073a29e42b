"""SEG-Y as radars write it: they bend the standard, whose microseconds are too coarse."""

import contextlib
import struct
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.datatypes.pulses import Navigation, Pulses, Radar
from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats, Samples
from sarfocus.readers.storage.hdf5 import MOST_PULSES
from sarfocus.readers.units import conversion
from sarfocus.settings.reader import Reader

SUFFIXES = (".sgy", ".segy", ".seg")
EXPORT_MARK = "FOCUSED BY SARFOCUS"

_HEADERS, _TRACE_HEADER = 3600, 240  # bytes
_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}  # by format
_INTERVAL_UNITS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6}
_SAMPLES_PER_CELL = 1.9, 300.0  # within which real sampling is believable
_LOCAL = 1e5  # m from the origin
# Bytes of a trace header, counted from 1.
_POSITIONS, _COORDINATE_SCALAR, _COORDINATE_UNITS = (73, 81, 181), 71, 89
_ELEVATIONS, _ELEVATION_SCALAR, _DELAY = (41, 45), 69, 109


def is_segy(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


@dataclass
class _Traces:
    """The file is opened on first use in each process."""

    path: Path
    endian: str
    _file: Any = field(default=None, repr=False)

    _reading = threading.RLock()  # the library has one position in the file for all threads

    @property
    def file(self) -> Any:
        import segyio

        with self._reading:
            if self._file is None:
                self._file = segyio.open(self.path, ignore_geometry=True, endian=self.endian)
            return self._file

    def header(self, byte: int) -> Floats:
        return np.asarray(self.file.attributes(byte)[:], float)

    def read(self, start: int, stop: int) -> Samples:
        with self._reading:
            return np.asarray(self.file.trace.raw[start:stop], np.float32)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_file": None}


def read_segy(path: Path, reader: Reader, cleanup: contextlib.ExitStack) -> Pulses:
    endian, stored_interval, count = _inspect(path)
    traces = cleanup.enter_context(contextlib.closing(_Traces(path, endian)))
    constants = [reader.carrier_frequency, reader.bandwidth]
    if not all(isinstance(value, float) for value in constants):
        raise SarfocusError(
            "is SEG-Y, which does not record the radar's band; set reader.carrier_frequency and "
            "reader.bandwidth, in Hz, in a --config file"
        )
    carrier, bandwidth = (
        float(conversion.convert(name, np.array([value]), reader.units.get(name))[0])
        for name, value in zip(("carrier_frequency", "bandwidth"), constants, strict=True)
    )
    notes, warnings = [f"SEG-Y, {endian}-endian, as real RF"], list[str]()
    stored_interval = stored_interval or int(traces.header(117)[0]) % 2**16
    interval = _interval(stored_interval, bandwidth, reader, notes, warnings)
    if reader.start_time is None and (delay := traces.header(_DELAY)).any():
        raise SarfocusError(
            f"its traces record a delay of {delay[delay != 0][0]:g}, whose unit and sign differ "
            "between radars; set reader.start_time to the first sample's two-way time, in s"
        )
    navigation = _navigation(traces, reader, carrier, notes, warnings)
    start_time = np.full(len(navigation.altitude), reader.start_time or 0.0)
    radar = Radar(carrier, bandwidth, interval, count, False)
    return Pulses(traces, radar, start_time, navigation, tuple(notes), tuple(warnings))


def _inspect(path: Path) -> tuple[str, int, int]:
    """The byte order, the sample interval as stored, and the samples in a trace."""
    with path.open("rb") as file:
        start = file.read(_HEADERS).ljust(_HEADERS, b"\0")
    if EXPORT_MARK in start[:3200].decode("cp500"):
        raise SarfocusError("is a focused image, with no phase; give the pulses it was made from")
    size = path.stat().st_size
    for endian, mark in (("big", ">"), ("little", "<")):
        interval, _, count, _, kind = struct.unpack_from(mark + "5H", start, 3216)
        if kind in _SAMPLE_BYTES and count:
            extended = max(struct.unpack_from(mark + "h", start, 3504)[0], 0)
            trace = _TRACE_HEADER + count * _SAMPLE_BYTES[kind]
            whole, rest = divmod(size - _HEADERS - 3200 * extended, trace)
            if rest or whole < 1:
                raise SarfocusError(
                    f"is truncated after {max(whole, 0):,} whole traces, or its traces differ in "
                    "length; copy it again"
                )
            if whole > MOST_PULSES:
                raise SarfocusError(f"has over the limit of {MOST_PULSES:,} traces; split the line")
            return endian, interval, count
    problem = "is truncated within its headers" if size < _HEADERS else "has no valid SEG-Y header"
    raise SarfocusError(f"{problem}; check that it is the right file, and copy it again")


def _interval(
    stored: int, bandwidth: float, reader: Reader, notes: list[str], warnings: list[str]
) -> float:
    if reader.sample_rate is not None:
        return 1 / reader.sample_rate
    low, high = _SAMPLES_PER_CELL
    fitting = [
        unit
        for unit, size in _INTERVAL_UNITS.items()
        if low * stored * size <= 1 / bandwidth <= high * stored * size
    ]
    unit = reader.units.get("twtt") or (fitting[0] if len(fitting) == 1 else None)
    if unit is None or not stored:
        raise SarfocusError(
            f"gives a sample interval of {stored} with no unit that suits the band; set "
            "reader.sample_rate, in Hz"
        )
    reason = (
        "as reader.units says" if "twtt" in reader.units else "the one unit that suits the band"
    )
    notes.append(f"the sample interval of {stored} is in {unit}, {reason}")
    if stored < 250:
        warnings.append(
            f"the sample interval is stored as a whole {stored} {unit}, so depths may be out by "
            f"{50 / stored:.1f}%; reader.sample_rate gives it exactly"
        )
    return float(conversion.convert("twtt", np.array([float(stored)]), unit)[0])


def _navigation(
    traces: _Traces, reader: Reader, carrier: float, notes: list[str], warnings: list[str]
) -> Navigation:
    def scaled(byte: int, scalar_byte: int) -> Floats:
        scalar = traces.header(scalar_byte)
        return traces.header(byte) * np.maximum(scalar, 1) / np.maximum(-scalar, 1)

    pairs = (
        (byte, np.column_stack([scaled(byte + k, _COORDINATE_SCALAR) for k in (0, 4)]))
        for byte in _POSITIONS
    )
    byte, horizontal = next(((b, xy) for b, xy in pairs if np.ptp(xy, axis=0).any()), (0, None))
    if horizontal is None:
        raise SarfocusError("its trace headers hold no positions that change; add them at byte 73")
    foot = 0.3048 if traces.file.bin[3255] == 2 else 1.0
    geodetic, unit = _position_unit(
        horizontal, int(traces.header(_COORDINATE_UNITS)[0]), reader, carrier
    )
    unit = "ft" if unit == "m" and foot != 1 and "x" not in reader.units else unit
    notes.append(f"positions are from bytes {byte} to {byte + 7}, in {unit}")
    if unit == "DMS":
        digits = np.abs(horizontal)
        horizontal = np.sign(horizontal) * (
            digits // 1e4 + digits % 1e4 // 100 / 60 + digits % 100 / 3600
        )
    else:
        horizontal = conversion.convert("roll" if geodetic else "x", horizontal, unit)

    if not geodetic and not reader.crs and np.abs(horizontal).max() > _LOCAL:
        warnings.append(
            "the positions look like map coordinates, whose scale error blurs the image; name "
            "their projection as reader.crs, such as EPSG:3031"
        )

    heights = (scaled(byte, _ELEVATION_SCALAR) * foot for byte in _ELEVATIONS)
    altitude = next((values for values in heights if values.any()), np.zeros(len(horizontal)))
    clearance = reader.clearance if isinstance(reader.clearance, float) else None
    if isinstance(reader.altitude, float):
        altitude = np.full(len(horizontal), reader.altitude)
    elif clearance is None and not altitude.any():
        warnings.append(
            "the file has no heights, so it is taken for a ground radar; "
            "reader.clearance settles that"
        )
        clearance = 0.0
    above = None if clearance is None else np.full(len(horizontal), clearance)
    return Navigation(horizontal, geodetic, altitude, above)


def _position_unit(
    horizontal: Floats, code: int, reader: Reader, carrier: float
) -> tuple[bool, str]:
    """Whether positions are geodetic, and their unit. The header's code for that can be wrong."""
    given = reader.units.get("latitude") or reader.units.get("longitude")
    if given or "x" in reader.units or reader.crs:
        return bool(given), given or reader.units.get("x", "m")
    size = np.abs(horizontal).max(axis=0)
    step = np.linalg.norm(np.ptp(horizontal, axis=0)) / len(horizontal)
    wavelength = 3e8 / carrier
    for unit, metres, limit, codes in [
        ("arcsec", 31, 324_000, [2]),
        ("DMS", 31, 900_000, [4]),
        ("degree", 111e3, 90, [0, 1, 2, 3]),
    ]:
        # A line on the equator at Greenwich, or with traces a hundred waves apart, is not so.
        believable = (
            size[0] <= 4 * limit
            and limit / 90 < size[1] <= limit
            and step * metres < 100 * wavelength
        )
        if code in codes and believable:
            return True, unit
    return False, "m"
