"""The Kalman recursion for a state of any size, in real or complex numbers."""

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array


@kernel
def _sandwich(matrix: Array, middle: Array, work: Array, out: Array) -> None:
    """``out += matrix @ middle @ matrix.T``, for a symmetric `middle`. Zeros cost nothing."""
    rows, k = matrix.shape
    for r in range(rows):
        for c in range(k):
            work[r, c] = 0.0
        for j in range(k):
            entry = matrix[r, j]
            if entry != 0:
                for c in range(k):
                    work[r, c] += entry * middle[j, c]
    for c in range(rows):
        for j in range(k):
            entry = matrix[c, j]
            if entry != 0:
                for r in range(c, rows):
                    out[r, c] += work[r, j] * entry
        for r in range(c):
            out[r, c] = out[c, r]


@kernel
def run_filter(
    phi: Array, a: Array, Q: Array, R: Array, H: Array, y: Array, used: Array, m: Array, P: Array
) -> tuple[Array, Array, Array, Array]:
    """Predicted means and covariances, and each axis's innovation and its variance.

    An event is taken in one axis at a time, by elimination on the joint covariance of event and
    state, so nothing is inverted. `m` and `P` are the filtered state, carried between calls.
    """
    n, d, k = len(phi), len(H), len(m)
    means, covariances = a.copy(), Q.copy()
    innovations, variances = np.zeros((n, d), a.dtype), np.ones((n, d), a.dtype)
    centre, joint = np.empty(d + k, a.dtype), np.empty((d + k, d + k), a.dtype)
    work = np.empty((k, k), a.dtype)
    for i in range(n):
        _sandwich(phi[i], P, work, covariances[i])
        for r in range(k):
            for c in range(k):
                means[i, r] += phi[i, r, c] * m[c]
                joint[d + r, d + c] = covariances[i, r, c]
            centre[d + r] = means[i, r]
        for r in range(d):
            centre[r] = 0.0
            for c in range(k):
                centre[r] += H[r, c] * means[i, c]
                joint[d + c, r] = 0.0
                for j in range(k):
                    joint[d + c, r] += H[r, j] * covariances[i, j, c]
            for s in range(r, d):
                joint[s, r] = R[i, s, r]
                for j in range(k):
                    joint[s, r] += H[s, j] * joint[d + j, r]
        for axis in range(d if used[i] else 0):
            innovations[i, axis] = y[i, axis] - centre[axis]
            variances[i, axis] = joint[axis, axis]
            if joint[axis, axis].real > 1e-150:
                precision = 1 / joint[axis, axis]
                for r in range(axis + 1, d + k):
                    gain = joint[r, axis] * precision
                    centre[r] += gain * innovations[i, axis]
                    for c in range(axis + 1, r + 1):
                        joint[r, c] -= gain * joint[c, axis]
        for r in range(k):
            m[r] = centre[d + r]
            for c in range(r + 1):
                P[r, c] = P[c, r] = joint[d + r, d + c]
    return means, covariances, innovations, variances
