"""The inner loops of the filters on pixels. `paths` explains them."""

import numpy as np

from photontrack._jit import inline, kernel
from photontrack._types import Array

#: The chance that a molecule is dark in a frame. It keeps a blink from bending the path.
DARK = 0.01

#: The cells along each axis of the walk's grid.
WALK_CELLS = 17

# The follower gives up when the log-likelihood ratio has fallen this far from its best.
_GIVE_UP = 15.0


@kernel
def add_ratios(
    total: Array, counts: Array, weights: Array, tables: Array, x: int, y: int, fine: int
) -> None:
    """Add the pixels' log-likelihood ratios to a lattice with `fine` cells for each pixel.

    The first pixel lies on cell (x, y). `tables` holds ``log(1 + light/floor)`` and the light.
    """
    size, reach = len(total), tables.shape[1] // 2
    for j in range(counts.shape[0]):
        top = y + j * fine - reach
        for i in range(counts.shape[1]):
            left, count, weight = x + i * fine - reach, counts[j, i], weights[j, i]
            first, stop = max(left, 0), min(left + 2 * reach + 1, size)
            if stop > first and weight > 0:
                for row in range(max(top, 0), min(top + 2 * reach + 1, size)):
                    cells = total[row, first:stop]
                    logs = tables[0, row - top, first - left :]
                    light = tables[1, row - top, first - left :]
                    for k in range(len(cells)):
                        cells[k] += count * logs[k] - weight * light[k]


@kernel
def log_ratios(
    counts: Array, weights: Array, tables: Array, corners: Array, fine: int, size: int
) -> Array:
    """`add_ratios` for each frame."""
    found = np.zeros((len(counts), size, size), np.float32)
    for t in range(len(counts)):
        add_ratios(found[t], counts[t], weights[t], tables, corners[t, 0], corners[t, 1], fine)
    return found


@kernel
def follow(
    excess: Array, variance: Array, tables: Array, floor: float, step: Array, seed: Array, way: int
) -> Array:
    """From the pixel ``seed = (frame, x, y)`` on: rows of x, y and the log-likelihood ratio so far.

    It is a grid filter with a cell for each pixel, and `step` as its kernel along each axis.
    """
    frames, height, width = excess.shape
    taps, reach = len(step) // 2, tables.shape[1] // 2
    half = taps + 3
    size, side = 2 * half + 1, 2 * (half + reach) + 1
    counts, weights = np.empty((side, side), np.float32), np.empty((side, side), np.float32)
    rows = np.empty((frames - seed[0] if way > 0 else seed[0] + 1, 3))
    belief, x, y = np.zeros((size, size)), seed[1], seed[2]
    belief[half, half], total, best, right, down = 1.0, 0.0, 0.0, 0, 0
    for k in range(len(rows)):
        t = seed[0] + way * k
        for j in range(side):
            for i in range(side):
                row, column, weights[j, i] = y + j - side // 2, x + i - side // 2, 0.0
                if 0 <= row < height and 0 <= column < width:
                    weights[j, i] = floor / variance[t, row, column]
                    counts[j, i] = weights[j, i] * (excess[t, row, column] + floor)
        ratios = np.zeros((size, size), np.float32)
        add_ratios(ratios, counts, weights, tables, -reach, -reach, np.int64(1))
        belief = _moved(_moved(belief, step, right), step, down)
        peak = np.log(DARK)
        for j in range(size):
            for i in range(size):
                peak = max(peak, ratios[j, i]) if belief[j, i] > 0 else peak
        dark, mass, mean_x, mean_y = DARK * np.exp(-peak), 0.0, 0.0, 0.0
        for j in range(size):
            for i in range(size):
                belief[j, i] *= np.exp(min(ratios[j, i] - peak, 0.0)) + dark
                mass += belief[j, i]
                mean_x += belief[j, i] * (i - half)
                mean_y += belief[j, i] * (j - half)
        for j in range(size):
            for i in range(size):
                belief[j, i] = belief[j, i] / mass if belief[j, i] > 1e-9 * mass else 0.0
        total += peak + np.log(mass)
        rows[k, 0], rows[k, 1], rows[k, 2] = x + mean_x / mass, y + mean_y / mass, total
        right, down = round(mean_x / mass), round(mean_y / mass)
        x, y, best = x + right, y + down, max(best, total)
        if total < best - _GIVE_UP or not (-1 <= x <= width and -1 <= y <= height):
            return rows[: k + 1]
    return rows


