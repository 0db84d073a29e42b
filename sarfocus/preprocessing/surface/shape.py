"""The surface's elevation: from `clearance`, with the echo's shape where that is better."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarfocus.numerics import (
    Booleans,
    Complexes,
    Curve,
    Floats,
    robust_deviation,
    running_mean,
    runs,
    smooth_step,
)
from sarfocus.preprocessing.line import Surface
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.echo import SurfaceEcho, coherence_with
from sarfocus.preprocessing.surface.heights import Heights
from sarfocus.pulses import Radar
from sarfocus.settings import Settings

# JOINED surface.beating
# Whether the surface echo's phase is the surface's own, or beats with reflectors in the firn.
#
# Reflectors within a range cell of the surface add to its echo. As their depths change, they swing
# the sum's phase in radians about as much as its amplitude in nepers, and they move its peak. A wrong
# clearance does neither to the echo. So the echo's own unsteadiness bounds what its phase can show.

_SPAN = 8  # smoothing lengths, over which swings are measured
_SHALLOWEST = 0.4  # m: nearer reflectors move with the surface, and do not shift the echo's peak
_STEADY = 0.04  # rad, below which beats do no harm
_TURNING = 0.4  # the variance of a unit phasor, which is 1 if it turns evenly
_IN_STEP = 0.6  # the share of the amplitude's variance that follows those turns
_LIKELY, _CERTAIN = 2.0, 20.0  # times the beats, by which a clearance must miss the phase


def beating(echo: SurfaceEcho, width: float) -> Floats:
    """How far beats may swing the phase near each pulse, rad rms. `width` is in pulses."""
    squares, known = np.zeros((2, len(echo.amplitude))), np.zeros(len(echo.amplitude))
    for stretch in echo.stretches:
        amplitude, lag = echo.amplitude[stretch], (echo.peak_range - echo.phase_range)[stretch]
        present = (amplitude > 0) & np.isfinite(lag)
        count = np.maximum(running_mean(1.0 * present, width / 3), 1e-9)
        for square, values in zip(
            squares, (np.log(amplitude + ~present), lag / _SHALLOWEST), strict=True
        ):
            smooth = running_mean(np.where(present, values, 0.0), width / 3) / count
            square[stretch] = _swing(smooth, _SPAN * width) ** 2
        known[stretch] = 1
    share = np.maximum(running_mean(known, _SPAN * width), 1e-9)
    # A surface that only grows brighter or dimmer leaves the peak where it was.
    least = np.minimum(*(running_mean(square, _SPAN * width) for square in squares))
    return np.asarray(np.sqrt(np.maximum(least, 0) / share))


def outweighs_beats(by_echo: Floats, by_clearance: Floats, beats: Floats, width: float) -> Booleans:
    """Where two smooth surfaces, as phases in radians, differ by more than beats explain.

    An error adds relief, so less is asked if the clearance gives the rougher surface.
    """
    misfit = np.sqrt(
        np.abs(running_mean(_swing(by_echo - by_clearance, _SPAN * width) ** 2, _SPAN * width))
    )
    certain: Booleans = (beats < _STEADY) | (misfit > _CERTAIN * beats)
    is_rougher = _roughness(by_clearance, width) > _roughness(by_echo, width)
    likely = certain | (is_rougher & (misfit > _LIKELY * beats))
    # A change from one surface to the other costs focus too, so a long run is not split lightly.
    return np.ones(len(beats), bool) if likely.mean() > 0.5 else misfit > _CERTAIN * beats


def has_steady_part(value: Complexes, phase: Floats, width: float) -> bool:
    """Whether some of the echo keeps a `phase`, under a stronger reflector that turns past it.

    The sum then swells and shrinks once in every turn. An error in `phase` cannot do that.
    """
    turned = running_mean(value * np.exp(-1j * phase), width / 16)
    span, angle = _SPAN * width, np.angle(turned)
    level = _swing(np.log(np.abs(turned) + 1e-30), span)
    parts = [_swing(each, span) for each in (np.cos(angle), np.sin(angle))]
    turning = running_mean(parts[0] ** 2 + parts[1] ** 2, span)
    shared = 2 * sum(running_mean(level * part, span) ** 2 for part in parts)
    in_step = shared > _IN_STEP * turning * running_mean(level**2, span)
    return bool(np.mean(in_step & (turning > _TURNING)) > 0.5)


def _swing(values: Floats, width: float) -> Floats:
    return np.asarray(values - running_mean(values, width))


def _roughness(surface: Floats, width: float) -> float:
    """Third differences, which a slope or a broad hill barely has."""
    return float(np.sum(np.diff(surface[:: max(int(width / 4), 1)], 3) ** 2))


# JOINED surface.shape

_LEAST_COHERENCE = 0.5  # of the echo, under the smooth surface that it gives
_GOOD_ENOUGH = 0.95  # coherence under the clearance over that under the echo: 0.23 rad rms
_MEAN_LENGTHS = 50  # times the smoothing, over which the clearance still sets the mean


@dataclass(frozen=True)
class Smoother:
    track: Track
    length: float  # m

    def __call__(self, elevation: Floats, pulses: Booleans | slice) -> Curve:
        """Through the elevations at some pulses."""
        distance = self.track.distance[pulses]
        return Curve.fit(distance, elevation[:, None], self.length, self.track.spacing)

    def below(self, normal_range: Floats, pulses: Booleans | slice) -> Floats:
        """The elevation straight under pulses whose echo came along the surface's normal."""
        altitude = self.track.altitude[pulses]
        apparent = self(altitude - normal_range, pulses).at(self.track.distance[pulses])
        sine = np.clip(apparent[1][:, 0], -0.5, 0.5)
        return np.asarray(altitude - normal_range / np.sqrt(1 - sine**2))


