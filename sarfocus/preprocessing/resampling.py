"""Band-limited resampling of echoes, real or complex, as complex baseband.

A record that starts or ends inside a strong echo has a step there, which a Fourier transform would
spread over the whole record and round to its other end. Two things keep it local. Each end is
continued (`record_ends`), so that there is no step. And the spectrum falls smoothly to zero outside
the band, so that what is left dies out within a few dozen samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from sarfocus.numerics import Complexes, Floats, Samples, cached_strips, smooth_step
from sarfocus.pulses import Radar

# JOINED sampling.record_ends
# Continue records beyond their ends, so that a transform meets no step there.

_MIRRORED_CELLS = 24
_CALMED_CELLS = 4


@dataclass(frozen=True)
class RecordEnds:
    """Each end is followed by its own fading mirror image.

    The mirror stands half a sample out, which cancels the end's part at the Nyquist frequency: the
    part that rings. Real RF also drifts. A drift that turned back at the mirror would be an echo,
    so it carries straight on instead. Arrays here run inwards from the mirror.
    """

    radar: Radar

    @property
    def count(self) -> int:
        """Samples added at each end."""
        cell = 1.0 if self.radar.is_complex else self.radar.samples_per_cell
        return min(int(_MIRRORED_CELLS * cell), self.radar.sample_count)

    def continued(self, samples: Samples, length: int) -> Samples:
        """Records of `length` samples. What comes before each wraps round to its end."""
        count, stop = self.count, self.radar.sample_count
        padded = np.empty((len(samples), length), samples.dtype)
        padded[:, :stop], padded[:, stop:] = samples, 0
        if not self.radar.is_complex:
            # Noise from outside the band is far stronger than the faint echoes at a record's end,
            # and leaks into the band at any break. So there the samples give way to their drift.
            last = padded[:, stop - count : stop][:, ::-1]
            last += (self._drift(last, slice(None)) - last) * self._calm
        before, padded[:, stop : stop + count] = self.mirrored(padded[:, :stop])
        padded[:, -count:] = before
        return padded

    def mirrored(self, samples: Samples) -> tuple[Samples, Samples]:
        """What comes before each record, and what comes after it."""
        first, last = samples[:, : self.count], samples[:, ::-1][:, : self.count]
        if not self.radar.is_complex:
            first, last = (end - 2 * self._drift(end, slice(1, None, 2)) for end in (first, last))
        return (first * self._fade)[:, ::-1], last * self._fade

    def _drift(self, end: Samples, terms: slice) -> Floats:
        """Some terms of the parabola that fits the samples."""
        powers, inverse = self._parabola
        coefficients = np.einsum("ps,ts->pt", end, inverse[terms])
        return np.asarray(np.einsum("pt,ts->ps", coefficients, powers[terms]))

    @cached_property
    def _place(self) -> Floats:
        return (np.arange(self.count, dtype=np.float32) + 0.5) / self.count

    @cached_property
    def _fade(self) -> Floats:
        return smooth_step(1 - self._place)

    @cached_property
    def _calm(self) -> Floats:
        return smooth_step(1 - self._place * _MIRRORED_CELLS / _CALMED_CELLS)

    @cached_property
    def _parabola(self) -> tuple[Floats, Floats]:
        """The powers of the place, and the weights that give their coefficients."""
        powers = np.vander(self._place, 3, increasing=True).T
        weight = self._fade**4 * smooth_step(8 * self._place)
        inverse = np.linalg.pinv((powers * weight).T) * weight
        return powers.astype(np.float32), inverse.astype(np.float32)


# JOINED sampling.baseband

# Range cells of silence between the two mirror images. A sharp roll-off, or none, needs more.
_SHORT_SILENCE, _LONG_SILENCE = 8, 96
_ROLL_OFF = 0.1  # of the bandwidth, outside each edge of a real record's band
# Width of a complex record's roll-off, over the sample rate. Any narrower, and it rings by itself.
_LEAST_SPARE, _MOST_SPARE = 0.02, 0.07


@dataclass(frozen=True)
class Baseband:
    """How one radar's records become spectra, and spectra become finely sampled echoes.

    The echo at two-way time t is `resampled(t) · exp(+j2π·frequency·t)`, as an analytic signal.
    """

    radar: Radar
    ends: RecordEnds
    padded_count: int  # length of the forward transform
    count: int  # frequencies kept
    centre: int  # for real records, the bin that moves to zero frequency

    @classmethod
    def of(cls, radar: Radar) -> "Baseband":
        cell = 1.0 if radar.is_complex else radar.samples_per_cell
        ends = RecordEnds(radar)
        roomy = radar.is_complex and radar.samples_per_cell > 1.3
        silence = _SHORT_SILENCE if roomy else _LONG_SILENCE * cell
        least = radar.sample_count + 2 * ends.count + int(silence)
        if radar.is_complex:
            count = 2 * scipy.fft.next_fast_len((least + 1) // 2, real=True)
            return cls(radar, ends, count, count, 0)
        padded = scipy.fft.next_fast_len(least, real=True)
        period = padded * radar.sample_interval
        half = int(radar.bandwidth * (0.5 + _ROLL_OFF) * period) + 2
        count = 2 * scipy.fft.next_fast_len(half, real=True)
        return cls(radar, ends, padded, count, round(radar.carrier_frequency * period))

    @property
    def period(self) -> float:
        """Of the padded record, s."""
        return self.padded_count * self.radar.sample_interval

    @property
    def rate(self) -> float:
        """Of the resampled records before any oversampling, Hz."""
        return self.count / self.period

    @property
    def width(self) -> float:
        """Of the band that passes at over half strength, Hz."""
        return float(np.mean(self._band > self._band.max() / 2)) * self.rate

    @property
    def frequency(self) -> float:
        """The carrier, or for real records the transform's nearest frequency, Hz."""
        return self.radar.carrier_frequency if self.radar.is_complex else self.centre / self.period

    @property
    def offsets(self) -> Floats:
        """Each bin's distance from `frequency`, Hz."""
        return np.fft.fftfreq(self.count, 1 / self.rate)

    @property
    def rolls_off_gently(self) -> bool:
        """Whether the records are complex, with room for the widest roll-off."""
        return self.radar.is_complex and self._spare == _MOST_SPARE

    def resample(
        self, samples: Samples, start_time: Floats, factor: int, gain: Samples | float = 1.0
    ) -> Complexes:
        """Records at `factor` times `rate`, over one period from their own start times.

        `gain` is a filter's response at `offsets`, for all pulses or for each.
        """
        fine = np.empty((len(samples), factor * self.count), np.complex64)
        return self.synthesise(self.spectra(samples, start_time), gain, fine)

    def synthesise(self, spectra: Complexes, gain: Samples | float, fine: Complexes) -> Complexes:
        """The same from `spectra`, into `fine`, whose length sets the rate."""
        gain = np.asarray(gain * self._band / self.padded_count, np.complex64)
        gain, half = np.broadcast_to(gain, spectra.shape), self.count // 2
        for some in cached_strips(len(spectra), fine.shape[1]):
            padded = fine[some]
            padded[:, half:-half] = 0
            np.multiply(spectra[some, :half], gain[some, :half], out=padded[:, :half])
            np.multiply(spectra[some, half:], gain[some, half:], out=padded[:, -half:])
            done = scipy.fft.ifft(padded, norm="forward", overwrite_x=True)
            if not np.may_share_memory(done, padded):
                padded[:] = done
        return fine

    def spectra(self, samples: Samples, start_time: Floats) -> Complexes:
        """Pulse × `offsets`, with phases referred to each record's start."""
        spectra: Complexes
        if self.radar.is_complex:
            spectra = scipy.fft.fft(
                self.ends.continued(samples, self.padded_count), overwrite_x=True
            )
            return spectra
        # The median is the offset of the quiet samples; a strong direct wave would bias the mean.
        samples = samples - np.median(samples, axis=1, keepdims=True)
        whole = scipy.fft.fft(self.ends.continued(samples, self.padded_count))
        bins = self.centre + np.rint(self.offsets * self.period).astype(int)
        spectra = whole[:, bins % self.padded_count]
        spectra *= np.exp(-2j * np.pi * self.frequency * start_time)[:, None]
        return spectra

    def response(self, offsets: Floats) -> Floats:
        """1 across the band, or 2 for real records, which makes an analytic signal of them."""
        radar = self.radar
        nyquist = 0.5 / radar.sample_interval
        if radar.is_complex:
            if self._spare < _LEAST_SPARE:
                return np.ones(len(offsets))
            return smooth_step((nyquist - np.abs(offsets)) * radar.sample_interval / self._spare)
        frequency = self.frequency + offsets
        # The taper must end before the band's mirror image begins.
        floor = radar.carrier_frequency // nyquist * nyquist
        taper = _ROLL_OFF * radar.bandwidth
        lowest = max(radar.carrier_frequency - radar.bandwidth / 2 - taper, floor)
        highest = min(radar.carrier_frequency + radar.bandwidth / 2 + taper, floor + nyquist)
        return 2 * smooth_step(np.minimum(frequency - lowest, highest - frequency) / taper)

    @cached_property
    def _band(self) -> Floats:
        return self.response(self.offsets)

    @property
    def _spare(self) -> float:
        return min(0.5 - 0.5 / self.radar.samples_per_cell, _MOST_SPARE)
