"""A focused image as SEG-Y revision 1, with IEEE floats, by two-way time or by depth."""

import textwrap
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import segyio
from segyio import BinField, TraceField

from sarfocus.errors import SarfocusError
from sarfocus.io.exports.echogram import power_by_time, time_span
from sarfocus.io.files import atomic_write
from sarfocus.io.layouts.segy import EXPORT_MARK
from sarfocus.numerics import Floats, strips
from sarfocus.numerics.tracks import polar_crs, project
from sarfocus.product import Product, track_of
from sarfocus.wording import as_range

_LARGEST = 2**15 - 1  # that the headers' short integers hold
_UNITS = {
    "depth": [("millimetres", "metres", 1e-3)],
    "time": [("picoseconds", "nanoseconds", 1e-12), ("nanoseconds", "microseconds", 1e-9)],
}


class _Axis(NamedTuple):
    """The standard's microseconds and milliseconds become two units a thousand apart."""

    interval: int
    delay: int  # of the first sample, in the larger unit
    values: Floats  # m or s
    words: str


def write_segy(path: Path, product: Product, domain: str) -> None:
    axis = _axis(product, domain)
    positions, fields, place = _positions(product)
    specification = segyio.spec()
    specification.format, specification.tracecount = 5, len(product.distance)
    specification.samples = np.arange(len(axis.values))
    heights = np.nan_to_num([product.column(n) * 100 for n in ("altitude", "surface_elevation")])
    fields |= {
        TraceField.ElevationScalar: -100,
        TraceField.TRACE_SAMPLE_COUNT: len(axis.values),
        TraceField.TRACE_SAMPLE_INTERVAL: axis.interval,
        TraceField.DelayRecordingTime: axis.delay,
        TraceField.TraceIdentificationCode: 1,
    }
    times = product.column("time")
    with atomic_write(path) as draft:
        draft.check_space(len(times) * (240 + 4 * len(axis.values)))
        with segyio.create(draft.path, specification) as file:
            file.text[0] = _text_header(product, axis, place)
            file.bin.update(
                {
                    BinField.Traces: 1,  # in each ensemble
                    BinField.AuxTraces: 0,
                    BinField.Interval: axis.interval,
                    BinField.IntervalOriginal: axis.interval,
                    BinField.MeasurementSystem: 1,
                    BinField.SEGYRevision: 1,
                    BinField.TraceFlag: 1,
                }
            )
            for strip, power in _power(product, axis, domain):
                amplitude = np.sqrt(np.nan_to_num(power)).astype(np.float32)
                for number, trace in enumerate(amplitude, strip.start):
                    x, y = positions[number].tolist()
                    file.trace[number] = trace
                    file.header[number] = (
                        fields
                        | _clock(times[number])
                        | {
                            **dict.fromkeys([1, 5, TraceField.CDP], number + 1),
                            **dict.fromkeys(
                                [TraceField.SourceX, TraceField.GroupX, TraceField.CDP_X], x
                            ),
                            **dict.fromkeys(
                                [TraceField.SourceY, TraceField.GroupY, TraceField.CDP_Y], y
                            ),
                            TraceField.ReceiverGroupElevation: round(heights[0, number]),
                            TraceField.SourceSurfaceElevation: round(heights[1, number]),
                        }
                    )


def _axis(product: Product, domain: str) -> _Axis:
    by_depth = product.depth[0], product.depth[-1], product.row_step
    first, last, step = by_depth if domain == "depth" else time_span(product)
    for fine, coarse, unit in _UNITS[domain]:
        interval, delay = int(step / unit + 1e-6), int(np.floor(first / unit / 1000 + 1e-9))
        # If the rows start on a step, so does the export, and then they need no interpolating.
        if domain == "depth" and interval:
            starts = range(delay, delay - 200, -1)
            delay = next(
                (d for d in starts if round(first / unit - 1000 * d) % interval == 0), delay
            )
        if 0 < interval <= _LARGEST and abs(delay) <= _LARGEST:
            count = int((last / unit - 1000 * delay) / interval + 1e-6) + 1
            if count > _LARGEST:
                break
            what = (
                "depth below the surface" if domain == "depth" else "two-way time from the antenna"
            )
            words = (
                f"The vertical axis is {what}. The sample interval (bytes 3217 and 117) is "
                f"{interval} {fine}. The first sample (byte 109) is at {delay} {coarse}."
            )
            return _Axis(
                interval, delay, unit * (1000 * delay + interval * np.arange(count)), words
            )
    raise SarfocusError(
        f"SEG-Y holds up to {_LARGEST:,} samples, 1 mm to 32 m apart; focus with another --depth"
    )


def _power(product: Product, axis: _Axis, domain: str) -> Iterator[tuple[slice, Floats]]:
    if domain == "time":
        yield from power_by_time(product, axis.values)
        return
    at = np.round(axis.values, 9)
    for strip in strips(slice(0, len(product.distance)), len(at)):
        traces = np.nan_to_num(product.power(strip))
        yield (
            strip,
            np.array([np.interp(at, np.round(product.depth, 9), each, 0, 0) for each in traces]),
        )


def _positions(product: Product) -> tuple[Floats, dict[int, int], str]:
    """As whole numbers, with the header fields and the words that explain them."""
    geodetic = product.geodetic
    values = track_of(product, geodetic)
    code, words = 1, "local metres"
    if geodetic and (crs := polar_crs(values[:, 1])):
        values, words = project(values, crs), f"polar stereographic metres, {crs}"
    elif geodetic:
        values, code, words = values * 3600, 2, "WGS84 longitude and latitude in seconds of arc"
    values = np.nan_to_num(values)
    scale = next(s for s in (1000, 100, 10, 1) if np.abs(values).max() * s < 2**31)
    fields = {TraceField.SourceGroupScalar: -scale, TraceField.CoordinateUnits: code}
    return np.rint(values * scale).astype(int), fields, words


def _clock(time: float) -> dict[int, int]:
    if not time > 0:
        return {}
    moment = datetime.fromtimestamp(time, UTC).timetuple()
    parts = moment.tm_year, moment.tm_yday, moment.tm_hour, moment.tm_min, moment.tm_sec, 4  # UTC
    return dict(zip(range(TraceField.YearDataRecorded, 169, 2), parts, strict=True))


def _text_header(product: Product, axis: _Axis, place: str) -> bytes:
    stack = product.stack_in()
    paragraphs = [
        f"Ice-penetrating radar, {EXPORT_MARK} {product.attributes.get('sarfocus_version', '')}",
        f"Line: {str(product.attributes.get('title', ''))[:200]}"
        + " (simulated)" * product.simulated,
        "Samples are linear amplitude, the square root of power, with no phase. 0 means no data.",
        axis.words,
        f"X and Y (bytes 73, 81 and 181; scalar at 71) are {place}.",
        "Byte 41 is the antenna's height, and byte 45 the surface's, in metres (scalar at 69).",
        f"Ice index {stack.ice_index:g}; firn correction {as_range(stack.firn_correction)} m.",
    ]
    lines = [line for text in paragraphs for line in textwrap.wrap(text, 76)]
    lines += [""] * (38 - len(lines)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    text = "".join(f"C{number:2} {line:76}" for number, line in enumerate(lines, 1))
    return text.encode("ascii", "replace")
