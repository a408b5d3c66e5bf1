"""Tracks that each have one of several values of `D`: the likelihood, and what follows from it.

Track `i` has the likelihood ``Σⱼ π[s, j] L(i | Dⱼ)``. The weights `π` depend on the class `s` of
its length, since a long track is more likely a slow molecule's. They are fitted, so nothing is
assumed of how tracks end. The shares then come from each track's posterior probabilities.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax

from photontrack._types import Array
from photontrack._work import thread_map
from photontrack.analysis.selection.populations.focus import Census
from photontrack.analysis.selection.populations.steps import Steps

# Tracks times components in one chunk of work: small enough to stay in the cache.
_CELLS = 40_000
_CHUNKS_BETWEEN_TICKS = 64


def length_classes(steps: Steps) -> Array:
    """Each track's class, from 0: those present of 1, 2, 3–4, 5–8, 9–16, 17–32 and more steps."""
    octave = np.minimum(np.ceil(np.log2(steps.lengths)), 6)
    return np.unique(octave, return_inverse=True)[1]


class Tally(NamedTuple):
    """The components' `shares`, and the `covariance` of those followed by the parameters."""

    shares: Array
    covariance: Array


class _Posterior(NamedTuple):
    log_likelihoods: Array  # (tracks,)
    probabilities: Array  # (tracks, components)
    scores: Array  # (tracks, logits + fitted D + fitted variance)
    by_D: Array | None  # the probabilities times the derivatives of the components
    by_variance: Array | None


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture's likelihood. A *point* holds the weights' coefficients, then whichever of the
    components' `D` and the localisation variance are fitted.

    Attributes
    ----------
    steps, classes : The data, and each track's `length_classes`.
    tracks : The numbers of the tracks to use.
    design : (classes, components, coefficients): the logits of the weights are ``design @ β``.
    D, variance : Their fixed values, or None to fit them.
    tick : Called between chunks of work, so that it can cancel them.
    """

    steps: Steps
    classes: Array
    tracks: Array
    design: Array
    D: Array | None
    variance: float | None
    tick: Callable[[], None] = field(default=lambda: None)

    def unpack(self, point: Array) -> tuple[Array, Array, float]:
        """The coefficients, the components' `D` and the variance."""
        _, size, count = self.design.shape
        D = point[count : count + size] if self.D is None else self.D
        variance = point[-1] if self.variance is None else self.variance
        return point[:count], np.array(D, dtype=float), float(variance)

    def log_weights(self, point: Array) -> Array:
        """(classes, components)."""
        return log_softmax(self.design @ self.unpack(point)[0], axis=1)

    def totals(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, its score, and the sum of the tracks' scores' outer products."""

        def work(kind: int, _: Array, found: _Posterior) -> tuple[float, Array, Array]:
            scores, chain = found.scores, self._chains[kind]
            return (
                float(found.log_likelihoods.sum()),
                scores.sum(axis=0) @ chain,
                chain.T @ (scores.T @ scores) @ chain,
            )

        return self._sum(point, work)

    def log_likelihoods(self, point: Array) -> Array:
        """That of each of the `tracks`."""
        each = np.zeros(len(self.steps.lengths))

        def work(_: int, tracks: Array, found: _Posterior) -> tuple[()]:
            each[tracks] = found.log_likelihoods
            return ()

        self._sum(point, work)
        return each[self.tracks]

    def expectations(self, point: Array, values: Array) -> Array:
        """Every track's posterior mean of `values`, which has a row for each component."""
        means = np.zeros((len(self.steps.lengths), values.shape[1]))

        def work(_: int, tracks: Array, found: _Posterior) -> tuple[()]:
            means[tracks] = found.probabilities @ values
            return ()

        self._sum(point, work)
        return means

    def counts(self, point: Array, weights: Array) -> Array:
        """For each component, the sum over the tracks of their `weights` times its probability."""
        return self._sum(point, lambda _, rows, found: (weights[rows].T @ found.probabilities,))[0]

    def tally(
        self, point: Array, covariance: Array, census: Census, *, returns: bool = True
    ) -> Tally:
        """The shares of the molecules, given the `covariance` of the `point`.

        Their variance has three parts, as in multiple imputation: which tracks happened to be
        recorded, which component each belongs to, and the error of the point. With `returns`, the
        first allows for molecules that come back to the slice and so give several tracks.
        """
        weights = np.exp(self.log_weights(point))

        def work(kind: int, tracks: Array, found: _Posterior) -> tuple[Array, ...]:
            counts, chances = census.counts[tracks], found.probabilities
            counted = counts[:, None] * chances
            total = counted.sum(axis=0)
            # The derivative of a probability is itself times its own score less the track's.
            own = [np.diag(total) - np.outer(total, weights[kind])]
            own += [] if found.by_D is None else [np.diag(counts @ found.by_D)]
            own += [] if found.by_variance is None else [(counts @ found.by_variance)[:, None]]
            slopes = (np.hstack(own) - counted.T @ found.scores) @ self._chains[kind]
            return total, counts @ counted, counted.T @ counted, slopes

        total, squares, products, slopes = self._sum(point, work)
        coefficients, D, _ = self.unpack(point)
        chance = census.chance(D)
        if self.D is None:
            nudge = 1e-3 * D + 1e-9
            falls = np.log(chance / census.chance(D + nudge)) / nudge
            slopes[:, len(coefficients) : len(coefficients) + len(D)] += np.diag(total * falls)
        molecules = total / chance
        shares = molecules / molecules.sum()
        by_total = (np.eye(len(D)) - shares[:, None]) / (chance * molecules.sum())
        by_point = np.vstack([by_total @ slopes, np.eye(len(point))])
        joint = by_point @ covariance @ by_point.T
        drawn = np.maximum(squares, total * census.runs_per_molecule(D, total) * returns)
        joint[: len(D), : len(D)] += by_total @ (np.diag(drawn + squares) - products) @ by_total.T
        return Tally(shares, joint)

    @cached_property
    def _chains(self) -> list[Array]:
        """For each class, from derivatives by the logits to those by the point."""
        others = self.design.shape[1] * (self.D is None) + (self.variance is None)
        return [block_diag(rows, np.eye(others)) for rows in self.design]

    @cached_property
    def _chunks(self) -> list[tuple[int, Array]]:
        size, kinds = _CELLS // self.design.shape[1], self.classes[self.tracks]
        groups = [self.tracks[kinds == kind] for kind in range(len(self.design))]
        return [
            (kind, group[first : first + size])
            for kind, group in enumerate(groups)
            for first in range(0, len(group), size)
        ]

    def _sum(self, point: Array, work: Callable[[int, Array, _Posterior], tuple]) -> tuple:
        """The sums of what `work` returns for each chunk, in an order that never changes."""
        (_, D, variance), log_weights = self.unpack(point), self.log_weights(point)

        def run(chunk: tuple[int, Array]) -> tuple:
            kind, tracks = chunk
            return work(kind, tracks, self._posterior(tracks, log_weights[kind], D, variance))

        sums: list[tuple] = []
        for first in range(0, len(self._chunks), _CHUNKS_BETWEEN_TICKS):
            self.tick()
            sums += thread_map(run, self._chunks[first : first + _CHUNKS_BETWEEN_TICKS])
            sums = [tuple(map(sum, zip(*sums, strict=True)))]
        return sums[0]

    def _posterior(
        self, tracks: Array, log_weights: Array, D: Array, variance: float
    ) -> _Posterior:
        logs, slopes = self.steps.log_likelihoods(tracks, D, variance)
        logs += log_weights
        top = logs.max(axis=1, keepdims=True)
        # Products of numbers far below rounding would be subnormal, and those are slow.
        chances = np.exp(np.maximum(logs - top, -100.0, out=logs), out=logs)
        total = chances.sum(axis=1, keepdims=True)
        chances /= total
        columns, by_D, by_variance = [chances - np.exp(np.maximum(log_weights, -100.0))], None, None
        if self.D is None:
            by_D = chances * self.steps.log_likelihoods(tracks, D, variance, by_D=True)[1]
            columns.append(by_D)
        if self.variance is None:
            by_variance = chances * slopes
            columns.append(by_variance.sum(axis=1, keepdims=True))
        return _Posterior(
            (top + np.log(total))[:, 0], chances, np.hstack(columns), by_D, by_variance
        )


class Solution(NamedTuple):
    """A fitted mixture."""

    mixture: Mixture
    point: Array
    covariance: Array
    log_likelihood: float
    converged: bool


def wandering(count: int, first: float, each: float) -> Array:
    """The precision matrix of a random walk, whose start and steps have these deviations."""
    moves = np.eye(count) - np.eye(count, k=-1)
    moves /= np.append(first, np.full(count - 1, each))[:, None]
    return moves.T @ moves
