"""Band-limited resampling of echoes, real or complex, as complex baseband."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from sarfocus.arrays import Complexes, Floats, Samples
from sarfocus.pulses import Radar

_PADDING = 48  # samples of silence, so that a record's start does not ring into its end
_CACHED_PULSES = 32  # transformed at a time, so that they stay in the processor's cache
_ROLL_OFF = 0.1  # of the bandwidth, outside each edge of the band


@dataclass(frozen=True)
class Baseband:
    """How one radar's records become spectra, and spectra become finely sampled echoes.

    The echo at two-way time t is `resampled(t) · exp(+j2π·frequency·t)`, as an analytic signal.
    """

    radar: Radar
    padded_count: int  # length of the forward transform
    count: int  # frequencies kept
    centre: int  # for real records, the bin that moves to zero frequency

    @classmethod
    def of(cls, radar: Radar) -> "Baseband":
        if radar.is_complex:
            count = 2 * scipy.fft.next_fast_len((radar.sample_count + _PADDING + 1) // 2, real=True)
            return cls(radar, count, count, 0)
        padding = _PADDING / (radar.bandwidth * radar.sample_interval)
        padded = scipy.fft.next_fast_len(radar.sample_count + int(padding), real=True)
        period = padded * radar.sample_interval
        half = int(radar.bandwidth * (0.5 + _ROLL_OFF) * period) + 2
        count = 2 * scipy.fft.next_fast_len(half, real=True)
        return cls(radar, padded, count, round(radar.carrier_frequency * period))

    @property
    def period(self) -> float:
        """Of the padded record, s."""
        return self.padded_count * self.radar.sample_interval

    @property
    def rate(self) -> float:
        """Width of the band that is kept, Hz."""
        return self.count / self.period

    @property
    def frequency(self) -> float:
        """The carrier, or for real records the transform's nearest frequency, Hz."""
        return self.radar.carrier_frequency if self.radar.is_complex else self.centre / self.period

    @property
    def offsets(self) -> Floats:
        """Each bin's distance from `frequency`, Hz."""
        return np.fft.fftfreq(self.count, 1 / self.rate)

    def resample(
        self,
        samples: Samples,
        start_time: Floats,
        factor: int,
        gain: Samples | float = 1.0,
        out: Complexes | None = None,
    ) -> Complexes:
        """Records at `factor` times `rate`, over one period from their own start times.

        `gain` is a filter's response at `offsets`, for all pulses or for each.
        """
        gain = np.asarray(gain / self.padded_count, np.complex64)
        gain, half = np.broadcast_to(gain, (len(samples), self.count)), self.count // 2
        fine = np.empty((len(samples), factor * self.count), np.complex64) if out is None else out
        for start in range(0, len(samples), _CACHED_PULSES):
            some = slice(start, min(start + _CACHED_PULSES, len(samples)))
            spectra, padded = self._spectra(samples[some], start_time[some]), fine[some]
            padded[:, half:-half] = 0
            np.multiply(spectra[:, :half], gain[some, :half], out=padded[:, :half])
            np.multiply(spectra[:, half:], gain[some, half:], out=padded[:, -half:])
            done = scipy.fft.ifft(padded, norm="forward", overwrite_x=True)
            if not np.may_share_memory(done, padded):
                padded[:] = done
        return fine

    def _spectra(self, samples: Samples, start_time: Floats) -> Complexes:
        spectra: Complexes
        if self.radar.is_complex:
            spectra = scipy.fft.fft(samples, self.padded_count)
            return spectra
        # The median is the offset of the quiet samples; a strong direct wave would bias the mean.
        offset = np.median(samples, axis=1, keepdims=True)
        whole = scipy.fft.fft(samples - offset, self.padded_count)
        bins = self.centre + np.rint(self.offsets * self.period).astype(int)
        spectra = whole[:, bins % self.padded_count] * self._band().astype(np.float32)
        spectra *= np.exp(-2j * np.pi * self.frequency * start_time)[:, None]
        return spectra

    def _band(self) -> Floats:
        """2 across the band, for an analytic signal. A sharp edge would make strong echoes ring."""
        radar = self.radar
        frequency = self.frequency + self.offsets
        # The taper must end before the band's mirror image begins.
        nyquist = 0.5 / radar.sample_interval
        floor = radar.carrier_frequency // nyquist * nyquist
        taper = _ROLL_OFF * radar.bandwidth
        lowest = max(radar.carrier_frequency - radar.bandwidth / 2 - taper, floor)
        highest = min(radar.carrier_frequency + radar.bandwidth / 2 + taper, floor + nyquist)
        inside = np.clip(np.minimum(frequency - lowest, highest - frequency) / taper, 0, 1)
        gain: Floats = 1 - np.cos(np.pi * inside)
        return gain
