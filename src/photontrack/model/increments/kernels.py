"""The Cholesky recursion on a track's steps. See the package for the method.

The state holds what the past predicts of the coming steps: a ring of *slots*, one for each step
within the band, and then the tail's modes. Layer 0 of an array is a value, and each further layer
is its derivative by one parameter.
"""

import math
from typing import NamedTuple

import numpy as np

from photontrack._jit import fused, kernel
from photontrack._types import Array

# The columns of a table of covariances. The errors' covariance at each lag follows VARIANCE.
K, ALPHA, VARIANCE = 0, 1, 2
# What a sweep does with the positions: weighs them, ignores them, or takes them as normal draws.
OBSERVE, EXPECT, DRAW = 0, 1, 2

_TINY = 1e-30
_SAME = 1e-10  # lags that differ by less than this share are one


class Rows(NamedTuple):
    """Tracks, on axes that share one covariance. If `anchored`, each begins with its known start.

    The band holds `width` steps on each side, or all of a track of at most `whole` steps.
    """

    t: Array
    positions: Array
    variances: Array
    offsets: Array
    anchored: bool
    exposure: float
    width: int
    whole: int
    rates: Array


@kernel
def _power(x: float, exponent: complex) -> complex:
    return x**exponent.real * (1 + 1j * exponent.imag * math.log(x)) if x > 0 else 0j


@kernel
def blurred_power(lag: float, exposure: float, alpha: complex) -> complex:
    """The mean of ``|s − s'|^alpha`` over two exposures that open `lag` apart."""
    if alpha == 1 and lag >= exposure:
        return lag + 0j
    if exposure == 0:
        return _power(lag, alpha)
    if lag > 20 * exposure:  # the closed form cancels
        x, series = (exposure / lag) ** 2, 1 + 0j
        for n in (6, 4, 2):
            series = 1 + series * (alpha - n + 2) * (alpha - n + 1) * (x / ((n + 1) * (n + 2)))
        return _power(lag, alpha) * series
    p = alpha + 2
    ends = _power(lag + exposure, p) + _power(abs(lag - exposure), p) - 2 * _power(lag, p)
    return ends / (exposure**2 * p * (p - 1))


@fused
def state_shape(rows: Rows, steps: int) -> tuple[int, int]:
    """The number of slots and of modes for a track."""
    return (steps, 0) if steps <= rows.whole else (rows.width + 1, len(rows.rates))


@fused
def decay(rates: Array, time: float, cached: Array, row: int) -> None:
    """``exp(−rates · time) − 1`` in a row of `cached`, whose last entry remembers the time."""
    if abs(time - cached[row, -1]) > _SAME * time:
        cached[row, -1] = time
        for m in range(len(rates)):
            cached[row, m] = math.expm1(-rates[m] * time)


@fused
def _carry(vectors: Array, which: int, head: int, slots: int, fall: Array, modes: int) -> None:
    """Hand the slot `head` to the step that enters the band, and let the modes decay over it."""
    total, first = 0.0, np.uint64(slots)
    for m in range(np.uint64(modes)):
        change = fall[0, m] * vectors[which, first + m]
        vectors[which, first + m] += change
        total -= change
    vectors[which, head] = total


@fused
def _advance(
    matrices: Array, which: int, work: Array, head: int, slots: int, fall: Array, size: int
) -> None:
    """Add ``a bᵀ + b aᵀ`` to a lower triangle, and `_carry` its rows and its columns.

    The rows of `work` are `a`, `b` already carried, room, and what each entry loses in the step.
    """
    _carry(work, 0, head, slots, fall, max(size - slots, 0))
    for c in range(size):
        work[2, c] = 0.0
    corner = 0.0
    for r in range(np.uint64(slots), np.uint64(size)):
        lost, total = work[3, r], 0.0
        for c in range(r):
            work[2, c] += lost * matrices[which, r, c]
            total += work[3, c] * matrices[which, r, c]
        work[2, r] = total + lost * matrices[which, r, r]
        corner += lost * (total + work[2, r])
    work[2, head] = corner
    for r in range(size):
        matrices[which, max(r, head), min(r, head)] = work[2, r]
    for r in range(size):
        keep, a, b = 1 - work[3, r], work[0, r], work[1, r]
        for c in range(r + 1):
            kept = (keep - keep * work[3, c]) * matrices[which, r, c]
            matrices[which, r, c] = kept + a * work[1, c] + b * work[0, c]


