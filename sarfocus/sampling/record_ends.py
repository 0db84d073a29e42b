"""Continue records beyond their ends, so that a transform meets no step there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarfocus.datatypes.pulses import Radar
from sarfocus.numerics import Floats, Samples, smooth_step

_MIRRORED_CELLS = 24
_CALMED_CELLS = 4


@dataclass(frozen=True)
class RecordEnds:
    """Each end is followed by its own fading mirror image.

    The mirror stands half a sample out, which cancels the end's part at the Nyquist frequency: the
    part that rings. Real RF also drifts. A drift that turned back at the mirror would be an echo,
    so it carries straight on instead. Arrays here run inwards from the mirror.
    """

    radar: Radar

    @property
    def count(self) -> int:
        """Samples added at each end."""
        cell = 1.0 if self.radar.is_complex else self.radar.samples_per_cell
        return min(int(_MIRRORED_CELLS * cell), self.radar.sample_count)

    def continued(self, samples: Samples, length: int) -> Samples:
        """Records of `length` samples. What comes before each wraps round to its end."""
        count, stop = self.count, self.radar.sample_count
        padded = np.empty((len(samples), length), samples.dtype)
        padded[:, :stop], padded[:, stop:] = samples, 0
        if not self.radar.is_complex:
            # Noise from outside the band is far stronger than the faint echoes at a record's end,
            # and leaks into the band at any break. So there the samples give way to their drift.
            last = padded[:, stop - count : stop][:, ::-1]
            last += (self._drift(last, slice(None)) - last) * self._calm
        before, padded[:, stop : stop + count] = self.mirrored(padded[:, :stop])
        padded[:, -count:] = before
        return padded

    def mirrored(self, samples: Samples) -> tuple[Samples, Samples]:
        """What comes before each record, and what comes after it."""
        first, last = samples[:, : self.count], samples[:, ::-1][:, : self.count]
        if not self.radar.is_complex:
            first, last = (end - 2 * self._drift(end, slice(1, None, 2)) for end in (first, last))
        return (first * self._fade)[:, ::-1], last * self._fade

    def _drift(self, end: Samples, terms: slice) -> Floats:
        """Some terms of the parabola that fits the samples."""
        powers, inverse = self._parabola
        coefficients = np.einsum("ps,ts->pt", end, inverse[terms])
        return np.asarray(np.einsum("pt,ts->ps", coefficients, powers[terms]))

    @cached_property
    def _place(self) -> Floats:
        return (np.arange(self.count, dtype=np.float32) + 0.5) / self.count

    @cached_property
    def _fade(self) -> Floats:
        return smooth_step(1 - self._place)

    @cached_property
    def _calm(self) -> Floats:
        return smooth_step(1 - self._place * _MIRRORED_CELLS / _CALMED_CELLS)

    @cached_property
    def _parabola(self) -> tuple[Floats, Floats]:
        """The powers of the place, and the weights that give their coefficients."""
        powers = np.vander(self._place, 3, increasing=True).T
        weight = self._fade**4 * smooth_step(8 * self._place)
        inverse = np.linalg.pinv((powers * weight).T) * weight
        return powers.astype(np.float32), inverse.astype(np.float32)
