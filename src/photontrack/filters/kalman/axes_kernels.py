"""The Kalman recursion on independent axes, with motion blur.

With `x` the position on one axis when an exposure opens, an event and the next position are

    y = c x + b + e,      var e = R + blur,
    x' = φ x + a + w,     var w = Q,    cov(e, w) = φ · link.

Without an exposure, ``c = 1`` and ``b = blur = link = 0``. From the prediction ``N(m, P)`` of `x`,

    v = y − c m − b,      S = c² P + R + blur,      g = c P + link,      k = g / S,
    m' = φ (m + k v) + a,                           P' = φ² (P − k g) + Q.

An unknown start is the limit ``P → ∞`` at the first event, which then adds no term.

Every kernel takes `Tracks`, the track of each job, and each job's constants. All axes advance
together, as `Lanes`, and no inner loop calls a function, so that its state stays in registers.
"""

from typing import Any, NamedTuple

import numpy as np

from photontrack._jit import inline, kernel
from photontrack._types import Array
from photontrack.filters.lanes import binary_scale, filled, load, store

# The rows of a job's constants. The last four are derivatives in F of the four before them.
D_, F_, V_, X0_, SIGMA_, P0_, GAIN_, DRIFT_, BLUR_, LINK_ = range(10)
SLOPE_ = 4
CONSTANTS = 14

# The rows of a result: Σ v²/S, and Π S as mantissa and power of 2. `differentiate` adds the score
# in (D, F, V, x0, sigma), and the upper triangle of their information.
SQUARES_, MANTISSA_, POWER_, SCORE_, INFORMATION_, RESULTS = 0, 1, 2, 3, 8, 23

# A product of this many S cannot leave the range of a double.
_BLOCK = 8

Lanes = Any


class Tracks(NamedTuple):
    """The events as kernels take them. `variances` is empty unless each row has its own."""

    t: Array
    positions: Array
    variances: Array
    offsets: Array
    starts: Array
    known_start: bool


@inline
def _growth(F: Lanes, fastest: float, gap: float) -> tuple[Lanes, Lanes]:
    """``(exp(F·gap) − 1)/F`` and its derivative in F: a series, then doublings of the gap."""
    doublings = 0
    while fastest * gap > 0.02 and doublings < 99:
        gap, doublings = gap / 2, doublings + 1
    u = F * gap
    square = u * u
    tail = 1 / 6 + u * (1 / 24) + square * (1 / 120 + u * (1 / 720) + square * (1 / 5040))
    second = 0.5 + u * tail
    grown, slope = gap * (1.0 + u * second), gap * gap * (1.0 + (u - 1.0) * second)
    for _ in range(doublings):
        twice = 2.0 + F * grown
        grown, slope = grown * twice, slope * twice + grown * (grown + F * slope)
    return grown, slope


@kernel
def _largest(values: Array) -> float:
    return max(abs(values[0]), abs(values[1]), abs(values[-1]))


@kernel
def innovate(data: Tracks, jobs: Array, table: Array, errors: Array, variances: Array) -> Array:
    """The first rows of each job's result. Fills in `v` and `S`, unless their arrays are empty.

    The variance is held as a fraction ``p/q``. That keeps divisions out of the serial chain,
    and the product of all `S` is then the last `q`.
    """
    t, y, given = data.t, data.positions, data.variances
    own, keep = len(given) > 0, len(errors) > 0
    results = np.zeros((len(jobs), SCORE_, y.shape[1]))
    for job, track in enumerate(jobs):
        row = table[job]
        D, F, V, c = load(row, D_), load(row, F_), load(row, V_), load(row, GAIN_)
        b, blur, link = V * load(row, DRIFT_), D * load(row, BLUR_), D * load(row, LINK_)
        R, fastest = load(row, SIGMA_) * load(row, SIGMA_), _largest(row[F_])
        first, end = data.offsets[track], data.offsets[track + 1]
        m, p, q, before = load(row, X0_), load(row, P0_), filled(1.0), data.starts[track]
        if not data.known_start and first < end:
            noise = blur + (load(given, first) if own else R)
            m, p, before = (load(y, first) - b) / c, (noise - 2.0 * c * link) / (c * c), t[first]
            if keep:
                errors[first], variances[first] = 0.0, np.inf
            first += 1
        squares = power = filled(0.0)
        for i in range(np.uint64(first), np.uint64(end)):
            grown, before = _growth(F, fastest, t[i] - before)[0], t[i]
            phi, noise = 1.0 + F * grown, blur + (load(given, i) if own else R)
            p = phi * phi * p + D * grown * (phi + 1.0) * q
            next_q = c * c * p + noise * q
            inverse = 1.0 / next_q
            m = phi * m + V * grown
            v = load(y, i) - b - c * m
            squares += v * v * (q * inverse)
            if keep:
                store(errors, i, v)
                store(variances, i, next_q / q)
            m += (c * p + link * q) * inverse * v
            p, q = (noise - 2.0 * c * link) * p - link * link * q, next_q
            if i % np.uint64(_BLOCK) == 0:
                scale, exponent = binary_scale(q)
                p, q, power = p * scale, q * scale, power + exponent
        for index, value in enumerate((squares, q, power)):
            store(results[job], index, value)
    return results


