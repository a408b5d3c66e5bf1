"""`lanes` as LLVM vectors. LLVM splits a vector on processors with narrower registers."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from photontrack._jit import bare
from photontrack._types import Array

BLOCK = 8
PAIR, TILE = 2 * BLOCK, 4 * BLOCK
#: The single-precision numbers in the widest register, but no fewer than a block.
WIDEST = PAIR if binding.get_host_cpu_features().get("avx512f") else BLOCK
#: As many as keep the processor busy with a recurrence, and fit in its registers.
SHEET = 4 * TILE if WIDEST == PAIR else TILE


class Lanes(types.Type):
    """The numba type of a vector of `width` floats."""

    def __init__(self, width: int, dtype: Any = types.float64) -> None:
        self.width, self.dtype = width, dtype
        super().__init__(name=f"photontrack.Lanes{width}{dtype}")


_BLOCK = Lanes(BLOCK)


def _vector(kind: Lanes) -> Any:
    number = ir.DoubleType() if kind.dtype == types.float64 else ir.FloatType()
    return ir.VectorType(number, kind.width)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _vector(kind))


def _pack(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(numbers[0].type, len(numbers)), ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _cast(context: Any, builder: Any, value: Any, kind: Any, wanted: Lanes) -> Any:
    """A number, or lanes of either precision, as `wanted`."""
    if not isinstance(kind, Lanes):
        return _pack(builder, [context.cast(builder, value, kind, wanted.dtype)] * wanted.width)
    convert = builder.fpext if wanted.dtype == types.float64 else builder.fptrunc
    return value if kind == wanted else convert(value, _vector(wanted))


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(values, signature.args, strict=True)
    return [_cast(context, builder, *pair, signature.return_type) for pair in pairs]


def _define(functions: tuple[Callable[..., Any], ...], emit: Callable[..., Any]) -> None:
    """Let functions of two numbers take lanes, or lanes and a number. The first lanes rule."""

    def typer(context: Any) -> Any:
        return lambda left, right: next((x for x in (left, right) if isinstance(x, Lanes)), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature, values))

    for function in functions:
        type_callable(function)(typer)
        for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *kinds)(generate)


def _lesser(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), y, x)


_define((operator.add, operator.iadd), lambda b, x, y: b.fadd(x, y, flags=["contract"]))
_define((operator.sub, operator.isub), lambda b, x, y: b.fsub(x, y, flags=["contract"]))
_define((operator.mul, operator.imul), lambda b, x, y: b.fmul(x, y, flags=["contract"]))
_define((operator.truediv,), lambda b, x, y: b.fdiv(x, y))
_define((max,), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))
_define((min,), _lesser)


@intrinsic
def block_of(typing: Any, number: Any) -> Any:
    """A number in every lane, in double precision."""
    return _BLOCK(number), lambda *arguments: _as_vectors(*arguments)[0]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    assert kind.layout == "C"
    return builder.gep(context.make_array(kind)(context, builder, values[0]).data, [values[1]])


@intrinsic
def entry(typing: Any, array: Any, index: Any) -> Any:
    """One number of a contiguous array, by its flat index."""
    return array.dtype(array, types.intp), lambda *a: a[1].load(_address(*a))


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, vector = _address(context, builder, signature, values), _vector(signature.return_type)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)


def _fetcher(width: int) -> Any:
    def read(typing: Any, array: Any, index: Any) -> Any:
        return Lanes(width, array.dtype)(array, types.intp), _load

    return intrinsic(read)


#: So many numbers from a flat index on, in the array's precision.
fetch, fetch_pair, fetch_tile = map(_fetcher, (BLOCK, PAIR, TILE))
fetch_widest, fetch_sheet = map(_fetcher, (WIDEST, SHEET))


@intrinsic
def fetch_like(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """As many numbers as those `lanes` hold."""
    return Lanes(lanes.width, array.dtype)(array, types.intp, lanes), _load


@intrinsic
def put(typing: Any, array: Any, index: Any, block: Any) -> Any:
    """The inverse of each `fetch`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        vector = _cast(context, builder, values[2], block, Lanes(block.width, array.dtype))
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, block), generate


