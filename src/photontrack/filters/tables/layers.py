"""What the tables have in common: layers for derivatives, and cubic B-splines."""

from collections.abc import Sequence

import numpy as np

from photontrack._jit import inline
from photontrack._types import Array
from photontrack.model import Model
from photontrack.model.images import ImageFunction


def image_parameters(model: Model, free: Sequence[str]) -> tuple[str, ...]:
    """Those of `free` that belong to the image function."""
    return tuple(name for name in free if model.owners[name] == "psf")


def neighbours(psf: ImageFunction, names: Sequence[str]) -> tuple[list[ImageFunction], Array]:
    """Images close to `psf`, and the matrix that turns their tables into `psf`'s and its slopes.

    A table is linear in its image, so central differences of tables are tables of derivatives.
    """
    images, mixing = [psf], np.zeros((1 + len(names), 1 + 2 * len(names)))
    mixing[0, 0] = 1.0
    step = 1e-4 * psf.outline.detail
    for row, name in enumerate(names, start=1):
        value, parameter = psf.value(name) or 0.0, psf.parameters(2)[name]
        low, high = value - step, min(value + step, parameter.upper)
        ends = (abs(low) if parameter.even else low, high)
        images += [psf.with_values({name: end}, 2) for end in ends]
        mixing[row, 2 * row - 1 : 2 * row + 1] = np.array([-1, 1]) / (high - low)
    return images, mixing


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
