"""The memory that a pass works in. Its kernels allocate nothing.

A *grid* of numbers is stored row by row, x first. Its *layers* are the value and then the
derivative by each free parameter, and begin `AREA` apart in one flat array.
"""

import math
import mmap
from collections import deque
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from photontrack._types import Array

GRAIN = 8  # an axis has a multiple of so many nodes
MOST_NODES = 384
AREA = MOST_NODES**2 + 272  # padded, so that layers fall in different lines of the cache
#: Rows of `Space.numbers` begin so far apart.
LINE = 4 * MOST_NODES
#: Where the weights of a spline begin in `Space.numbers`.
WEIGHTS = 8 * LINE
#: The longest Chebyshev series for a PSF.
MOST_TERMS = 56
#: The rows of `Space.books`, which `waiting` and `blinking` explain.
MEANS, EMITTED, GUESS, SURE, OWED, PAID, SCALE, OFFSET, ON, OFF, STAYS, FADES = range(12)


class Space(NamedTuple):
    """Flat arrays in the precision of the cloud, and small ones in double precision.

    Attributes
    ----------
    cloud, dark : The layers of the mass; `dark` is that of a blinking molecule while it is dark.
    psf, shares : `q` and `A` on the grid, with the layers of their tables.
    Tx, Ty : See `transport`.
    spare, numbers : For what one kernel needs while it runs.
    steps : (2, layers, 3): the step along each axis.
    books : (rows, layers): small sums that last from move to move.
    stencil, to_terms : Constants, which numba is slow to compile into a kernel.
    """

    cloud: Array
    dark: Array
    psf: Array
    shares: Array
    Tx: Array
    Ty: Array
    spare: Array
    numbers: Array
    steps: Array
    books: Array
    stencil: Array
    to_terms: Array


# Spaces that were given back. Fresh pages would take a tenth of a short track's time.
_SPARE: deque[Space] = deque(maxlen=4)


def make_space(count: int, dtype: Any, reach: int) -> Space:
    """For `count` layers, with a stencil that reaches so many nodes each way."""
    for _ in range(len(_SPARE)):
        try:
            old = _SPARE.pop()
        except IndexError:  # another thread came first
            break
        if (old.books.shape[1], old.cloud.dtype, old.stencil.shape[1] - 1) == (count, dtype, reach):
            old.books.fill(0.0)
            return old
        _SPARE.appendleft(old)
    size = count * AREA
    memory = _pages(6 * size + 8 * AREA, dtype)
    cloud, dark, psf, shares, Tx, Ty = memory[: 6 * size].reshape(6, size)
    spare, numbers = memory[6 * size :], _pages(WEIGHTS + 2 * GRAIN * LINE, np.float64)
    small = numbers, np.zeros((2, count, 3)), np.zeros((FADES + 1, count))
    return Space(cloud, dark, psf, shares, Tx, Ty, spare, *small, _stencil(reach), _to_terms())


def _pages(length: int, dtype: Any) -> Array:
    """Aligned zeros. The system provides only the pages that are touched, which are mostly few."""
    size = length * np.dtype(dtype).itemsize
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype)


def space_like(space: Space) -> Space:
    """Another of the same kind."""
    return make_space(space.books.shape[1], space.cloud.dtype, space.stencil.shape[1] - 1)


def give_back(space: Space) -> None:
    """Let a later pass use a space. The kernels read nothing that they have not written."""
    _SPARE.append(space)


def grids(flat: Array, count: int, rows: int, columns: int) -> Array:
    """A (count, rows, columns) view of the layers in `flat`."""
    return flat.reshape(-1, AREA)[:count, : rows * columns].reshape(count, rows, columns)


@cache
def _stencil(reach: int) -> Array:
    """(3, powers, nodes): a step's weights as polynomials in its variance, in nodes².

    Node `d` gets the mean of its Lagrange polynomial over the Gaussian step, so that the step's
    moments are right up to the order ``2·reach + 1``. Then come the slopes by `a` and by `Q`.
    """
    nodes = np.arange(-reach, reach + 1.0)
    moments = np.cumprod(np.abs(2.0 * np.arange(reach + 1) - 1))
    table = np.zeros((3, reach + 1, GRAIN * math.ceil(len(nodes) / GRAIN)))
    for column, node in enumerate(nodes):
        others = nodes[nodes != node]
        lagrange = polynomial.polyfromroots(others) / np.prod(node - others)
        for order in range(3):
            even = polynomial.polyder(lagrange, order)[::2] / math.factorial(order)
            table[order, : len(even), column] = even * moments[: len(even)]
    return table


@cache
def _to_terms() -> Array:
    """For series of 1, 2, … `GRAIN`s of terms: what each sample adds to each term."""
    lengths, index = np.arange(GRAIN, MOST_TERMS + 1, GRAIN)[:, None, None], np.arange(MOST_TERMS)
    return (2 / lengths * np.cos(np.pi * np.outer(index + 0.5, index) / lengths)).astype(np.float32)
