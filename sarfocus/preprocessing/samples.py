"""Judge what a line's samples are: RF or baseband, which have phase, or else power or decibels.

Labels in files cannot be trusted, so each judgement is made from a few pulses of the line itself.
"""

import functools
from dataclasses import replace

import numpy as np

from sarfocus.errors import Incomplete, SarfocusError
from sarfocus.numerics import Floats, Samples, decibels, noise_deviation, smooth_step
from sarfocus.pulses import BAND, Pulses, Radar, clear_blanks
from sarfocus.wording import count_of

_LONGEST_DELAY = 0.02  # s, which is beyond any satellite's
_NO_POWER = 1e-29  # or less, as in the padding around a record
_FLANK_FALL = 15.0  # dB by which a Hann-weighted echo falls in `_FLANK_CELLS`
_FLANK_CELLS = 1.5  # range cells
_LONGEST_FLANK = 64  # samples
_MOST_BLUR = 1.5  # range cells that one echo fills


def judge_phase(pulses: Pulses) -> Pulses:
    """Return the pulses marked as having no phase if they are power, and check their radar."""
    radar = pulses.radar
    if len(pulses) < 2:
        raise SarfocusError(f"holds {count_of(len(pulses), 'pulse')}; give a line of them")
    if not (latest := np.abs(pulses.start_time).max() + radar.duration) < _LONGEST_DELAY:
        raise SarfocusError(
            f"twtt reaches {latest:.4g} s, which is too long for a radar; if it is in microseconds "
            "or nanoseconds, give it a units attribute or set reader.units"
        )
    if radar.has_phase:
        if has_band := np.isfinite(radar.carrier_frequency + radar.bandwidth):
            _check_band(radar)
        samples = pulses.some_samples(6, 4)
        samples = samples[~clear_blanks(samples)]
        if not len(samples) or (_has_phase(radar, samples) if has_band else _swings(samples)):
            return pulses
    if radar.bandwidth > 0 and radar.samples_per_cell > radar.sample_count / 8:
        raise SarfocusError(
            f"a bandwidth of {radar.bandwidth:g} Hz leaves under eight range cells in the record; "
            "give it in Hz, such as 13e6"
        )
    return replace(pulses, radar=replace(radar, has_phase=False))


def check_focusable(pulses: Pulses) -> None:
    """Refuse pulses that have no phase, no band or no positions."""
    radar, archive = pulses.radar, pulses.archive
    if not radar.has_phase:
        looks = "an amplitude" if radar.is_complex else "power or dB"
        what = f"its echo is real and looks like {looks}"
        if archive:
            what = f"is a power-only echogram ({archive.title})"
        remedy = "`sarfocus pick` finds its bed"
        if not (archive or radar.is_complex) and np.isfinite(radar.carrier_frequency):
            remedy += (
                f". If it is RF, little of it lies near {radar.carrier_frequency / 1e6:.4g} MHz, "
                "so check carrier_frequency and twtt"
            )
        raise SarfocusError(f"{what}, so it has no phase to focus; {remedy}")
    lacks = []
    if lacking := [name for name in BAND if np.isnan(getattr(radar, name))]:
        names = " and ".join(f"reader.{name}" for name in lacking)
        remedy = f"set {names}, in Hz, in a --config file"
        lacks.append(
            f"it does not record the radar's band; {remedy}"
            if archive
            else f"it has no attribute {' or '.join(map(repr, lacking))}; add that, or {remedy}"
        )
    if archive and np.isnan(pulses.navigation.horizontal).any(axis=1).all():
        lacks.append(
            "it holds no positions that change; add them, in SEG-Y at byte 73, and in an ImpDAR "
            "file as lat and long, or as dist in km"
        )
    if lacks:
        raise Incomplete(*lacks)


def centred(pulses: Pulses) -> Pulses:
    """Return the pulses with complex samples that swing about zero, as offset binary's do not."""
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


