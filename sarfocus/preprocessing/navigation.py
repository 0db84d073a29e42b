"""From navigation as recorded to an antenna position for every pulse."""

from dataclasses import dataclass

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import Booleans, Floats, dot, evenly_chosen, interpolate, runs, unit
from sarfocus.numerics import tracks as coordinates
from sarfocus.numerics.tracks import (
    HEADING_REACH,
    direction_of_travel,
    distance_travelled,
    most_jitter,
    progress_along,
)
from sarfocus.preprocessing import fixes
from sarfocus.preprocessing.fixes import Grain, height_grain, position_grain, steadied, unrounded
from sarfocus.pulses import Navigation, Pulses
from sarfocus.wording import count_of

# JOINED geometry.attitude
# Which way the aircraft points.

_MOST_CRAB = np.radians(30)  # a crosswind of half the airspeed
_HOVERING = 20.0  # m/s, under which an aircraft may be one that can fly sideways
_LEGS = 256  # of a line, along which the heading is compared with the track


def body_axes(
    navigation: Navigation,
    foot: Floats,
    up: Floats,
    clock: Floats,
    notes: list[str],
) -> Floats:
    """Pulse × (forward, right, down) × Cartesian component."""

    def radians(name: str, fallback: str) -> Floats | None:
        degrees = getattr(navigation, name)
        if degrees is None or not np.isfinite(degrees).any():
            notes.append(
                f"the antenna's offset needs {name}, which the file lacks; using {fallback}"
            )
            return None
        known = np.isfinite(degrees)
        if missing := np.count_nonzero(~known):
            notes.append(f"{name} is missing for {count_of(missing, 'pulse')}; bridged")
        return np.asarray(np.interp(clock, clock[known], np.unwrap(np.radians(degrees[known]))))

    zero = np.zeros(len(foot))
    roll, pitch = radians("roll", "0"), radians("pitch", "0")
    heading = radians("heading", "the direction of travel")
    travel = direction_of_travel(foot)
    nose = coordinates.level(np.concatenate([travel, travel[-1:]]), up)
    if heading is not None:
        north = coordinates.northward(up, navigation.geodetic)
        east = np.cross(north, up)
        course = np.arctan2(dot(nose, east), dot(nose, north))
        heading = _checked(heading, course, foot, navigation, notes)
        nose = np.cos(heading)[:, None] * north + np.sin(heading)[:, None] * east
    angles = zero if roll is None else roll, zero if pitch is None else pitch
    return np.stack([rotate_lever_arm(tuple(arm), *angles, nose, up) for arm in np.eye(3)], 1)


def _checked(
    heading: Floats, course: Floats, foot: Floats, navigation: Navigation, notes: list[str]
) -> Floats:
    """Return the heading, or a better one if it does not follow the `course`. Both are in rad."""
    ends = evenly_chosen(len(foot) - 1, _LEGS + 1)
    legs = np.linalg.norm(np.diff(foot[ends], axis=0), axis=1)
    some = (ends[:-1] + ends[1:]) // 2

    def size(angle: Floats, share: float) -> float:
        """That share of the line's length has a smaller angle, so halts do not count."""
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
        notes.append(f"{found}, but so slow an aircraft may fly sideways; used as it is")
        return heading
    if is_crab:
        notes.append(f"{found} and stays near 0, so it is a crab angle; added to that direction")
        return course + heading
    notes.append(f"{found}, which is too far for a crab; using that direction")
    return course


def rotate_lever_arm(
    arm: tuple[float, float, float], roll: Floats, pitch: Floats, nose: Floats, up: Floats
) -> Floats:
    """Cartesian offsets of a point fixed (forward, right, down) in the aircraft.

    `nose` is the horizontal direction of the heading. Angles are in radians.
    """
    forward, right, down = arm
    right_of_nose = right * np.cos(roll) - down * np.sin(roll)
    below_fuselage = right * np.sin(roll) + down * np.cos(roll)
    ahead = forward * np.cos(pitch) + below_fuselage * np.sin(pitch)
    above = forward * np.sin(pitch) - below_fuselage * np.cos(pitch)
    offsets: Floats = (
        ahead[:, None] * nose + right_of_nose[:, None] * np.cross(nose, up) + above[:, None] * up
    )
    return offsets


# JOINED geometry.navigation

_MOST_SPACINGS = 50_000_000  # line length over pulse spacing
_FEWEST_JUMPS = 5  # backwards, that are too many for a sledge that was backed up


@dataclass(frozen=True)
class Track:
    foot: Floats  # Cartesian point at zero altitude under each antenna position
    altitude: Floats  # m
    distance: Floats  # along the ground track from the first pulse, m; never falls
    clearance: Floats | None  # as measured, m; NaN where missing
    time: Floats | None  # s since 1970
    clock: Floats  # strictly rising, in pulse intervals
    usable: Booleans  # false in a long gap
    spacing: float  # usual distance between pulses, m
    axes: Floats | None  # see `body_axes`; only if an offset needs them

    @property
    def on_ground(self) -> bool:
        return _is_on_ground(self.clearance)