@fused
def _band(
    t: Array, j: int, count: int, exposure: float, alpha: complex, powers: Array, lags: Array
) -> None:
    """Move on to row `j`: ``powers[0, s]`` spans `s` rows from it, and ``powers[1]`` from the next.

    At even times a lag is the one before it, so that no power is taken again.
    """
    for s in range(count + 1):
        powers[0, s] = powers[1, s]
    for s in range(min(count + 1, len(t) - j - 1)):
        lag = abs(t[j + 1 + s] - t[j + 1])
        if abs(lag - lags[s]) > _SAME * lag:
            lags[s], powers[1, s] = lag, blurred_power(lag, exposure, alpha)


@fused
def _column(table: Array, powers: Array, count: int, head: int, slots: int, column: Array) -> None:
    """The covariances of a step with itself and those after it, but for the rows' own errors."""
    lags = table.shape[1] - VARIANCE
    for s in range(count):
        inner = powers[1, s - 1] if s else powers[0, 1]
        motion = powers[0, s + 1] + inner - powers[0, s] - powers[1, s]
        slot, tilt = head - s + slots * (s > head), table[0, K] * motion.imag / _TINY
        for layer in range(len(table)):
            value = table[layer, K] * motion.real + table[layer, ALPHA] * tilt * (layer > 0)
            if s <= lags:
                value -= table[layer, VARIANCE + abs(s - 1)] if abs(s - 1) < lags else 0.0
                value += 2 * table[layer, VARIANCE + s] if s < lags else 0.0
                value -= table[layer, VARIANCE + s + 1] if s + 1 < lags else 0.0
            column[layer, slot] = value


