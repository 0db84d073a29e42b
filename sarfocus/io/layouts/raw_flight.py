"""Read a PASIN2 flight as the radar records it, from a folder of MATLAB files.

There is a file for each transmitter, receiver, waveform and block of pulses. Beside each lies a
twin, which counts its pulses and flags the bad ones. This follows two published descriptions, the
CReSIS toolbox's and BAS's, and has been tried on simulated files only.
"""

import datetime
import functools
import re
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.echoes import check_size
from sarfocus.io.hdf5 import open_hdf5
from sarfocus.io.layouts.flight_tables import COUNTS_PER_SECOND, FlightTables
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, Integers, Samples, runs
from sarfocus.pulses import PASIN2, Antennas, Chirp, Pulses, Radar, pasin2_centre
from sarfocus.settings import Settings
from sarfocus.sources import flight_files

_CARRIER, _SAMPLE_RATE = 150e6, 120e6  # Hz
_LONG_GAIN, _SHORT_GAIN = 45.0, 27.0  # dB in the receiver, for a chirp over 1 µs and for a shorter
_STEEP_ANGLE = 45.0  # degrees from the vertical, out to which steep layers are heard
_CLOCK_ERROR = 60.0  # s between a file's name and its counter, past which they contradict
_HELD_FILES = 3  # by each thread, which is as many as a channel has in a block

_NAME = re.compile(
    r"(?P<flight>[a-z0-9]+?)(port|belly|star)_(?P<start>\d{14})_tx(?P<transmitter>[ps][1-9a-c]+)"
    r"_rx(?P<receiver>[pbs][1-9a-c])_(?P<waveform>[cj]\d+l\d+)_t\d+_(?P<block>\d+)\.mat",
    re.IGNORECASE,
)
_of_thread = threading.local()


class _Stream(NamedTuple):
    """One waveform from one transmitter, as one receiver hears it."""

    transmitter: str
    receiver: str
    waveform: str  # such as C13L4, which is a phase of 0°, a band of 13 MHz and a length of 4 µs

    @property
    def chirp(self) -> tuple[float, float]:
        """The band in Hz, and the length in s."""
        band, length = self.waveform[1:].split("L")
        return 1e6 * float(band), 1e-6 * float(length)


def read_flight(folder: Path, settings: Settings) -> list[Pulses]:
    """Return the pulses of each waveform in each receiver, in the blocks that `along` needs."""
    files = {str(path).lower(): path for path in flight_files(folder)}
    flight, every, starts = _index(files.values())
    tables = FlightTables.find(flight, list(files.values()))

    def twin(path: Path) -> Path | None:
        return files.get(f"{str(path)[:-4].lower()}_pri.mat")

    counts = {}
    for block in sorted(starts):
        present = [own[block] for own in every.values() if block in own]
        if not (first := next(filter(None, map(twin, present)), None)):
            raise SarfocusError(f"has no {present[0].stem}_pri.mat to time its pulses; restore it")
        counts[block] = np.ravel(_load(first, "pri")).astype(float)
    times = _times(counts, starts)
    tables = tables.timed(*(np.concatenate(list(each.values())) for each in (counts, times)))

    needed = _needed(times, tables, every, settings)
    streams = _whole_receivers(every, needed)
    if absent := [name for name in PASIN2 if name not in {stream.receiver for stream in every}]:
        warn(f"the flight has no files of receiver {', '.join(absent)}")
    _warn_of_gaps(streams, needed)
    navigation = tables.navigation(np.concatenate([times[block] for block in needed]))
    edges = np.cumsum([0, *(len(times[block]) for block in needed)])
    note = f"raw PASIN2 flight {flight}, block{'s' * (len(needed) > 1)} {_spans(needed)}"
    if len(needed) < len(times):
        note += f" of {_spans(times)}"

    found = []
    for stream, own in streams.items():
        paths = [own.get(block) for block in needed]
        is_bad = np.ones(edges[-1], bool)
        for path, start, stop in zip(paths, edges, edges[1:], strict=False):
            if path:
                is_bad[start:stop] = _flags(twin(path), stop - start)
        band, length = stream.chirp
        gain = 10 ** ((_LONG_GAIN - _SHORT_GAIN) / 20) if length > 1e-6 else 1.0
        count = _record_length(next(filter(None, paths)))
        check_size(int(edges[-1]), count)
        name = stream.receiver
        if stream.transmitter != next(iter(streams)).transmitter:
            name += f"_{stream.transmitter}"
        found.append(
            Pulses(
                _RawEchoes(paths, edges, count, is_bad, 1 / gain),
                Radar(_CARRIER, band, 1 / _SAMPLE_RATE, count, False),
                np.broadcast_to(0.0, edges[-1]),
                navigation,
                (note, *tables.reading),
                chirp=Chirp(length),
                antennas=Antennas(name, PASIN2[stream.receiver], pasin2_centre(stream.transmitter)),
                left_out=is_bad,
                waveform=stream.waveform,
                blocks=edges,
            )
        )
    return found


