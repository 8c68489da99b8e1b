"""Eight floats that compiled code works on at once, in the CPU's vector registers.

Arithmetic and comparisons take lanes and plain numbers alike, so one kernel serves both, and is
annotated as for floats. It must choose with ``pick`` where it would branch. Each lane gets the very
bits that a float would, on any CPU. Run as Python, lanes are a NumPy array.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
_Value = TypeVar("_Value")
_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_PLACES = ir.VectorType(cgutils.int32_t, LANES)


def column(array: Any, first: int, last: int, place: int) -> float:
    """Of the rows from ``first`` up to ``last``. The final row fills any lanes that are left."""
    return array[np.minimum(first + np.arange(LANES), last - 1), place]  # type: ignore[no-any-return]


def pick(condition: Any, chosen: _Value, other: _Value) -> _Value:
    """``chosen if condition else other``, of numbers or tuples of them, lane by lane."""
    if not isinstance(condition, np.ndarray):
        return chosen if condition else other

    def each(a: Any, b: Any) -> Any:
        return tuple(map(each, a, b)) if isinstance(a, tuple) else np.where(condition, a, b)

    return each(chosen, other)  # type: ignore[no-any-return]


def sqrt(value: Any) -> float:
    return np.sqrt(value) if isinstance(value, np.ndarray) else math.sqrt(value)  # type: ignore[return-value]


def lane(values: Any, place: int) -> float:
    return values[place]  # type: ignore[no-any-return]


def least_lane(values: Any) -> int:
    """The first that holds the least value. None may be NaN."""
    return int(np.argmin(values))


def lanes_where(condition: Any) -> int:
    """A bit for each, with the first lane's lowest."""
    return int(np.packbits(condition, bitorder="little")[0])


def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


class _Lanes(types.Type):
    """Of floats, or of booleans."""


_LANES, _MASK = _Lanes("lanes"), _Lanes("mask")  # type: ignore[no-untyped-call]


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _LANES else _BITS)


def _builtin(function: Any, typer: Any, *signatures: tuple[Any, ...]) -> Callable[[Any], Any]:
    """Gives Numba the decorated ``lower(builder, *values)``, with numbers spread over the lanes."""

    def register(lower: Any) -> Any:
        def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            return lower(builder, *(_spread(context, builder, *pair) for pair in pairs))

        type_callable(function)(lambda _: typer)
        for signature in signatures:
            lower_builtin(function, *signature)(lowered)
        return lower

    return register


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _Lanes):
        return value
    value = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(_FLOATS(ir.Undefined), value, cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, _PLACES([0] * LANES))


def _native(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _binary(function: Any, given: Any, result: Any, lower: Any) -> None:
    def typer(a: Any, b: Any) -> Any:
        fit = (kind == given or isinstance(kind, types.Float | types.Integer) for kind in (a, b))
        return result if given in (a, b) and all(fit) else None

    pairs = (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)
    _builtin(function, typer, *pairs)(lower)


def _unary(function: Any, given: Any, result: Any) -> Callable[[Any], Any]:
    return _builtin(function, lambda kind: result if kind == given else None, (_Lanes,))


def _comparison(sign: str) -> Any:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_binary(operator.add, _LANES, _LANES, ir.IRBuilder.fadd)
_binary(operator.sub, _LANES, _LANES, ir.IRBuilder.fsub)
_binary(operator.mul, _LANES, _LANES, ir.IRBuilder.fmul)
_binary(operator.truediv, _LANES, _LANES, ir.IRBuilder.fdiv)
_binary(operator.and_, _MASK, _MASK, ir.IRBuilder.and_)
_binary(operator.or_, _MASK, _MASK, ir.IRBuilder.or_)
_binary(operator.lt, _LANES, _MASK, _comparison("<"))
_binary(operator.le, _LANES, _MASK, _comparison("<="))
_binary(operator.gt, _LANES, _MASK, _comparison(">"))
_binary(operator.ge, _LANES, _MASK, _comparison(">="))
_unary(operator.neg, _LANES, _LANES)(ir.IRBuilder.fneg)
_unary(abs, _LANES, _LANES)(lambda builder, a: _native(builder, f"llvm.fabs.v{LANES}f64", a))


@_unary(lanes_where, _MASK, types.int64)
def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), cgutils.intp_t)


@_unary(least_lane, _LANES, types.int64)
def _least(builder: Any, values: Any) -> Any:
    least, apart = values, 1
    while apart < LANES:
        other = builder.shuffle_vector(least, least, _PLACES([n ^ apart for n in range(LANES)]))
        least, apart = (
            builder.select(builder.fcmp_ordered("<", other, least), other, least),
            2 * apart,
        )
    # Unordered, so that even with a NaN some lane is named.
    return builder.cttz(
        _bits(builder, builder.fcmp_unordered("<=", values, least)), cgutils.true_bit
    )


def _picked(condition: Any, chosen: Any, other: Any) -> Any:
    if isinstance(chosen, types.BaseTuple):
        parts: Any = chosen
        return types.BaseTuple.from_types([*map(_picked, [condition] * len(parts), parts, other)])
    return _LANES if condition == _MASK else types.float64


type_callable(pick)(lambda _: _picked)
type_callable(column)(lambda _: lambda array, first, last, place: _LANES)
type_callable(sqrt)(lambda _: lambda value: _LANES if value == _LANES else types.float64)
type_callable(lane)(lambda _: lambda values, place: types.float64 if values == _LANES else None)
type_callable(lowest_bit)(lambda _: lambda bits: types.int64)


@lower_builtin(pick, types.Any, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _select(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    def select(result: Any, kinds: Any, values: Any) -> Any:
        if isinstance(result, types.BaseTuple):
            parts = zip(*(cgutils.unpack_tuple(builder, value) for value in values), strict=True)
            chosen = map(select, cast(Any, result), zip(*kinds, strict=True), parts)
            return context.make_tuple(builder, result, list(chosen))
        both = (
            _spread(context, builder, kind, value)
            if result == _LANES
            else context.cast(builder, value, kind, result)
            for kind, value in zip(kinds, values, strict=True)
        )
        return builder.select(given[0], *both)

    return select(signature.return_type, signature.args[1:], given[1:])


@lower_builtin(column, types.Array, types.Integer, types.Integer, types.Integer)  # type: ignore[untyped-decorator]
def _gather(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    kind, (first, last, place), lanes = signature.args[0], given[1:], _FLOATS(ir.Undefined)
    array, final = (
        context.make_array(kind)(context, builder, given[0]),
        builder.sub(last, last.type(1)),
    )
    for each in range(LANES):
        row = builder.add(first, first.type(each))
        row = builder.select(builder.icmp_signed("<", row, final), row, final)
        value = builder.load(cgutils.get_item_pointer(context, builder, kind, array, [row, place]))
        lanes = builder.insert_element(lanes, value, cgutils.int32_t(each))
    return lanes


@lower_builtin(sqrt, types.Any)  # type: ignore[untyped-decorator]
def _root(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    if signature.args[0] == _LANES:
        return _native(builder, f"llvm.sqrt.v{LANES}f64", given[0])
    value = context.cast(builder, given[0], signature.args[0], types.float64)
    return _native(builder, "llvm.sqrt.f64", value)


@lower_builtin(lane, _Lanes, types.Integer)  # type: ignore[untyped-decorator]
def _extract(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return builder.extract_element(*given)


@lower_builtin(lowest_bit, types.Integer)  # type: ignore[untyped-decorator]
def _trailing_zeros(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return builder.cttz(given[0], cgutils.false_bit)
