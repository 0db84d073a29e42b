"""Undo a receiver's gain, phase and delay."""

from dataclasses import dataclass, replace

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Complexes, Floats, Samples
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import EchoSource, Pulses, clear_blanks
from sarfocus.settings.reader import ChannelError


def error_series(
    errors: list[ChannelError], count: int, time: Floats | None
) -> tuple[Complexes, Floats]:
    """The gain and the delay at each pulse."""
    gain, delay = np.ones(count, np.complex64), np.zeros(count)
    starts = [error.from_pulse for error in errors]
    for number, error in enumerate(errors):
        if error.from_time is not None:
            if time is None:
                raise SarfocusError("channel_errors has a from_time, and the file has no times")
            starts[number] = int(np.append(time >= error.from_time, True).argmax())
    for number in np.argsort(starts, kind="stable"):
        error, later = errors[number], slice(starts[number], None)
        gain[later] = 10 ** (error.gain / 20) * np.exp(1j * np.radians(error.phase))
        delay[later] = error.delay
    return gain, delay


def corrected(pulses: Pulses, errors: list[ChannelError]) -> Pulses:
    if not errors:
        return pulses
    gain, delay = error_series(errors, len(pulses), pulses.navigation.time)
    radar, echoes = pulses.radar, CorrectedEchoes(pulses.echoes, 1 / gain, pulses.start_time, None)
    if not radar.is_complex:  # a real record's phase cannot be turned apart from its delay
        echoes = replace(echoes, baseband=(baseband := Baseband.of(radar)))
        count = int(radar.duration * baseband.rate) + 1
        radar = replace(
            radar, sample_interval=1 / baseband.rate, sample_count=count, is_complex=True
        )
    return replace(pulses, echoes=echoes, radar=radar, start_time=pulses.start_time - delay)


@dataclass(frozen=True)
class CorrectedEchoes:
    echoes: EchoSource
    factor: Complexes
    start_time: Floats
    baseband: Baseband | None  # for real records

    def read(self, start: int, stop: int) -> Samples:
        samples, first = self.echoes.read(start, stop), self.start_time[start:stop]
        if baseband := self.baseband:
            clear_blanks(samples)
            count = int(baseband.radar.duration * baseband.rate) + 1
            time = first[:, None] + np.arange(count) / baseband.rate
            offset = baseband.frequency - baseband.radar.carrier_frequency
            samples = np.ascontiguousarray(baseband.resample(samples, first, 1)[:, :count])
            samples *= np.exp(2j * np.pi * offset * time)
        with np.errstate(invalid="ignore"):
            samples *= self.factor[start:stop, None]
        return samples
