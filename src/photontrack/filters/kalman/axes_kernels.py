"""The Kalman recursion on independent axes, with motion blur.

With `x` the position on one axis when an exposure opens, an event and the next position are

    y = c x + b + e,      var e = R + blur,
    x' = φ x + a + w,     var w = Q,    cov(e, w) = φ · link.

Without an exposure, ``c = 1`` and ``b = blur = link = 0``. From the prediction ``N(m, P)`` of `x`,

    v = y − c m − b,      S = c² P + R + blur,      g = c P + link,      k = g / S,
    m' = φ (m + k v) + a,                           P' = φ² (P − k g) + Q.

An unknown start is the limit ``P → ∞`` at the first event, which then adds no term.

Every kernel takes `Tracks`, the track of each job, and each job's constants. Those here go event by
event, for paths, bounds and short recordings. A likelihood or a fit needs only sums, which
`axes_stretches` gives much faster.
"""

from typing import NamedTuple

import numpy as np

from photontrack._jit import bare, fused
from photontrack._types import Array

# The rows of a job's constants. The last four are derivatives in F of the four before them.
D_, F_, V_, X0_, SIGMA_, P0_, GAIN_, DRIFT_, BLUR_, LINK_ = range(10)
SLOPE_ = 4
CONSTANTS = 14

# The rows of a result of `differentiate`: the log-likelihood, the score in (D, F, V, x0, sigma),
# and the upper triangle of their information.
SCORE_, RESULTS = 1, 21

#: The largest ``|F·gap|`` at which `series` is exact.
SERIES_REACH = 0.02
#: A `φ` below this is only rounding, and would pass for information on the earlier position.
FORGOTTEN = 1e-15


class Tracks(NamedTuple):
    """The events as kernels take them.

    `variances` has no rows unless each event has its own, and one column if all axes share it.
    """

    t: Array
    positions: Array
    variances: Array
    offsets: Array
    starts: Array
    known_start: bool


@fused
def series(F: float, gap: float) -> tuple[float, float]:
    """``(exp(F·gap) − 1)/F`` and its derivative in F, for a short gap."""
    u = F * gap
    second = 0.5 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * (1 / 720 + u * (1 / 5040)))))
    return gap * (1.0 + u * second), gap * gap * (1.0 + (u - 1.0) * second)


@fused
def doubled(F: float, grown: float, slope: float) -> tuple[float, float]:
    """The same over twice the gap."""
    twice = 2.0 + F * grown
    return grown * twice, slope * twice + grown * (grown + F * slope)


@fused
def _growth(F: float, gap: float) -> tuple[float, float]:
    """The same over any gap."""
    doublings = 0
    while abs(F) * gap > SERIES_REACH and doublings < 99:
        gap, doublings = gap / 2, doublings + 1
    grown, slope = series(F, gap)
    for _ in range(doublings):
        grown, slope = doubled(F, grown, slope)
    return grown, slope


@bare
def innovate(
    data: Tracks,
    jobs: Array,
    table: Array,
    axis: int,
    totals: Array,
    errors: Array,
    variances: Array,
) -> None:
    """Fill in each job's log-likelihood on one axis; and `v` and `S`, if their arrays have room."""
    t, y, given = data.t, data.positions, data.variances
    own, column = len(given) > 0, min(axis, given.shape[1] - 1)
    keep = len(errors) > 0
    for job in range(len(jobs)):
        row, track = table[job, :, axis], jobs[job]
        D, F, V, c, R = row[D_], row[F_], row[V_], row[GAIN_], row[SIGMA_] ** 2
        b, blur, link = V * row[DRIFT_], D * row[BLUR_], D * row[LINK_]
        first, end = data.offsets[track], data.offsets[track + 1]
        m, P, before = row[X0_], row[P0_], data.starts[track]
        if not data.known_start and first < end:
            noise = blur + (given[first, column] if own else R)
            m, P, before = (y[first, axis] - b) / c, (noise - 2.0 * c * link) / (c * c), t[first]
            if keep:
                errors[first], variances[first] = 0.0, np.inf
            first += 1
        total, product = (end - first) * np.log(2 * np.pi), 1.0
        for i in range(np.uint64(first), np.uint64(end)):
            grown, before = _growth(F, t[i] - before)[0], t[i]
            phi, noise = 1.0 + F * grown, blur + (given[i, column] if own else R)
            m, P = phi * m + V * grown, phi * phi * P + D * grown * (phi + 1.0)
            v, S = y[i, axis] - b - c * m, c * c * P + noise
            if keep:
                errors[i], variances[i] = v, S
            inverse = 1.0 / S
            m += (c * P + link) * inverse * v
            P = ((noise - 2.0 * c * link) * P - link * link) * inverse
            total, product = total + v * v * inverse, product * S
            if not 1e-90 < product < 1e90:
                total, product = total + np.log(product), 1.0
        totals[job] = -(total + np.log(product)) / 2


