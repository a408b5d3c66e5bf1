"""From what was seen in a focal slice to the shares of all molecules.

A fast molecule leaves the slice sooner than a slow one, and starts another track each time it
returns, so the shares of the tracks say little. But a molecule at a random z is seen in `m`
frames running with a probability that depends on its `D` alone:

    P(D) = E[max(0, 1 − range/depth)],

where the range is that of its `m` values of z. Counting such runs and dividing by `P` then gives
the shares, however the molecules bleach, blink, or were linked across gaps. `m` is 2, unless the
shorter tracks were removed: then only runs as long as the shortest track are all still there.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import erf, ndtri

from photontrack._types import Array
from photontrack.analysis.selection.populations.steps import Steps

#: No count is scaled up by more than the inverse of this.
LEAST_CHANCE = 0.02

_PATHS = 8192
_LONGEST_RUN, _LONGEST_LIFE = 50, 500  # frames


@dataclass(frozen=True, eq=False)
class Census:
    """How much each track counts toward the shares. Without a `depth`, by its steps."""

    steps: Steps
    depth: float | None

    @cached_property
    def run(self) -> int:
        """The number of steps in a run: those of the shortest track."""
        return min(int(self.steps.lengths.min()), _LONGEST_RUN)

    @cached_property
    def counts(self) -> Array:
        """What each track counts."""
        return self.runs(self.run) if self.depth else self.steps.lengths.astype(float)

    def runs(self, length: int) -> Array:
        """How many stretches of `length` steps without a missed frame each track has."""
        steps = self.steps
        index, firsts = np.arange(len(steps.gaps)), steps.offsets[:-1]
        barrier = np.where(steps.unbroken, -1, index)
        barrier[firsts] = np.maximum(barrier[firsts], firsts - 1)
        return steps.sums(index - np.maximum.accumulate(barrier) >= length)

    def chance(self, D: Array, length: int | None = None) -> Array:
        """The probability that a molecule in the slice stays for a run, or for `length` steps."""
        if not self.depth:
            return np.ones(len(D))
        ranges = _ranges(length or self.run, self.steps.usual_gap, self.steps.exposure)
        chance = np.maximum(1 - np.outer(np.sqrt(D) / self.depth, ranges), 0).mean(axis=1)
        return np.maximum(chance, LEAST_CHANCE)

    def runs_per_molecule(self, D: Array, counts: Array) -> Array:
        """For a run at each `D`, how many runs its molecule gives in all, over all its returns.

        That is the variance of their `counts` over the mean. It takes the cell as much thicker
        than the slice, and bleaching as alike for all.
        """
        if not self.depth:
            return np.zeros(len(D))
        chance, lags = self.chance(D), np.arange(1, _LONGEST_LIFE)
        onward = self.chance(D, self.run + 1) / chance
        unbleached = min(self.runs(self.run + 1).sum() / (counts @ onward), 1.0)
        away = np.maximum(lags - self.run, 1) * self.steps.usual_gap
        width = self.depth / np.sqrt(4 * np.outer(np.maximum(D, 1e-12), away))
        inside = erf(width) + np.expm1(-(width**2)) / (np.sqrt(np.pi) * width)
        again = np.where(lags > self.run, inside * chance[:, None], onward[:, None] ** lags)
        # A molecule cannot outlast the longest track by much.
        return 1 + 2 * again @ (unbleached**lags * (lags < 2 * self.steps.lengths.max()))


@lru_cache(maxsize=4)
def _ranges(length: int, gap: float, exposure: float) -> Array:
    """Equally likely ranges at ``D = 1`` of the values of z, each a mean over its exposure."""
    blur = exposure / 3
    if length == 1:
        return np.sqrt(2 * (gap - blur)) * ndtri(0.5 + (np.arange(_PATHS) + 0.5) / (2 * _PATHS))
    covariance = toeplitz(np.pad([2 * (gap - blur), blur], (0, length - 2)))
    # A fixed quadrature rule, so no seed of the user's.
    noise = np.random.default_rng(0).standard_normal((_PATHS, length))
    z = np.cumsum(noise @ np.linalg.cholesky(covariance).T, axis=1)
    return np.maximum(z.max(axis=1), 0) - np.minimum(z.min(axis=1), 0)
