"""`A(x)`: the share of a molecule's photons that land inside the field.

It is a sum, over the field's four corners, of the PSF's mass `G(a, b)` between its centre and
the corner. `G` is a bicubic spline in ``asinh(a/scale)`` and ``asinh(b/scale)``, which is fine
near an edge and coarse far from it, so one small table serves a field of any size.
"""

import math
from typing import NamedTuple

from photontrack._jit import bare, kernel
from photontrack._types import Array
from photontrack.filters.tables.layers import spline_at

STEP = 0.06  # in asinh(a/scale)
MARGIN = 8


class ShareTable(NamedTuple):
    """Layers of `G` as (layers, m, m) spline coefficients, with the field's edges in µm."""

    mass: Array
    scale: float
    field: tuple[float, float, float, float]


@bare
def share_index(size: int, scale: float, distance: float) -> float:
    """Where in a table of this `size` and `scale` an edge at `distance` from the molecule is."""
    warped, most = math.asinh(distance / scale) / STEP, 1.0 * (size // 2 - MARGIN)
    return size // 2 + (min(warped, most) if warped > -most else -most)


@kernel
def share_at(table: ShareTable, layer: int, x: float, y: float) -> float:
    """A layer for a molecule at `(x, y)`. Far outside the field it can be 0 or just under."""
    size, scale, field = table.mass.shape[1], table.scale, table.field
    left, right = share_index(size, scale, field[0] - x), share_index(size, scale, field[1] - x)
    bottom, top = share_index(size, scale, field[2] - y), share_index(size, scale, field[3] - y)
    total = 0.0
    for u, v, sign in ((right, top, 1), (left, top, -1), (right, bottom, -1), (left, bottom, 1)):
        total += sign * spline_at(table.mass, layer, u, v)
    return total
