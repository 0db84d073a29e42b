"""Whether the records are the right way up, have the right sign, and start when they say."""

import numpy as np

from sarfocus.calibration.finding import Finding
from sarfocus.datatypes.pulses import Pulses, Radar, reverse_samples
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, running_mean, scatter
from sarfocus.numerics.workers import Workers
from sarfocus.surface.echo import SurfaceEcho, follow_surface
from sarfocus.surface.sighting import Sighting, sight_surface

NO_ECHO = "it has no clear surface echo"
NO_PHASE = "it has no coherent surface echo"

_AVERAGED = 64  # pulses
_LEAST_CORRELATION = 0.7
_FEWEST_SIGMAS = 6.0
_CARRIER_TOLERANCE = 0.08  # of the carrier
_LEAST_DELAY = 0.15  # range cells; scatter from just under the surface delays its peak nearly so


def check_order(
    pulses: Pulses, track: Track, sighting: Sighting, echo: SurfaceEcho | None, workers: Workers
) -> Finding:
    """The first strong echo should come later as the aircraft climbs."""
    name, cell = "reverse_samples", pulses.radar.echo_cell
    if _is_in_place(sighting, track, cell):
        return Finding(name, False, "the first strong echo is where clearance puts the surface")
    if _follows_height(echo, track, cell):
        return Finding(name, False, "the first strong echo comes later as the aircraft climbs")
    turned = reverse_samples(pulses)
    flipped = sight_surface(turned, track)
    if _is_in_place(flipped, track, cell):
        return Finding(name, True, "the surface echo is where clearance puts it only upside down")
    if _follows_height(follow_surface(turned, track, flipped, workers), track, cell) and (
        # A clock half a heave out would reverse the motion too, but would not put the echo last.
        track.clearance is not None
        or not sighting.found
        or np.nanmedian(flipped.range) < np.nanmedian(sighting.range)
    ):
        return Finding(name, True, "the last strong echo comes earlier as the aircraft climbs")
    return Finding.unknown(name, "no strong echo follows the aircraft's height")


def _is_in_place(sighting: Sighting, track: Track, cell: float) -> bool:
    if track.clearance is None or not sighting.found:
        return False
    misfits = sighting.misfits(track.clearance)
    return len(misfits) > 0 and bool(np.percentile(np.abs(misfits), 75) < cell)


def _follows_height(echo: SurfaceEcho | None, track: Track, cell: float) -> bool:
    """Judged by the bends in each, in which the aircraft's motion outweighs the surface's."""
    height = track.altitude if track.clearance is None else track.clearance
    if echo is None or np.count_nonzero(known := np.isfinite(echo.peak_range - height)) < 512:
        return False
    first, second = (
        np.diff(running_mean(values[known], _AVERAGED)[_AVERAGED:-_AVERAGED:_AVERAGED], 2)
        for values in (echo.peak_range, height)
    )
    likeness = first @ second / np.sqrt((first @ first) * (second @ second) + 1e-30)
    return bool(likeness > _LEAST_CORRELATION and np.std(second) > 0.002 * cell)


def check_sign(radar: Radar, track: Track, echo: SurfaceEcho | None) -> Finding:
    """The range that the phase gives should rise and fall with the echo's delay."""
    name = "conjugate"
    if not radar.is_complex:
        return Finding(name, False, "real samples have no sign to get wrong")
    if echo is None or not echo.stretches:
        return Finding.unknown(name, NO_PHASE)
    # The delay needs no navigation. A good clearance is finer, and shows a smaller motion.
    for what, reference in (("its delay", echo.peak_range), ("the clearance", track.clearance)):
        if reference is None:
            continue
        slope, error = _regress(reference, echo)
        if 0.5 < abs(slope) < 1.5 and _FEWEST_SIGMAS * error < 1:
            evidence = f"the surface echo's phase follows {what} by {slope:+.2f} ± {error:.2f}"
            return Finding(name, slope < 0, evidence + ", where +1 is right")
    return Finding.unknown(name, "the range to the surface changes too little")


def doubts_of_carrier(radar: Radar, echo: SurfaceEcho | None) -> list[str]:
    """The echo's phase turns with its delay at the true carrier, whatever the file says."""
    if echo is None or not echo.stretches:
        return []
    slope, error = _regress(echo.peak_range, echo)
    slope = abs(slope)
    if not 0.2 < slope < 5 or abs(slope - 1) < max(_CARRIER_TOLERANCE, 2 * _FEWEST_SIGMAS * error):
        return []
    if error > _CARRIER_TOLERANCE / 4 * slope:
        return []
    given = radar.carrier_frequency / 1e6
    return [
        f"the surface echo's phase turns as that of a carrier near {given / slope:.3g} MHz does, "
        f"not {given:.4g} MHz, so the image may be blurred; check carrier_frequency, and the "
        f"twtt sample rate of {1e-6 / radar.sample_interval:.4g} MHz"
    ]


def _regress(reference: Floats, echo: SurfaceEcho) -> tuple[float, float]:
    """The slope of a range against the phase's, with its standard error."""
    pairs = []
    for stretch in echo.stretches:
        known = np.isfinite(reference[stretch])
        if np.count_nonzero(known) > _AVERAGED:
            both = [values[stretch][known] for values in (echo.phase_range, reference)]
            pairs.append([running_mean(v - v.mean(), _AVERAGED)[::_AVERAGED] for v in both])
    if not pairs:
        return 0.0, np.inf
    phase, other = np.hstack(pairs)
    motion = max(phase @ phase, 1e-30)
    slope = float(other @ phase / motion)
    # A millimetre is the least that any range is in doubt.
    return slope, float(np.hypot(np.std(other - slope * phase), 1e-3) / np.sqrt(motion))


def check_delay(
    radar: Radar, track: Track, sighting: Sighting, echo: SurfaceEcho | None
) -> Finding:
    """The surface echo should come when the clearance says."""
    name = "system_delay"
    if track.clearance is None:
        reason = "it has no clearance to compare with"
        if sighting.direct_wave is not None:
            delay = 2e6 * sighting.direct_wave / SPEED_OF_LIGHT
            reason += f"; the direct wave, at {delay:.3g} µs, is the most that it can be"
        return Finding.unknown(name, reason)
    if scale := sighting.scale_of(track.clearance, radar.range_cell):
        reason = f"the clearance is {scale:.3g} times the echo's range; check the units"
        return Finding.unknown(name, reason)
    if echo is None:
        return Finding.unknown(name, NO_ECHO)
    known = np.isfinite(echo.peak_range - track.clearance) & track.usable
    if np.count_nonzero(known) < 16:
        return Finding.unknown(name, NO_ECHO)
    clearance, distance = track.clearance[known], track.distance[known]
    # On a slope the echo comes along the normal, which is shorter than the vertical.
    height, run = (
        running_mean(v, 8 * _AVERAGED) for v in (track.altitude[known] - clearance, distance)
    )
    slope = np.gradient(height) / np.maximum(np.gradient(run), track.spacing / 10)
    misfit = echo.peak_range[known] - clearance / np.hypot(1, slope)
    late, varies = float(np.median(misfit)), scatter(running_mean(misfit, _AVERAGED))
    delay = 2 * late / SPEED_OF_LIGHT
    evidence = (
        f"the surface echo comes {abs(late):.1f} m {'after' if late > 0 else 'before'} where "
        f"clearance puts it, and that varies by {varies:.1f} m rms along the line"
    )
    matters = abs(late) > max(_LEAST_DELAY * radar.range_cell, varies)
    return Finding(name, delay if matters else 0.0, evidence)
