"""A first look for the transmit pulse and the surface echo, in a few pulses along the line.

The transmit pulse leaks straight into the receiver, as the direct wave. It comes first and is
often the stronger. But it stays put, while the surface follows the aircraft's height.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers, detrended, scatter
from sarfocus.surface.peaks import LEADING_SHARE, MAIN_LOBE, STRONGEST, Profiles

LATEST_DIRECT_WAVE = 2.5e-6 * SPEED_OF_LIGHT / 2
"""Its range in m, unless more than its own steadiness shows what it is."""

# Lengths are in range cells.
_FEED_THROUGH = 4  # after transmission, in which no echo is believed
_STEADY, _STEADY_POWER = 0.04, 0.2  # rms range of an echo that stays put; speckle shakes power's
_LEAST_HEAVE = 0.02  # rms
_MOST_STEADY_ECHOES = 24


@dataclass(frozen=True)
class Sighting:
    pulses: Integers
    range: Floats  # of the surface echo, m; NaN where none stands out
    nearest: float  # m; anything nearer is the radar's own
    share: float  # of the strongest echo's amplitude, that the surface's has at least
    ringing: Floats | None  # see `Profiles.ringing`; for power that has a direct wave
    direct_wave: float | None  # its range, m
    doubtful: bool  # the flight is too steady to show that this is not the direct wave

    @property
    def found(self) -> bool:
        return bool(np.isfinite(self.range).mean() >= 0.5)

    def misfits(self, clearance: Floats) -> Floats:
        """Range beyond the clearance, in the pulses that have both."""
        misfit = self.range - clearance[self.pulses]
        return np.asarray(misfit[np.isfinite(misfit)])


def heave(track: Track, pulses: Integers | slice) -> float:
    """The rms of the altitude about a straight line, m."""
    return float(np.std(detrended(track.altitude[pulses], track.distance[pulses])))


def stays_put(ranges: Floats, motion: float, cell: float, steady: float = _STEADY) -> bool:
    """Whether an echo ignores an rms `motion` that is large enough to show."""
    limit, enough = min(steady * cell, 0.3 * motion), np.isfinite(ranges).sum() > 3
    return bool(enough and motion > _LEAST_HEAVE * cell and scatter(ranges) < limit)


def sight_surface(pulses: Pulses, track: Track) -> Sighting:
    radar, cell = pulses.radar, pulses.radar.range_cell
    chunks = list(pulses.excerpt(32, 2) if radar.has_phase else pulses.excerpt(128, 1))
    chosen = np.concatenate([np.arange(chunk.start, chunk.stop) for chunk, _ in chunks])
    samples = np.concatenate([samples for _, samples in chunks])
    profiles = Profiles.of(radar, samples, pulses.start_time[chosen])
    steady = _STEADY if radar.has_phase else _STEADY_POWER
    if track.on_ground:
        early = profiles.start + radar.duration * SPEED_OF_LIGHT / 8
        ranges = profiles.first_echo(-np.inf, share=STRONGEST)[0]
        direct_wave = _fixed_range(np.where(ranges < early, ranges, np.nan), steady * cell)
        return Sighting(chosen, np.nan * ranges, 0.0, LEADING_SHARE, None, direct_wave, False)

    clearance = None if track.clearance is None else track.clearance[chosen]
    clearance = clearance if clearance is not None and np.isfinite(clearance).any() else None
    flight = _Flight(track, chosen, clearance, cell, steady, radar.has_phase)
    nearest, doubtful, passed = _FEED_THROUGH * cell, False, list[float]()
    if clearance is not None and not radar.has_phase:  # the aircraft may really be that low
        nearest = min(nearest, float(np.nanmin(clearance)) - MAIN_LOBE * cell)
    share = profiles.leading_share(nearest)
    ranges = profiles.first_echo(-np.inf, share=share)[0]
    if (
        first := _fixed_range(np.where(ranges < nearest, ranges, np.nan), steady * cell)
    ) is not None:
        nearest, passed = max(nearest, first + MAIN_LOBE * cell), [first]
    for _ in range(_MOST_STEADY_ECHOES):
        ranges = profiles.first_echo(nearest, share=share)[0]
        if np.isfinite(ranges).mean() < 0.5:
            break
        # The nearest of them, since the direct wave may lead in only some of the pulses.
        leading = float(np.nanpercentile(ranges, 10, method="lower"))
        own, value = profiles.first_echo(leading - cell, leading + cell)
        if _fixed_range(own, steady * cell) is None:
            break
        later, its_value = profiles.first_echo(leading + MAIN_LOBE * cell, share=share)
        strength = float(np.median(np.abs(its_value)) / np.median(np.abs(value)))
        if not flight.is_direct_wave(own, later, strength, passed):
            doubtful = clearance is None and heave(track, chosen) <= _LEAST_HEAVE * cell
            break
        nearest = leading + MAIN_LOBE * cell
        passed.append(leading)
    ranges = profiles.surface_echo(nearest, share, clearance)[0]
    direct_wave = _find_direct_wave(profiles, ranges, nearest if passed else None, steady * cell)
    if direct_wave is not None:
        nearest, doubtful = max(nearest, direct_wave + MAIN_LOBE * cell), False
    # With phase, a taper has suppressed its sidelobes. An echogram keeps those that it was given.
    ringing = None if radar.has_phase or direct_wave is None else profiles.ringing(ranges)
    return Sighting(chosen, ranges, nearest, share, ringing, direct_wave, doubtful)


class _Flight(NamedTuple):
    """What the navigation says of the pulses that were looked at."""

    track: Track
    pulses: Integers
    clearance: Floats | None
    cell: float  # m
    steady: float  # cells
    has_phase: bool

    def is_direct_wave(
        self, own: Floats, later: Floats, strength: float, passed: list[float]
    ) -> bool:
        """Whether an echo at one range is the radar's own, and not a surface that keeps it.

        `later` is the next strong echo, with its amplitude over this one's as its `strength`.
        """
        clearance, lobe, place = self.clearance, MAIN_LOBE * self.cell, float(np.nanmedian(own))
        motion, early = heave(self.track, self.pulses), place < LATEST_DIRECT_WAVE
        seen = bool(np.isfinite(later).mean() >= 0.5)
        moves = seen and scatter(later) > max(3 * scatter(own), _STEADY * self.cell)
        # A rival behaves as a surface would, whatever the clearance says.
        rival = moves and (
            (early and strength > 0.25)
            or (strength > 0.01 and self._follows(later, own, self.track.altitude[self.pulses]))
        )
        if clearance is None:
            ignores = stays_put(own, motion, self.cell, self.steady)
            return rival or (ignores and (self.has_phase or (early and moves)))
        if seen and self._follows(later, own, clearance):
            return True
        expected = float(np.nanmedian(clearance))
        if any(abs(place - zero - expected) < lobe for zero in (0.0, *passed)):
            return rival and not any(zero > lobe for zero in passed)
        if rival or stays_put(own, min(motion, scatter(clearance)), self.cell, self.steady):
            return True
        # In steady flight only the ranges tell: it is too near, or is a clearance before another.
        return seen and bool(
            place < expected
            or (strength > 0.03 and abs(np.nanmedian(later) - place - expected) < lobe)
        )

    def _follows(self, later: Floats, own: Floats, height: Floats) -> bool:
        """Whether the later echo rises and falls with a height far better than a fixed one."""
        known = np.isfinite(later - own - height)
        if np.count_nonzero(known) < 8:
            return False
        distance = self.track.distance[self.pulses][known]
        moving, fixed = (scatter(detrended((r - height)[known], distance)) for r in (later, own))
        return fixed > _LEAST_HEAVE * self.cell and moving < 0.5 * fixed


def _fixed_range(ranges: Floats, most_scatter: float) -> float | None:
    """That of an echo which nearly every pulse has, in one place."""
    is_fixed = np.isfinite(ranges).mean() >= 0.75 and scatter(ranges) <= most_scatter
    return float(np.nanmedian(ranges)) if is_fixed else None


def _find_direct_wave(
    profiles: Profiles, surface: Floats, passed: float | None, most_scatter: float
) -> float | None:
    """The strongest fixed echo before the surface. Those up to `passed` are known to be such."""
    lobe = MAIN_LOBE * profiles.radar.range_cell
    if passed is not None:
        return float(np.nanmedian(profiles.first_echo(-np.inf, passed, share=STRONGEST)[0]))
    ranges, values = profiles.first_echo(-np.inf, surface - 2 * lobe, share=STRONGEST)
    if (found := _fixed_range(ranges, most_scatter)) is None:
        return None
    # A sidelobe of a level surface is fixed too, but it has others like it close behind.
    behind = profiles.around(ranges, lobe, 1.5 * lobe).max(axis=1)
    # And the edge of a record that starts late is only the tail of something.
    at_edge = found < np.median(profiles.start) + 1.5 * profiles.step and found > lobe
    return found if np.median(np.abs(values)) > 4 * np.median(behind) and not at_edge else None
