"""The density of a photon's recorded position, from a table.

A round PSF is a cubic spline in the radius. Any other, and any PSF seen through pixels, is a
bicubic spline in the plane; with pixels it holds the probability of a pixel over its area.

Beyond the table a diffraction PSF is ``(a + b cos kr + c sin kr)/r³``, with `a`, `b` and `c`
polynomials in ``1/r``. No photon is too far for that. Out there the rings are plane waves, which
a pixel damps by a sinc along each axis.
"""

import math
from typing import NamedTuple

import numpy as np

from photontrack._jit import bare, inline, kernel
from photontrack._types import Array
from photontrack.filters.tables.layers import Axis, spline_at

TAIL_POWERS = 7


class PSFTable(NamedTuple):
    """Layers of densities on common nodes. Read them with `density_at`.

    Attributes
    ----------
    radial : (layers, n, 4) cubics, one for each step in radius; ``n = 0`` if `plane` is used.
    plane : (layers, m, m) spline coefficients, centred; ``m = 0`` if `radial` is used.
    tail : (layers, 3, powers) the factors of ``reach/r`` to the powers 5 down to −1. The last
        is for the slope by `psf_scale`, which moves a ring in proportion to its radius.
    step, reach, pixel : In µm; `pixel` is 0 without pixels.
    ring_frequency : In rad/µm; 0 for a PSF without a tail.
    """

    radial: Array
    plane: Array
    tail: Array
    step: float
    reach: float
    pixel: float
    ring_frequency: float


@bare
def _sinc(x: float) -> float:
    return math.sin(x) / x if abs(x) > 1e-8 else 1.0


@bare
def tail_at(
    tail: Array, layer: int, reach: float, frequency: float, pixel: float, x: float, y: float
) -> float:
    """A layer beyond the table's `reach`."""
    r = math.sqrt(x * x + y * y)
    if frequency == 0 or not r < 1e100:
        return 0.0
    level = cosine = sine = 0.0
    for power in range(TAIL_POWERS):
        level = level * (reach / r) + tail[layer, 0, power]
        cosine = cosine * (reach / r) + tail[layer, 1, power]
        sine = sine * (reach / r) + tail[layer, 2, power]
    rings = cosine * math.cos(frequency * r) + sine * math.sin(frequency * r)
    if pixel:
        half = frequency * pixel / (2 * r)
        rings *= _sinc(half * x) * _sinc(half * y)
    return (level + rings) / (r * r * reach)


@inline
def density_at(table: PSFTable, layer: int, x: float, y: float) -> float:
    """A layer at a photon's offset from the molecule, in 1/µm².

    Where `q` vanishes, as on a dark ring or beyond 12 sigma, this can be 0 or just under.
    """
    r = math.sqrt(x * x + y * y)
    if not r < table.reach:
        value = tail_at(table.tail, layer, table.reach, table.ring_frequency, table.pixel, x, y)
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
def radial_on_grid(radial: Array, step: float, x: Axis, y: Axis) -> Array:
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
