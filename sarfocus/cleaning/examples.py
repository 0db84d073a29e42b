"""The few pulses of a block in which tones are sought: one from each short run.

It is the loudest, if that is plainly louder, so that a tone in only a few pulses is not passed
over. But among pulses that are alike, the loudest are those in which a tone has the phase of the
coherent noise, and in them it would seem to keep step with the echoes. So chance decides there.
"""

import numpy as np

from sarfocus.numerics import Floats, Samples

_COUNT = 32
_PLAINLY = 2.0  # times the power


class Examples:
    def __init__(self, length: int) -> None:
        """For a block of `length` pulses."""
        self._edges = np.linspace(0, length, min(_COUNT, length) + 1).astype(int)
        self._bonus = np.zeros(length)
        by_chance = np.random.default_rng(0).integers(self._edges[:-1], self._edges[1:])
        self._bonus[by_chance] = np.log(_PLAINLY)
        self._levels = np.full(len(by_chance), -np.inf)
        self._samples: dict[int, Samples] = {}

    def add(self, samples: Samples, power: Floats, start: int) -> None:
        """Consecutive pulses from the block's number `start`, with their power as pulse × bin."""
        levels = np.log(power + 1e-300).mean(axis=1) + self._bonus[start : start + len(power)]
        edges = np.clip(self._edges - start, 0, len(power))
        for run in np.flatnonzero(np.diff(edges)).tolist():
            best = edges[run] + levels[edges[run] : edges[run + 1]].argmax()
            if run not in self._samples or levels[best] > self._levels[run]:
                self._levels[run], self._samples[run] = levels[best], samples[best].copy()

    def chosen(self) -> Samples:
        """Without any that are blank."""
        samples = np.array(list(self._samples.values()))
        return np.asarray(samples[samples.any(axis=1)])
