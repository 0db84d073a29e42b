"""Lanes to and from flat arrays. None of these checks its bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sarfocus.focusing.fast.lanes import (
    INT,
    SINGLE,
    WHOLE,
    WIDTH,
    LanesType,
    call,
    convert,
    shuffle,
    vector_type,
)
from sarfocus.numerics.compiling import FAST_MATH


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _load(_: Any, array: Any, start: Any) -> Any:
    """array[start : start + WIDTH]."""
    kind = LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], vector_type(kind)), align=4
        )

    return kind(array, types.intp), lower


def _add_scaled(_: Any, sums: Any, factor: Any, array: Any, start: Any, step: Any) -> Any:
    """sums[k] + factor · array[start + k·step], for a tuple of lanes and a float32 array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, array, values[2], values[3], ir.FloatType())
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
        address = _address(context, builder, array, values[0], values[1], vector_type(kind))
        builder.store(convert(context, builder, values[2], value, kind), address, align=4)

    return types.void(array, types.intp, value), lower


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the second-level cache. It need not exist."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], ir.IntType(8))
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
        halves = [shuffle(builder, *values[:2], part) for part in (order[:WIDTH], order[WIDTH:])]
        return context.make_tuple(builder, result, halves)

    return result(SINGLE, SINGLE, run), lower


def _times_j(_: Any, value: Any) -> Any:
    """Of lanes that hold real and imaginary parts in turn."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = shuffle(builder, values[0], values[0], [lane ^ 1 for lane in range(WIDTH)])
        return builder.fmul(swapped, swapped.type([-1.0, 1.0] * (WIDTH // 2)), flags=FAST_MATH)

    return SINGLE(SINGLE), lower


def _load_eights(_: Any, array: Any, starts: Any, first: Any) -> Any:
    """(array[start], ..., array[start + 7]) of a flat float32 array, for a start in each lane.

    Each lane's eight values are read at once and then transposed, which is several times faster
    than eight gathers. If `starts` are lanes, `first` is added to each. If they are an int32
    array, they are read from `first` on.
    """
    result = types.UniTuple(SINGLE, 8)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def four(lane: int, half: int) -> Any:
            if starts == WHOLE:
                index = builder.extract_element(values[1], INT(lane))
            else:
                place = builder.add(values[2], values[2].type(lane))
                index = builder.load(_address(context, builder, starts, values[1], place, INT))
            index = builder.zext(index, ir.IntType(64))
            if starts == WHOLE:
                index = builder.add(index, values[2])
            index = builder.add(index, index.type(4 * half))
            kind = ir.VectorType(ir.FloatType(), 4)
            return builder.load(_address(context, builder, array, values[0], index, kind), align=4)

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
        return context.make_tuple(builder, result, columns)

    return result(array, starts, types.intp), lower


load, store, load_eights = intrinsic(_load), intrinsic(_store), intrinsic(_load_eights)
add_scaled, times_j, prefetch = intrinsic(_add_scaled), intrinsic(_times_j), intrinsic(_prefetch)
in_turn = intrinsic(prefer_literal=True)(_in_turn)