@bare
def smooth(
    data: Tracks, jobs: Array, table: Array, axis: int, errors: Array, variances: Array
) -> None:
    """Turn `v` and `S` into smoothed positions and variances, in place.

    It smooths the measurement noise and subtracts it, which needs no division by `P` and gives
    the mean position over an exposure.
    """
    t, y, given = data.t, data.positions, data.variances
    column = min(axis, given.shape[1] - 1)
    for job in range(len(jobs)):
        row, track = table[job, :, axis], jobs[job]
        F, c, blur, link = row[F_], row[GAIN_], row[D_] * row[BLUR_], row[D_] * row[LINK_]
        first, last = data.offsets[track], data.offsets[track + 1] - 1
        score = weight = 0.0  # of the later events, in the next position
        for i in range(last, first - 1, -1):
            phi = 1.0 + F * _growth(F, t[min(i + 1, last)] - t[i])[0]
            R = given[i, column] if len(given) else row[SIGMA_] ** 2
            v, inverse = errors[i], 1.0 / variances[i]
            gain = phi * (1.0 - (R + blur - c * link) * inverse) / c
            errors[i] = y[i, axis] - R * (v * inverse - gain * score)
            variances[i] = R - R * R * (inverse + gain * gain * weight)
            carry = phi - gain * c
            score = c * v * inverse + carry * score
            weight = c * c * inverse + carry * carry * weight


@fused
def _tangent(
    dm: float, dP: float, du: float, dS: float, dg: float, k: float, v: float, inverse: float
) -> tuple[float, float, float]:
    """One parameter's derivatives of `k`, and of the mean and variance after the update."""
    dk = (dg - k * dS) * inverse
    return dk, dm - k * du + dk * v, dP + k * (k * dS - 2.0 * dg)


# The derivatives of the mean in D, F and sigma are random, as is the mean. The *spread* is the
# upper triangle of the covariance of (m, ∂D m, ∂F m, ∂sigma m).


@fused
def _shear(spread: tuple[float, ...], keep: float, scale: float, mix: float) -> tuple[float, ...]:
    """Multiply `m` by `keep` and its derivatives by `scale`; add the old ``mix·m`` to ``∂F m``."""
    mm, mD, mF, ms, DD, DF, Ds, FF, Fs, ss = spread
    mixed, square = scale * mF + mix * mm, scale * scale
    return (
        *(keep * keep * mm, keep * scale * mD, keep * mixed, keep * scale * ms),
        *(square * DD, square * DF + scale * mix * mD, square * Ds),
        *(square * FF + mix * (scale * mF + mixed), square * Fs + scale * mix * ms, square * ss),
    )


@fused
def _kick(
    spread: tuple[float, ...], S: float, k: float, D: float, F: float, s: float
) -> tuple[float, ...]:
    """Add `v`, of variance `S`, times `k` and its derivatives."""
    mm, mD, mF, ms, DD, DF, Ds, FF, Fs, ss = spread
    return (
        *(mm + S * k * k, mD + S * k * D, mF + S * k * F, ms + S * k * s),
        *(DD + S * D * D, DF + S * D * F, Ds + S * D * s),
        *(FF + S * F * F, Fs + S * F * s, ss + S * s * s),
    )


