"""Where the next grid lies, and how fine it is. Each axis is settled on its own.

*Reach.* The grid must hold all but `Accuracy.tail` of the mass, after the step's diffusion. If the
model is right, the likelihood is then off by no more than that, on average, for each step.

*Spacing.* A peak of standard deviation `s` has no frequency to speak of above ``sharpness/s``, and
multiplying by the image adds at most its own band. The width `s` is read from the correlation of
neighbouring nodes, so it is that of the main peak, whatever tails and other peaks there are.
"""

import math
from typing import NamedTuple

import numpy as np

from photontrack._jit import fused, kernel
from photontrack._types import Array
from photontrack.filters.lanes import BLOCK, block_of, fetch, put, ramp, summed, zeros_like
from photontrack.filters.tables import Axis

MOST_NODES = 384  # along an axis. Every size is a multiple of `BLOCK`.
# Changing the spacing is slow. These shares of the coarsest are the least kept, and the most set.
_SLACK, _FRESH = 0.75, 0.88
_LEVEL = 30.0  # the ratio of the tail masses whose spread is looked at


class Cloud(NamedTuple):
    """The mass at each node, then its derivative by each parameter: (1 + p, x.size, y.size)."""

    layers: Array
    x: Axis
    y: Axis


class Accuracy(NamedTuple):
    """The mass that a step may leave off each side, and the frequencies that it must resolve."""

    tail: float
    sharpness: float
    overlap: float


@fused
def while_settling(accuracy: Accuracy) -> Accuracy:
    """A cloud of few photons still bears their images' rings, which its main peak does not show."""
    tail, sharpness, overlap = accuracy
    return Accuracy(min(tail, 1e-7), max(sharpness, 6.0), max(overlap, 1.0))


class Profile(NamedTuple):
    """A cloud along one axis.

    Attributes
    ----------
    mass : At each node, smoothed.
    variance : Of the main peak.
    mean, spread : The mean and the variance of the whole.
    negative : The mass below 0, which measures the cloud's error.
    """

    mass: Array
    variance: float
    mean: float
    spread: float
    negative: float


@fused
def survey(layers: Array, x: Axis, y: Axis) -> tuple[Profile, Profile]:
    """A cloud's profile along x and along y."""
    nx, ny = x.size, y.size
    rows, columns = np.empty(nx + 4), np.empty(ny + 4)
    square = across = along = zero = zeros_like(fetch(layers, 0))
    for j in range(0, ny, BLOCK):
        total = here = fetch(layers, j)
        for node in range(j, (nx - 1) * ny, ny):
            below = fetch(layers, node + ny)
            square, across = square + here * here, across + here * below
            along, total, here = along + here * fetch(layers, node + 1), total + below, below
        put(columns, j + 2, total)
    for i in range(nx):
        total = zero
        for node in range(i * ny, (i + 1) * ny, BLOCK):
            total += fetch(layers, node)
        rows[i + 2] = summed(total)
    power = summed(square)
    return _profile(rows, summed(across) / power, x), _profile(columns, summed(along) / power, y)


@fused
def _profile(mass: Array, correlation: float, axis: Axis) -> Profile:
    # What the grid cannot resolve rings from node to node, far and wide. This filter removes it.
    size = axis.size
    mass[0], mass[1], mass[size + 2], mass[size + 3] = mass[size], mass[size + 1], mass[2], mass[3]
    first = second = negative = block_of(0.0)
    for i in range(0, size, BLOCK):
        place = ramp() + (i - size // 2)
        first += place * fetch(mass, i + 2)
        second += place * place * fetch(mass, i + 2)
        negative -= min(fetch(mass, i + 2), 0.0)
        outer, inner = fetch(mass, i) + fetch(mass, i + 4), fetch(mass, i + 1) + fetch(mass, i + 3)
        put(mass, i, (6.0 * fetch(mass, i + 2) + 4.0 * inner + outer) * (1 / 16))
    decay = -math.log(min(max(correlation, 0.05), 1 - 1e-9))
    offset, peak = summed(first), axis.spacing**2 / (4 * decay)
    spread = max((summed(second) - offset**2) * axis.spacing**2, peak)
    mean = axis.first + axis.spacing * (size // 2 + offset)
    return Profile(mass[:size], peak, mean, spread, summed(negative))


@fused
def _reach(mass: Array, spread: float, tail: float, way: float) -> float:
    """How many nodes in from one end the grid may stop, once each node has `spread` in nodes²."""
    total, level, depth, inward = 0.0, tail, 0.0, np.inf
    for i in range(len(mass)):
        here = mass[i if way > 0 else len(mass) - 1 - i]
        total += here
        while abs(total) > level:
            inward = min(inward, i + 0.5 - math.sqrt(2 * depth * spread))
            level, depth = level * _LEVEL, depth + math.log(_LEVEL)
        if level > 1:
            break
    return inward


@fused
def _size(length: float, spacing: float) -> int:
    return BLOCK * max(math.ceil(min(length / spacing + 0.5, 1e15) / BLOCK), 2)


@fused
def next_axis(old: Axis, profile: Profile, step: Array, band: float, accuracy: Accuracy) -> Axis:
    """The axis after a `step` (see `transport`). It may have more than `MOST_NODES`."""
    phi, a, Q = step[0, 0], step[0, 1], step[0, 2]
    first, spacing = phi * old.first + a, max(phi * old.spacing, 1e-100)
    spread = Q / spacing**2
    low = first + spacing * _reach(profile.mass, spread, accuracy.tail, 1.0)
    high = first + spacing * (old.size - 1 - _reach(profile.mass, spread, accuracy.tail, -1.0))

    own = accuracy.sharpness / math.sqrt(phi * phi * profile.variance + Q)
    coarsest = math.pi / max(own + accuracy.overlap * band, 1.3 * band)
    size, least = _size(high - low, spacing), _size(high - low, _FRESH * coarsest)
    keep = spacing <= coarsest and (
        size <= least or (_SLACK * coarsest <= spacing and size <= MOST_NODES)
    )
    if not keep:
        # The nodes that the last block has to spare are shared between reach and detail.
        finest = (high - low) / (least - 0.5) if least <= MOST_NODES else coarsest
        size, spacing = least, min(math.sqrt(finest * coarsest), _FRESH * coarsest)
    wanted = (low + high - spacing * (size - 1)) / 2
    return Axis(
        first + spacing * np.rint((wanted - first) / spacing) if keep else wanted, spacing, size
    )


@kernel
def moments(mass: Array, x: Axis, y: Axis, out: Array) -> None:
    """The mean x and y, and the covariances xx, xy and yy, of a mass that need not sum to 1."""
    total = u = v = uu = uv = vv = 0.0
    for i in range(x.size):
        row = first = second = 0.0
        for j in range(y.size):
            row += mass[i, j]
            first += mass[i, j] * j
            second += mass[i, j] * j * j
        total, u, uu = total + row, u + row * i, uu + row * i * i
        v, uv, vv = v + first, uv + first * i, vv + second
    u, v = u / total, v / total
    out[0], out[1] = x.first + x.spacing * u, y.first + y.spacing * v
    out[2] = (uu / total - u * u) * x.spacing**2
    out[3] = (uv / total - u * v) * x.spacing * y.spacing
    out[4] = (vv / total - v * v) * y.spacing**2
