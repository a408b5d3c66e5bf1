"""Motion with a velocity that is slowly forgotten."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.model.motions.base import Start
from photontrack.model.motions.diffusion import DIFFUSION, START, START_VARIANCE
from photontrack.model.motions.equation import Equation
from photontrack.model.motions.linear import EquationMotion
from photontrack.model.motions.moves import typical_moves
from photontrack.model.parameters import Parameter, PerAxis, declare

SPEED = Parameter("µm/s", "Root mean square velocity along each axis", lower=0.0, even=True)
PERSISTENCE_TIME = Parameter("s", "Time over which the velocity lasts", positive=True, scale=0.05)


@dataclass(frozen=True)
class PersistentMotion(EquationMotion):
    """``dX = U dt + √(2D) dB``, where the velocity `U` is an Ornstein–Uhlenbeck process.

    Along each axis `U` has mean 0 and covariance ``speed² · exp(−|Δt|/persistence_time)``. Over
    long times the molecule diffuses with coefficient ``D + speed² · persistence_time``.

    Parameters
    ----------
    speed : In µm/s.
    persistence_time : In s.
    D, x0, P0 : As for `Motion`.

    Examples
    --------
    >>> PersistentMotion(speed=5.0, persistence_time=0.1).readout().shape
    (2, 4)
    """

    speed: float = declare(10.0, SPEED)
    persistence_time: float = declare(0.05, PERSISTENCE_TIME)
    D: PerAxis = declare(0.0, DIFFUSION)
    x0: PerAxis | None = declare(None, START)
    P0: PerAxis = declare(0.0, START_VARIANCE)

    def _both(self, position: PerAxis, velocity: float) -> np.ndarray:
        return np.concatenate([np.full(self.ndim, position), np.full(self.ndim, velocity)])

    def equation(self) -> Equation:
        decay = 1 / self.persistence_time
        F = np.kron([[0.0, 1.0], [0.0, -decay]], np.eye(self.ndim))
        W = 2 * np.diag(self._both(self.D, self.speed**2 * decay))
        return Equation(lambda _: (F, np.zeros(len(F)), W))

    def start(self) -> Start:
        covariance = np.diag(self._both(self.P0, self.speed**2))
        return Start(self._both(self.x0 or 0.0, 0.0), covariance, self.x0 is not None)

    def mean_square(self, lags: Array) -> Array:
        time = self.persistence_time
        runs = self.speed**2 * time * (lags + time * np.expm1(-lags / time))
        return 2 * (np.mean(self.D) * lags + runs)

    def in_three_dimensions(self) -> Self:
        if self.axis_counts():
            return super().in_three_dimensions()
        return dataclasses.replace(self, P0=tuple(np.full(3, self.P0)))

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: for each of some lags, straight runs that last as long."""
        return [
            {"speed": move / lag, "persistence_time": lag, **diffusion}
            for lag, move in typical_moves(events)
            for diffusion in ({}, {"D": move**2 / lag / 100})
        ]
