"""The recursions of the filter for tracks.

A *belief* holds one Gaussian for the position at the opening of a row's exposure, for each history
of the gap before. It is (layers, 1 + 2 ndim, histories): the weights, the means along each axis,
and the variances. An axis of *layers* holds a value, then its derivative by each free parameter.

At a row, each old history is paired with each new one that begins where it ended, and a Kalman
step is taken. Those pairs that share the new history are merged into one Gaussian with their mean
and variance. With `v` the error of the prediction and `S` its variance, that takes only the means
of ``r = v/S`` and of ``1/S − r²``.

New histories run side by side in blocks, so those of each first state are padded to whole blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from photontrack._jit import fused, kernel
from photontrack._types import Array
from photontrack.filters.lanes import BLOCK, block_of, entry, fetch, put, summed
from photontrack.filters.switching.histories import STAY, WEIGHT, A, C, Q

# A pair is never less likely than exp(−_FARTHEST) of the best, so that no history dies out.
_FARTHEST = 200.0


class Rows(NamedTuple):
    """Consecutive rows of one or more tracks.

    Attributes
    ----------
    positions, variances : (n, ndim). The variances are those of the localisation.
    places : Where in the table the gap after each row lies; between two entries, if not whole.
    leads : For a track's first row, the place of the time since its start; else −1.
    """

    positions: Array
    variances: Array
    places: Array
    leads: Array


class Law(NamedTuple):
    """A model as arrays.

    Attributes
    ----------
    table : (gaps, layers, 5, histories), from `histories`.
    first : A belief at the start of a track, before the wait for its first row.
    noise : (layers, ndim): the variance of a localisation.
    olds : (blocks, each): the histories that end where those of a block begin.
    """

    table: Array
    first: Array
    noise: Array
    olds: Array
    known_start: bool


@fused
def _look_up(table: Array, place: float, out: Array) -> None:
    low = int(place)
    below, above = low * out.size, min(low + 1, len(table) - 1) * out.size
    for i in range(0, out.size, BLOCK):
        value = fetch(table, below + i)
        put(out, i, value + (place - low) * (fetch(table, above + i) - value))


@fused
def _copy(source: Array, target: Array, at: int) -> None:
    for i in range(0, source.size, BLOCK):
        put(target, at + i, fetch(source, i))


@kernel
def _pair(rows: Rows, i: int, law: Law, belief: Array, now: Array, pairs: Array) -> float:
    """Fill in the pairs' densities, then `r` and ``1/S`` along each axis.

    The densities are relative to the factor whose log is returned.
    """
    positions, variances, olds = rows.positions, rows.variances, law.olds
    ndim, (blocks, each), size = positions.shape[1], olds.shape, pairs.shape[1]
    count, spare, lowest = blocks * BLOCK, (1 + 2 * ndim) * size, block_of(np.inf)
    # The first row after an unknown start is taken as if it had been predicted without limit.
    known = 1.0 if law.known_start or rows.leads[i] < 0 else 0.0
    for b in range(blocks):
        blur = fetch(now, A * count + b * BLOCK)
        for j in range(each):
            old, at = entry(olds, b * each + j), (b * each + j) * BLOCK
            square, scale = block_of(0.0), block_of(1.0)
            for axis in range(ndim):
                v = entry(positions, i * ndim + axis) - entry(belief, (1 + axis) * count + old)
                S = entry(variances, i * ndim + axis) + entry(
                    belief, (1 + ndim + axis) * count + old
                )
                inverse = known / max(blur + S, 1e-60)
                put(pairs, (1 + axis) * size + at, v * inverse)
                put(pairs, (1 + ndim + axis) * size + at, inverse)
                square, scale = square + (v * v / 2) * inverse, scale * inverse
            put(pairs, at, square)
            put(pairs, spare + at, scale + (1 - known))
            lowest = min(lowest, square)
    put(pairs, spare + size, lowest)
    least = np.inf
    for lane in range(BLOCK):
        least = min(least, entry(pairs, spare + size + lane))
    for p in range(size):
        # Unlike exp, a series and ten squarings run in vector registers.
        x, power = max(least - pairs[0, p], -_FARTHEST) * (1 / 1024), 1.0
        for n in range(9, 0, -1):
            power = 1.0 + power * x * (1 / n)
        for _ in range(10):
            power *= power
        pairs[0, p] = power * math.sqrt(entry(pairs, spare + p))
    return -least - known * ndim / 2 * math.log(2 * math.pi)


@fused
def _begin(first: Array, now: Array, belief: Array) -> None:
    """The belief at a track's first row."""
    layers, kinds, count = belief.shape
    _copy(first, belief, 0)
    for k in range(layers):
        for c in range(count):
            belief[k, 0, c] *= now[0, WEIGHT, c]
            belief[k, 0, c] += first[0, 0, c] * now[k, WEIGHT, c] if k else 0.0
            for kind in range(1 + kinds // 2, kinds):
                belief[k, kind, c] += now[k, Q, c]


@kernel
def forward(rows: Rows, law: Law, belief: Array, terms: Array, tape: Array) -> None:
    """Advance `belief` over the rows, and fill in each one's log density and scores in `terms`.

    A `tape` that is not empty gets the belief before each row.
    """
    positions, variances, places, leads = rows
    table, first, noise, olds, _ = law
    (layers, kinds, count), (blocks, each), ndim = belief.shape, olds.shape, positions.shape[1]
    size, zero, place = count * each, block_of(0.0), -1.0
    now, new, pairs = np.empty(table.shape[1:]), np.empty_like(belief), np.empty((kinds + 2, size))
    shares, d_shares = np.empty(each * BLOCK), np.empty(each * BLOCK)
    means, curves = np.empty(ndim * BLOCK), np.empty(ndim * BLOCK)
    totals, kept = np.empty(layers), np.empty(layers)
    for i in range(len(terms)):
        if leads[i] >= 0:
            place = leads[i]
            _look_up(table, place, now)
            _begin(first, now, belief)
        if places[i] != place:
            place = places[i]
            _look_up(table, place, now)
        if len(tape):
            _copy(belief, tape, i * belief.size)
        offset = _pair(rows, i, law, belief, now, pairs)
        for k in range(layers):
            totals[k] = kept[k] = 0.0

        for b in range(blocks):
            c, at, mass = b * BLOCK, b * each * BLOCK, zero
            for j in range(each):
                share = fetch(pairs, at + j * BLOCK) * entry(belief, entry(olds, b * each + j))
                put(shares, j * BLOCK, share)
                mass += share
            unit = 1.0 / mass
            for j in range(0, each * BLOCK, BLOCK):
                put(shares, j, fetch(shares, j) * unit)
            # The next row is seen only if the molecule stays in the slice.
            weight, stay = mass * fetch(now, WEIGHT * count + c), fetch(now, STAY * count + c)
            put(new, c, weight * stay)
            totals[0] += summed(weight)
            kept[0] += summed(weight * stay)
            blur, shared = fetch(now, A * count + c), fetch(now, C * count + c)
            for axis in range(ndim):
                mean = curve = zero
                for j in range(0, each * BLOCK, BLOCK):
                    r = fetch(pairs, (1 + axis) * size + at + j)
                    inverse = fetch(pairs, (1 + ndim + axis) * size + at + j)
                    mean += fetch(shares, j) * r
                    curve += fetch(shares, j) * (inverse - r * r)
                put(means, axis * BLOCK, mean)
                put(curves, axis * BLOCK, curve)
                # The next position less the observed one has covariance −lag with `v`.
                lag = blur - shared + entry(variances, i * ndim + axis)
                put(new, (1 + axis) * count + c, entry(positions, i * ndim + axis) - lag * mean)
                spread = (
                    fetch(now, Q * count + c) - shared + lag - lag * lag * (curve + mean * mean)
                )
                put(new, (1 + ndim + axis) * count + c, max(spread, 0.0))

            for k in range(1, layers):
                layer, own, d_mass = k * kinds * count, k * 5 * count + c, zero
                d_blur, d_shared = fetch(now, own + A * count), fetch(now, own + C * count)
                for j in range(each):
                    old, p, change = layer + entry(olds, b * each + j), at + j * BLOCK, zero
                    for axis in range(ndim):
                        r = fetch(pairs, (1 + axis) * size + p)
                        d_S = entry(belief, old + (1 + ndim + axis) * count)
                        bend = r * r - fetch(pairs, (1 + ndim + axis) * size + p)
                        change += bend * (d_blur + (d_S + entry(noise, k * ndim + axis)))
                        change += r * (2 * entry(belief, old + (1 + axis) * count))
                    # The change in a pair's mass, over the mass of all that are merged with it.
                    change *= 0.5 * fetch(shares, j * BLOCK)
                    change += fetch(pairs, p) * unit * entry(belief, old)
                    put(d_shares, j * BLOCK, change)
                    d_mass += change
                d_weight = weight * d_mass + mass * fetch(now, own + WEIGHT * count)
                d_stayed = stay * d_weight + weight * fetch(now, own + STAY * count)
                put(new, layer + c, d_stayed)
                totals[k] += summed(d_weight)
                kept[k] += summed(d_stayed)
                for axis in range(ndim):
                    mean_at, variance_at = (
                        layer + (1 + axis) * count,
                        layer + (1 + ndim + axis) * count,
                    )
                    mean, curve = fetch(means, axis * BLOCK), fetch(curves, axis * BLOCK)
                    d_noise = d_blur + entry(noise, k * ndim + axis)
                    d_mean, d_curve = zero - mean * d_mass, zero - curve * d_mass
                    for j in range(each):
                        old, p = entry(olds, b * each + j), at + j * BLOCK
                        r = fetch(pairs, (1 + axis) * size + p)
                        inverse = fetch(pairs, (1 + ndim + axis) * size + p)
                        d_S = d_noise + entry(belief, variance_at + old)
                        gain, d_share = (
                            fetch(shares, j * BLOCK) * inverse,
                            fetch(d_shares, j * BLOCK),
                        )
                        fall = (r * d_S + entry(belief, mean_at + old)) * gain
                        moved = r * d_share - fall
                        d_mean += moved
                        d_curve += inverse * (d_share - gain * d_S) + r * (fall - moved)
                    lag, d_lag = (
                        blur - shared + entry(variances, i * ndim + axis),
                        d_noise - d_shared,
                    )
                    put(new, mean_at + c, zero - mean * d_lag - lag * d_mean)
                    d_spread = fetch(now, own + Q * count) - d_shared + d_lag
                    d_spread -= 2.0 * lag * d_lag * (curve + mean * mean)
                    d_spread -= lag * lag * (d_curve + 2.0 * mean * d_mean)
                    put(new, variance_at + c, d_spread)

        _copy(new, belief, 0)
        for k in range(layers):
            terms[i, k], lost = totals[k] / totals[0], kept[k] / kept[0] if k else 0.0
            for c in range(0, count, BLOCK):
                at = k * kinds * count + c
                put(belief, at, (fetch(new, at) - lost * fetch(new, c)) * (1 / kept[0]))
        terms[i, 0] = offset + math.log(totals[0]) if offset > -1e30 else -np.inf


@kernel
def backward(
    rows: Rows, law: Law, tape: Array, lasts: Array, later: Array, chances: Array, moments: Array
) -> None:
    """Smooth from the last row to the first. Rows marked in `lasts` ignore those after them.

    `later` is shaped like a layer of a belief. It holds each history's probability given all rows,
    and the slope and minus the curvature of the later rows' log-likelihood at its mean. `chances`
    gets the probabilities at each row, and `moments` the mean and the variance of its position.
    """
    (kinds, count), each, ndim = later.shape, law.olds.shape[1], moments.shape[2]
    size, olds, zero = count * each, law.olds, block_of(0.0)
    now, pairs = np.empty(law.table.shape[1:]), np.empty((kinds + 2, size))
    earlier, masses = np.empty_like(later), np.empty(count)
    for i in range(len(lasts) - 1, -1, -1):
        belief, total = tape[i], 0.0
        _look_up(law.table, rows.places[i], now)
        _pair(rows, i, law, belief, now, pairs)
        for c in range(0, count, BLOCK):
            mass = zero
            for j in range(c // BLOCK * each, (c // BLOCK + 1) * each):
                put(pairs, j * BLOCK, fetch(pairs, j * BLOCK) * entry(belief, entry(olds, j)))
                mass += fetch(pairs, j * BLOCK)
            put(masses, c, mass)
            total += summed(mass * fetch(now, WEIGHT * count + c))
        for c in range(0, later.size, BLOCK):
            put(earlier, c, zero)
            if lasts[i]:
                put(later, c, fetch(masses, c) * fetch(now, c) * (1 / total) if c < count else zero)

        for axis in range(ndim):
            R, shift, square = rows.variances[i, axis], 0.0, 0.0
            for c in range(0, count, BLOCK):
                chance, unit, mean, curve = fetch(later, c), 1.0 / fetch(masses, c), zero, zero
                for p in range(c * each, (c + BLOCK) * each, BLOCK):
                    r, share = fetch(pairs, (1 + axis) * size + p), fetch(pairs, p) * unit
                    mean += share * r
                    curve += share * (fetch(pairs, (1 + ndim + axis) * size + p) - r * r)
                lag = fetch(now, A * count + c) - fetch(now, C * count + c) + R
                slope = fetch(later, (1 + axis) * count + c)
                bend, precision = fetch(later, (1 + ndim + axis) * count + c), curve + mean * mean
                left = 1.0 - lag * precision
                error = R * (mean - left * slope)
                shift += summed(chance * error)
                square += summed(
                    chance * (error * error + R - R * R * (precision + left * left * bend))
                )
                put(chances, i * count + c, chance)
                for p in range(c * each, (c + BLOCK) * each, BLOCK):
                    r, share = fetch(pairs, (1 + axis) * size + p), fetch(pairs, p) * unit * chance
                    inverse = fetch(pairs, (1 + ndim + axis) * size + p)
                    old, gain = entry(olds, p // BLOCK), lag * inverse
                    back = r + gain * (slope + max(bend, 0.0) * lag * (r - mean))
                    earlier[0, old] += summed(share) / ndim
                    earlier[1 + axis, old] += summed(share * back)
                    sharpness = inverse + gain * gain * bend - back * back
                    earlier[1 + ndim + axis, old] += summed(share * sharpness)
            moments[i, 0, axis] = rows.positions[i, axis] - shift
            moments[i, 1, axis] = square - shift * shift
        for axis in range(ndim):
            for c in range(0, count, BLOCK):
                mass = max(fetch(earlier, c), 1e-300)
                slope, at = (
                    fetch(earlier, (1 + axis) * count + c) / mass,
                    (1 + ndim + axis) * count + c,
                )
                put(later, c, fetch(earlier, c))
                put(later, (1 + axis) * count + c, slope)
                put(later, at, fetch(earlier, at) / mass + slope * slope)