def refine_surface(
    elevation: Floats,
    curve: Curve,
    echo: SurfaceEcho,
    radar: Radar,
    smoother: Smoother,
    always: bool,
) -> tuple[Floats, Floats, Booleans]:
    """Elevations under each pulse, the weight of the echo's phase in them, and where it beats.

    `curve` is `elevation` smoothed. A stretch is judged by how coherent its echo is under each
    surface. Unless `always`, a clearance that does as well as the echo is kept, and so is one
    that differs from it by no more than beats with the firn explain.
    """
    track, wavenumber = smoother.track, radar.wavenumber
    width = smoother.length / track.spacing
    elevation, weight = elevation.copy(), np.zeros(len(elevation))
    beats, doubted = beating(echo, width), np.zeros(len(elevation), bool)

    def phase_of(surface: Curve, pulses: slice) -> Floats:
        height, slope = (part[:, 0] for part in surface.at(track.distance[pulses]))
        return np.asarray(-wavenumber * (track.altitude[pulses] - height) / np.hypot(1, slope))

    def coherence(surface: Curve, pulses: slice) -> Callable[[float], Floats]:
        phase = phase_of(surface, pulses)
        return lambda over: coherence_with(echo.value[pulses], phase, over)

    for stretch in echo.stretches:
        if robust_deviation((echo.peak_range - echo.phase_range)[stretch]) > radar.range_cell / 2:
            continue  # the phase is not this echo's, or is not what it seems
        own = smoother.below(echo.phase_range[stretch], stretch)
        smooth = smoother(own, stretch)
        under_echo = coherence(smooth, stretch)
        worse = coherence(curve, stretch)(1.5 * width) < _GOOD_ENOUGH * under_echo(1.5 * width)
        believed = under_echo(width) > _LEAST_COHERENCE
        if not always and worse.any():
            by_echo, by_clearance = (
                wavenumber * each.at(track.distance[stretch])[0][:, 0] for each in (smooth, curve)
            )
            is_clear = outweighs_beats(by_echo, by_clearance, beats[stretch], width)
            is_clear &= not has_steady_part(echo.value[stretch], phase_of(curve, stretch), width)
            doubted[stretch] = believed & worse & ~is_clear
            believed &= is_clear
        for start, stop in runs(believed):
            if stop - start < width or not (always or worse[start:stop].sum() > width / 2):
                continue
            pulses = slice(stretch.start + start, stretch.start + stop)
            base = curve.at(track.distance[pulses])[0][:, 0]
            change = own[start:stop] - base
            change -= running_mean(change, _MEAN_LENGTHS * width)
            weight[pulses] = _join(pulses, track.usable, width)
            elevation[pulses] = base + weight[pulses] * change
    return elevation, weight, doubted


