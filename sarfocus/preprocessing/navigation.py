"""From navigation as it was recorded to an antenna position for every pulse.

`clean_track` mends the times, repairs each series with `fixes`, applies the lever arm and the
navigation's delay, and measures the distance along the line. It warns of each kind of repair.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, warn
from sarfocus.numerics import Booleans, Floats, dot, evenly_chosen, interpolate, tracks, unit
from sarfocus.preprocessing import fixes
from sarfocus.pulses import Navigation, Offset, Pulses
from sarfocus.wording import count_of

_MOST_SPACINGS = 50_000_000  # in a line's length; more means that its positions jump
_FEWEST_JUMPS = 5  # backwards, which are too many for a sledge that was backed up
_MOST_CRAB = np.radians(30)  # that of a crosswind of half the airspeed
_HOVERING = 20.0  # m/s, under which an aircraft may be one that can fly sideways
_LEGS = 256  # parts of a line, in each of which the heading is compared with the track


@dataclass(frozen=True)
class Track:
    """Repaired navigation, with a value for each pulse."""

    foot: Floats  # Cartesian point at zero altitude under each antenna position
    altitude: Floats  # m
    distance: Floats  # along the ground track from the input's first pulse, m; never falls
    clearance: Floats | None  # as measured, m; NaN where missing
    time: Floats | None  # s since 1970
    clock: Floats  # strictly rising, in pulse intervals
    usable: Booleans  # false in a long gap
    spacing: float  # usual distance between pulses, m
    axes: Floats | None  # pulse × (forward, right, down) × Cartesian; only if an offset needs them

    @property
    def on_ground(self) -> bool:
        return _is_on_ground(self.clearance)

    def points(self, geodetic: bool) -> Floats:
        """Return the antenna's Cartesian position at each pulse, m."""
        return self.foot + self.altitude[:, None] * tracks.upward(self.foot, geodetic)


def clean_track(pulses: Pulses, lever_arm: Offset, delay: float) -> Track:
    """Return the track of an antenna at `lever_arm`, whose navigation lags by `delay` seconds."""
    navigation, has_phase = pulses.navigation, pulses.radar.has_phase
    if delay and navigation.later:
        navigation, delay = navigation.later(delay), 0.0
    on_ground = _is_on_ground(navigation.clearance)
    time, clock = _clean_time(navigation.time, len(pulses))
    foot, altitude, usable = _clean_positions(navigation, clock, has_phase)
    if on_ground and has_phase:
        foot, altitude = fixes.steadied(foot, altitude, clock, pulses.radar.wavelength)

    rise: Floats = np.zeros(len(altitude))
    axes = None
    is_array = pulses.antennas is not None
    if any(lever_arm) or is_array:
        has_roll = navigation.roll is not None and not np.isnan(navigation.roll).all()
        if is_array and not on_ground and not has_roll:
            raise SarfocusError(
                "an array in flight needs its attitude, since a degree of roll matters; add roll, "
                "pitch and heading, or set reader.roll to 0 if it was level"
            )
        up = tracks.upward(foot, navigation.geodetic)
        with _silent_if(is_array and on_ground):  # An array on a sledge needs no attitude.
            axes = _attitude(navigation, foot, up, clock)
        offset = np.einsum("a,pac->pc", lever_arm, axes)
        rise = dot(offset, up)
        foot, altitude = foot + offset - rise[:, None] * up, altitude + rise

    if delay:
        turning = np.empty((len(foot), 0)) if axes is None else axes.reshape(-1, 9)
        series = np.column_stack([foot, altitude, rise, turning])
        moved, usable = _catch_up(series, usable, time, delay)
        foot, altitude, rise = moved[:, :3], moved[:, 3], moved[:, 4]
        axes = None if axes is None else unit(moved[:, 5:].reshape(-1, 3, 3))

    clearance = None
    if navigation.clearance is not None:
        # The surface's own smoothing bridges these gaps, and leaves the aircraft's motion alone.
        # An echogram's are filled from its echo, and reported then.
        with _silent_if(not has_phase):
            heights, no_surface = fixes.repair("clearance", navigation.clearance[:, None], clock)
        clearance, usable = heights[:, 0], usable & ~no_surface
        if navigation.clearance_of == "aircraft":
            clearance = clearance + rise

    distance, spacing = _distance_and_spacing(foot, pulses)
    steps = np.diff(distance)
    if parked := np.count_nonzero(steps < 0.02 * spacing):
        warn(
            f"the antenna stands still, or goes over the same ground, for "
            f"{count_of(parked, 'pulse')}; they count as one"
        )
    if parked and has_phase:
        # Pulses that add no distance have no weight, and must not bend the smoothed track either.
        idle = np.flatnonzero((steps[:-1] == 0) & (steps[1:] == 0)) + 1
        arrival = np.searchsorted(distance, distance[idle])
        foot, altitude = foot.copy(), altitude.copy()
        foot[idle] = foot[arrival]
        if on_ground:
            altitude[idle] = altitude[arrival]
    leaps = np.flatnonzero(steps > np.maximum(10 * spacing * np.diff(clock), 5.0))
    if time is not None and len(leaps):
        warn(
            f"position leaps {steps[leaps[0]]:.0f} m at pulse {leaps[0] + 1} and stays there "
            f"({count_of(len(leaps), 'leap')} in all); the line may be two lines joined"
        )
    distance = distance + navigation.flown
    return Track(foot, altitude, distance, clearance, time, clock, usable, spacing, axes)


