"""Where the next grid lies, and how fine it is. Each axis is settled on its own.

*Reach.* The grid must hold all but `Accuracy.tail` of the mass, after the step's diffusion. If the
model is right, the likelihood is then off by no more than that, on average, for each step.

*Spacing.* A peak of standard deviation `s` has no frequency to speak of above ``sharpness/s``, and
multiplying by the PSF adds at most its own band. The width `s` is read from the correlation of
neighbouring nodes, so it is that of the main peak, whatever tails and other peaks there are.
"""

import math
from typing import NamedTuple

import numpy as np

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.space import GRAIN, LINE, MOST_NODES
from photontrack.filters.lanes import (
    BLOCK,
    TILE,
    below,
    block_of,
    entry,
    fetch,
    fetch_tile,
    put,
    ramp,
    root,
    smallest,
    summed,
    zeros_like,
)
from photontrack.filters.tables import Axis

# Changing the spacing is slow. These shares of the coarsest are the least kept, and the most set.
_SLACK, _FRESH = 0.75, 0.88
_LEVEL = 30.0  # the ratio of the tail masses whose spread is looked at
_LOG_LEVEL = math.log(_LEVEL)
_POWERS = _LEVEL ** np.arange(16.0)


class Cloud(NamedTuple):
    """The mass at each node, then its derivative by each parameter: (1 + p, x.size, y.size)."""

    layers: Array
    x: Axis
    y: Axis


class Accuracy(NamedTuple):
    """How closely a pass follows the cloud.

    Attributes
    ----------
    tail : The mass that a step may leave off each side.
    sharpness, overlap : The frequencies to resolve: the cloud's own, and a share of the PSF's.
    reach : The nodes each way over which a short step spreads the mass.
    slip : How far a background photon's factor may change in the time by which it comes early.
    """

    tail: float
    sharpness: float
    overlap: float
    reach: int
    slip: float = 0.0


@bare
def while_settling(accuracy: Accuracy) -> Accuracy:
    """A cloud of few photons still bears their PSFs' rings, which its main peak does not show."""
    tail, sharpness, overlap, reach, slip = accuracy
    return Accuracy(min(tail, 1e-7), max(sharpness, 6.0), max(overlap, 1.5), reach, slip)


class Profile(NamedTuple):
    """A cloud along one axis.

    Attributes
    ----------
    at : Where in `numbers` the smoothed mass at each node begins.
    variance : Of the main peak.
    mean, spread : The mean and the variance of the whole.
    negative : The mass below 0, which measures the cloud's error.
    """

    at: int
    variance: float
    mean: float
    spread: float
    negative: float


@bare
def survey(mass: Array, x: Axis, y: Axis, numbers: Array) -> tuple[Profile, Profile]:
    """A cloud's profile along x and along y. They take lines 6 and 7 of `numbers`."""
    nx, ny, rows, columns = x.size, y.size, 6 * LINE, 7 * LINE
    square = across = along = zeros_like(fetch_tile(mass, 0))
    for node in range(0, (nx - 1) * ny - TILE + 1, TILE):  # the last nodes hold next to nothing
        here = fetch_tile(mass, node)
        square, across = square + here * here, across + here * fetch_tile(mass, node + ny)
        along += here * fetch_tile(mass, node + 1)
    zero = zeros_like(fetch(mass, 0))
    for j in range(0, ny, BLOCK):
        put(numbers, columns + j + 2, zero)
    for i in range(0, nx, 4):
        first = second = third = fourth = zero
        for j in range(0, ny, BLOCK):
            node = i * ny + j
            a, b = fetch(mass, node), fetch(mass, node + ny)
            c, d = fetch(mass, node + 2 * ny), fetch(mass, node + 3 * ny)
            first, second, third, fourth = first + a, second + b, third + c, fourth + d
            put(numbers, columns + j + 2, fetch(numbers, columns + j + 2) + ((a + b) + (c + d)))
        at = np.uint64(rows + i + 2)
        for total in (first, second, third, fourth):
            numbers[at], at = summed(total), at + np.uint64(1)
    power = summed(square)
    by_x = _profile(numbers, rows, summed(across) / power, x)
    return by_x, _profile(numbers, columns, summed(along) / power, y)


