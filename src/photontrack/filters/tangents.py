"""Derivatives that ride along in the imaginary part.

If a computation is analytic, feeding it ``x + i·TINY·∂x`` gives ``f + i·TINY·∂f``, to rounding.
So a recursion needs no second version for its derivatives.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from photontrack._types import Array
from photontrack.model import Model
from photontrack.model.derivatives import differentiate

TINY = 1e-40

Arrays = TypeVar("Arrays", bound=tuple[Array, ...])


def with_tangents(
    function: Callable[[Model], Arrays], model: Model, free: Sequence[str], values: Arrays
) -> list[Arrays]:
    """`values`, the named tuple ``function(model)``, with each parameter's derivative."""
    ends = np.cumsum([value.size for value in values])[:-1]

    def flat(changed: Model) -> Array:
        return np.concatenate([value.ravel() for value in function(changed)])

    def moved(name: str) -> Arrays:
        slopes = np.split(differentiate(flat, model, name), ends)
        pairs = zip(values, slopes, strict=True)
        return type(values)(*(x + 1j * TINY * slope.reshape(x.shape) for x, slope in pairs))

    return [moved(name) for name in free]


def tangents(arrays: Sequence[Array], like: Array) -> Array:
    """The derivatives in `arrays`, each shaped `like` that, stacked on a new second axis."""
    stacked = np.reshape([array.imag / TINY for array in arrays], (len(arrays), *like.shape))
    return np.ascontiguousarray(stacked.swapaxes(0, 1))
