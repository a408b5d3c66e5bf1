"""The loops over particles.

`state` has shape (1 + p, k, m): the particles, then their tangent for each parameter. `weights`
has shape (1 + p, m): the weights, then their derivatives. The `m` particles are independent
islands of equal size, side by side. A step's matrices are layered in the same way.
"""

import math

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array

# What survives each resampling of the part of a score that the particle's state does not explain.
_KEPT = 0.75


@kernel
def _add_product(out: Array, factor: float, matrix: Array, rows: Array) -> None:
    """``out += factor * matrix @ rows``. Zeros cost nothing."""
    for r in range(len(out)):
        for c in range(len(rows)):
            entry = factor * matrix[r, c]
            if entry != 0:
                for i in range(out.shape[1]):
                    out[r, i] += entry * rows[c, i]


@kernel
def advance(
    state: Array, weights: Array, noise: Array, phi: Array, a: Array, root: Array, feedback: Array
) -> Array:
    """The state after one step. Part of each tangent is moved into the weight's derivative."""
    layers, k, m = state.shape
    new, shift = np.empty_like(state), np.empty((k, m))
    for layer in range(layers):
        for r in range(k):
            for i in range(m):
                new[layer, r, i], shift[r, i] = a[layer, r], 0.0
        _add_product(new[layer], 1.0, phi[layer], state[0])
        _add_product(new[layer], 1.0, root[layer], noise)
        if layer:
            _add_product(new[layer], 1.0, phi[0], state[layer])
            _add_product(shift, 1.0, feedback, new[layer])
            _add_product(new[layer], -1.0, root[0], shift)
            for r in range(k):
                divergence = 0.0
                for c in range(k):
                    divergence += feedback[r, c] * root[layer, c, r]
                for i in range(m):
                    weights[layer, i] += weights[0, i] * (noise[r, i] * shift[r, i] - divergence)
    return new


@kernel
def weigh(weights: Array, factors: Array, nudges: Array, terms: Array) -> float:
    """Multiply by ``factors[0]`` and normalise each island; return the effective size of all.

    ``factors[j]`` is the factor once parameter `j` has moved by ``nudges[j]``. `terms`, of shape
    (islands, 1 + p), gains the log of each island's total and its derivatives.
    """
    size, effective = weights.shape[1] // len(terms), 0.0
    for island in range(len(terms)):
        first, last = island * size, (island + 1) * size
        w, g = weights[0, first:last], factors[0, first:last]
        total = 1e-300
        for i in range(size):
            total += w[i] * g[i]
        terms[island, 0] += math.log(total)
        for layer in range(1, len(weights)):
            dw, moved = weights[layer, first:last], factors[layer, first:last]
            score, rise = 0.0, 1 / nudges[layer]
            for i in range(size):
                dw[i] = (dw[i] * g[i] + w[i] * (moved[i] - g[i]) * rise) / total
                score += dw[i]
            for i in range(size):
                dw[i] -= score * (w[i] * g[i] / total)
            terms[island, layer] += score
        squares = 0.0
        for i in range(size):
            w[i] = w[i] * g[i] / total
            squares += w[i] * w[i]
        effective += 1 / squares if squares else 0.0
    return effective


@kernel
def resample(state: Array, weights: Array, chances: Array, offsets: Array) -> tuple[Array, Array]:
    """Draw each island anew, systematically, by `chances`: the new state, and the ancestors."""
    layers, k, m = state.shape
    size = m // len(offsets)
    new, ancestors = np.empty_like(state), np.empty(m, np.int64)
    old, scores = weights.copy(), np.empty((layers - 1, size))
    for island in range(len(offsets)):
        first, last = island * size, (island + 1) * size
        _pick(chances[first:last], offsets[island], first, ancestors[first:last])
        total = 0.0
        for i in range(first, last):
            weights[0, i] = old[0, ancestors[i]] / chances[ancestors[i]]
            total += weights[0, i]
        for i in range(first, last):
            weights[0, i] /= total
        for layer in range(layers):
            for r in range(k):
                for i in range(first, last):
                    new[layer, r, i] = state[layer, r, ancestors[i]]
        for layer in range(1, layers):
            for i in range(size):
                scores[layer - 1, i] = (
                    old[layer, ancestors[first + i]] / old[0, ancestors[first + i]]
                )
        if layers > 1:
            _forget(scores, new[0], first, weights[0, first:last])
        for layer in range(1, layers):
            for i in range(size):
                weights[layer, first + i] = weights[0, first + i] * scores[layer - 1, i]
    return new, ancestors


