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

_INDEX, _EIGHT = ir.IntType(64), types.UniTuple(SINGLE, 8)
_PICK = "llvm.x86.avx512.vpermi2var.ps.512"  # each lane takes any of two vectors' lanes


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


def _gather_eights(context: Any, builder: Any, kind: Any, array: Any, starts: list[Any]) -> Any:
    """array[start + k] for k up to 7, as eight vectors with a start in each lane.

    Each lane's values are read at once and then transposed, which is several times faster than
    eight gathers.
    """

    def four(lane: int, half: int) -> Any:
        index = builder.add(starts[lane], _INDEX(4 * half))
        piece = ir.VectorType(ir.FloatType(), 4)
        return builder.load(_address(context, builder, kind, array, index, piece), align=4)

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
            address = _address(context, builder, kind, values[which], index, pointee)
            return builder.load(address, align=4)

        def start_of(lane: int) -> Any:
            index = builder.add(values[2], _INDEX(lane))
            address = _address(context, builder, starts, values[1], index, INT)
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


load, store, prefetch = intrinsic(_load), intrinsic(_store), intrinsic(_prefetch)
load_eights, load_fours = intrinsic(_load_eights), intrinsic(_load_fours)
add_scaled, times_j = intrinsic(_add_scaled), intrinsic(_times_j)
in_turn = intrinsic(prefer_literal=True)(_in_turn)
