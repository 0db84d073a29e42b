"""Measure the radar's range response from a mirror in the line, and take its sidelobes out.

A matched filter leaves sidelobes out to a chirp's length on each side of every echo. Those of the
surface or a lake can outshine the layers. Once a bright echo is aligned in delay and phase, its
mean over many pulses is the response. A level layer survives that mean too, but on one side only,
so nothing is taken for a sidelobe unless the other side has its like.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from sarfocus.numerics import (
    Booleans,
    Complexes,
    Floats,
    Integers,
    Samples,
    decibels,
    running_maximum,
    smooth_step,
    vertex,
)
from sarfocus.preprocessing.calibration import format_delay
from sarfocus.preprocessing.cleaning.bursts import bin_length, bin_power
from sarfocus.preprocessing.cleaning.scanning import find_clipped
from sarfocus.preprocessing.corrections import as_baseband
from sarfocus.preprocessing.surface.detection import LATEST_ZERO
from sarfocus.preprocessing.surface.profiles import RANGE_PER_SECOND
from sarfocus.pulses import Finding, Pulses, clear_blanks

_RUNS, _LOOKS = 12, (4, 64)  # runs of pulses, and pulses in each: of a first look and of a second
_MAIN, _FAR, _LONGEST = 3.0, 6.0, 320.0  # range cells: of an echo, of its window's own, and of all
_APART = 40.0  # range cells between two mirrors
_FAINTEST, _LOUDEST = 10 ** (-52 / 20), 0.1  # amplitudes, of a sidelobe that is worth removing
_SIGNIFICANT = 3.0  # standard errors
_LIKE = 4.0  # times the amplitude on one side of the mirror, which a sidelobe has on the other
_SYMMETRIC = 0.03  # of the two sides' amplitude, by which they differ if each is the other's image
_MOST = 0.5  # of the sidelobes, in which that must hold
_BROAD = 12.0  # range cells, which is more than a transmit pulse and a multiple fill
_STILL = 0.7  # the mean of the mirror's phase, as a vector, over which the aircraft is not heaving
_LEAST_GAIN = 10.0  # dB by which the sidelobes must fall, in pulses that the filter did not see
_FAINT_LAYER = 0.01  # the amplitude under which what only one of two such sides has is a layer
_WEAKEST = 1e-5  # share of the response's peak power spectrum, under which it is left alone


@dataclass(frozen=True)
class RangeFilter:
    """What takes the far sidelobes out of complex records. Called, it does so."""

    spectrum: Complexes
    level: float  # of the highest sidelobe that it takes out, dB
    evidence: str
    is_cut: bool  # whether the surface's sidelobes begin before the record does

    def __call__(self, samples: Samples) -> Samples:
        is_missing = ~np.isfinite(samples) | (samples == 0)
        count, whole = samples.shape[1], np.zeros((len(samples), len(self.spectrum)), np.complex64)
        np.copyto(whole[:, :count], samples, where=~is_missing)
        filtered = scipy.fft.ifft(scipy.fft.fft(whole) * self.spectrum, overwrite_x=True)
        if self.is_cut:  # What it takes from beyond the record is what should have been there.
            whole[:, count:] = -filtered[:, count:]
            filtered = scipy.fft.ifft(scipy.fft.fft(whole) * self.spectrum, overwrite_x=True)
        return np.where(is_missing, samples, filtered[:, :count])

    def recorded_in(self, pulses: Pulses) -> Pulses:
        cleaning = tuple(dict.fromkeys([*pulses.cleaning, "removed range sidelobes"]))
        return replace(
            pulses.found(Finding("range_response", self.level, self.evidence)), cleaning=cleaning
        )


def without_sidelobes(pulses: Pulses) -> Pulses:
    """Return compressed pulses without their far sidelobes, or else as they are."""
    if (found := find_filter(pulses, pulses.radar.duration)) is None:
        return pulses
    return found.recorded_in(as_baseband(pulses).changed(found))


def find_filter(pulses: Pulses, duration: float, hears_surface: bool = True) -> RangeFilter | None:
    """Return a filter for records of some `duration`, s, if a mirror shows that it helps.

    Without `hears_surface`, as when that is clipped, only a deeper mirror will do.
    """
    if min(len(pulses) / _RUNS / _LOOKS[0], pulses.radar.sample_count / _APART) < 2:
        return None
    baseband = as_baseband(pulses)
    for look in _LOOKS:
        mirrors = _mirrors(baseband, min(look, len(pulses) // _RUNS))[0 if hears_surface else 1 :]
        if not any(mirror.response.any() for mirror in mirrors):
            return None
    recorded, length = pulses.some_samples(_RUNS, _LOOKS[0]), bin_length(pulses.radar)
    clear_blanks(recorded)
    # The filter would hide clipping from the step that withholds its power.
    if find_clipped(recorded, bin_power(recorded, length), length) is not None:
        return None
    trials = [(each, *each.trial([m for m in mirrors if m is not each])) for each in mirrors]
    if not (trials := [trial for trial in trials if trial[1] > _LEAST_GAIN]):
        return None
    # The surface is the surer, since a deeper mirror may be a layer with others behind it.
    mirror, gain, _ = min(trials, key=lambda trial: trial[2] * (2 - trial[0].is_first))
    sidelobes = np.abs(mirror.response) * (np.abs(mirror.lag) > _FAR)
    lag = abs(mirror.lag[sidelobes.argmax()]) / pulses.radar.bandwidth
    level = round(2 * float(decibels(sidelobes.max())), 1)
    evidence = (
        f"the sidelobes of {'the surface' if mirror.is_first else 'a deep mirror'} reach "
        f"{level:.0f} dB, {format_delay(lag)} from it, and fall by "
        f"{gain:.0f} dB once its response is divided out"
    )
    count = int(duration / baseband.radar.sample_interval) + 2 + len(mirror.lag)
    spectrum = mirror.filter(scipy.fft.next_fast_len(count)).astype(np.complex64)
    return RangeFilter(spectrum, level, evidence, hears_surface and mirrors[0].is_cut)


class _Side(NamedTuple):
    """The mean on one side of a mirror, outwards from it."""

    value: Complexes
    size: Floats  # the greatest amplitude within a range cell
    is_recorded: Booleans
    is_heard: Booleans


@dataclass(frozen=True)
class _Mirror:
    """A bright echo with what lies around it, as run × lag, scaled to 1 at its peak."""

    means: Complexes  # 0 where the record does not reach
    cell: float  # samples in a range cell
    is_first: bool  # There are no layers ahead of the surface, nor any behind a lake.
    heaves: bool  # so that what keeps its two-way time does not survive in the mean
    power: float  # of its peak

    @cached_property
    def lag(self) -> Floats:
        """In range cells."""
        return np.asarray((np.arange(count := self.means.shape[1]) - count // 2) / self.cell)

    @cached_property
    def mean(self) -> Complexes:
        return np.asarray(self.means.sum(axis=0) / np.count_nonzero(self.means, axis=0).clip(1))

    @property
    def is_cut(self) -> bool:
        return bool(np.abs(self.response[self.mean == 0]).max(initial=0) > _FAINTEST)

    @cached_property
    def response(self) -> Complexes:
        """The sidelobes at each lag, or zeros if none are worth removing."""
        mean, reach, middle = self.mean, max(round(self.cell), 1), len(self.lag) // 2
        count = np.count_nonzero(self.means, axis=0)
        spread = (np.abs(self.means - mean) ** 2 * (self.means != 0)).sum(axis=0)
        error = np.sqrt(np.convolve(spread / count.clip(1) ** 2, np.ones(5) / 5, "same"))
        size = running_maximum(np.abs(mean), reach)
        is_recorded = count > len(self.means) / 2
        is_heard = is_recorded & (size > _SIGNIFICANT * error)
        ways = slice(middle, None, -1), slice(middle, None)
        clean, other = (
            _Side(mean[way], size[way], is_recorded[way], is_heard[way])
            for way in ways[:: 1 if self.is_first else -1]
        )

        lesser, is_both = np.minimum(clean.size, other.size), clean.is_heard & other.is_heard
        is_far = is_both & (self.lag[middle:] > _FAR)
        if not is_far.any() or not _FAINTEST < lesser[is_far].max() < _LOUDEST:
            return 0 * mean
        # A linear chirp's response is even, and a matched filter's has conjugate sides.
        allowed = np.maximum(_SYMMETRIC * lesser, _SIGNIFICANT * error[middle:])
        fits = {
            image: np.average(
                np.abs(image(clean.value) - other.value) < allowed, None, is_far * lesser
            )
            for image in (np.positive, np.conjugate)
        }
        image = max(fits, key=fits.__getitem__)
        is_symmetric = fits[image] > _MOST
        if not (self.heaves or (is_symmetric and is_far.sum() > _BROAD * self.cell)):
            return 0 * mean
        # Where one side is far louder it has a true echo, and the other's image stands in.
        own = np.where(clean.size < _LIKE * other.size, clean.value, image(other.value))
        is_layer = other.size > _LIKE * running_maximum(clean.size, round(_FAR * self.cell))
        unshared = np.abs(other.value - image(own)).max(where=is_far & ~is_layer, initial=0)
        far = np.where(
            is_layer | (is_symmetric and unshared < _FAINT_LAYER), image(own), other.value
        )
        # Under a low flight the record holds only the first sidelobes. The rest follow on unbroken.
        end = np.count_nonzero(clean.is_recorded)
        goes_on = running_maximum(other.is_heard & (other.size > _FAINTEST / _LIKE), 2 * reach)
        if self.is_first and (is_far & (lesser > _FAINTEST))[end - 2 * reach : end].any():
            rest = slice(end, end + int(np.argmin(np.append(goes_on[end : 3 * end], False))))
            far[rest] = other.value[rest] * (other.size[rest] < _LIKE * lesser[is_far].max())
            own[rest], is_both[rest] = image(far[rest]), True
        # Between two sidelobes lie weaker ones, which belong to the same pattern.
        kept = running_maximum(is_both, 3 * reach) * (1 - self._main[middle:])
        before, after = (own * kept, far * kept)[:: 1 if self.is_first else -1]
        return np.concatenate([before[:0:-1], after])

    def filter(self, size: int) -> Complexes:
        """Return the spectrum that leaves the echo and its window's own sidelobes, and no more."""
        main, sidelobes = (_spectrum(v, size) for v in (self.mean * self._main, self.response))
        power = np.abs(whole := main + sidelobes) ** 2
        change = sidelobes * whole.conj() / (power + _WEAKEST * power.max())
        return np.asarray(1 - change / np.maximum(np.abs(change), 1))

    def trial(self, others: list["_Mirror"]) -> tuple[float, float]:
        """Make a filter from half of the runs, and try it on the rest and on any other mirror.

        Return the dB by which its own sidelobes fall, and the power left in all the mirrors'. The
        first is 0 if it adds to another's, as it does if this one was clipped.
        """
        size = scipy.fft.next_fast_len(2 * len(self.lag))
        fitted, unseen = (replace(self, means=self.means[half::2]) for half in (0, 1))
        spectrum = fitted.filter(size)
        # A true echo, which stays, counts for no more than the sidelobes around it.
        most = np.max([np.abs(each.response) for each in (self, *others)], axis=0)
        most = running_maximum(most, round(2 * self.cell)) ** 2

        def powers(mirror: _Mirror) -> Floats:
            """Return the power on its clean side, before and after."""
            after = scipy.fft.ifft(_spectrum(mirror.mean, size) * spectrum)
            after = np.roll(after, len(self.lag) // 2)[: len(self.lag)]
            is_clean = (mirror.mean != 0) & (self.lag * (-1 if mirror.is_first else 1) > _FAR)
            return np.asarray(np.minimum(np.abs([mirror.mean, after]) ** 2, most) @ is_clean)

        found = np.array([powers(unseen), *map(powers, others)])
        before, after = found.T
        # A faint mirror has only noise there, which any filter changes a little by chance.
        if not after[0] or (after > 1.5 * before + 0.2 * before[0]).any():
            return 0.0, 0.0
        # A mirror whose sidelobes the record cuts short would favour its own filter.
        weights = [each.power * (1e-6 if each.is_cut else 1) for each in (self, *others)]
        return float(decibels(before[0] / after[0])), float(after @ weights)

    @property
    def _main(self) -> Floats:
        return smooth_step((_FAR - np.abs(self.lag)) / (_FAR - _MAIN))


def _spectrum(values: Complexes, size: int) -> Complexes:
    """Return the spectrum of values whose middle one is at time zero."""
    padded = np.pad(values, (0, size - len(values)))
    return np.asarray(scipy.fft.fft(np.roll(padded, -(len(values) // 2))))


def _mirrors(pulses: Pulses, run: int) -> list[_Mirror]:
    """Return the surface, and the strongest echo well under it, from some runs of pulses."""
    chunks, parts = zip(*pulses.excerpt(_RUNS, run), strict=True)
    samples, radar, chosen = np.concatenate(parts), pulses.radar, np.r_[chunks]
    clear_blanks(samples)
    size, place, cell = np.abs(samples), np.arange(radar.sample_count), radar.samples_per_cell
    # Each run keeps to one echo, though two may be about as strong.
    usual = size.reshape(_RUNS, -1, len(place)).mean(axis=1).repeat(len(size) // _RUNS, axis=0)
    is_due = np.ones(size.shape, bool)
    if (clearance := pulses.navigation.clearance) is not None:  # Time zero is not yet known.
        ranges = (
            pulses.start_time[chosen, None] + radar.sample_interval * place
        ) * RANGE_PER_SECOND
        beyond = ranges - clearance[chosen, None]
        is_due = ~((beyond < -_FAR * radar.range_cell) | (beyond > LATEST_ZERO))
    first = (usual * is_due).argmax(axis=1)
    second = (usual * (place - first[:, None] > _APART * cell)).argmax(axis=1)
    return [
        _aligned(samples, (size * is_near).argmax(axis=1), cell, is_first)
        for peaks, is_first in ((first, True), (second, False))
        for is_near in [np.abs(place - peaks[:, None]) <= _MAIN * cell]
    ]


def _aligned(samples: Complexes, peaks: Integers, cell: float, is_first: bool) -> _Mirror:
    """Return the mirror that lies within a sample of some peaks."""
    reach = min(round(_LONGEST * cell), samples.shape[1])
    size = scipy.fft.next_fast_len(samples.shape[1] + reach)
    beside = np.take_along_axis(samples, (peaks[:, None] + [-1, 0, 1]) % samples.shape[1], axis=1)
    exact = peaks + vertex(*np.log(np.abs(beside) + 1e-37).T)
    turns = (2 * np.pi * np.outer(exact, np.fft.fftfreq(size))).astype(np.float32)
    moved = scipy.fft.ifft(scipy.fft.fft(samples, size) * (np.cos(turns) + 1j * np.sin(turns)))
    lags = np.arange(-reach, reach + 1)
    # The ends of a record ring when it is moved, so they are left out.
    place = exact[:, None] + lags
    is_known = (place > _MAIN * cell) & (place < samples.shape[1] - _MAIN * cell)
    value = moved[:, :1].astype(complex)
    cross, power = (
        (terms * is_known).reshape(_RUNS, -1, len(lags)).sum(axis=1)
        for terms in (moved[:, lags] * value.conj(), np.abs(value) ** 2)
    )
    is_bright = power[:, reach] > 0.1 * power[:, reach].max()  # A lake may be in only some runs.
    phase = np.exp(1j * np.angle(value.reshape(_RUNS, -1)[is_bright]))
    heaves = is_bright.sum() > _RUNS / 3 and abs(phase.mean()) < _STILL
    return _Mirror(
        (cross / power.clip(1e-300))[is_bright],
        cell,
        is_first,
        bool(heaves),
        float(np.mean(np.abs(value) ** 2)),
    )
