"""`A(x)`: the share of a molecule's photons that land inside the field.

It is a sum, over the field's four corners, of the image's mass `G(a, b)` between its centre and
the corner. `G` is a bicubic spline in ``asinh(a/scale)`` and ``asinh(b/scale)``, which is fine
near an edge and coarse far from it, so one small table serves a field of any size.

For a round image with mass `E(r)` inside each radius, the rectangle is two triangles:
``G = (H(a, b) + H(b, a))/2π``, with ``H(a, b) = ∫₀ᵇ E(r) a/r² dy`` and ``r² = a² + y²``.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from photontrack._jit import inline, kernel
from photontrack._types import Array
from photontrack.filters.tables.layers import (
    Axis,
    image_parameters,
    neighbours,
    spline_at,
    spline_on_grid,
)
from photontrack.model import Model
from photontrack.model.psfs import PSF

_STEP = 0.06  # in asinh(a/scale)
_MARGIN = 8
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(2)


class ShareTable(NamedTuple):
    """Layers of `G` as (layers, m, m) spline coefficients, with the field's edges in µm."""

    mass: Array
    scale: float
    field: tuple[float, float, float, float]


def share_table(model: Model, free: Sequence[str] = ()) -> ShareTable:
    """`A` in layer 0, then its derivative by each of `free` that is the image's, in that order.

    Without a field the table is empty (``m = 0``) and must not be read.
    """
    return _with_slopes(model.psf, image_parameters(model, free), model.detector.field)


@lru_cache(maxsize=8)
def _with_slopes(
    psf: PSF, names: tuple[str, ...], field: tuple[float, float, float, float] | None
) -> ShareTable:
    images, mixing = neighbours(psf, names)
    table = tabulate_share(images, field)
    return table._replace(mass=np.tensordot(mixing, table.mass, 1))


def tabulate_share(
    images: Sequence[PSF], field: tuple[float, float, float, float] | None
) -> ShareTable:
    """One layer for each image, as `tabulate` has."""
    if field is None:
        return ShareTable(np.empty((len(images), 0, 0)), 1.0, (-np.inf, np.inf, -np.inf, np.inf))
    outline = images[0].outline
    scale = 4 * outline.detail
    farthest = 1e5 * outline.detail if outline.ring_frequency else outline.reach
    count = int(np.arcsinh(farthest / scale) / _STEP) + _MARGIN
    integrate = _mass_by_triangles if outline.ring_frequency else _mass_by_cells
    layers = [ndimage.spline_filter(integrate(image, scale, count)) for image in images]
    return ShareTable(np.array(layers), scale, field)


def _quadrature(scale: float, first: int, last: int) -> tuple[Array, Array]:
    """Points and weights, each (intervals, 2), between nodes `first` and `last`."""
    warped = _STEP * (np.arange(first, last)[:, None] + (_POINTS + 1) / 2)
    return scale * np.sinh(warped), scale * np.cosh(warped) * _WEIGHTS * _STEP / 2


def _mass_by_cells(image: PSF, scale: float, count: int) -> Array:
    """The mass below and left of each node, which differs from `G` by terms that cancel in `A`."""
    points, weights = _quadrature(scale, -count, count)
    density = image.density(points[:, :, None, None], points)
    cells = np.einsum("aibj,ai,bj->ab", density, weights, weights)
    return np.pad(cells.cumsum(axis=0).cumsum(axis=1), (1, 0))


def _mass_by_triangles(image: PSF, scale: float, count: int) -> Array:
    points, weights = _quadrature(scale, 0, count)
    sides = scale * np.sinh(_STEP * np.arange(count + 1))[:, None, None]
    squares = sides**2 + points**2
    strips = (_encircled(image, np.sqrt(squares)) * sides / squares * weights).sum(axis=2)
    triangles = np.pad(strips.cumsum(axis=1), ((0, 0), (1, 0)))
    quadrant = (triangles + triangles.T) / (2 * np.pi)
    return np.pad(quadrant, (count, 0), mode="reflect", reflect_type="odd")


def _encircled(image: PSF, radii: Array) -> Array:
    """`E` at these radii. Far out, what is left of a tail falls as ``1/r``."""
    outline = image.outline
    nodes = np.arange(0.0, 4 * outline.reach, outline.detail / 8)
    inside = CubicSpline(nodes, 2 * np.pi * nodes * image.density(nodes, 0.0)).antiderivative()
    beyond = 1 - (1 - inside(nodes[-1])) * nodes[-1] / np.maximum(radii, nodes[-1])
    near = radii < nodes[-1]
    beyond[near] = inside(radii[near])
    return beyond


@inline
def _index(table: ShareTable, distance: float) -> float:
    centre = table.mass.shape[1] // 2
    warped, most = math.asinh(distance / table.scale) / _STEP, float(centre - _MARGIN)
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
