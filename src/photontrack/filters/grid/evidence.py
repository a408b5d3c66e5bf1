"""The update: the cloud is multiplied by the chance of what was seen, and normalised.

Each factor is a function of ``u = scale · table + offset``, where the table is the PSF `q` or
the share `A` in the field. `scale` and `offset` have layers as the cloud has, and ``slopes[k]`` is
the layer of the table that holds its derivative by parameter `k`, or 0 if it has none.
"""

import math
from typing import Any

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.space import AREA
from photontrack.filters.lanes import BLOCK, TILE, entry, fetch, fetch_tile, put, summed, zeros_like

#: The factor is `u` for a photon, ``1/u`` for its given time, and ``exp(−u)`` for a wait.
PHOTON, GIVEN_TIME, WAIT = 0, 1, 2


@bare
def small_exp(block: Any) -> Any:
    """For the small exponents of a wait. Adding the 1 last keeps their digits."""
    y = min(max(block, -60.0), 60.0) * (1 / 128)
    rise = y * (1 / 6)
    for n in range(5, 0, -1):
        rise = (1.0 + rise) * (y * (1 / n))
    for _ in range(7):
        rise *= 2.0 + rise
    return 1.0 + rise


@bare
def mean_of(layers: Array, area: int, table: Array, layer: int) -> float:
    """A layer of a table, averaged over the cloud."""
    means = zeros_like(fetch_tile(layers, 0))
    for i in range(0, area, TILE):
        means += fetch_tile(layers, i) * fetch_tile(table, layer * AREA + i)
    return summed(means)


@bare
def mean_bend(layers: Array, area: int, table: Array, apart: int) -> float:
    """A table's second difference between nodes so far `apart`, averaged over the cloud."""
    means = zeros_like(fetch(layers, 0))
    for i in range(apart, area - apart - BLOCK + 1, BLOCK):
        bend = fetch(table, i - apart) + fetch(table, i + apart) - 2.0 * fetch(table, i)
        means += fetch(layers, i) * bend
    return summed(means)


@bare
def weigh(
    layers: Array,
    area: int,
    kind: int,
    table: Array,
    scale: Array,
    offset: Array,
    slopes: Array,
    term: Array,
    factors: Array,
) -> float:
    """Update `layers`, and add the log of the mean factor and its score to `term`.

    `factors` gets what the mass was multiplied by. Returns the table's mean before that.
    """
    times, plus = scale[0], offset[0]
    usual = mean_of(layers, area, table, 0) if kind == WAIT else 0.0
    totals = means = zero = zeros_like(fetch_tile(layers, 0))
    for i in range(0, area, TILE):
        value = fetch_tile(table, i)
        if kind == PHOTON:  # on a dark ring the table's error can take `q` below 0
            factor = max(value, zero - value) * times + plus
        elif kind == GIVEN_TIME:
            factor = 1.0 / (times * max(value, 1e-9) + plus)
        else:
            factor = small_exp(times * (usual - value))
        put(factors, i, factor)
        totals += fetch_tile(layers, i) * factor
        means += fetch_tile(layers, i) * value
    total = summed(totals)
    term[0] += math.log(total) if total > 0 else -math.inf
    if kind == WAIT:
        term[0] -= times * usual + plus

    inverse = 1 / total
    for k in range(1, len(slopes)):
        by_scale, by_offset, layer = scale[k], offset[k], entry(slopes, k)
        by_table, scores, at = times if layer else 0.0, zero, k * AREA
        for i in range(0, area, TILE):
            factor = fetch_tile(factors, i)
            change = by_scale * fetch_tile(table, i) + by_offset
            change += by_table * fetch_tile(table, layer * AREA + i)
            if kind != PHOTON:
                change *= zero - (factor * factor if kind == GIVEN_TIME else factor)
            moved = fetch_tile(layers, at + i) * factor + fetch_tile(layers, i) * change
            put(layers, at + i, moved)
            scores += moved
        score = summed(scores) * inverse
        term[k] += score
        for i in range(0, area, TILE):
            excess = score * fetch_tile(layers, i) * fetch_tile(factors, i)
            put(layers, at + i, (fetch_tile(layers, at + i) - excess) * inverse)
    for i in range(0, area, TILE):
        factor = fetch_tile(factors, i) * inverse
        put(factors, i, factor)
        put(layers, i, fetch_tile(layers, i) * factor)
    return summed(means)
