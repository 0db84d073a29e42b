"""The stretches in which the aircraft's motion tells coherent noise from a layer.

A layer's phase turns as the aircraft rises and falls, and that of the noise does not. But a layer
that dips undoes an even climb or descent, so only the rest of the motion is evidence.
"""

import numpy as np
import scipy.fft

from sarfocus.cleaning.stretches import Stretches
from sarfocus.numerics import Booleans, Floats

_PART = 12  # the fewest stretches whose motion is judged apart from the rest
_MOTION_DOUBT = np.array([0.8, 1.0, 1.25])  # a layer may follow the height by these factors
_MOST_LEAK = 0.6  # of a plane layer's amplitude, beyond which the motion tells nothing
_LEVEL = 1.0  # rad: a level layer whose phase spans less, in a stretch, stands still there


def find_witnesses(stretches: Stretches, first: int, stop: int) -> Booleans:
    """For a range of stretches. If the motion of the whole tells nothing, a part's still may."""

    def phase(low: int, high: int) -> Floats:
        return stretches.phase[stretches.starts[low] : stretches.stops[high - 1]]

    telling = np.full(stop - first, plane_leak(phase(first, stop)) < _MOST_LEAK)
    if not telling.any():
        for high in range(stop, first + _PART - 1, -_PART // 3):
            if plane_leak(phase(high - _PART, high)) < _MOST_LEAK:
                telling[high - first - _PART : high - first] = True
    own = (phase(number, number + 1) for number in range(first, stop))
    moving = [len(each) > 0 and np.ptp(each, axis=0).min() > _LEVEL for each in own]
    return np.asarray(telling & np.array(moving))


def plane_leak(phase: Floats) -> float:
    """The most of a plane layer's amplitude, at any dip, that a mean over some groups retains."""
    if not len(phase):
        return 1.0
    turning = np.exp(1j * phase[:, :, None] * _MOTION_DOUBT).astype(np.complex64)
    by_dip = scipy.fft.fft(turning, scipy.fft.next_fast_len(4 * len(phase)), axis=0)
    return float(np.abs(by_dip).max() / len(phase))
