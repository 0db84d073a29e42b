"""The ice's attenuation, from how the bed's power falls as the ice thickens."""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Floats

_BLOCK_DEPTHS = 0.1  # length of track that is averaged, over the ice's thickness
_FEWEST_BLOCKS = 12
_LEAST_RELIEF = 0.03  # rms, over the mean thickness
_WIDEST = 5.0  # dB/km


class Attenuation(NamedTuple):
    rate: float  # one way, dB/km; NaN if the line cannot tell
    uncertainty: float  # half width of the 95% interval
    reason: str = ""  # why it cannot


def fit_attenuation(
    distance: Floats, depth: Floats, power_db: Floats, specularity: Floats
) -> Attenuation:
    """Minus half the slope of spreading-corrected power against thickness.

    Mirrors get a level of their own, or lakes in the hollows would flatten the slope.
    """
    from scipy.special import stdtrit

    known = np.isfinite(depth + power_db)
    if not known.any():
        return Attenuation(np.nan, np.nan, "no confident pick has a measured power")
    block = (distance[known] / (_BLOCK_DEPTHS * np.median(depth[known]))).astype(int)
    first, sizes = np.unique(block, return_index=True, return_counts=True)[1:]
    thickness, power, mirror = (
        np.add.reduceat(values[known], first) / sizes
        for values in (depth / 1e3, power_db, np.nan_to_num(specularity))
    )
    if len(sizes) < _FEWEST_BLOCKS:
        return Attenuation(np.nan, np.nan, "too little bed was measured")
    if np.std(thickness) < _LEAST_RELIEF * thickness.mean():
        return Attenuation(
            np.nan,
            np.nan,
            f"the ice's thickness varies by only {1e3 * np.std(thickness):.0f} m rms",
        )
    terms = np.column_stack([-2 * thickness, mirror > 0.5, mirror <= 0.5])
    terms, weight = terms[:, terms.any(axis=0)], np.ones(len(power))
    for _ in range(10):  # a patch of another kind of bed must not pull the line
        solution = np.linalg.lstsq(terms * weight[:, None], power * weight)[0]
        misfit = power - terms @ solution
        weight = np.sqrt(
            np.minimum(2 * (np.median(np.abs(misfit)) + 1e-3) / (np.abs(misfit) + 1e-9), 1)
        )

    # Neighbouring blocks err alike, so there are fewer independent ones than there seem.
    misfit *= weight**2
    likeness = np.correlate(misfit, misfit, "full")[len(misfit) :] / max(misfit @ misfit, 1e-30)
    independent = len(misfit) / (1 + 2 * likeness[: np.append(likeness <= 0, True).argmax()].sum())
    freedom, inverse = max(independent - terms.shape[1], 1), np.linalg.pinv(terms.T @ terms)
    error = np.sqrt(misfit @ misfit / freedom * inverse[0, 0]) / np.mean(weight == 1)
    uncertainty = float(stdtrit(freedom, 0.975) * error)
    if (
        uncertainty > _WIDEST
        or solution[0] < -uncertainty
        or np.linalg.matrix_rank(terms, 1e-3) < terms.shape[1]
    ):
        return Attenuation(
            np.nan, np.nan, "the bed's own brightness varies too much beside its depth"
        )
    return Attenuation(float(solution[0]), uncertainty)
