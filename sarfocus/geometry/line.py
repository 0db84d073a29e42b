"""A flight line that is ready to focus: pulses, antenna positions and a smooth surface."""

from dataclasses import dataclass

import numpy as np

from sarfocus.arrays import Booleans, Floats, runs
from sarfocus.errors import SarfocusError
from sarfocus.geometry import fixes, frames
from sarfocus.geometry.ground import Ground
from sarfocus.geometry.navigation import Track, clean_track, report_gaps
from sarfocus.geometry.smoothing import Curve
from sarfocus.geometry.surface_echo import check_clearance, track_surface
from sarfocus.pulses import Pulses
from sarfocus.settings import Settings

_FRESNEL_RADII = 8
_USUAL_SMOOTHED_PULSES, _FEWEST_SMOOTHED_PULSES = 32, 12
_MOST_SPACINGS = 50_000_000  # line length over pulse spacing


@dataclass(frozen=True)
class Line:
    pulses: Pulses
    antenna: Floats  # pulse × 3, Cartesian, m
    altitude: Floats  # m
    distance: Floats  # m
    time: Floats | None  # s since 1970
    share: Floats  # length of track that each pulse stands for, in spacings; 0 leaves it out
    spacing: float  # m
    ground: Ground
    clearance: Floats  # above the smoothed surface, m
    on_ground: bool  # the antenna touches the surface, so rays start below it
    smoothing: float  # m
    gaps: tuple[tuple[float, float], ...]  # distances between which nothing is known
    warnings: tuple[str, ...]

    @property
    def length(self) -> float:
        return float(self.distance[-1])

    @property
    def speed(self) -> float | None:
        """The usual speed over the ground, m/s, if the times can tell."""
        if self.time is None:
            return None
        stride = int(np.clip(len(self.time) // 8, 1, 500))
        steps, elapsed = np.diff(self.distance[::stride]), np.diff(self.time[::stride])
        moving = (steps > 0.1 * stride * self.spacing) & (elapsed > 0)
        if np.count_nonzero(elapsed) < len(elapsed) / 2 or not moving.any():
            return None
        return float(np.median(steps[moving] / elapsed[moving]))

    def pulses_between(self, start: float, end: float) -> slice:
        first = np.searchsorted(self.distance, start)
        return slice(int(first), int(np.searchsorted(self.distance, end, "right")))

    def clearance_at(self, distance: Floats) -> Floats:
        """Height of the antenna above the smoothed surface, m."""
        return np.interp(distance, self.distance, self.clearance)

    def in_gap(self, distance: Floats) -> Booleans:
        inside = np.zeros(len(distance), bool)
        for start, end in self.gaps:
            inside |= (start < distance) & (distance < end)
        return inside


def build_line(pulses: Pulses, settings: Settings) -> Line:
    """Clean the navigation and find the surface."""
    track = clean_track(pulses.navigation, settings.lever_arm)
    notes = [*pulses.warnings, *track.warnings]
    distance, geodetic = track.distance, pulses.navigation.geodetic
    if distance[-1] > _MOST_SPACINGS * track.spacing:
        raise SarfocusError(
            f"the positions span {distance[-1] / 1e3:.4g} km in steps of {track.spacing:.3g} m; "
            "split the file where they jump"
        )

    surface, usable, tracked = track.surface, track.usable, track.surface is None
    if surface is None:
        surface = _tracked_surface(pulses, track)
        usable = usable & ~report_gaps(
            "the surface echo", surface[:, None], np.isnan(surface), notes
        )
    measured = usable & np.isfinite(surface)
    if np.count_nonzero(measured) < 2:
        raise SarfocusError("no two pulses have a position and a clearance; check the navigation")
    height = float(np.median((track.altitude - surface)[measured]))
    on_ground = _is_on_ground(pulses, height)

    # Relief shorter than a few Fresnel zones does not steer a ray, and is mostly noise.
    fresnel_radius = np.sqrt(pulses.radar.wavelength * max(height, 0.0))
    usual = max(_FRESNEL_RADII * fresnel_radius, _USUAL_SMOOTHED_PULSES * track.spacing)
    usual = float(f"{usual:.3g}")
    smoothing = usual if settings.surface_smoothing is None else settings.surface_smoothing
    # Any rougher, and noise would tilt the surface so much that no one ray is the path.
    smoothing = max(smoothing, float(f"{_FEWEST_SMOOTHED_PULSES * track.spacing:.3g}"))

    def smooth(elevation: Floats) -> Curve:
        return Curve.fit(distance[measured], elevation[measured, None], smoothing, track.spacing)

    elevation = smooth(surface)
    if tracked:  # the echo comes along the surface's normal, and its apparent slope is a sine
        sine = np.clip(elevation.at(distance)[1][:, 0], -0.5, 0.5)
        elevation = smooth(track.altitude - (track.altitude - surface) / np.sqrt(1 - sine**2))
    elif not on_ground:
        notes += check_clearance(pulses, track.altitude - surface)

    return Line(
        pulses=pulses,
        antenna=track.foot + track.altitude[:, None] * frames.upward(track.foot, geodetic),
        altitude=track.altitude,
        distance=distance,
        time=track.time,
        share=_shares(distance, track.spacing) * usable,
        spacing=track.spacing,
        ground=Ground(Curve.fit(distance, track.foot, usual, track.spacing), elevation, geodetic),
        clearance=track.altitude - elevation.at(distance)[0][:, 0],
        on_ground=on_ground,
        smoothing=smoothing,
        gaps=_gaps(distance, usable),
        warnings=tuple(notes),
    )


def _tracked_surface(pulses: Pulses, track: Track) -> Floats:
    surface = track.altitude - track_surface(pulses)
    surface[fixes.find_wild(surface[:, None], track.clock)] = np.nan
    if np.isfinite(surface).mean() < 0.25:
        raise SarfocusError(
            "the file has no clearance and no clear surface echo to track; add a clearance "
            "dataset, or set reader.clearance (0 for a ground radar)"
        )
    return surface


def _is_on_ground(pulses: Pulses, height: float) -> bool:
    recorded = pulses.navigation.clearance
    if recorded is not None and abs(np.nanmedian(recorded)) < 1e-3:
        return True
    if height < 0:
        raise SarfocusError(
            f"clearance is typically {height:.4g} m, which puts the antenna under the surface; "
            "it should be the height above the surface, and 0 for a ground radar"
        )
    return False


def _shares(distance: Floats, spacing: float) -> Floats:
    """Crowded pulses must not outvote the rest, and one beside a gap must not fill it."""
    steps = np.minimum(np.diff(distance) / spacing, 2.0)
    share: Floats = (np.append(steps[0], steps) + np.append(steps, steps[-1])) / 2
    return share


def _gaps(distance: Floats, usable: Booleans) -> tuple[tuple[float, float], ...]:
    bounds = np.concatenate([[-np.inf], distance, [np.inf]])
    return tuple((float(bounds[start]), float(bounds[stop + 1])) for start, stop in runs(~usable))
