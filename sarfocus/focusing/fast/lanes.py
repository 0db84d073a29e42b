"""A Numba type for a vector of numbers that are worked on at once.

Kernels use it like a scalar, and it compiles to whatever vector instructions the processor has.
A compiler that vectorises loops by itself gives up on loops with searches or table look-ups
inside, and does so silently. Plain numbers mix with lanes and take on their precision.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import FAST_MATH, inlined, processor_features

# JOINED focusing.fast.vectors.lanes

WIDTH = 16 if "+avx512f" in processor_features() else 8
"""Single-precision numbers in one of the processor's vectors."""

Lanes = Any
"""In annotations: a value of this module's type, which exists only in compiled code."""

Emit = Callable[..., Any]
INT = ir.IntType(32)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.int32: INT,
    types.boolean: ir.IntType(1),
}


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


def vector_type(kind: LanesType) -> Any:
    return ir.VectorType(_ELEMENTS[kind.element], WIDTH)


register_model(LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, vector_type(kind))
)
SINGLE, DOUBLE, WHOLE, MASK = (LanesType(element) for element in _ELEMENTS)


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT, len(order)), order))


def call(builder: Any, name: str, result: Any, arguments: Any, flags: Any = ()) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, fastmath=flags)


def convert(context: Any, builder: Any, value: Any, source: Any, target: LanesType) -> Any:
    """A number or lanes of any kind, as lanes of the target kind."""
    # Vectors that spill to the stack would otherwise straddle cache lines, or even pages.
    builder.function.attributes.alignstack = 4 * WIDTH
    builder.function.attributes.add("nounwind")  # llvmlite writes no alignment without another
    if not isinstance(source, LanesType):
        number = context.cast(builder, value, source, target.element)
        first = builder.insert_element(vector_type(target)(None), number, INT(0))
        return shuffle(builder, first, first, [0] * WIDTH)
    if source == target:
        return value
    if WHOLE in (source, target):
        return (builder.sitofp if source == WHOLE else builder.fptosi)(value, vector_type(target))
    return (builder.fpext if target == DOUBLE else builder.fptrunc)(value, vector_type(target))


def _common(*kinds: Any) -> LanesType | None:
    """The widest kind of lanes among some operands."""
    return next((kind for kind in (DOUBLE, SINGLE, WHOLE, MASK) if kind in kinds), None)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    target = _common(*kinds)
    assert target is not None
    return [convert(context, builder, *pair, target) for pair in zip(values, kinds, strict=True)]


def _define(function: Any, emit: Emit, arity: int = 2, result: LanesType | None = None) -> None:
    """Teach an operator or built-in function to take lanes."""

    def type_two(left: Any, right: Any) -> Any:
        return _common(left, right) and (result or _common(left, right))

    def type_one(value: Any) -> Any:
        return _common(value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    type_callable(function)(lambda _: type_two if arity == 2 else type_one)
    mixed = [(LanesType, types.Number), (types.Number, LanesType)] if arity == 2 else []
    for kinds in [(LanesType,) * arity, *mixed]:
        lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str) -> Emit:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        if left.type.element == INT:
            return getattr(builder, name)(left, right)
        return getattr(builder, "f" + name)(left, right, flags=FAST_MATH)

    return emit


def _comparison(symbol: str) -> Emit:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        if left.type.element == INT:
            return builder.icmp_signed(symbol, left, right)
        return builder.fcmp_ordered(symbol, left, right, flags=FAST_MATH)

    return emit


def _extreme(symbol: str) -> Emit:
    return lambda builder, *pair: builder.select(_comparison(symbol)(builder, *pair), *pair)


def _llvm(name: str) -> Emit:
    def emit(builder: Any, value: Any) -> Any:
        full_name = f"llvm.{name}.v{WIDTH}{value.type.element.intrinsic_name}"
        return call(builder, full_name, value.type, [value], FAST_MATH)

    return emit


def _function(emit: Emit, arity: int) -> Any:
    def stub(*_: Lanes) -> Lanes:
        raise TypeError("lanes exist only in compiled code")

    _define(stub, emit, arity)
    return stub


for _name, _instruction in [("add", "add"), ("sub", "sub"), ("mul", "mul"), ("truediv", "div")]:
    _define(getattr(operator, _name), _arithmetic(_instruction))
    _define(getattr(operator, "i" + _name), _arithmetic(_instruction))
_define(operator.lt, _comparison("<"), result=MASK)
_define(operator.gt, _comparison(">"), result=MASK)
_define(operator.and_, lambda builder, left, right: builder.and_(left, right))
_define(operator.or_, lambda builder, left, right: builder.or_(left, right))
_define(abs, _llvm("fabs"), arity=1)

minimum = _function(_extreme("<"), arity=2)
maximum = _function(_extreme(">"), arity=2)
sqrt = _function(_llvm("sqrt"), arity=1)
floor = _function(_llvm("floor"), arity=1)
nearest = _function(_llvm("rint"), arity=1)


def _conversion(target: LanesType) -> Any:
    def typer(_: Any, value: Any) -> Any:
        return target(value), lambda c, b, _, values: convert(c, b, values[0], value, target)

    return intrinsic(typer)


single, double, whole = _conversion(SINGLE), _conversion(DOUBLE), _conversion(WHOLE)
"""Lanes of float32, float64 or int32, from other lanes or from one number."""


def _lane_numbers(_: Any) -> Any:
    """0, 1, 2, ..."""
    return WHOLE(), lambda *_: ir.Constant(vector_type(WHOLE), list(range(WIDTH)))


def _where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    kind = _common(chosen, other) or SINGLE

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(convert(context, builder, *p, kind) for p in pairs))

    return kind(mask, chosen, other), lower


def _negate_odd(_: Any, value: Any, count: Any) -> Any:
    """value · (−1)^count."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sign = builder.shl(values[1], values[1].type([31] * WIDTH))
        bits = builder.bitcast(values[0], sign.type)
        return builder.bitcast(builder.xor(bits, sign), values[0].type)

    return SINGLE(SINGLE, WHOLE), lower


def _lane(_: Any, value: Any, number: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return value.element(value, types.int32), lower


def _any_lane(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


lane, lane_numbers, where = intrinsic(_lane), intrinsic(_lane_numbers), intrinsic(_where)
negate_odd, any_lane = intrinsic(_negate_odd), intrinsic(_any_lane)


# JOINED focusing.fast.vectors.lane_memory
# Lanes to and from flat arrays. None of these checks its bounds.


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
