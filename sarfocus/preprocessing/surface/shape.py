"""Make one smooth surface to focus through, from the heights and the surface echo's phase.

The phase gives the surface's shape to centimetres, and is used where the echo is more coherent
under that shape than under the clearance's.

But reflectors in the firn, within a range cell of the surface, interfere with its echo. As their
depths change, they swing the sum's phase in radians about as much as its amplitude in nepers, and
they move its peak. A wrong clearance does neither to the echo. So the echo's own unsteadiness
bounds what its phase can show.
"""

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
from sarfocus.preprocessing.surface.echo import SurfaceEcho, coherence_with, running_mean_where
from sarfocus.preprocessing.surface.heights import Heights
from sarfocus.pulses import Radar
from sarfocus.settings import Settings

_FRESNEL_RADII = 8  # in the default smoothing; shorter relief does not steer a ray
_DEFAULT_PULSES = 32  # that the default smoothing spans at least
_FEWEST_PULSES = 12  # in any smoothing, or noise would tilt the surface until no ray is the path

_LEAST_COHERENCE = 0.5  # of the echo, under the smooth surface that it gives
_GOOD_ENOUGH = 0.95  # coherence under the clearance over that under the echo: 0.23 rad rms
_MEAN_LENGTHS = 50  # smoothing lengths, over which the clearance still sets the mean

_SPAN = 8  # smoothing lengths, over which interference is measured
_SHALLOWEST = 0.4  # m; nearer reflectors move with the surface, and do not shift the echo's peak
_HARMLESS = 0.04  # rad rms of interference
_TURNING = 0.4  # the variance of a unit phasor, which is 1 if it turns evenly
_IN_STEP = 0.6  # the share of the amplitude's variance that follows those turns
_LIKELY = 2.0  # times the interference, by which a rougher clearance must miss the phase
_CERTAIN = 20.0  # times the interference, by which any other clearance must


@dataclass(frozen=True)
class _Smoother:
    track: Track
    length: float  # m

    def fit(self, elevation: Floats, pulses: Booleans | slice) -> Curve:
        """Return a smooth curve through the elevations at some pulses."""
        distance = self.track.distance[pulses]
        return Curve.fit(distance, elevation[:, None], self.length, self.track.spacing)

    def below(self, normal_range: Floats, pulses: Booleans | slice) -> Floats:
        """Return the elevation straight under pulses whose echo came along the surface's normal."""
        altitude = self.track.altitude[pulses]
        apparent = self.fit(altitude - normal_range, pulses).at(self.track.distance[pulses])
        sine = np.clip(apparent[1][:, 0], -0.5, 0.5)
        return np.asarray(altitude - normal_range / np.sqrt(1 - sine**2))


def find_surface(
    track: Track, radar: Radar, heights: Heights, echo: SurfaceEcho | None, settings: Settings
) -> Surface:
    """Return the smooth surface under a track, with a description of where it came from."""
    usable, tracked = heights.usable, heights.tracked
    measured = usable & np.isfinite(heights.values)
    height = max(float(np.median(heights.values[measured])), 0.0)
    fresnel_radius = np.sqrt(radar.wavelength * height)
    default = float(f"{max(_FRESNEL_RADII * fresnel_radius, _DEFAULT_PULSES * track.spacing):.3g}")
    length = default if settings.surface_smoothing is None else settings.surface_smoothing
    smoother = _Smoother(track, max(length, float(f"{_FEWEST_PULSES * track.spacing:.3g}")))

    elevation: Floats = track.altitude - heights.values
    if tracked:
        elevation[measured] = smoother.below(heights.values[measured], measured)
    curve, refined, rejected = smoother.fit(elevation[measured], measured), 0.0, 0.0
    is_imposed = settings.surface_source == "clearance"
    if echo is not None and not is_imposed and (tracked or echo.in_place):
        elevation, is_refined, is_rejected = _refine(
            elevation, curve, echo, radar, smoother, tracked
        )
        refined, rejected = float(is_refined[usable].mean()), float(is_rejected[usable].mean())
        if refined:
            measured = usable & np.isfinite(elevation)
            curve = smoother.fit(elevation[measured], measured)

    source = heights.source
    if refined:
        source += f", with the shape from the echo's phase over {refined:.0%} of the line"
    if rejected >= 0.01:
        source += (
            f"; the echo's phase differs over {rejected:.0%} of the line, but is not used "
            "there, since reflectors in the firn seem to beat with the surface"
        )
    elif not (refined or tracked or is_imposed or track.on_ground):
        if echo is not None and echo.stretches and echo.in_place:
            source += ", which the echo's phase does not improve"
        else:
            source += "; no coherent surface echo could check it"
    return Surface(curve, usable, track.on_ground, smoother.length, default, source)


