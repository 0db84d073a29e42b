"""The first strong echo in each of some records, whether or not they have phase."""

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
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import Radar, clear_blanks

# JOINED surface.profiles

LEADING_SHARE = 0.3
"""Of the strongest echo's amplitude, that an earlier one must have to count as strong."""

MAIN_LOBE = 2.0
"""Range cells either side of an echo's peak."""

STRONGEST = 0.999
"""The share at which the first strong echo is the strongest."""

LEADING, DOMINANT = 1.5, 6.0
"""The `Profiles.lead` of an echo that is plainly the strongest, and one that no layer has."""

_SAMPLES_PER_CELL = 4
_LEAST_CONTRAST = 6.0  # amplitude over the record's median; noise alone stays under 4
_SMOOTHING = 0.3  # range cells rms, over which power is averaged against speckle
_SHOULDER = 0.1  # of an echo's amplitude, which its own flank lacks two range cells from the peak
_FLAT = 0.99  # of a peak's amplitude
_RINGING = 1.5  # amplitude over its usual level, at which something else is there
_SURROUNDINGS = 16  # range cells
_LOPSIDED = 0.11  # of a peak's value, by which one mirror's echo may differ on its two sides
_TOLERANCE, _MIRROR_TOLERANCE = 1.5, 0.3  # range cells from a reflector to its echo's peak
_LOUD = 12.0  # a surface's amplitude over that of an echo that is only just clear of the noise
_SIDELOBE = 0.03  # of an echo's amplitude


