"""Records, turned into the finely sampled coefficients that `spline` reads."""

import numpy as np

from sarfocus.focusing.fast.interpolation import spline_prefilter
from sarfocus.focusing.fast.lanes import WIDTH, Lanes, in_turn, load, single, store
from sarfocus.focusing.fast.records import LEAD, aligned_zeros
from sarfocus.numerics import Complexes, Floats, Samples, smooth_step
from sarfocus.numerics.compiling import compiled, inlined
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import Radar

_REACH, _TAPER = 36, 12  # samples. This much of the filter gives its response to −64 dB.
_RUN = 3 * WIDTH  # values filtered at once, so that they share each tap


class Resampler:
    """Doubles the sample rate with a Fourier transform. It works for any record."""

    def __init__(self, radar: Radar) -> None:
        self.baseband = Baseband.of(radar)
        self.rate = 2 * self.baseband.rate  # Hz
        self._fine = aligned_zeros((radar.pulses_per_read, 2 * self.baseband.count), np.complex64)

    @staticmethod
    def of(radar: Radar) -> "Resampler":
        return (_FilterResampler if Baseband.of(radar).rolls_off_gently else Resampler)(radar)

    def begin(self, samples: Samples, start_time: Floats) -> Complexes:
        """The pulses in a form in which they can be scaled and added."""
        return self.baseband.spectra(samples, start_time)

    def finish(self, pulses: Complexes, share: Floats) -> Floats:
        """Each times its share, with real and imaginary parts in turn. The buffer is reused."""
        cycles = self.baseband.offsets / self.rate
        gain = spline_prefilter(cycles) * np.exp(-2j * np.pi * LEAD * cycles)
        return self.baseband.synthesise(pulses * share[:, None], gain, self._fine).view(np.float32)


class _FilterResampler(Resampler):
    """Where the band rolls off gently, the same filter is short, and quicker to apply directly."""

    def __init__(self, radar: Radar) -> None:
        super().__init__(radar)
        cycles = np.linspace(0, 0.25, 512, endpoint=False) + 0.25 / 1024  # of the fine samples
        response = self.baseband.response(cycles * self.rate) * spline_prefilter(cycles)
        lag = np.arange(2 * _REACH) / 2
        taps = np.cos(4 * np.pi * np.outer(lag, cycles)) @ response / len(cycles)
        taps[0] /= 2  # the middle sample is both of its pair
        self._taps = (taps * smooth_step((_REACH - lag) / _TAPER)).astype(np.float32)
        self._count = -(-(radar.sample_count + LEAD) // _RUN) * _RUN
        self._fine = aligned_zeros((radar.pulses_per_read, 2 * self._count), np.complex64)

    def begin(self, samples: Samples, start_time: Floats) -> Complexes:
        return samples

    def finish(self, pulses: Complexes, share: Floats) -> Floats:
        parts = (*self.baseband.ends.mirrored(pulses), pulses)
        before, after, samples = (np.ascontiguousarray(p).view(np.float32) for p in parts)
        record = np.zeros(2 * (self._count + 2 * _REACH + 1), np.float32)
        _filter(before, samples, after, self._taps, share, record, self._fine.view(np.float32))
        return np.asarray(self._fine.view(np.float32))


@compiled
def _filter(
    heads: Floats,
    samples: Floats,
    tails: Floats,
    taps: Floats,
    share: Floats,
    record: Floats,
    fine: Floats,
) -> None:
    """Even taps give the values on the samples, and odd ones those between."""
    first, zeros = 2 * _REACH + LEAD, (single(0), single(0), single(0))
    for pulse in range(len(samples)):
        _copy(heads[pulse], share[pulse], record[first - heads.shape[1] :])
        _copy(samples[pulse], share[pulse], record[first:])
        _copy(tails[pulse], share[pulse], record[first + samples.shape[1] :])
        for start in range(0, fine.shape[1] // 2, _RUN):
            middle, on, between = start + 2 * _REACH, zeros, zeros
            after = _load_run(record, middle)
            for lag in range(_REACH):
                before = _load_run(record, middle - 2 * lag)
                on = _add_pairs(on, taps[np.uint64(2 * lag)], before, after)
                after = _load_run(record, middle + 2 * lag + 2)
                between = _add_pairs(between, taps[np.uint64(2 * lag + 1)], before, after)
            for number in range(3):
                slot = 2 * (start + number * WIDTH)
                both = in_turn(on[number], between[number], 2)
                store(fine[pulse], slot, both[0])
                store(fine[pulse], slot + WIDTH, both[1])


Run = tuple[Lanes, Lanes, Lanes]


@inlined
def _copy(values: Floats, factor: float, copy: Floats) -> None:
    for index in range(len(values)):
        copy[index] = factor * values[index]


@inlined
def _load_run(values: Floats, start: int) -> Run:
    return load(values, start), load(values, start + WIDTH), load(values, start + 2 * WIDTH)


@inlined
def _add_pairs(total: Run, tap: float, before: Run, after: Run) -> Run:
    return (
        total[0] + tap * (before[0] + after[0]),
        total[1] + tap * (before[1] + after[1]),
        total[2] + tap * (before[2] + after[2]),
    )
