"""One image from two, in dB: high gain shows the bed, and low gain what saturates it."""

from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.pulses import EchoSource
from sarfocus.numerics import Samples, evenly_chosen

_MARGIN = 8.0  # dB, clear of the low gain's noise and of the high gain's ceiling
_FEWEST_SAMPLES = 16


@dataclass(frozen=True)
class _Joined:
    high: EchoSource
    low: EchoSource
    gain: float  # of the high one over the low, dB
    least: float  # level at which the low one is believed, dB

    def read(self, start: int, stop: int) -> Samples:
        high, low = self.high.read(start, stop), self.low.read(start, stop)
        return np.where(low > self.least, np.fmax(high, low + np.float32(self.gain)), high)


def joined(high: EchoSource, low: EchoSource, count: int) -> EchoSource:
    """The gain between them is measured where neither is at its limit."""
    starts = evenly_chosen(max(count - 8, 0), 16)
    strong, weak = (np.concatenate([each.read(k, k + 8) for k in starts]) for each in (high, low))
    known = np.isfinite(strong + weak)
    if not known.any():
        return high
    strong, weak = strong[known], weak[known]
    least = float(np.percentile(weak, 30) + _MARGIN)
    heard = weak > least
    both = heard & (strong < strong.max() - _MARGIN)
    if np.count_nonzero(both) >= _FEWEST_SAMPLES:
        return _Joined(high, low, float(np.median((strong - weak)[both])), least)
    # They barely overlap. The high one's ceiling is then about where the low one's range begins.
    return _Joined(high, low, float(strong.max() - least), least) if heard.any() else high
