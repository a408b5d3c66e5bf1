"""The Kalman recursion on one axis, with motion blur.

With `x` the position when an exposure opens, an event and the next position are

    y = c x + b + e,      var e = R + blur,
    x' = φ x + a + w,     var w = Q,    cov(e, w) = φ · link.

Without an exposure, ``c = 1`` and ``b = blur = link = 0``. From the prediction ``N(m, P)`` of `x`,

    v = y − c m − b,      S = c² P + R + blur,      g = c P + link,      k = g / S,
    m' = φ (m + k v) + a,                           P' = φ² (P − k g) + Q.

An unknown start is the limit ``P → ∞`` at the first event, which then adds no term.

Every kernel takes a `Tracks` and one row of constants for each job. Derivatives are with respect
to ``(D, F, V, x0, R)``.
"""

import math
from typing import NamedTuple

import numpy as np

from photontrack._jit import inline, kernel
from photontrack._types import Array

# The columns of a row of constants. The last four are derivatives in F of the four before them.
D_, F_, V_, X0_, R_, P0_, GAIN_, DRIFT_, BLUR_, LINK_ = range(10)
SLOPE_ = 4
COLUMNS = 14

_LOG_2PI = math.log(2 * math.pi)


class Tracks(NamedTuple):
    """The events as kernels take them. `variances` is empty unless each row has its own."""

    t: Array
    positions: Array
    variances: Array
    offsets: Array
    starts: Array
    known_start: bool


@inline
def _growth(F: float, gap: float) -> float:
    """``(exp(F·gap) − 1)/F``. The series is exact in double precision, and far quicker."""
    u = F * gap
    if abs(u) < 0.02:
        return gap * (
            1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * (1 / 720 + u / 5040)))))
        )
    return math.expm1(u) / F


@inline
def _growth_slope(F: float, gap: float, grown: float) -> float:
    u = F * gap
    if abs(u) < 0.02:
        return gap * gap * (1 / 2 + u * (1 / 3 + u * (1 / 8 + u * (1 / 30 + u / 144))))
    return (gap * (1 + F * grown) - grown) / F


@kernel
def innovate(
    data: Tracks, axis: int, jobs: Array, table: Array, errors: Array, variances: Array
) -> Array:
    """The log-likelihood of each job. Fills in `v` and `S`, unless their arrays are empty.

    The variance is held as a fraction ``p/q``. That keeps divisions out of the serial chain,
    and the product of all `S` is then the last `q`, so that logarithms are rare.
    """
    t, y = data.t, data.positions
    own, keep = len(data.variances) > 0, len(errors) > 0
    totals = np.zeros(len(jobs))
    for job, track in enumerate(jobs):
        row = table[job]
        D, F, V, R, c = row[D_], row[F_], row[V_], row[R_], row[GAIN_]
        b, blur, link = V * row[DRIFT_], D * row[BLUR_], D * row[LINK_]
        first, end = np.uint64(data.offsets[track]), np.uint64(data.offsets[track + 1])
        m, p, q, before = row[X0_], row[P0_], 1.0, data.starts[track]
        if not data.known_start and first < end:
            noise = blur + (data.variances[first, axis] if own else R)
            m, p, before = (y[first, axis] - b) / c, (noise - 2 * c * link) / (c * c), t[first]
            if keep:
                errors[first, axis], variances[first, axis] = 0.0, np.inf
            first += np.uint64(1)
        total = (end - first) * _LOG_2PI
        for i in range(first, end):
            grown, before = _growth(F, t[i] - before), t[i]
            phi = 1 + F * grown
            noise = blur + (data.variances[i, axis] if own else R)
            p = phi * phi * p + D * grown * (phi + 1) * q
            next_q = c * c * p + noise * q
            inverse = 1 / next_q
            m = phi * m + V * grown
            v = y[i, axis] - b - c * m
            total += v * v * q * inverse
            if keep:
                errors[i, axis], variances[i, axis] = v, next_q / q
            m += (c * p + link * q) * inverse * v
            p, q = (noise - 2 * c * link) * p - link * link * q, next_q
            if not 1e-200 < q < 1e200:
                total += math.log(q)
                p, q = p * inverse, 1.0
        totals[job] = -0.5 * (total + math.log(q))
    return totals


