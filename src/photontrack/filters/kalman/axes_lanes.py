"""The recursion of `axes_kernels`, a few steps at a time on many stretches side by side.

A recursion cannot be vectorised along time, so the vectors here run across `LANES` independent
stretches. The work is split into passes over `STEPS` events. Variances do not depend on the
positions, so axes with the same constants share theirs; and there are passes for the free
parameters, none for others.

The state is ``c x + b``, not `x`, which takes `c` and `b` out of the steps. The working arrays are
fields of records, so that their sizes and places are known when compiling. A name that starts
with `d` is a derivative in one free parameter.
"""

import math
import threading
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from photontrack._jit import bare, fused
from photontrack._types import Array
from photontrack.filters.kalman.axes_kernels import (
    BLUR_,
    D_,
    DRIFT_,
    F_,
    FORGOTTEN,
    GAIN_,
    LINK_,
    P0_,
    SERIES_REACH,
    SIGMA_,
    SLOPE_,
    V_,
    X0_,
    doubled,
    series,
)
from photontrack.filters.kalman.prefetch import prefetch
from photontrack.filters.lanes import BLOCK, PAIR, below, entry, put, summed, turn, zeros_like
from photontrack.filters.lanes import fetch_pair as fetch

LANES, STEPS = 16, 8  # `turn` needs the lanes to be a `PAIR`, and the steps whole `BLOCK`s
_CACHE_LINE = 64  # bytes
_AHEAD = 2 * STEPS
_LIFT = 2.0**256
_LOG_LIFT = math.log(_LIFT)

Record = Any


def _record(per_lane: str, per_step: str = "", per_axis: str = "") -> np.dtype:
    fields: list[Any] = [(name, "f8", (LANES,)) for name in per_lane.split()]
    fields += [(name, "f8", (STEPS, LANES)) for name in per_step.split()]
    fields += [(name, "f8", (3 * STEPS, LANES)) for name in per_axis.split()]
    return np.dtype((np.record, fields), align=True)


VARIANCE = _record(
    "D F blur link P product logs before", "gap noise grown phi k inverse grown_F P_D P_F"
)
MEAN = _record("V m squares", "v before")
VARIANCE_SLOPE = _record("dD dF dnoise dlink dP", "dk relative")
MEAN_SLOPE = _record("dF dV dm score", "u")
SUM = _record("total")
# `left` counts the events still to come, and a step after the last changes nothing.
SEEN = _record("left", "t", "y noise")
# Each lane's first row, and where that is in the positions and in the variances; and for each
# axis, the one whose variances it uses.
PLACES = np.dtype((np.record, [(n, "i8", (LANES,)) for n in ("at", "in_y", "in_given", "leader")]))


class Lanes(NamedTuple):
    """The records of each axis, of each axis and parameter, and of each pair of parameters."""

    variances: Array
    means: Array
    variance_slopes: Array
    mean_slopes: Array
    information: Array
    seen: Array
    places: Array


def empty_lanes(ndim: int, free: int) -> Lanes:
    """This thread's working space, cleared."""
    space, lanes = _laid_out(threading.get_ident(), ndim, free)
    space.fill(0)
    return lanes


@lru_cache(64)
def _laid_out(thread: int, ndim: int, free: int) -> tuple[Array, Lanes]:
    counts = ndim, ndim, ndim * free, ndim * free, free * free, 1, 1
    kinds = VARIANCE, MEAN, VARIANCE_SLOPE, MEAN_SLOPE, SUM, SEEN, PLACES
    sizes = [count * kind.itemsize for count, kind in zip(counts, kinds, strict=True)]
    space = np.zeros(sum(sizes) + _CACHE_LINE, np.uint8)
    # Vectors that straddle two cache lines would cost a fifth of the time.
    starts = accumulate(sizes, initial=-space.ctypes.data % _CACHE_LINE)
    places = zip(counts, kinds, starts, strict=False)
    return space, Lanes(*(np.ndarray(count, kind, space, start) for count, kind, start in places))


@bare
def begin(own: Record, mean: Record, i: int, row: Array, known: bool, y: float, R: float) -> None:
    """Set lane `i` from a `row` of constants, at a `known` start or else at an event."""
    D, F, c = row[D_], row[F_], row[GAIN_]
    b, blur, link = row[V_] * row[DRIFT_], D * row[BLUR_], c * D * row[LINK_]
    own.D[i], own.F[i], own.blur[i], own.link[i] = c * c * D, F, blur, link
    mean.V[i], mean.m[i] = c * row[V_] - F * b, c * row[X0_] + b if known else y
    own.P[i] = c * c * row[P0_] if known else blur + R - 2.0 * link
    own.product[i] = 1.0
    for s in range(STEPS):
        own.noise[s, i] = blur + R