@bare
def differentiate(
    data: Tracks, jobs: Array, table: Array, axis: int, expected: bool, each: bool, results: Array
) -> None:
    """Fill in one axis of the `results` of each job, or of `each` of their events.

    An event's information is ``∂v ∂vᵀ/S + ∂S ∂Sᵀ/2S²``. If `expected`, it is averaged over all
    data: the recursion runs on ``v = 0`` for the means, with their spread beside it.
    """
    t, y, given = data.t, data.positions, data.variances
    own, column, slot = len(given) > 0, min(axis, given.shape[1] - 1), 0
    for job in range(len(jobs)):
        row, track = table[job, :, axis], jobs[job]
        D, F, V, sigma = row[D_], row[F_], row[V_], row[SIGMA_]
        R, R_s = sigma * sigma, 0.0 if own else 2.0 * sigma
        c, b_V = row[GAIN_], row[DRIFT_]
        blur_D, link_D = row[BLUR_], row[LINK_]
        b, blur, link = V * b_V, D * blur_D, D * link_D
        c_F, b_F = row[GAIN_ + SLOPE_], V * row[DRIFT_ + SLOPE_]
        blur_F, link_F = D * row[BLUR_ + SLOPE_], D * row[LINK_ + SLOPE_]
        first, end = data.offsets[track], data.offsets[track + 1]
        m, P, m_x, before = row[X0_], row[P0_], 1.0, data.starts[track]
        m_D = m_F = m_V = m_s = P_D = P_F = P_s = 0.0
        if not data.known_start and first < end:
            noise = blur + (given[first, column] if own else R)
            m, P, before = (y[first, axis] - b) / c, (noise - 2.0 * c * link) / (c * c), t[first]
            m_F, m_V, m_x = (-b_F - c_F * m) / c, (-b_V) / c, 0.0
            P_D, P_s = (blur_D - 2.0 * c * link_D) / (c * c), R_s / (c * c)
            P_F = (blur_F - 2.0 * (c * link_F + c_F * link + c * c_F * P)) / (c * c)
            first, slot = first + 1, slot + each
        spread = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

        while first < end:
            last = first + 1 if each else end
            product = 1.0
            total = s_D = s_F = s_V = s_x = s_s = 0.0
            DD = DF = DV = Dx = Ds = FF = FV = Fx = Fs = VV = Vx = Vs = xx = xs = ss = 0.0
            for i in range(np.uint64(first), np.uint64(last)):
                gap, before = t[i] - before, t[i]
                grown, grown_F = _growth(F, gap)
                phi = 1.0 + F * grown
                phi = 0.0 if phi < FORGOTTEN else phi
                phi_F, square, Q_D = gap * phi, phi * phi, grown * (phi + 1.0)
                m_D, m_s, m_x, m_V = phi * m_D, phi * m_s, phi * m_x, phi * m_V + grown
                m_F = phi * m_F + phi_F * m + V * grown_F
                P_D, P_s = square * P_D + Q_D, square * P_s
                P_F = square * (P_F + 2.0 * gap * P) + D * (grown_F * (phi + 1.0) + grown * phi_F)
                m, P = phi * m + V * grown, square * P + D * Q_D

                # u is a derivative of the predicted event, so of −v.
                noise = blur + (given[i, column] if own else R)
                S = c * c * P + noise
                inverse = 1.0 / S
                k, v = (c * P + link) * inverse, 0.0 if expected else y[i, axis] - b - c * m
                u_D, u_s, u_x, u_V = c * m_D, c * m_s, c * m_x, c * m_V + b_V
                u_F, g_F = c * m_F + c_F * m + b_F, c * P_F + c_F * P + link_F
                S_D, S_s = c * c * P_D + blur_D, c * c * P_s + R_s
                S_F = c * c * P_F + 2.0 * c * c_F * P + blur_F
                k_D, m_D, P_D = _tangent(m_D, P_D, u_D, S_D, c * P_D + link_D, k, v, inverse)
                k_F, m_F, P_F = _tangent(m_F, P_F, u_F, S_F, g_F, k, v, inverse)
                k_s, m_s, P_s = _tangent(m_s, P_s, u_s, S_s, c * P_s, k, v, inverse)
                m_V, m_x = m_V - k * u_V, m_x - k * u_x
                m, P = m + k * v, ((noise - 2.0 * c * link) * P - link * link) * inverse
                if expected:
                    spread = _shear(spread, phi, phi, phi_F)
                    e = _shear(spread, 1.0, c, c_F)
                    DD, DF, Ds = DD + inverse * e[4], DF + inverse * e[5], Ds + inverse * e[6]
                    FF, Fs, ss = FF + inverse * e[7], Fs + inverse * e[8], ss + inverse * e[9]
                    spread = _shear(spread, 1.0, 1.0 - k * c, -k * c_F)
                    spread = _kick(spread, S, k, k_D, k_F, k_s)

                z, half = v * inverse, 0.5 * inverse * inverse
                excess = 0.5 * (z * z - inverse)
                total, product = total + v * z + np.log(2 * np.pi), product * S
                if not 1e-90 < product < 1e90:
                    total, product = total + np.log(product), 1.0
                s_D, s_F = s_D + excess * S_D + z * u_D, s_F + excess * S_F + z * u_F
                s_s, s_V, s_x = s_s + excess * S_s + z * u_s, s_V + z * u_V, s_x + z * u_x
                w, h = inverse * u_D, half * S_D
                DD, DF, Ds = DD + w * u_D + h * S_D, DF + w * u_F + h * S_F, Ds + w * u_s + h * S_s
                DV, Dx = DV + w * u_V, Dx + w * u_x
                w, h = inverse * u_F, half * S_F
                FF, Fs = FF + w * u_F + h * S_F, Fs + w * u_s + h * S_s
                FV, Fx = FV + w * u_V, Fx + w * u_x
                w, h = inverse * u_s, inverse * u_V
                ss, Vs, xs = ss + w * u_s + half * S_s * S_s, Vs + w * u_V, xs + w * u_x
                VV, Vx, xx = VV + h * u_V, Vx + h * u_x, xx + inverse * u_x * u_x
                if abs(m_x) < 1e-100:  # or it would decay into slow subnormal numbers
                    m_x = 0.0
            sums = (-(total + np.log(product)) / 2, s_D, s_F, s_V, s_x, s_s)
            upper = (DD, DF, DV, Dx, Ds, FF, FV, Fx, Fs, VV, Vx, Vs, xx, xs, ss)
            for index, value in enumerate(sums + upper):
                results[slot, index] = value
            first, slot = last, slot + each
        slot += not each
