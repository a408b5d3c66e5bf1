"""The recursion of `axes_kernels`, a few steps at a time on many stretches side by side.

A recursion cannot be vectorised along time, so the innermost loop of every function here runs
across `LANES` independent stretches, and the compiler turns it into vector instructions. The work
is split into passes over `STEPS` events. Variances do not depend on the positions, so axes with
the same constants share theirs; and there are passes for the free parameters, none for others.

The state is ``c x + b``, not `x`, which takes `c` and `b` out of the steps. The working arrays are
fields of records, so that their sizes and places are known when compiling. A name that starts
with `d` is a derivative in one free parameter.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.kalman.axes_kernels import (
    BLUR_,
    D_,
    DRIFT_,
    F_,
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

LANES, STEPS = 16, 8
_CACHE_LINE = 64  # bytes
_AHEAD = 2 * STEPS

Record = Any


def _record(per_lane: str, per_step: str) -> np.dtype:
    fields: list[Any] = [(name, "f8", (LANES,)) for name in per_lane.split()]
    fields += [(name, "f8", (STEPS, LANES)) for name in per_step.split()]
    return np.dtype((np.record, fields), align=True)


# `left` counts the events still to come, and a step after the last changes nothing.
VARIANCE = _record(
    "D F blur link P product logs before left",
    "gap noise grown phi k inverse previous grown_F P_D P_F",
)
MEAN = _record("V m squares", "y v carried")
VARIANCE_SLOPE = _record("dD dF dnoise dlink dP", "dk relative")
MEAN_SLOPE = _record("dF dV dm score", "u")
SUM = _record("", "terms")
# Each lane's next row and its end; and for each axis, the one whose variances it uses.
PLACES = np.dtype((np.record, [(name, "i8", (LANES,)) for name in ("at", "end", "leader")]))


class Lanes(NamedTuple):
    """The records of each axis, of each axis and parameter, and of each pair of parameters."""

    variances: Array
    means: Array
    variance_slopes: Array
    mean_slopes: Array
    information: Array
    places: Array


def empty_lanes(ndim: int, free: int) -> Lanes:
    """Working space for one thread."""
    counts = ndim, ndim, ndim * free, ndim * free, free * free, 1
    kinds = VARIANCE, MEAN, VARIANCE_SLOPE, MEAN_SLOPE, SUM, PLACES
    sizes = [count * kind.itemsize for count, kind in zip(counts, kinds, strict=True)]
    space = np.zeros(sum(sizes) + _CACHE_LINE, np.uint8)
    # Vectors that straddle two cache lines would cost a fifth of the time.
    starts = accumulate(sizes, initial=-space.ctypes.data % _CACHE_LINE)
    places = zip(counts, kinds, starts, strict=False)
    return Lanes(*(np.ndarray(count, kind, space, start) for count, kind, start in places))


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
def read_times(own: Record, t: Array, places: Record, lanes: int) -> float:
    """Take each lane's next gaps, and return the largest ``|F·gap|``."""
    reach = 0.0
    for i in range(lanes):
        first, left = np.uint64(places.at[i]), places.end[i] - places.at[i]
        last, longest = own.before[i], 0.0
        prefetch(np.int64(t.ctypes.data) + 8 * (places.at[i] + _AHEAD))
        if left >= STEPS:
            for s in range(np.uint64(STEPS)):
                gap, last = t[first + s] - last, t[first + s]
                own.gap[s, i], longest = gap, gap if gap > longest else longest
        else:
            for s in range(np.uint64(STEPS)):
                now = t[first + s] if s < np.uint64(left) else last
                own.gap[s, i], last = now - last, now
            longest = last - own.before[i]
        own.left[i], own.before[i], reach = left, last, max(reach, abs(own.F[i]) * longest)
    return reach


@bare
def read_positions(own: Record, y: Array, axis: int, places: Record, lanes: int) -> None:
    """Take each lane's next positions. Past its end, any finite number will do."""
    for i in range(lanes):
        first = np.uint64(places.at[i])
        # The steps span a cache line for each axis.
        ahead = y.strides[0] * (places.at[i] + _AHEAD) + _CACHE_LINE * axis
        prefetch(np.int64(y.ctypes.data) + ahead)
        if places.at[i] + STEPS <= len(y):
            for s in range(np.uint64(STEPS)):
                own.y[s, i] = y[first + s, axis]
        else:
            for s in range(STEPS):
                own.y[s, i] = y[min(places.at[i] + s, len(y) - 1), axis]


@bare
def read_noise(own: Record, given: Array, axis: int, places: Record, lanes: int) -> None:
    """Take the variances of each lane's next events."""
    for i in range(lanes):
        for s in range(min(places.end[i] - places.at[i], STEPS)):
            own.noise[s, i] = own.blur[i] + given[places.at[i] + s, min(axis, given.shape[1] - 1)]


