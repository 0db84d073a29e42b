"""A Numba type for a SIMD vector, whose numbers, or lanes, are all worked on at once.

Kernels use it like a scalar, and it compiles to whatever vector instructions the processor has. A
compiler that vectorises loops by itself gives up on loops with searches or table look-ups inside,
and does so silently. Plain numbers mix with lanes and take on their precision.

This module knows nothing of radar. It is the only one in the kernel that uses Numba's private
interfaces.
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

WIDTH = 16 if "+avx512f" in processor_features() else 8  # float32 values in one vector

Lanes = Any  # in annotations: a value of `LanesType`, which exists only in compiled code
Emit = Callable[..., Any]  # takes an LLVM builder and operands, and returns the result

_INT, _INDEX = ir.IntType(32), ir.IntType(64)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.int32: _INT,
    types.boolean: ir.IntType(1),
}
_PICK = "llvm.x86.avx512.vpermi2var.ps.512"  # each lane takes any of two vectors' lanes


class LanesType(types.Type):  # type: ignore[misc]
    """The Numba type of `WIDTH` numbers of one kind, which is an LLVM vector."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


def _vector_type(kind: LanesType) -> Any:
    return ir.VectorType(_ELEMENTS[kind.element], WIDTH)


register_model(LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _vector_type(kind))
)
SINGLE, DOUBLE, WHOLE, MASK = (LanesType(element) for element in _ELEMENTS)
_EIGHT = types.UniTuple(SINGLE, 8)


# Helpers that emit LLVM instructions. They come first, since the rest use them on import.


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    picks = ir.Constant(ir.VectorType(_INT, len(order)), order)
    return builder.shuffle_vector(first, second, picks)


def _call(builder: Any, name: str, result: Any, arguments: Any, flags: Any = ()) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, fastmath=flags)


