"""The tables, read at every node of a grid.

A round PSF has no fine detail, so a few samples of its table fix it over a small grid, as a
Chebyshev series in the squared radius. Summing that is several times quicker than looking up
each node.
"""

import math

import numpy as np

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.space import AREA, GRAIN, LINE, MOST_TERMS, WEIGHTS
from photontrack.filters.lanes import (
    BLOCK,
    SHEET,
    block_of,
    entry,
    fetch,
    fetch_sheet,
    put,
    ramp,
    root,
    zeros_like,
)
from photontrack.filters.tables.density import PSFTable, tail_at
from photontrack.filters.tables.layers import Axis, spline_weights

_TERMS, _SAMPLES = AREA, AREA + MOST_TERMS  # places in `spare`
_FEWEST_TERMS = 5
# The terms that a PSF needs: so many for each step of its table in radius, and some more.
_TERMS_PER_STEP, _MORE = 0.125, 11
_NEGLIGIBLE = 1e-5  # of the mean term; about the table's own error
_FARTHEST = 1e6  # µm: further out, the squared radii of the nodes differ by too few digits
_LENGTHS = np.arange(GRAIN, MOST_TERMS + 1, GRAIN)[:, None]
_NODES = np.cos(np.pi * (np.arange(MOST_TERMS) + 0.5) / _LENGTHS)


@bare
def psf_on_grid(
    table: PSFTable,
    photon: tuple[float, float],
    x: Axis,
    y: Axis,
    out: Array,
    to_terms: Array,
    spare: Array,
    numbers: Array,
    glare: float = 0.0,
) -> None:
    """Fill `out` with every layer of `q`, for one photon and a molecule at each node.

    `glare` is the background over the rate. What is far below it need not be exact.
    """
    u = Axis(photon[0] - x.first, -x.spacing, x.size)
    v = Axis(photon[1] - y.first, -y.spacing, y.size)
    low = high = 0.0
    for first, spacing, size in (u, v):
        last = first + spacing * (size - 1)
        low += min(first * first, last * last) if first * last > 0 else 0.0
        high += max(first * first, last * last)
    radial, step, reach, centre = table.radial, table.step, table.reach, table.plane.shape[1] // 2
    inside = high < reach * reach
    # Those who ask for double precision need digits that the series does not keep.
    quick = not centre and out.itemsize == 4 and high < _FARTHEST * _FARTHEST
    if quick and _sum_series(table, u, v, low, high, glare, out, to_terms, spare, numbers):
        return
    if centre:
        for line, (first, spacing, size) in enumerate((u, v)):
            for i in range(size):
                numbers[line * LINE + i] = centre + _within(first + spacing * i, reach) / step
        spline_on_grid(table.plane, x.size, y.size, False, 1.0, out, 0, numbers)
    if inside and not centre:
        _look_up(radial, step, u, v, out, numbers)
    for a in range(0 if inside else x.size):
        across = u.first + u.spacing * a
        for b in range(y.size):
            along, node = v.first + v.spacing * b, a * y.size + b
            r = math.sqrt(across * across + along * along)
            for layer in range(len(radial)):
                if not r < reach:
                    rings, pixel = table.ring_frequency, table.pixel
                    value = tail_at(table.tail, layer, reach, rings, pixel, across, along)
                    out[layer * AREA + node] = value
                elif not centre:
                    out[layer * AREA + node] = _cubic_at(radial, layer, r / step)


@bare
def _look_up(radial: Array, step: float, u: Axis, v: Axis, out: Array, numbers: Array) -> None:
    """Node by node, within the table's reach."""
    for a in range(u.size):
        across = (u.first + u.spacing * a) / step
        for b in range(0, v.size, BLOCK):
            along = (v.first + v.spacing * (ramp() + b)) * (1 / step)
            put(numbers, b, root(along * along + across * across))
        for layer in range(len(radial)):
            row = np.uint64(layer * AREA + a * v.size)
            for n in range(np.uint64(v.size)):
                out[row + n] = _cubic_at(radial, layer, numbers[n])


@bare
def _within(offset: float, reach: float) -> float:
    return min(offset, reach) if offset > -reach else -reach


@bare
def _cubic_at(radial: Array, layer: int, steps: float) -> float:
    i = int(steps)
    f, at = steps - i, 4 * (layer * radial.shape[1] + i)
    value = entry(radial, at + 2) + f * entry(radial, at + 3)
    return entry(radial, at) + f * (entry(radial, at + 1) + f * value)


@bare
def _sum_series(
    table: PSFTable,
    u: Axis,
    v: Axis,
    low: float,
    high: float,
    glare: float,
    out: Array,
    to_terms: Array,
    spare: Array,
    numbers: Array,
) -> bool:
    """For squared radii from `low` to `high`. False if the grid is too wide for a series."""
    needed = _TERMS_PER_STEP * (math.sqrt(high) - math.sqrt(low)) / table.step + _MORE
    if not needed < MOST_TERMS:
        return False
    kind = int(needed / GRAIN)
    length, middle = GRAIN * (kind + 1), (high + low) / 2
    for n in range(0, length, BLOCK):
        squares = middle + (high - low) / 2 * fetch(_NODES, kind * MOST_TERMS + n)
        put(numbers, n, root(squares) * (1 / table.step))
    _place_nodes(u, v, middle, 4 / max(high - low, 1e-300), spare)
    for layer in range(len(table.radial)):
        _sample(table, layer, length, high < table.reach * table.reach, numbers, spare)
        count = _fit_terms(kind, glare, to_terms, spare)
        if count > length - 2:
            return False
        _clenshaw(count, u.size * v.size, spare, out, layer * AREA)
    return True


