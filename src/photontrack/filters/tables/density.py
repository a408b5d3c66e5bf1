"""The density of a photon's recorded position, from a table.

A round image is a cubic spline in the radius. Any other, and any image seen through pixels, is a
bicubic spline in the plane; with pixels it holds the probability of a pixel over its area.

Beyond the table a diffraction image is ``(a + b cos kr + c sin kr)/r³``, with `a`, `b` and `c`
polynomials in ``1/r``. No photon is too far for that. Out there the rings are plane waves, which
a pixel damps by a sinc along each axis.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline

from photontrack._jit import inline, kernel
from photontrack._types import Array
from photontrack.filters.tables.layers import (
    Axis,
    image_parameters,
    neighbours,
    spline_at,
    spline_on_grid,
)
from photontrack.filters.tables.series import sum_series
from photontrack.model import Model
from photontrack.model.psfs import PSF
from photontrack.model.psfs.base import Outline

# Steps and lengths are in units of the image's detail.
_RADIAL_STEP, _PLANE_STEP = 0.125, 0.4
_RADIAL_TAIL = 450  # a radial table is cheap, and quicker to read than the tail's formula
_MOST_PLANE_NODES = 600  # from the centre to a side
_MARGIN = 16  # nodes, over which a spline forgets how its end was treated
_TAIL_POWERS = 6
# From four B-spline coefficients to the powers 0 to 3 of the fraction of a step.
_TO_POWERS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


class PSFTable(NamedTuple):
    """Layers of densities on common nodes. Read them with `density_at` or `density_on_grid`.

    Attributes
    ----------
    radial : (layers, n, 4) cubics, one for each step in radius; ``n = 0`` if `plane` is used.
    plane : (layers, m, m) spline coefficients, centred; ``m = 0`` if `radial` is used.
    tail : (layers, 3, powers) polynomials in ``reach/r``.
    step, reach, pixel : In µm; `pixel` is 0 without pixels.
    ring_frequency : In rad/µm; 0 for an image without a tail.
    """

    radial: Array
    plane: Array
    tail: Array
    step: float
    reach: float
    pixel: float
    ring_frequency: float


def psf_table(model: Model, free: Sequence[str] = ()) -> PSFTable:
    """`q` in layer 0, then its derivative by each of `free` that is the image's, in that order."""
    return _with_slopes(model.psf, image_parameters(model, free), model.detector.pixel_size)


@lru_cache(maxsize=8)
def _with_slopes(psf: PSF, names: tuple[str, ...], pixel: float | None) -> PSFTable:
    images, mixing = neighbours(psf, names)
    table = tabulate(images, pixel)
    radial, plane, tail = (np.tensordot(mixing, layers, 1) for layers in table[:3])
    return table._replace(radial=radial, plane=plane, tail=tail)


def tabulate(images: Sequence[PSF], pixel_size: float | None = None) -> PSFTable:
    """One layer for each image. They must share their optics, as those of `at_z` do."""
    outlines = [image.outline for image in images]
    outline = outlines[0]._replace(
        reach=max(each.reach for each in outlines),
        is_round=all(each.is_round for each in outlines),
    )
    pixel, rings = pixel_size or 0.0, outline.ring_frequency
    radial, plane = np.empty((len(images), 0, 4)), np.empty((len(images), 0, 0))
    if outline.is_round and not pixel:
        step = _RADIAL_STEP * outline.detail
        reach = outline.reach + (_RADIAL_TAIL * outline.detail if rings else 0.0)
        radial = np.array([_radial(image, step, reach) for image in images])
    else:
        reach = outline.reach + pixel * (4 if rings else 0.75)
        step = max(_PLANE_STEP * outline.detail, reach / _MOST_PLANE_NODES)
        plane = np.array([_plane(image, outline, step, reach, pixel) for image in images])
    tail = np.array([_tail(image, reach, rings) for image in images])
    return PSFTable(radial, plane, tail, step, reach, pixel, rings)


def _profile(image: PSF, step: float, reach: float) -> Array:
    """Spline coefficients of a round image, from its centre to a margin beyond `reach`."""
    radii = step * np.arange(int(reach / (step or 1.0)) + _MARGIN)
    return ndimage.spline_filter1d(image.density(radii, 0.0), mode="mirror")


def _radial(image: PSF, step: float, reach: float) -> Array:
    profile = np.pad(_profile(image, step, reach), (1, 0), mode="reflect")
    return np.lib.stride_tricks.sliding_window_view(profile, 4) @ _TO_POWERS


def _plane(image: PSF, outline: Outline, step: float, reach: float, side: float) -> Array:
    half = int((reach + side / 2) / (step or 1.0)) + _MARGIN
    # Of an image with a tail, which is large and round, one quadrant is enough.
    nodes = step * np.arange(0 if outline.ring_frequency else -half, half + 1)
    if outline.ring_frequency:
        fine = _RADIAL_STEP * outline.detail
        profile = _radial(image, fine, 1.5 * nodes[-1])
        outward = Axis(0.0, step, len(nodes))
        values = _radial_on_grid(profile[None], fine, outward, outward)[0]
    else:
        values = image.density(nodes[:, None], nodes)
        values /= values.sum() * step**2  # for an image far smaller than its pixel
    for axis in (0, 1):
        values = ndimage.spline_filter1d(values, axis=axis, mode="mirror")
        if side:
            values = ndimage.convolve1d(values, _pixel_taps(side / step), axis, mode="mirror")
            values = ndimage.spline_filter1d(values, axis=axis, mode="mirror")
    return np.pad(values, (half, 0), mode="reflect") if outline.ring_frequency else values


