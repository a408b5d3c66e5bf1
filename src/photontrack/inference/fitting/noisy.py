"""The maximum of a likelihood that is known only with Monte Carlo noise.

Near the top the noise hides the likelihood's own changes, but not its slope. So a climb by Fisher
scoring is judged mostly by scores. It ends with Newton steps on the mean of several independent
scores, whose spread gives the Monte Carlo error. The curvature comes from scores that lie most
of a standard error apart, which is far enough for their noise to matter little.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import thread_map
from photontrack.errors import Caution
from photontrack.filters.base import Filter
from photontrack.inference.fitting.likelihood import Objective
from photontrack.inference.matrices import covariance_of, whitening
from photontrack.model.simulation import seed_sequence

_MOST_CLIMBS = 25
_MOST_POLISHES = 5
_REPEATS = 6
# In standard errors: half the span of a difference, and the last step that ends the search.
_PROBE = 0.7
_CLOSE = 0.4
_QUIET = 0.05  # a score with more noise than this is repeated for the curvature
_LOUD = 0.3  # a Monte Carlo error above this share of the standard error earns a warning


class NoisyOptimum(NamedTuple):
    """The estimates, their observed information, and how far the noise may have moved them."""

    values: Array
    information: Array
    monte_carlo_errors: Array
    log_likelihood: float
    converged: bool


class _Sample(NamedTuple):
    """One run of the filter, in search coordinates."""

    point: Array
    level: float
    error: float
    score: Array
    information: Array


class _Search:
    """A noisy likelihood within its bounds. Every sample has a seed of its own."""

    def __init__(self, engine: Filter, free: Sequence[str]) -> None:
        self.engine, self.objective = engine, Objective(engine, free)
        self.seeds = seed_sequence(engine.seed)

    def samples(self, points: Sequence[Array]) -> list[_Sample]:
        def run(job: tuple[Array, np.random.SeedSequence]) -> _Sample:
            point, engine = job[0], self.engine.for_events(self.engine.events)
            engine.seed = job[1]
            level, score, information = Objective(engine, self.objective.free)(
                point[None], np.zeros(1, int)
            )
            return _Sample(point, level[0], engine.error, score[0], information[0])

        return thread_map(run, zip(points, self.seeds.spawn(len(points)), strict=True))


class _Chart:
    """Coordinates for steps from a point: logarithmic in the distance from a lower bound.

    In them the likelihood is far less skewed, and the ridge of a ratio is straight. A step's
    `limits` keep it short of the bounds, where scores are at their worst.
    """

    def __init__(self, objective: Objective, point: Array, information: Array) -> None:
        self.point, self.information, self.root = point, information, whitening(information)
        self.sd = np.linalg.norm(self.root, axis=1) + 1e-100
        self.room = np.minimum(point - objective.lower + 0.3 * self.sd, 1e6 * self.sd)
        down, up = (
            0.8 * (bound - point) / self.room for bound in (objective.lower, objective.upper)
        )
        self.limits = (
            self.room * np.log1p(np.maximum(down, -0.8)),
            self.room * np.log1p(np.minimum(up, 4)),
        )

    def at(self, steps: Array) -> Array:
        return self.point + self.room * np.expm1(np.clip(steps, *self.limits) / self.room)

    def slope(self, steps: Array) -> Array:
        """The derivative of `at`."""
        return np.exp(np.clip(steps, *self.limits) / self.room)

    def newton(self, score: Array) -> tuple[Array, Array]:
        """The step to the top within the `limits`, and which parameters they hold back."""
        step, held = np.zeros_like(score), np.zeros(len(score), bool)
        while not held.all():
            root = whitening(self.information[np.ix_(~held, ~held)])
            step[~held] = root @ root.T @ (score - self.information[:, held] @ step[held])[~held]
            allowed = np.clip(step, *self.limits)
            if (allowed == step).all():
                break
            step, held = allowed, held | (allowed != step)
        return step, held


def maximise_noisy(
    engine: Filter, free: Sequence[str], start: Array, progress: Progress
) -> NoisyOptimum:
    """Maximise the likelihood of all tracks together. It leaves its warnings in `engine`."""
    search, size = _Search(engine, free), len(free)
    objective = search.objective
    inside = objective.floor + [1e-3 * engine.model.parameters[name].scale for name in free]
    top = _climb(
        search, objective.to_search(np.where(start > objective.floor, start, inside)), progress
    )
    if not np.isfinite(top.level):
        return NoisyOptimum(start, np.zeros((size, size)), np.zeros(size), -np.inf, False)
    point, information = top.point, top.information
    for number in range(_MOST_POLISHES):
        progress(0.5 + 0.5 * number / _MOST_POLISHES, "Fitting: averaging over the noise")
        point, information, noise, converged = _polish(search, point, information)
        if converged:
            break

    values, errors = objective.to_values(point), np.sqrt(np.diag(covariance_of(information)))
    # Near 0, the error of a root is at most the root of its square's error.
    spread = np.sqrt(np.nan_to_num(errors, posinf=0.0))
    slope = np.where(objective.even, np.maximum(2 * values, spread), 1.0)
    final = engine.for_events(
        engine.events, engine.model.with_values(dict(zip(free, values, strict=True)))
    )
    level = final.log_likelihood()
    engine.warnings, engine.error = final.warnings, final.error
    if loud := [name for name, it in zip(free, noise > _LOUD * errors, strict=True) if it]:
        engine.warnings += (
            Caution(
                "monte-carlo-error",
                f"The Monte Carlo error of {', '.join(loud)} is not small beside the standard "
                "error. Compare fits with other seeds.",
            ),
        )
    return NoisyOptimum(
        values, information * np.outer(slope, slope), noise / slope, level, converged
    )


def _climb(search: _Search, point: Array, progress: Progress) -> _Sample:
    """Fisher scoring, with a stride that adapts, until the top is within a standard error."""
    (here,), stride = search.samples([point]), 1.0
    for number in range(_MOST_CLIMBS if np.isfinite(here.level) else 0):
        progress(0.5 * number / _MOST_CLIMBS, "Fitting")
        chart = _Chart(search.objective, here.point, here.information)
        step = chart.newton(here.score)[0]
        rise = here.score @ step
        if rise * stride < 0.3:
            break
        (there,) = search.samples([chart.at(stride * step)])
        slack = 2 * min(here.error, there.error, 1.0) + 0.5
        kept = there.score * chart.slope(stride * step) @ step / rise
        if there.level < here.level + (slack if kept < -1 else -slack):
            stride /= 3
        else:
            here, stride = there, stride * np.clip(1 / max(1 - kept, 1e-3), 0.5, 2.0)
    return here


def _polish(search: _Search, point: Array, guess: Array) -> tuple[Array, Array, Array, bool]:
    """One Newton step: the new point, the information, the noise, and whether that was the last."""
    objective, samples = search.objective, search.samples([point] * _REPEATS)
    if not np.isfinite([sample.level for sample in samples]).all():
        return point, guess, np.full(len(point), np.inf), False
    scores = np.array([sample.score for sample in samples])
    information, settled = _curvature(search, _Chart(objective, point, guess), scores)
    chart = _Chart(objective, point, information)
    step, held = chart.newton(scores.mean(axis=0))
    # The mean is less noisy than one run, but keeps a bias of about the size of one run's noise.
    noise = (scores @ chart.root @ chart.root.T).std(axis=0, ddof=1)
    length = np.sqrt(max(step @ information @ step, 0.0))
    jitter = (scores @ chart.root).var(axis=0, ddof=1).sum() / _REPEATS
    if not (settled and length**2 < _CLOSE**2 + 3 * jitter):
        return chart.at(step / max(length, 1.0)), information, noise, False
    bound = np.where(step < 0, objective.lower, objective.upper)
    reached = held & (abs(bound - point) < chart.sd)
    return np.where(reached, bound, chart.at(step)), information, noise, True


def _curvature(search: _Search, chart: _Chart, scores: Array) -> tuple[Array, bool]:
    """The observed information, and whether the chart's was near enough to size the probes."""
    root = chart.root[:, chart.root.any(axis=0)]
    if not root.size:
        return chart.information, True
    probes = _PROBE * np.concatenate([root.T, -root.T])
    allowed = np.clip(probes, *chart.limits)
    lengths = np.divide(allowed, probes, out=np.ones_like(probes), where=probes != 0).min(axis=1)
    probes *= lengths[:, None]
    repeats = int(np.clip((scores @ root).var(axis=0, ddof=1).mean() / _QUIET**2, 1, 4))
    samples = search.samples(list(chart.at(probes)) * repeats)
    if not np.isfinite([sample.level for sample in samples]).all():
        return chart.information, False
    found = np.reshape([sample.score for sample in samples], (repeats, *probes.shape)).mean(axis=0)
    ahead, behind = np.split((found - scores.mean(axis=0)) * chart.slope(probes), 2)
    bend = (behind - ahead) @ root / (_PROBE * np.add(*np.split(lengths, 2)))[:, None]
    ratios, directions = np.linalg.eigh((bend + bend.T) / 2)
    # Where the likelihood does not bend down, as it need not on a bound, the chart's value stands.
    ratios = np.where(ratios > 0.02, ratios, 1.0)
    back = chart.information @ root @ directions
    return back * ratios @ back.T, bool((abs(np.log(ratios)) < np.log(3)).all())
