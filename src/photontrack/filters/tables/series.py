"""A round PSF on a small grid, as a Chebyshev series in the squared radius.

A PSF has no fine detail, so a few samples of its table fix it over the whole grid. Summing the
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
    entry,
    fetch,
    fetch_tile,
    put,
    ramp,
    zeros_like,
)
from photontrack.filters.tables.layers import Axis

_FEWEST, _MOST = 5, 56
# The terms that a PSF needs: so many for each step of its table in radius, and some more.
_TERMS_PER_STEP, _MORE = 0.125, 11
_NEGLIGIBLE = 1e-5  # of the mean term; about the table's own error
# For series of 1, 2, … blocks of terms: where to sample, and what each sample adds to each term.
_LENGTHS = np.arange(BLOCK, _MOST + 1, BLOCK)[:, None]
_ANGLES = np.pi * (np.arange(_MOST) + 0.5) / _LENGTHS
_NODES = np.cos(_ANGLES)
_TO_TERMS = 2 / _LENGTHS[..., None] * np.cos(_ANGLES[..., None] * np.arange(_MOST))


@kernel
def sum_series(radial: Array, step: float, x: Axis, y: Axis, out: Array) -> bool:
    """Fill `out` with each layer at these offsets. False if the grid is too wide for that."""
    low = high = 0.0
    for first, spacing, size in (x, y):
        last = first + spacing * (size - 1)
        low += min(first**2, last**2) if first * last > 0 else 0.0
        high += max(first**2, last**2)
    middle, scale = (high + low) / 2, 4 / max(high - low, 1e-300)
    needed = _TERMS_PER_STEP * (math.sqrt(high) - math.sqrt(low)) / step + _MORE
    if not needed < _MOST:
        return False
    kind = int(needed / BLOCK)
    length, terms = BLOCK * (kind + 1), np.empty(_MOST, out.dtype)
    radii, samples = np.empty(length), np.empty(length)
    for n in range(length):
        radii[n] = math.sqrt(middle + (high - low) / 2 * _NODES[kind, n]) / step
    for layer in range(len(out)):
        for n in range(length):
            i = np.uint32(radii[n])
            f, cubic = radii[n] - i, radial
            value = cubic[layer, i, 1] + f * (cubic[layer, i, 2] + f * cubic[layer, i, 3])
            samples[n] = cubic[layer, i, 0] + f * value
        for j in range(0, length, BLOCK):
            even = odd = block_of(0.0)
            for n in range(0, length, 2):
                at = (kind * _MOST + n) * _MOST + j
                even += entry(samples, n) * fetch(_TO_TERMS, at)
                odd += entry(samples, n + 1) * fetch(_TO_TERMS, at + _MOST)
            put(terms, j, even + odd)
        least, count = _NEGLIGIBLE * (abs(terms[0]) + abs(terms[1])) / 2, length
        while count > _FEWEST and abs(terms[count - 1]) <= least:
            count -= 1
        if count > length - 2:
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