def _index(paths: Iterable[Path]) -> tuple[str, dict[_Stream, dict[int, Path]], dict[int, float]]:
    """Return the flight's name, each stream's file for each block, and when each block starts."""
    streams: dict[_Stream, dict[int, Path]] = {}
    flights, starts = set(), {}
    for path in paths:
        if not (named := _NAME.fullmatch(path.name)):
            continue
        stream = _Stream(*(named[field].upper() for field in _Stream._fields))
        try:
            start = datetime.datetime.strptime(named["start"] + "Z", "%Y%m%d%H%M%S%z")
        except ValueError:
            raise SarfocusError(f"{path} has no true date in its name; rename it") from None
        if not pasin2_centre(stream.receiver, stream.transmitter):
            raise SarfocusError(f"{path} names an antenna that PASIN2 does not have; rename it")
        flights.add(named["flight"].lower())
        if len(flights) > 1:
            raise SarfocusError(
                f"holds the flights {' and '.join(sorted(flights))}; give each its own folder"
            )
        block = int(named["block"])
        if (other := streams.setdefault(stream, {}).setdefault(block, path)) != path:
            raise SarfocusError(f"{other} and {path} are the same block; remove one")
        starts[block] = start.timestamp()
    if not streams:
        raise SarfocusError(
            "is a folder with no raw PASIN2 files, whose names end as _TxP1234_RxB6_C13L4_T01_0044"
            ".mat does; give a file, or the folder of one flight"
        )
    order = sorted(streams, key=lambda s: (s.transmitter, list(PASIN2).index(s.receiver), s))
    return flights.pop(), {stream: streams[stream] for stream in order}, starts


def _times(counts: Mapping[int, Floats], starts: Mapping[int, float]) -> dict[int, Floats]:
    """Return the UTC of each block's pulses, s. Names give whole seconds, and the counter parts."""
    zeros = {block: starts[block] - own[0] / COUNTS_PER_SECOND for block, own in counts.items()}
    usual, last = np.median(list(zeros.values())), -np.inf
    for block, own in counts.items():
        if not (abs(zeros[block] - usual) < _CLOCK_ERROR and np.all(np.diff([last, *own]) > 0)):
            raise SarfocusError(
                f"the counter pri of block {block} does not follow on from the others'; if the "
                "radar was restarted, give each run its own folder"
            )
        last = own[-1]
    zero = max(each for each in zeros.values() if each < usual + 1)
    return {block: zero + own / COUNTS_PER_SECOND for block, own in counts.items()}


def _needed(
    times: Mapping[int, Floats],
    tables: FlightTables,
    streams: Mapping[_Stream, Mapping[int, Path]],
    settings: Settings,
) -> list[int]:
    """Return the blocks whose beams may reach the stretch `along`, or else all of them."""
    if not settings.along:
        return list(times)
    start, end = settings.along
    spans = {block: tables.distance(own[[0, -1]]) for block, own in times.items()}
    apart = {block: max(start - last, first - end) for block, (first, last) in spans.items()}
    nearest = min(apart, key=apart.__getitem__)
    path = next(own[nearest] for own in streams.values() if nearest in own)
    farthest = _record_length(path) / _SAMPLE_RATE * SPEED_OF_LIGHT / 2
    angle = settings.aperture / 2 + abs(settings.squint) if settings.aperture else _STEEP_ANGLE
    height, sine = min(tables.highest, farthest), np.sin(np.radians(min(angle, 89)))
    # In the ice, a ray moves sideways by its sine over the index squared, for each optical metre.
    reach = height * np.tan(np.arcsin(sine)) + (farthest - height) * sine / settings.ice_index**2
    return [block for block in times if apart[block] <= max(min(reach, farthest), apart[nearest])]


