"""Maximise many likelihoods at once, within bounds.

Far from the maximum a step is Fisher scoring's, which solves ``information · step = score`` and
is at home among variances of any size. Near it, BFGS updates correct the information toward the
true curvature, since the two differ where the model does not fit. All problems advance in step,
so that ten thousand short tracks cost a few dozen calls of a kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.filters.base import Totals
from photontrack.inference.matrices import spectrum, whitening

Function = Callable[[Array, Array], Totals]

# Sizes of steps, in squared standard errors.
_TOLERANCE = 1e-5
_NEAR = 4.0
_AT_THE_TOP = 0.1
_WITHIN_ROUNDING = 0.01

_MOST_EVALUATIONS = 200
_ROUGH = 0.1  # the `noise` of a rough function
_STEADY = 0.1  # the change in the information within which a one-sided difference will do

# How many standard errors from a maximum a second is sought. In simulations none lay beyond 1.2.
_REACH = 2.0


class Optimum(NamedTuple):
    """For each problem: the best `point`, and the `totals` at the `probed` point beside it."""

    point: Array
    probed: Array
    totals: Totals
    converged: Array


def maximise(
    function: Function,
    start: Array,
    lower: Array,
    upper: Array,
    progress: Progress = silent,
    *,
    noise: float = 0.0,
) -> Optimum:
    """Maximise problem `i` from ``start[i]``. Equal bounds hold a parameter fixed.

    The search is local. But a `function` may have `second_peaks`, which maps a parameter's index
    to the end of its range at which another maximum can lie. Those within reach are tried too.
    If it has a quicker, `rough` form, the search takes that until it is near the top.
    `noise` is how far the function's levels may be off.
    """
    lower, upper = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    if rough := getattr(function, "rough", None):
        start = _climb(rough, start, lower, upper, max(noise, _ROUGH), progress).point
    best = _climb(function, start, lower, upper, noise, progress)
    for index, end in getattr(function, "second_peaks", {}).items():
        _try_end(function, best, index, end, lower, upper, noise)
    return best


def _try_end(
    function: Function,
    best: Optimum,
    index: int,
    end: float,
    lower: Array,
    upper: Array,
    noise: float,
) -> None:
    """Replace `best` where the likelihood is higher with parameter `index` at its lower `end`."""
    level, _, information = best.totals
    distance = best.point[:, index] - end
    which = np.flatnonzero((distance > 0) & (lower[:, index] <= end) & np.isfinite(level))
    root = whitening(information[which])
    covariance = (root @ root[:, index, :, None])[..., 0]
    near = distance[which] ** 2 < _REACH**2 * covariance[:, index]
    which, covariance = which[near], covariance[near]
    if not len(which):
        return
    here, low, high = best.point[which], lower[which], upper[which]
    start = here - covariance * (distance[which] / covariance[:, index])[:, None]
    start = np.where(start > low, start, here)
    held = high.copy()
    start[:, index] = held[:, index] = end
    found = _climb(_among(function, which), start, low, held, noise)
    higher = found.totals.log_likelihood > level[which]
    if higher.any():
        which = which[higher]
        found = _climb(
            _among(function, which), found.point[higher], low[higher], high[higher], noise
        )
        best.point[which], best.probed[which] = found.point, found.probed
        best.converged[which] = found.converged
        for old, new in zip(best.totals, found.totals, strict=True):
            old[which] = new


def _among(function: Function, problems: Array) -> Function:
    return lambda points, which: function(points, problems[which])


def _climb(
    function: Function,
    start: Array,
    lower: Array,
    upper: Array,
    noise: float,
    progress: Progress = silent,
) -> Optimum:
    """To the nearest maximum."""
    top, tolerance = max(_AT_THE_TOP, 4 * noise), max(_TOLERANCE, min(noise**2, _WITHIN_ROUNDING))
    point = np.clip(start, lower, upper)
    totals = function(point, np.arange(len(point)))
    level, score, information = totals
    curvature, length = information.copy(), np.ones(len(point))
    final, converged = point.copy(), np.zeros(len(point), bool)
    busy = np.flatnonzero(np.isfinite(level))

    for evaluation in range(_MOST_EVALUATIONS):
        here, low, high = point[busy], lower[busy], upper[busy]
        step = _newton_step(curvature[busy], score[busy], here <= low, here >= high)
        size = (step * score[busy]).sum(axis=1)
        done = size < tolerance
        converged[busy] = size < _WITHIN_ROUNDING
        final[busy] = np.clip(here + step * done[:, None], low, high)
        going = ~done & (length[busy] > 1e-8)
        if not going.any():
            break
        progress(1 - 0.75 ** (evaluation + 1), "Fitting")
        trial = _within(here, step * length[busy, None], low, high, curvature[busy])[going]
        busy, here, size = busy[going], here[going], size[going]

        new, moved = function(trial, busy), trial - here
        with np.errstate(invalid="ignore"):
            # Differences of levels drown in their errors near the top; those of slopes do not.
            by_slopes = ((score[busy] + new.score) * moved).sum(axis=1) / 2
            gain = new.log_likelihood - level[busy]
            better = np.where((size < top) & (gain > -top), by_slopes, gain) > 0
        length[busy] = np.where(better, np.minimum(4 * length[busy], 1.0), 0.3 * length[busy])

        won = busy[better]
        updated, sound = _bfgs(curvature[won], moved[better], score[won] - new.score[better])
        # Now and then start afresh, in case the updates have led astray.
        sound &= ((size[better] < _NEAR) | (evaluation > 20)) & (evaluation % 20 != 19)
        curvature[won] = np.where(sound[:, None, None], updated, new.information[better])
        point[won] = trial[better]
        for old, fresh in zip(totals, new, strict=True):
            old[won] = fresh[better]
    return Optimum(final, point, totals, converged)


def _newton_step(curvature: Array, score: Array, at_lower: Array, at_upper: Array) -> Array:
    """The Newton step of the parameters that are not pressed against a bound."""
    held = (at_lower & (score <= 0)) | (at_upper & (score >= 0))
    while True:
        # Step even along directions too weak to report: F and V far from the origin are such.
        open_ = curvature * ~(held[:, :, None] | held[:, None, :])
        root = whitening(open_, least=1e-14) * ~held[:, :, None]
        step = (root @ (score[:, None, :] @ root).swapaxes(1, 2))[..., 0]
        leaving = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not leaving.any():
            return step
        held |= leaving


def _within(point: Array, step: Array, lower: Array, upper: Array, curvature: Array) -> Array:
    """The step, cut short at a bound. It lands on one only from within a standard error."""
    bound = np.where(step < 0, lower, upper)
    with np.errstate(divide="ignore", invalid="ignore"):
        close = (bound - point) ** 2 * np.diagonal(curvature, axis1=1, axis2=2) < 1
        room = np.where(step == 0, np.inf, (bound - point) / step * np.where(close, 1.0, 0.9))
    share = np.minimum(room.min(axis=1, keepdims=True), 1.0)
    return np.where(close & (room <= share), bound, np.clip(point + share * step, lower, upper))


def _bfgs(curvature: Array, moved: Array, fall: Array) -> tuple[Array, Array]:
    """The curvature that explains a `fall` of the score, and whether it is positive."""
    pushed = (curvature @ moved[..., None])[..., 0]
    expected, found = (pushed * moved).sum(axis=1), (fall * moved).sum(axis=1)
    sound = (expected > 0) & (found > 1e-3 * expected)

    def outer(vector: Array, divisor: Array) -> Array:
        return vector[:, :, None] * vector[:, None, :] / np.where(sound, divisor, 1)[:, None, None]

    return curvature + outer(fall, found) - outer(pushed, expected), sound


def observed_information(
    function: Function, optimum: Optimum, lower: Array, upper: Array, exact: bool
) -> Array:
    """Minus the Hessian, by differences of the score.

    The differences run along the information's own axes, which keeps them accurate when
    parameters are strongly correlated. At a bound, or where the Hessian is not negative, the
    information itself stands in. Scores that are not `exact` need wider differences, which
    are central unless the information hardly changes across them.
    """
    level, score, information = optimum.totals
    result = np.where(np.isfinite(level)[:, None, None], information, 0.0)
    reach = 0.02 if exact else 0.15
    axes = whitening(result)
    # Rounding can flip an axis, and a one-sided difference with it.
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
    extent = reach * np.abs(axes).max(axis=2)
    inside = (optimum.probed - extent > lower) & (optimum.probed + extent < upper)
    which = np.flatnonzero(inside.all(axis=1) & np.all(axes.any(axis=1), axis=1))
    if not len(which):
        return result
    axes, size = axes[which], score.shape[1]

    def differences(distance: float) -> tuple[Array, Array]:
        """Along each axis: minus the score's slope, and the change in the information's row."""
        trials = optimum.probed[which, None, :] + distance * axes.swapaxes(1, 2)
        found = function(trials.reshape(-1, size), np.repeat(which, size))
        fall = score[which, None, :] - found.score.reshape(-1, size, size)
        change = found.information.reshape(-1, size, size, size) - result[which, None]
        return fall @ axes / distance, np.einsum("naj,njab->njb", axes, change) @ axes

    white, change = differences(reach)
    if not exact:
        steady = (np.abs(change) < _STEADY).all()
        white = white - change / 2 if steady else (white + differences(-reach)[0]) / 2
    white = np.nan_to_num(white)
    white = (white + white.swapaxes(1, 2)) / 2
    sound = spectrum(white)[1].min(axis=1) > 1e-3
    back = result[which] @ axes
    result[which[sound]] = (back @ white @ back.swapaxes(1, 2))[sound]
    return result
