"""The surface's elevation: from `clearance`, with the echo's shape where that is better."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.pulses import Radar
from sarfocus.geometry.navigation import Track
from sarfocus.geometry.smoothing import Curve
from sarfocus.numerics import Booleans, Floats, running_mean, runs, scatter, smooth_step
from sarfocus.surface.beating import beating, has_steady_part, outweighs_beats
from sarfocus.surface.echo import SurfaceEcho, coherence_with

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
        if scatter((echo.peak_range - echo.phase_range)[stretch]) > radar.range_cell / 2:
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
