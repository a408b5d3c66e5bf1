"""The one way in which kernels are compiled.

Kernels are serial and release the GIL: `thread_map` spreads them over the cores, which
``parallel=True`` cannot do safely from two threads.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

# All of fast-math but the promises that there is no NaN and no infinity.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FASTMATH}


def _compiled(function: Callable[..., Any], **more: Any) -> Any:
    """With the quicker `Kernel` and its options if this numba has them, else plainly."""
    if not numba.config.DISABLE_JIT:
        with contextlib.suppress(ImportError, AttributeError, TypeError):
            from photontrack._linking import Kernel

            return Kernel.of(function, **_OPTIONS, **more)
    return numba.njit(**_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk where some folder is writable."""
    return _cached(_compiled(function), function)


def bare(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `kernel` that neither makes nor returns an array, and so need count no references."""
    return _cached(_compiled(function, _nrt=False), function)


def _cached(compiled: Any, function: Callable[..., Any]) -> Callable[..., Any]:
    # The cache rests on numba's internals. If those change, compiling each time is still right.
    with contextlib.suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
        from photontrack._cache import SourceCache

        compiled._cache = SourceCache(function)
    return compiled


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """A larger, `bare` helper, compiled once and merged into its callers with their constants."""
    return _compiled(function, forceinline=True, _nrt=False)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A small helper that is compiled into each kernel that calls it."""
    return numba.njit(inline="always", **_OPTIONS)(function)
