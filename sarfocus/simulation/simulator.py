"""The pulses of a scene, which are computed when they are read.

The aircraft heads along x, so y is to its left, and z is up. The echoes come from where the antenna
really is. The navigation is what the instruments say of that, and a receiver adds noise, leakage
and distortion.
"""

from dataclasses import dataclass

import numpy as np

from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, Samples
from sarfocus.pulses import Antennas, Chirp, Navigation, Pulses, Radar, error_series, find_channel
from sarfocus.simulation.echoes import CHANNEL, Records, add_echoes
from sarfocus.simulation.fermat import ROWS, World
from sarfocus.simulation.scatterers import fold, scatterers_of, x_at
from sarfocus.simulation.scene import Scene, SceneRadar, wander, wave

_START_OF_2017 = 1_483_228_800.0  # s since 1970, at which every line starts
_THINNEST_FIRN = 1e-3  # m of air content; a path needs some length in each layer
_WAVELET_STEPS = 2048  # fractions of a sample at which an echo's shape is tabulated


def simulate_pulses(scene: Scene) -> Pulses:
    """Return a scene's pulses.

    An array's echoes have a first axis of channels, and are good only for writing to a file.
    """
    radar = scene.radar
    elapsed = np.arange(scene.pulse_count) / radar.pulse_rate
    navigated, roll = _fly(scene, elapsed)
    antenna = navigated + _rolled(scene.flight.lever_arm, roll)
    navigation = _recorded_navigation(scene, elapsed, antenna)

    channels = scene.channels or [Antennas("1", (0, 0, 0))]
    names = [channel.name for channel in channels]
    receivers, array = [], np.zeros((len(antenna), len(channels)), CHANNEL)
    for number, (_, receiver, transmitter) in enumerate(channels):
        errors = [e for e in scene.faults.channels if find_channel(e.channel, names) == number]
        gain, delay = error_series(errors, len(antenna), navigation.time)
        receivers.append(_Receiver(scene, number, gain))
        assert receiver is not None
        offsets = _rolled(receiver, roll), _rolled(transmitter or receiver, roll)
        array["offsets"][:, number] = np.stack(offsets, axis=1)
        array["lateness"][:, number] = delay * radar.sample_rate

    world = _world(scene, antenna)
    scatterers = scatterers_of(scene, antenna, world)
    interval = 1 / radar.sample_rate
    return Pulses(
        _Echoes(receivers, bool(scene.channels), antenna, array, world, scatterers),
        Radar(radar.carrier_frequency, radar.bandwidth, interval, radar.samples, not radar.real),
        np.full(len(antenna), radar.start_time),
        navigation,
        simulated=True,
        firn_layers=scene.stated_firn,
        chirp=Chirp(radar.chirp_duration) if radar.chirp_duration else None,
    )


def _fly(scene: Scene, elapsed: Floats) -> tuple[Floats, Floats]:
    """Return the navigated point, as time × (x, y, z), and the roll in degrees."""
    flight = scene.flight
    x = flight.speed * elapsed
    mean_surface, altitude = _surface_at(scene, x)
    if flight.height:
        altitude = mean_surface + flight.height + wave(flight.heave, x)
        altitude += wander(flight.turbulence, x, scene.generator("turbulence"))
    return np.column_stack([x, wave(flight.sway, x), altitude]), wave(flight.roll, x)


def _rolled(offset: tuple[float, float, float], roll: Floats) -> Floats:
    """Return (x, y, z) at each roll, for an offset forward, right and down in the aircraft."""
    forward, right, down = offset
    sine, cosine = np.sin(np.radians(roll)), np.cos(np.radians(roll))
    return np.column_stack(
        [forward + 0 * roll, down * sine - right * cosine, -right * sine - down * cosine]
    )


def _surface_at(scene: Scene, x: Floats) -> tuple[Floats, Floats]:
    """Return the surface's elevation without its undulation, and with it, m."""
    surface = scene.surface
    mean = surface.elevation + np.tan(np.radians(surface.slope)) * x
    return mean, mean + wave(surface.undulation, x)


