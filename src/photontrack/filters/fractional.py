"""Fractional motion for the particle filter, which needs a state of a few numbers.

The motion is white noise through the filter ``s^−d / s``, with ``d = (α − 1)/2``. Over a range of
frequencies, ``s^−d`` is close to a product of factors ``(s + z)/(s + p)`` whose poles `p` are
spaced evenly in their logarithm (Oustaloup's approximation). Each pole is one Ornstein–Uhlenbeck
process that the same noise drives, and at ``α = 1`` every zero cancels its pole.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel, gamma

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters.particle import ParticleFilter
from photontrack.filters.particle.swarm import Swarm
from photontrack.model import Model
from photontrack.model.motions.base import Start, Steps
from photontrack.model.motions.fractional import FractionalMotion

_RATIO = 8.0  # between poles


@dataclass(frozen=True)
class ModalMotion(FractionalMotion):
    """`FractionalMotion` between two time scales. Each axis's state is its modes, then itself."""

    shortest: float = 1e-4
    longest: float = 1.0

    @property
    def is_linear(self) -> bool:
        return True

    @cached_property
    def _poles(self) -> Array:
        """In 1/s, fastest first. That one stands for all that is too fast to follow."""
        count = int(np.log(_RATIO**2 * self.longest / self.shortest) / np.log(_RATIO)) + 1
        return np.append(_RATIO**2, _RATIO ** -np.arange(count)) * 2 / self.shortest

    @cached_property
    def _gains(self) -> Array:
        """What each mode, and last the noise's own integral, adds to the position for ``K = 1``."""
        poles, d = self._poles[1:], (self.alpha - 1) / 2
        zeros = poles * _RATIO**d
        apart = poles - poles[:, None] + np.eye(len(poles))
        residues = np.prod((zeros - poles[:, None]) / apart, axis=1) / -poles
        power = 2 * gamma(self.alpha + 1) * np.sin(np.pi * self.alpha / 2)
        scale = np.sqrt(power) * (poles[0] * _RATIO ** ((1 + d) / 2)) ** -d
        gains = scale * np.append(residues, np.prod(zeros / poles))
        # Above its last pole the product is flat, and misses this much of the mean square.
        lag, rates = self.shortest, np.append(self._poles, 0.0)
        lost, sums = -np.expm1(-lag * rates), rates + rates[:, None]
        squares = np.divide(lost + lost[:, None], sums, out=np.full_like(sums, lag), where=sums > 0)
        missed = max(2 * lag**self.alpha - gains @ squares[1:, 1:] @ gains, 0.0) * (self.alpha < 1)
        shared = squares[0, 1:] @ gains / squares[0, 0]
        return np.append(np.sqrt(shared**2 + missed / squares[0, 0]) - shared, gains)

    def readout(self) -> Array:
        size = len(self._poles) + 1
        return np.kron(np.eye(self.ndim), np.eye(1, size, size - 1))

    def start(self) -> Start:
        mean, covariance, known = super().start()
        H, modes = self.readout(), np.pad(1 / (self._poles + self._poles[:, None]), (0, 1))
        return Start(mean @ H, np.kron(np.eye(self.ndim), modes) + H.T @ covariance @ H, known)

    def steps(self, before: Array, after: Array) -> Steps:
        gaps, rates = (after - before)[:, None, None], np.append(self._poles, 0.0)
        size = len(rates)
        phi = np.zeros((len(gaps), self.ndim, size, self.ndim, size))
        Q, noise = np.zeros_like(phi), gaps * exprel(-gaps * (rates + rates[:, None]))
        for axis, root in enumerate(np.sqrt(np.full(self.ndim, self.K))):
            mixing = np.eye(size)
            mixing[-1] = root * self._gains
            phi[:, axis, :, axis] = np.eye(size) + mixing * np.expm1(-gaps * rates)
            Q[:, axis, :, axis] = mixing @ noise @ mixing.T
        shape = len(gaps), self.ndim * size, self.ndim * size
        return Steps(phi.reshape(shape), np.zeros(shape[:2]), Q.reshape(shape))


class FractionalParticles(ParticleFilter):
    """The particle filter, on a state that holds the motion over the time scales of the events."""

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        if type(model.motion) is not FractionalMotion:
            return super().objection(events, model)
        return super().objection(events, _modal(events, model))

    def _swarm(self, model: Model, track: int, free: Sequence[str]) -> Swarm:
        return super()._swarm(_modal(self.events, model), track, free)


def _modal(events: Events, model: Model) -> Model:
    motion, spans = model.motion, events.stops - events.starts
    assert isinstance(motion, FractionalMotion)
    longest = float(spans.max()) or 1.0
    shortest = (float(spans.sum()) or 1.0) / max(len(events), events.n_tracks)
    return model.replace(
        motion=ModalMotion(motion.K, motion.alpha, motion.x0, motion.P0, shortest, longest)
    )
