"""Tell the surface echo from the transmit pulse, in a sample of the traces along a line.

The transmit pulse leaks straight into the receiver, as the direct wave. It comes first and is
often the stronger. But it stays at a fixed range, while the surface follows the aircraft's height.
All ranges are in metres.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import (
    Floats,
    noise_deviation,
    robust_deviation,
    running_mean,
    running_median,
)
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.profiles import (
    DOMINANT,
    LEADING,
    LEAST_HEAVE,
    RANGE_PER_SECOND,
    STRONG,
    STRONGEST,
    Fit,
    Profiles,
    fit_range,
    typical,
)
from sarfocus.pulses import Pulses

LATEST_ZERO = 2.5e-6 * RANGE_PER_SECOND  # m: the longest delay in a radar's own circuits

_RUNS = 64  # that are sampled, or half as many of an echogram
_SOME_OF_LINE = 0.1  # in which the echo must lie at the clearance, to show that both are right
_PARALLEL = 1.0  # m rms, to which a buried reflector seldom keeps its range from the surface
_DEEP = 100.0  # m of range under the surface, below which a layer is seldom the strongest echo
_LEAST_DRIFT = 0.05  # m, by which a crust's depth changes along a line
_SLOPE_STEP = 100.0  # m, over which the surface's slope is measured
_LOWEST_FLIGHT = 75.0  # m; a fixed echo that is nearer needs a clearance to vouch for it
_RIVAL = 0.25  # of a fixed echo's amplitude, which no echo from inside the ice reaches
_FAINT = 0.03  # of a fixed echo's amplitude, above which a later one after air is the surface
_FAINTEST = 0.01  # of the transmit pulse's amplitude, which any surface has
_FAINT_SURFACE = 0.06  # of a later echo's amplitude, which is more than that echo's sidelobes
_FEED_THROUGH = 4  # range cells after transmission, in which no echo is believed
_STEADY = 0.04  # range cells rms, within which a fixed echo stays
_STEADY_POWER = 0.2  # range cells rms, likewise, in an echogram, whose speckle shakes its peaks
_MOST_AIR = 60  # range cells before an echo, whose silence is checked


class Echo(NamedTuple):
    """One echo, as it shows in the sampled traces."""

    ranges: Floats  # in each run; NaN where it does not show
    place: float  # the median range
    strength: float  # the median amplitude
    is_fixed: bool  # nearly every run has it, at one range


@dataclass(frozen=True, kw_only=True)
class SampledTraces(Profiles):
    """The profiles of short runs of traces that are spread along a line."""

    pulses: Pulses  # of the whole line
    track: Track  # likewise
    run: int  # traces in a run, whose ranges are averaged against speckle
    distance: Floats
    altitude: Floats
    expected: Floats  # the range at which the clearance puts the surface echo, or NaN

    @cached_property
    def clearance(self) -> float | None:
        """The median clearance, if there is one."""
        return typical(self.expected) if np.isfinite(self.expected).any() else None

    def by_run(self, values: Floats) -> Floats:
        """Return the median of the values in each run, or NaN where most are unknown."""
        ordered = np.sort(values.reshape(-1, self.run), axis=1)
        count = np.isfinite(ordered).sum(axis=1)
        middle = ordered[np.arange(len(count)), [(count - 1) // 2, count // 2 % self.run]]
        return np.where(2 * count >= self.run, middle.mean(axis=0), np.nan)

    def fit(self, ranges: Floats, heights: Floats | None = None) -> Fit:
        """Fit a range in each run against `heights`, or the clearance, or else the altitude."""
        if heights is None:
            heights = self.altitude if self.clearance is None else self.expected
        least = LEAST_HEAVE * self.cell
        return fit_range(ranges, self.by_run(heights), self.by_run(self.distance), least)

    def echo(self, nearest: float, farthest: float, share: float) -> Echo:
        """Return the first strong echo between two ranges."""
        ranges, values = self.first_echo(nearest, farthest, share)
        # Speckle shakes a peak from trace to trace, and the median of a run by about half as much.
        steady = self.cell * (_STEADY if self.has_phase else _STEADY_POWER)
        shake = noise_deviation(np.diff(ranges.reshape(-1, self.run)).ravel())
        ranges = self.by_run(ranges)
        place = typical(ranges)
        # Where the record window has moved, only some of the traces may hold that range.
        recorded = (self.start < place) & (self.nearest_to(place) > 0)
        held = recorded.reshape(-1, self.run).all(axis=1) | np.isfinite(ranges)
        is_everywhere = np.isfinite(ranges).sum() >= max(0.75 * held.sum(), len(ranges) / 10)
        steady = np.clip(0.9 * shake, steady, 3 * steady)
        is_fixed = is_everywhere and robust_deviation(ranges) <= steady
        values = values[np.repeat(held, self.run)] if held.any() else values
        return Echo(ranges, place, float(np.median(np.abs(values))), bool(is_fixed))

    def hears_faint_surface(self, nearest: float) -> bool:
        """Return whether the median of all traces has an echo at the clearance, after quiet air."""
        nearest = max(nearest, float(self.start.max()))
        reach = min(_MOST_AIR * self.cell, (self.clearance or 0.0) - nearest)
        if reach < 2 * self.lobe:
            return False
        offsets = np.append(np.arange(-reach, -self.lobe, self.cell / 2), [self.cell, 0])
        amplitude = self.at(self.expected[:, None] + offsets, self.amplitude)
        *air, under, surface = np.median(np.nan_to_num(amplitude), axis=0)
        return bool(surface > max(1.3 * max(air), under))


@dataclass(frozen=True)
class SurfaceDetection:
    """The first strong echo that is not the radar's own. It is the surface, if that is heard."""

    traces: SampledTraces
    ranges: Floats  # in each trace; NaN where no echo stands out
    nearest: float  # any echo at a shorter range is the radar's own
    share: float  # of the strongest echo's amplitude, that the surface's has at least
    direct_wave: float | None  # its range
    is_ambiguous: bool  # the flight is too steady to show that this is not the direct wave

    @property
    def is_seen(self) -> bool:
        return _is_mostly_known(self.ranges)

    @property
    def median_range(self) -> float:
        """The echo's median range, which is infinite if most traces lack it."""
        return typical(self.ranges) if self.is_seen else np.inf

    @cached_property
    def fit(self) -> Fit:
        return self.traces.fit(self.traces.by_run(self.ranges))

    @cached_property
    def follows_aircraft(self) -> bool:
        """Whether the echo rises and falls with the clearance, or else with the altitude."""
        traces = self.traces
        return self.fit.shows(1) or traces.fit(traces.by_run(self.ranges), traces.altitude).shows(1)

    @cached_property
    def misfit(self) -> Floats:
        """The echo's range beyond the clearance in each run; NaN where either is unknown."""
        return self.traces.by_run(self.ranges - self.traces.expected)

    @cached_property
    def offset(self) -> float:
        """The echo's range beyond the clearance, if that is steady along the line, or else NaN."""
        is_known = self.is_seen and np.isfinite(self.misfit).sum() >= 4
        is_steady = is_known and robust_deviation(self.misfit, 0.6) < self.traces.cell
        return typical(self.misfit) if is_steady else np.nan

    @cached_property
    def is_specular(self) -> bool:
        """Whether the echo's peak can be taken for the surface, to a fraction of a range cell.

        A crust that outshines the surface is specular too. But its depth slowly changes, so an
        echo that is only a little late must be seen to keep its place.
        """
        misfit, cell = self.misfit[np.isfinite(self.misfit)], self.traces.cell
        if len(misfit) > 8 and cell / 4 < (late := np.median(misfit)) < self.traces.lobe:
            first, _, last = np.array_split(misfit, 3)
            drift = abs(np.median(last) - np.median(first)) - 2 * noise_deviation(np.diff(misfit))
            spread = robust_deviation(misfit)  # which is large if the clearance is what is wrong
            if spread < cell / 4 and (spread > late / 30 or drift > _LEAST_DRIFT):
                return False
        return self.traces.is_specular(self.ranges)

    @property
    def tolerance(self) -> float:
        """How far the echo's peak may lie from the surface."""
        return self.traces.tolerance(self.is_specular)

    @cached_property
    def dominance(self) -> float:
        """The echo's `Profiles.dominance`, in which fixed echoes in the air do not count."""
        traces = self.traces
        air = np.fmin(self.ranges, traces.expected if self.direct_wave is None else np.nan)
        nearest = max(self.nearest, float(np.median(traces.start)) + traces.lobe)
        return traces.without(traces.ringing(air)).dominance(self.ranges, nearest)

    @cached_property
    def share_at_clearance(self) -> float:
        """The share of the line in which the echo is where the clearance puts the surface."""
        misfit, traces = self.misfit, self.traces
        if not self.is_specular:
            on_edge = traces.on_leading_edge(traces.expected, self.ranges)
            misfit = np.where(traces.by_run(on_edge.astype(float)) > 0.5, 0, misfit)
        return float(np.mean(np.abs(running_median(misfit, 2)) < self.tolerance))

    @property
    def meets_clearance(self) -> bool:
        """Whether enough of the echo is at the clearance to show that both are right there."""
        return self.share_at_clearance > _SOME_OF_LINE

    @property
    def confirms_direct_wave(self) -> bool:
        """Whether the echo comes one clearance after the direct wave, in much of the line."""
        if self.direct_wave is None:
            return False
        return bool(np.mean(np.abs(self.misfit - self.direct_wave) < self.traces.cell) > 0.25)

    @cached_property
    def is_surface(self) -> bool:
        """Whether the clearance, the transmit pulse or its own dominance shows it is the surface.

        To follow the aircraft is not enough: so does a layer under a surface that is not heard.
        """
        traces, misfit = self.traces, self.misfit
        if traces.clearance is None:
            return self.is_seen
        if self.meets_clearance:
            return True
        late, pulse = typical(misfit), self.direct_wave
        if not self.is_seen or np.isnan(late):
            return False
        if not traces.has_phase and traces.clearance < max(pulse or 0.0, 0.0) + traces.lobe:
            return True  # the file's surface is the transmit pulse, or comes before it
        if late < 0 and self.follows_aircraft:  # there are no layers in the air
            return True
        grounds = (traces.by_run(traces.altitude - each) for each in (self.ranges, traces.expected))
        by_echo, by_clearance = (robust_deviation(each[4:] - each[:-4], 0.95) for each in grounds)
        if np.isnan(self.offset) and by_echo > by_clearance:
            return False  # it gives the rougher ground, as a bed or a buried target would
        if self.confirms_direct_wave:
            return True
        if late > LATEST_ZERO or traces.hears_faint_surface(self.nearest):
            return False
        if np.isnan(self.offset):
            return self.dominance > (LEADING if by_echo < by_clearance / 2 else DOMINANT)
        # A shallow layer is often the first and the strongest, but a deep one seldom is.
        if 0 < late < _DEEP:
            # A layer's depth changes slowly, and an altimeter's error quickly.
            slow = robust_deviation(running_mean(misfit[np.isfinite(misfit)], len(misfit) / 5))
            return self.dominance > (DOMINANT if slow < _PARALLEL * late / _DEEP else 4 * DOMINANT)
        is_parallel = robust_deviation(misfit) < _PARALLEL
        return self.dominance > (LEADING if is_parallel and pulse is None else DOMINANT)


