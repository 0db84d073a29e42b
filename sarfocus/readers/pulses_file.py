"""The pulses file, and any other HDF5 dump that the `reader` settings can describe."""

import difflib
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from sarfocus.arrays import Floats
from sarfocus.errors import SarfocusError
from sarfocus.pulses import Navigation, Pulses, Radar
from sarfocus.readers import units
from sarfocus.readers.hdf5 import (
    MOST_SAMPLES,
    StoredEchoes,
    attribute,
    find_dataset,
    part_names,
    read_vector,
)
from sarfocus.settings import Reader, Settings

FORMAT_VERSION = 1

_FILLS = (-999.0, -9999.0, -99999.0)
_SAMPLE_AXES = ("twtt", "sample", "samples", "fast_time", "range")
_PULSE_AXES = ("pulse", "pulses", "trace", "traces", "slow_time", "profile")
_OPTIONAL = ("clearance", "time", "roll", "pitch", "heading")


def read_pulses(path: Path, file: h5py.File, settings: Settings) -> tuple[Pulses, StoredEchoes]:
    reader = settings.reader
    version = attribute(file, "format_version")
    if reader.echo is None and version is not None and str(version) not in ("1", "1.0"):
        raise SarfocusError(
            f"has format version {version} and this release reads {FORMAT_VERSION}; "
            "upgrade sarfocus"
        )
    source = _Source(file, reader)
    parts = source.echo_parts()
    twtt = source.vector("twtt", needed=reader.sample_rate is None)
    navigation = source.navigation()
    transposed = _is_transposed(parts[0], reader, twtt, len(navigation.altitude))
    count = parts[0].shape[0 if transposed else 1]
    if not 8 <= count <= MOST_SAMPLES:
        raise SarfocusError(f"pulses have {count:,} samples; give 8 to {MOST_SAMPLES:,}")

    start, interval = _time_axis(twtt, reader)
    is_complex = len(parts) == 2 or parts[0].dtype.kind in "cV"
    radar = Radar(
        source.constant("carrier_frequency"),
        source.constant("bandwidth"),
        abs(interval),
        count,
        is_complex,
    )
    names = tuple(part.name for part in parts)
    echoes = StoredEchoes(path, names, transposed, interval < 0, settings.conjugate and is_complex)
    order = "sample × pulse" if transposed else "pulse × sample"
    kind = "complex baseband" if is_complex else "real RF"
    reading = [f"{kind} echoes from {' and '.join(name[1:] for name in names)}, stored {order}"]
    reading += ["twtt descends, so samples are reversed"] * (interval < 0) + source.notes
    start_time = np.full(len(navigation.altitude), start)
    return Pulses(echoes, radar, start_time, navigation, tuple(reading)), echoes


def mask_fills(values: Floats) -> Floats:
    """NaN in place of the usual fill values, unless the series really passes through one."""
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    is_fill = np.isin(values, _FILLS)
    clean = np.pad(np.where(is_fill, np.nan, values), 1, constant_values=np.nan)
    on_course = (np.abs(clean[:-2] - values) < 20) | (np.abs(clean[2:] - values) < 20)
    return np.where(is_fill & ~on_course, np.nan, values)


