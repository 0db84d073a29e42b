"""Samples that the receiver cut off. They pile up at one extreme value."""

import numpy as np

from sarfocus.numerics import Booleans, Floats, Samples

_SAME = 2e-6  # of the extreme
_NEAR = 0.05
_FEWEST_PULSES = 8


def find_clipped(samples: Samples, power: Floats, bin_length: int) -> Booleans | None:
    """Return a mask of the clipped samples, or None if there are none. `power` is pulse × bin."""
    strongest = power.max(axis=0)
    loud = np.repeat(strongest * bin_length >= strongest.max(), bin_length)
    columns = np.flatnonzero(loud).clip(max=samples.shape[1] - 1)
    columns = np.unique(columns)
    loudest = samples[:, columns]
    parts = [loudest.real, -loudest.real]
    if np.iscomplexobj(samples):
        parts = [np.maximum(parts[0], loudest.imag), np.maximum(parts[1], -loudest.imag)]
        parts.append(np.abs(loudest))

    clipped = np.zeros(loudest.shape, bool)
    for values in parts:
        limit = values.max()
        at_limit = values >= limit * (1 - _SAME)
        # A steady echo repeats its peak too, but in one place, and a moving one spreads its peaks.
        if (
            limit > 0
            and np.count_nonzero(at_limit.any(axis=1)) >= _FEWEST_PULSES
            and np.count_nonzero(at_limit.any(axis=0)) > 1
            and at_limit.sum() > 0.5 * np.count_nonzero(values >= limit * (1 - _NEAR))
        ):
            clipped |= at_limit
    if not clipped.any():
        return None
    mask = np.zeros(samples.shape, bool)
    mask[:, columns] = clipped
    return mask
