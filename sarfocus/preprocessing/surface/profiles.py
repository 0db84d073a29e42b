"""Find echoes in records, and tell whether an echo follows the aircraft.

`Profiles` finds peaks in the same way whether or not the records have phase.

`fit_range` regresses an echo's range on a height, and the slope says what the echo is. It is 0 for
the radar's own pulse, 1 for the surface or a layer, 2 for the surface's multiple, and −1 in a
record that is upside down. Any other slope is a wrong unit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Booleans,
    Complexes,
    Floats,
    Integers,
    Samples,
    detrended,
    robust_deviation,
    running_maximum,
    vertex,
)
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import Pulses, Radar, clear_blanks

RANGE_PER_SECOND = SPEED_OF_LIGHT / 2  # m of range in a second of two-way time
STRONG = 0.3  # the share of the strongest echo's amplitude at which another counts as strong
STRONGEST = 0.999  # the share at which only the strongest echo counts
LEADING = 1.5  # the `Profiles.dominance` of an echo that is plainly the strongest
DOMINANT = 6.0  # a `Profiles.dominance` that no layer reaches
LEAST_HEAVE = 0.02  # range cells rms; any less may be the navigation's noise, which no echo follows

_MAIN_LOBE = 2.0  # range cells either side of an echo's peak
_SAMPLES_PER_CELL = 4  # to which echoes with phase are interpolated
_LEAST_CONTRAST = 6.0  # amplitude over the record's median; noise alone stays under 4
_SMOOTHING = 0.3  # range cells rms, over which power is averaged against speckle
_SHOULDER = 0.1  # of an echo's amplitude, which its own flank lacks two range cells from the peak
_FLAT = 0.99  # of a peak's amplitude, above which its neighbours may have been clipped with it
_OVER_RINGING = 1.5  # amplitude over the ringing's usual level, at which something else is there
_SURROUNDINGS = 16  # range cells either side of an echo, which show whether the record is saturated
_LOPSIDED = 0.11  # of a peak's value, by which a specular echo may differ on its two sides
_TOLERANCE = 1.5  # range cells from a reflector to its echo's peak
_SPECULAR_TOLERANCE = 0.3  # range cells, likewise, for a specular echo
_LOUD = 12.0  # a surface's amplitude over that of an echo that is only just clear of the noise
_SIDELOBE = 0.03  # of an echo's amplitude, which its sidelobes stay under

_FEWEST_PAIRS = 8  # of a range and a height, that are fitted
_RANGE_PRECISION = 1e-3  # m; no range is known better
_OUTLIER = 5.0  # standard deviations
_MOST_CORRELATION = 0.97  # of one residual with the next
_SIGMAS = 4.0  # standard errors, at which a slope is ruled out
_SLACK = 0.25  # that relief or a smoothed altimeter can add to a slope


@dataclass(frozen=True)
class Profiles:
    """Finely sampled records against range, which is c·twtt/2. All ranges are in metres."""

    radar: Radar
    echoes: Samples  # pulse × sample
    amplitude: Floats  # 0 where nothing was recorded
    start: Floats  # the range of each record's first sample
    step: float  # from one sample to the next
    turns_per_metre: float  # by which the echoes' reference runs ahead of the carrier
    floor: Floats | None = None  # the amplitude that a peak must pass, at all but the end samples

    @classmethod
    def of(cls, radar: Radar, samples: Samples, start_time: Floats) -> "Profiles":
        start = start_time * RANGE_PER_SECOND
        if not radar.has_phase:
            step = radar.sample_interval * RANGE_PER_SECOND
            amplitude = _with_lead_in(_despeckled(samples, _SMOOTHING * radar.echo_cell / step))
            return cls(radar, amplitude, amplitude, start - step, step, 0.0)
        clear_blanks(samples)
        baseband = Baseband(radar)
        factor = max(int(np.ceil(_SAMPLES_PER_CELL * radar.bandwidth / baseband.rate - 0.35)), 1)
        # The taper keeps a strong echo's sidelobes from passing for echoes, whatever the radar's.
        taper = np.cos(np.pi * np.clip(baseband.offsets / (1.1 * radar.bandwidth), -0.5, 0.5)) ** 2
        count = int(radar.duration * factor * baseband.rate) + 1
        echoes = _with_lead_in(baseband.resample(samples, start_time, factor, taper)[:, :count])
        step = RANGE_PER_SECOND / (factor * baseband.rate)
        turns = (baseband.frequency - radar.carrier_frequency) / RANGE_PER_SECOND
        return cls(radar, echoes, np.abs(echoes), start - step, step, turns)

    @classmethod
    def read(cls, pulses: Pulses, *chunks: slice) -> "Profiles":
        samples = [pulses.echoes.read(chunk.start, chunk.stop) for chunk in chunks]
        start_time = [pulses.start_time[chunk] for chunk in chunks]
        return cls.of(pulses.radar, np.concatenate(samples), np.concatenate(start_time))

    @property
    def has_phase(self) -> bool:
        return self.radar.has_phase

    @property
    def cell(self) -> float:
        return self.radar.echo_cell

    @property
    def lobe(self) -> float:
        """The half-width of an echo's main lobe."""
        return _MAIN_LOBE * self.cell

    def first_echo(
        self,
        nearest: Floats | float = -np.inf,
        farthest: Floats | float = np.inf,
        share: float = STRONG,
        above_noise: bool = True,
    ) -> tuple[Floats, Complexes]:
        """Return the range and value of each record's first strong echo, or else NaN and 0.

        An echo is strong if it has a `share` of the greatest amplitude between the two ranges.
        """
        amplitude, inner = self.amplitude, self.amplitude[:, 1:-1]
        number = np.arange(1, amplitude.shape[1] - 1)
        first, last = (((end - self.start) / self.step)[:, None] for end in (nearest, farthest))
        is_peak = (inner >= amplitude[:, :-2]) & (inner > amplitude[:, 2:])
        if not self.has_phase:  # speckle puts small peaks on an echo's flanks
            reach = max(round(self.cell / self.step), 1)
            is_peak &= inner >= running_maximum(amplitude, reach)[:, 1:-1]
        if self.floor is not None:
            is_peak &= inner > self.floor
        peaks = inner * (is_peak & (first < number) & (number < last))
        threshold = share * peaks.max(axis=1)
        if above_noise:
            threshold = np.maximum(threshold, self._noise_threshold)
        strong = peaks > threshold[:, None]
        place, found = strong.argmax(axis=1) + 1, strong.any(axis=1)
        turn = np.exp(2j * np.pi * self.turns_per_metre * (self.start + place * self.step))
        ranges = np.where(found, self.start + self._interpolate_peak(place) * self.step, np.nan)
        return ranges, self.echoes[np.arange(len(place)), place] * turn * found

    def surface_echo(
        self, nearest: float, share: float, expected: Floats
    ) -> tuple[Floats, Complexes]:
        """Return the first strong echo, or a fainter one that ends a silence where it is expected.

        So a bed that far outshines the surface is not taken for it.
        """
        ranges, values = self.first_echo(nearest, share=share)
        if np.isnan(expected).all():
            return ranges, values
        lobe = self.lobe
        faint, value = self.first_echo(np.maximum(expected - lobe, nearest), expected + lobe)
        better = (faint < ranges - 2 * lobe) & (np.abs(value) > self._onset_threshold(faint))
        return np.where(better, faint, ranges), np.where(better, value, values)

    def on_leading_edge(self, expected: Floats, ranges: Floats) -> Booleans:
        """Return where the echo that peaks at `ranges` is strong at `expected`, and not before it.

        The surface is then a shoulder on the echo of brighter reflectors just under it.
        """
        least = np.maximum(_SHOULDER * self.nearest_to(ranges), self._onset_threshold(expected))
        is_near = (expected < ranges) & (ranges < expected + 3 * self.lobe)
        return np.asarray(is_near & (self.nearest_to(expected) > least))

    def is_specular(self, ranges: Floats) -> bool:
        """Return whether the echo at these ranges is symmetric, as a single reflector's is.

        Reflectors just under a surface make its echo lopsided, and draw its peak away from it.
        """
        values = self.at(ranges[:, None] + self.cell * np.arange(-3, 4), self.echoes)
        lopsided = np.abs(values - values[:, ::-1]).max(axis=1) / (np.abs(values[:, 3]) + 1e-30)
        return bool(np.count_nonzero(lopsided < _LOPSIDED) > 0.7 * np.isfinite(ranges).sum())

    def tolerance(self, is_specular: bool) -> float:
        """Return how far an echo's peak may lie from its first reflector."""
        return self.cell * (_SPECULAR_TOLERANCE if is_specular else _TOLERANCE)

    def dominance(self, ranges: Floats, nearest: float, is_direct: bool = False) -> float:
        """Return the median ratio of an echo's amplitude to that of the strongest after it.

        It is 0 unless the echo is the first beyond `nearest`, and is as loud as a surface's. A
        direct wave need not be loud, and is often broadened by clipping.
        """
        own, gap = self.nearest_to(ranges), (2.5 if is_direct else 1.5) * self.lobe
        earlier, before = self.first_echo(nearest, ranges - gap, STRONGEST)
        after = self.first_echo(ranges + gap, share=STRONGEST)[1]
        # The echo's own sidelobes are as strong after it as before.
        opposite = self.around(2 * ranges - earlier, -self.lobe / 4, self.lobe / 4).max(axis=1)
        is_first = np.abs(before) <= np.minimum(2 * opposite, _SIDELOBE * own)
        is_loud = own > (1 if is_direct else _LOUD) * self._noise_threshold
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(np.isfinite(ranges) & is_first & is_loud, own / np.abs(after), 0)
        return float(np.sort(ratios)[len(ratios) // 2])

    def end_of(self, place: float) -> float:
        """Return the range at which a fixed echo has died away, which is later with no taper."""
        flank = np.median(self.around(place, self.lobe, 2 * self.lobe), axis=0)
        falling = 0 if self.has_phase else np.append(np.diff(flank) < 0, False).argmin()
        return float(place + self.lobe + falling * self.step)

    def ringing(self, surface: Floats) -> tuple[Floats, Floats]:
        """Return ranges, and the amplitude that each usually has while it lies in the air."""
        end = np.nanpercentile(surface, 75) if np.isfinite(surface).any() else -np.inf
        ranges = np.arange(self.start.min(), max(end, self.start.min() + self.step), self.step)
        amplitude = self.around(ranges[0], 0, ranges[-1] - ranges[0])
        in_air = ranges < surface[:, None] - self.lobe
        counts = in_air.sum(axis=0)
        ordered = np.sort(np.where(in_air, amplitude, np.inf), axis=0)
        usual = ordered[(0.9 * counts).astype(int), np.arange(len(ranges))]
        return ranges, np.where(counts >= len(surface) / 5, usual, 0.0)

    def without(self, ringing: tuple[Floats, Floats]) -> "Profiles":
        """Return profiles that ignore every peak that the transmit pulse's `ringing` explains."""
        ranges = self.start[:, None] + self.step * np.arange(1, self.amplitude.shape[1] - 1)
        return replace(self, floor=_OVER_RINGING * np.interp(ranges, *ringing, 0.0, 0.0))

    def strong_share(self, nearest: float) -> float:
        """Return the `share` for `first_echo`, which must be more in a saturated record."""
        ranges, values = self.first_echo(nearest, share=STRONGEST)
        if not (found := np.isfinite(ranges)).any():
            return STRONG
        reach = _SURROUNDINGS * self.cell
        usual = np.median(self.around(ranges, -reach, reach)[found], axis=1) / np.abs(values[found])
        return float(np.clip(np.sqrt(np.median(usual)), STRONG, 0.9))

    def at(self, ranges: Floats, values: Samples) -> Samples:
        """Interpolate `echoes` or `amplitude` to record × range, with NaN outside the records."""
        places, number = (ranges - self.start[:, None]) / self.step, np.arange(values.shape[1])
        pairs = zip(places, values, strict=True)
        return np.array([np.interp(place, number, each, np.nan, np.nan) for place, each in pairs])

    def around(self, ranges: Floats | float, nearest: float, farthest: float) -> Floats:
        """Return the amplitudes between two offsets from each record's range: pulse × sample."""
        middle = np.nan_to_num((ranges - self.start) / self.step, nan=0.0)
        offsets = np.arange(round(nearest / self.step), round(farthest / self.step) + 1)
        places = np.clip(np.rint(middle)[:, None] + offsets, 0, self.amplitude.shape[1] - 1)
        return np.take_along_axis(self.amplitude, places.astype(int), axis=1)

    def nearest_to(self, ranges: Floats | float) -> Floats:
        """Return the amplitude of the sample nearest to each record's range."""
        return self.around(ranges, 0, 0)[:, 0]

    def _onset_threshold(self, ranges: Floats) -> Floats:
        """Return the amplitude at which an echo stands clear of all that comes just before it."""
        before = self.around(ranges, -3 * self.lobe, -1.5 * self.lobe)
        return np.asarray(_LEAST_CONTRAST * before.max(axis=1))

    @cached_property
    def _noise_threshold(self) -> Floats:
        """The amplitude at which an echo stands clear of each record's noise."""
        if self.has_phase:
            return np.asarray(_LEAST_CONTRAST * np.median(self.amplitude[:, 1:-1:4], axis=1))
        # Averaging has steadied an echogram's noise by an unknown amount, which the spread of its
        # darkest samples shows. For a single look this comes to the same as the rule above.
        ordered = np.sort(self.amplitude, axis=1)
        empty, count = np.count_nonzero(ordered == 0, axis=1), ordered.shape[1] - 1
        places = np.minimum(empty + np.outer([0.1, 0.3], count - empty), count).astype(int)
        darkest, dark = np.maximum(ordered[np.arange(len(ordered)), places], 1e-30)
        return np.asarray(darkest * np.clip(np.minimum(dark / darkest, 2) ** 4.5, 2, 15))

    def _interpolate_peak(self, place: Integers) -> Floats:
        """Return the top of each peak, in samples. That of a clipped peak is in its middle."""
        row = np.arange(len(place))
        before, peak, after = (self.amplitude[row, place + k].astype(float) for k in (-1, 0, 1))
        if self.has_phase:
            return np.asarray(place + vertex(before, peak, after))
        # An echogram is so coarsely sampled that a peak is a parabola only in dB.
        offset = vertex(*np.log(np.maximum([before, peak, after], 1e-30)))
        ranges, reach = self.start + place * self.step, 2 * self.lobe
        earlier, later = (
            np.cumprod(side >= _FLAT * peak[:, None], axis=1).sum(axis=1)
            for side in (self.around(ranges, -reach, 0)[:, ::-1], self.around(ranges, 0, reach))
        )
        return np.asarray(place + np.where(earlier + later > 3, (later - earlier) / 2, offset))


class Fit(NamedTuple):
    """A fit of range = offset + slope · height. A steady height gives an infinite error."""

    slope: float = np.nan
    error: float = np.inf

    def shows(self, slope: float) -> bool:
        """Return whether the fit has this slope, and could not have one that differs by 1."""
        off = abs(self.slope - slope)
        return bool(off < _SLACK + self.error and _SIGMAS * self.error < 1 - off)

    def rules_out(self, slope: float, slack: float = _SLACK) -> bool:
        return bool(abs(self.slope - slope) > slack + _SIGMAS * self.error)

    def __str__(self) -> str:
        return f"{self.slope:+.2f} ± {self.error:.2f}"


def fit_range(
    ranges: Floats, heights: Floats, distance: Floats, least: float = _RANGE_PRECISION
) -> Fit:
    """Regress ranges on heights, both in metres and in order along the line, with NaN left out.

    Heights that vary by under `least`, rms, are taken to be steady. A steady climb is no evidence,
    since sloping ground can undo it, so both are detrended. Relief correlates each residual with
    the next. Both are therefore prewhitened, which weights the quick changes in height, where the
    aircraft's motion outweighs the ground's.
    """
    known = np.isfinite(ranges + heights)
    if np.count_nonzero(known) < _FEWEST_PAIRS:
        return Fit()
    # A range that leaps away and back is another echo's.
    leap = np.abs(np.diff(np.pad(ranges[known], 1, "reflect"), 2))
    known[known] = leap <= _OUTLIER * robust_deviation(leap, centre=0.0) + _RANGE_PRECISION
    ranges, heights = (detrended(values[known], distance[known]) for values in (ranges, heights))
    if np.std(heights) < least:
        return Fit()
    correlation = _autocorrelation(ranges - _slope(ranges, heights) * heights)
    ranges, heights = (values[1:] - correlation * values[:-1] for values in (ranges, heights))
    slope = _slope(ranges, heights)
    residuals = ranges - slope * heights
    # Residuals that are still correlated count as fewer independent values.
    correlation = _autocorrelation(residuals)
    spread = np.hypot(np.std(residuals), _RANGE_PRECISION)
    spread *= np.sqrt((1 + correlation) / (1 - correlation))
    return Fit(slope, float(spread / np.linalg.norm(heights)))


def measure_every_pulse(
    pulses: Pulses, measure: Callable[[slice], Sequence[Samples]], workers: Workers
) -> list[Samples]:
    """Call `measure` on each chunk of a line, and join each of the arrays that it returns."""
    measured = workers.map(measure, pulses.radar.chunks(0, len(pulses)))
    return [np.concatenate(parts) for parts in zip(*measured, strict=True)]


def typical(values: Floats) -> float:
    """Return the median of the values that are known, or else NaN, which fails every comparison."""
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def highest_peaks(values: Floats, count: int) -> Integers:
    """Return the indices of up to `count` local maxima, the highest first."""
    peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1
    return peaks[np.argsort(-values[peaks])][:count]


def _despeckled(amplitude: Floats, width: float) -> Floats:
    """Return amplitudes whose power is averaged in range, over `width` samples rms."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    power = np.square(np.fmax(amplitude, 0), dtype=float)  # NaN becomes 0
    gaussian_filter1d(power, width, output=power, mode="mirror", truncate=2.5)
    return np.sqrt(power, out=power).astype(np.float32) * (amplitude > 0)


def _with_lead_in(samples: Samples) -> Samples:
    """Prepend a lower sample, so that the transmit pulse can peak on a record's first."""
    lower = np.abs(samples[:, :2]).argmin(axis=1)[:, None]
    return np.hstack([0.98 * np.take_along_axis(samples, lower, axis=1), samples])


def _slope(values: Floats, against: Floats) -> float:
    return float(values @ against / (against @ against + 1e-30))


def _autocorrelation(residuals: Floats) -> float:
    return float(np.clip(_slope(residuals[1:], residuals[:-1]), 0, _MOST_CORRELATION))
