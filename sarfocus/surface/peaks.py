"""The first strong echo in each of some records."""

from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.pulses import Radar, clear_blanks
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, Samples, vertex
from sarfocus.sampling.baseband import Baseband

_SAMPLES_PER_CELL = 4
_LEADING_SHARE = 0.3  # of the strongest echo's amplitude
_LEAST_CONTRAST = 6.0  # amplitude over the record's median; noise alone stays under 4


@dataclass(frozen=True)
class Profiles:
    """Finely sampled echoes against range, which is c·twtt/2."""

    echoes: Complexes  # pulse × sample
    amplitude: Floats
    start: Floats  # m
    step: float  # m
    turns_per_metre: float  # by which the echoes' reference runs ahead of the carrier

    @classmethod
    def of(cls, radar: Radar, samples: Samples, start_time: Floats) -> "Profiles":
        clear_blanks(samples)
        if not radar.has_phase:
            step = radar.sample_interval * SPEED_OF_LIGHT / 2
            return cls(samples, samples, start_time * SPEED_OF_LIGHT / 2, step, 0.0)
        baseband = Baseband.of(radar)
        factor = int(np.ceil(_SAMPLES_PER_CELL * radar.bandwidth / baseband.rate - 0.35))
        # The taper keeps a strong echo's sidelobes from passing for echoes, whatever the radar's.
        taper = np.cos(np.pi * np.clip(baseband.offsets / (1.1 * radar.bandwidth), -0.5, 0.5)) ** 2
        count = int(radar.duration * max(factor, 1) * baseband.rate) + 1
        echoes = baseband.resample(samples, start_time, max(factor, 1), taper)[:, :count]
        return cls(
            echoes,
            np.abs(echoes),
            start_time * SPEED_OF_LIGHT / 2,
            SPEED_OF_LIGHT / (2 * max(factor, 1) * baseband.rate),
            2 * (baseband.frequency - radar.carrier_frequency) / SPEED_OF_LIGHT,
        )

    def first_echo(
        self, nearest: Floats | float, farthest: Floats | float = np.inf, clear: bool = True
    ) -> tuple[Floats, Complexes]:
        """Its range and its value, between two ranges; NaN and 0 where there is none.

        If `clear`, it must also stand well above the noise.
        """
        amplitude, inner = self.amplitude, self.amplitude[:, 1:-1]
        number = np.arange(1, amplitude.shape[1] - 1)
        first, last = (((end - self.start) / self.step)[:, None] for end in (nearest, farthest))
        is_peak = (inner >= amplitude[:, :-2]) & (inner > amplitude[:, 2:])
        peaks = inner * (is_peak & (first < number) & (number < last))
        threshold = _LEADING_SHARE * peaks.max(axis=1)
        if clear:
            threshold = np.maximum(threshold, _LEAST_CONTRAST * np.median(inner[:, ::4], axis=1))
        strong = peaks > threshold[:, None]
        place, row, found = strong.argmax(axis=1) + 1, np.arange(len(inner)), strong.any(axis=1)
        offset = vertex(*(amplitude[row, place + step].astype(float) for step in (-1, 0, 1)))
        turn = np.exp(2j * np.pi * self.turns_per_metre * (self.start + place * self.step))
        return (
            np.where(found, self.start + (place + offset) * self.step, np.nan),
            self.echoes[row, place] * turn * found,
        )
