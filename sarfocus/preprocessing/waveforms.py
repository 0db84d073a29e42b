"""Join the waveforms that one receiver records into one record for each pulse.

A radar sends a short chirp at low gain for the shallow ice, and a long one at high gain for the
deep. The first is the *reference*: it is noisy, but hears the surface cleanly. Near any loud echo
the second is clipped or blanked, or has sidelobes. Where that is, and its gain, phase and delay,
are all measured against the reference. Each sample is then the mean of the waveforms that can be
trusted there, weighted by their noise.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Booleans,
    Complexes,
    Floats,
    Integers,
    Samples,
    running_maximum,
    running_mean,
    runs,
    shifted,
    vertex,
)
from sarfocus.preprocessing.calibration import format_delay
from sarfocus.preprocessing.cleaning.sidelobes import RangeFilter, find_filter, without_sidelobes
from sarfocus.pulses import EchoSource, Finding, Pulses, Radar, clear_blanks, crop_samples
from sarfocus.settings.values import DEFAULT_ICE_INDEX

_RUNS, _RUN = 12, 320  # runs of pulses from which waveforms are matched, and pulses in each
_OPPOSITE = -0.9  # the correlation of a 0° and a 180° pair, at most
_MOST_TURNS = 6  # waveforms that take turns in one file
_LEAST_TURN = 3.0  # dB between the noise of two that do
_DEAD = 30.0  # times the noise's power, which a live waveform's strongest echo passes
_HEARD = 4.0  # times the noise's power, in an echo from which the gain is measured
_ALIKE = 4.0  # dB of noise, within which two inputs may be two receivers
_ROUGH, _FINE = 0.3, 0.05  # errors in the gain that will do at all, and that give a first match
_LOUD = 0.1  # of the strongest amplitude, at which an echo may spoil a waveform
_SHAPE = 0.05  # of an echo's power, by which two waveforms may differ through their windows
_EXCESS = 1.3  # times the noise, by which two waveforms differ where one is spoilt
_LULL = 12  # range cells, for which a spoilt waveform may agree with the reference by chance
_HEADROOM = 0.4  # of the amplitude of a clipped echo, under which another is not clipped
_MARGIN, _FADE = 5.0, 4.0  # range cells past the last spoilt one, and in which a waveform comes in
_UNSEEN = 1.3  # times the reach that is measured, for a chirp whose length is not known
_LATEST = 3e-6  # s by which one waveform may be later than another
_GROUP = 16  # pulses, whose mean power shows a faint echo
_FEWEST = 32  # peaks, from which a gain is measured
_NO_SHIFT = 0.01  # range cells of delay, which change an echo by under 0.01 dB


def without_pairs(waveforms: list[Pulses]) -> list[Pulses]:
    """Return the waveforms, with each 0° and 180° pair as half of its difference.

    That cancels whatever does not follow the transmitter's sign. They may be raw or compressed.
    """
    if len(waveforms) < 2:
        return waveforms
    samples = [_unit(each.some_samples(4, 8)) for each in waveforms]
    for (first, one), (second, other) in itertools.combinations(enumerate(waveforms), 2):
        if (one.radar, one.chirp and one.chirp.duration) != (
            other.radar,
            other.chirp and other.chirp.duration,
        ) or not np.array_equal(one.start_time, other.start_time):
            continue
        if samples[first].any() and np.array_equal(samples[first], samples[second]):
            raise SarfocusError(f"{one.waveform} is given twice; remove one")
        if _correlation(samples[first], samples[second]) < _OPPOSITE:
            pair = replace(
                one,
                echoes=_Pair(one.echoes, other.echoes),
                waveform=f"{one.waveform} less {other.waveform}",
                left_out=_left_out(one) | _left_out(other),
            )
            rest = [each for number, each in enumerate(waveforms) if number not in (first, second)]
            return [
                pair.noted(f"a 0° and 180° pair is read as {pair.waveform}"),
                *without_pairs(rest),
            ]
    return waveforms


def in_turns(pulses: Pulses) -> list[Pulses]:
    """Return the waveforms that take turns in a line, which is most often only one.

    They show as a noise, a gain or a sign that repeats every few pulses all along it.
    """
    if pulses.archive or pulses.blocks is not None or len(pulses) < 64 * _MOST_TURNS:
        return [pulses]
    number, parts = zip(*pulses.excerpt(6, 8 * _MOST_TURNS), strict=True)
    number, samples = np.r_[number], _unit(np.concatenate(parts), False)
    power = np.abs(samples) ** 2
    if not (is_live := power.any(axis=1)).mean() > 0.9:
        return [pulses]
    floor = np.median(power, axis=1) + 1e-12 * power.max()
    likeness = _correlation(samples[1:], samples[:-1], axis=1)
    signs = np.column_stack([floor, power.max(axis=1) + floor])
    signs = np.column_stack([10 * np.log10(signs), 2 * _LEAST_TURN * np.append(0, likeness < -0.9)])
    for count in range(2, _MOST_TURNS + 1):
        own = [signs[is_live & (number % count == turn)] for turn in range(count)]
        low, high = np.transpose([np.percentile(each, [10, 90], axis=0) for each in own], (1, 0, 2))
        is_steady = (low[:, 2] == high[:, 2]).all() and (high - low)[:, 0].max() < 2 * _LEAST_TURN
        if is_steady and ((low.max(axis=0) - high.min(axis=0) > _LEAST_TURN).any() or low[0, 2]):
            noted = pulses.noted(f"{count} waveforms take turns")
            return [_every(noted, turn, count) for turn in range(count)]
    return [pulses]


def after_blanking(ready: Pulses, recorded: Pulses) -> Pulses:
    """Return compressed pulses from the time of the first sample that was `recorded` in any."""
    blanked = np.nan_to_num(recorded.some_samples(4, 8)).any(axis=0).argmax()
    first = int(np.ceil(blanked * recorded.radar.sample_interval / ready.radar.sample_interval))
    count = ready.radar.sample_count
    return crop_samples(ready, first, count) if 0 < first < count - _FEWEST else ready


def join(waveforms: list[Pulses], reaches: list[float], keeps_sidelobes: bool) -> Pulses:
    """Return compressed waveforms as one. Each chirp `reaches` so many seconds, or 0 if unknown.

    The antennas are those of the first.
    """
    first, radar = waveforms[0], waveforms[0].radar
    if any(replace(each.radar, sample_count=radar.sample_count) != radar for each in waveforms):
        names = " and ".join(each.waveform for each in waveforms)
        raise SarfocusError(
            f"{names} differ in their band or their sample rate, so they cannot be joined; focus "
            "them one at a time"
        )
    heard = [_Heard.of(*each) for each in zip(waveforms, reaches, strict=True)]
    live = [each for each in heard if each.is_live] or heard
    earliest = min(each.start for each in live) + 2 * _LULL / radar.bandwidth
    reference = min(live, key=lambda each: (each.start > earliest, each.sensitivity))
    others = [h for h in heard if h is not reference and h.pulses.antennas == first.antennas]
    pulses = reference.pulses if keeps_sidelobes else without_sidelobes(reference.pulses)
    if pulses.antennas != first.antennas:  # It is another transmitter's.
        pulses = replace(pulses, echoes=_Turned(pulses.echoes, first.echoes))
    matches = [match for each in others if (match := _match(pulses, each))]
    for match in matches:  # Two that are alike may as well be the channels of an array.
        if not first.antennas and not match.reach and abs(match.quieter) < _ALIKE:
            raise SarfocusError(
                f"channel {match.pulses.waveform} has no antenna position; give --receiver-offset "
                "for each channel, or --antennas pasin2"
            )

    count = pulses.radar.sample_count
    for match in matches:  # The record runs to the end of the longest.
        lead = round(float(np.median(_shift(match.pulses, pulses))))
        count = max(count, lead + match.pulses.radar.sample_count)
    radar = replace(radar, sample_count=count)
    parts = []
    for match in matches:
        moved = _Moved(match.pulses.echoes, _shift(match.pulses, pulses), radar)
        found = None if keeps_sidelobes else find_filter(match.pulses, radar.duration, False)
        parts.append(_Part(moved, match.factor, match.level, match.reach, match.weight, found))
        pulses = found.recorded_in(pulses) if found else pulses
    own = _Moved(pulses.echoes, np.zeros(len(pulses)), radar)
    used = [pulses, *(match.pulses for match in matches)]
    joined = replace(
        pulses,
        echoes=_Joined(own, tuple(parts), radar),
        radar=radar,
        antennas=first.antennas,
        reading=tuple(dict.fromkeys(note for each in used for note in each.reading)),
        left_out=np.any([_left_out(each) for each in used], axis=0),
    )
    return joined.found(_finding(pulses, matches)).noted(_served(pulses, matches))


# Reading


@dataclass(frozen=True)
class _Pair:
    """Half the difference of two waveforms. A pulse that either lacks is blank."""

    positive: EchoSource
    negative: EchoSource

    def read(self, start: int, stop: int) -> Samples:
        positive, negative = self.positive.read(start, stop), self.negative.read(start, stop)
        suspects = np.flatnonzero(positive[:, -1] * negative[:, -1] == 0)
        is_blank = ~(positive[suspects].any(axis=1) & negative[suspects].any(axis=1))
        positive -= negative
        positive *= 0.5
        positive[suspects[is_blank]] = 0
        return positive


@dataclass(frozen=True)
class _Every:
    """Every `count`-th pulse, from the number `turn` on."""

    echoes: EchoSource
    turn: int
    count: int

    def read(self, start: int, stop: int) -> Samples:
        first, last = (self.turn + self.count * each for each in (start, stop - 1))
        return self.echoes.read(first, last + 1)[:: self.count].copy()


@dataclass(frozen=True)
class _Moved:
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
            turns = np.outer(part if np.ptp(part) > 1e-6 else part[:1], np.fft.fftfreq(size))
            spectra = scipy.fft.fft(samples, size) * np.exp(-2j * np.pi * turns).astype("c8")
            samples = scipy.fft.ifft(spectra, overwrite_x=True)[:, :length] * is_recorded
        if not whole.any() and length == self.radar.sample_count:
            return samples
        moved = np.zeros((len(samples), self.radar.sample_count), np.complex64)
        for lead in np.unique(whole).tolist():
            low, high = np.clip([lead, lead + length], 0, moved.shape[1])
            moved[whole == lead, low:high] = samples[whole == lead, low - lead : high - lead]
        return moved


@dataclass(frozen=True)
class _Turned:
    """One transmitter's echoes, with the phase that another's have at their last loud echo.

    That is the surface, whose phase survives clipping, and which changes as the aircraft rolls.
    """

    echoes: EchoSource
    wanted: EchoSource

    def read(self, start: int, stop: int) -> Samples:
        samples, wanted = self.echoes.read(start, stop), self.wanted.read(start, stop)
        size = np.abs(samples[:, : wanted.shape[1]])
        is_loud = size > _LOUD * size.max(axis=1, keepdims=True)
        last = size.shape[1] - is_loud[:, ::-1].argmax(axis=1, keepdims=True)
        near = (last - np.arange(1, 7)).clip(0)
        own, other = (np.take_along_axis(each, near, axis=1) for each in (samples, wanted))
        samples *= np.exp(1j * np.angle((other * own.conj()).sum(axis=1)))[:, None]
        return samples


class _Part(NamedTuple):
    """A waveform other than the reference. Amplitudes are the reference's."""

    echoes: EchoSource
    factor: complex  # that brings it to the reference's gain and phase
    level: float  # the amplitude of an echo that spoils it
    reach: float  # samples on either side of that echo, which are spoilt
    weight: float  # the reference's noise power over its own
    filter: RangeFilter | None