def as_amplitudes(pulses: Pulses, trusts_bandwidth: bool) -> Pulses:
    """Return the pulses as real amplitudes, with NaN where there are no data.

    The bandwidth is judged from the speckle, unless the radar has one and it is trusted.
    """
    radar = pulses.radar
    in_decibels = not radar.is_complex and _is_in_decibels(pulses)
    pulses = pulses.changed(functools.partial(_amplitudes, in_decibels))
    if pulses.archive:
        pulses = replace(pulses, archive=replace(pulses.archive, in_decibels=in_decibels))
    length = _echo_length(pulses)  # noise may be finer than the echoes, if it was added after them
    bandwidth = radar.bandwidth
    if not (trusts_bandwidth and bandwidth > 0):
        bandwidth = 1 / (max(texture(pulses)[1], length / _MOST_BLUR) * radar.sample_interval)
    blur = max(length * radar.sample_interval * bandwidth, 1.0)
    note = f"the samples are {'dB' if in_decibels else 'linear power'}, with no phase"
    changed = replace(radar, bandwidth=bandwidth, blur=blur, is_complex=False, has_phase=False)
    return replace(pulses, radar=changed).noted("their power is used" if radar.is_complex else note)


def texture(amplitudes: Pulses) -> tuple[float, float]:
    """Return the speckle's standard deviation in dB, and its correlation length in samples."""
    runs = amplitudes.excerpt(8, 32)
    change = np.concatenate([np.diff(2 * decibels(run), axis=0) for _, run in runs])
    change = np.where(np.isfinite(change), change, 0)
    if not change.any():
        return 0.0, 1.5
    signs = np.sign(change - np.median(change, axis=1, keepdims=True))

    def likeness(lag: int) -> float:
        return float(np.mean(signs[:, lag:] * signs[:, :-lag]) / np.mean(signs**2))

    def is_uncorrelated(lag: int) -> bool:
        """Noise that comes and goes with the trace leaves a likeness at any lag, which is none."""
        far = max(likeness(4 * lag), 0.0) if 4 * lag < signs.shape[1] else 0.0
        return likeness(lag) < 0.25 + min(far, 0.3)

    lags = filter(is_uncorrelated, range(1, min(64, signs.shape[1])))
    return noise_deviation(change[change != 0]), max(float(next(lags, 1)), 1.5)


def _check_band(radar: Radar) -> None:
    """Refuse a carrier and a bandwidth that cannot be in Hz, or that the samples cannot hold."""
    for name in ("carrier_frequency", "bandwidth"):
        if not 1e4 <= (value := getattr(radar, name)) <= 1e12:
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


def _swings(samples: Samples) -> bool:
    """Return whether the strongest echoes swing both ways, which shows RF of an unknown band."""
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
    is_linear = abs(middle) < 0.05 * size or size > 400
    return bool(is_linear and np.median(both) > 0.25)


def _has_phase(radar: Radar, samples: Samples) -> bool:
    """Return whether the samples are baseband, or RF in the radar's band."""
    if radar.is_complex:  # an amplitude may have been stored as complex
        return bool(samples.imag.any() or samples.real.min() < 0)

    samples = samples.astype(float)
    power = _spectrum(samples - samples.mean(axis=1, keepdims=True))
    frequency = np.fft.rfftfreq(radar.sample_count, radar.sample_interval)
    rate = 1 / radar.sample_interval
    # Real samples may be taken below the carrier, if the band does not fold onto itself.
    centre = abs(radar.carrier_frequency - rate * round(radar.carrier_frequency / rate))
    in_band = power[np.abs(frequency - centre) <= radar.bandwidth / 2].sum() / power.sum()
    # RF swings evenly about its middle, whatever its offset. Power only rises from a floor.
    low, middle, high = np.percentile(samples, [0, 50, 100])
    is_one_sided = low >= 0 and high - middle > 3 * (middle - low)
    is_offset = np.abs(samples.mean()) > samples.std()
    is_suspect = is_one_sided or in_band < (0.5 if is_offset else 0.01)
    if min(centre, rate / 2 - centre) >= 0.48 * radar.bandwidth:
        return not is_suspect or _peaks_at_the_carrier(samples, frequency, centre, radar.bandwidth)
    if is_suspect or is_offset:
        return False
    raise SarfocusError(
        f"echo is real, but samples at {rate / 1e6:.4g} MHz cannot hold its band as RF; power "
        "or dB has no phase to focus, and baseband needs reader.echo_imag"
    )


