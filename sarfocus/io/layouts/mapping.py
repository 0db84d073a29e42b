"""Read each quantity of a line from wherever the `reader` settings or a layout say that it is."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import h5py
import numpy as np

from sarfocus.errors import Incomplete, SarfocusError
from sarfocus.io.hdf5 import Encoding, attribute, locate_dataset, plain_attribute, read_vector
from sarfocus.io.layouts.table import Layout
from sarfocus.io.units import QUANTITIES, SAMPLES, convert, mask_fills
from sarfocus.numerics import Floats, Samples
from sarfocus.pulses import BAND, Antennas, Navigation, Offset
from sarfocus.settings.reader import Reader
from sarfocus.settings.values import MOST_CHANNELS
from sarfocus.wording import listed

_OPTIONAL = ("echo_imag", "clearance", "time", "roll", "pitch", "heading")
_MOST_LISTED = 20  # datasets, in the message about one that is missing

Tie = Callable[[str, h5py.Dataset, Floats], Floats]
"""Moves the values of a quantity, from a dataset, to the pulses of the echoes."""


@dataclass
class MappedFile:
    """An open file whose quantities are read by sarfocus's names, and in its units."""

    file: h5py.File
    reader: Reader
    layout: Layout | None = None  # without one, each quantity is stored under its own name
    tie: Tie | None = None  # for navigation that may have been recorded at other pulses
    reading: list[str] = field(default_factory=list)  # how it has been understood so far

    def __post_init__(self) -> None:
        if unknown := [name for name in self.reader.units if name not in QUANTITIES]:
            raise SarfocusError(f"reader.units has {unknown[0]!r}; use {', '.join(QUANTITIES)}")

    def locate(self, quantity: str, needed: bool = False) -> tuple[str, h5py.Dataset] | None:
        """Return a quantity's path and dataset. One that `reader` names is always needed."""
        found = locate_dataset(self.file, self._path(quantity))
        if found is None and (needed or getattr(self.reader, quantity, None)):
            raise self._missing(quantity)
        return found

    def check_complete(self) -> None:
        """Refuse a pulses file that lacks any dataset, and name at once all that it lacks."""

        def lacks(quantity: str) -> bool:
            is_number = isinstance(getattr(self.reader, quantity), float)
            return not is_number and locate_dataset(self.file, self._path(quantity)) is None

        is_local = self.reader.x is not None or (
            self.reader.latitude is None and lacks("latitude") and not (lacks("x") and lacks("y"))
        )
        needed = ["echo", "twtt"] if self.reader.sample_rate is None else ["echo"]
        needed += [*(("x", "y") if is_local else ("latitude", "longitude")), "altitude"]
        needed += [name for name in _OPTIONAL if getattr(self.reader, name) is not None]
        if missing := list(filter(lacks, needed)):
            band = [name for name in BAND if self.constant(name) is None]
            raise self._missing(*missing, attributes=band)

    def dataset(self, quantity: str, needed: bool = False) -> h5py.Dataset | None:
        found = self.locate(quantity, needed)
        return None if found is None else found[1]

    def vector(self, quantity: str, needed: bool = False) -> Floats | None:
        """Return a quantity's values, however many they are, with NaN for missing ones."""
        mapped = getattr(self.reader, quantity, None)
        if isinstance(mapped, float):
            return self._convert(quantity, np.array([mapped]), None)
        if (dataset := self.dataset(quantity, needed)) is None:
            return None
        unit = attribute(dataset, "units") or attribute(dataset, "unit")
        usual_unit = "" if mapped else self._usual(quantity)[1]
        if not unit or usual_unit == SAMPLES:  # a layout's sample numbers are labelled wrongly
            unit = usual_unit
        values = read_vector(dataset)
        if quantity != "twtt":
            values = mask_fills(values)
            may_count = self.layout and self.layout.placeholders and not mapped and len(values) > 8
            if may_count and np.array_equal(values, np.arange(len(values))):
                values = values * np.nan
        calendar = None if quantity in self.reader.units else attribute(dataset, "calendar")
        return self._convert(quantity, values, unit, calendar) if len(values) or needed else None

    def required(self, quantity: str) -> Floats:
        values = self.vector(quantity, needed=True)
        assert values is not None
        return values

    def constant(self, quantity: str) -> float | None:
        """Return a frequency or a duration, from `reader`, an attribute or a dataset of one."""
        mapped, value = getattr(self.reader, quantity), None
        if not isinstance(mapped, float):
            holder, _, name = (mapped or self._usual(quantity)[0]).rpartition("/")
            node = self.file.get(holder or "/")
            value = None if node is None else attribute(node, name)
        if value is None:
            values = self.vector(quantity)
            return float(values[0]) if values is not None and len(values) == 1 else None
        number, _, unit = str(value).strip().partition(" ")
        try:
            return float(self._convert(quantity, np.array([float(number)]), unit)[0])
        except ValueError:
            raise SarfocusError(f"{quantity} is {value!r}; give a number in Hz, or in s") from None

    def band(self, default: tuple[float, float] | None = None) -> tuple[float, float]:
        """Return the carrier frequency and the bandwidth, Hz; NaN for one that nothing gives."""
        carrier, width = self.constant("carrier_frequency"), self.constant("bandwidth")
        default = default or (np.nan, np.nan)
        return default[0] if carrier is None else carrier, default[1] if width is None else width

    def series(self, quantity: str, count: int, needed: bool = False) -> Floats | None:
        """Return a value for each pulse. An archive's series that is all missing is absent."""
        values = self.vector(quantity, needed)
        if values is None or (self.layout and np.isnan(values).all()):
            return None
        if self.tie and len(values) > 1:
            values = self.tie(quantity, self.dataset(quantity), values)
        if len(values) not in (1, count):
            raise SarfocusError(
                f"{self._usual(quantity)[0] or quantity} has {len(values):,} values for {count:,} "
                "pulses; give one for each"
            )
        return np.broadcast_to(values, count)

    def navigation(self, count: int | None = None) -> Navigation:
        """Return the navigation. Without a `count` of pulses, the positions must be there."""
        is_local = self._is_local()
        names = ("x", "y", "altitude") if is_local else ("longitude", "latitude", "altitude")
        needed = count is None
        count = count or max(len(self.required(name)) for name in names[:2])
        first, second, altitude = (
            np.full(count, np.nan) if values is None else values
            for values in (self.series(name, count, needed) for name in names)
        )
        if is_local and np.isnan(second).all() and not needed:  # x is the distance along the line
            second = np.zeros(count)
        others = (self.series(n, count) for n in ("clearance", "time", "roll", "pitch", "heading"))
        return Navigation(np.column_stack([first, second]), not is_local, altitude, *others)

    def antennas(self) -> list[Antennas]:
        """Return the antennas of each channel, or none if the file is not an array's."""
        if not (receivers := self._offsets("receiver_offset")):
            return []
        transmitters, stored = self._offsets("transmitter_offset"), self.dataset("channel_name")
        names = [] if stored is None else _texts(stored[()])
        if len(transmitters) == 1:
            transmitters *= len(receivers)
        for what, count in [
            ("transmitter_offset", len(transmitters)),
            ("channel_name", len(names)),
        ]:
            if count not in (0, len(receivers)):
                raise SarfocusError(
                    f"{what} has {count} entries but receiver_offset has {len(receivers)}; "
                    "give one for each channel"
                )
        names = names or [str(number + 1) for number in range(len(receivers))]
        return [Antennas(*each) for each in zip_longest(names, receivers, transmitters)]

    def _is_local(self) -> bool:
        """Return whether the positions are x and y. Latitude and longitude are preferred."""
        if self.reader.x is not None or self.reader.latitude is not None:
            return self.reader.x is not None
        has_fixes = self.dataset("latitude") is not None
        if has_fixes and self.layout:  # an archive with no fixes may fill them with one value
            has_fixes = any(_varies(self.vector(name)) for name in ("latitude", "longitude"))
        return not has_fixes and self.dataset("x") is not None

    def _offsets(self, quantity: str) -> list[Offset]:
        if (dataset := self.dataset(quantity)) is None:
            return []
        values: Floats = np.empty(0)
        if dataset.size <= 3 * MOST_CHANNELS and dataset.dtype.kind in "fiu":
            values = np.atleast_2d(Encoding.of(dataset).decode(dataset[()], np.float64))
        if values.ndim != 2 or 3 not in values.shape or not np.isfinite(values).all():
            raise SarfocusError(
                f"{quantity} has shape {dataset.shape}; give three numbers, forward, right and "
                f"down, for each of up to {MOST_CHANNELS} channels"
            )
        rows = values if values.shape[1] == 3 else values.T
        return list(map(tuple, self._convert(quantity, rows, attribute(dataset, "units")).tolist()))

    def _path(self, quantity: str) -> str:
        return str(getattr(self.reader, quantity, None) or self._usual(quantity)[0])

    def _usual(self, quantity: str) -> tuple[str, str]:
        """Return a quantity's name in the layout, and its unit there. Either may be empty."""
        entry = self.layout.names.get(quantity, "") if self.layout else quantity
        name, _, unit = entry.partition(" ")
        return name, unit

    def _convert(
        self, quantity: str, values: Floats, stored_unit: object, calendar: str | None = None
    ) -> Floats:
        """Return values in sarfocus's units, from the unit in `reader` or else the stored one."""
        unit = self.reader.units.get(quantity, str(stored_unit or ""))
        converted = convert(quantity, values, unit, calendar)
        note = f"{quantity} is converted from {unit}"
        if note not in self.reading and not np.array_equal(converted, values, equal_nan=True):
            self.reading.append(note)
        return converted

    def _missing(self, *quantities: str, attributes: Sequence[str] = ()) -> Incomplete:
        """Return the refusal of a file that lacks some datasets, which lists those that it has."""
        names: list[str] = []
        self.file.visit(lambda name: names.append(name) if len(names) < 1000 else True)

        def described(quantity: str) -> str:
            name = self._path(quantity)
            if nearest := difflib.get_close_matches(name, names, n=1, cutoff=0.75):
                return f"{name!r} (the nearest is {nearest[0]!r})"
            return f"{name!r}" + {"latitude": " (or 'x')", "longitude": " (or 'y')"}.get(name, "")

        lacks = f"has no dataset {', '.join(map(described, quantities))}"
        if attributes:
            lacks += f", and no attribute {' or '.join(map(repr, attributes))}"
        keys = [f"reader.{quantity}" for quantity in (*quantities, *attributes)]
        remedy = "add it, or name the right one as" if len(keys) == 1 else "add them, or set"
        held = [each for each in names if isinstance(self.file.get(each), h5py.Dataset)]
        return Incomplete(
            f"{lacks}; {remedy} {', '.join(keys)} in a --config file. It has "
            f"{listed(held, _MOST_LISTED) or 'none'}"
        )


def time_axis(twtt: Floats | None, reader: Reader) -> tuple[float, float]:
    """Return the earliest sample's time, and the step between stored samples, which may fall, s."""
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


def _varies(values: Floats | None) -> bool:
    return values is not None and len(np.unique(values[np.isfinite(values)])) > 1


def _texts(stored: Samples) -> list[str]:
    """Return the text of an array of strings, or of netCDF's rows of characters."""
    rows = stored if stored.ndim == 2 and stored.dtype == "S1" else np.ravel(stored)[:, None]
    return ["".join(str(plain_attribute(item)) for item in row).strip("\0 ") for row in rows]
