"""A Numba type for sixteen numbers that are worked on at once.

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

WIDTH = 16

Lanes = Any
"""In annotations: a value of this module's type, which exists only in compiled code."""

Emit = Callable[..., Any]
_FAST = ("fast",)
_INT = ir.IntType(32)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.int32: _INT,
    types.boolean: ir.IntType(1),
}


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


def _vector(kind: LanesType) -> Any:
    return ir.VectorType(_ELEMENTS[kind.element], WIDTH)


register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind)))
_SINGLE, _DOUBLE, _WHOLE, _MASK = (LanesType(element) for element in _ELEMENTS)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INT, len(order)), order)
    )


def _convert(context: Any, builder: Any, value: Any, source: Any, target: LanesType) -> Any:
    """A number or lanes of any kind, as lanes of the target kind."""
    if not isinstance(source, LanesType):
        number = context.cast(builder, value, source, target.element)
        first = builder.insert_element(_vector(target)(None), number, _INT(0))
        return _shuffle(builder, first, first, [0] * WIDTH)
    if source == target:
        return value
    if _WHOLE in (source, target):
        return (builder.sitofp if source == _WHOLE else builder.fptosi)(value, _vector(target))
    return (builder.fpext if target == _DOUBLE else builder.fptrunc)(value, _vector(target))


def _common(*kinds: Any) -> LanesType | None:
    """The widest kind of lanes among some operands."""
    return next((kind for kind in (_DOUBLE, _SINGLE, _WHOLE, _MASK) if kind in kinds), None)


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
        return getattr(builder, "f" + name)(left, right, flags=_FAST)

    return emit


def _comparison(symbol: str) -> Emit:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        if left.type.element == _INT:
            return builder.icmp_signed(symbol, left, right)
        return builder.fcmp_ordered(symbol, left, right, flags=_FAST)

    return emit


def _extreme(symbol: str) -> Emit:
    return lambda builder, *pair: builder.select(_comparison(symbol)(builder, *pair), *pair)


def _llvm(name: str) -> Emit:
    def emit(builder: Any, value: Any) -> Any:
        full_name = f"llvm.{name}.v{WIDTH}{value.type.element.intrinsic_name}"
        signature = ir.FunctionType(value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        return builder.call(function, [value], fastmath=_FAST)

    return emit


def _function(emit: Emit, arity: int) -> Any:
    def stub(*_: Lanes) -> Lanes:
        raise TypeError("lanes exist only in compiled code")

    _define(stub, emit, arity)
    return stub


for _name, _instruction in [("add", "add"), ("sub", "sub"), ("mul", "mul"), ("truediv", "div")]:
    _define(getattr(operator, _name), _arithmetic(_instruction))
    _define(getattr(operator, "i" + _name), _arithmetic(_instruction))
_define(operator.lt, _comparison("<"), result=_MASK)
_define(operator.gt, _comparison(">"), result=_MASK)
_define(operator.and_, lambda builder, left, right: builder.and_(left, right))
_define(operator.or_, lambda builder, left, right: builder.or_(left, right))
_define(abs, _llvm("fabs"), arity=1)

minimum = _function(_extreme("<"), arity=2)
maximum = _function(_extreme(">"), arity=2)
sqrt = _function(_llvm("sqrt"), arity=1)
floor = _function(_llvm("floor"), arity=1)
nearest = _function(_llvm("rint"), arity=1)


def _conversion(target: LanesType) -> Any:
    def convert(_: Any, value: Any) -> Any:
        return target(value), lambda c, b, _, values: _convert(c, b, values[0], value, target)

    return intrinsic(convert)


single, double, whole = _conversion(_SINGLE), _conversion(_DOUBLE), _conversion(_WHOLE)
"""Lanes of float32, float64 or int32, from other lanes or from one number."""


def _lane_numbers(_: Any) -> Any:
    """0, 1, 2, ..."""
    return _WHOLE(), lambda *_: ir.Constant(_vector(_WHOLE), list(range(WIDTH)))


def _where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, (chosen, other), values[1:]))

    return (_common(chosen, other) or _SINGLE)(mask, chosen, other), lower


def _any_lane(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _load(_: Any, array: Any, start: Any) -> Any:
    """array[start : start + WIDTH]. Like the other accesses, it does not check bounds."""
    kind = LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], _vector(kind)), align=4
        )

    return kind(array, types.intp), lower


def _store(_: Any, array: Any, start: Any, value: Any) -> Any:
    kind = LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], _vector(kind))
        builder.store(_convert(context, builder, values[2], value, kind), address, align=4)

    return types.void(array, types.intp, value), lower


def _load_eights(_: Any, array: Any, start: Any) -> Any:
    """(array[start], ..., array[start + 7]) of a flat float32 array, for a start in each lane.

    Each lane's eight values are read at once and then transposed, which is several times faster
    than eight gathers. `start` is lanes, or an int32 array that begins with them.
    """
    result = types.UniTuple(_SINGLE, 8)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def four(lane: int, half: int) -> Any:
            if start == _WHOLE:
                index = builder.extract_element(values[1], _INT(lane))
            else:
                index = builder.load(_address(context, builder, start, values[1], _INT(lane), _INT))
            index = builder.zext(index, ir.IntType(64))
            index = builder.add(index, index.type(4 * half))
            kind = ir.VectorType(ir.FloatType(), 4)
            return builder.load(_address(context, builder, array, values[0], index, kind), align=4)

        def join(parts: list[Any]) -> Any:
            if len(parts) == 1:
                return parts[0]
            left, right = join(parts[: len(parts) // 2]), join(parts[len(parts) // 2 :])
            return _shuffle(builder, left, right, list(range(2 * left.type.count)))

        def mix(left: Any, right: Any, *order: int) -> Any:
            """The same shuffle within every four lanes; 4 to 7 pick from the right."""
            picks = [base + k % 4 + k // 4 * WIDTH for base in range(0, WIDTH, 4) for k in order]
            return _shuffle(builder, left, right, picks)

        columns = []
        for half in range(2):
            a, b, c, d = (join([four(lane, half) for lane in range(k, WIDTH, 4)]) for k in range(4))
            for order in ((0, 4, 1, 5), (2, 6, 3, 7)):
                front, back = mix(a, b, *order), mix(c, d, *order)
                columns += [mix(front, back, 0, 1, 4, 5), mix(front, back, 2, 3, 6, 7)]
        return context.make_tuple(builder, result, columns)

    return result(array, start), lower


lane_numbers, where, any_lane = intrinsic(_lane_numbers), intrinsic(_where), intrinsic(_any_lane)
load, store, load_eights = intrinsic(_load), intrinsic(_store), intrinsic(_load_eights)
