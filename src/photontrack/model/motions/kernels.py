"""The loops behind the transitions and the simulation of a linear equation."""

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array

# With ‖F‖·step up to _REACH, so many terms of the series leave less than a rounding error.
_TERMS = 14
_REACH = 0.25


@kernel
def exponentials(F: Array, V: Array, W: Array, gaps: Array) -> tuple[Array, Array, Array]:
    """`phi`, `a` and `Q` over each gap, from one set of coefficients or from one for each."""
    n, k = len(gaps), F.shape[1]
    phi, a, Q = np.empty((n, k, k)), np.empty((n, k)), np.empty((n, k, k))
    series, total = np.zeros((_TERMS, k, 2 * k + 1)), np.empty((k, 2 * k + 1))
    terms, flat = series.reshape(_TERMS, -1), total.reshape(-1)
    work, unit = np.empty((k, 2 * k + 1)), 1.0
    for i in range(n):
        if i < len(F):
            unit = _fill_series(F[i], V[i], W[i], series)
        x, doublings = gaps[i] / unit, 0
        while x > _REACH and doublings < 1100:
            x, doublings = x / 2, doublings + 1
        for j in range(len(flat)):
            flat[j] = 0.0
        for order in range(_TERMS - 1, -1, -1):
            for j in range(len(flat)):
                flat[j] = flat[j] * x + terms[order, j]
        for _ in range(doublings):
            _double(total, work)
        for r in range(k):
            a[i, r] = total[r, k]
            for c in range(k):
                phi[i, r, c], Q[i, r, c] = total[r, c], total[r, k + 1 + c]
    return phi, a, Q


@kernel
def _fill_series(F: Array, V: Array, W: Array, series: Array) -> float:
    """The Taylor coefficients of ``[phi | a | Q]``, in the unit of time that is returned."""
    k, norm = len(V), 1.0
    for r in range(k):
        series[0, r, r], row = 1.0, 0.0
        for c in range(k):
            row += abs(F[r, c])
        norm = max(norm, row)
    for order in range(1, _TERMS):
        for r in range(k):
            for c in range(2 * k + 1):
                slope = 0.0
                if order == 1 and c >= k:
                    slope = V[r] if c == k else W[r, c - k - 1]
                for j in range(k):
                    slope += F[r, j] * series[order - 1, j, c]
                    if c > k:
                        slope += series[order - 1, r, k + 1 + j] * F[c - k - 1, j]
                series[order, r, c] = slope / (norm * order)
    return 1 / norm


@kernel
def _double(step: Array, work: Array) -> None:
    """Turn ``[phi | a | Q]`` into the transition over twice the time."""
    k = len(step)
    for r in range(k):
        for c in range(2 * k + 1):
            work[r, c] = 0.0
            for j in range(k):
                work[r, c] += step[r, j] * step[j, c]
    for r in range(k):
        step[r, k] += work[r, k]
        for c in range(k):
            for j in range(k):
                step[r, k + 1 + c] += work[r, k + 1 + j] * step[c, j]
    for r in range(k):
        for c in range(k):
            step[r, c] = work[r, c]


@kernel
def run_states(first: Array, phi: Array, kicks: Array) -> Array:
    """``x[i] = phi[i] @ x[i − 1] + kicks[i]``, from ``x[−1] = first``."""
    states = kicks.copy()
    for i in range(len(kicks)):
        for r in range(len(first)):
            for c in range(len(first)):
                states[i, r] += phi[i, r, c] * (states[i - 1, c] if i else first[c])
    return states