@bare
def _profile(mass: Array, at: int, correlation: float, axis: Axis) -> Profile:
    # What the grid cannot resolve rings from node to node, far and wide. This filter removes it.
    first, spacing, size = axis
    for i in range(at, at + 2):
        mass[i], mass[i + size + 2] = entry(mass, i + size), entry(mass, i + 2)
    centre = second = negative = block_of(0.0)
    for i in range(at, at + size, BLOCK):
        place, here = ramp() + (i - at - size / 2), fetch(mass, i + 2)
        centre, second = centre + place * here, second + place * place * here
        negative -= min(here, 0.0)
        outer, inner = fetch(mass, i) + fetch(mass, i + 4), fetch(mass, i + 1) + fetch(mass, i + 3)
        put(mass, i, (6.0 * here + 4.0 * inner + outer) * (1 / 16))
    decay = -math.log(min(max(correlation, 0.05), 1 - 1e-9))
    offset, peak = summed(centre), spacing * spacing / (4 * decay)
    spread = max((summed(second) - offset * offset) * spacing * spacing, peak)
    return Profile(at, peak, first + spacing * (size / 2 + offset), spread, summed(negative))


@bare
def _reach(mass: Array, at: int, way: int, size: int, spread: float, tail: float) -> float:
    """How many nodes in from the end `at` the grid may stop, once each has `spread` in nodes²."""
    # Each lane counts the nodes that hold less than its level. A branch would be hard to foresee.
    inward, first = math.inf, 0
    while first < len(_POWERS) and tail * _POWERS[first] <= 1:
        levels, counts, total, most = tail * fetch(_POWERS, first), block_of(0.5), 0.0, 0.0
        for i in range(size):
            total += entry(mass, at + way * i)
            most = max(most, abs(total))
            counts += below(levels, most, 0.0, 1.0)
        places = counts - root((ramp() + first) * (2 * _LOG_LEVEL * spread))
        inward = min(inward, smallest(below(levels, min(most, 1.0), places, math.inf)))
        first += BLOCK
    return inward


@bare
def _size(length: float, spacing: float) -> int:
    return GRAIN * math.ceil(max(min(length / spacing + 0.5, 1e15) / GRAIN, 2.0))


@bare
def next_axis(
    old: Axis, profile: Profile, numbers: Array, step: Array, band: float, accuracy: Accuracy
) -> Axis:
    """The axis after a `step` (see `transport`). It may have more than `MOST_NODES`."""
    phi, a, Q = step[0, 0], step[0, 1], step[0, 2]
    first, spacing = phi * old.first + a, max(phi * old.spacing, 1e-100)
    spread, last = Q / (spacing * spacing), old.size - 1
    low = first + spacing * _reach(numbers, profile.at, 1, old.size, spread, accuracy.tail)
    inward = _reach(numbers, profile.at + last, -1, old.size, spread, accuracy.tail)
    high = first + spacing * (last - inward)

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
    if keep:
        wanted = first + spacing * math.floor((wanted - first) / spacing + 0.5)
    return Axis(wanted, spacing, size)


@bare
def moments(mass: Array, x: Axis, y: Axis, out: Array) -> None:
    """The mean x and y, and the covariances xx, xy and yy, of a mass that need not sum to 1."""
    total = u = v = uu = uv = vv = 0.0
    for i in range(x.size):
        row = first = second = 0.0
        for j in range(y.size):
            here = float(entry(mass, i * y.size + j))
            row, first, second = row + here, first + here * j, second + here * j * j
        total, u, uu = total + row, u + row * i, uu + row * i * i
        v, uv, vv = v + first, uv + first * i, vv + second
    u, v = u / total, v / total
    out[0], out[1] = x.first + x.spacing * u, y.first + y.spacing * v
    out[2] = (uu / total - u * u) * x.spacing * x.spacing
    out[3] = (uv / total - u * v) * x.spacing * y.spacing
    out[4] = (vv / total - v * v) * y.spacing * y.spacing
