"""The range to the surface at every pulse, from its echo's peak and from its phase.

The peak gives the range to a metre or so. The phase turns once in half a wavelength and follows
every change to centimetres, for as long as the echo is more mirror-like than diffuse.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Booleans,
    Complexes,
    Floats,
    Samples,
    running_mean,
    runs,
)
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.detection import Sighting, expected_range
from sarfocus.preprocessing.surface.profiles import LEAST_HEAVE, Profiles, fit_range
from sarfocus.pulses import Pulses, Radar

_WINDOW_CELLS = 8  # read beyond the search, on each side
_SEARCH_CELLS, _SEARCH_METRES = 1.5, 4.0  # either side of the clearance, whichever is more
_FEWEST_PULSES = 24  # in which coherence is judged
_LEAST_COHERENCE = 0.4
_SHORTEST_RUN = 4  # times that many pulses


@dataclass(frozen=True)
class SurfaceEcho:
    """Ranges are in metres along the surface's normal, with NaN where they are unknown."""

    peak_range: Floats
    value: Complexes  # at the peak, with freak amplitudes limited
    amplitude: Floats  # at the peak, as it was recorded; 0 where there is none
    phase_range: Floats  # in each of the stretches, with the peak's mean
    stretches: tuple[slice, ...]  # of pulses, through which the phase could be followed
    in_place: bool  # it is not far from the clearance, as a buried layer's echo would be


class FirstEchoes(NamedTuple):
    """The first strong echo of every pulse, sought without regard to the clearance."""

    ranges: Floats  # m; NaN where there is none
    values: Complexes
    on_front: Booleans  # the clearance lies on its leading edge


def first_echoes(pulses: Pulses, track: Track, sighting: Sighting, workers: Workers) -> FirstEchoes:
    every = expected_range(pulses, track)

    def measure(chunk: slice) -> FirstEchoes:
        samples, expected = pulses.echoes.read(chunk.start, chunk.stop), every[chunk]
        profiles = Profiles.of(pulses.radar, samples, pulses.start_time[chunk])
        profiles = profiles if sighting.ringing is None else profiles.without(sighting.ringing)
        ranges, values = profiles.surface_echo(sighting.nearest, sighting.share, expected)
        # What follows a surface that was not recorded is not the surface.
        blank = (profiles.around(expected, 0, 0)[:, 0] == 0) | (expected < profiles.start)
        is_beyond = expected > sighting.nearest
        ranges[blank & is_beyond & (ranges > expected)] = np.nan
        return FirstEchoes(ranges, values, is_beyond & profiles.is_front(expected, ranges))

    measured = workers.map(measure, pulses.radar.chunks(0, len(pulses)))
    return FirstEchoes(*map(np.concatenate, zip(*measured, strict=True)))


def follow_surface(
    pulses: Pulses, track: Track, sighting: Sighting, workers: Workers
) -> SurfaceEcho | None:
    """For pulses with phase. None if no echo keeps in step with the clearance."""
    radar, offset = pulses.radar, sighting.offset
    if track.clearance is None and sighting.found:
        peak_range, value, _ = first_echoes(pulses, track, sighting, workers)
        return _with_phase(radar, track, peak_range, value, True)
    if track.clearance is None or offset is None:
        return None
    if 2 * np.nanmedian(track.clearance) / SPEED_OF_LIGHT < np.median(pulses.start_time):
        return None  # the record starts in the ice
    guide = track.clearance + offset

    def measure(chunk: slice) -> tuple[Floats, Complexes]:
        samples = pulses.echoes.read(chunk.start, chunk.stop)
        return peak_near(radar, samples, pulses.start_time[chunk], guide[chunk])

    measured = workers.map(measure, radar.chunks(0, len(pulses)))
    peak_range, value = map(np.concatenate, zip(*measured, strict=True))
    return _with_phase(radar, track, peak_range, value, abs(offset) < _search(radar))


