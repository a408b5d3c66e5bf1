"""The profile likelihood: the best that the other parameters can do while one is held.

An interval ends where twice its fall from the maximum reaches the χ² quantile. Unlike the
estimate ± errors, it follows a skewed likelihood and respects the parameter's range.
"""

from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.filters.base import Filter
from photontrack.inference.fitting.likelihood import Objective
from photontrack.inference.fitting.optimise import maximise

# Beyond this many standard errors, an end of the interval counts as not found.
_FARTHEST = 1e4


class Profiler:
    """The profile of `name`, one of the `free` parameters at which `engine`'s model was fitted."""

    def __init__(self, engine: Filter, free: Sequence[str], name: str, covariance: Array) -> None:
        self.objective, self.index = Objective(engine, free), list(free).index(name)
        self.best = np.array([engine.model.value(other) for other in free])
        self.estimate = float(self.best[self.index])
        self.parameter = engine.model.parameters[name]
        self.least = max(self.parameter.lower, 0.0) if self.parameter.even else self.parameter.lower
        variance = covariance[self.index, self.index]
        self.determined = bool(np.isfinite(variance))
        self.error = float(np.sqrt(variance)) if self.determined else self.parameter.scale
        self.follow = covariance[self.index] / variance if self.determined else 0 * self.best

    @cached_property
    def _top(self) -> float:
        return self.objective.engine.log_likelihood()

    def _falls(self, values: Array) -> Array:
        objective, index = self.objective, self.index
        if objective.engine.noisy:
            return ((values - self.estimate) / self.error) ** 2 / 2
        start = self.best + (values - self.estimate)[:, None] * self.follow
        start = np.where(start > objective.floor, start, self.best)
        start[:, index] = np.maximum(values, objective.floor[index])
        start = objective.to_search(start)
        held = np.arange(len(self.best)) == index
        lower, upper = (np.where(held, start, end) for end in (objective.lower, objective.upper))
        levels = maximise(objective, start, lower, upper).totals.log_likelihood
        return np.maximum(self._top - levels, 0.0)

    def curve(self, values: ArrayLike | None) -> tuple[Array, Array]:
        """The values, and the profile log-likelihood at each, less its maximum."""
        if values is None:
            low = max(self.estimate - 3 * self.error, self.least)
            values = np.linspace(low, min(self.estimate + 3 * self.error, self.parameter.upper), 21)
        points = np.array(values, dtype=float, ndmin=1)
        for point in points:
            self.parameter.checked(self.objective.free[self.index], point)
        return points, -self._falls(points)

    def interval(self, level: float) -> tuple[float, float]:
        """Both ends."""
        z = NormalDist().inv_cdf((1 + level) / 2)
        return self._end(z, self.least), self._end(z, self.parameter.upper)

    def _end(self, z: float, limit: float) -> float:
        """Regula falsi on the root of twice the fall, which is nearly linear in the distance."""
        side, room = np.sign(limit - self.estimate), abs(limit - self.estimate)
        inner, outer = (0.0, 0.0), None
        distance = min(z * self.error, 0.9 * room)
        for attempt in range(60 if room else 0):
            root = float(np.sqrt(2 * self._falls(np.array([self.estimate + side * distance]))[0]))
            if abs(root - z) < 1e-3:
                break
            if root > z:
                outer = distance, root
            elif distance >= room or distance > _FARTHEST * self.error:
                return float(limit)
            else:
                inner = distance, root
            if outer is None:
                slope = max(root / distance, 1e-9 / self.error)
                distance = min(distance + 1.3 * (z - root) / slope, 4 * distance, room)
                continue
            share = (z - inner[1]) / (outer[1] - inner[1])
            share = 0.5 if attempt % 4 == 3 or not np.isfinite(outer[1]) else share
            distance = inner[0] + share * (outer[0] - inner[0])
        return float(self.estimate + side * distance)
