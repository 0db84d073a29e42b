"""Band-limited resampling of echoes, real or complex, as complex baseband.

A record that starts or ends inside a strong echo has a step there, which a Fourier transform would
spread over the whole record and round to its other end. Two things keep it local. Each end is
continued (`RecordEnds`), so that there is no step. And the spectrum falls smoothly to zero outside
the band, so that what is left dies out within a few dozen samples.
"""

from functools import cached_property

import numpy as np
import scipy.fft

from sarfocus.numerics import Complexes, Floats, Samples, smooth_step, strips
from sarfocus.pulses import Radar

_MIRRORED_CELLS = 24  # range cells, or complex samples, that are added at each end of a record
_FADED_CELLS = 4  # range cells at the end of a real record, in which it gives way to its drift
_SHORT_SILENCE = 8  # samples between the two mirror images, if the roll-off is gentle
_LONG_SILENCE = 96  # range cells, or complex samples, between them if it is sharp or absent
_ROLL_OFF = 0.1  # share of the bandwidth, outside each edge of a real record's band
_NARROWEST_ROLL_OFF = 0.02  # share of a complex record's sample rate; a narrower one rings
_WIDEST_ROLL_OFF = 0.07  # share of a complex record's sample rate
_CACHED_VALUES = 49_152  # in a strip that stays in the processor's cache


