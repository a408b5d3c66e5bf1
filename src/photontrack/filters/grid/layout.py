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

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.filters.tables import Axis

MOST_NODES = 384  # along an axis
_FEWEST_NODES = 12
# A spacing is kept until it is this much finer than it has to be, as changing it is slow.
_SLACK = 0.66
_USUAL_SPILL = 1e-4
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


class Profile(NamedTuple):
    """A cloud along one axis.

    Attributes
    ----------
    mass : At each node, smoothed.
    variance : Of the main peak.
    spill : The mass at the two ends, beyond what is usual. It measures what has been lost there.
    """

    mass: Array
    variance: float
    spill: float


@kernel
def survey(layers: Array, x: Axis, y: Axis) -> tuple[Profile, Profile]:
    """A cloud's profile along x and along y."""
    nx, ny = x.size, y.size
    rows, columns = np.zeros(nx + 4), np.zeros(ny + 4)
    for i in range(nx):
        total = 0.0
        for j in range(ny):
            total += layers[0, i, j]
            columns[j + 2] += layers[0, i, j]
        rows[i + 2] = total
    flat = layers.reshape(-1)
    square = across = along = 0.0
    for node in range(np.uintp((nx - 1) * ny)):
        square += flat[node] * flat[node]
        across += flat[node] * flat[node + np.uintp(ny)]
        along += flat[node] * flat[node + np.uintp(1)]
    return _profile(rows, across / square, x), _profile(columns, along / square, y)


@kernel
def _profile(mass: Array, correlation: float, axis: Axis) -> Profile:
    # What the grid cannot resolve rings from node to node, far and wide. This filter removes it.
    size = axis.size
    mass[0], mass[1], mass[size + 2], mass[size + 3] = mass[size], mass[size + 1], mass[2], mass[3]
    for i in range(size):
        outer, inner = mass[i] + mass[i + 4], mass[i + 1] + mass[i + 3]
        mass[i] = (6 * mass[i + 2] + 4 * inner + outer) / 16
    decay = -math.log(min(max(correlation, 0.05), 1 - 1e-9))
    spill = max(abs(mass[0]) + abs(mass[size - 1]) - _USUAL_SPILL, 0.0)
    return Profile(mass[:size], axis.spacing**2 / (4 * decay), spill)


@kernel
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


@kernel
def next_axis(old: Axis, profile: Profile, step: Array, band: float, accuracy: Accuracy) -> Axis:
    """The axis after a `step` (see `transport`). It may have more than `MOST_NODES`."""
    phi, a, Q = step[0, 0], step[0, 1], step[0, 2]
    first, spacing = phi * old.first + a, max(phi * old.spacing, 1e-100)
    spread = Q / spacing**2
    low = first + spacing * _reach(profile.mass, spread, accuracy.tail, 1.0)
    high = first + spacing * (old.size - 1 - _reach(profile.mass, spread, accuracy.tail, -1.0))

    own = accuracy.sharpness / math.sqrt(phi * phi * profile.variance + Q)
    coarsest = math.pi / max(own + accuracy.overlap * band, 1.3 * band)
    keep = _SLACK * coarsest <= spacing <= coarsest and high - low < spacing * (MOST_NODES - 8)
    if not keep:
        spacing = (1 + _SLACK) / 2 * coarsest
    size = max(4 * int(min((high - low) / spacing + 4.5, 1e15) / 4), _FEWEST_NODES)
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
