"""A first look for the transmit pulse and the surface echo, in a few pulses along the line.

The transmit pulse leaks straight into the receiver, as the direct wave. It comes first and is
often the stronger. But it stays put, while the surface follows the aircraft's height.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Floats,
    Integers,
    noise_deviation,
    robust_deviation,
    running_mean,
    running_median,
)
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.profiles import (
    DOMINANT,
    LEADING,
    LEADING_SHARE,
    LEAST_HEAVE,
    MAIN_LOBE,
    STRONGEST,
    Fit,
    Profiles,
    fit_range,
)
from sarfocus.pulses import Pulses

LATEST_ZERO = 2.5e-6 * SPEED_OF_LIGHT / 2
"""The range, in m, of the longest delay that a radar's own circuits are taken to have."""

SOME_OF_LINE = 0.1
"""The share of a line in which the echo must lie at the clearance, to show that both are right."""

_LOOKS = 64
_PARALLEL = 1.0  # m rms, to which a buried reflector seldom keeps its range from the surface
_DEEP = 100.0  # m of range under the surface
_LEAST_DRIFT = 0.05  # m
_SLOPE_STEP = 100.0  # m, over which the surface's slope is measured
_LOWEST_FLIGHT = 75.0  # m; a fixed echo that is nearer needs a clearance to vouch for it
_RIVAL, _FAINT, _FAINTEST = 0.25, 0.03, 0.01  # the surface's amplitude over the transmit pulse's
_FAINT_SURFACE = 0.06  # of a later echo's amplitude, which is more than that echo's sidelobes
# Lengths are in range cells.
_FEED_THROUGH = 4  # after transmission, in which no echo is believed
_STEADY, _STEADY_POWER = 0.04, 0.2  # rms range of an echo that stays put; speckle shakes power's
_RING = 2 * MAIN_LOBE  # from one sidelobe of the direct wave to the next, at most
_LOOK_BEYOND = 60


class Echo(NamedTuple):
    ranges: Floats  # in each run of pulses, m; NaN where it does not show
    place: float  # their median
    strength: float  # its usual amplitude
    is_fixed: bool  # nearly every run has it, in one place

    @property
    def is_seen(self) -> bool:
        return bool(np.isfinite(self.ranges).mean() >= 0.5)


