"""Abrupt changes of the radar's gain, which are undone.

The ice changes one echo at a time, and interference lifts the noise and leaves the echoes. Only the
radar changes every echo by one factor, from one pulse to the next.
"""

from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.pulses import EchoSource
from sarfocus.numerics import Booleans, Floats, Samples, decibels, running_maximum

_SIDE = 16  # pulses that are compared before and after a step
_PART = 4  # pulses, over which each side must be steady
_AROUND = 256  # pulses beyond a block, which show how much its levels usually wander
_LEAST_STEP = 1.5  # dB
_SIGNIFICANT = 3.0  # standard deviations
_ECHO = 3.0  # dB by which an echo's bin stands over the noise
_SLACK = 0.5  # dB by which two levels may differ in their step, besides their wandering


@dataclass(frozen=True)
class LevelledEchoes:
    source: EchoSource
    factor: Floats  # of amplitude, for each pulse

    @classmethod
    def of(cls, source: EchoSource, steps: Floats) -> "LevelledEchoes":
        """Bring every pulse to the gain of the first, given the step in dB at each."""
        return cls(source, (10 ** (-np.cumsum(steps) / 20)).astype(np.float32))

    def read(self, start: int, stop: int) -> Samples:
        samples = self.source.read(start, stop)
        with np.errstate(invalid="ignore"):
            samples *= self.factor[start:stop, None]
        return samples


def find_gain_steps(power: Floats, own: slice, clipped: Booleans) -> Floats:
    """Return the dB by which the gain rises at each of some pulses. It is 0 at nearly all.

    `power` is the `bin_power` of consecutive pulses, none of them blank, and `clipped` says which
    of them are. The answer is for their `own` part.
    """
    steps, first = np.zeros(len(power)), max(own.start - _AROUND, 0)
    near = power[first : own.stop + _AROUND]
    near = near[:, (near > 0).all(axis=0) & np.isfinite(near).all(axis=0)]
    if len(near) < 8 * _SIDE or near.shape[1] < 4:
        return steps[own]
    quiet = np.argsort(near[::_SIDE].mean(axis=0))[: near.shape[1] // 3]
    noise = decibels(near[:, quiet]).mean(axis=1)
    levels = np.column_stack([noise, decibels(near.sum(axis=1))])
    change, wander = _changes(levels)
    is_large = np.abs(change) > np.maximum(_LEAST_STEP, _SIGNIFICANT * wander)
    jump = (np.abs(np.diff(levels, axis=0, prepend=levels[:1])) * is_large).sum(axis=1)
    for pulse in np.flatnonzero((jump > 0) & (jump == running_maximum(jump[None], _SIDE - 1)[0])):
        if own.start <= first + pulse < own.stop:
            is_clipped = clipped[first + pulse - _SIDE : first + pulse + _SIDE].any()
            steps[first + pulse] = _step_at(int(pulse), near, noise, bool(is_clipped))
    return steps[own]


def _changes(levels: Floats) -> tuple[Floats, Floats]:
    """Return the change in each column's mean level at each pulse, and its usual size, in dB."""
    total = np.cumsum(np.pad(levels, [(1, 0), (0, 0)]), axis=0)
    change = (total[2 * _SIDE :] - 2 * total[_SIDE:-_SIDE] + total[: -2 * _SIDE]) / _SIDE
    wander = 1.48 * np.median(np.abs(change[::_PART]), axis=0) + 0.01
    return np.pad(change, [(_SIDE, _SIDE - 1), (0, 0)]), wander


def _step_at(pulse: int, power: Floats, noise: Floats, is_clipped: bool) -> float:
    """Return the step that every echo shares with the noise or with another echo, or else 0."""
    sides = slice(pulse - _SIDE, pulse), slice(pulse, pulse + _SIDE)
    height = np.minimum(
        *(decibels(power[side].mean(axis=0)) - noise[side].mean() for side in sides)
    )
    peaks = np.flatnonzero((height > _ECHO) & (height == running_maximum(height[None], 1)[0]))
    if is_clipped:  # The strongest echo cannot follow the gain.
        peaks = peaks[height[peaks] < height.max()]
    # An echo that moves from one bin into the next keeps its level in the sum of three.
    over = power - 10 ** (noise[:, None] / 10)
    echoes = [over[:, max(peak - 1, 0) : peak + 2].sum(axis=1) for peak in peaks]
    levels = np.column_stack([noise, *(np.fmax(decibels(echo.clip(0)), noise) for echo in echoes)])
    changes, wander = _changes(levels)
    change = changes[pulse]
    parts = levels[pulse - _SIDE : pulse + _SIDE].reshape(2, -1, _PART, len(change)).mean(axis=2)
    is_abrupt = np.ptp(parts, axis=1).max(axis=0) < np.abs(change) / 2
    stepped = is_abrupt & (np.abs(change) > _SIGNIFICANT * wander)
    if np.count_nonzero(stepped) < 2:
        return 0.0
    step = float(np.average(change[stepped], weights=wander[stepped] ** -2))
    agrees = np.abs(change - step) < _SIGNIFICANT * wander + _SLACK
    # A transmitter's power, or an attenuator ahead of the receiver, leaves the noise as it was.
    agrees[0] |= not stepped[0]
    return step if agrees.all() and abs(step) > _LEAST_STEP else 0.0
