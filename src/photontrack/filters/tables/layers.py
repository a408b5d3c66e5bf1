"""What the tables have in common: evenly spaced nodes, and cubic B-splines."""

from typing import NamedTuple

import numpy as np

from photontrack._jit import inline, kernel
from photontrack._types import Array


class Axis(NamedTuple):
    """Evenly spaced nodes."""

    first: float
    spacing: float
    size: int


@inline
def spline_weights(f: float) -> tuple[float, float, float, float]:
    """The weights of coefficients ``i − 1`` to ``i + 2`` at ``i + f``."""
    g = 1.0 - f
    return g * g * g / 6, 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f * f * f / 6


@inline
def spline_at(coefficients: Array, layer: int, u: float, v: float) -> float:
    """A layer's bicubic spline at indices `u` and `v`, both from 1 to under its size less 2."""
    i, j = int(u), int(v)
    across, along = spline_weights(u - i), spline_weights(v - j)
    total = 0.0
    for a in range(4):
        row = 0.0
        for b in range(4):
            row += along[b] * coefficients[layer, np.uintp(i - 1 + a), np.uintp(j - 1 + b)]
        total += across[a] * row
    return total


@kernel
def _basis(indices: Array) -> tuple[Array, Array]:
    """The coefficients that are needed, and the weight of each at each point."""
    count, ends = 0, np.empty((len(indices), 2), np.intp)
    for side in range(len(indices)):
        first, last = int(indices[side, 0]), int(indices[side, -1])
        ends[side, 0], ends[side, 1] = min(first, last) - 1, abs(last - first) + 4
        count += ends[side, 1]
    needed, weights, done = np.empty(count, np.intp), np.zeros((count, indices.shape[1])), 0
    for side in range(len(indices)):
        for k in range(ends[side, 1]):
            needed[done + k] = ends[side, 0] + k
        for point in range(indices.shape[1]):
            i = int(indices[side, point])
            for k, weight in enumerate(spline_weights(indices[side, point] - i)):
                weights[done + i - 1 + k - ends[side, 0], point] = -weight if side else weight
        done += ends[side, 1]
    return needed, weights


@kernel
def spline_on_grid(coefficients: Array, us: Array, vs: Array) -> Array:
    """Each layer's bicubic spline at each pair of monotone indices ``us[0]`` and ``vs[0]``.

    If they have a second row, it is the spline's difference between the two rows, along both axes.
    """
    (rows, across), (columns, along) = _basis(us), _basis(vs)
    out = np.empty((len(coefficients), us.shape[1], vs.shape[1]))
    block, half = np.empty((len(rows), len(columns))), np.empty((len(rows), vs.shape[1]))
    for layer in range(len(out)):
        for i in range(len(rows)):
            for j in range(len(columns)):
                block[i, j] = coefficients[layer, rows[i], columns[j]]
        np.dot(block, along, half)
        np.dot(across.T, half, out[layer])
    return out