def clean_track(pulses: Pulses, lever_arm: tuple[float, float, float], delay: float) -> Track:
    """Repair the navigation, with one warning for each kind of repair."""
    notes: list[str] = []
    navigation, count = pulses.navigation, len(pulses)
    is_array = pulses.antennas is not None
    time, clock = _clean_time(navigation.time, count, notes)

    recorded = coordinates.foot_points(navigation.horizontal, navigation.geodetic)
    heights, grains = navigation.altitude[:, None], list[Grain | None]([None, None])
    if pulses.radar.has_phase:  # power is not blurred by rounding, and needs no navigation at all
        grains = [position_grain(navigation), height_grain(navigation.altitude)]
    else:
        heights = np.zeros((count, 1)) if fixes.unbridged(heights).all() else heights
        if len(np.unique(recorded[fixes.present(recorded)], axis=0)) < 2:
            notes.append("the echogram has no positions, so distance counts its traces")
            recorded = np.outer(np.arange(count), [0.0, 1.0, 0.0]) + np.array([6.4e6, 0, 0])
    foot, no_position = _repair("position", recorded, clock, notes, grains[0])
    heights, no_height = _repair("altitude", heights, clock, notes, grains[1])
    foot, altitude = fixes.bridge_gaps(foot, clock), fixes.bridge_gaps(heights, clock)[:, 0]
    usable = ~(no_position | no_height)
    on_ground, has_phase = _is_on_ground(navigation.clearance), pulses.radar.has_phase
    if on_ground and has_phase:
        foot, altitude = steadied(foot, altitude, clock, pulses.radar.wavelength, notes)

    rise: Floats = np.zeros(len(altitude))
    axes = None
    if any(lever_arm) or is_array:
        up = coordinates.upward(foot, navigation.geodetic)
        rides = is_array and on_ground  # a sledge needs no attitude
        if is_array and not rides and (navigation.roll is None or np.isnan(navigation.roll).all()):
            raise SarfocusError(
                "an array in flight needs its attitude, since a degree of roll matters; add roll, "
                "pitch and heading, or set reader.roll to 0 if it was level"
            )
        axes = body_axes(navigation, foot, up, clock, [] if rides else notes)
        offset = np.einsum("a,pac->pc", lever_arm, axes)
        rise = dot(offset, up)
        foot, altitude = foot + offset - rise[:, None] * up, altitude + rise

    if delay:
        turning = np.empty((len(foot), 0)) if axes is None else axes.reshape(-1, 9)
        moved, usable = _catch_up(
            np.column_stack([foot, altitude, rise, turning]), usable, time, delay
        )
        foot, altitude, rise = moved[:, :3], moved[:, 3], moved[:, 4]
        axes = None if axes is None else unit(moved[:, 5:].reshape(-1, 3, 3))

    clearance = None
    if navigation.clearance is not None:
        # The surface's own smoothing bridges these gaps, and leaves the aircraft's motion alone.
        # An echogram's are filled from its echo, and reported then.
        heard = notes if has_phase else []
        heights, no_surface = _repair("clearance", navigation.clearance[:, None], clock, heard)
        clearance = heights[:, 0] + rise * (navigation.clearance_of == "aircraft")
        usable = usable & ~no_surface

    progress = progress_along(foot)
    distance = distance_travelled(foot, progress)
    steps = np.diff(distance)
    if not distance[-1] > 0:
        raise SarfocusError("the antenna never moves, so there is no aperture; check the positions")
    if has_phase:
        _refuse_to_and_fro(progress, max(pulses.radar.wavelength / 4, most_jitter(foot)))
    spacing = _usual_step(steps[steps > 0])
    if distance[-1] > _MOST_SPACINGS * spacing:
        raise SarfocusError(
            f"the positions span {distance[-1] / 1e3:.4g} km in steps of {spacing:.3g} m; "
            "split the file where they jump"
        )
    if parked := np.count_nonzero(steps < 0.02 * spacing):
        notes.append(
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
        notes.append(
            f"position leaps {steps[leaps[0]]:.0f} m at pulse {leaps[0] + 1} and stays there "
            f"({count_of(len(leaps), 'leap')} in all); the line may be two lines joined"
        )
    warn(*notes)
    return Track(foot, altitude, distance, clearance, time, clock, usable, spacing, axes)


def report_gaps(name: str, series: Floats, missing: Booleans, notes: list[str]) -> Booleans:
    """Warn of the values that were `missing`, and return the pulses in gaps too long to bridge."""
    long = fixes.unbridged(series, name == "altitude")
    if bridged := np.count_nonzero(missing & ~long):
        notes.append(f"{name} is missing for {count_of(bridged, 'pulse')}; bridged")
    if gaps := runs(long):
        notes.append(
            f"{name} is missing for {count_of(np.count_nonzero(long), 'pulse')} in "
            f"{count_of(len(gaps), 'long gap')}, the first at pulse {gaps[0][0]}; left empty"
        )
    return long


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


def _is_on_ground(clearance: Floats | None) -> bool:
    known = np.empty(0) if clearance is None else clearance[np.isfinite(clearance)]
    return len(known) > 0 and bool(abs(np.median(known)) < 1e-3)


def _clean_time(time: Floats | None, count: int, notes: list[str]) -> tuple[Floats | None, Floats]:
    number = np.arange(count, dtype=float)
    if time is None:
        return None, number
    known = np.isfinite(time)
    if np.count_nonzero(known) < 2:
        notes.append("time is missing for every pulse; ignored")
        return None, number
    if not known.all():
        notes.append(f"time is missing for {count_of(np.count_nonzero(~known), 'pulse')}; bridged")
        time = fixes.bridge_gaps(time[:, None], number)[:, 0]

    steps = np.diff(time)
    if backwards := np.count_nonzero(steps < 0):
        notes.append(f"time runs backwards at {count_of(backwards, 'pulse')}; using pulse order")
        return time, number
    single = time.astype(np.float32)
    rounded = np.array_equal(single, time) and np.spacing(single.max()) > 0.05 * steps.mean()
    if not steps.all() or (rounded and np.ptp(steps) > 0):
        ticks = np.flatnonzero(steps) + 1
        notes.append(f"time is too coarse for the pulse rate in {count_of(count, 'pulse')}; evened")
        if len(ticks) > 1:
            sparse = np.full((count, 1), np.nan)
            sparse[ticks, 0] = time[ticks]
            time = fixes.bridge_gaps(sparse, number)[:, 0]
        return time, number
    return time, (time - time[0]) / np.median(steps)


def _repair(
    name: str, series: Floats, clock: Floats, notes: list[str], grain: Grain | None = None
) -> tuple[Floats, Booleans]:
    """The series without wild, held or rounded fixes, and the pulses that lie in its long gaps."""
    missing = ~fixes.present(series)
    if np.count_nonzero(~missing) < 2:
        raise SarfocusError(f"{name} is missing for nearly every pulse; check the navigation")
    wild = fixes.find_wild(series, clock)
    if count := np.count_nonzero(wild):
        notes.append(f"{name} jumps wildly at {count_of(count, 'pulse')}; rejected")
    series = np.where(wild[:, None], np.nan, series)
    # Coarse rounding repeats values too, so it must be ruled out before they count as held.
    if not grain or (smooth := unrounded(series, clock, grain.size)) is None:
        series, held = fixes.release_held(series, clock, must_move=name == "position")
        if held:
            notes.append(f"{name} is held over {count_of(held, 'pulse')}; interpolated in time")
        smooth = (
            unrounded(series, clock, grain.size, grain.certain)
            if grain and (held or grain.certain)
            else None
        )
    if grain and smooth is not None:
        notes.append(f"{name}s are rounded to {grain.size:.2g} m; smoothed")
        series = smooth
    return series, report_gaps(name, series, missing, notes)


def _catch_up(
    series: Floats, usable: Booleans, time: Floats | None, delay: float
) -> tuple[Floats, Booleans]:
    """What the navigation recorded `delay` seconds after each pulse, and where it knows that."""
    if time is None or not (np.diff(time) > 0).all():
        raise SarfocusError("--navigation-delay needs a rising time for each pulse; add one")
    elapsed = time - time[0]
    wanted, slack = elapsed + delay, 2 * np.median(np.diff(elapsed))
    beyond = wanted - np.clip(wanted, 0, elapsed[-1])
    known = (np.abs(beyond) <= slack) & (np.interp(wanted, elapsed, usable) == 1)
    if np.count_nonzero(known) < 2:
        raise SarfocusError(f"--navigation-delay is longer than the line's {elapsed[-1]:.3g} s")
    # Straight on past the ends, so that distance still counts from the first pulse.
    near = min(HEADING_REACH, len(time) - 1)
    first, last = np.where(beyond < 0, 0, -1 - near), np.where(beyond < 0, near, -1)
    pace = beyond / (elapsed[last] - elapsed[first])
    onward = (series[last] - series[first]) * pace[:, None]
    return interpolate(wanted, elapsed, series) + onward, known


def _usual_step(steps: Floats) -> float:
    """The mean step over most of the distance: neither stops nor gaps decide it."""
    brisk = np.percentile(steps, 90, method="lower")
    return float(steps[(steps > 0.1 * brisk) & (steps < 5 * brisk)].mean())
