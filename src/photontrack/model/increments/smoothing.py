"""What a track's steps say of each row's localisation error, and so of the true position."""

import numpy as np

from photontrack._jit import fused, kernel
from photontrack._types import Array
from photontrack.model.increments.kernels import (
    Rows,
    decay,
    state_shape,
)


@kernel
def _add_outer(matrix: Array, a: Array, b: Array, size: int) -> None:
    for r in range(size):
        x, y = a[r], b[r]
        for c in range(size):
            matrix[r, c] += x * b[c] + y * a[c]


@fused
def _with_step(covariances: Array, own: float, i: int, j: int) -> float:
    """The covariance with step `j` of the error of row `i`, whose variance is `own`."""
    lag = j - i if j >= i else i - j - 1
    nearer = own if lag == 0 else covariances[lag] if lag < len(covariances) else 0.0
    further = covariances[lag + 1] if lag + 1 < len(covariances) else 0.0
    return further - nearer if j >= i else nearer - further


@kernel
def recent_errors(
    rows: Rows, covariances: Array, found: Array, factors: Array, predict: bool, out: Array
) -> None:
    """Each row's offset from the position, and its variance, given the rows up to it.

    To `predict` leaves the row itself out. `found` and `factors` are those of `sweep`, and
    `out` begins with each error's variance in its last column.
    """
    axes, reach = found.shape[1] - 1, len(covariances)
    shares = np.zeros(reach)
    for track in range(len(rows.offsets) - 1):
        first, last = rows.offsets[track], rows.offsets[track + 1] - 1
        slots = state_shape(rows, last - first)[0]
        for i in range(first, last + 1):
            begin = max(i - reach, first)
            own = out[i, axes]
            for j in range(begin, i):
                share, variance = _with_step(covariances, own, i, j), found[j + 1, axes]
                for k in range(begin, j):
                    share -= factors[k + 1, (last - 1 - j) % slots] * shares[k - begin]
                shares[j - begin] = share
                gain = 1.0 if predict and j == i - 1 else share / variance
                out[i, axes] += gain * (gain * variance - 2 * share)
                for axis in range(axes):
                    out[i, axis] += gain * found[j + 1, axis]


@kernel
def smoothed_errors(
    rows: Rows, covariances: Array, found: Array, factors: Array, out: Array
) -> None:
    """`recent_errors` given all rows, by the backward pass of Bryson and Frazier."""
    axes, reach, most = found.shape[1] - 1, len(covariances), factors.shape[1]
    slope, curvature = np.zeros((axes, most)), np.zeros((most, most))
    fall = np.full((1, len(rows.rates) + 1), -1.0)
    keep, feed, work, unit = np.ones(most), np.zeros(most), np.zeros(most), np.zeros(most)
    for track in range(len(rows.offsets) - 1):
        first, last = rows.offsets[track], rows.offsets[track + 1] - 1
        slots, modes = state_shape(rows, last - first)
        slope.fill(0.0)
        curvature.fill(0.0)
        for j in range(last - 1, first - 1, -1):
            head, size, variance = (last - 1 - j) % slots, slots + modes, found[j + 1, axes]
            keep.fill(1.0)
            feed.fill(0.0)
            keep[head] = 0.0
            if modes and j + slots < last:
                decay(rows.rates, rows.t[j + slots + 1] - rows.t[j + slots], fall, 0)
                for m in range(modes):
                    keep[slots + m], feed[slots + m] = 1 + fall[0, m], -fall[0, m]
            for r in range(size):
                work[r] = keep[r] * curvature[head, r] + curvature[head, head] * feed[r] / 2
            for r in range(size):
                for c in range(size):
                    curvature[r, c] *= keep[r] * keep[c]
            _add_outer(curvature, work, feed, size)
            corner = 1 / variance
            for r in range(size):
                work[r] = 0.0
                for c in range(size):
                    work[r] -= curvature[r, c] * factors[j + 1, c]
                corner -= work[r] * factors[j + 1, r]
            work[head] += corner / 2
            unit[head] = 1.0
            _add_outer(curvature, work, unit, size)
            unit[head] = 0.0
            for axis in range(axes):
                passed, direct = slope[axis, head], found[j + 1, axis] / variance
                for r in range(size):
                    slope[axis, r] = keep[r] * slope[axis, r] + feed[r] * passed
                    direct -= slope[axis, r] * factors[j + 1, r]
                slope[axis, head] += direct

            for i in range(j if j == first else j + reach, min(j + reach, last) + 1):
                own = out[i, axes]
                for a in range(j, min(i + reach, last)):
                    share, slot = _with_step(covariances, own, i, a), (last - 1 - a) % slots
                    for axis in range(axes):
                        out[i, axis] += share * slope[axis, slot]
                    for b in range(j, min(i + reach, last)):
                        both = share * _with_step(covariances, own, i, b)
                        out[i, axes] -= both * curvature[slot, (last - 1 - b) % slots]
