"""Measure the range to the surface at every pulse, from its echo's peak and from its phase.

The peak gives the range to a metre or so. The phase turns once in half a wavelength and follows
every change to centimetres, for as long as the echo is more specular than diffuse.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.numerics import Booleans, Complexes, Floats, Samples, running_mean, runs
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.surface.detection import SurfaceDetection, expected_range
from sarfocus.preprocessing.surface.profiles import (
    LEAST_HEAVE,
    RANGE_PER_SECOND,
    Profiles,
    fit_range,
    measure_every_pulse,
)
from sarfocus.pulses import Pulses, Radar

_SEARCH_CELLS = 1.5  # range cells either side of the clearance, in which the echo is sought
_LEAST_SEARCH = 4.0  # m, likewise, however wide the band
_MARGIN_CELLS = 8  # range cells that are interpolated beyond the search, on each side
_FEWEST_PULSES = 24  # in the window in which coherence is judged
_LEAST_COHERENCE = 0.4  # at which the phase can be followed
_SHORTEST_STRETCH = 4  # of those windows


@dataclass(frozen=True)
class SurfaceEcho:
    """Ranges are in metres along the surface's normal, with NaN where they are unknown."""

    peak_range: Floats
    value: Complexes  # at the peak, with freak amplitudes limited
    amplitude: Floats  # at the peak, as it was recorded; 0 where there is none
    phase_range: Floats  # in each of the stretches, with the peak's mean
    stretches: tuple[slice, ...]  # of pulses, through which the phase could be followed
    in_place: bool  # it is not far from the clearance, as a buried layer's echo would be


def first_echoes(detection: SurfaceDetection, workers: Workers) -> list[Samples]:
    """Find the first strong echo of every pulse, however far from the clearance it is.

    Return its ranges or NaN, its values, and a mask of where the clearance is on its leading edge.
    """
    pulses = detection.traces.pulses
    expected_ranges, ringing = expected_range(pulses, detection.traces.track), None
    # With phase, the profiles' taper has already suppressed the direct wave's ringing.
    if detection.direct_wave is not None and not pulses.radar.has_phase:
        ringing = detection.traces.ringing(detection.ranges)

    def measure(chunk: slice) -> tuple[Floats, Complexes, Booleans]:
        profiles, expected = Profiles.read(pulses, chunk), expected_ranges[chunk]
        if ringing:
            profiles = profiles.without(ringing)
        ranges, values = profiles.surface_echo(detection.nearest, detection.share, expected)
        # What follows a surface that was not recorded is not the surface.
        blank = (profiles.nearest_to(expected) == 0) | (expected < profiles.start)
        is_beyond = expected > detection.nearest
        ranges[blank & is_beyond & (ranges > expected)] = np.nan
        return ranges, values, is_beyond & profiles.on_leading_edge(expected, ranges)

    return measure_every_pulse(pulses, measure, workers)


def follow_surface(detection: SurfaceDetection, workers: Workers) -> SurfaceEcho | None:
    """Return the surface echo of pulses with phase, if one keeps in step with any clearance."""
    pulses, track, offset = detection.traces.pulses, detection.traces.track, detection.offset
    radar, in_place = pulses.radar, True
    if track.clearance is None and detection.is_seen:
        peak_range, value, _ = first_echoes(detection, workers)
    elif track.clearance is None or np.isnan(offset):
        return None
    elif np.nanmedian(track.clearance) / RANGE_PER_SECOND < np.median(pulses.start_time):
        return None  # the record starts in the ice
    else:
        expected, in_place = track.clearance + offset, abs(offset) < _search_reach(radar)
        peak_range, value = measure_every_pulse(
            pulses, lambda chunk: peak_near(pulses, chunk, expected[chunk]), workers
        )
    if not np.isfinite(peak_range).any():
        return None

    fresnel_zone = 2 * np.sqrt(radar.wavelength * np.nanmedian(peak_range))
    width = max(fresnel_zone / track.spacing, _FEWEST_PULSES)
    amplitude = np.abs(value) * track.usable
    # Values are divided by their local mean amplitude, and limited so that none outweighs the rest.
    level = running_mean_where(np.log(amplitude + (amplitude == 0)), amplitude > 0, 2 * width)
    value = value * track.usable / np.maximum(np.exp(level), amplitude / 3)
    unwrapped, coherence = _unwrap_range(value, track.altitude, radar.wavenumber, width)

    phase_range, stretches = np.full(len(value), np.nan), []
    least = LEAST_HEAVE * radar.range_cell
    for start, stop in runs((coherence > _LEAST_COHERENCE) & track.usable):
        run = slice(start, stop)
        if stop - start < _SHORTEST_STRETCH * width or np.isnan(peak_range[run]).all():
            continue
        ranges = unwrapped[run] + np.nanmedian(peak_range[run] - unwrapped[run])
        # Coherent noise has a steady phase too, which ignores the aircraft.
        moves = np.std(ranges) > 2 * least
        if moves or not fit_range(ranges, track.altitude[run], track.distance[run], least).shows(0):
            phase_range[run] = ranges
            stretches.append(run)
    return SurfaceEcho(peak_range, value, amplitude, phase_range, tuple(stretches), in_place)


