"""Pulses of a scene, computed when they are read."""

from dataclasses import dataclass

import numpy as np

from sarfocus.cleaning.corrections import error_series
from sarfocus.datatypes.antennas import Antennas, find_channel
from sarfocus.datatypes.pulses import Chirp, Pulses, Radar
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Samples
from sarfocus.simulation import fermat
from sarfocus.simulation.echoes import Array, Scatterers, World, add_echoes
from sarfocus.simulation.flight import antenna_positions, recorded_navigation, rotated
from sarfocus.simulation.receiver import Receiver, wavelet
from sarfocus.simulation.scatterers import scatterers_of, x_at
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.shapes import fold

_THINNEST = 1e-3  # m of air; a path needs some length in each layer
_WAVELET_STEPS = 2048  # for each sample


def simulate_pulses(scene: Scene) -> Pulses:
    """An array's echoes have a first axis of channels, and are good only for writing to a file."""
    radar, antenna = scene.radar, antenna_positions(scene)
    world = _world(scene, antenna)
    navigation, channels = recorded_navigation(scene), scene.channels or [Antennas("1", (0, 0, 0))]
    names = [antennas.name for antennas in channels]
    receivers, offsets, lateness = [], [], []
    for number, (_, receiver, transmitter) in enumerate(channels):
        own = [
            error for error in scene.faults.channels if find_channel(error.channel, names) == number
        ]
        gain, delay = error_series(own, len(antenna), navigation.time)
        receivers.append(Receiver(scene, number, gain))
        assert receiver is not None
        offsets.append([rotated(scene, end) for end in (receiver, transmitter or receiver)])
        lateness.append(delay * radar.sample_rate)
    array = Array(np.transpose(offsets, (2, 0, 1, 3)).copy(), np.transpose(lateness).copy())
    return Pulses(
        _Echoes(receivers, antenna, array, world, scatterers_of(scene, antenna, world)),
        Radar(
            radar.carrier_frequency,
            radar.bandwidth,
            1 / radar.sample_rate,
            radar.samples,
            not radar.real,
        ),
        np.full(len(antenna), radar.start_time),
        navigation,
        simulated=True,
        firn_layers=scene.stated_firn,
        chirp=Chirp(radar.chirp_duration) if radar.chirp_duration else None,
    )


@dataclass(frozen=True)
class _Echoes:
    receivers: list[Receiver]
    antenna: Floats
    array: Array
    world: World
    scatterers: Scatterers

    def read(self, start: int, stop: int) -> Samples:
        antenna, things = self.antenna[start:stop], self.scatterers
        echo = np.stack(
            [receiver.noise(start, start + len(antenna)) for receiver in self.receivers]
        )
        seen = (things.x + things.reach >= antenna[0, 0]) & (
            things.x - things.reach <= antenna[-1, 0]
        )
        corners = len(self.world.interfaces) + 2
        working = np.zeros((fermat.ROWS, corners)), np.zeros((3, corners))
        array = Array(*(part[start:stop] for part in self.array))
        add_echoes(
            echo, antenna, array, Scatterers(*(part[seen] for part in things)), self.world, *working
        )
        records = [
            receiver.spoil(own, start) for receiver, own in zip(self.receivers, echo, strict=True)
        ]
        return np.stack(records) if self.receivers[0].scene.channels else records[0]


def _world(scene: Scene, antenna: Floats) -> World:
    radar, surface = scene.radar, scene.surface
    layers = scene.firn_layers
    interfaces = np.cumsum([0.0, *(thickness for thickness, _ in layers)])
    indices = np.array([1.0, *(index for _, index in layers), scene.ice_index])
    places, scales = np.transpose(
        sorted(scene.firn_air_content, key=lambda point: point[0]) or [(0.0, 1.0)]
    )
    airless = int(scene.flight.height == 0)

    cell = radar.sample_rate / radar.bandwidth  # samples
    half = int(np.ceil((6 if radar.range_window == "hann" else 40) * cell))
    if radar.chirp_duration:
        half = int(abs(radar.chirp_duration) * radar.sample_rate) + 2
    lag = (np.arange(-half, half + 1) - np.linspace(0, 1, _WAVELET_STEPS + 1)[:, None]) / cell
    taps = wavelet(radar, lag)
    if not radar.chirp_duration:
        taps *= np.clip(3 * (1 - np.abs(lag) * cell / half), 0, 1)  # fade out, not cut off

    amplitude, wavelength = surface.undulation
    slope = np.tan(np.radians(surface.slope))
    return World(
        shape=np.array(
            [
                surface.elevation,
                slope,
                amplitude,
                2 * np.pi / wavelength,
                -np.tan(np.radians(surface.cross_slope)),
            ]
        ),
        interfaces=interfaces[airless:],
        indices=indices[airless:],
        firn=np.array([x_at(places, antenna), np.maximum(scales, _THINNEST)]),
        fold=fold(scene),
        wide=scene.is_wide,
        spreading=scene.spreading,
        absorption=2 * scene.absorption / 1e3 * np.log(10) / 20,
        half_beam=float(np.radians(radar.beam / 2)),
        turns_per_metre=2 * radar.carrier_frequency / SPEED_OF_LIGHT,
        samples_per_metre=2 * radar.sample_rate / SPEED_OF_LIGHT,
        first_sample=(radar.start_time - scene.faults.system_delay) * radar.sample_rate,
        wavelet=taps.astype(np.complex64 if radar.chirp_duration else np.float32),
    )
