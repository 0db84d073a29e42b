"""The ice's attenuation, from how the bed's echo fades as the ice thickens."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sarfocus.numerics import Floats

_BLOCK_DEPTHS = 0.1  # track that is averaged for the fit, over the ice's thickness
_FEWEST_BLOCKS = 12
_LEAST_RELIEF = 0.03  # rms of the thickness over its mean, that can show an attenuation
_MOST_UNCERTAINTY = 5.0  # dB/km, of a rate that is worth giving


class Attenuation(NamedTuple):
    rate: float = np.nan  # one way, dB/km; NaN if the bed cannot tell
    uncertainty: float = np.nan  # half width of the 95% interval
    reason: str = ""  # why the bed cannot tell

    @property
    def attributes(self) -> dict[str, Any]:
        """Those that a product keeps of it. None removes one."""
        return {
            "attenuation": self.rate,
            "attenuation_uncertainty": None if np.isnan(self.uncertainty) else self.uncertainty,
            "attenuation_unknown": self.reason or None,
        }

    def undone(self, echo_db: Floats, depth: Floats) -> Floats:
        """Return the reflectivity of a bed whose echo has been freed of spreading."""
        return echo_db + 2 * self.rate * depth / 1e3


def bed_blocks(distance: Floats, depth: Floats, echo_db: Floats, specularity: Floats) -> Floats:
    """Return the mean thickness in km, echo and specularity of short stretches, as three rows."""
    known = np.isfinite(depth + echo_db)
    if not known.any():
        return np.zeros((3, 0))
    block = (distance[known] / (_BLOCK_DEPTHS * np.median(depth[known]))).astype(int)
    first, sizes = np.unique(block, return_index=True, return_counts=True)[1:]
    values = np.array([depth / 1e3, echo_db, np.nan_to_num(specularity)])
    return np.asarray(np.add.reduceat(values[:, known], first, axis=1) / sizes)


def fit_attenuation(groups: Sequence[Floats]) -> Attenuation:
    """Return minus half the slope of the echo against the thickness, in some `bed_blocks`.

    Each group has one gain, and so a level of its own. Its mirrors have another, or lakes in the
    hollows would flatten the slope.
    """
    from scipy.special import stdtrit

    thickness, echo, specularity = np.concatenate(groups, axis=1)
    if not (count := len(echo)):
        return Attenuation(reason="no confident pick has a measured power")
    if count < _FEWEST_BLOCKS:
        return Attenuation(reason="too little bed was measured")
    spread = sum(len(own[0]) * np.var(own[0]) for own in groups if own.size)
    if (relief := np.sqrt(spread / count)) < _LEAST_RELIEF * thickness.mean():
        return Attenuation(reason=f"the ice's thickness varies by only {1e3 * relief:.0f} m rms")
    group = np.repeat(np.arange(len(groups)), [own.shape[1] for own in groups])
    kinds, kind = np.unique(2 * group + (specularity > 0.5), return_inverse=True)

    def about_levels(values: Floats, weight: Floats) -> Floats:
        return np.asarray(
            values - (np.bincount(kind, weight * values) / np.bincount(kind, weight))[kind]
        )

    weight = np.ones(count)
    leverage = float(np.sum(about_levels(2 * thickness, weight) ** 2))
    unclear = Attenuation(reason="the bed's own brightness varies too much beside its depth")
    if leverage < 1e-6:
        return unclear
    for _ in range(10):  # Huber's weights keep a patch of another kind of bed from pulling the fit.
        path, power = about_levels(-2 * thickness, weight), about_levels(echo, weight)
        rate = float((weight * path) @ power / ((weight * path) @ path))
        size = np.abs(misfit := power - rate * path)
        weight = np.minimum(2 * (np.median(size) + 1e-3) / (size + 1e-9), 1)

    # Neighbouring blocks err alike, so there are fewer independent ones than there seem.
    misfit *= weight
    spectrum = np.abs(np.fft.rfft(misfit, 2 * count)) ** 2
    correlation = np.fft.irfft(spectrum)[1:count] / max(float(misfit @ misfit), 1e-30)
    alike = float(correlation[np.logical_and.accumulate(correlation > 0)].sum())
    freedom = max(count / (1 + 2 * alike) - len(kinds) - 1, 1.0)
    error = np.sqrt(float(misfit @ misfit) / freedom / leverage) / np.mean(weight == 1)
    uncertainty = float(stdtrit(freedom, 0.975) * error)
    is_clear = uncertainty <= _MOST_UNCERTAINTY and rate >= -uncertainty
    return Attenuation(rate, uncertainty) if is_clear else unclear
