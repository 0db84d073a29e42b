"""One axis of two-way time for records that each start at their own."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from sarfocus.datatypes.pulses import Pulses
from sarfocus.numerics import Booleans, Floats, Samples

_SPARE = 32  # samples


@dataclass(frozen=True)
class Alignment:
    lateness: Floats  # of each record's start after the earliest, in samples
    count: int  # samples in a record
    length: int  # samples on the common axis

    @classmethod
    def of(cls, pulses: Pulses) -> "Alignment":
        count, start = pulses.radar.sample_count, pulses.start_time
        lateness = (start - start.min()) / pulses.radar.sample_interval
        spare = int(lateness.max()) + _SPARE
        return cls(
            lateness, count, scipy.fft.next_fast_len(count + spare) if lateness.any() else count
        )

    def gather(self, samples: Samples, pulses: slice) -> Samples:
        """Records on the common axis."""
        return self._shift(samples, self.lateness[pulses])

    def scatter(self, common: Samples, pulses: slice) -> Samples:
        """The inverse of `gather`."""
        return self._shift(common, -self.lateness[pulses])[:, : self.count]

    def shared(self, pulses: slice) -> Booleans:
        """The samples of the common axis that all of some pulses have, to within one sample."""
        late, number = self.lateness[pulses], np.arange(self.length)
        first, stop = late.max(initial=0.0), late.min(initial=np.inf) + self.count
        return np.asarray((first - 1 < number) & (number < stop))

    def _shift(self, samples: Samples, later: Floats) -> Samples:
        if self.length == self.count:
            return samples
        turns = np.outer(later, np.fft.fftfreq(self.length)).astype(np.float32)
        spectra = scipy.fft.fft(samples, self.length) * np.exp(np.float32(-2 * np.pi) * 1j * turns)
        shifted: Samples = scipy.fft.ifft(spectra)
        return shifted if np.iscomplexobj(samples) else shifted.real