@dataclass(frozen=True)
class Look:
    """Short runs of pulses spread along a line, and what the navigation says of each run."""

    profiles: Profiles
    run: int  # pulses whose ranges are averaged against speckle
    pulses: Integers
    track: Track
    expected: Floats  # the range at which the clearance puts the surface's echo, or NaN

    @classmethod
    def of(cls, pulses: Pulses, track: Track) -> "Look":
        run = 1 if pulses.radar.has_phase else min(8, max(len(pulses) // 8, 1))
        chunks = list(pulses.excerpt(_LOOKS if run == 1 else _LOOKS // 2, run))
        chosen = np.concatenate([np.arange(chunk.start, chunk.stop) for chunk, _ in chunks])
        samples = np.concatenate([samples for _, samples in chunks])
        profiles = Profiles.of(pulses.radar, samples, pulses.start_time[chosen])
        return cls(profiles, run, chosen, track, expected_range(pulses, track)[chosen])

    @property
    def cell(self) -> float:
        return self.profiles.radar.echo_cell

    @property
    def lobe(self) -> float:
        return MAIN_LOBE * self.cell

    @cached_property
    def clearance(self) -> float | None:
        """The usual one, m."""
        return float(np.nanmedian(self.expected)) if np.isfinite(self.expected).any() else None

    def fit(self, ranges: Floats, heights: Floats | None = None) -> Fit:
        """Of ranges in each run, against the clearance if there is one and else the altitude."""
        if heights is None:
            heights = self.altitude if self.clearance is None else self.expected
        distance = self.by_run(self.track.distance[self.pulses])
        return fit_range(ranges, self.by_run(heights), distance, LEAST_HEAVE * self.cell)

    @property
    def altitude(self) -> Floats:
        return self.track.altitude[self.pulses]

    def echo(self, nearest: float, farthest: float, share: float) -> Echo:
        """The first strong one between two ranges."""
        ranges, values = self.profiles.first_echo(nearest, farthest, share=share)
        # Speckle shakes it from one pulse to the next, and the median of a run by about half that.
        steady = self.cell * (_STEADY if self.profiles.radar.has_phase else _STEADY_POWER)
        shake = noise_deviation(np.diff(ranges.reshape(-1, self.run)).ravel())
        ranges = self.by_run(ranges)
        place = float(np.nanmedian(ranges)) if np.isfinite(ranges).any() else np.nan
        # Where the record window has moved, only some of the pulses may hold it.
        held = self.profiles.holds(place).reshape(-1, self.run).all(axis=1) | np.isfinite(ranges)
        is_everywhere = np.isfinite(ranges).sum() >= max(0.75 * held.sum(), len(ranges) / 10)
        is_fixed = is_everywhere and robust_deviation(ranges) <= np.clip(
            0.9 * shake, steady, 3 * steady
        )
        values = values[np.repeat(held, self.run)] if held.any() else values
        return Echo(ranges, place, float(np.median(np.abs(values))), bool(is_fixed))

    def hears_surface(self, nearest: float) -> bool:
        """Whether an echo, too faint for one pulse, stands out from the air at the clearance."""
        nearest = max(nearest, float(self.profiles.start.max()))
        reach = min(_LOOK_BEYOND * self.cell, (self.clearance or 0.0) - nearest)
        if reach < 2 * self.lobe:
            return False
        expected = self.expected[:, None] + np.append(
            np.arange(-reach, -self.lobe, self.cell / 2), [self.cell, 0]
        )
        usual = np.median(
            np.nan_to_num(self.profiles.at(expected, self.profiles.amplitude)), axis=0
        )
        return bool(usual[-1] > max(1.3 * usual[:-2].max(), usual[-2]))

    def by_run(self, values: Floats) -> Floats:
        """The median of those in each run, if most are known."""
        ordered = np.sort(values.reshape(-1, self.run), axis=1)
        count = np.isfinite(ordered).sum(axis=1)
        middle = ordered[np.arange(len(count)), [(count - 1) // 2, count // 2 % self.run]]
        return np.where(2 * count >= self.run, middle.mean(axis=0), np.nan)


@dataclass(frozen=True)
class Sighting:
    """The first strong echo that is not the radar's own. It is the surface, if that is heard."""

    look: Look
    range: Floats  # in each pulse of the look, m; NaN where none stands out
    nearest: float  # m; anything nearer is the radar's own
    share: float  # of the strongest echo's amplitude, that the surface's has at least
    direct_wave: float | None  # its range, m
    doubtful: bool = False  # the flight is too steady to show that this is not the direct wave

    @property
    def found(self) -> bool:
        return bool(np.isfinite(self.range).mean() >= 0.5)

    @cached_property
    def fit(self) -> Fit:
        return self.look.fit(self.look.by_run(self.range))

    @cached_property
    def follows(self) -> bool:
        """Whether it rises and falls with the clearance, or else with the altitude."""
        look = self.look
        return self.fit.shows(1) or look.fit(look.by_run(self.range), look.altitude).shows(1)

    @cached_property
    def is_mirror(self) -> bool:
        """Whether its peak can be taken for the surface to a fraction of a range cell.

        A crust that outshines the surface is a mirror too. But its depth slowly changes, so an
        echo that is only a little late must be seen to keep its place.
        """
        misfit, cell = self.misfit[np.isfinite(self.misfit)], self.look.cell
        if len(misfit) > 8 and cell / 4 < (late := np.median(misfit)) < self.look.lobe:
            first, _, last = np.array_split(misfit, 3)
            drift = abs(np.median(last) - np.median(first)) - 2 * noise_deviation(np.diff(misfit))
            spread = robust_deviation(
                misfit
            )  # if it is large, the clearance is wrong and not the echo
            if spread < cell / 4 and (spread > late / 30 or drift > _LEAST_DRIFT):
                return False
        return self.look.profiles.is_mirror(self.range)

    @cached_property
    def lead(self) -> float:
        """See `Profiles.lead`. Whatever stays put in the air does not count as an earlier echo."""
        profiles = self.look.profiles
        air = np.fmin(self.range, self.look.expected if self.direct_wave is None else np.nan)
        nearest = max(self.nearest, float(np.median(profiles.start)) + self.look.lobe)
        return profiles.without(profiles.ringing(air)).lead(self.range, nearest)

    @property
    def tolerance(self) -> float:
        """How far the echo's peak may lie from the surface, m."""
        return self.look.profiles.tolerance(self.is_mirror)

    @cached_property
    def misfit(self) -> Floats:
        """Its range beyond the clearance in each run, m; NaN where either is unknown."""
        return self.look.by_run(self.range - self.look.expected)

    @cached_property
    def in_place(self) -> float:
        """The share of the line in which the echo is where the clearance puts the surface."""
        misfit, look = self.misfit, self.look
        if not self.is_mirror:
            on_front = look.by_run(1.0 * look.profiles.is_front(look.expected, self.range))
            misfit = np.where(on_front > 0.5, 0, misfit)
        return float(np.mean(np.abs(running_median(misfit, 2)) < self.tolerance))

    @cached_property
    def offset(self) -> float | None:
        """Its range beyond the clearance, m, if it keeps in step with that all along the line."""
        if not self.found or np.isfinite(self.misfit).sum() < 4:
            return None
        is_steady = robust_deviation(self.misfit, 0.6) < self.look.cell
        return float(np.nanmedian(self.misfit)) if is_steady else None

    @property
    def confirms_pulse(self) -> bool:
        """Whether it comes one clearance after the direct wave, in a good part of the line."""
        if self.direct_wave is None:
            return False
        return bool(np.mean(np.abs(self.misfit - self.direct_wave) < self.look.cell) > 0.25)

    @cached_property
    def is_surface(self) -> bool:
        """Whether the clearance, the transmit pulse or the echo's own look vouches for it.

        A layer or the bed, under a surface that is not heard, follows the aircraft too.
        """
        if self.look.clearance is None:
            return self.found
        if self.in_place > SOME_OF_LINE:
            return True
        if not self.found or not np.isfinite(self.misfit).any():
            return False
        late, pulse = float(np.nanmedian(self.misfit)), self.direct_wave
        is_picked_early = self.look.clearance < max(pulse or 0.0, 0.0) + self.look.lobe
        if is_picked_early and not self.look.profiles.radar.has_phase:
            return True  # the file's surface is the transmit pulse, or comes before it
        if late < 0 and self.follows:  # there are no layers in the air
            return True
        grounds = (
            self.look.by_run(self.look.altitude - r) for r in (self.range, self.look.expected)
        )
        by_echo, by_clearance = (robust_deviation(each[4:] - each[:-4], 0.95) for each in grounds)
        if self.offset is None and by_echo > by_clearance:
            return False  # it gives the rougher ground, as a bed or a buried target would
        if self.confirms_pulse:
            return True
        if late > LATEST_ZERO or self.look.hears_surface(self.nearest):
            return False
        spread = robust_deviation(self.misfit)
        if self.offset is None:
            return self.lead > (LEADING if by_echo < by_clearance / 2 else DOMINANT)
        # A shallow layer is often the first and the strongest, but a deep one seldom is.
        if 0 < late < _DEEP:
            # Its depth changes slowly, and an altimeter's error quickly.
            slow = robust_deviation(
                running_mean(self.misfit[np.isfinite(self.misfit)], len(self.misfit) / 5)
            )
            return self.lead > (DOMINANT if slow < _PARALLEL * late / _DEEP else 4 * DOMINANT)
        return self.lead > (LEADING if spread < _PARALLEL and pulse is None else DOMINANT)

    @cached_property
    def zero_by_multiple(self) -> float | None:
        """The range of time zero, m, if the echo is heard again at twice the range from there."""
        look, profiles = self.look, self.look.profiles
        if not self.is_surface:
            return None
        zeros = np.arange(-LATEST_ZERO, LATEST_ZERO, profiles.step)
        zeros = zeros[zeros < np.nanmin(self.range) - 2 * look.lobe]
        stacked = np.nan_to_num(profiles.at(2 * self.range[:, None] - zeros, profiles.amplitude))
        level = np.percentile(stacked, 30, axis=0)
        is_peak = np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])) + 1
        for zero in zeros[is_peak[np.argsort(-level[is_peak])][:8]]:
            due = 2 * self.range - zero
            again = look.by_run(profiles.first_echo(due - look.lobe, due + look.lobe)[0])
            found = 2 * look.by_run(self.range) - again
            # Other echoes cross it, so only the runs that agree are kept, and they must be most.
            agrees = np.abs(found - zero) < look.cell / 2
            is_close = agrees.mean() > 0.6 and robust_deviation(found[agrees]) < look.cell / 4
            if is_close and look.fit(np.where(agrees, again, np.nan), self.range).shows(2):
                return float(np.median(found[agrees]))
        return None

    @cached_property
    def ringing(self) -> Floats | None:
        """See `Profiles.ringing`. With phase, a taper has suppressed the direct wave's."""
        is_quiet = self.look.profiles.radar.has_phase or self.direct_wave is None
        return None if is_quiet else self.look.profiles.ringing(self.range)


def expected_range(pulses: Pulses, track: Track) -> Floats:
    """On a slope the echo comes along the normal, which is shorter than the clearance."""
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


def sight_surface(look: Look) -> Sighting:
    """Set the radar's own pulse aside, with its ringing, and take the next strong echo."""
    is_power = not look.profiles.radar.has_phase
    profiles, lobe = look.profiles, look.lobe
    nearest, doubtful = _FEED_THROUGH * look.cell, False
    if look.clearance is not None and is_power:  # it may really be that low
        nearest = min(nearest, float(np.nanmin(look.expected)) - lobe)
    share = profiles.leading_share(nearest)
    own = look.echo(-np.inf, np.inf, share)
    direct_wave = own.place if own.is_fixed and own.place < nearest else None
    if own.place < nearest and look.fit(own.ranges).shows(1):  # the record's times start late
        nearest, direct_wave = own.place - 2 * lobe - 3 * robust_deviation(own.ranges), None
    while (own := _leading(look, nearest, share)).is_fixed:
        end = profiles.end_of(own.place)
        later = look.echo(end, np.inf, share)
        rings = direct_wave is not None and own.place < nearest + _RING * look.cell
        if not _is_the_radars_own(look, own, later, direct_wave, rings):
            # A late one is the surface as a rule, unless as strong an echo follows it.
            is_twinned = is_power and later.strength > LEADING_SHARE * own.strength
            doubtful = look.clearance is None and (own.place < LATEST_ZERO or is_twinned)
            break
        nearest, direct_wave = end, look.echo(-np.inf, end, STRONGEST).place
    if direct_wave is None:
        direct_wave = _faint_direct_wave(look, look.echo(nearest, np.inf, share))
    if direct_wave is not None:
        nearest, doubtful = max(nearest, direct_wave + lobe), False
    # A faint surface is sought at the clearance, from time zero and from the direct wave.
    due = [look.expected + zero for zero in {0.0, max(direct_wave or 0.0, 0.0)}]
    ranges = np.fmin.reduce([profiles.surface_echo(nearest, share, each)[0] for each in due])
    if look.clearance is None and not is_power:  # a layer may outshine the surface
        fainter = profiles.first_echo(nearest, share=_FAINT_SURFACE)[0]
        if np.mean(fainter < ranges - 2 * lobe) > 0.8 and look.fit(fainter).shows(1):
            ranges, share = fainter, _FAINT_SURFACE
    return Sighting(look, ranges, nearest, share, direct_wave, doubtful)


def _leading(look: Look, nearest: float, share: float) -> Echo:
    """The nearest of the first strong echoes, since the direct wave may lead in only some runs."""
    ranges = look.profiles.first_echo(nearest, share=share)[0]
    if np.isfinite(ranges).mean() < 0.5:
        return Echo(look.by_run(ranges), np.nan, 0.0, False)
    leading, reach = float(np.nanpercentile(ranges, 10, method="lower")), look.cell
    if not look.profiles.radar.has_phase:  # speckle spreads one echo's peaks
        leading, reach = float(np.median(ranges[ranges < leading + look.lobe])), 1.5 * reach
    return look.echo(leading - reach, leading + reach, STRONGEST)


def _is_the_radars_own(look: Look, own: Echo, later: Echo, zero: float | None, rings: bool) -> bool:
    """Whether a fixed echo is the direct wave, and not a surface that keeps its distance.

    `later` is the next strong echo, and `zero` the range of a direct wave that is already found.
    If it `rings`, this echo is close enough to be a sidelobe of that.
    """
    fits, has_phase = (
        (look.fit(own.ranges), look.fit(own.ranges, look.altitude)),
        look.profiles.radar.has_phase,
    )
    if any(fit.shows(1) for fit in fits):
        return False
    # A flight that is draped over the ground keeps the surface fixed too, but only roughly.
    if all(fit.shows(0) for fit in fits) and (has_phase or look.clearance is not None or rings):
        return not _is_expected(look, own, zero) or _is_better_surface(look, later, own)
    if _is_expected(look, own, zero):
        return zero is None and _is_better_surface(look, later, own)
    if not later.is_seen:
        return False
    if look.clearance is None:
        is_sidelobe = rings and later.strength > _RIVAL * own.strength
        return is_sidelobe or (zero is None and _is_better_surface(look, later, own))
    return own.place - (zero or 0) < look.clearance or _is_better_surface(look, later, own)


def _is_better_surface(look: Look, later: Echo, own: Echo) -> bool:
    """Whether the echo after a fixed one behaves more as a surface would."""
    strength, is_power = later.strength / own.strength, not look.profiles.radar.has_phase
    if strength < _FAINTEST or not later.is_seen:
        return False
    follows = look.fit(later.ranges, look.altitude).shows(1)
    if follows or (_is_expected(look, later, own.place) and not _is_expected(look, own)):
        return True
    is_second = is_power and look.clearance is None
    is_low = is_power and own.place < _LOWEST_FLIGHT
    if strength > _FAINT and (is_low or (is_second and _is_air(look, own, later))):
        return True
    # Nothing in the ice is as bright as a second surface, unless it is a bed, which varies.
    moves = robust_deviation(later.ranges) > max(
        3 * robust_deviation(own.ranges), _STEADY * look.cell
    )
    return own.place < LATEST_ZERO and strength > _RIVAL and (moves or is_second)


def _is_expected(look: Look, echo: Echo, zero: float | None = None) -> bool:
    """Whether it is where the clearance puts the surface, from time zero or from another."""
    beyond = echo.place - (np.nan if look.clearance is None else look.clearance)
    return min(abs(beyond), abs(beyond - (zero or 0))) < look.cell


def _is_air(look: Look, own: Echo, later: Echo) -> bool:
    """Whether it is silent between two echoes, as air is, and not under the second, as ice is."""
    length = min(later.place - own.place - 3 * look.lobe, _LOOK_BEYOND * look.cell)
    if not length > 2 * look.lobe:
        return False
    ranges = np.repeat(later.ranges, look.run)
    before, after = (
        look.profiles.around(ranges, start, start + length)[np.isfinite(ranges)]
        for start in (-look.lobe - length, 2 * look.lobe)
    )
    return bool(np.mean(np.median(after, axis=0) > 2 * np.median(before)) > 0.4)


def _faint_direct_wave(look: Look, surface: Echo) -> float | None:
    """The range of a fixed echo before the first strong one, with silence between them."""
    if np.isnan(surface.place):
        return None
    profiles, end = look.profiles, float(np.nanpercentile(surface.ranges, 25)) - look.lobe
    own = look.echo(-np.inf, end - look.lobe / 2, STRONGEST)
    if not own.is_fixed or look.fit(own.ranges).shows(1):
        return None
    # A level surface's sidelobe is fixed too, but nothing quieter follows it. And the edge of a
    # record that starts late is only the tail of something.
    between = profiles.around(0.0, own.place + look.lobe / 2, end)
    at_edge = look.lobe < own.place < np.median(profiles.start) + 1.5 * profiles.step
    if at_edge or not between.size:
        return None
    if own.strength < max(4 * np.median(between, axis=0).min(), 2 * np.median(between)):
        return None
    is_faint_surface = _is_expected(look, own) and not _is_better_surface(look, surface, own)
    return None if is_faint_surface else own.place
