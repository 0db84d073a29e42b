"""Where the antenna really is, and what the navigation says."""

import numpy as np

from sarfocus.datatypes.pulses import Navigation
from sarfocus.numerics import Floats
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.shapes import generator, wander, wave

_START_OF_2017 = 1_483_228_800.0  # s since 1970


def antenna_positions(scene: Scene) -> Floats:
    """Pulse × (x, y, z). The aircraft heads along x, so that y is to its left."""
    return _aircraft(scene, _elapsed(scene))[0] + rotated(scene, scene.flight.lever_arm)


def rotated(scene: Scene, offset: tuple[float, float, float]) -> Floats:
    """Pulse × (x, y, z), for an offset that is forward, right and down in the aircraft."""
    roll = np.radians(_aircraft(scene, _elapsed(scene))[1])
    (forward, right, down), sine, cosine = offset, np.sin(roll), np.cos(roll)
    return np.column_stack(
        [forward + 0 * roll, down * sine - right * cosine, -right * sine - down * cosine]
    )


def recorded_navigation(scene: Scene) -> Navigation:
    faults, elapsed, flight = scene.faults, _elapsed(scene), scene.flight
    x, y, z = antenna_positions(scene).T
    clearance = z - _ground(scene, x)[1] + y * np.tan(np.radians(scene.surface.cross_slope))
    clearance += wander(faults.clearance_wander, x, generator(scene, "wander"))
    if faults.clearance_step:
        clearance = np.round(clearance / faults.clearance_step) * faults.clearance_step
    point, roll = _aircraft(scene, elapsed - faults.navigation_delay)
    attitude = (
        (roll, 0 * roll, 90 + 0 * roll)
        if flight.roll[0] or any(flight.lever_arm) or scene.channels
        else ()
    )
    return Navigation(
        point[:, :2],
        False,
        point[:, 2],
        None if faults.no_clearance else clearance,
        _START_OF_2017 + elapsed,
        *attitude,
    )


def _elapsed(scene: Scene) -> Floats:
    return np.arange(scene.pulse_count) / scene.radar.pulse_rate


def _aircraft(scene: Scene, elapsed: Floats) -> tuple[Floats, Floats]:
    """The navigated point, and the roll in degrees."""
    flight = scene.flight
    x = flight.speed * elapsed
    mean_surface, altitude = _ground(scene, x)
    if flight.height:
        altitude = mean_surface + flight.height + wave(flight.heave, x)
        altitude += wander(flight.turbulence, x, generator(scene, "turbulence"))
    return np.column_stack([x, wave(flight.sway, x), altitude]), wave(flight.roll, x)


def _ground(scene: Scene, x: Floats) -> tuple[Floats, Floats]:
    """The surface's elevation without its undulation, and with it."""
    surface = scene.surface
    mean = surface.elevation + np.tan(np.radians(surface.slope)) * x
    return mean, mean + wave(surface.undulation, x)
