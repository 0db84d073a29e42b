"""A Numba type for a SIMD vector, whose numbers, or lanes, are all worked on at once.

Kernels use it like a scalar, and it compiles to whatever vector instructions the processor has. A
compiler that vectorises loops by itself gives up on loops with searches or table look-ups inside,
and does so silently. Plain numbers mix with lanes and take on their precision.

This module knows nothing of radar. It is the only one in the kernel that uses Numba's private
interfaces.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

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
        self.element, self.vector = element, ir.VectorType(_ELEMENTS[element], WIDTH)
        super().__init__(f"Lanes({element})")


register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
SINGLE, DOUBLE, WHOLE, MASK = (LanesType(element) for element in _ELEMENTS)
_PAIR, _EIGHT = types.UniTuple(SINGLE, 2), types.UniTuple(SINGLE, 8)


def _convert(context: Any, builder: Any, source: Any, target: LanesType, value: Any) -> Any:
    """Emit the conversion of a number, or of lanes of another kind, to the target kind of lanes."""
    if not isinstance(source, LanesType):
        return _broadcast(builder, context.cast(builder, value, source, target.element))
    if WHOLE in (source, target):
        return (builder.sitofp if source == WHOLE else builder.fptosi)(value, target.vector)
    return (builder.fpext if target == DOUBLE else builder.fptrunc)(value, target.vector)


lower_cast(types.Number, LanesType)(_convert)
lower_cast(LanesType, LanesType)(_convert)


def _emits(typer: Callable[..., Any], function: Any = None) -> Callable[[Emit], Any]:
    """Return a decorator that lets compiled code call an `Emit`, without its first argument.

    `typer` takes the arguments' types, and returns the signature to which they are converted. An
    array arrives as a pointer to its data. Given a `function`, such as an operator, that is taught
    to take lanes instead.
    """

    def define(emit: Emit) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            # Vectors that spill to the stack would otherwise straddle cache lines, or even pages.
            builder.function.attributes.alignstack = 4 * WIDTH
            builder.function.attributes.add("nounwind")  # llvmlite writes no alignment alone
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return emit(builder, *operands) or context.get_dummy_value()

        class Template(AbstractTemplate):  # type: ignore[misc]
            key = function or emit

            def generic(self, kinds: Any, _: Any) -> Any:
                return typer(*kinds)

        infer_global(Template.key, types.Function(Template))
        lower_builtin(Template.key, types.VarArg(LanesType if function else types.Any))(lower)
        return emit

    return define


def _widest(*kinds: Any) -> Any:
    """Return the widest kind of lanes among some operands, or None if none is lanes."""
    return next((kind for kind in (DOUBLE, SINGLE, WHOLE, MASK) if kind in kinds), None)


def _unary(value: Any) -> Any:
    return _widest(value) and value(value)


def _binary(result: LanesType | None = None) -> Callable[[Any, Any], Any]:
    """Return the typer for two operands, which both become the widest kind of lanes among them."""
    return lambda left, right: (kind := _widest(left, right)) and (result or kind)(kind, kind)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(order))


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, WIDTH)(None), number, _INT(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _call(builder: Any, name: str, result: Any, arguments: Any, flags: Any = ()) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, fastmath=flags)


def _address(builder: Any, data: Any, index: Any, count: int = WIDTH) -> Any:
    """Return a pointer to the vector of `count` values that starts at data[index]."""
    vector = ir.VectorType(data.type.pointee, count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _load(builder: Any, data: Any, index: Any, count: int = WIDTH) -> Any:
    return builder.load(_address(builder, data, index, count), align=4)


def _arithmetic(name: str, builder: Any, left: Any, right: Any) -> Any:
    if left.type.element == _INT:
        return getattr(builder, name)(left, right)
    return getattr(builder, "f" + name)(left, right, flags=FAST_MATH)


def _compare(symbol: str, builder: Any, left: Any, right: Any) -> Any:
    if left.type.element == _INT:
        return builder.icmp_signed(symbol, left, right)
    return builder.fcmp_ordered(symbol, left, right, flags=FAST_MATH)


def _extreme(symbol: str) -> Emit:
    return lambda builder, *pair: builder.select(_compare(symbol, builder, *pair), *pair)


def _llvm(name: str) -> Emit:
    def emit(builder: Any, value: Any) -> Any:
        full_name = f"llvm.{name}.v{WIDTH}{value.type.element.intrinsic_name}"
        return _call(builder, full_name, value.type, [value], FAST_MATH)

    return emit


def _conversion(target: LanesType) -> Any:
    return _emits(lambda _: target(target))(lambda _, converted: converted)


def _interleaving(run: int) -> Any:
    order = sorted(range(2 * WIDTH), key=lambda number: number % WIDTH // run)

    def emit(builder: Any, first: Any, second: Any) -> Any:
        halves = [_shuffle(builder, first, second, part) for part in (order[:WIDTH], order[WIDTH:])]
        return cgutils.pack_array(builder, halves)

    return _emits(lambda *_: _PAIR(SINGLE, SINGLE))(emit)


# These operators and functions take lanes, or a mix of lanes and plain numbers.
for _name, _instruction in [("add", "add"), ("sub", "sub"), ("mul", "mul"), ("truediv", "div")]:
    _emits(_binary(), getattr(operator, _name))(partial(_arithmetic, _instruction))
    _emits(_binary(), getattr(operator, "i" + _name))(partial(_arithmetic, _instruction))
_emits(_binary(MASK), operator.lt)(partial(_compare, "<"))
_emits(_binary(MASK), operator.gt)(partial(_compare, ">"))
_emits(_binary(), operator.and_)(ir.IRBuilder.and_)
_emits(_binary(), operator.or_)(ir.IRBuilder.or_)
_emits(_unary, abs)(_llvm("fabs"))
minimum, maximum = (_emits(_binary())(_extreme(symbol)) for symbol in "<>")
sqrt, floor, nearest = (_emits(_unary)(_llvm(name)) for name in ("sqrt", "floor", "rint"))

# These give lanes of float32, float64 or int32, from other lanes or from one number.
single, double, whole = _conversion(SINGLE), _conversion(DOUBLE), _conversion(WHOLE)

# These give two vectors that take one lane, or two, from each of their two arguments in turn.
interleave, interleave_pairs = _interleaving(1), _interleaving(2)


@_emits(lambda: WHOLE())
def lane_numbers(_: Any) -> Any:
    """Return 0, 1, 2 and so on."""
    return WHOLE.vector(list(range(WIDTH)))


@_emits(lambda value, number: value.element(value, types.int32))
def lane(builder: Any, value: Any, number: Any) -> Any:
    """Return the number in one lane."""
    return builder.extract_element(value, number)


@_emits(lambda _: types.boolean(MASK))
def any_lane(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_emits(lambda *_: SINGLE(MASK, SINGLE, SINGLE))
def where(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` in the lanes where the mask is true and `other` in the rest, as float32."""
    return builder.select(mask, chosen, other)