@bare
def begin_slopes(
    own: Record, mean: Record, i: int, row: Array, mask: Array, known: bool, sigma: float
) -> None:
    """The derivatives of all that `begin` sets, in the parameter with this `mask`."""
    D, V, c, dD, dF, dV = row[D_], row[V_], row[GAIN_], mask[D_], mask[F_], mask[V_]
    dc, db = dF * row[GAIN_ + SLOPE_], dV * row[DRIFT_] + dF * V * row[DRIFT_ + SLOPE_]
    dnoise = dD * row[BLUR_] + dF * D * row[BLUR_ + SLOPE_] + 2.0 * sigma * mask[SIGMA_]
    dlink = (dc * D + c * dD) * row[LINK_] + c * D * dF * row[LINK_ + SLOPE_]
    own.dD[i], own.dF[i] = c * (c * dD + 2.0 * dc * D), dF
    own.dnoise[i], own.dlink[i] = dnoise, dlink
    own.dP[i] = 2.0 * c * dc * row[P0_] if known else dnoise - 2.0 * dlink
    mean.dF[i], mean.dV[i] = dF, dc * V + c * dV - dF * V * row[DRIFT_] - row[F_] * db
    mean.dm[i] = dc * row[X0_] + c * mask[X0_] + db if known else 0.0


@bare
def read(table: Array, width: int, starts: Array, row: int, last: int, out: Array) -> None:
    """Put each lane's next rows of a `table` in its column of `out`, one number below the other.

    Each lane is `row` rows past its flat index in `starts`, and none is beyond row `last`. Past a
    lane's end, any finite numbers will do.
    """
    shift = row * width
    if last + STEPS > len(table):
        for n in range(STEPS * width):
            for i in range(LANES):
                out[n, i] = entry(table, min(starts[i] + shift + n, table.size - 1))
        return
    for n in range(0, STEPS * width, BLOCK):
        ahead = np.int64(table.ctypes.data) + 8 * (shift + n + _AHEAD * width)
        for i in range(LANES):
            prefetch(ahead + 8 * starts[i])
        for i in range(0, LANES, BLOCK):
            turn(table, starts, i, shift + n, out, n * LANES + i)


@bare
def count_down(seen: Record) -> None:
    """The steps are done."""
    for i in range(0, LANES, PAIR):
        put(seen.left, i, fetch(seen.left, i) - STEPS)


@bare
def take_gaps(own: Record, seen: Record) -> int:
    """The gaps, which are 0 after a lane's end. Returns how often `series` needs them halved."""
    doublings = 0
    for i in range(0, LANES, PAIR):
        F, left, last = fetch(own.F, i), fetch(seen.left, i), fetch(own.before, i)
        longest = zeros_like(F)
        for s in range(STEPS):
            now = below(left, s + 0.5, last, fetch(seen.t, s * LANES + i))
            put(own.gap, s * LANES + i, now - last)
            longest, last = max(longest, now - last), now
        put(own.before, i, last)
        reach = longest * max(F, 0.0 - F)
        while doublings < 62 and summed(below(reach, SERIES_REACH * (1 << doublings), 0.0, 1.0)):
            doublings += 1
    return doublings


@bare
def take_noise(own: Record, seen: Record, column: int, width: int) -> None:
    """The variances of the events."""
    for s in range(STEPS):
        for i in range(0, LANES, PAIR):
            given = fetch(seen.noise, (s * width + column) * LANES + i)
            put(own.noise, s * LANES + i, fetch(own.blur, i) + given)


@fused
def step_variances(own: Record, seen: Record, doublings: int, slopes: bool, ends: bool) -> None:
    """The gains and the weights; and if `slopes`, what `D` and `F` add to the variance's.

    `P` is held as a fraction, so that no step waits for a division. Its denominator `M` is the
    product of the `S`. Lanes that end within these steps are minded only if `ends` is set.
    """
    extreme, scale = 0.0, 1 / (1 << doublings)
    for i in range(0, LANES, PAIR):
        D, F, link = fetch(own.D, i), fetch(own.F, i), fetch(own.link, i)
        left, N = fetch(seen.left, i), fetch(own.P, i)
        M = over = zeros_like(N) + 1.0
        for s in range(STEPS):
            at = s * LANES + i
            gap, noise = fetch(own.gap, at), fetch(own.noise, at)
            grown, grown_F = series(F, gap * scale)
            for _ in range(doublings):
                grown, grown_F = doubled(F, grown, grown_F)
            phi = 1.0 + F * grown
            if doublings:
                phi = below(phi, FORGOTTEN, 0.0, phi)
            P_D = grown * phi + grown
            if slopes:
                added = grown_F * (phi + 1.0) + grown * gap * phi
                put(own.grown_F, at, grown_F)
                put(own.P_D, at, P_D)
                put(own.P_F, at, 2.0 * gap * phi * phi * N * over + D * added)
            predicted = phi * phi * N + D * P_D * M
            gain, weight, last = predicted + link * M, M, N
            M = predicted + noise * M
            N = gain * (noise - link) - link * M
            if ends:
                M, N = below(left, s + 0.5, weight, M), below(left, s + 0.5, last, N)
                gain, weight = below(left, s + 0.5, 0.0, gain), below(left, s + 0.5, 0.0, weight)
            over = 1.0 / M
            put(own.grown, at, grown)
            put(own.phi, at, phi)
            put(own.k, at, gain * over)
            put(own.inverse, at, weight * over)
        # Logarithms are slow, and a product mostly shrinks.
        product, logs = fetch(own.product, i) * M, fetch(own.logs, i)
        put(own.logs, i, below(product, 1e-80, logs - _LOG_LIFT, logs))
        product = below(product, 1e-80, product * _LIFT, product)
        put(own.P, i, N * over)
        put(own.product, i, product)
        extreme += summed(below(product, 1e-90, 1.0, below(product, 1e90, 0.0, 1.0)))
    # The next steps must not take a product out of the range of a double.
    for i in range(LANES if extreme else 0):
        own.logs[i], own.product[i] = own.logs[i] + np.log(own.product[i]), 1.0


