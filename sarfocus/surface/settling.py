"""Settle on one smooth surface to focus through, from the heights and the echo's phase."""

import numpy as np

from sarfocus.datatypes.pulses import Radar
from sarfocus.geometry.ground import Surface
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import Floats
from sarfocus.settings import Settings
from sarfocus.surface.echo import SurfaceEcho
from sarfocus.surface.heights import Heights
from sarfocus.surface.shape import Smoother, refine_surface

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
    return Surface(curve, usable, track.on_ground, smoothing, usual, source, found.warnings)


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
