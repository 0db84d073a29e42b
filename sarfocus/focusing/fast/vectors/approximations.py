"""Polynomials that stand in for interpolation and trigonometry in the compiled loops."""

import numpy as np

from sarfocus.focusing.fast.vectors.lanes import Lanes, nearest, negate_odd, whole
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import inlined

_BEND = 1 / 27


def spline_prefilter(cycles_per_sample: Floats) -> Floats:
    """The gain that turns samples into coefficients for `spline`."""
    bend = _BEND * (2 * np.pi * cycles_per_sample) ** 2
    gain: Floats = 1 / (np.sinc(cycles_per_sample) ** 4 * (1 - bend))
    return gain


@inlined
def spline(nearby: tuple[Lanes, ...], x: Lanes) -> tuple[Lanes, Lanes]:
    """Four complex coefficients, weighted by a cubic B-spline plus `_BEND` of its curvature.

    That share minimises the error on twice-oversampled echoes: −58 dB if they fill their band,
    and −84 dB if they fill half of it. `x` is within ±½ of the coefficients' middle.
    """
    s = x * x
    outer = s * 0.25 + (1 / 48 + _BEND / 2)
    outer_slope, inner = s * (1 / 6) + (1 / 8 + _BEND), 0.5 - outer
    inner_slope = s * -0.5 + (5 / 8 - 3 * _BEND)
    outer_step, inner_step = x * outer_slope, x * inner_slope
    a, b, c, d = outer - outer_step, inner - inner_step, inner + inner_step, outer + outer_step
    real = a * nearby[0] + b * nearby[2] + c * nearby[4] + d * nearby[6]
    return real, a * nearby[1] + b * nearby[3] + c * nearby[5] + d * nearby[7]


@inlined
def phasor(half_turns: Lanes, length: Lanes) -> tuple[Lanes, Lanes]:
    """length · exp(jπ·half_turns), to 4 parts in 10⁴ rms."""
    count = nearest(half_turns)
    x, length = half_turns - count, negate_odd(length, whole(count))
    s = x * x
    cosine = 0.9995785 + s * (-4.899086 + s * 3.623801)
    return length * cosine, (length * x) * (3.14087 + s * (-5.141578 + s * 2.317425))


@inlined
def beam_height(across: Lanes) -> Lanes:
    """cos(πu/2) for |u| ≤ 2.5, to 1 part in 10⁶, and exactly zero at the beam's edges."""
    s = across * across
    higher = -0.00089227422 + s * (2.4028433e-05 + s * -3.5964581e-07)
    return (1 - s) * (0.99999985 + s * (-0.23369883 + s * (0.019965707 + s * higher)))