@bare
def _place_nodes(u: Axis, v: Axis, middle: float, scale: float, spare: Array) -> None:
    """Begin `spare` with each node's place in the series, from −2 to 2."""
    usual = (u.first + u.spacing * u.size / 2) ** 2.0  # which keeps both parts of a place small
    for j in range(0, v.size, BLOCK):
        along = v.first + v.spacing * (ramp() + j)
        put(spare, AREA + j, (along * along + (usual - middle)) * scale)
    for row in range(u.size):
        across = u.first + u.spacing * row
        shift = zeros_like(fetch(spare, 0)) + (across * across - usual) * scale
        for j in range(0, v.size, BLOCK):
            put(spare, row * v.size + j, fetch(spare, AREA + j) + shift)
    put(spare, u.size * v.size, zeros_like(fetch_sheet(spare, 0)))  # stale numbers can be slow


@bare
def _sample(
    table: PSFTable, layer: int, length: int, inside: bool, radii: Array, spare: Array
) -> None:
    """A layer at `radii` in the table's steps. If all are `inside`, none needs the tail."""
    radial, step, reach = table.radial, table.step, table.reach
    for n in range(length if inside else 0):
        spare[np.uint64(_SAMPLES + n)] = _cubic_at(radial, layer, entry(radii, n))
    for n in range(0 if inside else length):
        r = radii[n] * step
        value = tail_at(table.tail, layer, reach, table.ring_frequency, 0.0, r, 0.0)
        spare[_SAMPLES + n] = _cubic_at(radial, layer, r / step) if r < reach else value


@bare
def _fit_terms(kind: int, glare: float, to_terms: Array, spare: Array) -> int:
    """From the samples. Returns how many terms matter."""
    count = GRAIN * (kind + 1)
    for j in range(0, count, BLOCK):
        even = odd = zeros_like(fetch(to_terms, 0))
        for n in range(0, count, 2):
            at = (kind * MOST_TERMS + n) * MOST_TERMS + j
            even += entry(spare, _SAMPLES + n) * fetch(to_terms, at)
            odd += entry(spare, _SAMPLES + n + 1) * fetch(to_terms, at + MOST_TERMS)
        put(spare, _TERMS + j, even + odd)
    least = _NEGLIGIBLE * ((abs(entry(spare, _TERMS)) + abs(entry(spare, _TERMS + 1))) / 2 + glare)
    while count > _FEWEST_TERMS and abs(entry(spare, _TERMS + count - 1)) <= least:
        count -= 1
    return count


@bare
def _clenshaw(count: int, area: int, spare: Array, out: Array, to: int) -> None:
    """Sum the terms at each place. What lies beyond the grid falls in the `AREA`'s padding."""
    for at in range(0, area, SHEET):
        place = fetch_sheet(spare, at)
        newer = older = zeros_like(place)
        for n in range(_TERMS + count - 1, _TERMS, -1):
            newer, older = place * newer + (entry(spare, n) - older), newer
        put(out, to + at, (place * newer + entry(spare, _TERMS)) * 0.5 - older)


@bare
def spline_on_grid(
    spline: Array, nx: int, ny: int, keep: bool, sign: float, out: Array, at: int, numbers: Array
) -> None:
    """Put `sign` times each layer's bicubic spline at ``out[at]``; or `keep` that and add to it.

    The first two lines of `numbers` hold the monotone indices along x and along y. Whole blocks
    are written.
    """
    size, first, last = spline.shape[1], numbers[LINE], numbers[LINE + ny - 1]
    low, high = int(min(first, last)) - 1, int(max(first, last)) + 3
    _weigh_blocks(ny, sign, numbers)
    for a in range(nx):
        w0, w1, w2, w3 = _weights(entry(numbers, a))
        for layer in range(len(spline)):
            row, place = (layer * size + int(entry(numbers, a)) - 1) * size, WEIGHTS
            for j in range(row + low, row + high, BLOCK):
                line = w0 * fetch(spline, j) + w1 * fetch(spline, j + size)
                line += w2 * fetch(spline, j + 2 * size) + w3 * fetch(spline, j + 3 * size)
                put(numbers, 3 * LINE + j - row, line)
            for b in range(0, ny, BLOCK):
                node, value = at + layer * AREA + a * ny + b, block_of(0.0)
                j = int(entry(numbers, 2 * LINE + 2 * b))
                end = j + int(entry(numbers, 2 * LINE + 2 * b + 1))
                while j < end:
                    value += entry(numbers, j) * fetch(numbers, place)
                    j, place = j + 1, place + BLOCK
                put(out, node, value + fetch(out, node) if keep else value)


@bare
def _weigh_blocks(ny: int, sign: float, numbers: Array) -> None:
    """For each block along y: the span of the coefficients that it needs, and their weights."""
    place = WEIGHTS
    for b in range(0, ny, BLOCK):
        near, far = entry(numbers, LINE + b), entry(numbers, LINE + min(b + BLOCK, ny) - 1)
        least, count = int(min(near, far)) - 1, abs(int(far) - int(near)) + 4
        numbers[2 * LINE + 2 * b], numbers[2 * LINE + 2 * b + 1] = 3 * LINE + least, count
        for n in range(count):
            put(numbers, place + n * BLOCK, block_of(0.0))
        for lane in range(min(BLOCK, ny - b)):
            index = entry(numbers, LINE + b + lane)
            to = place + (int(index) - 1 - least) * BLOCK + lane
            for n, weight in enumerate(_weights(index)):
                numbers[to + n * BLOCK] = sign * weight
        place += count * BLOCK


@bare
def _weights(index: float) -> tuple[float, float, float, float]:
    return spline_weights(index - int(index))