@bare
def step_means(own: Record, variance: Record, y: Array, ndim: int, slopes: bool) -> None:
    """The errors of the predictions. `y` has this axis in every `ndim`-th row."""
    for i in range(0, LANES, PAIR):
        V, m, squares = fetch(own.V, i), fetch(own.m, i), fetch(own.squares, i)
        for s in range(STEPS):
            at, before = s * LANES + i, m
            m = fetch(variance.phi, at) * m + V * fetch(variance.grown, at)
            v = fetch(y, s * ndim * LANES + i) - m
            m += fetch(variance.k, at) * v
            squares += v * fetch(variance.inverse, at) * v
            if slopes:
                put(own.before, at, before)
                put(own.v, at, v)
        put(own.m, i, m)
        put(own.squares, i, squares)


@bare
def step_variance_slopes(own: Record, variance: Record) -> None:
    """The derivative of the gain, and the `relative` one of `S`."""
    for i in range(0, LANES, PAIR):
        dD, dF, dP = fetch(own.dD, i), fetch(own.dF, i), fetch(own.dP, i)
        dlink, dnoise = fetch(own.dlink, i), fetch(own.dnoise, i)
        for at in range(i, STEPS * LANES, LANES):
            phi, k = fetch(variance.phi, at), fetch(variance.k, at)
            dP = phi * phi * dP + (dD * fetch(variance.P_D, at) + dF * fetch(variance.P_F, at))
            dg, dS, inverse = dP + dlink, dP + dnoise, fetch(variance.inverse, at)
            put(own.dk, at, (dg - k * dS) * inverse)
            put(own.relative, at, dS * inverse)
            dP = (1.0 - k) * (1.0 - k) * dP + k * (k * dnoise - 2.0 * dlink)
        put(own.dP, i, dP)


@bare
def step_mean_slopes(own: Record, mean: Record, slope: Record, variance: Record) -> None:
    """The score, and the derivative `u` of the predicted event."""
    for i in range(0, LANES, PAIR):
        dF, dV = fetch(own.dF, i), fetch(own.dV, i)
        dm, score = fetch(own.dm, i), fetch(own.score, i)
        dF_V = dF * fetch(mean.V, i)
        for at in range(i, STEPS * LANES, LANES):
            phi, v = fetch(variance.phi, at), fetch(mean.v, at)
            added = dV * fetch(variance.grown, at) + dF_V * fetch(variance.grown_F, at)
            u = phi * (dm + dF * fetch(variance.gap, at) * fetch(mean.before, at)) + added
            z = v * fetch(variance.inverse, at)
            score += z * u + 0.5 * (z * v - 1.0) * fetch(slope.relative, at)
            dm = (1.0 - fetch(variance.k, at)) * u + fetch(slope.dk, at) * v
            put(own.u, at, u)
        put(own.score, i, score)
        # The derivative in the start would decay into slow subnormal numbers.
        put(own.dm, i, below(max(dm, 0.0 - dm), 1e-100, 0.0, dm))


@bare
def add_information(
    own: Record, first: tuple[Record, Record], second: tuple[Record, Record], variance: Record
) -> None:
    """``∂v ∂v/S + ∂S ∂S/2S²`` for two parameters, from each one's mean and variance slopes."""
    for i in range(0, LANES, PAIR):
        of_means = of_variances = zeros_like(fetch(own.total, i))
        for at in range(i, STEPS * LANES, LANES):
            of_means += fetch(first[0].u, at) * fetch(second[0].u, at) * fetch(variance.inverse, at)
            of_variances += fetch(first[1].relative, at) * fetch(second[1].relative, at)
        put(own.total, i, fetch(own.total, i) + of_means + 0.5 * of_variances)
