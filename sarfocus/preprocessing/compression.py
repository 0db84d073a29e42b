"""Range compression: raw chirps in, real or complex, and complex baseband echoes out.

The band is divided by the chirp's own spectrum and then weighted. Matched filtering alone would
leave the spectrum's ripple, which for a short chirp raises the sidelobes above the window's.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Complexes, Floats, Integers, Samples, cosine_window
from sarfocus.pulses import Chirp, Finding, Pulses, Radar, clear_blanks
from sarfocus.settings.values import WINDOWS, WindowName

_OVERSAMPLING = 1.5  # of the band, in what comes out
_WEAKEST = 0.003  # of the chirp's peak power spectrum; fainter parts are not divided out in full
_SPARE_CELLS = 32
_BETTER = 1.5  # times the amplitude, that shows a chirp to run the other way
_FINE = 64  # samples of the nominal chirp in a range cell


@dataclass(frozen=True)
class _Compressor:
    length: int  # of the forward transform
    bins: Integers  # of it, that make the inverse one
    gain: Complexes
    turn: Complexes  # that brings each sample that is kept to the carrier's own reference

    def __call__(self, samples: Samples) -> Samples:
        clear_blanks(samples)
        if np.iscomplexobj(samples):
            spectra = scipy.fft.fft(samples, self.length)[:, self.bins]
        else:
            samples -= samples.mean(axis=1, keepdims=True)
            mirrored = self.bins > self.length // 2
            spectra = scipy.fft.rfft(samples, self.length)
            spectra = spectra[:, np.where(mirrored, self.length - self.bins, self.bins)]
            spectra.imag[:, mirrored] *= -1
        compressed = scipy.fft.ifft(spectra * self.gain, overwrite_x=True)
        return np.asarray(compressed[:, : len(self.turn)] * self.turn)


def compress(pulses: Pulses, window: WindowName, is_given: bool = False) -> Pulses:
    """Only the delays whose whole chirp is in the record are kept.

    A chirp that runs against its label is turned round, unless the user has given that label.
    """
    radar, chirp = pulses.radar, pulses.chirp
    assert chirp is not None
    duration = _duration(radar, chirp)
    compressor, compressed = _design(pulses, chirp, duration, window)
    what = "the replica" if chirp.replica is not None else "a linear chirp"
    note = f"compressed with {what} of {duration * 1e6:.3g} µs, weighted by {window}"
    if chirp.replica is None and chirp.duration:
        opposite = _design(pulses, Chirp(-chirp.duration), duration, window)[0]
        samples = pulses.some_samples(6, 2)
        ours, other = (
            np.median(np.abs(each(samples.copy())).max(axis=1)) for each in (compressor, opposite)
        )
        if other > _BETTER * ours:
            way = "falls" if chirp.duration > 0 else "rises"
            evidence = f"the echoes are {20 * np.log10(other / ours):.0f} dB stronger if it {way}"
            finding = Finding("chirp_duration", -chirp.duration, evidence, f"the chirp {way}")
            if is_given:
                finding.warn_overruled()
            else:
                pulses = pulses.found(finding)
            compressor = compressor if is_given else opposite
    return replace(pulses.changed(compressor).noted(note), radar=compressed, chirp=None)


def _duration(radar: Radar, chirp: Chirp) -> float:
    duration = abs(chirp.duration or 0.0)
    if chirp.replica is not None:
        if np.iscomplexobj(chirp.replica) != radar.is_complex or not chirp.replica.any():
            kind = "complex" if radar.is_complex else "real"
            raise SarfocusError(f"replica should hold a chirp, sampled as the {kind} echoes are")
        energy = np.cumsum(np.abs(chirp.replica - _offset(chirp.replica)).astype(float) ** 2)
        duration = (np.searchsorted(energy, 0.995 * energy[-1]) + 1) * radar.sample_interval
    if not 1 / radar.bandwidth <= duration <= radar.duration - 8 / radar.bandwidth:
        raise SarfocusError(
            f"the chirp lasts {duration:.3g} s, which does not fit between a range cell and the "
            f"record's {radar.duration:.3g} s; give chirp_duration in seconds"
        )
    return float(duration)


def _design(
    pulses: Pulses, chirp: Chirp, duration: float, window: WindowName
) -> tuple[_Compressor, Radar]:
    radar, step = pulses.radar, pulses.radar.sample_interval
    every = max(int(radar.samples_per_cell / _OVERSAMPLING), 1)
    least = radar.sample_count + duration / step + _SPARE_CELLS * radar.samples_per_cell
    count = scipy.fft.next_fast_len(int(least / every) + 1, real=True)
    period, carrier = count * every * step, radar.carrier_frequency * (not radar.is_complex)
    bins = round(carrier * period) + np.rint(np.fft.fftfreq(count) * count).astype(int)
    offset = bins / period - carrier

    across = 2 * offset / radar.bandwidth
    inside = np.abs(across) <= 1
    weight = cosine_window(WINDOWS[window], across) * inside
    spectrum = np.zeros(count, complex)
    spectrum[inside] = _spectrum(radar, chirp, offset[inside])
    power = np.abs(spectrum) ** 2
    gain = weight * spectrum.conj() / np.maximum(power, _WEAKEST * power.max())
    gain /= np.mean(gain * spectrum)

    kept = int((radar.duration - duration) / (every * step)) + 1
    elapsed = every * step * np.arange(kept)
    turn = np.exp(2j * np.pi * (offset[0] * elapsed - carrier * pulses.start_time[0]))
    compressor = _Compressor(
        count * every, bins % (count * every), gain.astype("c8"), turn.astype("c8")
    )
    return compressor, replace(
        radar, sample_interval=every * step, sample_count=kept, is_complex=True
    )


def _spectrum(radar: Radar, chirp: Chirp, offset: Floats) -> Complexes:
    """What the transform of a record would give for an echo of amplitude 1 at its start."""
    from scipy.signal import czt  # slow to import

    if chirp.replica is not None:
        samples, step, scale = chirp.replica - _offset(chirp.replica), radar.sample_interval, 1.0
        offset, lead = offset + radar.carrier_frequency * (not radar.is_complex), 0.0
    else:  # finely, because an echo's own samples fall anywhere on the chirp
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


def _offset(replica: Samples) -> float:
    return 0.0 if np.iscomplexobj(replica) else float(replica.mean())
