"""The particle filter: any motion under any PSF, by Monte Carlo.

Weighted particles stand for the distribution of the state. Each moves as the motion says, and is
weighed by the density of the next event. When few carry the weight, they are drawn anew by
systematic resampling, with an eye on the next few events. Several independent filters, the
*islands*, run side by side, and their disagreement is the Monte Carlo error.

**Scores.** Each particle carries its derivative by each parameter, its *tangent*, and its weight
carries a derivative too. A tangent can be traded for weight, since shifting a step's normal noise
`ε` by `c` changes its log density by ``−ε·c``. Tangents alone grow without bound, and weights
alone are noisy at every step; `plan` finds the best mixture. Only the part of a weight's
derivative that depends on the present state matters later, so the rest is slowly forgotten.
That keeps the noise of a score the same from the first photon to the last.

**Information.** Noise inflates a score's square. The product of the scores of two different
islands has no such excess, so the information is the mean of those products.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from photontrack._types import Array
from photontrack._work import thread_map
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.base import Filter, PathKind, Terms
from photontrack.filters.particle.plan import Plan
from photontrack.filters.particle.smoothing import moments
from photontrack.filters.particle.swarm import Swarm
from photontrack.filters.sensor import FLOOR, Sensor, blinking_objection
from photontrack.model import Model
from photontrack.model.simulation import seed_sequence

_ISLANDS = 8
_PARTICLES = 1000  # on each island
_COLLAPSED = 2 * _ISLANDS  # effective particles
_BLOCK = 100  # events
_BEYOND = 0.1  # of the events


class ParticleFilter(Filter):
    """For what no exact filter holds: a moving `z`, expanded states, jumps, any start."""

    name = "particle"
    exact = False
    noisy = True

    #: The least effective sample size at any event, in the latest run.
    effective_size = float("nan")

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        if not model.motion.is_linear:
            return f"it does not implement {type(model.motion).__name__}"
        if model.detector.exposure:
            return "it cannot take an exposure"
        return blinking_objection(model) or Sensor.objection(events, model)

    def _swarm(self, model: Model, track: int, free: Sequence[str]) -> Swarm:
        seed = seed_sequence(self.seed)
        own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, track, 0x70))
        plan = Plan(self.events, model, track, free, self.given_times)
        return Swarm(plan, _ISLANDS, _PARTICLES, own)

    def _stages(self, swarm: Swarm) -> Iterator[str]:
        rows, count = swarm.plan.rows, max(len(self.events), 1)
        first = rows[rows >= 0][:1].sum()
        for number, stage in enumerate(swarm.run()):
            if number % 128 == 0:
                self.progress((first + len(swarm.effective_sizes)) / count, "Filtering")
            yield stage
        self.effective_size = min(swarm.effective_sizes, default=swarm.count)

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        swarm = self._swarm(model, track, free)
        terms = swarm.terms if swarm.plan.waits else swarm.terms[:-1]
        if swarm.plan.is_finite:
            with np.errstate(over="ignore", invalid="ignore"):
                for _ in self._stages(swarm):
                    pass
        if not (swarm.plan.is_finite and np.isfinite(terms).all()):
            return Terms(np.full(len(terms), -np.inf), np.zeros((len(terms), len(free))))
        # A one-sided difference misses that the score of an even parameter vanishes at 0.
        terms[:, :, 1:] *= [not model.parameters[n].even or model.value(n) != 0 for n in free]
        log_densities, scores, error = _pooled(terms)
        each, sums = terms[:, :, 1:], terms[:, :, 1:].sum(axis=1)
        pairs = sums.T @ sums - np.einsum("nri,nrj->ij", each, each)
        lost = (terms[:, :, 0] < np.log(FLOOR) + 50).any()
        information = pairs / (_ISLANDS * (_ISLANDS - 1))
        return Terms(
            log_densities, scores, information, np.inf if lost else error, _warnings(swarm, lost)
        )

    def _moments(self, kind: PathKind) -> tuple[Array, Array]:
        def of_track(track: int) -> list[tuple[Array, Array]]:
            swarm = self._swarm(self.model, track, ())
            if not swarm.plan.is_finite:
                raise PhotonTrackError("F drives the molecule to infinity. Lower F.")
            return moments(swarm, self._stages(swarm), kind)

        found = [
            pair for pairs in thread_map(of_track, range(self.events.n_tracks)) for pair in pairs
        ]
        size = self.model.motion.ndim + 1
        means = np.reshape([mean for mean, _ in found], (-1, size))
        return means, np.reshape([covariance for _, covariance in found], (-1, size, size))

    @cached_property
    def _smoothed(self) -> tuple[Array, Array]:
        return self._moments("smoothed")

    def path(self, kind: PathKind) -> Path:
        events, model = self.events, self.model
        means, covariance = self._smoothed if kind == "smoothed" else self._moments(kind)
        means, covariance = means[:, :-1].copy(), covariance[:, :-1, :-1].copy()
        flat = not (model.motion.start_is_known or model.detector.field)
        if kind == "predicted" and flat and len(events):
            means[events.offsets[:-1], : events.ndim] = events.positions[events.offsets[:-1]]
            covariance[events.offsets[:-1]] = np.diag(np.full(model.motion.ndim, np.inf))
        return Path(events.t, means, covariance, events.track)

    def signal_probability(self) -> Array:
        if not self.model.detector.background:
            return super().signal_probability()
        return np.clip(self._smoothed[0][:, -1], 0.0, 1.0)


def _pooled(terms: Array) -> tuple[Array, Array, float]:
    """From the islands' terms: each event's log density and score, and the error of the sum.

    An island's likelihood is unbiased, so its logarithm is low by half its variance. The islands'
    likelihoods are therefore averaged, over blocks that are short enough for all to count.
    """
    pooled, ends = np.empty_like(terms[:, 0]), []
    for first in range(0, len(terms), _BLOCK):
        running = np.cumsum(terms[first : first + _BLOCK], axis=0)
        logs = running[:, :, 0]
        means = np.einsum("nr,nrj->nj", softmax(logs, axis=1), running)
        means[:, 0] = logsumexp(logs, axis=1) - np.log(_ISLANDS)
        pooled[first : first + _BLOCK] = np.diff(means, axis=0, prepend=0.0)
        ends.append(logs[-1])
    blocks = np.reshape(ends, (-1, _ISLANDS))
    # An island that stays worse than the others shows only in the spread of the totals.
    variance = max(blocks.var(axis=1, ddof=1).sum(), blocks.sum(axis=0).var(ddof=1)) / _ISLANDS
    # What is left of the bias is of the order of that variance.
    return pooled[:, 0], pooled[:, 1:], float(np.hypot(np.sqrt(variance), variance / 2))


def _warnings(swarm: Swarm, lost: bool) -> tuple[Caution, ...]:
    plan, found = swarm.plan, []
    least = min(swarm.effective_sizes, default=swarm.count)
    if lost or least < _COLLAPSED:
        found.append(
            Caution(
                "particles-collapsed",
                "The particle filter collapsed: its effective sample size fell below "
                f"{_COLLAPSED} of {swarm.count}, so its figures and their errors may be far off. "
                "Some events lie where the model does not expect them: check the start, the "
                "motion and the background.",
            )
        )
    if plan.unseen:
        found.append(
            Caution(
                "no-score",
                f"The particle filter has no score for {plan.unseen[0]} where it gives the motion "
                "no noise at all. Use a small value above 0.",
            )
        )
    if plan.z_range and swarm.beyond > _BEYOND * len(swarm.effective_sizes):
        found.append(
            Caution(
                "z-beyond-psf",
                f"The molecule leaves the measured PSF's range of z, {plan.z_range[0]:.2g} to "
                f"{plan.z_range[1]:.2g} µm, so its z and Dz cannot be trusted. Measure a deeper "
                "stack, or fit a time in which it stays near the focus.",
            )
        )
    if plan.sensors[0].layered and not (plan.z_range or plan.model.motion.start_is_known):
        z = (plan.H @ plan.model.motion.start().mean)[2]
        found.append(
            Caution(
                "assumed-z",
                f"The start is unknown, and z is taken to begin at {z:g} µm. Else give x0.",
            )
        )
    return tuple(found)
