"""Anomalous diffusion, as fractional Brownian motion."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.motions.base import BaseMotion, PowerLaw, Start, Steps
from photontrack.model.motions.diffusion import START, START_VARIANCE
from photontrack.model.motions.moves import typical_moves
from photontrack.model.parameters import Parameter, PerAxis, declare

COEFFICIENT = Parameter(
    "µm²/s^α", "Generalised diffusion coefficient", lower=0.0, scale=0.05, axes=("Kx", "Ky", "Kz")
)
EXPONENT = Parameter(
    "", "Anomalous exponent; 1 is ordinary diffusion", lower=0.05, upper=1.95, scale=0.5
)

_NO_STATE = "FractionalMotion remembers its whole past, so it has no state that takes steps."


@dataclass(frozen=True)
class FractionalMotion(BaseMotion):
    """Fractional Brownian motion: normal steps with ``MSD = 2 K t^alpha`` along each axis.

    Below ``alpha = 1`` each step tends to undo those before it, as in a viscoelastic medium. Above
    1 it tends to continue them.

    Parameters
    ----------
    K : In µm²/s^alpha: one number, or one for each of 2 or 3 axes. At ``alpha = 1`` it is `D`.
    alpha : From 0.05 to 1.95.
    x0, P0 : As for `Motion`. With an exposure, the start is the mean position over one.

    Examples
    --------
    >>> FractionalMotion(K=0.05, alpha=0.5).mean_square(np.array([1.0, 4.0])).tolist()
    [0.1, 0.2]
    """

    K: PerAxis = declare(0.05, COEFFICIENT)
    alpha: float = declare(0.6, EXPONENT)
    x0: PerAxis | None = declare(None, START)
    P0: PerAxis = declare(0.0, START_VARIANCE)

    @property
    def is_linear(self) -> bool:
        return False

    def power_law(self) -> PowerLaw:
        return PowerLaw(np.full(self.ndim, self.K), self.alpha, np.zeros(self.ndim))

    def mean_square(self, lags: Array) -> Array:
        return 2 * np.mean(self.K) * lags**self.alpha

    def start(self) -> Start:
        mean, variances = np.full(self.ndim, self.x0 or 0.0), np.full(self.ndim, self.P0)
        return Start(mean, np.diag(variances), self.x0 is not None)

    def steps(self, before: Array, after: Array) -> Steps:
        raise PhotonTrackError(_NO_STATE)

    def exposures(self, t: Array, exposure: float) -> Steps:
        raise PhotonTrackError(_NO_STATE)

    def sample(self, t: Array, rng: np.random.Generator, exposure: float = 0.0) -> Array:
        from photontrack.model.increments import arrange, factor  # loads scipy

        normals, start = rng.standard_normal((len(t) + 1, self.ndim)), self.start()
        offsets = np.array([0, len(normals)])
        rows = arrange(np.append(0.0, t), normals, offsets, exposure, width=1, anomalous=True)
        steps = factor(rows, np.array([1.0, self.alpha, 0.0]), draw=True)[0][1:, :-1]
        first = start.mean + np.sqrt(start.covariance) @ normals[0]
        return first + np.sqrt(self.K) * np.cumsum(steps, axis=0)

    def in_three_dimensions(self) -> Self:
        if self.axis_counts():
            return super().in_three_dimensions()
        return dataclasses.replace(self, P0=tuple(np.full(3, self.P0)))

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: some exponents, at the first lag where motion outgrows noise."""
        moves = typical_moves(events)
        if not moves:
            return []
        least = moves[0][1]
        lag, move = next((pair for pair in moves if pair[1] > 1.5 * least), moves[-1])
        half = max(move**2 - least**2 / 2, move**2 / 4) / 2
        return [
            {"alpha": alpha, **dict.fromkeys(("K", *COEFFICIENT.axes), half / lag**alpha)}
            for alpha in dict.fromkeys((0.5, 1.0, 1.5, self.alpha))
        ]
