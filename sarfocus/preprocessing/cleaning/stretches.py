"""The mean of each sample over short stretches of a line, and how far each mean can be trusted.

A moving echo leaves a little of itself in a mean. It leaves as much at the neighbouring Doppler
frequencies, where noise that is the same in every pulse leaves nothing, so they measure the error.

A layer's phase turns as the aircraft rises and falls, and that of the noise does not. But a layer
that dips undoes an even climb or descent. So only the rest of the motion, the heave, tells the two
apart.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from sarfocus.numerics import Booleans, Floats, Integers, Samples, compact
from sarfocus.pulses import Pulses, Radar

GROUP = 8  # pulses that are summed before anything else is done

_HOP_PULSES = 256  # between stretches, at least
_HOP_WAVELENGTHS = 100  # between stretches, at least
_FEWEST_HOPS = 12  # on a short line, the stretches are shortened to make this many
_FEWEST_GROUPS = 12  # in a stretch, for its neighbouring frequencies to be distinct
_CYCLES = np.array([0, -4, -3, -2, 2, 3, 4])  # in a stretch: the mean, then its neighbours
_SPARE = 32  # samples of padding, so that a shifted record does not ring round to its start

_FEWEST_JUDGED = 12  # stretches whose motion may be judged apart from the rest
_HEAVE_FACTORS = np.array([0.8, 1.0, 1.25])  # by which a layer's range may follow the height
_MOST_LEAK = 0.6  # share of a plane layer's amplitude in a mean, beyond which heave tells nothing
_LEAST_TURN = 1.0  # rad; a level layer whose phase spans less, in a stretch, stands still there


class Motion(NamedTuple):
    """How the antenna moves, in metres at each pulse."""

    distance: Floats
    heights: Floats  # pulse × kind of level layer: one that follows the surface, one that does not
    spacing: float


class Groups(NamedTuple):
    """Sums of `GROUP` consecutive pulses, less any that are left out."""

    sums: Samples  # group × sample
    counts: Floats  # pulses in each sum


class Means(NamedTuple):
    """The mean of each sample in one stretch, or along a first axis in several."""

    value: Samples
    variance: Floats  # of the value; infinite where that is not known


@dataclass(frozen=True)
class Alignment:
    """One common axis of two-way time, for records that each start at their own."""

    lateness: Floats  # of each record's start after the earliest, in samples
    count: int  # samples in a record
    length: int  # samples on the common axis

    @classmethod
    def of(cls, pulses: Pulses) -> "Alignment":
        count, start = pulses.radar.sample_count, pulses.start_time
        lateness = (start - start.min()) / pulses.radar.sample_interval
        spare = int(lateness.max()) + _SPARE
        length = scipy.fft.next_fast_len(count + spare) if lateness.any() else count
        return cls(compact(lateness), count, length)

    def to_common(self, samples: Samples, pulses: slice) -> Samples:
        """Return the records of some pulses on the common axis."""
        return self._shift(samples, self.lateness[pulses])

    def from_common(self, common: Samples, pulses: slice) -> Samples:
        """Return records from the common axis on the axes of their own pulses."""
        return self._shift(common, -self.lateness[pulses])[:, : self.count]

    def shared(self, pulses: slice) -> Booleans:
        """Return a mask of the common axis that all of some pulses cover, to within a sample."""
        late, number = self.lateness[pulses], np.arange(self.length)
        first, stop = late.max(initial=0.0), late.min(initial=np.inf) + self.count
        return np.asarray((first - 1 < number) & (number < stop))

    def _shift(self, samples: Samples, later: Floats) -> Samples:
        if self.length == self.count:
            return samples
        turns = np.outer(later, np.fft.fftfreq(self.length)).astype(np.float32)
        spectra = scipy.fft.fft(samples, self.length) * np.exp(np.float32(-2 * np.pi) * 1j * turns)
        shifted: Samples = scipy.fft.ifft(spectra)
        return shifted if np.iscomplexobj(samples) else shifted.real


@dataclass(frozen=True)
class Stretches:
    """The stretches of a line, each of which overlaps half of the next."""

    middle: Floats  # distance, m
    starts: Integers  # the first group of each
    stops: Integers
    phase: Floats  # of a level layer's echo, group × kind, rad

    @classmethod
    def along(cls, motion: Motion, radar: Radar) -> "Stretches":
        first, length = np.arange(0, len(motion.distance), GROUP), np.ptp(motion.distance)
        sizes = np.diff(first, append=len(motion.distance))
        distance = np.add.reduceat(motion.distance, first) / sizes
        phase = np.add.reduceat(motion.heights, first) / sizes[:, None] * radar.wavenumber
        hop = max(_HOP_PULSES * motion.spacing, _HOP_WAVELENGTHS * radar.wavelength)
        fewest = np.clip(len(first) // _FEWEST_GROUPS, 2, _FEWEST_HOPS)
        edges = motion.distance[0] + np.linspace(0, length, max(round(length / hop), fewest) + 1)
        starts = np.searchsorted(distance, edges[:-2])
        return cls(edges[1:-1], starts, np.searchsorted(distance, edges[2:], "right"), phase)

    def __len__(self) -> int:
        return len(self.middle)

    def means(self, blocks: Iterable[Groups], alignment: Alignment) -> Iterator[Means]:
        """Yield each stretch's means from the line's groups, holding one stretch at a time."""
        source, first = iter(blocks), 0
        held = [next(source)]
        for start, stop in zip(self.starts, self.stops, strict=True):
            while first + sum(len(groups.counts) for groups in held) < stop:
                held.append(next(source))
            joined = (
                np.concatenate(part) if len(part) > 1 else part[0]
                for part in zip(*held, strict=True)
            )
            held, first = [Groups(*(part[start - first :] for part in joined))], start
            recorded = alignment.shared(slice(GROUP * start, GROUP * stop))
            yield mean_of(Groups(*(part[: stop - start] for part in held[0])), recorded)

    def with_heave(self, first: int, stop: int) -> Booleans:
        """Return a mask of the stretches, in a range, whose heave tells noise from a layer."""

        def phase(low: int, high: int) -> Floats:
            return self.phase[self.starts[low] : self.stops[high - 1]]

        telling = np.full(stop - first, plane_leak(phase(first, stop)) < _MOST_LEAK)
        if not telling.any():  # If the motion of the whole tells nothing, a part's still may.
            for high in range(stop, first + _FEWEST_JUDGED - 1, -_FEWEST_JUDGED // 3):
                low = high - _FEWEST_JUDGED
                if plane_leak(phase(low, high)) < _MOST_LEAK:
                    telling[low - first : high - first] = True
        own = (phase(number, number + 1) for number in range(first, stop))
        moving = [len(each) > 0 and np.ptp(each, axis=0).min() > _LEAST_TURN for each in own]
        return np.asarray(telling & np.array(moving))


def sum_groups(samples: Samples, kept: Booleans) -> Groups:
    """Sum the pulses in groups. `samples` must be zero in the pulses that are not `kept`."""
    whole = len(samples) // GROUP * GROUP
    sums = [samples[:whole].reshape(-1, GROUP, samples.shape[1]).sum(axis=1)]
    if whole < len(samples):
        sums.append(samples[whole:].sum(axis=0, keepdims=True))
    return Groups(np.concatenate(sums), np.add.reduceat(1.0 * kept, np.arange(0, len(kept), GROUP)))


def mean_of(groups: Groups, recorded: Booleans) -> Means:
    """Return the means under a Hann taper. Only the `recorded` samples get a finite variance."""
    place = (np.arange(len(groups.counts)) + 0.5) / max(len(groups.counts), 1)
    weight = np.sin(np.pi * place) ** 2
    unknown = np.full(groups.sums.shape[1], np.inf)
    if not (total := weight @ groups.counts) > 0:
        return Means(np.zeros(len(unknown), np.result_type(groups.sums, float)), unknown)
    probes = (weight / total * np.exp(2j * np.pi * np.outer(_CYCLES, place))).astype(np.complex64)
    spectrum = (probes @ groups.sums).astype(complex)
    value = spectrum[0] if np.iscomplexobj(groups.sums) else spectrum[0].real
    if np.count_nonzero(groups.counts) < max(_FEWEST_GROUPS, len(place) / 2):
        return Means(value, unknown)
    # Pulses that were left out spread the mean itself to its neighbours.
    beside = spectrum[1:] - np.outer(probes[1:] @ groups.counts, value)
    variance = np.mean(beside.real**2 + beside.imag**2, axis=0)
    # Six values give a rough variance, and an echo is wider than one sample.
    padded = np.pad(variance, 1, "edge")
    variance = np.maximum(variance, (padded[:-2] + variance + padded[2:]) / 3)
    return Means(value, np.where(recorded & (value != 0), variance, unknown))


def plane_leak(phase: Floats) -> float:
    """Return the most of a plane layer's amplitude, at any dip, that a mean of groups retains."""
    if not len(phase):
        return 1.0
    turning = np.exp(1j * phase[:, :, None] * _HEAVE_FACTORS).astype(np.complex64)
    by_dip = scipy.fft.fft(turning, scipy.fft.next_fast_len(4 * len(phase)), axis=0)
    return float(np.abs(by_dip).max() / len(phase))