@_emits(lambda *_: SINGLE(SINGLE, WHOLE))
def negate_odd(builder: Any, value: Any, count: Any) -> Any:
    """Return value · (−1)^count."""
    sign = builder.shl(count, count.type(31))
    return builder.bitcast(builder.xor(builder.bitcast(value, sign.type), sign), value.type)


@_emits(lambda _: SINGLE(SINGLE))
def times_j(builder: Any, value: Any) -> Any:
    """Multiply by j the complex numbers whose real and imaginary parts are in alternate lanes."""
    swapped = _shuffle(builder, value, value, [number ^ 1 for number in range(WIDTH)])
    return builder.fmul(swapped, swapped.type([-1.0, 1.0] * (WIDTH // 2)), flags=FAST_MATH)


# The rest move lanes to and from flat arrays. None of them checks its bounds.


@_emits(lambda array, start: LanesType(array.dtype)(array, types.intp))
def load(builder: Any, array: Any, start: Any) -> Any:
    """Return array[start : start + WIDTH]."""
    return _load(builder, array, start)


@_emits(lambda array, start, value: types.void(array, types.intp, LanesType(array.dtype)))
def store(builder: Any, array: Any, start: Any, value: Any) -> None:
    """Set array[start : start + WIDTH]."""
    builder.store(value, _address(builder, array, start), align=4)


@inlined
def add_to(totals: Floats, start: int, value: Lanes) -> None:
    store(totals, start, load(totals, start) + value)


@inlined
def raise_to(totals: Floats, start: int, value: Lanes) -> None:
    store(totals, start, maximum(load(totals, start), value))


@_emits(lambda array, index: types.void(array, types.intp))
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Start to bring array[index] into the second-level cache. It need not exist."""
    address = builder.bitcast(builder.gep(array, [index]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT(0), _INT(2), _INT(1)])


@_emits(lambda sums, factor, array, *_: sums(sums, SINGLE, array, types.intp, types.intp))
def add_scaled(builder: Any, sums: Any, factor: Any, array: Any, start: Any, step: Any) -> Any:
    """Return sums[k] + factor · array[start + k·step], for a tuple of lanes and a float32 array."""
    first, results = builder.gep(array, [start]), []
    for number, total in enumerate(cgutils.unpack_tuple(builder, sums)):
        value = builder.load(builder.gep(first, [builder.mul(step, _INDEX(number))]))
        product = builder.fmul(factor, _broadcast(builder, value), flags=FAST_MATH)
        results.append(builder.fadd(total, product, flags=FAST_MATH))
    return cgutils.pack_array(builder, results)


@_emits(lambda array, starts: _EIGHT(array, WHOLE))
def load_eights(builder: Any, array: Any, starts: Any) -> Any:
    """Return (array[start], ..., array[start + 7]) of a float32 array, for a start in each lane."""
    each = [builder.extract_element(starts, _INT(number)) for number in range(WIDTH)]
    return _gather_eights(builder, array, [builder.zext(start, _INDEX) for start in each])


@_emits(lambda array, starts, first: _EIGHT(array, starts, types.intp))
def load_fours(builder: Any, array: Any, starts: Any, first: Any) -> Any:
    """Return the eight parts of four complex values, from `starts[first + lane]` in each lane.

    With AVX-512, values that all lie within 32 of each other are picked from registers. Up to 32
    values past the array's end may then be read, and not used.
    """

    def start_of(number: int) -> Any:
        address = builder.gep(starts, [builder.add(first, _INDEX(number))])
        # An atomic load is left alone. LLVM would extract a plain one from a vector, slowly.
        return builder.load_atomic(address, "monotonic", 4)

    def index_of(start: Any) -> Any:
        return builder.shl(builder.zext(start, _INDEX), _INDEX(1))

    def gathered() -> Any:
        return _gather_eights(builder, array, [index_of(start_of(k)) for k in range(WIDTH)])

    if WIDTH != 16:
        return gathered()
    ends = start_of(0), start_of(WIDTH - 1)
    base = builder.select(builder.icmp_signed("<", *ends), *ends)
    offsets = builder.sub(_load(builder, starts, first), _broadcast(builder, base))
    is_far = any_lane(builder, builder.icmp_unsigned(">", offsets, WHOLE.vector(28)))
    result = cgutils.alloca_once(builder, ir.ArrayType(SINGLE.vector, 8))
    with builder.if_else(builder.not_(is_far)) as (near, apart):
        with near:
            places = (builder.add(index_of(base), _INDEX(16 * k)) for k in range(4))
            a, b, c, d = (_load(builder, array, place) for place in places)
            orders = list(range(0, 32, 2)), list(range(1, 32, 2))  # real and imaginary parts
            parts = [(_shuffle(builder, a, b, o), _shuffle(builder, c, d, o)) for o in orders]
            picks = [builder.add(offsets, WHOLE.vector(tap)) for tap in range(4)]
            picked = [
                _call(builder, _PICK, SINGLE.vector, [low, pick, high])
                for pick in picks
                for low, high in parts
            ]
            builder.store(cgutils.pack_array(builder, picked), result)
        with apart:
            builder.store(gathered(), result)
    return builder.load(result)


def _gather_eights(builder: Any, array: Any, starts: list[Any]) -> Any:
    """Emit array[start + k] for k up to 7, as eight vectors with a start in each lane.

    Each lane's values are read at once and then transposed, which is several times faster than
    eight gathers.
    """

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
    for half in (0, 4):
        fours = [_load(builder, array, builder.add(start, _INDEX(half)), 4) for start in starts]
        a, b, c, d = (join(fours[k::4]) for k in range(4))
        for order in ((0, 4, 1, 5), (2, 6, 3, 7)):
            front, back = mix(a, b, *order), mix(c, d, *order)
            columns += [mix(front, back, 0, 1, 4, 5), mix(front, back, 2, 3, 6, 7)]
    return cgutils.pack_array(builder, columns)