@dataclass(frozen=True)
class _Joined:
    reference: EchoSource
    parts: tuple[_Part, ...]
    radar: Radar

    def read(self, start: int, stop: int) -> Samples:
        total = self.reference.read(start, stop)
        size, weights = np.abs(total), (total != 0).astype(np.float32)
        is_whole, fade = weights.any(axis=1), _FADE * self.radar.samples_per_cell
        for echoes, factor, level, reach, weight, range_filter in self.parts:
            own = echoes.read(start, stop)
            own *= np.complex64(factor)
            is_recorded = own != 0
            is_whole &= is_recorded.any(axis=1)
            away = np.minimum(
                _away_from(size > level) - np.float32(reach), _away_from(~is_recorded)
            )
            # It is its share of the sum that rises evenly, and not its weight.
            share = (away / np.float32(fade)).clip(0, 1) * np.float32(weight / (1 + weight))
            share = np.where(size > 0, share / (1 - share), is_recorded * np.float32(weight))
            if range_filter:  # It would spread what is spoilt.
                own = range_filter(own * (share > 0))
            own *= share
            total += own
            weights += share
        # A pulse that lacks a waveform would be far noisier than the rest, or else clipped.
        weights[~is_whole] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            total *= 1 / weights
        total[weights == 0] = np.nan
        return total


