"""A first look for the surface echo, in a few pulses spread along the line.

The direct wave comes first and is often the stronger. But it stays put when the aircraft heaves.
"""

from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import Floats, Integers, detrended, scatter
from sarfocus.surface.peaks import Profiles

# Lengths are in range cells.
_FEED_THROUGH = 4  # after transmission, in which no echo is believed
_MAIN_LOBE = 2.0
_STEADY = 0.04  # rms range of an echo that stays put
_LEAST_HEAVE = 0.02  # rms
_MOST_STEADY_ECHOES = 24


@dataclass(frozen=True)
class Sighting:
    pulses: Integers
    range: Floats  # of the surface echo, m; NaN where none stands out
    nearest: float  # m; anything nearer is the radar's own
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


def stays_put(ranges: Floats, motion: float, cell: float) -> bool:
    """Whether an echo ignores an rms `motion` that is large enough to show."""
    ranges = ranges[np.isfinite(ranges)]
    limit = min(_STEADY * cell, 0.3 * motion)
    return len(ranges) > 3 and motion > _LEAST_HEAVE * cell and scatter(ranges) < limit


def sight_surface(pulses: Pulses, track: Track) -> Sighting:
    chunks = list(pulses.excerpt(32, 2))
    chosen = np.concatenate([np.arange(chunk.start, chunk.stop) for chunk, _ in chunks])
    samples = np.concatenate([samples for _, samples in chunks])
    profiles = Profiles.of(pulses.radar, samples, pulses.start_time[chosen])
    cell, motion = pulses.radar.range_cell, heave(track, chosen)
    expected = None if track.clearance is None else float(np.nanmedian(track.clearance))

    nearest, direct_wave, doubtful = _FEED_THROUGH * cell, None, False
    ranges, values = profiles.first_echo(nearest)
    for _ in range(_MOST_STEADY_ECHOES):
        if np.isfinite(ranges).mean() < 0.5:
            break
        # The nearest of them, since the direct wave may lead in only some of the pulses.
        leading = float(np.nanpercentile(ranges, 10, method="lower"))
        own = profiles.first_echo(leading - cell, leading + cell)[0]
        later = profiles.first_echo(leading + _MAIN_LOBE * cell)
        if np.isfinite(own).mean() < 0.75 or scatter(own[np.isfinite(own)]) > _STEADY * cell:
            break
        if motion > _LEAST_HEAVE * cell:
            is_direct = stays_put(own, motion, cell)
        elif expected is not None:
            is_direct = bool(np.isfinite(later[0]).any()) and leading < expected - _MAIN_LOBE * cell
        else:
            rival = np.median(np.abs(later[1])) > 0.3 * np.median(np.abs(values))
            is_direct = rival and scatter(later[0][np.isfinite(later[0])]) > _STEADY * cell
            doubtful = not is_direct
        if not is_direct:
            break
        nearest, direct_wave = leading + _MAIN_LOBE * cell, direct_wave or leading
        ranges, values = later
    return Sighting(chosen, ranges, nearest, direct_wave, doubtful)
