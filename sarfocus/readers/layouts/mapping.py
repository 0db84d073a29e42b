"""An HDF5 file seen through the `reader` settings, which say where each quantity is."""

import difflib
from collections.abc import Sized
from dataclasses import dataclass, field

import h5py
import numpy as np

from sarfocus.datatypes.antennas import Antennas, Offset
from sarfocus.datatypes.pulses import Navigation
from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats, Samples
from sarfocus.readers.storage.attributes import attribute, plain_attribute
from sarfocus.readers.storage.encoding import Encoding, part_names
from sarfocus.readers.storage.hdf5 import locate_dataset, read_vector
from sarfocus.readers.units import conversion
from sarfocus.readers.units.missing import mask_fills
from sarfocus.settings import MOST_CHANNELS
from sarfocus.settings.reader import Reader

_OPTIONAL = ("clearance", "time", "roll", "pitch", "heading")


@dataclass
class MappedFile:
    file: h5py.File
    reader: Reader
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for quantity in set(self.reader.units) - set(conversion.QUANTITIES):
            raise SarfocusError(
                f"reader.units has {quantity!r}; use {', '.join(conversion.QUANTITIES)}"
            )

    def dataset(self, quantity: str, needed: bool) -> h5py.Dataset | None:
        found = self.locate(quantity, needed)
        return None if found is None else found[1]

    def locate(self, quantity: str, needed: bool) -> tuple[str, h5py.Dataset] | None:
        mapped = getattr(self.reader, quantity)
        found = locate_dataset(self.file, mapped or quantity)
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
        values = values if quantity == "twtt" else mask_fills(values)
        calendar = None if quantity in self.reader.units else attribute(dataset, "calendar")
        return self._convert(quantity, values, unit, calendar) if len(values) or needed else None

    def constant(self, quantity: str) -> float:
        if (value := self.optional_constant(quantity)) is None:
            raise SarfocusError(
                f"has no attribute {quantity!r}; add it, or give reader.{quantity} in a "
                "--config file"
            )
        return value

    def optional_constant(self, quantity: str) -> float | None:
        mapped = getattr(self.reader, quantity)
        value = None if isinstance(mapped, float) else self._attribute(mapped or quantity)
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
        return Navigation(horizontal, not local, series["altitude"], *map(series.get, _OPTIONAL))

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

    def _attribute(self, path: str) -> object:
        holder, _, name = path.rpartition("/")
        node = self.file.get(holder or "/")
        return None if node is None else attribute(node, name)

    def _convert(
        self, quantity: str, values: Floats, stored_unit: object, calendar: str | None = None
    ) -> Floats:
        unit = self.reader.units.get(quantity, str(stored_unit or ""))
        converted = conversion.convert(quantity, values, unit, calendar)
        if not np.array_equal(converted, values, equal_nan=True):
            self.notes.append(f"{quantity} is converted from {unit}")
        return converted


def _texts(stored: Samples) -> list[str]:
    """Strings, or netCDF's rows of characters."""
    rows = stored if stored.ndim == 2 and stored.dtype == "S1" else np.ravel(stored)[:, None]
    return ["".join(str(plain_attribute(item)) for item in row).strip("\0 ") for row in rows]
