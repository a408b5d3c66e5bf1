"""The serial loop of a simulated path."""

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array


@kernel
def run_recurrence(first: Array, phi: Array, kicks: Array) -> Array:
    """``x[i] = phi[i] * x[i − 1] + kicks[i]`` on each axis, from ``x[−1] = first``."""
    path = np.empty_like(kicks)
    for axis in range(len(first)):
        x = first[axis]
        for i in range(len(kicks)):
            x = phi[i, axis] * x + kicks[i, axis]
            path[i, axis] = x
    return path
