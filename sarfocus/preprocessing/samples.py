"""Whether a line's samples have phase, as RF and baseband do, or hold power alone."""

import dataclasses
import functools
from dataclasses import replace

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats, Samples, decibels, noise_deviation, smooth_step
from sarfocus.pulses import Pulses, Radar, clear_blanks
from sarfocus.wording import count_of

# JOINED intake.plausibility
# Checks that a line's samples mean what the reader took them to mean.

_LONGEST_DELAY = 0.02  # s; beyond any satellite's


def with_a_sound_cell(pulses: Pulses) -> Pulses:
    radar = pulses.radar
    if radar.bandwidth > 0 and radar.samples_per_cell > radar.sample_count / 8:
        raise SarfocusError(
            f"a bandwidth of {radar.bandwidth:g} Hz leaves under eight range cells in the record; "
            "give it in Hz, such as 13e6"
        )
    return pulses


def check_focusable(pulses: Pulses) -> None:
    radar = pulses.radar
    if not radar.has_phase:
        what = "like an amplitude" if radar.is_complex else "like power or dB"
        what = f"its echo is real and looks {what}"
        if pulses.archive:
            what = f"is a power-only echogram ({pulses.archive.title})"
        remedy = "`sarfocus pick` finds its bed"
        if not radar.is_complex and np.isfinite(radar.carrier_frequency):
            remedy += (
                f". If it is RF, little of it lies near {radar.carrier_frequency / 1e6:.4g} MHz, "
                "so check carrier_frequency and twtt"
            )
        raise SarfocusError(f"{what}, so it has no phase to focus; {remedy}")
    if lacking := [n for n in ("carrier_frequency", "bandwidth") if np.isnan(getattr(radar, n))]:
        problem = (
            "does not record the radar's band"
            if pulses.archive
            else f"has no attribute {lacking[0]!r}"
        )
        names = " and ".join(f"reader.{name}" for name in lacking)
        remedy = "set" if pulses.archive else "add it, or set"
        raise SarfocusError(f"{problem}; {remedy} {names}, in Hz, in a --config file")
    if pulses.archive and np.isnan(pulses.navigation.horizontal).any(axis=1).all():
        raise SarfocusError(
            "holds no positions that change; add them, in SEG-Y at byte 73, and in an ImpDAR "
            "file as lat and long, or as dist in km"
        )


