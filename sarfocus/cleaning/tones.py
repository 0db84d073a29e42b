"""Narrow-band interference of known frequencies: fit it in each pulse, and subtract it.

A tone runs through the whole record, and an echo fills a small part. So the fit leans on the quiet
samples, and the echoes keep their whole spectrum, as they would not under a notch filter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from sarfocus.numerics import Floats, Samples

_RIDGE = 1e-9  # keeps the fit solvable where two frequencies nearly coincide


class Tone(NamedTuple):
    frequency: float  # cycles per sample
    order: int = 0  # of the polynomial that its envelope may follow, if its frequency wavers


@dataclass(frozen=True)
class Interference:
    """In a block of pulses."""

    tones: tuple[Tone, ...]
    amplitudes: Samples  # pulse × wave
    recorded: slice  # the samples between any padding

    def subtract(self, samples: Samples, pulses: slice) -> None:
        """From some of the block's pulses, in place."""
        waves = waves_of(self.tones, samples.shape[1], np.iscomplexobj(samples))
        samples[:, self.recorded] -= self.amplitudes[pulses] @ waves[:, self.recorded]


def waves_of(tones: Sequence[Tone], count: int, is_complex: bool) -> Samples:
    """Wave × sample, tone by tone.

    A real record needs a cosine and a sine for each wave, and last a constant for its offset.
    """
    number, across = np.arange(count), np.linspace(-1, 1, count)
    waves = np.vstack(
        [
            legvander(across, order).T * np.exp(2j * np.pi * frequency * number)
            for frequency, order in tones
        ]
    )
    if is_complex:
        return waves.astype(np.complex64)
    parts = np.stack([waves.real, waves.imag], axis=1).reshape(-1, count)
    return np.vstack([parts, np.ones(count)]).astype(np.float32)


def fit_waves(samples: Samples, waves: Samples, weight: Floats) -> Samples:
    """Pulse × wave amplitudes, by weighted least squares. Samples that are NaN have no weight."""
    missing = ~np.isfinite(samples)
    if not missing.any():
        return np.asarray(samples @ _solver(waves, weight))
    samples = np.where(missing, 0, samples)
    amplitudes: Samples = samples @ _solver(waves, weight)
    for pulse in np.flatnonzero((missing & (weight > 0)).any(axis=1) & samples.any(axis=1)):
        amplitudes[pulse] = samples[pulse] @ _solver(waves, weight * ~missing[pulse])
    return amplitudes


def _solver(waves: Samples, weight: Floats) -> Samples:
    """Sample × wave."""
    weighted = waves.conj() * (weight / max(weight.sum(), 1e-300)).astype(float)
    overlaps = weighted @ waves.T + _RIDGE * np.eye(len(waves))
    return np.asarray(np.linalg.solve(overlaps, weighted).T, waves.dtype)