def _refine(
    elevation: Floats,
    curve: Curve,
    echo: SurfaceEcho,
    radar: Radar,
    smoother: _Smoother,
    always: bool,
) -> tuple[Floats, Booleans, Booleans]:
    """Return elevations, where the phase has refined them, and where interference forbade that.

    `curve` is `elevation` smoothed. Unless `always`, a clearance that does as well as the echo is
    kept, and so is one that differs from it by no more than firn interference explains.
    """
    track, wavenumber = smoother.track, radar.wavenumber
    width = smoother.length / track.spacing
    elevation, weight = elevation.copy(), np.zeros(len(elevation))
    interference, rejected = _firn_interference(echo, width), np.zeros(len(elevation), bool)

    def height_and_phase(surface: Curve, pulses: slice) -> tuple[Floats, Floats]:
        height, slope = (part[:, 0] for part in surface.at(track.distance[pulses]))
        return height, -wavenumber * (track.altitude[pulses] - height) / np.hypot(1, slope)

    for stretch in echo.stretches:
        if robust_deviation((echo.peak_range - echo.phase_range)[stretch]) > radar.range_cell / 2:
            continue  # the phase is not this echo's, or is not what it seems
        value, own = echo.value[stretch], smoother.below(echo.phase_range[stretch], stretch)
        by_echo, echo_phase = height_and_phase(smoother.fit(own, stretch), stretch)
        by_clearance, clearance_phase = height_and_phase(curve, stretch)
        enough = _GOOD_ENOUGH * coherence_with(value, echo_phase, 1.5 * width)
        worse = coherence_with(value, clearance_phase, 1.5 * width) < enough
        believed = coherence_with(value, echo_phase, width) > _LEAST_COHERENCE
        if not always and worse.any():
            is_clear = _exceeds_interference(
                wavenumber * by_echo, wavenumber * by_clearance, interference[stretch], width
            )
            is_clear &= not _has_steady_part(value, clearance_phase, width)
            rejected[stretch] = believed & worse & ~is_clear
            believed &= is_clear
        for start, stop in runs(believed):
            if stop - start < width or not (always or worse[start:stop].sum() > width / 2):
                continue
            pulses = slice(stretch.start + start, stretch.start + stop)
            base = by_clearance[start:stop]
            change = _high_pass(own[start:stop] - base, _MEAN_LENGTHS * width)
            weight[pulses] = _taper(pulses, track.usable, width)
            elevation[pulses] = base + weight[pulses] * change
    return elevation, weight > 0, rejected


def _taper(pulses: slice, usable: Booleans, width: float) -> Floats:
    """Return weights of 1 that fall to 0 at each end where the clearance takes over for long."""
    count = pulses.stop - pulses.start
    weight, rise = np.ones(count), smooth_step(np.arange(count) / min(width, count / 2))
    if np.count_nonzero(usable[: pulses.start]) > width / 8:
        weight *= rise
    if np.count_nonzero(usable[pulses.stop :]) > width / 8:
        weight *= rise[::-1]
    return weight


def _firn_interference(echo: SurfaceEcho, width: float) -> Floats:
    """Return how far the firn may swing the phase near each pulse, in rad rms."""
    span, followed = _SPAN * width, np.isfinite(echo.phase_range)
    lag = echo.peak_range - echo.phase_range
    present, variances = (echo.amplitude > 0) & np.isfinite(lag), []
    for values in (np.log(echo.amplitude + ~present), lag / _SHALLOWEST):
        swing = np.zeros(len(values))
        for stretch in echo.stretches:
            smooth = running_mean_where(values[stretch], present[stretch], width / 3)
            swing[stretch] = _high_pass(smooth, span)
        variances.append(running_mean_where(swing**2, followed, span))
    # A surface that only grows brighter or dimmer leaves the peak where it was.
    return np.asarray(np.sqrt(np.maximum(np.minimum(*variances), 0)))


def _exceeds_interference(
    by_echo: Floats, by_clearance: Floats, interference: Floats, width: float
) -> Booleans:
    """Return where two smooth surfaces, as phases in rad, differ by more than the firn explains.

    An error adds relief, so less is asked if the clearance gives the rougher surface.
    """
    span = _SPAN * width
    misfit = np.sqrt(np.abs(running_mean(_high_pass(by_echo - by_clearance, span) ** 2, span)))
    certain: Booleans = misfit > _CERTAIN * interference
    likely = certain | (interference < _HARMLESS)
    if _roughness(by_clearance, width) > _roughness(by_echo, width):
        likely |= misfit > _LIKELY * interference
    # A change from one surface to the other costs focus too, so a long run is not split lightly.
    return np.ones(len(misfit), bool) if likely.mean() > 0.5 else certain


def _has_steady_part(value: Complexes, phase: Floats, width: float) -> bool:
    """Return whether some of the echo keeps a `phase`, while a stronger reflector turns past it.

    The sum then swells and shrinks once in every turn. An error in `phase` cannot do that.
    """
    turned = running_mean(value * np.exp(-1j * phase), width / 16)
    span, angle = _SPAN * width, np.angle(turned)
    level = _high_pass(np.log(np.abs(turned) + 1e-30), span)
    parts = [_high_pass(each, span) for each in (np.cos(angle), np.sin(angle))]
    turning = running_mean(parts[0] ** 2 + parts[1] ** 2, span)
    shared = 2 * sum(running_mean(level * part, span) ** 2 for part in parts)
    in_step = shared > _IN_STEP * turning * running_mean(level**2, span)
    return bool(np.mean(in_step & (turning > _TURNING)) > 0.5)


def _high_pass(values: Floats, width: float) -> Floats:
    return np.asarray(values - running_mean(values, width))


def _roughness(surface: Floats, width: float) -> float:
    """Return the sum of squared third differences, which a slope or a broad hill barely has."""
    return float(np.sum(np.diff(surface[:: max(int(width / 4), 1)], 3) ** 2))
