"""The particles of one track, and their run from its start to its end."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.filters.particle import proposals
from photontrack.filters.particle.kernels import advance, resample, weigh
from photontrack.filters.particle.plan import Plan
from photontrack.filters.sensor import FLOOR

_LEAST_SHARE = 0.7  # of the particles that must be effective


class Swarm:
    """`islands` independent filters of `size` particles each. See `kernels` for the layout.

    Attributes
    ----------
    terms : (events + 1, islands, 1 + p): each island's log densities and scores.
    effective_sizes : Of all islands together, after each event.
    beyond : How many events came from a `z` at which the PSF is not known.
    signal : The chance that the latest event came from the molecule, for each particle.
    ancestors : Of each particle, at the latest resampling.
    """

    def __init__(self, plan: Plan, islands: int, size: int, seed: Any) -> None:
        self.plan, self.islands, self.size = plan, islands, size
        self.rng = np.random.Generator(np.random.SFC64(seed))
        self.count, layers, motion = islands * size, len(plan.models), plan.model.motion
        self.state = np.zeros((layers, plan.H.shape[1], self.count))
        self.state[0] = motion.start_offsets(self.count, self.rng).T
        self.weights = np.zeros((layers, self.count))
        self.weights[0] = 1 / size
        self.terms = np.zeros((np.count_nonzero(plan.rows >= 0) + 1, islands, layers))
        self.effective_sizes: list[float] = []
        self.beyond = 0.0
        self.signal, self.ancestors = np.ones(1), np.arange(0)

    def positions(self, layer: int = 0) -> Array:
        """(ndim, m) positions; for a layer above 0, once its parameter has been nudged."""
        return self.plan.H @ (self.state[0] + self.plan.nudges[layer] * self.state[layer])

    def run(self) -> Iterator[str]:
        """Filter, and report each stage: "predicted", "filtered", "resampled" or "paused"."""
        plan = self.plan
        for stop, row in enumerate(plan.rows.tolist()):
            self._move(stop, row)
            yield "predicted" if row >= 0 else "paused"

            places = [self.positions(layer) for layer in range(len(plan.models))]
            shares = None
            if plan.model.detector.field:
                shares = np.array([s.share(x) for s, x in zip(plan.sensors, places, strict=True)])
            effective = self._wait(stop, shares) if plan.waits else self.count
            if row >= 0:
                effective = self._observe(stop, row, places, shares)
                self.effective_sizes.append(effective)
                if plan.z_range:
                    outside = (places[0][2] < plan.z_range[0]) | (places[0][2] > plan.z_range[1])
                    self.beyond += self.weights[0] @ outside / self.islands
                yield "filtered"
            if plan.waits and stop + 1 < len(plan.t):
                effective = self._wait(stop + 1, shares)
            if self._resample(stop, effective):
                yield "resampled"

    def _weigh(self, factors: Array) -> float:
        return weigh(self.weights, factors, self.plan.nudges, self.terms[len(self.effective_sizes)])

    def _wait(self, stop: int, shares: Any) -> float:
        """Half of the chance that no photon came on the way to `stop`: one end of a trapezoid."""
        plan = self.plan
        dark = plan.dark[:, stop] / 2
        terms = self.terms[len(self.effective_sizes)]
        terms -= np.append(dark[0], (dark[1:] - dark[0]) / plan.nudges[1:])
        return self._weigh(np.exp(-plan.emitted[:, stop, None] / 2 * shares))

    def _observe(self, stop: int, row: int, places: list[Array], shares: Array | None) -> float:
        plan, factors = self.plan, np.empty_like(self.weights)
        for layer in reversed(range(len(places))):
            share = None if plan.waits or shares is None else shares[layer]
            factors[layer], self.signal = plan.sensors[layer].read(
                places[layer], slice(row, row + 1), plan.rates[layer, stop], share
            )
        return self._weigh(factors)

    def _resample(self, stop: int, effective: float) -> bool:
        if effective > self.count * _LEAST_SHARE:
            return False
        # A third of the places go by weight alone, and the rest also by the next events.
        weights = self.weights[0].reshape(self.islands, -1)
        hopes = weights * self.plan.outlook(self.state[0], stop + 1).reshape(weights.shape)
        chances = (weights / 2 + hopes / (hopes.sum(axis=1, keepdims=True) + FLOOR)).ravel()
        offsets = self.rng.random(self.islands)
        self.state, self.ancestors = resample(self.state, self.weights, chances, offsets)
        return True

    def _move(self, stop: int, row: int) -> None:
        plan, rng = self.plan, self.rng
        if plan.jumps is not None and plan.gaps[stop]:
            proposals.jump(plan, stop, self.state[0], self.weights, rng)
        noise = rng.standard_normal(self.state.shape[1:])
        unknown = stop == 0 and not plan.model.motion.start_is_known
        if row >= 0 and not unknown:
            proposals.guide(plan, stop, self.state[0], self.weights, noise, rng)
        step = plan.phi[stop], plan.a[stop], plan.root[stop], plan.feedback[stop]
        self.state = advance(self.state, self.weights, noise, *step)
        if unknown:
            proposals.scatter(plan, self.state, self.weights, rng)
