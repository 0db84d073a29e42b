"""Samples with no phase, as amplitudes, whether the file holds power or decibels."""

import functools
from dataclasses import replace

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats, Samples, decibels, flicker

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
    return flicker(change[change != 0]), max(float(grain), 1.5)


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