class Baseband:
    """How one radar's records become spectra, and spectra become finely sampled echoes.

    The echo at two-way time t is `resampled(t) · exp(+j2π·frequency·t)`, as an analytic signal.
    For real records, `frequency` is that of the transform's bin nearest the carrier.
    """

    def __init__(self, radar: Radar) -> None:
        self.radar, self.ends = radar, RecordEnds(radar)
        # A record is padded to `_length` samples, which last `_period` seconds.
        least, cell = radar.sample_count + 2 * self.ends.count, radar.samples_per_cell
        if radar.is_complex:
            least += _SHORT_SILENCE if cell > 1.3 else _LONG_SILENCE
            self._length = 2 * scipy.fft.next_fast_len((least + 1) // 2, real=True)
            self._period = self._length * radar.sample_interval
            self.count, self.frequency = self._length, radar.carrier_frequency
        else:
            self._length = scipy.fft.next_fast_len(least + int(_LONG_SILENCE * cell), real=True)
            self._period = self._length * radar.sample_interval
            half = int(radar.bandwidth * (0.5 + _ROLL_OFF) * self._period) + 2
            self.count = 2 * scipy.fft.next_fast_len(half, real=True)  # frequencies kept
            self.frequency = round(radar.carrier_frequency * self._period) / self._period  # Hz
        self.rate = self.count / self._period  # of resampled records before any oversampling, Hz
        self.offsets = np.fft.fftfreq(self.count, 1 / self.rate)  # from `frequency`, Hz
        self._roll_off = min(0.5 - 0.5 / cell, _WIDEST_ROLL_OFF)  # if the records are complex
        self.rolls_off_gently = radar.is_complex and self._roll_off == _WIDEST_ROLL_OFF
        self._band = self.response(self.offsets)

    @property
    def width(self) -> float:
        """The width of the band that passes at over half strength, Hz."""
        return float(np.mean(self._band > self._band.max() / 2) * self.rate)

    def resample(
        self, samples: Samples, start_time: Floats, factor: int, gain: Samples | float = 1.0
    ) -> Complexes:
        """Return the records at `factor` times `rate`, over one period from their own start times.

        `gain` is a filter's response at `offsets`, for all pulses or for each.
        """
        fine = np.empty((len(samples), factor * self.count), np.complex64)
        return self.synthesise(self.spectra(samples, start_time), gain, fine)

    def synthesise(self, spectra: Complexes, gain: Samples | float, fine: Complexes) -> Complexes:
        """Fill `fine`, whose length sets the rate, with the records of `spectra` times `gain`."""
        gain = np.asarray(gain * self._band / self._length, np.complex64)
        gain, half = np.broadcast_to(gain, spectra.shape), self.count // 2
        # An FFT takes eight rows at once.
        for some in strips(slice(0, len(spectra)), fine.shape[1], 8, _CACHED_VALUES):
            padded = fine[some]
            padded[:, half:-half] = 0
            np.multiply(spectra[some, :half], gain[some, :half], out=padded[:, :half])
            np.multiply(spectra[some, half:], gain[some, half:], out=padded[:, -half:])
            padded[:] = scipy.fft.ifft(padded, norm="forward", overwrite_x=True)
        return fine

    def spectra(self, samples: Samples, start_time: Floats) -> Complexes:
        """Return spectra as pulse × `offsets`, with phases referred to each record's start."""
        if self.radar.is_complex:
            padded = self.ends.continued(samples, self._length)
            return np.asarray(scipy.fft.fft(padded, overwrite_x=True))
        # The median is the offset of the quiet samples; a strong direct wave would bias the mean.
        samples = samples - np.median(samples, axis=1, keepdims=True)
        whole = scipy.fft.fft(self.ends.continued(samples, self._length))
        bins = np.rint((self.frequency + self.offsets) * self._period).astype(int)
        spectra: Complexes = whole[:, bins % self._length]
        spectra *= np.exp(-2j * np.pi * self.frequency * start_time)[:, None]
        return spectra

    def response(self, offsets: Floats) -> Floats:
        """Return the filter's gain. In the band it is 1, or 2 to make real records analytic."""
        radar = self.radar
        nyquist = 0.5 / radar.sample_interval
        if radar.is_complex:
            if self._roll_off < _NARROWEST_ROLL_OFF:
                return np.ones(len(offsets))
            return smooth_step((nyquist - np.abs(offsets)) * radar.sample_interval / self._roll_off)
        frequency = self.frequency + offsets
        # The taper must end before the band's mirror image begins.
        floor = radar.carrier_frequency // nyquist * nyquist
        taper = _ROLL_OFF * radar.bandwidth
        lowest = max(radar.carrier_frequency - radar.bandwidth / 2 - taper, floor)
        highest = min(radar.carrier_frequency + radar.bandwidth / 2 + taper, floor + nyquist)
        return 2 * smooth_step(np.minimum(frequency - lowest, highest - frequency) / taper)


class RecordEnds:
    """Continues each end of a record by its fading mirror image, so that an FFT meets no step.

    The mirror stands half a sample out, which cancels the end's part at the Nyquist frequency: the
    part that rings. Real RF also drifts. A drift that turned back at the mirror would be an echo,
    so it carries straight on instead. Arrays here run inwards from the mirror.
    """

    def __init__(self, radar: Radar) -> None:
        cell = 1.0 if radar.is_complex else radar.samples_per_cell
        self.radar = radar
        self.count = min(int(_MIRRORED_CELLS * cell), radar.sample_count)  # added at each end
        self._place = (np.arange(self.count, dtype=np.float32) + 0.5) / self.count
        self._fade = smooth_step(1 - self._place)

    def continued(self, samples: Samples, length: int) -> Samples:
        """Return records padded to `length`. What comes before each wraps round to its end."""
        count, stop = self.count, self.radar.sample_count
        padded = np.empty((len(samples), length), samples.dtype)
        padded[:, :stop], padded[:, stop:] = samples, 0
        if not self.radar.is_complex:
            # Noise from outside the band is far stronger than the faint echoes at a record's end,
            # and leaks into the band at any break. So there the samples give way to their drift.
            last = padded[:, stop - count : stop][:, ::-1]
            share = smooth_step(1 - self._place * _MIRRORED_CELLS / _FADED_CELLS)
            last += (self._drift(last, slice(None)) - last) * share
        before, padded[:, stop : stop + count] = self.mirrored(padded[:, :stop])
        padded[:, -count:] = before
        return padded

    def mirrored(self, samples: Samples) -> tuple[Samples, Samples]:
        """Return what comes before each record, and what comes after it."""
        first, last = samples[:, : self.count], samples[:, ::-1][:, : self.count]
        if not self.radar.is_complex:
            first, last = (end - 2 * self._drift(end, slice(1, None, 2)) for end in (first, last))
        return (first * self._fade)[:, ::-1], last * self._fade

    def _drift(self, end: Samples, terms: slice) -> Floats:
        """Return some terms of the parabola that fits the samples at each record's end."""
        powers, inverse = self._parabola
        coefficients = np.einsum("ps,ts->pt", end, inverse[terms])
        return np.asarray(np.einsum("pt,ts->ps", coefficients, powers[terms]))

    @cached_property
    def _parabola(self) -> tuple[Floats, Floats]:
        """The powers of the place, and the weights that fit their coefficients to an end."""
        powers = np.vander(self._place, 3, increasing=True).T
        weight = self._fade**4 * smooth_step(8 * self._place)
        inverse = np.linalg.pinv((powers * weight).T) * weight
        return powers.astype(np.float32), inverse.astype(np.float32)