def _peaks_at_the_carrier(
    samples: Samples, frequency: Samples, centre: float, bandwidth: float
) -> bool:
    """Return whether the spectrum peaks at the carrier, once any slow drift is taken out.

    That of RF does. That of power or dB falls all the way from zero.
    """
    place = np.linspace(-1, 1, samples.shape[1])
    drift = np.polynomial.legendre.legval(place, np.polynomial.legendre.legfit(place, samples.T, 6))
    # The first cells may hold all the echoes, so the taper is short.
    power = _spectrum((samples - drift) * smooth_step(20 * (1 - np.abs(place))))
    within = power[np.abs(frequency - centre) <= bandwidth / 4]
    below = power[(0.1 * centre < frequency) & (frequency < 0.45 * centre)]
    return len(within) > 0 and len(below) > 0 and bool(np.median(within) > 2 * np.median(below))


def _spectrum(samples: Samples) -> Floats:
    """Return the power at each frequency of real samples, summed over their pulses."""
    return np.asarray((np.abs(np.fft.rfft(samples)) ** 2).sum(axis=0))


def _is_in_decibels(pulses: Pulses) -> bool:
    """Return whether real samples are dB. Power is never negative, and is widely spread."""
    values = pulses.some_samples(8, 32)
    known = values[np.isfinite(values) & (values != 0)]
    if len(known) == 0:
        raise SarfocusError("the echogram holds no data; check the file")
    low, middle, high = np.percentile(known, [1, 50, 99.9])
    is_labelled = pulses.archive is not None and pulses.archive.in_decibels
    is_narrow = high < 30 * middle and low > 0.02 * middle
    return bool(low < 0 or (5 < high < 400 and (is_narrow or is_labelled)))


def _amplitudes(in_decibels: bool, values: Samples) -> Samples:
    """Return the amplitudes of decibels, of linear power or of complex samples."""
    with np.errstate(over="ignore", invalid="ignore"):
        if in_decibels:
            amplitude = np.exp(values * np.float32(np.log(10) / 20))
        else:
            amplitude = np.abs(values) if np.iscomplexobj(values) else np.sqrt(values)
            amplitude[amplitude <= _NO_POWER**0.5] = np.nan
    return np.where(np.isfinite(amplitude), amplitude, np.float32("nan"))


def _echo_length(amplitudes: Pulses) -> float:
    """Return the samples in a range cell, as the steeper flank of the strongest echo shows them."""
    samples = np.nan_to_num(amplitudes.some_samples(8, 32))
    if not len(samples := samples[samples.any(axis=1)]):
        return 0.0
    lengths = []
    for step in (-1, 1):
        places = samples.argmax(axis=1)[:, None] + step * np.arange(_LONGEST_FLANK)
        flanks = np.take_along_axis(samples, places.clip(0, samples.shape[1] - 1), axis=1)
        fall = -2 * decibels(np.median(flanks / flanks[:, :1], axis=0).clip(1e-9))
        # Where it stops falling, a sidelobe or a neighbour has taken over.
        stops = np.append(np.diff(fall) <= 0, True)
        fall = fall[: (stops & (fall > 6)).argmax() + 1]
        if fall[-1] > 6:
            lengths.append(np.interp(_FLANK_FALL, np.maximum.accumulate(fall), range(len(fall))))
    return float(min(lengths, default=0.0)) / _FLANK_CELLS
