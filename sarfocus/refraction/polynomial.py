"""The exact ray as the root of a polynomial (the paper's equations 4 to 8).

The unknown is w = (1 − x)/x, in which the leading coefficient never vanishes. With v = 1 + w and
Q_i = n_i²·v² + (n_i² − 1)·(R_G/H)², equation 6 reads w = v·Σ (d_i/H)/sqrt(Q_i). Squaring the
roots away leaves degree 4 for one layer and degree 12 for two.
"""

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats
from sarfocus.refraction.crossing import Crossing

MOST_LAYERS = 2  # with more, the degree is too high for the roots to be told apart
_LARGEST_GAP = 1e-6  # in equation 15, at a root that is accepted


def check_layer_count(count: int) -> None:
    if count > MOST_LAYERS:
        raise SarfocusError(
            f"the polynomial path is reliable through at most {MOST_LAYERS} layers (firn and ice), "
            f"and these rays cross {count}; use the intersection path, which finds the same ray"
        )


def polynomial_root(crossing: Crossing) -> Floats:
    """Return x for each ray. Squaring adds false roots; the true one satisfies equation 15."""
    layer_count = np.count_nonzero(crossing.thickness, axis=-1)
    check_layer_count(int(layer_count.max(initial=0)))
    x = np.ones(crossing.height.shape)
    for count in range(1, MOST_LAYERS + 1):
        chosen = layer_count == count
        if chosen.any():
            x[chosen] = _solve(Crossing(*(field[chosen] for field in crossing)), count)
    if (np.abs(crossing.gap(x)) > _LARGEST_GAP).any():
        raise SarfocusError(
            "the polynomial's roots are too close together to tell apart for this geometry; "
            "use the intersection path, which finds the same ray"
        )
    return x


def _solve(crossing: Crossing, count: int) -> Floats:
    """Return x for rays that all cross `count` layers."""
    crossed = crossing.thickness != 0
    depth = crossing.thickness[crossed].reshape(-1, count) / crossing.height[:, None]
    square = crossing.indices[crossed].reshape(-1, count) ** 2
    constant = square + (square - 1) * (crossing.ground_range / crossing.height)[:, None] ** 2

    # A polynomial is a row of the coefficients of 1, w, w², ... for each ray. `w2` is w².
    w2 = np.array([[0.0, 0.0, 1.0]])
    v2 = np.array([[1.0, 2.0, 1.0]])
    q = [np.stack([constant[:, i], 2 * square[:, i], square[:, i]], -1) for i in range(count)]
    d2 = [depth[:, i, None] ** 2 for i in range(count)]
    if count == 1:
        coefficients = _minus(_times(w2, q[0]), d2[0] * v2)
    else:
        inner = _minus(_times(w2, q[0], q[1]), _times(v2, d2[0] * q[1] - d2[1] * q[0]))
        coefficients = _minus(_times(inner, inner), 4 * d2[1] * _times(w2, v2, q[0], q[0], q[1]))

    candidates = 1 / np.maximum(1 + _roots(coefficients).T, 1e-3)
    best = np.abs(crossing.gap(candidates)).argmin(axis=0)
    return np.take_along_axis(candidates, best[None], axis=0).ravel()


def _roots(coefficients: Floats) -> Floats:
    """Return the real parts of each polynomial's roots, from its companion matrix."""
    degree = coefficients.shape[1] - 1
    companion = np.tile(np.eye(degree, k=-1), (len(coefficients), 1, 1))
    companion[:, 0] = -coefficients[:, -2::-1] / coefficients[:, -1:]
    return np.real(np.linalg.eigvals(companion))


def _times(product: Floats, *factors: Floats) -> Floats:
    """Return the product of some polynomials, ray by ray."""
    for factor in factors:
        last = factor.shape[1] - 1
        product = np.sum(
            [np.pad(product * factor[:, [k]], [(0, 0), (k, last - k)]) for k in range(last + 1)], 0
        )
    return product


def _minus(longer: Floats, shorter: Floats) -> Floats:
    return longer - np.pad(shorter, [(0, 0), (0, longer.shape[1] - shorter.shape[1])])
