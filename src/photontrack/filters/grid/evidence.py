"""The update: the cloud is multiplied by the chance of what was seen, and normalised.

Each factor is a function of ``u = scale · table + offset``, where the table is the image `q` or
the share `A` in the field. `scale` and `offset` have layers as the cloud has, and ``slopes[k]`` is
the layer of the table that holds its derivative by parameter `k`, or 0 if it has none.
"""

import math

import numpy as np

from photontrack._jit import inline, kernel
from photontrack._types import Array

#: The factor is `u` for a photon, ``1/u`` for its given time, and ``exp(−u)`` for a wait.
PHOTON, GIVEN_TIME, WAIT = 0, 1, 2


@inline
def _exp(x: float) -> float:
    """Good to 1e-10 from −10 to 10 and monotone beyond. Unlike `math.exp`, it is vectorised."""
    y = min(max(x, -100.0), 100.0) / 128
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y / 720)))))
    for _ in range(7):
        y *= y
    return y


@kernel
def weigh(
    layers: Array, kind: int, table: Array, scale: Array, offset: Array, slopes: Array, term: Array
) -> tuple[Array, float]:
    """Update `layers`, and add the log of the mean factor and its score to `term`.

    Returns the factor by which the mass was multiplied, and the table's mean before that.
    """
    cloud, values = layers.reshape(len(layers), -1), table.reshape(len(table), -1)
    count, times, plus = cloud.shape[1], scale[0], offset[0]
    factor, usual, total = np.empty(count), 0.0, 0.0
    for i in range(count):
        usual += cloud[0, i] * abs(values[0, i])
    if kind == PHOTON:
        # On a dark ring the table's error can take `q` below 0.
        for i in range(count):
            factor[i] = times * abs(values[0, i]) + plus
    elif kind == GIVEN_TIME:
        for i in range(count):
            factor[i] = 1 / (times * max(values[0, i], 1e-9) + plus)
    else:
        term[0] -= times * usual + plus
        for i in range(count):
            factor[i] = _exp(times * (usual - values[0, i]))
    for i in range(count):
        total += cloud[0, i] * factor[i]
    term[0] += math.log(total) if total > 0 else -np.inf

    for k in range(1, len(layers)):
        by_scale, by_offset, layer = scale[k], offset[k], slopes[k]
        by_table, score = times if layer else 0.0, 0.0
        for i in range(count):
            change = by_scale * values[0, i] + by_table * values[layer, i] + by_offset
            if kind != PHOTON:
                change *= -factor[i] * (factor[i] if kind == GIVEN_TIME else 1.0)
            cloud[k, i] = (cloud[k, i] * factor[i] + cloud[0, i] * change) / total
            score += cloud[k, i]
        term[k] += score
        for i in range(count):
            cloud[k, i] -= score / total * cloud[0, i] * factor[i]
    for i in range(count):
        factor[i] /= total
        cloud[0, i] *= factor[i]
    return factor.reshape(layers.shape[1], layers.shape[2]), usual
