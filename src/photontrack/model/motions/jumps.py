"""Diffusion with jumps: a motion that is not Gaussian."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.motions.base import BaseMotion, Jumps, Start, Steps
from photontrack.model.motions.diffusion import DIFFUSION, START, START_VARIANCE, Motion
from photontrack.model.motions.moves import typical_moves
from photontrack.model.parameters import Parameter, PerAxis, declare

JUMP_RATE = Parameter("1/s", "Jumps per second", positive=True, scale=10.0)
JUMP_SIZE = Parameter("µm", "Standard deviation of a jump along each axis", positive=True)

_NO_EXPOSURE = "JumpDiffusion cannot be averaged over an exposure. Set the exposure to 0."


@dataclass(frozen=True)
class JumpDiffusion(BaseMotion):
    """``dX = √(2D) dB + dJ``, where `J` makes normal jumps at Poisson times.

    Over long times the molecule diffuses with coefficient ``D + jump_rate · jump_size²/2``.

    Parameters
    ----------
    jump_rate : Jumps per s.
    jump_size : The standard deviation of a jump along each axis, in µm.
    D, x0, P0 : As for `Motion`.

    Examples
    --------
    >>> JumpDiffusion(D=0.1, jump_rate=50.0, jump_size=0.5).is_gaussian
    False
    """

    D: PerAxis = declare(1.0, DIFFUSION)
    jump_rate: float = declare(50.0, JUMP_RATE)
    jump_size: float = declare(0.5, JUMP_SIZE)
    x0: PerAxis | None = declare(None, START)
    P0: PerAxis = declare(0.0, START_VARIANCE)

    @property
    def _diffusion(self) -> Motion:
        return Motion(D=self.D, x0=self.x0, P0=self.P0)

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def is_gaussian(self) -> bool:
        return False

    def start(self) -> Start:
        return self._diffusion.start()

    def steps(self, before: Array, after: Array) -> Steps:
        return self._diffusion.steps(before, after)

    def jumps(self) -> Jumps:
        return Jumps(self.jump_rate, self.jump_size)

    def mean_square(self, lags: Array) -> Array:
        return (2 * np.mean(self.D) + self.jump_rate * self.jump_size**2) * lags

    def exposures(self, t: Array, exposure: float) -> Steps:
        raise PhotonTrackError(_NO_EXPOSURE)

    def sample(self, t: Array, rng: np.random.Generator, exposure: float = 0.0) -> Array:
        if exposure:
            raise PhotonTrackError(_NO_EXPOSURE)
        clock, sizes = rng.spawn(2)
        counts = clock.poisson(self.jump_rate * np.diff(t, prepend=0.0))
        jumps = np.sqrt(counts)[:, None] * sizes.normal(0, self.jump_size, (len(t), self.ndim))
        return self._diffusion.sample(t, rng) + np.cumsum(jumps, axis=0)

    def in_three_dimensions(self) -> Self:
        if self.axis_counts():
            return super().in_three_dimensions()
        return dataclasses.replace(self, P0=tuple(np.full(3, self.P0)))

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: for each of some lags, a jump about that often."""
        return [
            {"jump_rate": 1 / lag, "jump_size": move, "D": share * move**2 / lag}
            for lag, move in typical_moves(events)[1:]
            for share in (0.01, 0.1)
        ]
