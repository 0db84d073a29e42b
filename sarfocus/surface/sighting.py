"""A first look for the transmit pulse and the surface echo, in a few pulses along the line.

The transmit pulse leaks straight into the receiver, as the direct wave. It comes first and is
often the stronger. But it stays put, while the surface follows the aircraft's height.
"""

from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, Integers, scatter
from sarfocus.surface.direct_wave import LATEST_DIRECT_WAVE, RING, Look
from sarfocus.surface.profiles import LEADING_SHARE, MAIN_LOBE, STRONGEST

_FEED_THROUGH = 4  # range cells after transmission, in which no echo is believed
_CLOSE_FIT = 0.15  # range cells rms, which a buried reflector does not keep to by chance


@dataclass(frozen=True)
class Sighting:
    pulses: Integers
    range: Floats  # of the surface echo, m; NaN where none stands out
    nearest: float  # m; anything nearer is the radar's own
    share: float  # of the strongest echo's amplitude, that the surface's has at least
    ringing: Floats | None  # see `Profiles.ringing`; for power that has a direct wave
    direct_wave: float | None  # its range, m
    doubtful: bool  # the flight is too steady to show that this is not the direct wave
    on_front: Booleans | None = None  # the clearance lies on the echo's leading edge

    @property
    def found(self) -> bool:
        return bool(np.isfinite(self.range).mean() >= 0.5)

    def misfits(self, clearance: Floats) -> Floats:
        """Range beyond the clearance, in the pulses that have both."""
        misfit = self.range - clearance[self.pulses]
        return np.asarray(misfit[np.isfinite(misfit)])

    def scale_of(self, clearance: Floats, cell: float) -> float | None:
        """The clearance over the range, if they differ by a factor and not by a delay."""
        known = np.isfinite(self.range - clearance[self.pulses])
        ranges, heights = self.range[known], clearance[self.pulses][known]
        if known.mean() < 0.5 or abs(np.median(ranges - heights)) < MAIN_LOBE * cell:
            return None
        if not (scale := float(np.median(heights / ranges))) > 0:
            return None
        otherwise = min(scatter(ranges - heights), scatter(ranges))
        fits = scatter(ranges - heights / scale) < min(0.4 * otherwise, _CLOSE_FIT * cell)
        return scale if fits else None


def sight_surface(pulses: Pulses, track: Track) -> Sighting:
    radar, look = pulses.radar, Look.of(pulses, track)
    profiles, lobe = look.profiles, look.lobe
    if track.on_ground:
        own = look.echo(-np.inf, np.inf, STRONGEST)
        early = own.place < np.median(profiles.start) + radar.duration * SPEED_OF_LIGHT / 8
        unseen, found = (
            np.full(len(look.pulses), np.nan),
            own.place if own.is_fixed and early else None,
        )
        return Sighting(look.pulses, unseen, 0.0, LEADING_SHARE, None, found, False)

    nearest, doubtful = _FEED_THROUGH * radar.echo_cell, False
    if look.clearance is not None and not radar.has_phase:  # the aircraft may really be that low
        nearest = min(nearest, float(np.nanmin(look.clearance)) - lobe)
    share = profiles.leading_share(nearest)
    own = look.echo(-np.inf, np.inf, share)
    direct_wave = own.place if own.is_fixed and own.place < nearest else None
    while fixed := look.fixed_echoes(nearest, share, direct_wave):
        own = max(fixed, key=lambda echo: echo.strength)
        later = look.echo(look.end_of(fixed[-1]), np.inf, share)
        rings = direct_wave is not None and fixed[0].place < nearest + RING * lobe
        if not look.is_direct_wave(own, later, direct_wave, rings):
            # A late one is the surface as a rule, unless as strong an echo follows it.
            is_twinned = not radar.has_phase and later.strength > LEADING_SHARE * own.strength
            doubtful = look.clearance is None and direct_wave is None
            doubtful &= own.place < LATEST_DIRECT_WAVE or is_twinned
            break
        nearest = look.end_of(fixed[-1])
        direct_wave = look.echo(-np.inf, nearest, STRONGEST).place

    if direct_wave is None:
        direct_wave = look.faint_direct_wave(look.echo(nearest, np.inf, share))
    if direct_wave is not None:
        nearest, doubtful = max(nearest, direct_wave + lobe), False
    ranges, values = profiles.surface_echo(nearest, share, look.clearance)
    front = None if look.clearance is None else profiles.is_front(look.clearance, ranges, values)
    # With phase, a taper has suppressed its sidelobes. An echogram keeps those that it was given.
    ringing = None if radar.has_phase or direct_wave is None else profiles.ringing(ranges)
    return Sighting(look.pulses, ranges, nearest, share, ringing, direct_wave, doubtful, front)