def _whole_receivers(
    streams: Mapping[_Stream, Mapping[int, Path]], blocks: list[int]
) -> dict[_Stream, Mapping[int, Path]]:
    """Return the streams of the receivers that have every chirp, since others spoil the sum."""
    streams = {stream: own for stream, own in streams.items() if own.keys() & set(blocks)}
    chirps: dict[str, set[tuple[float, float]]] = {}
    for stream in streams:
        chirps.setdefault(stream.receiver, set()).add(stream.chirp)
    most = max(chirps.values(), key=len)
    for receiver, own in chirps.items():
        for _, length in sorted(most - own):
            warn(f"receiver {receiver} has no files of the {length * 1e6:g} µs chirp; left out")
    return {stream: own for stream, own in streams.items() if chirps[stream.receiver] == most}


def _warn_of_gaps(streams: Mapping[_Stream, Mapping[int, Path]], blocks: list[int]) -> None:
    if lost := set(range(blocks[0], blocks[-1])) - set(blocks):
        warn(f"block {_spans(lost)} is missing, which leaves a gap")
    receivers = dict.fromkeys(stream.receiver for stream in streams)
    kinds = dict.fromkeys((stream.transmitter, stream.waveform) for stream in streams)
    for receiver in receivers:
        lacking: dict[str, list[str]] = {}
        for transmitter, waveform in kinds:
            own = streams.get(_Stream(transmitter, receiver, waveform), {})
            if lost := set(blocks) - own.keys():
                lacking.setdefault(_spans(lost), []).append(f"Tx{transmitter}_{waveform}")
        for where, names in lacking.items():
            what = "" if len(names) == len(kinds) else f"{' and '.join(names)} of "
            warn(f"{what}receiver {receiver} is missing in block {where}")


def _spans(blocks: Iterable[int]) -> str:
    """Return numbers of blocks in words, such as "44 to 46, 49"."""
    spans = runs(np.bincount(list(blocks)) > 0)
    return ", ".join(f"{a} to {b - 1}" if b - a > 1 else str(a) for a, b in spans)


def _flags(twin: Path | None, count: int) -> Booleans:
    """Return a mask of a block's bad pulses. With no twin to flag them, cleaning finds them."""
    flags = np.ravel(_load(twin, "badTrace")) if twin else np.zeros(count)
    if len(flags) != count:
        raise SarfocusError(f"{twin} has {len(flags):,} pulses, not {count:,}; copy it again")
    return np.asarray(flags != 0)


def _record_length(path: Path) -> int:
    return int(np.atleast_2d(_samples_in(path)).shape[1])


def _load(path: Path, name: str) -> Samples:
    """Return a variable of a MATLAB file of any version, with its axes reversed."""
    import scipy.io  # slow to import

    try:
        if h5py.is_hdf5(path):
            with open_hdf5(path) as file:
                values = file[name][()]
        else:
            values = scipy.io.loadmat(path, variable_names=[name])[name].T
        if values.dtype.kind not in "fiub" or not values.size:
            raise KeyError(name)
    except KeyError:
        problem = f"is truncated, or has no real numbers called {name}"
        raise SarfocusError(f"{path} {problem}; copy it again") from None
    except Exception as error:  # SciPy raises errors of many kinds.
        raise SarfocusError(f"{path} is truncated or damaged; copy it again") from error
    return np.asarray(values)


def _samples_in(path: Path) -> Samples:
    """Return a file's pulse × sample. It can only be read whole, so the last few are kept."""
    if not hasattr(_of_thread, "load"):
        _of_thread.load = functools.lru_cache(_HELD_FILES)(lambda path, _: _load(path, "s"))
    return np.asarray(_of_thread.load(path, path.stat().st_ctime_ns))


@dataclass(frozen=True)
class _RawEchoes:
    """One stream's records, at the receiver's low gain. A bad or missing pulse is NaN."""

    paths: list[Path | None]
    edges: Integers  # the first pulse of each block, and the end of the last
    sample_count: int
    is_bad: Booleans
    scale: float

    def read(self, start: int, stop: int) -> Samples:
        samples = np.empty((stop - start, self.sample_count), np.float32)
        for block in range(
            np.searchsorted(self.edges, start, "right") - 1, np.searchsorted(self.edges, stop)
        ):
            first, end = self.edges[block : block + 2].tolist()
            if not (path := self.paths[block]):
                continue
            if (counts := _samples_in(path)).shape != (end - first, self.sample_count):
                raise SarfocusError(
                    f"{path} has the shape {counts.shape[::-1]}, not {self.sample_count} samples "
                    f"× {end - first} pulses as the others have; copy it again"
                )
            low, high = max(start, first), min(stop, end)
            own = samples[low - start : high - start]
            np.multiply(counts[low - first : high - first], np.float32(self.scale), out=own)
        samples[self.is_bad[start:stop]] = np.nan
        return samples