@kernel
def _moved(belief: Array, step: Array, shift: int) -> Array:
    """A step along the rows, on a grid that has moved by `shift`; transposed."""
    size, taps = len(belief), len(step) // 2
    moved = np.zeros((size, size))
    for j in range(size):
        for i in range(size):
            if belief[j, i] > 0:
                for to in range(max(i - shift - taps, 0), min(i - shift + taps + 1, size)):
                    moved[to, j] += belief[j, i] * step[to - i + shift + taps]
    return moved


@inline
def _total(grid: Array) -> float:
    total = 1e-300
    for j in range(len(grid)):
        for i in range(len(grid)):
            total += grid[j, i]
    return total


@kernel
def forward(middles: Array, along_x: Array, along_y: Array) -> tuple[Array, Array]:
    """Each frame's density given the earlier ones, and the belief at the start of each frame."""
    frames, size = len(along_x), WALK_CELLS
    densities, beliefs = np.empty(frames), np.zeros((frames + 1, size, size))
    beliefs[0] = 1.0
    # Along x, each pair of cells (before, after) gets an entry, which makes one long inner loop.
    pairs = size * size
    starts, halfway, sums = (
        np.empty((size, pairs)),
        np.empty((2 * size - 1, pairs)),
        np.empty(pairs),
    )
    most = np.empty(size)
    for t in range(frames):
        before, after = beliefs[t], beliefs[t + 1]
        for j in range(size):
            most[j] = 0.0
            for i in range(size):
                most[j] = max(most[j], before[j, i])
                for k in range(size):
                    starts[j, i * size + k] = before[j, i] * along_x[t, i, k]
        for j in range(2 * size - 1):
            for i in range(size):
                for k in range(size):
                    halfway[j, i * size + k] = middles[t, j, i + k]
        for row in range(size):
            for pair in range(pairs):
                sums[pair] = 0.0
            for j in range(size):
                down = along_y[t, j, row]
                if most[j] * down > 1e-14:
                    for pair in range(pairs):
                        sums[pair] += down * starts[j, pair] * halfway[j + row, pair]
            for i in range(size):
                for k in range(size):
                    after[row, k] += sums[i * size + k]
        densities[t] = _total(after)
        for j in range(size):
            for i in range(size):
                # The last term lets the filter go on after a frame that it could not explain.
                after[j, i] = after[j, i] / densities[t] + (densities[t] < 1e-290)
    return densities, beliefs


@kernel
def backward(middles: Array, along_x: Array, along_y: Array, beliefs: Array) -> Array:
    """The weight of each frame's midpoints, given all frames but itself."""
    frames, size, _ = along_x.shape
    weights, later = np.zeros_like(middles), np.ones((size, size))
    for t in range(frames - 1, -1, -1):
        earlier = np.zeros((size, size))
        for j in range(size):
            for i in range(size):
                across, mass, total = along_x[t, i], beliefs[t, j, i], 0.0
                for row in range(size if mass > 1e-12 else 0):
                    cells, middle = weights[t, j + row, i:], middles[t, j + row, i:]
                    down, ahead = along_y[t, j, row], later[row]
                    for k in range(size):
                        onward = down * across[k] * ahead[k]
                        cells[k] += mass * onward
                        total += onward * middle[k]
                earlier[j, i] = total
        scale = _total(earlier)
        for j in range(size):
            for i in range(size):
                later[j, i] = earlier[j, i] / scale + 1e-200
    return weights
