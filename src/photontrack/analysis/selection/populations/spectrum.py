"""The distribution of `D` on a logarithmic grid, by penalised maximum likelihood.

Left free, the weights of a grid collapse into spikes, whatever the truth. So their logarithms
pay for their squared second differences. The strength of that penalty is the one under which the
data are most probable, by the update of Fellner and Schall: sharp populations keep sharp peaks,
and a broad distribution stays smooth. Each class of track length tilts the spectrum toward slow
or fast by one coefficient.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from photontrack._types import Array
from photontrack.analysis.selection.populations.mixture import (
    Mixture,
    Solution,
    length_classes,
    wandering,
)
from photontrack.analysis.selection.populations.steps import Steps
from photontrack.inference.matrices import whitening

_PER_DECADE = 16
_MOST_DECADES = 7
_STRENGTHS = 0.3, 1e4
_MOST_STEPS = 100


def fit_spectrum(
    steps: Steps, variance: float | None, sample: Array, tick: Callable[[], None]
) -> Solution:
    """The spectrum of all tracks, from that of a `sample`. A `variance` of None is fitted."""
    D, classes = _grid(steps), length_classes(steps)
    size, kinds = len(D), classes.max() + 1
    # The chance of leaving a slice grows as √D at first, and then ever more slowly.
    tilt = np.log1p(np.sqrt(D / steps.apparent_D.mean()))
    design = np.concatenate(
        [np.tile(np.eye(size), (kinds, 1, 1)), tilt[:, None] * np.eye(kinds)[:, None, :]], axis=2
    )
    mixture = Mixture(steps, classes, sample, design, D, variance, tick)
    point = np.zeros(size + kinds)
    if variance is None:
        point = np.append(point, np.quantile(steps.apparent_D, 0.1) * steps.usual_gap / 2)
    solution, strength = _climb(mixture, point, 30.0)
    if len(sample) < len(classes):
        mixture = dataclasses.replace(mixture, tracks=np.arange(len(classes)))
        solution, _ = _climb(mixture, solution.point, strength)
    return solution


def _grid(steps: Steps) -> Array:
    """From far below what the slowest tracks seem to have, to above the fastest's.

    Whole decades fall halfway between two points, so that each point belongs to one.
    """
    apparent = steps.apparent_D[steps.apparent_D > 0]
    high = np.ceil(_PER_DECADE * np.log10(2 * apparent.max()))
    low = np.floor(_PER_DECADE * np.log10(np.quantile(apparent, 0.05) / 50))
    # A wild track or two must not stretch the grid beyond use.
    high = min(high, np.ceil(_PER_DECADE * np.log10(100 * np.quantile(apparent, 0.99))))
    low = max(low, high - _MOST_DECADES * _PER_DECADE)
    return 10 ** ((np.arange(low, high) + 0.5) / _PER_DECADE)


def _climb(mixture: Mixture, point: Array, strength: float) -> tuple[Solution, float]:
    """Damped scoring steps, each followed by an update of the penalty's strength."""
    kinds, size, count = mixture.design.shape
    rest = np.zeros((len(point) - count,) * 2)
    bends = np.diff(np.eye(size), 2, axis=0)
    rough = block_diag(bends.T @ bends, np.zeros((kinds, kinds)), rest)
    # A common level of the logits means nothing, and is pinned.
    fixed = block_diag(np.full((size, size), size**-2.0), wandering(kinds, 1.0, 3.0), rest)
    fixed[range(size), range(size)] += 1e-4
    tolerance = max(0.02, 2e-6 * len(mixture.tracks))

    floor = 1e-4 * point[count:]
    value, score, information = mixture.totals(point)
    converged, scale, reach = False, np.ones(len(point)), 1.0
    for number in range(_MOST_STEPS):
        if len(rest) and number % 5 == 2:
            scale[-1] = _excess(mixture, point, score, information) ** -0.5
        penalty = strength * rough + fixed
        slope = score - penalty @ point
        # The outer products vanish for an empty bin, whose logit would then leap.
        damping = np.diag(np.abs(slope) * (np.arange(len(point)) < size))
        curvature = information * np.outer(scale, scale) + penalty + damping
        if len(rest) and point[-1] <= 0 and slope[-1] <= 0:
            curvature[-1] = curvature[:, -1] = 0.0
        step = _inverse(curvature) @ slope
        before, gain = value - point @ penalty @ point / 2, 0.0
        for length in reach * 0.4 ** np.arange(14):
            trial = point + length * step
            trial[count:] = np.maximum(trial[count:], point[count:] / 4 - floor)
            trial[count:] = np.maximum(trial[count:], 0.0)
            if _leaps(mixture, point, trial):
                continue
            totals = mixture.totals(trial)
            if (gain := totals[0] - trial @ penalty @ trial / 2 - before) > 0:
                point, (value, score, information) = trial, totals
                break
        # Where the rise is still straight, the next step may be longer.
        reach = 2 * length if gain > 0.75 * length * (slope @ step) else length
        reach = float(np.clip(reach, 0.3, 30.0))
        freedom = size - 2 - strength * np.vdot(_inverse(information + penalty), rough)
        wanted = np.clip(freedom / max(point @ rough @ point, 1e-12), strength / 3, strength * 3)
        wanted = np.clip(wanted, *_STRENGTHS)
        if not gain > tolerance and abs(np.log(wanted / strength)) < 0.1:
            converged = True
            break
        strength = float(wanted)
    if len(rest):
        scale[-1] = 1 / _excess(mixture, point, score, information)
    covariance = _inverse(information * np.outer(scale, scale) + strength * rough + fixed)
    return Solution(mixture, point, covariance, value, converged), strength


def _leaps(mixture: Mixture, point: Array, trial: Array) -> bool:
    """Whether a bin would gain so much weight at once that the others could hardly recover."""
    old, new = (mixture.log_weights(each) for each in (point, trial))
    return bool((new - np.maximum(old, -5.0)).max() > 2.0)


def _excess(mixture: Mixture, point: Array, score: Array, information: Array) -> float:
    """How much more the tracks' scores for the variance scatter than its curvature implies.

    That is 1 if they share one precision. Else the steps and the error must allow for it.
    """
    nudge = np.zeros(len(point))
    nudge[-1] = 0.1 / np.sqrt(information[-1, -1])
    curvature = (score - mixture.totals(point + nudge)[1])[-1] / nudge[-1]
    return 1 / float(np.clip(curvature / information[-1, -1], 1e-3, 1.0))


def _inverse(matrix: Array) -> Array:
    root = whitening(matrix)
    return root @ root.T