def _join(pulses: slice, usable: Booleans, width: float) -> Floats:
    """1, falling to 0 at an end where the clearance takes over for long enough to matter."""
    number = np.arange(pulses.stop - pulses.start)
    weight = np.ones(len(number))
    for outside, inwards in [
        (usable[: pulses.start], number),
        (usable[pulses.stop :], number[::-1]),
    ]:
        if np.count_nonzero(outside) > width / 8:
            weight *= smooth_step(inwards / min(width, len(number) / 2))
    return weight


# JOINED surface.settling
# Settle on one smooth surface to focus through, from the heights and the echo's phase.

_FRESNEL_RADII = 8
_USUAL_SMOOTHED_PULSES, _FEWEST_SMOOTHED_PULSES = 32, 12


def find_surface(
    track: Track, radar: Radar, found: Heights, echo: SurfaceEcho | None, settings: Settings
) -> Surface:
    choice, heights, usable, tracked = settings.surface_source, *found[:3]
    measured = usable & np.isfinite(heights)
    height = float(np.median(heights[measured]))
    usual, smoothing = _smoothing(radar, height, track.spacing, settings.surface_smoothing)
    smoother = Smoother(track, smoothing)
    elevation: Floats = track.altitude - heights
    if tracked:
        elevation[measured] = smoother.below(heights[measured], measured)
    curve, share, doubted = smoother(elevation[measured], measured), 0.0, 0.0
    if echo is not None and choice != "clearance" and (tracked or echo.in_place):
        elevation, weight, beats = refine_surface(elevation, curve, echo, radar, smoother, tracked)
        doubted = float(np.mean(beats[usable]))
        if share := float(np.mean(weight[usable] > 0)):
            measured = usable & np.isfinite(elevation)
            curve = smoother(elevation[measured], measured)

    imposed = choice == "clearance" or track.on_ground
    source = _describe(share, doubted, found, echo, imposed)
    return Surface(curve, usable, track.on_ground, smoothing, usual, source)


def _smoothing(
    radar: Radar, height: float, spacing: float, given: float | None
) -> tuple[float, float]:
    """The default wavelength below which relief is removed, and the one to use."""
    # Relief shorter than a few Fresnel zones does not steer a ray, and is mostly noise.
    fresnel_radius = np.sqrt(radar.wavelength * max(height, 0.0))
    usual = float(f"{max(_FRESNEL_RADII * fresnel_radius, _USUAL_SMOOTHED_PULSES * spacing):.3g}")
    # Any rougher, and noise would tilt the surface so much that no one ray is the path.
    least = float(f"{_FEWEST_SMOOTHED_PULSES * spacing:.3g}")
    return usual, max(usual if given is None else given, least)


def _describe(
    share: float, doubted: float, found: Heights, echo: SurfaceEcho | None, imposed: bool
) -> str:
    base = found.source
    if share:
        base += f", with the shape from the echo's phase over {share:.0%} of the line"
    if doubted >= 0.01:
        return (
            f"{base}; the echo's phase differs over {doubted:.0%} of the line, but is not used "
            "there, since reflectors in the firn seem to beat with the surface"
        )
    if share or found.tracked or imposed:
        return base
    if echo is None or not (echo.stretches and echo.in_place):
        return f"{base}; no coherent surface echo could check it"
    return f"{base}, which the echo's phase does not improve"