def _recorded_navigation(scene: Scene, elapsed: Floats, antenna: Floats) -> Navigation:
    """Return what the instruments record of the flight, with the scene's faults."""
    faults, flight = scene.faults, scene.flight
    x, y, z = antenna.T
    clearance = z - _surface_at(scene, x)[1] + y * np.tan(np.radians(scene.surface.cross_slope))
    clearance += wander(faults.clearance_wander, x, scene.generator("wander"))
    if faults.clearance_step:
        clearance = np.round(clearance / faults.clearance_step) * faults.clearance_step
    point, roll = _fly(scene, elapsed - faults.navigation_delay)
    has_attitude = flight.roll[0] or any(flight.lever_arm) or scene.channels
    roll_pitch_heading = (roll, 0 * roll, 90 + 0 * roll) if has_attitude else ()
    return Navigation(
        point[:, :2],
        False,
        point[:, 2],
        None if faults.no_clearance else clearance,
        _START_OF_2017 + elapsed,
        *roll_pitch_heading,
    )


def _world(scene: Scene, antenna: Floats) -> World:
    """Return the ice and the radar in the form that the compiled loop takes."""
    radar, surface, layers = scene.radar, scene.surface, scene.firn_layers
    interfaces = np.cumsum([0.0, *(thickness for thickness, _ in layers)])
    indices = np.array([1.0, *(index for _, index in layers), scene.ice_index])
    if scene.flight.height == 0:  # a ground radar's paths cross no air
        interfaces, indices = interfaces[1:], indices[1:]
    air_contents = sorted(scene.firn_air_content, key=lambda point: point[0])
    places, scales = np.transpose(air_contents or [(0.0, 1.0)])
    amplitude, wavelength = surface.undulation
    slope = np.tan(np.radians(surface.slope))
    slope_in_y = -np.tan(np.radians(surface.cross_slope))
    return World(
        surface=np.array([surface.elevation, slope, amplitude, 2 * np.pi / wavelength, slope_in_y]),
        interfaces=interfaces,
        indices=indices,
        firn=np.array([x_at(places, antenna), np.maximum(scales, _THINNEST_FIRN)]),
        fold=fold(scene),
        wide=scene.is_wide,
        spreading=scene.spreading,
        absorption=2 * scene.absorption / 1e3 * np.log(10) / 20,
        half_beam=float(np.radians(radar.beam / 2)),
        turns_per_metre=2 * radar.carrier_frequency / SPEED_OF_LIGHT,
        samples_per_metre=2 * radar.sample_rate / SPEED_OF_LIGHT,
        first_sample=(radar.start_time - scene.faults.system_delay) * radar.sample_rate,
        wavelet=_wavelet_table(radar),
    )


def _wavelet_table(radar: SceneRadar) -> Samples:
    """Return an echo's samples, as fraction of a sample by which it is late × tap."""
    cell = radar.sample_rate / radar.bandwidth  # samples
    if radar.chirp_duration:
        half = int(abs(radar.chirp_duration) * radar.sample_rate) + 2
    else:
        half = int(np.ceil((6 if radar.range_window == "hann" else 40) * cell))
    lag = (np.arange(-half, half + 1) - np.linspace(0, 1, _WAVELET_STEPS + 1)[:, None]) / cell
    taps = _wavelet(radar, lag)
    if radar.chirp_duration:
        return taps.astype(np.complex64)
    taps *= np.clip(3 * (1 - np.abs(lag) * cell / half), 0, 1)  # the sidelobes fade out
    return taps.astype(np.float32)