@kernel
def smooth(
    data: Tracks, axis: int, jobs: Array, table: Array, errors: Array, variances: Array
) -> None:
    """Turn `v` and `S` into smoothed positions and variances, in place.

    It smooths the measurement noise and subtracts it, which needs no division by `P` and gives
    the mean position over an exposure.
    """
    t, own = data.t, len(data.variances) > 0
    for job, track in enumerate(jobs):
        row = table[job]
        F, c, blur, link = row[F_], row[GAIN_], row[D_] * row[BLUR_], row[D_] * row[LINK_]
        first, last = data.offsets[track], data.offsets[track + 1] - 1
        pull = weight = 0.0
        for i in range(last, first - 1, -1):
            phi = 1 + F * _growth(F, t[min(i + 1, last)] - t[i])
            R = data.variances[i, axis] if own else row[R_]
            v, inverse = errors[i, axis], 1 / variances[i, axis]
            k = (1 - (R + blur - c * link) * inverse) / c
            errors[i, axis] = data.positions[i, axis] - R * (v * inverse - phi * k * pull)
            variances[i, axis] = R - R * R * (inverse + (phi * k) ** 2 * weight)
            carry = phi * (1 - k * c)
            pull = c * v * inverse + carry * pull
            weight = c * c * inverse + carry * carry * weight


@inline
def _tangent(
    dm: float, dP: float, dv: float, dS: float, dg: float, k: float, v: float, inverse: float
) -> tuple[float, float, float]:
    """One parameter's derivatives of `k`, and of the mean and variance after the update."""
    dk = (dg - k * dS) * inverse
    return dk, dm + k * dv + dk * v, dP + k * (k * dS - 2 * dg)


@inline
def _add_outer(matrix: Array, vector: tuple[float, ...], weight: float) -> None:
    for i in range(len(vector)):
        for j in range(len(vector)):
            matrix[i, j] += weight * vector[i] * vector[j]


@kernel
def _shear(spread: Array, keep: float, scale: float, mix: float) -> None:
    """Map the covariance of ``(m, ∂D m, ∂F m, ∂R m)``: `m` by `keep`, the others by `scale`,
    and add `mix` times `m` to ``∂F m``."""
    for _ in range(2):
        for j in range(4):
            old = spread[0, j]
            for i in range(1, 4):
                spread[i, j] *= scale
            spread[0, j], spread[2, j] = keep * old, spread[2, j] + mix * old
        for i in range(4):
            for j in range(i):
                spread[i, j], spread[j, i] = spread[j, i], spread[i, j]


@kernel
def _add_spread(matrix: Array, spread: Array, c: float, dc: float, inverse: float) -> None:
    """Add the covariance of the derivatives of `v`, over `S`, to the information."""
    for i, row in enumerate((D_, F_, R_)):
        for j, column in enumerate((D_, F_, R_)):
            left, right = dc * (row == F_), dc * (column == F_)
            matrix[row, column] += inverse * (
                c * (c * spread[i + 1, j + 1] + left * spread[0, j + 1] + right * spread[i + 1, 0])
                + left * right * spread[0, 0]
            )


