"""`A(x)`: the share of a molecule's photons that land inside the field.

It is a sum, over the field's four corners, of the PSF's mass `G(a, b)` between its centre and
the corner. `G` is a bicubic spline in ``asinh(a/scale)`` and ``asinh(b/scale)``, which is fine
near an edge and coarse far from it, so one small table serves a field of any size.
"""

import math
from typing import NamedTuple

import numpy as np

from photontrack._jit import inline, kernel
from photontrack._types import Array
from photontrack.filters.tables.layers import Axis, spline_at, spline_on_grid

STEP = 0.06  # in asinh(a/scale)
MARGIN = 8


class ShareTable(NamedTuple):
    """Layers of `G` as (layers, m, m) spline coefficients, with the field's edges in µm."""

    mass: Array
    scale: float
    field: tuple[float, float, float, float]


@inline
def _index(table: ShareTable, distance: float) -> float:
    centre = table.mass.shape[1] // 2
    warped, most = math.asinh(distance / table.scale) / STEP, float(centre - MARGIN)
    return centre + (min(warped, most) if warped > -most else -most)


@kernel
def share_at(table: ShareTable, layer: int, x: float, y: float) -> float:
    """A layer for a molecule at `(x, y)`. Far outside the field it can be 0 or just under."""
    left, right = _index(table, table.field[0] - x), _index(table, table.field[1] - x)
    bottom, top = _index(table, table.field[2] - y), _index(table, table.field[3] - y)
    total = 0.0
    for u, v, sign in ((right, top, 1), (left, top, -1), (right, bottom, -1), (left, bottom, 1)):
        total += sign * spline_at(table.mass, layer, u, v)
    return total


@kernel
def share_on_grid(table: ShareTable, x: Axis, y: Axis) -> Array:
    """`share_at` of every layer, at each node."""
    us = _indices(table, table.field[1], table.field[0], x)
    return spline_on_grid(table.mass, us, _indices(table, table.field[3], table.field[2], y))


@kernel
def _indices(table: ShareTable, high: float, low: float, axis: Axis) -> Array:
    out = np.empty((2, axis.size))
    for side, edge in enumerate((high, low)):
        for i in range(axis.size):
            out[side, i] = _index(table, edge - axis.first - axis.spacing * i)
    return out
