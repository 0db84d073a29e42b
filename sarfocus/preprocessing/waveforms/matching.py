"""Measure a waveform against the reference: its gain, phase and delay, and where it is spoilt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import (
    Booleans,
    Complexes,
    Floats,
    Integers,
    Samples,
    compact,
    running_maximum,
    running_mean,
    runs,
    shifted,
    smooth_step,
    vertex,
)
from sarfocus.preprocessing.waveforms.turns import as_swings
from sarfocus.pulses import EchoSource, Pulses, Radar, clear_blanks

LOUD = 0.1  # of the strongest amplitude, at which an echo may spoil a waveform
LULL = 12  # range cells, for which a spoilt waveform may agree with the reference by chance
_RUNS, _RUN = 12, 320  # runs of pulses from which waveforms are matched, and pulses in each
_GROUP = 16  # pulses, whose mean power shows a faint echo
_DEAD = 30.0  # times the noise's power, which a live waveform's strongest echo passes
_HEARD = 4.0  # times the noise's power, in an echo from which the gain is measured
_LATEST = 3e-6  # s by which one waveform may be later than another
_FEWEST = 32  # peaks, from which a gain is measured
_ROUGH, _FINE = 0.3, 0.05  # errors in the gain that will do at all, and that give a first match
_SHAPE = 0.05  # of an echo's power, by which two waveforms may differ through their windows
_EXCESS = 1.3  # times the noise, by which two waveforms differ where one is spoilt
_UNSEEN = 1.3  # times the reach that is measured, for a chirp whose length is not known
_MARGIN = 5.0  # range cells that an echo fills on either side, with its near sidelobes
_HEADROOM = 0.4  # of the amplitude of a clipped echo, under which another is not clipped
_CLIPPED = 0.7  # of the loudest echo's amplitude, under which it is clipped
_ALIKE = 4.0  # dB of noise, within which two inputs may be two receivers
_STEADY = 0.95  # the mean of the phase between two waveforms, as a vector, at least
_NO_SHIFT = 0.01  # range cells of delay, which change an echo by under 0.01 dB


class Heard(NamedTuple):
    """A waveform, and what a few of its pulses show."""

    pulses: Pulses
    reach: float  # of its chirp, s
    start: float  # the time of its first sample that is recorded, s
    is_live: bool
    sensitivity: float  # the share of its samples that stand over its noise

    @classmethod
    def of(cls, pulses: Pulses, reach: float) -> "Heard":
        power = np.abs(as_swings(pulses.some_samples(_RUNS, 8))) ** 2
        first = int(np.argmax(np.mean(power > 0, axis=0) > 0.5))
        start = float(np.median(pulses.start_time)) + first * pulses.radar.sample_interval
        noise = _noise(power)
        is_live = np.percentile(power.max(axis=1), 75) > _DEAD * noise
        sensitivity = np.count_nonzero(power > 2 * _HEARD * noise) / (np.count_nonzero(power) + 1)
        return cls(pulses, reach, start, bool(is_live), sensitivity)


class Match(NamedTuple):
    pulses: Pulses  # with their delay undone
    factor: complex  # that brings it to the reference's gain and phase
    level: float  # the reference's amplitude in an echo that spoils it
    reach: float  # samples on either side of that echo, which are spoilt
    quieter: float  # dB of noise, than the reference
    delay: float  # s
    is_alike: bool  # so that it may as well be another receiver's

    @property
    def weight(self) -> float:
        return float(10 ** (np.clip(self.quieter, -60, 60) / 10))


@dataclass(frozen=True)
class Moved:
    """Baseband echoes in the records of a `radar`, with 0 where there are none."""

    echoes: EchoSource
    shift: Floats  # samples, by which each of their records starts later
    radar: Radar

    def read(self, start: int, stop: int) -> Samples:
        samples, shift = self.echoes.read(start, stop), self.shift[start:stop]
        clear_blanks(samples)
        whole, length = np.rint(shift).astype(int), samples.shape[1]
        if np.abs(part := shift - whole).max() > _NO_SHIFT * self.radar.samples_per_cell:
            size, is_recorded = scipy.fft.next_fast_len(length + 32), samples != 0
            frequency, spare = np.fft.fftfreq(size), 0.5 - 0.5 / self.radar.samples_per_cell
            turns = np.outer(part if np.ptp(part) > 1e-6 else part[:1], frequency)
            # The shift is rolled off outside the band, or a loud echo would ring all along.
            gain = smooth_step((0.5 - np.abs(frequency)) / max(spare / 2, 1e-9))
            spectra = scipy.fft.fft(samples, size)
            spectra *= (gain * np.exp(-2j * np.pi * turns)).astype(np.complex64)
            samples = scipy.fft.ifft(spectra, overwrite_x=True)[:, :length] * is_recorded
        if not whole.any() and length == self.radar.sample_count:
            return samples
        moved = np.zeros((len(samples), self.radar.sample_count), np.complex64)
        for lead in np.unique(whole).tolist():
            low, high = np.clip([lead, lead + length], 0, moved.shape[1])
            moved[whole == lead, low:high] = samples[whole == lead, low - lead : high - lead]
        return moved


def match_to(reference: Pulses, other: Heard) -> Match | None:
    """Measure a waveform against the reference. Return None if it is dead."""
    pulses, radar, cell = other.pulses, reference.radar, other.pulses.radar.samples_per_cell
    length = min(_RUN, len(pulses) // _RUNS + 1)
    chunks, parts = zip(*reference.excerpt(_RUNS, length), strict=True)
    ours = as_swings(np.concatenate(parts))
    recorded = _InMemory(np.concatenate([pulses.echoes.read(c.start, c.stop) for c in chunks]))
    shift, size = shift_of(pulses, reference)[np.r_[chunks]], np.abs(ours)

    def moved(lag: float) -> Complexes:
        return Moved(recorded, shift - lag, radar).read(0, len(ours))

    theirs, strongest = moved(0), float(np.percentile(size.max(axis=1), 75))
    noises = _noise(size**2), _noise(np.abs(np.nan_to_num(recorded.samples)) ** 2)
    is_loud = size > LOUD * strongest
    after = since_last(is_loud)
    reliefs = _relief(ours, noises[0], cell), _relief(theirs, noises[1], cell)
    lag = _lag(*reliefs, _LATEST / radar.sample_interval)
    for is_last in False, True:
        is_shared = (ours != 0) & ((theirs := moved(lag)) != 0)
        peaks = _peaks(theirs, noises[1], cell) & is_shared
        factor, error = _first_factor(ours, theirs, peaks, after, noises[1])
        excess = np.abs(ours - factor * theirs) ** 2
        excess -= _SHAPE * running_maximum(size, round(_MARGIN * cell / 2)) ** 2
        excess /= noises[0] + abs(factor) ** 2 * noises[1]
        seen = _spoilt_reach(excess[is_shared], after[is_shared], cell)
        # Its last sidelobes are too faint for the reference to show.
        reach = max(seen * (1 if other.reach else _UNSEEN), other.reach / radar.sample_interval)
        reach += _MARGIN * cell * (reach > 0)
        is_good = is_shared & ~running_maximum(is_loud & (reach > 0), round(reach))
        factor, error = _factor(ours, theirs, peaks & is_good, noises[1])
        if not is_last and error < _FINE:  # Their phases are finer than their power.
            is_echo = running_maximum(peaks & is_good, round(_MARGIN * cell))
            lag += _lag(ours * is_echo, theirs * is_echo, _MARGIN * cell / 2)
    if not error < _ROUGH and not other.is_live:
        warn(f"waveform {pulses.waveform} is dead; left out")
        return None
    if pulses.blocks is not None and error > _FINE:
        factor = factor / abs(factor) if error < _ROUGH else 1  # The gains are stated.
    elif not error < _ROUGH:
        raise SarfocusError(
            f"{reference.waveform} and {pulses.waveform} share no echo that both hear "
            "cleanly, so their gains cannot be matched; focus them one at a time"
        )

    # It is trusted up to the loudest echo that it has been seen to hear rightly.
    matched, peaks = factor * theirs, (np.arange(len(ours)), size.argmax(axis=1))
    agrees = is_shared & (np.abs(ours - matched) ** 2 < _SHAPE * size**2)
    is_spoilt = seen or agrees[peaks].sum() < 0.9 * is_shared[peaks].sum() + 1
    level = 1.25 * size.max(where=agrees & (is_good | (not is_spoilt)), initial=0)
    clipped = np.abs(matched[peaks])[is_shared[peaks] & ~agrees[peaks]]
    level = max(level, _HEADROOM * np.median(clipped) if len(clipped) else LOUD * strongest)
    quieter = 10 * np.log10(noises[0] / (abs(factor) ** 2 * noises[1]))
    # Another receiver would hear the loudest echo with a wandering phase, or else just as well.
    ratio = matched[peaks][is_shared[peaks]] / ours[peaks][is_shared[peaks]]
    is_alike = len(ratio) > len(ours) / 2 and (
        abs(np.mean(np.exp(1j * np.angle(ratio)))) < _STEADY
        or (np.median(np.abs(ratio)) > _CLIPPED and abs(quieter) < _ALIKE)
    )
    delay = lag * radar.sample_interval
    found = complex(factor), float(level), reach, quieter, delay, bool(is_alike)
    return Match(pulses.delayed(delay), *found)


def since_last(mask: Booleans) -> Integers:
    """Return how many samples each one is after the last in a mask, or 0 ahead of the first."""
    place = np.arange(mask.shape[1])
    last = np.maximum.accumulate(np.where(mask, place, -1), axis=1)
    return np.where(last < 0, 0, place - last)


def shift_of(pulses: Pulses, reference: Pulses) -> Floats:
    return compact((pulses.start_time - reference.start_time) / pulses.radar.sample_interval)


def _first_factor(
    ours: Complexes, theirs: Complexes, peaks: Booleans, after: Integers, noise: float
) -> tuple[complex, float]:
    """Return a `_factor` from the peaks that come longest `after` any loud echo, so are clean."""
    for share in 0.98, 0.9, 0.75, 0.5, 0:
        least = np.quantile(after[peaks], share) if peaks.any() else 0
        if (found := _factor(ours, theirs, peaks & (after >= least), noise))[1] < _FINE:
            break
    return found


def _factor(
    ours: Complexes, theirs: Complexes, peaks: Booleans, noise: float
) -> tuple[complex, float]:
    """Return what turns `theirs`, which has some `noise`, into `ours`, and its relative error.

    It is measured at peaks, since two waveforms' echoes may differ in width.
    """
    ours, theirs = ours[peaks].astype(complex), theirs[peaks].astype(complex)
    power = np.vdot(theirs, theirs).real - len(theirs) * noise
    if len(ours) < _FEWEST or power <= 0 or not (factor := np.vdot(theirs, ours) / power):
        return 1, np.inf
    misfit = np.mean(np.abs(ours - factor * theirs) ** 2)
    return complex(factor), float(np.sqrt(misfit / power) / abs(factor))


def _peaks(samples: Complexes, noise: float, cell: float) -> Booleans:
    """Return where the pulses on either side have a peak, which a sample's noise cannot sway."""
    power = np.pad(np.abs(samples) ** 2, [(1, 1), (0, 0)])
    power = np.minimum(power[:-2], power[2:])
    return np.asarray((power > _HEARD * noise) & (power == running_maximum(power, round(2 * cell))))