def _away_from(mask: Booleans, either_way: bool = True) -> Floats:
    """Return how many samples each one is after the last in a mask, or before the next."""
    place = np.arange(mask.shape[1], dtype=np.float32)
    after = place - np.maximum.accumulate(np.where(mask, place, np.float32(-1e6)), axis=1)
    return np.minimum(after, _away_from(mask[:, ::-1], False)[:, ::-1]) if either_way else after


# Matching


class _Heard(NamedTuple):
    """A waveform, and what a few of its pulses show."""

    pulses: Pulses
    reach: float  # of its chirp, s
    start: float  # the time of its first sample that is recorded, s
    is_live: bool
    sensitivity: float  # the share of its samples that stand over its noise

    @classmethod
    def of(cls, pulses: Pulses, reach: float) -> "_Heard":
        power = np.abs(_unit(pulses.some_samples(_RUNS, 8), False)) ** 2
        first = int(np.argmax(np.mean(power > 0, axis=0) > 0.5))
        start = float(np.median(pulses.start_time)) + first * pulses.radar.sample_interval
        noise = _noise(power)
        is_live = np.percentile(power.max(axis=1), 75) > _DEAD * noise
        sensitivity = np.count_nonzero(power > 2 * _HEARD * noise) / (np.count_nonzero(power) + 1)
        return cls(pulses, reach, start, bool(is_live), sensitivity)


