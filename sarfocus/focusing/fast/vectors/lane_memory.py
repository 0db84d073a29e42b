"""Lanes to and from flat arrays. None of these checks its bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sarfocus.focusing.fast.vectors.lanes import (
    INT,
    SINGLE,
    WIDTH,
    Lanes,
    LanesType,
    call,
    convert,
    maximum,
    shuffle,
    vector_type,
)
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import FAST_MATH, inlined


def address_of(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _load(_: Any, array: Any, start: Any) -> Any:
    """array[start : start + WIDTH]."""
    kind = LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            address_of(context, builder, array, values[0], values[1], vector_type(kind)), align=4
        )

    return kind(array, types.intp), lower


def _add_scaled(_: Any, sums: Any, factor: Any, array: Any, start: Any, step: Any) -> Any:
    """sums[k] + factor · array[start + k·step], for a tuple of lanes and a float32 array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = address_of(context, builder, array, values[2], values[3], ir.FloatType())
        results = []
        for number, total in enumerate(cgutils.unpack_tuple(builder, values[0])):
            offset = builder.mul(values[4], values[4].type(number))
            value = builder.load(builder.gep(first, [offset]))
            value = convert(context, builder, value, types.float32, SINGLE)
            product = builder.fmul(values[1], value, flags=FAST_MATH)
            results.append(builder.fadd(total, product, flags=FAST_MATH))
        return context.make_tuple(builder, sums, results)

    return sums(sums, SINGLE, array, types.intp, types.intp), lower


def _store(_: Any, array: Any, start: Any, value: Any) -> Any:
    kind = LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, array, values[0], values[1], vector_type(kind))
        builder.store(convert(context, builder, values[2], value, kind), address, align=4)

    return types.void(array, types.intp, value), lower


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the second-level cache. It need not exist."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, array, values[0], values[1], ir.IntType(8))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, INT(0), INT(2), INT(1)])

    return types.void(array, types.intp), lower


def _in_turn(_: Any, first: Any, second: Any, run: Any) -> Any:
    """Two vectors of `run` lanes of the first, then of the second, and so on. `run` is constant."""
    length, result = run.literal_value, types.UniTuple(SINGLE, 2)
    order = [
        side + lane + k
        for lane in range(0, WIDTH, length)
        for side in (0, WIDTH)
        for k in range(length)
    ]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, _ = values
        halves = [shuffle(builder, first, second, part) for part in (order[:WIDTH], order[WIDTH:])]
        return context.make_tuple(builder, result, halves)

    return result(SINGLE, SINGLE, run), lower


def _times_j(_: Any, value: Any) -> Any:
    """Of lanes that hold real and imaginary parts in turn."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = shuffle(builder, values[0], values[0], [lane ^ 1 for lane in range(WIDTH)])
        return builder.fmul(swapped, swapped.type([-1.0, 1.0] * (WIDTH // 2)), flags=FAST_MATH)

    return SINGLE(SINGLE), lower


load, store, prefetch = intrinsic(_load), intrinsic(_store), intrinsic(_prefetch)
add_scaled, times_j = intrinsic(_add_scaled), intrinsic(_times_j)
in_turn = intrinsic(prefer_literal=True)(_in_turn)


@inlined
def add_to(totals: Floats, start: int, value: Lanes) -> None:
    store(totals, start, load(totals, start) + value)


@inlined
def raise_to(totals: Floats, start: int, value: Lanes) -> None:
    store(totals, start, maximum(load(totals, start), value))