def forward_direction(foot: Floats) -> Floats:
    """Return the direction of travel at each pulse. The last has that of the one before."""
    direction = tracks.direction_of_travel(foot)
    return np.concatenate([direction, direction[-1:]])


def body_axes(roll: Floats, pitch: Floats, nose: Floats, up: Floats) -> Floats:
    """Return the aircraft's axes, as pulse × (forward, right, down) × Cartesian component.

    `nose` is the horizontal direction of the heading. Angles are in radians.
    """
    roll, pitch, starboard = roll[:, None], pitch[:, None], np.cross(nose, up)
    sin_roll, cos_roll = np.sin(roll), np.cos(roll)
    sin_pitch, cos_pitch = np.sin(pitch), np.cos(pitch)
    forward = cos_pitch * nose + sin_pitch * up
    right = sin_roll * sin_pitch * nose + cos_roll * starboard - sin_roll * cos_pitch * up
    down = cos_roll * sin_pitch * nose - sin_roll * starboard - cos_roll * cos_pitch * up
    return np.stack([forward, right, down], axis=1)


def _silent_if(condition: bool) -> contextlib.AbstractContextManager[object]:
    return holding_warnings() if condition else contextlib.nullcontext()


def _is_on_ground(clearance: Floats | None) -> bool:
    known = np.empty(0) if clearance is None else clearance[np.isfinite(clearance)]
    return len(known) > 0 and bool(abs(np.median(known)) < 1e-3)


def _clean_time(time: Floats | None, count: int) -> tuple[Floats | None, Floats]:
    """Return the mended times in s, and a clock that counts pulses if they cannot be trusted."""
    number = np.arange(count, dtype=float)
    if time is None:
        return None, number
    known = np.isfinite(time)
    if np.count_nonzero(known) < 2:
        warn("time is missing for every pulse; ignored")
        return None, number
    if not known.all():
        warn(f"time is missing for {count_of(np.count_nonzero(~known), 'pulse')}; bridged")
        time = fixes.bridge_gaps(time[:, None], number)[:, 0]

    steps = np.diff(time)
    if backwards := np.count_nonzero(steps < 0):
        warn(f"time runs backwards at {count_of(backwards, 'pulse')}; using pulse order")
        return time, number
    single = time.astype(np.float32)
    rounded = np.array_equal(single, time) and np.spacing(single.max()) > 0.05 * steps.mean()
    if not steps.all() or (rounded and np.ptp(steps) > 0):
        ticks = np.flatnonzero(steps) + 1
        warn(f"time is too coarse for the pulse rate in {count_of(count, 'pulse')}; evened")
        if len(ticks) > 1:
            sparse = np.full((count, 1), np.nan)
            sparse[ticks, 0] = time[ticks]
            time = fixes.bridge_gaps(sparse, number)[:, 0]
        return time, number
    return time, (time - time[0]) / np.median(steps)


