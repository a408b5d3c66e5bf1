"""The smoother: the forward pass writes its moves on a tape, and `rewind` undoes them.

It carries the likelihood of all later events back through the very matrices and factors that
carried the mass forward. The product of the two is the position given all events.
"""

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.filters.grid.layout import moments
from photontrack.filters.tables import Axis


@kernel
def write(tape: Array, at: int, matrix: Array) -> int:
    """Put a matrix on the tape, unless the tape is empty, and return where it ends."""
    rows, columns = matrix.shape
    if len(tape):
        for i in range(rows):
            for j in range(columns):
                tape[at + i * columns + j] = matrix[i, j]
        tape[at + matrix.size], tape[at + matrix.size + 1] = rows, columns
    return at + matrix.size + 2


@kernel
def _read(tape: Array, at: int) -> tuple[Array, int]:
    rows, columns = int(tape[at - 2]), int(tape[at - 1])
    start = at - 2 - rows * columns
    return tape[start : at - 2].reshape(rows, columns), start


@kernel
def _multiply(values: Array, factors: Array) -> None:
    for i in range(factors.shape[0]):
        for j in range(factors.shape[1]):
            values[i, j] *= factors[i, j]


@kernel
def rewind(tape: Array, at: int, later: Array, smoothed: Array) -> Array:
    """Fill `smoothed` with `moments` and the chance of a signal photon, for the moves up to `at`.

    `later` is the likelihood of all later events at each node of the last grid, scaled to a mean
    of 1. The same is returned for the grid before the first move.

    A move is: the factor before it, `Tx`, `Ty`, the factor after it, the photon's factor, the
    mass, and a label. A factor that did not apply is empty.
    """
    while at:
        label, at = _read(tape, at)
        mass, at = _read(tape, at)
        photon, at = _read(tape, at)
        if photon.size:
            row, stray = smoothed[int(label[0, 0])], label[1, 0]
            x = Axis(label[0, 1], label[0, 2], mass.shape[0])
            y = Axis(label[1, 1], label[1, 2], mass.shape[1])
            _multiply(mass, later)
            moments(mass, x, y, row)
            row[5] = 1.0
            for i in range(x.size if stray else 0):
                for j in range(y.size):
                    row[5] -= mass[i, j] * stray / photon[i, j]
        _multiply(later, photon)
        after, at = _read(tape, at)
        _multiply(later, after)
        Ty, at = _read(tape, at)
        Tx, at = _read(tape, at)
        later = np.dot(Tx, np.dot(later, Ty.T))
        before, at = _read(tape, at)
        _multiply(later, before)
    return later