@dataclass
class _Source:
    """A file seen through the reader's mapping."""

    file: h5py.File
    reader: Reader
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for quantity in set(self.reader.units) - set(units.QUANTITIES):
            raise SarfocusError(f"reader.units has {quantity!r}; use {', '.join(units.QUANTITIES)}")

    def dataset(self, quantity: str, needed: bool) -> h5py.Dataset | None:
        mapped = getattr(self.reader, quantity)
        found = find_dataset(self.file, mapped or quantity)
        if found is None and (needed or mapped):
            names: list[str] = []
            self.file.visit(lambda name: names.append(name) if len(names) < 1000 else True)
            nearest = difflib.get_close_matches(mapped or quantity, names, n=1)
            hint = f" (the nearest is {nearest[0]!r})" if nearest else ""
            raise SarfocusError(
                f"has no dataset {mapped or quantity!r}{hint}; add it, or name the right one as "
                f"reader.{quantity} in a --config file"
            )
        return found

    def echo_parts(self) -> list[h5py.Dataset]:
        found = [self.dataset("echo", needed=True), self.dataset("echo_imag", needed=False)]
        parts = [part for part in found if part is not None]
        for part in parts:
            name, dtype = part.name[1:], part.dtype
            if part.ndim != 2 or part.shape != parts[0].shape:
                raise SarfocusError(
                    f"{name} has shape {part.shape}; it should be pulse × sample, for one channel"
                )
            if dtype.kind not in "fiu" and (
                len(parts) == 2 or not (dtype.kind == "c" or part_names(dtype))
            ):
                raise SarfocusError(f"{name} has type {dtype}; store real or complex numbers")
            unit = str(attribute(part, "units") or "")
            if unit.lower().startswith(("db", "decibel", "power", "watt")):
                raise SarfocusError(
                    f"{name} is in {unit}, so it has no phase to focus; use the coherent "
                    "range-compressed samples"
                )
        return parts

    def vector(self, quantity: str, needed: bool) -> Floats | None:
        mapped = getattr(self.reader, quantity)
        if isinstance(mapped, float):
            return self._convert(quantity, np.array([mapped]), None)
        dataset = self.dataset(quantity, needed)
        if dataset is None:
            return None
        unit = attribute(dataset, "units") or attribute(dataset, "unit")
        values = read_vector(dataset)
        return self._convert(quantity, values if quantity == "twtt" else mask_fills(values), unit)

    def constant(self, quantity: str) -> float:
        mapped = getattr(self.reader, quantity)
        value = None if isinstance(mapped, float) else self._attribute(mapped or quantity)
        if value is not None:
            number, _, unit = str(value).strip().partition(" ")
            try:
                return float(self._convert(quantity, np.array([float(number)]), unit)[0])
            except ValueError:
                raise SarfocusError(f"{quantity} is {value!r}; give a number in Hz") from None
        values = self.vector(quantity, needed=False)
        if values is None or len(values) != 1:
            raise SarfocusError(
                f"has no attribute {quantity!r}; add it, or give reader.{quantity} in a "
                "--config file"
            )
        return float(values[0])

    def navigation(self) -> Navigation:
        reader = self.reader
        local = reader.x is not None or (
            reader.latitude is None
            and self.dataset("latitude", needed=False) is None
            and self.dataset("x", needed=False) is not None
        )
        required = ("x", "y", "altitude") if local else ("longitude", "latitude", "altitude")
        found = {name: self.vector(name, needed=name in required) for name in required + _OPTIONAL}
        series = {name: values for name, values in found.items() if values is not None}
        count = max(len(series[name]) for name in required[:2])
        for name, values in series.items():
            if len(values) not in (1, count):
                raise SarfocusError(
                    f"{name} has {len(values):,} values but the positions have {count:,}; give "
                    "one for each pulse"
                )
            series[name] = np.broadcast_to(values, count)
        horizontal = np.column_stack([series.pop(name) for name in required[:2]])
        return Navigation(horizontal, not local, **series)

    def _attribute(self, path: str) -> object:
        holder, _, name = path.rpartition("/")
        node = self.file.get(holder or "/")
        return None if node is None else attribute(node, name)

    def _convert(self, quantity: str, values: Floats, stored_unit: object) -> Floats:
        unit = self.reader.units.get(quantity, str(stored_unit or ""))
        converted = units.convert(quantity, values, unit)
        if not np.array_equal(converted, values, equal_nan=True):
            self.notes.append(f"{quantity} is converted from {unit}")
        return converted


def _is_transposed(echo: h5py.Dataset, reader: Reader, twtt: Floats | None, count: int) -> bool:
    fitting = [
        transposed
        for transposed, (pulses, samples) in [(False, echo.shape), (True, echo.shape[::-1])]
        if pulses == count
        and (twtt is None or samples == len(twtt))
        and reader.axes in (None, "sample-pulse" if transposed else "pulse-sample")
    ]
    if not fitting:
        sizes = f"{count:,} positions" + ("" if twtt is None else f" and {len(twtt):,} twtt values")
        raise SarfocusError(
            f"{echo.name[1:]} has shape {echo.shape}, which does not match {sizes}; give one "
            "position for each pulse and one twtt for each sample"
        )
    if len(fitting) == 1:
        return fitting[0]
    for axis, dimension in enumerate(echo.dims):
        for name in [
            dimension.label,
            *(scale.name.rpartition("/")[2] for scale in dimension.values()),
        ]:
            if name.lower() in _SAMPLE_AXES + _PULSE_AXES:
                return (name.lower() in _SAMPLE_AXES) == (axis == 0)
    raise SarfocusError(
        f"{echo.name[1:]} is square, so its axis order is unknown; set reader.axes to "
        "pulse-sample or sample-pulse"
    )


def _time_axis(twtt: Floats | None, reader: Reader) -> tuple[float, float]:
    """The earliest sample's time, and the step between stored samples, which may be negative."""
    start, interval = 0.0, 1.0
    if twtt is not None:
        start, interval = float(twtt.min()), float(twtt[-1] - twtt[0]) / (len(twtt) - 1)
        misfit = np.abs(twtt - np.linspace(twtt[0], twtt[-1], len(twtt)))
        if not misfit.max() < 0.05 * abs(interval):
            raise SarfocusError(
                f"twtt is not evenly spaced at sample {np.argmax(misfit)}; resample the echoes"
            )
    if reader.sample_rate is not None:
        interval = float(np.copysign(1 / reader.sample_rate, interval))
    return start if reader.start_time is None else reader.start_time, interval
