"""Power against the angle across the track, from the channels' images."""

import numpy as np

from sarfocus.focusing.combining import Baselines
from sarfocus.numerics import Booleans, Complexes, Floats

_LOADING = 0.01  # of a channel's mean power
_MOST_SOURCES = 3  # at one range: left, right, and one to spare for their width
_LEAST_NULL = 0.02
_ALIKE = 0.9  # likeness of two steering vectors, above which the array cannot tell them apart
_WIDEST_SOURCE = np.radians(60)


def spectra(covariance: Complexes, steering: Complexes, beamformer: str) -> tuple[Floats, Floats]:
    """Row × angle: a measure that peaks towards each source, and the standard beam's power.

    `covariance` is row × channel × channel, and `steering` is angle × channel.
    """
    count = covariance.shape[-1]
    outer = (steering.conj()[:, :, None] * steering[:, None, :]).reshape(len(steering), -1)

    def quadratic(matrices: Complexes) -> Floats:
        return np.asarray((matrices.reshape(len(matrices), -1) @ outer.T).real / count**2)

    power = np.maximum(quadratic(covariance), 1e-30)
    if beamformer == "mvdr":
        mean = np.trace(covariance, axis1=1, axis2=2).real[:, None, None] / count
        inverse = np.linalg.inv(covariance / (mean + 1e-30) + _LOADING * np.eye(count))
        return (mean[:, 0] + 1e-30) / (count**2 * quadratic(inverse)), power
    if beamformer == "music":
        noise = np.linalg.eigh(covariance)[1][..., : count - min(_MOST_SOURCES, count // 2)]
        # MUSIC's own peaks are as high in noise as in an echo, so they only sharpen the power.
        return power / (count * quadratic(noise @ noise.conj().swapaxes(1, 2)) + _LEAST_NULL), power
    return power, power


def ambiguous(baselines: Baselines, angles: Floats) -> Booleans:
    """The angles that look like another one outside their own main lobe, to the mean layout."""
    mean = Baselines(*(part.mean(axis=0, keepdims=True) for part in baselines))
    others = np.linspace(-_WIDEST_SOURCE, _WIDEST_SOURCE, 961)
    likeness = np.abs(mean.steering(angles)[0].conj() @ mean.steering(others)[0].T)
    alike = likeness > _ALIKE * mean.right.shape[1]
    lobes = np.count_nonzero(np.diff(alike.astype(int), axis=1, prepend=0) > 0, axis=1)
    return np.asarray(lobes > 1)