def centred(pulses: Pulses) -> Pulses:
    """Complex samples must swing about zero. Offset-binary ones swing about half their range."""
    if not pulses.radar.is_complex:
        return pulses
    samples = pulses.some_samples(6, 4)
    recorded = np.isfinite(samples)
    if not len(samples := samples[recorded & ~clear_blanks(samples)[:, None]]):
        return pulses
    parts = np.sort([samples.real, samples.imag]).astype(float)
    quiet = parts[:, len(samples) // 4 : len(samples) - len(samples) // 4]
    middle, width = quiet.mean(axis=1), np.ptp(quiet, axis=1)
    if parts.min() < 0 and (np.abs(middle) <= 3 * width).all():
        return pulses
    offset = np.complex64(complex(*middle))
    note = f"an offset of {middle[0]:.6g} and {middle[1]:.6g} is taken from the two parts"
    return pulses.changed(functools.partial(np.add, -offset)).noted(note)


def check_times(pulses: Pulses) -> None:
    latest = np.abs(pulses.start_time).max() + pulses.radar.duration
    if not latest < _LONGEST_DELAY:
        raise SarfocusError(
            f"twtt reaches {latest:.4g} s, which is too long for a radar; if it is in microseconds "
            "or nanoseconds, give it a units attribute or set reader.units"
        )


def check_band(radar: Radar) -> None:
    for name, value in [
        ("carrier_frequency", radar.carrier_frequency),
        ("bandwidth", radar.bandwidth),
    ]:
        if not 1e4 <= value <= 1e12:
            raise SarfocusError(f"{name} is {value:g}; give it in Hz, such as 150e6")
    if radar.bandwidth > 2 * radar.carrier_frequency:
        raise SarfocusError(
            f"bandwidth {radar.bandwidth:g} Hz is over twice carrier_frequency "
            f"{radar.carrier_frequency:g} Hz; check that they are not swapped"
        )
    if radar.is_complex and radar.samples_per_cell < 0.8:
        raise SarfocusError(
            f"twtt gives a sample rate of {1e-6 / radar.sample_interval:.4g} MHz, below the "
            f"bandwidth of {radar.bandwidth / 1e6:.4g} MHz; check both, and the unit of twtt"
        )
    if radar.samples_per_cell > radar.sample_count / 2:
        raise SarfocusError(
            f"twtt spans {radar.duration:.3g} s, under two range cells at a bandwidth of "
            f"{radar.bandwidth:g} Hz; check both, and the unit of twtt"
        )


# JOINED intake.power
# Samples with no phase, as amplitudes, whether the file holds power or decibels.

_NO_POWER = 1e-29  # or less, as in the padding around a record
_FLANK, _FLANK_CELLS = 15.0, 1.5  # dB by which a Hann-weighted echo falls in so many cells
_MOST_BLUR = 1.5  # range cells that one echo fills
_LONGEST_FLANK = 64  # samples


def as_amplitudes(pulses: Pulses, given_bandwidth: bool) -> Pulses:
    """NaN where there are no data. The bandwidth is judged from the speckle, unless given."""
    radar, scale = pulses.radar, "complex samples"
    if not radar.is_complex:
        scale = "dB" if _is_in_decibels(pulses) else "linear power"
    pulses = pulses.changed(functools.partial(_amplitudes, scale))
    if pulses.archive:
        pulses = replace(pulses, archive=replace(pulses.archive, in_decibels=scale == "dB"))
    length = _echo_length(pulses)  # noise may be finer than the echoes, if it was added after them
    judged = 1 / (max(texture(pulses)[1], length / _MOST_BLUR) * radar.sample_interval)
    bandwidth = radar.bandwidth if given_bandwidth and radar.bandwidth > 0 else judged
    blur = max(length * radar.sample_interval * bandwidth, 1.0)
    return replace(
        pulses,
        radar=replace(radar, bandwidth=bandwidth, blur=blur, is_complex=False, has_phase=False),
    ).noted(
        f"the samples are {scale}, with no phase" if not radar.is_complex else "their power is used"
    )


def texture(amplitudes: Pulses) -> tuple[float, float]:
    """The speckle's rms in dB, and the samples in a range cell, which its grain shows."""
    change = np.concatenate([np.diff(2 * decibels(run), axis=0) for run in _runs(amplitudes)])
    change = np.where(np.isfinite(change), change, 0)
    if not change.any():
        return 0.0, 1.5
    signs = np.sign(change - np.median(change, axis=1, keepdims=True))
    lags = range(1, min(64, signs.shape[1]))
    likeness = (np.mean(signs[:, lag:] * signs[:, :-lag]) / np.mean(signs**2) for lag in lags)
    grain = next((lag for lag, alike in zip(lags, likeness, strict=True) if alike < 0.25), 1)
    return noise_deviation(change[change != 0]), max(float(grain), 1.5)


def _echo_length(amplitudes: Pulses) -> float:
    """The samples in a range cell, as the steeper flank of the strongest echo shows them."""
    samples = np.nan_to_num(np.concatenate(_runs(amplitudes)))
    samples, lengths = samples[samples.any(axis=1)], []
    for step in (-1, 1) if len(samples) else ():
        places = samples.argmax(axis=1)[:, None] + step * np.arange(_LONGEST_FLANK)
        flanks = np.take_along_axis(samples, places.clip(0, samples.shape[1] - 1), axis=1)
        level = 2 * decibels(np.median(flanks / flanks[:, :1], axis=0).clip(1e-9))
        # Where it stops falling, a sidelobe or a neighbour has taken over.
        stop = np.append(np.diff(level) >= 0, True)
        level = level[: (stop & (level < -6)).argmax() + 1]
        if level[-1] < -6:
            lengths.append(np.interp(_FLANK, np.maximum.accumulate(-level), np.arange(len(level))))
    return float(min(lengths, default=0.0)) / _FLANK_CELLS


def _runs(pulses: Pulses) -> list[Floats]:
    return [samples for _, samples in pulses.excerpt(8, 32)]


def _is_in_decibels(pulses: Pulses) -> bool:
    """Labels cannot be trusted. Power is never negative, and spans many decades or is skewed."""
    values = np.concatenate(_runs(pulses))
    known = values[np.isfinite(values) & (values != 0)]
    if len(known) == 0:
        raise SarfocusError("the echogram holds no data; check the file")
    low, middle, high = np.percentile(known, [1, 50, 99.9])
    labelled = pulses.archive is not None and pulses.archive.in_decibels
    even = high < 30 * middle and low > 0.02 * middle
    return bool(low < 0 or (5 < high < 400 and (even or labelled)))


def _amplitudes(scale: str, values: Samples) -> Samples:
    with np.errstate(over="ignore", invalid="ignore"):
        if scale == "dB":
            amplitude = np.exp(values * np.float32(np.log(10) / 20))
        else:
            amplitude = np.abs(values) if np.iscomplexobj(values) else np.sqrt(values)
            amplitude[amplitude <= _NO_POWER**0.5] = np.nan
    return np.where(np.isfinite(amplitude), amplitude, np.float32("nan"))


# JOINED intake.phase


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
