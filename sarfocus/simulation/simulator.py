"""Pulses of a scene, computed when they are read."""

from dataclasses import dataclass

import numpy as np

from sarfocus.arrays import Floats, Samples
from sarfocus.pulses import SPEED_OF_LIGHT, Navigation, Pulses, Radar
from sarfocus.simulation import fermat
from sarfocus.simulation.echoes import Scatterers, World, add_echoes
from sarfocus.simulation.scene import Scene

_START_OF_2017 = 1_483_228_800.0  # s since 1970
_WAVELET_STEPS = 2048  # for each sample


def simulate_pulses(scene: Scene) -> Pulses:
    radar, flight, surface = scene.radar, scene.flight, scene.surface
    elapsed = np.arange(scene.pulse_count) / radar.pulse_rate
    x = flight.speed * elapsed
    mean_surface = surface.elevation + np.tan(np.radians(surface.slope)) * x
    ground = mean_surface + _wave(surface.undulation, x)
    altitude = mean_surface + flight.height + _wave(flight.heave, x) if flight.height else ground
    antenna = np.column_stack([x, _wave(flight.sway, x), altitude])
    world = _world(scene)
    return Pulses(
        _Echoes(scene, antenna, world, _scatterers(scene, antenna, world)),
        Radar(radar.carrier_frequency, radar.bandwidth, 1 / radar.sample_rate, radar.samples, True),
        np.full(len(x), radar.start_time),
        Navigation(antenna[:, :2], False, altitude, altitude - ground, _START_OF_2017 + elapsed),
        simulated=True,
    )


def bed_depth(scene: Scene, distance: Floats) -> Floats:
    """The bed without its roughness: a smooth curve that is level at each point of the profile."""
    assert scene.bed is not None
    places, depths = np.array(sorted(scene.bed.profile)).T
    number = np.interp(distance, places, np.arange(len(places)))
    eased = np.floor(number) + (1 - np.cos(np.pi * (number % 1))) / 2
    return np.asarray(np.interp(eased, np.arange(len(places)), depths))


@dataclass(frozen=True)
class _Echoes:
    scene: Scene
    antenna: Floats
    world: World
    scatterers: Scatterers

    def read(self, start: int, stop: int) -> Samples:
        antenna, things = self.antenna[start:stop], self.scatterers
        echo = np.zeros((len(antenna), self.scene.radar.samples), np.complex64)
        if self.scene.noise:
            for pulse, record in enumerate(echo, start):  # seeded singly, so any split agrees
                random = np.random.default_rng([self.scene.seed, 1, pulse])
                random.standard_normal(dtype=np.float32, out=record.view(np.float32))
            echo *= np.float32(self.scene.noise / np.sqrt(2))
        seen = (things.x + things.reach >= antenna[0, 0]) & (
            things.x - things.reach <= antenna[-1, 0]
        )
        corners = len(self.world.interfaces) + 2
        working = np.zeros((fermat.ROWS, corners)), np.zeros((2, corners))
        add_echoes(
            echo, antenna, Scatterers(*(part[seen] for part in things)), self.world, *working
        )
        return echo


def _wave(wave: tuple[float, float], x: Floats) -> Floats:
    return wave[0] * np.sin(2 * np.pi * x / wave[1])


def _world(scene: Scene) -> World:
    radar, surface = scene.radar, scene.surface
    layers = [layer for layer in scene.layers if layer[0] > 0]
    interfaces = np.cumsum([0.0, *(thickness for thickness, _ in layers)])
    indices = np.array([1.0, *(index for _, index in layers), scene.ice_index])
    airless = int(scene.flight.height == 0)

    cell = radar.sample_rate / radar.bandwidth  # samples
    half = int(np.ceil((6 if radar.range_window == "hann" else 40) * cell))
    lag = (np.arange(-half, half + 1) - np.linspace(0, 1, _WAVELET_STEPS + 1)[:, None]) / cell
    wavelet = np.sinc(lag)
    if radar.range_window == "hann":
        wavelet += (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
    wavelet *= np.clip(3 * (1 - np.abs(lag) * cell / half), 0, 1)  # fade out, not cut off

    amplitude, wavelength = surface.undulation
    slope = np.tan(np.radians(surface.slope))
    return World(
        shape=np.array([surface.elevation, slope, amplitude, 2 * np.pi / wavelength]),
        interfaces=interfaces[airless:],
        indices=indices[airless:],
        half_beam=float(np.radians(radar.beam / 2)),
        turns_per_metre=2 * radar.carrier_frequency / SPEED_OF_LIGHT,
        samples_per_metre=2 * radar.sample_rate / SPEED_OF_LIGHT,
        first_sample=radar.start_time * radar.sample_rate,
        wavelet=wavelet.astype(np.float32),
    )


def _scatterers(scene: Scene, antenna: Floats, world: World) -> Scatterers:
    """Points lie under the track, at their distance along it."""
    points = np.array([(t.distance, t.depth, t.amplitude) for t in scene.targets]).reshape(-1, 3)
    distance, depth, amplitude = points[:, 0], points[:, 1], points[:, 2].astype(complex)
    if bed := scene.bed:
        random = np.random.default_rng([scene.seed, 0])
        spare = 0.25 * max(depth for _, depth in bed.profile)  # the bed goes on past the line
        places = np.arange(-spare, scene.flight.length + spare, bed.spacing)
        places += random.uniform(-0.5, 0.5, len(places)) * bed.spacing
        rough, real, imag = random.standard_normal((3, len(places)))
        distance = np.append(distance, places)
        depth = np.append(depth, bed_depth(scene, places) + bed.roughness * rough)
        amplitude = np.append(amplitude, bed.amplitude * (real + 1j * imag) / np.sqrt(2))
    along = np.append(0.0, np.cumsum(np.hypot(*np.diff(antenna[:, :2], axis=0).T)))
    x = distance - np.interp(distance, along, along - antenna[:, 0])

    # A generous bound: the beam's edge, tilted by the steepest slope, in the fastest medium.
    tilt = abs(world.shape[1]) + world.shape[2] * world.shape[3]
    sine = np.sin(min(world.half_beam + 2 * tilt, 1.55))
    below = min(
        sine * world.indices[0] / world.indices[min(1, len(world.indices) - 1) :].min() + tilt,
        0.9999,
    )
    height = scene.flight.height + scene.flight.heave[0] + 2 * world.shape[2]
    reach = height * sine / np.sqrt(1 - sine**2) + np.abs(depth) * np.tan(
        np.arcsin(max(below, sine * (height == 0)))
    )

    mirrors = [
        (layer.depth, np.tan(np.radians(layer.dip)), layer.amplitude) for layer in scene.reflectors
    ]
    if scene.surface.amplitude and scene.flight.height:
        mirrors.append((0.0, 0.0, scene.surface.amplitude))
    middle, dip, strength = np.reshape(mirrors, (-1, 3)).T
    return Scatterers(
        x=np.append(x, 0 * dip),
        y=np.append(_wave(scene.flight.sway, x), 0 * dip),
        depth=np.append(depth, middle - dip * scene.flight.length / 2),
        amplitude=np.append(amplitude, strength),
        dip=np.append(0 * x, dip),
        is_mirror=np.append(0 * x, np.ones(len(dip))),
        reach=np.append(reach + 10, np.full(len(dip), 1e12)),
    )
