"""A number type for kernels that holds several neighbouring numbers in one vector register.

The compiler wastes much of a short loop on its own checks. So kernels step through an array by a
`BLOCK` of numbers, or by a `PAIR` or a `TILE` of blocks, in which no instruction waits for the one
before. Lanes take ``+ − * /``, `min` and `max`, with each other or with a number.

The vectors rest on numba's low-level interface. Where that fails, or compiling is switched off,
a block is one plain number: the same kernels then give the same results, more slowly.

The functions check no bounds, and take contiguous arrays by their flat index.
"""

import warnings
from typing import Any

import numba
import numpy as np

from photontrack._jit import bare
from photontrack._types import Array

BLOCK = PAIR = TILE = WIDEST = SHEET = 1


@bare
def fetch(array: Array, index: int) -> Any:
    """The block that begins at `index`, in the array's precision."""
    return array.flat[index]


@bare
def fetch_like(array: Array, index: int, lanes: Any) -> Any:
    """As many numbers as those `lanes` hold."""
    return array.flat[index]


@bare
def put(array: Array, index: int, block: Any) -> None:
    """The inverse of each `fetch`."""
    array.flat[index] = block


@bare
def block_of(number: Any) -> Any:
    """A number in every lane, in double precision."""
    return float(number)


@bare
def below(lanes: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """``then if lanes < limit else otherwise``, lane by lane."""
    return then if lanes < limit else otherwise


@bare
def turn(source: Array, starts: Array, first: int, shift: int, out: Array, at: int) -> None:
    """Transpose the blocks at ``source[starts[first + i] + shift]`` into rows a `PAIR` apart."""
    out.flat[at] = source.flat[starts[first] + shift]


@bare
def root(block: Any) -> Any:
    """The square root of each lane, in double precision."""
    return np.sqrt(block)


@bare
def zeros_like(block: Any) -> Any:
    """Zeros of the same width and precision."""
    return 0.0


@bare
def ramp() -> Any:
    """The block 0, 1, 2, …"""
    return 0.0


#: One number; a pair; a tile; what the widest register holds; and a sheet.
entry = fetch_pair = fetch_tile = fetch_widest = fetch_sheet = fetch
#: The sum of the lanes, and the least of them.
summed = smallest = block_of


def _vectors_work() -> bool:
    if numba.config.DISABLE_JIT:
        return False
    try:
        from photontrack.filters.vectors import BLOCK, PAIR, TILE, trial

        numbers, starts = np.arange(float(TILE)), np.arange(BLOCK + 1)
        return bool(trial(numbers, starts, np.zeros(BLOCK * PAIR)) == 108)
    except Exception as error:  # a changed compiler can raise anything
        warnings.warn(f"PhotonTrack runs more slowly with this numba: {error}", stacklevel=1)
        return False


if _vectors_work():
    from photontrack.filters.vectors import (  # noqa: F401
        BLOCK,
        PAIR,
        SHEET,
        TILE,
        WIDEST,
        below,
        block_of,
        entry,
        fetch,
        fetch_like,
        fetch_pair,
        fetch_sheet,
        fetch_tile,
        fetch_widest,
        put,
        ramp,
        root,
        smallest,
        summed,
        turn,
        zeros_like,
    )
