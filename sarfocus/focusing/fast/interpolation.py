"""An echo at any delay and phase: the resampling of records, the spline, and the phasor.

Each record is resampled once, to twice its rate. The compiled loops then read it between those fine
samples with a cubic spline.
"""

import numpy as np

from sarfocus.focusing.fast.lanes import (
    WIDTH,
    Lanes,
    interleave_pairs,
    load,
    nearest,
    negate_odd,
    single,
    store,
    whole,
)
from sarfocus.focusing.fast.records import LEAD, aligned_zeros
from sarfocus.numerics import Complexes, Floats, Samples, smooth_step
from sarfocus.numerics.compiling import compiled, inlined
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import Radar

Triple = tuple[Lanes, Lanes, Lanes]

_REACH = 36  # samples either side; this much of the filter gives its response to −64 dB
_TAPER = 12  # samples at its ends, over which it fades
_TRIPLE = 3 * WIDTH  # values filtered at once, so that they share each tap
# This share of its curvature minimises the spline's error on twice-oversampled echoes: −58 dB if
# they fill their band, and −84 dB if they fill half of it.
_BEND = 1 / 27


class Resampler:
    """Turns records into coefficients for `spline`, at twice their rate, by Fourier transform."""

    def __init__(self, radar: Radar) -> None:
        self.baseband = Baseband(radar)
        self.rate = 2 * self.baseband.rate  # Hz
        self._fine = aligned_zeros((radar.pulses_per_read, 2 * self.baseband.count), np.complex64)

    @staticmethod
    def of(radar: Radar) -> "Resampler":
        """Return the quickest resampler that suits a radar's band."""
        return (_FilterResampler if Baseband(radar).rolls_off_gently else Resampler)(radar)

    def begin(self, samples: Samples, start_time: Floats) -> Complexes:
        """Return the pulses in a complex form in which they can be scaled and added."""
        return self.baseband.spectra(samples, start_time)

    def finish(self, pulses: Complexes, share: Floats) -> Floats:
        """Return `Chunk.echoes` from begun pulses, in a buffer that the next call reuses."""
        cycles = self.baseband.offsets / self.rate
        gain = _spline_prefilter(cycles) * np.exp(-2j * np.pi * LEAD * cycles)
        return self.baseband.synthesise(pulses * share[:, None], gain, self._fine).view(np.float32)


class _FilterResampler(Resampler):
    """A resampler for a band that rolls off gently, whose short filter is applied directly."""

    def __init__(self, radar: Radar) -> None:
        super().__init__(radar)
        cycles = np.linspace(0, 0.25, 512, endpoint=False) + 0.25 / 1024  # of the fine samples
        response = self.baseband.response(cycles * self.rate) * _spline_prefilter(cycles)
        lag = np.arange(2 * _REACH) / 2
        taps = np.cos(4 * np.pi * np.outer(lag, cycles)) @ response / len(cycles)
        taps[0] /= 2  # the middle sample is both of its pair
        self._taps = (taps * smooth_step((_REACH - lag) / _TAPER)).astype(np.float32)
        self._count = -(-(radar.sample_count + LEAD) // _TRIPLE) * _TRIPLE
        self._fine = aligned_zeros((radar.pulses_per_read, 2 * self._count), np.complex64)

    def begin(self, samples: Samples, start_time: Floats) -> Complexes:
        return samples

    def finish(self, pulses: Complexes, share: Floats) -> Floats:
        parts = (*self.baseband.ends.mirrored(pulses), pulses)
        before, after, samples = (np.ascontiguousarray(p).view(np.float32) for p in parts)
        record = np.zeros(2 * (self._count + 2 * _REACH + 1), np.float32)
        _filter(before, samples, after, self._taps, share, record, self._fine.view(np.float32))
        return np.asarray(self._fine.view(np.float32))


@inlined
def spline(nearby: tuple[Lanes, ...], x: Lanes) -> tuple[Lanes, Lanes]:
    """Return the real and imaginary echo between four complex coefficients.

    The weights are a cubic B-spline plus `_BEND` of its curvature. `x` is the place, within ±½
    sample of the coefficients' middle.
    """
    s = x * x
    outer = s * 0.25 + (1 / 48 + _BEND / 2)
    outer_slope, inner = s * (1 / 6) + (1 / 8 + _BEND), 0.5 - outer
    inner_slope = s * -0.5 + (5 / 8 - 3 * _BEND)
    outer_step, inner_step = x * outer_slope, x * inner_slope
    a, b, c, d = outer - outer_step, inner - inner_step, inner + inner_step, outer + outer_step
    real = a * nearby[0] + b * nearby[2] + c * nearby[4] + d * nearby[6]
    return real, a * nearby[1] + b * nearby[3] + c * nearby[5] + d * nearby[7]


@inlined
def phasor(half_turns: Lanes, length: Lanes) -> tuple[Lanes, Lanes]:
    """Return the real and imaginary parts of length · exp(jπ·half_turns), to 4 parts in 10⁴ rms."""
    count = nearest(half_turns)
    x, length = half_turns - count, negate_odd(length, whole(count))
    s = x * x
    cosine = 0.9995785 + s * (-4.899086 + s * 3.623801)
    return length * cosine, (length * x) * (3.14087 + s * (-5.141578 + s * 2.317425))


def _spline_prefilter(cycles_per_sample: Floats) -> Floats:
    """Return the gain at each frequency that turns samples into coefficients for `spline`."""
    bend = _BEND * (2 * np.pi * cycles_per_sample) ** 2
    gain: Floats = 1 / (np.sinc(cycles_per_sample) ** 4 * (1 - bend))
    return gain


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
    """Fill `fine` with each record, between its mirrored ends, times its share, at twice the rate.

    Even taps give the values on the samples, and odd ones those between. `record` is scratch space.
    """
    first, zeros = 2 * _REACH + LEAD, (single(0), single(0), single(0))
    for pulse in range(len(samples)):
        _copy(heads[pulse], share[pulse], record[first - heads.shape[1] :])
        _copy(samples[pulse], share[pulse], record[first:])
        _copy(tails[pulse], share[pulse], record[first + samples.shape[1] :])
        for start in range(0, fine.shape[1] // 2, _TRIPLE):
            middle, on, between = start + 2 * _REACH, zeros, zeros
            after = _load_triple(record, middle)
            for lag in range(_REACH):
                before = _load_triple(record, middle - 2 * lag)
                on = _add_pairs(on, taps[np.uint64(2 * lag)], before, after)
                after = _load_triple(record, middle + 2 * lag + 2)
                between = _add_pairs(between, taps[np.uint64(2 * lag + 1)], before, after)
            for number in range(3):
                slot = 2 * (start + number * WIDTH)
                both = interleave_pairs(on[number], between[number])
                store(fine[pulse], slot, both[0])
                store(fine[pulse], slot + WIDTH, both[1])


@inlined
def _copy(values: Floats, factor: float, copy: Floats) -> None:
    for index in range(len(values)):
        copy[index] = factor * values[index]


@inlined
def _load_triple(values: Floats, start: int) -> Triple:
    return load(values, start), load(values, start + WIDTH), load(values, start + 2 * WIDTH)


@inlined
def _add_pairs(total: Triple, tap: float, before: Triple, after: Triple) -> Triple:
    return (
        total[0] + tap * (before[0] + after[0]),
        total[1] + tap * (before[1] + after[1]),
        total[2] + tap * (before[2] + after[2]),
    )