def _clean_positions(
    navigation: Navigation, clock: Floats, has_phase: bool
) -> tuple[Floats, Floats, Booleans]:
    """Return a foot point and an altitude for every pulse, and a mask of those in no long gap."""
    foot = tracks.foot_points(navigation.horizontal, navigation.geodetic)
    heights = navigation.altitude[:, None]
    position_rounding = height_rounding = None
    if has_phase:
        position_rounding = fixes.position_quantisation(navigation)
        height_rounding = fixes.height_quantisation(navigation.altitude)
    else:  # An echogram is not blurred by rounding, and needs no navigation at all.
        if fixes.unbridged(heights).all():
            heights = np.zeros((len(clock), 1))
        if len(np.unique(foot[fixes.present(foot)], axis=0)) < 2:
            warn("the echogram has no positions, so distance counts its traces")
            foot = np.outer(np.arange(len(clock)), [0.0, 1.0, 0.0]) + np.array([6.4e6, 0, 0])
    foot, no_position = fixes.repair("position", foot, clock, position_rounding)
    heights, no_height = fixes.repair("altitude", heights, clock, height_rounding)
    usable = ~(no_position | no_height)
    return fixes.bridge_gaps(foot, clock), fixes.bridge_gaps(heights, clock)[:, 0], usable


def _attitude(navigation: Navigation, foot: Floats, up: Floats, clock: Floats) -> Floats:
    """Return the `body_axes` at each pulse, from as much of the attitude as the file has."""

    def radians(name: str, fallback: str) -> Floats | None:
        degrees = getattr(navigation, name)
        if degrees is None or not np.isfinite(degrees).any():
            warn(f"the antenna's offset needs {name}, which the file lacks; using {fallback}")
            return None
        known = np.isfinite(degrees)
        if missing := np.count_nonzero(~known):
            warn(f"{name} is missing for {count_of(missing, 'pulse')}; bridged")
        return np.asarray(np.interp(clock, clock[known], np.unwrap(np.radians(degrees[known]))))

    roll, pitch = radians("roll", "0"), radians("pitch", "0")
    heading = radians("heading", "the direction of travel")
    nose = tracks.level(forward_direction(foot), up)
    if heading is not None:
        north = tracks.northward(up, navigation.geodetic)
        east = np.cross(north, up)
        course = np.arctan2(dot(nose, east), dot(nose, north))
        heading = _checked_heading(heading, course, foot, navigation)
        nose = np.cos(heading)[:, None] * north + np.sin(heading)[:, None] * east
    zero = np.zeros(len(foot))
    return body_axes(zero if roll is None else roll, zero if pitch is None else pitch, nose, up)


