"""An Open Polar Radar frame whose `Data` is complex, as pulses. No real one has been tried."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.datatypes.pulses import EchoSource, Pulses, Radar
from sarfocus.errors import SarfocusError
from sarfocus.numerics import Samples
from sarfocus.readers.layouts.frames import Frame, load_matlab
from sarfocus.readers.layouts.mapping import MappedFile
from sarfocus.readers.layouts.pulses_file import time_axis
from sarfocus.readers.storage.hdf5 import find_dataset, open_hdf5
from sarfocus.readers.storage.stored_echoes import Storage, StoredEchoes, echo_encoding
from sarfocus.settings.reader import Reader

_PARAMETERS = ["param_qlook", "param_records", "param_sar", "param_csarp"]
_CONSTANTS = ["carrier_frequency", "bandwidth"]


@dataclass(frozen=True)
class _LoadedEchoes:
    """A MATLAB v5 file can be read only whole, so each process keeps the latest."""

    path: Path
    modified: int
    traces_first: bool

    def read(self, start: int, stop: int) -> Samples:
        data = _load_data(self.path, self.modified)
        return np.array(
            (data if self.traces_first else data.T)[start:stop], np.complex64, order="C"
        )


@functools.lru_cache(maxsize=1)
def _load_data(path: Path, _modified: int) -> Samples:
    return np.asarray(load_matlab(path, ["Data"])["Data"])


def read_complex_frame(
    path: Path, frame: Frame, reader: Reader, cleanup: contextlib.ExitStack
) -> tuple[Pulses, Storage | None]:
    echoes: EchoSource
    storage = None
    if isinstance(frame.data, np.ndarray):
        echoes = _LoadedEchoes(path, path.stat().st_mtime_ns, frame.traces_first)
        cleanup.callback(_load_data.cache_clear)
    else:
        axes = ("pulse", "sample") if frame.traces_first else ("sample", "pulse")
        storage = cleanup.enter_context(contextlib.closing(Storage(path, ("Data",), axes)))
        echoes = StoredEchoes(storage, (echo_encoding(frame.data),))

    found = _constants(path, reader, storage is None)
    for name in _CONSTANTS:
        if found.get(name) is None:
            raise SarfocusError(f"does not give one {name}; set reader.{name} in a --config file")
    start, interval = time_axis(frame.twtt, reader)
    radar = Radar(found["carrier_frequency"], found["bandwidth"], interval, len(frame.twtt), True)
    navigation = frame.navigation
    if isinstance(reader.clearance, float):
        navigation = replace(navigation, clearance=np.full(len(frame.bottom), reader.clearance))
    elif navigation.clearance is not None and np.isnan(navigation.clearance).all():
        navigation = replace(navigation, clearance=None)
    reading = (f"complex {frame.kind}; its Surface is the clearance, and GPS_time is put in UTC",)
    return Pulses(echoes, radar, np.full(len(frame.bottom), start), navigation, reading), storage


def _constants(path: Path, reader: Reader, is_old: bool) -> dict[str, Any]:
    """From `reader` or by name, or else from the band that all the radar's waveforms share."""
    if is_old:
        loaded = load_matlab(path, _PARAMETERS + _CONSTANTS, simplify_cells=True)
        given = {name: getattr(reader, name) for name in _CONSTANTS}
        named = {k: v if isinstance(v, float) else loaded.get(k) for k, v in given.items()}
        edges = [set(_old_edges(loaded, edge)) for edge in ("f0", "f1")]
    else:
        with open_hdf5(path) as file:
            named = {name: MappedFile(file, reader).optional_constant(name) for name in _CONSTANTS}
            edges = [set(_edges(file, edge)) for edge in ("f0", "f1")]
    band = {}
    if len(edges[0]) == len(edges[1]) == 1:
        low, high = edges[0].pop(), edges[1].pop()
        band = {"carrier_frequency": (low + high) / 2, "bandwidth": abs(high - low)}
    return band | {name: float(value) for name, value in named.items() if value is not None}


def _old_edges(loaded: dict[str, Any], edge: str) -> Iterator[float]:
    for name in _PARAMETERS:
        with contextlib.suppress(KeyError, TypeError, ValueError, IndexError):
            waveforms = loaded[name]["radar"]["wfs"]
            yield from (float(each[edge]) for each in np.ravel(waveforms))


def _edges(file: h5py.File, edge: str) -> Iterator[float]:
    for name in _PARAMETERS:
        dataset = find_dataset(file, f"{name}/radar/wfs/{edge}")
        for value in () if dataset is None else np.ravel(dataset[()]):
            is_element = isinstance(value, h5py.Reference)  # of a MATLAB struct array
            yield float(np.ravel(file[value][()])[0] if is_element else value)
