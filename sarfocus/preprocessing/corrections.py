"""Undo what the radar did to its echoes: compress its chirp, and correct its receivers' errors.

Both are applied as the records are read, and both give complex baseband.

Range compression divides the band by the chirp's own spectrum, and then weights it. Matched
filtering alone would leave the spectrum's ripple, which for a short chirp raises the sidelobes
above the window's.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.fft

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Complexes, Floats, Samples, cosine_window
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import Chirp, Finding, Pulses, Radar, clear_blanks, error_series
from sarfocus.settings.reader import ChannelError
from sarfocus.settings.values import WINDOWS, WindowName

_OVERSAMPLING = 1.5  # samples to a range cell that decimation must leave
_WEAKEST = 0.003  # share of the chirp's peak power spectrum, under which it is not divided out
_SPARE_CELLS = 32  # range cells of padding, so that sidelobes do not wrap round
_OPPOSITE_RATIO = 1.5  # gain in amplitude that shows a chirp to run the other way
_FINE = 64  # samples of the nominal chirp in a range cell


def compress(pulses: Pulses, window: WindowName, is_given: bool = False) -> Pulses:
    """Return the range-compressed pulses, at the delays whose whole chirp is in the record.

    A chirp that runs against its label is turned round, unless that label `is_given` by the user.
    """
    chirp = pulses.chirp
    assert chirp is not None
    compressor = _Compressor(pulses, chirp, window)
    if chirp.replica is None and chirp.duration:
        opposite = _Compressor(pulses, Chirp(-chirp.duration), window)
        samples = pulses.some_samples(6, 2)
        ours, other = compressor.usual_peak(samples), opposite.usual_peak(samples)
        if other > _OPPOSITE_RATIO * ours:
            way = "falls" if chirp.duration > 0 else "rises"
            evidence = f"the echoes are {20 * np.log10(other / ours):.0f} dB stronger if it {way}"
            finding = Finding("chirp_duration", -chirp.duration, evidence, f"the chirp {way}")
            if is_given:
                finding.warn_overruled()
            else:
                pulses, compressor = pulses.found(finding), opposite
    what = "the replica" if chirp.replica is not None else "a linear chirp"
    note = f"compressed with {what} of {compressor.duration * 1e6:.3g} µs, weighted by {window}"
    return replace(pulses.changed(compressor).noted(note), radar=compressor.output, chirp=None)


def corrected(pulses: Pulses, errors: list[ChannelError]) -> Pulses:
    """Return the pulses with a receiver's errors of gain, phase and delay undone."""
    if not errors:
        return pulses
    gain, delay = error_series(errors, len(pulses), pulses.navigation.time)
    return as_baseband(pulses).scaled(1 / gain).delayed(delay)


def as_baseband(pulses: Pulses) -> Pulses:
    """Return complex pulses, since a real record's phase cannot be turned apart from its delay."""
    if pulses.radar.is_complex:
        return pulses
    baseband = Baseband(pulses.radar)
    count, interval = int(pulses.radar.duration * baseband.rate) + 1, 1 / baseband.rate
    radar = replace(pulses.radar, sample_interval=interval, sample_count=count, is_complex=True)
    convert = partial(_as_complex, baseband, count, pulses.start_time)
    return replace(pulses.changed(convert, by_pulse=True), radar=radar)


def _as_complex(
    baseband: Baseband, count: int, start_time: Floats, samples: Samples, pulses: slice
) -> Samples:
    """Return real records as `count` complex samples each, referred to the carrier."""
    clear_blanks(samples)
    time = start_time[pulses, None] + np.arange(count) / baseband.rate
    offset = baseband.frequency - baseband.radar.carrier_frequency
    samples = baseband.resample(samples, start_time[pulses], 1)[:, :count]
    samples *= np.exp(2j * np.pi * offset * time)
    return samples


