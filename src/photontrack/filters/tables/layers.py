"""What the tables have in common: evenly spaced nodes, and cubic B-splines."""

from typing import NamedTuple

import numpy as np

from photontrack._jit import inline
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