def _wavelet(radar: SceneRadar, lag: Floats) -> Samples:
    """Return an echo, compressed or raw, against its lag in range cells."""
    if cells := radar.chirp_duration * radar.bandwidth:
        sweep = np.exp(1j * np.pi * (lag - abs(cells) / 2) ** 2 / cells)
        return np.asarray(sweep * ((lag >= 0) & (lag < abs(cells))))
    shape = np.sinc(lag)
    if radar.range_window == "hann":
        shape += (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
    return shape


class _Receiver:
    """What one channel adds to the echoes, and does to them. `gain` is complex, at each pulse."""

    def __init__(self, scene: Scene, channel: int, gain: Complexes) -> None:
        radar, faults = scene.radar, scene.faults
        self._scene, self._gain = scene, gain
        self._seed = (channel,) if channel else ()  # the first channel's noise is a lone antenna's
        self._time = radar.start_time + np.arange(radar.samples) / radar.sample_rate
        # The direct wave and the coherent noise are the same in every pulse.
        amplitude, delay = faults.direct_wave
        lag = (self._time - faults.system_delay - delay) * radar.bandwidth
        direct = _wavelet(radar, lag) * np.exp(-2j * np.pi * radar.carrier_frequency * delay)
        stripes = faults.coherent_noise * self._gaussian(scene.generator("faults", 0, *self._seed))
        self._leakage = np.asarray(amplitude * direct + stripes, np.complex64)
        count = min(faults.bursts[1], scene.pulse_count)
        self._bursts = scene.generator("faults", 1).choice(scene.pulse_count, count, replace=False)

    def noise(self, start: int, stop: int) -> Complexes:
        """Return records of noise. Each is seeded singly, so any split of the line agrees."""
        scene = self._scene
        records = np.zeros((stop - start, scene.radar.samples), np.complex64)
        if scene.noise:
            for pulse, record in enumerate(records, start):
                random = scene.generator("noise", pulse, *self._seed)
                random.standard_normal(dtype=np.float32, out=record.view(np.float32))
            records *= np.float32(scene.noise / np.sqrt(2))
        return records

    def with_faults(self, records: Complexes, start: int) -> Samples:
        """Return the records from pulse `start` on, as they are stored. The input is changed."""
        faults, radar, stop = self._scene.faults, self._scene.radar, start + len(records)
        records += self._leakage
        for pulse in self._bursts[(start <= self._bursts) & (self._bursts < stop)]:
            random = self._scene.generator("bursts", pulse)
            records[pulse - start] += faults.bursts[0] * self._gaussian(random)
        records[:, self._time >= faults.gain_step[1]] *= faults.gain_step[0]
        records *= self._gain[start:stop, None]
        if radar.real:
            carrier = np.exp(2j * np.pi * radar.carrier_frequency * self._time)
            records = np.ascontiguousarray((records * carrier).real, np.float32)
        if faults.clipping:
            parts = records.view(np.float32)
            np.clip(parts, -faults.clipping, faults.clipping, out=parts)
        return records.conj() if faults.conjugate else records

    def _gaussian(self, random: np.random.Generator) -> Complexes:
        """Return a record of complex noise of unit rms."""
        real, imag = random.standard_normal((2, len(self._time)))
        return np.asarray((real + 1j * imag) / np.sqrt(2))


@dataclass(frozen=True)
class _Echoes:
    """A source of echoes that computes each block of pulses when it is read."""

    receivers: list[_Receiver]
    is_array: bool
    antenna: Floats
    array: Records  # pulse × channel
    world: World
    scatterers: Records

    def read(self, start: int, stop: int) -> Samples:
        antenna = self.antenna[start:stop]
        x, reach = self.scatterers["x"], self.scatterers["reach"]
        seen = self.scatterers[(x + reach >= antenna[0, 0]) & (x - reach <= antenna[-1, 0])]
        corners = len(self.world.interfaces) + 2
        path, scratch = np.zeros((ROWS, corners)), np.zeros((3, corners))
        echo = np.stack([each.noise(start, start + len(antenna)) for each in self.receivers])
        add_echoes(echo, antenna, self.array[start:stop], seen, self.world, path, scratch)
        records = [r.with_faults(own, start) for r, own in zip(self.receivers, echo, strict=True)]
        return np.stack(records) if self.is_array else records[0]
