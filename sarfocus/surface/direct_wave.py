"""Tell the radar's own pulse from a surface, by how each behaves along the line."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers, detrended, flicker, scatter
from sarfocus.surface.profiles import MAIN_LOBE, STRONGEST, Profiles

LATEST_DIRECT_WAVE = 2.5e-6 * SPEED_OF_LIGHT / 2
"""Its range in m, unless more than its own steadiness shows what it is."""

RING = 2.0
"""Main lobes from one sidelobe of the direct wave to the next, at most."""

_LOWEST_FLIGHT = 75.0  # m; a fixed echo that is nearer needs a clearance to vouch for it
_RIVAL, _FAINT, _FAINTEST_RIVAL = 0.25, 0.03, 0.01  # the surface's amplitude over the pulse's
_HEARD = 2.0  # amplitude over that of silence
_MOST_FIXED_ECHOES = 24
# Lengths are in range cells.
STEADY, _STEADY_POWER = 0.04, 0.2  # rms range of an echo that stays put; speckle shakes power's
_LEAST_HEAVE = 0.02  # rms
_LOOK_BEYOND = 60


def heave(track: Track, pulses: Integers | slice) -> float:
    """The rms of the altitude about a straight line, m."""
    return float(np.std(detrended(track.altitude[pulses], track.distance[pulses])))


def stays_put(ranges: Floats, motion: float, cell: float, steady: float = STEADY) -> bool:
    """Whether an echo ignores an rms `motion` that is large enough to show."""
    limit, enough = min(steady * cell, 0.3 * motion), np.isfinite(ranges).sum() > 3
    return bool(enough and motion > _LEAST_HEAVE * cell and scatter(ranges) < limit)


class Echo(NamedTuple):
    ranges: Floats  # in each run of pulses, m; NaN where it does not show
    place: float  # their median
    strength: float  # its usual amplitude
    is_fixed: bool  # nearly every run has it, in one place


@dataclass(frozen=True)
class Look:
    """Short runs of pulses spread along a line, and what the navigation says of them."""

    profiles: Profiles
    track: Track
    pulses: Integers
    run: int  # pulses whose ranges are averaged against speckle
    clearance: Floats | None

    @classmethod
    def of(cls, pulses: Pulses, track: Track) -> "Look":
        run = 1 if pulses.radar.has_phase else min(8, max(len(pulses) // 8, 1))
        chunks = list(pulses.excerpt(32, run + pulses.radar.has_phase))
        chosen = np.concatenate([np.arange(chunk.start, chunk.stop) for chunk, _ in chunks])
        samples = np.concatenate([samples for _, samples in chunks])
        profiles = Profiles.of(pulses.radar, samples, pulses.start_time[chosen])
        known = track.clearance is not None and np.isfinite(track.clearance[chosen]).any()
        clearance = track.clearance[chosen] if known and track.clearance is not None else None
        return cls(profiles, track, chosen, run, clearance)

    @property
    def lobe(self) -> float:
        return MAIN_LOBE * self._cell

    def echo(self, nearest: float, farthest: float, share: float) -> Echo:
        """The first strong one between two ranges."""
        ranges, values = self.profiles.first_echo(nearest, farthest, share=share)
        # Speckle shakes it from one pulse to the next, and the median of a run by about half that.
        shake = flicker(np.diff(ranges.reshape(-1, self.run)).ravel())
        steady = np.clip(0.9 * shake / self._cell, self._steady, 3 * self._steady) * self._cell
        ranges = self._by_run(ranges)
        place = float(np.nanmedian(ranges)) if np.isfinite(ranges).any() else np.nan
        # Where the record window has moved, only some of the pulses may hold it.
        held = self.profiles.holds(place).reshape(-1, self.run).all(axis=1) | np.isfinite(ranges)
        is_everywhere = np.isfinite(ranges).sum() >= max(0.75 * held.sum(), len(ranges) / 10)
        is_fixed = bool(is_everywhere and scatter(ranges) <= steady)
        values = values[np.repeat(held, self.run)] if held.any() else values
        return Echo(ranges, place, float(np.median(np.abs(values))), is_fixed)

    def fixed_echoes(self, nearest: float, share: float, zero: float | None) -> list[Echo]:
        """The first strong echo, if it is fixed, with those that follow it as ringing would."""
        found: list[Echo] = []
        while len(found) < _MOST_FIXED_ECHOES:
            ranges = self.profiles.first_echo(nearest, share=share)[0]
            if np.isfinite(ranges).mean() < 0.5:
                break
            # The nearest of them, since the direct wave may lead in only some of the pulses.
            leading = float(np.nanpercentile(ranges, 10, method="lower"))
            reach = self._cell
            if not self.profiles.radar.has_phase:  # speckle spreads one echo's peaks
                leading, reach = float(np.median(ranges[ranges < leading + self.lobe])), 1.5 * reach
            echo = self.echo(leading - reach, leading + reach, STRONGEST)
            if not echo.is_fixed:
                break
            if found:
                peak = max(found, key=lambda each: each.strength).place
                apart = echo.place > found[-1].place + RING * self.lobe
                if apart or self._is_expected(echo, zero, peak) or self._follows_a_height(echo):
                    break
            found.append(echo)
            nearest = self.end_of(echo)
        return found

    def end_of(self, echo: Echo) -> float:
        """The range at which a fixed echo has died away. A very strong one is wider."""
        flank = np.median(self.profiles.around(echo.place, self.lobe, 2 * self.lobe), axis=0)
        falling = np.append(np.diff(flank) < 0, False).argmin() * (
            not self.profiles.radar.has_phase
        )
        return float(echo.place + self.lobe + falling * self.profiles.step)

    def faint_direct_wave(self, surface: Echo) -> float | None:
        """The range of a fixed echo before the first strong one, with silence between them."""
        if np.isnan(surface.place):
            return None
        end = float(np.nanpercentile(surface.ranges, 25)) - self.lobe
        own = self.echo(-np.inf, end - self.lobe / 2, STRONGEST)
        if not own.is_fixed:
            return None
        # A level surface's sidelobe is fixed too, but nothing quieter follows it. And the edge of a
        # record that starts late is only the tail of something.
        between = self.profiles.around(0.0, own.place + self.lobe / 2, end)
        at_edge = self.lobe < own.place < np.median(self.profiles.start) + 1.5 * self.profiles.step
        if at_edge or not between.size or own.strength < 4 * np.median(between, axis=0).min():
            return None
        if own.strength < 2 * np.median(between):
            return None
        is_faint_surface = self._is_expected(own) and not self._is_rival(own, surface)
        return None if is_faint_surface else own.place

    def is_direct_wave(self, own: Echo, later: Echo, zero: float | None, rings: bool) -> bool:
        """Whether a fixed echo is the radar's own, and not a surface that keeps its distance.

        `later` is the next strong echo, and `zero` a direct wave already found, which it may be
        close enough to be the ringing of.
        """
        clearance, seen = self.clearance, bool(np.isfinite(later.ranges).mean() >= 0.5)
        if self._follows_a_height(own):
            return False
        if clearance is not None and self._follows(later, clearance):
            return True
        if self._is_expected(own, zero):
            return zero is None and self._is_rival(own, later)
        if zero is None and self._is_rival(own, later):
            return True
        motion = heave(self.track, self.pulses)
        motion = motion if clearance is None else min(motion, scatter(clearance))
        if stays_put(own.ranges, motion, self._cell, np.inf):
            if self.profiles.radar.has_phase or clearance is not None or rings:
                return True
            # A draped flight keeps the surface fixed too. But only the firn's glow follows that.
            return own.place < LATEST_DIRECT_WAVE and self._could_be_surface(later, own)
        # In steady flight only the ranges tell: it is too near, or is a clearance before another.
        if clearance is None:
            low = own.place - (zero or 0) < _LOWEST_FLIGHT and not self.profiles.radar.has_phase
            return seen and (low or (rings and later.strength > _RIVAL * own.strength))
        is_zero = later.strength > _FAINTEST_RIVAL * own.strength and self._is_expected(
            later, own.place
        )
        return seen and bool(is_zero or own.place - (zero or 0) < np.nanmedian(clearance))

    def _is_rival(self, own: Echo, later: Echo) -> bool:
        """Whether the later echo behaves as a surface would, whatever the clearance says."""
        strength, altitude = later.strength / own.strength, self.track.altitude[self.pulses]
        if strength > _FAINTEST_RIVAL and self._follows(later, altitude):
            return True
        if own.place < _LOWEST_FLIGHT and not self.profiles.radar.has_phase:
            return strength > _FAINT
        if strength > _FAINT and self.clearance is None and self._is_air_between(own, later):
            return True
        moves = not later.is_fixed or scatter(later.ranges) > max(
            3 * scatter(own.ranges), STEADY * self._cell
        )
        # Nothing in the ice is as bright as a second surface, unless it is a bed, which varies.
        is_second = self.clearance is None and not self.profiles.radar.has_phase
        return own.place < LATEST_DIRECT_WAVE and strength > _RIVAL and (moves or is_second)

    def _could_be_surface(self, later: Echo, own: Echo) -> bool:
        if later.strength > _RIVAL * own.strength or self._follows_a_height(later):
            return True
        before = self._around(later, -2 * self.lobe, -self.lobe)
        is_bright = later.strength > _FAINT * own.strength
        return is_bright and bool(later.strength > 2 * _HEARD * np.median(before.min(axis=1)))

    def _is_air_between(self, own: Echo, later: Echo) -> bool:
        """Air is silent, and the ice under a surface is not. Under a bed it is the other way."""
        length = min(later.place - own.place - 3 * self.lobe, _LOOK_BEYOND * self._cell)
        if self.profiles.radar.has_phase or not length > 2 * self.lobe:
            return False
        before, after = (
            self._around(later, start, start + length)
            for start in (-self.lobe - length, 2 * self.lobe)
        )
        heard = np.median(after, axis=0) > _HEARD * np.median(before)
        return bool(heard.mean() > 0.4)

    def _around(self, echo: Echo, nearest: float, farthest: float) -> Floats:
        """The amplitudes between two offsets from it, in the pulses that show it."""
        ranges = np.repeat(echo.ranges, self.run)
        return np.asarray(self.profiles.around(ranges, nearest, farthest)[np.isfinite(ranges)])

    def _is_expected(self, echo: Echo, *zeros: float | None) -> bool:
        """Whether it is where the clearance puts the surface, from time zero or some other."""
        expected = np.nan if self.clearance is None else float(np.nanmedian(self.clearance))
        return any(abs(echo.place - (zero or 0) - expected) < self.lobe / 2 for zero in (0, *zeros))

    def _follows_a_height(self, echo: Echo) -> bool:
        heights = self.clearance, self.track.altitude[self.pulses]
        return any(self._follows(echo, height) for height in heights if height is not None)

    def _follows(self, echo: Echo, height: Floats) -> bool:
        """Whether it rises and falls with a height far better than a fixed echo would."""
        height = self._by_run(height)
        if np.count_nonzero(known := np.isfinite(echo.ranges - height)) < 8:
            return False
        distance = self._by_run(self.track.distance[self.pulses])[known]
        moving = scatter(detrended((echo.ranges - height)[known], distance))
        fixed = scatter(detrended(height[known], distance))
        return fixed > _LEAST_HEAVE * self._cell and moving < 0.6 * fixed

    def _by_run(self, values: Floats) -> Floats:
        """The median of those in each run, if most are known."""
        ordered = np.sort(values.reshape(-1, self.run), axis=1)
        count = np.isfinite(ordered).sum(axis=1)
        middle = ordered[np.arange(len(count)), [(count - 1) // 2, count // 2 % self.run]].mean(
            axis=0
        )
        return np.where(2 * count >= self.run, middle, np.nan)

    @property
    def _cell(self) -> float:
        return self.profiles.radar.echo_cell

    @property
    def _steady(self) -> float:
        return STEADY if self.profiles.radar.has_phase else _STEADY_POWER
