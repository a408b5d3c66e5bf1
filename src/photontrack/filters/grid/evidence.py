"""The update: the cloud is multiplied by the chance of what was seen, and normalised.

Each factor is a function of ``u = scale · table + offset``, where the table is the image `q` or
the share `A` in the field. `scale` and `offset` have layers as the cloud has, and ``slopes[k]`` is
the layer of the table that holds its derivative by parameter `k`, or 0 if it has none.
"""

import math
from typing import Any

import numpy as np

from photontrack._jit import fused, kernel
from photontrack._types import Array
from photontrack.filters.lanes import TILE, fetch_tile, put, summed, zeros_like

#: The factor is `u` for a photon, ``1/u`` for its given time, and ``exp(−u)`` for a wait.
PHOTON, GIVEN_TIME, WAIT = 0, 1, 2


@fused
def _exp(block: Any) -> Any:
    """For the small exponents of a wait. Adding the 1 last keeps their digits."""
    y = min(max(block, -60.0), 60.0) * (1 / 128)
    rise = y * (1 / 6)
    for n in range(5, 0, -1):
        rise = (1.0 + rise) * (y * (1 / n))
    for _ in range(7):
        rise *= 2.0 + rise
    return 1.0 + rise


@kernel
def weigh(
    layers: Array, kind: int, table: Array, scale: Array, offset: Array, slopes: Array, term: Array
) -> tuple[Array, float]:
    """Update `layers`, and add the log of the mean factor and its score to `term`.

    Returns the factor by which the mass was multiplied, and the table's mean before that.
    """
    factors, times, plus = np.empty(layers.shape[1:], layers.dtype), scale[0], offset[0]
    count, zero = factors.size, zeros_like(fetch_tile(layers, 0))
    means = totals = zero
    for i in range(0, count, TILE):
        # On a dark ring the table's error can take `q` below 0.
        value = max(fetch_tile(table, i), 0.0 - fetch_tile(table, i))
        means += fetch_tile(layers, i) * value
        put(factors, i, times * value + plus)
    usual = summed(means)
    total = times * usual + plus
    if kind != PHOTON or plus:
        term[0] -= total if kind == WAIT else 0.0
        for i in range(0, count, TILE):
            if kind == GIVEN_TIME:
                put(factors, i, 1.0 / (times * max(fetch_tile(table, i), 1e-9) + plus))
            elif kind == WAIT:
                put(factors, i, _exp(times * (usual - fetch_tile(table, i))))
            totals += fetch_tile(layers, i) * fetch_tile(factors, i)
        total = summed(totals)
    term[0] += math.log(total) if total > 0 else -np.inf

    for k in range(1, len(layers)):
        by_scale, by_offset, layer = scale[k], offset[k], slopes[k]
        by_table, scores = times if layer else 0.0, zero
        for i in range(0, count, TILE):
            factor = fetch_tile(factors, i)
            change = by_scale * fetch_tile(table, i) + by_table * fetch_tile(
                table, layer * count + i
            )
            change += by_offset
            if kind != PHOTON:
                change *= 0.0 - (factor * factor if kind == GIVEN_TIME else factor)
            moved = fetch_tile(layers, k * count + i) * factor + fetch_tile(layers, i) * change
            put(layers, k * count + i, moved * (1 / total))
            scores += moved
        score = summed(scores) / total
        term[k] += score
        for i in range(0, count, TILE):
            excess = score / total * fetch_tile(layers, i) * fetch_tile(factors, i)
            put(layers, k * count + i, fetch_tile(layers, k * count + i) - excess)
    for i in range(0, count, TILE):
        factor = fetch_tile(factors, i) * (1 / total)
        put(factors, i, factor)
        put(layers, i, fetch_tile(layers, i) * factor)
    return factors, usual
