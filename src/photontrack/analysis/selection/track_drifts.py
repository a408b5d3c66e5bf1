"""Likelihoods in which each track has a trap's centre, or a velocity, of its own.

With an unknown start, the likelihoods of static, free and directed motion are densities of the
tracks' shapes, whatever their places. To compare with them, a trap must give one too.

*Settled* molecules start from their traps' own distribution, ``N(centre, D/|F|)``, and each
centre is integrated out under the flat prior that the other motions give the start. This
restricted likelihood tends to that of free motion as ``F → 0``, so that the unit root is an
ordinary boundary, and it is spared the bias toward confinement that estimating a centre for each
short track would bring.

Molecules that are not settled start anywhere, each with a velocity of its own. Those are normal
around 0 with the likeliest variance, and are integrated out too. With ``F = 0`` the molecules keep
their velocities; with ``F < 0`` they are on their way into their traps.

In a centre or a `V`, the log-likelihood is a parabola for a Gaussian PSF, and nearly one for any
other. Two scores give its curvature, and so its top and its integral.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from photontrack._types import Array
from photontrack.analysis.common import without_memory
from photontrack.errors import PhotonTrackError
from photontrack.filters.base import Filter
from photontrack.inference.fitting.likelihood import Objective
from photontrack.inference.fitting.result import Fit
from photontrack.model import Model
from photontrack.model.motions import Motion
from photontrack.model.motions.diffusion import START, VELOCITY
from photontrack.model.psfs import CorrelatedErrors

#: The places of log D and log |F| in a point. The other free parameters follow.
LOG_D, LOG_RATE = 0, 1

_WORST = -1e15
_AXES = {"V": VELOCITY.axes, "x0": START.axes}


class TrackDrifts(NamedTuple):
    """The log-likelihood, and each track's centre or velocity with its error: (tracks, ndim).

    For molecules that are not settled, `spread` is the variance of those around their prior mean.
    """

    log_likelihood: float
    values: Array
    errors: Array
    spread: float = 0.0


class Peak(NamedTuple):
    """The best `point` that was found, and the log-likelihood there."""

    point: Array
    log_likelihood: float


def motion(ndim: int, **values: float) -> Motion:
    """A `Motion` with so many axes."""
    return Motion(V=(0.0,) * ndim, **values)


class DriftLikelihood:
    """A function of ``(log D, log |F|, other parameters)``, built around a fit of free motion."""

    def __init__(self, free_fit: Fit, engine: Filter) -> None:
        if engine.noisy:
            raise PhotonTrackError(
                "The particle filter's likelihood is too noisy for this. Use the method 'auto', "
                "and 2-D events if there is a field."
            )
        self.engine, self.model, events = engine, free_fit.model, free_fit.events
        self.others = tuple(name for name in free_fit.free if name != "D")
        self.ndim, self.counts = events.ndim, np.diff(events.offsets)[:, None]
        heads = events.offsets[:-1]
        self.spans = (events.t[events.offsets[1:] - 1] - events.t[heads])[:, None]
        if not self.spans.any():
            raise PhotonTrackError("All events of a track share one time, so they show no motion.")
        path = free_fit.path.positions
        self.firsts = path[heads]
        self.middles = np.add.reduceat(path, heads) / self.counts
        self.extent = float(np.mean((path - np.repeat(self.middles, self.counts[:, 0], 0)) ** 2))
        self.noise = (
            self.model.psf.width**2 if events.sigma is None else np.median(events.sigma) ** 2
        )
        self.search = Objective(engine, ("D", *self.others))
        self._frame(free_fit)
        # Filters may count an unknown start in a field differently: put both on one footing.
        wide = max(self.extent, 25 * self.noise)
        roaming = self._settled(self.model, self.model.value("D"), 0.0, wide)
        self.offset = free_fit.log_likelihood - roaming.log_likelihood

    def _frame(self, fit: Fit) -> None:
        """The start, the bounds and the size of one standard error, along each coordinate."""
        longest, gap = self.spans.max(), self.spans.sum() / (self.counts - 1).sum()
        estimates = [fit.estimates[name] for name in self.search.free]
        values = self.search.to_search(np.maximum(estimates, self.search.floor))
        least_D = 1e-4 * max(self.noise, self.extent, 1e-12) / self.spans.sum()
        D = max(values[0], 100 * least_D)
        # Over all tracks together, a weaker trap than this cannot be told from none.
        least_rate = 0.1 / (longest * len(self.spans) ** 0.5)
        self.start = np.array([np.log(D), -np.log(longest), *values[1:]])
        self.lower = np.array([np.log(least_D), np.log(least_rate), *self.search.lower[1:]])
        self.upper = np.array([np.log(D) + 20, np.log(5 / gap), *self.search.upper[1:]])
        information = np.diag(self.search(values[None], np.zeros(1, int)).information[0])
        errors = 1 / np.sqrt(np.maximum(information, 1e-12))
        self.scale = np.array([min(errors[0] / D, 0.5), 0.5, *errors[1:]])

    def model_at(self, point: Array) -> Model:
        """The model with the other parameters at `point`."""
        values = self.search.to_values(point[1:])[1:]
        return self.model.with_values(dict(zip(self.others, values, strict=True)))

    def at(self, point: Array, settled: bool) -> TrackDrifts:
        """The values are centres, or velocities if ``log |F|`` is −∞."""
        D, rate = np.exp(point[:2])
        with np.errstate(invalid="ignore", over="ignore"):
            if settled:
                found = self._settled(self.model_at(point), D, -rate, D / rate)
            else:
                found = self._unsettled(self.model_at(point), D, -rate)
        total = found.log_likelihood + settled * self.offset
        return found._replace(log_likelihood=total if total > _WORST else _WORST)

    def _settled(self, model: Model, D: float, F: float, start_variance: float) -> TrackDrifts:
        model = model.replace(motion=motion(self.ndim, D=D, F=F, x0=0.0, P0=start_variance))
        step = np.sqrt(start_variance / (1 - F * self.spans / 2) + self.noise / self.counts)
        top, centres, variances = self._parabolas(model, {"V": -F, "x0": 1.0}, self.middles, step)
        return TrackDrifts(
            top + np.log(2 * np.pi * variances).sum() / 2, centres, np.sqrt(variances)
        )

    def _unsettled(self, model: Model, D: float, F: float) -> TrackDrifts:
        model, lever = model.replace(motion=motion(self.ndim, D=D, F=F)), -F or 1.0
        spans = np.maximum(self.spans, 1e-3 * self.spans.max())
        step = np.sqrt(2 * D / spans + self.noise / self.counts * (12 / spans**2 + F**2)) / lever
        top, own, variances = self._parabolas(model, {"V": lever}, self.middles * (F < 0), step)
        squares, spread = (own - self.firsts * (F < 0)) ** 2, 0.0
        for _ in range(20):  # Fisher scoring
            weights = (variances + spread) ** -2.0
            spread = max(np.vdot(weights, squares - variances) / weights.sum(), 0.0)
        cost = squares / (variances + spread) + np.log1p(spread / variances)
        return TrackDrifts(top - cost.sum() / 2, own, np.sqrt(variances), spread)

    def _parabolas(
        self, model: Model, levers: dict[str, float], here: Array, step: Array
    ) -> tuple[float, Array, Array]:
        """The sum of the tracks' tops, where those lie, and the inverses of their curvatures.

        `levers` holds what one unit of a centre or velocity adds to each field of the motion.
        """
        engine = self.engine.for_events(self.engine.events, model)
        names = [name for field in levers for name in _AXES[field][: self.ndim]]

        def slopes(own: Array) -> tuple[Array, Array]:
            values = np.hstack([lever * own for lever in levers.values()])
            totals = engine.totals(names, values, np.arange(len(values)))
            scores = totals.score.reshape(len(values), len(levers), -1)
            return totals.log_likelihood, np.array(list(levers.values())) @ scores

        levels, slope = slopes(here)
        variances = 1 / np.maximum((slope - slopes(here + step)[1]) / step, 1e-6 / step**2)
        return (
            levels.sum() + np.vdot(slope**2, variances) / 2,
            here + slope * variances,
            variances,
        )

    def climb(self, start: Array, settled: bool, directions: Array | None = None) -> Peak:
        """The maximum that is reached from `start`, along these rows only if they are given."""
        directions = np.diag(self.scale) if directions is None else directions
        moving = np.isfinite(start)
        start = np.where(moving, np.clip(start, self.lower, self.upper), start)
        directions = directions[~directions[:, ~moving].any(axis=1)]
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = (np.array([self.lower, self.upper])[:, None] - start) / directions
        ends = np.where(directions == 0, np.array([-np.inf, np.inf])[:, None, None], ends)
        bounds = np.column_stack([ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)])
        found = minimize(
            lambda steps: -self.at(start + steps @ directions, settled).log_likelihood,
            np.zeros(len(directions)),
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-3, "gtol": 0.03, "ftol": 0.0, "maxls": 8, "maxiter": 60},
        )
        return Peak(start + found.x @ directions, -found.fun)

    def best_trap(self) -> Peak:
        """The settled maximum. A ladder of traps gives the start, as free motion may show none."""
        rates = np.arange(self.start[LOG_RATE], self.upper[LOG_RATE] - 2, 1.5)
        spread = np.log(max(self.extent, self.noise / 4, 1e-12))
        ladder = [
            np.array([log_D, rate, *self.start[2:]])
            for rate in [*rates, self.lower[LOG_RATE]]
            for log_D in {self.start[LOG_D], max(self.start[LOG_D], spread + rate)}
        ]
        return self.climb(max(ladder, key=lambda point: self.at(point, True).log_likelihood), True)

    def best_velocities(self) -> Peak:
        """The maximum when each track has its own velocity."""
        return self.climb(np.array([self.start[LOG_D], -np.inf, *self.start[2:]]), False)

    def values(self, point: Array) -> dict[str, float]:
        """`D` and the other parameters, by name."""
        model = self.model_at(point)
        return {"D": float(np.exp(point[LOG_D]))} | {
            name: model.value(name) for name in self.others
        }


def without_motion(model: Model, free: str | Sequence[str]) -> tuple[Model, tuple[str, ...], int]:
    """The model with independent errors, and those of `free` that are not its motion's.

    Last is the stride that makes the errors independent, which is 1 unless they had a memory.
    """
    stride = model.psf.memory + 1 if isinstance(model.psf, CorrelatedErrors) else 1
    model, names = without_memory(model, free)
    return model, tuple(name for name in names if model.owners[name] != "motion"), stride
