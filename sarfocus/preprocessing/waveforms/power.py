"""Join an echogram's shallow image to its deep one, when neither has phase.

A survey file has a short pulse's power for the shallow ice, and a chirp's for the deep. The surface
saturates the chirp's receiver for as long as the chirp lasts. So the pulse serves until then.
"""

from dataclasses import dataclass, replace

import numpy as np

from sarfocus.numerics import Floats, Samples, decibels, smooth_step
from sarfocus.preprocessing.calibration import format_delay
from sarfocus.pulses import EchoSource, Pulses

_CHIRP, _FADE = (
    4e-6,
    1e-6,
)  # s: the length of PASIN's chirp, and of the change from one to the other
_LOUD = 0.5  # of a trace's greatest amplitude, which the surface has, and anything that saturates
_HEARD = 6.0  # dB over the noise, in an echo from which the gain is measured
_FEWEST = 200  # samples, likewise
_LATEST = 2e-6  # s by which one image may be later than the other
_ALIKE = 0.2  # the correlation of two images of one line, at least


def join_power(deep: Pulses, shallow: Pulses) -> Pulses:
    """Return the amplitudes of two images as one, at the deep one's gain and on its time axis."""
    step = deep.radar.sample_interval
    ours, theirs = (2 * decibels(each.some_samples(16, 8)) for each in (deep, shallow))
    lag, likeness = _lag(ours, theirs, min(round(_LATEST / step), ours.shape[1] // 4))
    theirs = _moved(theirs, lag)
    after = _after_loud(10 ** (theirs / 20)) * step
    is_heard = (ours > _floor(ours) + _HEARD) & (theirs > _floor(theirs) + _HEARD) & (after > 0)
    if likeness < _ALIKE or is_heard.sum() < _FEWEST:
        return deep.noted(f"{shallow.waveform} shares too few echoes with it to be joined")
    # The gain is that at the join, or as near to it as both images hear anything.
    away = np.abs(after[is_heard] - _CHIRP - _FADE / 2)
    near = away <= max(_FADE, np.sort(away)[_FEWEST - 1])
    gain = float(np.median((ours - theirs)[is_heard][near]))
    note = (
        f"{shallow.waveform} serves until {format_delay(_CHIRP)} after the surface, with a gain of "
        f"{gain:+.1f} dB, and {deep.waveform} beneath; reader.echo can name either alone"
    )
    joined = _JoinedPower(deep.echoes, shallow.echoes, lag, 10 ** (gain / 20), step)
    return replace(deep, echoes=joined).noted(note)


@dataclass(frozen=True)
class _JoinedPower:
    deep: EchoSource
    shallow: EchoSource
    lag: int  # samples by which the shallow image is late
    factor: float  # that brings its amplitudes to the deep one's
    step: float  # s between samples

    def read(self, start: int, stop: int) -> Samples:
        deep = self.deep.read(start, stop)
        shallow = _moved(self.shallow.read(start, stop), self.lag) * np.float32(self.factor)
        share = smooth_step((_after_loud(shallow) * self.step - _CHIRP) / _FADE)
        joined = deep**share * shallow ** (1 - share)
        return np.where(np.isfinite(joined), joined, deep).astype(np.float32)


def _after_loud(amplitude: Floats) -> Floats:
    """Return how many samples each is after the last loud one of its trace."""
    amplitude = np.nan_to_num(amplitude)
    is_loud = amplitude >= _LOUD * amplitude.max(axis=1, keepdims=True)
    return np.asarray(is_loud[:, ::-1].argmax(axis=1)[:, None] - np.arange(is_loud.shape[1])[::-1])


def _floor(level: Floats) -> float:
    known = level[np.isfinite(level)]
    return float(np.percentile(known, 10)) if len(known) else np.inf


def _moved(values: Floats, lag: int) -> Floats:
    """Return traces `lag` samples earlier, with their ends repeated."""
    return values.take(np.arange(values.shape[1]) + lag, axis=1, mode="clip")


def _lag(ours: Floats, theirs: Floats, most: int) -> tuple[int, float]:
    """Return the samples by which `theirs` are late, and how alike their echoes then are."""
    ours, theirs = (
        np.nan_to_num(2 * each - _moved(each, 3) - _moved(each, -3), posinf=0, neginf=0).clip(0)
        for each in (ours, theirs)
    )
    ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    scale = np.sqrt(np.sum(ours**2) * np.sum(theirs**2)) or np.inf
    likeness = [np.sum(ours * _moved(theirs, lag)) / scale for lag in range(-most, most + 1)]
    return int(np.argmax(likeness)) - most, float(max(likeness))