def _pixel_taps(side: float) -> Array:
    """The mean of each B-spline over a pixel of `side` steps."""
    integral = BSpline.basis_element(np.arange(-2, 3)).antiderivative()
    centres = np.arange(-int(side / 2) - 2, int(side / 2) + 3)
    high, low = (integral(np.clip(centres + end, -2, 2)) for end in (side / 2, -side / 2))
    return (high - low) / side


def _tail(image: PSF, reach: float, frequency: float) -> Array:
    if not frequency:
        return np.zeros((3, _TAIL_POWERS))
    # Three phases of a ring, at each of some radii from `reach` outward.
    nearness = (1 + np.cos(np.linspace(0, 0.97 * np.pi, 3 * _TAIL_POWERS))) / 2
    r = (reach / nearness[:, None] + np.arange(3) * 2 * np.pi / (3 * frequency)).ravel()
    waves = np.column_stack([np.ones_like(r), np.cos(frequency * r), np.sin(frequency * r)])
    design = waves[:, :, None] * np.vander(reach / r, _TAIL_POWERS)[:, None, :]
    fitted = np.linalg.lstsq(design.reshape(len(r), -1), image.density(r, 0.0) * r**3)[0]
    return fitted.reshape(3, _TAIL_POWERS)


@inline
def _sinc(x: float) -> float:
    return math.sin(x) / x if abs(x) > 1e-8 else 1.0


@kernel
def _tail_at(
    tail: Array, layer: int, reach: float, frequency: float, pixel: float, x: float, y: float
) -> float:
    r = math.sqrt(x * x + y * y)
    if frequency == 0 or not r < 1e100:
        return 0.0
    level = cosine = sine = 0.0
    for power in range(_TAIL_POWERS):
        level = level * (reach / r) + tail[layer, 0, power]
        cosine = cosine * (reach / r) + tail[layer, 1, power]
        sine = sine * (reach / r) + tail[layer, 2, power]
    rings = cosine * math.cos(frequency * r) + sine * math.sin(frequency * r)
    if pixel:
        half = frequency * pixel / (2 * r)
        rings *= _sinc(half * x) * _sinc(half * y)
    return (level + rings) / (r * r * r)


@inline
def density_at(table: PSFTable, layer: int, x: float, y: float) -> float:
    """A layer at a photon's offset from the molecule, in 1/µm².

    Where `q` vanishes, as on a dark ring or beyond 12 sigma, this can be 0 or just under.
    """
    r = math.sqrt(x * x + y * y)
    if not r < table.reach:
        value = _tail_at(table.tail, layer, table.reach, table.ring_frequency, table.pixel, x, y)
    elif table.plane.shape[1]:
        centre = table.plane.shape[1] // 2
        value = spline_at(table.plane, layer, centre + x / table.step, centre + y / table.step)
    else:
        i = np.uintp(r / table.step)
        f, cubic = r / table.step - i, table.radial
        value = cubic[layer, i, 2] + f * cubic[layer, i, 3]
        value = cubic[layer, i, 0] + f * (cubic[layer, i, 1] + f * value)
    return value


@kernel
def _radial_on_grid(radial: Array, step: float, x: Axis, y: Axis) -> Array:
    out, radii = np.empty((len(radial), x.size * y.size)), np.empty(x.size * y.size)
    for a in range(x.size):
        for b in range(y.size):
            square = (x.first + x.spacing * a) ** 2 + (y.first + y.spacing * b) ** 2
            radii[np.uintp(a * y.size + b)] = square
    for node in range(len(radii)):
        radii[node] = math.sqrt(radii[node]) / step
    for layer in range(len(out)):
        cubics = radial[layer]
        for node in range(len(radii)):
            i = np.uint32(radii[node])
            f = radii[node] - i
            value = cubics[i, 1] + f * (cubics[i, 2] + f * cubics[i, 3])
            out[layer, node] = cubics[i, 0] + f * value
    return out.reshape(len(out), x.size, y.size)


@kernel
def _plane_indices(table: PSFTable, offsets: Axis) -> Array:
    out = np.empty((1, offsets.size))
    for i in range(offsets.size):
        out[0, i] = table.plane.shape[1] // 2 + (offsets.first + offsets.spacing * i) / table.step
    return out


@kernel
def density_on_grid(
    table: PSFTable, at_x: float, at_y: float, x: Axis, y: Axis, dtype: Any
) -> Array:
    """`density_at` of every layer, for one photon and a molecule at each node of whole blocks."""
    u, v = Axis(at_x - x.first, -x.spacing, x.size), Axis(at_y - y.first, -y.spacing, y.size)
    across = max(abs(u.first), abs(u.first + u.spacing * u.size))
    along = max(abs(v.first), abs(v.first + v.spacing * v.size))
    out = np.empty((len(table.tail), x.size, y.size), dtype)
    if across**2 + along**2 < table.reach**2:
        if table.plane.shape[1]:
            us, vs = _plane_indices(table, u), _plane_indices(table, v)
            return spline_on_grid(table.plane, us, vs).astype(dtype)
        # Those who ask for double precision need digits that the series does not keep.
        if out.itemsize == 4 and sum_series(table.radial, table.step, u, v, out):
            return out
        return _radial_on_grid(table.radial, table.step, u, v).astype(dtype)
    for layer in range(len(out)):
        for a in range(x.size):
            for b in range(y.size):
                offset = u.first + u.spacing * a, v.first + v.spacing * b
                out[layer, a, b] = density_at(table, layer, offset[0], offset[1])
    return out
