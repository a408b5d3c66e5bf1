"""From what was seen in a focal slice to the shares of all molecules.

A fast molecule leaves the slice sooner than a slow one, and starts another track each time it
returns, so the shares of the tracks say little. But a molecule at a random height is seen in `m`
frames running with a probability that depends on its `D` alone:

    P(D) = E[max(0, 1 − range/depth)],

where the range is that of its `m` heights. Counting such runs and dividing by `P` therefore gives
the shares, however the molecules bleach, blink, or were linked across gaps. `m` is 2, unless the
shorter tracks were removed: then only runs as long as the shortest track are all still there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from photontrack._types import Array
from photontrack.analysis.selection.populations.steps import Steps

#: No count is scaled up by more than the inverse of this.
LEAST_CHANCE = 0.02

_PATHS = 8192
_LONGEST_RUN = 50


@dataclass(frozen=True, eq=False)
class Census:
    """How much each track counts toward the shares. Without a `depth`, by its steps."""

    steps: Steps
    depth: float | None

    @cached_property
    def run(self) -> int:
        """The number of steps in a run."""
        return min(int(self.steps.lengths.min()), _LONGEST_RUN) if self.depth else 1

    @cached_property
    def counts(self) -> Array:
        """The runs in each track."""
        steps = self.steps
        if not self.depth:
            return steps.lengths.astype(float)
        index = np.arange(len(steps.gaps))
        barrier = np.where(steps.unbroken, -1, index)
        firsts = steps.offsets[:-1]
        barrier[firsts] = np.maximum(barrier[firsts], firsts - 1)
        return steps.sums(index - np.maximum.accumulate(barrier) >= self.run)

    def chance(self, D: Array) -> Array:
        """The probability that a molecule in the slice stays there for a run."""
        if not self.depth:
            return np.ones(len(D))
        chance = np.maximum(1 - np.sqrt(D)[:, None] * self._ranges / self.depth, 0).mean(axis=1)
        return np.maximum(chance, LEAST_CHANCE)

    @cached_property
    def _ranges(self) -> Array:
        """Equally likely ranges of the height over a run at ``D = 1``, averaged over exposures."""
        gap, blur = self.steps.usual_gap, self.steps.exposure / 3
        if self.run == 1:
            return np.sqrt(2 * (gap - blur)) * ndtri(0.5 + (np.arange(_PATHS) + 0.5) / (2 * _PATHS))
        lag = np.abs(np.subtract.outer(*[np.arange(self.run)] * 2))
        root = np.linalg.cholesky(2 * (gap - blur) * (lag == 0) + blur * (lag == 1))
        # A fixed quadrature rule, so no seed of the user's.
        moves = np.random.default_rng(0).standard_normal((_PATHS, self.run)) @ root.T
        heights = np.cumsum(moves, axis=1)
        return np.maximum(heights.max(axis=1), 0) - np.minimum(heights.min(axis=1), 0)
