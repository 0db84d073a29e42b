"""A few neighbouring values from a different place for each lane. Bounds are not checked."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sarfocus.focusing.fast.vectors.lane_memory import address_of
from sarfocus.focusing.fast.vectors.lanes import (
    INT,
    SINGLE,
    WHOLE,
    WIDTH,
    call,
    convert,
    shuffle,
    vector_type,
)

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