@kernel
def smooth(data: Tracks, jobs: Array, table: Array, errors: Array, variances: Array) -> None:
    """Turn `v` and `S` into smoothed positions and variances, in place.

    It smooths the measurement noise and subtracts it, which needs no division by `P` and gives
    the mean position over an exposure.
    """
    t, y, given = data.t, data.positions, data.variances
    for job, track in enumerate(jobs):
        row = table[job]
        D, F, c, fastest = load(row, D_), load(row, F_), load(row, GAIN_), _largest(row[F_])
        blur, link, sigma = D * load(row, BLUR_), D * load(row, LINK_), load(row, SIGMA_)
        first, last = data.offsets[track], data.offsets[track + 1] - 1
        pull = weight = filled(0.0)
        for i in range(last, first - 1, -1):
            phi = 1.0 + F * _growth(F, fastest, t[min(i + 1, last)] - t[i])[0]
            R = load(given, i) if len(given) else sigma * sigma
            v, inverse = load(errors, i), 1.0 / load(variances, i)
            gain = phi * (1.0 - (R + blur - c * link) * inverse) / c
            store(errors, i, load(y, i) - R * (v * inverse - gain * pull))
            store(variances, i, R - R * R * (inverse + gain * gain * weight))
            carry = phi - gain * c
            pull = c * v * inverse + carry * pull
            weight = c * c * inverse + carry * carry * weight


