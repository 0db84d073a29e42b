"""Polynomials that stand in for interpolation and trigonometry in the compiled loops."""

import numpy as np

from sarfocus.arrays import Floats
from sarfocus.compiling import inlined
from sarfocus.focusing.fast.lanes import Lanes, nearest

_BEND = 1 / 27


def spline_prefilter(cycles_per_sample: Floats) -> Floats:
    """The gain that turns samples into coefficients for `spline`."""
    bend = _BEND * (2 * np.pi * cycles_per_sample) ** 2
    gain: Floats = 1 / (np.sinc(cycles_per_sample) ** 4 * (1 - bend))
    return gain


@inlined
def spline(nearby: tuple[Lanes, ...], t: Lanes) -> tuple[Lanes, Lanes]:
    """Four complex coefficients, weighted by a cubic B-spline plus `_BEND` of its curvature.

    That share minimises the error on twice-oversampled echoes: −58 dB if they fill their band,
    and −84 dB if they fill half of it.
    """
    u = 1 - t
    t2, u2 = t * t, u * u
    a, d = u * (u2 * (1 / 6) + _BEND), t * (t2 * (1 / 6) + _BEND)
    b = t2 * (0.5 * t - 1) + (3 * _BEND) * t + (2 / 3 - 2 * _BEND)
    c = 1 - a - b - d
    real = a * nearby[0] + b * nearby[2] + c * nearby[4] + d * nearby[6]
    return real, a * nearby[1] + b * nearby[3] + c * nearby[5] + d * nearby[7]


@inlined
def cosine(turns: Lanes) -> Lanes:
    """cos 2π·turns, to 1 part in 10⁴."""
    x = turns - nearest(turns)
    s = x * x
    return 1 + s * (-19.7325965 + s * (64.6876172 + s * (-82.4363621 + s * 45.6297526)))


@inlined
def sine(turns: Lanes) -> Lanes:
    """sin 2π·turns, to 3 parts in 10⁴."""
    x = turns - nearest(turns)
    s = x * x
    return x * (6.2785520 + s * (-41.0910385 + s * (77.9086560 + s * -56.0364770)))


@inlined
def rotate(real: Lanes, imag: Lanes, turns: Lanes) -> tuple[Lanes, Lanes]:
    """(real + j·imag) · exp(j2π·turns)."""
    c, s = cosine(turns), sine(turns)
    return real * c - imag * s, real * s + imag * c


@inlined
def beam_height(across: Lanes) -> Lanes:
    """cos(πu/2) for |u| ≤ 2.5, to 1 part in 10⁵, and exactly zero at the beam's edges."""
    s = across * across
    higher = -0.00089227422 + s * (2.4028433e-05 + s * -3.5964581e-07)
    return (1 - s) * (0.99999985 + s * (-0.23369883 + s * (0.019965707 + s * higher)))
