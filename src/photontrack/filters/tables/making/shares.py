"""Fill a `ShareTable`.

For a round PSF with mass `E(r)` inside each radius, a rectangle is two triangles:
``G = (H(a, b) + H(b, a))/2π``, with ``H(a, b) = ∫₀ᵇ E(r) a/r² dy`` and ``r² = a² + y²``.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

from photontrack._types import Array
from photontrack.filters.tables.making.slopes import (
    Profiles,
    neighbours,
    profiles_of,
    psf_parameters,
)
from photontrack.filters.tables.share import MARGIN, STEP, ShareTable
from photontrack.model import Model
from photontrack.model.psfs import PSF
from photontrack.model.psfs.base import Outline
from photontrack.model.psfs.diffraction import RoundPupil

Field = tuple[float, float, float, float]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(2)


def share_table(model: Model, free: Sequence[str] = ()) -> ShareTable:
    """`A` in layer 0, then its derivative by each of `free` that is the PSF's, in that order.

    Without a field the table is empty (``m = 0``) and must not be read.
    """
    return _with_slopes(model.psf, psf_parameters(model, free), model.detector.field)


@lru_cache(maxsize=8)
def _with_slopes(psf: PSF, names: tuple[str, ...], field: Field | None) -> ShareTable:
    if field is None or not names:
        return tabulate_share([psf] * (1 + len(names)), field)
    # This one is made anew at each step of a fit, so it ends three fields away from the field.
    farthest = 4 * max(field[1] - field[0], field[3] - field[2], 10 * psf.width)
    if isinstance(psf, RoundPupil):
        scale, count = _nodes(psf.outline, farthest)
        mass = _by_triangles(lambda radii: psf.profiles(radii, names), psf.outline, scale, count)
        return ShareTable(mass, scale, field)
    psfs, mixing = neighbours(psf, names)
    table = tabulate_share(psfs, field, farthest)
    return table._replace(mass=np.tensordot(mixing, table.mass, 1))


def tabulate_share(
    psfs: Sequence[PSF], field: Field | None, farthest: float = math.inf
) -> ShareTable:
    """One layer for each PSF, as `tabulate` has. A tail is followed as far as `farthest` µm."""
    if field is None:
        return ShareTable(np.empty((len(psfs), 0, 0)), 1.0, (-np.inf, np.inf, -np.inf, np.inf))
    outline = psfs[0].outline
    scale, count = _nodes(outline, farthest)
    if outline.ring_frequency and outline.is_round:
        layers = [_by_triangles(profiles_of([psf]), psf.outline, scale, count)[0] for psf in psfs]
    else:
        layers = [_by_cells(psf, scale, count) for psf in psfs]
    return ShareTable(np.array(layers), scale, field)


def _nodes(outline: Outline, farthest: float) -> tuple[float, int]:
    """The scale of the nodes, and their number on each side of the centre."""
    scale = 4 * outline.detail
    farthest = min(farthest, 1e5 * outline.detail) if outline.ring_frequency else outline.reach
    return scale, int(np.arcsinh(farthest / scale) / STEP) + MARGIN


def _quadrature(scale: float, first: int, last: int) -> tuple[Array, Array]:
    """Points and weights, each (intervals, 2), between nodes `first` and `last`."""
    warped = STEP * (np.arange(first, last)[:, None] + (_POINTS + 1) / 2)
    return scale * np.sinh(warped), scale * np.cosh(warped) * _WEIGHTS * STEP / 2


def _by_cells(psf: PSF, scale: float, count: int) -> Array:
    """The mass below and left of each node, which differs from `G` by terms that cancel in `A`."""
    points, weights = _quadrature(scale, -count, count)
    density = psf.density(points[:, :, None, None], points)
    cells = np.einsum("aibj,ai,bj->ab", density, weights, weights)
    return ndimage.spline_filter(np.pad(cells.cumsum(axis=0).cumsum(axis=1), (1, 0)))


def _by_triangles(profiles: Profiles, outline: Outline, scale: float, count: int) -> Array:
    """`G` of a density in layer 0, and of its slopes in the others."""
    radii, weights, to_spline = _triangles(count)
    inside = _encircled(profiles, outline, scale * radii)
    triangles = np.einsum("abjl,abj->lab", inside, weights).cumsum(axis=2)
    half = to_spline @ triangles @ to_spline[:, 1:].T
    quadrant = half + half.mT
    return np.pad(quadrant, ((0, 0), (count, 0), (count, 0)), mode="reflect", reflect_type="odd")


@lru_cache(maxsize=4)
def _triangles(count: int) -> tuple[Array, Array, Array]:
    """At a scale of 1: radii and weights for ``H/2π``, and the spline filter of an odd function."""
    points, weights = _quadrature(1.0, 0, count)
    sides = np.sinh(STEP * np.arange(count + 1))[:, None, None]
    squares = sides**2 + points**2
    odd = np.eye(count + 1)
    odd = np.vstack([-odd[:0:-1], odd])
    to_spline = ndimage.spline_filter1d(odd, axis=0)[count:]
    to_spline[0] = 0.0
    to_spline[np.abs(to_spline) < 1e-30] = 0.0  # subnormal numbers are slow
    return np.sqrt(squares), sides / squares * weights / (2 * np.pi), to_spline


def _encircled(profiles: Profiles, outline: Outline, radii: Array) -> Array:
    """`E` of each layer, along a last axis. Far out, what is left of a tail falls as ``1/r``."""
    from scipy.interpolate import CubicSpline  # slow to load, and needed only in a field

    end = min(4 * outline.reach, max(radii.max() + outline.detail, outline.reach))
    nodes = np.arange(0.0, end, outline.detail / 8)
    inside = CubicSpline(nodes, (2 * np.pi * nodes * profiles(nodes)).T).antiderivative()
    # A slope has no mass in all. Its rings are as large as its level, so they are averaged.
    ring = nodes[-1] - 2 * np.pi / outline.ring_frequency * np.arange(4) / 4
    rest, whole = -inside(ring).mean(axis=0), np.eye(inside.c.shape[2])[0]
    rest[0] = 1 - inside(nodes[-1])[0]
    beyond = whole - rest * (nodes[-1] / np.maximum(radii, nodes[-1]))[..., None]
    near = radii < nodes[-1]
    beyond[near] = inside(radii[near])
    return beyond