@dataclass(frozen=True)
class Profiles:
    """Finely sampled echoes against range, which is c·twtt/2."""

    radar: Radar
    echoes: Samples  # pulse × sample
    amplitude: Floats  # 0 where nothing was recorded
    start: Floats  # m
    step: float  # m
    turns_per_metre: float  # by which the echoes' reference runs ahead of the carrier
    least: Floats | None = None  # amplitude of a peak, at each sample but the two at the ends

    @classmethod
    def of(cls, radar: Radar, samples: Samples, start_time: Floats) -> "Profiles":
        start = start_time * SPEED_OF_LIGHT / 2
        if not radar.has_phase:
            step = radar.sample_interval * SPEED_OF_LIGHT / 2
            amplitude = _with_lead_in(_calmed(samples, _SMOOTHING * radar.echo_cell / step))
            return cls(radar, amplitude, amplitude, start - step, step, 0.0)
        clear_blanks(samples)
        baseband = Baseband.of(radar)
        factor = max(int(np.ceil(_SAMPLES_PER_CELL * radar.bandwidth / baseband.rate - 0.35)), 1)
        # The taper keeps a strong echo's sidelobes from passing for echoes, whatever the radar's.
        taper = np.cos(np.pi * np.clip(baseband.offsets / (1.1 * radar.bandwidth), -0.5, 0.5)) ** 2
        count = int(radar.duration * factor * baseband.rate) + 1
        echoes = baseband.resample(samples, start_time, factor, taper)[:, :count]
        step = SPEED_OF_LIGHT / (2 * factor * baseband.rate)
        turns = 2 * (baseband.frequency - radar.carrier_frequency) / SPEED_OF_LIGHT
        echoes = _with_lead_in(echoes)
        return cls(radar, echoes, np.abs(echoes), start - step, step, turns)

    def first_echo(
        self,
        nearest: Floats | float,
        farthest: Floats | float = np.inf,
        clear: bool = True,
        share: float = LEADING_SHARE,
    ) -> tuple[Floats, Complexes]:
        """Its range and its value, between two ranges; NaN and 0 where there is none.

        If `clear`, it must also stand well above the noise.
        """
        amplitude, inner = self.amplitude, self.amplitude[:, 1:-1]
        number = np.arange(1, amplitude.shape[1] - 1)
        first, last = (((end - self.start) / self.step)[:, None] for end in (nearest, farthest))
        is_peak = (inner >= amplitude[:, :-2]) & (inner > amplitude[:, 2:])
        if not self.radar.has_phase:  # speckle puts small peaks on an echo's flanks
            reach = max(round(self.radar.echo_cell / self.step), 1)
            is_peak &= inner >= running_maximum(amplitude, reach)[:, 1:-1]
        if self.least is not None:
            is_peak &= inner > self.least
        peaks = inner * (is_peak & (first < number) & (number < last))
        threshold = share * peaks.max(axis=1)
        if clear:
            threshold = np.maximum(threshold, self._least_clear)
        strong = peaks > threshold[:, None]
        place, row, found = strong.argmax(axis=1) + 1, np.arange(len(inner)), strong.any(axis=1)
        turn = np.exp(2j * np.pi * self.turns_per_metre * (self.start + place * self.step))
        return (
            np.where(found, self.start + self._summit(place) * self.step, np.nan),
            self.echoes[row, place] * turn * found,
        )

    def surface_echo(
        self, nearest: float, share: float, expected: Floats
    ) -> tuple[Floats, Complexes]:
        """The first strong echo, or a fainter one that comes out of silence where it is expected.

        So a bed that far outshines the surface is not taken for it.
        """
        ranges, values = self.first_echo(nearest, share=share)
        if np.isnan(expected).all():
            return ranges, values
        lobe = MAIN_LOBE * self.radar.echo_cell
        faint, value = self.first_echo(np.maximum(expected - lobe, nearest), expected + lobe)
        before = self.around(faint, -3 * lobe, -1.5 * lobe).max(axis=1)
        better = (faint < ranges - 2 * lobe) & (np.abs(value) > _LEAST_CONTRAST * before)
        return np.where(better, faint, ranges), np.where(better, value, values)

    def is_front(self, expected: Floats, ranges: Floats) -> Booleans:
        """Where the echo that peaks at `ranges` is already strong at `expected`, and not before.

        The surface is then a shoulder on the echo of brighter reflectors just under it.
        """
        lobe = MAIN_LOBE * self.radar.echo_cell
        there = self.around(expected, 0, 0)[:, 0]
        before = self.around(expected, -3 * lobe, -1.5 * lobe).max(axis=1)
        least = np.maximum(_SHOULDER * self.around(ranges, 0, 0)[:, 0], _LEAST_CONTRAST * before)
        return np.asarray((expected < ranges) & (ranges < expected + 3 * lobe) & (there > least))

    def is_mirror(self, ranges: Floats) -> bool:
        """Whether the echo at these ranges is one reflector's, which is alike on both sides.

        Reflectors just under a surface make its echo lopsided, and draw its peak away from it.
        """
        values = self.at(ranges[:, None] + self.radar.echo_cell * np.arange(-3, 4), self.echoes)
        lopsided = np.abs(values - values[:, ::-1]).max(axis=1) / (np.abs(values[:, 3]) + 1e-30)
        return bool(np.count_nonzero(lopsided < _LOPSIDED) > 0.7 * np.isfinite(ranges).sum())

    def tolerance(self, is_mirror: bool) -> float:
        """How far an echo's peak may lie from its first reflector, m."""
        return self.radar.echo_cell * (_MIRROR_TOLERANCE if is_mirror else _TOLERANCE)

    def lead(self, ranges: Floats, nearest: float, is_direct: bool = False) -> float:
        """An echo's amplitude over that of the strongest after it, as a rule along the line.

        It is 0 unless the echo is the first beyond `nearest`, and is as loud as a surface's. A
        direct wave need not be loud, and is often broadened by clipping.
        """
        lobe, own = MAIN_LOBE * self.radar.echo_cell, self.around(ranges, 0, 0)[:, 0]
        gap = (2.5 if is_direct else 1.5) * lobe
        earlier, before = self.first_echo(nearest, ranges - gap, share=STRONGEST)
        after = self.first_echo(ranges + gap, share=STRONGEST)[1]
        # Its own sidelobes are as strong after it as before.
        opposite = self.around(2 * ranges - earlier, -lobe / 4, lobe / 4).max(axis=1)
        is_first = np.isfinite(ranges) & (
            np.abs(before) <= np.minimum(2 * opposite, _SIDELOBE * own)
        )
        is_loud = own > (1 if is_direct else _LOUD) * self._least_clear
        with np.errstate(divide="ignore", invalid="ignore"):
            leads = np.where(is_first & is_loud, own / np.abs(after), 0)
        return float(np.sort(leads)[len(leads) // 2])

    def end_of(self, place: float) -> float:
        """The range at which a fixed echo has died away. With no taper, a strong one is wider."""
        lobe = MAIN_LOBE * self.radar.echo_cell
        flank = np.median(self.around(place, lobe, 2 * lobe), axis=0)
        falling = 0 if self.radar.has_phase else np.append(np.diff(flank) < 0, False).argmin()
        return float(place + lobe + falling * self.step)

    def at(self, ranges: Floats, values: Samples) -> Samples:
        """Record × range: `echoes` or `amplitude`, interpolated, with NaN outside the records."""
        places, number = (ranges - self.start[:, None]) / self.step, np.arange(values.shape[1])
        pairs = zip(places, values, strict=True)
        return np.array([np.interp(place, number, each, np.nan, np.nan) for place, each in pairs])

    def ringing(self, surface: Floats) -> Floats:
        """Ranges, and the amplitude that each has anyway while it lies in the air."""
        end = np.nanpercentile(surface, 75) if np.isfinite(surface).any() else -np.inf
        ranges = np.arange(self.start.min(), max(end, self.start.min() + self.step), self.step)
        amplitude = self.around(ranges[0], 0, ranges[-1] - ranges[0])
        in_air = ranges < surface[:, None] - MAIN_LOBE * self.radar.echo_cell
        counts = in_air.sum(axis=0)
        ordered = np.sort(np.where(in_air, amplitude, np.inf), axis=0)
        usual = ordered[(0.9 * counts).astype(int), np.arange(len(ranges))]
        return np.array([ranges, np.where(counts >= len(surface) / 5, usual, 0.0)])

    def without(self, ringing: Floats) -> "Profiles":
        """With no peak that the transmit pulse's ringing explains."""
        ranges = self.start[:, None] + self.step * np.arange(self.amplitude.shape[1])
        usual = np.interp(ranges, ringing[0], ringing[1], 0.0, 0.0)
        return replace(self, least=_RINGING * usual[:, 1:-1])

    def leading_share(self, nearest: float) -> float:
        """Where all is nearly as bright, as in a saturated record, strong must mean more."""
        ranges, values = self.first_echo(nearest, share=STRONGEST)
        if not (found := np.isfinite(ranges)).any():
            return LEADING_SHARE
        reach = _SURROUNDINGS * self.radar.echo_cell
        usual = np.median(self.around(ranges, -reach, reach)[found], axis=1) / np.abs(values[found])
        return float(np.clip(np.sqrt(np.median(usual)), LEADING_SHARE, 0.9))

    def holds(self, place: float) -> Booleans:
        """Which records have data at a range."""
        return (self.start < place) & (self.around(place, 0, 0)[:, 0] > 0)

    def around(self, ranges: Floats | float, nearest: float, farthest: float) -> Floats:
        """Pulse × sample: the amplitudes between two offsets from some ranges, m."""
        middle = np.nan_to_num((ranges - self.start) / self.step, nan=0.0)
        offsets = np.arange(round(nearest / self.step), round(farthest / self.step) + 1)
        places = np.clip(np.rint(middle)[:, None] + offsets, 0, self.amplitude.shape[1] - 1)
        return np.take_along_axis(self.amplitude, places.astype(int), axis=1)

    @cached_property
    def _least_clear(self) -> Floats:
        if self.radar.has_phase:
            return np.asarray(_LEAST_CONTRAST * np.median(self.amplitude[:, 1:-1:4], axis=1))
        # Averaging has steadied an echogram's noise by an unknown amount, which the spread of its
        # darkest samples shows. For a single look this comes to the same as the rule above.
        ordered = np.sort(self.amplitude, axis=1)
        empty, count = np.count_nonzero(ordered == 0, axis=1), ordered.shape[1] - 1
        places = np.minimum(empty + np.outer([0.1, 0.3], count - empty), count).astype(int)
        darkest, dark = np.maximum(ordered[np.arange(len(ordered)), places], 1e-30)
        return np.asarray(darkest * np.clip(np.minimum(dark / darkest, 2) ** 4.5, 2, 15))

    def _summit(self, place: Integers) -> Floats:
        """In samples. A peak that was clipped flat has its summit in the middle."""
        row = np.arange(len(place))
        before, peak, after = (self.amplitude[row, place + k].astype(float) for k in (-1, 0, 1))
        if self.radar.has_phase:
            return np.asarray(place + vertex(before, peak, after))
        # So coarsely sampled, a peak is a parabola only in dB.
        offset = vertex(*(np.log(np.maximum(each, 1e-30)) for each in (before, peak, after)))
        ranges, reach = self.start + place * self.step, 2 * MAIN_LOBE * self.radar.echo_cell
        earlier, later = (
            np.cumprod(side >= _FLAT * peak[:, None], axis=1).sum(axis=1)
            for side in (self.around(ranges, -reach, 0)[:, ::-1], self.around(ranges, 0, reach))
        )
        return np.asarray(place + np.where(earlier + later > 3, (later - earlier) / 2, offset))


def _calmed(amplitude: Floats, width: float) -> Floats:
    """Averaged over `width` samples rms."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    power = np.nan_to_num(amplitude).astype(float) ** 2
    calm = np.sqrt(gaussian_filter1d(power, width, mode="mirror", truncate=2.5)) * (power > 0)
    return np.asarray(calm, np.float32)


def _with_lead_in(samples: Samples) -> Samples:
    """With one more sample, so that the transmit pulse can peak on a record's first."""
    lower = np.abs(samples[:, :2]).argmin(axis=1)[:, None]
    return np.hstack([0.98 * np.take_along_axis(samples, lower, axis=1), samples])


# JOINED surface.following
# Whether an echo follows the aircraft: one fit of its range against a height.
#
# The slope of that fit says what the echo is. It is 0 for the radar's own pulse, 1 for the surface
# or a layer, 2 for the surface's multiple, and −1 in a record that is upside down. Any other slope
# is a wrong unit. The same fit, against the range that the phase gives, checks the phase's sign and
# the carrier.

LEAST_HEAVE = 0.02
"""Range cells rms. Any less may be the navigation's noise, which no echo follows."""

_FEWEST = 8  # pairs of values
_LEAST_DOUBT = 1e-3  # m, in any range
_OUTLIER = 5.0  # standard deviations
_MOST_LIKENESS = 0.97  # of one residual to the next
_SIGMAS = 4.0
_SLACK = 0.25  # of a slope, which relief or a smoothed altimeter can add to it


class Fit(NamedTuple):
    """Of range = offset + slope · height. The error is infinite if the height does not vary."""

    slope: float = np.nan
    error: float = np.inf

    def shows(self, slope: float) -> bool:
        """Whether it has this slope, and could not have one that differs by 1."""
        off = abs(self.slope - slope)
        return bool(off < _SLACK + self.error and _SIGMAS * self.error < 1 - off)

    def rules_out(self, slope: float, slack: float = _SLACK) -> bool:
        return bool(abs(self.slope - slope) > slack + _SIGMAS * self.error)

    def __str__(self) -> str:
        return f"{self.slope:+.2f} ± {self.error:.2f}"


def fit_range(
    ranges: Floats, heights: Floats, distance: Floats, least: float = _LEAST_DOUBT
) -> Fit:
    """Regress ranges on heights, both in metres and in order along the line, with NaN left out.

    Heights that vary by under `least`, rms, are taken to be steady.
    A steady climb is no evidence, since sloping ground can undo it, so a trend is taken from each.
    Relief makes one residual like the next. That likeness is taken out too, which weights the
    quick changes in height, in which the aircraft's motion outweighs the ground's.
    """
    known = np.isfinite(ranges + heights)
    if np.count_nonzero(known) < _FEWEST:
        return Fit()
    # A range that leaps away and back is another echo's.
    leap = np.abs(np.diff(np.pad(ranges[known], 1, "reflect"), 2))
    known[known] = leap <= _OUTLIER * robust_deviation(leap, centre=0.0) + _LEAST_DOUBT
    ranges, heights = (detrended(values[known], distance[known]) for values in (ranges, heights))
    if np.std(heights) < least:
        return Fit()
    left = ranges - _slope(ranges, heights) * heights
    likeness = np.clip(_slope(left[1:], left[:-1]), 0, _MOST_LIKENESS)
    ranges, heights = (values[1:] - likeness * values[:-1] for values in (ranges, heights))
    slope = _slope(ranges, heights)
    left = ranges - slope * heights
    # What is still alike counts as fewer independent values.
    likeness = np.clip(_slope(left[1:], left[:-1]), 0, _MOST_LIKENESS)
    spread = np.hypot(np.std(left), _LEAST_DOUBT) * np.sqrt((1 + likeness) / (1 - likeness))
    return Fit(slope, float(spread / np.linalg.norm(heights)))


def _slope(values: Floats, against: Floats) -> float:
    return float(values @ against / (against @ against + 1e-30))
