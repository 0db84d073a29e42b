"""Export a product's image as an Open Polar Radar echogram, or as SEG-Y.

An echogram is MATLAB v7.3, which is HDF5 with its axes swapped. SEG-Y is revision 1, with IEEE
floats. Both are written in strips, with the pixels moved from depth to two-way time from the
antenna. SEG-Y may keep the depths instead.
"""

import textwrap
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import atomic_write
from sarfocus.io.layouts.segy import EXPORT_MARK
from sarfocus.io.units import gps_from_utc
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, strips
from sarfocus.numerics.tracks import polar_crs, project
from sarfocus.product import Product, track_of, warn_left_out
from sarfocus.wording import as_range

# MATLAB's header has text, a subsystem offset, the format's version and a byte-order mark.
_MATLAB_TEXT = b"MATLAB 7.3 MAT-file, written by sarfocus, HDF5 schema 1.00 ."
_MATLAB_HEADER = _MATLAB_TEXT.ljust(116) + bytes(8) + b"\x00\x02IM"
_NO_POWER = 1e-30  # where an echogram has no data, since its readers take the logarithm

_LARGEST_SHORT = 2**15 - 1  # that SEG-Y's two-byte fields hold
# The standard's microseconds and milliseconds are too coarse for radar, so two other units that
# are a thousand apart take their place. The number is the smaller unit, in metres or seconds.
_SEGY_UNITS = {
    "depth": [("millimetres", "metres", 1e-3)],
    "time": [("picoseconds", "nanoseconds", 1e-12), ("nanoseconds", "microseconds", 1e-9)],
}

_Reader = Callable[[slice], Floats]  # gives the pixels of some columns


class _Axis(NamedTuple):
    """SEG-Y's vertical axis."""

    interval: int  # between samples, in the smaller unit
    delay: int  # of the first sample, in the larger unit
    values: Floats  # m or s
    words: str  # that explain it in the text header


def write_echogram(path: Path, product: Product) -> None:
    """Write the image, the track and the confident picks as an Open Polar Radar echogram."""
    for name in ("latitude", "time"):
        if name not in product.variables:
            warn(f"the product has no {name}, so the echogram holds NaN for it")
    # Programs take Bottom for the bed, and the format has no place for a confidence.
    warn_left_out(product.doubtful, product.settings.min_confidence, "the echogram's Bottom")
    # Programs find the surface as Elevation less its range, so that must be withheld with it.
    is_withheld = np.isnan(product.column("surface_elevation")) & np.isfinite(product.height)
    along_track = {
        "GPS_time": gps_from_utc(product.column("time")),
        "Latitude": product.column("latitude"),
        "Longitude": product.column("longitude"),
        "Elevation": np.where(is_withheld, np.nan, product.column("altitude")),
        "Surface": product.delay_of(0.0),
        "Bottom": product.delay_of(product.confident("bed_depth")),
    }
    first, last, step = _time_span(product)
    traces, samples = len(product.distance), max(int(np.ceil((last - first) / step)) + 1, 2)
    if samples == traces:  # readers guess the axis order from the shape, and a square misleads them
        samples += 1
    time = first + step * np.arange(samples)
    vectors = {"Time": time[None, :]} | {name: each[:, None] for name, each in along_track.items()}

    with atomic_write(path) as draft:
        draft.check_space(traces * (4 * samples + 8 * len(along_track)))
        with h5py.File(draft.open_for_hdf5(), "w", userblock_size=512) as file:
            if product.simulated:
                file.attrs["source"] = np.bytes_("Simulated by sarfocus")
            for name, values in vectors.items():
                file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
            data = file.create_dataset("Data", (traces, samples), np.float32)
            data.attrs["MATLAB_class"] = np.bytes_("single")
            for strip, power in _by_time(product, time, product.power):
                data[strip] = np.fmax(power, _NO_POWER)
        with draft.path.open("r+b") as raw:
            raw.write(_MATLAB_HEADER)


