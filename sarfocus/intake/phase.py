"""Whether a line's samples have phase, as RF and baseband do, or hold power alone."""

import dataclasses

import numpy as np

from sarfocus.datatypes.pulses import Pulses, Radar, clear_blanks
from sarfocus.errors import SarfocusError, count_of
from sarfocus.intake.plausibility import check_band, check_times, with_a_sound_cell
from sarfocus.numerics import Samples, smooth_step


def tell_power(pulses: Pulses) -> Pulses:
    """Marked as having no phase, if its samples are real and are not RF."""
    if len(pulses) < 2:
        raise SarfocusError(f"holds {count_of(len(pulses), 'pulse')}; give a line of them")
    check_times(pulses)
    radar = pulses.radar
    has_band = np.isfinite(radar.carrier_frequency + radar.bandwidth)
    if not radar.has_phase:
        return with_a_sound_cell(pulses)
    if has_band:
        check_band(radar)
    samples = pulses.some_samples(6, 4)
    samples = samples[~clear_blanks(samples)]
    if not len(samples) or (_has_phase(radar, samples) if has_band else _swings(samples)):
        return pulses
    radar = dataclasses.replace(radar, has_phase=False)
    return with_a_sound_cell(dataclasses.replace(pulses, radar=radar))


def _swings(samples: Samples) -> bool:
    """With no band to go by: whether the strongest echoes swing both ways, as RF does."""
    if np.iscomplexobj(samples):
        return True
    swing = samples - np.median(samples, axis=1, keepdims=True)
    reach = max(samples.shape[1] // 32, 4)
    strongest = (swing if samples.min() >= 0 else np.abs(swing)).argmax(axis=1)
    near = (strongest[:, None] + np.arange(-reach, reach + 1)).clip(0, samples.shape[1] - 1)
    swing = np.take_along_axis(swing, near, axis=1)
    both = np.minimum(swing.max(axis=1), -swing.min(axis=1)) / np.abs(swing).max(axis=1).clip(1e-30)
    # Decibels swing too, where the noise has a null, but not about zero or half of a word's range.
    middle, size = np.median(samples), np.ptp(samples)
    level = abs(middle) < 0.05 * size or size > 400
    return bool(level and np.median(both) > 0.25)


def _has_phase(radar: Radar, samples: Samples) -> bool:
    if radar.is_complex:  # an amplitude may have been stored as complex
        return bool(samples.imag.any() or samples.real.min() < 0)

    samples = samples.astype(float)
    power = (np.abs(np.fft.rfft(samples - samples.mean(axis=1, keepdims=True))) ** 2).sum(axis=0)
    frequency = np.fft.rfftfreq(radar.sample_count, radar.sample_interval)
    rate = 1 / radar.sample_interval
    # Real samples may be taken below the carrier, if the band does not fold onto itself.
    centre = abs(radar.carrier_frequency - rate * round(radar.carrier_frequency / rate))
    in_band = power[np.abs(frequency - centre) <= radar.bandwidth / 2].sum() / power.sum()
    folds = min(centre, rate / 2 - centre) < 0.48 * radar.bandwidth
    # RF swings evenly about its middle, whatever its offset. Power only rises from a floor.
    low, middle, high = np.percentile(samples, [0, 50, 100])
    one_sided = low >= 0 and high - middle > 3 * (middle - low)
    offset = np.abs(samples.mean()) > samples.std()
    suspect = one_sided or in_band < (0.5 if offset else 0.01) or (folds and offset)
    if suspect and (
        folds or not _peaks_at_the_carrier(samples, frequency, centre, radar.bandwidth)
    ):
        return False
    if folds:
        raise SarfocusError(
            f"echo is real, but samples at {rate / 1e6:.4g} MHz cannot hold its band as RF; power "
            "or dB has no phase to focus, and baseband needs reader.echo_imag"
        )
    return True


def _peaks_at_the_carrier(
    samples: Samples, frequency: Samples, centre: float, bandwidth: float
) -> bool:
    """RF does, above any slow drift. The spectrum of power or dB falls all the way from zero."""
    place = np.linspace(-1, 1, samples.shape[1])
    drift = np.polynomial.legendre.legval(place, np.polynomial.legendre.legfit(place, samples.T, 6))
    # The first cells may hold all the echoes, so the taper is short.
    taper = smooth_step(20 * (1 - np.abs(place)))
    power = (np.abs(np.fft.rfft((samples - drift) * taper)) ** 2).sum(axis=0)
    within = power[np.abs(frequency - centre) <= bandwidth / 4]
    below = power[(0.1 * centre < frequency) & (frequency < 0.45 * centre)]
    return len(within) > 0 and len(below) > 0 and bool(np.median(within) > 2 * np.median(below))
