"""A round image on a small grid, as a Chebyshev series in the squared radius.

An image has no fine detail, so a few samples of its table fix it over the whole grid. Summing the
series is several times quicker than looking up each node.
"""

import math

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.filters.lanes import (
    BLOCK,
    TILE,
    block_of,
    fetch,
    fetch_tile,
    put,
    ramp,
    zeros_like,
)
from photontrack.filters.tables.layers import Axis

_TERMS, _FEWEST = 24, 5
_NEGLIGIBLE = 1e-5  # of the mean term; about the table's own error
_ANGLES = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
_NODES = np.cos(_ANGLES)
_TO_TERMS = 2 / _TERMS * np.cos(np.outer(_ANGLES, np.arange(_TERMS)))


@kernel
def sum_series(radial: Array, step: float, x: Axis, y: Axis, out: Array) -> bool:
    """Fill `out` with each layer at these offsets. False if the grid is too wide for that."""
    low = high = 0.0
    for first, spacing, size in (x, y):
        last = first + spacing * (size - 1)
        low += min(first**2, last**2) if first * last > 0 else 0.0
        high += max(first**2, last**2)
    middle, scale = (high + low) / 2, 4 / max(high - low, 1e-300)
    terms = np.empty(_TERMS, out.dtype)
    for layer in range(len(out)):
        early = later = last_ones = block_of(0.0)
        for n in range(_TERMS):
            radius = math.sqrt(middle + (high - low) / 2 * _NODES[n]) / step
            i = np.uint32(radius)
            f, cubic = radius - i, radial
            value = cubic[layer, i, 1] + f * (cubic[layer, i, 2] + f * cubic[layer, i, 3])
            value = cubic[layer, i, 0] + f * value
            early += value * fetch(_TO_TERMS, n * _TERMS)
            later += value * fetch(_TO_TERMS, n * _TERMS + BLOCK)
            last_ones += value * fetch(_TO_TERMS, n * _TERMS + 2 * BLOCK)
        put(terms, 0, early)
        put(terms, BLOCK, later)
        put(terms, 2 * BLOCK, last_ones)
        least, count = _NEGLIGIBLE * (abs(terms[0]) + abs(terms[1])) / 2, _TERMS
        while count > _FEWEST and abs(terms[count - 1]) <= least:
            count -= 1
        if count > _TERMS - 2:
            return False

        first, area = layer * x.size * y.size, x.size * y.size
        for j in range(0, y.size, BLOCK):
            v = y.first + y.spacing * (ramp() + j)
            for row in range(x.size):
                u = x.first + x.spacing * row
                put(out, first + row * y.size + j, (v * v - middle) * scale + u * u * scale)
        for at in range(first, first + area, TILE):  # Clenshaw's recurrence
            place = fetch_tile(out, at)
            newer = older = zeros_like(place)
            for n in range(count - 1, 0, -1):
                newer, older = place * newer + (terms[np.uintp(n)] - older), newer
            put(out, at, (place * newer + terms[0]) * 0.5 - older)
    return True