class _Compressor:
    """A filter that compresses, demodulates and decimates raw records, in two transforms."""

    def __init__(self, pulses: Pulses, chirp: Chirp, window: WindowName) -> None:
        radar, step = pulses.radar, pulses.radar.sample_interval
        self.duration = duration = chirp_length(radar, chirp)
        every = max(int(radar.samples_per_cell / _OVERSAMPLING), 1)
        least = radar.sample_count + duration / step + _SPARE_CELLS * radar.samples_per_cell
        count = scipy.fft.next_fast_len(int(least / every) + 1, real=True)
        self.length = count * every  # of the forward transform; `count` of its bins are kept
        period = self.length * step
        carrier = 0.0 if radar.is_complex else radar.carrier_frequency
        bins = round(carrier * period) + np.rint(np.fft.fftfreq(count) * count).astype(int)
        self.bins, offset = bins % self.length, bins / period - carrier

        level = np.full(radar.sample_count, 1 / radar.sample_count, np.float32)
        self.of_offset = scipy.fft.fft(level, self.length)[self.bins]

        across = 2 * offset / radar.bandwidth
        inside = np.abs(across) <= 1
        weight = cosine_window(WINDOWS[window], across) * inside
        spectrum = np.zeros(count, complex)
        spectrum[inside] = _chirp_spectrum(radar, chirp, offset[inside])
        power = np.abs(spectrum) ** 2
        gain = weight * spectrum.conj() / np.maximum(power, _WEAKEST * power.max())
        self.gain = (gain / np.mean(gain * spectrum)).astype(np.complex64)

        kept = int((radar.duration - duration) / (every * step)) + 1
        elapsed = every * step * np.arange(kept)
        turn = np.exp(2j * np.pi * (offset[0] * elapsed - carrier * pulses.start_time[0]))
        self.turn = turn.astype(np.complex64)  # refers each sample that is kept to the carrier
        self.output = replace(
            radar, sample_interval=every * step, sample_count=kept, is_complex=True
        )

    def __call__(self, samples: Samples) -> Samples:
        clear_blanks(samples)
        if np.iscomplexobj(samples):
            spectra = scipy.fft.fft(samples, self.length)[:, self.bins]
        else:
            mirrored = self.bins > self.length // 2
            whole = scipy.fft.rfft(samples, self.length)
            spectra = whole.take(np.where(mirrored, self.length - self.bins, self.bins), axis=1)
            spectra.imag[:, mirrored] *= -1
            spectra -= whole[:, :1] * self.of_offset  # RF need not swing about zero.
        spectra *= self.gain
        compressed = scipy.fft.ifft(spectra, overwrite_x=True)
        return np.asarray(compressed[:, : len(self.turn)] * self.turn)

    def usual_peak(self, samples: Samples) -> float:
        """Return the median amplitude of the strongest compressed echo in each raw record."""
        return float(np.median(np.abs(self(samples.copy())).max(axis=1)))


def chirp_length(radar: Radar, chirp: Chirp) -> float:
    """Return how long the chirp lasts, s, and refuse one that does not suit the records."""
    duration = abs(chirp.duration or 0.0)
    if chirp.replica is not None:
        if np.iscomplexobj(chirp.replica) != radar.is_complex or not chirp.replica.any():
            kind = "complex" if radar.is_complex else "real"
            raise SarfocusError(f"replica should hold a chirp, sampled as the {kind} echoes are")
        energy = np.cumsum(np.abs(_without_offset(chirp.replica)).astype(float) ** 2)
        duration = (np.searchsorted(energy, 0.995 * energy[-1]) + 1) * radar.sample_interval
    if not 1 / radar.bandwidth <= duration <= radar.duration - 8 / radar.bandwidth:
        raise SarfocusError(
            f"the chirp lasts {duration:.3g} s, which does not fit between a range cell and the "
            f"record's {radar.duration:.3g} s; give chirp_duration in seconds"
        )
    return float(duration)


def _chirp_spectrum(radar: Radar, chirp: Chirp, offset: Floats) -> Complexes:
    """Return a record's spectrum, `offset` Hz from the carrier, for a unit echo at its start."""
    from scipy.signal import czt  # slow to import

    if chirp.replica is not None:
        samples, step = _without_offset(chirp.replica), radar.sample_interval
        scale, lead = 1.0, 0.0
        if not radar.is_complex:
            offset = offset + radar.carrier_frequency
    else:  # The chirp is sampled finely, because an echo's own samples fall anywhere on it.
        assert chirp.duration is not None
        count = int(_FINE * abs(chirp.duration) * radar.bandwidth)
        step = abs(chirp.duration) / count
        middle = (np.arange(count) + 0.5) * step - abs(chirp.duration) / 2
        samples, lead = np.exp(1j * np.pi * radar.bandwidth / chirp.duration * middle**2), step / 2
        scale = step / radar.sample_interval / (1 if radar.is_complex else 2)
    order = np.argsort(offset)
    first, spacing = offset[order[0]], np.ptp(offset) / (len(offset) - 1)
    rising = czt(samples, len(offset), *np.exp(2j * np.pi * step * np.array([-spacing, first])))
    return np.asarray(scale * rising[np.argsort(order)] * np.exp(-2j * np.pi * offset * lead))


def _without_offset(replica: Samples) -> Samples:
    return replica if np.iscomplexobj(replica) else replica - float(replica.mean())
