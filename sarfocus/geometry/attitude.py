"""Which way the aircraft points."""

import numpy as np

from sarfocus.datatypes.pulses import Navigation
from sarfocus.errors import count_of
from sarfocus.geometry import coordinates
from sarfocus.geometry.travel import direction_of_travel
from sarfocus.numerics import Floats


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
    if heading is None:
        travel = direction_of_travel(foot)
        nose = coordinates.level(np.concatenate([travel, travel[-1:]]), up)
    else:
        north = coordinates.northward(up, navigation.geodetic)
        nose = np.cos(heading)[:, None] * north + np.sin(heading)[:, None] * np.cross(north, up)
    angles = zero if roll is None else roll, zero if pitch is None else pitch
    return np.stack([rotate_lever_arm(tuple(arm), *angles, nose, up) for arm in np.eye(3)], 1)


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