@kernel
def differentiate(
    data: Tracks, axis: int, jobs: Array, table: Array, expected: bool, per_event: bool
) -> tuple[Array, Array, Array]:
    """The log-likelihood, score and information of each job, or else of each of their events.

    An event's information is ``∂v ∂vᵀ/S + ∂S ∂Sᵀ/2S²``. If `expected`, it is averaged over all
    data: the recursion runs on ``v = 0`` for the means, with their covariance beside it.
    """
    t, y, own = data.t, data.positions, len(data.variances) > 0
    size = len(jobs)
    if per_event:
        size = sum([data.offsets[track + 1] - data.offsets[track] for track in jobs])
    totals, scores, matrices = np.zeros(size), np.zeros((size, 5)), np.zeros((size, 5, 5))
    spread, slot = np.zeros((4, 4)), 0
    for job, track in enumerate(jobs):
        row = table[job]
        D, F, V, R = row[D_], row[F_], row[V_], row[R_]
        c, c_F = row[GAIN_], row[GAIN_ + SLOPE_]
        b, b_V, b_F = V * row[DRIFT_], row[DRIFT_], V * row[DRIFT_ + SLOPE_]
        blur, blur_D, blur_F = D * row[BLUR_], row[BLUR_], D * row[BLUR_ + SLOPE_]
        link, link_D, link_F = D * row[LINK_], row[LINK_], D * row[LINK_ + SLOPE_]
        first, end = np.uint64(data.offsets[track]), np.uint64(data.offsets[track + 1])
        m, P, before = row[X0_], row[P0_], data.starts[track]
        m_D = m_F = m_V = m_R = P_D = P_F = P_R = 0.0
        m_0 = 1.0
        if not data.known_start and first < end:
            noise = blur + (data.variances[first, axis] if own else R)
            m, P, before = (y[first, axis] - b) / c, (noise - 2 * c * link) / (c * c), t[first]
            m_F, m_V, m_0 = -(b_F + c_F * m) / c, -b_V / c, 0.0
            P_D, P_R = (blur_D - 2 * c * link_D) / (c * c), 1 / (c * c)
            P_F = (blur_F - 2 * (c * link_F + c_F * link + c * c_F * P)) / (c * c)
            first, slot = first + np.uint64(1), slot + per_event
        spread[:] = 0.0

        # Sums stay in registers until they are due: that is most of this kernel's speed.
        total, product = 0.0, 1.0
        s_D = s_F = s_V = s_0 = s_R = 0.0
        DD = DF = DV = D0 = DR = FF = FV = F0 = FR = VV = V0 = VR = OO = OR = RR = 0.0
        for i in range(first, end):
            gap, before = t[i] - before, t[i]
            grown = _growth(F, gap)
            phi, grown_F = 1 + F * grown, _growth_slope(F, gap, grown)
            phi_F, square = gap * phi, phi * phi
            m_D, m_R, m_0, m_V = phi * m_D, phi * m_R, phi * m_0, phi * m_V + grown
            m_F = phi * m_F + phi_F * m + V * grown_F
            P_D, P_R = square * P_D + grown * (phi + 1), square * P_R
            P_F = square * P_F + 2 * phi * phi_F * P + D * (grown_F * (phi + 1) + grown * phi_F)
            m, P = phi * m + V * grown, square * P + D * grown * (phi + 1)

            noise = blur + (data.variances[i, axis] if own else R)
            S = c * c * P + noise
            inverse = 1 / S
            k, v = (c * P + link) * inverse, 0.0 if expected else y[i, axis] - b - c * m
            v_D, v_R, v_0, v_V = -c * m_D, -c * m_R, -c * m_0, -c * m_V - b_V
            v_F = -c * m_F - c_F * m - b_F
            S_D, S_R = c * c * P_D + blur_D, c * c * P_R + 1
            S_F = c * c * P_F + 2 * c * c_F * P + blur_F
            k_D, m_D, P_D = _tangent(m_D, P_D, v_D, S_D, c * P_D + link_D, k, v, inverse)
            k_F, m_F, P_F = _tangent(m_F, P_F, v_F, S_F, c * P_F + c_F * P + link_F, k, v, inverse)
            k_R, m_R, P_R = _tangent(m_R, P_R, v_R, S_R, c * P_R, k, v, inverse)
            m_V, m_0 = m_V + k * v_V, m_0 + k * v_0
            m, P = m + k * v, ((noise - 2 * c * link) * P - link * link) * inverse
            if expected:
                _shear(spread, phi, phi, phi_F)
                _add_spread(matrices[slot], spread, c, c_F, inverse)
                _shear(spread, 1.0, 1 - k * c, -k * c_F)
                _add_outer(spread, (k, k_D, k_F, k_R), S)

            z, half = v * inverse, 0.5 * inverse * inverse
            excess = 0.5 * (z * z - inverse)
            total, product = total + v * z + _LOG_2PI, product * S
            s_D, s_F = s_D + excess * S_D - z * v_D, s_F + excess * S_F - z * v_F
            s_R, s_V, s_0 = s_R + excess * S_R - z * v_R, s_V - z * v_V, s_0 - z * v_0
            w, h = inverse * v_D, half * S_D
            DD, DF, DR = DD + w * v_D + h * S_D, DF + w * v_F + h * S_F, DR + w * v_R + h * S_R
            DV, D0 = DV + w * v_V, D0 + w * v_0
            w, h = inverse * v_F, half * S_F
            FF, FR = FF + w * v_F + h * S_F, FR + w * v_R + h * S_R
            FV, F0 = FV + w * v_V, F0 + w * v_0
            w = inverse * v_R
            RR, VR, OR = RR + w * v_R + half * S_R * S_R, VR + w * v_V, OR + w * v_0
            VV, V0, OO = VV + inverse * v_V**2, V0 + inverse * v_V * v_0, OO + inverse * v_0**2
            if not 1e-200 < product < 1e200:
                total, product = total + math.log(product), 1.0
                m_0 *= abs(m_0) > 1e-100  # or it would crawl through the subnormal numbers
            if per_event or i + np.uint64(1) == end:
                totals[slot] = -0.5 * (total + math.log(product))
                for j, score in enumerate((s_D, s_F, s_V, s_0, s_R)):
                    scores[slot, j] = score
                upper = (DD, DF, DV, D0, DR, FF, FV, F0, FR, VV, V0, VR, OO, OR, RR)
                _add_upper(matrices[slot], upper)
                total, product, slot = 0.0, 1.0, slot + per_event
                s_D = s_F = s_V = s_0 = s_R = 0.0
                DD = DF = DV = D0 = DR = FF = FV = F0 = FR = VV = V0 = VR = OO = OR = RR = 0.0
        slot += not per_event
    return totals, scores, matrices


@kernel
def _add_upper(matrix: Array, upper: tuple[float, ...]) -> None:
    """Add the symmetric matrix that has this upper triangle, row by row."""
    index = 0
    for i in range(5):
        for j in range(i, 5):
            matrix[i, j] += upper[index]
            matrix[j, i] = matrix[i, j]
            index += 1
