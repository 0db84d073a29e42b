"""What the instrument does to the echoes: it adds noise and leakage, and it distorts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarfocus.numerics import Complexes, Floats, Integers, Samples
from sarfocus.simulation.scene import Scene, SceneRadar
from sarfocus.simulation.shapes import generator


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
