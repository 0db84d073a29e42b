"""Which way the aircraft points."""

import numpy as np

from sarfocus.datatypes.pulses import Navigation
from sarfocus.errors import count_of
from sarfocus.geometry import coordinates
from sarfocus.geometry.travel import direction_of_travel
from sarfocus.numerics import Floats, dot, evenly_chosen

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
