"""Settle on one surface, from the clearance, the echo and the settings."""

import numpy as np

from sarfocus.datatypes.pulses import Radar
from sarfocus.errors import SarfocusError
from sarfocus.geometry import fixes
from sarfocus.geometry.ground import Surface
from sarfocus.geometry.navigation import Track, report_gaps
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.settings import Settings
from sarfocus.surface.echo import SurfaceEcho
from sarfocus.surface.shape import Smoother, refine_surface
from sarfocus.surface.sighting import Sighting

_FRESNEL_RADII = 8
_USUAL_SMOOTHED_PULSES, _FEWEST_SMOOTHED_PULSES = 32, 12
_LATEST_DIRECT_WAVE = 2.5e-6  # s


def find_surface(
    track: Track,
    radar: Radar,
    sighting: Sighting | None,
    echo: SurfaceEcho | None,
    settings: Settings,
) -> Surface:
    choice, usable = settings.surface_source, track.usable
    notes: list[str] = []
    if choice == "clearance" and track.clearance is None:
        raise SarfocusError("has no clearance; add it, or use --surface-source auto")
    if track.clearance is None or (choice == "echo" and not track.on_ground):
        heights, tracked = _tracked_range(track, sighting, echo, notes), True
        usable = usable & ~report_gaps(
            "the surface echo", heights[:, None], np.isnan(heights), notes
        )
    else:
        heights, tracked = track.clearance, False
    measured = usable & np.isfinite(heights)
    if np.count_nonzero(measured) < 2:
        raise SarfocusError("no two pulses have a position and a clearance; check the navigation")
    height = float(np.median(heights[measured]))
    if height < 0 and not track.on_ground:
        raise SarfocusError(
            f"clearance is typically {height:.4g} m, which puts the antenna under the surface; "
            "it should be the height above the surface, and 0 for a ground radar"
        )

    usual, smoothing = _smoothing(radar, height, track.spacing, settings.surface_smoothing)
    smoother = Smoother(track, smoothing)
    elevation: Floats = track.altitude - heights
    if tracked:
        elevation[measured] = smoother.below(heights[measured], measured)
    curve, share = smoother(elevation[measured], measured), 0.0
    if echo is not None and choice != "clearance" and (tracked or echo.in_place):
        elevation, weight = refine_surface(elevation, curve, echo, radar, smoother, tracked)
        if share := float(np.mean(weight[usable] > 0)):
            measured = usable & np.isfinite(elevation)
            curve = smoother(elevation[measured], measured)

    source = _describe(share, tracked, echo, choice == "clearance" or track.on_ground)
    if tracked and sighting and sighting.direct_wave:
        source += (
            f"; the direct wave at {2e6 * sighting.direct_wave / SPEED_OF_LIGHT:.2f} µs is not it"
        )
    return Surface(curve, usable, track.on_ground, smoothing, usual, source, tuple(notes))


def _tracked_range(
    track: Track, sighting: Sighting | None, echo: SurfaceEcho | None, notes: list[str]
) -> Floats:
    ranges = np.full(len(track.altitude), np.nan) if echo is None else echo.peak_range.copy()
    ranges[fixes.find_wild((track.altitude - ranges)[:, None], track.clock)] = np.nan
    if np.isfinite(ranges).mean() < 0.25:
        raise SarfocusError(
            "there is no clear surface echo to track; use --surface-source auto"
            if track.clearance is not None
            else "the file has no clearance and no clear surface echo to track; add a clearance "
            "dataset, or set reader.clearance (0 for a ground radar)"
        )
    delay = 2 * np.nanmedian(ranges) / SPEED_OF_LIGHT
    if sighting and sighting.doubtful and delay < _LATEST_DIRECT_WAVE:
        notes.append(
            f"the echo at {delay * 1e6:.2f} µs is taken for the surface, but the flight is too "
            "steady to tell it from the direct wave; if it is that, set reader.clearance"
        )
    return ranges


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


def _describe(share: float, tracked: bool, echo: SurfaceEcho | None, imposed: bool) -> str:
    base = "the echo's delay" if tracked else "clearance"
    if share:
        return f"{base}, with the shape from the echo's phase over {share:.0%} of the line"
    if tracked or imposed:
        return base
    if echo is None or not (echo.stretches and echo.in_place):
        return f"{base}; no coherent surface echo could check it"
    return f"{base}, which the echo's phase does not improve"
