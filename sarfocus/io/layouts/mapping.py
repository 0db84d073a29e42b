"""A file seen through the `reader` settings or a layout, which say where each quantity is."""

import difflib
from collections.abc import Callable, Sized
from dataclasses import dataclass, field

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.io import units as conversion
from sarfocus.io.hdf5 import (
    Encoding,
    attribute,
    locate_dataset,
    part_names,
    plain_attribute,
    read_vector,
)
from sarfocus.io.units import SAMPLES, mask_fills
from sarfocus.numerics import Floats, Samples
from sarfocus.pulses import Antennas, Navigation, Offset
from sarfocus.settings.reader import Reader
from sarfocus.settings.values import MOST_CHANNELS

_OPTIONAL = ("clearance", "time", "roll", "pitch", "heading")
_MOST_LISTED = 20


@dataclass
class MappedFile:
    file: h5py.File
    reader: Reader
    names: dict[str, str] | None = None  # a layout's; without one, a quantity has its own name
    notes: list[str] = field(default_factory=list)
    placeholders: bool = False  # as in a layout
    # Moves a quantity to the echoes' own pulses, if it may have been recorded at others.
    tie: Callable[[str, h5py.Dataset, Floats], Floats] | None = None

    def __post_init__(self) -> None:
        for quantity in set(self.reader.units) - set(conversion.QUANTITIES):
            raise SarfocusError(
                f"reader.units has {quantity!r}; use {', '.join(conversion.QUANTITIES)}"
            )

    def dataset(self, quantity: str, needed: bool) -> h5py.Dataset | None:
        found = self.locate(quantity, needed)
        return None if found is None else found[1]

    def locate(self, quantity: str, needed: bool) -> tuple[str, h5py.Dataset] | None:
        mapped = getattr(self.reader, quantity, None)
        name = mapped or self._usual(quantity)[0]
        found = locate_dataset(self.file, name)
        if found is None and (needed or mapped):
            names: list[str] = []
            self.file.visit(lambda name: names.append(name) if len(names) < 1000 else True)
            nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.75)
            hint = f" (the nearest is {nearest[0]!r})" if nearest else ""
            held = [each for each in names if isinstance(self.file.get(each), h5py.Dataset)]
            listed = ", ".join(held[:_MOST_LISTED]) + " and more" * (len(held) > _MOST_LISTED)
            raise SarfocusError(
                f"has no dataset {name!r}{hint}; add it, or name the right one as "
                f"reader.{quantity} in a --config file. It has {listed or 'none'}"
            )
        return found

    def echo_parts(self) -> dict[str, h5py.Dataset]:
        found = [self.locate("echo", needed=True), self.locate("echo_imag", needed=False)]
        parts = dict(filter(None, found))
        for name, part in parts.items():
            dtype, shape = part.dtype, next(iter(parts.values())).shape
            if part.shape != shape:
                raise SarfocusError(f"{name} has shape {part.shape}; it should be {shape} too")
            if dtype.kind not in "fiu" and (
                len(parts) == 2 or not (dtype.kind == "c" or part_names(dtype))
            ):
                raise SarfocusError(f"{name} has type {dtype}; store real or complex numbers")
        return parts

    def vector(self, quantity: str, needed: bool) -> Floats | None:
        mapped = getattr(self.reader, quantity, None)
        if isinstance(mapped, float):
            return self._convert(quantity, np.array([mapped]), None)
        dataset = self.dataset(quantity, needed)
        if dataset is None:
            return None
        unit = attribute(dataset, "units") or attribute(dataset, "unit")
        usual = "" if mapped else self._usual(quantity)[1]
        unit = usual if usual == SAMPLES else unit or usual
        values = read_vector(dataset)
        if quantity != "twtt":
            values = mask_fills(values)
            may_count = self.placeholders and not mapped and len(values) > 8
            if may_count and np.array_equal(values, np.arange(len(values))):
                values = values * np.nan
        calendar = None if quantity in self.reader.units else attribute(dataset, "calendar")
        return self._convert(quantity, values, unit, calendar) if len(values) or needed else None

    def required(self, quantity: str) -> Floats:
        values = self.vector(quantity, needed=True)
        assert values is not None
        return values

    def band(self, otherwise: tuple[float, float] | None = None) -> tuple[float, float]:
        """The carrier frequency and the bandwidth; NaN for one that nothing gives."""
        carrier, width = (self.optional_constant(n) for n in ("carrier_frequency", "bandwidth"))
        usual = otherwise or (np.nan, np.nan)
        return usual[0] if carrier is None else carrier, usual[1] if width is None else width

    def optional_constant(self, quantity: str) -> float | None:
        mapped = getattr(self.reader, quantity)
        value = (
            None
            if isinstance(mapped, float)
            else self._attribute(mapped or self._usual(quantity)[0])
        )
        if value is not None:
            number, _, unit = str(value).strip().partition(" ")
            try:
                return float(self._convert(quantity, np.array([float(number)]), unit)[0])
            except ValueError:
                raise SarfocusError(
                    f"{quantity} is {value!r}; give a number in Hz, or in s"
                ) from None
        values = self.vector(quantity, needed=False)
        return float(values[0]) if values is not None and len(values) == 1 else None

    def series(self, quantity: str, count: int, needed: bool = False) -> Floats | None:
        """A value for each pulse. An archive's series that is all missing is absent."""
        values = self.vector(quantity, needed)
        if values is None or (self.names is not None and np.isnan(values).all()):
            return None
        if self.tie and len(values) > 1:
            values = self.tie(quantity, self.dataset(quantity, needed=True), values)
        if len(values) not in (1, count):
            raise SarfocusError(
                f"{self._usual(quantity)[0] or quantity} has {len(values):,} values for {count:,} "
                "pulses; give one for each"
            )
        return np.broadcast_to(values, count)

    def navigation(self, count: int | None = None) -> Navigation:
        """Unless the `count` of pulses is known, the positions give it, and must be there."""
        reader = self.reader
        local = reader.x is not None or (
            reader.latitude is None
            and not (
                self.dataset("latitude", needed=False) and self._moves("latitude", "longitude")
            )
            and self.dataset("x", needed=False) is not None
        )
        names = ("x", "y", "altitude") if local else ("longitude", "latitude", "altitude")
        needed = count is None
        count = count or max(len(self.required(name)) for name in names[:2])
        first, second, altitude = (
            np.full(count, np.nan) if values is None else values
            for values in (self.series(name, count, needed) for name in names)
        )
        if local and np.isnan(second).all() and not needed:  # x is the distance along the line
            second = np.zeros(count)
        optional = (self.series(name, count) for name in _OPTIONAL)
        return Navigation(np.column_stack([first, second]), not local, altitude, *optional)

    def antennas(self) -> list[Antennas]:
        """One for each channel; none if the file is not an array's."""
        receivers = self._offsets("receiver_offset")
        transmitters = self._offsets("transmitter_offset") if receivers else []
        stored = self.dataset("channel_name", needed=False) if receivers else None
        names = [] if stored is None else _texts(stored[()])
        listed: list[tuple[str, Sized, tuple[int, ...]]] = [
            ("transmitter_offset", transmitters, (0, 1)),
            ("channel_name", names, (0,)),
        ]
        for what, found, counts in listed:
            if len(found) not in (*counts, len(receivers)):
                raise SarfocusError(
                    f"{what} has {len(found)} entries but receiver_offset has {len(receivers)}; "
                    "give one for each channel"
                )
        return [
            Antennas(
                names[k] if names else str(k + 1),
                receiver,
                transmitters[k % len(transmitters)] if transmitters else None,
            )
            for k, receiver in enumerate(receivers)
        ]

    def _offsets(self, quantity: str) -> list[Offset]:
        if (dataset := self.dataset(quantity, needed=False)) is None:
            return []
        values: Floats = np.empty(0)
        if dataset.size <= 3 * MOST_CHANNELS and dataset.dtype.kind in "fiu":
            values = np.atleast_2d(Encoding.of(dataset).decode(dataset[()], np.float64))
        if values.ndim != 2 or 3 not in values.shape or not np.isfinite(values).all():
            raise SarfocusError(
                f"{quantity} has shape {dataset.shape}; give three numbers, forward, right and "
                f"down, for each of up to {MOST_CHANNELS} channels"
            )
        values = values if values.shape[1] == 3 else values.T
        return list(
            map(tuple, self._convert(quantity, values, attribute(dataset, "units")).tolist())
        )

    def _moves(self, *quantities: str) -> bool:
        """An archive with no fixes may fill them with one value."""
        found = (self.vector(quantity, needed=False) for quantity in quantities)
        return self.names is None or any(
            values is not None and len(np.unique(values[np.isfinite(values)])) > 1
            for values in found
        )

    def _usual(self, quantity: str) -> tuple[str, str]:
        """Its name in the layout, and its unit there. Either may be empty."""
        entry = quantity if self.names is None else self.names.get(quantity, "")
        name, _, unit = entry.partition(" ")
        return name, unit

    def _attribute(self, path: str) -> object:
        holder, _, name = path.rpartition("/")
        node = self.file.get(holder or "/")
        return None if node is None else attribute(node, name)

    def _convert(
        self, quantity: str, values: Floats, stored_unit: object, calendar: str | None = None
    ) -> Floats:
        unit = self.reader.units.get(quantity, str(stored_unit or ""))
        converted = conversion.convert(quantity, values, unit, calendar)
        note = f"{quantity} is converted from {unit}"
        if note not in self.notes and not np.array_equal(converted, values, equal_nan=True):
            self.notes.append(note)
        return converted


def time_axis(twtt: Floats | None, reader: Reader) -> tuple[float, float]:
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


def _texts(stored: Samples) -> list[str]:
    """Strings, or netCDF's rows of characters."""
    rows = stored if stored.ndim == 2 and stored.dtype == "S1" else np.ravel(stored)[:, None]
    return ["".join(str(plain_attribute(item)) for item in row).strip("\0 ") for row in rows]