def _address_of(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _convert(context: Any, builder: Any, value: Any, source: Any, target: LanesType) -> Any:
    """Emit the conversion of a number, or of lanes of any kind, to lanes of the target kind."""
    # Vectors that spill to the stack would otherwise straddle cache lines, or even pages.
    builder.function.attributes.alignstack = 4 * WIDTH
    builder.function.attributes.add("nounwind")  # llvmlite writes no alignment without another
    if not isinstance(source, LanesType):
        number = context.cast(builder, value, source, target.element)
        first = builder.insert_element(_vector_type(target)(None), number, _INT(0))
        return _shuffle(builder, first, first, [0] * WIDTH)
    if source == target:
        return value
    if WHOLE in (source, target):
        return (builder.sitofp if source == WHOLE else builder.fptosi)(value, _vector_type(target))
    return (builder.fpext if target == DOUBLE else builder.fptrunc)(value, _vector_type(target))


def _common(*kinds: Any) -> LanesType | None:
    """Return the widest kind of lanes among some operands, or None if none is lanes."""
    return next((kind for kind in (DOUBLE, SINGLE, WHOLE, MASK) if kind in kinds), None)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    target = _common(*kinds)
    assert target is not None
    return [_convert(context, builder, *pair, target) for pair in zip(values, kinds, strict=True)]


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
        if left.type.element == _INT:
            return getattr(builder, name)(left, right)
        return getattr(builder, "f" + name)(left, right, flags=FAST_MATH)

    return emit


def _comparison(symbol: str) -> Emit:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        if left.type.element == _INT:
            return builder.icmp_signed(symbol, left, right)
        return builder.fcmp_ordered(symbol, left, right, flags=FAST_MATH)

    return emit


def _extreme(symbol: str) -> Emit:
    return lambda builder, *pair: builder.select(_comparison(symbol)(builder, *pair), *pair)


def _llvm(name: str) -> Emit:
    def emit(builder: Any, value: Any) -> Any:
        full_name = f"llvm.{name}.v{WIDTH}{value.type.element.intrinsic_name}"
        return _call(builder, full_name, value.type, [value], FAST_MATH)

    return emit


def _function(emit: Emit, arity: int) -> Any:
    """Return a new function of lanes, which only compiled code can call."""

    def stub(*_: Lanes) -> Lanes:
        raise TypeError("lanes exist only in compiled code")

    _define(stub, emit, arity)
    return stub


def _conversion(target: LanesType) -> Any:
    def typer(_: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _convert(context, builder, values[0], value, target)

        return target(value), lower

    return intrinsic(typer)


def _intrinsic(typer: Callable[..., Any]) -> Any:
    """Make a function for compiled code from one that takes a context and the arguments' types.

    That returns a signature, and a function that emits the instructions.
    """
    return intrinsic(typer)


# These operators and functions take lanes, or a mix of lanes and plain numbers.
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

# These give lanes of float32, float64 or int32, from other lanes or from one number.
single, double, whole = _conversion(SINGLE), _conversion(DOUBLE), _conversion(WHOLE)


@_intrinsic
def lane_numbers(_: Any) -> Any:
    """Return 0, 1, 2 and so on."""
    return WHOLE(), lambda *_: ir.Constant(_vector_type(WHOLE), list(range(WIDTH)))


@_intrinsic
def lane(_: Any, value: Any, number: Any) -> Any:
    """Return the number in one lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return value.element(value, types.int32), lower


@_intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@_intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` in the lanes where the mask is true, and `other` in the rest."""
    kind = _common(chosen, other) or SINGLE

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(_convert(context, builder, *p, kind) for p in pairs))

    return kind(mask, chosen, other), lower


@_intrinsic
def negate_odd(_: Any, value: Any, count: Any) -> Any:
    """Return value · (−1)^count."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sign = builder.shl(values[1], values[1].type([31] * WIDTH))
        bits = builder.bitcast(values[0], sign.type)
        return builder.bitcast(builder.xor(bits, sign), values[0].type)

    return SINGLE(SINGLE, WHOLE), lower


@_intrinsic
def times_j(_: Any, value: Any) -> Any:
    """Multiply by j the complex numbers whose real and imaginary parts are in alternate lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = _shuffle(builder, values[0], values[0], [lane ^ 1 for lane in range(WIDTH)])
        return builder.fmul(swapped, swapped.type([-1.0, 1.0] * (WIDTH // 2)), flags=FAST_MATH)

    return SINGLE(SINGLE), lower


def _interleave(_: Any, first: Any, second: Any, run: Any) -> Any:
    """Return two vectors that take `run` lanes from each argument in turn. `run` is a literal."""
    length, result = run.literal_value, types.UniTuple(SINGLE, 2)
    order = [
        side + lane + k
        for lane in range(0, WIDTH, length)
        for side in (0, WIDTH)
        for k in range(length)
    ]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, _ = values
        halves = [_shuffle(builder, first, second, part) for part in (order[:WIDTH], order[WIDTH:])]
        return context.make_tuple(builder, result, halves)

    return result(SINGLE, SINGLE, run), lower


interleave = intrinsic(prefer_literal=True)(_interleave)


# Lanes to and from flat arrays. None of these checks its bounds.


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return array[start : start + WIDTH]."""
    kind = LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address_of(context, builder, array, values[0], values[1], _vector_type(kind))
        return builder.load(address, align=4)

    return kind(array, types.intp), lower


@_intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Set array[start : start + WIDTH]."""
    kind = LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address_of(context, builder, array, values[0], values[1], _vector_type(kind))
        builder.store(_convert(context, builder, values[2], value, kind), address, align=4)

    return types.void(array, types.intp, value), lower


@inlined
def add_to(totals: Floats, start: int, value: Lanes) -> None:
    store(totals, start, load(totals, start) + value)


@inlined
def raise_to(totals: Floats, start: int, value: Lanes) -> None:
    store(totals, start, maximum(load(totals, start), value))


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the second-level cache. It need not exist."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address_of(context, builder, array, values[0], values[1], ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT(0), _INT(2), _INT(1)])

    return types.void(array, types.intp), lower


@_intrinsic
def add_scaled(_: Any, sums: Any, factor: Any, array: Any, start: Any, step: Any) -> Any:
    """Return sums[k] + factor · array[start + k·step], for a tuple of lanes and a float32 array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address_of(context, builder, array, values[2], values[3], ir.FloatType())
        results = []
        for number, total in enumerate(cgutils.unpack_tuple(builder, values[0])):
            offset = builder.mul(values[4], values[4].type(number))
            value = builder.load(builder.gep(first, [offset]))
            value = _convert(context, builder, value, types.float32, SINGLE)
            product = builder.fmul(values[1], value, flags=FAST_MATH)
            results.append(builder.fadd(total, product, flags=FAST_MATH))
        return context.make_tuple(builder, sums, results)

    return sums(sums, SINGLE, array, types.intp, types.intp), lower


@_intrinsic
def load_eights(_: Any, array: Any, starts: Any) -> Any:
    """Return (array[start], ..., array[start + 7]) of a float32 array, for a start in each lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = [builder.extract_element(values[1], _INT(lane)) for lane in range(WIDTH)]
        starts = [builder.zext(start, _INDEX) for start in each]
        return _gather_eights(context, builder, array, values[0], starts)

    return _EIGHT(array, WHOLE), lower


@_intrinsic
def load_fours(_: Any, array: Any, starts: Any, first: Any) -> Any:
    """Return the eight parts of four complex values, from `starts[first + lane]` in each lane.

    With AVX-512, values that all lie within 32 of each other are picked from registers. Up to 32
    values past the array's end may then be read, and not used.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def read(kind: Any, which: int, index: Any, pointee: Any) -> Any:
            address = _address_of(context, builder, kind, values[which], index, pointee)
            return builder.load(address, align=4)

        def start_of(lane: int) -> Any:
            index = builder.add(values[2], _INDEX(lane))
            address = _address_of(context, builder, starts, values[1], index, _INT)
            # An atomic load is left alone. LLVM would extract a plain one from a vector, slowly.
            return builder.load_atomic(address, "monotonic", 4)

        def index_of(start: Any) -> Any:
            return builder.shl(builder.zext(start, _INDEX), _INDEX(1))

        def gathered() -> Any:
            each = [index_of(start_of(lane)) for lane in range(WIDTH)]
            return _gather_eights(context, builder, array, values[0], each)

        if WIDTH != 16:
            return gathered()
        integers, vector = _vector_type(WHOLE), _vector_type(SINGLE)
        ends = start_of(0), start_of(WIDTH - 1)
        base = builder.select(builder.icmp_signed("<", *ends), *ends)
        bases = _convert(context, builder, base, types.int32, WHOLE)
        offsets = builder.sub(read(starts, 1, values[2], integers), bases)
        is_far = builder.icmp_unsigned(">", offsets, integers([28] * 16))
        far = builder.bitcast(is_far, ir.IntType(16))
        result = cgutils.alloca_once(builder, context.get_value_type(_EIGHT))
        with builder.if_else(builder.icmp_unsigned("==", far, far.type(0))) as (near, apart):
            with near:
                places = (builder.add(index_of(base), _INDEX(16 * k)) for k in range(4))
                a, b, c, d = (read(array, 0, place, vector) for place in places)
                parts = [
                    [
                        _shuffle(builder, *pair, list(range(part, 32, 2)))
                        for pair in ((a, b), (c, d))
                    ]
                    for part in range(2)
                ]
                picks = [builder.add(offsets, integers([tap] * 16)) for tap in range(4)]
                picked = [
                    _call(builder, _PICK, vector, [low, pick, high])
                    for pick in picks
                    for low, high in parts
                ]
                builder.store(context.make_tuple(builder, _EIGHT, picked), result)
            with apart:
                builder.store(gathered(), result)
        return builder.load(result)

    return _EIGHT(array, starts, types.intp), lower


def _gather_eights(context: Any, builder: Any, kind: Any, array: Any, starts: list[Any]) -> Any:
    """Emit array[start + k] for k up to 7, as eight vectors with a start in each lane.

    Each lane's values are read at once and then transposed, which is several times faster than
    eight gathers.
    """

    def four(lane: int, half: int) -> Any:
        index = builder.add(starts[lane], _INDEX(4 * half))
        piece = ir.VectorType(ir.FloatType(), 4)
        return builder.load(_address_of(context, builder, kind, array, index, piece), align=4)

    def join(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        left, right = join(parts[: len(parts) // 2]), join(parts[len(parts) // 2 :])
        return _shuffle(builder, left, right, list(range(2 * left.type.count)))

    def mix(left: Any, right: Any, *order: int) -> Any:
        """Shuffle every four lanes in the same order, in which 4 to 7 pick from the right."""
        picks = [base + k % 4 + k // 4 * WIDTH for base in range(0, WIDTH, 4) for k in order]
        return _shuffle(builder, left, right, picks)

    columns = []
    for half in range(2):
        a, b, c, d = (join([four(lane, half) for lane in range(k, WIDTH, 4)]) for k in range(4))
        for order in ((0, 4, 1, 5), (2, 6, 3, 7)):
            front, back = mix(a, b, *order), mix(c, d, *order)
            columns += [mix(front, back, 0, 1, 4, 5), mix(front, back, 2, 3, 6, 7)]
    return context.make_tuple(builder, _EIGHT, columns)