@intrinsic
def below(typing: Any, lanes: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """``then if lanes < limit else otherwise``, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = _as_vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", *vectors[:2]), *vectors[2:])

    return lanes(lanes, limit, then, otherwise), generate


@intrinsic
def turn(typing: Any, source: Any, starts: Any, first: Any, shift: Any, out: Any, at: Any) -> Any:
    """Transpose the blocks at ``source[starts[first + i] + shift]`` into rows a `PAIR` apart."""
    kind, whole = Lanes(BLOCK, source.dtype), types.intp

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def address(array: int, index: Any, more: int = 0) -> Any:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            return builder.gep(data, [builder.add(index, index.type(more))])

        pointer, rows = _vector(kind).as_pointer(), []
        for i in range(BLOCK):
            start = builder.add(builder.load(address(1, values[2], i)), values[3])
            rows.append(builder.load(builder.bitcast(address(0, start), pointer), align=4))
        # Each round swaps one bit of the row's number with the same bit of the lane's.
        for bit in (1 << n for n in range(BLOCK.bit_length() - 1)):
            picks = [j + (BLOCK - bit if j & bit else 0) for j in range(BLOCK)]
            rows = [
                _shuffled(builder, rows[i & ~bit], rows[i | bit], [j + (i & bit) for j in picks])
                for i in range(BLOCK)
            ]
        for i, row in enumerate(rows):
            builder.store(row, builder.bitcast(address(4, values[5], i * PAIR), pointer), align=4)
        return context.get_dummy_value()

    assert source.layout == starts.layout == out.layout == "C"
    return types.void(source, starts, whole, whole, out, whole), generate


def _shuffled(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(left, right, mask)


@intrinsic
def root(typing: Any, block: Any) -> Any:
    """The square root of each lane, in double precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_vector(_BLOCK), [_vector(_BLOCK)])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{BLOCK}f64")
        return builder.call(function, values)

    return _BLOCK(_BLOCK), generate


@intrinsic
def zeros_like(typing: Any, lanes: Any) -> Any:
    """Zeros of the same width and precision."""
    return lanes(lanes), lambda *_: ir.Constant(_vector(lanes), None)


@intrinsic
def ramp(typing: Any) -> Any:
    """The block 0, 1, 2, …"""
    return _BLOCK(), lambda *_: ir.Constant(_vector(_BLOCK), list(map(float, range(BLOCK))))


def _reducer(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while (half := vector.type.count // 2) > 0:
            halves = (list(range(first, first + half)) for first in (0, half))
            vector = emit(builder, *(_shuffled(builder, vector, vector, h) for h in halves))
        result = builder.extract_element(vector, ir.IntType(32)(0))
        return context.cast(builder, result, signature.args[0].dtype, types.float64)

    def reduce(typing: Any, block: Any) -> Any:
        return types.float64(block), generate

    return intrinsic(reduce)


#: The sum of the lanes, and the least of them.
summed, smallest = _reducer(lambda b, x, y: b.fadd(x, y)), _reducer(_lesser)


@bare
def trial(numbers: Array, starts: Array, square: Array) -> float:
    """Uses each function once. It makes 108 of the numbers 0 to ``TILE − 1`` and to `BLOCK`."""
    put(numbers, 0, max(fetch(numbers, 0) + ramp(), root(block_of(entry(numbers, 9)))) / 2.0)
    tile = fetch_like(numbers, 0, fetch_tile(numbers, 0))
    turn(numbers, starts, 1, 8, square, 0)
    few = summed(below(fetch_pair(square, PAIR), 12.0, fetch_pair(square, 0), 0.0))
    return summed(min(tile * 2.0 - zeros_like(tile), 3.0)) + few - 8.5 + smallest(tile)