def write_segy(path: Path, product: Product, domain: str) -> None:
    """Write the image's amplitude as SEG-Y, with the `domain` "time" or "depth".

    It is signed if the product has that, and otherwise the square root of the power.
    """
    import segyio  # which an echogram does not need
    from segyio import BinField, TraceField

    axis = _segy_axis(product, domain)
    positions, scale, unit_code, position_words = _segy_positions(product)
    centimetres = np.nan_to_num(
        [product.column(n) * 100 for n in ("altitude", "surface_elevation")]
    )
    times = product.column("time")

    def trace_header(number: int) -> dict[int, int]:
        x, y = positions[number].tolist()
        header = {
            TraceField.TRACE_SEQUENCE_LINE: number + 1,
            TraceField.TRACE_SEQUENCE_FILE: number + 1,
            TraceField.CDP: number + 1,
            TraceField.TraceIdentificationCode: 1,
            TraceField.ReceiverGroupElevation: round(centimetres[0, number]),
            TraceField.SourceSurfaceElevation: round(centimetres[1, number]),
            TraceField.ElevationScalar: -100,
            TraceField.SourceGroupScalar: -scale,
            TraceField.CoordinateUnits: unit_code,
            TraceField.DelayRecordingTime: axis.delay,
            TraceField.TRACE_SAMPLE_COUNT: len(axis.values),
            TraceField.TRACE_SAMPLE_INTERVAL: axis.interval,
            **dict.fromkeys([TraceField.SourceX, TraceField.GroupX, TraceField.CDP_X], x),
            **dict.fromkeys([TraceField.SourceY, TraceField.GroupY, TraceField.CDP_Y], y),
        }
        if times[number] > 0:
            clock = datetime.fromtimestamp(times[number], UTC).timetuple()
            header |= {
                TraceField.YearDataRecorded: clock.tm_year,
                TraceField.DayOfYear: clock.tm_yday,
                TraceField.HourOfDay: clock.tm_hour,
                TraceField.MinuteOfHour: clock.tm_min,
                TraceField.SecondOfMinute: clock.tm_sec,
                TraceField.TimeBaseCode: 4,  # UTC
            }
        return header

    binary_header = {
        BinField.Traces: 1,  # in each ensemble
        BinField.AuxTraces: 0,
        BinField.Interval: axis.interval,
        BinField.IntervalOriginal: axis.interval,
        BinField.MeasurementSystem: 1,  # metres
        BinField.SEGYRevision: 1,
        BinField.TraceFlag: 1,  # all traces have one length
    }
    layout = segyio.spec()
    layout.format = segyio.SegySampleFormat.IEEE_FLOAT_4_BYTE
    layout.tracecount, layout.samples = len(times), np.arange(len(axis.values))
    resample = _by_time if domain == "time" else _by_depth
    is_signed = "amplitude" in product.variables
    read = partial(product.pixels, "amplitude") if is_signed else product.power
    with atomic_write(path) as draft:
        draft.check_space(len(times) * (240 + 4 * len(axis.values)))
        with segyio.create(draft.path, layout) as file:
            file.text[0] = _segy_text(product, axis.words, position_words)
            file.bin.update(binary_header)
            for strip, values in resample(product, axis.values, read):
                amplitude = np.nan_to_num(values if is_signed else np.sqrt(values), nan=0)
                for number, trace in enumerate(amplitude, strip.start):
                    file.trace[number] = trace.astype(np.float32)
                    file.header[number] = trace_header(number)


def _time_span(product: Product) -> tuple[float, float, float]:
    """Return the image's first and last two-way time, and the step of its rows in the ice, s."""
    first = float(np.nanmin(product.delay_of(product.depth[0])))
    last = float(np.nanmax(product.delay_of(product.depth[-1])))
    return first, last, 2 * product.stack.ice_index * product.row_step / SPEED_OF_LIGHT


def _by_time(product: Product, time: Floats, read: _Reader) -> Iterator[tuple[slice, Floats]]:
    """Yield strips of pixels as column × time, with zero or NaN where there are no data."""
    surface = product.delay_of(0.0)
    for strip in strips(slice(0, len(surface)), len(time)):
        optical = product.stack.at(product.distance[strip, None]).optical_depth(product.depth)
        delays = surface[strip, None] + 2 * optical / SPEED_OF_LIGHT
        traces = zip(delays, read(strip), strict=True)
        yield strip, np.array([np.interp(time, delay, trace, 0, 0) for delay, trace in traces])