@kernel
def _pick(chances: Array, offset: float, first: int, ancestors: Array) -> None:
    total, best = 0.0, 0
    for j in range(len(chances)):
        total += chances[j]
        best = j if chances[j] > 0 else best
    j, reached = 0, chances[0]
    for i in range(len(chances)):
        while reached <= (i + offset) * total / len(chances) and j < best:
            j += 1
            reached += chances[j]
        ancestors[i] = first + j


@kernel
def _remove(row: Array, unit: Array, w: Array) -> None:
    """Take from `row` its part along `unit`, in the inner product that `w` weights."""
    along = 0.0
    for i in range(len(w)):
        along += w[i] * row[i] * unit[i]
    for i in range(len(w)):
        row[i] -= along * unit[i]


@kernel
def _forget(scores: Array, particles: Array, first: int, w: Array) -> None:
    """Centre the scores, and shrink them toward their best quadratic in the state."""
    k, size = len(particles), len(w)
    basis, rest = np.ones(((k + 1) * (k + 2) // 2, size)), scores.copy()
    count = 0
    for r in range(k + 1):
        for c in range(r, k + 1):
            row = basis[count]
            for i in range(size if count else 0):
                row[i] = basis[r, i] * basis[c, i] if r else particles[c - 1, first + i]
            before = after = 0.0
            for i in range(size):
                before += w[i] * row[i] ** 2
            for earlier in range(count):
                _remove(row, basis[earlier], w)
            for i in range(size):
                after += w[i] * row[i] ** 2
            scale = 1 / math.sqrt(after) if after > 1e-20 * before else 0.0
            for i in range(size):
                row[i] *= scale
            for layer in range(len(scores)):
                _remove(rest[layer], row, w)
            count += 1
    for layer in range(len(scores)):
        _remove(scores[layer], basis[0], w)
        for i in range(size):
            scores[layer, i] -= (1 - _KEPT) * rest[layer, i]


@kernel
def outlook(
    particles: Array, phi: Array, a: Array, root: Array, H: Array, photons: Array, width: float
) -> Array:
    """Roughly how well each particle foretells `photons`, one after each step (NaN for none).

    It guides choices and never weighs them, so a heavy-tailed bell can stand for the PSF.
    """
    k, m = particles.shape
    promise, misses = np.ones(m), np.empty((2, m))
    carried, spare = np.zeros((k, k + 1)), np.empty((k, k + 1))
    for r in range(k):
        carried[r, r] = 1.0
    variance, seen = width**2, np.empty((2, k + 1))
    for step in range(len(photons)):
        for r in range(k):
            for c in range(k + 1):
                spare[r, c] = a[step, 0, r] if c == k else 0.0
        _add_product(spare, 1.0, phi[step, 0], carried)
        carried, spare = spare, carried
        for axis in range(2):
            for c in range(k + 1):
                seen[axis, c] = 0.0
            for r in range(k):
                for c in range(k):
                    variance += (H[axis, r] * root[step, 0, r, c]) ** 2 / 2
        if math.isnan(photons[step, 0]):
            continue
        _add_product(seen, 1.0, H, carried)
        for axis in range(2):
            for i in range(m):
                misses[axis, i] = photons[step, axis] - seen[axis, k]
        _add_product(misses, -1.0, seen, particles)
        for i in range(m):
            bell = 1 / (1 + (misses[0, i] ** 2 + misses[1, i] ** 2) / (6 * variance))
            promise[i] *= bell**3 + 1e-5
    return promise
