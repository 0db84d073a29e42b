"""A few neighbouring values from a different place for each lane. Bounds are not checked."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sarfocus.focusing.fast.lanes import (
    INT,
    SINGLE,
    WHOLE,
    WIDTH,
    Lanes,
    address_of,
    call,
    convert,
    nearest,
    negate_odd,
    shuffle,
    vector_type,
    whole,
)
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import inlined

# JOINED focusing.fast.vectors.gathers

_INDEX, _EIGHT = ir.IntType(64), types.UniTuple(SINGLE, 8)
_PICK = "llvm.x86.avx512.vpermi2var.ps.512"  # each lane takes any of two vectors' lanes


def _gather_eights(context: Any, builder: Any, kind: Any, array: Any, starts: list[Any]) -> Any:
    """array[start + k] for k up to 7, as eight vectors with a start in each lane.

    Each lane's values are read at once and then transposed, which is several times faster than
    eight gathers.
    """

    def four(lane: int, half: int) -> Any:
        index = builder.add(starts[lane], _INDEX(4 * half))
        piece = ir.VectorType(ir.FloatType(), 4)
        return builder.load(address_of(context, builder, kind, array, index, piece), align=4)

    def join(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        left, right = join(parts[: len(parts) // 2]), join(parts[len(parts) // 2 :])
        return shuffle(builder, left, right, list(range(2 * left.type.count)))

    def mix(left: Any, right: Any, *order: int) -> Any:
        """The same shuffle within every four lanes; 4 to 7 pick from the right."""
        picks = [base + k % 4 + k // 4 * WIDTH for base in range(0, WIDTH, 4) for k in order]
        return shuffle(builder, left, right, picks)

    columns = []
    for half in range(2):
        a, b, c, d = (join([four(lane, half) for lane in range(k, WIDTH, 4)]) for k in range(4))
        for order in ((0, 4, 1, 5), (2, 6, 3, 7)):
            front, back = mix(a, b, *order), mix(c, d, *order)
            columns += [mix(front, back, 0, 1, 4, 5), mix(front, back, 2, 3, 6, 7)]
    return context.make_tuple(builder, _EIGHT, columns)


def _load_eights(_: Any, array: Any, starts: Any) -> Any:
    """(array[start], ..., array[start + 7]) of a flat float32 array, for a start in each lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = [builder.extract_element(values[1], INT(lane)) for lane in range(WIDTH)]
        starts = [builder.zext(start, _INDEX) for start in each]
        return _gather_eights(context, builder, array, values[0], starts)

    return _EIGHT(array, WHOLE), lower


def _load_fours(_: Any, array: Any, starts: Any, first: Any) -> Any:
    """The same for four complex values, whose starts are read from an int32 array.

    With AVX-512, values that all lie within 32 of each other are picked from registers instead. Up
    to 32 values past the array's end may then be read, and not used.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def read(kind: Any, which: int, index: Any, pointee: Any) -> Any:
            address = address_of(context, builder, kind, values[which], index, pointee)
            return builder.load(address, align=4)

        def start_of(lane: int) -> Any:
            index = builder.add(values[2], _INDEX(lane))
            address = address_of(context, builder, starts, values[1], index, INT)
            # An atomic load is left alone. LLVM would extract a plain one from a vector, slowly.
            return builder.load_atomic(address, "monotonic", 4)

        def index_of(start: Any) -> Any:
            return builder.shl(builder.zext(start, _INDEX), _INDEX(1))

        def gathered() -> Any:
            each = [index_of(start_of(lane)) for lane in range(WIDTH)]
            return _gather_eights(context, builder, array, values[0], each)

        if WIDTH != 16:
            return gathered()
        whole, vector = vector_type(WHOLE), vector_type(SINGLE)
        ends = start_of(0), start_of(WIDTH - 1)
        base = builder.select(builder.icmp_signed("<", *ends), *ends)
        offsets = builder.sub(
            read(starts, 1, values[2], whole), convert(context, builder, base, types.int32, WHOLE)
        )
        far = builder.bitcast(builder.icmp_unsigned(">", offsets, whole([28] * 16)), ir.IntType(16))
        result = cgutils.alloca_once(builder, context.get_value_type(_EIGHT))
        with builder.if_else(builder.icmp_unsigned("==", far, far.type(0))) as (near, apart):
            with near:
                places = (builder.add(index_of(base), _INDEX(16 * k)) for k in range(4))
                a, b, c, d = (read(array, 0, place, vector) for place in places)
                parts = [
                    [shuffle(builder, *pair, list(range(part, 32, 2))) for pair in ((a, b), (c, d))]
                    for part in range(2)
                ]
                picks = [builder.add(offsets, whole([tap] * 16)) for tap in range(4)]
                picked = [
                    call(builder, _PICK, vector, [low, pick, high])
                    for pick in picks
                    for low, high in parts
                ]
                builder.store(context.make_tuple(builder, _EIGHT, picked), result)
            with apart:
                builder.store(gathered(), result)
        return builder.load(result)

    return _EIGHT(array, starts, types.intp), lower


load_eights, load_fours = intrinsic(_load_eights), intrinsic(_load_fours)


# JOINED focusing.fast.vectors.approximations
# Polynomials that stand in for interpolation and trigonometry in the compiled loops.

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