def _by_depth(product: Product, depth: Floats, read: _Reader) -> Iterator[tuple[slice, Floats]]:
    """Yield strips of pixels as column × depth, with zero where there are no data."""
    wanted, rows = np.round(depth, 9), np.round(product.depth, 9)  # so that the end rows are kept
    for strip in strips(slice(0, len(product.distance)), len(wanted)):
        traces = np.nan_to_num(read(strip))
        yield strip, np.array([np.interp(wanted, rows, trace, 0, 0) for trace in traces])


def _segy_axis(product: Product, domain: str) -> _Axis:
    """Return the axis nearest to the image's own that SEG-Y's whole numbers can describe."""
    if domain == "depth":
        first, last, step = product.depth[0], product.depth[-1], product.row_step
        meaning = "depth below the surface"
    else:
        first, last, step = _time_span(product)
        meaning = "two-way time from the antenna"
    for smaller, larger, unit in _SEGY_UNITS[domain]:
        interval, delay = int(step / unit + 1e-6), int(np.floor(first / unit / 1000 + 1e-9))
        if domain == "depth" and interval:
            # Start a little higher if that puts the samples on the rows, with no interpolation.
            starts = range(delay, delay - 200, -1)
            aligned = (each for each in starts if round(first / unit - 1000 * each) % interval == 0)
            delay = next(aligned, delay)
        if not 0 < interval <= _LARGEST_SHORT or abs(delay) > _LARGEST_SHORT:
            continue
        count = int((last / unit - 1000 * delay) / interval + 1e-6) + 1
        if count > _LARGEST_SHORT:
            break
        words = (
            f"The vertical axis is {meaning}. The sample interval (bytes 3217 and 117) is "
            f"{interval} {smaller}. The first sample (byte 109) is at {delay} {larger}."
        )
        return _Axis(interval, delay, unit * (1000 * delay + interval * np.arange(count)), words)
    raise SarfocusError(
        f"SEG-Y holds up to {_LARGEST_SHORT:,} samples, 1 mm to 32 m apart; focus with another "
        "--depth"
    )


def _segy_positions(product: Product) -> tuple[Floats, int, int, str]:
    """Return the track as whole numbers, their scale, and their unit as a code and in words."""
    track = track_of(product, product.geodetic)
    if not product.geodetic:
        unit_code, words = 1, "local metres"
    elif crs := polar_crs(track[:, 1]):
        track, unit_code, words = project(track, crs), 1, f"polar stereographic metres, {crs}"
    else:
        track, unit_code, words = track * 3600, 2, "WGS84 longitude and latitude in seconds of arc"
    track = np.nan_to_num(track)
    scale = next(each for each in (1000, 100, 10, 1) if np.abs(track).max() * each < 2**31)
    return np.rint(track * scale).astype(int), scale, unit_code, words


def _segy_text(product: Product, axis_words: str, position_words: str) -> bytes:
    """Return SEG-Y's text header, which is 40 numbered lines of 80 characters."""
    stack, samples = product.stack_in(), "linear amplitude, the square root of power, with no phase"
    if "amplitude" in product.variables:
        samples = "signed amplitude, in which a plane reflector has the polarity that was recorded"
    paragraphs = [
        f"Ice-penetrating radar, {EXPORT_MARK} {product.attributes.get('sarfocus_version', '')}",
        f"Line: {product.title[:200]}" + (" (simulated)" if product.simulated else ""),
        f"Samples are {samples}. 0 means no data.",
        axis_words,
        f"X and Y (bytes 73, 81 and 181; scalar at 71) are {position_words}.",
        "Byte 41 is the antenna's height, and byte 45 the surface's, in metres (scalar at 69).",
        f"Ice index {stack.ice_index:g}; firn correction {as_range(stack.firn_correction)} m.",
    ]
    lines = [line for text in paragraphs for line in textwrap.wrap(text, 76)]
    lines += [""] * (38 - len(lines)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    text = "".join(f"C{number:2} {line:76}" for number, line in enumerate(lines, 1))
    return text.encode("ascii", "replace")