@kernel
def sweep(
    rows: Rows,
    tracks: Array,
    tables: Array,
    means: Array,
    weights: Array,
    task: int,
    per_row: bool,
    sums: Array,
    found: Array,
    factors: Array,
) -> None:
    """Factor each of `tracks` under its own row of `tables`, `means` and `weights`.

    Parameters
    ----------
    tables : (jobs, layers, columns) of covariances.
    means : (jobs, layers, 2, axes): the velocity, and the start if it is known.
    weights : (jobs, 2, modes): of the tail for ``K = 1``, and their derivatives by alpha.
    sums : (jobs or rows, layers, layers), added to: the log density at [0, 0], the scores in the
        rest of row 0, and the information in the lower triangle of the others.
    found : (rows, axes + 1) or empty: each step's innovation, or its draw, and their variance.
    factors : (rows, size) or empty: each step's gains.
    """
    layers, axes = means.shape[1], means.shape[3]
    most = max(rows.width + 1 + len(rows.rates), rows.whole)
    pairs = layers * (layers - 1) // 2 if task == EXPECT else 0
    # The state's covariance in its layers, and then that of each pair of the state's derivatives.
    moments = np.zeros((layers + pairs, most, most))
    state, errors = np.zeros((layers * axes, most)), np.zeros((layers, axes))
    column, gains, work = np.zeros((layers, most)), np.zeros((layers, most)), np.zeros((4, most))
    powers, lags = np.zeros((2, most + 1), np.complex128), np.zeros(most + 1)
    fall, moves = np.full((3, len(rows.rates) + 1), -1.0), np.zeros(layers, np.bool_)

    for job in range(len(tracks)):
        first, last = rows.offsets[tracks[job]], rows.offsets[tracks[job] + 1] - 1
        if last <= first:
            continue
        table, (slots, modes) = tables[job], state_shape(rows, last - first)
        slope = 0.0
        for layer in range(layers):
            moves[layer] = layer == 0
            for k in range(table.shape[1]):
                moves[layer] |= table[layer, k] != 0
            slope = _TINY if layer and table[layer, ALPHA] else slope
        alpha, size = complex(table[0, ALPHA], slope), slots + modes
        for which in range(len(moments)):
            for r in range(size):
                for c in range(r + 1):
                    moments[which, r, c] = 0.0
        state.fill(0.0)
        lags.fill(-1.0)
        _band(rows.t, first - 1, min(slots, last - first), rows.exposure, alpha, powers, lags)

        for j in range(first, last):
            gap, count = rows.t[j + 1] - rows.t[j], min(slots, last - j)
            head, size = (last - 1 - j) % slots, slots + modes if modes else count
            _band(rows.t, j, count, rows.exposure, alpha, powers, lags)
            for s in range(count + 1 if gap == 0 else 0):  # no motion, not even by rounding
                powers[0, s] = powers[1, max(s - 1, 0)]
            column.fill(0.0)
            _column(table, powers, count, head, slots, column)
            column[0, head] += rows.variances[j] + rows.variances[j + 1]
            if count > 1:
                column[0, (head or slots) - 1] -= rows.variances[j + 1]
            for layer in range(layers if rows.anchored and j == first else 0):
                column[layer, head] -= table[layer, VARIANCE]
            entering = j + slots
            if modes and entering < last:
                decay(rows.rates, rows.t[entering + 1] - rows.t[entering], fall, 0)
                decay(rows.rates, gap, fall, 1)
                decay(rows.rates, rows.t[entering] - rows.t[j + 1] - rows.exposure, fall, 2)
                for layer in range(layers):
                    tilt = table[0, K] * table[layer, ALPHA] if layer else 0.0
                    for m in range(modes):
                        weight = table[layer, K] * weights[job, 0, m] + tilt * weights[job, 1, m]
                        column[layer, slots + m] = -weight * fall[1, m] * (1 + fall[2, m])

            for layer in range(layers):
                for r in range(size):
                    column[layer, r] -= moments[layer, max(r, head), min(r, head)]
            variance = column[0, head]
            precision = 1 / variance if variance > 0 else 0.0
            for layer in range(layers):
                change = column[layer, head] if layer else 0.0
                for r in range(size):
                    gains[layer, r] = (column[layer, r] - change * gains[0, r]) * precision
                for axis in range(axes):
                    error = -means[job, layer, 0, axis] * gap - state[layer * axes + axis, head]
                    errors[layer, axis] = error - means[job, layer, 1, axis] * (j == first)
            for axis in range(axes):
                shown = errors[0, axis] + rows.positions[j + 1, axis] - rows.positions[j, axis]
                if task == DRAW:
                    drawn = math.sqrt(max(variance, 0.0)) * rows.positions[j + 1, axis]
                    shown, errors[0, axis] = drawn - errors[0, axis], drawn
                else:
                    errors[0, axis] = shown if task == OBSERVE else 0.0
                if len(found):
                    found[j + 1, axis], found[j + 1, axes] = shown, variance
            for r in range(size if len(factors) else 0):
                factors[j + 1, r] = gains[0, r]
            _add_terms(sums, j + 1 if per_row else job, errors, column, head, moments)

            for layer in range(layers):
                for axis in range(axes):
                    which, own = layer * axes + axis, errors[layer, axis]
                    plain = errors[0, axis] if layer else 0.0
                    for r in range(size):
                        state[which, r] += gains[0, r] * own + gains[layer, r] * plain
                    _carry(state, which, head, slots, fall, modes)
            for r in range(size):
                work[1, r], work[3, r] = gains[0, r], -fall[0, r - slots] if r >= slots else 0.0
            _carry(work, 1, head, slots, fall, modes)
            a = b = 1
            for which in range(len(moments)):
                if which >= layers:
                    corner = moments[which, head, head]
                    for r in range(size):
                        work[0, r] = (
                            corner * gains[0, r] / 2 - moments[which, max(r, head), min(r, head)]
                        )
                    for r in range(size):
                        x, y = variance * gains[a, r] / 2, variance * gains[b, r] / 2
                        for c in range(r + 1):
                            moments[which, r, c] += x * gains[b, c] + y * gains[a, c]
                    a, b = (a, b + 1) if b < a else (a + 1, 1)
                elif moves[which]:
                    for r in range(size):
                        work[0, r] = column[which, r] - column[which, head] * gains[0, r] / 2
                else:
                    continue
                _advance(moments, which, work, head, slots, fall, size)


@fused
def _add_terms(
    sums: Array, row: int, errors: Array, column: Array, head: int, moments: Array
) -> None:
    """One step's log density, scores and information."""
    (layers, axes), variance = errors.shape, column[0, head]
    if not variance > 0:
        sums[row, 0, 0] = -np.inf
        return
    precision, squares, pair = 1 / variance, 0.0, layers
    for axis in range(axes):
        squares += errors[0, axis] ** 2 * precision
    sums[row, 0, 0] -= (axes * math.log(2 * np.pi * variance) + squares) / 2
    for a in range(1, layers):
        stretch = column[a, head] * precision
        sums[row, 0, a] += stretch * (squares - axes) / 2
        for axis in range(axes):
            sums[row, 0, a] -= errors[0, axis] * errors[a, axis] * precision
        for b in range(1, a + 1):
            total = axes * stretch * column[b, head] / 2
            for axis in range(axes):
                total += errors[a, axis] * errors[b, axis]
            if len(moments) > layers:
                total += axes * moments[pair, head, head]
            sums[row, a, b] += total * precision
            pair += 1