def _checked_heading(
    heading: Floats, course: Floats, foot: Floats, navigation: Navigation
) -> Floats:
    """Return the heading, or a better one if it does not follow the `course`. Both are in rad."""
    ends = evenly_chosen(len(foot) - 1, _LEGS + 1)
    legs = np.linalg.norm(np.diff(foot[ends], axis=0), axis=1)
    some = (ends[:-1] + ends[1:]) // 2

    def size(angle: Floats, share: float) -> float:
        """Return a quantile of the angle's size. It is by length, so that halts do not count."""
        sizes = np.arccos(np.cos(angle[some]))
        order = np.argsort(sizes)
        return float(sizes[order][np.searchsorted(np.cumsum(legs[order]), share * legs.sum())])

    apart = size(heading - course, 0.8)
    is_crab = size(heading, 0.95) < _MOST_CRAB < apart
    if not is_crab and size(heading - course, 0.4) < 1.5 * _MOST_CRAB:
        return heading
    found = f"the heading is up to {np.degrees(apart):.0f}° from the direction of travel"
    time, clearance = navigation.time, navigation.clearance
    flies = clearance is None or bool(np.mean(clearance > 0) > 0.5)
    if flies and time is not None and np.mean(legs < _HOVERING * np.diff(time[ends])) > 0.9:
        warn(f"{found}, but so slow an aircraft may fly sideways; used as it is")
        return heading
    if is_crab:
        warn(f"{found} and stays near 0, so it is a crab angle; added to that direction")
        return course + heading
    warn(f"{found}, which is too far for a crab; using that direction")
    return course


def _catch_up(
    series: Floats, usable: Booleans, time: Floats | None, delay: float
) -> tuple[Floats, Booleans]:
    """Return the series as it was `delay` s after each pulse, and a mask of where that is known."""
    if time is None or not (np.diff(time) > 0).all():
        raise SarfocusError("--navigation-delay needs a rising time for each pulse; add one")
    elapsed = time - time[0]
    wanted, slack = elapsed + delay, 2 * np.median(np.diff(elapsed))
    beyond = wanted - np.clip(wanted, 0, elapsed[-1])
    known = (np.abs(beyond) <= slack) & (np.interp(wanted, elapsed, usable) == 1)
    if np.count_nonzero(known) < 2:
        raise SarfocusError(f"--navigation-delay is longer than the line's {elapsed[-1]:.3g} s")
    # The series runs straight on past its ends, so that distance still counts from the first pulse.
    near = min(tracks.HEADING_REACH, len(time) - 1)
    first, last = np.where(beyond < 0, 0, -1 - near), np.where(beyond < 0, near, -1)
    pace = beyond / (elapsed[last] - elapsed[first])
    onward = (series[last] - series[first]) * pace[:, None]
    return interpolate(wanted, elapsed, series) + onward, known


def _distance_and_spacing(foot: Floats, pulses: Pulses) -> tuple[Floats, float]:
    """Return each pulse's distance along the line, and the usual step between pulses, in m."""
    progress = tracks.progress_along(foot)
    distance = tracks.distance_travelled(foot, progress)
    if not distance[-1] > 0:
        raise SarfocusError("the antenna never moves, so there is no aperture; check the positions")
    if pulses.radar.has_phase:
        _refuse_to_and_fro(progress, max(pulses.radar.wavelength / 4, tracks.most_jitter(foot)))
    # The spacing is the mean step over most of the distance, which neither stops nor gaps decide.
    steps = np.diff(distance)
    brisk = np.percentile(steps[steps > 0], 90, method="lower")
    spacing = float(steps[(steps > 0.1 * brisk) & (steps < 5 * brisk)].mean())
    if distance[-1] > _MOST_SPACINGS * spacing:
        raise SarfocusError(
            f"the positions span {distance[-1] / 1e3:.4g} km in steps of {spacing:.3g} m; "
            "split the file where they jump"
        )
    return distance, spacing


def _refuse_to_and_fro(progress: Floats, least: float) -> None:
    """Refuse positions that keep falling back, over much of the line, by `least` metres or more."""
    reached = np.maximum.accumulate(progress)
    behind = reached - progress
    if behind.max() < least:
        return
    falls = np.maximum.reduceat(behind, np.unique(reached, return_index=True)[1])
    falls = falls[falls >= least]
    if len(falls) >= _FEWEST_JUMPS and falls.sum() > 0.4 * reached[-1]:
        raise SarfocusError(
            f"the positions jump to and fro, falling back {len(falls):,} times by about "
            f"{np.median(falls):.2g} m, as when two streams of fixes are mixed; give the positions "
            "of one receiver, in order of time"
        )
