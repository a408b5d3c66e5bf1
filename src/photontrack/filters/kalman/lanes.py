"""A number type for kernels that holds x, y and z in one vector register.

A recursion cannot be vectorised along time, and the compiler will not do it across axes by
itself. Written on `Lanes`, it costs the same for three axes as for one. LLVM splits the vector
on processors with narrower registers. The functions here exist inside kernels only.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)
_BITS = ir.VectorType(ir.IntType(64), _WIDTH)


class Lanes(types.Type):
    """The numba type of the vector."""

    def __init__(self) -> None:
        super().__init__(name="photontrack.Lanes")


_LANES = Lanes()


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pack(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    return _pack(builder, [context.cast(builder, value, kind, types.float64)] * _WIDTH)


def _define(operators: tuple[Callable[..., Any], ...], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            vectors = [_as_vector(context, builder, *pair) for pair in pairs]
            return getattr(builder, instruction)(*vectors, flags=["contract"])

        return _LANES(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None

    for function in operators:
        overload(function, strict=False)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """`number` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], number)

    return _LANES(number), generate


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Of x, y and z in a row of 2 or 3 columns. Without a z, the third is y's again."""
    kind, index = signature.args[0], context.get_value_type(types.intp)
    array = context.make_array(kind)(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    last = builder.sub(builder.extract_value(array.shape, 1), index(1))
    return [
        cgutils.get_item_pointer(context, builder, kind, array, [row, column])
        for column in (index(0), index(1), last)
    ]


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of a float64 array with 2 or 3 columns. Spare lanes repeat its last entry."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, z = map(builder.load, _addresses(context, builder, signature, values))
        return _pack(builder, [x, y, z, z])

    return _LANES(array, row), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for lane, address in enumerate(_addresses(context, builder, signature, values)):
            builder.store(builder.extract_element(values[2], ir.IntType(32)(lane)), address)
        return context.get_dummy_value()

    return types.void(array, row, _LANES), generate


@intrinsic
def binary_scale(typing: Any, lanes: Any) -> Any:
    """``(2⁻ᵉ, e)``, where ``2⁻ᵉ · lanes`` lies in [1, 2): a logarithm without a call."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def constant(number: int) -> Any:
            return ir.Constant(_BITS, [number] * _WIDTH)

        field = builder.and_(builder.bitcast(values[0], _BITS), constant(0x7FF << 52))
        scale = builder.bitcast(builder.sub(constant(2046 << 52), field), _VECTOR)
        exponent = builder.sub(builder.lshr(field, constant(52)), constant(1023))
        parts = [scale, builder.sitofp(exponent, _VECTOR)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_LANES, 2)(_LANES), generate