def _with_phase(
    radar: Radar, track: Track, peak_range: Floats, value: Complexes, in_place: bool
) -> SurfaceEcho | None:
    if not np.isfinite(peak_range).any():
        return None
    fresnel_zone = 2 * np.sqrt(radar.wavelength * np.nanmedian(peak_range))
    width = max(fresnel_zone / track.spacing, _FEWEST_PULSES)
    amplitude, value = np.abs(value) * track.usable, _limited(value * track.usable, width)
    phase_range, coherence = _follow_phase(value, track.altitude, radar.wavenumber, width)

    stretches = []
    for start, stop in runs((coherence > _LEAST_COHERENCE) & track.usable):
        run = slice(start, stop)
        if stop - start < _SHORTEST_RUN * width or np.isnan(peak_range[run]).all():
            continue
        phase_range[run] += np.nanmedian(peak_range[run] - phase_range[run])
        # Coherent noise has a steady phase too, which ignores the aircraft.
        least = LEAST_HEAVE * radar.range_cell
        if np.std(phase_range[run]) > 2 * least or not (
            fit_range(phase_range[run], track.altitude[run], track.distance[run], least).shows(0)
        ):
            stretches.append(run)
    followed = np.full(len(value), np.nan)
    for run in stretches:
        followed[run] = phase_range[run]
    return SurfaceEcho(peak_range, value, amplitude, followed, tuple(stretches), in_place)


def peak_near(
    radar: Radar, samples: Samples, start: Floats, guide: Floats
) -> tuple[Floats, Complexes]:
    """The range and value of each record's first strong echo close to some range."""
    search = _search(radar)
    count = 2 * (search / radar.range_cell + _WINDOW_CELLS) * radar.samples_per_cell
    window = replace(radar, sample_count=min(int(count), radar.sample_count))
    middle = (2 * np.nan_to_num(guide) / SPEED_OF_LIGHT - start) / radar.sample_interval
    first = np.clip(middle - count / 2, 0, radar.sample_count - window.sample_count).astype(int)
    samples = sliding_window_view(samples, window.sample_count, 1)[np.arange(len(first)), first]
    profiles = Profiles.of(window, samples, start + first * radar.sample_interval)
    return profiles.first_echo(guide - search, guide + search, clear=False)


def _search(radar: Radar) -> float:
    return max(_SEARCH_CELLS * radar.range_cell, _SEARCH_METRES)


def coherence_with(value: Complexes, phase: Floats, width: float) -> Floats:
    """The share of the echoes' power that has some phase, but for a constant, near each pulse."""
    # Pulses with no echo are left out, unless there are so many that the phase is lost.
    present = np.maximum(running_mean((value != 0).astype(float), width), 0.5)
    power = np.maximum(running_mean(np.abs(value) ** 2, width), 1e-9)
    return np.asarray(
        np.abs(running_mean(value * np.exp(-1j * phase), width)) ** 2 / power / present
    )


def _limited(value: Complexes, width: float) -> Complexes:
    """Values over their local mean amplitude, and never so large that one outvotes the rest."""
    amplitude = np.abs(value)
    present = np.maximum(running_mean((amplitude > 0).astype(float), 2 * width), 1e-9)
    level = running_mean(np.log(np.where(amplitude > 0, amplitude, 1.0)), 2 * width) / present
    return np.asarray(value / np.maximum(np.exp(level), amplitude / 3))


def _follow_phase(
    value: Complexes, altitude: Floats, wavenumber: float, width: float
) -> tuple[Floats, Floats]:
    """The range, but for a constant, and the coherence that says where it can be believed."""
    best: tuple[float, Floats, Floats] | None = None
    # Without the aircraft's motion, what is left is the surface's own slow phase. But if the sign
    # or the clock is wrong, taking the motion away adds to it.
    for height in (altitude, -altitude, 0 * altitude):
        slow = value * np.exp(1j * wavenumber * height)
        rate = np.angle(running_mean(slow[1:] * slow[:-1].conj(), width / 2))
        rough = np.append(0.0, np.cumsum(rate))
        rest = np.unwrap(np.angle(running_mean(slow * np.exp(-1j * rough), width / 3)))
        coherence = coherence_with(slow, rough, width)
        score = float(np.percentile(coherence, 10) + coherence.mean()) / 2
        if best is None or score > best[0] + 0.05:
            best = score, height - (rough + rest) / wavenumber, coherence
        if best[0] > 0.85:
            break
    assert best is not None
    return best[1:]