class _Match(NamedTuple):
    pulses: Pulses  # with their delay undone
    factor: complex  # these three are as in a `_Part`
    level: float
    reach: float
    quieter: float  # dB of noise, than the reference
    delay: float  # s

    @property
    def weight(self) -> float:
        return float(10 ** (np.clip(self.quieter, -60, 60) / 10))


def _match(reference: Pulses, other: _Heard) -> _Match | None:
    """Measure a waveform against the reference. Return None if it is dead."""
    pulses, radar, cell = other.pulses, reference.radar, other.pulses.radar.samples_per_cell
    length = min(_RUN, len(pulses) // _RUNS + 1)
    chunks, parts = zip(*reference.excerpt(_RUNS, length), strict=True)
    ours = _unit(np.concatenate(parts), False)
    recorded = _InMemory(np.concatenate([pulses.echoes.read(c.start, c.stop) for c in chunks]))
    shift, size = _shift(pulses, reference)[np.r_[chunks]], np.abs(ours)

    def moved(lag: float) -> Complexes:
        return _Moved(recorded, shift - lag, radar).read(0, len(ours))

    theirs, strongest = moved(0), float(np.percentile(size.max(axis=1), 75))
    noises = _noise(size**2), _noise(np.abs(np.nan_to_num(recorded.samples)) ** 2)
    is_loud = size > _LOUD * strongest
    after = _away_from(is_loud, False).astype(int)
    after[after >= ours.shape[1]] = 0  # in the air
    reliefs = (_relief(*each, cell) for each in zip((ours, theirs), noises, strict=True))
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
        is_good = is_shared & (_away_from(is_loud) >= reach)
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
    level = max(level, _HEADROOM * np.median(clipped) if len(clipped) else _LOUD * strongest)
    quieter = 10 * np.log10(noises[0] / (abs(factor) ** 2 * noises[1]))
    delay = lag * radar.sample_interval
    return _Match(pulses.delayed(delay), complex(factor), float(level), reach, quieter, delay)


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
        if start > max(reach, after[after > 0].min()) + _LULL * cell:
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
    return (peak / fineness + size / 2) % size - size / 2


def _noise(power: Floats) -> float:
    """Return the noise's mean power, from the quiet samples. It is never over 120 dB down."""
    heard = power[power > 0]
    quiet = np.quantile(heard, 0.2) / -np.log(0.8) if len(heard) else 1.0
    return max(float(quiet), 1e-12 * float(power.max()))


class _InMemory(NamedTuple):
    samples: Samples

    def read(self, start: int, stop: int) -> Samples:
        return self.samples[start:stop].copy()


def _shift(pulses: Pulses, reference: Pulses) -> Floats:
    return (pulses.start_time - reference.start_time) / pulses.radar.sample_interval


def _unit(samples: Samples, is_scaled: bool = True) -> Samples:
    """Return samples with no blanks and no offset, and if they are scaled, with a peak of 1."""
    clear_blanks(samples)
    if not np.iscomplexobj(samples):
        samples -= np.median(samples, axis=1, keepdims=True)
    return samples / (np.abs(samples).max() or 1) if is_scaled else samples


def _correlation(one: Samples, other: Samples, axis: int | None = None) -> Floats:
    """Return −1 for samples that are opposite, in the pulses that both have."""
    one, other = one * other.any(axis=1)[:, None], other * one.any(axis=1)[:, None]
    power = np.sum(np.abs(one) ** 2 + np.abs(other) ** 2, axis, float)
    return np.asarray(2 * np.sum((one * other.conj()).real, axis, float) / power.clip(1e-300))


def _left_out(pulses: Pulses) -> Booleans:
    return np.zeros(len(pulses), bool) if pulses.left_out is None else pulses.left_out


def _every(pulses: Pulses, turn: int, count: int) -> Pulses:
    """Return one of `count` waveforms that take turns, placed at the middle of each round."""
    own = slice(count // 2, len(pulses) // count * count, count)
    series = {k: v[own] for k, v in vars(pulses.navigation).items() if isinstance(v, np.ndarray)}
    return replace(
        pulses.navigated(**series),
        echoes=_Every(pulses.echoes, turn, count),
        start_time=pulses.start_time[turn : own.stop : count],
        waveform=f"turn {turn + 1} of {pulses.waveform}",
    )


# Words


def _finding(reference: Pulses, matches: list[_Match]) -> Finding:
    values = [
        {
            "waveform": match.pulses.waveform,
            "gain": round(-20 * float(np.log10(abs(match.factor))), 2),
            "phase": round(-float(np.angle(match.factor, True)), 1),
            "delay": round(match.delay, 11),
            "reach": round(match.reach * reference.radar.sample_interval, 8),
        }
        for match in matches
    ]
    return Finding("waveforms", values, f"against {reference.waveform}, where both hear an echo")


def _served(reference: Pulses, matches: list[_Match]) -> str:
    """Say which waveform serves where."""
    words = [f"the surface and time zero come from {reference.waveform}"]
    for match in matches:
        reach = match.reach * reference.radar.sample_interval
        where = "everywhere"
        if reach:
            depth = reach * SPEED_OF_LIGHT / 2 / DEFAULT_ICE_INDEX
            where = (
                f"beyond {format_delay(reach)}, or {depth:.0f} m of ice, from the surface or any "
                "echo that would clip it"
            )
        noise = f"{abs(match.quieter):.0f} dB {'less' if match.quieter >= 0 else 'more'} noise"
        words.append(f"{match.pulses.waveform}, with {noise}, serves too {where}")
    return "; ".join(words)
