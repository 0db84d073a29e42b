"""A line's records, with their radar and navigation, whatever file they came from.

`Pulses` holds no echoes, but a source that reads them on demand. A step that changes the echoes
wraps that source in `ChangedEchoes`, so a line of any length fits in memory.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Booleans,
    Complexes,
    Floats,
    Integers,
    Samples,
    compact,
    evenly_chosen,
)
from sarfocus.product import Fault
from sarfocus.settings.reader import ChannelError

Offset = tuple[float, float, float]  # forward, right and down from the navigated point, m

BAND = ("carrier_frequency", "bandwidth")  # what focusing must know of a radar

_SAMPLES_PER_READ = 1 << 19  # 4 MB of complex samples

# The antennas of PASIN2 and its navigated point, in metres forward, to port and up when parked.
# They are from BAS's calibration-processing-parameters-PASIN2.
_SURVEYED = {
    "P1": (0.010, 8.3751, 2.614),
    "P2": (-0.010, 6.7651, 2.548),
    "P3": (0.003, 5.1653, 2.454),
    "P4": (0.0, 3.54, 2.356),
    "B5": (-2.915, 1.469, 0.85),
    "B6": (-2.915, 0.5, 0.85),
    "B7": (-2.915, -0.505, 0.85),
    "B8": (-2.915, -1.469, 0.85),
    "S9": (0.0, -3.51, 2.356),
    "SA": (-0.005, -5.1295, 2.454),
    "SB": (-0.003, -6.7403, 2.548),
    "SC": (0.005, -8.3695, 2.614),
}
_NAVIGATED = (-2.323, 0.012, 1.435)
PASIN2: dict[str, Offset] = {
    name: tuple(((np.array(place) - _NAVIGATED) * [1, -1, -1]).tolist())
    for name, place in _SURVEYED.items()
}


class EchoSource(Protocol):
    """Echoes that are read on demand. It must pickle, so that a worker can read its own."""

    def read(self, start: int, stop: int) -> Samples:
        """Return a new pulse × sample array of complex64 or float32, with NaN where unrecorded."""


@dataclass(frozen=True)
class Radar:
    """The band of the radar, and how its records are sampled."""

    carrier_frequency: float  # Hz
    bandwidth: float  # Hz
    sample_interval: float  # s
    sample_count: int
    is_complex: bool
    has_phase: bool = True  # if not, the carrier may be NaN
    blur: float = 1.0  # how much longer its strong echoes are than the bandwidth would make them

    @property
    def wavelength(self) -> float:
        """The carrier's wavelength in vacuum, m."""
        return SPEED_OF_LIGHT / self.carrier_frequency

    @property
    def wavenumber(self) -> float:
        """The two-way phase for each metre of optical length, rad."""
        return 4 * np.pi / self.wavelength

    @property
    def duration(self) -> float:
        """The time from a record's first sample to its last, s."""
        return (self.sample_count - 1) * self.sample_interval

    @property
    def range_cell(self) -> float:
        """The range resolution in vacuum, c/(2·bandwidth), m."""
        return SPEED_OF_LIGHT / (2 * self.bandwidth)

    @property
    def echo_cell(self) -> float:
        """The range resolution that the length of strong echoes shows, m."""
        return self.range_cell * self.blur

    @property
    def samples_per_cell(self) -> float:
        return 1 / (self.bandwidth * self.sample_interval)

    @property
    def pulses_per_read(self) -> int:
        """How many pulses to hold at once. It is a multiple of 8, as cleaning sums eight."""
        return int(np.clip(_SAMPLES_PER_READ // self.sample_count, 16, 512)) // 8 * 8

    def chunks(self, start: int, stop: int) -> list[slice]:
        """Split a range of pulses into slices of `pulses_per_read`."""
        step = self.pulses_per_read
        return [slice(first, min(first + step, stop)) for first in range(start, stop, step)]


@dataclass(frozen=True)
class Navigation:
    """One value per pulse as recorded, in metres, seconds or degrees; NaN if it is missing."""

    horizontal: Floats  # pulse × 2: (longitude, latitude) if geodetic, else (x, y)
    geodetic: bool
    altitude: Floats
    clearance: Floats | None = None
    time: Floats | None = None
    roll: Floats | None = None
    pitch: Floats | None = None
    heading: Floats | None = None
    _: KW_ONLY
    clearance_of: Literal["antenna", "aircraft"] = "antenna"  # the second is the navigated point
    surface_elevation: Floats | None = None  # may stand in for the altitude or the clearance
    crs: str | None = None  # the map projection of x and y, if the layout has one
    separation: tuple[float, float] = (0.0, 0.0)  # transmitter to receiver: forward and right, m
    flown: float = 0.0  # the distance of the first pulse, if earlier ones were not read, m
    # The navigation so many seconds later, if the file has it from before and after the pulses.
    later: "Callable[[float], Navigation] | None" = None

    @property
    def apart(self) -> float:
        """The distance from transmitter to receiver, m."""
        return float(np.hypot(*self.separation))


class Antennas(NamedTuple):
    """Where the antennas of one channel of an array are."""

    name: str
    receiver: Offset | None = None
    transmitter: Offset | None = None  # None if the receiver hears its own pulse


@dataclass(frozen=True)
class Chirp:
    """What was transmitted, for echoes that are not yet compressed."""

    duration: float | None  # s, of a linear sweep across the band; negative if it falls
    replica: Samples | None = None  # as it was recorded, from the moment that it starts


@dataclass(frozen=True)
class Archive:
    """What a published echogram says of itself."""

    title: str
    zero: float | None = None  # when the radar transmits, on the file's own axis, s
    zero_source: str = ""  # the attribute that says so, if one does
    in_decibels: bool = False
    airborne: bool = True  # false if the format serves ground radars too
    clearance_is_picked: bool = False  # in the record itself, and not measured apart from it
    # The archive's own picks are in s after each record's start, so that they move with it.
    surface_pick: Floats | None = None
    bed_pick: Floats | None = None
    thickness: Floats | None = None  # m


@dataclass(frozen=True)
class Finding:
    """What a line's echoes say of one property of its instrument."""

    name: str  # of the setting that fixes it, where there is one
    value: Any  # as that setting takes it; None if the line cannot tell
    evidence: str
    correction: str = ""  # in words; empty if the value is the one that was in use

    @classmethod
    def unknown(cls, name: str, reason: str) -> "Finding":
        """Return the finding that this line cannot tell, and why."""
        return cls(name, None, f"this line cannot tell: {reason}")

    def warn_overruled(self) -> None:
        """Warn if this finding would have changed a setting that the user has given."""
        if self.correction:
            warn(
                f"{self.name} is used as given, but the echoes say that {self.correction}: "
                f"{self.evidence}; leave it out to have it measured"
            )


@dataclass(frozen=True)
class Pulses:
    """A line's records: complex baseband, real RF, or an echogram's traces, which have no phase."""

    echoes: EchoSource
    radar: Radar
    start_time: Floats  # two-way time of each pulse's first sample, s
    navigation: Navigation
    reading: tuple[str, ...] = ()  # how the file was understood
    cleaning: tuple[str, ...] = ()  # what was taken out of the echoes
    findings: tuple[Finding, ...] = ()  # what was measured of the instrument, and applied
    simulated: bool = False
    chirp: Chirp | None = None
    antennas: Antennas | None = None  # if this is a channel of an array
    holed: Booleans | None = None  # the pulses in which some samples are missing or weighted
    left_out: Booleans | None = None  # the pulses that are flagged as bad, or that are blank
    weights: EchoSource | None = None  # by which cleaning has multiplied the samples of bursts
    faults: tuple[Fault, ...] = ()  # the parts of the records whose power cleaning found spoilt
    archive: Archive | None = None
    unpack: Callable[[], None] | None = None  # readies compressed echoes to be read many times
    firn_layers: str | None = None  # the file's own firn, as in "40:1.4 50:1.65"; empty for none
    waveform: str = ""  # its name, among those of one receiver
    # A raw flight's first pulse in each block, and the end of the last. Its gains are known.
    blocks: Integers | None = None

    def __len__(self) -> int:
        return len(self.start_time)

    @property
    def channel_name(self) -> str:
        """The name of this channel of an array, or "1" if there is no array."""
        return self.antennas.name if self.antennas else "1"

    @property
    def apart(self) -> float:
        """How far the receiver is from the transmitter, m."""
        if self.antennas and self.antennas.receiver and self.antennas.transmitter:
            return math.dist(self.antennas.receiver, self.antennas.transmitter)
        return self.navigation.apart

    def changed(self, change: Callable[..., Samples], by_pulse: bool = False) -> "Pulses":
        """Return the pulses with a function applied to their echoes, as in `ChangedEchoes`."""
        return replace(self, echoes=ChangedEchoes(self.echoes, change, by_pulse))

    def scaled(self, factors: Samples) -> "Pulses":
        """Return the pulses with the echoes of each multiplied by its own factor."""
        return self.changed(partial(_scaled, compact(factors)), by_pulse=True)

    def delayed(self, delay: Floats | float) -> "Pulses":
        """Return the pulses with time zero `delay` seconds later in each record."""
        return replace(self, start_time=compact(self.start_time - delay))

    def found(self, finding: Finding) -> "Pulses":
        """Return the pulses with one more finding recorded."""
        return replace(self, findings=(*self.findings, finding))

    def navigated(self, **changes: Any) -> "Pulses":
        """Return the pulses with some fields of their navigation replaced."""
        return replace(self, navigation=replace(self.navigation, **changes))

    def noted(self, note: str) -> "Pulses":
        """Return the pulses with one more remark on how the file was understood."""
        return replace(self, reading=(*self.reading, note))

    def excerpt(self, run_count: int, run_length: int) -> Iterator[tuple[slice, Samples]]:
        """Yield short runs of pulses spread over the line, each with its echoes."""
        run_length = min(run_length, self.radar.pulses_per_read, len(self))
        for start in evenly_chosen(len(self) - run_length, run_count):
            yield slice(start, start + run_length), self.echoes.read(start, start + run_length)

    def some_samples(self, run_count: int, run_length: int) -> Samples:
        """Return the echoes of an `excerpt` as one array."""
        return np.concatenate([samples for _, samples in self.excerpt(run_count, run_length)])


@dataclass(frozen=True)
class ChangedEchoes:
    """Echoes to which a function is applied as they are read. It may work in place."""

    echoes: EchoSource
    change: Callable[..., Samples]  # which must pickle
    by_pulse: bool = False  # if so, the samples are followed by the slice of their pulses

    def read(self, start: int, stop: int) -> Samples:
        which = [slice(start, stop)] if self.by_pulse else []
        return np.ascontiguousarray(self.change(self.echoes.read(start, stop), *which))


def _scaled(factors: Samples, samples: Samples, pulses: slice) -> Samples:
    with np.errstate(invalid="ignore"):
        samples *= factors[pulses, None]
    return samples


def reverse_samples(pulses: Pulses) -> Pulses:
    """Return the pulses with each record read from its last sample to its first."""
    return pulses.changed(np.fliplr)


def crop_samples(pulses: Pulses, first: int, stop: int) -> Pulses:
    """Return the pulses with only samples `first` up to `stop` of each record."""
    cropped = pulses.changed(partial(np.take, indices=np.arange(first, stop), axis=1))
    return replace(
        cropped,
        radar=replace(pulses.radar, sample_count=stop - first),
        start_time=pulses.start_time + first * pulses.radar.sample_interval,
    )


def holed_pulses(samples: Samples) -> Integers:
    """Return the numbers of the pulses that have a sample that is not finite."""
    with np.errstate(invalid="ignore", over="ignore"):
        # A sum is finite only if every term is, and costs less than testing each.
        return np.flatnonzero(~np.isfinite(np.einsum("ps->p", samples.view(np.float32))))


def clear_blanks(samples: Samples) -> Booleans:
    """Fill missing samples and zero constant pulses, in place. Return a mask of the latter."""
    for pulse in holed_pulses(samples):
        known = np.isfinite(samples[pulse])
        is_offset = known.any() and not np.iscomplexobj(samples)  # RF need not swing about zero.
        samples[pulse, ~known] = np.median(samples[pulse, known]) if is_offset else 0
    blank = np.zeros(len(samples), bool)
    suspects = np.flatnonzero(samples[:, 0] == samples[:, samples.shape[1] // 2])
    blank[suspects] = (samples[suspects] == samples[suspects, :1]).all(axis=1)
    samples[blank] = 0
    return blank


def pasin2_centre(*groups: str) -> Offset | None:
    """Return the phase centre of antennas fed together, such as P1234; None if one is unknown."""
    names = [group[0] + letter for group in groups for letter in group[1:]]
    if not names or set(names) - set(PASIN2):
        return None
    return tuple(np.mean([PASIN2[name] for name in names], axis=0).tolist())


def find_channel(label: str, names: list[str]) -> int | None:
    """Return the index of a channel, given its name in any letter case or its number from 1."""
    lower = [name.lower() for name in names]
    if label.lower() in lower:
        return lower.index(label.lower())
    return int(label) - 1 if label.isdecimal() and 1 <= int(label) <= len(names) else None


def error_series(
    errors: list[ChannelError], count: int, time: Floats | None
) -> tuple[Complexes, Floats]:
    """Return a receiver's complex gain, and its delay in s, at each of `count` pulses."""
    gain, delay = np.ones(count, np.complex64), np.zeros(count)

    def first_pulse(error: ChannelError) -> int:
        if error.from_time is None:
            return error.from_pulse
        if time is None:
            raise SarfocusError("channel_errors has a from_time, and the file has no times")
        return int(np.append(time >= error.from_time, True).argmax())

    for error in sorted(errors, key=first_pulse):
        start = first_pulse(error)
        gain[start:] = 10 ** (error.gain / 20) * np.exp(1j * np.radians(error.phase))
        delay[start:] = error.delay
    return gain, delay
