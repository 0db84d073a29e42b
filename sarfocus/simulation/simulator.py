"""Pulses of a scene, computed when they are read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, Integers, Samples
from sarfocus.preprocessing.corrections import error_series
from sarfocus.pulses import Antennas, Chirp, Navigation, Pulses, Radar, find_channel
from sarfocus.simulation import fermat
from sarfocus.simulation.echoes import Array, Scatterers, World, add_echoes
from sarfocus.simulation.scatterers import scatterers_of, x_at
from sarfocus.simulation.scene import Scene, SceneRadar
from sarfocus.simulation.shapes import fold, generator, wander, wave

# JOINED simulation.flight
# Where the antenna really is, and what the navigation says.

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


# JOINED simulation.receiver
# What the instrument does to the echoes: it adds noise and leakage, and it distorts.


def wavelet(radar: SceneRadar, lag: Floats) -> Samples:
    """An echo, compressed or raw, against its lag in range cells."""
    if cells := radar.chirp_duration * radar.bandwidth:
        sweep = np.exp(1j * np.pi * (lag - abs(cells) / 2) ** 2 / cells)
        return np.asarray(sweep * ((lag >= 0) & (lag < abs(cells))))
    shape = np.sinc(lag)
    if radar.range_window == "hann":
        shape += (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
    return shape


@dataclass(frozen=True)
class Receiver:
    scene: Scene
    number: int  # of its channel
    gain: Complexes  # at each pulse

    @property
    def _stream(self) -> tuple[int, ...]:
        return (self.number,) if self.number else ()

    def noise(self, start: int, stop: int) -> Complexes:
        scene = self.scene
        records = np.zeros((stop - start, scene.radar.samples), np.complex64)
        if scene.noise:
            for pulse, record in enumerate(records, start):  # seeded singly, so any split agrees
                random = generator(scene, "noise", pulse, *self._stream)
                random.standard_normal(dtype=np.float32, out=record.view(np.float32))
            records *= np.float32(scene.noise / np.sqrt(2))
        return records

    def spoil(self, records: Complexes, start: int) -> Samples:
        faults, radar = self.scene.faults, self.scene.radar
        records += self._steady
        for pulse in self._bursts[(start <= self._bursts) & (self._bursts < start + len(records))]:
            random = generator(self.scene, "bursts", pulse)
            records[pulse - start] += faults.bursts[0] * self._gaussian(random)
        records[:, self._time >= faults.gain_step[1]] *= faults.gain_step[0]
        records *= self.gain[start : start + len(records), None]
        if radar.real:
            carrier = np.exp(2j * np.pi * radar.carrier_frequency * self._time)
            records = np.ascontiguousarray((records * carrier).real, np.float32)
        if faults.clipping:
            parts = records.view(np.float32)
            np.clip(parts, -faults.clipping, faults.clipping, out=parts)
        return records.conj() if faults.conjugate else records

    @cached_property
    def _time(self) -> Floats:
        radar = self.scene.radar
        return radar.start_time + np.arange(radar.samples) / radar.sample_rate

    @cached_property
    def _steady(self) -> Complexes:
        """The direct wave and the coherent noise, which are the same in every pulse."""
        radar, faults = self.scene.radar, self.scene.faults
        amplitude, delay = faults.direct_wave
        lag = (self._time - faults.system_delay - delay) * radar.bandwidth
        direct = wavelet(radar, lag) * np.exp(-2j * np.pi * radar.carrier_frequency * delay)
        stripes = faults.coherent_noise * self._gaussian(
            generator(self.scene, "faults", 0, *self._stream)
        )
        return np.asarray(amplitude * direct + stripes, np.complex64)

    @cached_property
    def _bursts(self) -> Integers:
        count, random = self.scene.pulse_count, generator(self.scene, "faults", 1)
        return random.choice(count, min(self.scene.faults.bursts[1], count), replace=False)

    def _gaussian(self, random: np.random.Generator) -> Complexes:
        real, imag = random.standard_normal((2, self.scene.radar.samples))
        return np.asarray((real + 1j * imag) / np.sqrt(2))


# JOINED simulation.simulator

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
