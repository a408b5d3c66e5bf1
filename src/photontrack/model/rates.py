"""The rate `Λ(t)` at which a molecule's photons arrive, with `t` from the recording's start."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from photontrack._types import Array
from photontrack.model.parameters import Component, Parameter, declare

RATE = Parameter("1/s", "Photons per second from the molecule", positive=True, scale=1000.0)


@dataclass(frozen=True)
class Rate(Component, ABC):
    """The interface of a photon rate."""

    @abstractmethod
    def at(self, t: Array) -> Array:
        """`Λ(t)`, in 1/s."""

    @abstractmethod
    def expected(self, t: Array) -> Array:
        """``∫Λ`` from 0 to `t`: the number of photons expected by then."""

    @abstractmethod
    def time_of(self, expected: Array) -> Array:
        """The inverse of `expected`; infinite for a number that is never reached."""


@dataclass(frozen=True)
class ConstantRate(Rate):
    """What a plain number for ``Model.rate`` stands for."""

    rate: float = declare(5000.0, RATE)

    def at(self, t: Array) -> Array:
        return np.full(np.shape(t), self.rate)

    def expected(self, t: Array) -> Array:
        return self.rate * t

    def time_of(self, expected: Array) -> Array:
        return expected / self.rate


#: The ready-made rates, as the command, the widgets and saved files name them.
RATES: dict[str, type[Rate]] = {"constant": ConstantRate}