@bare
def step_variances(own: Record, reach: float, slopes: bool) -> None:
    """The gains and the weights; and if `slopes`, what `D` and `F` add to the variance's."""
    scale, doublings = 1.0, 0
    while reach * scale > SERIES_REACH and doublings < 99:
        scale, doublings = scale / 2, doublings + 1
    if slopes:
        for s in range(STEPS):
            for i in range(LANES):
                own.grown[s, i], own.grown_F[s, i] = series(own.F[i], scale * own.gap[s, i])
    else:
        for s in range(STEPS):
            for i in range(LANES):
                own.grown[s, i] = series(own.F[i], scale * own.gap[s, i])[0]
    for _ in range(doublings):
        for i in range(LANES):
            for s in range(STEPS):
                own.grown[s, i], own.grown_F[s, i] = doubled(
                    own.F[i], own.grown[s, i], own.grown_F[s, i]
                )
    for s in range(STEPS):
        for i in range(LANES):
            grown, noise, link = own.grown[s, i], own.noise[s, i], own.link[i]
            phi = 1.0 + own.F[i] * grown
            P = phi * phi * own.P[i] + own.D[i] * grown * (phi + 1.0)
            live = s < own.left[i]
            S = P + noise if live else 1.0
            inverse = (1.0 if live else 0.0) / S
            k = (P + link) * inverse
            own.previous[s, i], own.phi[s, i] = own.P[i], phi
            own.k[s, i], own.inverse[s, i] = k, inverse
            own.P[i] = k * (noise - link) - link if live else P
            own.product[i] *= S
    for s in range(STEPS if slopes else 0):
        for i in range(LANES):
            gap, grown, phi = own.gap[s, i], own.grown[s, i], own.phi[s, i]
            added = own.grown_F[s, i] * (phi + 1.0) + grown * gap * phi
            own.P_D[s, i] = grown * (phi + 1.0)
            own.P_F[s, i] = 2.0 * gap * phi * phi * own.previous[s, i] + own.D[i] * added
    for i in range(LANES):
        # The next steps must not take the product out of the range of a double.
        if not 1e-90 < own.product[i] < 1e90:
            own.logs[i], own.product[i] = own.logs[i] + np.log(own.product[i]), 1.0


@bare
def step_means(own: Record, variance: Record) -> None:
    """The errors of the predictions."""
    for s in range(STEPS):
        for i in range(LANES):
            carried = variance.phi[s, i] * own.m[i]
            m = carried + own.V[i] * variance.grown[s, i]
            v = own.y[s, i] - m
            own.m[i], own.v[s, i], own.carried[s, i] = m + variance.k[s, i] * v, v, carried
            own.squares[i] += v * v * variance.inverse[s, i]


@bare
def step_variance_slopes(own: Record, variance: Record) -> None:
    """The derivative of the gain, and the `relative` one of `S`."""
    for s in range(STEPS):
        for i in range(LANES):
            phi, k, inverse = variance.phi[s, i], variance.k[s, i], variance.inverse[s, i]
            dP = phi * phi * own.dP[i] + own.dD[i] * variance.P_D[s, i]
            dP += own.dF[i] * variance.P_F[s, i]
            dg, dS = dP + own.dlink[i], dP + own.dnoise[i]
            own.dk[s, i], own.relative[s, i] = (dg - k * dS) * inverse, dS * inverse
            own.dP[i] = dP + k * (k * dS - 2.0 * dg)


@bare
def step_mean_slopes(own: Record, mean: Record, slope: Record, variance: Record) -> None:
    """The score, and the derivative `u` of the predicted event."""
    for s in range(STEPS):
        for i in range(LANES):
            m_F = variance.gap[s, i] * mean.carried[s, i] + mean.V[i] * variance.grown_F[s, i]
            u = variance.phi[s, i] * own.dm[i] + own.dF[i] * m_F
            u += own.dV[i] * variance.grown[s, i]
            v = mean.v[s, i]
            z = v * variance.inverse[s, i]
            own.score[i] += z * u + 0.5 * (z * v - 1.0) * slope.relative[s, i]
            dm = u - variance.k[s, i] * u + slope.dk[s, i] * v
            # The derivative in the start would decay into slow subnormal numbers.
            own.u[s, i], own.dm[i] = u, 0.0 if abs(dm) < 1e-100 else dm


@bare
def add_information(
    own: Record, first: tuple[Record, Record], second: tuple[Record, Record], variance: Record
) -> None:
    """``∂v ∂v/S + ∂S ∂S/2S²`` for two parameters, from each one's mean and variance slopes."""
    # One long loop, as the compiler would unroll two short ones and not vectorise them.
    for n in range(STEPS * LANES):
        of_means = first[0].u.flat[n] * second[0].u.flat[n] * variance.inverse.flat[n]
        own.terms.flat[n] += of_means + 0.5 * first[1].relative.flat[n] * second[1].relative.flat[n]
