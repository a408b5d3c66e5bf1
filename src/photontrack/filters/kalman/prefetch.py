"""A hint to the processor, which cannot foresee reads from as many places as there are lanes."""

from typing import Any

import numba
from numba.extending import intrinsic, overload


def prefetch(address: int) -> None:
    """In a kernel, start to load the cache line at `address`, which need not be valid."""


@intrinsic
def _hint(context: Any, address: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        from llvmlite import ir

        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # To be read, kept in every cache, and data.
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return numba.void(numba.int64), write


@overload(prefetch, strict=False)
def _if_it_compiles(address: Any) -> Any:
    try:
        numba.njit(lambda address: _hint(address))(0)
    except Exception:  # another numba may fail in any way, and only speed is lost
        return lambda address: None
    return lambda address: _hint(address)