def peak_near(pulses: Pulses, chunk: slice, expected: Floats) -> tuple[Floats, Complexes]:
    """Return the range and value of the first strong echo close to an expected range, in m."""
    radar, start, reach = pulses.radar, pulses.start_time[chunk], _search_reach(pulses.radar)
    count = 2 * (reach / radar.range_cell + _MARGIN_CELLS) * radar.samples_per_cell
    window = replace(radar, sample_count=min(int(count), radar.sample_count))
    middle = (np.nan_to_num(expected) / RANGE_PER_SECOND - start) / radar.sample_interval
    first = np.clip(middle - count / 2, 0, radar.sample_count - window.sample_count).astype(int)
    samples = pulses.echoes.read(chunk.start, chunk.stop)
    samples = sliding_window_view(samples, window.sample_count, 1)[np.arange(len(first)), first]
    profiles = Profiles.of(window, samples, start + first * radar.sample_interval)
    return profiles.first_echo(expected - reach, expected + reach, above_noise=False)


def coherence_with(value: Complexes, phase: Floats, width: float) -> Floats:
    """Return the share of the power near each pulse that keeps a `phase`, but for a constant."""
    # Pulses with no echo are left out, unless there are so many that the phase is lost.
    present = np.maximum(running_mean((value != 0).astype(float), width), 0.5)
    power = np.maximum(running_mean(np.abs(value) ** 2, width), 1e-9)
    coherent = np.abs(running_mean(value * np.exp(-1j * phase), width)) ** 2
    return np.asarray(coherent / power / present)


def running_mean_where(values: Floats, present: Booleans, width: float) -> Floats:
    """Return the running mean of only those values that are `present`."""
    share = np.maximum(running_mean(present.astype(float), width), 1e-9)
    return np.asarray(running_mean(np.where(present, values, 0.0), width) / share)


def _search_reach(radar: Radar) -> float:
    return max(_SEARCH_CELLS * radar.range_cell, _LEAST_SEARCH)


def _unwrap_range(
    value: Complexes, altitude: Floats, wavenumber: float, width: float
) -> tuple[Floats, Floats]:
    """Return the range in m, but for a constant, and the coherence that says where it holds."""
    best_score = -np.inf
    # Without the aircraft's motion, what is left is the surface's own slow phase. But if the sign
    # or the clock is wrong, taking the motion away adds to it.
    for height in (altitude, -altitude, 0 * altitude):
        slow = value * np.exp(1j * wavenumber * height)
        rate = np.angle(running_mean(slow[1:] * slow[:-1].conj(), width / 2))
        rough = np.append(0.0, np.cumsum(rate))
        rest = np.unwrap(np.angle(running_mean(slow * np.exp(-1j * rough), width / 3)))
        coherence = coherence_with(slow, rough, width)
        score = float(np.percentile(coherence, 10) + coherence.mean()) / 2
        if score > best_score + 0.05:
            best_score, best = score, (height - (rough + rest) / wavenumber, coherence)
        if best_score > 0.85:
            break
    return best