def sample_traces(pulses: Pulses, track: Track) -> SampledTraces:
    run = 1 if pulses.radar.has_phase else min(8, max(len(pulses) // 8, 1))
    chunks, samples = zip(*pulses.excerpt(_RUNS if run == 1 else _RUNS // 2, run), strict=True)
    chosen = np.r_[chunks]
    return SampledTraces(
        **vars(Profiles.of(pulses.radar, np.concatenate(samples), pulses.start_time[chosen])),
        pulses=pulses,
        track=track,
        run=run,
        distance=track.distance[chosen],
        altitude=track.altitude[chosen],
        expected=expected_range(pulses, track)[chosen],
    )


def detect_surface(traces: SampledTraces) -> SurfaceDetection:
    """Set the radar's own pulse aside, with its ringing, and return the next strong echo."""
    lobe, nearest, is_ambiguous = traces.lobe, _FEED_THROUGH * traces.cell, False
    if traces.clearance is not None and not traces.has_phase:  # it may really be that low
        nearest = min(nearest, float(np.nanmin(traces.expected)) - lobe)
    share = traces.strong_share(nearest)
    first = traces.echo(-np.inf, np.inf, share)
    direct_wave = first.place if first.is_fixed and first.place < nearest else None
    if first.place < nearest and traces.fit(first.ranges).shows(1):  # the record's times start late
        nearest, direct_wave = first.place - 2 * lobe - 3 * robust_deviation(first.ranges), None
    while fixed := _leading_fixed_echo(traces, nearest, share):
        end = traces.end_of(fixed.place)
        later = traces.echo(end, np.inf, share)
        may_ring = direct_wave is not None and fixed.place < nearest + 2 * lobe
        if not _is_direct_wave(traces, fixed, later, direct_wave, may_ring):
            # A late fixed echo is the surface as a rule, unless as strong an echo follows it.
            has_rival = not traces.has_phase and later.strength > STRONG * fixed.strength
            is_ambiguous = traces.clearance is None and (fixed.place < LATEST_ZERO or has_rival)
            break
        nearest, direct_wave = end, traces.echo(-np.inf, end, STRONGEST).place
    if direct_wave is None:
        direct_wave = _faint_direct_wave(traces, traces.echo(nearest, np.inf, share))
    if direct_wave is not None:
        nearest, is_ambiguous = max(nearest, direct_wave + lobe), False
    # A faint surface is sought at the clearance, from time zero and from the direct wave.
    due = [traces.expected + zero for zero in {0.0, max(direct_wave or 0.0, 0.0)}]
    ranges = np.fmin.reduce([traces.surface_echo(nearest, share, each)[0] for each in due])
    if traces.clearance is None and traces.has_phase:  # a layer may outshine the surface
        fainter = traces.first_echo(nearest, share=_FAINT_SURFACE)[0]
        if np.mean(fainter < ranges - 2 * lobe) > 0.8 and traces.fit(fainter).shows(1):
            ranges, share = fainter, _FAINT_SURFACE
    return SurfaceDetection(traces, ranges, nearest, share, direct_wave, is_ambiguous)


def expected_range(pulses: Pulses, track: Track) -> Floats:
    """Return the range at which the clearance puts each pulse's surface echo, or NaN.

    On a slope the echo comes along the normal, which is shorter than the clearance.
    """
    if track.clearance is None:
        return np.full(len(pulses), np.nan)
    known = np.isfinite(track.clearance) & track.usable
    distance, surface = track.distance[known], (track.altitude - track.clearance)[known]
    if not pulses.radar.has_phase or np.ptp(np.append(distance, 0)) < 3 * _SLOPE_STEP:
        return track.clearance
    places = np.arange(0, track.distance[-1], _SLOPE_STEP)
    level = np.interp(places, distance, running_mean(surface, _SLOPE_STEP / 2 / track.spacing))
    slope = running_median(np.diff(level), 2) / _SLOPE_STEP  # a jump of the altimeter is no slope
    secant = np.hypot(1, np.interp(track.distance, places[1:] - _SLOPE_STEP / 2, slope))
    return np.asarray(track.clearance / secant)


def _is_mostly_known(ranges: Floats) -> bool:
    return bool(np.isfinite(ranges).mean() >= 0.5)


def _leading_fixed_echo(traces: SampledTraces, nearest: float, share: float) -> Echo | None:
    """Return the nearest of the first strong echoes, if it is fixed. It may lead in only some."""
    ranges = traces.first_echo(nearest, share=share)[0]
    if not _is_mostly_known(ranges):
        return None
    leading, reach = float(np.nanpercentile(ranges, 10, method="lower")), traces.cell
    if not traces.has_phase:  # speckle spreads one echo's peaks
        leading, reach = float(np.median(ranges[ranges < leading + traces.lobe])), 1.5 * reach
    echo = traces.echo(leading - reach, leading + reach, STRONGEST)
    return echo if echo.is_fixed else None


def _is_direct_wave(
    traces: SampledTraces, fixed: Echo, later: Echo, zero: float | None, may_ring: bool
) -> bool:
    """Return whether a fixed echo is the radar's own, and not a surface that keeps its distance.

    `later` is the next strong echo, and `zero` the range of a direct wave that is already found.
    If `may_ring`, the fixed echo is close enough to be a sidelobe of that.
    """
    fits = traces.fit(fixed.ranges), traces.fit(fixed.ranges, traces.altitude)
    if any(fit.shows(1) for fit in fits):
        return False
    is_expected = _is_at_clearance(traces, fixed, zero)
    # A flight that is draped over the ground keeps the surface fixed too, but only roughly.
    is_telling = traces.has_phase or traces.clearance is not None or may_ring
    if is_telling and all(fit.shows(0) for fit in fits):
        return not is_expected or _is_better_surface(traces, later, fixed)
    if is_expected:
        return zero is None and _is_better_surface(traces, later, fixed)
    if not _is_mostly_known(later.ranges):
        return False
    if traces.clearance is None:
        is_sidelobe = may_ring and later.strength > _RIVAL * fixed.strength
        return is_sidelobe or (zero is None and _is_better_surface(traces, later, fixed))
    return fixed.place - (zero or 0) < traces.clearance or _is_better_surface(traces, later, fixed)


def _is_better_surface(traces: SampledTraces, later: Echo, fixed: Echo) -> bool:
    """Return whether the echo after a fixed one behaves more as a surface would."""
    strength = later.strength / fixed.strength
    if strength < _FAINTEST or not _is_mostly_known(later.ranges):
        return False
    if traces.fit(later.ranges, traces.altitude).shows(1):
        return True
    if _is_at_clearance(traces, later, fixed.place) and not _is_at_clearance(traces, fixed):
        return True
    is_unguided = not traces.has_phase and traces.clearance is None
    is_low = not traces.has_phase and fixed.place < _LOWEST_FLIGHT
    if strength > _FAINT and (is_low or (is_unguided and _has_air_between(traces, fixed, later))):
        return True
    # Nothing in the ice is as bright as a second surface, unless it is a bed, which varies.
    moves = robust_deviation(later.ranges) > max(
        3 * robust_deviation(fixed.ranges), _STEADY * traces.cell
    )
    return fixed.place < LATEST_ZERO and strength > _RIVAL and (moves or is_unguided)


def _is_at_clearance(traces: SampledTraces, echo: Echo, zero: float | None = None) -> bool:
    """Return whether an echo comes one clearance after time zero, or after the range `zero`."""
    if traces.clearance is None:
        return False
    beyond = echo.place - traces.clearance
    return min(abs(beyond), abs(beyond - (zero or 0))) < traces.cell


def _has_air_between(traces: SampledTraces, first: Echo, second: Echo) -> bool:
    """Return whether it is quiet between two echoes, as in air, and louder after, as in ice."""
    length = min(second.place - first.place - 3 * traces.lobe, _MOST_AIR * traces.cell)
    if not length > 2 * traces.lobe:
        return False
    ranges = np.repeat(second.ranges, traces.run)
    before, after = (
        traces.around(ranges, start, start + length)[np.isfinite(ranges)]
        for start in (-traces.lobe - length, 2 * traces.lobe)
    )
    return bool(np.mean(np.median(after, axis=0) > 2 * np.median(before)) > 0.4)


def _faint_direct_wave(traces: SampledTraces, surface: Echo) -> float | None:
    """Return the range of a fixed echo before the first strong one, with silence between them."""
    if np.isnan(surface.place):
        return None
    lobe = traces.lobe
    end = float(np.nanpercentile(surface.ranges, 25)) - lobe
    faint = traces.echo(-np.inf, end - lobe / 2, STRONGEST)
    if not faint.is_fixed or traces.fit(faint.ranges).shows(1):
        return None
    # A level surface's sidelobe is fixed too, but nothing quieter follows it. And the edge of a
    # record that starts late is only the tail of something.
    between = traces.around(0.0, faint.place + lobe / 2, end)
    at_edge = lobe < faint.place < np.median(traces.start) + 1.5 * traces.step
    if at_edge or not between.size:
        return None
    if faint.strength < max(4 * np.median(between, axis=0).min(), 2 * np.median(between)):
        return None
    is_surface = _is_at_clearance(traces, faint) and not _is_better_surface(traces, surface, faint)
    return None if is_surface else faint.place