@kernel
def _tangent(
    dm: Lanes, dP: Lanes, du: Lanes, dS: Lanes, dg: Lanes, k: Lanes, v: Lanes, inverse: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """One parameter's derivatives of `k`, and of the mean and variance after the update."""
    dk = (dg - k * dS) * inverse
    return dk, dm - k * du + dk * v, dP + k * (k * dS - 2.0 * dg)


# The derivatives of the mean in D, F and sigma are random, as is the mean. The *spread* is the
# upper triangle of the covariance of (m, ∂D m, ∂F m, ∂sigma m).


@kernel
def _shear(spread: tuple[Lanes, ...], keep: Lanes, scale: Lanes, mix: Lanes) -> tuple[Lanes, ...]:
    """Multiply `m` by `keep` and its derivatives by `scale`; add the old ``mix·m`` to ``∂F m``."""
    mm, mD, mF, ms, DD, DF, Ds, FF, Fs, ss = spread
    mixed, square = scale * mF + mix * mm, scale * scale
    return (
        *(keep * keep * mm, keep * scale * mD, keep * mixed, keep * scale * ms),
        *(square * DD, square * DF + scale * mix * mD, square * Ds),
        *(square * FF + mix * (scale * mF + mixed), square * Fs + scale * mix * ms, square * ss),
    )


@kernel
def _kick(
    spread: tuple[Lanes, ...], S: Lanes, k: Lanes, D: Lanes, F: Lanes, s: Lanes
) -> tuple[Lanes, ...]:
    """Add `v`, of variance `S`, times `k` and its derivatives."""
    mm, mD, mF, ms, DD, DF, Ds, FF, Fs, ss = spread
    return (
        *(mm + S * k * k, mD + S * k * D, mF + S * k * F, ms + S * k * s),
        *(DD + S * D * D, DF + S * D * F, Ds + S * D * s),
        *(FF + S * F * F, Fs + S * F * s, ss + S * s * s),
    )


@kernel
def differentiate(data: Tracks, jobs: Array, table: Array, expected: bool, each: bool) -> Array:
    """The whole result of each job, or of `each` of their events.

    An event's information is ``∂v ∂vᵀ/S + ∂S ∂Sᵀ/2S²``. If `expected`, it is averaged over all
    data: the recursion runs on ``v = 0`` for the means, with their spread beside it.
    """
    t, y, given = data.t, data.positions, data.variances
    own, size, slot = len(given) > 0, 0, 0
    for track in jobs:
        size += data.offsets[track + 1] - data.offsets[track] if each else 1
    results = np.zeros((size, RESULTS, y.shape[1]))
    results[:, MANTISSA_] = 1.0
    zero, one = filled(0.0), filled(1.0)
    for job, track in enumerate(jobs):
        row = table[job]
        D, F, V, sigma = load(row, D_), load(row, F_), load(row, V_), load(row, SIGMA_)
        R, R_s, fastest = sigma * sigma, zero if own else 2.0 * sigma, _largest(row[F_])
        c, b_V = load(row, GAIN_), load(row, DRIFT_)
        blur_D, link_D = load(row, BLUR_), load(row, LINK_)
        b, blur, link = V * b_V, D * blur_D, D * link_D
        c_F, b_F = load(row, GAIN_ + SLOPE_), V * load(row, DRIFT_ + SLOPE_)
        blur_F, link_F = D * load(row, BLUR_ + SLOPE_), D * load(row, LINK_ + SLOPE_)
        first, end = data.offsets[track], data.offsets[track + 1]
        m, P, m_x, before = load(row, X0_), load(row, P0_), one, data.starts[track]
        m_D = m_F = m_V = m_s = P_D = P_F = P_s = zero
        if not data.known_start and first < end:
            noise = blur + (load(given, first) if own else R)
            m, P, before = (load(y, first) - b) / c, (noise - 2.0 * c * link) / (c * c), t[first]
            m_F, m_V, m_x = (zero - b_F - c_F * m) / c, (zero - b_V) / c, zero
            P_D, P_s = (blur_D - 2.0 * c * link_D) / (c * c), R_s / (c * c)
            P_F = (blur_F - 2.0 * (c * link_F + c_F * link + c * c_F * P)) / (c * c)
            first, slot = first + 1, slot + each
        spread = (zero, zero, zero, zero, zero, zero, zero, zero, zero, zero)

        while first < end:
            last = first + 1 if each else end
            product = one
            squares = power = s_D = s_F = s_V = s_x = s_s = zero
            DD = DF = DV = Dx = Ds = FF = FV = Fx = Fs = VV = Vx = Vs = xx = xs = ss = zero
            for i in range(np.uint64(first), np.uint64(last)):
                gap, before = t[i] - before, t[i]
                grown, grown_F = _growth(F, fastest, gap)
                phi = 1.0 + F * grown
                phi_F, square, Q_D = gap * phi, phi * phi, grown * (phi + 1.0)
                m_D, m_s, m_x, m_V = phi * m_D, phi * m_s, phi * m_x, phi * m_V + grown
                m_F = phi * m_F + phi_F * m + V * grown_F
                P_D, P_s = square * P_D + Q_D, square * P_s
                P_F = square * (P_F + 2.0 * gap * P) + D * (grown_F * (phi + 1.0) + grown * phi_F)
                m, P = phi * m + V * grown, square * P + D * Q_D

                # u is a derivative of the predicted event, so of −v.
                noise = blur + (load(given, i) if own else R)
                S = c * c * P + noise
                inverse = 1.0 / S
                k, v = (c * P + link) * inverse, zero if expected else load(y, i) - b - c * m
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
                    e = _shear(spread, one, c, c_F)
                    DD, DF, Ds = DD + inverse * e[4], DF + inverse * e[5], Ds + inverse * e[6]
                    FF, Fs, ss = FF + inverse * e[7], Fs + inverse * e[8], ss + inverse * e[9]
                    spread = _shear(spread, one, 1.0 - k * c, zero - k * c_F)
                    spread = _kick(spread, S, k, k_D, k_F, k_s)

                z, half = v * inverse, 0.5 * inverse * inverse
                excess = 0.5 * (z * z - inverse)
                squares, product = squares + v * z, product * S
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
                if i % np.uint64(_BLOCK) == 0:
                    scale, exponent = binary_scale(product)
                    product, power = product * scale, power + exponent
                    m_x = (m_x + 1e-100) - 1e-100  # or it would decay into slow subnormals
            sums = (squares, product, power, s_D, s_F, s_V, s_x, s_s)
            upper = (DD, DF, DV, Dx, Ds, FF, FV, Fx, Fs, VV, Vx, Vs, xx, xs, ss)
            for index, value in enumerate(sums + upper):
                store(results[slot], index, value)
            first, slot = last, slot + each
        slot += not each
    return results