def _relief(samples: Complexes, noise: float, cell: float) -> Floats:
    """Return how far echoes stand out in groups of pulses, in a way that no loud one can sway."""
    power = np.add.reduceat(np.abs(samples) ** 2, np.arange(0, len(samples), _GROUP)) / _GROUP
    level, aside = np.log(np.where(power > 0, power + noise, np.inf)), round(_MARGIN * cell)
    beside = np.maximum(shifted(level, aside, np.inf), shifted(level, -aside, np.inf))
    return np.asarray((np.where(power > 0, level, 0) - beside).clip(0) * (power > 0))


def _spoilt_reach(excess: Floats, after: Integers, cell: float) -> float:
    """Return for how many samples `after` a loud echo two waveforms differ by more than noise."""
    if not after.any():
        return 0.0
    counts = np.bincount(after)
    usual = np.bincount(after, excess.clip(-10, 100)) / counts.clip(1)
    is_spoilt = (running_mean(usual, cell) > _EXCESS) & (counts > 0.1 * np.median(counts))
    reach = 0
    for start, stop in runs(is_spoilt):
        if start > max(reach, after[after > 0].min()) + LULL * cell:
            break
        reach = stop
    return float(reach)


def _lag(ours: Samples, theirs: Samples, most: float, fineness: int = 16) -> float:
    """Return the samples by which `theirs` come later than `ours`, up to `most` either way."""
    size = scipy.fft.next_fast_len(2 * ours.shape[1])
    cross = np.einsum("ps,ps->s", scipy.fft.fft(theirs, size), scipy.fft.fft(ours, size).conj())
    match = np.abs(scipy.fft.ifft(np.fft.fftshift(cross), fineness * size))
    best = int(np.argmax(match * (np.abs(np.fft.fftfreq(len(match), 1 / size)) <= most)))
    peak = best + float(vertex(*match.take([best - 1, best, best + 1], mode="wrap")))
    return float((peak / fineness + size / 2) % size - size / 2)


def _noise(power: Floats) -> float:
    """Return the noise's mean power, from the quiet samples. It is never over 120 dB down."""
    heard = power[power > 0]
    quiet = np.quantile(heard, 0.2) / -np.log(0.8) if len(heard) else 1.0
    return max(float(quiet), 1e-12 * float(power.max()))


class _InMemory(NamedTuple):
    samples: Samples

    def read(self, start: int, stop: int) -> Samples:
        return self.samples[start:stop].copy()
